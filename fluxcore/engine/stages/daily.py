"""The daily stage: the model on the interpolated state, under each day's weather and cover."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.engine.period import Period
from fluxcore.engine.tile_inputs import TileInputs, flat
from fluxcore.flags import OUTSIDE_REGION
from fluxcore.imagery.decoding import Layers
from fluxcore.models.base import Stage
from fluxcore.models.empty_inputs import empty_inputs
from fluxcore.models.kernels import apply
from fluxcore.quantities import find_input
from fluxcore.quantities.sampling import COVER_FRACTION


class Spell(NamedTuple):
    """Consecutive days over which no pixel changes its cover.

    Attributes:
        rows: Their place among all the days that are being computed.
        days: Their dates.
        fixed: The inputs that hold throughout, for the whole tile.
        share: Each pixel's share under the covers that the model maps; None if it maps all ground.
        unmapped: The flags of the pixels in which that share is nothing, and 0 elsewhere.
        sound_weather: The optional inputs that are plausible at all the weather's nodes, and so between them.
    """

    rows: slice
    days: NDArray
    fixed: Layers
    share: NDArray | None
    unmapped: NDArray | None
    sound_weather: frozenset[str]


def spells_of(inputs: TileInputs, stage: Stage, period: Period) -> list[Spell]:
    """The period, cut wherever a crop or a land cover gives way to the next season's."""
    spells, sound = [], _sound_weather(inputs, stage)
    for part in inputs.spells(period):
        rows = slice((part.first - period.first).days, (part.last - period.first).days + 1)
        days = np.array(part.days(), "datetime64[D]")
        fixed = inputs.fixed(stage.inputs, part.first)
        share, unmapped = inputs.cover_fraction(part.first), inputs.unmapped(part.first)
        spells.append(Spell(rows, days, fixed, share, unmapped, sound.difference(fixed)))
    return spells


def _sound_weather(inputs: TileInputs, stage: Stage) -> frozenset[str]:
    by_day = inputs.task.weather.by_day if inputs.task.weather else {}
    return frozenset(
        name
        for name, (_, nodes) in by_day.items()
        if name in stage.optional
        and name not in stage.required
        and (quantity := find_input(name))
        and not ((nodes < quantity.low) | (nodes > quantity.high)).any()
    )


def daily(inputs: TileInputs, stage: Stage, state: Layers, spells: Sequence[Spell], pixels: slice) -> Layers:
    """The stage's outputs and `flags` as (days, pixels), with `cover_fraction` if values are per cover."""
    parts = [_over_spell(inputs, stage, state, spell, pixels) for spell in spells]
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _over_spell(inputs: TileInputs, stage: Stage, state: Layers, spell: Spell, pixels: slice) -> Layers:
    model, weather = inputs.setup.model, inputs.task.weather
    given = {name: flat(array, pixels) for name, array in spell.fixed.items()}
    given |= {name: array[spell.rows] for name, array in state.items()} | {"day": spell.days[:, None]}
    if spell.unmapped is not None and (unmapped := flat(spell.unmapped, pixels)).any():
        # The cover explains an empty pixel by itself, whatever gaps it has too.
        inside = (given["flags"] & OUTSIDE_REGION.mask) == 0
        given["flags"] = np.where((unmapped != 0) & inside, unmapped, given["flags"])
    by_day = {*weather.by_day, *weather.constants} if weather else set()
    if weather and (wanted := [name for name in stage.inputs if name not in given and name in by_day]):
        place = [flat(axis, pixels) for axis in inputs.place] if weather.gridded else [np.array(np.nan)] * 2
        given |= weather.daily(wanted, spell.days, *map(np.atleast_1d, place))
    given |= {name: np.array(np.nan, np.float32) for name in stage.inputs if name not in given}
    results = apply(model, stage, model.daily, given, screened={*state, *spell.sound_weather})
    if pixels.start == 0 and np.isnan(results[stage.outputs[0]]).all():
        inputs.empty_inputs.update(empty_inputs(stage.required, given))
    if spell.share is not None:
        results[COVER_FRACTION.name] = np.broadcast_to(flat(spell.share, pixels), results["flags"].shape)
    return results
