"""Compares a plan with what its output holds already: what is to be made, kept and removed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import orjson

from fluxcore.engine.plan import Plan
from fluxcore.engine.provenance import Provenance, source_ids
from fluxcore.engine.recipe import Recipe
from fluxcore.engine.spans import days_of
from fluxcore.engine.tasks import Unit
from fluxcore.errors import RecipeError, counted
from fluxcore.flags import NO_WEATHER
from fluxcore.geo.geometry import footprint, stac_bbox
from fluxcore.imagery.scenes import Scene
from fluxcore.remote.storage import Store
from fluxcore.store import layout
from fluxcore.store.ledger import Ledger

_WITHDRAWN = (
    "have no usable scene in the catalog any more. They are kept, unless you name their scenes in "
    "source.exclude or set allow_fewer_scenes"
)
_STALE = (
    "outside this run's period are out of date, since a scene of their days is new, reprocessed or excluded. "
    "Run it over them too"
)
_OUTDATED = "outside this run's region or period were made with other options. Run it over them too"
_QUEUED = "outside this run's region or period are queued for repair. Run it over them too"
_RECUT = "are replaced by ones of another extent, since the region has changed. Use a new `name` to keep both"
_NAMED = 3


@dataclass
class Backlog:
    """What a run has to do.

    Attributes:
        done: The units whose items are up to date.
        pending: Those that are to be made.
        resumed: The ids of the pending units that have some of their files already.
        required: By unit id, the scenes that the item which it replaces was made from.
        held: By unit id, how many pixels of that item have a value and how many lack weather, where the
            unit is for the same days, ground and options.
        kept: By item id, the scenes that have gone, for which reason that item stays as it is.
        earlier: By unit id, the paths of the earlier totals that a season so far replaces.
        unwanted: The paths of the items that have no scenes left, and whose user has agreed to that.
    """

    done: list[Unit] = field(default_factory=list)
    pending: list[Unit] = field(default_factory=list)
    resumed: set[str] = field(default_factory=set)
    required: dict[str, frozenset[str]] = field(default_factory=dict)
    held: dict[str, tuple[int, int]] = field(default_factory=dict)
    kept: dict[str, list[str]] = field(default_factory=dict)
    earlier: dict[str, list[str]] = field(default_factory=dict)
    unwanted: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def output_store(recipe: Recipe) -> Store:
    if recipe.output is None:
        raise RecipeError("The recipe has no `output`. Add a folder or an s3:// URL.")
    if recipe.output.startswith(("http://", "https://")):
        raise RecipeError("output: a web address cannot be written to. Use a folder or an s3:// URL.")
    if "://" not in recipe.output and Path(recipe.output).is_file():
        raise RecipeError(f"output: {recipe.output} is a file. Name a folder.")
    return Store(recipe.output.rstrip("/") or "/", recipe.storage, recipe.network)


def compare(plan: Plan, ledger: Ledger) -> Backlog:
    """The backlog of a plan. Of the items themselves, only those that it may replace or outdate are read."""
    return _Comparison(plan, ledger).backlog() if plan.units else Backlog()


def listed(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    ordered = sorted(set(names))
    more = f" and {len(ordered) - _NAMED:,} more" if len(ordered) > _NAMED else ""
    return ", ".join(ordered[:_NAMED]) + more


def kept_warning(kept: dict[str, list[str]], fate: str) -> str:
    """Why these items were not brought up to date, and how to have them be."""
    scenes = {name for names in kept.values() for name in names}
    return (
        f"Kept {counted(len(kept), 'finished item')} unchanged ({listed(kept)}), since a new one would lack "
        f"{counted(len(scenes), 'scene')} {fate} ({listed(scenes)}). No newer scene enters them meanwhile. "
        "To go on without those scenes, name them in source.exclude, or set allow_fewer_scenes: true."
    )


class _Comparison:
    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        self.plan, self.ledger = plan, ledger
        self.templates = {t.collection: t.properties for t in plan.setup.templates.values()}
        self.items = {path: item for path, item in ledger.items.items() if item.collection in self.templates}
        self.result = Backlog()
        self._boxes: dict[str, list[float]] = {}
        self.notices: dict[str, list[str]] = defaultdict(list)
        """The ids of the items that need their user's attention, by what is the matter."""

    def backlog(self) -> Backlog:
        result = self.result
        self._refuse_links()
        self._refuse_mixing()
        earlier = self._earlier_totals()
        self._sort_units(earlier)
        folders = {path.rpartition("/")[0] for path in self.ledger.files} if result.pending else set()
        result.resumed = {u.id for u in result.pending if layout.beside(u.path, u.fingerprint) in folders}
        planned = {unit.path for unit in self.plan.units}.union(*earlier.values())
        self._judge_others([path for path in self.items if path not in planned])
        if result.kept:
            result.warnings.append(kept_warning(result.kept, "that the catalog no longer offers"))
        result.warnings += [
            f"{len(ids)} items {matter} ({listed(ids)})." for matter, ids in self.notices.items()
        ]
        return result

    @cached_property
    def provenance(self) -> Provenance:
        return Provenance(self.plan)

    def _refuse_links(self) -> None:
        """A listing follows no link, so the finished items behind one would be replaced unseen."""
        store = output_store(self.plan.recipe)
        for folder in map(store.href, self.templates) if store.local else ():
            if Path(folder).is_symlink():
                raise RecipeError(f"{folder} is a symbolic link. Move it back, or link the whole output.")

    def _refuse_mixing(self) -> None:
        """One collection is one model on one grid."""
        for item in self.items.values():
            for what, held in (("model", item.model), ("grid", item.grid)):
                wanted = self.templates[item.collection][f"fluxcore:{what}"]
                if held != wanted:
                    raise RecipeError(
                        f"The output already holds {item.collection} with the {what} {held}, and this recipe "
                        f"has {wanted}. Keep the {what}, or choose another `name` or `output`."
                    )

    def _earlier_totals(self) -> dict[str, list[str]]:
        """For each unit of a season so far, the items of its tile that begin with it and end sooner."""
        period, by_tile = self.plan.recipe.period, defaultdict(list)
        for path, item in self.items.items() if period.so_far else ():
            days = days_of(item)
            if self._step(path) == "period" and days.first == period.first and days.last < period.last:
                by_tile[layout.parts(path).tile].append(path)
        totals = (unit for unit in self.plan.units if unit.step == "period")
        return {unit.id: by_tile[unit.tile.name] for unit in totals if unit.tile.name in by_tile}

    def _sort_units(self, earlier: dict[str, list[str]]) -> None:
        """Decide for each unit whether it is done, to be made, or to leave a fuller item in its place."""
        result, replaced = self.result, {}
        done = {unit.id for unit in self.plan.units if self.ledger.is_done(unit.path, unit.fingerprint)}
        for unit in self.plan.units:
            own = [unit.path] if unit.id not in done and unit.path in self.items else []
            replaced[unit.id] = own + earlier.get(unit.id, [])
        guarded = not self.plan.recipe.allow_fewer_scenes
        sources = self._sources([path for paths in replaced.values() for path in paths if guarded])
        for unit in self.plan.units:
            paths = replaced[unit.id]
            gone = {layout.id_at(p): self._gone(p, sources[p], unit) for p in paths if guarded}
            kept = {name: scenes for name, scenes in gone.items() if scenes}
            result.kept |= kept
            if unit.id in done:
                result.done.append(unit)
            elif not kept:
                result.pending.append(unit)
            if kept or not paths:
                continue
            if guarded:
                self._guard(unit, {name for path in paths for name in sources[path]})
            if unit.id in earlier:
                result.earlier[unit.id] = earlier[unit.id]
            if any(self._is_recut(path, unit) for path in paths):
                self.notices[_RECUT].append(unit.id)

    def _guard(self, unit: Unit, held: set[str]) -> None:
        """Note what a unit must not fall short of. Only its worker can tell whether it does."""
        self.result.required[unit.id] = self.provenance.required(held, unit)
        item = self.items.get(unit.path)
        if item is None or self._is_reconfigured(unit.path) or self._is_recut(unit.path, unit):
            return
        if unit.step == "scene" or days_of(item).last == unit.days.last:
            self.result.held[unit.id] = item.valid_pixels, item.flag_counts.get(NO_WEATHER.name, 0)

    def _gone(self, path: str, held: set[str], unit: Unit) -> list[str]:
        return self.provenance.gone(
            held, unit, reconfigured=self._is_reconfigured(path), recut=self._is_recut(path, unit)
        )

    def _judge_others(self, paths: list[str]) -> None:
        """Look over the items of these collections that the plan does not make."""
        tiles, period = {tile.name for tile in self.plan.tiles}, self.plan.recipe.period
        spans = {(unit.step, unit.when) for unit in self.plan.units if unit.step != "scene"}
        withdrawn, outside = [], []
        for path in paths:
            _, when, tile = layout.parts(path)
            dated_within = self._step(path) != "period" and period.includes(days_of(self.items[path]).first)
            if tile in tiles and (dated_within or (self._step(path), when) in spans):
                withdrawn.append(path)
                continue
            outside.append(path)
            if self._is_reconfigured(path):
                self.notices[_OUTDATED].append(layout.id_at(path))
            if layout.queue_path(layout.id_at(path)) in self.ledger.files:
                self.notices[_QUEUED].append(layout.id_at(path))
        for path, held in self._sources(withdrawn).items():
            if self.plan.recipe.allow_fewer_scenes or self.provenance.only_excluded(held):
                self.result.unwanted.append(path)
            else:
                self.notices[_WITHDRAWN].append(layout.id_at(path))
        for path in self._stale(outside):
            self.notices[_STALE].append(layout.id_at(path))

    def _stale(self, paths: list[str]) -> Iterator[str]:
        """Those of these items that the plan's own scenes show to be out of date."""
        by_tile_and_day: dict[tuple, dict[str, Scene]] = defaultdict(dict)
        for unit in self.plan.units if paths else ():
            for scene in unit.observed:
                by_tile_and_day[unit.tile.name, scene.day][scene.id] = scene
        found = {}
        for path in paths:
            _, when, tile = layout.parts(path)
            is_scene = self._step(path) == "scene"
            # A scene's item is named for its local day and its satellite, while its times are in UTC.
            days = days_of(self.items[path]).widened(1 if is_scene else 0).days()
            scenes = [scene for day in days for scene in by_tile_and_day.get((tile, day), {}).values()]
            if is_scene:
                scenes = [s for s in scenes if f"{s.day:%Y%m%d}_{s.label}".removesuffix("_") == when]
            if scenes:
                found[path] = scenes
        for path, held in self._sources(list(found)).items():
            new = source_ids(found[path]) - held - set(self.items[path].skipped)
            if new or self.provenance.excluded(held):
                yield path

    def _sources(self, paths: list[str]) -> dict[str, set[str]]:
        """The ids of each item's sources, which are too many to keep in the ledger."""
        sources: dict[str, set[str]] = {path: set() for path in paths}
        documents = output_store(self.plan.recipe).read_many(paths) if paths else ()
        for path, data in zip(paths, documents, strict=True):
            with suppress(LookupError, TypeError, ValueError):
                sources[path].update(orjson.loads(data or b"")["properties"]["fluxcore:sources"])
        return sources

    def _step(self, path: str) -> str:
        return self.templates[self.items[path].collection]["fluxcore:step"]

    def _is_reconfigured(self, path: str) -> bool:
        item = self.items[path]
        return item.configuration != self.templates[item.collection]["fluxcore:configuration"]

    def _is_recut(self, path: str, unit: Unit) -> bool:
        """Whether an item has another extent than the unit that replaces it."""
        if unit.tile.name not in self._boxes:
            self._boxes[unit.tile.name] = stac_bbox(footprint(unit.tile.geobox))
        return math.dist(self.items[path].bbox, self._boxes[unit.tile.name]) > 2e-6
