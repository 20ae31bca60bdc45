"""Named points and polygons, from a table of coordinates or a file of features."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Geod

from fluxcore.errors import InputError, suggest, warn
from fluxcore.geo.geometry import LONLAT
from fluxcore.geo.vectors import Features, is_vector_file, read_features
from fluxcore.remote.access import is_url
from fluxcore.results.point_table import read_point_table
from fluxcore.schema import locate
from fluxcore.tables.headers import split_name

_IDS = ("id", "site_id", "field_id", "geoid", "name", "site", "station", "fid")
_LONGEST_ID = 1000
_CIRCLE_VERTICES = 128


@dataclass(frozen=True)
class Places:
    """Places with their ids. Each geometry is a point, polygonal or empty."""

    ids: list[str]
    features: Features


def points(ids: Sequence[str], lat: Iterable[float], lon: Iterable[float], radius: float = 0) -> Places:
    """Points, or circles of `radius` metres on the ground around them."""
    x, y = np.fromiter(lon, float), np.fromiter(lat, float)
    geometries = shapely.points(x, y)
    if radius:
        bearings = np.linspace(360, 0, _CIRCLE_VERTICES, endpoint=False)
        across, up, bearings, radii = np.broadcast_arrays(x[:, None], y[:, None], bearings, radius)
        ring = Geod(ellps="WGS84").fwd(across, up, bearings, radii)
        unbroken = x[:, None] + (ring[0] - x[:, None] + 180) % 360 - 180
        geometries = shapely.polygons(np.stack([unbroken, ring[1]], axis=-1))
    return Places(list(ids), Features(geometries, LONLAT))


def read_places(
    path: str, id_column: str | None = None, layer: str | None = None, encoding: str | None = None
) -> Places:
    """The places in a table with `id,lat,lon`, or in a file of features.

    Args:
        path: A file or a URL.
        id_column: The column that names each place. By default the first of the usual ones.
        layer: A layer of the features, a workbook's sheet, or a file in a zip.
        encoding: The code page of the ids, if it is a legacy one.
    """
    if path.startswith(("file:/", "~")):
        path = locate(path)
    if is_vector_file(path) or (not is_url(path) and Path(path).is_dir()):
        places = _from_features(read_features(path, layer, encoding), id_column, path)
    else:
        table = read_point_table(path, layer, encoding, lambda names: _id_column(names, id_column, path))
        places = points(*table)
    name, count = Counter(places.ids).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{path} has the id {name!r:.60} more than once. Give each place its own id, or name another "
            "column with --id."
        )
    if max(map(len, places.ids)) > _LONGEST_ID:
        raise InputError(
            f"{path} has an id of over {_LONGEST_ID:,} characters. Name another column with --id."
        )
    return places


def _from_features(features: Features, id_column: str | None, path: str) -> Places:
    column = _id_column(features.names, id_column, path)
    values = features.column(column) if column else range(1, len(features.geometries) + 1)
    ids = list(map(_as_text, values))
    if "" in ids:
        raise InputError(
            f"{path}: feature {ids.index('') + 1} has no {column}. Fill it in, or name another with --id."
        )
    return Places(ids, Features(_measurable(features.geometries, ids, path), features.crs))


def _measurable(geometries: NDArray, ids: list[str], path: str) -> NDArray:
    """Each geometry as a point or as polygons. A line, or several points, has no one value."""
    kinds = shapely.GeometryType
    plain = np.isin(shapely.get_type_id(geometries), (kinds.POINT, kinds.POLYGON, kinds.MULTIPOLYGON))
    shapes = geometries.copy()
    for at in np.flatnonzero(~plain & ~shapely.is_empty(geometries)):
        parts = shapely.get_parts(shapely.get_parts(shapes[at]))
        if shapes[at].area:
            shapes[at] = shapely.union_all([part for part in parts if part.area])
        elif len(parts) == 1 and parts[0].geom_type == "Point":
            shapes[at] = parts[0]
        else:
            raise InputError(
                f"{path}: {ids[at]!r:.60} is a {shapes[at].geom_type}. Give single points or polygons."
            )
    return shapes


def _as_text(value: Any) -> str:
    if isinstance(value, float):  # as integers come from a field that has gaps
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def _id_column(columns: list[str], wanted: str | None, path: str) -> str | None:
    if wanted in columns:
        return wanted
    by_key = {split_name(column)[0]: column for column in reversed(columns)}
    for key in [split_name(wanted)[0]] if wanted else _IDS:
        if key in by_key:
            return by_key[key]
    if wanted:
        raise InputError(f"{path} has no column {wanted!r}. {suggest(wanted, columns[:60])}")
    warn(f"{path} has no column `id`, so its places are numbered from 1. Name a column with --id.")
    return None
