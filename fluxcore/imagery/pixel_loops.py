"""The compiled loops of reading. Only large windows use them, so that a small job never waits for numba."""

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
def blocks_under(
    rows: NDArray,
    columns: NDArray,
    wanted: NDArray,
    row_span: tuple[int, int],
    column_span: tuple[int, int],
    block: tuple[int, int],
) -> NDArray:
    """For each block under a window of the source, whether a wanted pixel is taken from it."""
    (top, bottom), (left, right), (height, width) = row_span, column_span, block
    first_row, first_column = top // height, left // width
    found = np.zeros(
        ((bottom - 1) // height - first_row + 1, (right - 1) // width - first_column + 1), np.bool_
    )
    rows, columns, wanted = rows.ravel(), columns.ravel(), wanted.ravel()
    last_top = last_left = -(2**30)  # the block that was marked last, which most pixels are in too
    for at in range(len(rows)):
        row, column = rows[at], columns[at]
        if np.uint64(row - last_top) < np.uint64(height) and np.uint64(column - last_left) < np.uint64(width):
            continue
        if wanted[at] and top <= row < bottom and left <= column < right:
            found[row // height - first_row, column // width - first_column] = True
            last_top, last_left = row // height * height, column // width * width
    return found


@compile_cached
def gather(window: NDArray, top: int, left: int, rows: NDArray, columns: NDArray, result: NDArray) -> None:
    """Set the pixels of `result` whose source cells lie in a window with its corner at `top` and `left`."""
    height, width = np.uint64(window.shape[0]), np.uint64(window.shape[1])
    rows, columns, pixels = rows.ravel(), columns.ravel(), result.ravel()
    for at in range(len(rows)):
        row, column = np.uint64(rows[at] - top), np.uint64(columns[at] - left)
        if row < height and column < width:
            pixels[at] = window[row, column]
