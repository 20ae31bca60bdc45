"""Footprints and polygons in longitude and latitude, including those near 180 degrees."""

from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pyproj import Transformer
from shapely.geometry.base import BaseGeometry

LONLAT = "EPSG:4326"
Bounds = tuple[float, float, float, float]
"""West, south, east, north."""

_POINTS_PER_EDGE = 16


@lru_cache(maxsize=256)
def transformer(source: str, target: str) -> Transformer:
    """The transformation between two coordinate systems, with x or longitude first."""
    return Transformer.from_crs(source, target, always_xy=True)


def reproject(geometry: Any, source: str, target: str) -> Any:
    """One geometry or an array of them, vertex by vertex: densify first where edges are long."""
    return shapely.transform(geometry, transformer(source, target).transform, interleaved=False)


def eastward_of(west: float, east: float) -> float:
    """The eastern edge of a box, past 180 if the box crosses that meridian."""
    return east + 360 if east < west else east


def rings(bounds: NDArray, points: int = _POINTS_PER_EDGE) -> tuple[NDArray, NDArray]:
    """x and y, counter-clockwise and densified, around each row of (n, 4) bounds."""
    rising = np.arange(points) / points
    ones, zeros = np.ones(points), np.zeros(points)
    across = np.concatenate([rising, ones, 1 - rising, zeros])
    up = np.concatenate([zeros, rising, ones, 1 - rising])
    west, south, east, north = np.atleast_2d(bounds).T[:, :, None]
    return west + (east - west) * across, south + (north - south) * up


def outlines(bounds: NDArray, crs: str) -> NDArray:
    """Lon/lat polygons of rectangles in `crs`. One that crosses 180 degrees runs on past it, unbroken."""
    lon, lat = transformer(crs, LONLAT).transform(*rings(bounds))
    mapped = np.isfinite(lon).all(axis=1)
    polygons = np.full(len(lon), shapely.Polygon())
    lon = np.unwrap(lon[mapped], period=360)
    lon -= 360 * np.round(lon.mean(axis=1, keepdims=True) / 360)
    polygons[mapped] = shapely.polygons(np.stack([lon, lat[mapped]], axis=-1))
    return polygons


def footprint(geobox: GeoBox) -> BaseGeometry:
    """A grid's outline as GeoJSON wants it: densified, and cut in two at 180 degrees."""
    outline = outlines(np.array(geobox.boundingbox.bbox), str(geobox.crs))[0]
    return shapely.orient_polygons(wrapped(shapely.transform(outline, lambda xy: xy.round(7))))


def wrapped(geometry: BaseGeometry) -> BaseGeometry:
    """The same ground within -180 to 180, from a polygon that runs past it."""
    if not geometry.is_valid:
        geometry = shapely.make_valid(geometry, method="structure", keep_collapsed=False)
    west, _, east, _ = geometry.bounds
    if geometry.is_empty or (west >= -180 and east <= 180):
        return geometry
    world = shapely.box(-180, -90, 180, 90)
    pieces = shapely.get_parts([world & _shifted(geometry, turn) for turn in (-360, 0, 360)])
    return shapely.union_all([piece for piece in pieces if piece.area])


def item_footprint(item: dict[str, Any]) -> BaseGeometry:
    """A STAC item's ground, however its provider spelt the crossing of 180 degrees."""
    if item.get("geometry"):
        geometry = shapely.geometry.shape(item["geometry"])
    else:
        (west, south), (east, north) = np.reshape(item["bbox"], (2, -1))[:, :2]
        geometry = shapely.box(west, south, eastward_of(west, east), north)
    west, _, east, _ = geometry.bounds
    if geometry.geom_type == "Polygon" and 180 < east - west < 360:
        ring = shapely.get_coordinates(geometry.exterior)
        unbroken = np.unwrap(ring[:, 0], period=360)
        if np.isclose(unbroken[0], unbroken[-1]):  # otherwise it circles a pole
            geometry = shapely.Polygon(np.column_stack([unbroken, ring[:, 1]]))
    return wrapped(geometry)


def stac_bbox(geometry: BaseGeometry) -> list[float]:
    """Bounds, with west greater than east for a geometry that was cut at 180 degrees."""
    west, south, east, north = geometry.bounds
    if geometry.geom_type == "MultiPolygon" and east - west > 359:
        parts = shapely.bounds(shapely.get_parts(geometry))
        eastern = parts[:, 2] == 180
        west, east = float(parts[eastern, 0].min(initial=180)), float(parts[~eastern, 2].max(initial=-180))
    return [west, south, east, north]


def central_longitude(geometry: BaseGeometry) -> float:
    """The middle of a geometry's longitudes, also where it was cut at 180 degrees."""
    west, _, east, _ = stac_bbox(geometry)
    return ((west + eastward_of(west, east)) / 2 + 180) % 360 - 180


def _shifted(geometry: BaseGeometry, degrees: float) -> BaseGeometry:
    return shapely.transform(geometry, lambda xy: xy + np.array([degrees, 0]))
