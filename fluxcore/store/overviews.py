"""A map's overviews and statistics, and the rounding of its values."""

import numpy as np
from numpy.typing import NDArray

_SMALL_MAP = 512
"""Pixels along a side. A map no larger is left to numpy and libdeflate, which have nothing to load."""
_SMALLEST_OVERVIEW = 256


def is_small(values: NDArray) -> bool:
    """Whether loading a compiled loop for this map would take longer than it saves."""
    return max(values.shape) <= _SMALL_MAP


def for_loops(values: NDArray) -> NDArray:
    """The map in rows, writable, and in float32 if of floats, so that each loop is compiled only once."""
    return np.require(values, np.dtype("float32") if values.dtype.kind == "f" else values.dtype, ["C", "W"])


def rounding_shift(precision: float | None) -> np.float32:
    """A number whose last bit is worth the precision, so that adding it drops the finer ones."""
    return np.float32(1.5 * 2**23 * (precision or 0))


def rounded(values: NDArray, shift: np.float32) -> NDArray[np.float32]:
    """The values at multiples of a precision, with one zero and one NaN, so equal maps have equal bytes.

    >>> rounded(np.float32([0.3, -0.1]), rounding_shift(0.25)).tolist()
    [0.25, 0.0]
    """
    return np.where(np.isnan(values), np.float32(np.nan), (values + shift) - shift)


def sampled_levels(flags: NDArray) -> list[NDArray]:
    """A map and its overviews, each with the first pixel of every 2 × 2 in the one before."""
    levels = [flags]
    while max(levels[-1].shape) > _SMALLEST_OVERVIEW:
        levels.append(np.ascontiguousarray(levels[-1][::2, ::2]))
    return levels


def averaged_levels(values: NDArray, shift: np.float32) -> tuple[list[NDArray], dict[str, float]]:
    """A float32 map and its overviews, all still to be rounded, and its statistics under STAC's names.

    An overview is the mean of the valid, rounded pixels under it, and the statistics are of those pixels.
    """
    total, count, low, high = _cells(values, shift)
    halved = _halved if is_small(values) else _halved_quickly
    levels = [values]
    while max(levels[-1].shape) > _SMALLEST_OVERVIEW:
        coarser = halved(total), halved(count)
        with np.errstate(invalid="ignore"):
            levels.append(np.divide(total, count, out=total))
        total, count = coarser
    pixels, summed = int(count.sum(dtype=np.float64)), total.sum(dtype=np.float64)
    statistics = {"count": pixels, "valid_percent": round(100 * pixels / values.size, 4)}
    if pixels:
        statistics |= {"minimum": low, "maximum": high, "mean": float(f"{summed / pixels:.6g}")}
    return levels, statistics


def count_flagged(flags: NDArray, masks: list[int]) -> list[int]:
    """For each mask, the number of pixels that have any of its bits.

    >>> count_flagged(np.uint16([[0, 1, 3]]), [1, 6])
    [2, 1]
    """
    if is_small(flags):
        return [int(np.count_nonzero(flags & mask)) for mask in masks]
    from fluxcore.store.map_loops import count_masked

    counts = np.zeros(len(masks), np.int64)
    count_masked(for_loops(flags), np.array(masks, flags.dtype), counts)
    return counts.tolist()


def _cells(values: NDArray, shift: np.float32) -> tuple[NDArray, NDArray, float, float]:
    """The sum and the count of the valid values in each 2 × 2 cell, and the least and greatest of all."""
    if is_small(values):
        stored = rounded(values, shift)
        total, count = _halved(np.nan_to_num(stored)), _halved(np.isfinite(stored).astype(np.float32))
        return total, count, float(np.fmin.reduce(stored, None)), float(np.fmax.reduce(stored, None))
    from fluxcore.store.map_loops import sum_cells  # brings numba

    total, count = _half_size(values), _half_size(values)
    extremes = np.repeat(np.array([[np.inf], [-np.inf]], np.float32), values.shape[1], axis=1)
    sum_cells(values, shift, total, count, extremes)
    return total, count, float(extremes[0].min()), float(extremes[1].max())


def _halved(cells: NDArray) -> NDArray:
    """The sum of each 2 × 2."""
    cells = np.pad(cells, [(0, side % 2) for side in cells.shape])
    rows = cells[::2] + cells[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _halved_quickly(cells: NDArray) -> NDArray:
    from fluxcore.store.map_loops import halve

    halved = _half_size(cells)
    halve(cells, halved)
    return halved


def _half_size(cells: NDArray) -> NDArray:
    return np.empty([(side + 1) // 2 for side in cells.shape], np.float32)
