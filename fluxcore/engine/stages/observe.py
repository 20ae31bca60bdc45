"""The observe stage: each pass over the tile is read once, and kept as the model's state at that time."""

import tempfile
import threading
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.engine.tasks import Pass
from fluxcore.engine.tile_inputs import TileInputs
from fluxcore.errors import FluxcoreError, StoreError
from fluxcore.flags import flag_dtype
from fluxcore.imagery.decoding import Layers
from fluxcore.models.base import Stage

_IN_MEMORY = 150_000_000
"""Bytes of state that a worker's tasks keep together, before they turn to scratch files."""
_held: dict["Observations", int] = {}
"""The bytes in memory of each that is open."""
_holding = threading.Lock()

_Kept = dict[str, int | NDArray]
"""Each array of a pass, or where in the scratch file it starts."""


class Observed(NamedTuple):
    """What a run of pixels looked like on each pass, as (passes, pixels) arrays.

    `days` counts from the first day asked for, and has a single column if all pixels share their days.
    """

    state: Layers
    days: NDArray
    flags: NDArray


class Observations:
    """The state on each pass. It overflows into a scratch file, so memory does not grow with the scenes."""

    def __init__(self, inputs: TileInputs, stage: Stage) -> None:
        self.inputs, self.stage, self.model = inputs, stage, inputs.setup.model
        self._scratch = tempfile.TemporaryFile(prefix="fluxcore-")  # noqa: SIM115
        self._lock = threading.Lock()
        self._passes: dict[tuple, _Kept] = {}
        self._faults: dict[tuple, FluxcoreError] = {}
        with _holding:
            _held[self] = 0

    def close(self) -> None:
        """Remove the scratch file, and leave the memory to other tasks."""
        self._passes.clear()
        with _holding:
            _held.pop(self, None)
        self._scratch.close()

    def add(self, scenes: Pass) -> FluxcoreError | None:
        """Observe a pass unless it has been. Returns the fault that kept it from being read, if any."""
        key = _key(scenes)
        if key not in self._passes and key not in self._faults:
            try:
                layers = self.inputs.results(scenes, self.stage, self.model.observe, also=("day",))
                layers["day"] = layers["day"].astype(np.int32)
                self._passes[key] = {name: self._keep(array) for name, array in layers.items()}
            except FluxcoreError as error:
                self._faults[key] = error
        return self._faults.get(key)

    def reader(self, passes: Sequence[Pass], first: date) -> Callable[[slice], Observed]:
        """What gives these passes, which must have been added, for any run of the tile's flattened pixels."""
        kept = [self._passes[_key(scenes)] for scenes in passes]
        state = {name: self._rows(kept, name, np.float32) for name in self.stage.outputs}
        days, flags = (
            self._rows(kept, "day", np.int32),
            self._rows(kept, "flags", flag_dtype(self.model.flags)),
        )
        start = np.datetime64(first).astype(np.int32)
        return lambda pixels: Observed(
            {name: rows(pixels) for name, rows in state.items()}, days(pixels) - start, flags(pixels)
        )

    def _rows(self, passes: Sequence[_Kept], name: str, dtype: type | str) -> Callable[[slice], NDArray]:
        places = [kept[name] for kept in passes]
        if not any(isinstance(place, int) or place.ndim for place in places):
            column: NDArray = np.array(places, dtype)[:, None]
            return lambda pixels: column
        size = self.inputs.geobox.height * self.inputs.geobox.width
        places = [
            place if isinstance(place, int) else np.broadcast_to(place.ravel(), size) for place in places
        ]
        in_memory = [place for place in places if not isinstance(place, int)]
        if len(in_memory) == len(places):
            return lambda pixels: np.array([place[pixels] for place in in_memory], dtype)

        def rows(pixels: slice) -> NDArray:
            array: NDArray = np.empty((len(places), pixels.stop - pixels.start), dtype)
            for row, place in zip(array, places, strict=True):
                if isinstance(place, int):
                    with self._lock:
                        self._scratch.seek(place + pixels.start * array.itemsize)
                        self._scratch.readinto(row.data)
                else:
                    row[:] = place[pixels]
            return array

        return rows

    def _keep(self, array: NDArray) -> int | NDArray:
        with _holding:
            if self not in _held:  # a fault in another pass has ended the task, and nothing will read this
                return array
            if array.ndim == 0 or sum(_held.values()) + array.nbytes <= _IN_MEMORY:
                _held[self] += array.nbytes
                return array
        with self._lock:
            try:
                offset = self._scratch.seek(0, 2)
                self._scratch.write(np.ascontiguousarray(array).data)
                self._scratch.flush()
            except OSError as error:
                raise StoreError(
                    f"Cannot write scratch data in {tempfile.gettempdir()}: {error.strerror}. "
                    "Free some space or set TMPDIR."
                ) from None
            return offset


def _key(scenes: Pass) -> tuple:
    return tuple((scene.source, scene.key) for scene in scenes)
