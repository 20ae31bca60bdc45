"""Finds orders from NASA's AppEEARS, of MODIS, HLS and Landsat ARD: as GeoTIFFs, or as one netCDF file."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pyproj import CRS
from pyproj.exceptions import CRSError
from rasterio.io import DatasetReader

from fluxcore.errors import InputError
from fluxcore.geo.geometry import LONLAT
from fluxcore.imagery.indexing import hls, landsat, modis
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, UnreadProductError, Workspace
from fluxcore.imagery.indexing.hdf4 import SINUSOIDAL
from fluxcore.imagery.indexing.repackaged import Repackaged
from fluxcore.imagery.open_raster import geobox_of
from fluxcore.imagery.products import Band, Quality
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import read_raster

_PRODUCT = rf"(?P<kind>{modis.KIND}|HLS[LS]30|L0[45789])\.(?P<version>\d{{3}})"
_GEOTIFF = re.compile(
    rf"{_PRODUCT}_(?P<layer>.+?)(?:_CU|_AK|_HI)?_(?:doy(?P<doy>\d{{7}})\d*|(?P<date>\d{{8}})T\d{{6}})_"
    r"(?P<area>aid\d+)(?P<after>.*)\.(?i:tiff?|jp2)"
)
_NETCDF = re.compile(rf".*?{_PRODUCT}_.*(?P<area>aid\d+).*\.nc4?")
_VERSIONS = {"HLS": "020", "L0": "002"}


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    layers = Repackaged(workspace)
    for file in files:
        match = _GEOTIFF.fullmatch(file.name) or _NETCDF.fullmatch(file.name)
        if match is None:
            continue
        try:
            add = _add_geotiff if match.re is _GEOTIFF else _add_netcdf
            add(file, match, layers)
        except UnreadProductError as error:
            workspace.leave_out([file], str(error))
        except (InputError, OSError, LookupError, ValueError, AttributeError, RuntimeError) as error:
            workspace.leave_out([file], f"it is damaged or was changed ({error!s:.120}). Download it again")
    return layers.scenes()


def _acquisition(match: re.Match, day: datetime, workspace: Workspace) -> Found:
    kind, version, area = match.group("kind", "version", "area")
    if kind.startswith("M"):
        return modis.acquisition(f"{kind}.A{day:%Y%j}.{area}.{version}", workspace)
    wanted = _VERSIONS["HLS" if kind.startswith("HLS") else "L0"]
    if version != wanted:
        raise UnreadProductError(f"version {version} of {kind} is not read. Order version {wanted}")
    if kind.startswith("HLS"):
        return hls.acquisition(kind[3:], area, day)
    sensor = {"4": "LT", "5": "LT", "7": "LE"}.get(kind[2], "LC")
    return landsat.acquisition(f"{sensor}{kind[1:]}_ARD_{area}_{day:%Y%m%d}", day)


def _add_geotiff(file: File, match: re.Match, layers: Repackaged) -> None:
    day = datetime.strptime(match["doy"], "%Y%j") if match["doy"] else datetime.fromisoformat(match["date"])
    scene = _acquisition(match, day, layers.workspace)
    key, origin = scene.key(match["layer"]), (file.folder, match["after"])
    if key is None:
        layers.workspace.pass_over(file, match["layer"])
        return

    def converted(dataset: DatasetReader) -> bool:
        if dataset.dtypes[0].startswith("float") and dataset.crs:  # some products are delivered scaled
            fills = [] if dataset.nodata is None else [dataset.nodata]
            layers.convert(scene, key, origin, file, dataset.read(1), fills, geobox_of(dataset))
            return True
        return False

    with suppress(InputError):  # a damaged file is reported when its item is written
        if not file.may_point_outside() and read_raster(Access(), file.href, converted):
            return
    layers.add(scene, key, origin, file)


def _add_netcdf(file: File, match: re.Match, layers: Repackaged) -> None:
    import netCDF4

    with file.on_disk() as path, netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        variables = [variable for variable in dataset.variables.values() if variable.ndim == 3]
        clock = dataset[variables[0].dimensions[0]]
        # The calendar is called Julian, though the dates are meant as they read.
        stamps: Any = netCDF4.num2date(clock[:], clock.units, getattr(clock, "calendar", "standard"))
        days = [datetime(stamp.year, stamp.month, stamp.day) for stamp in stamps]
        scenes = [_acquisition(match, day, layers.workspace) for day in days]
        keys = {variable.name: scenes[0].key(variable.name) for variable in variables}
        if not any(keys.values()):
            reason = f"no model reads its layers ({', '.join(keys)}). Order the reflectance or index too"
            layers.workspace.leave_out([file], reason)
            return
        for variable in variables:
            key = keys[variable.name]
            if key is None:
                layers.workspace.pass_over(file, variable.name)
                continue
            grid = _grid(dataset, variable)
            for at, scene in enumerate(scenes):
                values, fills = _stored(variable, at, scene.layers[key][1])
                layers.convert(scene, key, (file.href, at), file, values, fills, grid)


def _stored(variable: Any, at: int, layer: Band | Quality) -> tuple[NDArray, list[float]]:
    """One date of a variable and its fills. It is unpacked if it was packed otherwise than its product."""
    values = np.asarray(variable[at])
    stated = (getattr(variable, name) for name in ("_FillValue", "missing_value") if hasattr(variable, name))
    fills = np.array([fill for group in stated for fill in np.ravel(group)], values.dtype)
    if values.dtype.kind == "i" and str(getattr(variable, "_Unsigned", "")).lower() == "true":
        values, fills = (array.astype(f"u{array.dtype.itemsize}") for array in (values, fills))
    if isinstance(layer, Band) and hasattr(variable, "scale_factor"):
        scale, offset = float(variable.scale_factor), float(getattr(variable, "add_offset", 0))
        # MOD13 states the inverse of its scale.
        if not np.isclose(layer.scale, (scale, 1 / scale), rtol=1e-4, atol=0).any():
            return np.where(np.isin(values, fills), np.nan, values * scale + offset), []
    return values, fills.tolist()


def _grid(dataset: Any, variable: Any) -> GeoBox:
    rows, columns = variable.dimensions[1:]
    if not rows.lower().startswith(("lat", "y")):
        raise ValueError(f"{variable.name} is not by time, y and x")
    y, x = (np.asarray(dataset[axis][:], float) for axis in (rows, columns))
    down, across = ((axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else 0 for axis in (y, x))
    down, across = down or -abs(across), across or abs(down)
    if not across:
        raise UnreadProductError("it has one pixel, whose size it does not state. Order it as GeoTIFFs")
    if not all(np.allclose(np.diff(axis), step, rtol=0.02) for axis, step in ((y, down), (x, across))):
        raise ValueError("its coordinates are not evenly spaced")
    transform = Affine(across, 0, x[0] - across / 2, 0, down, y[0] - down / 2)
    return GeoBox(
        (len(y), len(x)), transform, LONLAT if rows.lower().startswith("lat") else _crs(dataset, variable)
    )


def _crs(dataset: Any, variable: Any) -> str:
    mapping = dataset[getattr(variable, "grid_mapping", "crs")]
    attributes = {name: mapping.getncattr(name) for name in mapping.ncattrs()}
    if attributes.get("grid_mapping_name") == "sinusoidal":  # CF's own reading would lose MODIS's sphere
        return SINUSOIDAL
    try:
        return CRS.from_cf(attributes).to_wkt()
    except CRSError:
        raise ValueError("its projection is not stated in full") from None
