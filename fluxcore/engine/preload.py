"""What the fork server imports on behalf of every local worker. Every run waits for it."""

import atexit
import gc
import os
import signal
import sys
from importlib import import_module

_NEEDED = ("fluxcore.engine.jobs", "distributed", "fluxcore.engine.worker", "PIL.PngImagePlugin")
_OPTIONAL = ("aiohttp", "boto3", "jinja2", "pyarrow", "pystac", "scipy.fftpack", "scipy.sparse")
"""What stackstac, rasterio, pandas and dask load if they can, for parts of them that a worker never uses."""

signal.signal(signal.SIGINT, signal.SIG_IGN)
gc.disable()  # importing makes no garbage, and looking for it is a sixth of the time
_hidden = [name for name in _OPTIONAL if name not in sys.modules]
sys.modules.update(dict.fromkeys(_hidden))  # type: ignore[arg-type]  # None makes an import fail
# dask.array copies numpy's docstrings as it loads, for a tenth of the time, and nobody reads a worker's.
vars(import_module("dask.utils"))["_derived_from"] = lambda *_, **__: ""
for _name in _NEEDED:
    import_module(_name)
for _name in _hidden:
    del sys.modules[_name]
gc.freeze()
gc.set_threshold(10_000)
gc.enable()
atexit.register(os._exit, 0)  # the server holds nothing to tidy, and whoever reads its pipes waits for it
