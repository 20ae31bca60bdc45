"""The day, month and period steps on one tile.

Each pass is reduced once to the model's slowly changing state, which overflows into a scratch file. Units
then read it a run of pixels at a time, so memory does not grow with the number of scenes.
"""

import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.engine.period import Period
from fluxcore.engine.steps import COVERAGE, LONGEST_GAP, OBSERVATIONS, aggregates
from fluxcore.engine.tasks import Pass, Unit
from fluxcore.engine.tile_inputs import TileInputs
from fluxcore.errors import FluxcoreError, StoreError
from fluxcore.flags import GAP, OTHER_COVER, OUTSIDE_REGION, PARTIAL, blocking, flag_dtype
from fluxcore.imagery.access import Access
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.stack import Layers, merge
from fluxcore.models.base import Stage
from fluxcore.models.kernels import apply
from fluxcore.physics import series
from fluxcore.physics.smoothing import SMOOTHING_REACH, smooth

_PIXEL_DAYS = 2**20
"""In one run of pixels."""
_IN_MEMORY = 300_000_000
"""Bytes of state that a task keeps before it turns to the scratch file."""
_pool = ThreadPoolExecutor(2, "fluxcore-season")
"""Shared by a worker's tasks: a small region's single task uses two cores, and several use no more memory."""
_LASTING = OTHER_COVER.mask | OUTSIDE_REGION.mask
"""Reasons that say more than "gap" about a pixel that was never clear."""

Stored = dict[str, int | NDArray]
"""Each array of a pass, or where in the scratch file it starts."""


class Observed(NamedTuple):
    """(passes, pixels) arrays. `days` counts from the first day asked for, and may have a single column."""

    state: Layers
    days: NDArray
    flags: NDArray


class Season:
    def __init__(self, inputs: TileInputs) -> None:
        self.inputs = inputs
        self.model = inputs.setup.model
        assert self.model.series is not None
        self.stages = self.model.series
        self.options = inputs.setup.interpolation
        self.flag_type = np.dtype(flag_dtype(self.model.flags))
        self._scratch = tempfile.TemporaryFile(prefix="fluxcore-")  # noqa: SIM115
        self._held = 0
        self._lock = threading.Lock()
        self._stored: dict[tuple, Stored | FluxcoreError] = {}

    def close(self) -> None:
        self._scratch.close()

    def compute(self, unit: Unit) -> Layers:
        passes, guides = (
            self._stored_all(unit.passes, None),
            self._stored_all(unit.guides, self.options.guide),
        )
        shape = unit.tile.geobox.shape.yx
        size, length = shape[0] * shape[1], len(unit.days.days())
        step = max(256, _PIXEL_DAYS // (length + len(passes) + 2 * self._padding(bool(guides))))
        stage = self.stages.daily
        if unit.step != "day":
            stage = replace(stage, outputs=tuple(aggregates(self.model)))

        def part(pixels: slice) -> Layers:
            observed = self._read(passes, pixels, unit.days.first)
            guide = self._read(guides, pixels, unit.days.first) if guides else None
            daily = self._daily(self._state(observed, guide, length), stage, unit.days, pixels)
            return (
                {k: v[0] for k, v in daily.items()} if unit.step == "day" else self._summed(daily, observed)
            )

        results: Layers = {}
        runs = [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for pixels, layers in zip(runs, _pool.map(part, runs), strict=True):
            for name, values in layers.items():
                if name not in results:
                    results[name] = np.empty(size, values.dtype)
                results[name][pixels] = values
        return {name: values.reshape(shape) for name, values in results.items()}

    def _stored_all(self, passes: Sequence[Pass], access: Access | None) -> list[Stored]:
        stored = []
        for found in list(_pool.map(partial(self._store, access=access), passes)):
            if isinstance(found, FluxcoreError):
                raise found
            stored.append(found)
        return stored

    def _store(self, scenes: Pass, access: Access | None) -> Stored | FluxcoreError:
        key = tuple(scene.key for scene in scenes)
        if key not in self._stored:
            try:
                layers = merge((self._observe(scene, access) for scene in scenes), blocking(self.model.flags))
                self._stored[key] = {name: self._spill(array) for name, array in layers.items()}
            except FluxcoreError as error:  # kept, so that the other units that need this pass fail at once
                self._stored[key] = error
        return self._stored[key]

    def _observe(self, scene: Scene, access: Access | None) -> Layers:
        inputs = self.inputs.at_scene(scene, self.stages.observe.inputs, access)
        layers = apply(self.model, self.stages.observe, self.model.observe, inputs)
        return layers | {"day": np.asarray(inputs["day"]).astype(np.int32)}

    def _spill(self, array: NDArray) -> int | NDArray:
        with self._lock:
            self._held += array.nbytes
            if array.ndim == 0 or self._held <= _IN_MEMORY:
                return array
        try:
            with self._lock:
                offset = self._scratch.seek(0, 2)
                self._scratch.write(np.ascontiguousarray(array).data)
                self._scratch.flush()
        except OSError as error:
            raise StoreError(
                f"Cannot write scratch data in {tempfile.gettempdir()}: {error.strerror}. Free some space "
                "or set TMPDIR."
            ) from None
        return offset

    def _read(self, passes: Sequence[Stored], pixels: slice, first: date) -> Observed:
        def rows(name: str, dtype: np.dtype | type) -> NDArray:
            by_pixel = any(isinstance(stored[name], int) or np.ndim(stored[name]) for stored in passes)
            array = np.empty((len(passes), pixels.stop - pixels.start if by_pixel else 1), dtype)
            for row, stored in zip(array, passes, strict=True):
                if isinstance(place := stored[name], int):
                    with self._lock:
                        self._scratch.seek(place + pixels.start * array.itemsize)
                        self._scratch.readinto(row.data)
                else:
                    row[:] = _flat(place, pixels)
            return array

        state = {name: rows(name, np.float32) for name in self.stages.observe.outputs}
        days = rows("day", np.int32) - np.datetime64(first).astype(np.int32)
        return Observed(state, days, rows("flags", self.flag_type))

    def _padding(self, guided: bool) -> int:
        """Days to each side of a unit that must be interpolated too."""
        return SMOOTHING_REACH * self.options.smooth + self.options.max_gap * guided

    def _state(self, observed: Observed, guide: Observed | None, length: int) -> Layers:
        """The state on each of `length` days, and `flags`."""
        pad, max_gap = self._padding(guide is not None), self.options.max_gap
        days, padded = observed.days + pad, length + 2 * pad
        state: Layers = {}
        marks = []
        lasting = np.bitwise_or.reduce(observed.flags, axis=0) & _LASTING
        reason = np.where(lasting, lasting, GAP.mask).astype(self.flag_type)
        for name, values in observed.state.items():
            daily, carried = series.interpolate(values, days, observed.flags, padded, max_gap)
            if guide is not None:
                daily += series.follow_shape(values, days, self._shape(guide, name, pad, padded), max_gap)
            state[name] = (smooth(daily) if self.options.smooth else daily)[pad : pad + length]
            marks.append(carried[pad : pad + length])
            if name in self.stages.daily.required:
                series.mark_gaps(state[name], marks[-1], reason)
        return state | {"flags": reduce(np.bitwise_or, marks)}

    def _shape(self, guide: Observed, name: str, pad: int, length: int) -> NDArray:
        reach = SMOOTHING_REACH * self.options.smooth_guide
        days = guide.days + pad + reach
        daily = series.interpolate(
            guide.state[name], days, guide.flags, length + 2 * reach, self.options.max_gap
        )[0]
        return smooth(daily)[reach:-reach] if reach else daily

    def _daily(self, state: Layers, stage: Stage, period: Period, pixels: slice) -> Layers:
        """The model's daily results as (days, pixels)."""
        weather = self.inputs.task.weather
        years = []
        for year, rows, days in _by_year(period):
            fixed = self.inputs.fixed(stage.inputs, year)
            inputs = {name: _flat(array, pixels) for name, array in fixed.items()}
            inputs |= {name: array[rows] for name, array in state.items()} | {"day": days[:, None]}
            if weather and (wanted := [name for name in stage.inputs if name not in inputs]):
                place = (
                    [_flat(a, pixels) for a in self.inputs.place]
                    if weather.gridded
                    else [np.full(1, np.nan)] * 2
                )
                inputs |= weather.daily(wanted, days, *place)
            years.append(apply(self.model, stage, self.model.daily, inputs))
        return (
            years[0]
            if len(years) == 1
            else {name: np.concatenate([y[name] for y in years]) for name in years[0]}
        )

    def _summed(self, daily: Layers, observed: Observed) -> Layers:
        """A total is of the days that have a value. It is never scaled up to make good the others."""
        length = len(daily["flags"])
        blocks = self.flag_type.type(blocking(self.model.flags))
        valued = (daily["flags"] & blocks) == 0
        count = valued.view(np.uint8).sum(axis=0, dtype=np.uint16)
        enough = (count > 0) & (count >= self.options.min_coverage * length - 1e-9)
        flags = np.bitwise_or.reduce(daily["flags"], axis=0)
        short = (count < length) * self.flag_type.type(PARTIAL.mask)
        # Other cover explains an empty pixel by itself, whatever gaps it has too.
        unmapped = (count == 0) & ((flags & _LASTING) != 0)
        reasons = np.where(unmapped, flags & _LASTING, flags)
        results = {"flags": np.where(enough, flags & ~blocks | short, reasons)}
        for name, quantity in aggregates(self.model).items():
            total = series.total(daily[name], valued)
            divisor = 1 if name in self.stages.totals else np.maximum(count, 1)
            results[quantity.name] = np.where(enough, total / divisor, np.nan).astype(np.float32)
        values = next(iter(observed.state.values()))
        clear, gap = series.sampling(values, observed.days, observed.flags, length, self.options.max_gap)
        for quantity, array in ((OBSERVATIONS, clear), (LONGEST_GAP, gap), (COVERAGE, count / length)):
            results[quantity.name] = np.where(unmapped, np.nan, array).astype(np.float32)
        return results


@lru_cache(maxsize=8)
def _by_year(period: Period) -> list[tuple[int, slice, NDArray]]:
    """Each year's rows and dates, since the crop map changes with the year."""
    years = []
    for year in period.years:
        first, last = max(period.first, date(year, 1, 1)), min(period.last, date(year, 12, 31))
        rows = slice((first - period.first).days, (last - period.first).days + 1)
        years.append((year, rows, np.array(Period(first, last).days(), "datetime64[D]")))
    return years


def _flat(array: NDArray, pixels: slice) -> NDArray:
    return array.reshape(-1)[pixels] if array.ndim else array
