"""No wait on the cluster is without a limit, and SIGTERM ends a run at every stage."""

import asyncio
import os
import signal
import threading
from pathlib import Path

import pytest
from distributed import LocalCluster
from distributed.core import Status

from fluxcore.engine import cluster, runner
from fluxcore.engine.cluster import Cluster
from fluxcore.errors import ClusterError, IncompleteRunError
from fluxcore.remote.storage import Store
from tests.support import scenes as s
from tests.support.proxy import proxy

_released = threading.Event()


@pytest.fixture
def released():
    """What a stalled call waits for. It is set when the test ends."""
    _released.clear()
    yield _released
    _released.set()


def terminate_and_stall():
    os.kill(os.getpid(), signal.SIGTERM)
    _released.wait(120)


def test_sigterm_while_the_catalog_is_silent(tmp_path, run, released):
    with proxy(tmp_path, lambda method, path: terminate_and_stall()) as server:
        recipe = s.recipe(tmp_path, source=f"{server.url}/catalog.json", network={"retries": 0})
        with pytest.raises(IncompleteRunError, match="Stopped") as stopped:
            run(recipe)
        released.set()
    assert stopped.value.exit_code == 143 and s.latest_run(recipe["output"])["status"] == "interrupted"


@pytest.mark.parametrize("stalled", [".lease", "collection.json", "runs/indexes"])
def test_sigterm_while_the_output_is_silent(tmp_path, run, released, monkeypatch, stalled):
    s.write_scene(tmp_path / "scenes", shape=(4, 4))
    recipe, write = s.recipe(tmp_path, region=s.region((4, 4))), Store.write

    def stalling(store, path, data):
        if stalled in path:
            terminate_and_stall()
            raise InterruptedError
        write(store, path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", stalling)
        for grace in ("_WORK_GRACE", "_CATALOG_GRACE", "_RECORD_GRACE"):
            patch.setattr(runner, grace, 0)
        with pytest.raises(IncompleteRunError) as stopped:
            run(recipe)
    assert stopped.value.exit_code == 143 and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    assert run(recipe).status == "succeeded" and Path(recipe["output"], "test-scene/items.ndjson").exists()


@pytest.fixture
def own(monkeypatch):
    """A cluster in this process that a test may break, with the limits cut short."""
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 0.5)
    monkeypatch.setattr(cluster, "_HEALTH_CHECK", 0.1)
    local = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", **local) as made:
        yield made


def streamed(own, function, worker_wait, timeout=60):
    workers = Cluster(own.scheduler_address, None, 60, worker_wait)
    try:
        workers.worker_count(1)
        workers._timeout = timeout  # short only once it is connected
        return list(workers.stream(function, [-1], 1))
    finally:
        _released.set()
        workers.close().result()


async def never(*_, **__):
    while not _released.is_set():
        await asyncio.sleep(0.02)
    raise OSError


def stuck(_):
    _released.wait(120)


def test_a_result_that_its_worker_never_hands_over(own, released):
    own.workers[0].handlers["get_data"] = never
    [(job, answer)] = streamed(own, abs, 600)
    assert job == -1 and "gave no result" in str(answer)


def test_a_scheduler_that_stops_answering(own, released):
    ncores, calls = own.scheduler.handlers["ncores"], []
    own.scheduler.handlers["ncores"] = lambda: never() if calls else calls.append(1) or ncores()
    with pytest.raises(ClusterError, match="connection to the dask scheduler was lost"):
        streamed(own, stuck, 600, timeout=0.5)


@pytest.mark.parametrize("state", ["frozen", "paused"])
def test_workers_that_are_there_but_do_nothing(own, released, state):
    if state == "frozen":
        own.scheduler.handlers["heartbeat_worker"] = never
    else:
        own.workers[0].memory_manager.memory_pause_fraction = False
        own.loop.add_callback(setattr, own.workers[0], "status", Status.paused)
    with pytest.raises(ClusterError, match="silent, or paused"):
        streamed(own, stuck, 0.5)


def test_a_job_that_never_ends(own, released, monkeypatch):
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 60)
    monkeypatch.setattr(cluster, "_STALL_SECONDS", 0.5)
    with pytest.raises(ClusterError, match="finished nothing"):
        streamed(own, stuck, 0.5)
