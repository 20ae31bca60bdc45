"""The compiled loop that both closures share.

`LANES` pixels are in progress at once. When one finishes, the next takes its lane, so a slow pixel holds up
no other. Lanes share nothing, and so a result does not depend on its neighbours or its place in the queue.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fluxcore.models.tseb import balance, search
from fluxcore.models.tseb.balance import STRESSED, Problem, Solution
from fluxcore.models.tseb.compiled import LANES, digest, inlined, lane_accessor
from fluxcore.physics.jit import compile_cached

_FIELDS = (*Problem._fields, *balance.TRIAL, *search.SEARCH)
_lane = lane_accessor(_FIELDS)

_PACKAGE = Path(__file__).parents[2]
SOURCES = (
    *(Path(__file__).with_name(f"{name}.py") for name in ("balance", "compiled", "search")),
    *(_PACKAGE / "physics" / f"{name}.py" for name in ("air", "carbon", "turbulence")),
)
"""The other files that end up in the machine code. numba itself watches only this one."""


def solve(problem: Problem, *, stomatal: bool) -> Solution:
    """Every pixel's energy balance. Inputs are taken in single precision, and the work is done in double.

    Args:
        problem: The pixels.
        stomatal: Whether to close it by light-use efficiency, and not by Priestley-Taylor.
    """
    fields = [np.asarray(field, np.float32) for field in problem]
    (count,) = np.broadcast_shapes((1,), *(field.shape for field in fields))
    rows = np.array([row for row, field in enumerate(fields) if field.size != 1], np.uint64)
    # The padding keeps rows that are a power of two apart from evicting each other from the cache.
    varying = np.empty((rows.size, count + 16), np.float32)
    for values, row in zip(varying, rows, strict=True):
        values[:count] = fields[row]
    work = np.zeros((len(_FIELDS), LANES))
    for lanes, field in zip(work, fields, strict=False):
        lanes[:] = field.flat[0] if count else 0
    answers = np.empty((len(Solution._fields), count + 8))
    _kernel()(work, rows, varying, np.full(LANES, -1, np.intp), answers, count, stomatal)
    return Solution(*answers[:, :count])


@cache
def _kernel() -> Callable:
    """The compiled loop, which refills the lanes from `varying` until every pixel is in `answers`."""
    sources = digest(SOURCES)

    def solve_pixels(
        work: NDArray,
        rows: NDArray,
        varying: NDArray,
        held: NDArray,
        answers: NDArray,
        count: int,
        stomatal: bool,
    ) -> str:
        taken, done, lanes = 0, 0, held.size
        while done < count:
            for i in range(lanes):
                p = _lane(work, i)
                if held[i] >= 0 and p.finished > 0:
                    _report(p, answers, np.uint64(held[i]), stomatal)
                    held[i] = -1
                    done += 1
                if held[i] < 0 and taken < count:
                    for k in range(rows.size):
                        work[rows[k], i] = varying[k, np.uint64(taken)]
                    p.trials = 0.0
                    held[i] = taken
                    taken += 1
            _trial(work, lanes, stomatal)
        return sources  # What a function closes over is part of its key in numba's cache.

    return compile_cached(solve_pixels)


@inlined
def _trial(work: NDArray, lanes: int, stomatal: bool) -> None:
    """One trial of every lane. Short loops let the processor overlap the work of several vectors.

    Were the count of lanes a constant here, the compiler would unroll the loops and not vectorise them.
    """
    for i in range(lanes):
        if _lane(work, i).trials == 0:
            search.begin(_lane(work, i))
    for i in range(lanes):
        balance.set_profiles(_lane(work, i))
    for i in range(lanes):
        balance.set_conductances(_lane(work, i))
    for i in range(lanes):
        balance.set_energy(_lane(work, i))
    if stomatal:
        for i in range(lanes):
            balance.set_leaf_vapor(_lane(work, i))
        for i in range(lanes):
            balance.set_stomatal_demand(_lane(work, i))
    else:
        for i in range(lanes):
            balance.set_priestley_taylor_demand(_lane(work, i))
    for i in range(lanes):
        search.choose_step(_lane(work, i))
        search.keep_step_in_bracket(_lane(work, i))
    for i in range(lanes):
        search.set_mismatch(_lane(work, i))
    for i in range(lanes):
        search.advance(_lane(work, i))


@inlined
def _report(p: balance.Lane, answers: NDArray, pixel: np.uint64, stomatal: bool) -> None:
    """Write a finished pixel, in the order of `Solution`."""
    soil = p.rn_soil + p.step * p.rn_soil_slope
    uptake = balance.canopy_uptake(p, p.transpiration, p.outcome == STRESSED) if stomatal else 0.0
    answers[0, pixel] = p.rn_canopy + p.step * p.rn_canopy_slope + soil
    answers[1, pixel] = soil
    answers[2, pixel] = p.soil_heat_ratio * soil
    answers[3, pixel] = p.transpiration
    answers[4, pixel] = p.soil_evaporation
    answers[5, pixel] = uptake
    answers[6, pixel] = p.canopy_temperature
    answers[7, pixel] = balance.soil_temperature(p, p.canopy_temperature)
    answers[8, pixel] = p.outcome
