"""What a run is told of the weather that it has extracted: impossible light, and missing days."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fluxcore.tables import sunlight
from fluxcore.tables.sunlight import LightRecord
from fluxcore.units import DAY
from fluxcore.weather.archive import ReadAs, WeatherArchive
from fluxcore.weather.sample import NodeSeries, Weather, interpolate
from fluxcore.weather.spec import DAILY

_CLOCK_SPAN = 10 * DAY
"""Seconds of a grid that its clock is judged on."""
_BLOCK = 240
"""Time steps that are held against the sun at once."""
_MOST_NAMED = 12


def check_light(archive: WeatherArchive, name: str, how: ReadAs, series: NodeSeries, step: int) -> list[str]:
    """Put the fullest node of a grid's light through the check that tables pass, and give its warnings."""
    counts = np.isfinite(series.values).sum(axis=0)
    if not counts.any():
        return []
    row, column = np.unravel_index(counts.argmax(), counts.shape)
    watts = series.values[:, row, column] / sunlight.PER_SHORTWAVE[name]
    times = series.stamps.astype("datetime64[s]")
    light = LightRecord(times, watts, archive.lat[row], archive.lon[column], step, name in DAILY)
    start = series.stamps[np.isfinite(watts)][0]
    first_days = replace(light, watts=np.where(series.stamps < start + _CLOCK_SPAN, watts, np.nan))
    warnings = sunlight.check_clock(first_days, archive.label, how.utc_offset, how.stamp)
    sunlight.check_size(light, f"{how.key} in {archive.label}", how.given_as, how.unit)
    return warnings


def impossible_light(
    archive: WeatherArchive, name: str, series: NodeSeries, step: int
) -> dict[str, NDArray[np.bool_]]:
    """Where a grid's light cannot be true, by the words that say why."""
    bright, blank = np.zeros((2, *series.values.shape), bool)
    for start in range(0, len(bright), _BLOCK):
        stamps, values = series.take(slice(start, start + _BLOCK))
        times, watts = stamps.astype("datetime64[s]")[:, None, None], values / sunlight.PER_SHORTWAVE[name]
        light = LightRecord(times, watts, archive.lat[:, None], archive.lon, step, name in DAILY)
        bright[start : start + _BLOCK] = light.is_impossible()
        blank[start : start + _BLOCK] = light.is_blank()
    return {"above the light at the top of the atmosphere": bright, "exactly 0 under a high sun": blank}


def missing_weather(
    weather: Weather, windows: Sequence[tuple[int, int]], days: NDArray[np.int64], archive: WeatherArchive
) -> list[str]:
    """Warnings that name the days, and the dates of the overpasses, for which there is no weather.

    Args:
        windows: The first and last second of each overpass.
        days: The local days, counted from 1970.
    """
    moments = np.array([(start + end) // 2 for start, end in windows], np.int64)
    by_day = {name: days[_has_holes(interpolate(series, days, 0))] for name, series in weather.by_day.items()}
    at_overpass = {
        name: moments[_has_holes(interpolate(series, moments, weather.max_gap))] // DAY
        for name, series in weather.instant.items()
    }
    hints = "period" if archive.daily else "period and clock, and `max_gap`"
    advice = archive.delay or f"Check the source's {hints}."
    return [
        *(
            f"The weather has no {names} for {dates}. Such a day has no value, and can empty a total. "
            f"{advice}"
            for names, dates in _grouped(by_day)
        ),
        *(
            f"The weather has no {names} at the overpasses of {dates} (UTC), which get no values. {advice}"
            for names, dates in _grouped(at_overpass)
        ),
    ]


def name_days(days: NDArray[np.int64]) -> str:
    """Days counted from 1970, each by its date, or as spans if there are many."""
    dates = np.unique(days).astype("datetime64[D]")
    if len(dates) <= _MOST_NAMED:
        return ", ".join(map(str, dates))
    runs = np.split(dates, np.flatnonzero(np.diff(dates).astype(int) > 1) + 1)
    spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_NAMED]]
    more = sum(len(run) for run in runs[_MOST_NAMED:])
    return ", ".join(spans) + (f" and {more} later days" if more else "")


def _has_holes(values: NDArray) -> NDArray[np.bool_]:
    """For each time, whether it lacks every node, or one that another time has. The sea is always empty."""
    absent = np.isnan(values)
    return absent.all(axis=(1, 2)) | (absent & ~absent.all(axis=0)).any(axis=(1, 2))


def _grouped(missing: Mapping[str, NDArray[np.int64]]) -> list[tuple[str, str]]:
    """The quantities that lack the same days, and those days, as text."""
    groups: dict[str, list[str]] = {}
    for name, days in missing.items():
        if len(days):
            groups.setdefault(name_days(days), []).append(name)
    return [(" or ".join(names), dates) for dates, names in groups.items()]
