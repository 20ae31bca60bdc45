"""The day's radiation, measured or taken from the sun's place in the sky."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fluxcore.models.base import Fields
from fluxcore.physics.fusion import choose, fused
from fluxcore.physics.real import Real
from fluxcore.physics.sun import day_of_year, extraterrestrial_radiation
from fluxcore.units import PAR_PER_SHORTWAVE

Radiation = Literal["potential", "measured", "shortwave"]

MEASURED_INPUTS: dict[Radiation, str] = {"measured": "par", "shortwave": "shortwave_daily"}
"""The input that holds each kind of actual radiation."""
CLEAR_SKY_FRACTION = 0.316
"""The 95th percentile of PAR over top-of-atmosphere shortwave at Mead, May to September of 2001-08."""
DARK = np.float32(0.5)
"""MJ m-2 d-1. As the least divisor, it keeps a share of the possible light finite in the polar night."""
_PARALLELS_PER_DEGREE = 4


@dataclass(frozen=True)
class PotentialPar:
    """The PAR of a clear day, in MJ m-2 d-1.

    Attributes:
        fraction: Its share of the shortwave at the top of the atmosphere.
        constant: One value for every day and place, which takes the place of the others.
        envelope: A tower's own value for each day of the year, which takes the place of `fraction`.
    """

    fraction: float = CLEAR_SKY_FRACTION
    constant: float | None = None
    envelope: tuple[float, ...] | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        """What it is computed from."""
        if self.constant is not None:
            return ()
        return ("day",) if self.envelope else ("day", "lat")

    def __call__(self, inputs: Fields) -> Real:
        if self.constant is not None:
            return self.constant
        if self.envelope:
            days = np.arange(1, len(self.envelope) + 1)
            return np.interp(day_of_year(inputs["day"]), days, self.envelope).astype(np.float32)
        return top_of_atmosphere(inputs, self.fraction)


def top_of_atmosphere(inputs: Fields, share: float = 1.0) -> NDArray:
    """A share of the day's shortwave above the atmosphere, in MJ m-2 d-1 (FAO-56, eq. 21).

    On a single-precision map it is linear between fixed parallels, which spares each pixel the
    trigonometry. The error is under 1e-3 MJ m-2 d-1 outside the polar circles.

    Args:
        inputs: `day`, and `lat` in degrees.
        share: The share that is wanted.

    >>> round(float(top_of_atmosphere({"day": np.array("2015-09-03", "M8[D]"), "lat": np.array(-20.0)})), 1)
    32.2
    """
    doy, lat = day_of_year(inputs["day"]), np.asarray(inputs["lat"])
    if lat.dtype != np.float32 or (doy.ndim and doy.shape[-1] != 1):
        return share * extraterrestrial_radiation(doy, lat)
    first, last = (np.floor(end * _PARALLELS_PER_DEGREE) for end in (lat.min(), lat.max()))
    if last - first < 2:  # as in the blocks of a map, which lie between two or three parallels
        parallels = (first + np.arange(3, dtype=np.float32)) / _PARALLELS_PER_DEGREE
        values = np.moveaxis(share * extraterrestrial_radiation(doy[..., None], parallels), -1, 0)
        return _among_three(lat, np.float32(_PARALLELS_PER_DEGREE), first, *values)
    steps = lat * _PARALLELS_PER_DEGREE
    parallel = np.floor(steps)
    south, north = (
        share * extraterrestrial_radiation(doy, (parallel + step) / _PARALLELS_PER_DEGREE) for step in (0, 1)
    )
    return _between(south, north, steps - parallel)


@fused
def _among_three(lat: Real, per_degree: Real, first: Real, below: Real, middle: Real, above: Real) -> Real:
    steps = lat * per_degree
    parallel = np.floor(steps)
    is_first = parallel == first
    return _between(choose(is_first, below, middle), choose(is_first, middle, above), steps - parallel)


@fused
def _between(south: Real, north: Real, step: Real) -> Real:
    return south + (north - south) * step


def measured_par(inputs: Fields, name: str) -> NDArray:
    """The day's PAR in MJ m-2 d-1.

    Args:
        inputs: They hold `name`.
        name: `par`, or `shortwave_daily` in W m-2, of which PAR is a fixed share.
    """
    return inputs[name] if name == "par" else inputs[name] * PAR_PER_SHORTWAVE
