"""What reading a table gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.tables.vocabulary import QUANTITIES

if TYPE_CHECKING:
    import pandas as pd

LONGEST_SUBDAILY = 3 * 3600
"""Seconds between rows, up to which they trace the course of a day."""
LatLon = tuple[float, float]
"""Latitude and longitude, in degrees."""
HEIGHT_OPTIONS = {"air_temperature": "air_height", "wind_east": "wind_height", "wind_speed": "wind_height"}
"""The option that gives the height of each quantity's instrument."""


@dataclass(frozen=True)
class Site:
    """What a file says of its site. Heights are in m, and `utc_offset` in hours."""

    name: str | None = None
    lat: float | None = None
    lon: float | None = None
    elevation: float | None = None
    utc_offset: float | None = None
    measurement_height: float | None = None
    canopy_height: float | None = None


class LaggedColumn(NamedTuple):
    """Values as their file has them, which stand `lag` seconds before the times of their rows."""

    lag: int
    values: NDArray


@dataclass(frozen=True)
class Table:
    """A file's rows, in their order.

    Attributes:
        frame: `time`, then the recognised columns under glossary names and in glossary units, then the
            others as they came. `time` is UTC at the middle of each interval, or 12:00 on the date of a
            daily row. It is NaT where a stamp cannot be read, and absent if the file has no stamps.
        interval: Seconds that a row covers or that usually part two rows; None if there is no telling.
        daily: Whether rows are dates, so that values are means or totals of a day or longer.
        format: The layout that the file was taken to follow.
        notes: What was assumed or changed.
        warnings: What looks wrong.
        derived: The inputs that have no column of their own, and were worked out from others.
        ends: For rows that are dates, the end stamp that the file gives beside each start; else None.
        heights: `wind_height` and `air_height`, in m, where the file or its layout tells them.
        lagged: The columns that are means of the time before their row. In `frame` they are interpolated
            to the row's time.
        assumed_units: The unit that was guessed for each quantity whose file states none.
        refused: For each quantity whose column could not be used, the reason.
    """

    frame: "pd.DataFrame"
    interval: int | None
    daily: bool
    format: str
    site: Site
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    derived: frozenset[str] = frozenset()
    ends: NDArray[np.datetime64] | None = None
    heights: Mapping[str, float] = field(default_factory=dict)
    lagged: Mapping[str, LaggedColumn] = field(default_factory=dict)
    assumed_units: Mapping[str, str] = field(default_factory=dict)
    refused: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """The recognised quantities."""
        return tuple(name for name in self.frame.columns if name in QUANTITIES)

    @property
    def unrecognised(self) -> tuple[str, ...]:
        return tuple(name for name in self.frame.columns if name not in QUANTITIES and name != "time")


def usual_step(stamps: NDArray[np.int64]) -> int | None:
    """The commonest difference between successive distinct stamps."""
    steps, counts = np.unique(np.diff(np.unique(stamps)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None
