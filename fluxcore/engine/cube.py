"""`open_cube`: a recipe's inputs as a lazy xarray Dataset."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401 (adds the .rio accessor)
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.engine.plan import Plan, make_plan
from fluxcore.engine.recipe import RecipeLike, load_recipe
from fluxcore.engine.scene_warnings import check_charges, nothing_found
from fluxcore.engine.tasks import Task
from fluxcore.engine.tile_inputs import TileInputs
from fluxcore.errors import NoScenesError, RecipeError, warn
from fluxcore.flags import COMMON, NO_DATA, OUTSIDE_REGION
from fluxcore.imagery.products import TIMING_BANDS
from fluxcore.imagery.resample import lonlat
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.stack import Layers, load, masked, merge
from fluxcore.models.estimate import describe, describe_flags
from fluxcore.quantities import INPUTS

MOST_CHUNKS = 50_000
"""Tiles times dates. Beyond this dask's own bookkeeping dominates, and `run` is the tool."""
_SECONDS = "seconds"
"""From the time of a slice to that of each pixel, which float32 holds exactly."""


def open_cube(recipe: RecipeLike, *, overrides: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The recipe's imagery and other inputs on its grid: lazy, decoded and masked, by (time, y, x).

    There is one time for each local day with imagery. Values are float32 in the glossary's units, and NaN
    wherever `flags` gives a reason. `flags` concerns the bands that the recipe's model reads; the product's
    other bands are there too, with their own faults masked as well. Where a product says when each pixel was
    seen, `pixel_time` has that, and `estimate` reads it in place of `time`.
    """
    plan = make_plan(load_recipe(load_recipe(recipe, overrides), {"steps": ["scene"]}))
    if not plan.units:
        raise NoScenesError(nothing_found(plan.recipe, plan.gathered))
    check_charges(plan.gathered)
    for message in plan.warnings:
        warn(message)

    grid = plan.setup.grid
    left, top, right, bottom = grid.window(plan.area.bounds)
    geobox = grid.geobox(left, top, right, bottom)
    chunks = (_chunk_sizes(top, bottom, grid.tile), _chunk_sizes(left, right, grid.tile))
    starts = defaultdict(list)
    for unit in plan.units:
        starts[unit.when].append(unit.times[0])
    times = dict(sorted(((when, min(seen)) for when, seen in starts.items()), key=lambda pair: pair[1]))
    if (count := len(times) * len(chunks[0]) * len(chunks[1])) > MOST_CHUNKS:
        raise RecipeError(
            f"The cube would have {count:,} chunks; the limit is {MOST_CHUNKS:,}. Shorten it, or use `run`."
        )

    read = tuple(
        name for name in plan.setup.model.scene.inputs if name in INPUTS and name not in ("lat", "lon")
    )
    timed = any(name in scene.assets for scene in plan.scenes for name in TIMING_BANDS)
    read += (_SECONDS,) * timed
    blocks = _blocks(plan, times, top // grid.tile, left // grid.tile)
    shape = ((1,) * len(times), *chunks)
    together = _lazy(_Reader(blocks, read), ((len(read) + 1,), *shape))
    variables = {name: together[at] for at, name in enumerate(read)}
    seconds = variables.pop(_SECONDS, None)
    for band in INPUTS:
        if band not in read and any(band in scene.assets for scene in plan.gathered.found):
            variables[band] = _lazy(_Reader(blocks, (), band), ((1,), *shape))[0]

    dimensions = ("time", "y", "x")
    dataset = xr.Dataset(
        {name: (dimensions, array, describe(INPUTS[name])) for name, array in variables.items()},
        coords={"time": np.array(list(times.values()), "datetime64[ns]"), **_coordinates(geobox, chunks)},
        attrs={
            "sensor": plan.gathered.source.product.sensor,
            **plan.setup.model.options.model_dump(include={"wind_height", "air_height"}),
        },
    )
    dataset["flags"] = (dimensions, together[-1].astype(np.uint16), describe_flags(COMMON))
    if seconds is not None:
        elapsed = xr.Variable(
            dimensions, da.nan_to_num(seconds).astype(np.int64) * np.timedelta64(10**9, "ns")
        )
        dataset["pixel_time"] = (elapsed + dataset["time"].variable).where(~da.isnan(seconds))
    return dataset.rio.write_crs(grid.crs).rio.write_transform(geobox.affine)


@dataclass(frozen=True)
class _Block:
    task: Task
    time: datetime
    whole: Mapping[tuple, Scene]
    """The task's scenes with all their bands, by key."""


@dataclass(frozen=True)
class _Reader:
    """Makes one (variable, time, y, x) chunk: `names` and then the flags, or else one `extra` band."""

    blocks: Mapping[tuple[int, int, int], _Block | int]
    names: tuple[str, ...]
    extra: str | None = None

    def __call__(self, block_info: dict) -> NDArray:
        place, shape = block_info[None]["chunk-location"][1:], block_info[None]["chunk-shape"]
        block = self.blocks.get(place, OUTSIDE_REGION.mask)
        result = np.full(shape, np.nan, np.float32)
        if isinstance(block, int):
            result[-1] = np.nan if self.extra else block
            return result
        inputs = TileInputs(block.task)
        layers = merge(self._layers(inputs, scene, block) for scene in block.task.units[0].scenes)
        for at, values in enumerate(masked(layers).values()):
            result[at] = values
        if not self.extra:
            result[-1] = layers["flags"]
        return result

    def _layers(self, inputs: TileInputs, scene: Scene, block: _Block) -> Layers:
        layers = inputs.at_scene(scene, ("time", *self.names))
        time, day = layers.pop("time"), layers.pop("day")
        if _SECONDS in layers:
            seen = day if "day_of_year" in scene.assets else time
            layers[_SECONDS] = ((seen - np.datetime64(block.time)) / np.timedelta64(1, "s")).astype(
                np.float32
            )
        if self.extra:
            layers[self.extra] = np.array(np.nan, np.float32)
            if self.extra in block.whole[scene.key].assets:
                alone = block.whole[scene.key].keeping([self.extra])
                layers[self.extra] = masked(
                    load(alone, inputs.geobox, inputs.setup.access, inputs.setup.resampling)
                )[self.extra]
        return layers


def _blocks(
    plan: Plan, times: dict[str, datetime], first_row: int, first_column: int
) -> dict[tuple[int, int, int], _Block | int]:
    """What each chunk reads, or the flag of one that has nothing to read."""
    plan = replace(plan, setup=replace(plan.setup, templates={}))
    whole = {scene.key: scene for scene in plan.gathered.found}
    places = {tile.name: (tile.row - first_row, tile.column - first_column) for tile in plan.tiles}
    time_of = {when: at for at, when in enumerate(times)}
    blocks: dict[tuple[int, int, int], _Block | int] = {
        (at, *place): NO_DATA.mask for place in places.values() for at in time_of.values()
    }
    for unit in plan.units:
        blocks[time_of[unit.when], *places[unit.tile.name]] = _Block(
            plan.task([unit]), times[unit.when], {s.key: whole[s.key] for s in unit.scenes}
        )
    return blocks


def _lazy(reader: _Reader, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    return da.map_blocks(
        reader, chunks=chunks, meta=np.empty((0,) * 4, np.float32), name=f"open-cube-{uuid4().hex}"
    )


def _chunk_sizes(start: int, stop: int, tile: int) -> tuple[int, ...]:
    edges = [start, *range((start // tile + 1) * tile, stop, tile), stop]
    return tuple(np.diff(edges).tolist())


def _coordinates(geobox: GeoBox, chunks: tuple[tuple[int, ...], ...]) -> dict[str, Any]:
    """x and y of pixel centres, and lazy `lat` and `lon` for the models that need the sun."""

    def part(name: str, block_info: dict) -> NDArray:
        rows, columns = block_info[None]["array-location"]
        return lonlat(geobox[slice(*rows), slice(*columns)], (name,))[name]

    transform = geobox.affine
    return {
        "x": transform.c + (np.arange(geobox.width) + 0.5) * transform.a,
        "y": transform.f + (np.arange(geobox.height) + 0.5) * transform.e,
        **{
            name: (("y", "x"), da.map_blocks(part, name, chunks=chunks, meta=np.empty((0, 0), np.float32)))
            for name in ("lat", "lon")
        },
    }
