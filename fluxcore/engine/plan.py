"""From a recipe to its units. Planning searches once, reads no imagery and writes nothing."""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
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
from fluxcore.engine.opening import OpenedInputs, open_inputs
from fluxcore.engine.period import Period
from fluxcore.engine.recipe import Recipe
from fluxcore.engine.scene_warnings import scene_warnings
from fluxcore.engine.settling import stages_run
from fluxcore.engine.spans import Span, hull, spans_of
from fluxcore.engine.tasks import Pass, Setup, Task, Unit, days_seen, weather_for
from fluxcore.errors import RecipeError
from fluxcore.imagery.cover_maps import CoverMaps
from fluxcore.imagery.products import TIMING_BANDS
from fluxcore.imagery.scenes import SIMULATED, Scene
from fluxcore.imagery.search import Source
from fluxcore.remote.storage import Store
from fluxcore.store.items import Template
from fluxcore.store.layout import FORMAT_VERSION
from fluxcore.store.ledger import Ledger
from fluxcore.weather import DAILY, Weather, WeatherFetch

MOST_UNITS = 2_000_000
ENGINE_VERSION = 2
"""Part of every fingerprint. Raise it when reading, resampling or interpolation would give other values."""
_LONGEST_COMPOSITE = 32

Fetch = Callable[[list[WeatherFetch]], Iterable[Any]]
"""Runs downloads of weather, wherever it likes, and gives their results in any order."""


@dataclass(frozen=True)
class Plan:
    """Every unit that a recipe asks for, and all that is needed to make them.

    Attributes:
        area: The region in the grid's CRS.
        scenes: Those that some unit observes.
        weather_bytes: Of the weather that was not kept with the output yet, unpacked.
    """

    recipe: Recipe
    opened: OpenedInputs
    setup: Setup
    area: BaseGeometry
    tiles: list[Tile]
    units: list[Unit]
    scenes: list[Scene]
    weather: Weather | None
    weather_bytes: int
    days_without_imagery: list[Period]
    warnings: list[str]

    def task(
        self,
        units: Sequence[Unit],
        resumed: Collection[str] = (),
        required: Mapping[str, frozenset[str]] | None = None,
    ) -> Task:
        """These units of one tile, with its part of the weather, the cover maps and the region."""
        tile, ids = units[0].tile, {unit.id for unit in units}
        return Task(
            self.setup,
            tuple(units),
            weather_for(self.weather, units),
            _covers_for(self.opened, tile),
            _area_for(self.recipe, self.area, tile),
            frozenset(name for name in ids if name in resumed),
            {name: required[name] for name in ids if required and name in required},
        )


def fetch_here(fetches: list[WeatherFetch]) -> Iterable[Any]:
    """The result of each download, made in this process."""
    return (fetch.run() for fetch in fetches)


def make_plan(
    recipe: Recipe,
    ledger: Callable[[], Ledger] = Ledger,
    output: Store | None = None,
    fetch: Fetch | None = fetch_here,
) -> Plan:
    """The plan of a recipe.

    Args:
        recipe: What to map.
        ledger: Gives what the output holds. It is called only once the request is known to be sane.
        output: Where the region's weather is kept, if anywhere.
        fetch: Does the downloads of weather that is not kept yet. With None there are none, and the units
            that need that weather count as still to do.
    """
    sources = [Source(spec, recipe.network) for spec in recipe.sources]
    grid = choose_grid(recipe.grid, sources[0].product.grid, recipe.region)
    area = grid.project(recipe.region)
    # A box fills its whole bounding rectangle, or the ground covered would depend on the tile size.
    tiles = grid.tiles(area.envelope if recipe.region.is_box else area)
    _refuse_too_many(recipe, len(tiles), min(source.product.revisit_days for source in sources))
    spans = spans_of(recipe, ledger)
    bounds = tuple(shapely.total_bounds([tile.outline for tile in tiles]).tolist())
    days = hull(recipe.period, *(span.days for span in spans))
    opened = open_inputs(recipe, sources, grid, bounds, days, output)
    units = list(_units(recipe, opened, tiles, spans))
    scenes = list({id(scene): scene for unit in units for scene in unit.observed}.values())
    weather, weather_bytes = _extract_weather(recipe, opened, scenes, fetch)
    setup = replace(opened.setup, templates={step: _template(recipe, opened, step) for step in recipe.steps})
    gaps = days_without(scenes, recipe.period)
    warnings = [
        *opened.warnings,
        *scene_warnings(opened, scenes, gaps),
        *(weather.warnings if weather else ()),
    ]
    plan = Plan(recipe, opened, setup, area, tiles, units, scenes, weather, weather_bytes, gaps, warnings)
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


def _units(recipe: Recipe, opened: OpenedInputs, tiles: list[Tile], spans: list[Span]) -> Iterator[Unit]:
    """Every item that the run should publish, tile by tile, so that a tile's can share a task."""
    options = opened.setup.interpolation
    margin = max(source.product.footprint_margin for source in opened.sources)
    passes, seasons = (passes_by_tile(scenes, tiles, margin) for scenes in (opened.scenes, opened.season))
    guides = passes_by_tile(
        opened.guides, tiles, opened.guide.product.footprint_margin if opened.guide else 0
    )
    for tile, own, guiding, in_season in zip(tiles, passes, guides, seasons, strict=True):
        season = tuple(scene for scenes in in_season for scene in scenes)
        if "scene" in recipe.steps:
            yield from _scene_units(recipe, tile, own, season)
        for step, when, days in spans if own else ():
            if near := _near(own, days.widened(options.reach)):
                shapes = _near(guiding, days.widened(options.guide_reach))
                yield Unit(f"{recipe.name}-{step}", step, when, tile, days, near, shapes, season)


def _scene_units(recipe: Recipe, tile: Tile, passes: list[Pass], season: tuple[Scene, ...]) -> Iterator[Unit]:
    """One for each date. Where several sources saw that date, the first lies on top."""
    within = (scenes for scenes in passes if in_period(scenes, recipe.period))
    for (day, label), group in groupby(within, lambda scenes: (scenes[0].day, scenes[0].label)):
        together = tuple(group)
        when = f"{day:%Y%m%d}_{label}" if label else f"{day:%Y%m%d}"
        days = Period(day, max(scenes[0].last_day for scenes in together))
        yield Unit(f"{recipe.name}-scene", "scene", when, tile, days, together, season=season)


def _near(passes: list[Pass], period: Period) -> tuple[Pass, ...]:
    """The passes with a day in the period. They are sorted by their first."""
    start = bisect_left(passes, period.widened(_LONGEST_COMPOSITE).first, key=lambda scenes: scenes[0].day)
    stop = bisect_right(passes, period.last, key=lambda scenes: scenes[0].day)
    return tuple(scenes for scenes in passes[start:stop] if scenes[0].last_day >= period.first)


def _extract_weather(
    recipe: Recipe, opened: OpenedInputs, scenes: list[Scene], fetch: Fetch | None
) -> tuple[Weather | None, int]:
    """The weather that the model reads at these scenes and on the run's days, and the bytes to download."""
    setup, source = opened.setup, opened.weather
    if source is None or not scenes:
        return None, 0
    read = {name for stage in stages_run(recipe, setup.model) for name in stage.inputs}
    bands = {name for scene in scenes for name in scene.assets}
    names = (read & source.variables) - {*bands, *setup.constants, *setup.rasters}
    if not names:
        return None, 0
    instants = sorted({(np.datetime64(s.start, "s"), np.datetime64(s.end, "s")) for s in scenes})
    days = set(opened.period.days() if recipe.is_series else ())
    observing = setup.model.series.observe.inputs if setup.model.series else ()
    for scene in scenes:
        if DAILY.intersection(observing) or ("scene" in recipe.steps and in_period((scene,), recipe.period)):
            days.update(days_seen(scene).days())
    request = names, instants if names - DAILY else [], np.array(sorted(days), "datetime64[D]")
    fetches = source.fetches(*request)
    for cut in fetch(fetches) if fetch and fetches else ():
        source.receive(cut)
    return source.extract(*request, fetch=fetch is not None), sum(each.bytes for each in fetches)


def _covers_for(opened: OpenedInputs, tile: Tile) -> CoverMaps | None:
    return opened.cover_maps.under(tile.outline, tile.geobox) if opened.cover_maps else None


def _area_for(recipe: Recipe, area: BaseGeometry, tile: Tile) -> BaseGeometry | None:
    box = shapely.box(*tile.geobox.boundingbox.bbox)
    if recipe.region.is_box or area.contains(box):
        return None
    parts = shapely.get_parts(area & box)
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def _options(opened: OpenedInputs, step: str) -> dict[str, Any]:
    """What decides the values, apart from each unit's own place, dates and inputs."""
    setup = opened.setup
    rasters = {
        name: {"raster": m.scenes[0].id, "digest": m.digest.hex()[:16]} for name, m in setup.rasters.items()
    }
    options: dict[str, Any] = {
        "model": setup.model.settings(),
        "product": opened.products,
        "resampling": setup.resampling,
        "inputs": {**setup.constants, **rasters},
    }
    for place, source in enumerate(opened.sources):
        if correction := source.spec.thermal_correction:
            options[f"thermal_correction_{place}" if place else "thermal_correction"] = (
                correction.model_dump()
            )
    if setup.sharpen:
        options["sharpen_pixels"] = setup.sharpen
    if step != "scene":
        interpolation = setup.interpolation
        options["series"] = {
            "max_gap": interpolation.max_gap,
            "smooth": interpolation.smooth,
            "shape_from": opened.guide and opened.guide.product.name,
            **({} if step == "day" else {"min_coverage": interpolation.min_coverage}),
        }
    return options


def _template(recipe: Recipe, opened: OpenedInputs, step: str) -> Template:
    model, options = opened.setup.model, _options(opened, step)
    timed = any(source.product.band_names.intersection(TIMING_BANDS) for source in opened.sources)
    quantities = steps.variables(model, step, timed)
    stored = [(quantity.name, quantity.precision) for quantity in quantities]
    deciding = [FORMAT_VERSION, ENGINE_VERSION, model.name, model.version, step, options, stored]
    properties = {
        "fluxcore:options": options,
        "fluxcore:grid": str(opened.setup.grid),
        "fluxcore:configuration": _digest(orjson.dumps(deciding, option=orjson.OPT_SORT_KEYS)),
        **({SIMULATED: True} if opened.simulated else {}),
    }
    notes = [note for note in opened.notes if note]
    if step in ("month", "period"):
        share = opened.setup.interpolation.min_coverage
        notes.append(
            f"A pixel has a value if {share:.0%} of the days do, and missing days are never made good."
        )
    return steps.template(model, f"{recipe.name}-{step}", step, quantities, notes, properties)


def _fingerprinted(plan: Plan) -> Iterator[Unit]:
    for _, group in groupby(plan.units, lambda unit: unit.tile.name):
        units = list(group)
        tile = units[0].tile
        area, covers = _area_for(plan.recipe, plan.area, tile), _covers_for(plan.opened, tile)
        place = repr((str(tile.geobox.crs), tile.geobox.affine[:6], tile.geobox.shape.yx)).encode()
        place += b"" if area is None else shapely.normalize(area).wkb
        for unit in units:
            weather = weather_for(plan.weather, [unit])
            fingerprint = _digest(
                plan.setup.templates[unit.step].properties["fluxcore:configuration"].encode(),
                place,
                str(unit.days).encode(),
                weather.digest().encode() if weather else b"",
                *(_cover_digests(covers, unit) if covers else ()),
                *(scene.digest for scene in unit.scenes),
            )
            yield replace(unit, fingerprint=fingerprint)


def _cover_digests(covers: CoverMaps, unit: Unit) -> Iterator[bytes]:
    """Of the maps on the unit's own days, and on those of its scenes."""
    yield covers.digest(unit.days.first, unit.days.last)
    yield from (covers.digest(scene.day, scene.day) for scene in unit.observed)


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]
