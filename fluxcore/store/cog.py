"""One array as one complete Cloud-Optimized GeoTIFF, in memory.

GDAL's COG driver takes ten times as long, much of it in building overviews through a temporary file. The
directories and blocks here follow in the order, and with the framing, that GDAL's own COGs have.
"""

import struct
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from itertools import accumulate, product
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import deflate
import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.store import overviews

_LAYOUT = b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n" + (
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_GHOST_HEADER = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(_LAYOUT), _LAYOUT)
_TIFF_TYPES = {"s": 2, "H": 3, "I": 4, "d": 12}

_Compress = Callable[[NDArray, int, int], bytes]
"""Given a map or an overview, and a block's first row and column: the block's bytes."""


class _Tag(NamedTuple):
    """A TIFF tag: its number, the `struct` letter of its type, and its values or text."""

    number: int
    kind: str
    values: tuple | bytes


class Encoded(NamedTuple):
    """`statistics` are those of a float band's stored values, under STAC's names."""

    data: bytes
    smallest_overview: NDArray
    statistics: dict[str, float]


def encode(
    values: NDArray,
    geobox: GeoBox,
    name: str,
    unit: str,
    tags: Mapping[str, str],
    precision: float | None = None,
) -> Encoded:
    """Floats are rounded to multiples of `precision`, have NaN for no data, and are averaged in overviews.

    Flags have no no-data value, and their overviews take the nearest pixel.
    """
    is_float, is_small = values.dtype.kind == "f", overviews.is_small(values)
    values = overviews.for_loops(values)
    size, shift = 256 if is_small else 512, overviews.rounding_shift(precision)
    statistics: dict[str, float] = {}
    if is_float:
        levels, statistics = overviews.averaged_levels(values, shift)
    else:
        levels = overviews.sampled_levels(values)
    compress = partial(_plainly, size, shift) if is_small else _encoder(values, size, shift)
    blocks = [[compress(level, *corner) for corner in _corners(level.shape, size)] for level in levels]
    directories = [_image_tags(level, size, not is_small, level is not levels[0]) for level in levels]
    directories[0] += [*_georeferencing(geobox), _metadata(name, unit, tags)]
    smallest = overviews.rounded(levels[-1], shift) if is_float else levels[-1]
    return Encoded(_assembled(directories, blocks), smallest, statistics)


def _plainly(size: int, shift: np.float32, level: NDArray, top: int, left: int) -> bytes:
    part = level[top : top + size, left : left + size]
    block = np.zeros((size, size), level.dtype)
    block[: part.shape[0], : part.shape[1]] = (
        overviews.rounded(part, shift) if part.dtype.kind == "f" else part
    )
    return bytes(deflate.zlib_compress(block.data, 3))


def _encoder(values: NDArray, size: int, shift: np.float32) -> _Compress:
    from fluxcore.store.block_codec import BlockEncoder  # brings numba

    return BlockEncoder(values, size, shift).compress


def _image_tags(level: NDArray, size: int, predicted: bool, is_overview: bool) -> list[_Tag]:
    is_float = level.dtype.kind == "f"
    tags = [
        _Tag(254, "I", (int(is_overview),)),  # NewSubfileType
        _Tag(256, "I", (level.shape[1],)),  # ImageWidth
        _Tag(257, "I", (level.shape[0],)),  # ImageLength
        _Tag(258, "H", (32 if is_float else 8 * level.itemsize,)),  # BitsPerSample
        _Tag(259, "H", (8,)),  # Compression: DEFLATE
        _Tag(262, "H", (1,)),  # PhotometricInterpretation: 0 is black
        _Tag(277, "H", (1,)),  # SamplesPerPixel
        _Tag(284, "H", (1,)),  # PlanarConfiguration
        _Tag(317, "H", ((3 if is_float else 2) if predicted else 1,)),  # Predictor
        _Tag(322, "H", (size,)),  # TileWidth
        _Tag(323, "H", (size,)),  # TileLength
        _Tag(339, "H", (3 if is_float else 1,)),  # SampleFormat
    ]
    return [*tags, _Tag(42113, "s", b"nan")] if is_float else tags  # GDAL's no-data value


def _assembled(directories: list[list[_Tag]], blocks: list[list[bytes]]) -> bytes:
    """The file: every level's directory, and then their blocks, the smallest level's first."""

    def head(first_block: int) -> bytes:
        offsets: list[tuple[int, ...]] = []
        at = first_block
        for level in reversed(blocks):
            *starts, at = accumulate((len(block) + 8 for block in level), initial=at)
            offsets.insert(0, tuple(start + 4 for start in starts))
        ghost = _GHOST_HEADER + bytes(len(_GHOST_HEADER) % 2)
        written = b"II*\0" + struct.pack("<I", 8 + len(ghost)) + ghost
        for tags, level, places in zip(directories, blocks, offsets, strict=True):
            where = [
                _Tag(324, "I", places),
                _Tag(325, "I", tuple(map(len, level))),
            ]  # TileOffsets, TileByteCounts
            written += _directory(sorted(tags + where), len(written), is_last=tags is directories[-1])
        return written

    framed = ((struct.pack("<I", len(b)), b, b[-4:]) for level in reversed(blocks) for b in level)
    return b"".join([head(len(head(0))), *(part for parts in framed for part in parts)])


def _directory(tags: list[_Tag], start: int, is_last: bool) -> bytes:
    """One image's directory, followed by the values that are too long to stand in it."""
    entries, overflow, overflow_start = b"", b"", start + 2 + 12 * len(tags) + 4
    for number, kind, values in tags:
        data = values + b"\0" if isinstance(values, bytes) else struct.pack(f"<{len(values)}{kind}", *values)
        entries += struct.pack("<HHI", number, _TIFF_TYPES[kind], len(data) // struct.calcsize(kind))
        if len(data) <= 4:
            entries += data.ljust(4, b"\0")
        else:
            entries += struct.pack("<I", overflow_start + len(overflow))
            overflow += data + bytes(len(data) % 2)
    following = 0 if is_last else overflow_start + len(overflow)
    return struct.pack("<H", len(tags)) + entries + struct.pack("<I", following) + overflow


def _corners(shape: tuple[int, ...], size: int) -> list[tuple[int, int]]:
    return list(product(range(0, shape[0], size), range(0, shape[1], size)))


def _georeferencing(geobox: GeoBox) -> list[_Tag]:
    transform, crs = geobox.affine, geobox.crs
    assert crs is not None
    model, key = (2, 2048) if crs.geographic else (1, 3072)
    # GeoTIFF 1.1 with three keys: the kind of CRS, "a pixel is an area", and the EPSG code.
    keys = (1, 1, 1, 3, 1024, 0, 1, model, 1025, 0, 1, 1, key, 0, 1, crs.epsg)
    return [
        _Tag(33550, "d", (transform.a, -transform.e, 0)),  # ModelPixelScale
        _Tag(33922, "d", (0, 0, 0, transform.c, transform.f, 0)),  # ModelTiepoint
        _Tag(34735, "H", keys),  # GeoKeyDirectory
    ]


def _metadata(name: str, unit: str, tags: Mapping[str, str]) -> _Tag:
    def item(key: str, value: str, role: str = "") -> str:
        # GDAL unescapes a value twice.
        return f"<Item name={quoteattr(key)}{role}>{escape(escape(value))}</Item>"

    items = [item(key, value) for key, value in tags.items()]
    items.append(item("DESCRIPTION", name, ' sample="0" role="description"'))
    if unit:
        items.append(item("UNITTYPE", unit, ' sample="0" role="unittype"'))
    return _Tag(42112, "s", f"<GDALMetadata>{''.join(items)}</GDALMetadata>".encode())


def decode_block(data: bytes, size: int, dtype: np.dtype, predictor: int) -> NDArray:
    """One square block of a COG of ours, whichever of TIFF's predictors it was written with."""
    raw = np.frombuffer(zlib.decompress(data), np.uint8)
    if predictor == 3:
        planes = raw.reshape(size, -1).cumsum(axis=1, dtype=np.uint8).reshape(size, 4, size)
        return np.ascontiguousarray(planes.transpose(0, 2, 1)).view(">f4")[..., 0].astype(np.float32)
    values = raw.view(dtype).reshape(size, size)
    return values.cumsum(axis=1, dtype=dtype) if predictor == 2 else values
