"""What the weather source asks of a file or a store, and a station's table in that form."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.tables import Table
from fluxcore.tables.vocabulary import DAILY_NAMES
from fluxcore.units import DAY
from fluxcore.weather.kept import KeptWeather
from fluxcore.weather.sample import seconds
from fluxcore.weather.spec import READABLE

FAR = 50
"""Kilometres beyond which one point's weather is not a region's."""


class ReadAs(NamedTuple):
    """How one variable of an archive was understood, for the messages of the physical check."""

    key: str
    given_as: str
    unit: str
    utc_offset: float
    stamp: str | None


class WeatherArchive(ABC):
    """Quantities as a file holds them, over one region.

    Attributes:
        names: The quantities that it has.
        given_as: The names under which the option `units` can address them.
        derived: Those of `names` that the table reader worked out from others.
        daily: Whether stamps are dates.
        lat, lon: Ascending nodes. A station has one of each.
        provisional_after: The last final day, if the archive says that later ones may be revised.
        delay: A sentence on why days may be missing.
        kept: What has been downloaded of a remote store.
    """

    label: str
    names: frozenset[str]
    given_as: frozenset[str]
    daily: bool
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    derived: frozenset[str] = frozenset()
    elevation: float | None = None
    provisional_after: np.datetime64 | None = None
    delay = ""
    kept: KeptWeather | None = None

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

    @abstractmethod
    def read_as(self, name: str) -> ReadAs | None:
        """None if the values have passed the physical check already."""

    @abstractmethod
    def reach(self, first: np.datetime64, last: np.datetime64) -> None:
        """Open whatever else is needed for the days from `first` to `last`."""


class StationWeather(WeatherArchive):
    """A table's weather, taken to hold at the place `lat`, `lon`."""

    def __init__(self, table: Table, label: str, lat: float, lon: float) -> None:
        super().__init__()
        if "time" not in table.frame:
            raise InputError(f"{label} has no times. Add a `time` column, or name one under `columns`.")
        if table.daily and (table.interval or DAY) > DAY and table.format == "fluxnet":
            raise InputError(f"The rows of {label} cover more than a day. Use its daily or half-hourly file.")
        frame = table.frame.assign(**{name: column.values for name, column in table.lagged.items()})
        names = [name for name in table.names if name in READABLE and frame[name].notna().any()]
        rows = frame[["time", *names]].dropna(subset="time").drop_duplicates()
        rows = rows.dropna(subset=names, how="all").sort_values("time") if names else rows[:0]
        twice = rows["time"].duplicated()
        if twice.any():
            zone = "" if table.daily else "; or, with daylight saving, name the zone as utc_offset"
            raise InputError(
                f"{label} has different rows for {rows['time'][twice].iloc[0]} UTC. Remove one; or pick "
                f"one station with `select`{zone}."
            )
        self.label, self.names, self.daily, self.derived = label, frozenset(names), table.daily, table.derived
        own = set(table.names) - table.derived
        aliases = [*DAILY_NAMES.items(), ("par", "ppfd")]
        self.given_as = frozenset(own | {given for given, name in aliases if name in own})
        self.lat, self.lon = np.array([lat]), np.array([lon])
        self.elevation, self.heights = table.site.elevation, dict(table.heights)
        self.notes += table.notes
        self.warnings += [*table.warnings, *_doubts(table, label, lat, lon)]
        stamps = seconds(rows["time"].to_numpy())
        lags = {name: column.lag for name, column in table.lagged.items()}
        self._columns = {name: (stamps - lags.get(name, 0), rows[name].to_numpy(float)) for name in names}

    def add(self, other: "StationWeather") -> None:
        """Take in another table of the same place, for the quantities that this one lacks."""
        self._columns = other._columns | self._columns
        self.names, self.given_as = self.names | other.names, self.given_as | other.given_as
        self.heights = other.heights | self.heights
        self.notes = list(dict.fromkeys(self.notes + other.notes))
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))

    def stamps(self, name: str) -> NDArray[np.int64]:
        return self._columns[name][0]

    def read(self, name: str, index: NDArray[np.intp]) -> NDArray:
        return self._columns[name][1][index, None, None]

    def read_as(self, name: str) -> None:
        """The table reader has checked its light."""

    def reach(self, first: np.datetime64, last: np.datetime64) -> None:
        """A table is read whole."""


def _doubts(table: Table, label: str, lat: float, lon: float) -> list[str]:
    """Warnings of a station that is far away, and of units that its table does not state."""
    doubts = []
    site = table.site
    own = (site.lat, site.lon)
    if None in own and {"lat", "lon"} <= set(table.names):
        own = (table.frame["lat"].median(), table.frame["lon"].median())
    distance = 0 if own[0] is None or own[1] is None else kilometres(own[0], own[1], lat, lon)
    if distance > FAR:
        doubts.append(f"The weather station is {distance:.0f} km from the region's centre.")
    assumed = [f"{name} in {unit}" for name, unit in table.assumed_units.items() if name in READABLE]
    if assumed:
        doubts.append(
            f"{label} does not state its units, so these are assumed: {', '.join(assumed)}. Confirm or "
            "correct them under `units`."
        )
    return doubts


def kilometres(lat: NDArray | float, lon: NDArray | float, to_lat: float, to_lon: float) -> NDArray:
    """Great-circle distance."""
    phi, to_phi = np.radians(lat), np.radians(to_lat)
    cosine = np.sin(phi) * np.sin(to_phi) + np.cos(phi) * np.cos(to_phi) * np.cos(np.radians(lon - to_lon))
    return 6371 * np.arccos(np.clip(cosine, -1, 1))
