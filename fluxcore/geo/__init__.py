"""Shapes on the Earth: footprints, and the files that hold boundaries."""
