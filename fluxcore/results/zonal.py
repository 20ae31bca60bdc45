"""How much ground each pixel shares with a place."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pyproj import CRS, Geod
from shapely.geometry.base import BaseGeometry

from fluxcore.geo.geometry import LONLAT, eastward_of, reproject, transformer, wrapped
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
_SLIVER = 1e-9
"""A share of a pixel up to this is rounding, and counts as none."""
_GRAZED = 1e-3
"""A pixel with less than this share of what a polygon's fullest has is only grazed by it, and left out.

An outline that follows the pixels' edges never does so exactly, and must not take their neighbours' flags.
"""
_BLOCK = 512
"""Pixels along a side of a COG's block."""
_MOST_CELLS = 2_000_000
"""About how many pairs of a place and a pixel are held at once."""


@dataclass(frozen=True)
class Weights:
    """The pixels of one window that some places take in. A pixel comes once for each place that has it.

    Attributes:
        window: The rows and columns that hold all the pixels.
        places: The position of each place among the shapes.
        starts: Where each place's pixels begin in the three arrays below.
        cells: Each pixel's position in the flattened window.
        shares: The share of each pixel that the place covers.
        ground: Each whole pixel's area in m², or 1 under a point.
        sizes: How much of each place lies here, in pixels. It includes the pixels that are only grazed.
    """

    window: Window
    places: NDArray
    starts: NDArray
    cells: NDArray
    shares: NDArray
    ground: NDArray
    sizes: NDArray

    def by_place(self, values: NDArray) -> NDArray:
        """The sum over each place's pixels."""
        return np.add.reduceat(values, self.starts, axis=-1, dtype=float)

    def by_pixel(self, values: NDArray) -> NDArray:
        """Each place's value, repeated for each of its pixels."""
        return np.repeat(values, np.diff(self.starts, append=len(self.cells)))


def to_pixels(features: Features, geobox: GeoBox) -> tuple[NDArray, NDArray]:
    """Geometries in columns and rows, and whether each is whole. What lies far off the grid is cut away."""
    crs, shapes = str(geobox.crs), features.geometries.copy()
    whole = np.ones(len(shapes), bool)
    if CRS(features.crs).is_geographic:
        near = _surroundings(geobox, features.crs)
        whole = shapely.covers(near, shapes)
        shapes[~whole] = shapely.intersection(shapes[~whole], near)
    shapes = reproject(Features(shapes, features.crs).densified(), features.crs, crs)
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
    return west, south, eastward_of(west, east), north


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


def weigh(shapes: shapely.STRtree, geobox: GeoBox, tile: Window) -> Iterator[list[Weights]]:
    """The pixels of a tile that each shape takes in, in groups that are small enough to hold at once.

    Args:
        shapes: Points and polygons in columns and rows, from `to_pixels`.
        geobox: The grid that the columns and rows belong to.
        tile: The part of it to weigh.
    """
    group: list[Weights] = []
    for block in tile.split(_BLOCK):
        near = np.sort(shapes.query(shapely.box(block.left, block.top, block.right, block.bottom)))
        west, north, east, south = shapely.bounds(shapes.geometries[near]).T
        most_cells = np.minimum(east - west + 2, _BLOCK) * np.minimum(south - north + 2, _BLOCK)
        for places in np.split(near, np.flatnonzero(np.diff(most_cells.cumsum() // _MOST_CELLS)) + 1):
            weights = _weights(shapes.geometries[places], places, geobox, block)
            if weights:
                group.append(weights)
            if sum(len(each.cells) for each in group) >= _MOST_CELLS:
                yield group
                group = []
    if group:
        yield group


def shares(shapes: NDArray, block: Window) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The shape's position, the row, the column and the covered share, for each pixel that a shape takes in.

    A point takes in its whole pixel, and on an edge the one to the east or south. The pixels of one shape
    are next to each other in the result.
    """
    is_point = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
    columns, rows = np.floor(shapely.get_coordinates(shapes[is_point])).astype(int).T
    inside = (rows >= block.top) & (rows < block.bottom) & (columns >= block.left) & (columns < block.right)
    found = [(np.flatnonzero(is_point)[inside], rows[inside], columns[inside], np.ones(inside.sum()))]
    polygons = np.flatnonzero(~is_point)
    for at, (cells, covered) in zip(polygons, _coverage(shapes[polygons], block), strict=True):
        kept = covered > _SLIVER
        rows, columns = np.divmod(cells[kept], block.shape[1])
        found.append((np.full(len(rows), at), rows + block.top, columns + block.left, covered[kept]))
    owners, rows, columns, covered = map(np.concatenate, zip(*found, strict=True))
    return owners, rows, columns, covered


def _coverage(polygons: NDArray, block: Window) -> Iterator[tuple[NDArray, NDArray]]:
    """For each polygon, the cells of the block that it touches and its share of each, from exactextract."""
    if not len(polygons):
        return
    # Its y axis points up, and rows count down.
    upright = shapely.transform(polygons, lambda xy: xy * (1, -1))
    blank = np.zeros(block.shape, np.uint8)
    grid = NumPyRasterSource(blank, block.left, -block.bottom, block.right, -block.top)
    features = [{"type": "Feature", "geometry": json.loads(text)} for text in shapely.to_geojson(upright)]
    for result in exact_extract(grid, features, ["cell_id", "coverage"]):
        found = result["properties"]
        yield np.asarray(found["cell_id"], int), np.asarray(found["coverage"], float)


def _weights(shapes: NDArray, places: NDArray, geobox: GeoBox, block: Window) -> Weights | None:
    owners, rows, columns, covered = shares(shapes, block)
    if not len(owners):
        return None
    sizes, fullest = np.bincount(owners, covered), np.zeros(len(shapes))
    np.maximum.at(fullest, owners, covered)
    kept = covered > _GRAZED * fullest[owners]
    owners, rows, columns, covered = owners[kept], rows[kept], columns[kept], covered[kept]
    window = Window(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
    cells = ((rows - window.top) * window.shape[1] + columns - window.left).astype(np.int32)
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    polygonal = (shapely.get_type_id(shapes) != shapely.GeometryType.POINT)[owners]
    ground = (
        np.where(polygonal, pixel_areas(geobox, window).ravel()[cells], 1) if polygonal.any() else covered
    )
    return Weights(window, places[owners[starts]], starts, cells, covered, ground, sizes[owners[starts]])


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
        unbroken = shapely.transform(shapes[at], lambda xy: np.where(xy < 0, np.add(xy, (360, 0)), xy))
        if unbroken.bounds[2] - unbroken.bounds[0] < 180:
            shapes[at] = wrapped(unbroken)
    return shapely.transform(shapes, lambda xy: np.add(xy, (middle, 0)))
