"""The general fit, lines of one's own, and the choice among them. Values are worked by hand."""

import json
import math
from datetime import date
from importlib.resources import files

import numpy as np
import pytest
import xarray as xr

import fluxcore
from fluxcore import flags
from fluxcore.errors import InputError, RecipeError
from fluxcore.models import create_model
from fluxcore.models.base import Context
from fluxcore.models.kernels import apply
from fluxcore.physics import fusion
from tests.support.scenes import maize_gpp, potential_par

pytestmark = pytest.mark.filterwarnings("ignore::fluxcore.FluxcoreWarning")

SHIPPED = json.loads(files("fluxcore.models.gpp").joinpath("general.json").read_text("utf-8"))
BANDS = {"blue": 0.03, "green": 0.06, "red": 0.05, "nir": 0.35, "swir1": 0.15}
PLACE = {"time": np.datetime64("2020-07-15"), "lat": 41.2}
WEATHER = {"shortwave_daily": 250.0, "air_temperature": 283.15, "vapor_pressure_deficit": 1.2}
DAY = BANDS | PLACE | WEATHER
CLEAR = potential_par(date(2020, 7, 15), 41.2)
PAR = 250 * 0.0864 * 0.436
BEYOND = flags.BEYOND_CALIBRATION.mask


def gpp(inputs=DAY, **options):
    return fluxcore.estimate("gpp", inputs, **options)


def without(*names):
    return {name: value for name, value in DAY.items() if name not in names}


def by_hand(group, family, variant="clearness+temperature+humidity", swir1=True):
    """GPP and its error on `DAY`: an NDVI of 0.75, an LSWI of 0.4, 10 °C and 1.2 kPa."""

    def value(name, among=None, key=None):
        found = SHIPPED["parameters"].get(f"{variant}.{name}", SHIPPED["parameters"].get(name))["value"]
        return found[SHIPPED["conditions"][among].index(key)] if among else found

    p, q = value("without_swir1")
    greenness = math.tanh(0.75**2) * math.exp(value("wetness") * 0.4 if swir1 else p + q * 0.75)
    if family == "crop":
        greenness = (greenness - 0.06) * 0.65 / 0.59
    top = CLEAR / 0.316 * 0.436
    light, k = {"clearness": (PAR, PAR / top), "par": (PAR, PAR / 20), "sun": (top, top / 20)}[
        variant.split("+")[0]
    ]
    result = value("efficiency", "groups", group) * greenness * light / (1 + value("saturation") * k)
    if "temperature" in variant:
        result *= min(1, (10 - value("cold_limit", "groups", group)) / value("warm_span"))
    if "humidity" in variant and family != "crop":
        result /= 1 + value("dryness") * 1.2
    floor, scatter = (value(name, "families", family) for name in ("error_floor", "error_scatter"))
    return result, math.sqrt(floor**2 + scatter * result) * (1 if swir1 else value("swir1_penalty"))


def pair(result):
    return pytest.approx((result.gpp.item(), result.gpp_uncertainty.item()), rel=1e-5)


@pytest.mark.parametrize(
    ("cover", "group", "family"),
    [
        ("ENF", "evergreen", "forest"),
        ("MF", "evergreen", "forest"),
        ("DBF", "deciduous", "forest"),
        ("WET", "deciduous", "forest"),
        ("trees", "forest", "forest"),
        ("GRA", "open", "open"),
        ("WSA", "open", "open"),
        ("CRO", "cropland", "crop"),
        ("winter wheat", "cropland", "crop"),
        ("soybean", "soybean", "crop"),
        ("maize", "maize", "crop"),
    ],
)
def test_each_cover_takes_its_groups_coefficients(cover, group, family):
    result = gpp(cover=cover, sensor="modis")
    assert by_hand(group, family) == pair(result)
    assert result.flags.item() == 0 and "cover_fraction" not in result


LACKING = {
    ("swir1",): {"swir1": False},
    ("vapor_pressure_deficit",): {"variant": "clearness+temperature"},
    ("air_temperature",): {"variant": "clearness+humidity"},
    ("shortwave_daily",): {"variant": "sun+temperature+humidity"},
    ("lat",): {"variant": "par+temperature+humidity"},
    ("swir1", *WEATHER): {"variant": "sun", "swir1": False},
}


@pytest.mark.parametrize("names", LACKING)
def test_what_is_missing_from_all_pixels_or_from_one_brings_the_fit_made_without_it(names):
    expected = by_hand("open", "open", **LACKING[names])
    assert expected == pair(gpp(without(*names), cover="grass"))
    both = gpp(DAY | {name: [DAY[name], np.nan] for name in names}, cover="grass")
    assert by_hand("open", "open") == pair(both.isel(dim_0=0))
    assert expected == pair(both.isel(dim_0=1))


def test_light_and_humidity_may_come_in_other_forms():
    saturation = 0.6108 * math.exp(17.27 * 10 / 247.3)
    other = without("shortwave_daily", "vapor_pressure_deficit") | {
        "par": PAR,
        "vapor_pressure": saturation - 1.2,
    }
    assert gpp(other, cover="grass").gpp.item() == pytest.approx(by_hand("open", "open")[0], rel=1e-3)
    assert by_hand("open", "open", "par+temperature+humidity") == pair(gpp(cover="grass", par=PAR))
    daily = DAY | {"air_temperature": 300.0, "air_temperature_daily": 283.15}
    assert by_hand("open", "open") == pair(gpp(daily, cover="grass"))


@pytest.mark.parametrize("sensor", ["landsat", "sentinel-2", "Landsat 8"])
def test_pengs_line_serves_maize_at_the_scale_of_a_field(sensor):
    result = gpp(xr.Dataset(DAY, attrs={"sensor": sensor}), cover="CRO", crop="maize")
    assert result.gpp.item() == pytest.approx(maize_gpp(0.06, 0.35, CLEAR) * PAR / CLEAR)


def test_maizes_coefficients_reach_no_other_c4_crop():
    assert by_hand("cropland", "crop") == pair(gpp(cover="sorghum"))


def test_the_general_fit_stands_in_where_a_line_lacks_its_band():
    result = gpp(DAY | {"green": [0.06, np.nan]}, cover="maize")
    assert result.gpp.values == pytest.approx(
        [maize_gpp(0.06, 0.35, CLEAR) * PAR / CLEAR, by_hand("maize", "crop")[0]]
    )


def test_a_mixed_pixel_is_the_mean_of_its_vegetation():
    shares = {"forest": [0.2, 0, 0], "grass": [0.1, 0.1, 0], "maize": [0.5, 0, 0], "urban": [0.2, 0.9, 1]}
    result = gpp(DAY | {f"{cover}_fraction": share for cover, share in shares.items()})
    pure = [gpp(cover=cover) for cover in ("forest", "grass", "maize")]
    mean = np.average([each.gpp.item() for each in pure], weights=[2, 1, 5])
    np.testing.assert_allclose(result.gpp, [mean, pure[1].gpp, np.nan], rtol=1e-6)
    errors = [each.gpp_uncertainty.item() for each in pure]
    assert result.gpp_uncertainty[0] == pytest.approx(np.average(errors, weights=[2, 1, 5]), rel=0.01)
    np.testing.assert_allclose(result.cover_fraction, [0.8, 0.1, 0], atol=1e-6)
    assert result.flags.values.tolist() == [flags.PARTIAL.mask] * 2 + [flags.OTHER_COVER.mask]


def test_cover_names_the_ground_that_a_crop_map_does_not():
    result = gpp(DAY | {"maize_fraction": 0.25}, cover="grass")
    assert result.gpp.item() == pytest.approx(
        (gpp(cover="maize").gpp + 3 * gpp(cover="grass").gpp).item() / 4
    )


def test_crop_says_what_a_land_covers_cropland_is():
    result = gpp(DAY | {"cover": ["CRO", "GRA"]}, crop="soybean")
    np.testing.assert_allclose(result.gpp, [gpp(crop="soybean").gpp, gpp(cover="grass").gpp], rtol=1e-6)


@pytest.mark.parametrize("cover", ["WAT", "URB", "SNO", "BSV"])
def test_ground_without_plants_has_a_reason(cover):
    for result in (gpp(cover=cover), gpp(DAY | {"cover": [cover]})):
        assert np.isnan(result.gpp.item()) and result.flags.item() == flags.OTHER_COVER.mask


@pytest.mark.parametrize(
    "change",
    [{"cover": name} for name in ("DNF", "mangrove", "tundra", "sugarcane", "CVM")]
    + [{"lat": 72.0}, {"lat": -2.0}, {"air_temperature": 315.0}, {"vapor_pressure_deficit": 6.0}],
    ids=str,
)
def test_what_the_towers_did_not_cover_keeps_its_value_and_is_flagged(change):
    result = gpp(DAY | {"cover": "grass"} | change)
    assert result.gpp.item() > 0 and result.flags.item() == BEYOND


@pytest.mark.parametrize("options", [{"cover": "grass"}, {"crop": "maize"}])
def test_errors_grow_with_the_gap_and_partly_average_out_in_a_total(options):
    errors = gpp(DAY | {"days_to_observation": [0, 8, 24]}, **options).gpp_uncertainty.values
    assert errors[0] == pytest.approx(gpp(**options).gpp_uncertainty.item())
    assert errors[2] - errors[0] == pytest.approx(3 * (errors[1] - errors[0])) and errors[1] > errors[0]
    model = create_model("gpp", options, Context(frozenset([*DAY, "day"]), series=True))
    days = np.array([1.0, 30, 365])
    total = model.reduce({"gpp_uncertainty_sum": 2 * days, "days_summed": days})["gpp_total_uncertainty"]
    assert (
        total[0] == 2 and (total[1:] > 2 * 3 * np.sqrt(days[1:])).all() and (total[1:] < 1.5 * days[1:]).all()
    )


def test_modis_lines_are_scaled_on_a_dim_day_or_else_flagged():
    dim, wdrvi = BANDS | PLACE | {"par": 4.0}, 0.055 / 0.155 + 7 / 13
    scaled = gpp(dim, crop="maize", sensor="modis")
    assert scaled.gpp.item() == pytest.approx((wdrvi * CLEAR - 3.78) / 0.4722 * 4 / CLEAR)
    plain = gpp(dim, crop="maize", sensor="modis", scale_by_light=False)
    assert plain.gpp.item() == pytest.approx((wdrvi * 4 - 3.39) / 0.4217)
    assert (scaled.flags.item(), plain.flags.item()) == (0, BEYOND)


@pytest.mark.parametrize(
    "change",
    [
        {"lat": 70.0},
        {"air_temperature": 313.15},
        {"air_temperature": 263.15},
        {"vapor_pressure_deficit": 6.0},
    ],
)
def test_pengs_line_is_flagged_in_a_climate_that_no_tower_had(change):
    assert gpp(cover="maize").flags.item() == 0
    result = gpp(DAY | change, cover="maize")
    assert result.gpp.item() > 0 and result.flags.item() == BEYOND


def test_a_value_that_scaling_lifts_beyond_the_fit_is_flagged():
    assert maize_gpp(0.035, 0.46, CLEAR) < 30
    result = gpp({"green": 0.035, "nir": 0.46, "par": 1.1 * CLEAR} | PLACE, crop="maize")
    assert result.gpp.item() > 30 and result.flags.item() == BEYOND


@pytest.fixture
def line(tmp_path):
    """Writes Peng's line for maize as a coefficient file, with some changes."""

    def write(crop="maize", slope=2.63, x_unit="MJ m-2 d-1", y_unit="g C m-2 d-1", **conditions):
        relation = {
            "form": "linear",
            "coefficients": [-8.59, slope],
            "x": {"name": "green_wdrvi*par", "unit": x_unit},
            "y": {"name": "gpp", "unit": y_unit, "range": [0, 30]},
            "errors": {"rmse": 1.9},
        }
        conditions |= {"crop": crop, "index": "green_wdrvi", "sensor": "landsat", "radiation": "potential"}
        file = {"format_version": 1, "model": "gpp", "conditions": conditions, "relations": {"gpp": relation}}
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.json"
        path.write_text(json.dumps(file))
        return path

    return write


@pytest.mark.parametrize("inputs", [DAY, BANDS | PLACE, BANDS | PLACE | {"par": 4.0}])
def test_a_users_line_is_the_same_line_built_in_whatever_the_steps(line, inputs):
    xr.testing.assert_equal(gpp(inputs, coefficients=line()), gpp(inputs, crop="maize"))
    scene, series = (
        create_model("gpp", {"coefficients": line()}, Context(frozenset([*inputs, "day"]), series=series))
        for series in (False, True)
    )
    assert (scene.scene, scene.settings()) == (series.scene, series.settings())


def test_a_line_serves_its_cover_and_its_kinds_and_no_other(line):
    crops = DAY | {"crop": ["wheat", "winter wheat", "maize", "barley"]}
    result = gpp(crops, coefficients=line("wheat", slope=2.0, par_fraction=0.3))
    clear = CLEAR * 0.3 / 0.316
    wheat = (2 * (0.045 / 0.165 + 7 / 13) * clear - 8.59) * PAR / clear
    np.testing.assert_allclose(result.gpp, [wheat, wheat, gpp(crop="maize").gpp.item(), np.nan], rtol=1e-6)
    assert result.cover_fraction.values.tolist() == [1, 1, 1, 0]
    with pytest.warns(fluxcore.FluxcoreWarning, match="fit for wheat is not used"):
        gpp(DAY | {"crop": ["maize"]}, coefficients=line("wheat"))
    with pytest.warns(fluxcore.FluxcoreWarning, match="does not say which crop"):
        pooled = gpp(crops, coefficients=line("both"))
    assert np.isfinite(pooled.gpp).values.tolist() == [False, False, True, False]


def test_files_that_cannot_be_used_as_they_are(line, tmp_path):
    for units in ({"y_unit": "mol m-2 d-1"}, {"x_unit": "W m-2"}, {"x_unit": "cubits"}):
        with pytest.raises(InputError, match=next(iter(units.values()))):
            gpp(coefficients=line(**units))
    with pytest.raises(RecipeError, match="Two of the fits are for maize"):
        gpp(coefficients=[line(), line("corn")])
    with pytest.raises(RecipeError, match="'quinoa' is not a known cover"):
        gpp(coefficients=line("quinoa"))
    for change in ({"unit": "K"}, {"value": [1.0]}):
        name = "clearness+temperature.cold_limit"
        parameters = SHIPPED["parameters"] | {name: SHIPPED["parameters"][name] | change}
        (tmp_path / "general.json").write_text(json.dumps(SHIPPED | {"parameters": parameters}))
        with pytest.raises(InputError, match="cold_limit should"):
            gpp(coefficients=tmp_path / "general.json", cover="grass")


@pytest.mark.parametrize(
    ("inputs", "options", "words"),
    [
        (DAY, {"cover": "grass", "index": "ndvi"}, "index would change nothing"),
        (DAY | {"grass_fraction": 1.0}, {"cover": "forest"}, "given already"),
        (DAY, {"cover": "forest", "crop": "maize"}, "no maize grows"),
        (DAY, {"crop": "wheat"}, "cover=wheat"),
        (DAY, {"cover": "forrest"}, "Did you mean 'forest'"),
    ],
)
def test_an_option_that_could_change_nothing_is_refused(inputs, options, words):
    with pytest.raises(RecipeError, match=words):
        gpp(inputs, **options)


@pytest.mark.parametrize(
    ("idle", "value"), [("par_fraction", 0.3), ("scale_by_light", False), ("min_crop_fraction", 0.9)]
)
def test_a_released_option_that_changes_nothing_warns_and_keeps_the_value(idle, value):
    with pytest.warns(fluxcore.FluxcoreWarning, match=f"{idle} changes nothing"):
        result = gpp(DAY, crop="maize", par=12, **{idle: value})
    assert result.gpp.item() == pytest.approx(maize_gpp(0.06, 0.35, 12), rel=1e-5)


def test_sources_share_a_series_only_if_their_states_mean_the_same():
    def meaning(imagery, *bands, **options):
        available = frozenset(["red", "green", "nir", "day", "lat", *bands])
        return create_model("gpp", options, Context(available, imagery, series=True)).state_meaning()

    assert meaning("landsat", "swir1", cover="grass") == meaning("modis", cover="grass")
    assert meaning("landsat", cover="maize") == meaning("sentinel-2", "red_edge", cover="maize")
    assert meaning("landsat", crop="maize") == meaning("modis", crop="maize", sensor="landsat")
    assert meaning("landsat", crop="maize") != meaning("modis", crop="maize")
    assert meaning("landsat", crop="maize") != meaning("sentinel-2", "red_edge", crop="maize")
    assert meaning("landsat", cover="grass") != meaning("landsat-toa", cover="grass")


def test_compiled_and_plain_kernels_agree_to_the_bit(monkeypatch):
    random = np.random.default_rng(0)

    def noise(low, high, shape=(6, 40)):
        values = random.uniform(low, high, shape).astype(np.float32)
        return np.where(random.random(shape) < 0.05, np.nan, values) if len(shape) == 2 else values

    inputs = {
        f"{cover}_fraction": noise(-0.2, 0.3, (40,)).clip(0) for cover in ("forest", "cropland", "maize")
    }
    inputs |= {
        "day": np.arange("2020-07-01", "2020-07-07", dtype="M8[D]")[:, None],
        "lat": noise(41.2, 41.3, (40,)),
    }
    inputs |= {"shortwave_daily": noise(50, 350), "air_temperature_daily": noise(265, 305)}
    model = create_model("gpp", {}, Context(frozenset([*BANDS, *inputs]), series=True))
    inputs |= {"greenness": noise(0, 0.8), "maize_index": noise(0, 1.5), "days_to_observation": noise(0, 50)}
    plain = apply(model, model.series.daily, model.daily, inputs)
    monkeypatch.setattr(fusion, "FEWEST_FUSED", 240)
    for name, values in apply(model, model.series.daily, model.daily, inputs).items():
        np.testing.assert_array_equal(values, plain[name], strict=True)
    assert np.isfinite(plain["gpp"]).mean() > 0.7
