"""What the items of one collection say: its dates, its tiles and their statistics. No pixel is read."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import orjson
from affine import Affine
from pyproj import Geod

from fluxcore.errors import StoreError
from fluxcore.flags import OUTSIDE_REGION
from fluxcore.geo.geometry import LONLAT, transformer
from fluxcore.quantities import Quantity
from fluxcore.quantities.sampling import COVER_FRACTION
from fluxcore.remote.storage import Store
from fluxcore.results.support import stated_variables
from fluxcore.store import layout
from fluxcore.store.ledger import Summary

FLAGS = "flags"
_EARTH = Geod(ellps="WGS84")


class Statistics(NamedTuple):
    pixels: int
    mean: float
    minimum: float
    maximum: float


@dataclass(frozen=True, slots=True)
class SurveyedTile:
    """One item. `column` and `row` place its corner on the collection's lattice.

    `statistics` lacks a variable that has no valid pixel.
    """

    name: str
    when: str
    item_path: str
    summary: Summary
    column: int
    row: int
    pixel_area: float
    statistics: dict[str, Statistics]

    def path(self, asset: str, suffix: str = "tif") -> str | None:
        href = f"./{self.summary.fingerprint}/{asset}.{suffix}"
        return layout.beside(self.item_path, href) if href in self.summary.assets else None

    @property
    def pixels(self) -> int:
        return self.summary.shape[0] * self.summary.shape[1]


@dataclass(frozen=True)
class Survey:
    """`latest` is the last item, which speaks for the rest. `dates` is in the order of time.

    `lattice` has its origin at the first item's corner. `uneven` is the largest ratio between the ground
    areas of two pixels of one tile.
    """

    id: str
    latest: dict[str, Any]
    lattice: Affine
    dates: list[list[SurveyedTile]]
    uneven: float

    @property
    def properties(self) -> dict[str, Any]:
        return self.latest["properties"]

    @property
    def variables(self) -> list[str]:
        return list(self.properties["renders"])

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The variables whose support is known."""
        stated, undeclared = stated_variables(self.latest)
        return {name: quantity for name, quantity in stated.items() if name not in undeclared}

    @property
    def by_cover(self) -> list[str]:
        """The variables whose mean weighs each pixel by its cover_fraction."""
        if COVER_FRACTION.name not in self.quantities:
            return []
        return [name for name, quantity in self.quantities.items() if quantity.area == "cover"]

    @property
    def flags(self) -> list[dict[str, Any]]:
        return [
            {
                "bit": field["offset"],
                "name": field["name"],
                "description": field["classes"][0]["description"],
                "blocks": "no-value" in field["roles"],
            }
            for field in self.latest["assets"][FLAGS]["classification:bitfields"]
        ]

    @property
    def tiles(self) -> list[SurveyedTile]:
        return [tile for tiles in self.dates for tile in tiles]

    def window(self) -> tuple[int, int, int, int]:
        """The left, top, right and bottom of every tile together."""
        left, top, right, bottom = zip(
            *{
                (t.column, t.row, t.column + t.summary.shape[1], t.row + t.summary.shape[0])
                for t in self.tiles
            },
            strict=True,
        )
        return min(left), min(top), max(right), max(bottom)

    def areas(self) -> tuple[float, float]:
        """Square metres of all the tiles that any date has, and of their part inside the region."""
        whole, inside = defaultdict[str, float](float), defaultdict[str, float](float)
        for tile in self.tiles:
            outside = tile.summary.flag_counts.get(OUTSIDE_REGION.name, 0)
            whole[tile.name] = max(whole[tile.name], tile.pixels * tile.pixel_area)
            inside[tile.name] = max(inside[tile.name], (tile.pixels - outside) * tile.pixel_area)
        return sum(whole.values()), sum(inside.values())


def survey(store: Store, collection: str, summaries: dict[str, Summary]) -> Survey:
    """What the items of one collection say. Each is read once."""
    dates: dict[str, list[SurveyedTile]] = defaultdict(list)
    areas = cache(_pixel_areas)
    lattice, uneven = None, 1.0
    for (path, summary), data in zip(summaries.items(), store.read_many(summaries), strict=True):
        if data is None:
            raise StoreError(f"{store.href(path)} was removed while the report was being made. Try again.")
        item = orjson.loads(data)
        properties = item["properties"]
        corner = Affine(*properties["proj:transform"][:6])
        lattice = lattice or corner
        column, row = round((corner.c - lattice.c) / lattice.a), round((corner.f - lattice.f) / lattice.e)
        area, spread = areas(properties["proj:code"], corner, *summary.shape)
        uneven = max(uneven, spread)
        name, when = properties["fluxcore:tile"], properties["fluxcore:when"]
        dates[when].append(SurveyedTile(name, when, path, summary, column, row, area, _statistics(item)))
    assert lattice is not None
    return Survey(collection, item, lattice, sorted(dates.values(), key=span), uneven)


def span(tiles: list[SurveyedTile]) -> tuple[str, str]:
    """The first and last second of a date's tiles, in UTC and with no zone letter."""
    return min(t.summary.start[:19] for t in tiles), max(t.summary.end[:19] for t in tiles)


def regional(
    tiles: list[SurveyedTile], variable: str, region_area: float, cover_mean: float | None
) -> dict[str, float] | None:
    """`cover_mean`, or else the mean over the valid ground; and that ground's share of the region."""
    held = [(tile.statistics[variable], tile.pixel_area) for tile in tiles if variable in tile.statistics]
    area = sum(found.pixels * size for found, size in held)
    if not area:
        return None
    ground_mean = sum(found.mean * found.pixels * size for found, size in held) / area
    return {
        "mean": _brief(ground_mean if cover_mean is None else cover_mean),
        "low": _brief(min(found.minimum for found, _ in held)),
        "high": _brief(max(found.maximum for found, _ in held)),
        "valid": _brief(area / max(region_area, area)),
    }


def flag_shares(tiles: list[SurveyedTile], whole_area: float) -> dict[str, float]:
    """Of the area of all tiles. Under "" is the share of tiles that this date lacks."""
    areas = Counter[str]()
    for tile in tiles:
        areas.update({name: n * tile.pixel_area for name, n in tile.summary.flag_counts.items()})
    shares = {name: _brief(area / whole_area) for name, area in areas.items()}
    absent = round(1 - sum(tile.pixels * tile.pixel_area for tile in tiles) / whole_area, 6)
    return shares | ({"": absent} if absent > 0 else {})


def _statistics(item: dict[str, Any]) -> dict[str, Statistics]:
    return {
        key: Statistics(*(asset["statistics"][name] for name in ("count", "mean", "minimum", "maximum")))
        for key, asset in item["assets"].items()
        if asset.get("statistics", {}).get("count")
    }


def _pixel_areas(crs: str, corner: Affine, height: int, width: int) -> tuple[float, float]:
    """The mean ground area of nine pixels spread over a tile, and the ratio of the largest to the least."""
    rows, columns = (np.floor(np.array([1, 3, 5]) / 6 * size) for size in (height, width))
    x, y = np.meshgrid(columns, rows)
    x, y = x.reshape(-1, 1) + np.array([0, 1, 1, 0]), y.reshape(-1, 1) + np.array([0, 0, 1, 1])
    lons, lats = transformer(crs, LONLAT).transform(corner.c + x * corner.a, corner.f + y * corner.e)
    found = [abs(_EARTH.polygon_area_perimeter(*ring)[0]) for ring in zip(lons, lats, strict=True)]
    found = [area for area in found if area > 0] or [abs(corner.determinant)]
    return sum(found) / len(found), max(found) / min(found)


def _brief(value: float) -> float:
    return float(f"{value:.6g}")
