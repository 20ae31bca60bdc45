"""Sums over time: the mean of a local day, and the rain of the last two."""

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.sun import cos_zenith
from fluxcore.units import DAY
from fluxcore.weather.sample import NodeSeries, interpolate

RAIN_WINDOW = 2 * DAY


def midnights(lon: NDArray) -> NDArray[np.int64]:
    """Seconds from 00:00 UTC to local solar midnight, to the nearest hour."""
    return (-3600 * np.round(lon / 15)).astype(np.int64)


def daily_mean(
    series: NodeSeries,
    days: NDArray[np.int64],
    step: int,
    lat: NDArray,
    lon: NDArray,
    max_gap: int,
    is_light: bool,
) -> NDArray[np.float32]:
    """The 24-hour mean of each local day.

    Gaps up to `max_gap` are interpolated, and light that is missing with the sun down counts as zero. A day
    that still lacks a value is NaN.
    """
    means = np.full((len(days), len(lat), len(lon)), np.nan, np.float32)
    count = max(1, round(DAY / step))
    for midnight in np.unique(midnights(lon)):
        columns = midnights(lon) == midnight
        part = NodeSeries(series.stamps, series.values[:, :, columns])
        for position, start in enumerate(days * DAY + midnight):
            first, stop = part.stamps.searchsorted([start, start + DAY])
            if first == stop:
                continue
            slots = start + (part.stamps[first] - start) % step + np.arange(count) * DAY // count
            values = interpolate(part, slots, max_gap)
            absent = np.isnan(values)
            if is_light and absent.any():
                sun = cos_zenith(slots.astype("datetime64[s]")[:, None, None], lat[:, None], lon[columns])
                values[absent & (sun <= 0)] = 0
            # A running sum adds in one order, whatever the shape of the region.
            means[position][:, columns] = values.cumsum(axis=0, dtype=float)[-1] / count
    return means


def daily_values(series: NodeSeries, days: NDArray[np.int64], midnight: int) -> NDArray[np.float32]:
    """Values that already stand for a day, by the local day that their stamps fall in."""
    known, first = np.unique((series.stamps - midnight) // DAY, return_index=True)
    return interpolate(NodeSeries(known, series.values[first]), days, 0)


def recent_rain(rate: NodeSeries, step: int) -> NodeSeries:
    """Millimetres in the 48 hours up to the end of each step. NaN unless every step is there."""
    count = max(1, round(RAIN_WINDOW / step))
    absent = np.isnan(rate.values)
    # Sums of whole nanometres are exact, so they do not depend on where the series starts.
    depth = np.rint(np.where(absent, 0, rate.values).astype(float) * step / 3600 * 1e6).astype(np.int64)
    last = np.arange(len(rate.stamps))
    first = rate.stamps.searchsorted(rate.stamps - RAIN_WINDOW, "right")

    def summed(values: NDArray) -> NDArray:
        running = values.cumsum(axis=0)
        return running[last] - running[first] + values[first]

    whole = (last - first + 1 >= count)[:, None, None] & (summed(absent) == 0)
    return NodeSeries(
        rate.stamps + step // 2, np.where(whole, summed(depth) / 1e6, np.nan).astype(np.float32)
    )
