"""The physical check, what is said of assumptions, and keys that a source cannot use. All is simulated."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pydantic import BaseModel

from fluxcore.errors import InputError, RecipeError, UsageError
from fluxcore.weather import WeatherSpec
from tests.support.weather import HOURS, OVERPASS, at_overpass, hour_means, of_the_day, opened, sunshine

DAYS = pd.date_range("2020-09-10", "2020-09-30")


@pytest.fixture(params=["table", "grid"])
def saved(request, tmp_path):
    """Saves light in W m-2 as either kind of file, since both pass one check."""

    def save(times, light, kind=request.param):
        if kind == "table":
            pd.DataFrame({"time": times, "shortwave_in": light}).to_csv(tmp_path / "light.csv", index=False)
            return tmp_path / "light.csv"
        layers = ("time", "lat", "lon"), np.reshape(light, (-1, 1, 1)) * np.ones((len(times), 2, 2))
        dataset = xr.Dataset({"shortwave_in": layers}, {"time": times, "lat": [41, 42], "lon": [-97, -96]})
        dataset.to_netcdf(tmp_path / "light.nc")
        return tmp_path / "light.nc"

    return save


@pytest.mark.parametrize(
    ("light", "cause"),
    [(470, "langleys.*mean over daylight"), (20, "MJ m-2 or kWh m-2")],
    ids=["bright", "dim"],
)
def test_a_days_light_in_another_unit_is_refused(saved, light, cause):
    # The top of the atmosphere has 300 to 360 W m-2 on these days.
    with pytest.raises(InputError, match=cause):
        of_the_day(opened(saved(DAYS, light)), "shortwave_daily", "2020-09-20")


def test_the_unit_that_a_refusal_asks_for_mends_it(saved):
    source = opened(saved(DAYS, 470), units={"shortwave_in": "ly/day"})
    assert of_the_day(source, "shortwave_daily", "2020-09-20") == pytest.approx(470 * 41840 / 86400)


def test_one_impossible_day_is_left_out_and_named(saved):
    source = opened(saved(DAYS, np.where(DAYS.day == 20, 500, 200)))
    weather = source.extract(["shortwave_daily"], [], DAYS)
    values = weather.daily(["shortwave_daily"], ["2020-09-19", "2020-09-20"], -96.5, 41.5)["shortwave_daily"]
    np.testing.assert_array_equal(values, [200, np.nan])
    said = " ".join([*source.warnings, *weather.warnings])
    assert "top of the atmosphere" in said and "no shortwave_daily for 2020-09-20." in said


def test_photons_are_not_taken_for_shortwave(saved):
    with pytest.raises(InputError, match="photon flux"):
        at_overpass(opened(saved(HOURS, 2.1 * sunshine(HOURS))), "shortwave_in")


@pytest.mark.parametrize(("offset", "minutes"), [(-6, 0), (-5, 60), (-6, 30), (1, 30)])
def test_each_clock_that_a_refusal_advises_gives_the_right_light(saved, offset, minutes):
    path = saved(HOURS + pd.Timedelta(hours=offset, minutes=minutes), hour_means(HOURS))
    with pytest.raises(InputError, match="than the sun allows") as refusal:
        at_overpass(opened(path), "shortwave_in")
    advised = re.findall(r"utc_offset(?::| is about) ([-+\d.]*\d)(?: with stamp: (\w+))?", str(refusal.value))
    assert advised
    for hours, stamp in advised:
        source = opened(path, utc_offset=float(hours), stamp=stamp or None)
        assert at_overpass(source, "shortwave_in") == pytest.approx(sunshine(OVERPASS)[0], rel=0.012)


def test_hours_stamped_at_their_end_are_questioned(saved):
    source = opened(saved(HOURS + pd.Timedelta("1h"), hour_means(HOURS)))
    said = [*source.warnings, *source.extract(["shortwave_in"], [(OVERPASS, OVERPASS)], []).warnings]
    assert "utc_offset: +0 with stamp: end" in said[0]


@pytest.mark.parametrize("saved", ["table"], indirect=True)
def test_a_clock_with_daylight_saving_is_found_out(saved):
    times = pd.date_range("2020-01-10", periods=120, freq="h").append(HOURS)
    path = saved(times.tz_localize("UTC").tz_convert("America/Chicago").tz_localize(None), sunshine(times))
    with pytest.raises(InputError, match="follows daylight saving"):
        opened(path, utc_offset=-6)
    assert not opened(path, utc_offset="America/Chicago").warnings


def test_assumed_units_and_heights_are_said(tmp_path):
    class Options(BaseModel):
        wind_height: float = 10

    (tmp_path / "station.csv").write_text("time,ws,temp\n2020-07-15T17:00Z,3,25\n")
    source = opened(tmp_path / "station.csv", air_height=2)
    assert source.heights_for(Options.model_fields, {}) == {}
    units, wind, air = source.warnings
    assert "wind_speed in m s-1, air_temperature in °C" in units
    assert "10 m is assumed" in wind and "air_height has no effect" in air
    source = opened(
        tmp_path / "station.csv", wind_height=3, units={"wind_speed": "m/s", "air_temperature": "C"}
    )
    assert source.heights_for(Options.model_fields, {}) == {"wind_height": 3} and not source.warnings


SETTINGS = {
    "accumulation": "hour",
    "columns": {"shortwave_in": "-shortwave_in"},
    "date_format": "%d.%m.%Y",
    "max_gap": 0.5,
    "missing": [250],
    "provisional": False,
    "select": {"shortwave_in": "250"},
    "sheet": "hours",
    "stamp": "end",
    "units": {"wind_speed": "km/h"},
    "utc_offset": 0.25,
}
# Heights go to the model, and these two matter only to text that is ambiguous.
TRIED_ELSEWHERE = {"source", "constants", "wind_height", "air_height", "decimal", "encoding"}


@pytest.mark.parametrize("daily", [False, True])
def test_every_key_changes_the_result_or_is_refused(saved, daily):
    assert {*SETTINGS, *TRIED_ELSEWHERE} == WeatherSpec.model_fields.keys()
    times = pd.date_range("2020-07-13", periods=5) if daily else HOURS
    light = np.where(times.day == 15, 250, 200) if daily else np.where(times.hour == 17, 250, sunshine(times))
    path = saved(times, light)

    def outcome(**keys):
        source = opened(path, **keys)
        weather = source.extract(source.variables, [(OVERPASS, OVERPASS)], ["2020-07-14", "2020-07-15"])
        return weather.digest(), source.warnings

    plain = outcome()
    for key, value in SETTINGS.items():
        try:
            assert outcome(**{key: value}) != plain, key
        except UsageError:
            continue
    for key, value in SETTINGS.items():
        with pytest.raises(RecipeError, match=key):
            opened(None, co2=410, **{key: value})
