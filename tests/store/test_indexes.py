import asyncio
import json
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
import shapely

from fluxcore.remote.storage import Store
from fluxcore.store import geoparquet, layout
from fluxcore.store.indexes import update_indexes
from fluxcore.store.ledger import read_ledger
from tests.support.outputs import noise, write_map

FILES = ("test-scene/items.ndjson", "test-scene/items.parquet")


@dataclass(frozen=True)
class Watched(Store):
    """Notes what is read and written, and can let something else happen just before its first upload."""

    reads: list = field(default_factory=list)
    writes: list = field(default_factory=list)
    interruptions: list = field(default_factory=list)

    def read(self, path, *span):
        self.reads.append(path)
        return super().read(path, *span)

    def write(self, path, data):
        self.writes.append(path)
        super().write(path, data)

    def upload(self, source, path):
        while self.interruptions:
            self.interruptions.pop()()
        self.writes.append(path)
        super().upload(source, path)


def update(output):
    store = Watched(str(output))
    update_indexes(store, read_ledger(Store(str(output))))
    return store


def indexes(output):
    return [Store(str(output)).read(path) for path in FILES]


def from_scratch(output, tmp_path):
    copy = shutil.copytree(output, tmp_path / "scratch", ignore=shutil.ignore_patterns("runs", "items.*"))
    update(copy)
    return indexes(copy)


@pytest.fixture
def output(tmp_path):
    write_map(tmp_path / "out", "2020-07-05", gpp=noise((4, 32)))
    write_map(tmp_path / "out", "2020-07-21", gpp=noise((4, 32)))
    update(tmp_path / "out")
    return tmp_path / "out"


def test_both_indexes_hold_the_items_with_links_that_survive_a_move(output, tmp_path):
    folder = shutil.move(output, tmp_path / "moved") / "test-scene"
    items = {item["id"]: item for path in folder.glob("*/*/*.json") if (item := json.loads(path.read_text()))}
    lines = list(map(json.loads, (folder / "items.ndjson").read_text().splitlines()))
    table = pyarrow.parquet.read_table(folder / "items.parquet")
    assert [line["id"] for line in lines] == sorted(items) == sorted(table["id"].to_pylist())
    assert all(line["properties"] == items[line["id"]]["properties"] for line in lines)
    metadata = pyarrow.parquet.read_metadata(folder / "items.parquet").metadata
    assert json.loads(metadata[b"geo"])["primary_column"] == "geometry"
    for row in table.to_pylist():
        assert shapely.from_wkb(row["geometry"]) == shapely.geometry.shape(items[row["id"]]["geometry"])
    for item in lines + table.to_pylist():
        assert all((folder / entry["href"]).is_file() for entry in (*item["links"], *item["assets"].values()))


def test_no_change_costs_one_read_and_no_write(output):
    store = update(output)
    assert (len(store.reads), store.writes) == (1, [])


def test_only_new_and_changed_items_are_read(output, tmp_path):
    write_map(output, "2020-07-13", gpp=noise((4, 16)))
    write_map(output, "2020-07-21", gpp=noise((4, 16), 5))
    shutil.rmtree(output / "test-scene/20200705/x1y0")
    read = [Path(path).stem for path in filter(layout.is_item, update(output).reads)]
    assert read == ["test-scene-20200713-x0y0", "test-scene-20200721-x0y0"]
    assert indexes(output) == from_scratch(output, tmp_path) and indexes(output)[0].count(b"\n") == 4


@pytest.mark.parametrize("path", [*FILES, "runs/indexes/test-scene.gz"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_bytes(file.read_bytes()[:-40])])
def test_damage_is_mended_and_what_is_right_is_left(output, path, damage):
    before = indexes(output)
    damage(output / path)
    assert set(update(output).writes) == {path, "runs/indexes/test-scene.gz"}
    assert indexes(output) == before


def test_a_slow_run_does_not_leave_its_stale_index(output, tmp_path):
    ledger = write_map(output, "2020-07-13", gpp=noise((4, 16)))
    slow = Watched(str(output))
    slow.interruptions.append(
        lambda: update_indexes(Store(str(output)), write_map(output, "2020-07-29", gpp=noise((4, 16))))
    )
    update_indexes(slow, ledger)
    assert indexes(output) == from_scratch(output, tmp_path) and indexes(output)[0].count(b"\n") == 6
    assert update(output).writes == []


def test_fields_of_later_batches_reach_the_parquet(output, monkeypatch):
    monkeypatch.setattr(geoparquet, "_BATCH", 1)
    write_map(output, "2020-07-01", gpp=np.full((4, 4), np.nan, "float32"), options={"par": 12})
    write_map(output, "2020-08-01", days=8, gpp=noise((4, 4)), et=noise((4, 4)), options={"par": "potential"})
    update(output)
    rows = sorted(pyarrow.parquet.read_table(output / FILES[1]).to_pylist(), key=lambda row: row["id"])
    assert [json.loads(rows[at]["fluxcore:options"])["par"] for at in (0, -1)] == [12, "potential"]
    assert rows[0]["fluxcore:flag_counts"] == {"cloud": 16} and rows[-1]["end_datetime"].day == 8
    assert rows[-1]["assets"]["et"]["statistics"]["maximum"] == noise((4, 4)).max()


def test_on_s3_and_from_an_event_loop(output, bucket):
    async def notebook_cell():
        update(bucket)

    for day in ("2020-07-05", "2020-07-21"):
        write_map(bucket, day, gpp=noise((4, 32)))
        asyncio.run(notebook_cell())
    assert indexes(bucket) == indexes(output) and update(bucket).writes == []
