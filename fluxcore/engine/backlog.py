"""Compares a plan with what its output holds already."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fluxcore.engine.plan import Plan, batches
from fluxcore.engine.recipe import Recipe
from fluxcore.engine.tasks import Unit
from fluxcore.errors import RecipeError
from fluxcore.geo.geometry import footprint, stac_bbox
from fluxcore.imagery.resample import pixel_metres
from fluxcore.remote.storage import Store
from fluxcore.store import layout
from fluxcore.store.ledger import Ledger

_WITHDRAWN = "have no usable scene in the catalog any more. They are kept; delete them if you wish"
_OUTDATED = "outside this run's region or period were made with other options. Run it over them too"
_QUEUED = "outside this run's region or period are queued for repair. Run it over them too"
_RECUT = "are replaced by ones of another extent, since the region has changed. Use a new `name` to keep both"

Templates = Mapping[str, Mapping[str, Any]]
"""The properties that this run's items share, by collection."""


@dataclass(frozen=True)
class Backlog:
    """`resumed` holds the ids of pending units that have some of their files already."""

    done: list[Unit]
    pending: list[Unit]
    resumed: frozenset[str]
    warnings: list[str]


def output_store(recipe: Recipe) -> Store:
    if recipe.output is None:
        raise RecipeError("The recipe has no `output`. Add a folder or an s3:// URL.")
    if recipe.output.startswith(("http://", "https://")):
        raise RecipeError("output: a web address cannot be written to. Use a folder or an s3:// URL.")
    if "://" not in recipe.output and Path(recipe.output).is_file():
        raise RecipeError(f"output: {recipe.output} is a file. Name a folder.")
    return Store(recipe.output.rstrip("/") or "/", recipe.storage, recipe.network)


def compare(plan: Plan, ledger: Ledger) -> Backlog:
    done: list[Unit] = []
    pending: list[Unit] = []
    for unit in plan.units:
        (done if ledger.is_done(unit.path, unit.fingerprint) else pending).append(unit)
    folders = {path.rpartition("/")[0] for path in ledger.files} if pending else set()
    resumed = frozenset(unit.id for unit in pending if layout.beside(unit.path, unit.fingerprint) in folders)
    if not plan.units:
        return Backlog(done, pending, resumed, [])
    templates = {template.collection: template.properties for template in plan.setup.templates.values()}
    _refuse_mixing(templates, ledger)
    counts = _left_behind(plan, templates, ledger) + Counter({_RECUT: _recut(pending, ledger)})
    return Backlog(done, pending, resumed, [f"{count} items {state}." for state, count in counts.items()])


def bytes_to_read(plan: Plan, units: list[Unit]) -> int:
    """Before compression, taking each pass to cover its whole tile once."""
    native = plan.gathered.source.product.grid.resolution
    per_pixel = (pixel_metres(plan.tiles[0].geobox) / native) ** 2
    total = 0
    for batch in batches(units):
        passes = {scenes[0].key: scenes[0] for unit in batch for scenes in unit.passes}.values()
        sizes = (
            np.dtype(getattr(a.encoding, "dtype", "uint16")).itemsize
            for s in passes
            for a in s.assets.values()
        )
        total += sum(sizes) * batch[0].tile.geobox.width * batch[0].tile.geobox.height
    return round(total * per_pixel)


def _refuse_mixing(templates: Templates, ledger: Ledger) -> None:
    """One collection is one model on one grid."""
    for item in ledger.items.values():
        for what, held in (("model", item.model), ("grid", item.grid)):
            if item.collection in templates and held != (
                wanted := templates[item.collection][f"fluxcore:{what}"]
            ):
                raise RecipeError(
                    f"The output already holds {item.collection} with the {what} {held}, and this recipe has "
                    f"{wanted}. Keep the {what}, or choose another `name` or `output`."
                )


def _left_behind(plan: Plan, templates: Templates, ledger: Ledger) -> Counter[str]:
    """Items of these collections that the plan lacks and that need attention, by what is the matter."""
    planned, tiles = {unit.path for unit in plan.units}, {tile.name for tile in plan.tiles}
    first, last = str(plan.recipe.period).split("/")
    counts: Counter[str] = Counter()
    for path, item in ledger.items.items():
        if path in planned or (properties := templates.get(item.collection)) is None:
            continue
        within = layout.parts(path)[2] in tiles and first <= item.start[:10] <= last
        if within and properties["fluxcore:step"] != "period":
            counts[_WITHDRAWN] += 1
        else:
            counts[_OUTDATED] += item.configuration != properties["fluxcore:configuration"]
            counts[_QUEUED] += layout.queue_path(item.id) in ledger.files
    return counts


def _recut(pending: list[Unit], ledger: Ledger) -> int:
    """How many of these units replace an item of another extent."""
    replaced = [unit for unit in pending if unit.path in ledger.items]
    tiles = {unit.tile.name: unit.tile for unit in replaced}
    boxes = {name: stac_bbox(footprint(tile.geobox)) for name, tile in tiles.items()}
    return sum(
        not np.allclose(ledger.items[unit.path].bbox, boxes[unit.tile.name], rtol=0, atol=1e-6)
        for unit in replaced
    )
