"""WDI and EDVI, on simulated records whose fluxes are made from known lines."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fluxcore
from tests.support.fits import calibrated, flagged

pytestmark = pytest.mark.filterwarnings("ignore::fluxcore.FluxcoreWarning")

HALF_DAY = 12.011e-6 * 43200
"""g C m-2 from 1 µmol m-2 s-1 in 12 hours."""
WEATHER = {"air_temperature": 301.15, "vapor_pressure": 1.5, "pressure": 86.0, "wind_speed": 3.0}
SKY = {"surface_temperature": 296.0, "air_temperature": 295.0, "pressure": 97.0, "column_vapor": 30.0}


def estimate(model, rows, **options):
    return fluxcore.estimate(model, xr.Dataset({name: ("row", rows[name]) for name in rows}), **options)


@pytest.fixture
def calibrate(cli, tmp_path):
    def run(model, rows, *arguments):
        rows.to_csv(tmp_path / "tower.csv", index=False, date_format="%Y-%m-%dT%H:%M:%SZ")
        return calibrated(
            cli, tmp_path / "fit.json", model, tmp_path / "tower.csv", "--lat", 31.7, "--lon", 0, *arguments
        )

    return run


@pytest.fixture(scope="module")
def grassland():
    """Forty days of hours. Uptake is 6 - 5 WDI at 10:30, half of that by day, and -1/4 of it by night.

    It is spoilt on a cloudy morning, for two days after a rain, and at a WDI over 0.9.
    """
    days = pd.DataFrame({"savi": 0.2, "shortwave_in": 900.0, **WEATHER}, range(40))
    days["surface_temperature"] = np.random.default_rng(0).uniform(303, 313, 40)
    days.loc[30, "surface_temperature"] = 320
    days["peak"] = 6 - 5 * estimate("wdi", days).wdi.values
    days.loc[[10, 20, 21, 30], "peak"] = 40
    days.loc[10, "shortwave_in"] = 500
    rows = days.loc[days.index.repeat(24)].reset_index(drop=True)
    rows["time"] = pd.date_range("2020-07-01 00:30", periods=len(rows), freq="h")
    hour = rows.time.dt.hour
    share = np.where(hour == 10, 1, np.where(hour.between(6, 17), 0.5, -0.25))
    rows["net_uptake"] = share * rows.pop("peak").shift(6).bfill()
    rows["shortwave_in"] *= np.maximum(np.cos((hour - 11.5) / 12 * np.pi), 0)
    rows["shortwave_in"] = rows.shortwave_in.where(hour != 10, days.shortwave_in.repeat(24).to_numpy())
    rows["rain"] = np.where(rows.index == 20 * 24 + 7, 5.0, 0)
    rows.loc[30 * 24 + 6 : 31 * 24 + 5, "net_uptake"] /= 20
    return rows


def test_the_chain_is_recovered_from_screened_days(calibrate, grassland, tmp_path):
    fit = calibrate("wdi", grassland).fit
    daytime = 6.5 / 12 * HALF_DAY
    expected = {"net_uptake": [6, -5], "net_uptake_daytime": [0, daytime], "net_uptake_night": [0, -3 / 6.5]}
    assert fit["relations"].keys() == expected.keys()
    for name, relation in fit["relations"].items():
        assert relation["coefficients"] == pytest.approx(expected[name], abs=2e-3)
        assert relation["errors"]["rmse_held_out"] < 0.01 < relation["errors"]["rmse_seasonal_mean"]
    # The first two days have no record of the rain before them.
    assert fit["relations"]["net_uptake"]["n"] == 40 - 2 - 4
    assert fit["diagnostics"]["net_uptake_daily"]["rmse_k_fold"] < 0.01

    pixel = {"savi": 0.2, "surface_temperature": 308.0, "shortwave_in": 900.0, **WEATHER}
    result = fluxcore.estimate("wdi", pixel, coefficients=tmp_path / "fit.json")
    peak = 6 - 5 * result.wdi.item()
    assert result.net_uptake_daily.item() == pytest.approx(peak * (daytime - HALF_DAY / 4), abs=0.01)
    with pytest.raises(fluxcore.FluxcoreError, match="kb1"):
        fluxcore.estimate("wdi", pixel, coefficients=tmp_path / "fit.json", kb1=3)


def test_a_record_without_temperature_gives_the_day_and_night_alone(calibrate, grassland):
    done = calibrate("wdi", grassland.drop(columns="surface_temperature"))
    assert list(done.fit["relations"]) == ["net_uptake_daytime", "net_uptake_night"]
    assert "cannot be run until" in done.stderr


def test_overpasses_with_daily_totals(calibrate, grassland, cli, tmp_path):
    rows = grassland[grassland.time.dt.hour == 10].drop(columns=["rain", "net_uptake"]).drop([250, 730])
    index = estimate("wdi", rows, kb1=4).wdi.values.clip(0)
    rows = rows.assign(net_uptake_daily=2 - 3 * index, latent_heat=400 * (0.9 - 0.8 * index))
    done = calibrate("wdi", rows.assign(net_radiation=500, soil_heat=100), "--set", "kb1=4")
    assert done.fit["relations"]["net_uptake_daily"]["coefficients"] == pytest.approx([2, -3], abs=1e-3)
    assert done.fit["relations"]["evaporative_fraction"]["coefficients"] == pytest.approx(
        [0.9, -0.8], abs=1e-3
    )
    assert "rain are not screened" in done.stderr

    options = ("--set", "kb1=4", "--set", f"coefficients={tmp_path / 'fit.json'}")
    cli(
        "site",
        "wdi",
        tmp_path / "tower.csv",
        "--lat",
        31.7,
        "--lon",
        0,
        "--out",
        tmp_path / "run.csv",
        *options,
    )
    cli("evaluate", tmp_path / "run.csv", "--out", tmp_path / "scores.csv")
    scores = pd.read_csv(tmp_path / "scores.csv", index_col="quantity")
    assert scores.rmse.to_dict() == pytest.approx(
        {"net_uptake_daily": 0, "evaporative_fraction": 0}, abs=1e-3
    )


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda rows: rows.assign(net_uptake=-rows.net_uptake), [], "sign looks reversed"),
        (lambda rows: rows[: 24 * 8], [], "6 rows have it"),
        (lambda rows: rows, ["--set", "months=1"], "40 outside `months`"),
        (lambda rows: rows, ["--set", "overpas=11"], "Did you mean 'overpass'"),
        (lambda rows: rows.assign(surface_temperature=35.0), [], "surface_temperature"),
    ],
)
def test_bad_wdi_samples_are_explained(calibrate, grassland, change, arguments, message):
    done = calibrate("wdi", change(grassland), *arguments)
    assert done.returncode == 2 and message in done.stderr


@pytest.fixture(scope="module")
def forest():
    """Overpasses, alternately clear and cloudy. Light is used half as well again under cloud."""
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"time": pd.date_range("2020-05-01 13:30", periods=80, freq="2D"), **SKY})
    rows = rows.assign(tb19=284.0, tb37=random.uniform(279.5, 283, 80), cloud_water=[0, 0.1] * 40)
    rows["shortwave_in"] = random.uniform(300, 900, 80)
    rows["ppfd"] = 2 * rows.shortwave_in
    rows["shortwave_daily"] = rows.shortwave_in / 3
    index = estimate("edvi", rows, sensor="amsr2").edvi.values
    return rows.assign(
        latent_heat=20 + 25 * index * rows.shortwave_in,
        net_uptake=np.where(rows.cloud_water, 0.9, 0.6) * index * rows.ppfd - 1,
        et=0.5 + 0.7 * index * rows.shortwave_daily + random.normal(0, 0.05, 80),
        net_radiation=(20 + 25 * index * rows.shortwave_in) / (0.8 * (1 - np.exp(-90 * index))),
        soil_heat=0.0,
    )


def test_edvi_fits_each_sky_and_reports_its_gain(calibrate, forest, tmp_path):
    fit = calibrate("edvi", forest, "--set", "sensor=AMSR-2").fit
    relations = fit["relations"]
    assert fit["conditions"] == {"sensor": "amsr2"}
    assert relations["evaporative_fraction"]["form"] == "saturating"
    for name, expected in {
        "evaporative_fraction": [0.8, 90],
        "latent_heat": [20, 25],
        "net_uptake_clear": [-1, 0.6],
        "net_uptake_cloudy": [-1, 0.9],
    }.items():
        assert relations[name]["coefficients"] == pytest.approx(expected, rel=1e-3)
    assert relations["net_uptake"]["errors"]["rmse_k_fold"] > 1
    errors = relations["et"]["errors"]
    alone = forest.et - np.polyval(np.polyfit(forest.shortwave_daily, forest.et, 1), forest.shortwave_daily)
    assert errors["rmse_radiation_alone"] == pytest.approx(alone.std(), rel=0.05)
    assert errors["gain"] == pytest.approx(1 - 0.05 / alone.std(), abs=0.02)

    result = estimate("edvi", forest, sensor="amsr2", coefficients=tmp_path / "fit.json")
    assert result.net_uptake.values == pytest.approx(forest.net_uptake, abs=0.01)


def test_edvi_that_adds_nothing_is_warned_of(calibrate, forest):
    done = calibrate("edvi", forest.assign(latent_heat=0.4 * forest.shortwave_in + forest.et))
    assert done.fit["relations"]["latent_heat"]["errors"]["gain"] < 0
    assert "shortwave_in alone predicts latent_heat" in done.stderr


def test_sensors_are_not_pooled(calibrate, forest):
    rows = pd.concat([forest.assign(sensor="AMSR2"), forest.assign(sensor="GMI", tb19=285.0)])
    assert "one sensor" in calibrate("edvi", rows).stderr
    relation = calibrate("edvi", rows, "--set", "sensor=amsr2").fit["relations"]["latent_heat"]
    assert relation["n"] == 80 and relation["errors"]["rmse"] < 0.1


def test_a_flux_of_the_wrong_sign_is_left_out(calibrate, forest):
    done = calibrate("edvi", forest.assign(net_uptake=-forest.net_uptake))
    assert not any(name.startswith("net_uptake") for name in done.fit["relations"])
    assert "check its sign" in done.stderr
    assert "5 rows have it" in calibrate("edvi", forest[:5]).stderr


def test_the_uptake_ratio_is_fitted_to_clear_bright_overpasses(calibrate, forest):
    index = estimate("edvi", forest).edvi.values
    rows = forest.assign(ppfd=forest.ppfd.where(forest.index >= 10, 150))
    ratio = np.where((rows.cloud_water > 0) | (rows.ppfd < 200), 0.03, 0.002 + 0.5 * index)
    relation = calibrate("edvi", rows.assign(net_uptake=ratio * rows.ppfd)).fit["relations"]["uptake_ratio"]
    assert relation["coefficients"] == pytest.approx([0.002, 0.5], rel=1e-3)
    assert (relation["n"], relation["y"]["unit"]) == (35, "mol mol-1")


def test_without_cloud_water_the_shortwave_tells_the_skies_apart(calibrate, forest):
    rows = forest.drop(columns="cloud_water").assign(shortwave_in=[1050.0, 400.0] * 40)
    index = estimate("edvi", rows, lat=31.7, lon=0).edvi.values
    relations = calibrate("edvi", rows.assign(net_uptake=[0.6, 0.9] * 40 * index * rows.ppfd)).fit[
        "relations"
    ]
    assert relations["net_uptake_clear"]["coefficients"] == pytest.approx([0, 0.6], abs=1e-3)
    assert relations["net_uptake_cloudy"]["coefficients"] == pytest.approx([0, 0.9], abs=1e-3)


def test_a_fit_records_its_cover_and_is_refused_on_another(calibrate, forest, grassland, tmp_path):
    assert "name no land cover" in calibrate("edvi", forest).stderr
    rows = forest.assign(cover=["DBF"] * 50 + ["GRA"] * 30)
    both = calibrate("edvi", rows)
    assert both.fit["conditions"]["cover"] == ["deciduous-broadleaf-forest", "grass"]
    assert "together" in both.stderr
    one = calibrate("edvi", rows, "--set", "cover=forest").fit
    assert (one["conditions"]["cover"], one["sample"]["n"]) == ("deciduous-broadleaf-forest", 50)
    assert "No row is of the cover maize" in calibrate("edvi", rows, "--set", "cover=corn").stderr

    assert calibrate("wdi", grassland, "--set", "cover=GRA").fit["conditions"]["cover"] == "grass"
    pixel = {"savi": 0.2, "surface_temperature": 308.0, "shortwave_in": 900.0, **WEATHER}
    with pytest.raises(fluxcore.FluxcoreError, match="fitted on grass"):
        fluxcore.estimate("wdi", pixel, coefficients=tmp_path / "fit.json", cover="maize")
    mapped = fluxcore.estimate("wdi", pixel | {"cover": ["GRA", "CRO"]}, coefficients=tmp_path / "fit.json")
    assert flagged(mapped, "beyond_calibration") == [False, True]


def test_one_southern_summer_at_one_tower_is_not_held_out_from_itself(calibrate, forest):
    rows = forest.assign(time=pd.date_range("2020-10-15 13:30", periods=80, freq="2D"))
    rows["shortwave_daily"] /= 2  # light that the northern winter below can have too
    errors = calibrate("edvi", rows, "--lat", -31.7).fit["relations"]["et"]["errors"]
    assert not {"rmse_by_year", "rmse_by_site"} & errors.keys()
    assert "rmse_by_year" in calibrate("edvi", rows).fit["relations"]["et"]["errors"]


def test_half_day_totals_in_another_unit_are_refused(calibrate, grassland):
    rows = grassland[grassland.time.dt.hour == 10].assign(net_uptake_daytime=2500.0)
    assert "outside -30 to 40 g C m-2 d-1" in calibrate("wdi", rows).stderr
