"""What the thermal models share: the pixels of an overpass, their mixture of covers, and scaling to days."""
