"""Reading a raster onto a grid, so that a pixel's value does not depend on the tile that it is in.

GDAL's warper approximates the projection along each row of whatever window it is given, so its choice of
source pixel changes with the tiling. Here the projection is interpolated on a lattice fixed to the grid,
and computed exactly wherever that could change the choice.
"""

import threading
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.geo.geometry import LONLAT, rings, transformer
from fluxcore.imagery.open_raster import LARGE_WINDOW, OpenRaster

Mapping2d = Callable[[NDArray, NDArray], tuple[NDArray, NDArray]]

_LATTICE = 32
_SHORTEST_RUN = 8
"""Pixels. Where runs are shorter on average, pixels are gathered one by one."""
_STRIP_PIXELS = 16_000_000
_TIE = 1e-7
"""A centre within this many pixels of an edge belongs to the pixel after it, whatever the rounding."""

_lock = threading.Lock()


def nearest(raster: OpenRaster, target: GeoBox, wanted: NDArray | None = None) -> NDArray:
    """The source pixel under each centre: a plain window where the lattices agree.

    Only the pixels that are `wanted` are sure to be right, since a block with none of them is not read.
    """
    offset = aligned_offset(raster.geobox, target)
    if offset is not None:
        return _window(raster, *offset, target.shape.yx, wanted)
    return warp_nearest(raster, target, wanted)


def warp_nearest(raster: OpenRaster, target: GeoBox, wanted: NDArray | None = None) -> NDArray:
    """As `nearest`, between any two grids."""
    with _lock:  # the bands of a scene are read at once, and share one mapping
        cells = _source_cells(target, raster.geobox)
    return _gather(raster, cells, wanted)


def bilinear_taps(raster: OpenRaster, target: GeoBox) -> Iterator[tuple[NDArray, NDArray]]:
    """The four source pixels around each centre, each with its weight."""
    mapping = _to_pixels(target, raster.geobox)
    x, y, error = _interpolated(target, mapping)
    # A coarse grid is always exact: its error lies near the limit, so one tile would pass and the next not.
    if pixel_metres(target) > 60 or not error < 0.01:
        x, y = mapping(*np.broadcast_arrays(*_centres(target)))
    left, top = _floor(x - 0.5), _floor(y - 0.5)
    across, down = (np.clip(v - 0.5 - i, 0, 1).round(6).astype(np.float32) for v, i in ((x, left), (y, top)))
    for row, row_weight in ((top, 1 - down), (top + 1, down)):
        for column, column_weight in ((left, 1 - across), (left + 1, across)):
            yield _gather(raster, _Cells(row, column, raster.geobox)), row_weight * column_weight


def binned(raster: OpenRaster, target: GeoBox) -> Iterator[tuple[NDArray, NDArray]]:
    """In batches, the source pixels whose centres lie in the target, and the flat index of each cell."""
    source = raster.geobox
    x, y = _to_pixels(target, source)(*rings(np.array(target.boundingbox.bbox), 64))
    if not (seen := np.isfinite(x) & np.isfinite(y)).any():
        return
    left, right = np.clip([x[seen].min() - 2, x[seen].max() + 3], 0, source.width).astype(int)
    top, bottom = np.clip([y[seen].min() - 2, y[seen].max() + 3], 0, source.height).astype(int)
    step = max(1, _STRIP_PIXELS // 8 // max(right - left, 1))
    for start in range(top, bottom if right > left else top, step):
        stop = min(start + step, bottom)
        columns, rows = np.broadcast_arrays(*_cells(source[start:stop, left:right], target))
        inside = (columns >= 0) & (columns < target.width) & (rows >= 0) & (rows < target.height)
        if inside.any():
            yield (
                raster.read((start, stop), (left, right))[inside],
                rows[inside] * target.width + columns[inside],
            )


def is_much_finer(raster: OpenRaster, target: GeoBox) -> bool:
    """Whether a target pixel spans two source pixels or more, going by the nominal sizes."""
    return pixel_metres(target) >= 2 * pixel_metres(raster.geobox)


def aligned_offset(source: GeoBox, target: GeoBox) -> tuple[int, int] | None:
    """The source row and column of the target's corner, if both are windows on one lattice."""
    if source.crs != target.crs:
        return None
    relative = ~source.affine @ target.affine
    whole = Affine.translation(round(relative.c), round(relative.f))
    corners = [(0, 0), (target.width, 0), (0, target.height)]
    if all(np.allclose(relative @ corner, whole @ corner, rtol=0, atol=1e-3) for corner in corners):
        return round(relative.f), round(relative.c)
    return None


def lonlat(geobox: GeoBox, names: tuple[str, ...] = ("lon", "lat")) -> dict[str, NDArray]:
    """Longitude or latitude of every centre, float32, to better than a hundredth of a pixel."""
    project = transformer(str(geobox.crs), LONLAT).transform
    (column_nodes, row_nodes), weights = _lattice(geobox)
    lon, lat = project(*np.meshgrid(column_nodes, row_nodes))
    if pixel_metres(geobox) > 300 or not np.isfinite(lon).all() or np.ptp(lon) > 180:
        x, y = np.broadcast_arrays(*_centres(geobox))
        exact = dict(zip(("lon", "lat"), project(x, y), strict=True))
        return {name: exact[name].astype(np.float32) for name in names}
    return {name: _upsampled({"lon": lon, "lat": lat}[name], weights, np.float32) for name in names}


def pixel_metres(geobox: GeoBox) -> float:
    """The nominal side of a pixel."""
    crs = geobox.crs.proj if geobox.crs else None
    unit = 111_000 if crs is None or crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    return abs(geobox.affine.determinant) ** 0.5 * unit


def _window(
    raster: OpenRaster, top: int, left: int, shape: tuple[int, int], wanted: NDArray | None
) -> NDArray:
    rows = max(top, 0), min(top + shape[0], raster.dataset.height)
    columns = max(left, 0), min(left + shape[1], raster.dataset.width)
    if rows[0] >= rows[1] or columns[0] >= columns[1]:
        return np.full(shape, raster.fill)
    part = slice(rows[0] - top, rows[1] - top), slice(columns[0] - left, columns[1] - left)
    blocks = None if wanted is None else raster.blocks_holding(wanted[part], rows[0], columns[0])
    values = raster.read(rows, columns, blocks)
    if values.shape == shape:
        return values
    result = np.full(shape, raster.fill)
    result[part] = values
    return result


class _Cells:
    """The source row and column of each target pixel, and the window of the source that holds them."""

    def __init__(self, rows: NDArray, columns: NDArray, source: GeoBox) -> None:
        self.rows, self.columns = np.broadcast_arrays(rows, columns)
        self.patches = [
            _by_patch(pick, at) for at in (self.rows, self.columns) for pick in (np.minimum, np.maximum)
        ]
        """The least and greatest row, and the least and greatest column, in each patch of target pixels."""
        tops, bottoms, lefts, rights = self.patches
        self.top, self.bottom = max(int(tops.min()), 0), min(int(bottoms.max()) + 1, source.height)
        self.left, self.right = max(int(lefts.min()), 0), min(int(rights.max()) + 1, source.width)

    @cached_property
    def gather(self) -> Callable[[NDArray, np.generic], NDArray]:
        """What picks each pixel from the flattened window, given that and the value for those outside it.

        Between grids of one resolution most pixels follow their neighbour, and are copied in runs.
        """
        from fluxcore.imagery import pixel_loops

        window = self.top, self.left, self.bottom - self.top, self.right - self.left
        places = pixel_loops.places_in_window(self.rows.ravel(), self.columns.ravel(), *window)
        starts = np.empty(len(places) // _SHORTEST_RUN + 1, np.int32)
        count = pixel_loops.find_runs(places, starts)
        if not count:
            return lambda values, fill: pixel_loops.gather(values, places, fill)
        edges, firsts = np.append(starts[:count], np.int32(len(places))), places[starts[:count]]
        return lambda values, fill: pixel_loops.gather_runs(values, edges, firsts, fill)

    def blocks(self, wanted: NDArray, block_shape: tuple[int, int]) -> NDArray[np.bool_]:
        """For each block under the window, whether a patch with a wanted pixel takes any from it."""
        used = _by_patch(np.logical_or, wanted)
        tops, bottoms, lefts, rights = (extremes[used][:, None] for extremes in self.patches)
        height, width = block_shape
        rows = np.arange(self.top // height, (self.bottom - 1) // height + 1)
        columns = np.arange(self.left // width, (self.right - 1) // width + 1)
        in_row = (tops // height <= rows) & (rows <= bottoms // height)
        return in_row.T @ ((lefts // width <= columns) & (columns <= rights // width))


def _by_patch(combine: np.ufunc, values: NDArray) -> NDArray:
    """One value for each square of `_LATTICE` pixels."""
    strips = [combine.reduce(values[top : top + _LATTICE]) for top in range(0, len(values), _LATTICE)]
    return combine.reduceat(np.array(strips), np.arange(0, values.shape[1], _LATTICE), axis=1)


@lru_cache(maxsize=2)
def _source_cells(target: GeoBox, source: GeoBox) -> _Cells:
    columns, rows = _cells(target, source)
    return _Cells(rows, columns, source)


def _gather(raster: OpenRaster, cells: _Cells, wanted: NDArray | None = None) -> NDArray:
    """The source pixels at these cells. A very large window is read in strips, so that memory is bounded."""
    rows, columns, left, right = cells.rows, cells.columns, cells.left, cells.right
    step = max(1, _STRIP_PIXELS // max(right - left, 1))
    if rows.size > LARGE_WINDOW and right > left and 0 < cells.bottom - cells.top <= step:
        blocks = None if wanted is None else cells.blocks(wanted, raster.block_shape)
        window = raster.read((cells.top, cells.bottom), (left, right), blocks).astype(
            raster.fill.dtype, copy=False
        )
        return cells.gather(window.ravel(), raster.fill).reshape(rows.shape)
    result = np.full(rows.shape, raster.fill)
    for start in range(cells.top, cells.bottom if right > left else 0, step):
        stop = min(start + step, cells.bottom)
        inside = (rows >= start) & (rows < stop) & (columns >= left) & (columns < right)
        if (inside if wanted is None else inside & wanted).any():
            strip = raster.read((start, stop), (left, right))
            result[inside] = strip[rows[inside] - start, columns[inside] - left]
    return result


def _to_pixels(grid: GeoBox, other: GeoBox) -> Mapping2d:
    """From map coordinates of `grid` to fractional column and row in `other`."""
    inverse = ~other.affine
    project = transformer(str(grid.crs), str(other.crs)).transform

    def mapping(x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
        with np.errstate(invalid="ignore"):
            x, y = project(x, y)
            if other.crs and other.crs.geographic:  # a file may count longitude from 0 to 360
                west = other.boundingbox.left
                x = (x - west) % 360 + west
            return inverse.a * x + inverse.b * y + inverse.c, inverse.d * x + inverse.e * y + inverse.f

    return mapping


def _cells(grid: GeoBox, other: GeoBox) -> tuple[NDArray, NDArray]:
    """The column and row of `other` under each centre of `grid`, exactly."""
    mapping = _to_pixels(grid, other)
    xs, ys = _centres(grid)
    if grid.crs == other.crs and grid.axis_aligned and other.axis_aligned:
        return _floor(mapping(xs, np.full_like(xs, ys[0, 0]))[0]), _floor(
            mapping(np.full_like(ys, xs[0, 0]), ys)[1]
        )
    xs, ys = np.broadcast_arrays(xs, ys)
    if xs.size <= LARGE_WINDOW or not grid.axis_aligned:
        x, y = mapping(xs, ys)
        return _floor(x), _floor(y)
    from fluxcore.imagery.pixel_loops import cells_between_nodes

    (x, y), ((node_columns, across), (node_rows, down)), error = _at_nodes(grid, mapping)
    margin = 3 * error + 10 * _TIE if error < 0.1 else np.inf
    x, y = (_along_rows(values, node_columns, across) for values in (x, y))
    columns, rows, doubtful = cells_between_nodes(x, y, node_rows, down, margin)
    at = np.divmod(np.flatnonzero(doubtful), grid.width)
    columns[at], rows[at] = map(_floor, mapping(xs[at], ys[at]))
    return columns, rows


def _floor(position: NDArray) -> NDArray:
    return np.floor(np.fmin(np.fmax(position + _TIE, -2), 2**30)).astype(np.int32)


def _centres(grid: GeoBox) -> tuple[NDArray, NDArray]:
    columns, rows = np.arange(grid.width)[None] + 0.5, np.arange(grid.height)[:, None] + 0.5
    a, b, c, d, e, f = grid.affine[:6]
    if grid.axis_aligned:
        return c + a * columns, f + e * rows
    return c + a * columns + b * rows, f + d * columns + e * rows


def _lattice(grid: GeoBox) -> tuple[list[NDArray], list[tuple[NDArray, NDArray]]]:
    """For x and y: map coordinates of nodes that every tile shares, and each pixel's node and fraction."""
    nodes, weights = [], []
    for origin, size, count in (
        (grid.affine.c, grid.affine.a, grid.width),
        (grid.affine.f, grid.affine.e, grid.height),
    ):
        phase = (
            int(np.floor(origin / size + 0.2468)) % _LATTICE
        )  # the constant keeps half-pixel origins off a tie
        node, remainder = np.divmod(np.arange(count) + phase, _LATTICE)
        nodes.append(origin + size * (np.arange(node[-1] + 2) * _LATTICE - phase + 0.5))
        weights.append((node, remainder / _LATTICE))
    return nodes, weights


def _along_rows(values: NDArray, node: NDArray, across: NDArray) -> NDArray:
    """Values at the nodes, interpolated to every column of each row of nodes."""
    with np.errstate(invalid="ignore"):
        return np.ascontiguousarray(values[:, node] + (values[:, node + 1] - values[:, node]) * across)


def _upsampled(values: NDArray, weights: list[tuple[NDArray, NDArray]], dtype: type = np.float64) -> NDArray:
    (column, across), (row, down) = weights
    along = _along_rows(values, column, across)
    starts: NDArray = along.astype(dtype)
    rises: NDArray = np.diff(along, axis=0).astype(dtype)
    fractions: NDArray = down.astype(dtype)
    result: NDArray = np.empty((len(row), len(column)), dtype)
    for node, (first, stop) in enumerate(pairwise(np.searchsorted(row, range(len(along))))):
        np.multiply(fractions[first:stop, None], rises[node], out=result[first:stop])
        result[first:stop] += starts[node]
    return result


def _interpolated(grid: GeoBox, mapping: Mapping2d) -> tuple[NDArray, NDArray, float]:
    """The mapping at every centre, and its largest error."""
    if not grid.axis_aligned:
        return *mapping(*_centres(grid)), 0.0
    (x, y), weights, error = _at_nodes(grid, mapping)
    with np.errstate(invalid="ignore"):
        return _upsampled(x, weights), _upsampled(y, weights), error


def _at_nodes(
    grid: GeoBox, mapping: Mapping2d
) -> tuple[tuple[NDArray, NDArray], list[tuple[NDArray, NDArray]], float]:
    """The mapping at the lattice's nodes, each pixel's place among them, and the error half way between."""
    nodes, weights = _lattice(grid)
    halves = [np.interp(np.arange(2 * len(axis) - 1) / 2, np.arange(len(axis)), axis) for axis in nodes]
    with np.errstate(invalid="ignore"):
        x, y = mapping(*np.meshgrid(*halves))
        bends = [np.abs(np.diff(v, 2, axis=axis)).max() / 2 for v in (x, y) for axis in (0, 1)]
    return (x[::2, ::2], y[::2, ::2]), weights, float(np.sum(bends))
