"""Compilation with numba, cached wherever a cache can be kept."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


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
        return numba.njit(function, cache=True, **options)
    config: Any = numba.config
    configured = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        return numba.njit(function, cache=True, **options)
    except (OSError, RuntimeError):
        return numba.njit(function, **options)
    finally:
        config.CACHE_DIR = configured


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
