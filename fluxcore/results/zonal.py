"""How much ground each pixel shares with a place."""

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pyproj import CRS, Geod
from shapely.geometry.base import BaseGeometry

from fluxcore.geo.geometry import LONLAT, reproject, transformer, wrapped
from fluxcore.geo.vectors import Features
from fluxcore.imagery.resample import pixel_metres
from fluxcore.results.maps import Window

_ELLIPSOID = Geod(ellps="WGS84")
_MARGIN = 1
"""Degrees kept around a grid when a place is cut down to what its projection can map."""
_AREA_SPACING = 20_000
"""Metres between the pixels whose area is worked out. Interpolation between them errs by about 1e-6."""
_DECIMALS = 6
"""Of a pixel. A place drawn on pixel edges must not gain slivers from a round trip through degrees."""


def to_pixels(features: Features, geobox: GeoBox) -> tuple[NDArray, NDArray]:
    """Geometries in columns and rows, and whether each is whole. What lies far off the grid is cut away."""
    crs, shapes = str(geobox.crs), features.geometries.copy()
    whole = np.ones(len(shapes), bool)
    if CRS(features.crs).is_geographic:
        near = _surroundings(geobox, features.crs)
        whole = shapely.covers(near, shapes)
        shapes[~whole] = shapely.intersection(shapes[~whole], near)
    shapes = reproject(Features(shapes, [], features.crs).densified(), features.crs, crs)
    coordinates, owners = shapely.get_coordinates(shapes, return_index=True)
    shapes[owners[~np.isfinite(coordinates).all(axis=1)]] = shapely.Polygon()
    if CRS(crs).is_geographic:
        shapes = _around(shapes, sum(geobox.boundingbox.range_x) / 2)
    transform = geobox.affine
    shapes = shapely.transform(
        shapes, lambda xy: np.round((xy - (transform.c, transform.f)) / (transform.a, transform.e), _DECIMALS)
    )
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes, whole


def lonlat_bounds(geobox: GeoBox, crs: str = LONLAT) -> tuple[float, float, float, float]:
    """West, south, east, north. East runs past 180 for a grid that crosses it."""
    west, south, east, north = transformer(str(geobox.crs), crs).transform_bounds(*geobox.boundingbox.bbox)
    return west, south, east + 360 * (east < west), north


def ground_areas(features: Features) -> NDArray:
    """m² on the WGS 84 ellipsoid."""
    shapes = reproject(shapely.orient_polygons(features.densified()), features.crs, LONLAT)
    return np.array([abs(_ELLIPSOID.geometry_area_perimeter(s)[0]) if s.area else 0.0 for s in shapes])


def pixel_areas(geobox: GeoBox, window: Window) -> NDArray:
    """m² on the ellipsoid, whatever the projection makes of them."""
    stride = max(1, int(_AREA_SPACING / pixel_metres(geobox)))
    axes = np.arange(window.top, window.bottom), np.arange(window.left, window.right)
    rows, columns = (np.union1d(axis[::stride], axis[-1:]) for axis in axes)

    def position(down: float, across: float) -> NDArray:
        transform = geobox.affine
        x, y = np.meshgrid(
            transform.c + (columns + across) * transform.a, transform.f + (rows + down) * transform.e
        )
        lon, lat = transformer(str(geobox.crs), LONLAT).transform(x, y)
        return np.stack(transformer(LONLAT, "EPSG:4978").transform(lon, lat, np.zeros_like(x)), axis=-1)

    sides = position(0.75, 0.5) - position(0.25, 0.5), position(0.5, 0.75) - position(0.5, 0.25)
    areas = np.nan_to_num(4 * np.linalg.norm(np.cross(*sides), axis=-1), posinf=0)
    areas = np.array([np.interp(axes[0], rows, column) for column in areas.T])
    return np.array([np.interp(axes[1], columns, row) for row in areas.T])


def shares(geometry: BaseGeometry, block: Window) -> tuple[NDArray, NDArray, NDArray]:
    """Row, column and covered share of each pixel of `block` that a geometry in pixels takes in.

    A point takes in its whole pixel, and on an edge the one to the east or south.
    """
    west, north, east, south = geometry.bounds
    around = Window(int(north // 1), int(west // 1), int(south // 1) + 1, int(east // 1) + 1)
    window = around.overlap(block)
    if min(window.shape) <= 0:
        covered = np.zeros((0, 0))
    elif geometry.geom_type == "Point":
        covered = np.ones((1, 1))
    else:
        if window != around:
            geometry = geometry & shapely.box(window.left, window.top, window.right, window.bottom)
        covered = _coverage(geometry, window)
    rows, columns = np.nonzero(covered > 1e-10)
    return rows + window.top, columns + window.left, covered[rows, columns]


def _coverage(geometry: BaseGeometry, window: Window) -> NDArray:
    """Exact, by Green's theorem: each piece of the outline adds or removes the area to its east."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(geometry, exterior_cw=True)))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    vertices -= (window.left, window.top)
    joined = ring[:-1] == ring[1:]
    starts, ends = _cut(*_cut(vertices[:-1][joined], vertices[1:][joined], 0), 1)
    height, width = window.shape
    middles, rise = (starts + ends) / 2, ends[:, 1] - starts[:, 1]
    columns, rows = np.clip(middles.astype(int), 0, (width - 1, height - 1)).T
    passed = rise * (middles[:, 0] - columns)
    steps = np.zeros((height, width + 1))
    np.add.at(steps, (rows, columns), rise - passed)
    np.add.at(steps, (rows, columns + 1), passed)
    return steps[:, :-1].cumsum(axis=1)


def _cut(starts: NDArray, ends: NDArray, axis: int) -> tuple[NDArray, NDArray]:
    """Segments split wherever they cross a whole number along `axis`."""
    first = np.floor(np.minimum(starts[:, axis], ends[:, axis]))
    counts = np.maximum(np.ceil(np.maximum(starts[:, axis], ends[:, axis])) - first, 1).astype(int)
    owner = np.repeat(np.arange(len(starts)), counts)
    cell = first[owner] + np.arange(len(owner)) - np.repeat(counts.cumsum() - counts, counts)
    start, run = starts[owner], (ends - starts)[owner]
    crossing = counts[owner] > 1
    reach = (cell + np.array([[0], [1]]) - start[:, axis]) / np.where(crossing, run[:, axis], 1)
    along = np.where(crossing, np.sort(reach, axis=0).clip(0, 1), [[0], [1]])
    return start + along[0, :, None] * run, start + along[1, :, None] * run


def _surroundings(geobox: GeoBox, crs: str) -> BaseGeometry:
    west, south, east, north = np.add(lonlat_bounds(geobox, crs), np.array([-1, -1, 1, 1]) * _MARGIN)
    turns = np.array([-360, 0, 360])
    near = shapely.union_all(shapely.box(west + turns, south, east + turns, north))
    shapely.prepare(near)
    return near


def _around(shapes: NDArray, middle: float) -> NDArray:
    """With longitudes within 180 degrees of `middle`. A polygon across the opposite meridian is cut there."""
    shapes = shapely.transform(shapes, lambda xy: xy - (middle, 0))
    shapes = shapely.transform(shapes, lambda xy: xy - np.round(xy / 360) * (360, 0))
    bounds = shapely.bounds(shapes)
    for at in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        unbroken = shapely.transform(shapes[at], lambda xy: xy + (xy < 0) * (360, 0))
        if unbroken.bounds[2] - unbroken.bounds[0] < 180:
            shapes[at] = wrapped(unbroken)
    return shapely.transform(shapes, lambda xy: np.add(xy, (middle, 0)))
