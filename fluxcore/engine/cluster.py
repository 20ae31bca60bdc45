"""A dask cluster, and a bounded stream of jobs through it. No wait on it is without a limit."""

import asyncio
import concurrent.futures
import logging
import math
import queue
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from importlib.machinery import ModuleSpec
from itertools import islice
from typing import Any, TypeVar

import dask
import distributed.utils
import psutil
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, default_client, fire_and_forget

from fluxcore.engine.prefork import WORKER_ENVIRONMENT, preforked
from fluxcore.engine.stopping import Stop
from fluxcore.errors import ClusterError, FluxcoreError
from fluxcore.remote.network import in_background

Work = TypeVar("Work")
Answer = TypeVar("Answer")
Launch = Callable[[Any, int, Stop, float], AbstractContextManager[Any]]
"""Given the scheduler, the number of jobs, a stop signal and a time limit: the scheduler to use."""

THREADS_PER_WORKER = 2
"""One computes while the other waits for the network."""
WORKER_WAIT = 600
"""Seconds without any worker after which a run gives up. It covers a node's start and an image pull."""
_STALL_SECONDS = 2 * 3600
"""How long workers that seem well may go without ending any job."""
_ANSWER_SECONDS = 20
"""How long a busy worker may take to hand over a result, or to send its next heartbeat."""
_EARLY_WORKERS = 2
_POLL = 0.25
_HEALTH_CHECK = 2.0

_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    # These feed a dashboard that is not there, and would take a twentieth of a small machine.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()},
}


class Cluster:
    """The workers of one run, reached or started when they are first needed.

    They are those of `scheduler`; else, unless `workers` is given, those of dask's own default; else local
    processes. A scheduler may be silent for `timeout` seconds, and without workers for `worker_wait`.
    """

    def __init__(
        self,
        scheduler: str | Client | None,
        workers: int | None,
        timeout: float,
        worker_wait: float | None = None,
        stop: Stop | None = None,
        launch: Launch | None = None,
    ) -> None:
        self._scheduler, self._workers, self._launch = scheduler, workers, launch
        self._timeout, self._worker_wait = timeout, worker_wait or WORKER_WAIT
        self._stop = stop or Stop()
        self._opened, self._changing = ExitStack(), threading.Lock()
        self._local: LocalCluster | None = None
        self._client: concurrent.futures.Future[Client] | None = None
        self._running: dict[Future, Any] = {}
        self._is_needed = False
        self._closing: concurrent.futures.Future[None] | None = None

    def start_early(self, prepare: Callable[[], None]) -> None:
        """Start a few local workers in the background, before it is known how many jobs there will be.

        Args:
            prepare: What each is to call if it is up before there is any job for it.
        """

        def when_up(started: concurrent.futures.Future[Client]) -> None:
            if not self._is_needed and started.exception() is None:
                with suppress(FluxcoreError, OSError, RuntimeError):  # it is closing, or is lost
                    client = started.result()
                    for address in _ask(client, "ncores", self._timeout):
                        fire_and_forget(_submit(client, prepare, near=address))

        if self._launch is None and self._chosen(self._scheduler) is None:
            with suppress(InterruptedError):
                self._start(_EARLY_WORKERS).add_done_callback(when_up)

    def worker_count(self, jobs: int) -> int:
        """How many workers of our usual size there are, once as many local ones as `jobs` can use are up."""
        threads = sum(_ask(self._reach(jobs), "ncores", self._timeout).values())
        return math.ceil(threads / THREADS_PER_WORKER)

    def stream(
        self, function: Callable[..., Answer], jobs: Iterable[Work], count: int
    ) -> Iterator[tuple[Work, Answer | FluxcoreError]]:
        """Each of `count` jobs with what `function` made of it on a worker, or with why it could not.

        They come as they end. Only a few more are in flight than the workers have threads. A job may have
        `parts`: calls that are made first, each on another worker, and whose results follow it as arguments.

        Raises:
            ClusterError: If the scheduler or every worker is lost.
            InterruptedError: If the run is told to stop.
        """
        client, remaining = self._reach(count), iter(jobs)
        answers: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
        watch = _WorkerWatch(client, self._timeout, self._worker_wait)

        def fetch(future: Future) -> None:
            with suppress(RuntimeError):  # the client has closed
                if client.loop is not None:
                    client.loop.add_callback(_deliver, future, answers)

        while not self._stop.is_set():
            room = 2 * max(watch.threads(), 2) - len(self._running)
            for job in islice(remaining, max(room, 0)):
                # Left to itself, dask would put two parts on the two threads of one worker.
                parts = [
                    _submit(client, part, near=watch.next_worker()) for part in getattr(job, "parts", ())
                ]
                future = _submit(client, function, job, *parts)
                parts.clear()  # so that their results are freed with the job's
                self._running[future] = job
                future.add_done_callback(fetch)
            if not self._running:
                return
            with suppress(queue.Empty):
                future, answer = answers.get(timeout=_POLL)
                future.release()
                watch.job_ended()
                yield self._running.pop(future), answer
        raise InterruptedError

    def close(self) -> concurrent.futures.Future[None]:
        """Drop the jobs in flight at once, and let go of the cluster in the background."""
        with self._changing:
            if self._closing is None:
                if self._local is not None and (self._running or self._stop.is_set()):
                    _kill_workers(self._local)  # safe, since a file appears whole or not at all
                for future in list(self._running):
                    future.release()
                self._closing = in_background(self._close)
            return self._closing

    def _close(self) -> None:
        if self._client is not None:
            concurrent.futures.wait([self._client], self._worker_wait)
        with suppress(OSError):  # what is lost needs no closing
            self._opened.close()

    def _reach(self, jobs: int) -> Client:
        """The client, with as many local workers as these jobs can use."""
        self._is_needed = True
        limit = max(self._worker_wait, _ANSWER_SECONDS) + 2 * self._timeout
        try:
            client = self._stop.result(self._start(jobs), limit=limit)
            count = self._local_workers(jobs)
            if self._local is not None and count > len(self._local.worker_spec):
                self._local.new_spec["options"]["memory_limit"] = 1 / count
                self._local.scale(count)
                self._stop.result(in_background(client.wait_for_workers, count, limit))
        except TimeoutError:
            raise ClusterError(
                f"The dask cluster did not start within {limit:g} s. Check the machine's memory and load."
            ) from None
        return client

    def _start(self, jobs: int) -> concurrent.futures.Future[Client]:
        with self._changing:
            if self._closing is not None or self._stop.is_set():
                raise InterruptedError
            if self._client is None:
                self._client = in_background(self._connect, jobs)
            return self._client

    def _connect(self, jobs: int) -> Client:
        launched: AbstractContextManager[Any] = nullcontext(self._scheduler)
        if self._launch is not None:
            launched = self._launch(self._scheduler, jobs, self._stop, self._worker_wait)
        scheduler = self._chosen(self._opened.enter_context(launched))
        if isinstance(scheduler, Client):
            return scheduler
        if scheduler is None:
            self._opened.enter_context(_main_not_rerun())
            self._opened.enter_context(dask.config.set(_LOCAL_SETTINGS))
            self._local = self._opened.enter_context(_local_cluster(self._local_workers(jobs)))
        try:
            client = Client(scheduler or self._local, timeout=self._timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"Cannot reach the dask scheduler {scheduler}: {error}. Check its address."
            ) from None
        self._opened.callback(client.close, timeout=3)
        return client

    def _chosen(self, scheduler: str | Client | None) -> str | Client | None:
        if scheduler is None and self._workers is None:
            return dask.config.get("scheduler-address", None) or _current_client()
        return scheduler

    def _local_workers(self, jobs: int) -> int:
        return max(1, min(self._workers or CPU_COUNT, jobs))


class _WorkerWatch:
    """Counts the workers' threads, and gives up on workers that are gone, frozen or stuck."""

    def __init__(self, client: Client, timeout: float, worker_wait: float) -> None:
        self._client, self._timeout, self._worker_wait = client, timeout, worker_wait
        self._threads, self._heartbeat = 0, 0.0
        self._addresses: list[str] = []
        self._turn = 0
        self._next_check = self._present = self._heard = self._progressed = time.monotonic()

    def job_ended(self) -> None:
        self._present = self._heard = self._progressed = time.monotonic()

    def next_worker(self) -> str | None:
        """The address of each worker in turn; None while there are none."""
        self._turn += 1
        return self._addresses[self._turn % len(self._addresses)] if self._addresses else None

    def threads(self) -> int:
        now = time.monotonic()
        if now >= self._next_check:
            threads = _ask(self._client, "ncores", self._timeout)
            self._addresses, self._threads = sorted(threads), sum(threads.values())
            self._next_check = now + (_HEALTH_CHECK if self._threads else _POLL)
            self._check(now)
        return self._threads

    def _check(self, now: float) -> None:
        wait = self._worker_wait
        if not self._threads:
            if now - self._present > wait:
                raise ClusterError(
                    f"The dask scheduler had no workers for {wait:g} s. Start some, and run again."
                )
            self._heard = now
            return
        self._present = now
        if now - self._heard > _ANSWER_SECONDS / 4:  # asked seldom, since it describes every worker
            workers = _ask(self._client, "identity", self._timeout)["workers"].values()
            heartbeat = max((w["last_seen"] for w in workers if w["status"] == "running"), default=0.0)
            if heartbeat > self._heartbeat:
                self._heartbeat, self._heard = heartbeat, now
        if now - self._heard > max(wait, _ANSWER_SECONDS):
            raise ClusterError(
                f"Every worker has been silent, or paused for lack of memory, for {now - self._heard:.0f} s. "
                "Restart them, and run again."
            )
        if now - self._progressed > max(wait, _STALL_SECONDS):
            raise ClusterError(
                f"The workers have finished nothing for {now - self._progressed:.0f} s. Restart them and run "
                "again. If they are only slow, raise --worker-wait above that or use a smaller grid.tile."
            )


def _submit(client: Client, function: Callable[..., Any], *arguments: Any, near: str | None = None) -> Future:
    """A call on the cluster, on the worker `near` if that can be."""
    place = {"workers": [near], "allow_other_workers": True} if near else {}
    return client.submit(function, *arguments, key=f"fluxcore-{uuid.uuid4().hex}", **place)


def _ask(client: Client, method: str, timeout: float) -> Any:
    """What a method of the scheduler returns."""
    scheduler = client.scheduler
    with suppress(OSError, RuntimeError):
        if scheduler is not None and client.status == "running":
            return client.sync(getattr(scheduler, method), callback_timeout=max(timeout, _ANSWER_SECONDS / 2))
    raise ClusterError("The connection to the dask scheduler was lost. Run again; finished work is kept.")


async def _deliver(future: Future, answers: queue.SimpleQueue[tuple[Future, Any]]) -> None:
    """Fetch the result of a job that has ended. Its worker may since have died with it."""
    answer: Any
    try:
        answer = await asyncio.wait_for(future, _ANSWER_SECONDS)
    except FluxcoreError as error:
        answer = error
    except KilledWorker:
        answer = ClusterError(
            "Its worker died each time it was tried. Give workers more memory, or use a smaller grid.tile."
        )
    except (Exception, asyncio.CancelledError) as error:  # lost, cancelled, or not loadable on the worker
        answer = ClusterError(
            f"The cluster gave no result for it ({type(error).__name__}: {error}). Check the scheduler and "
            "workers."
        )
    answers.put((future, answer))


def _current_client() -> Client | None:
    try:
        return default_client()
    except ValueError:
        return None


def _local_cluster(workers: int) -> LocalCluster:
    if preforked():
        # dask would import pandas here, to find out what a fork server that is already running should load.
        distributed.utils._forkserver_preload_set = True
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


def _kill_workers(cluster: LocalCluster) -> None:
    """End local workers now. Asked to close, they would first wait some seconds for their jobs."""
    for nanny in list(cluster.workers.values()):
        nanny.close_gracefully()  # or it would start another
        if nanny.pid:
            with suppress(psutil.NoSuchProcess):
                psutil.Process(nanny.pid).kill()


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
