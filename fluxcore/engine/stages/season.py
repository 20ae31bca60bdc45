"""Runs the four stages for the days, months and periods of one tile, a run of pixels at a time."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from fluxcore.engine import steps
from fluxcore.engine.period import Period
from fluxcore.engine.stages.daily import daily, spells_of
from fluxcore.engine.stages.interpolate import interpolate, padding
from fluxcore.engine.stages.observe import Observations
from fluxcore.engine.stages.reduce import reduce_days
from fluxcore.engine.tasks import Pass, Unit
from fluxcore.engine.tile_inputs import TileInputs
from fluxcore.errors import FluxcoreError
from fluxcore.imagery.decoding import Layers
from fluxcore.models.base import Stage

_PIXEL_DAYS = 2**19
"""In one run of pixels."""
_RESULT_BYTES = 250_000_000
"""Of the maps that are made together, from one interpolation."""
_pool = ThreadPoolExecutor(2, "fluxcore-season")
"""Shared by a worker's tasks: a small region's single task uses two cores, and several use no more memory."""


class Season:
    """The interpolated units of one tile. Each pass is read once, however many units it bears on."""

    def __init__(self, inputs: TileInputs) -> None:
        self.inputs, self.model, self.options = inputs, inputs.setup.model, inputs.setup.interpolation
        assert self.model.series is not None
        self.series = self.model.series
        self.observations = Observations(inputs, self.series.observe)

    def close(self) -> None:
        """Let go of the observations."""
        self.observations.close()

    def results(self, units: Sequence[Unit]) -> Iterator[tuple[Unit, Layers | FluxcoreError]]:
        """Each unit's maps, or the fault in a pass that it needs."""
        for group in self._groups(units):
            passes = _distinct([scenes for unit in group for scenes in unit.passes + unit.guides])
            list(_pool.map(self.observations.add, passes))
            sound = []
            for unit in group:
                fault = next(filter(None, map(self.observations.add, unit.passes + unit.guides)), None)
                if fault:
                    yield unit, fault
                else:
                    sound.append(unit)
            if sound:
                yield from zip(sound, self._compute(sound), strict=True)

    def _groups(self, units: Sequence[Unit]) -> Iterator[list[Unit]]:
        """Units whose days touch, and whose maps fit in memory together."""
        height, width = self.inputs.geobox.shape.yx
        group: list[Unit] = []
        held = 0
        for unit in units:
            size = 4 * height * width * (len(self.inputs.setup.templates[unit.step].variables) + 1)
            if group and (held + size > _RESULT_BYTES or not _touches(_hull(group), unit.days)):
                yield group
                group, held = [], 0
            group.append(unit)
            held += size
        yield group

    def _compute(self, units: Sequence[Unit]) -> list[Layers]:
        period, stage = _hull(units), self._daily_stage(units)
        passes = _distinct([scenes for unit in units for scenes in unit.passes])
        guides = _distinct([scenes for unit in units for scenes in unit.guides])
        spells, length = spells_of(self.inputs, stage, period), len(period.days())
        shape = self.inputs.geobox.shape.yx
        size = shape[0] * shape[1]
        maps = [self._empty(unit, size) for unit in units]
        read_passes, read_guides = (self.observations.reader(each, period.first) for each in (passes, guides))

        def fill(pixels: slice) -> None:
            observed, guide = read_passes(pixels), read_guides(pixels) if guides else None
            state = interpolate(observed, guide, length, self.options, stage, bool(self.model.per_cover))
            days = daily(self.inputs, stage, state, spells, pixels)
            for unit, layers in zip(units, maps, strict=True):
                first, last = ((day - period.first).days for day in (unit.days.first, unit.days.last))
                if unit.step == "day":
                    found = {name: values[first] for name, values in days.items()}
                else:
                    own = {name: values[first : last + 1] for name, values in days.items()}
                    sampled = observed._replace(days=observed.days - first)
                    found = reduce_days(self.model, own, sampled, self.options)
                for name, array in layers.items():
                    array[pixels] = found[name]

        step = max(256, _PIXEL_DAYS // (max(length, len(passes)) + 2 * padding(self.options, bool(guides))))
        list(_pool.map(fill, (slice(start, min(start + step, size)) for start in range(0, size, step))))
        return [{name: array.reshape(shape) for name, array in layers.items()} for layers in maps]

    def _daily_stage(self, units: Sequence[Unit]) -> Stage:
        """The daily stage, without the outputs that none of these units has a use for."""
        if any(unit.step == "day" for unit in units):
            return self.series.daily
        used = dict.fromkeys([*steps.reductions(self.model), *self.series.sums])
        return replace(self.series.daily, outputs=tuple(used))

    def _empty(self, unit: Unit, size: int) -> Layers:
        variables = self.inputs.setup.templates[unit.step].variables
        layers: Layers = {quantity.name: np.empty(size, np.float32) for quantity in variables}
        return layers | {"flags": np.empty(size, self.inputs.flag_type)}


def _hull(units: Sequence[Unit]) -> Period:
    return Period(min(unit.days.first for unit in units), max(unit.days.last for unit in units))


def _touches(one: Period, other: Period) -> bool:
    return (other.first - one.last).days <= 1 and (one.first - other.last).days <= 1


def _distinct(passes: Sequence[Pass]) -> list[Pass]:
    """Each pass once, in an order that does not depend on which units asked for it."""
    by_key = {(scenes[0].day, scenes[0].label, scenes[0].source): scenes for scenes in passes}
    return [by_key[key] for key in sorted(by_key)]
