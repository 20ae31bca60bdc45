"""`fluxcore check`: every probe of a recipe, side by side and against one deadline."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from fluxcore.engine import probes
from fluxcore.engine.backlog import output_store
from fluxcore.engine.grid import choose_grid
from fluxcore.engine.recipe import GridSpec, Recipe
from fluxcore.engine.region import Region
from fluxcore.engine.settling import Offer, settle_model, stages_run
from fluxcore.errors import FluxcoreError, RecipeError, SourceError, UnreadableFileError
from fluxcore.imagery.cover_maps import CoverMaps
from fluxcore.imagery.products import Band, DefaultGrid
from fluxcore.imagery.raster_files import RasterSpec
from fluxcore.imagery.rasters import open_input
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.search import Source, SourceSpec
from fluxcore.remote.access import Access
from fluxcore.remote.network import Network, in_background
from fluxcore.remote.storage import Store
from fluxcore.weather import WeatherSource, open_weather

_TIMEOUT, _RETRIES = 10, 1
"""In place of the recipe's own, if those are greater, so that a silent server is named in time."""
_LIBRARIES = ("pystac_client", "rioxarray", "fluxcore.imagery.stack", "fluxcore.tables.reader")
"""Loaded first, since their loading would count as a service's time, and is not safe in several threads."""
_SCENES_TRIED = 3
"""Where the recipe skips scenes that cannot be read."""


@dataclass(frozen=True)
class Finding:
    """What one probe found. `seconds` is None if it was not tried, and `detail` then says why."""

    subject: str
    detail: str
    seconds: float | None = None
    error: FluxcoreError | None = None
    value: Any = None


class _Probe(NamedTuple):
    subject: str
    future: Future[Finding]


class _NotTriedError(Exception):
    """A probe lacks what an earlier one should have found."""


class _DeadSceneError(SourceError):
    """A scene's file is missing or damaged. A run would fail its units, so this is no fault of the recipe."""


def check_services(recipe: Recipe, scheduler: str | None, seconds: float) -> Iterator[Finding]:
    """A finding for each service, in a fixed order. All are in within about `seconds`."""
    started = time.monotonic()
    for name in _LIBRARIES:
        import_module(name)
    seconds -= time.monotonic() - started
    network = Network(
        timeout=min(recipe.network.timeout, _TIMEOUT), retries=min(recipe.network.retries, _RETRIES)
    )
    return _Check(recipe.model_copy(update={"network": network}), seconds).findings(scheduler)


def exit_code(findings: Sequence[Finding]) -> int:
    """As a run's would be: a wrong recipe outweighs an outage, and that an empty search."""
    codes = {finding.error.exit_code for finding in findings if finding.error}
    return next((code for code in (2, 1, 3) if code in codes), 0)


class _Check:
    def __init__(self, recipe: Recipe, seconds: float) -> None:
        self.recipe, self.seconds = recipe, seconds
        self.started = time.monotonic()
        self.access = Access(s3=recipe.storage, network=recipe.network)
        self.spot = probes.spot_in(recipe.region.geometry)
        # Maps and rasters are tried on a grid of their own, so that they need not wait for the search.
        local = choose_grid(GridSpec(), DefaultGrid(resolution=30), Region(self.spot, is_box=True))
        self.patch = probes.patch_in(local, self.spot)
        self.days = probes.days_so_far(recipe.period)

    def findings(self, scheduler: str | None) -> Iterator[Finding]:
        recipe = self.recipe
        specs = dict(zip(recipe.source_keys, recipe.sources, strict=True))
        if recipe.series.shape_from:
            specs["series.shape_from"] = recipe.series.shape_from
        searches = [self._start(key, self._search, spec) for key, spec in specs.items()]
        maps = [
            self._start(key, self._map, key) for key in ("crop_map", "land_cover") if getattr(recipe, key)
        ]
        weather = [self._start("weather", self._weather)] if recipe.weather else []
        rasters = [
            self._start(f"model.{name}", self._raster, name, spec)
            for name, spec in recipe.model_parts()[2].items()
        ]
        output = self._start("output", self._write)

        # An input that hangs may take half of the time. The rest is for the probes that build on the others.
        found = [self._await(probe, 0.5) for probe in searches]
        inputs = [self._await(probe, 0.5) for probe in (*maps, *weather)]
        model = _timed("model", self._model, found[: len(recipe.sources)], inputs)
        block = None
        for search in found:
            yield search
            if search.value:
                blocks = self._blocks(search, model.value)
                block = block or next((finding.value for finding in blocks if finding.value), None)
                yield from blocks
        writable = self._await(output, 0.5).value
        worker = self._start("worker", self._worker, scheduler, writable, block)
        yield from map(self._await, (*maps, *weather, *rasters))
        yield model
        yield from map(self._await, (output, worker))

    def _start(self, subject: str, probe: Callable[..., tuple[Any, str]], *arguments: Any) -> _Probe:
        return _Probe(subject, in_background(_timed, subject, probe, *arguments))

    def _await(self, probe: _Probe, share: float = 1) -> Finding:
        """The probe's finding, or a failure once this share of the time has passed."""
        allowed = share * self.seconds
        try:
            return probe.future.result(max(self.started + allowed - time.monotonic(), 0))
        except TimeoutError:
            error = SourceError(
                f"It had not finished {allowed:.0f} s into the check. Check the network and any proxy; "
                "a run waits longer, and may still work."
            )
            return Finding(probe.subject, str(error), allowed, error)

    def _search(self, spec: SourceSpec) -> tuple[tuple[Source, list[Scene]], str]:
        source = Source(spec, self.recipe.network)
        scenes, detail = probes.search(self.recipe, source)
        return (source, scenes), detail

    def _blocks(self, search: Finding, wanted: frozenset[str] | None) -> list[Finding]:
        """A block of each band that the model reads, or of every band if the model could not be settled."""
        source, scenes = search.value
        scenes = [scene.keeping(wanted or source.product.band_names) for scene in scenes]
        scenes.sort(key=lambda scene: -len(scene.assets))
        for scene in scenes[: _SCENES_TRIED if source.spec.skip_unreadable else 1]:
            read = partial(self._block, search.subject, source, scene)
            started = [self._start(f"{search.subject}: {band}", read, band) for band in scene.assets]
            findings = [self._await(probe, 0.75) for probe in started]
            if not any(isinstance(finding.error, _DeadSceneError) for finding in findings):
                break
        return findings

    def _block(self, key: str, source: Source, scene: Scene, band: str) -> tuple[probes.Block, str]:
        if scene.assets[band].requester_pays and not source.spec.requester_pays:
            raise RecipeError(
                f"It is in a requester-pays bucket, and was not read. Set {key}.requester_pays: true to "
                "accept AWS's charges, or use planetary-computer, which is free."
            )
        shared = scene.footprint & self.recipe.region.geometry.envelope
        grid = choose_grid(self.recipe.grid, source.product.grid, self.recipe.region)
        patch = probes.patch_in(grid, self.spot if shared.is_empty else shared)
        block = probes.Block(scene, band, source.access, patch)
        try:
            block.read()
        except UnreadableFileError as error:
            raise _DeadSceneError(
                f"{error} If only this scene is dead, list it under {key}.exclude, or set "
                f"{key}.skip_unreadable: true."
            ) from None
        return block, f"a block of {scene.id}"

    def _map(self, key: str) -> tuple[CoverMaps, str]:
        recipe, patch = self.recipe, self.patch
        crops, land = (recipe.crop_map, None) if key == "crop_map" else (None, recipe.land_cover)
        days = (self.days.first, self.days.last)
        maps = CoverMaps.open(
            crops, land, recipe.covers, days, recipe.region.geometry, str(patch.crs), self.access
        )
        return maps, probes.read_covers(maps, self.days, patch)

    def _raster(self, name: str, spec: RasterSpec) -> tuple[None, str]:
        raster = open_input(spec, name, self.access, self.spot.bounds)
        values = raster.read(self.patch)[name]
        found = f"{np.nanmean(values):.4g}" if np.isfinite(values).any() else "no value"
        return None, " ".join([f"at one spot: {found}", *raster.warnings])

    def _weather(self) -> tuple[WeatherSource, str]:
        recipe, days = self.recipe, (self.days.first, self.days.last)
        assert recipe.weather is not None
        weather = open_weather(
            recipe.weather, self.spot.bounds, period=days, s3=recipe.storage, network=recipe.network
        )
        return weather, probes.read_weather(weather, self.days)

    def _model(self, searches: list[Finding], inputs: list[Finding]) -> tuple[frozenset[str], str]:
        """The names of the inputs that the model reads."""
        if lacking := [finding.subject for finding in (*searches, *inputs) if finding.error]:
            raise _NotTriedError(f"it needs {' and '.join(lacking)}")
        opened = {finding.subject: finding.value for finding in inputs}
        crops, land = opened.get("crop_map"), opened.get("land_cover")
        maps = replace(crops, land=land.land) if crops and land else crops or land
        sources, found = zip(*(search.value for search in searches), strict=True)
        model = settle_model(
            self.recipe, Offer(sources, list(map(_bands_of, found)), opened.get("weather"), maps)
        )
        names = frozenset(name for stage in stages_run(self.recipe, model) for name in stage.inputs)
        return names, f"{model.name} has the inputs that it needs"

    def _write(self) -> tuple[Store, str]:
        if self.recipe.output is None:
            raise _NotTriedError("the recipe has no `output`")
        store = output_store(self.recipe)
        with probes.written_file(store):
            return store, f"wrote, read, listed and removed a file in {store.url}"

    def _worker(
        self, scheduler: str | None, store: Store | None, block: probes.Block | None
    ) -> tuple[None, str]:
        wait = self.recipe.network.timeout
        return None, probes.on_a_worker(scheduler, wait, store, block)


def _bands_of(scenes: list[Scene]) -> frozenset[str]:
    assets = (item for scene in scenes for item in scene.assets.items())
    return frozenset(name for name, asset in assets if isinstance(asset.encoding, Band))


def _timed(subject: str, probe: Callable[..., tuple[Any, str]], *arguments: Any) -> Finding:
    """The finding of a probe, which returns what later probes need and a line for the user."""
    began = time.monotonic()
    try:
        value, detail = probe(*arguments)
    except _NotTriedError as reason:
        return Finding(subject, str(reason))
    except FluxcoreError as error:
        return Finding(subject, str(error), time.monotonic() - began, error)
    except Exception as error:  # one service's odd answer must not hide what is known of the others
        if os.environ.get("FLUXCORE_DEBUG"):
            raise
        odd = SourceError(f"Its answer was not understood ({error!r:.200}). FLUXCORE_DEBUG=1 shows where.")
        return Finding(subject, str(odd), time.monotonic() - began, odd)
    return Finding(subject, detail, time.monotonic() - began, value=value)
