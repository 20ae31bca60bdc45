"""Weather in memory: what a run has extracted, and the part of it that one work unit is handed."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fluxcore.units import DAY

LonLatBox = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""

MARGIN = 0.01
"""Degrees added around bounds, since the edge of a projected tile bulges past its corners."""
_NO_TIME = np.iinfo(np.int64).min


class NodeSeries(NamedTuple):
    """float32 values by (time, lat, lon) at ascending int64 stamps. A station's have one lat and lon."""

    stamps: NDArray[np.int64]
    values: NDArray[np.float32]

    def take(self, index: slice | NDArray) -> "NodeSeries":
        return NodeSeries(self.stamps[index], self.values[index])


def seconds(time: ArrayLike) -> NDArray[np.int64]:
    """Since 1970."""
    return np.asarray(time).astype("datetime64[s]").astype(np.int64)


def bracket(axis: NDArray, low: float, high: float, reach: float = np.inf) -> slice:
    """What interpolation from `low` to `high` reads of an ascending axis, over steps up to `reach`."""
    first, stop = int(axis.searchsorted(low)), int(axis.searchsorted(high, "right"))
    before = 0 < first < len(axis) and axis[first] > low and axis[first] - axis[first - 1] <= reach
    after = 0 < stop < len(axis) and axis[stop - 1] < high and axis[stop] - axis[stop - 1] <= reach
    return slice(first - 1 if before else first, stop + 1 if after else stop)


def span_of(bounds: LonLatBox, near: float | None = None) -> tuple[float, float]:
    """West and east as ascending longitudes, even across 180°, in the turn of the globe around `near`."""
    west, east = bounds[0], bounds[2] + (360 if bounds[2] < bounds[0] else 0)
    turns = round(((west + east) / 2 - (near or 0)) / 360)
    return west - 360 * turns, east - 360 * turns


def centre_of(bounds: LonLatBox) -> tuple[float, float]:
    """Latitude and longitude."""
    return (bounds[1] + bounds[3]) / 2, sum(span_of(bounds)) / 2


@dataclass(frozen=True)
class Weather:
    """Values on the nodes of a grid, at a station, or constant. Small and picklable.

    Attributes:
        instant: NodeSeries stamped in seconds, UTC.
        by_day: NodeSeries stamped in days, local.
        lat, lon: Ascending nodes; None unless gridded.
        max_gap: Seconds between two values, up to which they are interpolated.
        warnings: What the user should know of this extraction, such as the days that it lacks.
    """

    instant: Mapping[str, NodeSeries] = field(default_factory=dict)
    by_day: Mapping[str, NodeSeries] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    lat: NDArray[np.float64] | None = None
    lon: NDArray[np.float64] | None = None
    max_gap: int = 0
    warnings: tuple[str, ...] = ()

    @property
    def gridded(self) -> bool:
        """Whether values depend on longitude and latitude."""
        return self.lat is not None

    @property
    def names(self) -> frozenset[str]:
        return frozenset((*self.instant, *self.by_day, *self.constants))

    def subset(self, bounds: LonLatBox, start: np.datetime64, end: np.datetime64) -> "Weather":
        """All that bears on `bounds` from `start` to `end`, both included.

        These are UTC times, which bring their local solar days along, or else whole local days, as
        `datetime64[D]`.
        """
        (first, last), (first_day, last_day) = _times_and_days(
            bounds, np.datetime64(start), np.datetime64(end)
        )
        rows = columns = slice(None)
        lat, lon = self.lat, self.lon
        if lat is not None and lon is not None:
            west, east = span_of(bounds, lon[len(lon) // 2] if len(lon) else 0)
            rows = bracket(lat, bounds[1] - MARGIN, bounds[3] + MARGIN)
            columns = bracket(lon, west - MARGIN, east + MARGIN)
            lat, lon = lat[rows], lon[columns]

        def cut(
            all_series: Mapping[str, NodeSeries], low: int, high: int, reach: int
        ) -> dict[str, NodeSeries]:
            parts = {}
            for name, (stamps, values) in all_series.items():
                times = bracket(stamps, low, high, reach)
                parts[name] = NodeSeries(stamps[times], np.ascontiguousarray(values[times, rows, columns]))
            return parts

        instant, by_day = (
            cut(self.instant, first, last, self.max_gap),
            cut(self.by_day, first_day, last_day, 0),
        )
        return replace(self, instant=instant, by_day=by_day, lat=lat, lon=lon, warnings=())

    def digest(self) -> str:
        """A hash of the values and their places and times, and of nothing else."""
        found = hashlib.sha256(repr((sorted(self.constants.items()), self.max_gap)).encode())
        if self.lat is not None and self.lon is not None:
            found.update(self.lat.tobytes() + b"|" + self.lon.tobytes())
        for name, (stamps, values) in sorted({**self.instant, **self.by_day}.items()):
            found.update(f"{name}{values.shape}".encode() + stamps.tobytes())
            # NaN has many bit patterns.
            found.update(np.where(np.isnan(values), np.float32(np.inf), values).tobytes())
        return found.hexdigest()

    def at(
        self, names: Iterable[str], time: ArrayLike, lon: ArrayLike = np.nan, lat: ArrayLike = np.nan
    ) -> dict[str, NDArray[np.float32]]:
        """Values at one UTC time or at each pixel's: linear in time, bilinear in space, else NaN.

        A constant is 0-d, and a station's values have the shape of `time`.
        """
        names, stamps = list(names), seconds(time)
        results = {
            name: np.array(self.constants[name], np.float32) for name in names if name in self.constants
        }
        varying = [name for name in names if name not in results]
        if not varying:
            return results
        # PixelCells share few distinct times, so each series is interpolated to those first.
        distinct, which = _distinct(stamps)
        if not self.gridded:
            return results | {
                name: np.asarray(interpolate(self.instant[name], distinct, self.max_gap)[which, 0, 0])
                for name in varying
            }
        from fluxcore.weather.bilinear import PixelCells

        pixels = PixelCells(self.lon, self.lat, lon, lat, which.shape)
        for name in varying:
            results[name] = pixels.pick(interpolate(self.instant[name], distinct, self.max_gap), which)
        return results

    def daily(
        self, names: Iterable[str], days: ArrayLike, lon: ArrayLike = np.nan, lat: ArrayLike = np.nan
    ) -> dict[str, NDArray[np.float32]]:
        """Values of local solar days, shaped (days, *pixels); the pixel axes have length 1 unless gridded."""
        stamps = np.atleast_1d(days).astype("datetime64[D]").astype(np.int64)
        flat = (len(stamps),) + (1,) * max(np.ndim(lon), np.ndim(lat))
        results, pixels = {}, None
        for name in names:
            if name in self.constants:
                results[name] = np.full(flat, self.constants[name], np.float32)
                continue
            if not self.gridded:
                results[name] = interpolate(self.by_day[name], stamps, 0).reshape(flat)
                continue
            from fluxcore.weather.bilinear import PixelCells

            # This is called for each run of a tile's pixels, so the nodes' values are not copied.
            known, values = self.by_day[name]
            after = known.searchsorted(stamps)
            layers = np.where(np.append(known, _NO_TIME)[after] == stamps, after, -1)
            pixels = pixels or PixelCells(self.lon, self.lat, lon, lat)
            results[name] = pixels.stack(values, layers)
        return results


def interpolate(series: NodeSeries, stamps: NDArray[np.int64], max_gap: int) -> NDArray[np.float32]:
    """The nodes' values at `stamps`. NaN beyond the series, or between values over `max_gap` apart."""
    known, values = series
    if not len(known):
        return np.full((len(stamps), *values.shape[1:]), np.nan, np.float32)
    inside = (stamps >= known[0]) & (stamps <= known[-1])
    stamps = np.where(inside, stamps, known[0])
    after = known.searchsorted(stamps)
    before = np.where(known[after] == stamps, after, after - 1)
    step = known[after] - known[before]
    weight = np.where(inside & (step <= max_gap), (stamps - known[before]) / np.maximum(step, 1), np.nan)
    return values[before] + weight.astype(np.float32)[:, None, None] * (values[after] - values[before])


def _distinct(stamps: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """As `np.unique` with its inverse, but without sorting the pixels of one overpass."""
    known = stamps != _NO_TIME
    if stamps.size > 1 and known.any():
        first = int(stamps.min(where=known, initial=np.iinfo(np.int64).max))
        span = int(stamps.max()) - first + 1
        if span <= max(DAY, stamps.size):
            offsets = np.where(known, stamps - first, span)
            present = np.zeros(span + 1, bool)
            present[offsets] = True
            distinct = np.append(np.arange(first, first + span), _NO_TIME)[present]
            return distinct, (np.cumsum(present) - 1)[offsets]
    distinct, which = np.unique(stamps.ravel(), return_inverse=True)
    return distinct, which.reshape(stamps.shape)


def _times_and_days(
    bounds: LonLatBox, start: np.datetime64, end: np.datetime64
) -> tuple[tuple[int, int], tuple[int, int]]:
    """The first and last second, UTC, and the first and last local day of a span."""
    west, east = span_of(bounds)
    if west < -180 or east > 180:
        west, east = -180, 180
    early, late = int((west - MARGIN) * 240), int((east + MARGIN) * 240)
    first, last = int(seconds(start)), int(seconds(end))
    if start.dtype == end.dtype == "datetime64[D]":
        return (first - late, last + DAY - early), (first // DAY, last // DAY)
    # A stamp of exactly midnight may stand for its date.
    days = [(first + early) // DAY, (last + late) // DAY, *(t // DAY for t in (first, last) if t % DAY == 0)]
    return (first, last), (min(days), max(days))
