"""A recipe's `region`: a box, or polygons."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from fluxcore.geo.geometry import LONLAT, Bounds
from fluxcore.geo.vectors import SUFFIXES, from_geojson, read_features
from fluxcore.schema import locate

_FORM = "give [west, south, east, north] in degrees, or a GeoJSON file"
_ACROSS_180 = "Run its two sides as two recipes, one up to 180 and one from -180."


@dataclass(frozen=True)
class Region:
    """Longitude and latitude. Pixels outside polygons are flagged; a box only chooses the extent."""

    geometry: BaseGeometry
    is_box: bool

    @property
    def bounds(self) -> Bounds:
        return self.geometry.bounds


def parse_region(value: Any, base: Path | None) -> Region:
    if isinstance(value, Region):
        return value
    value = getattr(value, "__geo_interface__", value)
    if isinstance(value, dict) and "type" in value:
        return _polygons(from_geojson(value, "region").to_crs(LONLAT))
    if isinstance(value, Path) or (isinstance(value, str) and value.strip().lower().endswith(SUFFIXES)):
        return _polygons(read_features(locate(str(value).strip(), base)).to_crs(LONLAT))
    if isinstance(value, dict):
        value = [value.get(side) for side in ("west", "south", "east", "north")]
    elif isinstance(value, str):
        value = value.strip("[]() ").replace(",", " ").split()
    try:
        west, south, east, north = (float(str(edge).replace("\N{MINUS SIGN}", "-")) for edge in value)
    except (TypeError, ValueError):
        raise ValueError(f"{_FORM} (got {value!r:.80})") from None
    _check_box(west, south, east, north)
    return Region(shapely.box(west, south, east, north), is_box=True)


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
    geometry = shapely.union_all(parts[shapely.area(parts) > 0])
    if geometry.is_empty:
        raise ValueError("it holds no polygon. Points and lines have no area to map")
    west, _, east, _ = geometry.bounds
    if west < -180 or east > 180 or 340 < east - west < 360 or (east - west == 360 and geometry.area < 3600):
        raise ValueError(f"the polygons cross the antimeridian (180 degrees). {_ACROSS_180}")
    return Region(geometry, is_box=False)
