"""The compiled loops of reading. Only large windows use them, so that a small job never waits for numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.jit import compile_cached


@compile_cached
def place_block(block: NDArray, differenced: bool, window: NDArray, top: int, left: int) -> None:
    """Copy into `window` the part that it holds of a TIFF block, whose corner is at `top` and `left` in it.

    In a `differenced` block each count is the step from the one on its left.
    """
    first, stop = max(-left, 0), min(block.shape[1], window.shape[1] - left)
    for row in range(max(-top, 0), min(block.shape[0], window.shape[0] - top)):
        source, target = block[row, first:stop], window[top + row, left + first : left + stop]
        if not differenced:
            for column in range(len(source)):
                target[column] = source[column]
            continue
        count = np.uint64(0)
        for column in range(first):
            count += block[row, column]
        for column in range(len(source)):
            count += source[column]
            target[column] = count


@compile_cached
def look_up(table: NDArray, words: NDArray) -> NDArray:
    """`table[words]` for a flat array of unsigned words, without numpy's copy of them as indices."""
    found = np.empty(len(words), table.dtype)
    for at in range(len(words)):
        found[at] = table[words[at]]
    return found


@compile_cached
def cells_between_nodes(
    x: NDArray, y: NDArray, node: NDArray, down: NDArray, margin: float
) -> tuple[NDArray, NDArray, NDArray]:
    """The source column and row of each pixel, and whether it is too near a cell's edge to be sure of them.

    Args:
        x, y: The fractional source column and row, for every pixel along each row of nodes.
        node, down: For each row of pixels, the row of nodes above it and how far it lies toward the next.
        margin: The share of a cell by which interpolating between the nodes may be wrong.
    """
    shape = len(node), x.shape[1]
    columns, rows, doubtful = np.empty(shape, np.int32), np.empty(shape, np.int32), np.empty(shape, np.bool_)
    for row in range(shape[0]):
        x_above, x_below, y_above, y_below = x[node[row]], x[node[row] + 1], y[node[row]], y[node[row] + 1]
        for column in range(shape[1]):
            at_x = x_above[column] + (x_below[column] - x_above[column]) * down[row]
            at_y = y_above[column] + (y_below[column] - y_above[column]) * down[row]
            sure = (abs(at_x - np.rint(at_x)) > margin) & (abs(at_y - np.rint(at_y)) > margin)
            doubtful[row, column] = not sure
            columns[row, column] = np.floor(min(max(at_x, -2.0), 2.0**30)) if sure else -1
            rows[row, column] = np.floor(min(max(at_y, -2.0), 2.0**30)) if sure else -1
    return columns, rows, doubtful


@compile_cached
def places_in_window(
    rows: NDArray, columns: NDArray, top: int, left: int, height: int, width: int
) -> NDArray:
    """Where each source row and column lies in a flattened window, or -1 if it lies outside."""
    places = np.empty(len(rows), np.int32)
    for at in range(len(rows)):
        row, column = np.int32(rows[at] - top), np.int32(columns[at] - left)
        is_inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        places[at] = row * width + column if is_inside else -1
    return places


@compile_cached
def gather(window: NDArray, places: NDArray, fill: Any) -> NDArray:
    """The values at `places` in a flattened window, and `fill` for those outside it."""
    values = np.empty(len(places), window.dtype)
    for at in range(len(places)):
        place = places[at]
        values[at] = window[np.uint32(place)] if place >= 0 else fill
    return values


@compile_cached
def find_runs(places: NDArray, starts: NDArray) -> int:
    """Note where each run of `places` starts, and return their number; or 0 if `starts` cannot hold them.

    A run is of neighbours along a row of the window, or of places outside it.
    """
    starts[0], count = 0, 1
    for at in range(1, len(places)):
        before = places[at - 1]
        if places[at] != (before + 1 if before >= 0 else -1):
            if count == len(starts):
                return 0
            starts[count] = at
            count += 1
    return count


@compile_cached
def gather_runs(window: NDArray, edges: NDArray, places: NDArray, fill: Any) -> NDArray:
    """As `gather`, given the first place of each run and the `edges` between runs, from 0 to the last end."""
    values = np.empty(edges[-1], window.dtype)
    for run in range(len(places)):
        start, stop, place = np.uint64(edges[run]), np.uint64(edges[run + 1]), np.uint64(places[run])
        if places[run] < 0:
            values[start:stop] = fill
            continue
        for step in range(stop - start):
            values[start + np.uint64(step)] = window[place + np.uint64(step)]
    return values
