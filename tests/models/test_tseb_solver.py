"""The solver against worked examples, an independent solution and pyTSEB."""

import os
import tempfile

import numba
import numpy as np
import pytest

import fluxcore
from fluxcore.covers.table import cover_table
from fluxcore.models.overpass.mixture import cover_parameters
from fluxcore.models.tseb import compiled, solver, surface
from fluxcore.models.tseb.balance import STRESSED
from fluxcore.models.tseb.model import STRESS
from fluxcore.models.tseb.parameters import TsebOptions, TsebParameters
from fluxcore.physics import carbon, radiation
from fluxcore.physics.jit import compile_cached
from fluxcore.physics.sun import cos_zenith
from tests.support import tseb as reference

FLUXES = ("net_radiation", "soil_heat", "sensible_heat", "latent_heat", "transpiration", "soil_evaporation")
PUBLISHED = {"soil_limit": "none", "longwave_exchange": "published"}
CLOSURES = {"tseb-pt": None, "tseb-lue": reference.MAIZE}


def worked_example(trad, *, stomatal=True, crop="maize", height=2.5, mast=6.0, efficiency=0.0344):
    """The examples fix absorbed radiation, so they enter below the radiation scheme."""
    given = {"surface_temperature": trad, "air_temperature": 301.15, "wind_speed": 3, "vapor_pressure": 2}
    given |= {"pressure": 97, "longwave_in": 390, "lai": 4.5, "canopy_height": height}
    inputs = {name: np.full(1, value, np.float32) for name, value in given.items()}
    cover = cover_parameters(cover_table(), crop, TsebParameters, "surface", "tseb")
    plants = surface.vegetation(inputs, cover)
    light = surface.AbsorbedLight(635, 106, 1598, 0.3, 0.0, radiation.diffuse_extinction(4.5))
    options = TsebOptions(wind_height=mast, air_height=mast, **PUBLISHED)
    problem = surface.pose(surface.Stand(inputs, cover, plants, light), options)._replace(
        transpired_share=1.26 * 0.22008 / (0.22008 + 0.06499),
        co2=400,
        light_resistance=carbon.light_resistance(
            400, efficiency * 1598, cover.nominal_ratio, cover.zero_ratio
        ),
        zero_ratio=cover.zero_ratio,
        stomatal_slope=cover.stomatal_slope,
        least_conductance=4.5 * cover.leaf_conductance,
    )
    solution = solver.solve(problem, stomatal=stomatal)
    return solution._make(field.item() for field in solution)


@pytest.mark.parametrize(
    ("trad", "stomatal", "stressed", "temperatures", "fluxes", "uptake"),
    [
        (302, True, False, (302.85, 294.47), (49.6, 109.9, 380.5, 99.9), 49.07),
        (304, True, False, (303.64, 306.99), (25.4, 181.1, 409.7, 15.1), 48.10),
        (305, True, True, (304.55, 308.70), (23.5, 254.8, 346.9, 0), 41.73),
        (307, True, True, (306.62, 310.13), (24.5, 422.6, 164.5, 0), 22.07),
        (310, True, True, (309.17, 316.75), (14.4, 578.4, 0, 0), 0),
        (302, False, False, (301.66, 304.87), (26.2, 39.7, 554.1, 24.4), 0),
    ],
)
def test_worked_maize_examples(trad, stomatal, stressed, temperatures, fluxes, uptake):
    s = worked_example(trad, stomatal=stomatal)
    sensible = s.net_radiation - s.soil_heat - s.transpiration - s.soil_evaporation
    assert (s.canopy_temperature, s.soil_temperature) == pytest.approx(temperatures, abs=0.01)
    assert (s.soil_heat, sensible, s.transpiration, s.soil_evaporation) == pytest.approx(fluxes, abs=0.1)
    assert s.assimilation == pytest.approx(uptake, abs=0.015)
    assert (s.outcome == STRESSED) == stressed


def test_worked_soybean_example():
    s = worked_example(302, crop="soybean", height=0.9, mast=3.0, efficiency=0.025)
    assert s.transpiration + s.soil_evaporation == pytest.approx(499.1, abs=0.1)
    assert s.assimilation == pytest.approx(33.22, abs=0.015)


def test_a_cool_dense_canopy_implies_a_very_cold_soil_unless_it_is_limited():
    assert worked_example(300).soil_temperature == pytest.approx(279, abs=0.5)


def sun_of(inputs):
    return cos_zenith(inputs["time"], inputs["lat"], inputs["lon"])


def awkward_pixels(count):
    """Calm, stable, dim, half dead, sparse, dense and seen from the side."""
    inputs, draw = reference.random_pixels(count, seed=1), np.random.default_rng(2).uniform
    return inputs | {
        "surface_temperature": inputs["air_temperature"] + draw(-4, 15, count),
        "wind_speed": draw(0, 3, count),
        "shortwave_in": draw(20, 1000, count),
        "green_fraction": draw(0.1, 1, count),
        "lai": draw(0.06, 7, count),
        "view_zenith": draw(0, 55, count),
    }


@pytest.mark.parametrize("model", CLOSURES)
@pytest.mark.parametrize(
    ("pixels", "resistances"),
    [
        (reference.random_pixels, "kustas-norman"),
        (awkward_pixels, "kustas-norman"),
        (reference.random_pixels, "usda"),
    ],
)
def test_fluxes_match_a_fully_converged_solution(model, pixels, resistances):
    inputs = pixels(150)
    result = fluxcore.estimate(model, reference.dataset(inputs), crop="maize", resistances=resistances)
    usda = resistances == "usda"
    exact = reference.solve_dataset(inputs, sun_of(inputs), 10, lue=CLOSURES[model], usda=usda, rounds=35)
    # The USDA's soil resistance jumps at a difference of 1 K, where there can be two solutions or none.
    at_jump = usda & (np.abs(np.abs(exact["soil_temperature"] - exact["canopy_temperature"]) - 1) < 0.1)
    known = exact["converged"] & ~at_jump
    assert known.mean() > 0.93
    for name in FLUXES:
        assert result[name].values[known] == pytest.approx(exact[name][known], abs=0.2)
    if "assimilation" in exact:
        assert result.assimilation.values[known] == pytest.approx(exact["assimilation"][known], abs=0.05)


def test_priestley_taylor_agrees_with_pytseb():
    pytest.importorskip("pyTSEB.TSEB")
    inputs = reference.random_pixels(400)
    theirs = reference.pytseb_solver(inputs, sun_of(inputs), 10)()
    ours = fluxcore.estimate("tseb-pt", reference.dataset(inputs), **PUBLISHED)
    difference = np.abs(ours.latent_heat.values - theirs["latent_heat"])
    stressed = (ours.flags.values & STRESS.mask) > 0
    assert 0.3 < stressed.mean() < 0.7
    assert np.percentile(difference[~stressed], 90) < 0.5
    # pyTSEB lowers its coefficient in steps of 0.1, and so passes the point where the soil is just dry.
    assert np.median(difference[stressed]) < 10


def test_every_file_in_the_machine_code_is_part_of_the_cache_key():
    (key,) = (cell.cell_contents for cell in solver._kernel().py_func.__closure__)
    assert key == compiled.digest(solver.SOURCES)
    marked = {file for file in solver.SOURCES[0].parent.glob("*.py") if "@inlined" in file.read_text("utf-8")}
    assert {file.name for file in marked - set(solver.SOURCES)} == {"solver.py"}


def double(x):
    return 2 * x


@pytest.mark.parametrize("private", [True, False])
def test_compiling_works_where_neither_package_nor_home_can_be_written(monkeypatch, tmp_path, private):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "UserProvidedCacheLocator", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = tmp_path / f"fluxcore-numba-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o700 if private else 0o777)
    assert compile_cached(double)(21) == 42
    assert bool(list(folder.rglob("*.nbi"))) == private
    assert numba.config.CACHE_DIR == ""
