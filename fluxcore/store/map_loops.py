"""The compiled passes over a large map that is being written: rounding, summaries and TIFF's predictors.

All that call `rounded` belong in this file, since numba's cache watches only a function's own.
"""

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.jit import compile_cached

_NONE, _ONE, _NAN = np.float32(0), np.float32(1), np.float32(np.nan)


@compile_cached
def rounded(value: np.float32, shift: np.float32) -> np.float32:
    """One value as `overviews.rounded` gives it."""
    return (value + shift) - shift if value == value else _NAN


@compile_cached
def sum_cells(values: NDArray, shift: np.float32, total: NDArray, count: NDArray, extremes: NDArray) -> None:
    """Summarise a map's `rounded` values that are not NaN, in one pass.

    Args:
        values: The map.
        shift: As for `rounded`.
        total, count: They are filled with the sum and the number of the values in each 2 × 2 cell.
        extremes: Two rows, which are lowered to each column's least value and raised to its greatest.
    """
    lows, highs = extremes[0], extremes[1]
    sums, counts = np.zeros(2 * total.shape[1], np.float32), np.zeros(2 * total.shape[1], np.float32)
    for row in range(len(total)):
        upper, lower = values[2 * row], values[min(2 * row + 1, len(values) - 1)]
        has_lower = 2 * row + 1 < len(values)
        for column in range(len(upper)):
            one = rounded(upper[column], shift)
            two = rounded(lower[column], shift) if has_lower else _NAN
            sums[column] = (one if one == one else _NONE) + (two if two == two else _NONE)
            counts[column] = (_ONE if one == one else _NONE) + (_ONE if two == two else _NONE)
            low, high = lows[column], highs[column]
            low, high = one if one < low else low, one if one > high else high
            lows[column], highs[column] = two if two < low else low, two if two > high else high
        _add_pairs(sums, total[row])
        _add_pairs(counts, count[row])


@compile_cached
def halve(cells: NDArray, halved: NDArray) -> None:
    """Fill `halved` with the sum of each 2 × 2 of `cells`."""
    sums = np.zeros(2 * halved.shape[1], np.float32)
    for row in range(len(halved)):
        upper, lower = cells[2 * row], cells[min(2 * row + 1, len(cells) - 1)]
        has_lower = 2 * row + 1 < len(cells)
        for column in range(len(upper)):
            sums[column] = upper[column] + (lower[column] if has_lower else _NONE)
        _add_pairs(sums, halved[row])


@compile_cached
def count_masked(flags: NDArray, masks: NDArray, counts: NDArray) -> None:
    """Add to each of `counts` the number of pixels that have any bit of its mask."""
    for row in range(len(flags)):
        line = flags[row]
        for at in range(len(masks)):
            mask, count = masks[at], np.uint32(0)
            for column in range(len(line)):
                count = np.uint32(count + np.uint32(line[column] & mask != 0))
            counts[at] += count


@compile_cached
def _add_pairs(line: NDArray, sums: NDArray) -> None:
    for column in range(len(sums)):
        sums[column] = line[2 * column] + line[2 * column + 1]


@compile_cached
def predict_floats(level: NDArray, top: int, left: int, shift: np.float32, predicted: NDArray) -> None:
    """TIFF's predictor 3: a row's bytes are sorted by significance, and each is taken from the next."""
    size = predicted.shape[1] // 4
    planes = np.zeros(4 * size + 1, np.uint8)
    ahead = planes[1:]
    first, second, third, last = ahead[:size], ahead[size:], ahead[2 * size :], ahead[3 * size :]
    for row in range(min(len(predicted), len(level) - top)):
        values, target = level[top + row, left : left + size], predicted[row]
        for column in range(len(values)):
            bits = np.float32(rounded(values[column], shift)).view(np.uint32)
            first[column], second[column] = bits >> np.uint32(24), bits >> np.uint32(16)
            third[column], last[column] = bits >> np.uint32(8), bits
        for at in range(len(target)):
            target[at] = ahead[at] - planes[at]


@compile_cached
def predict_integers(level: NDArray, top: int, left: int, predicted: NDArray) -> None:
    """TIFF's predictor 2: each value is taken from the next in its row."""
    size = predicted.shape[1]
    line = np.zeros(size + 1, level.dtype)
    ahead = line[1:]
    for row in range(min(len(predicted), len(level) - top)):
        values, target = level[top + row, left : left + size], predicted[row]
        for column in range(len(values)):
            ahead[column] = values[column]
        for column in range(size):
            target[column] = ahead[column] - line[column]
