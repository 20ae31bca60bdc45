"""The options of the GPP model."""

from typing import Any, Literal

from pydantic import Field, field_validator

from fluxcore.errors import suggest
from fluxcore.models.gpp.indices import INDICES
from fluxcore.models.gpp.light import CLEAR_SKY_FRACTION, Radiation
from fluxcore.quantities import INPUTS
from fluxcore.schema import Locations, Settings

_RADIATION = ("potential", "measured", "shortwave")
_SENSOR_PREFIXES = {
    "landsat-toa": ("landsattoa",),
    "landsat": ("landsat", "hls", "etm", "oli"),
    "sentinel-2": ("sentinel2", "s2", "msi"),
    "modis": ("modis",),
    "close-range": ("closerange",),
}


def sensor_name(text: str) -> str:
    """A sensor as the fits name it, or the text itself if it is none of theirs.

    Args:
        text: What a product or a table's `sensor` column calls it.

    >>> [sensor_name(text) for text in ("Landsat 8", "Sentinel-2A", "viirs")]
    ['landsat', 'sentinel-2', 'viirs']
    """
    letters = "".join(filter(str.isalnum, text.lower()))
    return next((name for name, prefixes in _SENSOR_PREFIXES.items() if letters.startswith(prefixes)), text)


class GppOptions(Settings):
    """Whatever is left out is chosen from the inputs on offer; docs/models/gpp.md gives the rules."""

    cover: str | None = None
    crop: str | None = None
    index: str | None = None
    par: Radiation | float | None = None
    sensor: Literal["landsat", "landsat-toa", "modis", "sentinel-2", "close-range"] | None = None
    par_fraction: float = Field(CLEAR_SKY_FRACTION, ge=0.2, le=0.45)
    scale_by_light: bool = True
    min_crop_fraction: float = Field(0.5, gt=0, le=1)
    coefficients: Locations = ()

    @field_validator("index")
    @classmethod
    def _known_index(cls, value: str | None) -> str | None:
        name = value and value.lower().replace("-", "_").replace(" ", "_")
        if name is not None and name not in INDICES:
            raise ValueError(f"unknown index {value!r}. {suggest(name, INDICES)}")
        return name

    @field_validator("par", mode="before")
    @classmethod
    def _known_radiation(cls, value: Any) -> Any:
        if value is None or str(value).strip().lower() in _RADIATION:
            return value and value.strip().lower()
        try:
            number = float(str(value))
        except ValueError:
            raise ValueError(
                f"{value!r} is not a number or a kind of PAR. {suggest(value, _RADIATION)}"
            ) from None
        if not 0 <= number <= INPUTS["par"].high:
            raise ValueError(
                f"{number:g} is not a day's PAR in MJ m-2 d-1, which is about 13 under a clear summer sky. "
                "Divide mol m-2 d-1 by 4.57, or multiply a 24-hour mean in W m-2 by 0.0864."
            )
        return number
