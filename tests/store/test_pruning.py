"""`verify` and `--prune` beside other people's files, live and dead runs, and records of several recipes."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from fluxcore.engine.probes import written_file
from fluxcore.errors import StoreError
from fluxcore.remote.storage import Store
from fluxcore.store import leases
from fluxcore.store.catalog import refresh_with_indexes
from fluxcore.store.leases import Lease, live_runs
from fluxcore.store.ledger import open_output
from fluxcore.store.pruning import prune, prune_records
from fluxcore.store.runs import KEPT_RECORDS, RunRecord, latest_records, write_record
from tests.support.outputs import noise, write_map

RELEASED = Path(__file__).parent.parent / "released" / "format-1" / "output"


def publish(output, seed=0, *, indexed=True, **options):
    ledger = write_map(output, gpp=noise((4, 4), seed), **options)
    if indexed:
        refresh_with_indexes(Store(str(output)), ledger)


def files(output):
    return {path for path in output.rglob("*") if path.is_file()}


def age(paths, seconds):
    for path in paths:
        os.utime(path, (path.stat().st_mtime - seconds,) * 2)


def record(output, name="test", status="succeeded", **fields):
    made = RunRecord(name, str(output), {}, [], status, **fields)
    write_record(Store(str(output)), made)
    return made


@pytest.fixture
def output(tmp_path):
    """An output with one item, whose first version had an `et` too."""
    publish(tmp_path / "out", et=noise((4, 4)))
    return tmp_path / "out"


@pytest.fixture
def old(output):
    """The folder of that first version's assets, once the item has been replaced."""
    [folder] = output.glob("*/*/x*/*/")
    publish(output, 1)
    return folder


def test_only_what_fluxcore_wrote_is_removed(output, old, cli):
    ours = set(old.iterdir())
    for copy in ("test-scene.backup", "old-test-scene", "backup/test-scene"):
        shutil.copytree(output / "test-scene", output / copy)
    shutil.copytree(output / "test-scene/20200715", output / "test-scene/20200715_old")
    shutil.copytree(old, output / "other-scene/20200715/x0y0" / old.name)
    for copy in ("gpp_clipped.tif", "gpp.tif.aux.xml", "figure.png"):
        shutil.copy(old / "gpp.tif", old / copy)
    for path in ("weather/cut.npz", ".partial/notes", "runs/notes.json", "runs/20200101T000000Z-abcdef.json"):
        Store(str(output)).write(path, b"{}")
    age(files(output), 400 * 86400)
    before = files(output)
    assert cli("verify", output, "--prune").returncode == 0
    assert before - files(output) == ours and len(ours) == 4


def test_a_live_run_holds_back_only_its_own_recipe(output, old, cli):
    for seed in (0, 1):
        publish(output, seed, name="other")
    running = record(output, status="running")
    lease = Lease(Store(str(output)), running.id)
    lease.take()
    publish(output, indexed=False, day="2020-07-31")
    collection = output / "test-scene/collection.json"
    document = json.loads(collection.read_text())
    collection.write_text(json.dumps(document | {"links": document["links"][:-1]}))

    checked = cli("verify", output)
    assert checked.returncode == 0 and f"{running.id} is under way" in checked.stdout
    pruned = cli("verify", output, "--prune")
    assert "Pruned 3 " in pruned.stdout and "has not ended" in pruned.stderr and old.exists()
    lease.release()
    assert cli("verify", output, "--prune").returncode == 0 and not old.exists()


def test_a_lease_lapses_with_its_process_or_from_afar_with_time(output, monkeypatch):
    store, running = Store(str(output)), record(output, status="running")
    monkeypatch.setattr(leases, "_RENEWAL_SECONDS", 3600)
    Lease(store, running.id).take()
    path = output / "runs" / f"{running.id}.lease"
    holder = json.loads(path.read_text())
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass

    def is_alive(silence, **changes):
        path.write_text(json.dumps(holder | changes))
        age([path], silence)
        return [run.name for run in live_runs(store)] == ["test"]

    assert is_alive(3600) and is_alive(300, machine="another")
    assert not is_alive(900, machine="another") and not is_alive(0, process_started=0)
    assert not is_alive(0, pid=ended.pid)
    prune(*open_output(store))
    assert not path.exists()


def test_a_lease_is_renewed_until_it_is_released(output, monkeypatch):
    monkeypatch.setattr(leases, "_RENEWAL_SECONDS", 0.01)
    lease = Lease(Store(str(output)), record(output, status="running").id)
    lease.take()
    [path] = output.glob("runs/*.lease")
    age([path], 3600)
    while path.stat().st_mtime < time.time() - 3000:
        time.sleep(0.01)
    lease.release()
    time.sleep(0.05)
    assert not path.exists()


def test_what_the_workers_of_a_killed_run_may_yet_publish_stays_for_an_hour(output):
    record(output, status="running")
    publish(output, day="2020-07-31")
    next(output.glob("*/20200731/*/*.json")).unlink()
    assert prune(*open_output(str(output))).files == 0
    age(files(output), 3700)
    assert prune(*open_output(str(output))).files == 3 and not (output / "test-scene/20200731").exists()


def test_assets_that_a_run_has_named_again_since_the_listing_stay(output, old, cli):
    store, ledger = open_output(str(output))
    publish(output, et=noise((4, 4)))
    assert prune(store, ledger).files == 0 and cli("verify", output).returncode == 0


def test_verify_finds_untrue_indexes_and_prune_mends_them(output, cli):
    publish(output, 1, indexed=False)
    checked = cli("verify", output)
    assert checked.returncode == 1 and "items.ndjson does not list" in checked.stdout
    assert cli("verify", output, "--prune").returncode == 0
    table = output / "test-scene/items.parquet"
    whole, times = table.read_bytes(), table.stat()
    table.write_bytes(whole[:100] + b"rot" + whole[103:])
    os.utime(table, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "items.parquet does not list" in cli("verify", output, "--queue").stdout
    assert cli("verify", output, "--prune").returncode == 0 and table.read_bytes() == whole


def test_with_no_room_to_write_prune_frees_space_and_leaves_no_index_that_lies(output, monkeypatch):
    def full(*_):
        raise StoreError("No space left on device.")

    publish(output, 1, indexed=False)
    for method in ("write", "upload"):
        monkeypatch.setattr(Store, method, full)
    assert prune(*open_output(str(output))).files == 4 and not list(output.glob("*/items.*"))


def test_on_s3(bucket):
    for seed in (0, 1):
        publish(bucket, seed)
    lease = Lease(Store(bucket), record(bucket, status="running").id)
    lease.take()
    assert prune(*open_output(bucket)).files == 0
    lease.release()
    assert prune(*open_output(bucket)).files == 3


def test_each_recipe_keeps_its_latest_record_however_busy_the_others_are(tmp_path):
    output = shutil.copytree(RELEASED, tmp_path / "out")
    store = Store(str(output))
    failed = record(output, "seldom", "incomplete", failed={"unit": "reason"})
    age(files(output), 400 * 86400)
    ids = [record(output, id=f"2030{number:04}T000000Z-abcdef-test").id for number in range(KEPT_RECORDS + 5)]
    copy = shutil.copy(output / "runs" / f"{ids[0]}.json", output / "runs" / f"{ids[0]}-copy.json")
    prune_records(store)

    records, unreadable = latest_records(store)
    assert list(records) == ["seldom", "simulated", "test"] and not unreadable
    assert records["seldom"]["failed"] == failed.failed and records["test"]["id"] == ids[-1]
    assert sorted(path.stem for path in output.glob("runs/*-test.json")) == ids[5:] and copy.exists()
    assert json.loads((output / "runs/latest.json").read_text())["id"] == ids[-1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_someone_elses_root_catalog_is_never_overwritten(output, cli, encoding):
    theirs = '{"type": "Catalog", "id": "mine", "links": []}'.encode(encoding)
    (output / "catalog.json").write_bytes(theirs)
    assert "not a catalog of results" in cli("verify", output, "--prune").stderr
    assert (output / "catalog.json").read_bytes() == theirs


def test_a_lease_that_was_renewed_since_an_old_listing_holds(output, old):
    running = record(output, status="running")
    lease = output / "runs" / f"{running.id}.lease"
    lease.write_text(json.dumps({"machine": "another"}))
    age([lease], 900)
    store, ledger = open_output(str(output))
    lease.touch()
    assert prune(store, ledger).files == 0 and lease.exists() and old.exists()


def test_an_item_that_has_rotted_unseen_by_the_listing_is_found(output, cli):
    [item] = output.glob("*/*/x*/*.json")
    times = item.stat()
    item.write_bytes(b"\0" + item.read_bytes()[1:])
    os.utime(item, ns=(times.st_atime_ns, times.st_mtime_ns))
    checked = cli("verify", output)
    assert checked.returncode == 1 and "the item is not readable" in checked.stdout


def test_the_file_of_a_check_that_was_killed_is_pruned(output):
    with written_file(Store(str(output))) as path:
        age([output / path], 3700)
        assert prune(*open_output(str(output))).files == 1
