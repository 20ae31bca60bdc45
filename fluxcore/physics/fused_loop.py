"""Compiles a `fused` function into one loop over rows and columns, for each way its arguments broadcast."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

from fluxcore.physics.jit import compile_cached

_INDEXING = {1: "[column]", 2: "[row, column]", 3: "[row, 0, 0]"}
"""An argument's rank tells the compiler how it varies: by column alone, by both, or by row alone."""
_result_types: dict[tuple, tuple[bool, list[np.dtype]]] = {}


def run_compiled(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    shape: tuple[int, ...],
    out: Sequence[NDArray] | None,
) -> Any:
    """The results of a `fused` function, from one pass.

    Args:
        function: The plain function.
        arguments: Numbers and arrays.
        shape: What they broadcast to, in one or two dimensions.
        out: Arrays of that shape to write the results to, or None for new ones.

    >>> run_compiled(np.negative, [np.float32([1, 2])], (2,), None).tolist()  # doctest: +SKIP
    [-1.0, -2.0]
    """
    rows, columns = (1, *shape)[-2:]
    ranked = tuple(_ranked(argument, rows, columns) for argument in arguments)
    key = (function, *(argument.dtype for argument in ranked))
    if key not in _result_types:
        first = function(*(argument.flat[0] for argument in ranked))
        each = first if isinstance(first, tuple) else [first]
        _result_types[key] = isinstance(first, tuple), [np.asarray(value).dtype for value in each]
    is_tuple, dtypes = _result_types[key]
    direct = out is not None and all(target.flags.c_contiguous for target in out)
    results = list(out) if out and direct else [np.empty(shape, dtype) for dtype in dtypes]
    _loop_of(function)(ranked, tuple(result.reshape(rows, columns) for result in results))
    for target, result in zip(() if direct else out or (), results, strict=False):
        target[...] = result
    return tuple(results) if is_tuple else results[0]


def _ranked(argument: Any, rows: int, columns: int) -> Any:
    if not hasattr(argument, "dtype"):
        return np.bool_(argument) if isinstance(argument, bool) else np.float32(argument)
    if argument.size == 1:
        return argument.flat[0]
    array = np.ascontiguousarray(argument)
    if array.size == rows * columns:
        array = array.reshape(rows, columns)
    else:
        array = array.reshape(columns) if array.shape[-1] == columns else array.reshape(rows, 1, 1)
    array.flags.writeable = False  # or an array that is so already would need a loop of its own
    return array


@cache
def _loop_of(function: Callable[..., Any]) -> Callable[..., None]:
    module = inspect.getmodule(function)
    assert module is not None
    wrapper = getattr(module, function.__name__)
    for other in vars(module).values():
        if hasattr(other, "plain"):
            _make_callable(other)
    # numba's cache watches this file alone, but is keyed by whatever the loop closes over.
    source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()

    def loop(arguments: tuple, results: tuple) -> None:
        _ = source
        for row in range(results[0].shape[0]):
            for column in range(results[0].shape[1]):
                _store(results, row, column, wrapper(*_values(arguments, row, column)))

    loop.__qualname__ = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
    return compile_cached(loop)


@cache
def _make_callable(wrapper: Any) -> None:
    """Let compiled code call `choose` or a `fused` function by its name."""
    plain = register_jitable(error_model="numpy", forceinline=True)(wrapper.plain)
    overload(wrapper, strict=False, jit_options={"error_model": "numpy", "forceinline": True})(
        lambda *_: plain
    )


def _values(arguments: tuple, row: int, column: int) -> tuple:
    """Each argument's value at one pixel. It exists only in compiled code."""
    raise NotImplementedError


def _store(results: tuple, row: int, column: int, values: Any) -> None:
    """Write one pixel's values. It exists only in compiled code."""
    raise NotImplementedError


@overload(_values, strict=False, inline="always")
def _values_for(arguments: Any, row: Any, column: Any) -> Any:
    # A tuple of mixed types can only be indexed by constants, so the function is written out.
    indexing = (_INDEXING[kind.ndim] if isinstance(kind, types.Array) else "" for kind in arguments)
    picked = "".join(f"arguments[{at}]{index}, " for at, index in enumerate(indexing))
    return eval(f"lambda arguments, row, column: ({picked})")


@overload(_store, strict=False, inline="always")
def _store_for(results: Any, row: Any, column: Any, values: Any) -> Any:
    picks = [f"[{at}]" for at in range(len(results))] if isinstance(values, types.BaseTuple) else [""]
    lines = "".join(f"    results[{at}][row, column] = values{pick}\n" for at, pick in enumerate(picks))
    written: dict[str, Any] = {"__name__": __name__}
    exec(f"def store(results, row, column, values):\n{lines}", written)
    return written["store"]
