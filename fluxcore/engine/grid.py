"""The output grid. Tiles are counted from a fixed origin, so that runs over different regions line up."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np
import shapely
from affine import Affine
from odc.geo.geobox import GeoBox
from pyproj import CRS, Geod
from pyproj.exceptions import CRSError
from shapely.geometry.base import BaseGeometry

from fluxcore.engine.recipe import GridSpec
from fluxcore.engine.region import Region
from fluxcore.errors import RecipeError
from fluxcore.geo.geometry import LONLAT, outlines, reproject
from fluxcore.imagery.products import DefaultGrid, RasterGrid

MOST_PIXELS = 10**12
MOST_TILES = 250_000
"""In one map. The land of the globe at 30 m is 1.7e11 pixels, in 40,000 tiles."""
_WIDEST_UTM = 24
"""Degrees of longitude. At the edges of this, the scale of one zone is already 2 % wrong."""
_METRES_PER_DEGREE = 111_111
_SOUTHERN_NORTHING = 10_000_000


@dataclass(frozen=True)
class Tile:
    """`geobox` is the tile's part of the region's bounding rectangle, and `outline` that in lon/lat."""

    column: int
    row: int
    geobox: GeoBox
    outline: BaseGeometry

    @property
    def name(self) -> str:
        return f"x{self.column}y{self.row}"


@dataclass(frozen=True)
class Grid:
    crs: str
    resolution: float
    origin: tuple[float, float]
    tile: int

    def __str__(self) -> str:
        return (
            f"{self.crs} at {self.resolution:g} from ({self.origin[0]:g}, {self.origin[1]:g}), tile "
            f"{self.tile}"
        )

    def geobox(self, left: int, top: int, right: int, bottom: int) -> GeoBox:
        """Pixel columns count east from the origin, and rows south."""
        x, y = self.origin[0] + left * self.resolution, self.origin[1] - top * self.resolution
        return GeoBox(
            (bottom - top, right - left), Affine(self.resolution, 0, x, 0, -self.resolution, y), self.crs
        )

    def window(self, bounds: tuple[float, ...]) -> tuple[int, int, int, int]:
        """The left, top, right and bottom of the whole pixels that cover map bounds."""
        west, east = ((x - self.origin[0]) / self.resolution for x in bounds[::2])
        south, north = ((self.origin[1] - y) / self.resolution for y in bounds[1::2])
        left, top = floor(west + 1e-6), floor(north + 1e-6)
        return left, top, max(ceil(east - 1e-6), left + 1), max(ceil(south - 1e-6), top + 1)

    def project(self, region: Region) -> BaseGeometry:
        projected = reproject(shapely.segmentize(region.geometry, 0.01), LONLAT, self.crs)
        if not np.isfinite(projected.bounds).all():
            raise RecipeError(f"The region lies outside what {self.crs} can map. Set another grid.crs.")
        return projected if projected.is_valid else shapely.make_valid(projected)

    def tiles(self, area: BaseGeometry) -> list[Tile]:
        """Those that touch `area`, which is in the grid's CRS, from the north-west by rows."""
        left, top, right, bottom = self.window(area.bounds)
        size = self.tile
        if (count := ((right - left) // size + 2) * ((bottom - top) // size + 2)) > 4 * MOST_TILES:
            raise RecipeError(
                f"The region spans {count:,} tiles of {self}. Use larger tiles or a smaller region."
            )
        rows, columns = np.mgrid[top // size : -(-bottom // size), left // size : -(-right // size)].reshape(
            2, -1
        )
        corners = np.stack([columns, rows, columns + 1, rows + 1], axis=1) * size
        windows = np.clip(corners, [left, top] * 2, [right, bottom] * 2)
        bounds = np.array([*self.origin] * 2) + windows[:, [0, 3, 2, 1]] * self.resolution * np.array(
            [1, -1] * 2
        )
        shapely.prepare(area)
        kept = np.flatnonzero(shapely.intersects(area, shapely.box(*bounds.T)))
        return [
            Tile(int(columns[i]), int(rows[i]), self.geobox(*windows[i].tolist()), outline)
            for i, outline in zip(kept, outlines(bounds[kept], self.crs), strict=True)
        ]


def choose_grid(spec: GridSpec, default: DefaultGrid, region: Region) -> Grid:
    """The recipe's grid, with the product's own where it is silent. An absurd one is refused at once."""
    crs = _checked(spec.crs or _default_crs(default.crs, region))
    metres = _METRES_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    own = default if isinstance(default, RasterGrid) else None
    if own and own.conflict and spec.resolution is None:
        raise RecipeError(own.conflict)
    own = own if own and crs.srs == own.crs else None
    resolution = spec.resolution or (own.pixel if own else float(f"{default.resolution / metres:.5g}"))
    if crs.is_geographic and resolution > 5:
        raise RecipeError(
            f"grid.resolution is in degrees for {crs.srs}, and {resolution:g} is too coarse. 30 m is 0.00027."
        )
    tile = spec.tile or default.tile
    _refuse_absurd(region, resolution * metres, tile)
    _check_fit(crs, region)
    if own:
        return Grid(crs.srs, resolution, own.corner, tile)
    offset = default.origin if metres == 1 else 0
    # A southern code only adds a false northing; moving the origin with it keeps the product's own lattice.
    southern = default.crs == "utm-north" and (crs.utm_zone or "").endswith("S")
    return Grid(crs.srs, resolution, (offset, offset + _SOUTHERN_NORTHING * southern), tile)


def _default_crs(kind: str, region: Region) -> str:
    if not kind.startswith("utm"):
        return kind
    west, south, east, north = region.bounds
    zone = min(int(((west + east) / 2 + 180) // 6) + 1, 60)
    if kind == "utm-north" and north < -80:
        return "EPSG:3031"  # as Landsat's Antarctic scenes are
    return f"EPSG:{(32700 if kind == 'utm' and south + north < 0 else 32600) + zone}"


def _checked(code: str) -> CRS:
    try:
        crs = CRS(code)
    except CRSError:
        raise RecipeError(f"grid.crs: {code} is not a known coordinate system. Check the code.") from None
    if not (crs.is_projected or crs.is_geographic) or len(crs.axis_info) != 2 or int(code[5:]) > 32767:
        raise RecipeError(f"grid.crs: {code} ({crs.name}) is not a two-dimensional map CRS. Choose another.")
    return crs


def _refuse_absurd(region: Region, metres: float, tile: int) -> None:
    _, south, _, north = region.bounds
    band = abs(Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(0, south, 0.01, north))[0]) * 100
    area = band * region.geometry.area / (north - south)
    pixels = area / metres**2
    if pixels > MOST_PIXELS or pixels / tile**2 > MOST_TILES:
        raise RecipeError(
            f"The request is too large: {area / 1e6:,.0f} km² at {metres:g} m is {pixels:.2g} pixels "
            f"({4 * pixels / 1e12:,.1f} TB a variable) in {pixels / tile**2:,.0f} tiles for each date. The "
            "limits are "
            f"{MOST_PIXELS:.0g} pixels and {MOST_TILES:,} tiles. Use a coarser grid.resolution, a larger "
            "grid.tile "
            "or a smaller region."
        )


def _check_fit(crs: CRS, region: Region) -> None:
    west, _, east, _ = region.bounds
    if crs.utm_zone:
        meridian = int(crs.utm_zone[:-1]) * 6 - 183
        if east - west > _WIDEST_UTM or any(
            abs((lon - meridian + 180) % 360 - 180) > _WIDEST_UTM for lon in (west, east)
        ):
            raise RecipeError(
                f"The region (longitude {west:g} to {east:g}) reaches too far from UTM zone {crs.utm_zone}. "
                "Set grid.crs "
                "to its own zone or to an equal-area CRS, such as EPSG:5070 for the United States or "
                "EPSG:6933."
            )
