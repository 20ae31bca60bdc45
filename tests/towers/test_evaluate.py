from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine
from PIL import Image
from pyproj import Transformer

import fluxcore
from fluxcore.models.wdi import RELATIONS, WdiOptions
from fluxcore.results import extract
from fluxcore.tables import read_table
from fluxcore.towers.matching import MEASURED, Tower, periods
from fluxcore.towers.records import Record
from tests.support import scenes
from tests.support.fits import line, write_fit

RUN = """time,latent_heat,flags,observed_net_radiation,observed_soil_heat,observed_latent_heat,\
observed_sensible_heat,observed_shortwave_in
2020-07-01T15:15:00Z,210,0,350,50,160,80,500
2020-07-01T15:45:00Z,290,0,450,50,240,80,600
2020-07-01T16:15:00Z,,1,450,50,240,80,600
2020-07-01T16:45:00Z,130,0,200,50,80,40,200
"""
# The middle of the scene's pixel (24, 32).
LON, LAT = Transformer.from_crs(scenes.CRS, 4326, always_xy=True).transform(
    scenes.WEST + 975, scenes.NORTH - 735
)
PLACE = ("--lat", LAT, "--lon", LON)
DAYS = pd.date_range("2020-07-01", "2020-07-31")


@pytest.fixture
def evaluate(cli, tmp_path):
    def run(*arguments):
        done = cli("evaluate", *arguments, "--out", tmp_path / "scores.csv")
        assert done.returncode == 0, done.stderr
        return pd.read_csv(tmp_path / "scores.csv", index_col="quantity")

    return run


@pytest.fixture
def site_run(tmp_path):
    (tmp_path / "run.csv").write_text(RUN)
    return tmp_path / "run.csv"


def test_a_site_run_is_scored_and_drawn(evaluate, site_run, tmp_path):
    scores = evaluate(site_run, "--plot", tmp_path / "plot.png")
    assert list(scores.index) == ["latent_heat"]
    assert scores.loc["latent_heat", ["n", "mean", "bias", "rmse", "r2"]].tolist() == [3, 160, 50, 50, 1]
    assert np.asarray(Image.open(tmp_path / "plot.png")).std() > 10
    assert evaluate(site_run, "--min-shortwave", 500).n.item() == 2


def test_closure_changes_the_tower_and_not_the_model(evaluate, site_run):
    # The tower's latent heat becomes 200, 300 and 100.
    scores = evaluate(site_run, "--table", "closure=bowen")
    assert scores.loc["latent_heat", ["mean", "bias"]].tolist() == [200, 10]


def test_closure_never_borrows_the_net_radiation_of_the_model(cli, site_run):
    site_run.write_text(RUN.replace("observed_net_radiation", "net_radiation"))
    assert "needs net_radiation" in cli("evaluate", site_run, "--table", "closure=bowen").stderr


def test_a_run_saved_again_with_decimal_commas(evaluate, site_run):
    site_run.write_text(RUN.replace(",", ";").replace("210", "210,6"), encoding="utf-16")
    assert evaluate(site_run).bias.item() == pytest.approx(50.2)


def test_a_run_against_another_table(evaluate, site_run, tmp_path):
    tower = tmp_path / "tower.csv"
    tower.write_text(
        "TIMESTAMP_START,TIMESTAMP_END,LE\n202007010900,202007010930,200\n202007010930,202007011000,270\n"
    )
    scores = evaluate(site_run, tower, *PLACE, "--table", "utc_offset=-6")
    assert scores.loc["latent_heat", ["n", "bias"]].tolist() == [2, 15]


def test_a_run_against_a_daily_record(evaluate, site_run, tower):
    # 03:00 UTC is still the evening before at Mead.
    site_run.write_text("time,gpp,latent_heat\n2020-07-10T17:00:00Z,12,400\n2020-07-21T03:00:00Z,22,0\n")
    scores = evaluate(site_run, tower, *PLACE)
    assert list(scores.index) == ["gpp"]
    assert scores.loc["gpp", ["n", "bias", "rmse"]].tolist() == [2, 2, 2]
    site_run.write_text("time,gpp\n2020-07-10,12\n2020-07-21,23\n2020-08-01,5\n")
    assert evaluate(site_run, tower).loc["gpp", ["n", "rmse"]].tolist() == [2, 2]


def test_a_day_counts_once_in_a_half_hourly_run(evaluate, site_run):
    times = pd.date_range("2020-07-01 06:15", periods=96, freq="30min")
    estimates = np.repeat([20, 5, 9], [2, 46, 48])
    pd.DataFrame({"time": times, "et": estimates, "observed_et": 6}).to_csv(site_run, index=False)
    assert evaluate(site_run).loc["et", ["n", "bias"]].tolist() == [2, 1]


@pytest.fixture(scope="module")
def maps(tmp_path_factory, _threaded_client):
    """Maize in the 11 pixels square around the tower, and bare soil beyond, on three dates."""
    folder = tmp_path_factory.mktemp("maps")
    nir = np.full(scenes.SHAPE, 0.05)
    nir[19:30, 27:38] = 0.4
    for day in ("2020-06-29", "2020-07-15", "2020-07-31"):
        scenes.write_scene(folder / "scenes", day, green=0.05, nir=nir)
    fluxcore.run(scenes.recipe(folder, steps=["scene", "period"]), scheduler=_threaded_client)
    return folder / "out"


@pytest.fixture
def tower(tmp_path):
    pd.DataFrame({"time": DAYS, "gpp": DAYS.day, "latent_heat": 90, "sensible_heat": 30}).to_csv(
        tmp_path / "tower.csv", index=False
    )
    return tmp_path / "tower.csv"


def test_maps_at_the_footprint(evaluate, maps, tower):
    gpp = scenes.maize_gpp(0.05, 0.4, 12)
    scores = evaluate(maps, tower, *PLACE).loc["gpp"]
    assert (scores.n, scores["mean"], scores.bias) == pytest.approx((2, 23, gpp - 23), abs=0.02)
    wide = evaluate(maps, tower, *PLACE, "--radius", 400).loc["gpp"]
    assert wide.bias + 23 == pytest.approx(gpp * 330**2 / (np.pi * 400**2), rel=0.005)
    total = evaluate(maps, tower, *PLACE, "--step", "period", "--radius", 0).loc["gpp_total"]
    assert (total["mean"], total.bias) == pytest.approx((31 * 16, 31 * (gpp - 16)), abs=0.3)


def test_what_cannot_be_scored_is_explained(cli, maps, tower, site_run):
    def refusal(*arguments):
        done = cli("evaluate", *arguments)
        assert done.returncode == 2
        return done.stderr

    assert "Give its table" in refusal(maps)
    assert "Give --lat" in refusal(maps, tower)
    assert "Check --lat" in refusal(maps, tower, "--lat", 10, "--lon", 10)
    assert "no observed_ columns" in refusal(tower)
    assert "overwrite" in refusal(site_run, "--out", site_run)
    assert "Nothing can be compared" in refusal(site_run, tower, *PLACE)
    tower.write_text(tower.read_text().replace("2020-07-09,9", "2020-07-09,"))
    assert "Nothing can be compared" in refusal(maps, tower, *PLACE, "--step", "period")


def test_a_moment_is_never_scored_against_a_day(cli, site_run):
    site_run.write_text("time,latent_heat,et,observed_latent_heat,observed_et\n2020-07-10,400,5,110,4\n")
    done = cli("evaluate", site_run)
    assert "latent_heat" not in done.stdout and "\net " in done.stdout
    assert "latent_heat: a value at one moment" in done.stderr


@pytest.fixture(scope="module")
def modis(tmp_path_factory, _threaded_client):
    """Three days of simulated MOD11A1, seen at 10:48 local solar time."""
    folder = tmp_path_factory.mktemp("modis")
    grid = {
        "crs": scenes.CRS,
        "transform": Affine(1000, 0, scenes.WEST - 1000, 0, -1000, scenes.NORTH + 1000),
    }
    layers = {"LST_Day_1km": np.uint16(15150), "Day_view_time": np.uint8(108), "QC_Day": np.uint8(0)}
    (folder / "scenes").mkdir()
    for day in (192, 193, 194):
        for layer, count in (layers | {"Day_view_angl": np.uint8(65)}).items():
            path = folder / "scenes" / f"MOD11A1.A2020{day}.h10v04.061.2021001000000_{layer}.tif"
            with rasterio.open(path, "w", "GTiff", 4, 4, 1, dtype=count.dtype, **grid) as file:
                file.write(np.full((1, 4, 4), count))
    lines = {"evaporative_fraction": (0.5, 0), "net_uptake_daily": (2, 0)}
    relations = {name: line(RELATIONS[name], *terms) for name, terms in lines.items()}
    fit = write_fit(folder / "fit.json", "wdi", WdiOptions().conditions(), relations)
    weather = {
        "air_temperature": 301,
        "vapor_pressure": 2,
        "wind_speed": 3,
        "shortwave_in": 850,
        "pressure": 97,
    }
    recipe = scenes.recipe(
        folder,
        source={"catalog": scenes.index(folder / "scenes"), "product": "modis-11A1-061"},
        model={"name": "wdi", "savi": 0.2, "coefficients": str(fit)},
        weather=weather,
        period="2020-07-10/2020-07-12",
        steps=["scene"],
    )
    fluxcore.run(recipe, scheduler=_threaded_client)
    return folder / "out"


@pytest.fixture
def half_hours(tmp_path):
    """Latent heat rises by 1 % of the available energy in each local hour, and uptake is 1 g C m-2 d-1."""
    times = pd.date_range("2020-07-09 00:15", "2020-07-14", freq="30min")
    local = times + pd.Timedelta(hours=LON / 15)
    latent = 4 * (local.hour + local.minute / 60)
    rows = {"latent_heat": latent, "sensible_heat": 400 - latent, "net_uptake": 1e6 / 12.011 / 86400}
    pd.DataFrame({"time": times.strftime("%Y-%m-%dT%H:%M:%SZ"), **rows}).to_csv(
        tmp_path / "hh.csv", index=False
    )
    return tmp_path / "hh.csv"


def test_an_overpass_is_scored_at_the_pixels_own_time(evaluate, modis, half_hours):
    scores = evaluate(modis, half_hours, *PLACE)
    assert scores.n.to_dict() == {"net_uptake_daily": 3, "evaporative_fraction": 3}
    assert scores.loc["evaporative_fraction", "mean"] == pytest.approx(0.108, abs=0.0026)
    assert scores.loc["net_uptake_daily", "bias"] == pytest.approx(1, abs=0.01)


def test_an_overpass_in_an_item_that_spans_a_day_is_not_that_days_mean(evaluate, modis, tower):
    pd.DataFrame({"time": DAYS, "net_uptake_daily": DAYS.day, "latent_heat": 90, "sensible_heat": 30}).to_csv(
        tower, index=False
    )
    assert evaluate(modis, tower, *PLACE)["mean"].to_dict() == {"net_uptake_daily": 11}


def test_a_flux_declared_for_a_day_is_scored_against_the_mean_of_a_whole_day(half_hours):
    record = Record("tower", read_table(str(half_hours)), LAT, LON)
    days = pd.to_datetime(["2020-07-08", "2020-07-10"])
    results = pd.DataFrame({"first": days, "last": days, "latent_heat": 50.0})
    daily = replace(MEASURED["latent_heat"], time="day")
    rows = Tower(record, record.rows.join(periods(record))).compare(results, daily, "latent_heat")
    assert rows.observed.tolist() == pytest.approx([np.nan, 48], abs=1, nan_ok=True)


def test_maps_of_format_1_take_their_support_from_the_registry(evaluate, tower):
    output = Path(__file__).parents[1] / "released/format-1/output"
    west, south, east, north = scenes.items(output, "scene")[0].bbox
    place = ("--lat", (south + north) / 2, "--lon", (west + east) / 2, "--radius", 0)
    assert evaluate(output, tower, *place)["mean"].to_dict() == {"gpp": 15}
    assert evaluate(output, tower, *place, "--step", "period")["mean"].to_dict() == {"gpp_total": 15}


MANY = """time,site,lat,cover,crop,gpp,flags,observed_gpp
2019-12-20,south,-30,GRA,,5,0,4
2020-01-10,south,-30,GRA,,7,0,4
2020-12-20,south,-30,GRA,,,1,4
2019-12-20,=north,40,CRO,corn,1,0,3
2020-07-10,=north,40,CRO,,9,0,5
2020-07-11,=north,40,CRO,,9,0,
"""


def test_scores_by_site_cover_and_growing_season(cli, evaluate, site_run):
    site_run.write_text(MANY)
    assert evaluate(site_run).loc["gpp", ["n", "bias", "no_value", "no_measurement"]].tolist() == [
        4,
        1.5,
        1,
        1,
    ]
    printed = cli("evaluate", site_run).stdout
    assert all(f"\n{label} " in printed for label in ("south", "grass", "maize", "2019"))
    assert "of 6 rows, 1 had no value" in printed

    by_cover = evaluate(site_run, "--by", "cover").fillna({"cover": "all"}).set_index("cover")
    assert by_cover.bias.to_dict() == {"all": 1.5, "cropland": 4, "grass": 2, "maize": -2}
    crossed = evaluate(site_run, "--by", "site,year").dropna(subset="site").set_index(["site", "year"])
    assert crossed.n.to_dict() == {
        ("'=north", 2019): 1,
        ("'=north", 2020): 1,
        ("south", 2020): 2,
        ("south", 2021): 0,
    }
    assert "Did you mean 'year'" in cli("evaluate", site_run, "--by", "years").stderr


def test_each_site_is_matched_with_its_own_tower(cli, evaluate, site_run, tower):
    site_run.write_text("time,site,gpp\n2020-07-10,a,12\n2020-07-10,b,23\n2020-07-10,c,99\n")
    assert "name none alike" in cli("evaluate", site_run, tower).stderr
    tower.write_text("time,site,gpp\n2020-07-10,b,20\n2020-07-10,a,11\n")
    assert evaluate(site_run, tower, "--by", "site").bias.tolist() == [2, 1, 3]


def test_maps_at_many_towers(evaluate, maps, tower):
    places = {"site": ["maize", "soil", "far"], "lat": [LAT, LAT, 10], "lon": [LON, LON - 0.007, 10]}
    pd.DataFrame(places | {"time": "2020-07-15", "gpp": 10}).to_csv(tower, index=False)
    scores = evaluate(maps, tower, "--by", "site").dropna(subset="site").set_index("site")
    assert scores.bias.to_dict() == pytest.approx(
        {"maize": scenes.maize_gpp(0.05, 0.4, 12) - 10, "soil": -10}, abs=0.02
    )


@pytest.mark.parametrize(
    ("table", "count", "modelled", "observed"),
    [
        ("TIMESTAMP,GPP_NT_VUT_REF\n202006,1\n202007,10\n202008,3\n", 1, 16, 10),
        ("time,days,gpp\n2020-07-07,8,5\n2020-07-15,8,9\n2020-07-31,8,9\n", 2, (6.5 + 14.5) / 2, 7),
        (
            "TIMESTAMP_START,TIMESTAMP_END,GPP_NT_VUT_REF\n20200701,20200707,3\n20200708,20200714,9\n",
            2,
            7.5,
            6,
        ),
        (
            "TIMESTAMP_START,TIMESTAMP_END,GPP_NT_VUT_REF\n20200701,20200708,3\n20200708,20200715,9\n",
            2,
            7.5,
            6,
        ),
    ],
)
def test_days_are_averaged_over_a_towers_weeks_and_months(
    evaluate, site_run, tower, table, count, modelled, observed
):
    pd.DataFrame({"time": DAYS, "gpp": DAYS.day}).to_csv(site_run, index=False)
    tower.write_text(table)
    scores = evaluate(site_run, tower).loc["gpp"]
    assert (scores.n, scores["mean"], scores.bias) == (count, observed, modelled - observed)


def test_a_months_mean_is_matched_with_its_total_and_never_with_one_day(cli, evaluate, maps, tower):
    tower.write_text("TIMESTAMP,GPP_NT_VUT_REF\n202006,1\n202007,10\n202008,3\n")
    assert evaluate(maps, tower, *PLACE, "--step", "period").loc["gpp_total", "mean"] == 310
    assert "Nothing can be compared" in cli("evaluate", maps, tower, *PLACE).stderr


def test_a_value_per_square_metre_of_crop_is_scored_unscaled_where_the_tower_stands_in_it(
    cli, evaluate, site_run
):
    site_run.write_text("time,gpp,cover_fraction,observed_gpp\n2020-07-10,20,0.5,19\n2020-07-11,20,0.4,8\n")
    assert evaluate(site_run).loc["gpp", ["n", "bias", "no_value"]].tolist() == [1, 1, 1]
    assert "as little as 40%" in cli("evaluate", site_run).stderr


def test_errors_relative_to_a_net_release_are_positive(evaluate, site_run):
    site_run.write_text("net_uptake,observed_net_uptake\n-3,-4\n-5,-4\n")
    assert evaluate(site_run).loc["net_uptake", ["cv", "percent_error"]].tolist() == [25, 25]


def test_an_overpass_whose_time_was_not_stored_is_left_out(cli, modis, half_hours, monkeypatch):
    """Items of format 1 have no overpass_hour."""
    whole = extract.extract
    monkeypatch.setattr(extract, "extract", lambda *a, **k: whole(*a, **k).drop(columns="overpass_hour"))
    done = cli("evaluate", modis, half_hours, *PLACE)
    assert "net_uptake_daily" in done.stdout and "evaporative_fraction" not in done.stdout
    assert "what time of day" in done.stderr


def test_a_result_in_another_unit_is_left_out(cli, maps, tower, monkeypatch):
    monkeypatch.setitem(MEASURED, "gpp", replace(MEASURED["gpp"], unit="mol m-2 d-1"))
    assert "it is in g C m-2 d-1" in cli("evaluate", maps, tower, *PLACE).stderr


@pytest.mark.parametrize(
    ("rows", "count"),
    [
        (
            "2020-07-01T14:50:00Z,1\n2020-07-01T17:30:00Z,1\n2020-07-05T15:00:00Z,1\n2020-07-09T15:00:00Z,1\n",
            1,
        ),
        ("2020-07-01T14:15:00Z,1\n2020-07-01T14:45:00Z,1\n2020-07-01T15:15:00Z,1\n", 1),
    ],
)
def test_a_moment_takes_no_row_that_is_too_far_from_it(evaluate, site_run, tower, rows, count):
    tower.write_text(f"time,latent_heat\n{rows}")
    assert evaluate(site_run, tower, *PLACE).n.item() == count


def test_maps_are_scored_only_where_they_stand_for_the_footprint_and_every_day(
    cli, evaluate, tower, tmp_path, run
):
    """Maize holds 60 % of each pixel west of column 45, and 40 % east of it. 20 July is mostly cloudy."""
    cloudy = np.where(np.arange(scenes.SHAPE[1]) < 31, scenes.CLEAR, 22280)
    for day, qa in (("2020-07-01", scenes.CLEAR), ("2020-07-10", scenes.CLEAR), ("2020-07-20", cloudy)):
        scenes.write_scene(tmp_path / "scenes", day, green=0.05, nir=0.4, qa=qa)
    model = {"name": "gpp", "par": 12, "min_crop_fraction": 0.3}
    share = np.broadcast_to(
        np.where(np.arange(scenes.SHAPE[1] * 5) < 45 * 5, 3, 2), (scenes.SHAPE[0] * 5, scenes.SHAPE[1] * 5)
    )
    classes = np.where(np.arange(share.shape[1]) % 5 < share, 1, 176).astype("uint8")
    crops = scenes.write_raster(tmp_path / "crops.tif", classes, size=6)
    crop_map = {"path": str(crops), "classes": {"maize": [1]}}
    steps = {"steps": ["scene", "period"], "series": {"min_coverage": 0.2}}
    output = run(scenes.recipe(tmp_path, model=model, crop_map=crop_map, **steps)).output

    scores = evaluate(output, tower, *PLACE).loc["gpp"]
    assert (scores.n, scores.no_value) == (2, 1)
    assert scores.bias + scores["mean"] == pytest.approx(scenes.maize_gpp(0.05, 0.4, 12), abs=0.02)
    assert "on every day" in cli("evaluate", output, tower, *PLACE, "--step", "period").stderr
    assert "as little as 40%" in cli("evaluate", output, tower, "--lat", LAT, "--lon", LON + 0.008).stderr
