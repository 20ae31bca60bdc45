"""Named points and polygons, from a table of coordinates or a file of features."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import Geod

from fluxcore.errors import InputError, suggest, warn
from fluxcore.geo.geometry import LONLAT
from fluxcore.geo.vectors import SUFFIXES, Features, read_features
from fluxcore.tables import files
from fluxcore.tables.cells import HEADER_WITHIN, Sheet
from fluxcore.tables.conventions import split_name

MOST_PLACES = 1_000_000
_IDS = ("id", "site_id", "field_id", "geoid", "name", "site", "station", "fid")
_AXES = {
    "lat": ("lat", "latitude", "location_lat"),
    "lon": ("lon", "longitude", "long", "lng", "location_long"),
}
_HEMISPHERES = {"lat": ("N", "S"), "lon": ("E", "W")}
_CIRCLE_VERTICES = 128


@dataclass(frozen=True)
class Places:
    """Each geometry is a point, polygonal or empty."""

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
    return Places(list(ids), Features(geometries, [{}] * len(ids), LONLAT))


def read_places(path: str, id_column: str | None = None, layer: str | None = None) -> Places:
    """A table with `id,lat,lon`, or features. `layer` is a GeoPackage's layer or a workbook's sheet."""
    if Path(path).suffix.lower() in SUFFIXES:
        places = _from_features(read_features(path, layer), id_column, path)
    else:
        places = _from_table(_sheet(path, layer), id_column)
    if repeated := [name for name, count in Counter(places.ids).items() if count > 1]:
        raise InputError(
            f"{path} has the id {repeated[0]!r:.60} more than once. Give each place its own id, or name "
            "another column with --id."
        )
    return places


def _from_features(features: Features, id_column: str | None, path: str) -> Places:
    fields = list(dict.fromkeys(key for row in features.attributes for key in row))
    column = _id_column(fields, id_column, path)
    ids = [_as_text(row.get(column) if column else at) for at, row in enumerate(features.attributes, 1)]
    if "" in ids:
        raise InputError(f"{path}: feature {ids.index('') + 1} has no {column}. Fill it in, or see --id.")
    shapes = np.empty(len(ids), object)
    shapes[:] = [_measurable(shape, name, path) for name, shape in zip(ids, features.geometries, strict=True)]
    return Places(ids, Features(shapes, features.attributes, features.crs))


def _measurable(geometry: Any, name: str, path: str) -> Any:
    if geometry.is_empty or geometry.geom_type in ("Point", "Polygon", "MultiPolygon"):
        return geometry
    parts = shapely.get_parts(geometry)
    if geometry.area:
        return shapely.union_all([part for part in parts if part.area])
    if len(parts) == 1 and parts[0].geom_type == "Point":
        return parts[0]
    raise InputError(f"{path}: {name!r:.60} is a {geometry.geom_type}. Give single points or polygons.")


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


def _sheet(path: str, layer: str | None) -> Sheet:
    data, _ = files.unpack(files.read_bytes(path), path, layer)
    for text in files.texts(data, path, layer):
        if text.count("\n") > MOST_PLACES + HEADER_WITHIN:
            raise InputError(f"{path} is over the limit of {MOST_PLACES:,} places. Split it.")
        try:
            if (frame := _cells(text, path)) is not None:
                return Sheet(path, frame)
        except csv.Error as error:
            raise InputError(f"{path} is not a readable table: {error}. Check its quotes.") from None
    raise InputError(
        f"{path} has no header with lat and lon. Give a table with id,lat,lon in decimal degrees, or a "
        f"file of features ({', '.join(SUFFIXES)})."
    )


def _cells(text: str, path: str) -> pd.DataFrame | None:
    """Every cell as text, by line. A tower table's rules would lose ids such as NA, #7 and Total."""
    lines = text.split("\n", HEADER_WITHIN)
    for at, line in enumerate(lines[:HEADER_WITHIN]):
        for separator in ",;\t| ":
            header = next(
                csv.reader([line.strip(" ")[:50_000]], delimiter=separator, skipinitialspace=True), []
            )
            if all(any(split_name(cell)[0] in keys for cell in header) for keys in _AXES.values()):
                if separator == " " and len(header) != len("".join(lines[at + 1 : at + 2]).split()):
                    continue  # a title that speaks of lat and lon
                return _rows("\n".join(lines[at + 1 :]), header, separator, at + 1, path)
    return None


def _rows(text: str, header: list[str], separator: str, above: int, path: str) -> pd.DataFrame:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, width = {}, len(header)
    for raw in reader:
        cells, line = [cell.strip() for cell in raw], above + reader.line_num
        filled = [cell for cell in cells if cell]
        remark = len(filled) == 1 and filled[0].startswith(("#", "```")) and "\n" not in filled[0]
        if remark or not any(cell.strip("-:") for cell in filled) or raw == header:
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}: line {line} has more cells than the header. Name every column, and quote numbers "
                "that have decimal commas."
            )
        rows[line] = (cells + [""] * width)[:width]
    if not rows:
        raise InputError(f"{path} has no places under its header. Add a row for each.")
    return pd.DataFrame(list(rows.values()), list(rows), [cell.strip() for cell in header])


def _from_table(sheet: Sheet, id_column: str | None) -> Places:
    path, frame = sheet.label, sheet.frame
    column = _id_column(list(frame.columns), id_column, path)
    if list(frame.columns).count(column) > 1:
        raise InputError(f"{path} has two columns named {column!r}. Rename or remove one.")
    lat, lon = _degrees(sheet, "lat"), _degrees(sheet, "lon")
    if (wrong := (abs(lat) > 90) | (lon < -180) | (lon > 360)).any():
        at = int(wrong.argmax())
        swapped = abs(lon[at]) <= 90 and -180 <= lat[at] <= 360
        raise InputError(
            f"{path}, line {frame.index[at]}: lat {lat[at]:g}, lon {lon[at]:g} is no place on Earth. "
            + ("They look swapped." if swapped else "Give decimal degrees, or features with their CRS.")
        )
    ids = frame[column].tolist() if column else [str(at + 1) for at in range(len(frame))]
    if "" in ids:
        raise InputError(f"{path}, line {frame.index[ids.index('')]}: the {column} is empty. Fill it in.")
    return points(ids, lat, lon)


def _degrees(sheet: Sheet, axis: str) -> NDArray:
    """Decimal degrees, signed or with the letter of their hemisphere."""
    headers = [header for header in sheet.frame.columns if split_name(header)[0] in _AXES[axis]]
    if len(headers) > 1:
        raise InputError(f"{sheet.label} has {' and '.join(headers)} for {axis}. Keep one of them.")
    cells = sheet.frame[headers[0]]
    positive, negative = _HEMISPHERES[axis]
    pattern = rf"'?([-+−]?)\s*(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*[°º]?\s*([{positive}{negative}]?)"
    found = cells.str.normalize("NFKC").str.extract(f"^{pattern}$", flags=re.IGNORECASE)
    if (bad := found[1].isna() | ((found[0] != "") & (found[2] != ""))).any():
        raise InputError(
            f"{sheet.label}, line {bad.idxmax()}: {headers[0]} is {cells[bad].iloc[0]!r:.40}. "
            "Give it in decimal degrees, such as -96.4766."
        )
    reversed_ = found[0].isin(["-", "−"]) | (found[2].str.upper() == negative)
    return np.where(reversed_, -1, 1) * found[1].str.replace(",", ".").astype(float).to_numpy()
