"""Constants and stations. The station is simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest

from fluxcore.errors import InputError, RecipeError
from fluxcore.schema import parse
from fluxcore.weather import DAILY, WeatherSpec, open_weather

T = np.datetime64
BOUNDS = (-90.1, 39.9, -89.9, 40.1)
DAYS = np.arange(T("2020-03-19"), T("2020-03-23"))
WHOLE = [(T("2020-03-19T00:00"), T("2020-03-24T00:00"))]


def spec(value, base=None):
    return parse(WeatherSpec, value, "weather", base)


@pytest.fixture
def rows():
    """Four local days at UTC-6, hourly: 500 W m-2 for twelve hours, and 1 K warmer every ten hours."""
    time = pd.date_range("2020-03-19 06:30", periods=96, freq="h")
    hour = np.arange(96)
    light = np.where((hour % 24 >= 6) & (hour % 24 < 18), 500.0, 0)
    columns = {"air_temperature": 290 + hour / 10, "shortwave_in": light, "rain": 2.0 * (hour == 10)}
    return pd.DataFrame({"time": time, **columns})


@pytest.fixture
def station(tmp_path):
    def run(frame, name="station.csv", **options):
        frame.to_csv(tmp_path / name, index=False)
        return open_weather(spec({"source": name, **options}, tmp_path), BOUNDS)

    return run


def test_constants_and_what_follows_from_them():
    source = open_weather(
        spec({"air_temperature": 293.15, "relative_humidity": 50, "elevation": 1000}), BOUNDS
    )
    weather = source.extract(source.variables, [], [])
    values = weather.at(["air_temperature", "vapor_pressure", "pressure"], T("2020-01-01T10:00"), 0, 0)
    means = weather.daily(source.variables & DAILY, DAYS[:1])
    assert {name: mean.item() for name, mean in means.items()} == pytest.approx(
        {"air_temperature_daily": 293.15, "vapor_pressure_deficit_daily": 1.169}, rel=1e-3
    )
    assert values == pytest.approx(
        {"air_temperature": 293.15, "vapor_pressure": 1.169, "pressure": 89.87}, rel=1e-3
    )
    assert all(value.shape == () and value.dtype == np.float32 for value in values.values())


@pytest.mark.parametrize(
    ("value", "message"),
    [({}, "give a source"), ({"air_temperature": 25}, "give it in K"), ({"windspeed": 2}, "wind_speed")],
)
def test_wrong_specs(value, message):
    with pytest.raises(RecipeError, match=message):
        spec(value)


def test_a_spec_survives_being_written_out(tmp_path):
    given = spec({"source": "a.csv", "co2": 410, "utc_offset": "UTC-3"}, tmp_path)
    assert given.source == str(tmp_path / "a.csv") and spec(given.model_dump(mode="json")) == given
    assert spec("ARCO-ERA5").source == "arco-era5"
    with pytest.raises(InputError, match="arco-era5"):
        open_weather(spec("era5", tmp_path), BOUNDS)


def test_linear_in_time_but_not_across_long_gaps_or_beyond_the_ends(station, rows):
    rows.loc[[4, 5, 20, 21, 22], "air_temperature"] = np.nan
    weather = station(rows).extract(["air_temperature"], WHOLE, [])
    times = T("2020-03-19T06:30") + np.array(
        [-1, 0, 90, 270, 21 * 60, 95 * 60, 95 * 60 + 1], "timedelta64[m]"
    )
    values = weather.at(["air_temperature"], np.append(times, T("NaT")))["air_temperature"]
    np.testing.assert_allclose(values, [np.nan, 290, 290.15, 290.45, np.nan, 299.5, np.nan, np.nan])
    assert not weather.gridded and weather.at(["air_temperature"], times[1])["air_temperature"].shape == ()


def test_daily_light_and_its_rule_for_gaps(station, rows):
    rows.loc[[*range(24, 29), 36, *range(58, 62)], "shortwave_in"] = np.nan
    weather = station(rows[:-9]).extract(["par", "shortwave_daily"], [], DAYS)
    values = weather.daily(["par", "shortwave_daily"], DAYS, np.zeros((5, 7)), np.zeros((5, 7)))
    assert values["par"].shape == (4, 1, 1)
    np.testing.assert_allclose(values["shortwave_daily"].ravel(), [250, 250, np.nan, np.nan])
    assert values["par"][0, 0, 0] == pytest.approx(500 * 12 * 3600 / 1e6 * 0.436)


def test_measured_photons_come_before_shortwave(station, rows):
    rows["ppfd"] = (rows["shortwave_in"] / 500 * 914).where(rows.index < 24)
    source = station(rows)
    par = source.extract(["par"], [], DAYS).daily(["par"], DAYS[:2])["par"]
    np.testing.assert_allclose(par, [200 * 12 * 3600 / 1e6, 21.6 * 0.436], rtol=1e-6)
    assert source.measures_par and not station(rows.drop(columns="ppfd")).measures_par


def test_rain_of_the_last_two_days(station, rows):
    times = T("2020-03-19T06:00") + np.array([30, 50, 70], "timedelta64[h]")
    weather = station(rows).extract(["rain_48h"], [(time, time) for time in times], [])
    np.testing.assert_array_equal(weather.at(["rain_48h"], times)["rain_48h"], [np.nan, 2, 0])


def test_a_daily_table_gives_no_overpass_values(station):
    source = station(pd.DataFrame({"date": DAYS[:2], "shortwave_in": [100, 200], "air_temperature": 290}))
    assert source.variables == {"par", "shortwave_daily", "air_temperature_daily"}
    par = source.extract(["par"], [], DAYS).daily(["par"], DAYS[:3])["par"]
    np.testing.assert_allclose(par, [8.64 * 0.436, 17.28 * 0.436, np.nan], rtol=1e-6)
    with pytest.raises(InputError, match="no air_temperature"):
        source.extract(["air_temperature"], WHOLE, [])


def test_a_constant_displaces_the_station_in_any_form(station, rows):
    source = station(rows.assign(vapor_pressure=1.0), relative_humidity=100, wind_speed=2, wind_height=3)
    names, time = ["vapor_pressure", "wind_speed"], T("2020-03-19T06:30")
    values = source.extract(names, WHOLE, []).at(names, time)
    assert values == pytest.approx({"vapor_pressure": 1.919, "wind_speed": 2}, rel=1e-3)
    assert source.heights == {"wind_height": 3}


def test_a_digest_changes_only_with_what_bears_on_it(station, rows):
    time = T("2020-03-20T17:00")

    def digest(frame, name):
        weather = station(frame, name).extract(["air_temperature", "par"], WHOLE, DAYS)
        return pickle.loads(pickle.dumps(weather.subset(BOUNDS, time, time))).digest()

    def revised(row, name):
        return rows.assign(**{name: rows[name] + (rows.index == row)})

    original = digest(rows, "a.csv")
    assert digest(rows[:60], "b.csv") == digest(revised(37, "air_temperature"), "c.csv") == original
    assert digest(revised(35, "air_temperature"), "d.csv") != original
    assert digest(revised(40, "shortwave_in"), "e.csv") != original


def test_two_stations_in_one_table_are_refused(station, rows):
    with pytest.raises(InputError, match="different rows"):
        station(pd.concat([rows, rows.assign(air_temperature=280)]))


def test_the_mendoza_station_at_the_overpass(data):
    path = data / "imagery/landsat-l1/mendoza-l8-sr-weather/INTA.csv"
    bounds, time = (-68.9, -33.05, -68.8, -33.0), T("2016-02-09T14:30")
    with pytest.raises(InputError, match="utc_offset"):
        open_weather(spec(path), bounds)
    source = open_weather(spec({"source": path, "utc_offset": -3}), bounds)
    weather = source.extract(["shortwave_in", "shortwave_daily"], [(time, time)], [T("2016-02-09")])
    assert weather.at(["shortwave_in"], time)["shortwave_in"] == pytest.approx((541 + 642) / 2)
    assert weather.daily(["shortwave_daily"], ["2016-02-09"])["shortwave_daily"] == pytest.approx(5663 / 24)
