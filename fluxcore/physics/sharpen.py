"""Thermal sharpening: fine detail in surface temperature from a vegetation index, by local regression."""

import numpy as np
from numpy.typing import NDArray

HALO = 5
"""A coarse cell's result depends on no cell further away than this, in rows or columns."""
FEWEST_CELLS = 8
"""With fewer usable cells in the window there is no slope, and so no sharpening."""
FLAT_VARIANCE = 0.02**2
"""Added to the index's variance, so that the slope fades to zero where the index hardly varies."""
STEEPEST = 60.0
"""K for a unit of the index."""


def sharpen(temperature: NDArray, cover_index: NDArray, factor: int) -> NDArray[np.float32]:
    """Surface temperature with the fine detail of a vegetation index.

        T = Tc + b (x - xc)

    Tc is a coarse cell's radiometric temperature, the fourth root of its mean T⁴, and xc its mean index. b
    is the slope of Tc on xc over the cells within `HALO`. Each cell is then scaled so that it keeps its Tc.
    Only cooling with cover is accepted, so a shore or a cold night stays unsharpened. The window and the
    limits are our choices.

    Args:
        temperature: K, 2-D, already on the fine grid, and starting at a corner of a coarse cell.
        cover_index: x, such as NDVI or the cover fraction, on the same grid.
        factor: Pixels along each side of a coarse cell. Cells at the far edges may be cut short.

    Returns:
        T in K. A pixel without a temperature stays NaN, and one without an index keeps its own temperature.

    Where full cover is 10 K cooler than bare soil, a cell that is half of each comes apart again:

    >>> cover = np.tile([0.0, 0, 1, 1, 0, 1], (6, 1))
    >>> blurred = np.tile([310.0, 310, 300, 300, 305, 305], (6, 1))
    >>> sharpen(blurred, cover, 2)[0].round().tolist()
    [310.0, 310.0, 300.0, 300.0, 310.0, 300.0]
    """
    if temperature.ndim != 2 or temperature.shape != cover_index.shape or factor < 1:
        raise ValueError("sharpen takes two 2-D arrays of one shape, and a factor of at least 1")
    if factor == 1 or temperature.size == 0:
        return temperature.astype(np.float32)
    rows, columns = temperature.shape
    padding = ((0, -rows % factor), (0, -columns % factor))
    usable = np.pad(np.isfinite(temperature) & np.isfinite(cover_index), padding)
    shape = (usable.shape[0] // factor, factor, usable.shape[1] // factor, factor)
    usable = usable.reshape(shape)
    fine, index = (
        np.where(usable, np.pad(a, padding).reshape(shape), np.float64(0)) for a in (temperature, cover_index)
    )

    with np.errstate(invalid="ignore", divide="ignore"):
        count = _cell_sums(usable.astype(np.float64))
        coarse = np.sqrt(np.sqrt(_cell_sums(np.square(fine * fine)) / count))
        mean_index = _cell_sums(index) / count
        slope = _local_slope(mean_index, coarse, count >= factor**2 / 2)
        detailed = (_spread(coarse) + _spread(slope) * (index - _spread(mean_index))) * usable
        detailed *= _spread(coarse / np.sqrt(np.sqrt(_cell_sums(np.square(detailed * detailed)) / count)))
    result = np.where(usable & (_spread(slope) < 0), detailed, np.nan)
    result = result.reshape(shape[0] * factor, -1)[:rows, :columns]
    return np.where(np.isnan(result), temperature, result).astype(np.float32)


def _spread(cells: NDArray) -> NDArray:
    """A value for each cell, shaped to broadcast over the cell's pixels."""
    return cells[:, None, :, None]


def _cell_sums(pixels: NDArray) -> NDArray:
    """The sum of each cell's pixels, in a fixed order so that it rounds alike in any tile."""
    factor = pixels.shape[1]
    rows = sum((pixels[:, i] for i in range(1, factor)), pixels[:, 0])
    return sum((rows[..., i] for i in range(1, factor)), rows[..., 0])


def _window_sums(cells: NDArray) -> NDArray:
    """For each cell, the sum of the cells within `HALO`, likewise in a fixed order."""
    padded = np.pad(cells, HALO)
    rows, columns = cells.shape
    strips = sum((padded[i : i + rows] for i in range(1, 2 * HALO + 1)), padded[:rows])
    return sum((strips[:, i : i + columns] for i in range(1, 2 * HALO + 1)), strips[:, :columns])


def _local_slope(index: NDArray, temperature: NDArray, usable: NDArray) -> NDArray:
    """For each cell, the least-squares slope of temperature on index over the usable cells around it."""
    x, y = np.where(usable, index, 0), np.where(usable, temperature, 0)
    count = _window_sums(usable.astype(np.float64))
    mean_x, mean_y = _window_sums(x) / count, _window_sums(y) / count
    covariance = _window_sums(x * y) / count - mean_x * mean_y
    variance = _window_sums(x * x) / count - mean_x * mean_x
    return np.where(count >= FEWEST_CELLS, np.clip(covariance / (variance + FLAT_VARIANCE), -STEEPEST, 0), 0)
