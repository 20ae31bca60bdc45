"""The observe stage: each pass over the tile is read once, and kept as the model's state at that time."""

import tempfile
import threading
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.engine.tasks import Pass
from fluxcore.engine.tile_inputs import TileInputs, flat
from fluxcore.errors import FluxcoreError, StoreError
from fluxcore.flags import flag_dtype
from fluxcore.imagery.decoding import Layers
from fluxcore.models.base import Stage

_IN_MEMORY = 300_000_000
"""Bytes of state that a task keeps before it turns to a scratch file."""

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
        self._held = 0
        self._lock = threading.Lock()
        self._passes: dict[tuple, _Kept] = {}
        self._faults: dict[tuple, FluxcoreError] = {}

    def close(self) -> None:
        """Remove the scratch file."""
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

    def of(self, passes: Sequence[Pass], pixels: slice, first: date) -> Observed:
        """These passes, which must have been added, for one run of the tile's flattened pixels."""
        kept = [self._passes[_key(scenes)] for scenes in passes]
        state = {name: self._rows(kept, name, np.float32, pixels) for name in self.stage.outputs}
        days = self._rows(kept, "day", np.int32, pixels) - np.datetime64(first).astype(np.int32)
        return Observed(state, days, self._rows(kept, "flags", flag_dtype(self.model.flags), pixels))

    def _rows(self, passes: Sequence[_Kept], name: str, dtype: type | str, pixels: slice) -> NDArray:
        by_pixel = any(isinstance(kept[name], int) or np.ndim(kept[name]) for kept in passes)
        array = np.empty((len(passes), pixels.stop - pixels.start if by_pixel else 1), dtype)
        for row, kept in zip(array, passes, strict=True):
            place = kept[name]
            if isinstance(place, int):
                with self._lock:
                    self._scratch.seek(place + pixels.start * array.itemsize)
                    self._scratch.readinto(row.data)
            else:
                row[:] = flat(place, pixels)
        return array

    def _keep(self, array: NDArray) -> int | NDArray:
        with self._lock:
            self._held += array.nbytes
            if array.ndim == 0 or self._held <= _IN_MEMORY:
                return array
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
