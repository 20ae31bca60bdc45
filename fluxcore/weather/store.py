"""What the weather source asks of a file, and a station's table in that form."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.tables import Table
from fluxcore.units import DAY
from fluxcore.weather.sample import seconds
from fluxcore.weather.spec import CONSTANTS

FAR = 50
"""Kilometres beyond which one point's weather is not a region's."""


class Store(ABC):
    """Quantities as a file holds them, over one region.

    Attributes:
        daily: Whether stamps are dates.
        lat, lon: Ascending nodes. A station has one of each.
    """

    label: str
    names: frozenset[str]
    daily: bool
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    elevation: float | None = None

    def __init__(self) -> None:
        self.heights: dict[str, float] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @property
    def gridded(self) -> bool:
        return len(self.lat) > 1

    @abstractmethod
    def stamps(self, name: str) -> NDArray[np.int64]:
        """Ascending seconds, UTC, at the middle of what each value covers."""

    @abstractmethod
    def read(self, name: str, index: NDArray[np.intp]) -> NDArray:
        """Values at those of the stamps, by (time, lat, lon), in the glossary's unit."""


class Station(Store):
    def __init__(self, table: Table, label: str, lat: float, lon: float) -> None:
        super().__init__()
        if "time" not in table.frame:
            raise InputError(f"{label} has no times. Add a `time` column, or name one under `columns`.")
        if table.daily and (table.interval or DAY) > DAY and table.format == "fluxnet":
            raise InputError(f"The rows of {label} cover more than a day. Use its daily or half-hourly file.")
        names = [name for name in table.names if name in CONSTANTS and table.frame[name].notna().any()]
        rows = table.frame[["time", *names]].dropna(subset="time").drop_duplicates()
        rows = rows.dropna(subset=names, how="all").sort_values("time") if names else rows[:0]
        if (twice := rows["time"].duplicated()).any():
            raise InputError(
                f"{label} has different rows for {rows['time'][twice].iloc[0]} UTC. Remove one; or pick "
                "one station with `select`; or, with daylight saving, name the zone as utc_offset."
            )
        self.label, self.names, self.daily = label, frozenset(names), table.daily
        self.lat, self.lon = np.array([lat]), np.array([lon])
        self.elevation = table.site.elevation
        self.notes += table.notes
        self.warnings += table.warnings
        if height := table.site.measurement_height:
            self.heights = {"wind_height": height, "air_height": height}
        self._stamps = seconds(rows["time"].to_numpy())
        self._columns = {name: rows[name].to_numpy(float) for name in names}

    def stamps(self, name: str) -> NDArray[np.int64]:
        return self._stamps

    def read(self, name: str, index: NDArray[np.intp]) -> NDArray:
        return self._columns[name][index, None, None]


def kilometres(lat: NDArray | float, lon: NDArray | float, to_lat: float, to_lon: float) -> NDArray:
    """Great-circle distance."""
    phi, to_phi = np.radians(lat), np.radians(to_lat)
    cosine = np.sin(phi) * np.sin(to_phi) + np.cos(phi) * np.cos(to_phi) * np.cos(np.radians(lon - to_lon))
    return 6371 * np.arccos(np.clip(cosine, -1, 1))
