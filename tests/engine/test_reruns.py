"""A rerun does what is missing or changed, and nothing else."""

import json
import os
import shutil
import time
from datetime import timedelta
from pathlib import Path

import pytest

from fluxcore.engine.period import today
from fluxcore.errors import RecipeError, StoreError
from tests.support import scenes as s


@pytest.fixture
def recipe(tmp_path):
    s.write_scene(tmp_path / "scenes", "2020-07-15")
    s.write_scene(tmp_path / "scenes", "2020-07-31", seed=1)
    return s.recipe(tmp_path)


def stamps(output):
    return {name: Path(output, name).stat().st_mtime_ns for name in s.results(output)}


def dates(ids):
    return [name.split("-")[2] for name in ids]


def test_nothing_to_do_writes_only_its_record(recipe, run):
    run(recipe)
    before = stamps(recipe["output"])
    Path(recipe["output"], "runs", "ledger.gz").write_bytes(b"lost")
    record = run(recipe)
    assert (record.done, len(record.skipped), stamps(record.output)) == ([], 2, before)
    stored = s.latest_run(record.output)
    assert (
        stored["status"] == "succeeded"
        and stored["format_version"] == 2
        and stored["skipped"] == record.skipped
    )
    assert stored["dates_without_imagery"] == [["2020-07-01", "2020-07-14"], ["2020-07-16", "2020-07-30"]]


def test_late_and_reprocessed_scenes(recipe, run, tmp_path):
    assert any(
        "No imagery in 2020-06-01/2020-07-14" in warning
        for warning in run(recipe, period="2020-06/2020-07").warnings
    )
    before = stamps(recipe["output"])
    s.write_scene(tmp_path / "scenes", "2020-07-07", sensor="LE07")
    s.write_scene(tmp_path / "scenes", "2020-07-31", processed="20210101", seed=2)
    record = run(s.recipe(tmp_path))
    assert dates(record.done) == ["20200707", "20200731"] and len(s.items(record.output)) == 3
    after = stamps(record.output)
    assert all(after[name] == stamp for name, stamp in before.items() if name.endswith(".tif"))


def test_options_count_by_what_they_mean(recipe, run):
    run(recipe)
    assert run(recipe, **{"model.index": "green_wdrvi", "model.crop": "corn", "grid.tile": 2048}).done == []
    changed = run(recipe, period="2020-07-15", **{"model.par": 11})
    assert dates(changed.done) == ["20200715"] and "1 items outside" in changed.warnings[-1]


def test_the_same_inputs_give_the_same_bytes_anywhere(recipe, run, tmp_path):
    run(recipe)
    run(recipe, output=str(tmp_path / "other"), period="2020-07-31")
    run(recipe, output=str(tmp_path / "other"))
    assert s.results(tmp_path / "other") == s.results(tmp_path / "out")
    shutil.move(tmp_path / "scenes", tmp_path / "moved" / "scenes")
    shutil.move(tmp_path / "index", tmp_path / "moved" / "index")
    assert run(recipe, source=str(tmp_path / "moved" / "index"), output=str(tmp_path / "other")).done == []


def test_a_rolling_period_keeps_what_has_rolled_out_of_it(tmp_path, run):
    for age in (2, 25):
        s.write_scene(tmp_path / "scenes", str(today() - timedelta(age)))
    recipe = s.recipe(tmp_path, period="last 30 days")
    assert len(run(recipe).done) == 2
    assert len(run(recipe, period="last 10 days").skipped) == 1 and len(s.items(recipe["output"])) == 2


def test_late_weather_recomputes_only_its_own_dates(recipe, run, tmp_path):
    (station := tmp_path / "par.csv").write_text("date,par\n2020-07-14,9\n2020-07-15,11\n2020-07-16,10\n")
    recipe |= {"weather": str(station), "model": {"name": "gpp", "crop": "maize"}}
    assert dates(run(recipe).empty) == ["20200731"]
    station.write_text(station.read_text() + "2020-07-30,9\n2020-07-31,12\n")
    record = run(recipe)
    assert dates(record.done) == ["20200731"] and not record.empty


def test_verify_queue_repair_and_prune(recipe, run, cli):
    output = recipe["output"]
    run(recipe, **{"model.par": 11})
    run(recipe)
    assert cli("verify", output).returncode == 0
    (bystander := Path(output, "test-scene", "notes.txt")).write_text("mine")
    assert "Pruned 8 " in cli("verify", output, "--prune").stdout and bystander.exists()
    whole = s.results(output)

    damaged, removed = (Path(item.assets["gpp"].get_absolute_href()) for item in s.items(output))
    damaged.write_bytes(damaged.read_bytes()[:-9] + b"bit rot!!")
    removed.unlink()
    untouched = removed.with_name("flags.tif").stat().st_mtime_ns
    checked = cli("verify", output)
    assert checked.returncode == 1 and "checksum" in checked.stdout and "is missing" in checked.stdout
    assert dates(run(recipe).done) == ["20200731"], (
        "a listing shows the missing file, but not the altered one"
    )
    assert cli("verify", output, "--queue").returncode == 1
    assert dates(run(recipe).done) == ["20200715"] and run(recipe).done == []
    assert s.results(output) == whole and removed.with_name("flags.tif").stat().st_mtime_ns == untouched


def test_a_lost_collection_or_item_is_found_and_rebuilt(recipe, run, cli):
    run(recipe)
    whole = s.results(output := recipe["output"])
    Path(s.items(output)[0].get_self_href()).write_text("{")
    Path(output, "test-scene", "collection.json").unlink()
    assert cli("verify", output).stdout.count("test-scene") >= 2
    assert len(run(recipe).done) == 1 and s.results(output) == whole


def test_what_is_there_is_never_mixed_up_or_overwritten(recipe, run, tmp_path):
    with pytest.raises(RecipeError, match="not a catalog of results"):
        run(recipe, output=str(tmp_path / "index"))
    run(recipe)
    with pytest.raises(RecipeError, match="another `name`"):
        run(recipe, **{"grid.resolution": 60})
    run(recipe, name="coarse", **{"grid.resolution": 60})
    assert len(s.items(recipe["output"])) == 4
    root = Path(recipe["output"], "catalog.json")
    root.write_text(json.dumps(json.loads(root.read_text()) | {"fluxcore:format_version": 99}))
    with pytest.raises(StoreError, match="Upgrade"):
        run(recipe)


def test_a_run_prunes_what_the_one_before_it_replaced(recipe, run):
    def versions():
        return len(list(Path(recipe["output"]).glob("*/20200715/x*/*/")))

    counts = [run(recipe, **{"model.par": par}) and versions() for par in (9, 10, 11, 11)]
    assert counts == [1, 2, 2, 1]


def test_a_moved_region_and_a_withdrawn_scene_are_remarked_on(recipe, run, tmp_path):
    left, right = (s.region((10, 10), west=s.WEST + shift) for shift in (0, 600))
    run(recipe, region=left)
    shutil.rmtree(next(tmp_path.glob("scenes/*20200731*")))
    warnings = " ".join(run(s.recipe(tmp_path, region=right)).warnings)
    assert "1 items are replaced" in warnings and "1 items have no usable scene" in warnings


def test_an_item_without_checksums_is_known_by_when_it_was_updated(recipe, run, tmp_path):
    path = min((tmp_path / "index" / "items").iterdir())
    for updated, count in (("2020-08-01T00:00:00Z", 2), ("2020-09-01T00:00:00Z", 1)):
        item = json.loads(path.read_text().replace("file:checksum", "note"))
        item["properties"]["updated"] = updated
        path.write_text(json.dumps(item))
        assert len(run(recipe).done) == count


def test_prune_waits_for_a_run_that_is_under_way(recipe, run, cli):
    run(recipe, **{"model.par": 11})
    run(recipe)
    before = s.results(recipe["output"])
    started = Path(recipe["output"], "runs", "20990101T000000Z-abcdef.json")
    started.write_text('{"status": "running"}')
    os.utime(started, (time.time() + 1,) * 2)
    assert "has not ended" in cli("verify", recipe["output"], "--prune").stderr
    assert s.results(recipe["output"]) == before
