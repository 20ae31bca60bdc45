"""A dask cluster, and a bounded stream of tasks through it."""

import logging
import queue
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, default_client

from fluxcore.engine.prefork import WORKER_ENVIRONMENT
from fluxcore.engine.tasks import Outcome, Task
from fluxcore.errors import ClusterError, redact
from fluxcore.remote.storage import Store

THREADS_PER_WORKER = 2
"""One computes while the other waits for the network."""
WORKER_WAIT = 600
"""Seconds without any worker after which a run gives up. It covers a node's start and an image pull."""
_POLL = 0.25
_HEALTH_CHECK = 2.0

_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()},
}

log = logging.getLogger("fluxcore")


@contextmanager
def connect(
    scheduler: str | Client | None, workers: int | None, tasks: int, timeout: float
) -> Iterator[Client]:
    """The given scheduler; else, unless `workers` is given, dask's own default; else a new local cluster."""
    if scheduler is None and workers is None:
        scheduler = dask.config.get("scheduler-address", None) or _current_client()
    with ExitStack() as stack:
        if isinstance(scheduler, Client):
            yield scheduler
            return
        if scheduler is None:
            stack.enter_context(_main_not_rerun())
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            target = stack.enter_context(_local_cluster(min(workers or CPU_COUNT, tasks)))
        else:
            target = scheduler
        try:
            client = Client(target, timeout=timeout, set_as_default=False)
        except (OSError, ValueError, TimeoutError) as error:
            raise ClusterError(
                f"Cannot reach the dask scheduler {scheduler}: {error}. Check its address."
            ) from None
        stack.callback(client.close)
        yield client


def stream(
    client: Client, tasks: Iterable[Task], store: Store, stop: threading.Event, worker_wait: float
) -> Iterator[list[Outcome]]:
    """Outcomes as they come, and an empty list at least four times a second. Ends early on `stop`."""
    remaining = iter(tasks)
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    running: dict[Future, list[str]] = {}
    threads, checked, last_seen = 0, -_HEALTH_CHECK, time.monotonic()
    try:
        while not stop.is_set():
            if (now := time.monotonic()) - checked > (_HEALTH_CHECK if threads else _POLL):
                threads, checked = _threads(client), now
                last_seen = now if threads else last_seen
                if now - last_seen > worker_wait:
                    raise ClusterError(
                        f"The dask scheduler had no workers for {worker_wait:g} s. Start some, and run again."
                    )
            while len(running) < 2 * max(threads, 2) and (task := next(remaining, None)):
                future = client.submit(perform, task, store, key=f"fluxcore-{uuid.uuid4().hex}")
                running[future] = [unit.id for unit in task.units]
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=_POLL)
            except queue.Empty:
                yield []
            else:
                yield _outcomes(future, running.pop(future))
                future.release()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def perform(task: Task, store: Store) -> list[Outcome]:
    """What a worker is sent. The import is here so that the client need not load stackstac and xarray."""
    from fluxcore.engine import worker

    return worker.perform(task, store)


def _outcomes(future: Future, ids: list[str]) -> list[Outcome]:
    try:
        return future.result()
    except KilledWorker:
        reason = (
            "Its worker died each time it was tried. Give workers more memory, or use a smaller grid.tile."
        )
    except Exception as error:  # cancelled with its scheduler, or not loadable on the worker
        reason = redact(
            f"The cluster did not run it ({type(error).__name__}: {error}). Check the scheduler and workers."
        )
    return [Outcome(name, reason) for name in ids]


def _threads(client: Client) -> int:
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except OSError:
        pass
    raise ClusterError("The connection to the dask scheduler was lost. Run again; finished work is kept.")


def _current_client() -> Client | None:
    try:
        return default_client()
    except ValueError:
        return None


def _local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=THREADS_PER_WORKER,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "http_prefix": "/"},
        # Ctrl-C reaches the whole process group, and it is for the client to stop its workers.
        preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _main_not_rerun() -> Iterator[None]:
    """A spawned worker runs the user's script again, and with it `fluxcore.run`, unless the script has a
    `__main__` guard. It leaves alone a main module that says it is `__main__`."""
    main = sys.modules["__main__"]
    original = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original
