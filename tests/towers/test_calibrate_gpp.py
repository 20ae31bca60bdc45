"""Simulated records made from a known line, and the real ones of Mead."""

import numpy as np
import pandas as pd
import pytest

import fluxcore
from fluxcore.physics.curves import curve
from fluxcore.towers.calibration.gpp_lines import noise_equivalent
from tests.conftest import ROOT
from tests.support import scenes
from tests.support.fits import calibrated

LAT, LON = 41.17, -96.48


def green_wdrvi(green, nir):
    return (0.3 * nir - green) / (0.3 * nir + green) + 0.7 / 1.3


def record(count=60, noise=0.3, seed=0):
    """GPP is 2 × green WDRVI × potential PAR - 3, over three summers."""
    random = np.random.default_rng(seed)
    days = pd.to_datetime([f"{2018 + at % 3}-06-01" for at in range(count)]) + pd.to_timedelta(
        range(count), "D"
    )
    spans = {"green": (0.04, 0.1), "red": (0.03, 0.1), "nir": (0.25, 0.5)}
    rows = pd.DataFrame({"time": days} | {band: random.uniform(*span, count) for band, span in spans.items()})
    light = np.array([scenes.potential_par(day, LAT) for day in days])
    return rows.assign(gpp=2 * green_wdrvi(rows.green, rows.nir) * light - 3 + random.normal(0, noise, count))


@pytest.fixture
def calibrate(cli, tmp_path):
    def run(tables, *arguments):
        tables = tables if isinstance(tables, list) else [tables]
        paths = [tmp_path / f"tower{at}.csv" for at in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        return calibrated(cli, tmp_path / "fit.json", "gpp", *paths, "--lat", LAT, "--lon", LON, *arguments)

    return run


def test_the_index_form_and_line_are_recovered(calibrate):
    done = calibrate([record(), record(seed=1)], "--set", "crop=corn", "--set", "sensor=landsat")
    relation = done.fit["relations"]["gpp"]
    assert relation["form"] == "linear"
    assert relation["coefficients"] == pytest.approx([-3, 2], abs=0.2)
    assert (relation["n"], relation["x"]["unit"], relation["y"]["unit"]) == (120, "MJ m-2 d-1", "g C m-2 d-1")
    assert "rmse_by_site" not in relation["errors"]
    for name in ("rmse", "rmse_k_fold", "rmse_by_year"):
        assert relation["errors"][name] == pytest.approx(0.3, rel=0.2)
    assert done.fit["conditions"] == {
        "crop": "maize",
        "index": "green_wdrvi",
        "sensor": "landsat",
        "radiation": "potential",
        "alpha": 0.3,
        "par_fraction": 0.316,
    }
    ranking = {row["index"]: row for row in done.fit["diagnostics"]["ranking"]}
    assert ranking["green_wdrvi"]["noise_high"] == pytest.approx(0.3, rel=0.2)
    assert ranking["ndvi"]["rmse_k_fold"] > 1 and "green_ndvi" in done.stdout


def test_a_recipe_a_site_run_and_estimate_take_the_file(calibrate, cli, run, tmp_path):
    rows = record(noise=0)
    calibrate(rows, "--set", "sensor=landsat")
    file = tmp_path / "fit.json"
    expected = 2 * green_wdrvi(0.05, 0.4) * 12 - 3

    result = fluxcore.estimate("gpp", {"green": 0.05, "nir": 0.4}, par=12, coefficients=file)
    assert result.gpp.item() == pytest.approx(expected, abs=1e-3)

    out = tmp_path / "site.csv"
    cli(
        "site",
        "gpp",
        tmp_path / "tower0.csv",
        "--lat",
        LAT,
        "--lon",
        LON,
        "--out",
        out,
        "--set",
        f"coefficients={file}",
    )
    site = pd.read_csv(out)
    assert site.gpp.to_numpy() == pytest.approx(rows.gpp, abs=1e-3)
    assert not site["flags"].any()

    scenes.write_scene(tmp_path / "scenes", green=0.05, nir=0.4)
    recipe = scenes.recipe(tmp_path, model={"name": "gpp", "par": 12, "coefficients": "fit.json"})
    run(scenes.save(recipe, tmp_path / "recipe.yaml"))
    assert scenes.mosaic(scenes.items(recipe["output"]), "gpp") == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("form", "coefficients"),
    [("quadratic", (-0.8, 2.5, -0.06)), ("logarithmic", (-2, 7)), ("saturating", (28, 0.15))],
)
def test_curves_of_measured_par(calibrate, form, coefficients):
    rows = record().assign(par=np.linspace(4, 14, 60))
    rows["gpp"] = curve(form, coefficients, green_wdrvi(rows.green, rows.nir) * rows.par)
    fit = calibrate(rows, "--set", "index=green_wdrvi").fit
    assert (fit["conditions"]["radiation"], fit["relations"]["gpp"]["form"]) == ("measured", form)
    assert fit["relations"]["gpp"]["coefficients"] == pytest.approx(coefficients, rel=1e-3)


def test_choosing_among_indices_does_not_flatter_the_error(calibrate):
    rows = record(20).assign(gpp=np.random.default_rng(3).uniform(5, 25, 20))
    done = calibrate(rows)
    assert done.fit["relations"]["gpp"]["errors"]["rmse_k_fold"] > rows.gpp.std(ddof=0)
    assert "no better than the mean" in done.stderr


def test_a_crop_column_selects_rows(calibrate):
    rows = pd.concat([record().assign(Crop="Corn"), record().assign(Crop="soy", gpp=1.0)])
    assert "crop=maize" in calibrate(rows).stderr
    relation = calibrate(rows, "--set", "crop=maize", "--set", "index=green_wdrvi").fit["relations"]["gpp"]
    assert relation["n"] == 60 and relation["errors"]["rmse"] < 0.4


def test_a_half_hourly_record_is_fitted_on_the_days_of_joined_scenes(calibrate, tmp_path):
    days = record(36, noise=0).iloc[::3]
    days.drop(columns="gpp").to_csv(tmp_path / "scenes.csv", index=False)
    times = pd.date_range("2018-06-01 00:15", "2018-07-07", freq="30min")
    local = (times + pd.Timedelta(hours=LON / 15)).floor("D")
    rate = days.set_index("time").gpp.reindex(local).fillna(1).to_numpy() / (12.011e-6 * 86400)
    tower = pd.DataFrame({"time": times.strftime("%Y-%m-%dT%H:%M:%SZ"), "assimilation": rate})
    relation = calibrate(tower, "--join", tmp_path / "scenes.csv").fit["relations"]["gpp"]
    assert relation["n"] == 12
    assert relation["coefficients"] == pytest.approx([-3, 2], abs=1e-3)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda rows: rows[:6], [], "Only 6 rows are complete"),
        (lambda rows: rows.assign(gpp=-rows.gpp / 4), [], "columns.gpp=-HEADER"),
        (lambda rows: rows.assign(gpp=rows.gpp / 1000), [], "units.gpp"),
        (lambda rows: rows.assign(gpp=rows.gpp * 5), [], "gpp is about"),
        (lambda rows: rows.assign(nir=rows.nir * 1e4), [], "nir is about"),
        (lambda rows: rows.assign(par=np.linspace(10, 60, 60)), [], "read as MJ m-2 d-1"),
        (lambda rows: rows.drop(columns="gpp"), [], "hold no gpp"),
        (lambda rows: rows.drop(columns="nir"), ["--set", "index=ndvi"], "lack nir and red"),
        (lambda rows: rows.drop(columns="time"), [], "0 have potential radiation"),
        (lambda rows: rows.assign(gpp=30 - rows.gpp), ["--set", "index=green_wdrvi"], "rises with"),
        (lambda rows: rows, ["--set", "form=cubic"], "quadratic"),
        (lambda rows: rows, ["--set", "envelope=true"], "Potential PAR needs"),
    ],
)
def test_bad_samples_are_explained(calibrate, change, arguments, message):
    done = calibrate(change(record()), *arguments)
    assert done.returncode == 2 and message in done.stderr


def test_noise_equivalent_grows_where_an_index_saturates():
    gpp = np.repeat(np.linspace(0, 30, 100), 2)
    x = 10 * (1 - np.exp(-0.1 * gpp)) + np.tile([0.2, -0.2], 100)
    levels, noise = np.transpose(noise_equivalent(x, gpp))
    assert levels.tolist() == [3, 9, 15, 21, 27]
    assert noise == pytest.approx(0.2 * (200 / 199) ** 0.5 / np.exp(-0.1 * levels), rel=2e-3)


def test_the_envelope_is_the_clear_sky_of_the_brightest_year(calibrate, tmp_path):
    days = pd.date_range("2018-01-01", "2019-12-31")
    clear = np.array([scenes.potential_par(day, LAT) for day in days])
    clouds = np.where(np.arange(len(days)) % 5, np.random.default_rng(0).uniform(0.2, 0.9, len(days)), 1)
    tower = pd.DataFrame({"time": days, "par": clear * clouds * np.where(days.year == 2019, 1.1, 1)})
    envelope = calibrate(tower, "--set", "envelope=true").fit["parameters"]["potential_par"]
    assert len(envelope["value"]) == 366
    assert envelope["value"][:365] == pytest.approx(1.1 * clear[:365], rel=0.005)

    pixel = {"green": 0.05, "nir": 0.4, "time": days[200]}
    result = fluxcore.estimate("gpp", pixel, crop="maize", coefficients=tmp_path / "fit.json")
    assert result.gpp.item() == pytest.approx(scenes.maize_gpp(0.05, 0.4, 1.1 * clear[200]), rel=0.01)
    assert "units.par" in calibrate(tower.assign(par=tower.par / 4.57), "--set", "envelope=true").stderr


def test_mead_gives_nearly_the_published_line(calibrate, data):
    rows = pd.read_csv(data / "towers/mead/derived_pairs_landsat_2002-2008.csv")
    options = ("crop=maize", "index=green_wdrvi", "par=potential", "form=linear")
    relation = calibrate(rows, *(f"--set={option}" for option in options)).fit["relations"]["gpp"]
    assert relation["coefficients"] == pytest.approx([-8.59, 2.63], rel=0.12)
    assert relation["errors"]["rmse"] < relation["errors"]["rmse_by_year"] < 2.5


def test_the_file_in_the_manual_is_the_published_line(tmp_path):
    manual = (ROOT / "docs" / "towers.md").read_text("utf-8")
    (tmp_path / "fit.yaml").write_text(manual.split("```yaml")[1].split("```")[0])
    result = fluxcore.estimate("gpp", {"green": 0.05, "nir": 0.4}, par=12, coefficients=tmp_path / "fit.yaml")
    assert result.gpp.item() == pytest.approx(scenes.maize_gpp(0.05, 0.4, 12))
