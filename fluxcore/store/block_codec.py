"""A block of a map as a DEFLATE stream, under TIFF's predictors. The same block always gives the same bytes.

Once a rounded map has been through the predictor, its bytes are either long runs of zeros or noise, in which
a search for repeats finds nothing. So this encoder makes none: it writes runs of zeros, and Huffman codes for
all else (RFC 1951, section 3.2.7). Files are the size that libdeflate makes them, in a fifth of the time.
ISA-L is as quick, but does not always give the same bytes for the same input.
"""

import heapq
import struct

import deflate
import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.jit import compile_cached

_SYMBOLS, _END_OF_BLOCK = 286, 256
"""A stream's alphabet: 256 bytes, the end, and 29 classes of a run's length."""
_LONGEST_CODE = 14
"""Bits. Two codes then always fit beside the 31 that may be waiting to be written."""
_LONGEST_RUN = 32
"""In words of eight bytes, which is the most that one repeat can hold."""
_ZLIB_HEADER = b"\x78\x01"

_RUN_BASES = np.array(
    [*range(3, 11), *(3 + (step << extra) for extra in range(1, 6) for step in range(4, 8))]
)
"""The shortest run in each class of lengths (RFC 1951, section 3.2.5)."""
_RUN_CLASSES = np.searchsorted(_RUN_BASES, 8 * np.arange(_LONGEST_RUN + 1), "right") - 1
"""For a run of each number of words, the class of its length."""


class BlockEncoder:
    """Compresses the blocks of one map, with a code made to suit `sample`, some rows of such blocks."""

    def __init__(self, sample: NDArray) -> None:
        lengths = _code_lengths(_frequencies(_predicted(sample).ravel()))
        self._codes, self._lengths = _symbol_table(_canonical_codes(lengths), lengths)
        header, self._header_bits = _header(lengths)
        self._header = np.frombuffer(header.to_bytes(4 * (self._header_bits // 32 + 1), "little"), "<u4")

    def compress(self, block: NDArray) -> bytes:
        """A block as a zlib stream: float32 under the floating-point predictor, and integers differenced."""
        words = _predicted(block).ravel()
        stream = np.empty(words.nbytes // 2 + 64, np.uint32)
        stream[: len(self._header)] = self._header
        size = _write(words, self._codes, self._lengths, stream, self._header_bits)
        checksum = struct.pack(">I", deflate.adler32(words.data))
        return b"".join((_ZLIB_HEADER, stream.view(np.uint8)[:size].data, checksum))


def _predicted(block: NDArray) -> NDArray[np.uint64]:
    predicted = np.empty(block.shape, block.dtype)
    if block.dtype.kind == "f":
        _predict_floats(np.ascontiguousarray(block).view(np.uint32), predicted.view(np.uint8))
    else:
        predicted[:, 0] = block[:, 0]
        np.subtract(block[:, 1:], block[:, :-1], out=predicted[:, 1:])
    return predicted.view(np.uint64)


def _code_lengths(frequencies: NDArray) -> list[int]:
    """Huffman's lengths. Rare symbols are counted as less rare until none has too long a code."""
    floor = max(1, int(frequencies.sum()) >> _LONGEST_CODE)
    while True:
        nodes = [(max(count, floor), symbol) for symbol, count in enumerate(frequencies.tolist())]
        heapq.heapify(nodes)
        parents = {}
        for joined in range(_SYMBOLS, 2 * _SYMBOLS - 1):
            (weight, one), (other_weight, other) = heapq.heappop(nodes), heapq.heappop(nodes)
            parents[one] = parents[other] = joined
            heapq.heappush(nodes, (weight + other_weight, joined))
        depths = [0] * (2 * _SYMBOLS - 1)
        for node in reversed(range(len(parents))):
            depths[node] = depths[parents[node]] + 1
        if max(depths) <= _LONGEST_CODE:
            return depths[:_SYMBOLS]
        floor *= 2


def _canonical_codes(lengths: list[int]) -> list[int]:
    """The codes that these lengths stand for (RFC 1951, section 3.2.2), their first bits lowest."""
    codes, code, previous = [0] * _SYMBOLS, 0, 0
    for length, symbol in sorted(zip(lengths, range(_SYMBOLS), strict=True)):
        code <<= length - previous
        codes[symbol] = _mirrored(code, length)
        code, previous = code + 1, length
    return codes


def _mirrored(code: int, length: int) -> int:
    return int(f"{code:0{length}b}"[::-1], 2)


def _symbol_table(codes: list[int], lengths: list[int]) -> tuple[NDArray, NDArray]:
    """The bits to write and their number: for each byte, for the end, and then for each run of zero words."""
    table = list(zip(codes, lengths, strict=True))[: _END_OF_BLOCK + 1]
    for run in range(1, _LONGEST_RUN + 1):
        kind = int(_RUN_CLASSES[run])
        code, length = codes[_END_OF_BLOCK + 1 + kind], lengths[_END_OF_BLOCK + 1 + kind]
        beyond, beyond_bits = 8 * run - int(_RUN_BASES[kind]), max(kind // 4 - 1, 0)
        # One more bit, a zero, says that what is repeated is the byte before.
        table.append((code | beyond << length, length + beyond_bits + 1))
    bits, counts = np.array(table, np.uint64).T.copy()
    return bits, counts


def _header(lengths: list[int]) -> tuple[int, int]:
    """The bits that start a stream's only block and give its code, and their number."""
    # The last block; a code of its own; all the symbols; two distances; all 19 kinds of length.
    fields = [(1, 1), (2, 2), (_SYMBOLS - 257, 5), (1, 5), (15, 4)]
    # Lengths are written plainly in four bits, without the three kinds that repeat one.
    fields += [(0, 3)] * 3 + [(4, 3)] * 16
    plain = [(_mirrored(length, 4), 4) for length in range(16)]
    fields += [plain[length] for length in (*lengths, 1, 1)]
    header = size = 0
    for value, bits in fields:
        header, size = header | value << size, size + bits
    return header, size


@compile_cached
def _predict_floats(bits: NDArray, predicted: NDArray) -> None:
    """TIFF's predictor 3: a row's bytes are sorted by significance, and each is taken from the next."""
    width = bits.shape[1]
    for row in range(bits.shape[0]):
        values, before = bits[row], np.uint32(0)
        for plane in range(4):
            shift = np.uint32(24 - 8 * plane)
            target = predicted[row, plane * width : (plane + 1) * width]
            target[0] = np.uint8((values[0] >> shift) - before)
            ahead, rest = values[1:], target[1:]
            for column in range(width - 1):
                rest[column] = np.uint8(ahead[column] >> shift) - np.uint8(values[column] >> shift)
            before = np.uint32(values[width - 1] >> shift)


@compile_cached
def _frequencies(words: NDArray) -> NDArray:
    """How often each symbol would be written for these words."""
    frequencies, place = np.zeros(_SYMBOLS, np.int64), 0
    while place < len(words):
        word, run = words[place], 1
        if word == 0:
            while run < _LONGEST_RUN and place + run < len(words) and words[place + run] == 0:
                run += 1
            frequencies[_END_OF_BLOCK + 1 + _RUN_CLASSES[run]] += 1
        else:
            for shift in range(0, 64, 8):
                frequencies[word >> np.uint64(shift) & np.uint64(255)] += 1
        place += run
    return frequencies


@compile_cached
def _write(words: NDArray, codes: NDArray, lengths: NDArray, stream: NDArray, written: int) -> int:
    """Add the words to a stream that holds `written` bits, end it, and return its size in bytes."""
    at, count = np.uint64(written // 32), np.uint64(written % 32)
    waiting, place, after_zero = np.uint64(stream[at]), 0, False
    while place < len(words):
        word, run = words[place], 1
        if word == 0 and after_zero:
            while run < _LONGEST_RUN and place + run < len(words) and words[place + run] == 0:
                run += 1
            symbol = _END_OF_BLOCK + run
            at, waiting, count = _put(stream, at, waiting, count, codes[symbol], lengths[symbol])
        else:
            after_zero = word >> np.uint64(56) == 0
            for _ in range(4):
                one, two = word & np.uint64(255), word >> np.uint64(8) & np.uint64(255)
                pair = codes[one] | codes[two] << lengths[one]
                at, waiting, count = _put(stream, at, waiting, count, pair, lengths[one] + lengths[two])
                word >>= np.uint64(16)
        place += run
    at, waiting, count = _put(stream, at, waiting, count, codes[_END_OF_BLOCK], lengths[_END_OF_BLOCK])
    stream[at] = waiting
    return int(4 * np.int64(at) + (np.int64(count) + 7) // 8)


@compile_cached
def _put(
    stream: NDArray, at: np.uint64, waiting: np.uint64, count: np.uint64, bits: np.uint64, length: np.uint64
) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Add `length` bits to the `count` that are `waiting`, and move on if they fill the 32 at `at`."""
    waiting |= bits << count
    count += length
    stream[at] = waiting
    return at + (count >> np.uint64(5)), waiting >> (count & np.uint64(32)), count & np.uint64(31)


@compile_cached
def valid_cells(values: NDArray) -> tuple[NDArray, NDArray]:
    """The sum and the count of the values that are not NaN in each 2 × 2 cell, for a map's first overview."""
    height, width = values.shape
    shape, none, one = ((height + 1) // 2, (width + 1) // 2), np.float32(0), np.float32(1)
    total, count = np.empty(shape, np.float32), np.empty(shape, np.float32)
    sums, counts = np.zeros(2 * shape[1], np.float32), np.zeros(2 * shape[1], np.float32)
    for row in range(shape[0]):
        sums[:], counts[:] = none, none
        for at in range(2 * row, min(2 * row + 2, height)):
            line = values[at]
            for column in range(width):
                value = line[column]
                sums[column] += value if value == value else none
                counts[column] += one if value == value else none
        for column in range(shape[1]):
            total[row, column] = sums[2 * column] + sums[2 * column + 1]
            count[row, column] = counts[2 * column] + counts[2 * column + 1]
    return total, count
