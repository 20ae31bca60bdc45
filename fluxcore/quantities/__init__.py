"""The glossary of inputs: one name and one unit for each, in tables, Datasets and recipes alike.

Results are declared by the model that makes them, with the same `Quantity` type.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from math import inf
from typing import Literal


@dataclass(frozen=True)
class Quantity:
    """A named physical quantity.

    `low` and `high` bound what is physically plausible; an input beyond them is flagged, not used.
    A result is stored rounded to multiples of `precision`, a power of two so that it compresses, and
    drawn with `colormap` over `display`.
    """

    name: str
    unit: str
    description: str
    low: float = -inf
    high: float = inf
    kind: Literal["imagery", "weather", "surface", "place", "result"] = "result"
    precision: float | None = None
    display: tuple[float, float] | None = None
    colormap: str = "viridis"

    @property
    def span(self) -> str:
        """The plausible range, for a message."""
        return f"{self.low:g} to {self.high:g}" + f" {self.unit}" * (self.unit != "1")


INPUTS = {
    quantity.name: quantity
    for quantity in (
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
        Quantity("air_temperature", "K", "Air temperature", 200, 335, "weather"),
        Quantity("cloud_temperature", "K", "Temperature of cloud liquid", 200, 320, "weather"),
        Quantity("vapor_pressure", "kPa", "Vapour pressure of the air", 0, 8, "weather"),
        Quantity("pressure", "kPa", "Surface air pressure", 40, 110, "weather"),
        Quantity("wind_speed", "m s-1", "Wind speed", 0, 60, "weather"),
        Quantity("shortwave_in", "W m-2", "Incoming shortwave radiation", 0, 1500, "weather"),
        Quantity("longwave_in", "W m-2", "Incoming longwave radiation", 50, 650, "weather"),
        Quantity("ppfd", "µmol m-2 s-1", "Incoming photosynthetic photon flux", 0, 3200, "weather"),
        Quantity("ppfd_diffuse", "µmol m-2 s-1", "Diffuse part of the photon flux", 0, 3200, "weather"),
        Quantity("shortwave_daily", "W m-2", "Shortwave, 24-hour mean of the local day", 0, 560, "weather"),
        Quantity("par", "MJ m-2 d-1", "Photosynthetically active radiation of the day", 0, 22, "weather"),
        Quantity("co2", "µmol mol-1", "Carbon dioxide in the air", 150, 2000, "weather"),
        Quantity("column_vapor", "kg m-2", "Total column water vapour", 0, 100, "weather"),
        Quantity("cloud_water", "kg m-2", "Total column cloud liquid water", 0, 10, "weather"),
        Quantity("rain", "mm h-1", "Precipitation rate", 0, 400, "weather"),
        Quantity("rain_48h", "mm", "Precipitation in the 48 hours before", 0, 2500, "weather"),
        Quantity("snow_water", "kg m-2", "Snow water equivalent", 0, 20000, "weather"),
        Quantity("soil_temperature", "K", "Soil temperature near 10 cm", 220, 345, "weather"),
        Quantity("soil_moisture", "m3 m-3", "Volumetric soil water, 0-10 cm", 0, 1, "weather"),
        Quantity("lai", "m2 m-2", "Leaf area index, green and dead leaves together", 0, 12, "surface"),
        Quantity("green_fraction", "1", "Green share of the leaf area", 0, 1, "surface"),
        Quantity("canopy_height", "m", "Canopy height", 0, 100, "surface"),
        Quantity("canopy_cover", "1", "Share of the ground under crowns or rows", 0, 1, "surface"),
        Quantity("chlorophyll", "µg cm-2", "Chlorophyll of live leaves", 0, 150, "surface"),
        Quantity("maize_fraction", "1", "Share of the pixel under maize", 0, 1, "surface"),
        Quantity("soybean_fraction", "1", "Share of the pixel under soybean", 0, 1, "surface"),
        Quantity("water_fraction", "1", "Share of the pixel under open water", 0, 1, "surface"),
        Quantity("elevation", "m", "Height above sea level", -450, 9000, "surface"),
        Quantity("lat", "degrees_north", "Latitude", -90, 90, "place"),
        Quantity("lon", "degrees_east", "Longitude", -180, 360, "place"),
    )
}


CROPS = {"maize": ("maize", "corn"), "soybean": ("soybean", "soybeans", "soy", "soya")}
"""The crops that have a `_fraction` among the inputs, and what each is called."""


def crop_name(text: str) -> str:
    """A crop or cover as fluxcore spells it: "Corn" becomes "maize", and "C3 crop" becomes "c3-crop"."""
    name = "-".join(text.lower().replace("_", " ").split())
    return next((crop for crop, spellings in CROPS.items() if name in spellings), name)


def misspellings(names: Iterable[str], given: Collection[str]) -> Iterator[str]:
    """A warning for each name that is nearly that of an input, where that input is not given."""
    for name in names:
        close = get_close_matches(name.lower(), INPUTS, n=1, cutoff=0.88)
        if close and name not in INPUTS and close[0] not in given:
            yield f"{name!r} is not read. Did you mean {close[0]!r}?"
