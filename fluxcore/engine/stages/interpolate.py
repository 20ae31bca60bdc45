"""The interpolate stage: from the clear observations of all sources to the state on every day."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from fluxcore.engine.stages.observe import Observed
from fluxcore.engine.tasks import Interpolation
from fluxcore.flags import GAP, OTHER_COVER, OUTSIDE_REGION
from fluxcore.imagery.decoding import Layers
from fluxcore.models.base import DAYS_TO_OBSERVATION, Stage
from fluxcore.physics import series
from fluxcore.physics.smoothing import SMOOTHING_REACH, smooth


def padding(options: Interpolation, guided: bool) -> int:
    """Days to each side of those asked for that must be interpolated too."""
    return (SMOOTHING_REACH if options.smooth else 0) + (options.max_gap if guided else 0)


def interpolate(
    observed: Observed,
    guide: Observed | None,
    length: int,
    options: Interpolation,
    daily: Stage,
    per_cover: bool,
) -> Layers:
    """The state and `flags` on each of `length` days, as (days, pixels).

    Args:
        observed: The passes of the recipe's sources.
        guide: The passes of a second sensor whose shape in time fills the gaps, if there is one.
        length: The number of days, from the one that `observed.days` counts from.
        options: The longest gap, and whether to smooth.
        daily: The next stage. A day that lacks a state which it requires is flagged `gap`.
        per_cover: Whether the next stage itself flags the pixels under covers that the model leaves out.
    """
    pad = padding(options, guide is not None)
    days, padded, asked = observed.days + pad, length + 2 * pad, slice(pad, pad + length)
    seen = np.bitwise_or.reduce(observed.flags, axis=0)
    reason = np.where(seen & OUTSIDE_REGION.mask, OUTSIDE_REGION.mask, GAP.mask).astype(seen.dtype)
    state: Layers = {}
    marks = []
    for name, values in observed.state.items():
        line, carried = series.interpolate(values, days, observed.flags, padded, options.max_gap)
        if guide is not None:
            shape = _daily_guide(guide, name, pad, padded, options)
            line += series.follow_shape(values, days, shape, options.max_gap)
        state[name] = (smooth(line) if options.smooth else line)[asked]
        marks.append(carried[asked])
        if name in daily.required:
            series.mark_gaps(state[name], marks[-1], reason)
    if DAYS_TO_OBSERVATION in daily.inputs:
        first = next(iter(observed.state.values()))
        state[DAYS_TO_OBSERVATION] = series.days_to_observation(first, observed.days, observed.flags, length)
    flags = reduce(np.bitwise_or, marks)
    if not per_cover and (seen & OTHER_COVER.mask).any():
        flags = _with_other_cover(flags, observed, options.max_gap)
    return state | {"flags": flags}


def _with_other_cover(flags: NDArray, observed: Observed, max_gap: int) -> NDArray:
    """`other_cover` in place of `gap` on the days near a pass whose cover the model refused."""
    refused = np.where(observed.flags & OTHER_COVER.mask, np.float32(0), np.float32(np.nan))
    is_near = series.days_to_observation(refused, observed.days, observed.flags, len(flags)) <= max_gap
    return np.where(is_near & ((flags & GAP.mask) != 0), flags.dtype.type(OTHER_COVER.mask), flags)


def _daily_guide(guide: Observed, name: str, pad: int, length: int, options: Interpolation) -> NDArray:
    reach = SMOOTHING_REACH if options.smooth_guide else 0
    days = guide.days + pad + reach
    line = series.interpolate(guide.state[name], days, guide.flags, length + 2 * reach, options.max_gap)[0]
    return smooth(line)[reach:-reach] if reach else line
