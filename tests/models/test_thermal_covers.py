"""What the thermal models make of land cover, of a cloudless sky, and of pixels that cannot be."""

import json

import numpy as np
import pytest
import xarray as xr

from fluxcore.covers.table import cover_table
from fluxcore.errors import FluxcoreWarning, InputError, RecipeError
from fluxcore.models import create_model
from fluxcore.models.base import Context
from fluxcore.physics import air, sun
from tests.support import tseb as reference
from tests.support.fits import flagged
from tests.support.thermal import NOON, at_noon

ENERGY_MODELS = ("tseb-pt", "tseb-lue", "pt-jpl", "et")
every_balance = pytest.mark.parametrize("model", ENERGY_MODELS)
every_thermal = pytest.mark.parametrize("model", [*ENERGY_MODELS, "wdi"])


def main(result):
    return result["wdi" if "wdi" in result else "latent_heat"].values


def own(cover, group="tseb", **values):
    return {"covers": {cover: {"parameters": {group: values}}}}


@every_thermal
def test_a_mixed_pixel_is_the_mean_of_its_covers_by_area(model):
    shares = {"shrub_fraction": np.array([1, 0, 0.25]), "cropland_fraction": np.array([0, 1, 0.75])}
    shrub, crop, mixed = main(at_noon(model, **shares))
    assert shrub != crop and mixed == pytest.approx(0.25 * shrub + 0.75 * crop, rel=1e-6)
    assert shrub == main(at_noon(model, {"cover": "shrubland"})) and crop == main(
        at_noon(model, {"cover": "CRO"})
    )


def test_carbon_is_mixed_before_its_ratio_to_water_is_taken():
    r = at_noon("tseb-lue", maize_fraction=np.array([1, 0, 0.5]), soybean_fraction=np.array([0, 1, 0.5]))
    assert r.gpp[2].item() == pytest.approx(r.gpp[:2].mean().item(), rel=1e-6)
    assert r.water_use_efficiency.values == pytest.approx((r.gpp / r.et).values, rel=1e-6)
    assert not any(flagged(r, "unmapped_cover"))


@every_thermal
def test_water_and_town_get_a_reason_where_they_fill_most_of_a_pixel(model):
    grass = np.array([0.9, 0.6, 0.4, 0])
    r = at_noon(model, grass_fraction=grass, water_fraction=(1 - grass) / 2, urban_fraction=(1 - grass) / 2)
    assert flagged(r, "other_cover") == [False, False, True, True] == np.isnan(main(r)).tolist()
    assert flagged(r, "beyond_calibration") == [False, True, False, False]
    assert main(r)[:2] == pytest.approx(main(at_noon(model, {"cover": "grass"})).item(), rel=1e-6)
    assert all(flagged(at_noon(model, grass_fraction=0.0, water_fraction=np.ones(2)), "other_cover"))
    with pytest.raises(RecipeError, match="does not map water"):
        at_noon(model, {"cover": "WAT"})


def test_crop_refines_cropland_and_cover_fills_what_the_map_leaves():
    shares = {"cropland_fraction": np.array([1.0, 0, 0]), "forest_fraction": np.array([0, 1.0, 0])}
    r = at_noon("tseb-lue", {"crop": "maize", "cover": "grass"}, **shares)
    alone = [at_noon("tseb-lue", {"cover": cover}).gpp.item() for cover in ("maize", "forest", "grass")]
    assert r.gpp.values.tolist() == alone and flagged(r, "unmapped_cover") == [False, False, True]
    assert at_noon("tseb-lue", {"crop": "maize", "cover": "CRO"}).gpp == alone[0]
    with pytest.warns(FluxcoreWarning, match="maize is not a kind of forest"):
        at_noon("tseb-lue", {"crop": "maize", "cover": "forest"})
    with pytest.raises(RecipeError, match="Give it as `cover`"):
        at_noon(options={"crop": "ENF"})


def test_a_crop_map_alone_keeps_the_released_parameters_of_its_other_crops():
    shares = {"sorghum_fraction": np.array([1.0, 0]), "wheat_fraction": np.array([0, 1.0])}
    c3, c4 = (at_noon("tseb-lue", {"crop": crop}).gpp.item() for crop in ("c3-crop", "c4-crop"))
    released = at_noon("tseb-lue", **shares)
    assert released.gpp.values.tolist() == [c3, c3] and flagged(released, "unmapped_cover") == [True, False]
    assert at_noon("tseb-lue", {"cover": "cropland"}, **shares).gpp.values.tolist() == [c4, c3]
    assert at_noon("tseb-lue", {"covers": {"teff": {"parent": "c4-crop"}}}, teff_fraction=1.0).gpp == c4


@pytest.mark.parametrize(
    ("crop", "height", "leaf", "absorptivity", "soil", "efficiency", "pathway"),
    [
        ("maize", 0.1 + 2.9 * 0.4, 0.05, 0.20, 0.12, 0.035, reference.MAIZE),
        ("soybean", 0.1 + 0.9 * 0.4, 0.05, 0.15, 0.12, 0.025, reference.SOYBEAN),
        ("c4-crop", 0.1 + 1.9 * 0.4, 0.05, 0.20, 0.12, 0.03, reference.MAIZE),
        ("c3-crop", 0.1 + 0.9 * 0.4, 0.05, 0.20, 0.12, 0.02, reference.SOYBEAN),
        ("grass", 0.1 + 0.4 * 2 / 3, 0.02, 0.20, 0.12, 0.02, reference.SOYBEAN),
        ("shrub", 1.0, 0.02, 0.20, 0.15, 0.02, reference.SOYBEAN),
    ],
)
def test_each_released_crop_is_still_the_published_model(
    crop, height, leaf, absorptivity, soil, efficiency, pathway
):
    """The parameters are the first release's, and the solution is the independent one."""
    r = at_noon("tseb-lue", {"crop": crop}, lai=2.0, longwave_in=380.0, surface_temperature=303.0)
    mu = sun.cos_zenith(NOON["time"], NOON["lat"], NOON["lon"])
    snc, sns, q = reference.shortwave(850.0, mu, 97.0, 2.0, infrared=absorptivity, soil=soil)
    air_state = {"trad": 303.0, "ta": 301.15, "ea": 1.5, "p": 97.0, "u": 3.0, "ld": 380.0, "zu": 10, "zt": 10}
    canopy = {"lai": 2.0, "h": height, "s": leaf, "beta": efficiency, "snc": snc, "sns": sns, "q": q}
    exact = reference.solve(**air_state, **canopy, **pathway, coldest=286.2, rounds=25)
    assert r.latent_heat.item() == pytest.approx(exact["latent_heat"], abs=0.2)
    assert r.assimilation.item() == pytest.approx(exact["assimilation"], abs=0.02)


def test_natural_cover_chooses_between_our_adaptations_and_the_published_model():
    published, adapted = (main(at_noon(options={key: "shrub"})) for key in ("crop", "cover"))
    assert published != adapted
    assert main(at_noon(options={"cover": "shrub", "natural_cover": "published"})) == published
    assert main(at_noon(options={"crop": "shrub", "natural_cover": "adapted"})) == adapted


def test_a_natural_canopy_is_its_green_leaves_and_what_stands_all_year():
    green, dead = -np.log(0.234 / 0.730) / 0.625, 0.37
    by_hand = at_noon(options={"cover": "ENF"}, lai=green + dead, green_fraction=green / (green + dead))
    xr.testing.assert_allclose(at_noon(options={"cover": "ENF"}), by_hand, rtol=1e-4)
    assert at_noon(options={"cover": "ENF"}, ndvi=None, red=0.03, nir=0.17).latent_heat == pytest.approx(
        by_hand.latent_heat.item(), rel=1e-4
    )
    bare = at_noon(options={"cover": "grass"}, ndvi=0.15)
    assert not flagged(bare, "bare_soil") and bare.transpiration == 0


def test_a_forest_absorbs_by_its_albedo_and_transpires_by_its_coefficient():
    cool = {"air_temperature": 285.65, "surface_temperature": 285.65, "vapor_pressure": 1.0}
    r = at_noon(options={"cover": "ENF"}, longwave_in=air.STEFAN_BOLTZMANN * 285.65**4, **cool)
    assert r.net_radiation.item() == pytest.approx(0.89 * 850, abs=12)  # crowns above the air lose some
    canopy = (r.net_radiation - r.soil_heat / 0.3).item()
    green, share = 1.8203 / (1.8203 + 0.37), 0.0952 / (0.0952 + 0.0637)  # FAO-56's Δ and γ at 12.5 °C
    assert r.transpiration.item() == pytest.approx(0.72 * green * np.exp(-0.25) * share * canopy, rel=0.005)


def test_dry_air_limits_a_natural_soil_unless_there_are_green_leaves_rain_or_a_marsh():
    def wetness(cover, **changes):
        r = at_noon(options={"cover": cover}, surface_temperature=301.5, **{"ndvi": 0.15} | changes)
        return (r.soil_evaporation / (1.26 * 0.772 * r.soil_heat * 0.65 / 0.35)).values

    dry = (1.5 / 3.781) ** (3.781 - 1.5)
    assert wetness("grass") == pytest.approx(dry, rel=0.005)
    assert wetness("grass", lai=0.3, green_fraction=0.5) == pytest.approx((1 + dry) / 2, rel=0.005)
    assert wetness("grass", rain_48h=np.array([1.9, np.nan])) == pytest.approx(dry, rel=0.005)
    assert min(wetness("grass", rain_48h=2.0), wetness("wetland"), wetness("cropland")) > 0.85


def test_green_leaves_wet_a_forest_s_soil_less():
    cool = {"surface_temperature": 301.15, "lai": 1.0, "green_fraction": 0.5, "wind_speed": 1.0}
    r = at_noon(options={"cover": "forest"}, **cool)
    wetness = r.soil_evaporation / (1.26 * 0.772 * r.soil_heat * 0.7 / 0.3)
    assert wetness.item() == pytest.approx(0.1214 + 0.7 * 0.5 * (1 - 0.1214), rel=0.005)


@pytest.mark.parametrize(
    ("cover", "height", "leaf", "clumping", "efficiency", "slope"),
    [
        ("GRA", 0.5, 0.02, 0.7, 0.04, 9),
        ("WET", 1, 0.02, 0.7, 0.04, 9),
        ("OSH", 1, 0.02, 0.7, 0.04, 6),
        ("WSA", 3, 0.02, 0.7, 0.04, 6),
        ("DBF", 20, 0.10, 0.78, 0.045, 6),
        ("MF", 20, 0.08, 0.75, 0.045, 6),
        ("ENF", 20, 0.05, 0.68, 0.045, 6),
    ],
)
def test_natural_covers_have_the_manual_s_parameters(cover, height, leaf, clumping, efficiency, slope):
    table = cover_table()
    stated = table.parameters(table.name_of(cover), "tseb")
    names = ("full_height", "leaf_size", "clumping", "nominal_efficiency", "stomatal_slope")
    assert [stated[name] for name in names] == [height, leaf, clumping, efficiency, slope]


def test_frost_stops_an_evergreen_s_uptake():
    def uptake(kelvin, **options):
        cold = {"air_temperature": kelvin, "surface_temperature": kelvin, "vapor_pressure": 0.4}
        return at_noon("tseb-lue", {"cover": "ENF", **options}, **cold).assimilation.item()

    assert uptake(270.15) == 0 < uptake(273.15) < uptake(277.15)
    assert uptake(270.15, natural_cover="published") > 5


@pytest.mark.parametrize("model", ["tseb-pt", "et"])
def test_a_gap_in_canopy_height_takes_the_cover_s(model):
    r = at_noon(model, {"cover": "DBF"}, canopy_height=np.array([np.nan, 0, 20, 8]))
    assert main(r)[0] == main(r)[1] == main(r)[2] != main(r)[3]
    assert flagged(r, "height_assumed") == [True, True, False, False]
    crop = at_noon(model, {"crop": "maize"}, canopy_height=np.array([np.nan, 0]))
    assert main(crop)[0] == main(at_noon(model, {"crop": "maize"}))
    assert flagged(crop, "height_assumed") == [True, model == "et"]  # A released recipe keeps its 0.


@every_balance
def test_an_impossible_temperature_gets_a_reason_and_no_value(model):
    def impossible(cover, excess, ndvi):
        r = at_noon(model, {"cover": cover}, surface_temperature=301.15 + np.array(excess), ndvi=ndvi)
        assert np.isnan(r.net_radiation[1]) and np.isnan(r.et[1])
        return flagged(r, "impossible_temperature")

    for case in (
        ("DBF", [29, 31], 0.5),
        ("OSH", [49, 51], 0.15),
        ("CRO", [29, 31], 0.9),
    ):
        assert impossible(*case) == [False, True]


@every_balance
def test_a_surface_far_colder_than_the_air_is_doubted_by_tseb_and_refused_by_the_others(model):
    r = at_noon(model, surface_temperature=301.15 - np.array([19, 21]), wind_speed=0.5)
    kept = model.startswith("tseb")
    assert flagged(r, "beyond_calibration" if kept else "impossible_temperature") == [False, True]
    assert np.isfinite(r.et).values.tolist() == [True, kept]


def test_a_hot_clearing_in_a_forest_s_pixel_keeps_the_value_of_its_other_cover():
    hot = {"surface_temperature": 335.0, "ndvi": 0.2}
    r = at_noon(forest_fraction=np.array([0.2, 0.6]), grass_fraction=np.array([0.8, 0.4]), **hot)
    assert r.net_radiation[0].item() == pytest.approx(
        at_noon(options={"cover": "grass"}, **hot).net_radiation.item()
    )
    assert flagged(r, "impossible_temperature") == [False, True] and np.isnan(r.net_radiation[1])


def test_wdi_is_flagged_over_tall_forest():
    high = {"wind_height": 40, "air_height": 40}
    r = at_noon("wdi", high, forest_fraction=np.array([1.0, 0]), grass_fraction=np.array([0, 1.0]))
    assert flagged(r, "tall_forest") == [True, False] and r.wdi[1] == at_noon("wdi", high).wdi
    assert flagged(at_noon("wdi", high, canopy_height=np.array([4.0, 6])), "tall_forest") == [False, True]
    low = at_noon("wdi", {"cover": "ENF"}, canopy_height=np.array([0, 1.0]))
    assert flagged(low, "tall_forest") == flagged(low, "below_canopy") == [True, False]
    assert at_noon("wdi", maize_fraction=1.0).wdi == at_noon("wdi").wdi


@every_thermal
def test_a_clear_sky_takes_the_place_of_the_weather_s_light(model):
    mu = float(sun.cos_zenith(NOON["time"], NOON["lat"], NOON["lon"]))
    beam = 0.98 * np.exp(-0.00146 * 97 / mu - 0.075 * ((0.14 * 1.5 * 97 + 2.1) / mu) ** 0.4)
    clear = (0.35 + 0.64 * beam) * 1366.7 * (1 + 0.033 * np.cos(2 * np.pi * 197 / 365)) * mu
    by_hand = main(at_noon(model, shortwave_in=clear, longwave_in=air.clear_sky_longwave(301.15, 1.5)))
    option = {"shortwave": "clear-sky"}
    assert main(at_noon(model, option, shortwave_in=None)) == pytest.approx(by_hand, rel=2e-4)
    cloudy = {"shortwave_in": 200.0, "ppfd": 400.0, "longwave_in": 440.0}
    assert main(at_noon(model, option, {"gridded_weather": 1}, **cloudy)) == pytest.approx(by_hand, rel=2e-4)
    assert main(at_noon(model, option, **cloudy)) != pytest.approx(
        by_hand, rel=0.01
    )  # a station's longwave stays


def test_a_clear_overpass_is_scaled_to_the_day_s_own_light():
    r = at_noon(
        options={"shortwave": "clear-sky"}, shortwave_in=200.0, shortwave_daily=np.array([150.0, 300])
    )
    # The sun is 26.3° from the zenith, and 0.758 of its 1186 W m-2 comes through.
    assert r.et[1].item() == pytest.approx(2 * r.et[0].item())
    assert r.et[1].item() == pytest.approx(r.latent_heat[1].item() * 300 / 898.9 * 86400 / 2.4349e6, rel=0.01)


def test_a_user_s_cover_sets_parameters_and_is_part_of_the_settings():
    vines = {"covers": {"vines": {"parent": "cropland", "parameters": {"tseb": {"clumping": 0.6}}}}}
    assert main(at_noon(options=vines | {"cover": "vines"})) == main(at_noon(options={"clumping": 0.6}))
    town = own("urban", "surface", albedo=0.16) | {"cover": "urban"}
    assert main(at_noon("et", town)) == main(at_noon("et", {"cover": "grass"}))

    def settings(model, covers):
        return json.dumps(
            create_model(model, {}, Context(frozenset(NOON), covers=cover_table(covers))).settings()
        )

    for model in ("tseb-pt", "et"):
        assert settings(model, None) == settings(model, own("forest", leaf_size=0.2)["covers"])
        assert settings(model, None) != settings(model, own("cropland", leaf_size=0.2)["covers"])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("tseb-pt", own("wheat", leaf_sise=0.1), "tseb parameters of wheat.*Did you mean 'leaf_size'"),
        ("tseb-pt", own("wheat", clumping=70), "clumping"),
        ("tseb-pt", own("wheat", zero_ratio=0.9), "below nominal_ratio"),
        ("tseb-lue", own("wheat", "tseb-lue", clumping=0.7), "Put them under 'tseb'"),
        ("pt-jpl", own("forest", "surface", albedo=14), "albedo"),
        ("et", own("forest", "pt_jpl", factor=1), "Put them under 'pt-jpl'"),
        ("et", own("forest", "et", tseb_pt=0, pt_jpl=0, logistic=0), "a weight above 0"),
        ("wdi", own("grass", "wdi", canopy_height="tall"), "canopy_height"),
        ("et", {"cover": "jungle"}, "not a known cover"),
    ],
)
def test_wrong_parameters_are_refused_even_of_a_cover_that_is_not_in_use(model, options, message):
    with pytest.raises(RecipeError, match=message):
        at_noon(model, options)


def fit_file(path, crop, efficiency, unit="mol mol-1"):
    parameters = {"nominal_efficiency": {"value": efficiency, "unit": unit}}
    content = {"format_version": 1, "model": "tseb", "conditions": {"crop": crop}, "parameters": parameters}
    path.write_text(json.dumps(content))
    return path


def test_a_fit_stays_on_its_own_cover(tmp_path):
    def gpp(crop, **options):
        return at_noon("tseb-lue", {"crop": crop, **options}).gpp.item()

    wheat, maize = fit_file(tmp_path / "w.json", "wheat", 0.03), fit_file(tmp_path / "m.json", "maize", 0.02)
    shares = dict(
        zip(("winter_wheat_fraction", "maize_fraction", "soybean_fraction"), np.eye(3), strict=True)
    )
    with pytest.warns(FluxcoreWarning, match="fitted with crop 'wheat', so they are not used for.*soybean"):
        r = at_noon("tseb-lue", {"coefficients": [wheat, maize]}, **shares)
    fitted = [gpp("wheat", nominal_efficiency=0.03), gpp("maize", nominal_efficiency=0.02), gpp("soybean")]
    assert r.gpp.values.tolist() == fitted
    with pytest.warns(FluxcoreWarning, match="fitted with crop 'wheat', not 'maize'"):
        assert gpp("maize", coefficients=wheat) == gpp("maize", nominal_efficiency=0.03)
    with pytest.warns(FluxcoreWarning, match="hold no clumping"):
        at_noon("tseb-pt", {"crop": "wheat", "coefficients": wheat})
    with pytest.warns(FluxcoreWarning, match="do not say what they were fitted on"):
        at_noon("tseb-lue", {"coefficients": fit_file(tmp_path / "any.json", None, 0.03)}, **shares)


def test_a_fit_in_other_units_or_for_an_unknown_cover_is_refused(tmp_path):
    with pytest.raises(InputError, match="in 'g C mol-1'. Convert it to 'mol mol-1'"):
        at_noon("tseb-lue", {"coefficients": fit_file(tmp_path / "f.json", "maize", 0.1, "g C mol-1")})
    with pytest.raises(InputError, match="'teff' is not a known cover"):
        at_noon("tseb-lue", {"coefficients": fit_file(tmp_path / "f.json", "teff", 0.03, "mol/mol")})
