"""A block of a map as a DEFLATE stream, under TIFF's predictors. The same block always gives the same bytes.

Once a rounded map has been through the predictor, its bytes are either long runs of zeros or noise, in which
a search for repeats finds nothing. So this encoder makes none: it writes runs of zeros, and Huffman codes for
all else (RFC 1951, section 3.2.7). Files are the size that libdeflate makes them, several times as quickly.
ISA-L is as quick, but does not always give the same bytes for the same input.
"""

import struct

import deflate
import numpy as np
from numpy.typing import NDArray

from fluxcore.store.huffman import code_for, write_words
from fluxcore.store.map_loops import predict_floats, predict_integers

_ZLIB_HEADER = np.unpackbits(np.frombuffer(b"\x78\x01", np.uint8), bitorder="little")
_SAMPLED_ROWS = 48


class BlockEncoder:
    """Compresses the square blocks of a map and its overviews. It is for one thread.

    Args:
        values: The map, of float32 or unsigned integers. The code is made to suit some of its rows.
        size: The side of a block, a multiple of 8.
        shift: Floats are `rounded` by it as they are written.
    """

    def __init__(self, values: NDArray, size: int, shift: np.float32) -> None:
        self._shift = shift
        rows = values[:: max(1, len(values) // _SAMPLED_ROWS)]
        sample = np.pad(rows, [(0, 0), (0, -values.shape[1] % size)]).reshape(-1, size)
        self._code = code_for(self._predicted(sample, 0, 0, np.empty(sample.shape, sample.dtype)))
        self._header = np.packbits(np.append(_ZLIB_HEADER, self._code.header), bitorder="little")
        self._block = np.empty((size, size), values.dtype)
        self._stream = np.empty(2 * self._block.nbytes + 2 * len(self._header), np.uint8)

    def compress(self, level: NDArray, top: int, left: int) -> bytes:
        """A block as a zlib stream: float32 under the floating-point predictor, and integers differenced.

        Args:
            level: The map or an overview. The block is filled with zeros beyond its edges.
            top, left: The block's first row and column.
        """
        words, stream = self._predicted(level, top, left, self._block), self._stream
        stream[: len(self._header)] = self._header
        written = len(_ZLIB_HEADER) + len(self._code.header)
        size = write_words(words, self._code.bits, self._code.lengths, stream, written)
        struct.pack_into(">I", stream.data, size, deflate.adler32(words.data))
        return stream[: size + 4].tobytes()

    def _predicted(self, level: NDArray, top: int, left: int, block: NDArray) -> NDArray[np.uint64]:
        """Fill `block` with a block of `level` under its predictor, and return its bytes, eight to a word."""
        if level.dtype.kind == "f":
            predict_floats(level, top, left, self._shift, block.view(np.uint8))
        else:
            predict_integers(level, top, left, block)
        block[len(level) - top :] = 0
        return block.reshape(-1).view(np.uint64)
