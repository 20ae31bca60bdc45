"""`open_cube`: a recipe's inputs as a lazy xarray Dataset."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from itertools import groupby
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401 (adds the .rio accessor)
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.engine.plan import Plan, make_plan
from fluxcore.engine.recipe import RecipeLike, load_recipe
from fluxcore.engine.scene_warnings import check_charges, nothing_found
from fluxcore.engine.tasks import Task, Unit
from fluxcore.engine.tile_inputs import TileInputs
from fluxcore.errors import NoScenesError, RecipeError, warn
from fluxcore.flags import COMMON, NO_DATA, OUTSIDE_REGION
from fluxcore.imagery.decoding import Layers, decode, masked, merge, screened
from fluxcore.imagery.products import TIMING_BANDS, Quality
from fluxcore.imagery.resample import lonlat
from fluxcore.imagery.scenes import Scene
from fluxcore.models.estimate import describe, describe_flags
from fluxcore.quantities import INPUTS, find_input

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
        raise NoScenesError(nothing_found(plan.recipe, plan.opened))
    check_charges(plan.opened)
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
        name for name in plan.setup.model.scene.inputs if find_input(name) and name not in ("lat", "lon")
    )
    if any(name in scene.assets for scene in plan.scenes for name in TIMING_BANDS):
        read += (_SECONDS,)
    slices = _Slices(replace(plan, setup=replace(plan.setup, templates={})), times, (top, left), chunks)
    together = slices.lazy(read)
    variables = {name: together[at] for at, name in enumerate(read)}
    seconds = variables.pop(_SECONDS, None)
    for band in INPUTS:
        if band not in read and any(band in scene.assets for scene in plan.opened.found):
            variables[band] = slices.lazy((band,), alone=True)[0]

    dimensions = ("time", "y", "x")
    dataset = xr.Dataset(
        {
            name: (dimensions, array, describe(find_input(name) or INPUTS[name]))
            for name, array in variables.items()
        },
        coords={"time": np.array(list(times.values()), "datetime64[ns]"), **_coordinates(geobox, chunks)},
        attrs={
            "sensor": plan.opened.source.product.sensor,
            "gridded_weather": int(plan.setup.model.context.gridded_weather),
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
class _Slices:
    """The cube's layout: its `times` by name, the grid's row and column at its `corner`, and its chunks."""

    plan: Plan
    times: Mapping[str, datetime]
    corner: tuple[int, int]
    chunks: tuple[tuple[int, ...], ...]

    def lazy(self, names: tuple[str, ...], alone: bool = False) -> da.Array:
        """`names` and then the flags, by (variable, time, y, x), from each tile's stackstac cube.

        With `alone`, `names` holds one band that the model does not read, and whose own faults mask it too.
        """
        name, size = f"open-cube-{uuid4().hex}", self.plan.setup.grid.tile
        places = {
            t.name: (t.row - self.corner[0] // size, t.column - self.corner[1] // size)
            for t in self.plan.tiles
        }
        inside, time_of = set(places.values()), {when: at for at, when in enumerate(self.times)}
        graph: dict[Any, Any] = {}
        for at, row, column in np.ndindex(len(self.times), *map(len, self.chunks)):
            shape = (len(names) + 1, 1, self.chunks[0][row], self.chunks[1][column])
            reason = NO_DATA if (row, column) in inside else OUTSIDE_REGION
            graph[name, 0, at, row, column] = (partial(_empty, shape, reason.mask),)
        stacks = []
        for tile, group in groupby(self.plan.units, lambda unit: unit.tile.name):
            units = [self._with_band(unit, names[0]) if alone else unit for unit in group]
            cube = TileInputs(self.plan.task(units)).cube
            stacks.append(cube.counts.data)
            for unit in units:
                keys = [list(cube.keys(scene).values()) for scene in unit.observed]
                decoder = partial(_decoded, self.plan.task([unit]), names, self.times[unit.when], alone)
                graph[name, 0, time_of[unit.when], *places[tile]] = (decoder, keys)
        chunks = ((len(names) + 1,), (1,) * len(self.times), *self.chunks)
        layers = HighLevelGraph.from_collections(name, graph, stacks)
        return da.Array(layers, name, chunks, meta=np.empty((0,) * 4, np.float32))

    def _with_band(self, unit: Unit, band: str) -> Unit:
        def widened(scene: Scene) -> Scene:
            return self._whole[scene.source, scene.key].keeping([*scene.assets, band])

        return replace(unit, passes=tuple(tuple(map(widened, scenes)) for scenes in unit.passes))

    @cached_property
    def _whole(self) -> dict[tuple, Scene]:
        return {(scene.source, scene.key): scene for scene in self.plan.opened.found}


def _empty(shape: tuple[int, ...], reason: int) -> NDArray:
    chunk = np.full(shape, np.nan, np.float32)
    chunk[-1] = reason
    return chunk


def _decoded(
    task: Task, names: tuple[str, ...], time: datetime, alone: bool, counts: list[list[NDArray]]
) -> NDArray:
    """One chunk, from the counts of each band of each of its scenes."""
    inputs, model = TileInputs(task), task.setup.model
    if model.peaks and set(names) & set(model.peaks.outputs):
        inputs.find_peaks()

    def layers_of(scene: Scene, chunks: list[NDArray]) -> Layers:
        bands = {name: chunk[0, 0] for name, chunk in zip(scene.assets, chunks, strict=True)}
        quality = {
            name: bands.pop(name) for name in scene.assets if isinstance(scene.assets[name].encoding, Quality)
        }
        decoded = decode(scene, screened(scene, quality, chunks[0].shape[2:]), bands)
        layers = inputs.at_scene(scene, ("time", *names), decoded)
        moment, day = layers.pop("time"), layers.pop("day")
        if _SECONDS in layers:
            seen = day if "day_of_year" in scene.assets else moment
            layers[_SECONDS] = ((seen - np.datetime64(time)) / np.timedelta64(1, "s")).astype(np.float32)
        if alone and names[0] not in scene.assets:  # and not the weather's quantity of that name
            layers[names[0]] = np.array(np.nan, np.float32)
        return layers

    merged = merge(map(layers_of, task.units[0].observed, counts))
    return np.stack([*masked(merged).values(), merged["flags"]], dtype=np.float32)[:, None]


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
