"""Starts the workers' imports early, on another core, while the client loads and plans.

Local workers are then forked from that one process, ready to run. This takes over Python's fork server and
freezes the environment that workers see, so it is for the command line and not for a library call.
"""

import os
import sys
from contextlib import suppress

WORKER_ENVIRONMENT = {
    # glibc would hand every freed tile back to the system, and fault its pages in again for the next.
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    # Libraries would otherwise start a thread for each of the machine's cores.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONHASHSEED": "6640",
}
_METHOD = "DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"


def prefork() -> None:
    """Call before dask is imported. Elsewhere than on Linux, forking is unsafe and workers are spawned."""
    if sys.platform != "linux" or "dask" in sys.modules or _METHOD in os.environ:
        return
    from multiprocessing import forkserver

    os.environ.update(WORKER_ENVIRONMENT | dict(os.environ))
    forkserver.set_forkserver_preload(["fluxcore.engine.preload"])
    with suppress(OSError):  # it needs a socket in TMPDIR, which may be full or have too long a path
        forkserver.ensure_running()
        os.environ[_METHOD] = "forkserver"


def preforked() -> bool:
    """Whether local workers will come from a fork server."""
    return os.environ.get(_METHOD) == "forkserver"
