"""Real files. Expected values are read by eye from their first rows."""

import pandas as pd
import pytest

from fluxcore.tables import TableOptions, read_table
from fluxcore.weather import WeatherSpec, open_weather

FIRST_ROWS = [
    ("formats/AMF*.zip", None, "2011-01-01 05:15", {"air_temperature": 284.32954, "soil_heat": 32.38271}),
    ("formats/AMF*.csv", -5, "2011-01-01 05:15", {"soil_moisture": 0.4513234, "longwave_out": 360.5549}),
    ("formats/2017_eddypro*", 1, "2017-10-17 22:15", {"net_uptake": 3.71065, "vapor_density": 6.80763}),
    ("formats/eddypro*", 1, "2024-03-29 00:15", {"vapor_pressure": 0.506626, "net_uptake": -3.93396}),
    ("formats/CH-OE2*", 1, "2022-06-29 16:13:30", {"pressure": 95.9666, "air_temperature": 292.545}),
    ("formats/CH-Dav*", 1, "2023-03-27 23:00:05", {"shortwave_in": 0, "longwave_in": 274.5682}),
    ("formats/FLX_CH-Cha*", 1, "2004-12-31 23:15", {"air_temperature": 275.289, "rain": 0.046}),
    ("formats/FLX_ES-Crg*", None, "2021-01-01 12:00", {"shortwave_daily": 95.094, "pressure": 89.209}),
    ("formats/CN-Cng*", 8, "2007-12-31 16:15", {"net_uptake": -0.195316, "sensible_heat": -13.3303}),
    ("*/monsoon90/*Input.txt", -7, "1990-07-28 07:30", {"latent_heat": 40, "vapor_pressure": 1.2611397}),
    ("../imagery/*/mendoza*/INTA.csv", -3, "2016-02-09 03:00", {"air_temperature": 294.06}),
]


@pytest.mark.parametrize(("pattern", "offset", "time", "expected"), FIRST_ROWS)
def test_first_row(data, pattern, offset, time, expected):
    [path] = (data / "towers").glob(pattern)
    row = read_table(path, TableOptions(utc_offset=offset)).frame.iloc[0]
    assert row["time"] == pd.Timestamp(time)
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("pattern", "place", "offset"),
    [
        ("formats/AMF*.csv", (41.63, -83.35), -5),
        ("formats/FLX_CH-Cha*", (47.21, 8.41), 1),
        ("*/monsoon90/*Input.txt", (31.74, -110.05), -7),
    ],
)
def test_the_sun_gives_the_documented_offset(data, pattern, place, offset):
    [path] = (data / "towers").glob(pattern)
    assert read_table(path, place=place, infer_offset=True).site.utc_offset == offset


def test_a_positive_missing_code(data):
    frame = read_table(
        data / "towers/walnut_gulch/monsoon90/ExampleTableInput.txt", TableOptions(utc_offset=-7)
    ).frame
    assert len(frame) == 321 and frame["latent_heat"].isna().any() and frame["latent_heat"].abs().max() < 600


def test_our_daily_sums_match_those_of_fluxnet(data):
    folder = data / "towers/crop_US-CRT"
    [daily] = folder.glob("FLX_*_DD_*.csv")
    theirs = read_table(daily).frame[:365]
    spec = WeatherSpec(source=str(folder / "AMF_US-CRT_BASE_HH_2-5.csv"))
    days, names = theirs["time"].to_numpy("datetime64[D]"), ["par", "shortwave_daily"]
    ours = open_weather(spec, (-83.4, 41.6, -83.3, 41.7)).extract(names, [], days).daily(names, days)
    assert theirs["par"].count() > 350 and (theirs["par"] - ours["par"]).abs().max() < 1e-3
    assert ((theirs["shortwave_daily"] - ours["shortwave_daily"]) ** 2).mean(skipna=False) ** 0.5 < 2


def test_many_sites_in_one_table(data):
    table = read_table(data / "towers/gpp-many/gpp_crops_8day.csv.gz")
    assert table.daily and not table.warnings and {"site", "cover", "crop"} <= set(table.unrecognised)
    means = table.frame.iloc[0][["lat", "air_temperature_daily", "vapor_pressure_deficit_daily"]]
    assert list(means) == [51.1001, 291.3, 0.718]
