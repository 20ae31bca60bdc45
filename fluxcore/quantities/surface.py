"""The inputs that describe a place and what grows on it."""

from fluxcore.quantities.quantity import Quantity, by_name

# fmt: off
INPUTS = by_name(
    Quantity("lai", "m2 m-2", "Leaf area index, green and dead leaves together", 0, 12, "surface"),
    Quantity("green_fraction", "1", "Green share of the leaf area", 0, 1, "surface"),
    Quantity("canopy_height", "m", "Canopy height", 0, 100, "surface"),
    Quantity("canopy_cover", "1", "Share of the ground under crowns or rows", 0, 1, "surface"),
    Quantity("chlorophyll", "µg cm-2", "Chlorophyll of live leaves", 0, 150, "surface"),
    Quantity("ndvi_max", "1", "Highest NDVI of the season", -1, 1, "surface"),
    Quantity("maize_fraction", "1", "Share of the pixel under maize", 0, 1, "surface"),
    Quantity("soybean_fraction", "1", "Share of the pixel under soybean", 0, 1, "surface"),
    Quantity("water_fraction", "1", "Share of the pixel under open water", 0, 1, "surface"),
    Quantity("elevation", "m", "Height above sea level", -450, 9000, "surface"),
    Quantity("lat", "degrees_north", "Latitude", -90, 90, "place"),
    Quantity("lon", "degrees_east", "Longitude", -180, 360, "place"),
)
# fmt: on
