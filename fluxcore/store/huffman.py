"""A DEFLATE stream that holds only bytes and runs of zeros: its code, and its writing (RFC 1951, 3.2)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from fluxcore.physics.jit import compile_cached

SYMBOLS, END_OF_BLOCK = 286, 256
"""A stream's alphabet: 256 bytes, the end, and 29 classes of a run's length."""
LONGEST_CODE = 14
"""Bits. Four codes then fit in a word of 64, beside the seven bits that may be waiting to be written."""
LONGEST_RUN = 32
"""In words of eight bytes, which is the most that one repeat can hold."""

_ONE, _EIGHT, _END = np.uint64(1), np.uint64(8), np.uint64(END_OF_BLOCK)
_RUN_BASES = np.array(
    [*range(3, 11), *(3 + (step << extra) for extra in range(1, 6) for step in range(4, 8))]
)
"""The shortest run in each class of lengths (section 3.2.5)."""
_RUN_BYTES = 8 * np.arange(1, LONGEST_RUN + 1)
_RUN_CLASSES = np.searchsorted(_RUN_BASES, _RUN_BYTES, "right") - 1
_RUN_SYMBOLS = END_OF_BLOCK + 1 + _RUN_CLASSES


class Code(NamedTuple):
    """What to write, with the first bit lowest.

    Attributes:
        bits, lengths: For each byte, for the end, and then for a run of each number of zero words from 1.
        header: The bits that start a stream's only block and describe the code, one in each element.
    """

    bits: NDArray[np.uint64]
    lengths: NDArray[np.uint64]
    header: NDArray[np.uint8]


def code_for(sample: NDArray[np.uint64]) -> Code:
    """A code in which anything can be written, and what is commonest in the sample is shortest.

    Args:
        sample: Bytes like those to be written, eight to a word.
    """
    counts = np.zeros(END_OF_BLOCK + 1 + LONGEST_RUN, np.int64)
    _add_counts(sample, counts)
    symbols = np.concatenate([np.arange(END_OF_BLOCK + 1), _RUN_SYMBOLS])
    lengths = _limited_lengths(np.bincount(symbols, counts, SYMBOLS).astype(np.int64))
    bits, sizes = _canonical_codes(lengths)[symbols], lengths[symbols]
    runs = slice(END_OF_BLOCK + 1, None)
    bits[runs] |= (_RUN_BYTES - _RUN_BASES[_RUN_CLASSES]) << sizes[runs]
    # After the run's place in its class comes one more bit, a zero: what is repeated is the byte before.
    sizes[runs] += np.maximum(_RUN_CLASSES // 4 - 1, 0) + 1
    return Code(bits.astype(np.uint64), sizes.astype(np.uint64), _header(lengths))


def _limited_lengths(frequencies: NDArray) -> NDArray:
    """Huffman's lengths. Rare symbols are counted as less rare until none has too long a code."""
    floor = max(1, int(frequencies.sum()) >> LONGEST_CODE)
    lengths = np.empty(SYMBOLS, np.int64)
    while True:
        weights = np.maximum(frequencies, floor)
        order = np.argsort(weights, kind="stable")
        nodes = np.zeros((2, 2 * SYMBOLS - 1), np.int64)
        nodes[0, :SYMBOLS] = weights[order]
        _set_depths(nodes[0], nodes[1])
        lengths[order] = nodes[1, :SYMBOLS]
        if lengths.max() <= LONGEST_CODE:
            return lengths
        floor *= 2


@compile_cached
def _set_depths(weights: NDArray, depths: NDArray) -> None:
    """Join the two lightest nodes until one is left, and find how far below it each node lies.

    The first `SYMBOLS` nodes are the leaves, in order of weight. The joined ones follow, and come out in
    order too, so the lightest node is always at the front of one of the two.
    """
    parents, leaf, branch = depths, 0, SYMBOLS
    for joined in range(SYMBOLS, len(weights)):
        for _ in range(2):
            if leaf < SYMBOLS and (branch == joined or weights[leaf] <= weights[branch]):
                lightest, leaf = leaf, leaf + 1
            else:
                lightest, branch = branch, branch + 1
            weights[joined] += weights[lightest]
            parents[lightest] = joined
    for node in range(len(weights) - 2, -1, -1):
        depths[node] = depths[parents[node]] + 1


def _canonical_codes(lengths: NDArray) -> NDArray:
    """The codes that these lengths stand for (section 3.2.2), with their first bits lowest.

    Taken by length and then by symbol, each code starts where the one before ends, as a share of all codes.
    """
    order = np.argsort(lengths, kind="stable")
    shares = 1 << (LONGEST_CODE - lengths[order])
    starts = np.empty(SYMBOLS, np.int64)
    starts[order] = np.cumsum(shares) - shares
    return _bits_of(starts, LONGEST_CODE)[:, ::-1] @ (1 << np.arange(LONGEST_CODE))


def _header(lengths: NDArray) -> NDArray[np.uint8]:
    # The last block; a code of its own; all the symbols; two distances; all 19 kinds of length.
    fields = [_bits_of(*field) for field in ((1, 1), (2, 2), (SYMBOLS - 257, 5), (1, 5), (15, 4))]
    # Lengths are written plainly in four bits, without the three kinds that repeat one.
    fields += [_bits_of(np.repeat([0, 4], [3, 16]), 3), _bits_of(np.append(lengths, [1, 1]), 4)[:, ::-1]]
    return np.concatenate([field.ravel() for field in fields]).astype(np.uint8)


def _bits_of(numbers: NDArray | int, count: int) -> NDArray:
    """The lowest `count` bits of each number along a last axis, the lowest first."""
    return np.asarray(numbers)[..., None] >> np.arange(count) & 1


@compile_cached
def _add_counts(words: NDArray, counts: NDArray) -> None:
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
def write_words(words: NDArray, bits: NDArray, lengths: NDArray, stream: NDArray, written: int) -> int:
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
