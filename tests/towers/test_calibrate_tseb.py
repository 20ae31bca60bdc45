"""Known parameters, recovered from a simulated tower record."""

import json

import numpy as np
import pandas as pd
import pytest

from fluxcore.errors import FluxcoreWarning, InputError, RecipeError
from fluxcore.physics import sun
from fluxcore.tables import read_table
from fluxcore.towers.calibration import calibrate
from fluxcore.towers.fitting import Validation
from fluxcore.towers.records import Record
from tests.support import tseb as reference

pytestmark = pytest.mark.filterwarnings("ignore::fluxcore.errors.FluxcoreWarning")

LAT, LON = 41.17, -96.47
OPTIONS = {"crop": "maize", "wind_height": 6, "air_height": 6}
RESPIRATION = (0.09, 0.03, 0.08)
CURVE = "efficiency_from_chlorophyll"


@pytest.fixture(scope="module")
def season():
    """75 simulated days, every two hours. Uptake is the independent solution's, with the paper's curve."""
    time = pd.date_range("2020-06-14T07:30", periods=75 * 12, freq="2h")
    day, draw = np.arange(len(time)) // 12, np.random.default_rng(0)
    mu = np.maximum(sun.cos_zenith(time.to_numpy(), LAT, LON), 0)
    cloudy = day % 4 == 3
    rows = pd.DataFrame({"time": time.strftime("%Y-%m-%dT%H:%MZ"), "lat": LAT, "lon": LON}).assign(
        shortwave_in=np.where(cloudy, 400, 1080) * mu,
        air_temperature=293 + 8 * mu,
        surface_temperature=292.5 + 10 * mu,
        vapor_pressure=1.9,
        pressure=97.0,
        wind_speed=draw.uniform(0.5, 5, len(time)),
        longwave_in=380.0,
        lai=1.2 + 3.5 * np.sin(np.pi * day / 85),
        canopy_height=2.0,
        green_fraction=np.minimum(1, 1.8 - day / 60),
        chlorophyll=65 - 0.5 * day,
        soil_temperature=294 + 5 * np.sin(day / 6) + 3 * mu,
        soil_moisture=0.28 + 0.08 * np.cos(day / 4),
    )
    lit = rows[mu > 0.1]
    solved = reference.solve_dataset(lit, mu[lit.index], 6, lue=reference.MAIZE, rounds=8)
    uptake = pd.Series(solved["assimilation"], lit.index).reindex(rows.index, fill_value=0)
    # What the paper's screens leave out is made wrong, so that a fit to it would show.
    uptake *= np.where(cloudy | (mu < np.cos(np.radians(50))) | (rows["lai"] <= 2), 1.6, 1)
    a, b, c = RESPIRATION
    soil = (
        (a + b * rows["lai"]) * 100 * rows["soil_moisture"] * np.exp(c * (rows["soil_temperature"] - 298.15))
    )
    calm = (mu == 0) & (rows["wind_speed"] < 1.5)
    return rows.assign(net_uptake=uptake - soil * np.where(calm, 0.2, 1)), uptake, soil, mu


def fit(folder, *frames, model="tseb-lue", **options):
    records = []
    for number, frame in enumerate(frames):
        frame.to_csv(path := folder / f"{number}.csv", index=False)
        records.append(Record(path.name, read_table(path)))
    return calibrate(model, records, OPTIONS | options, Validation(folds=5))


def test_the_command_recovers_the_curve_and_its_file_reproduces_the_record(season, cli, tmp_path):
    rows, _, _, mu = season
    rows.to_csv(table := tmp_path / "tower.csv", index=False)
    sets = [f"--set={name}={value}" for name, value in OPTIONS.items()]
    done = cli("calibrate", "tseb-lue", table, "--out", file := tmp_path / "fit.json", *sets)
    assert done.returncode == 0, done.stderr
    assert "clumping is not fitted" in done.stderr and "flux at night" in done.stderr
    content = json.loads(file.read_text("utf-8"))
    curve = content["relations"][CURVE]
    assert curve["coefficients"] == pytest.approx([0.039, 1 / 28.14], rel=0.01)
    assert curve["errors"]["rmse_k_fold"] < 1e-4 and curve["errors"]["assimilation_rmse_k_fold"] < 1
    assert content["parameters"]["nominal_efficiency"]["errors"]["rmse_k_fold"] > 1e-3
    assert content["parameters"]["soil_respiration"]["value"] == pytest.approx(RESPIRATION, rel=1e-3)
    assert content["sample"]["nominal_efficiency"]["range"]["lai"][0] > 2

    done = cli(
        "site", "tseb-lue", table, "--out", out := tmp_path / "out.csv", f"--set=coefficients={file}", *sets
    )
    assert "fitted with" not in done.stderr
    screened = (mu > 0.7) & (rows["shortwave_in"] > 600) & (rows["lai"] > 2)
    assert pd.read_csv(out)["net_uptake"][screened].to_numpy() == pytest.approx(
        rows["net_uptake"][screened], abs=0.15
    )
    assert (
        "fitted with crop 'maize'"
        in cli(
            "site", "tseb-lue", table, "--out", out, f"--set=coefficients={file}", "--set=crop=soybean"
        ).stderr
    )


def test_chambers_in_their_own_table_come_before_nights_and_the_tower_s_partition(season, tmp_path):
    rows, uptake, soil, _ = season
    noise = np.random.default_rng(1).normal(0, 0.1, len(rows))
    chambers = rows[["time", "lai", "soil_temperature", "soil_moisture"]].assign(
        soil_respiration=soil + noise
    )
    result = fit(tmp_path, rows.assign(assimilation=1.3 * uptake), chambers[5::13])
    assert result.sample["soil_respiration"]["from"] == "chambers"
    assert result.parameters["soil_respiration"].value == pytest.approx(RESPIRATION, rel=0.05)
    assert result.parameters["soil_respiration"].errors["rmse_k_fold"] == pytest.approx(0.1, rel=0.3)
    assert result.relations[CURVE].coefficients[0] == pytest.approx(0.039, rel=0.01)


def test_a_constant_efficiency_is_recovered_and_given_no_curve(season, tmp_path):
    rows, *_, mu = season
    lit = rows[mu > 0.65].drop(columns="net_uptake")
    _, _, photons = reference.shortwave(
        lit["shortwave_in"], mu[lit.index], 97, lit["lai"], lit["green_fraction"]
    )
    closure = reference.MAIZE | {"q": photons, "beta": 0.027 * lit["green_fraction"]}
    lit = lit.assign(
        assimilation=reference.solve_dataset(lit, mu[lit.index], 6, rounds=8, **closure)["assimilation"]
    )
    lit.loc[lit["time"].str.startswith("2020-07-20"), "assimilation"] = 115
    with pytest.warns(FluxcoreWarning) as caught:
        result = fit(tmp_path, lit)
    assert result.parameters["nominal_efficiency"].value == pytest.approx(0.027, rel=0.005)
    assert not result.relations
    said = " ".join(str(warning.message) for warning in caught)
    assert "no better than a constant" in said and "gives their uptake: 1." in said


def test_clumping_is_recovered_from_clear_middays_at_two_sites(season, tmp_path):
    rows, *_, mu = season
    rows, mu = rows[mu > 0.1].drop(columns="green_fraction"), mu[mu > 0.1]
    photons, cloudy = 2.1 * rows["shortwave_in"], rows["shortwave_in"] < 500 * mu
    lai, diffuse = rows["lai"].to_numpy(), np.where(cloudy, 0.9, 0.12)
    absorbed = 0
    for share, k, area in (
        (1 - diffuse, reference.kb(np.arccos(mu)), 0.75 * lai),
        (diffuse, reference.kd(lai), lai),
    ):
        albedo, passed = reference.albedo_and_transmittance(0.8, 0.12, k, area)
        absorbed = absorbed + photons * share * (1 - passed) * (1 - albedo)
    rows = rows.assign(ppfd=photons, ppfd_diffuse=diffuse * photons, APAR=absorbed * np.where(cloudy, 0.5, 1))
    result = fit(tmp_path, rows[:200].assign(site="a"), rows[200:].assign(site="b"), model="tseb-pt")
    assert list(result.parameters) == ["clumping"] and result.parameters["clumping"].value == 0.75
    assert result.parameters["clumping"].errors["absorbed_ppfd_rmse_by_site"] < 1
    assert {day["clumping"] for day in result.diagnostics["clumping_by_day"]} == {0.75}


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda rows: rows.drop(columns="lai"), {}, InputError, "lai or red and nir"),
        (lambda rows: rows[:12], {}, InputError, "windy nights, and there are"),
        (lambda rows: rows.assign(net_uptake=-rows["net_uptake"]), {}, InputError, "sign"),
        (lambda rows: rows.drop(columns="soil_moisture"), {}, InputError, "it takes assimilation"),
        (lambda rows: rows, {"lai": "dense"}, InputError, "lai should be a number"),
        (lambda rows: rows, {"nominal_efficiency": 0.03}, RecipeError, "afresh"),
        (lambda rows: rows, {"clumpng": 0.8}, RecipeError, "clumping"),
    ],
)
def test_a_record_that_allows_no_fit_says_why(season, tmp_path, change, options, error, message):
    with pytest.raises(error, match=message):
        fit(tmp_path, change(season[0]), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(lai=1.5), "an LAI over 2 and measured uptake, and there are 0"),
        (lambda rows: rows.drop(columns="surface_temperature"), "needs surface_temperature"),
    ],
)
def test_respiration_is_kept_where_efficiency_cannot_be_fitted(season, tmp_path, change, message):
    with pytest.warns(FluxcoreWarning, match=message):
        assert list(fit(tmp_path, change(season[0])).parameters) == ["soil_respiration"]


@pytest.mark.parametrize(
    ("columns", "options", "stated"),
    [
        ({}, {"crop": "Corn"}, "maize"),
        ({"crop": "wheat"}, {"crop": None}, "wheat"),
        ({"cover": ["GRA", "CRO"] * 450}, {}, ["grass", "maize"]),
        ({}, {"crop": None, "cover": "teff", "covers": {"teff": {"parent": "c4-crop"}}}, "teff"),
        ({}, {"crop": None}, None),
    ],
)
def test_every_fit_says_which_covers_it_saw(season, tmp_path, columns, options, stated):
    rows = season[0].assign(**columns).drop(columns="shortwave_in")
    result = fit(tmp_path, rows, **options)
    assert list(result.parameters) == ["soil_respiration"] and result.conditions["crop"] == stated
