"""Maps of carbon, water and energy fluxes from satellite imagery."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluxcore.errors import FluxcoreError, FluxcoreWarning
from fluxcore.version import __version__ as __version__

if TYPE_CHECKING:
    from fluxcore.engine.cube import open_cube
    from fluxcore.engine.runner import run
    from fluxcore.models.estimate import estimate
    from fluxcore.results.product import open_product

__all__ = ["FluxcoreError", "FluxcoreWarning", "estimate", "open_cube", "open_product", "run"]

# Imported on first use, so that the command line starts without dask, GDAL or numba.
_HOMES = {
    "estimate": "fluxcore.models.estimate",
    "open_cube": "fluxcore.engine.cube",
    "open_product": "fluxcore.results.product",
    "run": "fluxcore.engine.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fluxcore' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
