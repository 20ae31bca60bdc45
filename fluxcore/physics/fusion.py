"""One definition of a pixel's arithmetic, which numpy runs on small arrays and one compiled pass on large.

numpy makes a pass over memory for every operation, and that is most of the cost of a simple equation. A
`fused` function is written as for numpy, and on a large map is compiled into a single loop. The two must give
the same bits, or a value would depend on the size of its tile, so such a function keeps to these rules:

- It uses only `+ - * /`, comparisons, `& | ~`, `abs`, `np.sqrt`, `np.floor`, `np.minimum`, `np.maximum`,
  `choose` and other `fused` functions of its own module. Each library rounds `exp` and its like its own way.
- Its numbers are arguments or `np.float32` constants, since numba takes a bare `0.5` as double precision.
  An integer goes through `np.float32()` before it is multiplied by a float, for the same reason.
- It has no `if` on a value that differs between pixels.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FEWEST_FUSED = 40_000
"""Elements. On fewer, loading the compiled loop would take longer than it saves."""


def choose(condition: ArrayLike, if_true: ArrayLike, if_false: ArrayLike) -> Any:
    """`np.where`, for use in a `fused` function.

    Args:
        condition: Where to take the first value.
        if_true, if_false: The values, of one type.

    >>> choose(np.array([True, False]), 1, 2).tolist()
    [1, 2]
    """
    return np.where(condition, if_true, if_false)


def _choose_one(condition: bool, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false


choose.plain = _choose_one  # type: ignore[attr-defined]  # what compiled code calls in its place


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, as one compiled pass wherever its arguments make a large single-precision map.

    Args:
        function: It takes numbers or arrays that broadcast, and returns one array or a tuple of them.

    Returns:
        A function that also takes `out`, an array for each result to be written to.

    >>> @fused
    ... def clipped_line(x, slope, intercept):
    ...     return np.maximum(slope * x + intercept, np.float32(0))
    >>> clipped_line(np.float32([1, 3]), 2.0, -4.0).tolist()
    [0.0, 2.0]
    """

    @wraps(function)
    def run(*arguments: Any, out: Sequence[NDArray] | None = None, **named: Any) -> Any:
        if named:
            arguments = signature(function).bind(*arguments, **named).args
        together = np.broadcast(*arguments)
        if together.size >= FEWEST_FUSED and together.ndim <= 2 and all(map(_is_single_precision, arguments)):
            from fluxcore.physics.fused_loop import run_compiled  # brings numba

            return run_compiled(function, arguments, together.shape, out)
        results = function(*arguments)
        for target, values in zip(
            out or (), results if isinstance(results, tuple) else [results], strict=False
        ):
            target[...] = values
        return results

    run.plain = function  # type: ignore[attr-defined]
    return run


def _is_single_precision(argument: Any) -> bool:
    """Whether numpy would keep float32 arithmetic with this argument in float32."""
    return not hasattr(argument, "dtype") or argument.dtype.char in "f?bBhHiI"
