"""Smoothing of a daily series, shaped (days, pixels)."""

import numpy as np
from numpy.typing import NDArray

_SMOOTHING_LEVELS = 3
SMOOTHING_REACH = 2 * (2**_SMOOTHING_LEVELS - 1)
"""Days to each side that `smooth` reads."""


def smooth(daily: NDArray) -> NDArray:
    """A daily series without its day-to-day noise, by a wavelet low-pass filter.

    It is the level-3 approximation of the B3-spline à trous transform: three passes of the weights (1, 4,
    6, 4, 1)/16, over days that are 1, 2 and then 4 apart. It keeps straight lines, halves a 24-day cycle
    and removes one of 8 days. Being undecimated, it gives a day the same value wherever the period starts.
    The filter is our choice.

    Args:
        daily: Values in any unit, shaped (days, pixels), with NaN in gaps.

    Returns:
        A smoothed copy. A pass leaves a day as it is if it would read a gap or pass an end.

    Five days allow one pass, on the middle day:

    >>> smooth(np.array([0.0, 0, 16, 0, 0])).tolist()
    [0.0, 0.0, 6.0, 0.0, 0.0]
    """
    daily = daily.copy()
    for level in range(_SMOOTHING_LEVELS):
        step = 2**level
        inner = len(daily) - 4 * step
        if inner <= 0:
            break
        taps = [daily[tap * step : tap * step + inner] for tap in range(5)]
        filtered = (taps[0] + taps[4] + 4 * (taps[1] + taps[3]) + 6 * taps[2]) / 16
        np.copyto(taps[2], filtered, where=~np.isnan(filtered))
    return daily
