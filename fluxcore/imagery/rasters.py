"""A user's own raster as an input: leaf area, elevation, a crop map."""

import hashlib
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import numpy as np
import requests
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.errors import RasterioError

from fluxcore.errors import InputError, SourceError
from fluxcore.flags import NO_DATA
from fluxcore.geo.geometry import Bounds
from fluxcore.imagery.access import Access, http_session
from fluxcore.imagery.products import Band, Quality
from fluxcore.imagery.raster_files import NO_VALUE, RasterBand, RasterSpec, open_band
from fluxcore.imagery.scenes import Asset, Scene
from fluxcore.quantities import find_input
from fluxcore.remote.storage import Store

_HASHED = 256_000_000
"""Bytes of a local file that go into its stamp. A larger file adds its modification time."""


@dataclass(frozen=True)
class Mosaic:
    """Files that do not change with time, and how to reach them."""

    scenes: tuple[Scene, ...]
    access: Access
    warnings: tuple[str, ...] = ()

    @property
    def digest(self) -> bytes:
        return b"".join(scene.digest for scene in self.scenes)

    def read(self, geobox: GeoBox) -> dict[str, NDArray]:
        """Each band, NaN where it has no value. Much finer pixels are averaged.

        An impossible value never enters an average. Where one is left, the model flags it as out of range.
        """
        from fluxcore.imagery.stack import load, merge

        layers = merge(load(scene, geobox, self.access, "auto") for scene in self.scenes)
        missing = (layers.pop("flags") & NO_DATA.mask) != 0
        return {name: np.where(missing, np.float32(np.nan), band) for name, band in layers.items()}


def open_input(spec: RasterSpec, name: str, access: Access, bounds: Bounds) -> Mosaic:
    """A raster as the input `name`, in that input's unit. It is checked within these lon/lat bounds."""
    quantity = find_input(name)
    assert quantity is not None
    with open_band(spec, name, access) as band:
        doubt = band.doubt(quantity, bounds)
        asset = asset_of(band, band.encoding(quantity), access)
    epoch, file = datetime(1970, 1, 1), file_name(spec.path)
    scene = Scene(file, epoch, epoch, epoch.date(), shapely.Polygon(), {name: asset}, sources=((file, None),))
    return Mosaic((scene,), access, (doubt,) if doubt else ())


def asset_of(band: RasterBand, encoding: Band | Quality, access: Access) -> Asset:
    """The band as a scene holds it. A VRT is stamped with the files behind it too."""
    behind = band.dataset.files[1:] if band.dataset.driver == "VRT" else []
    stamps = [content_stamp(file, access) for file in (band.spec.path, *behind)]
    return Asset(band.spec.path, encoding, f"{' '.join(stamps)} {band.number}", band=band.number, own=True)


def file_name(path: str) -> str:
    """The last part of a path or URL, without a query."""
    return path.partition("?")[0].rpartition("/")[2]


def open_raster(path: str, classes: dict[str, tuple[int, ...] | None], access: Access) -> Mosaic:
    """The file as one input for each key of `classes`: its values, or where it holds one of these codes."""
    try:
        with access.open(path, renew=True) as dataset:
            scale, offset, bands, crs = dataset.scales[0], dataset.offsets[0], dataset.count, dataset.crs
            files = dataset.files[1:] if dataset.driver == "VRT" else []
    except (RasterioError, OSError) as error:
        raise InputError(f"Cannot read {path} as a raster: {error}. Check the path.") from None
    if bands != 1 or crs is None:
        problem = "has no coordinate system" if crs is None else f"has {bands} bands"
        raise InputError(f"{path} {problem}. Save it as a georeferenced, single-band GeoTIFF.")
    encodings = {
        name: Band(assets=(name,), dtype="float32", scale=scale, offset=offset, fill=NO_VALUE)
        if codes is None
        else Band(assets=(name,), dtype="int32", fill=NO_VALUE, classes=codes)
        for name, codes in classes.items()
    }
    stamp = " ".join(content_stamp(file, access) for file in (path, *files))
    assets = {name: Asset(path, encoding, stamp) for name, encoding in encodings.items()}
    epoch, name = datetime(1970, 1, 1), path.partition("?")[0].rpartition("/")[2]
    scene = Scene(name, epoch, epoch, date(1970, 1, 1), shapely.Polygon(), assets, sources=((name, None),))
    return Mosaic((scene,), access)


def content_stamp(path: str, access: Access) -> str:
    """Stands for the file's content. A remote one is too costly to read whole, so its server is asked."""
    path = path.removeprefix("/vsicurl/").replace("/vsis3/", "s3://", 1)
    if path.startswith(("http://", "https://")):
        try:
            with http_session(access.network) as session:
                headers = session.head(path, timeout=access.network.timeout, allow_redirects=True).headers
        except requests.RequestException as error:
            raise SourceError(f"Cannot read {path}: {error!s:.300}. Check the URL and the network.") from None
        return str([headers.get(key) for key in ("ETag", "Last-Modified", "Content-Length")])
    if "://" in path:
        folder, _, name = path.rpartition("/")
        return Store(folder, access.s3, access.network).entry(name).stamp
    on_disk = next(place for place in (Path(path), *Path(path).parents) if place.exists())  # or its archive
    if not on_disk.is_file():
        return path
    with on_disk.open("rb") as file:
        digest = hashlib.sha256(file.read(_HASHED))
        if file.read(1):
            digest.update(str(on_disk.stat().st_mtime_ns).encode())
    return digest.hexdigest()
