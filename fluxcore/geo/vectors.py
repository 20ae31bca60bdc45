"""Polygons and points from the files that people keep them in: GeoJSON, GeoPackage and shapefile."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from fluxcore.errors import InputError
from fluxcore.geo.geometry import LONLAT, reproject
from fluxcore.text import parse_json, read_text

LARGEST_GEOJSON = 200_000_000
SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip", ".fgb")
_LONGEST_EDGE = 1000
"""Metres between vertices when an edge is projected."""


@dataclass(frozen=True)
class Features:
    """Valid two-dimensional geometries in `crs`, and the attributes of each. A missing geometry is empty."""

    geometries: NDArray
    attributes: list[dict[str, Any]]
    crs: str

    def to_crs(self, crs: str) -> NDArray:
        return _repaired(reproject(self.densified(), self.crs, crs))

    def densified(self) -> NDArray:
        """With edges short enough to keep their course in another CRS."""
        edge = _LONGEST_EDGE / 111_000 if CRS(self.crs).is_geographic else _LONGEST_EDGE
        return shapely.segmentize(self.geometries, edge)


def read_features(path: str, layer: str | None = None) -> Features:
    if Path(path).suffix.lower() in (".geojson", ".json"):
        return from_geojson(parse_json(read_text(path, "GeoJSON file", LARGEST_GEOJSON), path), path)
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    if not Path(path).exists():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        source = _inside_zip(path)
        layers = [name for name, kind in pyogrio.list_layers(source) if kind]
        if layer not in layers and (layer or len(layers) != 1):
            raise InputError(f"{path} has the layers {', '.join(layers) or '(none)'}. Name one as `layer`.")
        layer = layer or layers[0]
        meta, keys, wkb, columns = pyogrio.raw.read(
            source, layer=layer, datetime_as_string=True, return_fids=True
        )
        key_column = pyogrio.read_info(source, layer=layer)["fid_column"]
    except (DataLayerError, DataSourceError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {path} as GeoJSON, GeoPackage or shapefile: {error}") from None
    if not meta["crs"]:
        raise InputError(f"{path} does not say its coordinate system. For a shapefile, add its .prj file.")
    # A GeoPackage's primary key is a column to its user, and not to GDAL.
    values = {key_column: keys.tolist()} if key_column else {}
    values |= {name: column.tolist() for name, column in zip(meta["fields"], columns, strict=True)}
    rows = [{name: column[i] for name, column in values.items()} for i in range(len(wkb))]
    return _checked(shapely.from_wkb(wkb), rows, meta["crs"], path)


def from_geojson(document: Any, where: str) -> Features:
    try:
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        shapes = [
            feature.get("geometry") if feature["type"] == "Feature" else feature for feature in features
        ]
        geometries = [shapely.geometry.shape(shape) if shape else None for shape in shapes]
        rows = [({"id": f["id"]} if "id" in f else {}) | (f.get("properties") or {}) for f in features]
        crs = CRS((document.get("crs") or {}).get("properties", {}).get("name", LONLAT)).to_string()
    except (
        AttributeError,
        CRSError,
        LookupError,
        TypeError,
        ValueError,
        shapely.errors.ShapelyError,
    ) as error:
        reason = f"a part of it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{where} is not a GeoJSON geometry, feature or collection: {reason}.") from None
    return _checked(np.array(geometries, object), rows, crs, where)


def _inside_zip(path: str) -> str:
    """A zipped shapefile often sits in a folder of the archive, where GDAL does not look by itself."""
    if Path(path).suffix.lower() != ".zip":
        return path
    with zipfile.ZipFile(path) as archive:
        names = [
            name for name in archive.namelist() if name.lower().endswith(".shp") and "__MACOSX" not in name
        ]
    return f"/vsizip/{path}/{names[0]}" if len(names) == 1 else path


def _checked(geometries: NDArray, rows: list[dict[str, Any]], crs: str, where: str) -> Features:
    geometries[shapely.is_missing(geometries)] = shapely.Polygon()
    if shapely.is_empty(geometries).all():
        raise InputError(f"{where} holds no geometry. Is it the right file?")
    west, south, east, north = shapely.total_bounds(geometries)
    if CRS(crs).is_geographic and not (south >= -90 and north <= 90 and west >= -360 and east <= 360):
        swapped = max(abs(south), abs(north)) <= 180 and max(abs(west), abs(east)) <= 90
        raise InputError(
            f"{where} spans x {west:g} to {east:g} and y {south:g} to {north:g}, which is not longitude and "
            + (
                "latitude. They look swapped: longitude comes first."
                if swapped
                else "latitude. State its CRS."
            )
        )
    return Features(_repaired(shapely.force_2d(geometries)), rows, crs)


def _repaired(geometries: NDArray) -> NDArray:
    broken = ~shapely.is_valid(geometries)
    geometries[broken] = shapely.make_valid(geometries[broken], method="structure", keep_collapsed=False)
    return geometries
