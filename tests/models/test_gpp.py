"""Expected values are worked by hand from the equations printed in Peng's dissertation."""

import json
import math
from datetime import date

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fluxcore
from fluxcore import flags
from fluxcore.errors import InputError, RecipeError
from fluxcore.models.gpp.fits import published_fits
from fluxcore.models.gpp.indices import INDICES, bind_index
from tests.support.scenes import potential_par

CANOPY = {"blue": 0.03, "green": 0.06, "red": 0.04, "red_edge": 0.12, "nir": 0.44}
pytestmark = pytest.mark.filterwarnings("ignore::fluxcore.FluxcoreWarning")


def gpp(inputs=CANOPY, **options):
    return fluxcore.estimate("gpp", inputs, **options)


BY_HAND = {
    "sr": 11,
    "ndvi": 0.4 / 0.48,
    "green_ndvi": 0.76,
    "red_edge_ndvi": 0.32 / 0.56,
    "wdrvi": 0.092 / 0.172 + 7 / 13,
    "green_wdrvi": 0.375 + 7 / 13,
    "evi": 1 / 1.455,
    "evi2": 1 / 1.536,
    "ci_green": 19 / 3,
    "ci_red_edge": 8 / 3,
    "mtci": 4,
    "vari": 0.2,
    "osavi": 0.725,
    "tvi": 24.8,
    "mtvi1": 0.6072,
    "mtvi2": 0.759 / math.sqrt(1.3944),
    "mcari": 0.204,
    "tcari": 0.132,
}


@pytest.mark.parametrize("name", INDICES)
def test_index(name):
    assert bind_index(name, CANOPY)(CANOPY) == pytest.approx(BY_HAND[name])


@pytest.mark.parametrize(
    ("sensor", "crop", "index", "par", "equation"),
    [
        ("landsat", "maize", "green_wdrvi", "potential", lambda x: 2.63 * x - 8.59),
        ("landsat", "maize", "green_ndvi", "potential", lambda x: 4 * x - 15.4),
        ("landsat", "maize", "ci_green", "potential", lambda x: (x - 9.29) / 3.57),
        ("landsat", "soybean", "ci_green", "potential", lambda x: 0.106 * x + 2.63),
        ("landsat", "soybean", "sr", "potential", lambda x: 0.0515 * x + 3.91),
        ("modis", "maize", "wdrvi", "potential", lambda x: (x - 3.78) / 0.4722),
        ("modis", "maize", "wdrvi", "measured", lambda x: (x - 3.39) / 0.4217),
        ("modis", "soybean", "evi", "measured", lambda x: 2.2624 * x - 3.7331),
        ("close-range", "maize", "sr", "measured", lambda x: 28.8 * (1 - math.exp(-0.00828 * x))),
        ("close-range", "maize", "tvi", "measured", lambda x: -9.49e-9 * (100 * x) ** 2 + 0.112 * x + 0.23),
        ("close-range", "soybean", "ci_red_edge", "measured", lambda x: 4.8 * math.log(x) - 3.80956),
        ("close-range", "both", "mtci", "measured", lambda x: -1.07e-3 * x**2 + 0.405 * x - 0.75),
    ],
)
def test_published_equation(sensor, crop, index, par, equation):
    result = gpp(
        CANOPY | {"par": 11.0}, sensor=sensor, crop=crop, index=index, par=11 if par == "potential" else par
    )
    assert result.gpp.item() == pytest.approx(equation(BY_HAND[index] * 11))


def test_close_range_wdrvi_weights_the_infrared_by_a_tenth():
    x = (0.004 / 0.084 + 0.9 / 1.1) * 11
    result = gpp(CANOPY | {"par": 11.0}, sensor="close-range", crop="maize", index="wdrvi")
    assert result.gpp.item() == pytest.approx(-2.88e-2 * x**2 + 2.08 * x - 0.76)


def test_every_fit_gives_a_summer_value_for_a_summer_canopy():
    """A missed inversion or a missed percent would each be off by a factor."""
    for fit in published_fits():
        light = 300 if fit.radiation == "shortwave" else 11.5
        value = fit(fit.bind(CANOPY)(CANOPY) * light)[0]
        assert 0.4 * fit.highest < value < 0.85 * fit.highest, fit


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"crop": "maize"}, 1.90),
        ({"crop": "Soy"}, 1.40),
        ({"crop": "corn", "sensor": "modis"}, 2.04),
        ({"crop": "soybean", "sensor": "modis"}, 1.75),
        ({"crop": "maize", "index": "evi"}, 2.15),
    ],
)
def test_default_is_the_best_fit_and_its_error_is_the_least_uncertainty(options, error):
    assert gpp(par=0, **options).gpp_uncertainty.item() == pytest.approx(error)
    assert gpp(par=12, **options).gpp_uncertainty.item() > 1.5 * error


def test_shortwave_has_its_own_fit_for_modis_and_becomes_par_for_landsat():
    inputs = CANOPY | {"shortwave_daily": 300.0}
    modis = gpp(inputs, crop="maize", sensor="modis")
    assert modis.gpp.item() == pytest.approx(0.0838 * BY_HAND["wdrvi"] * 300 - 5.3954)
    landsat = gpp(inputs, crop="maize")
    assert landsat.gpp.item() == pytest.approx(2.63 * BY_HAND["green_wdrvi"] * 300 * 0.0864 * 0.436 - 8.59)


def test_a_clear_sky_fit_is_scaled_by_the_share_of_the_light():
    potential = potential_par(date(2020, 7, 15), 41.2)
    inputs = CANOPY | {"time": np.datetime64("2020-07-15"), "lat": 41.2, "par": potential / 4}
    x = BY_HAND["green_wdrvi"] * potential
    assert gpp(inputs, crop="maize").gpp.item() == pytest.approx((2.63 * x - 8.59) / 4)
    assert gpp(inputs, crop="maize", scale_by_light=False).gpp.item() == pytest.approx(
        max(2.63 * x / 4 - 8.59, 0)
    )


def test_ndvi_alone_gives_the_same_wdrvi():
    options = {"crop": "maize", "sensor": "modis", "par": 12}
    assert gpp({"ndvi": BY_HAND["ndvi"]}, **options).gpp.item() == pytest.approx(gpp(**options).gpp.item())


@pytest.mark.parametrize(
    ("time", "lon", "local"),
    [
        ("2020-03-20T17:00", -96, date(2020, 3, 20)),
        ("2020-03-20T23:40", 150, date(2020, 3, 21)),
        ("2020-03-20", -96, date(2020, 3, 20)),
    ],
)
def test_potential_par_is_that_of_the_local_day(time, lon, local):
    result = gpp(CANOPY | {"time": np.datetime64(time), "lat": 41.2, "lon": lon}, crop="maize")
    assert result.gpp.item() == pytest.approx(
        2.63 * BY_HAND["green_wdrvi"] * potential_par(local, 41.2) - 8.59
    )


def test_single_precision_maps_get_the_same_potential_par_whatever_their_extent():
    lat = np.linspace(-60, 60, 4001, dtype="float32")
    inputs = xr.Dataset(CANOPY, {"time": np.datetime64("2020-03-10"), "lat": lat}).astype("float32")
    whole = gpp(inputs, crop="maize").gpp
    right = 2.63 * BY_HAND["green_wdrvi"] * potential_par(date(2020, 3, 10), lat.astype(float)) - 8.59
    np.testing.assert_allclose(whole, right, atol=3e-4)
    np.testing.assert_array_equal(gpp(inputs.isel(lat=[3001, 3002]), crop="maize").gpp, whole[3001:3003])


def test_limits_keep_a_value_and_say_so():
    result = gpp(
        xr.Dataset({"green": ("p", [0.1, 0.06, 0.02]), "nir": ("p", [0.05, 0.44, 0.6])}), crop="maize", par=13
    )
    assert result.gpp[0] == 0 and result.gpp[2] > 30
    assert result.flags.values.tolist() == [flags.CLIPPED.mask, 0, flags.BEYOND_CALIBRATION.mask]


def test_a_parabola_is_held_at_its_peak():
    result = gpp({"nir": 0.6, "red_edge": 0.04, "par": 13.0}, crop="both", index="ci_red_edge")
    assert result.gpp.item() == pytest.approx(1.55 + 0.501**2 / (4 * 2.43e-3))
    assert result.flags.item() == flags.CLIPPED.mask | flags.BEYOND_CALIBRATION.mask


def test_mixed_pixels_are_weighted_by_crop_and_other_cover_is_flagged():
    shares = {"maize_fraction": ("p", [1, 0, 0.6, 0.2]), "soybean_fraction": ("p", [0, 1, 0.2, 0.2])}
    result = gpp(xr.Dataset(CANOPY | shares), par=12)
    maize, soybean = 2.63 * BY_HAND["green_wdrvi"] * 12 - 8.59, 2.86 * 0.76 * 12 - 11.9
    np.testing.assert_allclose(result.gpp, [maize, soybean, 0.75 * maize + 0.25 * soybean, np.nan])
    assert result.flags[2] == flags.PARTIAL.mask and result.flags[3] == flags.OTHER_COVER.mask


@pytest.mark.parametrize(
    ("inputs", "options", "words"),
    [
        (CANOPY, {"crop": "maize", "par": 12, "sensor": "landsat", "index": "wdrvi"}, "made on modis"),
        (CANOPY | {"par": 11.0}, {"crop": "maize"}, "made with potential PAR"),
        ({"green": 0.06, "nir": 0.44}, {"par": 12}, "taken to be maize"),
        (CANOPY, {"crop": "maize", "par": 12, "sensor": "landsat-toa"}, "not landsat-toa"),
    ],
)
def test_a_mismatch_is_warned_of(inputs, options, words):
    with pytest.warns(fluxcore.FluxcoreWarning, match=words):
        gpp(inputs, **options)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"crop": "wheat"}, RecipeError, "maize"),
        ({"index": "ndiv"}, RecipeError, "Did you mean 'ndvi'"),
        ({"index": "osavi", "crop": "maize"}, RecipeError, "calibrate"),
        ({"par": 55}, RecipeError, "4.57"),
        ({"corp": "maize"}, RecipeError, "Did you mean 'crop'"),
        ({"crop": "maize"}, InputError, "time .* lat"),
        ({"crop": "maize", "par": "measured"}, InputError, "needs par"),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        gpp(**options)


def test_a_coefficient_file_replaces_the_published_fit(tmp_path):
    relation = {
        "form": "linear",
        "coefficients": [-2, 2],
        "x": {"name": "ndvi × par", "unit": "MJ m-2 d-1", "range": [1, 9]},
        "y": {"name": "gpp", "unit": "g C m-2 d-1", "range": [0, 25]},
        "errors": {"rmse": 1.0, "rmse_k_fold": 1.25},
    }
    conditions = {"crop": "maize", "index": "ndvi", "sensor": "landsat", "radiation": "potential"}
    file = {"format_version": 1, "model": "gpp", "conditions": conditions, "relations": {"gpp": relation}}
    (path := tmp_path / "fit.json").write_text(json.dumps(file))
    result = gpp(coefficients=path, par=12)
    assert (result.gpp.item(), result.gpp_uncertainty.item()) == pytest.approx(
        (18, math.sqrt(1.25**2 + 0.45 * 18))
    )
    assert result.flags.item() == flags.BEYOND_CALIBRATION.mask
    with pytest.raises(RecipeError, match="for maize, not soybean"):
        gpp(coefficients=path, par=12, crop="soybean")
    path.write_text(json.dumps(file | {"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        gpp(coefficients=path, par=12)


anything = st.floats(-0.5, 1.5) | st.sampled_from([0.0, math.nan, math.inf])


@given(st.lists(st.tuples(*[anything] * 5), min_size=1, max_size=8), st.sampled_from(published_fits()))
def test_a_value_is_missing_exactly_where_a_flag_gives_the_reason(pixels, fit):
    rows = np.array([*pixels, tuple(CANOPY.values())])
    inputs = xr.Dataset({name: ("p", column) for name, column in zip(CANOPY, rows.T, strict=True)})
    result = gpp(inputs, crop=fit.crop, index=fit.index, sensor=fit.sensor, par=12)
    blocked = (result.flags & flags.blocking()) != 0
    assert (np.isnan(result.gpp) == blocked).all() and (np.isnan(result.gpp_uncertainty) == blocked).all()
    assert (result.gpp[~blocked] >= 0).all()
