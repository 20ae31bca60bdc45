"""The reduce stage: from days to the sums and means of a month or a period.

A sum is of the days that have a value, counted for each variable. It is never scaled up to make good the
others.
"""

import numpy as np
from numpy.typing import NDArray

from fluxcore.engine.stages.observe import Observed
from fluxcore.engine.steps import reductions
from fluxcore.engine.tasks import Interpolation
from fluxcore.flags import GAP, OTHER_COVER, OUTSIDE_REGION, PARTIAL, blocking
from fluxcore.imagery.decoding import Layers
from fluxcore.models.base import DAYS_SUMMED, Model
from fluxcore.models.kernels import apply
from fluxcore.physics import series
from fluxcore.quantities import coverage_of
from fluxcore.quantities.sampling import COVER_FRACTION, COVERAGE, LONGEST_GAP, OBSERVATIONS

_LASTING = OTHER_COVER.mask | OUTSIDE_REGION.mask
"""Reasons that say more than `gap` about a pixel without any value."""


def reduce_days(model: Model, days: Layers, observed: Observed, options: Interpolation) -> Layers:
    """What a month or a period publishes for a run of pixels.

    Args:
        model: It names the sums and means, and may derive further results from them.
        days: The daily stage's results on each of the period's days, as (days, pixels).
        observed: The passes, with their days counted from the period's first.
        options: `min_coverage` is the share of the days that a sum needs.
    """
    assert model.series is not None
    length = len(days["flags"])
    least = max(1, options.min_coverage * length - 1e-9)
    results: Layers = {}
    counts = []
    for name, quantity in reductions(model).items():
        total, count = series.total(days[name])
        value = total if name in model.series.totals else total / np.maximum(count, 1)
        results[quantity.name] = np.where(count >= least, value, np.nan)
        results[coverage_of(quantity).name] = count / length
        counts.append(count)
    fewest, most = np.min(counts, axis=0), np.max(counts, axis=0)
    results[COVERAGE.name] = fewest / length

    first_state = next(iter(observed.state.values()))
    results[OBSERVATIONS.name], results[LONGEST_GAP.name] = series.sampling(
        first_state, observed.days, observed.flags, length, options.max_gap
    )
    flags = _flags(model, days["flags"], most >= least, fewest < length)
    # How a pixel was sampled means nothing where it lies outside the region, or under a cover left out.
    left_out = (most == 0) & ((flags & _LASTING) != 0)
    flags = np.where(left_out, flags & flags.dtype.type(blocking(model.flags) & ~GAP.mask), flags)
    results = {name: np.where(left_out, np.nan, array).astype(np.float32) for name, array in results.items()}
    results["flags"] = flags
    if COVER_FRACTION.name in days:
        results[COVER_FRACTION.name] = _cover_fraction(
            days[COVER_FRACTION.name], days[next(iter(reductions(model)))]
        )
    if model.series.reduce:
        sums = {f"{name}_sum": series.total(days[name])[0].astype(np.float32) for name in model.series.sums}
        given = results | sums | {DAYS_SUMMED: counts[0].astype(np.float32)}
        results |= apply(model, model.series.reduce, model.reduce, given)
    return results


def _flags(model: Model, daily: NDArray, has_value: NDArray, lacks_days: NDArray) -> NDArray:
    """All the days' flags where there is no value. Where there is, their warnings, and `partial` if due."""
    seen = np.bitwise_or.reduce(daily, axis=0)
    warnings = seen & ~daily.dtype.type(blocking(model.flags))
    return np.where(has_value, np.where(lacks_days, warnings | PARTIAL.mask, warnings), seen)


def _cover_fraction(share: NDArray, values: NDArray) -> NDArray:
    """The share that turns a sum per square metre of cover into one per square metre of ground.

    Where the share changes with the season, each day counts by its value, or equally if none has one.
    """
    if share.strides[0] == 0:
        return share[0]
    weights = np.abs(np.nan_to_num(values, nan=0.0), dtype=np.float64)
    weights[:, weights.sum(axis=0) == 0] = 1
    return ((share * weights).sum(axis=0) / weights.sum(axis=0)).astype(np.float32)
