"""One band of an open file, read in windows, without the blocks that hold no wanted pixel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pyproj import CRS
from rasterio.enums import MaskFlags
from rasterio.io import DatasetReader
from rasterio.windows import Window

from fluxcore.imagery import tiff_blocks
from fluxcore.imagery.scenes import Asset
from fluxcore.remote.access import Access

if TYPE_CHECKING:
    import xarray as xr

LARGE_WINDOW = 512 * 512
"""Pixels. Below this, loading a compiled loop would take longer than it saves."""

Span = tuple[int, int]
"""A start and a stop, in rows or columns."""


@dataclass(frozen=True)
class OpenRaster:
    """An open file.

    Attributes:
        prepare: Turns a window of the file's own numbers into values.
        fill: The value beyond the file's edges, and under its mask.
    """

    dataset: DatasetReader
    asset: Asset
    access: Access
    prepare: Callable[[NDArray], NDArray]
    fill: np.generic

    @cached_property
    def geobox(self) -> GeoBox:
        """The file's grid."""
        return geobox_of(self.dataset)

    @property
    def block_shape(self) -> tuple[int, int]:
        """The rows and columns of the pieces that the file is stored in."""
        return self.dataset.block_shapes[self.asset.band - 1]

    def blocks_holding(self, wanted: NDArray[np.bool_], top: int, left: int) -> NDArray[np.bool_]:
        """Whether each block under a window, whose corner is at `top` and `left`, has a wanted pixel."""
        height, width = self.block_shape
        starts = range(-(top % height), len(wanted), height)
        by_rows = np.stack([wanted[max(start, 0) : start + height].any(axis=0) for start in starts])
        edges = np.maximum(np.arange(-(left % width), wanted.shape[1], width), 0)
        return np.logical_or.reduceat(by_rows, edges, axis=1)

    def read(self, rows: Span, columns: Span, blocks: NDArray[np.bool_] | None = None) -> NDArray:
        """The values in a window. Those in the blocks under it that `blocks` leaves out mean nothing."""
        if blocks is None:
            counts = (
                (stop - 1) // side - start // side + 1
                for (start, stop), side in zip((rows, columns), self.block_shape, strict=True)
            )
            blocks = np.ones(tuple(counts), bool)
        is_large = (rows[1] - rows[0]) * (columns[1] - columns[0]) > LARGE_WINDOW
        if is_large and not self.asset.own and tiff_blocks.can_read(self.dataset, self.asset, self.access):
            raw = tiff_blocks.read_blocks(self.dataset, self.asset, self.access, rows, columns, blocks)
        elif blocks.all():
            raw = self._raw(rows, columns)
        else:
            raw = self._raw_blocks(rows, columns, blocks)
        values = self.prepare(raw)
        if MaskFlags.per_dataset in self.dataset.mask_flag_enums[self.asset.band - 1]:
            mask = self.dataset.read_masks(self.asset.band, window=Window.from_slices(rows, columns))
            values[mask == 0] = self.fill
        return values

    def _raw(self, rows: Span, columns: Span) -> NDArray:
        if not self.asset.own:
            return self.dataset.read(self.asset.band, window=Window.from_slices(rows, columns))
        with lazy_band(self.dataset, self.asset.band) as band:
            return band[slice(*rows), slice(*columns)].values

    def _raw_blocks(self, rows: Span, columns: Span, blocks: NDArray[np.bool_]) -> NDArray:
        """The window, read a rectangle of wanted blocks at a time. A file in strips is read whole."""
        height, width = self.block_shape
        if width >= self.dataset.width or self.asset.own:
            return self._raw(rows, columns)
        raw = np.zeros((rows[1] - rows[0], columns[1] - columns[0]), self.dataset.dtypes[self.asset.band - 1])
        for row, marks in enumerate(blocks, rows[0] // height):
            top, bottom = max(row * height, rows[0]), min((row + 1) * height, rows[1])
            for is_wanted, run in groupby(enumerate(marks, columns[0] // width), lambda pair: pair[1]):
                places = [column for column, _ in run]
                left, right = max(places[0] * width, columns[0]), min((places[-1] + 1) * width, columns[1])
                if is_wanted:
                    part = (
                        slice(top - rows[0], bottom - rows[0]),
                        slice(left - columns[0], right - columns[0]),
                    )
                    raw[part] = self._raw((top, bottom), (left, right))
        return raw


@contextmanager
def lazy_band(dataset: DatasetReader, band: int) -> Iterator["xr.DataArray"]:
    """The raw counts of one band of an open file, by (y, x). Only what is indexed is read."""
    import rioxarray
    import xarray as xr

    name = dataset.subdatasets[0] if dataset.subdatasets else dataset.name  # a TIFF's first page
    opened = rioxarray.open_rasterio(
        name, parse_coordinates=False, cache=False, lock=False, decode_times=False
    )
    assert isinstance(opened, xr.DataArray)
    with opened:
        yield opened[band - 1]


def geobox_of(dataset: DatasetReader) -> GeoBox:
    """The grid of an open file, with an EPSG code wherever its CRS has one."""
    return GeoBox(dataset.shape, dataset.transform, _crs_name(dataset.crs.to_wkt()))


@lru_cache(maxsize=64)
def _crs_name(wkt: str) -> str:
    crs = CRS(wkt)
    code = crs.to_epsg(min_confidence=90)
    return f"EPSG:{code}" if code else crs.to_wkt()
