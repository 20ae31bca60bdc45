"""Calibrations that belong to covers: simulated towers made from a known formula, and the real ones."""

import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import fluxcore
from fluxcore.tables import read_table
from fluxcore.towers import calibration
from fluxcore.towers.fitting import Validation
from fluxcore.towers.records import Record
from fluxcore.towers.site import run_site
from tests.support import scenes
from tests.support.fits import calibrated

pytestmark = pytest.mark.filterwarnings("ignore::fluxcore.FluxcoreWarning")


def tower(site, cover, lat, efficiency=3.0, cold_limit=-2.0):
    """GPP is ε · kNDVI · PAR/(1 + 1.5 k) · warmth over 20 K, with an error of 0.2."""
    random = np.random.default_rng(round(abs(lat)))
    days = pd.date_range("2019-04-01", periods=80, freq="2D")
    top = np.array([scenes.potential_par(day, lat) for day in days]) / 0.316
    k, ndvi, celsius = (random.uniform(*span, 80) for span in ((0.2, 0.75), (0.3, 0.9), (0, 28)))
    gpp = (
        efficiency
        * np.tanh(ndvi**2)
        * 0.436
        * k
        * top
        / (1 + 1.5 * k)
        * np.minimum((celsius - cold_limit) / 20, 1)
    )
    labels = {"time": days, "site": site, "cover": cover, "lat": lat, "lon": 10.0}
    inputs = {"red": 0.3 * (1 - ndvi) / (1 + ndvi), "nir": 0.3, "air_temperature": celsius + 273.15}
    return pd.DataFrame(
        labels | inputs | {"shortwave_daily": k * top / 0.0864, "gpp": gpp + random.normal(0, 0.2, 80)}
    )


@pytest.fixture
def calibrate(cli, tmp_path):
    def run(rows, *options):
        rows.to_csv(tmp_path / "towers.csv", index=False)
        return calibrated(
            cli, tmp_path / "fit.json", "gpp", tmp_path / "towers.csv", *(f"--set={each}" for each in options)
        )

    return run


def test_the_general_formula_is_recovered_and_serves_only_its_covers(calibrate, tmp_path):
    towers = [
        tower("a", "GRA", 40),
        tower("b", "GRA", 44),
        tower("c", "ENF", 48, cold_limit=-8),
        tower("d", "ENF", 52, cold_limit=-8),
    ]
    done = calibrate(pd.concat(towers))
    assert done.fit["conditions"]["groups"] == ["evergreen", "open"]
    expected = {"efficiency": [3, 3], "saturation": 1.5, "cold_limit": [-8, -2], "warm_span": 20}
    for name, value in expected.items():
        fitted = done.fit["parameters"][f"clearness+temperature.{name}"]["value"]
        assert fitted == pytest.approx(value, rel=0.12, abs=0.5 if name == "cold_limit" else 0)
    assert done.fit["diagnostics"]["ranking"][0]["rmse_by_site"] == pytest.approx(0.2, rel=0.2)

    new = tower("e", "GRA", 46).drop(columns="site")
    inputs = {name: column.to_numpy() for name, column in new.items()}
    own = fluxcore.estimate("gpp", inputs, coefficients=tmp_path / "fit.json")
    assert (
        abs(own.gpp - inputs["gpp"]) < 1.96 * own.gpp_uncertainty
    ).mean() > 0.88 and own.gpp_uncertainty.max() < 0.4
    inputs["cover"] = "savanna"
    with pytest.warns(fluxcore.FluxcoreWarning, match="built-in fits serve savanna"):
        other = fluxcore.estimate("gpp", inputs, coefficients=tmp_path / "fit.json")
    np.testing.assert_array_equal(other.gpp, fluxcore.estimate("gpp", inputs).gpp)


def test_a_site_is_scored_by_a_fit_that_did_not_see_it(calibrate):
    rows = pd.concat([tower("a", "GRA", 40, efficiency=2), tower("b", "GRA", 44, efficiency=4)])
    best = calibrate(rows).fit
    errors = best["diagnostics"]["ranking"][0]
    # Fitted together, each is off by half their difference; left out, by all of it.
    assert errors["rmse_by_site"] == pytest.approx(2 * errors["rmse"], rel=0.15)


def test_weather_that_one_site_alone_has_is_left_out(calibrate):
    done = calibrate(
        pd.concat([tower("a", "GRA", 40), tower("b", "GRA", 44).drop(columns="air_temperature")])
    )
    assert [row["weather"] for row in done.fit["diagnostics"]["ranking"]] == ["clearness", "par", "sun"]
    assert "clearness+temperature" in done.stderr


@pytest.mark.parametrize("crop", ["wheat", "quinoa"])
def test_a_line_belongs_to_the_tables_crop(calibrate, cli, tmp_path, crop):
    (tmp_path / "covers.yaml").write_text("quinoa: {parent: c3-crop}")
    covers, rows = f"covers={tmp_path / 'covers.yaml'}", tower("a", "CRO", 40).assign(crop=crop)
    rows["gpp"] = 2 * (0.3 - rows.red) / (0.3 + rows.red) * rows.shortwave_daily / 26
    assert calibrate(rows, covers, "index=ndvi").fit["conditions"]["crop"] == crop
    rows.drop(columns="cover").assign(crop=[crop, "barley"] * 40).to_csv(tmp_path / "in.csv", index=False)
    options = ("--set", covers, "--set", f"coefficients={tmp_path / 'fit.json'}")
    cli("site", "gpp", tmp_path / "in.csv", "--out", tmp_path / "out.csv", *options)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out.csv").gpp, rows.gpp.where(rows.index % 2 == 0), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"crop": "quinoa"}, ["index=ndvi"], "covers=FILE"),
        ({}, ["form=general", "index=ndvi"], "index is an option of a line"),
        ({}, ["cover=forest"], "No row has"),
        ({"cover": "WAT"}, [], "0 name a vegetated cover"),
        ({"nir": 0.01}, [], "swapped"),
    ],
)
def test_mistakes_are_explained(calibrate, change, options, message):
    done = calibrate(tower("a", "GRA", 40).assign(**change), *options)
    assert done.returncode == 2 and message in done.stderr


@pytest.mark.parametrize("idle", [{"scale_by_light": False}, {"alpha": 0.1}, {"par_fraction": 0.3}])
def test_a_released_option_that_changes_no_fit_warns_and_keeps_the_line(tmp_path, idle):
    light = np.linspace(4, 13, 20)
    rows = pd.DataFrame({"red": 0.1, "nir": 0.3, "par": light, "gpp": 1 + 2 * 0.5 * light})
    rows.to_csv(tmp_path / "rows.csv", index=False)
    record = Record("rows", read_table(tmp_path / "rows.csv"))
    with pytest.warns(fluxcore.FluxcoreWarning, match=next(iter(idle))):
        fit = calibration.calibrate("gpp", [record], {"index": "ndvi", "form": "linear"} | idle)
    assert fit.relations["gpp"].coefficients == pytest.approx((1, 2))


def splits(tmp_path, rows):
    rows.to_csv(tmp_path / "rows.csv", index=False)
    labels = Validation().labels(Record("rows", read_table(tmp_path / "rows.csv")).rows)
    return {name: each.tolist() for name, each in labels.items()}


@pytest.mark.parametrize(
    ("lat", "crop", "years"),
    [(40, "maize", [0, 1, 1, 2]), (-35, "maize", [0, 0, 1, 1]), (40, "winter wheat", [0, 0, 1, 1])],
)
def test_a_year_is_a_growing_season(tmp_path, lat, crop, years):
    days = ["2019-12-01", "2020-02-01", "2020-12-01", "2021-02-01"]
    assert (
        splits(tmp_path, pd.DataFrame({"time": days, "lat": lat, "crop": crop, "gpp": 5}))["by_year"] == years
    )


def test_neighbouring_towers_are_left_out_together(tmp_path):
    rows = pd.DataFrame(
        {"time": "2020-07-01", "site": list("abc"), "lat": [41.16, 41.18, 45], "lon": -96.5, "gpp": 5}
    )
    assert splits(tmp_path, rows)["by_site"] == [0, 0, 1]
    assert splits(tmp_path, rows[:2])["by_site"] == [0, 1]
    assert "by_site" not in splits(tmp_path, rows.drop(columns="site").assign(lat=41.16))


def test_the_shipped_fit_is_what_the_manuals_command_writes(cli, data, tmp_path):
    folder = data / "towers" / "gpp-many"
    done = calibrated(cli, tmp_path / "fit.json", "gpp", folder / "gpp_modis_daily.csv.gz")
    shipped = json.loads(files("fluxcore.models.gpp").joinpath("general.json").read_text("utf-8"))
    assert (done.fit["conditions"], done.fit["sample"]) == (shipped["conditions"], shipped["sample"])
    landsat = read_table(folder / "gpp_landsat.csv.gz")
    again, built_in = (
        run_site("gpp", landsat, options={"coefficients": each}) for each in (tmp_path / "fit.json", None)
    )
    for name in ("gpp", "gpp_uncertainty"):
        np.testing.assert_allclose(again[name], built_in[name], rtol=0.02, atol=0.02)
    assert np.sqrt(np.mean((built_in.gpp - built_in.observed_gpp) ** 2)) < 1.88
