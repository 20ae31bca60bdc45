"""Makes and publishes a task's units, on a worker."""

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.engine.tasks import Outcome, Task, Unit, weather_for
from fluxcore.engine.tile_inputs import TileInputs
from fluxcore.errors import ClusterError, FluxcoreError, StoreError, redact
from fluxcore.flags import NO_WEATHER, blocking
from fluxcore.imagery.decoding import Layers
from fluxcore.imagery.products import TIMING_BANDS
from fluxcore.models.base import Model
from fluxcore.quantities.sampling import COVER_FRACTION, OVERPASS_HOUR
from fluxcore.remote.storage import Store
from fluxcore.store import layout
from fluxcore.store.items import ItemFacts, publish
from fluxcore.version import __version__

_HOUR = np.timedelta64(1, "h")
_plotting = threading.Lock()

_Made = tuple[Unit, Layers | Exception, bytes | None]
"""A unit, its maps or the fault that stopped them, and the model's plot if it draws one."""


class Strip(NamedTuple):
    """A strip of a tile's maps by unit id, or each unit's fault, with what went amiss in reading."""

    maps: dict[str, Layers | Exception]
    skipped: set[tuple]
    empty_inputs: set[str]


def perform(task: Task, store: Store, strips: Sequence[Strip] = ()) -> list[Outcome]:
    """What became of each of the task's units. A fault fails only the units that it bears on.

    The maps are joined from `strips` if there are any, and otherwise computed here.
    """
    outcomes: dict[str, Outcome] = {}
    try:
        inputs = TileInputs(task)
        for unit, maps, plot in _joined(inputs, strips) if strips else _computed(inputs):
            outcomes[unit.id] = _published(inputs, store, unit, maps, plot)
    except Exception as error:
        return [outcomes.get(unit.id) or _failed(unit, error) for unit in task.units]
    return list(outcomes.values())


def compute_strip(task: Task) -> Strip:
    """The maps of a task that is for some rows of its tile, for another worker to join and publish."""
    inputs = TileInputs(task)
    try:
        maps = {unit.id: found for unit, found, _ in _computed(inputs)}
    except FluxcoreError as error:
        maps = {unit.id: error for unit in task.units}
    return Strip(maps, inputs.skipped, inputs.empty_inputs)


def _computed(inputs: TileInputs) -> Iterator[_Made]:
    version = inputs.setup.version
    if version != __version__:
        raise ClusterError(f"A worker has fluxcore {__version__} and the client {version}. Install the same.")
    if inputs.model.peaks:
        inputs.find_peaks()
    return _scenes(inputs) if inputs.task.units[0].step == "scene" else _season(inputs)


def _joined(inputs: TileInputs, strips: Sequence[Strip]) -> Iterator[_Made]:
    if any(strip.skipped != strips[0].skipped for strip in strips):
        # A file that is damaged in one strip alone is left out of the whole tile, as it would be unsplit.
        yield from _computed(inputs)
        return
    inputs.skipped |= strips[0].skipped
    inputs.empty_inputs.update(*(strip.empty_inputs for strip in strips))
    for unit in inputs.task.units:
        found = [strip.maps[unit.id] for strip in strips]
        parts = [maps for maps in found if not isinstance(maps, Exception)]
        if len(parts) < len(found):
            yield unit, next(fault for fault in found if isinstance(fault, Exception)), None
        else:
            yield unit, {name: np.concatenate([maps[name] for maps in parts]) for name in parts[0]}, None


def _scenes(inputs: TileInputs) -> Iterator[_Made]:
    for unit in inputs.task.units:
        plot = _Plot(inputs.model)
        try:
            # Just what its fingerprint covers, or a pixel could depend on the other dates in its task.
            inputs.weather = weather_for(inputs.task.weather, [unit])
            maps = _scene_maps(inputs, unit, plot)
        except Exception as error:
            yield unit, error, None
        else:
            yield unit, maps, plot.png


def _scene_maps(inputs: TileInputs, unit: Unit, plot: "_Plot") -> Layers:
    model = inputs.model
    timed = OVERPASS_HOUR in inputs.setup.templates["scene"].variables
    scenes = list(unit.observed)
    also = ("time", "day") if timed else ()
    has_plot = type(model).plot is not Model.plot
    maps = inputs.results(scenes, model.scene, model.compute, also, plot.draw if has_plot else None)
    if timed:
        hours = _hours_after(unit, maps, inputs)
        maps[OVERPASS_HOUR.name] = np.where(maps["flags"] & blocking(model.flags), np.nan, hours)
    share = inputs.cover_fraction(scenes[0].day)
    return maps if share is None else maps | {COVER_FRACTION.name: share}


def _hours_after(unit: Unit, maps: Layers, inputs: TileInputs) -> NDArray | float:
    """From the item's datetime to each pixel's overpass; or to its local noon, if only the day is known."""
    bands, start = {name for scene in unit.observed for name in scene.assets}, np.datetime64(unit.times[0])
    if "day_of_year" in bands:
        return (maps["day"] - start) / _HOUR + 12 - inputs.place[0] / 15
    is_known = bands.intersection(TIMING_BANDS) or all(scene.instant for scene in unit.observed)
    return (maps["time"] - start) / _HOUR if is_known else np.nan


def _season(inputs: TileInputs) -> Iterator[_Made]:
    from fluxcore.engine.stages.season import Season  # brings numba, which a scene does without

    with closing(Season(inputs)) as season:
        for unit, maps in season.results(inputs.task.units):
            yield unit, maps, None


def _published(
    inputs: TileInputs, store: Store, unit: Unit, maps: Layers | Exception, plot: bytes | None
) -> Outcome:
    if isinstance(maps, Exception):
        return _failed(unit, maps)
    scenes = list({scene.key: scene for scene in unit.scenes}.values())
    skipped = sorted({scene.id for scene in scenes if scene.key in inputs.skipped})
    if all(scene.key in inputs.skipped for scene in unit.observed):
        return Outcome(unit.id, lacking=tuple(skipped))
    if lacking := inputs.task.required.get(unit.id, frozenset()).intersection(skipped):
        return Outcome(unit.id, lacking=tuple(sorted(lacking)))
    if _loses_weather(inputs, unit, maps["flags"]):
        return Outcome(unit.id, lacking=("weather",))
    facts = ItemFacts(
        unit.when,
        unit.tile.name,
        layout.fingerprint_without(unit.fingerprint, skipped),
        unit.tile.geobox,
        *unit.times,
        sources=tuple(item for scene in scenes if scene.key not in inputs.skipped for item in scene.sources),
        skipped=tuple(skipped),
    )
    resumed = bool(skipped) or unit.id in inputs.task.resumed
    try:
        publish(store, inputs.setup.templates[unit.step], facts, maps, plot, resumed)
    except Exception as error:
        return _failed(unit, error)
    return Outcome(unit.id, empty_inputs=tuple(sorted(inputs.empty_inputs)))


def _loses_weather(inputs: TileInputs, unit: Unit, flags: NDArray) -> bool:
    """Whether these maps would empty pixels of a finished item, because its weather has since gone."""
    if unit.id not in inputs.task.held:
        return False
    valid, unweathered = inputs.task.held[unit.id]
    valid_now = np.count_nonzero((flags & blocking(inputs.model.flags)) == 0)
    return bool(valid_now < valid and np.count_nonzero(flags & NO_WEATHER.mask) > unweathered)


def _failed(unit: Unit, error: Exception) -> Outcome:
    """The fault as text, with no secret in it."""
    reason = str(error) if isinstance(error, FluxcoreError) else f"{type(error).__name__}: {error}"
    return Outcome(unit.id, redact(reason), isinstance(error, StoreError))


class _Plot:
    """The model's figure of the first scene that has any clear pixel."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.png: bytes | None = None

    def draw(self, sample: Layers) -> None:
        if self.png or (sample["flags"] & blocking()).all():
            return
        with _plotting:  # matplotlib's text layout is not thread-safe
            figure = self.model.plot(sample)
            if figure is not None:
                file = io.BytesIO()
                figure.savefig(file, format="png", metadata={"Software": None})
                self.png = file.getvalue()
