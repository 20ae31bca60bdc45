"""A run's crop map and land cover through time: which map holds on which day, and the fractions it gives."""

import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from fluxcore.covers.seasons import GrowingSeason, MonthDay, default_start, harvest_year
from fluxcore.covers.table import CROPLAND, CoverTable, fraction_name
from fluxcore.errors import RecipeError
from fluxcore.imagery.cover_layers import CoverLayer, Fractions, compact
from fluxcore.imagery.cover_search import MapSearch
from fluxcore.imagery.cover_specs import CoverMapSpec
from fluxcore.remote.access import Access

_YEARS_AROUND = 20
_STALE_YEARS = 5
"""A land cover that is further than this from the year that it stands in for is worth a warning."""
_NONE = np.zeros((), np.float32)

_kept: dict[tuple, dict[str, NDArray]] = {}
"""The fractions that were read last. A worker's next units are most often other dates of the same tile."""
_KEPT_BYTES = 64_000_000
_lock = threading.Lock()


class MapYears(NamedTuple):
    """The maps that hold on one day: that of `year`, but for each crop in `others` that of another year."""

    year: int
    others: tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class YearlyMaps:
    """The maps of one `crop_map` or `land_cover`.

    Attributes:
        layers: The map that serves for each harvest year of the run.
        start: The day from which the next harvest year's map holds.
        seasons: The crops that keep to a season of their own, such as winter wheat.
        neighbours: The maps of other years, from which only those crops are taken.
    """

    layers: Mapping[int, CoverLayer]
    start: MonthDay
    seasons: Mapping[str, GrowingSeason]
    neighbours: Mapping[int, CoverLayer]

    @property
    def covers(self) -> set[str]:
        """Those that any of the maps can hold."""
        return {name for layer in self._by_year.values() for name in layer.covers}

    def choice(self, day: date) -> MapYears:
        """Which maps hold on a day. One beyond the run's years takes the nearest."""
        season = harvest_year(day, self.start)
        year = min(self.layers, key=lambda mapped: abs(mapped - season))
        others = (
            (name, own)
            for name, growing in self.seasons.items()
            if (own := growing.harvest_year(day)) in self._by_year
            and self._by_year[own] is not self.layers[year]
        )
        return MapYears(year, tuple(others))

    def digest(self, choice: MapYears) -> bytes:
        """Of everything that decides the fractions under this choice."""
        others = (name.encode() + self._by_year[year].digest for name, year in choice.others)
        return self.layers[choice.year].digest + b"".join(others)

    def under(self, outline: BaseGeometry, geobox: GeoBox) -> "YearlyMaps":
        """With only what lies under a tile. A map that serves several years stays one."""
        cut = {id(layer): layer.under(outline, geobox) for layer in self._by_year.values()}
        layers, neighbours = (
            {y: cut[id(m)] for y, m in maps.items()} for maps in (self.layers, self.neighbours)
        )
        return replace(self, layers=layers, neighbours=neighbours)

    def read(self, choice: MapYears, geobox: GeoBox) -> Fractions:
        """The fractions. A crop that is taken from another year's map displaces what stood there.

        Where it stood in this year's map it stays, as stubble, until the season turns.
        """
        fractions = self.layers[choice.year].read(geobox)
        for name, year in choice.others:
            sown = np.nan_to_num(self._by_year[year].read(geobox).get(name, _NONE))
            fractions = laid_over({name: sown}, fractions, [name] if name in fractions else [])
        return fractions

    @cached_property
    def _by_year(self) -> dict[int, CoverLayer]:
        return {**self.neighbours, **self.layers}


@dataclass(frozen=True)
class CoverMaps:
    """A run's crop map, land cover or both. Where there are both, the crops lie over the land cover."""

    crops: YearlyMaps | None
    land: YearlyMaps | None
    table: CoverTable
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def open(
        cls,
        crop_map: CoverMapSpec | None,
        land_cover: CoverMapSpec | None,
        table: CoverTable,
        days: tuple[date, date],
        region: BaseGeometry,
        crs: str,
        access: Access,
    ) -> "CoverMaps":
        """The maps of a region from the first of `days` to the last. No pixel is read."""
        crops, land = (
            MapSearch(spec, table, region, crs, access) if spec else None for spec in (crop_map, land_cover)
        )
        maps = cls(_yearly(crops, days) if crops else None, _yearly(land, days) if land else None, table)
        for search in filter(None, (crops, land)):
            maps.warnings.extend(search.warnings)
            maps.notes.extend(search.notes)
        return maps

    @cached_property
    def fractions(self) -> tuple[str, ...]:
        """The names of the inputs that the maps give. A land cover always has `cropland_fraction`."""
        covers = (self.crops.covers if self.crops else set()) | (
            self.land.covers | {CROPLAND} if self.land else set()
        )
        return tuple(fraction_name(name) for name in self.table if name in covers)

    def narrowed(self, read: Collection[str]) -> "CoverMaps | None":
        """Without what bears on none of the inputs that a model reads; None if nothing does."""

        def needed(maps: YearlyMaps | None, *also: str) -> YearlyMaps | None:
            if maps is None or not any(fraction_name(name) in read for name in (*maps.covers, *also)):
                return None
            return replace(maps, seasons={k: v for k, v in maps.seasons.items() if fraction_name(k) in read})

        crops, land = needed(self.crops), needed(self.land, CROPLAND)
        return replace(self, crops=crops, land=land) if crops or land else None

    def under(self, outline: BaseGeometry, geobox: GeoBox) -> "CoverMaps":
        """With only what lies under a tile, whose `outline` is in lon/lat."""
        crops, land = (maps and maps.under(outline, geobox) for maps in (self.crops, self.land))
        return CoverMaps(crops, land, self.table)

    def spells(self, first: date, last: date) -> list[tuple[date, date]]:
        """The first and last day of each stretch over which the same maps hold."""
        stretches = (list(days) for _, days in groupby(_days(first, last), self._digest_on))
        return [(days[0], days[-1]) for days in stretches]

    def digest(self, first: date, last: date) -> bytes:
        """Of everything that decides the fractions on these days."""
        spells = self.spells(first, last)
        changes = (str(start).encode() for start, _ in spells[1:])
        return b"".join([*(self._digest_on(start) for start, _ in spells), *changes])

    def on(self, day: date, geobox: GeoBox) -> dict[str, NDArray]:
        """Each of `fractions` on a day. A cover that the tile lacks is a single 0. Do not write to them."""
        key = (self._digest_on(day), geobox, tuple(map(self.table.lineage, self.table)), self.fractions)
        with _lock:
            found = _kept.pop(key, None) or self._read(day, geobox)
            while (
                _kept
                and sum(a.nbytes for each in (found, *_kept.values()) for a in each.values()) > _KEPT_BYTES
            ):
                del _kept[next(iter(_kept))]
            _kept[key] = found
        return found

    def _read(self, day: date, geobox: GeoBox) -> dict[str, NDArray]:
        fractions = self.crops.read(self.crops.choice(day), geobox) if self.crops else {}
        if self.land:
            land = self.land.read(self.land.choice(day), geobox)
            farmed = [name for name in land if self.table.is_a(name, CROPLAND)]
            fractions = laid_over(_each(np.nan_to_num, fractions), land, farmed)
        by_input = {fraction_name(name): share for name, share in fractions.items()}
        return {name: by_input.get(name, _NONE) for name in self.fractions}

    def _digest_on(self, day: date) -> bytes:
        if day not in self._digests:
            parts = (maps.digest(maps.choice(day)) if maps else b"" for maps in (self.crops, self.land))
            self._digests[day] = b"|".join(parts)
        return self._digests[day]

    @cached_property
    def _digests(self) -> dict[date, bytes]:
        return {}


def laid_over(top: Fractions, below: Fractions, first_to_yield: Collection[str]) -> Fractions:
    """Two maps as one, in which each cover of `top` keeps its share.

    That ground is taken from the covers in `first_to_yield`, then from what `below` leaves unnamed, and
    then from all its other covers alike. Where `below` has no data, only the covers of `top` are known.
    """
    if not top:
        return below
    taken = sum(top.values(), _NONE)
    known = _each(lambda share: np.where(taken > 0, np.nan_to_num(share), share), below)
    yielding = {name: known.pop(name) for name in first_to_yield}
    could_yield, others = sum(yielding.values(), _NONE), sum(known.values(), _NONE)
    left = np.maximum(could_yield - taken, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        # fmin passes over the NaN of 0/0, where there is nothing to scale.
        yielded, squeezed = (
            np.fmin(left / could_yield, 1),
            np.fmin(np.maximum(1 - taken - left, 0) / others, 1),
        )
    merged = _each(lambda share: compact(share * yielded), yielding) | _each(
        lambda share: compact(share * squeezed), known
    )
    return merged | {name: compact(merged.get(name, _NONE) + share) for name, share in top.items()}


def _each(change: Callable[[NDArray], NDArray], fractions: Fractions) -> Fractions:
    """The fractions, changed. Absent covers share one array, and go on doing so."""
    changed = {
        key: change(share) for key, share in {id(share): share for share in fractions.values()}.items()
    }
    return {name: changed[id(share)] for name, share in fractions.items()}


def _yearly(search: MapSearch, days: tuple[date, date]) -> YearlyMaps:
    spec, lat = search.spec, search.region.centroid.y
    start = spec.season_start or default_start(lat)
    first, last = (harvest_year(day, start) for day in days)
    layers = {year: _for_season(search, year, start) for year in range(first, last + 1)}
    held = [name for name in search.table if any(name in layer.covers for layer in layers.values())]
    seasons = {
        name: own for name in held if (own := search.table.season(name, "south" if lat < 0 else "north"))
    }
    years = {growing.harvest_year(day) for growing in seasons.values() for day in _days(*days)}
    neighbours = {year: layer for year in years - layers.keys() if year and (layer := search.for_year(year))}
    if start != (1, 1) and ("{year}" in (spec.path or "") or spec.source):
        since = f"{date(2001, *start):%d %B}"
        search.notes.append(f"Each map of {spec.key} holds from {since} before its harvest year.")
    return YearlyMaps(layers, start, seasons, neighbours)


def _for_season(search: MapSearch, year: int, start: MonthDay) -> CoverLayer:
    """The map of a harvest year, or the one that may stand in for it."""
    spec = search.spec
    # Where the season was not stated, a map may well be named for the year of sowing.
    sowing = [year - 1] if start != (1, 1) and spec.season_start is None else []
    reach = _YEARS_AROUND if spec.nearest_year else 0
    nearest = sorted(range(year - reach, year + reach + 1), key=lambda other: abs(other - year))
    for candidate in dict.fromkeys([year, *sowing, *nearest]):
        layer = search.for_year(candidate)
        if layer is None:
            continue
        if candidate != year and spec.key == "crop_map":
            search.warnings.append(
                f"There is no crop map for the harvest of {year}, so that of {candidate} stands in. "
                "Crops rotate."
            )
        elif candidate != year:
            said = search.warnings if abs(candidate - year) > _STALE_YEARS else search.notes
            said.append(f"The land cover of {candidate} stands in for {year}.")
        return layer
    remedy = (
        "Check its region and path."
        if reach
        else f"Set {spec.key}.nearest_year: true to use the nearest year."
    )
    raise RecipeError(f"{spec.key}: there is no map of this region for {year}. {remedy}")


def _days(first: date, last: date) -> Iterator[date]:
    return (first + timedelta(offset) for offset in range((last - first).days + 1))
