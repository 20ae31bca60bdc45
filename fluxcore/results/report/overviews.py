"""One level of one of our own COGs, from two reads: its directories, then that level's blocks.

This goes through the store, and so needs no second set of credentials and retries for GDAL.
"""

import io
import struct
import zlib
from math import ceil

import numpy as np
import tifffile
from numpy.typing import NDArray

from fluxcore.remote.storage import Store
from fluxcore.store.cog import decode_block

_HEAD = 16_384
"""Bytes. Ample for the directories of the largest tile, whose 342 blocks take 8 bytes each."""


def read_level(store: Store, path: str, reduction: int) -> tuple[NDArray, int] | None:
    """The coarsest level that is reduced by at most `reduction`, and the power of two that it is reduced by.

    None for a file that is missing or damaged.
    """
    head = store.read(path, 0, _HEAD) or b""
    try:
        with tifffile.TiffFile(io.BytesIO(head)) as file:
            level = min(reduction.bit_length(), len(file.pages)) - 1
            page = file.pages[level].aspage()
        offsets, sizes = page.dataoffsets, page.databytecounts
        start, stop = offsets[0], offsets[-1] + sizes[-1]
        data = head[start:stop] if stop <= len(head) else store.read(path, start, stop) or b""
        (height, width), side = page.shape, page.tilewidth
        blocks = [
            decode_block(data[at : at + size], side, np.dtype(page.dtype), int(page.predictor))
            for at, size in zip(np.subtract(offsets, start), sizes, strict=True)
        ]
        values = np.stack(blocks).reshape(-1, ceil(width / side), side, side)
    except (ValueError, LookupError, zlib.error, struct.error):
        return None
    return values.swapaxes(1, 2).reshape(len(values) * side, -1)[:height, :width], 2**level
