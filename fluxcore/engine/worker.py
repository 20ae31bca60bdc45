"""Makes and publishes units, on a worker."""

import io
import threading
from typing import Self

from fluxcore.engine.tasks import Outcome, Task, Unit
from fluxcore.engine.tile_inputs import TileInputs
from fluxcore.errors import ClusterError, FluxcoreError, StoreError, redact
from fluxcore.flags import blocking
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.stack import Layers, merge
from fluxcore.models.kernels import apply
from fluxcore.remote.storage import Store
from fluxcore.store.items import Record, publish
from fluxcore.version import __version__

_PLOTTED_SIDE = 256
"""About this many pixels along each side of a tile go into a model's plot."""
_plotting = threading.Lock()


class TileWorker:
    def __init__(self, task: Task, store: Store) -> None:
        self.task, self.store = task, store
        self.model = task.setup.model
        self.inputs = TileInputs(task)
        self._plot: bytes | None = None
        self._season = None
        if task.units[0].step != "scene":
            from fluxcore.engine.season import Season  # brings numba, which a scene does without

            self._season = Season(self.inputs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._season:
            self._season.close()

    def make(self, unit: Unit) -> None:
        if self._season:
            arrays = self._season.compute(unit)
        else:
            # The model runs on each scene at that scene's own time, and the results are merged.
            arrays = merge(map(self._from_scene, unit.scenes), blocking(self.model.flags))
        sources = [source for scene in unit.scenes for source in scene.sources]
        record = Record(
            unit.when, unit.tile.name, unit.fingerprint, unit.tile.geobox, *unit.times, tuple(sources)
        )
        template = self.task.setup.templates[unit.step]
        publish(self.store, template, record, arrays, self._plot, resumed=unit.id in self.task.resumed)

    def _from_scene(self, scene: Scene) -> Layers:
        inputs = self.inputs.at_scene(scene, self.model.scene.inputs)
        if self._plot is None:
            self._plot = self._plotted(inputs)
        return apply(self.model, self.model.scene, self.model.compute, inputs)

    def _plotted(self, inputs: Layers) -> bytes | None:
        step = max(1, max(inputs["flags"].shape) // _PLOTTED_SIDE)
        sample = {name: array[::step, ::step] if array.ndim == 2 else array for name, array in inputs.items()}
        if ((sample["flags"] & blocking()) != 0).all():
            return None
        with _plotting:  # matplotlib's text layout is not thread-safe
            if (figure := self.model.plot(sample)) is None:
                return None
            figure.savefig(file := io.BytesIO(), format="png", metadata={"Software": None})
        return file.getvalue()


def perform(task: Task, store: Store) -> list[Outcome]:
    """Runs on a worker. A fault fails its own unit, and comes back as text with no secret in it."""
    outcomes = []
    with TileWorker(task, store) as worker:
        for unit in task.units:
            try:
                if task.setup.version != __version__:
                    raise ClusterError(
                        f"A worker has fluxcore {__version__} and the client {task.setup.version}. Install "
                        "the same."
                    )
                worker.make(unit)
                outcomes.append(Outcome(unit.id))
            except Exception as error:
                reason = (
                    str(error) if isinstance(error, FluxcoreError) else f"{type(error).__name__}: {error}"
                )
                outcomes.append(Outcome(unit.id, redact(reason), isinstance(error, StoreError)))
    return outcomes
