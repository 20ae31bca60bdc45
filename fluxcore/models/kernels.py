"""Runs a model's kernel so that every missing value has a reason, and every reason a missing value."""

from collections.abc import Callable
from functools import reduce
from math import prod

import numpy as np
from numpy.typing import NDArray

from fluxcore.flags import (
    BEYOND_CALIBRATION,
    NO_DATA,
    NO_SOLUTION,
    NO_WEATHER,
    OUT_OF_RANGE,
    blocking,
    flag_dtype,
)
from fluxcore.models.base import Fields, Model, Stage
from fluxcore.physics.air import saturation_vapor_pressure
from fluxcore.quantities import Quantity, find_input

BLOCK = 131_072
"""Pixels in one kernel call: few enough for its temporaries to stay in the processor's cache."""
_MOST_SATURATION = 1.1
"""Hygrometers read a little over 100 %. Much more is a wrong unit, and the result is marked as doubtful."""


def apply(
    model: Model, stage: Stage, kernel: Callable[[Fields], Fields], inputs: Fields, dtype: type = np.float32
) -> dict[str, NDArray]:
    """The stage's outputs and `flags`, in the broadcast shape of the inputs.

    `inputs` may hold `flags` already. A pixel that they block keeps just that reason.
    """
    given = {name: np.asarray(inputs[name]) for name in stage.inputs}
    given["flags"] = np.asarray(inputs.get("flags", 0), flag_dtype(model.flags))
    shape = np.broadcast_shapes(*(array.shape for array in given.values()))
    full = shape or (1,)
    results: dict[str, NDArray] = {name: np.empty(full, dtype) for name in stage.outputs}
    results["flags"] = np.empty(full, given["flags"].dtype)
    with np.errstate(all="ignore"):
        for block in _blocks(full):
            part = {name: _cut(array, block, len(full)) for name, array in given.items()}
            _fill(model, stage, kernel, part, {name: array[block] for name, array in results.items()})
    return {name: array.reshape(shape) for name, array in results.items()}


def _blocks(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    if 0 in shape:
        return []
    axis = next(axis for axis in range(len(shape)) if prod(shape[axis + 1 :]) <= BLOCK)
    step = BLOCK // prod(shape[axis + 1 :])
    return [
        (*(slice(i, i + 1) for i in outer), slice(start, start + step))
        for outer in np.ndindex(shape[:axis])
        for start in range(0, shape[axis], step)
    ]


def _cut(array: NDArray, block: tuple[slice, ...], ndim: int) -> NDArray:
    """One block of an array, with the axes that it broadcasts along left at length one."""
    if array.ndim == 0:
        return array
    array = array.reshape((1,) * (ndim - array.ndim) + array.shape)
    return array[
        tuple(cut if size > 1 else slice(None) for cut, size in zip(block, array.shape, strict=False))
    ]


def _fill(
    model: Model,
    stage: Stage,
    kernel: Callable[[Fields], Fields],
    inputs: dict[str, NDArray],
    out: dict[str, NDArray],
) -> None:
    flags = out.pop("flags")
    flags[...] = inputs.pop("flags")
    bit = flags.dtype.type
    blocks = bit(blocking(model.flags))
    usable = (flags & blocks) == 0
    faults = [found for name in stage.required if (found := _faults(name, inputs[name])) is not None]
    if faults:
        flags |= reduce(np.bitwise_or, faults) * usable
        usable = (flags & blocks) == 0
    if not usable.any():
        for array in out.values():
            array[...] = np.nan
        return
    for name in stage.optional:
        quantity = find_input(name)
        if quantity and not quantity.low <= inputs[name].min() <= inputs[name].max() <= quantity.high:
            inputs[name] = np.where(_plausible(quantity, inputs[name]), inputs[name], np.nan)

    if {"vapor_pressure", "air_temperature"} <= set(stage.required):
        damp = inputs["vapor_pressure"] > _MOST_SATURATION * saturation_vapor_pressure(
            inputs["air_temperature"]
        )
        flags |= (damp & usable) * bit(BEYOND_CALIBRATION.mask)

    computed = kernel(inputs)
    marks = np.asarray(computed["flags"], bit)
    if usable.all() and not (marks & blocks).any() and all(np.isfinite(computed[name]).all() for name in out):
        flags |= marks
        for name, array in out.items():
            array[...] = computed[name]
        return
    flags |= marks * usable
    usable &= (flags & blocks) == 0
    solved = usable.copy()
    for name in stage.outputs:
        if name not in stage.partial and not (finite := np.isfinite(computed[name])).all():
            solved &= finite
    flags |= (usable ^ solved) * bit(NO_SOLUTION.mask)
    # 1 where solved and NaN elsewhere: multiplying is several times faster than a masked assignment.
    keep = solved.astype(np.float32)
    keep /= keep
    for name, array in out.items():
        np.multiply(computed[name], keep, out=array, casting="same_kind")


def _faults(name: str, values: NDArray) -> NDArray | None:
    """Flags for the missing and implausible values; None in the usual case that the extremes show none."""
    quantity, low, high = find_input(name), values.min(), values.max()
    if quantity is None:
        return np.isnan(values) * np.uint16(NO_DATA.mask) if np.isnan(low) else None
    if quantity.low <= low and high <= quantity.high:
        return None
    absent, missing = NO_WEATHER if quantity.kind == "weather" else NO_DATA, np.isnan(values)
    return missing * np.uint16(absent.mask) | ~(missing | _plausible(quantity, values)) * np.uint16(
        OUT_OF_RANGE.mask
    )


def _plausible(quantity: Quantity, values: NDArray) -> NDArray[np.bool_]:
    return (values >= quantity.low) & (values <= quantity.high)
