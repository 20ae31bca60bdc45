"""Compilation with numba, cached wherever a cache can be kept."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_KNOWN_NUMBA = (0, 68)
"""The series whose cache `_QuickCache` has been tried with. Any other loads its cache in its own way."""


class _QuickCache(FunctionCache):
    """Loads machine code without first readying the compiler, which takes each worker a third of a second.

    The code needs only numba's runtime. Whatever has to be compiled after all readies the compiler itself.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def compile_cached(function: Callable) -> Callable:
    """The function compiled on first use, with its machine code kept for the next process if possible.

    numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache. If none can be written, as in
    many containers, a private temporary folder serves; failing that, each process compiles for itself.

    Args:
        function: Plain Python on numbers and arrays. It frees the GIL, and divides by zero as numpy does.

    >>> from fluxcore.physics.air import molar_density
    >>> compile_cached(molar_density).py_func is molar_density
    True
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    with suppress(RuntimeError):
        return _cached(function, options)
    config: Any = numba.config
    configured = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        return _cached(function, options)
    except (OSError, RuntimeError):
        return numba.njit(function, **options)
    finally:
        config.CACHE_DIR = configured


def _cached(function: Callable, options: dict[str, Any]) -> Callable:
    compiled: Any = numba.njit(function, cache=True, **options)
    if numba.version_info.short == _KNOWN_NUMBA and compiled is not function:
        compiled._cache.__class__ = _QuickCache
    return compiled


def _private_folder() -> Path:
    """A cache holds code that will be run, so nobody else may be able to write to it."""
    if not hasattr(os, "getuid"):
        raise OSError("ownership cannot be checked here")
    folder = Path(tempfile.gettempdir(), f"fluxcore-numba-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
