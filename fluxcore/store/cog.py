"""One array as one complete Cloud-Optimized GeoTIFF, in memory.

GDAL's COG driver takes three times as long, mostly in building overviews through a temporary file. Here
tifffile writes the directories, ISA-L deflates the blocks, and the blocks follow in the order and with the
framing that GDAL's own COGs have.
"""

import io
import struct
from collections.abc import Mapping
from itertools import product, repeat
from typing import Any, NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import tifffile
from isal import isal_zlib
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

_SMALLEST_OVERVIEW = 256
_LAYOUT = b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n" + (
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_PIXEL_SCALE, _TIEPOINT, _GEO_KEYS, _GDAL_METADATA, _GDAL_NODATA = 33550, 33922, 34735, 42112, 42113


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
    size = 512 if max(values.shape) > 512 else 256
    levels = [values]
    statistics: dict[str, float] = {}
    if values.dtype.kind == "f":
        blocks, total, count, statistics = _first_level(values, size, precision)
        while max(levels[-1].shape) > _SMALLEST_OVERVIEW:
            with np.errstate(invalid="ignore"):
                levels.append(_rounded(total / count, precision))
            total, count = _halved(total), _halved(count)
    else:
        blocks = [_deflated(values[block], size) for block in _blocks(values.shape, size)]
        while max(levels[-1].shape) > _SMALLEST_OVERVIEW:
            levels.append(levels[-1][::2, ::2])
    overviews = [
        [_deflated(level[block], size) for block in _blocks(level.shape, size)] for level in levels[1:]
    ]
    own_tags = [*_georeferencing(geobox), _metadata(name, unit, tags)]
    return Encoded(_assembled(levels, [blocks, *overviews], size, own_tags), levels[-1], statistics)


def _first_level(
    values: NDArray, size: int, precision: float | None
) -> tuple[list[bytes], NDArray, NDArray, dict[str, float]]:
    """The deflated blocks, the sum and count of the valid pixels in each 2 × 2 cell, and the statistics.

    All of it is done block by block, while the block is in the processor's cache.
    """
    total, count = np.empty((2, *(-(-side // 2) for side in values.shape)), np.float32)
    blocks, low, high = [], np.nan, np.nan
    for rows, columns in _blocks(values.shape, size):
        block = _rounded(values[rows, columns], precision)
        valid = (block == block).view(np.int8)
        zeroed = (block.view(np.int32) & -valid).view(np.float32)  # several times faster than np.where
        half = slice(rows.start // 2, rows.stop // 2), slice(columns.start // 2, columns.stop // 2)
        total[half], count[half] = _halved(zeroed), _halved(valid)
        low, high = np.fmin.reduce(block, None, initial=low), np.fmax.reduce(block, None, initial=high)
        blocks.append(_deflated(block, size))
    pixels, summed = (array.sum(axis=1).sum(dtype=np.float64) for array in (count, total))
    statistics = {"count": int(pixels), "valid_percent": round(100 * int(pixels) / values.size, 4)}
    if pixels:
        statistics |= {"minimum": float(low), "maximum": float(high), "mean": float(f"{summed / pixels:.6g}")}
    return blocks, total, count, statistics


def _rounded(values: NDArray, precision: float | None) -> NDArray[np.float32]:
    """Adding a number whose last bit is worth `precision` drops the finer ones. It also turns -0 into 0."""
    shift = np.float32(1.5 * 2**23 * (precision or 0))
    values = np.add(values, shift, dtype=np.float32)
    values -= shift
    return values


def _assembled(levels: list[NDArray], blocks: list[list[bytes]], size: int, own_tags: list[tuple]) -> bytes:
    file = io.BytesIO()
    with tifffile.TiffWriter(file, byteorder="<", shaped=False) as writer:
        writer.filehandle.write(b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(_LAYOUT), _LAYOUT))
        for number, level in enumerate(levels):
            floats = level.dtype.kind == "f"
            writer.write(
                repeat(b"", len(blocks[number])),
                shape=level.shape,
                dtype=np.float32 if floats else level.dtype,
                tile=(size, size),
                compression="adobe_deflate",
                photometric="minisblack",
                subfiletype=int(number > 0),
                software=False,
                extratags=([] if number else own_tags) + [(_GDAL_NODATA, "s", 0, "nan", False)] * floats,
            )
    file.seek(0)
    with tifffile.TiffFile(file) as directories:
        pages: Any = directories.pages
        places = [[page.tags[tag].valueoffset for tag in ("TileOffsets", "TileByteCounts")] for page in pages]
        counted_in = [page.tags["TileByteCounts"].dataformat[-1] for page in pages]
    for level_blocks, (offsets_at, sizes_at), kind in reversed(
        list(zip(blocks, places, counted_in, strict=True))
    ):
        offsets = []
        for block in level_blocks:
            offsets.append(file.seek(0, io.SEEK_END) + 4)
            file.writelines((struct.pack("<I", len(block)), block, block[-4:]))
        file.seek(offsets_at)
        file.write(struct.pack(f"<{len(offsets)}I", *offsets))
        file.seek(sizes_at)
        file.write(struct.pack(f"<{len(offsets)}{kind}", *map(len, level_blocks)))
    with file:  # tifffile's objects refer to it in cycles, and would keep its memory until a collection
        return file.getvalue()


def _halved(array: NDArray) -> NDArray:
    """The sum of each 2 × 2 cell."""
    if any(side % 2 for side in array.shape):
        array = np.pad(array, [(0, side % 2) for side in array.shape])
    rows = array[::2] + array[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _blocks(shape: tuple[int, ...], size: int) -> list[tuple[slice, slice]]:
    corners = product(range(0, shape[0], size), range(0, shape[1], size))
    return [(slice(top, top + size), slice(left, left + size)) for top, left in corners]


def _deflated(block: NDArray, size: int) -> bytes:
    if block.shape != (size, size):
        block = np.pad(block, [(0, size - side) for side in block.shape])
    return isal_zlib.compress(np.ascontiguousarray(block).data, 2)


def _georeferencing(geobox: GeoBox) -> list[tuple]:
    transform, crs = geobox.affine, geobox.crs
    assert crs is not None
    model, key = (2, 2048) if crs.geographic else (1, 3072)
    # GeoTIFF 1.1 with three keys: the kind of CRS, "a pixel is an area", and the EPSG code.
    keys = (1, 1, 1, 3, 1024, 0, 1, model, 1025, 0, 1, 1, key, 0, 1, crs.epsg)
    return [
        (_PIXEL_SCALE, "d", 3, (transform.a, -transform.e, 0), False),
        (_TIEPOINT, "d", 6, (0, 0, 0, transform.c, transform.f, 0), False),
        (_GEO_KEYS, "H", len(keys), keys, False),
    ]


def _metadata(name: str, unit: str, tags: Mapping[str, str]) -> tuple:
    def item(key: str, value: str, role: str = "") -> str:
        # GDAL unescapes a value twice.
        return f"<Item name={quoteattr(key)}{role}>{escape(escape(value))}</Item>"

    items = [item(key, value) for key, value in tags.items()]
    items.append(item("DESCRIPTION", name, ' sample="0" role="description"'))
    if unit:
        items.append(item("UNITTYPE", unit, ' sample="0" role="unittype"'))
    return (_GDAL_METADATA, "s", 0, f"<GDALMetadata>{''.join(items)}</GDALMetadata>".encode(), False)
