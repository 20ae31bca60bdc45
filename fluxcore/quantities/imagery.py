"""The inputs that a satellite sees."""

from fluxcore.quantities.quantity import Quantity, by_name

# fmt: off
INPUTS = by_name(
    Quantity("blue", "1", "Blue reflectance", 0, 1, "imagery"),
    Quantity("green", "1", "Green reflectance", 0, 1, "imagery"),
    Quantity("red", "1", "Red reflectance", 0, 1, "imagery"),
    Quantity("red_edge", "1", "Red-edge reflectance, near 705 nm", 0, 1, "imagery"),
    Quantity("red_edge_nir", "1", "Reflectance at the top of the red edge, 740-760 nm", 0, 1, "imagery"),
    Quantity("nir", "1", "Near-infrared reflectance", 0, 1, "imagery"),
    Quantity("swir1", "1", "Shortwave-infrared reflectance, near 1.6 µm", 0, 1, "imagery"),
    Quantity("swir2", "1", "Shortwave-infrared reflectance, near 2.2 µm", 0, 1, "imagery"),
    Quantity("ndvi", "1", "NDVI, where the bands behind it are not known", -1, 1, "imagery"),
    Quantity("evi", "1", "EVI, where the bands behind it are not known", -1, 1, "imagery"),
    Quantity("savi", "1", "SAVI, where the bands behind it are not known", -1.5, 1.5, "imagery"),
    Quantity("surface_temperature", "K", "Radiometric surface temperature", 200, 373, "imagery"),
    Quantity("view_zenith", "degree", "View zenith or incidence angle", 0, 80, "imagery"),
    Quantity("tb19", "K", "Brightness temperature near 19 GHz, vertical", 50, 350, "imagery"),
    Quantity("tb37", "K", "Brightness temperature near 37 GHz, vertical", 50, 350, "imagery"),
    Quantity("tb19h", "K", "Brightness temperature near 19 GHz, horizontal", 50, 350, "imagery"),
    Quantity("tb37h", "K", "Brightness temperature near 37 GHz, horizontal", 50, 350, "imagery"),
)
# fmt: on
