"""A block of a map as a DEFLATE stream, under TIFF's predictors. The same block always gives the same bytes.

Once a rounded map has been through the predictor, its bytes are either long runs of zeros or noise, in which
a search for repeats finds nothing. So this encoder makes none: it writes runs of zeros, and Huffman codes for
all else (RFC 1951, section 3.2.7). Files are the size that libdeflate makes them, in a tenth of the time.
ISA-L is as quick, but does not always give the same bytes for the same input.
"""

import struct

import deflate
import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from fluxcore.physics.jit import compile_cached
from fluxcore.store.huffman import END_OF_BLOCK, LONGEST_RUN, code_for
from fluxcore.store.map_loops import rounded

_ZLIB_HEADER = np.unpackbits(np.frombuffer(b"\x78\x01", np.uint8), bitorder="little")
_SAMPLED_ROWS = 48
_ONE, _EIGHT, _END = np.uint64(1), np.uint64(8), np.uint64(END_OF_BLOCK)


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
        counts = np.zeros(END_OF_BLOCK + 1 + LONGEST_RUN, np.int64)
        _count(self._predicted(sample, 0, 0, np.empty(sample.shape, sample.dtype)), counts)
        self._code = code_for(counts)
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
        size = _write(words, self._code.bits, self._code.lengths, stream, written)
        struct.pack_into(">I", stream.data, size, deflate.adler32(words.data))
        return stream[: size + 4].tobytes()

    def _predicted(self, level: NDArray, top: int, left: int, block: NDArray) -> NDArray[np.uint64]:
        """Fill `block` with a block of `level` under its predictor, and return its bytes, eight to a word."""
        if level.dtype.kind == "f":
            _predict_floats(level, top, left, self._shift, block.view(np.uint8))
        else:
            _predict_integers(level, top, left, block)
        block[len(level) - top :] = 0
        return block.reshape(-1).view(np.uint64)


@compile_cached
def _predict_floats(level: NDArray, top: int, left: int, shift: np.float32, predicted: NDArray) -> None:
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
def _predict_integers(level: NDArray, top: int, left: int, predicted: NDArray) -> None:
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


@compile_cached
def _count(words: NDArray, counts: NDArray) -> None:
    """Add how often each byte and each run would be written for these words."""
    place = np.uint64(0)
    while place < len(words):
        word, run = words[place], _ONE
        if word == 0:
            run = _zeros_from(words, place)
            counts[_END + run] += 1
        else:
            for shift in range(0, 64, 8):
                counts[word >> np.uint64(shift) & np.uint64(255)] += 1
        place += run


@compile_cached
def _write(words: NDArray, bits: NDArray, lengths: NDArray, stream: NDArray, written: int) -> int:
    """Add the words to a stream that holds `written` bits, end it, and return its size in bytes.

    Bits gather in `waiting`, `count` of them, until they are stored at byte `at`. All numbers are unsigned,
    which spares each index a test of its sign.
    """
    slots = as_strided(stream[:8].view(np.uint64), (len(stream) - 7,), (1,))  # a word at every byte
    raw = words.view(np.uint8)
    at, count = np.uint64(written // 8), np.uint64(written % 8)
    waiting, place, after_zero = np.uint64(stream[at]), np.uint64(0), False
    while place < np.uint64(len(words)):
        if words[place] == 0 and after_zero:
            run = _zeros_from(words, place)
            waiting |= bits[_END + run] << count
            at, waiting, count = _stored(slots, at, waiting, count + lengths[_END + run])
            place += run
            continue
        for half in range(2):
            for step in range(4):
                byte = raw[place * _EIGHT + np.uint64(4 * half + step)]
                waiting |= bits[byte] << (count & np.uint64(63))
                count += lengths[byte]
            at, waiting, count = _stored(slots, at, waiting, count)
        after_zero = words[place] >> np.uint64(56) == 0
        place += _ONE
    at, waiting, count = _stored(slots, at, waiting | bits[_END] << count, count + lengths[_END])
    return int(np.int64(at) + (count > 0))


@compile_cached
def _zeros_from(words: NDArray, start: np.uint64) -> np.uint64:
    """The length of the run of zero words at `start`, up to the longest that can be written."""
    place, stop = start, min(start + np.uint64(LONGEST_RUN), np.uint64(len(words)))
    while place + _EIGHT <= stop:
        together = np.uint64(0)
        for step in range(8):
            together |= words[place + np.uint64(step)]
        if together:
            break
        place += _EIGHT
    while place < stop and words[place] == 0:
        place += _ONE
    return place - start


@compile_cached
def _stored(
    slots: NDArray, at: np.uint64, waiting: np.uint64, count: np.uint64
) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Store the waiting bits, and move past the bytes that they fill."""
    slots[at] = waiting
    return at + (count >> np.uint64(3)), waiting >> (count & np.uint64(56)), count & np.uint64(7)
