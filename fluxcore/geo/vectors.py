"""Reads points and polygons from GeoJSON, GeoPackage, shapefile, FlatGeobuf, KML and file geodatabases."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from fluxcore.errors import DamagedFileError, InputError, suggest, warn
from fluxcore.geo import code_pages
from fluxcore.geo.features import MOST_FEATURES, Columns, Features, check_count, checked
from fluxcore.geo.geometry import LONLAT, Bounds, transformer
from fluxcore.geo.kml import read_placemarks
from fluxcore.geo.vector_files import SUFFIXES, beside, is_vector_file, local_datasets, suffix_of
from fluxcore.remote.access import Access
from fluxcore.text import decode, decode_names, parse_json

__all__ = ["SUFFIXES", "Features", "from_geojson", "is_vector_file", "read_features"]

LARGEST_GEOJSON, LARGEST_KML, LARGEST_LAYER = 150_000_000, 30_000_000, 400_000_000
"""Bytes. The last is for the other formats, when they are read whole."""
_MOST_GEOJSON_FEATURES = 500_000
_MOST_JSON_VALUES = 15_000_000
"""Brackets, commas and texts, of which a vertex takes three."""
_GEOJSON = (".geojson", ".json")
_MARKS = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00", ".fgb": b"fgb\x03fgb"}
"""How each format begins. GDAL goes by content, and has formats that would lead it to other files."""


class _Layer(NamedTuple):
    """One layer of a file. `member` is the file's name in its folder or zip."""

    name: str
    member: str
    file: Path


def read_features(
    path: str,
    layer: str | None = None,
    encoding: str | None = None,
    *,
    within: Bounds | None = None,
    access: Access | None = None,
) -> Features:
    """The features of one layer.

    Args:
        path: A file, a geodatabase, a folder or zip of them, or a URL.
        layer: Needed where there are several. The folders of a KML are all read unless one is named.
        encoding: The code page of the names, where the file's own is missing or wrong.
        within: Degrees. Features far from these bounds may be left out, so that a national file can be read.
        access: How to reach a URL.
    """
    with local_datasets(path, encoding, access or Access()) as datasets:
        documents = [file for name, file in datasets.items() if suffix_of(name) == ".kml"]
        if documents and (len(datasets) == 1 or suffix_of(path) == ".kmz"):
            return _read_kml(documents, layer, encoding, path)
        layers = [
            _Layer(found, name, file)
            for name, file in datasets.items()
            for found in _layer_names(name, file, path)
        ]
        chosen = _choose(layers, layer, path)
        if suffix_of(chosen.member) in _GEOJSON:
            return _read_geojson(chosen.file, encoding, path)
        if suffix_of(chosen.member) == ".kml":
            return _read_kml([chosen.file], None, encoding, path)
        features = _read_layer(chosen, encoding, within, path)
        return features if within else _not_empty(features, path)


def from_geojson(document: Any, where: str) -> Features:
    """The features of a parsed GeoJSON geometry, feature or collection."""
    faults = (AttributeError, CRSError, LookupError, TypeError, ValueError, OverflowError, RecursionError)
    try:
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        check_count(len(features), _MOST_GEOJSON_FEATURES, where)
        shapes = [each.get("geometry") if each["type"] == "Feature" else each for each in features]
        geometries = np.array([shapely.geometry.shape(shape) if shape else None for shape in shapes], object)
        rows = [({"id": f["id"]} if "id" in f else {}) | (f.get("properties") or {}) for f in features]
        crs = CRS((document.get("crs") or {}).get("properties", {}).get("name", LONLAT)).to_string()
    except InputError:
        raise
    except (*faults, shapely.errors.ShapelyError) as error:
        reason = f"a part of it has no {error}" if isinstance(error, KeyError) else f"{error!s:.200}"
        raise InputError(f"{where} is not a GeoJSON geometry, feature or collection: {reason}.") from None
    return _not_empty(checked(geometries, crs, _columns_of(rows), where), where)


def _not_empty(features: Features, path: str) -> Features:
    if shapely.is_empty(features.geometries).all():
        raise InputError(f"{path} holds no geometry. Is it the right file?")
    return features


def _columns_of(rows: list[dict[str, Any]]) -> Columns:
    return {name: partial(_values, rows, name) for name in dict.fromkeys(key for row in rows for key in row)}


def _values(rows: list[dict[str, Any]], name: str) -> list[Any]:
    return [row.get(name) for row in rows]


def _doubting(features: Features, doubt: InputError | None) -> Features:
    if doubt is None:
        return features
    return replace(
        features, columns={name: partial(_ascii_only, features, name, doubt) for name in features.names}
    )


def _ascii_only(features: Features, name: str, doubt: InputError) -> list[Any]:
    """A column of a file whose encoding is in doubt, if that makes no difference to it."""
    values = features.column(name)
    if not all(str(value).isascii() for value in values):
        raise doubt
    return values


def _text_of(file: Path, limit: int, encoding: str | None, path: str) -> tuple[str, InputError | None]:
    """A file's text, and the error to raise if names outside ASCII are wanted from it and are in doubt."""
    if file.stat().st_size > limit:
        raise InputError(f"{path} is over the limit of {limit / 1e6:g} MB. Save it as a GeoPackage.")
    data = Access().read(str(file))
    declaration = re.match(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]+)", data)
    try:
        if declaration:
            declared = code_pages.codec_named(declaration[1].decode())
            return code_pages.as_typed([data], encoding, declared, path)[0], None
        return decode_names(data, encoding, path, code_pages.OPTION), None
    except InputError as doubt:
        if encoding:
            raise
        return decode(data), doubt


def _read_geojson(file: Path, encoding: str | None, path: str) -> Features:
    text, doubt = _text_of(file, LARGEST_GEOJSON, encoding, path)
    if sum(map(text.count, "[{,")) + text.count('"') // 2 > _MOST_JSON_VALUES:
        raise InputError(
            f"{path} is over the limit of {_MOST_JSON_VALUES // 3:,} vertices and attributes in GeoJSON. "
            "Save it as a GeoPackage, or simplify it."
        )
    try:
        document = parse_json(text, path)
    except InputError as error:
        raise doubt or error from None
    del text
    return _doubting(from_geojson(document, path), doubt)


def _read_kml(files: list[Path], folder: str | None, encoding: str | None, path: str) -> Features:
    if sum(file.stat().st_size for file in files) > LARGEST_KML:
        raise InputError(f"{path} is over the limit of {LARGEST_KML / 1e6:g} MB. Save it as a GeoPackage.")
    texts, doubts = zip(*(_text_of(file, LARGEST_KML, encoding, path) for file in files), strict=True)
    doubt = next(filter(None, doubts), None)
    placemarks = [placemark for text in texts for placemark in read_placemarks(text, path)]
    if folder is not None:
        names = {name for placemark in placemarks for name in placemark.folders if name}
        placemarks = [each for each in placemarks if folder.casefold() in map(str.casefold, each.folders)]
        if not placemarks:
            advice = suggest(folder, sorted(names)[:40]) if names else "Leave out `layer`."
            raise doubt or InputError(f"{path} has no folder {folder!r} with placemarks. {advice}")
    geometries = np.array([placemark.geometry for placemark in placemarks], object)
    columns = _columns_of([placemark.attributes for placemark in placemarks])
    return _doubting(_not_empty(checked(geometries, LONLAT, columns, path), path), doubt)


@contextmanager
def _gdal(path: str) -> Iterator[Any]:
    """pyogrio, with its faults as our errors. What it warns of, such as an unclosed ring, is mended here."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings(action="ignore"):
            yield pyogrio
    except (DataLayerError, DataSourceError, UnicodeError) as error:
        raise DamagedFileError(f"Cannot read the features in {path}: {error}. Export it again.") from None


def _layer_names(name: str, file: Path, path: str) -> list[str]:
    if suffix_of(name) in (*_GEOJSON, ".kml", ".shp"):
        return [Path(name).stem]
    _check_format(file, suffix_of(name), path)
    with _gdal(path) as pyogrio:
        return [found for found, geometry in pyogrio.list_layers(file) if geometry]


def _check_format(file: Path, suffix: str, path: str) -> None:
    if suffix == ".gdb" and file.is_dir():
        return
    head = Access().read_range(str(file), 0, 100)
    if suffix not in _MARKS or not head.startswith(_MARKS[suffix]):
        raise DamagedFileError(
            f"{path} is not the file of features that its name says. Give one of {', '.join(SUFFIXES)}."
        )
    if suffix == ".shp":
        # GDAL would give the features that were cut off no geometry, and go on.
        if file.stat().st_size < 2 * int.from_bytes(head[24:28]):
            raise DamagedFileError(f"{path} is cut short. Download or export it again.")
        if not beside(file, ".shx"):
            raise InputError(f"{path} lacks its .shx file. Keep a shapefile's .shx, .dbf and .prj beside it.")


def _choose(layers: list[_Layer], wanted: str | None, path: str) -> _Layer:
    if not layers:
        raise InputError(f"{path} holds no layer of points or polygons. Is it the right file?")
    repeated = Counter(layer.name.casefold() for layer in layers)
    labels = [layer.name if repeated[layer.name.casefold()] == 1 else _full_name(layer) for layer in layers]
    if wanted is not None:
        matching = [layer for layer in layers if wanted.casefold() in _spellings(layer)]
        if len(matching) == 1:
            return matching[0]
    elif len(layers) == 1:
        return layers[0]
    else:
        shapefiles = [layer for layer in layers if suffix_of(layer.member) == ".shp"]
        if len(shapefiles) == 1:
            warn(f"{path} has the layers {', '.join(labels[:40])}. Its shapefile is taken; see `layer`.")
            return shapefiles[0]
    problem = "has several layers" if wanted is None else f"has no single layer {wanted!r}"
    raise InputError(
        f"{path} {problem}. Name one of {', '.join(labels[:40])} as `layer` (--layer on the command line)."
    )


def _full_name(layer: _Layer) -> str:
    return layer.member if Path(layer.member).stem == layer.name else f"{layer.member}/{layer.name}"


def _spellings(layer: _Layer) -> set[str]:
    full = Path(_full_name(layer))
    spellings = {
        layer.name,
        full.as_posix(),
        full.name,
        full.as_posix().removesuffix(Path(layer.member).suffix),
    }
    return {spelling.casefold() for spelling in spellings}


def _read_layer(layer: _Layer, encoding: str | None, within: Bounds | None, path: str) -> Features:
    is_shapefile = suffix_of(layer.member) == ".shp"
    if is_shapefile:
        _check_format(layer.file, ".shp", path)
    elif encoding and code_pages.codec_named(encoding) != "utf-8":
        raise InputError(f"{path} is in a format whose text is always UTF-8. Leave out `encoding`.")
    # Latin-1 gives a shapefile's bytes as they are, whatever it declares.
    options = {"encoding": "ISO-8859-1"} if is_shapefile else {"layer": layer.name}
    with _gdal(path) as pyogrio:
        info = pyogrio.read_info(layer.file, **options)
        if not info["crs"]:
            remedy = "Add its .prj file." if is_shapefile else "Save it again with one."
            raise InputError(f"{path} does not say its coordinate system. {remedy}")
        bounds = _bounds_in(info["crs"], within, info["total_bounds"])
        if bounds is None:
            check_count(info["features"], MOST_FEATURES, path)
            _check_size(layer.file, path)
        meta, keys, wkb, arrays = pyogrio.raw.read(
            layer.file, bbox=bounds, max_features=MOST_FEATURES + 1, datetime_as_string=True,
            return_fids=True, **options,
        )  # fmt: skip
    check_count(len(keys), MOST_FEATURES, path)
    # A GeoPackage's primary key is a column to its user, and not to GDAL.
    values = {info["fid_column"]: keys} if info["fid_column"] else {}
    values |= dict(zip(meta["fields"], arrays, strict=True))
    columns: Columns = {name: array.tolist for name, array in values.items()}
    if is_shapefile:
        columns = _shapefile_columns(values, layer.file, encoding, path)
    return checked(_from_wkb(wkb, path), info["crs"], columns, path)


def _check_size(file: Path, path: str) -> None:
    parts = list(file.glob("*.gdbtable")) if file.is_dir() else [file, beside(file, ".dbf")]
    if sum(part.stat().st_size for part in parts if part) > LARGEST_LAYER:
        raise InputError(
            f"{path} is over the limit of {LARGEST_LAYER / 1e6:g} MB. Save the features that you need alone."
        )


def _bounds_in(crs: str, within: Bounds | None, extent: Bounds | None) -> Bounds | None:
    """The bounds in a layer's CRS. None if they make no rectangle there, or its `extent` runs past 180°."""
    if within is None or not (CRS(crs).is_projected or CRS(crs).is_geographic):
        return None
    if extent and CRS(crs).is_geographic and max(-extent[0], extent[2]) > 180:
        return None
    west, south, east, north = transformer(LONLAT, crs).transform_bounds(*within)
    return (
        (west, south, east, north) if west < east and np.isfinite([west, south, east, north]).all() else None
    )


def _shapefile_columns(values: dict[str, NDArray], file: Path, encoding: str | None, path: str) -> Columns:
    declared = code_pages.declared_by_shapefile(beside(file, ".cpg"), beside(file, ".dbf"))
    recode = partial(_recoded, stated=encoding, declared=declared, path=path)
    try:
        names = recode(np.array(list(values), object))
    except InputError:
        if encoding:
            raise
        names = list(values)
    return {name: partial(recode, array) for name, array in zip(names, values.values(), strict=True)}


def _recoded(array: NDArray, stated: str | None, declared: str | None, path: str) -> list[Any]:
    """A column's values, with text that was read as Latin-1 decoded as it was typed."""
    values = array.tolist()
    raw = [text for text in dict.fromkeys(values) if isinstance(text, str)]
    typed = code_pages.as_typed([text.encode("latin-1") for text in raw], stated, declared, path)
    by_raw = dict(zip(raw, typed, strict=True))
    return [by_raw.get(value, value) for value in values]


def _from_wkb(wkb: NDArray, path: str) -> NDArray:
    """Geometries with their rings closed."""
    geometries = shapely.from_wkb(wkb, on_invalid="fix")
    lost = shapely.is_missing(geometries) & np.not_equal(wkb, np.array(None))
    if lost.any():
        raise InputError(
            f"{path}: feature {lost.argmax() + 1} has a shape that cannot be read, such as a ring of one "
            "point. Mend or remove it."
        )
    return geometries
