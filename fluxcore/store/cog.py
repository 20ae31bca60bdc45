"""One array as one complete Cloud-Optimized GeoTIFF, in memory.

GDAL's COG driver takes ten times as long, much of it in building overviews through a temporary file. The
directories and blocks here follow in the order, and with the framing, that GDAL's own COGs have.
"""

import struct
import zlib
from collections.abc import Callable, Mapping
from itertools import accumulate, product
from typing import Any, NamedTuple
from xml.sax.saxutils import escape, quoteattr

import deflate
import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.physics.fusion import choose, fused

_NAN = np.float32(np.nan)
_SMALL_MAP = 512
"""Pixels along a side. A map no larger is left to libdeflate, which is slower but has nothing to load."""
_SAMPLED_ROWS = 48
_SMALLEST_OVERVIEW = 256
_LAYOUT = b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n" + (
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_GHOST_HEADER = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(_LAYOUT), _LAYOUT)
_TIFF_TYPES = {"s": 2, "H": 3, "I": 4, "d": 12}

_Compress = Callable[[NDArray], bytes]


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
    is_small = max(values.shape) <= _SMALL_MAP
    size = 256 if is_small else 512
    statistics: dict[str, float] = {}
    if values.dtype.kind == "f":
        levels, statistics = _averaged_levels(_rounded(values, precision), precision, is_small)
    else:
        levels = [values]
        while max(levels[-1].shape) > _SMALLEST_OVERVIEW:
            levels.append(np.ascontiguousarray(levels[-1][::2, ::2]))
    compress = _plainly if is_small else _encoder(levels[0], size)
    blocks = [
        [compress(_padded(level[block], size)) for block in _blocks(level.shape, size)] for level in levels
    ]
    directories = [_image_tags(level, size, not is_small, level is not levels[0]) for level in levels]
    directories[0] += [*_georeferencing(geobox), _metadata(name, unit, tags)]
    return Encoded(_assembled(directories, blocks), levels[-1], statistics)


def _plainly(block: NDArray) -> bytes:
    return bytes(deflate.zlib_compress(np.ascontiguousarray(block).data, 3))


def _encoder(values: NDArray, size: int) -> _Compress:
    from fluxcore.store.block_codec import BlockEncoder  # brings numba

    sample = values[:: max(1, len(values) // _SAMPLED_ROWS)]
    return BlockEncoder(np.pad(sample, [(0, 0), (0, -values.shape[1] % size)]).reshape(-1, size)).compress


def _averaged_levels(
    values: NDArray, precision: float | None, is_small: bool
) -> tuple[list[NDArray], dict[str, float]]:
    """The map and its overviews, each the mean of the valid pixels under it, and the map's statistics."""
    if is_small:
        total, count = _halved(np.nan_to_num(values)), _halved(np.isfinite(values).astype(np.float32))
    else:
        from fluxcore.store.block_codec import valid_cells

        total, count = valid_cells(values)
    pixels, summed = (array.sum(axis=1).sum(dtype=np.float64) for array in (count, total))
    statistics = {"count": int(pixels), "valid_percent": round(100 * int(pixels) / values.size, 4)}
    if pixels:
        low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        statistics |= {"minimum": float(low), "maximum": float(high), "mean": float(f"{summed / pixels:.6g}")}
    levels = [values]
    while max(levels[-1].shape) > _SMALLEST_OVERVIEW:
        with np.errstate(invalid="ignore"):
            levels.append(_rounded(total / count, precision))
        total, count = _halved(total), _halved(count)
    return levels, statistics


def _rounded(values: NDArray, precision: float | None) -> NDArray[np.float32]:
    """The values at multiples of `precision`, with one zero and one NaN, so equal maps have equal bytes."""
    return _without_last_bits(np.asarray(values, np.float32), np.float32(1.5 * 2**23 * (precision or 0)))


@fused
def _without_last_bits(value: Any, shift: Any) -> Any:
    """Adding a number whose last bit is worth the precision drops the finer ones."""
    return choose(value == value, (value + shift) - shift, _NAN)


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


def _halved(array: NDArray) -> NDArray:
    """The sum of each 2 × 2 cell."""
    if any(side % 2 for side in array.shape):
        array = np.pad(array, [(0, side % 2) for side in array.shape])
    rows = array[::2] + array[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _blocks(shape: tuple[int, ...], size: int) -> list[tuple[slice, slice]]:
    corners = product(range(0, shape[0], size), range(0, shape[1], size))
    return [(slice(top, top + size), slice(left, left + size)) for top, left in corners]


def _padded(block: NDArray, size: int) -> NDArray:
    if block.shape == (size, size):
        return block
    whole = np.zeros((size, size), block.dtype)
    whole[: block.shape[0], : block.shape[1]] = block
    return whole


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
