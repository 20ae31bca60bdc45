"""The two-source models as their users meet them."""

import json

import numpy as np
import pytest
import xarray as xr

import fluxcore
from fluxcore.covers.table import cover_table
from fluxcore.errors import FluxcoreWarning, InputError, RecipeError
from fluxcore.models import create_model
from fluxcore.models.base import Context
from fluxcore.models.kernels import apply
from fluxcore.models.overpass.mixture import cover_parameters
from fluxcore.models.tseb import surface
from fluxcore.models.tseb.parameters import TsebParameters
from fluxcore.physics import air, sun, turbulence
from tests.support import tseb as reference
from tests.support.fits import flagged

pytestmark = pytest.mark.filterwarnings("ignore::fluxcore.errors.FluxcoreWarning")
both = pytest.mark.parametrize("model", ["tseb-pt", "tseb-lue"])

NOON = {
    "surface_temperature": 303.0,
    "air_temperature": 301.15,
    "vapor_pressure": 2.0,
    "pressure": 97.0,
    "wind_speed": 3.0,
    "shortwave_in": 850.0,
    "lai": 3.0,
    "time": np.datetime64("2020-07-15T17:10"),
    "lat": 41.17,
    "lon": -96.47,
}
BANDS = {"lai": None, "green": 0.047, "red": 0.03, "nir": 0.45, "swir1": 0.17, "swir2": 0.06}


def run(model="tseb-lue", options=None, **changes):
    inputs = {name: value for name, value in (NOON | changes).items() if value is not None}
    return fluxcore.estimate(model, reference.dataset(inputs), **({"crop": "maize"} | (options or {})))


def wild_pixels(count):
    """Every regime at once, nonsense included, in single precision."""
    inputs, draw = reference.random_pixels(count), np.random.default_rng(3).uniform
    inputs |= {
        "surface_temperature": np.where(
            draw(0, 1, count) < 0.1, np.nan, inputs["air_temperature"] + draw(-8, 30, count)
        ),
        "wind_speed": draw(0, 3, count) ** 2,
        "shortwave_in": np.maximum(draw(-200, 1100, count), 0),
        "green_fraction": np.clip(draw(-0.1, 1.3, count), 0, 1),
        "lai": np.maximum(draw(-1, 3.4, count), 0) ** 2,
        "canopy_height": np.maximum(draw(-0.5, 4, count), 0) ** 2,
        "canopy_cover": draw(0, 1.5, count),
        "view_zenith": draw(0, 65, count),
        "maize_fraction": draw(0, 1, count),
        "lat": draw(30, 50, count),
    }
    return {name: values.astype(np.float32) if np.ndim(values) else values for name, values in inputs.items()}


@both
def test_energy_closes_and_every_gap_has_a_reason(model):
    inputs = wild_pixels(20_000)
    r = fluxcore.estimate(model, reference.dataset(inputs))
    solved = np.isfinite(r.latent_heat.values)
    assert r.latent_heat.dtype == np.float32
    assert solved[np.isfinite(inputs["surface_temperature"])].mean() > 0.97
    assert np.abs(r.net_radiation - r.soil_heat - r.sensible_heat - r.latent_heat).max() < 3e-4
    assert np.abs(r.transpiration + r.soil_evaporation - r.latent_heat).max() < 2e-4
    assert min(r.transpiration.min(), r.soil_evaporation.min()) == 0
    assert (np.logical_or(flagged(r, "no_data"), flagged(r, "no_solution")) == ~solved).all()
    assert (np.isnan(r.et.values) == flagged(r, "low_sun"))[solved].all()
    if model == "tseb-lue":
        assert (np.isnan(r.water_use_efficiency.values) == flagged(r, "dry"))[solved].all()
        assert 0 <= r.assimilation.min() <= r.assimilation.max() < 90


@both
@pytest.mark.parametrize("soil_heat", ["ratio", "diurnal-wetness"])
@pytest.mark.parametrize("from_bands", [False, True])
def test_a_pixel_gives_the_same_bits_in_any_company(model, soil_heat, from_bands):
    inputs, random = wild_pixels(700), np.random.default_rng(0)
    if from_bands:
        del inputs["lai"], inputs["chlorophyll"], inputs["canopy_height"], inputs["green_fraction"]
        inputs |= {band: value * random.uniform(0.5, 2, 700) for band, value in BANDS.items() if value}
    dataset = reference.dataset(inputs)
    whole = fluxcore.estimate(model, dataset, soil_heat=soil_heat)
    for chosen in (random.permutation(700), slice(5, 38), slice(0, 0), [17], *range(8)):
        part = fluxcore.estimate(model, dataset.isel(pixel=chosen), soil_heat=soil_heat)
        xr.testing.assert_equal(part, whole.isel(pixel=chosen))


def test_lazy_cubes_broadcast_weather_and_place():
    temperature = xr.DataArray(np.random.default_rng(0).uniform(300, 312, (2, 5, 6)), dims=("time", "y", "x"))
    cube = xr.Dataset(NOON | {"time": NOON["time"] + np.array([0, 1], "timedelta64[D]")}).assign(
        surface_temperature=temperature.where(temperature < 311),
        wind_speed=("time", [2.0, 4.0]),
        lat=("y", np.linspace(41, 42, 5)),
        lon=("x", np.linspace(-97, -96, 6)),
    )
    lazy = fluxcore.estimate("tseb-lue", cube.chunk(y=2, x=4))
    assert lazy.gpp.chunks
    xr.testing.assert_equal(lazy.compute(), fluxcore.estimate("tseb-lue", cube))


def test_warming_goes_from_unstressed_through_stress_to_dry():
    r = run(surface_temperature=np.array([303.0, 309, 325]))
    assert flagged(r, "stress") == [False, True, True]
    assert flagged(r, "dry") == [False, False, True]
    assert r.assimilation[0] > r.assimilation[1] > r.assimilation[2] == 0


@both
def test_bare_soil_is_one_source(model):
    r = run(model, lai=0.0, surface_temperature=308.0, longwave_in=390.0)
    assert flagged(r, "bare_soil")
    visible = 0.466
    absorbed = 850 * (0.88 * visible + 0.76 * (1 - visible)) + 0.95 * (390 - air.STEFAN_BOLTZMANN * 308**4)
    assert r.net_radiation.item() == pytest.approx(absorbed, abs=0.2)
    assert r.transpiration == 0 and r.get("assimilation", 0) == 0

    cp = air.heat_capacity(2.0, 97.0)
    rho_cp, stability = air.air_density(301.15, 2.0, 97.0) * cp, 0.0
    for _ in range(50):
        friction = turbulence.friction_velocity(3.0, 10, 0.01, stability)
        sensible = rho_cp * 6.85 / turbulence.aerodynamic_resistance(friction, 10, 0.01, stability)
        buoyancy = turbulence.buoyancy_flux(sensible, 0.65 * absorbed - sensible, 301.15, cp, 2.435e6)
        stability = turbulence.inverse_obukhov_length(buoyancy, friction, 301.15, rho_cp)
    assert r.sensible_heat.item() == pytest.approx(sensible, abs=0.1)


@both
def test_a_surface_as_warm_as_its_sky_has_no_net_longwave(model):
    dark = {"time": np.datetime64("2020-07-15T07:00"), "shortwave_in": 0.0, "surface_temperature": 301.15}
    dark |= {"vapor_pressure": air.saturation_vapor_pressure(301.15), "lai": np.array([0, 1, 4.0])}
    r = run(model, longwave_in=air.STEFAN_BOLTZMANN * 301.15**4, **dark)
    assert r.net_radiation.values == pytest.approx(0, abs=0.05)


def test_night_has_fluxes_but_no_uptake_and_no_daily_values():
    r = run(time=np.datetime64("2020-07-15T07:00"), shortwave_in=0.0, surface_temperature=299.5)
    assert flagged(r, "low_sun")
    assert r.net_radiation < 0 and r.assimilation == 0
    assert np.isnan(r.et) and np.isnan(r.gpp)


def test_a_soil_colder_than_the_dew_point_is_held_there_and_flagged():
    cool = {"surface_temperature": 299.5, "lai": 6.0}
    held, free = run(**cool), run(options={"soil_limit": "none"}, **cool)
    assert flagged(held, "cold_soil")
    assert held.soil_evaporation < free.soil_evaporation


def test_a_cloud_top_gets_no_value():
    assert flagged(run(surface_temperature=270.0, wind_speed=8.0), "no_solution")


def test_weather_from_below_the_canopy_top_is_moved_above_it():
    low = run(options={"wind_height": 2, "air_height": 2}, canopy_height=3.0)
    high = run(canopy_height=3.0, wind_speed=3 / 0.748)  # FAO-56 table 2.9
    assert flagged(low, "heights_moved") and not flagged(high, "heights_moved")
    assert low.latent_heat.item() == pytest.approx(high.latent_heat.item(), abs=0.3)


def test_soil_heat_follows_the_hour():
    hours = NOON["time"] + np.array([-2, 0, 3], "timedelta64[h]")
    sparse = {"time": hours, "lai": 0.0, "surface_temperature": np.array([303.0, 330, 330])}
    seconds = 3600 * (sun.solar_hour(hours, NOON["lon"]) - 12) + 10800
    diurnal, wetness = (run(options={"soil_heat": form}, **sparse) for form in ("diurnal", "diurnal-wetness"))
    ratio = (diurnal.soil_heat / diurnal.net_radiation).values
    assert ratio == pytest.approx(0.35 * np.cos(2 * np.pi * seconds / 86400), abs=1e-5)
    dryness = 1 / (1 + (2 * wetness.latent_heat / (wetness.net_radiation - wetness.soil_heat)).values ** 8)
    expected = (0.31 + 0.04 * dryness) * np.cos(2 * np.pi * seconds / (74000 + 26000 * dryness))
    assert (wetness.soil_heat / wetness.net_radiation).values == pytest.approx(expected, abs=1e-4)


def test_days_keep_the_ratio_to_sunlight():
    r = run(shortwave_daily=np.array([300.0, np.nan]))
    seconds = 86400 * 300 / 850
    assert r.et[0].item() == pytest.approx(r.latent_heat[0].item() * seconds / 2.4349e6, rel=1e-4)
    assert r.gpp[0].item() == pytest.approx(r.assimilation[0].item() * seconds * 12.011e-6, rel=1e-4)
    assert r.water_use_efficiency.values == pytest.approx((r.gpp / r.et).values, rel=1e-5)
    minutes = np.datetime64("2020-07-15T06:30") + np.arange(1440).astype("timedelta64[m]")
    mu = np.maximum(sun.cos_zenith(minutes, 41.17, -96.47), 0)
    assert (r.et[1] / r.et[0]).item() * 300 == pytest.approx(850 * mu.mean() / mu[640], rel=0.005)


@both
@pytest.mark.parametrize("daily", [{"shortwave_daily": 300.0}, {}])
def test_the_series_gives_back_the_day_of_the_overpass(model, daily):
    inputs = NOON | daily | {"day": np.datetime64("2020-07-15")}
    settled = create_model(model, {"crop": "maize"}, Context(frozenset(inputs), series=True))
    state = apply(settled, settled.series.observe, settled.observe, inputs)
    days = apply(settled, settled.series.daily, settled.daily, inputs | state)
    scene = run(model, **daily)
    for name, total in settled.series.totals.items():
        assert days[name] == pytest.approx(scene[name].item(), rel=1e-5)
        assert settled.result(total).precision
    assert any("shortwave_daily" in warning for warning in settled.warnings) == (not daily)


def test_reflectance_alone_describes_the_canopy():
    r = run(**BANDS)
    lai = -np.log((0.934 - 0.42 / 0.48) / 0.730) / 0.625
    green = 1.2 * (2.5 * 0.42 / (0.45 + 2.4 * 0.03 + 1)) / (0.42 / 0.48)
    by_hand = run(
        **(BANDS | {"lai": lai / green}), green_fraction=green, canopy_height=0.1 + 2.9 * lai / green / 5
    )
    xr.testing.assert_allclose(r, by_hand, rtol=1e-4)
    assert "retrieved" in r.comment and r.flags == 0


def test_level_1_reflectance_is_warned_of_and_not_used_for_chlorophyll():
    dataset = xr.Dataset(
        {k: v for k, v in (NOON | BANDS).items() if v is not None}, attrs={"sensor": "landsat-toa"}
    )
    with pytest.warns(FluxcoreWarning, match="top-of-atmosphere"):
        assert "efficiency is fixed" in fluxcore.estimate("tseb-lue", dataset, crop="maize").comment


def test_a_crop_map_picks_each_pixel_s_parameters():
    shares = {"maize_fraction": np.array([0.9, 0.1, 0.2]), "soybean_fraction": np.array([0, 0.8, np.nan])}
    mapped = run(options={"crop": "grass"}, **shares)
    alone = [run(options={"crop": crop}).gpp.item() for crop in ("Corn", "soybean", "grass")]
    by_area = np.array([[0.9, 0, 0.1], [0.1, 0.8, 0.1], [0.2, 0, 0.8]]) @ alone
    assert mapped.gpp.values == pytest.approx(by_area, rel=1e-6)
    assert flagged(mapped, "unmapped_cover") == [False, False, True]


def test_dead_leaves_count_once_whichever_way_efficiency_is_set():
    nominal = 0.039 * (1 - np.exp(-0.5 * 60 / 28.14))
    fixed = run(options={"nominal_efficiency": nominal / 0.5}, green_fraction=0.5, chlorophyll=5.0)
    assert run(green_fraction=0.5, chlorophyll=60.0).gpp.item() == pytest.approx(fixed.gpp.item(), rel=1e-5)


def test_measured_light_is_used_where_it_is_present():
    photons = {"ppfd": np.array([np.nan, 1500, 1500]), "ppfd_diffuse": np.array([np.nan, 300, 1500])}
    plain, gained = run(**photons), run(options={"diffuse_gain": True}, **photons)
    assert plain.gpp[0] == run().gpp
    assert plain.gpp[1] < plain.gpp[2] and plain.gpp[1] < plain.gpp[0]
    for pixel, factor in ((1, 0.91), (2, 1.15)):
        same = run(options={"nominal_efficiency": 0.035 * factor}, **photons)
        assert gained.gpp[pixel].item() == pytest.approx(same.gpp[pixel].item(), rel=1e-5)


def test_pressure_comes_from_elevation_or_is_warned_of():
    from_height = run(pressure=None, elevation=1500.0).latent_heat.item()
    assert from_height == pytest.approx(run(pressure=84.556).latent_heat.item(), abs=0.01)
    with pytest.warns(FluxcoreWarning, match="sea level"):
        run(pressure=None)


def test_net_uptake_is_uptake_less_soil_respiration():
    assert "net_uptake" not in run()
    r = run(soil_temperature=298.15, soil_moisture=np.array([0.25, np.nan]))
    assert (r.assimilation - r.net_uptake)[0].item() == pytest.approx((0.135 + 0.054 * 3) * 25, rel=1e-5)
    assert flagged(r, "no_soil_data") == [False, True]
    assert np.isnan(r.net_uptake[1]) and np.isfinite(r.gpp[1])


def coefficient_file(folder, relations=None, **parameters):
    values = {name: {"value": value, "unit": "1"} for name, value in parameters.items()}
    content = {"format_version": 1, "model": "tseb", "parameters": values, "relations": relations or {}}
    (folder / "fit.json").write_text(json.dumps(content))
    return {"coefficients": folder / "fit.json"}


def test_a_coefficient_file_sets_what_options_leave_open(tmp_path):
    soil = {"soil_temperature": 298.15, "soil_moisture": 0.2}
    file = coefficient_file(tmp_path, nominal_efficiency=0.027, clumping=0.8, soil_respiration=[0.1, 0, 0.07])
    fitted = run(options=file, **soil)
    assert fitted.gpp == run(options={"nominal_efficiency": 0.027, "clumping": 0.8}).gpp
    assert (fitted.assimilation - fitted.net_uptake).item() == pytest.approx(2)
    assert run(options=file | {"nominal_efficiency": 0.035, "clumping": 1}).gpp == run().gpp
    assert str(tmp_path) not in json.dumps(
        create_model("tseb-lue", file, Context(frozenset(NOON))).settings()
    )


def test_several_coefficient_files_add_up_unless_they_overlap(tmp_path):
    for name in "abc":
        (tmp_path / name).mkdir()
    a, b, c = (
        coefficient_file(tmp_path / name, **values)["coefficients"]
        for name, values in (
            ("a", {"clumping": 0.8}),
            ("b", {"nominal_efficiency": 0.027}),
            ("c", {"clumping": 0.7}),
        )
    )
    assert (
        run(options={"coefficients": [a, b]}).gpp
        == run(options={"nominal_efficiency": 0.027, "clumping": 0.8}).gpp
    )
    with pytest.raises(InputError, match="both hold clumping"):
        run(options={"coefficients": [a, b, c]})


def test_a_fitted_chlorophyll_curve_is_flagged_beyond_its_sample(tmp_path):
    sides = {
        "x": {"name": "chlorophyll", "unit": "µg cm-2", "range": [20, 60]},
        "y": {"name": "βn", "unit": "1"},
    }
    curve = {"efficiency_from_chlorophyll": {"form": "saturating", "coefficients": [0.03, 0.05], **sides}}
    r = run(options=coefficient_file(tmp_path, curve), chlorophyll=np.array([40.0, 70]))
    same = run(options={"nominal_efficiency": 0.03 * (1 - np.exp(-2))})
    assert r.gpp[0].item() == pytest.approx(same.gpp.item(), rel=1e-5)
    assert flagged(r, "beyond_calibration") == [False, True]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"clumpng": 0.8}, "Did you mean 'clumping'"),
        ({"clumping": 3}, "clumping"),
        ({"soil_respiration": 1}, "soil_resp"),
    ],
)
def test_a_wrong_coefficient_file_is_refused(tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        run(options=coefficient_file(tmp_path, **parameters))


@pytest.mark.parametrize(
    ("options", "changes", "error", "message"),
    [
        ({}, {"lai": None}, InputError, "red and nir"),
        ({}, {"wind_speed": None}, InputError, "wind_speed"),
        ({}, {"time": None}, InputError, "time"),
        ({"nominal_efficiency": "chlorophyll"}, {}, InputError, "chlorophyll"),
        ({"nominal_efficiency": 3}, {}, RecipeError, "nominal_efficiency"),
        ({"crop": "kelp"}, {}, RecipeError, "soybean"),
        ({"wind_height": 0}, {}, RecipeError, "wind_height"),
    ],
)
def test_what_is_missing_or_wrong_is_named(options, changes, error, message):
    with pytest.raises(error, match=message):
        run(options=options, **changes)


def test_a_surface_may_draw_400_w_from_the_air_and_no_more():
    r = run("tseb-pt", surface_temperature=np.arange(301.0, 283, -0.1), wind_speed=12.0, lai=0.0)
    assert -400 <= r.sensible_heat.min() < -390 and flagged(r, "no_solution")[-1]


def test_a_retrieved_efficiency_is_capped_at_the_pathway_s_highest():
    def uptake(**options):
        return run(options={"crop": "soybean", **options}, green_fraction=1.0, **BANDS).gpp.item()

    assert uptake() == pytest.approx(uptake(nominal_efficiency=0.025), rel=1e-6)


def test_a_surface_under_the_dew_point_keeps_2_k_of_room_for_its_soil():
    damp = NOON | {"surface_temperature": 297.0, "vapor_pressure": 3.2, "longwave_in": 400.0}
    damp |= {"canopy_height": 2.0, "lai": 4.0}
    r = run("tseb-pt", **damp)
    exact = reference.solve_dataset(damp, sun.cos_zenith(NOON["time"], 41.17, -96.47), 10, rounds=40)
    assert flagged(r, "cold_soil") and exact["soil_temperature"] == pytest.approx(295, abs=0.01)
    assert r.soil_evaporation.item() == pytest.approx(exact["soil_evaporation"], abs=0.2)


def test_measured_photons_set_the_visible_share_within_0_3_to_0_7():
    bare = {"lai": 0.0, "surface_temperature": 308.0, "longwave_in": 390.0}
    net = run(ppfd=4.6 * 850 * np.array([0.2, 0.3, 0.4, 0.7, 0.8]), **bare).net_radiation.values
    assert np.diff(net) == pytest.approx(850 * (0.88 - 0.76) * np.array([0, 0.1, 0.3, 0]), abs=0.01)


def test_crowns_on_half_the_ground_fill_half_the_view():
    table = cover_table()
    inputs = {"lai": np.array([2.0]), "canopy_cover": np.array([0.5]), "cos_zenith": np.array([1.0])}
    plants = surface.vegetation(inputs, cover_parameters(table, "maize", TsebParameters, "surface", "tseb"))
    assert plants.view_fraction.item() == pytest.approx(0.5 * (1 - np.exp(-0.5 * 4)), abs=1e-3)


def test_weather_under_tall_trees_is_moved_to_twice_their_height():
    wind = 3 * np.log((40 - 0.08) / 0.01476) / np.log((10 - 0.08) / 0.01476)
    above = run(options={"wind_height": 40, "air_height": 40}, canopy_height=20.0, wind_speed=wind)
    assert run(canopy_height=20.0).latent_heat.item() == pytest.approx(above.latent_heat.item(), abs=0.01)


def test_the_limits_of_too_little_and_too_much_sun():
    r = run(shortwave_in=np.array([49.0, 51]), surface_temperature=301.0)
    assert flagged(r, "low_sun") == [True, False]
    night = run(time=np.datetime64("2020-07-15T07:00"), shortwave_in=np.array([99.0, 101]))
    assert flagged(night, "out_of_range") == [False, True]
    morning = np.datetime64("2020-07-15T13:00")
    most = 1.5 * 1323 * sun.cos_zenith(morning, 41.17, -96.47) + 100  # 1367 W m-2, in July
    assert flagged(run(time=morning, shortwave_in=most + np.array([-5, 5])), "out_of_range") == [False, True]


@pytest.mark.parametrize("model", ["tseb-pt", "pt-jpl"])
def test_with_no_light_at_noon_the_sky_is_overcast(model):
    clear = 1.24 * (20 / 301.15) ** (1 / 7)
    overcast = (0.16 * clear + 0.84) * air.STEFAN_BOLTZMANN * 301.15**4
    implied, given = (run(model, shortwave_in=0.0, longwave_in=sky) for sky in (None, overcast))
    assert implied.net_radiation.item() == pytest.approx(given.net_radiation.item(), abs=0.01)


def test_an_overcast_sky_raises_a_c3_crop_s_efficiency_by_40_percent():
    overcast = {"ppfd": 900.0, "ppfd_diffuse": 900.0}
    gained = run(options={"crop": "soybean", "diffuse_gain": True}, **overcast).gpp.item()
    assert gained == pytest.approx(
        run(options={"crop": "soybean", "nominal_efficiency": 0.035}, **overcast).gpp.item()
    )
