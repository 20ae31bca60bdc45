"""A worker holds no more whole maps than it must, and its results do not depend on what it holds."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

from fluxcore.engine import jobs, worker
from fluxcore.engine.plan import make_plan
from fluxcore.engine.recipe import load_recipe
from fluxcore.engine.stages import observe
from fluxcore.engine.tile_inputs import TileInputs
from fluxcore.remote.storage import Store
from fluxcore.weather.sample import Weather
from tests.support import scenes as s
from tests.support.weather import write_grid

DAYS = {"2020-07-05": s.CLEAR, "2020-07-13": s.CLOUD, "2020-07-21": s.CLEAR}


@pytest.fixture
def plan(tmp_path):
    """Three simulated thermal scenes of one tile, under weather that differs by pixel. One is all cloud."""
    for seed, (day, qa) in enumerate(DAYS.items()):
        s.write_scene(tmp_path / "scenes", day, seed=seed, qa=qa, temperature=305)
    hours = pd.date_range("2020-06-30", "2020-08-02", freq="h")
    west, south, east, north = s.region()
    lat, lon = np.linspace(south - 0.1, north + 0.1, 9), np.linspace(west - 0.1, east + 0.1, 9)
    noise = np.random.default_rng(0).uniform(-1, 1, (len(hours), 9, 9))
    weather = {
        "air_temperature": (300 + 3 * noise, "K"),
        "vapor_pressure": (2 + 0.2 * noise, "kPa"),
        "wind_speed": (3 + noise, "m s-1"),
    }
    recipe = s.recipe(
        tmp_path,
        model={"name": "et", "cover": "grass", "elevation": 360, "shortwave_daily": 280},
        weather=write_grid(tmp_path / "weather.nc", hours, lat, lon, **weather),
        steps=["scene", "period"],
        grid={"tile": 8192},
    )
    return make_plan(load_recipe(recipe))


def season_of(plan):
    """The period's observations, still empty, and its first pass."""
    [unit] = (unit for unit in plan.units if unit.step == "period")
    inputs = TileInputs(plan.task([unit]))
    inputs.find_peaks()
    return observe.Observations(inputs, inputs.model.series.observe), unit.passes[0]


def perform(plan, output):
    store = Store(str(output))
    done = [one for batch in jobs.batches(plan.units) for one in worker.perform(plan.task(batch), store)]
    assert [outcome.error for outcome in done] == [None] * 4
    return s.results(output)


def test_weather_is_interpolated_a_block_at_a_time_to_the_same_bytes(plan, tmp_path, monkeypatch):
    whole = perform(plan, tmp_path / "whole")
    monkeypatch.setattr(type(plan.setup.model), "block", 500)
    sizes, at = [], Weather.at

    def counted(weather, names, time, lon, lat):
        sizes.append(np.size(lon))
        return at(weather, names, time, lon, lat)

    monkeypatch.setattr(Weather, "at", counted)
    assert perform(plan, tmp_path / "blocks") == whole != {}
    assert 0 < max(sizes) <= 500


def test_a_workers_seasons_share_one_allowance_of_memory(plan, monkeypatch):
    def observed():
        observations, scenes = season_of(plan)
        assert observations.add(scenes) is None
        return observations, observations._scratch.seek(0, 2)

    first, spilled = observed()
    assert spilled == 0
    monkeypatch.setattr(observe, "_IN_MEMORY", sum(observe._held.values()))
    second, spilled = observed()
    assert spilled > 0
    first.close()
    third, spilled = observed()
    assert spilled == 0
    second.close()
    third.close()


def test_a_pass_that_ends_after_its_season_has_failed_holds_nothing(plan):
    observations, scenes = season_of(plan)
    observations.close()
    observations.add(scenes)
    held = weakref.ref(observations)
    del observations
    gc.collect()
    assert held() is None
