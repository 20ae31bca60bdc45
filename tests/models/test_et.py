"""PT-JPL and the ensemble against hand calculation, and the ensemble's days and totals."""

from math import cos, exp, log, pi, sqrt

import numpy as np
import pytest
import xarray as xr

import fluxcore
from fluxcore.errors import FluxcoreWarning, InputError
from fluxcore.flags import OTHER_COVER
from fluxcore.physics import sun
from tests.support import scenes as s
from tests.support import tseb as reference
from tests.support.fits import flagged
from tests.support.thermal import NOON, at_noon

MEMBERS = ("tseb_pt", "pt_jpl", "logistic")
SPRING = {
    "air_temperature": 288.15,
    "surface_temperature": 294.15,
    "vapor_pressure": 1.2,
    "longwave_in": 300.0,
}
SPRING |= {"ndvi": 0.6, "ndvi_max": 0.8}


def by_hand(albedo):
    """Rn, G and what wet leaves and soil would evaporate in `SPRING`, with FAO-56's Δ and γ at 15 °C."""
    net = (1 - albedo) * 850 + 0.97 * (300 - 5.670373e-8 * 294.15**4)
    hour = float(sun.solar_hour(NOON["time"], NOON["lon"]))
    ground = 0.5 * exp(-3.6 * 0.6) * cos(2 * pi * (hour - 12) / 24) * net
    soil = net * exp(-0.6 * -log(1 - 0.55) / 0.5)
    wet = 1.26 * 0.1098 / (0.1098 + 0.0639)
    return net, ground, wet * (net - soil), wet * (soil - ground)


@pytest.mark.parametrize(
    ("cover", "albedo", "factor"),
    [("CRO", 0.19, 1), ("GRA", 0.16, 0.88), ("DBF", 0.14, 0.82), ("MF", 0.13, 0.82), ("ENF", 0.11, 0.72)],
)
def test_pt_jpl_by_hand(cover, albedo, factor):
    net, ground, canopy, soil = by_hand(albedo)
    humidity, deficit = 1.2 / 1.704, 1.704 - 1.2
    absorbed, most = (1.3632 * (0.45 * ndvi + 0.132) - 0.048 for ndvi in (0.6, 0.8))
    plants = absorbed / 0.55 * absorbed / most * exp(-(((15 - 25) / 25) ** 2))
    wet = humidity**4
    r = at_noon("pt-jpl", {"cover": cover}, wind_speed=None, **SPRING)
    assert (r.net_radiation.item(), r.soil_heat.item()) == pytest.approx((net, ground), rel=1e-4)
    assert r.transpiration.item() == pytest.approx(factor * canopy * (wet + (1 - wet) * plants), rel=2e-3)
    assert r.soil_evaporation.item() == pytest.approx(
        factor * soil * (wet + (1 - wet) * humidity**deficit), rel=2e-3
    )


def test_pt_jpl_takes_ndvi_from_bands_or_leaf_area_and_a_missing_peak_as_today_s():
    plain = at_noon("pt-jpl", ndvi=0.6).latent_heat.item()
    same = [
        {"ndvi": None, "red": 0.1, "nir": 0.4},
        {"ndvi": None, "lai": -4 * log(0.45), "green_fraction": 0.5},
        {"ndvi": 0.6, "ndvi_max": np.nan},
        {"ndvi": 0.6, "ndvi_max": 0.5},
    ]
    assert [at_noon("pt-jpl", **changes).latent_heat.item() for changes in same] == pytest.approx([plain] * 4)
    assert flagged(at_noon("pt-jpl", ndvi=np.array([-0.2, 0.1])), "beyond_calibration") == [True, False]


def test_at_night_the_soil_gives_heat_back_and_nothing_evaporates():
    r = at_noon("pt-jpl", time=np.datetime64("2020-07-15T07:00"), shortwave_in=0.0, surface_temperature=299.0)
    assert r.net_radiation < r.soil_heat < 0 == r.latent_heat and np.isnan(r.et) and flagged(r, "low_sun")


@pytest.mark.parametrize(
    ("cover", "albedo", "intercept"), [("GRA", 0.16, -1.30), ("DBF", 0.14, -1.97), ("ENF", 0.11, -2.09)]
)
def test_the_logistic_member_by_hand(cover, albedo, intercept):
    *_, canopy, soil = by_hand(albedo)
    r = at_noon("et", {"cover": cover, "members": True}, **SPRING)
    x = intercept + 2.97 * 0.6 - 43.2 * 6 / 850
    assert r.latent_heat_logistic.item() == pytest.approx((canopy + soil) / (1 + exp(-x)), rel=2e-3)


def test_the_logistic_member_reads_no_more_than_30_k_of_warmth():
    def share(excess):
        hot = SPRING | {"surface_temperature": 288.15 + excess}
        r = at_noon("et", {"cover": "GRA", "members": True}, **hot)
        return r.latent_heat_logistic.item() / at_noon("pt-jpl", {"cover": "GRA"}, **hot).net_radiation.item()

    assert share(28) > 1.01 * share(30) and share(30) == pytest.approx(share(35), rel=1e-5)


@pytest.mark.parametrize(
    ("cover", "weights"), [("maize", (12, 1, 1)), ("ENF", (1, 1, 1)), ("bare", (4, 1, 1))]
)
def test_the_ensemble_is_the_weighted_mean_of_our_own_models(cover, weights):
    r = at_noon("et", {"cover": cover, "members": True}, shortwave_daily=300.0)
    for model in ("tseb-pt", "pt-jpl"):
        alone, member = at_noon(model, {"cover": cover}, shortwave_daily=300.0), model.replace("-", "_")
        for name in ("latent_heat", "et"):
            assert r[f"{name}_{member}"].item() == pytest.approx(alone[name].item(), rel=1e-6)
    each = np.array([r[f"latent_heat_{member}"].item() for member in MEMBERS])
    mean = np.average(each, weights=weights)
    error = sqrt((0.02 * 850) ** 2 + (0.44 * mean) ** 2 + np.average((each - mean) ** 2, weights=weights))
    assert (r.latent_heat.item(), r.latent_heat_uncertainty.item()) == pytest.approx((mean, error), rel=1e-5)
    daily = 300 / 850 * 86400 / 2.4349e6
    assert (r.et.item(), r.et_uncertainty.item()) == pytest.approx(
        (mean * daily, 0.68 * error * daily), rel=1e-4
    )
    assert not [name for name in at_noon("et", {"cover": cover}) if name.endswith(MEMBERS)]


def test_hot_dry_cropland_stays_dry_when_its_first_leaves_appear():
    desert = {
        "surface_temperature": 313.0,
        "air_temperature": 299.0,
        "vapor_pressure": 0.8,
        "wind_speed": 6.0,
    }
    desert |= {"ndvi": None, "lai": np.array([0.049, 0.051, 0.1, 0.5, 2.0])}
    r = at_noon("et", {"cover": "CRO", "members": True}, **desert)
    published = at_noon("tseb-pt", {"cover": "CRO"}, **desert).et.values
    assert published[1] - published[0] > 1.5 and r.et[:3].max() < 0.1
    assert r.et_tseb_pt.values[3:] == pytest.approx(published[3:])


@pytest.mark.parametrize(
    ("lai", "excess", "gusty"),
    [(0.0, 9.0, sqrt(1 + 9)), (0.275, 6.0, sqrt(1 + 6 / 2)), (0.5, 9.0, 1.0), (0.0, -2.0, 1.0)],
)
def test_warm_exposed_soil_is_cooled_as_by_a_stronger_wind(lai, excess, gusty):
    pixel = {"ndvi": None, "lai": lai, "air_temperature": 299.0, "surface_temperature": 299 + excess}
    still = {"cropland": {"parameters": {"tseb": {"gustiness": 0}}}}
    ours, by_wind = (
        at_noon("et", {"cover": "CRO", "members": True, **options}, **pixel, wind_speed=wind)
        for options, wind in (({}, 1.0), ({"covers": still}, gusty))
    )
    assert ours.latent_heat_tseb_pt.item() == pytest.approx(by_wind.latent_heat_tseb_pt.item(), rel=1e-4)
    assert ours.latent_heat_tseb_pt.item() > 10


@pytest.mark.parametrize(("model", "cover", "weight"), [("et", "CRO", 12 / 14), ("tseb-pt", "bare", 1)])
@pytest.mark.parametrize("canopy", [{}, {"lai": 0.0, "green_fraction": 1.0}])
def test_bare_soil_reflects_what_the_image_shows(model, cover, weight, canopy):
    grey = np.array([0.005, 0.1, 0.35, 0.6, 0.9])
    net = at_noon(model, {"cover": cover}, ndvi=None, red=grey, nir=grey, **canopy).net_radiation.values
    assert -np.diff(net) == pytest.approx(weight * 850 * np.array([0.08, 0.25, 0.25, 0]), abs=0.01)


@pytest.mark.parametrize("sheltering_lai", [0, 0.5])
def test_the_image_s_soil_is_red_in_the_visible_and_gives_way_under_leaves(sheltering_lai):
    def net(**own):
        tseb = {"sheltering_lai": sheltering_lai, **own}
        options = {"cover": "CRO", "covers": {"cropland": {"parameters": {"tseb": tseb}}}}
        pixels = {"ndvi": None, "red": 0.2, "nir": 0.4, "lai": np.array([0, 0.6])}
        return at_noon("tseb-pt", options, **pixels).net_radiation.values

    bare, leafy = net(soil_from_image=True)
    assert (bare, leafy) == pytest.approx((net(soil_reflectance=0.2)[0], net()[1]))
    assert bare < net()[0] - 50


def test_bare_ground_has_gusts_and_no_step_at_its_first_leaves():
    cool = {"air_temperature": 303.0, "vapor_pressure": 1.0, "surface_temperature": 306.0}
    et = at_noon("et", {"cover": "bare"}, ndvi=np.arange(0.15, 0.45, 0.01), **cool).et.values
    assert np.abs(np.diff(et)).max() < 0.4 and et[:8].max() < 0.7
    humid = {"ndvi": 0.15, "air_temperature": 299.0, "vapor_pressure": 3.2, "surface_temperature": 308.0}
    still = {"cover": "bare", "covers": {"bare": {"parameters": {"tseb": {"gustiness": 0}}}}}
    gusty = at_noon("tseb-pt", {"cover": "bare"}, wind_speed=1.0, **humid).latent_heat.item()
    assert gusty == pytest.approx(at_noon("tseb-pt", still, wind_speed=sqrt(10), **humid).latent_heat.item())
    assert 10 < gusty < at_noon("tseb-pt", still, wind_speed=1.0, **humid).latent_heat.item() - 50


def test_gusts_are_refused_where_dead_leaves_always_shelter_the_soil():
    with pytest.raises(fluxcore.FluxcoreError, match="Set sheltering_lai above dead_lai"):
        at_noon(
            "tseb-pt", {"cover": "grass", "covers": {"grass": {"parameters": {"tseb": {"gustiness": 1}}}}}
        )


def test_a_sparse_crop_is_solved_in_any_weather_and_joins_bare_soil():
    inputs = reference.random_pixels(500)
    inputs = {name: values for name, values in inputs.items() if name != "canopy_height"}
    bare, first, sparse = (
        fluxcore.estimate("et", reference.dataset(inputs | {"lai": lai}), cover="CRO")
        for lai in (0.049, 0.051, np.linspace(0.05, 0.5, 500))
    )
    assert (np.isfinite(first.et) & np.isfinite(sparse.et))[np.isfinite(bare.et)].mean() > 0.99
    assert np.nanmedian(np.abs(first.et - bare.et)) < 0.15


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("et", {"crop": "maize"}),
        ("tseb-pt", {"cover": "CRO"}),
        ("tseb-pt", {"cover": "DBF", "natural_cover": "published"}),
    ],
)
def test_the_zero_of_a_map_of_tree_height_does_not_flatten_a_named_cover(model, options):
    r = at_noon(model, options, canopy_height=0.0)
    assert r.et == at_noon(model, options).et and flagged(r, "height_assumed")


@pytest.mark.parametrize("model", ["pt-jpl", "et"])
def test_the_balance_closes_over_any_cover_whatever_a_pixel_s_company(model):
    random, count = np.random.default_rng(0), 400
    inputs = reference.random_pixels(count) | {"ndvi": random.uniform(-0.1, 0.95, count)}
    del inputs["lai"]
    inputs["surface_temperature"][::17] = np.nan
    covers = ("forest", "savanna", "wetland", "maize", "bare", "water")
    shares = random.dirichlet(np.full(7, 0.2), count).round(1).T
    dataset = reference.dataset(
        inputs | {f"{c}_fraction": share for c, share in zip(covers, shares, strict=False)}
    )
    r = fluxcore.estimate(model, dataset)
    assert np.isfinite(r.et).mean() > 0.75 and min(r.transpiration.min(), r.soil_evaporation.min()) >= 0
    assert np.abs(r.net_radiation - r.soil_heat - r.sensible_heat - r.latent_heat).max() < 1e-9
    assert np.abs(r.transpiration + r.soil_evaporation - r.latent_heat).max() < 1e-9
    reasons = np.any([flagged(r, name) for name in ("no_data", "other_cover", "no_solution")], axis=0)
    assert (reasons == np.isnan(r.et)).all()
    for chosen in (random.permutation(count)[:50], slice(0, 0), *range(12)):
        xr.testing.assert_equal(fluxcore.estimate(model, dataset.isel(pixel=chosen)), r.isel(pixel=chosen))


def test_under_gridded_weather_the_ensemble_s_overpass_is_clear():
    def latent(model, gridded, **options):
        return at_noon(model, options, {"gridded_weather": gridded}, shortwave_in=300.0).latent_heat.item()

    assert latent("et", 1) == latent("et", 0, shortwave="clear-sky") > 2 * latent("et", 0)
    assert latent("et", 1, shortwave="measured") == latent("et", 0)
    assert latent("tseb-pt", 1) == latent("tseb-pt", 0)


def test_the_ensemble_says_what_it_lacks():
    with pytest.warns(FluxcoreWarning, match="all land is taken for cropland"):
        at_noon("et")
    for lacking in ("wind_speed", "ndvi", "shortwave_in"):
        with pytest.raises(InputError, match=f"The et model needs.*{lacking}"):
            at_noon("et", **{lacking: None})


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """Two scenes of a grassland that browns, eight days apart."""
    folder = tmp_path_factory.mktemp("season")
    for day, nir in (("2020-07-07", 0.45), ("2020-07-15", 0.2)):
        s.write_scene(folder / "scenes", day, shape=(4, 4), red=0.05, nir=nir, temperature=305)
    weather = s.WEATHER | {"shortwave_daily": 300}
    return s.recipe(folder, region=s.region((4, 4)), period="2020-07-07/2020-07-15", weather=weather)


def middle(record, step, asset):
    return np.array([s.mosaic([item], asset, (4, 4))[2, 2] for item in s.items(record.output, step)])


def test_in_a_run_the_peak_is_the_season_s_or_a_raster_s(season, tmp_path, run):
    raster = s.write_raster(tmp_path / "peak.tif", np.full((4, 4), 0.95, np.float32))
    pixel = NOON | s.WEATHER | {"ndvi": 0.6, "time": np.datetime64("2020-07-15T17:05:30")}
    for peak, options in ((0.8, {}), (0.95, {"ndvi_max": str(raster)})):
        model = {"name": "pt-jpl", **options}
        record = run(season | {"model": model, "output": str(tmp_path / str(peak))})
        expected = fluxcore.estimate("pt-jpl", pixel, ndvi_max=peak).latent_heat.item()
        assert middle(record, "scene", "latent_heat")[1] == pytest.approx(expected, abs=0.5)


def test_days_and_totals_carry_an_uncertainty(season, tmp_path, run):
    model = {"name": "et", "cover": "grass", "members": True}
    record = run(
        season | {"model": model, "steps": ["scene", "day", "period"], "output": str(tmp_path / "out")}
    )
    scenes, scene_errors = middle(record, "scene", "et"), middle(record, "scene", "et_uncertainty")
    days, errors = middle(record, "day", "et"), middle(record, "day", "et_uncertainty")
    assert days == pytest.approx(np.linspace(*scenes, 9), abs=0.01)
    away = np.array([0, 1, 2, 3, 4, 3, 2, 1, 0])
    assert errors == pytest.approx(np.hypot(np.linspace(*scene_errors, 9), 0.16 * days * away**0.5), abs=0.02)
    assert middle(record, "period", "et_total") == pytest.approx(days.sum(), abs=0.1)
    total_error = errors.sum() * sqrt(0.25 + 0.75 / 2)
    assert middle(record, "period", "et_total_uncertainty") == pytest.approx(total_error, abs=0.1)
    totals = [middle(record, "period", f"et_{member}_total") for member in MEMBERS]
    assert np.mean(totals) == pytest.approx(days.sum(), abs=0.1)

    alone = run(season | {"model": model, "output": str(tmp_path / "alone")})
    assert middle(alone, "scene", "et").tolist() == scenes.tolist()


def test_a_land_cover_gives_each_pixel_its_covers_and_a_lake_its_reason(season, tmp_path, run):
    codes = np.tile(np.array([10, 10, 10, 10, 30, 30, 30, 30, 30, 80, 80, 80], np.uint8), (12, 1))
    land = {"path": str(s.write_raster(tmp_path / "land.tif", codes, size=10)), "classes": "esa-worldcover"}
    changes = {"model": "et", "land_cover": land, "steps": ["period"], "output": str(tmp_path / "out")}
    items = s.items(run(season | changes).output)
    forest, mixed, grass, lake = s.mosaic(items, "et_total", (4, 4))[2]
    assert abs(forest - grass) > 1 and mixed == pytest.approx((forest + 2 * grass) / 3, abs=0.1)
    assert np.isnan(lake) and s.mosaic(items, "flags", (4, 4))[2, 3] == OTHER_COVER.mask
