"""Reads a window of a tiled, deflated GeoTIFF block by block, fetching only the blocks that are wanted.

GDAL still opens the file and says where its blocks are. Inflating them here takes half of GDAL's time, and
lets a block that two tiles share be fetched once.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import deflate
import numpy as np
from numpy.typing import NDArray
from rasterio.io import DatasetReader

from fluxcore.errors import DamagedFileError
from fluxcore.imagery.scenes import Asset
from fluxcore.remote.access import Access, is_url
from fluxcore.remote.archives import as_member
from fluxcore.remote.network import concurrently

_FRAMING = 64
"""Blocks that are no more than this many bytes apart are fetched in one request."""
_TINY = 2000
"""Bytes. Only a block this small can be all zeros."""
_KEPT_BYTES = 100_000_000
"""Of remote blocks that reach beyond the window which they were fetched for."""


class _Block(NamedTuple):
    """Its row and column among the file's blocks, and where its bytes start and stop."""

    row: int
    column: int
    start: int
    stop: int


class _EdgeBlocks:
    """The compressed blocks that a neighbouring tile will want too, the oldest first."""

    def __init__(self) -> None:
        self._blocks: OrderedDict[tuple, bytes] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, key: tuple) -> bytes | None:
        return self._blocks.get(key)

    def keep(self, key: tuple, data: bytes) -> None:
        with self._lock:
            self._size += len(data) - len(self._blocks.pop(key, b""))
            self._blocks[key] = data
            while self._size > _KEPT_BYTES:
                self._size -= len(self._blocks.popitem(last=False)[1])


_edges = _EdgeBlocks()


def can_read(dataset: DatasetReader, asset: Asset, access: Access) -> bool:
    """Whether the file is laid out as Landsat's, HLS's and most other COGs of counts are."""
    structure = dataset.tags(ns="IMAGE_STRUCTURE")
    return (
        dataset.driver == "GTiff"
        and dataset.count == 1
        and dataset.dtypes[0] in ("uint8", "int8", "uint16", "int16", "uint32", "int32")
        and dataset.block_shapes[0][1] < dataset.width
        and structure.get("COMPRESSION") == "DEFLATE"
        and structure.get("PREDICTOR", "1") in ("1", "2")
        and "NBITS" not in dataset.tags(1, ns="IMAGE_STRUCTURE")
        and not as_member(asset.href)
        and _is_little_endian(access, asset.href, asset.stamp)
    )


@lru_cache(maxsize=4096)
def _is_little_endian(access: Access, href: str, stamp: str) -> bool:
    return access.read_range(href, 0, 2) == b"II"


def read_blocks(
    dataset: DatasetReader,
    asset: Asset,
    access: Access,
    rows: tuple[int, int],
    columns: tuple[int, int],
    wanted: NDArray[np.bool_],
) -> NDArray:
    """The counts in a window of a file that `can_read`.

    Args:
        dataset: The open file.
        asset: Where its bytes are.
        access: How to reach them.
        rows, columns: The window's start and stop.
        wanted: For each block under the window, whether to read it. The others come back as 0.
    """
    from fluxcore.imagery.pixel_loops import place_block

    height, width = dataset.block_shapes[0]
    dtype = np.dtype(dataset.dtypes[0])
    unsigned = np.dtype(f"u{dtype.itemsize}")
    differenced = dataset.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR") == "2"
    window = np.zeros((rows[1] - rows[0], columns[1] - columns[0]), dtype)
    blocks = []
    for row, column in (np.argwhere(wanted) + np.array([rows[0] // height, columns[0] // width])).tolist():
        start = int(dataset.get_tag_item(f"BLOCK_OFFSET_{column}_{row}", "TIFF", 1) or 0)
        size = int(dataset.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", 1) or 0)
        if start and size:
            blocks.append(_Block(row, column, start, start + size))
        else:  # a sparse file leaves out the blocks that have no data
            top, left = row * height - rows[0], column * width - columns[0]
            window[max(top, 0) : top + height, max(left, 0) : left + width] = dataset.nodata or 0
    empty = b""  # the bytes of a block of zeros, which most blocks of a saturation band repeat
    is_remote, target = is_url(asset.href), window.view(unsigned)
    for block, data in _fetched(blocks, asset, access):
        top, left = block.row * height - rows[0], block.column * width - columns[0]
        if is_remote and (min(top, left) < 0 or top + height > len(window) or left + width > window.shape[1]):
            _edges.keep((asset.href, asset.stamp, block), bytes(data))
        if empty and len(data) == len(empty) and data == empty:
            continue
        inflated = _inflated(data, height * width * dtype.itemsize, asset.href)
        counts = np.ndarray((height, width), unsigned, inflated)
        if not empty and len(data) < _TINY and not (counts[0, 0] or counts.max()):
            empty = bytes(data)
        place_block(counts, differenced, target, top, left)
    return window


def _fetched(
    blocks: list[_Block], asset: Asset, access: Access
) -> Iterator[tuple[_Block, bytes | memoryview]]:
    runs: list[list[_Block]] = []
    for block in sorted(blocks, key=lambda block: block.start):
        if kept := _edges.get((asset.href, asset.stamp, block)):
            yield block, kept
        elif runs and 0 <= block.start - runs[-1][-1].stop <= _FRAMING:
            runs[-1].append(block)
        else:
            runs.append([block])

    def fetch(run: list[_Block]) -> memoryview:
        return memoryview(access.read_range(asset.href, run[0].start, run[-1].stop))

    for run, data in zip(runs, (concurrently if is_url(asset.href) else map)(fetch, runs), strict=True):
        for block in run:
            yield block, data[block.start - run[0].start : block.stop - run[0].start]


def _inflated(data: bytes | memoryview, size: int, href: str) -> bytearray:
    try:
        counts = deflate.zlib_decompress(data, size)
    except deflate.DeflateError:
        counts = bytearray()
    if len(counts) != size:
        raise DamagedFileError(f"Cannot read {href}: a block is cut short or damaged. Restore the file.")
    return counts
