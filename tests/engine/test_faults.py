"""Real processes, killed and starved. Imagery comes from a loopback server that can hold a run mid-way."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

import fluxcore
from fluxcore.engine.recipe import load_recipe
from fluxcore.engine.runner import Run
from fluxcore.errors import ClusterError, StoreError
from fluxcore.store.ledger import open_output
from fluxcore.store.pruning import prune
from fluxcore.store.verify import verify
from tests.support import scenes as s
from tests.support.proxy import proxy
from tests.support.servers import wait_until

DAYS = [f"2020-07-{day:02}" for day in (3, 9, 15, 21, 27)]
pytestmark = pytest.mark.filterwarnings("ignore::fluxcore.FluxcoreWarning")


class Gate:
    """Holds back the last scene until it is opened."""

    def __init__(self):
        self.reached, self.open = threading.Event(), threading.Event()

    def __call__(self, method, path):
        if "20200727" in path and path.endswith(".TIF"):
            self.reached.set()
            self.open.wait(120)


@pytest.fixture
def held(tmp_path):
    for seed, day in enumerate(DAYS):
        s.write_scene(tmp_path / "scenes", day, seed=seed)
    s.index(tmp_path / "scenes")
    with proxy(tmp_path, gate := Gate()) as server:
        gate.recipe = s.recipe(tmp_path, source=f"{server.url}/index/catalog.json")
        gate.output = Path(gate.recipe["output"])
        yield gate
        gate.open.set()


@contextmanager
def part_way(held):
    """`fluxcore run` with its own local cluster, once it has finished all but the held scene."""
    command = [
        sys.executable,
        "-m",
        "fluxcore",
        "run",
        s.save(held.recipe, held.output.parent / "recipe.yaml"),
        "--workers",
        "1",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            wait_until(lambda: held.reached.is_set() and len(list(held.output.glob("*/*/*/*.json"))) == 4)
            yield process
        finally:
            process.kill()


def assert_sound(output):
    findings = verify(*open_output(str(output)))
    assert not findings.damaged and not findings.catalog


def assert_as_a_clean_run(held, run):
    clean = s.results(run(held.recipe, output=str(held.output.parent / "clean")).output)
    assert s.results(held.output) == clean and len(s.items(held.output)) == len(DAYS)


def running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_client_killed_and_started_again_at_once(held, run):
    with part_way(held) as process:
        workers = psutil.Process(process.pid).children(recursive=True)
        finished = {path: path.stat().st_mtime_ns for path in held.output.rglob("*.tif")}
        process.send_signal(signal.SIGKILL)
        held.open.set()
        assert len(run(held.recipe).skipped) >= 4
    assert_as_a_clean_run(held, run)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    wait_until(lambda: not any(map(running, workers)))


def test_sigterm_publishes_what_is_done_and_says_so(held, run):
    with part_way(held) as process:
        process.terminate()
        log = process.communicate(timeout=60)[0]
    assert process.returncode == 143 and "Run again" in log and "Traceback" not in log
    assert s.latest_run(held.output)["status"] == "interrupted" and len(s.items(held.output)) == 4
    assert_sound(held.output)
    held.open.set()
    run(held.recipe)
    assert_as_a_clean_run(held, run)


def test_a_worker_killed(held, run):
    with part_way(held) as process:
        family = psutil.Process(process.pid).children(recursive=True)
        [worker] = [child for child in family if child.net_connections("tcp")]
        worker.kill()
        held.open.set()
        log = process.communicate(timeout=120)[0]
    assert process.returncode == 0 and "Traceback" not in log
    assert_as_a_clean_run(held, run)


def test_two_runs_at_once_lose_nothing_and_a_reader_never_trips(held, run):
    held.open.set()
    recipe = held.recipe | {"grid": {"tile": 32}}
    records, reads = [], 0
    periods = ("2020-07-01/2020-07-21", "2020-07-09/2020-07-31", "2020-07-03")
    runs = [
        threading.Thread(target=lambda p=period: records.append(run(recipe, period=p))) for period in periods
    ]
    for thread in runs:
        thread.start()
    while any(thread.is_alive() for thread in runs) or not reads:
        if (held.output / "catalog.json").exists():
            for item in s.items(held.output):
                assert s.read(item.assets["gpp"].get_absolute_href()).size
            reads += 1
        runs[0].join(0.05) or runs[1].join(0.05)
    assert [record.status for record in records] == ["succeeded"] * 3
    assert s.results(held.output) == s.results(run(recipe, output=str(held.output.parent / "clean")).output)


def test_a_run_that_wrote_a_stale_catalog_puts_it_right(held, run, monkeypatch):
    from fluxcore.remote.storage import Store

    held.open.set()
    write = Store.write

    def overtaken(store, path, data):
        if path.endswith("collection.json"):
            monkeypatch.setattr(Store, "write", write)
            run(held.recipe, period="2020-07-27")
        write(store, path, data)

    monkeypatch.setattr(Store, "write", overtaken)
    run(held.recipe, period="2020-07-03")
    assert [item.datetime.day for item in s.items(held.output)] == [3, 27]


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=160k", "tmpfs", folder]
    if sys.platform != "linux" or os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system takes root on Linux")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk(held, run, small_disk):
    held.open.set()
    held.output, held.recipe["output"] = small_disk, str(small_disk)
    run(held.recipe, period="2020-07-03")
    with pytest.raises(fluxcore.FluxcoreError, match="No space left on device. Free some space"):
        run(held.recipe)
    assert not verify(*open_output(str(small_disk))).damaged and s.items(small_disk)
    assert not prune(*open_output(str(small_disk))).waiting
    subprocess.run(["mount", "-o", "remount,size=8m", small_disk], check=True)
    run(held.recipe)
    assert_as_a_clean_run(held, run)


def test_an_output_that_cannot_be_written_fails_before_any_work(held, run):
    held.output.write_text("a file, and not a folder")
    held.recipe["output"] += "/within"
    with pytest.raises(StoreError, match="Check that the path is a folder"):
        run(held.recipe)
    assert not held.reached.is_set()


def test_the_wait_for_a_scheduler_or_for_workers_is_bounded(held):
    with pytest.raises(ClusterError, match="Cannot reach"):
        fluxcore.run(held.recipe | {"network": {"timeout": 1}}, scheduler="tcp://127.0.0.1:9")
    local = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", **local) as empty,
        pytest.raises(ClusterError, match="no workers for 1 s"),
    ):
        Run(load_recipe(held.recipe), empty.scheduler_address, worker_wait=1).execute()
    record = s.latest_run(held.output)
    assert record["status"] == "failed" and len(record["not_started"]) == len(DAYS)


def test_tasks_are_small_and_few_are_in_flight(held, scheduler, monkeypatch):
    import pickle

    held.open.set()
    submit, sizes, futures, in_flight = Client.submit, [], [], []

    def watched(client, function, *arguments, **options):
        sizes.append(len(pickle.dumps(arguments)))
        in_flight.append(sum(future.status == "pending" for future in futures))
        futures.append(submit(client, function, *arguments, **options))
        return futures[-1]

    monkeypatch.setattr(Client, "submit", watched)
    record = fluxcore.run(held.recipe | {"grid": {"tile": 32}}, scheduler=scheduler)
    assert len(record.done) >= len(futures) >= 10 and max(in_flight) <= 4
    assert max(sizes) < 60_000, "a job is up to 16 tiles, and holds no pixels"
