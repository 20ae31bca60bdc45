"""Amounts such as J m-2 and mm, and means over daylight: the time that each value was gathered over."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.physics.sun import cos_zenith
from fluxcore.tables.options import Accumulation
from fluxcore.units import DAY, HOUR

DAILY_ERA5_AMOUNT = (
    "is an amount with one value a day. Say what it covers with `accumulation`: step for the day's sum, "
    "hour for the mean of its hours, midnight for ERA5-Land at 00:00"
)
"""Why such a column cannot be used as it is. It follows the column's name."""

_LEAST_RECORD = 20 * HOUR
"""Sunlight that has not fallen in this many seconds of a record is a running sum."""


def is_running_sum(stamps: NDArray[np.int64], light: NDArray, step: int) -> bool | None:
    """Whether amounts of sunlight at UTC stamps run on from midnight. None if the record cannot show it.

    The amounts of single steps fall every afternoon, and a running sum falls only after midnight.
    """
    changes = np.diff(light)
    within_day = (np.diff(stamps) == step) & (stamps[:-1] % DAY != 0) & np.isfinite(changes)
    if not within_day.any() or np.nanmax(light) <= 0:
        return None
    falls = changes[within_day] < -0.02 * np.nanmax(light)
    if falls.mean() > 0.02:
        return False
    hours_seen = np.unique(stamps[1:][within_day] % DAY)
    return True if (len(hours_seen) + 1) * step >= _LEAST_RECORD else None


def settle_accumulation(
    stated: Accumulation | None, usual: Accumulation, running: bool | None, what: str
) -> Accumulation:
    """What amounts cover: as `stated`, unless the sunlight shows otherwise, or else as it shows.

    Args:
        usual: What the amounts of such a file cover when they are not running sums.
        running: What `is_running_sum` found.
        what: The column and its file, for the error.
    """
    shown = "midnight" if running else usual
    if stated and running is not None and running != (stated == "midnight"):
        how = "rises all through each UTC day" if running else "falls every afternoon"
        raise InputError(f"{what} {how}, which contradicts accumulation: {stated}. Set it to {shown}.")
    return stated or shown


def amounts_of_steps(stamps: NDArray[np.int64], sums: NDArray, step: int) -> NDArray:
    """The amount of each step, from sums along the first axis that start again after 00:00 UTC."""
    earlier = np.roll(sums, 1, axis=0)
    earlier[stamps - np.roll(stamps, 1) != step] = np.nan
    earlier[(stamps - step) % DAY == 0] = 0
    return sums - earlier


@dataclass(frozen=True)
class TimeCovered:
    """The seconds that a value covers, and those from the middle of them to its stamp."""

    length: int | None
    lag: int = 0


def is_in_watts(unit: str) -> bool:
    """Whether a day's light is a mean in watts, and not a sum such as MJ or kWh m-2 d-1."""
    return not re.search(r"j|h|ly|langley|cal", unit.lower())


def day_length(days: NDArray, lat: NDArray | float) -> NDArray:
    """Seconds from sunrise to sunset on these dates, for the sun's centre and without refraction."""
    noon = np.asarray(days).astype("datetime64[D]") + np.timedelta64(12, "h")
    # At the pole the cosine of the zenith angle is the sine of the declination.
    declination = np.arcsin(cos_zenith(noon, 90.0, 0.0))
    return DAY / np.pi * np.arccos(np.clip(-np.tan(np.radians(lat)) * np.tan(declination), -1, 1))
