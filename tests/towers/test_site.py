import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fluxcore
from fluxcore.errors import InputError
from fluxcore.flags import NO_DATA, OTHER_COVER, OUT_OF_RANGE
from fluxcore.tables import read_table
from fluxcore.towers.dataset import site_dataset

PLACE = ("--lat", 41.2, "--lon", -96.5)
SCENES = """time,green,red,nir,GPP
2020-07-20T17:00:00Z,0.05,0.03,0.45,24
2020-07-04T17:00:00Z,0.06,0.05,0.35,
2020-08-05T17:00:00Z,0.05,0.03,-9999,20
2020-08-21T17:00:00Z,0.05,0.03,4.5,18
"""


@pytest.fixture
def write(tmp_path):
    def run(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return run


def test_one_row_out_for_each_row_in_as_estimate_gives_it(cli, write, tmp_path):
    result = cli(
        "site", "gpp", write("in.csv", SCENES), *PLACE, "--out", tmp_path / "out.csv", "--set", "crop=maize"
    )
    assert result.returncode == 0, result.stderr
    out, given = pd.read_csv(tmp_path / "out.csv"), pd.read_csv(tmp_path / "in.csv")
    assert list(out["time"]) == list(given["time"])
    inputs = xr.Dataset({name: ("row", given[name][:2]) for name in ("time", "green", "red", "nir")})
    expected = fluxcore.estimate("gpp", inputs.assign(lat=41.2, lon=-96.5), crop="maize")
    np.testing.assert_allclose(out["gpp"], [*expected["gpp"].values, np.nan, np.nan], rtol=1e-6)
    assert list(out["flags"][2:]) == [NO_DATA.mask, OUT_OF_RANGE.mask]
    np.testing.assert_array_equal(out["observed_gpp"], given["GPP"])


def test_a_crop_column_chooses_the_fit(cli, write, tmp_path):
    rows = "".join(f"2020-07-20,{crop},0.05,0.03,0.45\n" for crop in ("Maize", "soybean", "wheat"))
    cli(
        "site",
        "gpp",
        write("in.csv", "date,crop,green,red,nir\n" + rows),
        *PLACE,
        "--out",
        tmp_path / "out.csv",
    )
    out = pd.read_csv(tmp_path / "out.csv")
    assert list(out["time"]) == ["2020-07-20"] * 3
    assert out["gpp"][0] > out["gpp"][1] > 0 and out["flags"][2] & OTHER_COVER.mask


def test_joins(write):
    main = "time,air_temperature\n2020-07-02T17:30,300\n2020-07-12T01:00,300\n"
    main += "2020-07-20T17:00,300\n2020-11-01T17:00,280\n"
    canopy = "date,lai,gpp,air_temperature\n2020-07-01,1,5,290\n2020-07-11,3,15,290\n2020-10-30,0,0,290\n"
    hourly = "time,wind_speed,latent_heat\n2020-07-02T17:00,2,100\n2020-07-02T18:00,4,200\n"
    tables = [read_table(write(f"{i}.csv", text)) for i, text in enumerate((main, canopy, hourly))]
    dataset = site_dataset(tables[0], 41.2, -96.5, tables[1:])
    nan = np.nan
    expected = {"lai": [1.2, 3, nan, nan], "gpp": [nan, 15, nan, nan], "wind_speed": [3, nan, nan, nan]}
    for name, values in (
        expected | {"latent_heat": [nan] * 4, "air_temperature": [300, 300, 300, 280]}
    ).items():
        np.testing.assert_allclose(dataset[name], values, rtol=1e-6)


def test_whole_days_gain_their_totals(write):
    time = pd.date_range("2020-07-01 00:30", periods=36, freq="h")
    frame = pd.DataFrame({"time": time, "shortwave_in": 200, "latent_heat": 100, "assimilation": 10})
    dataset = site_dataset(read_table(write("in.csv", frame.to_csv(index=False))), 40, 0)
    for name, total in {"shortwave_daily": 200, "et": 8.64 / 2.4538, "gpp": 0.864 * 12.011}.items():
        np.testing.assert_allclose(dataset[name], [total] * 24 + [np.nan] * 12, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("wdi", *PLACE), "needs"),
        (("gpp", *PLACE, "--set", "utc_offset=-6"), "--table"),
        (("gpp", *PLACE, "--table", "columns.nir=B5"), "no single column 'B5'"),
        (("gpp",), "lat"),
    ],
)
def test_mistakes_are_explained(cli, write, tmp_path, arguments, message):
    result = cli("site", arguments[0], write("in.csv", SCENES), *arguments[1:], "--out", tmp_path / "out.csv")
    assert result.returncode == 2 and message in result.stderr and not (tmp_path / "out.csv").exists()


def test_the_table_is_never_overwritten(cli, write):
    path = write("in.csv", SCENES)
    assert cli("site", "gpp", path, *PLACE, "--out", path).returncode == 2 and path.read_text() == SCENES


def test_an_ameriflux_download_needs_only_its_canopy(cli, data, tmp_path):
    path = data / "towers/formats/AMF_US-CRT_BASE-BADM_2-5.zip"
    result = cli("site", "wdi", path, "--set", "savi=0.2", "--out", tmp_path / "out.csv")
    assert result.returncode == 0, result.stderr
    out = pd.read_csv(tmp_path / "out.csv")
    assert len(out) == 96 and out["time"][0] == "2011-01-01T05:15:00Z"
    assert out["wdi"].notna().any() and (out["flags"][out["wdi"].isna()] > 0).all()


def test_no_input_is_overwritten_under_any_name(cli, write, tmp_path):
    table, joined, fit = (write(name, SCENES) for name in ("in.csv", "joined.csv", "fit.json"))
    (tmp_path / "soft.csv").symlink_to(table)
    (tmp_path / "hard.csv").hardlink_to(table)
    others = ("--join", joined.as_uri(), "--set", f"coefficients={fit}")
    for out in ("in.csv", "soft.csv", "hard.csv", "absent/../in.csv", "joined.csv", "fit.json"):
        result = cli("site", "gpp", table, *PLACE, *others, "--out", tmp_path / out)
        assert result.returncode == 2 and "would overwrite" in result.stderr
    assert "is a folder" in cli("site", "gpp", table, *PLACE, "--out", tmp_path).stderr
    assert {path.read_text() for path in tmp_path.iterdir()} == {SCENES}


MANY = """time,site,lat,lon,cover,crop,sensor,gap,green,red,nir,shortwave_daily,air_temperature
2020-07-20,A,41,-96,CRO,maize,landsat,0,0.05,0.03,0.45,300,297
2020-07-20,B,-35,148,EBF,,modis,40,0.05,0.03,0.3,100,282
2020-07-20,=C(),41,-90,CRO,maize,modis,0,0.05,0.03,0.45,300,297
2020-07-20,D,51,10,CRO,,landsat,0,0.05,0.03,0.45,300,297
2020-07-20,E,51,10,,,landsat,0,0.05,0.03,0.45,300,297
"""


@pytest.mark.parametrize("change", [{}, {"air_temperature": 275}])
def test_each_row_of_many_sites_has_its_own_place_cover_sensor_and_gap(cli, write, tmp_path, change):
    options = [f"--set={name}={value}" for name, value in change.items()]
    cli("site", "gpp", write("in.csv", MANY), *PLACE, "--out", tmp_path / "out.csv", *options)
    out, given = pd.read_csv(tmp_path / "out.csv"), pd.read_csv(tmp_path / "in.csv", parse_dates=["time"])
    assert out.site.tolist() == ["A", "B", "'=C()", "D", "E"] and out.cover.equals(given.cover)
    for at, cover in enumerate(["maize", "EBF", "maize", "CRO"]):
        row = given.drop(columns=["site", "cover", "crop"]).iloc[at].to_dict() | change
        row["days_to_observation"] = row.pop("gap") / 4
        expected = fluxcore.estimate("gpp", row, cover=cover, sensor=row.pop("sensor"))
        for name in ("gpp", "gpp_uncertainty"):
            assert out[name][at] == pytest.approx(expected[name].item(), rel=1e-5)
    assert out["flags"][4] == OTHER_COVER.mask


def test_tables_of_several_sites_are_joined_site_by_site(write):
    days = "time,site,par\n2020-07-02,a,10\n2020-07-02,b,10\n2020-07-02,c,10\n"
    scenes = "time,site,nir\n2020-07-01,a,0.1\n2020-07-03,a,0.3\n2020-06-30,b,0.4\n2020-07-04,b,0.6\n"

    def nir(first, second):
        tables = [read_table(write(name, text)) for name, text in (("1.csv", first), ("2.csv", second))]
        return site_dataset(tables[0], joins=tables[1:]).nir.values

    with pytest.warns(fluxcore.FluxcoreWarning, match="no rows for c"):
        np.testing.assert_allclose(nir(days, scenes), [0.2, 0.5, np.nan], rtol=1e-6)
    assert nir("time,site,par\n2020-07-02,b,10\n", scenes) == pytest.approx([0.5])
    with pytest.warns(fluxcore.FluxcoreWarning, match="all of them take the same values"):
        assert nir(days, "time,nir\n2020-07-02,0.3\n") == pytest.approx([0.3] * 3)
    with pytest.raises(InputError, match="names none of them"):
        nir("time,par\n2020-07-02,10\n", scenes)


def test_a_row_that_states_no_gap_is_an_observation(write):
    table = read_table(write("in.csv", "nir,gap\n0.4,8\n0.4,\n0.4,-9999\n"))
    assert site_dataset(table).days_to_observation.values.tolist() == [2, 0, 0]


def test_a_half_hour_is_not_taken_for_the_days_mean_temperature(write):
    time = pd.date_range("2020-07-01 00:30", periods=48, freq="h")
    frame = pd.DataFrame({"time": time, "air_temperature": 290 + 8 * np.sin(np.arange(48) * np.pi / 12)})
    whole, part = (
        site_dataset(read_table(write("in.csv", frame[:rows].to_csv(index=False))), 40, 0) for rows in (48, 6)
    )
    np.testing.assert_allclose(whole["air_temperature_daily"], 290, atol=0.1)
    assert part["air_temperature_daily"].isnull().all()
