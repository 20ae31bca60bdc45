import os
import pty
import subprocess
import sys

import numpy as np
import pytest

import fluxcore
from fluxcore.cli import COMMANDS
from fluxcore.cli.options import parse_assignments
from fluxcore.demo import farm, prepare
from tests.support import scenes as s


@pytest.fixture
def recipe(tmp_path):
    s.write_scene(tmp_path / "scenes")
    return s.save(s.recipe(tmp_path), tmp_path / "recipe.yaml")


def test_help_loads_nothing_heavy():
    script = "import sys, fluxcore.cli as c; c._application(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "pandas", "pydantic", "dask", "rasterio", "yaml"} & set(loaded)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert f"{command} [OPTIONS]" in cli(command, "--help").stdout


def test_plan_writes_nothing_and_knows_what_is_done(cli, recipe, scheduler):
    before = cli("plan", recipe).stdout
    assert "0 already, 1 to do" in before and "LC08_L2SP_028031_20200715" in before and "kB" in before
    assert not (recipe.parent / "out").exists()
    done = cli("run", recipe, "--scheduler", scheduler, "--set", "model.crop=maize")
    assert done.returncode == 0 and f"Catalog: {recipe.parent}/out/catalog.json" in done.stdout
    assert "1 of 1 units" in done.stderr and "\x1b" not in done.stderr
    assert "1 already, 0 to do" in cli("plan", recipe).stdout


def test_exit_codes_tell_outcomes_apart(cli, recipe, scheduler):
    def outcome(*arguments):
        done = cli("run", recipe, "--scheduler", scheduler, *arguments)
        assert done.stderr.splitlines()[-1].startswith("Error: ")
        return done.returncode

    assert outcome("--set", "perod=2020") == outcome("--set", "period") == outcome("--wrokers", 2) == 2
    assert outcome("--set", "period=2019") == 3
    next(recipe.parent.glob("scenes/*/*B5.TIF")).unlink()
    assert outcome() == 1


def test_a_terminal_gets_a_progress_bar(recipe, scheduler):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "fluxcore", "run", recipe, "--scheduler", scheduler]
    subprocess.run(
        command,
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
        check=True,
        timeout=120,
    )
    assert "━" in os.read(ours, 1_000_000).decode(errors="replace")


def test_a_script_without_a_main_guard_runs_once_and_gives_the_same_bytes(recipe, run):
    script = recipe.with_name("script.py")
    script.write_text(
        "import fluxcore\nprint(fluxcore.run('recipe.yaml', workers=2, overrides={'grid.tile': 48}))\n"
    )
    done = subprocess.run(
        [sys.executable, script], cwd=script.parent, capture_output=True, text=True, timeout=120
    )
    assert done.stdout.count("succeeded") == 1 and "Traceback" not in done.stderr
    other = run(recipe, output="other", **{"grid.tile": 48})
    assert s.results(other.output) == s.results(recipe.parent / "out")


def test_the_demo_maps_a_believable_season(tmp_path, run):
    run(prepare(tmp_path, "gpp"), steps=["period"])
    total = s.mosaic(s.items(tmp_path, "period"), "gpp_total", (324, 324), 709995, 4564005)
    cover = farm.Farm().cover
    maize, soybean = (np.nanmedian(total[cover == crop]) for crop in (farm.MAIZE, farm.SOYBEAN))
    grass, forest = (np.nanmedian(total[cover == kind]) for kind in (farm.GRASS, farm.FOREST))
    assert 500 < soybean < maize < 2200 and 300 < grass < forest < 2200
    assert np.isnan(total[np.isin(cover, [farm.WATER, farm.ROAD])]).all()


@pytest.mark.parametrize("model", ["tseb-pt", "tseb-lue", "wdi"])
def test_the_demo_of_a_thermal_model_finds_the_pivots_wetter(tmp_path, run, model):
    record = run(prepare(tmp_path, model), period="2020-08", steps=["scene"])
    land = farm.Farm()
    wetness = [
        s.mosaic([item], "wdi" if model == "wdi" else "et", (324, 324), 709995, 4564005)
        for item in s.items(record.output)
    ]
    watered, rainfed = (
        np.nanmean([w[(land.cover == farm.MAIZE) & (land.irrigated == on)] for w in wetness])
        for on in (True, False)
    )
    assert watered < rainfed if model == "wdi" else watered > rainfed


def test_the_microwave_demo_peaks_in_high_summer(tmp_path, run):
    months = s.items(run(prepare(tmp_path, "edvi"), steps=["month"]).output)
    may, june, july, _, september = (
        item.assets["edvi_mean"].extra_fields["statistics"]["mean"] for item in months
    )
    assert 0.002 < may < june < july < 0.025 and september < july


def test_the_demo_overwrites_nothing_of_the_users(tmp_path):
    (tmp_path / "catalog.json").write_text("{}")
    with pytest.raises(fluxcore.FluxcoreError, match="another --out"):
        prepare(tmp_path, "gpp")


def test_assignments_keep_text_as_text():
    given = [
        "a=maps #2",
        "b=010",
        "c={year}.tif",
        "d=-1.5e2",
        "e=[1, x]",
        "f=null",
        "g=True",
        "h=no",
        "i=0.5",
    ]
    assert list(parse_assignments(given).values()) == [
        "maps #2",
        "010",
        "{year}.tif",
        -150,
        [1, "x"],
        None,
        True,
        "no",
        0.5,
    ]


def test_a_path_that_cannot_be_used_is_named(cli, tmp_path):
    (tmp_path / "file").touch()
    done = cli("demo", "--out", tmp_path / "file")
    assert done.returncode == 2 and f"Cannot use {tmp_path}/file" in done.stderr
