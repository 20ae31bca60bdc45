"""A scene on a grid: stacked by stackstac as raw counts, and decoded once, from our own tables."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import dask
import numpy as np
import stackstac
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.flags import NO_DATA, NO_QA, OUT_OF_RANGE, SATURATED, blocking
from fluxcore.imagery.access import Access
from fluxcore.imagery.products import TIMING_BANDS, Band, Quality
from fluxcore.imagery.reader import CLASS_FILL, AssetReader, Resampling
from fluxcore.imagery.scenes import Scene
from fluxcore.physics.thermal import brightness_temperature

Layers = dict[str, NDArray]
"""Arrays on one grid by name, with `flags` among them."""
_ROWS = 64
"""Decoded at a time, so that the temporaries stay in the processor's cache."""


def stack(scene: Scene, geobox: GeoBox, access: Access, method: Resampling) -> xr.DataArray:
    """A lazy (band, y, x) cube of the scene's counts, with flags in place of each quality band.

    stackstac is shown a stand-in item that lies exactly on the grid. From the real one it would miss a
    `proj:code`, judge overlap from four corners and drop the scene, or apply the scale a second time.
    """
    bounds = geobox.boundingbox.bbox
    epsg = geobox.crs.epsg if geobox.crs else None
    stand_in = {
        "id": scene.id,
        "properties": {"datetime": scene.start.isoformat(), "proj:epsg": epsg, "proj:bbox": bounds},
        "assets": {name: {"href": name} for name in scene.assets},
    }
    dtype = np.result_type(*(_dtype(asset.encoding, method) for asset in scene.assets.values()))
    reader: Any = partial(AssetReader, scene.id, scene.assets, access, geobox, method)
    return stackstac.stack(
        [stand_in],
        assets=list(scene.assets),
        epsg=epsg,
        resolution=(abs(geobox.resolution.x), abs(geobox.resolution.y)),
        bounds=bounds,
        snap_bounds=False,
        chunksize=(1, 1, -1, -1),
        dtype=dtype,
        fill_value=dtype.type(0),
        rescale=False,
        xy_coords=False,
        properties=False,
        band_coords=False,
        errors_as_nodata=(),
        reader=reader,
    ).isel(time=0)


def load(scene: Scene, geobox: GeoBox, access: Access, method: Resampling) -> Layers:
    """The scene's bands in physical units, and `flags`. Where a flag blocks, the bands hold no valid value.

    The files are read at once, which hides the latency of a remote store.
    """
    cube = stack(scene, geobox, access, method)
    remote = any("://" in asset.href for asset in scene.assets.values())
    counts = dask.compute(
        *cube.data.to_delayed(optimize_graph=False).ravel(),
        scheduler="threads" if remote else "synchronous",
        num_workers=8,
        optimize_graph=False,
    )
    return decode(scene, {name: block[0] for name, block in zip(scene.assets, counts, strict=True)})


def decode(scene: Scene, counts: Mapping[str, NDArray]) -> Layers:
    """Fill and range are tested on the counts, before any scaling."""
    shape = next(iter(counts.values())).shape
    flags = np.full(shape, NO_QA.mask * scene.unscreened, np.uint16)
    layers: Layers = {"flags": flags}
    for name, raw in counts.items():
        encoding = scene.assets[name].encoding
        if isinstance(encoding, Quality):
            flags |= raw.astype(np.uint16, copy=False)
            continue
        layers[name] = np.empty(shape, np.float32)
        for top in range(0, shape[0], _ROWS):
            rows = slice(top, top + _ROWS)
            layers[name][rows] = _physical(encoding, raw[rows])
            if not _is_faultless(encoding, raw[rows]):
                faults = _faults(encoding, raw[rows])
                flags[rows] |= faults
                if name in TIMING_BANDS:
                    layers[name][rows][faults != 0] = np.nan
    return layers


def masked(layers: Layers) -> Layers:
    """The bands alone, with NaN wherever a flag blocks."""
    blocked = (layers["flags"] & blocking()) != 0
    return {
        name: np.where(blocked, np.float32(np.nan), band) for name, band in layers.items() if name != "flags"
    }


def merge(passes: Iterable[Layers], blocks: int = blocking()) -> Layers:
    """One map from overlapping ones. Each pixel comes whole from the first with a value there.

    Failing that it comes from the first that saw it at all, so that cloud is reported as cloud.
    """

    def standing(flags: NDArray) -> NDArray:
        return ((flags & blocks) == 0).astype(np.int8) + ((flags & NO_DATA.mask) == 0)

    remaining = iter(passes)
    merged = next(remaining)
    for layers in remaining:
        better = standing(layers["flags"]) > standing(merged["flags"])
        merged = {name: np.where(better, layers[name], array) for name, array in merged.items()}
    return merged


def _dtype(encoding: Band | Quality, method: Resampling) -> str:
    if isinstance(encoding, Quality):
        return "uint16"
    return encoding.dtype if method == "nearest" and encoding.classes is None else "float32"


def _is_faultless(band: Band, raw: NDArray) -> bool:
    """The usual case, which the extremes settle at a fraction of the cost of testing every count."""
    low, high = raw.min(), raw.max()
    lowest, highest = band.valid or (low, high)
    special = (_fill(band), band.saturated)
    return lowest <= low and high <= highest and not any(c is not None and low <= c <= high for c in special)


def _fill(band: Band) -> float:
    return band.fill if band.classes is None else CLASS_FILL


def _faults(band: Band, raw: NDArray) -> NDArray[np.uint16]:
    filled = raw == _count(_fill(band), raw)
    faults = filled * np.uint16(NO_DATA.mask)
    if band.valid:
        outside = (raw < _count(band.valid[0], raw)) | (raw > _count(band.valid[1], raw))
        faults |= (outside & ~filled) * np.uint16(OUT_OF_RANGE.mask)
    if band.saturated is not None:
        faults |= (raw == _count(band.saturated, raw)) * np.uint16(SATURATED.mask)
    return faults


def _count(value: float, raw: NDArray) -> float:
    """Comparing integers with a float would first widen the whole array."""
    return int(value) if raw.dtype.kind != "f" and value == int(value) else value


def _physical(band: Band, raw: NDArray) -> NDArray[np.float32]:
    values = np.multiply(raw, np.float32(band.scale), dtype=np.float32)
    values += np.float32(band.offset)
    if band.absolute:
        np.abs(values, out=values)
    if band.planck:
        with np.errstate(all="ignore"):
            return brightness_temperature(values, *band.planck)
    return values
