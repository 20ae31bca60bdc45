"""What the fork server imports on behalf of every local worker."""

import atexit
import gc
import os
import signal
from importlib import import_module

signal.signal(signal.SIGINT, signal.SIG_IGN)
gc.disable()  # importing makes no garbage, and looking for it is a sixth of the time
for _name in ("distributed", "fluxcore.engine.jobs", "fluxcore.engine.worker", "PIL.PngImagePlugin"):
    import_module(_name)
gc.freeze()
gc.enable()
atexit.register(os._exit, 0)  # the server holds nothing to tidy, and whoever reads its pipes waits for it
