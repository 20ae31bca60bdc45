"""The reader that stackstac calls: counts for a band, and flags for a quality band."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader
from rasterio.windows import Window

from fluxcore.errors import SourceError, UnreadableFileError
from fluxcore.flags import NO_DATA
from fluxcore.imagery import resample
from fluxcore.imagery.open_raster import LARGE_WINDOW, OpenRaster
from fluxcore.imagery.products import FLAG_MASKS, TIMING_BANDS, Band, Quality
from fluxcore.imagery.scenes import Asset, Scene
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import read_raster

T = TypeVar("T")

Resampling = Literal["nearest", "bilinear", "average", "auto"]
"""`auto` averages a source that is much finer than the grid, and otherwise takes the nearest pixel."""

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)  # reported as an error below


class AssetReader:
    """stackstac's reader protocol, for one asset of a scene.

    A fault is retried and then raised: it never passes as missing data. Only the blocks of the file that
    hold a `wanted` pixel need be read.
    """

    def __init__(
        self,
        scene: Scene,
        band: str,
        access: Access,
        geobox: GeoBox,
        method: Resampling,
        dtype: np.dtype,
        wanted: NDArray | None = None,
    ) -> None:
        self.name = f"{band} of {scene.id}"
        self.asset = scene.assets[band]
        self.access, self.geobox, self.dtype, self.wanted = access, geobox, dtype, wanted
        self.method = "nearest" if band in TIMING_BANDS else method

    def read(self, window: Window) -> NDArray:
        """The counts or flags in a window of the grid."""
        target = self.geobox[window.toslices()]
        wanted = None if self.wanted is None else self.wanted[window.toslices()]
        if wanted is not None and not wanted.any():
            return np.zeros(target.shape.yx, self.dtype)
        return _with_file(self.name, self.asset, self.access, lambda file: self._sample(file, target, wanted))

    def close(self) -> None:
        """Nothing stays open between reads."""

    def _sample(self, dataset: DatasetReader, target: GeoBox, wanted: NDArray | None) -> NDArray:
        encoding = self.asset.encoding
        if isinstance(encoding, Quality):
            raster = OpenRaster(
                dataset, self.asset, self.access, partial(quality_flags, encoding), np.uint16(NO_DATA.mask)
            )
        else:
            if encoding.check_offset:
                self._check_offset(dataset, encoding)
            fill = self.dtype.type(encoding.fill)
            raster = OpenRaster(
                dataset, self.asset, self.access, partial(self._counts, encoding, dataset), fill
            )
        method = self.method
        if method == "auto":
            method = "average" if resample.is_much_finer(raster, target) else "nearest"
        if method == "nearest" or resample.aligned_offset(raster.geobox, target) is not None:
            return resample.nearest(raster, target, wanted)
        values = resample.nearest(raster, target)
        if isinstance(encoding, Quality):
            return _spread_flags(raster, target, method, values)
        return _blended(raster, target, method, values, encoding)

    def _counts(self, band: Band, dataset: DatasetReader, raw: NDArray) -> NDArray:
        """The file's values in the cube's type, with its own no-data value turned into the product's fill."""
        nodata = dataset.nodatavals[self.asset.band - 1]
        if nodata not in (None, band.fill):
            raw = np.where(raw == nodata, np.dtype(band.dtype).type(band.fill), raw)
        if raw.dtype.kind == "f" and not np.isfinite(raw).all():
            raw = np.where(np.isfinite(raw), raw, band.fill)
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
        sample = dataset.read(self.asset.band, out_shape=(64, 64))
        values = sample[sample != band.fill] * band.scale + band.offset
        if values.size and (share := (values < -0.02).mean()) > 0.1:
            raise SourceError(
                f"{share:.0%} of {self.name} is negative once its offset of {band.offset:g} is applied, so "
                "the "
                "provider has probably removed it already. Use another collection, or state the encoding."
            )


def count_classes(
    name: str,
    asset: Asset,
    access: Access,
    target: GeoBox,
    groups: Sequence[Sequence[int]],
    no_data: int | None = None,
) -> dict[int, NDArray]:
    """How many of a class map's pixels lie in each target pixel, for each group of codes that is present.

    A much finer map is counted whole, and any other by the pixel under each centre. Codes in no group are
    counted under `len(groups)`. A target pixel whose centre has no data has no counts.
    """
    unlisted, missing = len(groups), len(groups) + 1
    kinds = {code: kind for kind, codes in enumerate(groups) for code in codes}
    kinds |= {} if no_data is None else {no_data: missing}

    def classify(raw: NDArray) -> NDArray:
        if raw.dtype == np.uint8:
            return _looked_up(np.array([kinds.get(code, unlisted) for code in range(256)], np.uint16), raw)
        codes, which = np.unique(raw, return_inverse=True)
        found = [kinds.get(code, unlisted) if code == code else missing for code in codes.tolist()]
        return np.array(found, np.uint16).take(which).reshape(raw.shape)

    def count(dataset: DatasetReader) -> dict[int, NDArray]:
        raster = OpenRaster(dataset, asset, access, classify, np.uint16(missing))
        centres = resample.nearest(raster, target)
        if not resample.is_much_finer(raster, target):
            present = np.flatnonzero(np.bincount(centres.ravel(), minlength=missing)[:missing])
            return {int(kind): centres == kind for kind in present}
        counts: dict[int, NDArray] = defaultdict(lambda: np.zeros(centres.size, np.float32))
        for found, cells in resample.binned(raster, target):
            first, size = cells.min(), np.ptp(cells) + 1
            by_kind = np.bincount(
                np.minimum(found, unlisted).astype(np.intp) * size + (cells - first), minlength=missing * size
            )
            for kind, tally in enumerate(by_kind.reshape(missing, size)):
                if tally.any():
                    counts[kind][first : first + size] += tally
        for tally in counts.values():
            tally *= centres.ravel() != missing
        return {kind: tally.reshape(centres.shape) for kind, tally in counts.items()}

    return _with_file(name, asset, access, count)


def _with_file(name: str, asset: Asset, access: Access, action: Callable[[DatasetReader], T]) -> T:
    """The result of `action` on the open file. A fault is explained with `name`, the band and its scene."""

    def checked(dataset: DatasetReader) -> T:
        if dataset.crs is None or dataset.transform.is_identity:
            raise SourceError(f"{name} ({asset.href}) has no georeferencing. Export it again with its CRS.")
        return action(dataset)

    try:
        return read_raster(access, asset.href, checked, asset.stamp)
    except UnreadableFileError as error:
        raise type(error)(f"The {name} is missing or damaged. {error}") from None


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
    words = words.view(f"u{words.dtype.itemsize}")
    if not (words[:1].any() or words.max(initial=0)):  # numpy finds the greatest far faster than `any`
        return np.full(words.shape, table[0])
    return _looked_up(table, words)


def _looked_up(table: NDArray, words: NDArray) -> NDArray:
    if words.size <= LARGE_WINDOW:
        return table.take(words)
    from fluxcore.imagery.pixel_loops import look_up

    return look_up(table, words.ravel()).reshape(words.shape)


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


def _spread_flags(raster: OpenRaster, target: GeoBox, method: str, flags: NDArray) -> NDArray:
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


def _blended(raster: OpenRaster, target: GeoBox, method: str, nearest: NDArray, band: Band) -> NDArray:
    """A weighted mean of the valid counts, wherever the nearest one is itself valid."""

    def valid(counts: NDArray) -> NDArray:
        low, high = band.valid or (-np.inf, np.inf)
        good = (counts != raster.fill) & (counts >= low) & (counts <= high)
        return good if band.saturated is None else good & (counts != band.saturated)

    total, weights = np.zeros((2, *nearest.shape))
    if method == "bilinear":
        for taps, weight in resample.bilinear_taps(raster, target):
            weight = weight * valid(taps)
            total += taps * weight.astype(np.float64)
            weights += weight
    else:
        for counts, cells in resample.binned(raster, target):
            good = valid(counts)
            total += np.bincount(cells[good], counts[good], nearest.size).reshape(nearest.shape)
            weights += np.bincount(cells[good], minlength=nearest.size).reshape(nearest.shape)
    return np.divide(total, weights, out=nearest.astype(np.float64), where=valid(nearest) & (weights > 0))
