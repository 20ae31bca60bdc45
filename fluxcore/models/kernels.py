"""Runs a model's kernel so that every missing value has a reason, and every reason a missing value."""

from collections.abc import Callable, Collection
from functools import reduce
from math import prod
from typing import Any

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
from fluxcore.physics.fusion import choose, fused
from fluxcore.quantities import find_input

_NAN, _INFINITY = np.float32(np.nan), np.float32(np.inf)
_MOST_SATURATION = 1.1
"""Hygrometers read a little over 100 %. Much more is a wrong unit, and the result is marked as doubtful."""


def apply(
    model: Model,
    stage: Stage,
    kernel: Callable[[Fields], Fields],
    inputs: Fields,
    dtype: type = np.float32,
    screened: Collection[str] = (),
    complete: Callable[[Fields], Fields] | None = None,
) -> dict[str, NDArray]:
    """The stage's outputs and `flags`, in the broadcast shape of the inputs.

    Args:
        model: Its flags say which reasons block a value.
        stage: What the kernel reads and gives.
        kernel: One of the model's.
        inputs: They may hold `flags` already. A pixel that these block keeps just that reason.
        dtype: The type of the outputs.
        screened: Inputs that need no check: they are plausible, and `flags` block any required one's gaps.
        complete: Gives the stage's inputs and `flags` from one block of `inputs`. What it adds, such as
            weather, then never takes the memory of a whole map.
    """
    given = {name: np.asarray(inputs[name]) for name in (inputs if complete else stage.inputs)}
    given["flags"] = np.asarray(inputs.get("flags", 0))
    shape = np.broadcast_shapes(*(array.shape for array in given.values()))
    full = shape or (1,)
    results: dict[str, NDArray] = {name: np.empty(full, dtype) for name in stage.outputs}
    results["flags"] = np.empty(full, flag_dtype(model.flags))
    checked = Stage(
        tuple(name for name in stage.required if name not in screened),
        stage.outputs,
        tuple(name for name in stage.optional if name not in screened),
        stage.partial,
    )
    with np.errstate(all="ignore"):
        for block in _blocks(full, model.block):
            part = {name: _cut(array, block, len(full)) for name, array in given.items()}
            if complete:
                part = dict(complete(part))
            _fill(model, checked, kernel, part, {name: array[block] for name, array in results.items()})
    return {name: array.reshape(shape) for name, array in results.items()}


def _blocks(shape: tuple[int, ...], most: int) -> list[tuple[slice, ...]]:
    if 0 in shape:
        return []
    axis = next(axis for axis in range(len(shape)) if prod(shape[axis + 1 :]) <= most)
    step = most // prod(shape[axis + 1 :])
    return [
        (*(slice(i, i + 1) for i in outer), slice(start, start + step))
        for outer in np.ndindex(shape[:axis])
        for start in range(0, shape[axis], step)
    ]


def _cut(array: NDArray, block: tuple[slice, ...], ndim: int) -> NDArray:
    """One block of an array, with the axes that it broadcasts along left at length one."""
    if array.ndim == 0:
        return array.astype(np.float32) if array.dtype == np.float16 else array
    array = array.reshape((1,) * (ndim - array.ndim) + array.shape)
    part = array[
        tuple(cut if size > 1 else slice(None) for cut, size in zip(block, array.shape, strict=False))
    ]
    return part.astype(np.float32) if part.dtype == np.float16 else part  # as fractions of covers are kept


def _fill(
    model: Model,
    stage: Stage,
    kernel: Callable[[Fields], Fields],
    inputs: dict[str, NDArray],
    out: dict[str, NDArray],
) -> None:
    """Write one block's outputs and flags to `out`."""
    flags = out.pop("flags")
    bit = flags.dtype.type
    blocks = bit(blocking(model.flags))
    inputs["flags"] = inputs["flags"].astype(bit, copy=False)  # here, to spare a copy of the whole map
    found = _with_input_faults(stage, inputs, blocks)
    if found.flat[0] & blocks and (found & blocks).all():
        flags[...] = found
        for array in out.values():
            array[...] = np.nan
        return
    for name in stage.optional:
        quantity = find_input(name)
        if quantity and not _all_within(inputs[name], quantity.low, quantity.high):
            inputs[name] = np.asarray(_if_plausible(inputs[name], float(quantity.low), float(quantity.high)))

    computed = kernel(inputs)
    marks = np.asarray(computed["flags"], bit)
    if {"vapor_pressure", "air_temperature"} <= set(stage.required):
        damp = inputs["vapor_pressure"] > _MOST_SATURATION * saturation_vapor_pressure(
            inputs["air_temperature"]
        )
        marks = marks | np.where(damp, bit(BEYOND_CALIBRATION.mask), bit(0))
    # A pixel without one of the outputs is to have none, so these are tested together, as their sum.
    needed = [np.asarray(computed[name]) for name in stage.outputs if name not in stage.partial] or [
        np.zeros((), np.float32)
    ]
    others = reduce(np.add, needed[1:]) if len(needed) > 1 else np.float32(0)
    found = np.broadcast_to(found, flags.shape)
    _with_verdict(found, marks, needed[0], others, blocks, bit(NO_SOLUTION.mask), out=[flags])
    for name, array in out.items():
        _unless_blocked(np.asarray(computed[name]), flags, blocks, out=[array])


def _with_input_faults(stage: Stage, inputs: dict[str, NDArray], blocks: np.unsignedinteger) -> NDArray:
    """The flags that came with the inputs, and those for each required one that is missing or implausible."""
    given = found = inputs.pop("flags")
    bit = type(blocks)
    for name in stage.required:
        values, quantity = inputs[name], find_input(name)
        absent = bit((NO_WEATHER if quantity and quantity.kind == "weather" else NO_DATA).mask)
        low, high = (float(quantity.low), float(quantity.high)) if quantity else (-np.inf, np.inf)
        if values.dtype.kind == "M":
            values = np.where(np.isnat(values), _NAN, np.float32(0))
        if values.size >= given.size > 1 or not _all_within(values, low, high):
            found = _with_fault(found, given, values, low, high, blocks, absent, bit(OUT_OF_RANGE.mask))
    return np.asarray(found)


def _all_within(values: NDArray, low: float, high: float) -> bool:
    return bool(low <= values.min() and values.max() <= high)


@fused
def _with_fault(
    flags: Any, given: Any, value: Any, low: Any, high: Any, blocks: Any, absent: Any, beyond: Any
) -> Any:
    is_sound = ((value >= low) & (value <= high)) | ((given & blocks) != 0)
    return choose(is_sound, flags, flags | choose(value != value, absent, beyond))


@fused
def _if_plausible(value: Any, low: Any, high: Any) -> Any:
    return choose((value >= low) & (value <= high), value, _NAN)


@fused
def _with_verdict(flags: Any, marks: Any, first: Any, others: Any, blocks: Any, unsolved: Any) -> Any:
    """A usable pixel gains the kernel's `marks`, and `unsolved` if they do not explain a missing value."""
    is_explained = (abs(first + others) < _INFINITY) | ((marks & blocks) != 0)
    return choose((flags & blocks) != 0, flags, flags | choose(is_explained, marks, marks | unsolved))


@fused
def _unless_blocked(value: Any, flags: Any, blocks: Any) -> Any:
    return choose((flags & blocks) == 0, value, _NAN)
