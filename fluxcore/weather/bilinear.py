"""Bilinear interpolation from a grid's nodes to pixels. A pixel's value depends on its four nodes alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fluxcore.physics.jit import compile_cached


class PixelCells:
    """The cell of each pixel and its place there, found once for any number of fields."""

    def __init__(
        self, node_lon: Any, node_lat: Any, lon: ArrayLike, lat: ArrayLike, shape: tuple[int, ...] = ()
    ) -> None:
        self.shape = np.broadcast_shapes(np.shape(lon), np.shape(lat), shape)
        self.covered = len(node_lon) > 1 and len(node_lat) > 1
        if self.covered:
            column, self.across = _locate(_fresh(node_lon, float), self._flat(lon, float), 360.0)
            row, self.up = _locate(_fresh(node_lat, float), self._flat(lat, float), 0.0)
            self.width = len(node_lon)
            self.cell = row * np.int32(self.width) + column

    def stack(self, layers: NDArray[np.float32], chosen: NDArray[np.intp]) -> NDArray[np.float32]:
        """Each of the `chosen` layers at every pixel. A position of -1 gives a layer of NaN."""
        if not self.covered:
            return np.full((len(chosen), *self.shape), np.nan, np.float32)
        out = np.empty((len(chosen), self.cell.size), np.float32)
        nodes = _read_only(layers).reshape(len(layers), layers.shape[1] * layers.shape[2])
        stops = np.append(np.flatnonzero(self.cell[1:] != self.cell[:-1]) + 1, self.cell.size)
        _blend_layers(
            nodes, _fresh(chosen, np.int64), self.width, self.cell, stops, self.across, self.up, out
        )
        return out.reshape((len(chosen), *self.shape))

    def pick(self, layers: NDArray[np.float32], which: NDArray[np.intp]) -> NDArray[np.float32]:
        """At each pixel, the layer that `which` gives for it."""
        if len(layers) == 1 or not self.covered:
            return self.stack(layers, np.zeros(1, np.intp)).reshape(self.shape)
        out = np.empty(self.cell.size, np.float32)
        cell = self.cell + self._flat(which, np.int32) * np.int32(np.prod(layers.shape[1:]))
        _blend(_read_only(layers).reshape(-1), self.width, cell, self.across, self.up, out)
        return out.reshape(self.shape)

    def _flat(self, values: ArrayLike, dtype: type) -> NDArray:
        array = np.asarray(values)
        return _fresh(array if array.shape == self.shape else np.broadcast_to(array, self.shape), dtype)


def _fresh(values: NDArray, dtype: type) -> NDArray:
    """Flat, contiguous and writable, so that each kernel is compiled for one signature."""
    return np.require(values, dtype, ["C", "W"]).reshape(-1)


def _read_only(values: NDArray) -> NDArray[np.float32]:
    """One signature for the kernels again, but with no copy of an array that a worker may not write to."""
    view = np.ascontiguousarray(values, np.float32).view()
    view.flags.writeable = False
    return view


@compile_cached
def _locate(nodes: NDArray, places: NDArray, period: float) -> tuple[NDArray, NDArray]:
    """The node below each place, and the share of the way to the next; NaN outside the nodes."""
    below = np.zeros(places.size, np.int32)
    share = np.full(places.size, np.nan, np.float32)
    node = 0
    for pixel in range(places.size):
        place = places[pixel]
        if place < nodes[0]:
            place += period
        elif place > nodes[-1]:
            place -= period
        if nodes[0] <= place <= nodes[-1]:
            # Neighbouring pixels mostly share a cell, so the search starts from the last one's.
            while place < nodes[node]:
                node -= 1
            while node < nodes.size - 2 and place >= nodes[node + 1]:
                node += 1
            below[pixel] = node
            share[pixel] = (place - nodes[node]) / (nodes[node + 1] - nodes[node])
    return below, share


@compile_cached
def _blend(values: NDArray, width: int, cell: NDArray, across: NDArray, up: NDArray, out: NDArray) -> None:
    one, row = np.uint32(1), np.uint32(width)
    for pixel in range(out.size):
        node = np.uint32(cell[pixel])
        south = values[node] + across[pixel] * (values[node + one] - values[node])
        north = values[node + row] + across[pixel] * (values[node + row + one] - values[node + row])
        out[pixel] = south + up[pixel] * (north - south)


@compile_cached
def _blend_layers(
    layers: NDArray,
    chosen: NDArray,
    width: int,
    cell: NDArray,
    stops: NDArray,
    across: NDArray,
    up: NDArray,
    out: NDArray,
) -> None:
    """As `_blend`, for many layers. Each run of pixels in one cell, up to one of `stops`, is vectorised."""
    for row in range(chosen.size):
        if chosen[row] < 0:
            out[row] = np.nan
            continue
        values, start = layers[chosen[row]], 0
        if stops.size * 8 > cell.size:
            _blend(values, width, cell, across, up, out[row])
            continue
        for stop in stops:
            node = cell[start]
            south_west, north_west = values[node], values[node + width]
            south_rise, north_rise = values[node + 1] - south_west, values[node + width + 1] - north_west
            east, north, blended = across[start:stop], up[start:stop], out[row, start:stop]
            for pixel in range(blended.size):
                below = south_west + east[pixel] * south_rise
                above = north_west + east[pixel] * north_rise
                blended[pixel] = below + north[pixel] * (above - below)
            start = stop
