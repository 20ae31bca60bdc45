"""A recipe's `region`: a box, or polygons."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from fluxcore.errors import suggest
from fluxcore.geo.features import MOST_TANGLED_VERTICES, refuse_tangled
from fluxcore.geo.geometry import LONLAT, Bounds
from fluxcore.geo.vector_files import suffix_of
from fluxcore.geo.vectors import SUFFIXES, from_geojson, read_features
from fluxcore.remote.access import Access
from fluxcore.schema import locate

_FORM = "give [west, south, east, north] in degrees, or a file of polygons"
_FILE_KEYS = ("path", "layer", "encoding")
_MOST_POLYGONS, _MOST_VERTICES = 50_000, 2_000_000
_SIDES = ("west", "south", "east", "north")
_ACROSS_180 = "Run its two sides as two recipes, one up to 180 and one from -180."


@dataclass(frozen=True)
class Region:
    """Longitude and latitude. Pixels outside polygons are flagged; a box only chooses the extent."""

    geometry: BaseGeometry
    is_box: bool

    @property
    def bounds(self) -> Bounds:
        return self.geometry.bounds


def parse_region(value: Any, base: Path | None, access: Access | None = None) -> Region:
    """The region that a recipe gives as a box, as GeoJSON, as a file or as `{path, layer, encoding}`.

    Args:
        value: The recipe's `region`.
        base: The folder that a relative path starts from.
        access: How to reach a URL.
    """
    if isinstance(value, Region):
        return value
    value = getattr(value, "__geo_interface__", value)
    if isinstance(value, dict) and "type" in value:
        return _polygons(from_geojson(value, "region").to_crs(LONLAT))
    if isinstance(value, Path) or (isinstance(value, str) and suffix_of(value.strip()) in SUFFIXES):
        value = {"path": value}
    if isinstance(value, dict) and not value.keys().isdisjoint(_FILE_KEYS):
        return _from_file(value, base, access)
    if isinstance(value, dict):
        _check_keys(value, _SIDES)
        value = [value.get(side) for side in _SIDES]
    elif isinstance(value, str):
        value = value.strip("[]() ").replace(",", " ").split()
    try:
        west, south, east, north = (float(str(edge).replace("\N{MINUS SIGN}", "-")) for edge in value)
    except (TypeError, ValueError):
        raise ValueError(f"{_FORM} (got {value!r:.80})") from None
    _check_box(west, south, east, north)
    return Region(shapely.box(west, south, east, north), is_box=True)


def _from_file(keys: dict[Any, Any], base: Path | None, access: Access | None) -> Region:
    _check_keys(keys, _FILE_KEYS)
    # YAML reads a layer that is named 2020 as a number.
    path, layer, encoding = (None if keys.get(key) is None else str(keys[key]).strip() for key in _FILE_KEYS)
    if not path:
        raise ValueError("give the file as `path`, as in {path: farm.gpkg, layer: fields}")
    return _polygons(read_features(locate(path, base), layer, encoding, access=access).to_crs(LONLAT))


def _check_keys(keys: dict[Any, Any], known: tuple[str, ...]) -> None:
    for key in keys:
        if key not in known:
            raise ValueError(f"unknown key {key!r:.60}. {suggest(key, known)}")


def _check_box(west: float, south: float, east: float, north: float) -> None:
    if not (abs(south) <= 90 and abs(north) <= 90):
        if max(abs(west), abs(east)) <= 90 and max(abs(south), abs(north)) <= 180:
            raise ValueError(
                "latitude must lie within -90 to 90, so latitude and longitude look swapped. The order is "
                f"west, south, east, north: try [{south:g}, {west:g}, {north:g}, {east:g}]"
            )
        raise ValueError(f"latitude must lie within -90 to 90; {_FORM}")
    if not (abs(west) <= 180 and abs(east) <= 180):
        raise ValueError("longitude must lie within -180 to 180; subtract 360 from one that is east of 180")
    if west > 0 > east and west - east > 180:
        raise ValueError(f"the box crosses the antimeridian (180 degrees). {_ACROSS_180}")
    if west >= east or south >= north:
        raise ValueError(f"west must be less than east, and south less than north; {_FORM}")


def _polygons(geometries: Any) -> Region:
    parts = shapely.get_parts(shapely.get_parts(geometries))
    parts = parts[shapely.area(parts) > 0]
    vertices = shapely.get_num_coordinates(parts).sum()
    if len(parts) > _MOST_POLYGONS or vertices > _MOST_VERTICES:
        raise ValueError(
            f"it is over the limit of {_MOST_POLYGONS:,} polygons or {_MOST_VERTICES:,} vertices. Give a "
            "box or a simpler outline, and these polygons to `fluxcore extract`"
        )
    if len(parts) > 1 and vertices <= MOST_TANGLED_VERTICES:
        refuse_tangled(parts, "the region")
    geometry = shapely.union_all(parts)
    if geometry.is_empty:
        raise ValueError("it holds no polygon. Points and lines have no area to map")
    west, _, east, _ = geometry.bounds
    if west < -180 or east > 180 or 340 < east - west < 360 or (east - west == 360 and geometry.area < 3600):
        raise ValueError(f"the polygons cross the antimeridian (180 degrees). {_ACROSS_180}")
    return Region(geometry, is_box=False)
