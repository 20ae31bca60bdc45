"""From a recipe to its units. Planning searches once, reads no imagery and writes nothing."""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import orjson
import shapely
from shapely.geometry.base import BaseGeometry

from fluxcore.engine import steps
from fluxcore.engine.coverage import days_without, in_period, passes_by_tile
from fluxcore.engine.grid import Tile, choose_grid
from fluxcore.engine.opening import Gathered, gather, guide_reach, is_series, reach, stages
from fluxcore.engine.period import Period
from fluxcore.engine.recipe import Recipe
from fluxcore.engine.scene_warnings import scene_warnings
from fluxcore.engine.spans import Span, hull, spans_of
from fluxcore.engine.tasks import Pass, Setup, Task, Unit
from fluxcore.errors import RecipeError
from fluxcore.imagery.cover_maps import CropLayer
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.search import Source
from fluxcore.store.items import Template
from fluxcore.store.layout import FORMAT_VERSION
from fluxcore.store.ledger import Ledger
from fluxcore.weather import DAILY, Weather

MOST_UNITS = 2_000_000
ENGINE_VERSION = 1
"""Part of every fingerprint. Raise it when reading, resampling or interpolation would give other values."""
_UNITS_PER_TASK = 64


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    gathered: Gathered
    setup: Setup
    area: BaseGeometry
    """The region in the grid's CRS."""
    tiles: list[Tile]
    units: list[Unit]
    scenes: list[Scene]
    weather: Weather | None
    days_without_imagery: list[Period]
    warnings: list[str]

    def task(self, units: Sequence[Unit], resumed: Collection[str] = ()) -> Task:
        tile = units[0].tile
        return Task(
            self.setup,
            tuple(units),
            _weather_for(self.weather, units),
            _crops_for(self.gathered, tile),
            _area_for(self.recipe, self.area, tile),
            frozenset(unit.id for unit in units if unit.id in resumed),
        )


def batches(units: Iterable[Unit]) -> Iterator[list[Unit]]:
    """A scene's unit stands alone. The interpolated units of a tile go together, and read its scenes once."""
    for (_, alone), group in groupby(units, lambda unit: (unit.tile.name, unit.step == "scene")):
        members = list(group)
        size = 1 if alone else _UNITS_PER_TASK
        yield from (members[start : start + size] for start in range(0, len(members), size))


def make_plan(recipe: Recipe, ledger: Callable[[], Ledger] = Ledger) -> Plan:
    """`ledger` gives what the output holds, and is called only once the request is known to be sane."""
    source = Source(recipe.source, recipe.network)
    grid = choose_grid(recipe.grid, source.product.grid, recipe.region)
    area = grid.project(recipe.region)
    # A box fills its whole bounding rectangle, or the ground covered would depend on the tile size.
    tiles = grid.tiles(area.envelope if recipe.region.is_box else area)
    _refuse_too_many(recipe, len(tiles), source.product.revisit_days)
    spans = spans_of(recipe, ledger)
    bounds = tuple(shapely.total_bounds([tile.outline for tile in tiles]).tolist())
    gathered = gather(recipe, source, grid, bounds, hull(recipe.period, *(span.days for span in spans)))
    units = list(_units(recipe, gathered, tiles, spans))
    scenes = list({id(scene): scene for unit in units for scenes in unit.passes for scene in scenes}.values())
    weather = _extract_weather(recipe, gathered, units, scenes)
    setup = replace(
        gathered.setup, templates={step: _template(recipe, gathered, step) for step in recipe.steps}
    )
    gaps = days_without(scenes, recipe.period)
    warnings = [*gathered.warnings, *scene_warnings(gathered, scenes, gaps)]
    plan = Plan(recipe, gathered, setup, area, tiles, units, scenes, weather, gaps, warnings)
    return replace(plan, units=list(_fingerprinted(plan)))


def _refuse_too_many(recipe: Recipe, tiles: int, revisit_days: int) -> None:
    dates = sum(
        len(recipe.period.days()) // revisit_days if step == "scene" else len(recipe.period.spans(step))
        for step in recipe.steps
    )
    if tiles * dates > MOST_UNITS:
        raise RecipeError(
            f"The request is too large: {tiles:,} tiles on about {dates:,} dates make {tiles * dates:,} "
            f"units, and the limit is {MOST_UNITS:,}. Split the period into several runs, or use larger "
            "tiles."
        )


def _units(recipe: Recipe, gathered: Gathered, tiles: list[Tile], spans: list[Span]) -> Iterator[Unit]:
    """By tile, and within it the scenes first."""
    interpolation = gathered.setup.interpolation
    passes = passes_by_tile(gathered.scenes, tiles, gathered.source.product.footprint_margin)
    margin = gathered.guide.product.footprint_margin if gathered.guide else 0
    guides = passes_by_tile(gathered.guides, tiles, margin)
    for tile, own, guiding in zip(tiles, passes, guides, strict=True):
        for scenes in own if "scene" in recipe.steps else ():
            if in_period(scenes, recipe.period):
                first = scenes[0]
                when = f"{first.day:%Y%m%d}" + f"_{first.label}" * bool(first.label)
                yield Unit(
                    f"{recipe.name}-scene", "scene", when, tile, Period(first.day, first.last_day), (scenes,)
                )
        for step, when, days in spans if own else ():
            if near := _near(own, days.widened(reach(interpolation))):
                shapes = _near(guiding, days.widened(guide_reach(interpolation)))
                yield Unit(f"{recipe.name}-{step}", step, when, tile, days, near, shapes)


def _near(passes: list[Pass], period: Period) -> tuple[Pass, ...]:
    start = bisect_left(passes, period.first, key=lambda scenes: scenes[0].last_day)
    return tuple(passes[start : bisect_right(passes, period.last, key=lambda scenes: scenes[0].day)])


def _extract_weather(
    recipe: Recipe, gathered: Gathered, units: list[Unit], scenes: list[Scene]
) -> Weather | None:
    setup = gathered.setup
    names = {name for stage in stages(recipe, setup.model) for name in stage.inputs}
    if gathered.weather is None or not units:
        return None
    bands = {name for scene in scenes for name in scene.assets}
    if not (names := (names & gathered.weather.variables) - {*bands, *setup.constants, *setup.rasters}):
        return None
    instants = sorted({(np.datetime64(s.start, "s"), np.datetime64(s.end, "s")) for s in scenes})
    days = {day for scene in scenes for day in _days_seen(scene).days()}
    days.update(gathered.period.days() if is_series(recipe) else ())
    return gathered.weather.extract(
        names, instants if names - DAILY else [], np.array(sorted(days), "datetime64[D]")
    )


def _days_seen(scene: Scene) -> Period:
    """In a product of whole UTC days, a pixel's local day can be the one before or after."""
    return Period(scene.day, scene.last_day).widened(not scene.instant)


def _weather_for(weather: Weather | None, units: Sequence[Unit]) -> Weather | None:
    if weather is None:
        return None
    scenes = [scene for unit in units for scenes in unit.passes for scene in scenes]
    bounds = units[0].tile.outline.bounds
    if units[0].step == "scene":
        start, end = min(scene.start for scene in scenes), max(scene.end for scene in scenes)
        return weather.subset(bounds, np.datetime64(start, "s"), np.datetime64(end, "s"))
    days = [day for unit in units for day in (unit.days.first, unit.days.last)]
    if weather.names - DAILY:  # read at each overpass, and not only on the unit's own days
        days += [day for seen in map(_days_seen, scenes) for day in (seen.first, seen.last)]
    return weather.subset(bounds, np.datetime64(min(days)), np.datetime64(max(days)))


def _crops_for(gathered: Gathered, tile: Tile) -> dict[int, CropLayer]:
    crop_map = gathered.crop_map
    return (
        {year: crop_map.within(year, tile.outline, tile.geobox) for year in gathered.period.years}
        if crop_map
        else {}
    )


def _area_for(recipe: Recipe, area: BaseGeometry, tile: Tile) -> BaseGeometry | None:
    box = shapely.box(*tile.geobox.boundingbox.bbox)
    if recipe.region.is_box or area.contains(box):
        return None
    parts = shapely.get_parts(area & box)
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def _options(gathered: Gathered, step: str) -> dict[str, Any]:
    """What decides the values, apart from each unit's own place, dates and inputs."""
    setup = gathered.setup
    rasters = {
        name: {"raster": m.scenes[0].id, "digest": m.digest.hex()[:16]} for name, m in setup.rasters.items()
    }
    options: dict[str, Any] = {
        "model": setup.model.settings(),
        "product": gathered.source.product.name,
        "resampling": setup.resampling,
        "inputs": {**setup.constants, **rasters},
    }
    if correction := gathered.source.spec.thermal_correction:
        options["thermal_correction"] = correction.model_dump()
    if setup.sharpen:
        options["sharpen_pixels"] = setup.sharpen
    if step != "scene":
        interpolation = setup.interpolation
        options["series"] = {
            "max_gap": interpolation.max_gap,
            "smooth": interpolation.smooth,
            "shape_from": gathered.guide and gathered.guide.product.name,
            **({} if step == "day" else {"min_coverage": interpolation.min_coverage}),
        }
    return options


def _template(recipe: Recipe, gathered: Gathered, step: str) -> Template:
    model, options = gathered.setup.model, _options(gathered, step)
    stored = [(quantity.name, quantity.precision) for quantity in steps.variables(model, step)]
    deciding = [FORMAT_VERSION, ENGINE_VERSION, model.name, model.version, step, options, stored]
    properties = {
        "fluxcore:options": options,
        "fluxcore:grid": str(gathered.setup.grid),
        "fluxcore:configuration": _digest(orjson.dumps(deciding, option=orjson.OPT_SORT_KEYS)),
    }
    notes = [note for note in gathered.notes if note]
    if step in ("month", "period"):
        share = gathered.setup.interpolation.min_coverage
        notes.append(
            f"A pixel has a value if {share:.0%} of the days do, and missing days are never made good."
        )
    return steps.template(model, f"{recipe.name}-{step}", step, notes, properties)


def _fingerprinted(plan: Plan) -> Iterator[Unit]:
    years = plan.gathered.period.years
    for _, group in groupby(plan.units, lambda unit: unit.tile.name):
        units = list(group)
        tile = units[0].tile
        area = _area_for(plan.recipe, plan.area, tile)
        place = repr((str(tile.geobox.crs), tile.geobox.affine[:6], tile.geobox.shape.yx)).encode()
        place += b"" if area is None else shapely.normalize(area).wkb
        crops = {year: layer.digest for year, layer in _crops_for(plan.gathered, tile).items()}
        for unit in units:
            weather = _weather_for(plan.weather, [unit])
            seen = [*unit.days.years, *(scene.day.year for scene in unit.scenes)] if crops else []
            fingerprint = _digest(
                plan.setup.templates[unit.step].properties["fluxcore:configuration"].encode(),
                place,
                str(unit.days).encode(),
                weather.digest().encode() if weather else b"",
                *(crops[year] for year in sorted({min(max(year, years[0]), years[-1]) for year in seen})),
                *(scene.digest for scene in unit.scenes),
            )
            yield Unit(
                unit.collection, unit.step, unit.when, tile, unit.days, unit.passes, unit.guides, fingerprint
            )


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]
