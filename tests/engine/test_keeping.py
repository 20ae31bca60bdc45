"""Nothing finished is lost or goes stale, whatever becomes of its scenes."""

import json
import shutil
from datetime import date
from pathlib import Path

import pytest

from fluxcore.engine import period
from fluxcore.errors import IncompleteRunError, NoScenesError, RecipeError
from tests.support import scenes as s

SHAPE = (4, 4)
DAYS = ("2020-06-26", "2020-07-12", "2020-07-20", "2020-08-05")
MID_JULY = "LC08_L2SP_028031_20200712_20200912_02_T1"


@pytest.fixture
def recipe(tmp_path):
    """Gives a recipe for the scenes as they are at the time."""
    for seed, day in enumerate(DAYS):
        s.write_scene(tmp_path / "scenes", day, shape=SHAPE, seed=seed)
    return lambda **changes: s.recipe(tmp_path, **{"region": s.region(SHAPE), "steps": ["month"]} | changes)


@pytest.fixture
def on(monkeypatch):
    return lambda day: monkeypatch.setattr(period, "today", lambda: date.fromisoformat(day))


def withdraw(tmp_path, name=MID_JULY):
    shutil.rmtree(tmp_path / "scenes" / name)


def sources(output, step):
    return [[name[21:25] for name in item.properties["fluxcore:sources"]] for item in s.items(output, step)]


def whens(output):
    return [item.properties["fluxcore:when"] for item in s.items(output, "period")]


@pytest.mark.parametrize("options", [{}, {"model.par": 11}], ids=["the same options", "other options"])
def test_a_month_stays_when_a_scene_goes_even_if_another_comes(recipe, run, tmp_path, options):
    before = s.results(run(recipe()).output)
    withdraw(tmp_path)
    s.write_scene(tmp_path / "scenes", "2020-07-28", shape=SHAPE)
    record = run(recipe(), **options)
    assert s.results(record.output) == before and list(record.kept.values()) == [[MID_JULY]]
    assert any(MID_JULY in warning and "source.exclude" in warning for warning in record.warnings)


@pytest.mark.parametrize(
    "consent",
    [{"source.exclude": [MID_JULY]}, {"source.exclude": "*_20200712_*"}, {"allow_fewer_scenes": True}],
)
def test_with_consent_the_output_becomes_that_of_a_fresh_run(recipe, run, tmp_path, cli, consent):
    run(recipe(steps=["scene", "month"]))
    withdraw(tmp_path)
    values = recipe(steps=["scene", "month"])
    record = run(values, **consent)
    assert [name.split("-")[2] for name in record.removed] == ["20200712"] and not record.kept
    assert cli("verify", record.output, "--prune").returncode == 0
    assert s.results(record.output) == s.results(run(values, output=str(tmp_path / "fresh")).output)


def test_a_reprocessed_scene_or_a_shorter_reach_is_not_a_loss(recipe, run, tmp_path):
    run(recipe())
    withdraw(tmp_path)
    s.write_scene(tmp_path / "scenes", "2020-07-12", shape=SHAPE, processed="20210101", tier="T2")
    assert len(run(recipe()).done) == 1
    output = run(recipe(series={"max_gap": 2})).output
    assert sources(output, "month") == [["0712", "0720"]]


def test_scenes_whose_ids_say_nothing_are_counted(recipe, run, tmp_path):
    def renamed(names):
        values = recipe()
        for path, name in zip(sorted((tmp_path / "index" / "items").iterdir()), names, strict=True):
            path.write_text(json.dumps(json.loads(path.read_text()) | {"id": name}))
        return values

    run(renamed("abcd"))
    assert len(run(renamed("aBcd")).done) == 1
    withdraw(tmp_path)
    shutil.rmtree(tmp_path / "index")
    assert list(run(renamed("acd")).kept.values()) == [["B"]]


def test_a_skipped_scene_is_tried_again_and_never_thins_a_finished_result(recipe, run, tmp_path):
    values = recipe(steps=["scene", "month"])
    values["source"]["skip_unreadable"] = True
    band = tmp_path / "scenes" / MID_JULY / f"{MID_JULY}_SR_B5.TIF"
    away = band.rename(tmp_path / "away")
    record = run(values)
    assert list(record.skipped_sources) == [MID_JULY] and len(record.skipped_sources[MID_JULY]) == 2
    assert sources(record.output, "month") == [["0626", "0720", "0805"]] and not record.not_started

    away.rename(band)
    assert len(run(values).done) == 2 and not run(values).done
    whole = s.results(record.output)
    band.unlink()
    record = run(values, **{"model.par": 11, "steps": ["month"]})
    assert list(record.kept.values()) == [[MID_JULY]] and s.results(record.output) == whole


def test_a_month_stays_when_its_weather_goes(recipe, run, tmp_path):
    station = tmp_path / "par.csv"
    values = recipe(weather=str(station), model={"name": "gpp", "crop": "maize"})

    def run_with_weather_from(first, **overrides):
        station.write_text("date,par\n" + "".join(f"2020-07-{day:02},11\n" for day in range(first, 32)))
        return run(values, **overrides)

    whole = s.results(run_with_weather_from(1).output)
    record = run_with_weather_from(15)
    assert list(record.kept.values()) == [["weather"]] and s.results(record.output) == whole
    assert any("now empty" in w for w in run_with_weather_from(15, allow_fewer_scenes=True).warnings)


def test_a_season_so_far_is_one_item_that_moves_forward(recipe, run, on, tmp_path):
    values = recipe(steps=["period"], series={"min_coverage": 0.5})
    for fixed in ("2020-07-01/2020-07-10", "2020-07-01/2020-07-17", "2020-07-02/2020-07-17"):
        run(values, period=fixed)
    on("2020-07-24")
    record = run(values, period="2020-07-01/today")
    assert whens(record.output) == ["20200701_20200724", "20200702_20200717"] and len(record.removed) == 2
    lines = Path(record.output, "test-period", "items.ndjson").read_text().splitlines()
    assert len(lines) == 2

    on("2020-07-31")
    (tmp_path / "scenes" / MID_JULY / f"{MID_JULY}_SR_B5.TIF").unlink()
    with pytest.raises(IncompleteRunError):
        run(values, period="2020-07-01/today")
    assert whens(record.output)[0] == "20200701_20200724", "the old total goes only once the new is there"


def test_an_empty_season_so_far_leaves_the_last_one_with_values(recipe, run, on):
    for day in ("2020-08-05", "2020-08-12", "2020-08-19"):
        on(day)
        record = run(recipe(steps=["period"], period="2020-07-01/today"))
    assert whens(record.output) == ["20200701_20200805", "20200701_20200819"]
    assert any("series.min_coverage" in warning for warning in record.warnings)


def test_earlier_totals_are_redone_or_said_to_be_out_of_date(recipe, run, on, tmp_path):
    on("2020-07-21")
    run(recipe(steps=["period"], period="last 20 days"))
    run(recipe(steps=["period"], period="2020-07-01/2020-07-10"))
    s.write_scene(tmp_path / "scenes", "2020-07-04", shape=SHAPE)
    on("2020-07-28")
    record = run(recipe(steps=["period"], period="last 20 days"))
    assert [name.split("-")[2] for name in record.done] == ["20200702_20200721", "20200709_20200728"]
    assert any("out of date" in warning and "20200701_20200710" in warning for warning in record.warnings)


def test_days_that_a_rolling_period_has_passed_over_are_named(recipe, run, on):
    def missed(day):
        on(day)
        return [w for w in run(recipe(steps=["scene"], period="last 10 days")).warnings if "rolled past" in w]

    assert not missed("2020-07-05") and not missed("2020-07-15")
    assert "--set period=2020-07-16/2020-07-27" in missed("2020-08-06")[0]


def test_a_run_that_could_read_no_scene_at_all_is_no_success(recipe, run, tmp_path):
    values = recipe()
    shutil.rmtree(tmp_path / "scenes")
    with pytest.raises(NoScenesError, match="No scene could be read") as failure:
        run(values, **{"source.skip_unreadable": True})
    assert failure.value.record.status == "no_scenes"


def test_a_collection_behind_a_link_is_not_made_again_unguarded(recipe, run, tmp_path):
    collection = Path(run(recipe()).output, "test-month")
    collection.symlink_to(moved := collection.rename(tmp_path / "larger disk"))
    before = s.results(moved)
    withdraw(tmp_path)
    with pytest.raises(RecipeError, match="symbolic link"):
        run(recipe())
    assert s.results(moved) == before


def test_a_scene_of_the_next_local_day_does_not_outdate_an_item(run, tmp_path):
    new_zealand = {"crs": "EPSG:32759", "west": 620_025, "north": 5_180_025}
    for day, tile in (("2020-07-14", "073090"), ("2020-07-15", "074090")):
        s.write_scene(tmp_path / "scenes", day, shape=SHAPE, tile=tile, time="22:20:00", grid=new_zealand)
    values = s.recipe(tmp_path, region=s.region(SHAPE, **new_zealand), steps=["scene", "month"])
    run(values)
    assert not [w for w in run(values, period="2020-07-20/2020-07-31").warnings if "out of date" in w]
