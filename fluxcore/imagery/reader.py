"""The reader that stackstac calls: counts for a band, and flags for a quality band."""

import warnings
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from fluxcore.errors import SourceError
from fluxcore.flags import NO_DATA
from fluxcore.imagery import resample
from fluxcore.imagery.access import Access
from fluxcore.imagery.products import FLAG_MASKS, TIMING_BANDS, Band, Quality
from fluxcore.imagery.resample import Raster
from fluxcore.imagery.scenes import Asset

Resampling = Literal["nearest", "bilinear", "average", "auto"]
"""`auto` averages a source that is much finer than the grid, and otherwise takes the nearest pixel."""

CLASS_FILL = -1
"""What a band with `classes` holds where the map has no data."""

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)  # reported as an error below


class AssetReader:
    """stackstac's reader protocol, for the assets of one scene. Its `url` is an asset's name.

    A fault is retried and then raised: it never passes as missing data.
    """

    def __init__(
        self,
        scene_id: str,
        assets: Mapping[str, Asset],
        access: Access,
        geobox: GeoBox,
        method: Resampling,
        *,
        url: str,
        dtype: np.dtype,
        **_: Any,
    ) -> None:
        self.name = f"{url} of {scene_id}"
        self.asset = assets[url]
        self.access = access
        self.geobox = geobox
        self.method = "nearest" if url in TIMING_BANDS else method
        self.dtype = np.dtype(dtype)

    def read(self, window: Window) -> NDArray:
        target = self.geobox[window.toslices()]
        retries = self.access.network.retries if "://" in self.asset.href else 0
        attempt = 0
        while True:
            try:
                with self.access.open(self.asset.href, attempt > 0, self.asset.stamp) as dataset:
                    return self._sample(dataset, target)
            except (RasterioError, OSError) as error:
                reason = str(error.__cause__ or error)
                absent = any(sign in reason for sign in ("code: 404", "does not exist"))
                if attempt >= (min(retries, 1) if absent else retries):
                    raise SourceError(
                        f"Cannot read {self.name} from {self.asset.href} ({reason.rstrip('.')}). "
                        "The file is missing, damaged or out of reach; restore it and run again."
                    ) from None
            self.access.network.pause(attempt)
            attempt += 1

    def close(self) -> None:
        """Nothing stays open between reads."""

    def _sample(self, dataset: DatasetReader, target: GeoBox) -> NDArray:
        if dataset.crs is None or dataset.transform.is_identity:
            raise SourceError(
                f"{self.name} ({self.asset.href}) has no georeferencing. Export it again with its CRS."
            )
        encoding = self.asset.encoding
        if isinstance(encoding, Quality):
            raster = Raster(dataset, partial(quality_flags, encoding), np.uint16(NO_DATA.mask))
        else:
            if encoding.check_offset:
                self._check_offset(dataset, encoding)
            fill = self.dtype.type(encoding.fill if encoding.classes is None else CLASS_FILL)
            raster = Raster(dataset, partial(self._counts, encoding, dataset), fill)
        values = resample.nearest(raster, target)
        method = self.method
        if method == "auto":
            method = "average" if resample.is_much_finer(raster, target) else "nearest"
        if method == "nearest" or resample.aligned_offset(raster.geobox, target) is not None:
            return values
        if isinstance(encoding, Quality):
            return _spread_flags(raster, target, method, values)
        return _blended(raster, target, method, values, encoding)

    def _counts(self, band: Band, dataset: DatasetReader, raw: NDArray) -> NDArray:
        """The file's values in the cube's type, with its own no-data value turned into the product's fill."""
        # In a class map, no data is what people give the classes that they do not care about.
        if dataset.nodata not in (None, band.fill) and band.classes is None:
            raw = np.where(raw == dataset.nodata, np.dtype(band.dtype).type(band.fill), raw)
        if raw.dtype.kind == "f":
            raw = np.where(np.isfinite(raw), raw, band.fill)
        if band.classes is not None:
            return np.where(raw == band.fill, CLASS_FILL, np.isin(raw, band.classes)).astype(self.dtype)
        if band.dtype != "float32" and not np.can_cast(raw.dtype, band.dtype):
            with np.errstate(invalid="ignore"):
                if (wrong := raw.astype(band.dtype) != raw).any():
                    raise SourceError(
                        f"{self.name} ({self.asset.href}) holds {raw[wrong].flat[0]:g}, which is not one of "
                        "the "
                        f"product's {band.dtype} counts. If it was scaled already, use the original file."
                    )
        return raw.astype(self.dtype, copy=False)

    def _check_offset(self, dataset: DatasetReader, band: Band) -> None:
        """Judged on the whole file, so that every tile of a scene comes to the same verdict."""
        sample = dataset.read(1, out_shape=(64, 64))
        values = sample[sample != band.fill] * band.scale + band.offset
        if values.size and (share := (values < -0.02).mean()) > 0.1:
            raise SourceError(
                f"{share:.0%} of {self.name} is negative once its offset of {band.offset:g} is applied, so "
                "the "
                "provider has probably removed it already. Use another collection, or state the encoding."
            )


def quality_flags(quality: Quality, words: NDArray) -> NDArray[np.uint16]:
    """Our flags from a quality band. Its no-data tag is ignored: many files tag 0, their best value."""
    if words.dtype.kind == "f":
        usable = np.isfinite(words) & (words >= 0)
        return np.where(
            usable, quality_flags(quality, np.where(usable, words, 0).astype(np.uint32)), NO_DATA.mask
        )
    if words.dtype.itemsize > 2:
        return _evaluated(quality, words)
    table = _table(quality, words.dtype.str)
    if not words.any():
        return np.full(words.shape, table[0])
    return table.take(words.view(f"u{words.dtype.itemsize}"))


@lru_cache(maxsize=64)
def _table(quality: Quality, dtype: str) -> NDArray[np.uint16]:
    size = np.dtype(dtype).itemsize
    return _evaluated(quality, np.arange(256**size, dtype=f"u{size}").view(dtype))


def _evaluated(quality: Quality, words: NDArray) -> NDArray[np.uint16]:
    words = words.astype(np.int64)
    flags = np.zeros(words.shape, np.uint16)
    for rule in quality.rules:
        first, last = rule.bits
        field = (words >> first) & (2 ** (last - first + 1) - 1)
        flags |= (field != 0 if rule.values is None else np.isin(field, rule.values)) * np.uint16(
            FLAG_MASKS[rule.flag]
        )
    flags[(flags & NO_DATA.mask) != 0] = NO_DATA.mask  # the other bits of a fill value mean nothing
    if quality.fill is not None:
        flags[words == quality.fill] = NO_DATA.mask
    return flags


def _spread_flags(raster: Raster, target: GeoBox, method: str, flags: NDArray) -> NDArray:
    """Flags are never blended. A pixel takes those of every source pixel that goes into its value."""
    spreading = np.uint16(~NO_DATA.mask & 0xFFFF)
    if method == "bilinear":
        for taps, weight in resample.bilinear_taps(raster, target):
            flags |= (taps & spreading) * (weight > 0)
    else:
        flat = flags.reshape(-1)
        for sources, cells in resample.binned(raster, target):
            flagged = (sources & spreading) != 0
            np.bitwise_or.at(flat, cells[flagged], sources[flagged] & spreading)
    return flags


def _blended(raster: Raster, target: GeoBox, method: str, nearest: NDArray, band: Band) -> NDArray:
    """A weighted mean of the valid counts, wherever the nearest one is itself valid."""

    def valid(counts: NDArray) -> NDArray:
        low, high = band.valid or (-np.inf, np.inf)
        return (counts != raster.fill) & (counts != band.saturated) & (counts >= low) & (counts <= high)

    total, weights = np.zeros((2, *nearest.shape))
    if method == "bilinear":
        for taps, weight in resample.bilinear_taps(raster, target):
            weight = weight * valid(taps)
            total += taps * weight.astype(np.float64)
            weights += weight
    else:
        for counts, cells in resample.binned(raster, target):
            if band.classes is not None:  # a share is of all the ground, mapped or not
                counts = np.maximum(counts, 0)
            good = valid(counts)
            total += np.bincount(cells[good], counts[good], nearest.size).reshape(nearest.shape)
            weights += np.bincount(cells[good], minlength=nearest.size).reshape(nearest.shape)
    return np.divide(total, weights, out=nearest.astype(np.float64), where=valid(nearest) & (weights > 0))
