"""Every published fit, against its equation as Peng's dissertation prints it."""

from math import exp, log

import numpy as np
import pytest

from fluxcore.models.gpp.fits import published_fits

# The error is the printed SE or RMSE. `100 * x` is our reading that reflectance is in percent, and a division
# our reading of a printed regression of x on GPP.
# fmt: off
PRINTED = {
    ("Table 5.1a", "landsat", "maize", 30): {
        ("green_wdrvi", "potential", 1.90): lambda x: 2.63 * x - 8.59,
        ("evi2", "potential", 1.92): lambda x: 3.54 * x - 4.62,
        ("green_ndvi", "potential", 2.20): lambda x: 4.00 * x - 15.4,
        ("ndvi", "potential", 2.22): lambda x: 3.11 * x - 9.22,
        ("ci_green", "potential", 2.67): lambda x: (x - 9.29) / 3.57,
        ("sr", "potential", 3.49): lambda x: 0.114 * x + 3.02,
    },
    ("Table 5.1b", "landsat", "soybean", 19): {
        ("green_ndvi", "potential", 1.40): lambda x: 2.86 * x - 11.9,
        ("green_wdrvi", "potential", 1.54): lambda x: 1.66 * x - 4.98,
        ("ndvi", "potential", 1.65): lambda x: 2.07 * x - 6.19,
        ("evi2", "potential", 1.79): lambda x: 2.15 * x - 3.06,
        ("ci_green", "potential", 2.42): lambda x: 0.106 * x + 2.63,
        ("sr", "potential", 2.79): lambda x: 0.0515 * x + 3.91,
    },
    ("Table 6.2a", "modis", "maize", 30): {
        ("wdrvi", "shortwave", 2.70): lambda x: 0.0838 * x - 5.3954,
        ("wdrvi", "measured", 2.31): lambda x: (x - 3.39) / 0.4217,
        ("wdrvi", "potential", 2.04): lambda x: (x - 3.78) / 0.4722,
        ("evi", "shortwave", 2.77): lambda x: 0.1336 * x - 4.1739,
        ("evi", "measured", 2.40): lambda x: 3.4897 * x - 4.9201,
        ("evi", "potential", 2.15): lambda x: 3.1776 * x - 5.2892,
    },
    ("Table 6.2b", "modis", "soybean", 19): {
        ("wdrvi", "shortwave", 2.24): lambda x: 0.0523 * x - 2.351,
        ("wdrvi", "measured", 1.97): lambda x: 1.3117 * x - 2.6942,
        ("wdrvi", "potential", 1.84): lambda x: 1.2223 * x - 3.0386,
        ("evi", "shortwave", 2.23): lambda x: 0.0891 * x - 3.2226,
        ("evi", "measured", 1.86): lambda x: 2.2624 * x - 3.7331,
        ("evi", "potential", 1.75): lambda x: 2.1099 * x - 4.1225,
    },
    ("Table 4.6", "close-range", "maize", 35): {
        ("mcari", "measured", 4.92): lambda x: -4.35e-4 * (100 * x) ** 2 + 0.21 * 100 * x - 0.35,
        ("ndvi", "measured", 3.80): lambda x: 2.37 * x - 2.59,
        ("vari", "measured", 3.57): lambda x: -0.154 * x**2 + 5.01 * x + 10.83,
        ("mtvi1", "measured", 3.60): lambda x: -1.27e-5 * (100 * x) ** 2 + 4.28e-2 * 100 * x + 1.12,
        ("tvi", "measured", 3.58): lambda x: -9.49e-9 * (100 * x) ** 2 + 1.12e-3 * 100 * x + 0.23,
        ("evi2", "measured", 3.55): lambda x: -0.138 * x**2 + 4.28 * x - 3.08,
        ("mtvi2", "measured", 3.11): lambda x: -0.101 * x**2 + 3.57 * x + 1.66,
        ("wdrvi", "measured", 2.92): lambda x: -2.88e-2 * x**2 + 2.08 * x - 0.76,
        ("sr", "measured", 2.62): lambda x: 28.8 * (1 - exp(-0.00828 * x)),
        ("mtci", "measured", 2.65): lambda x: -1.73e-3 * x**2 + 0.471 * x - 1.60,
        ("ci_green", "measured", 2.75): lambda x: -8e-4 * x**2 + 0.2992 * x - 0.1213,
        ("ci_red_edge", "measured", 2.56): lambda x: -3.2e-3 * x**2 + 0.56 * x + 1.6074,
    },
    ("Table 4.8", "close-range", "soybean", 19): {
        ("vari", "measured", 2.30): lambda x: -5.41e-2 * x**2 + 2.20 * x + 6.39,
        ("mtvi1", "measured", 2.17): lambda x: -1.10e-5 * (100 * x) ** 2 + 2.62e-2 * 100 * x + 0.51,
        ("tvi", "measured", 2.14): lambda x: -7.98e-9 * (100 * x) ** 2 + 7.15e-4 * 100 * x - 0.33,
        ("mtci", "measured", 2.04): lambda x: -3.97e-3 * x**2 + 0.51 * x - 1.33,
        ("ndvi", "measured", 2.02): lambda x: -4.87e-2 * x**2 + 2.08 * x - 2.17,
        ("evi2", "measured", 1.95): lambda x: -0.132 * x**2 + 3.06 * x - 1.53,
        ("mtvi2", "measured", 1.95): lambda x: -8.51e-2 * x**2 + 2.32 * x + 0.90,
        ("sr", "measured", 1.91): lambda x: 4.33 * log(x) - 9.42,
        ("wdrvi", "measured", 1.78): lambda x: -3.63e-2 * x**2 + 1.59 * x - 0.37,
        ("red_edge_ndvi", "measured", 1.76): lambda x: -0.178 * x**2 + 3.67 * x - 2.70,
        ("ci_green", "measured", 1.72): lambda x: 5.13 * log(x) - 10.4538,
        ("ci_red_edge", "measured", 1.56): lambda x: 4.80 * log(x) - 3.80956,
    },
    ("Table 4.9", "close-range", "both", 35): {
        ("red_edge_ndvi", "measured", 3.17): lambda x: -2.51e-2 * x**2 + 2.57 * x - 1.04,
        ("ci_red_edge", "measured", 2.74): lambda x: -2.43e-3 * x**2 + 0.501 * x + 1.55,
        ("mtci", "measured", 2.72): lambda x: -1.07e-3 * x**2 + 0.405 * x - 0.75,
    },
}
# fmt: on
EQUATIONS = {(*table, *fit): equation for table, fits in PRINTED.items() for fit, equation in fits.items()}
CANOPY = {"blue": 0.03, "green": 0.06, "red": 0.04, "red_edge": 0.12, "nir": 0.44}


def key(fit):
    return fit.source, fit.sensor, fit.crop, fit.highest, fit.index, fit.radiation, fit.error


def test_the_fits_are_the_51_that_are_printed():
    assert len(EQUATIONS) == 51
    assert sorted(map(key, published_fits())) == sorted(EQUATIONS)


@pytest.mark.parametrize("fit", published_fits(), ids=lambda fit: f"{fit.source}-{fit.index}-{fit.radiation}")
def test_a_fit_is_its_printed_equation(fit):
    """Three values of x settle all three coefficients of a parabola."""
    light = np.array([8, 9.5, 11]) * (26 if fit.radiation == "shortwave" else 1)
    x = fit.bind(CANOPY)(CANOPY) * light
    assert fit(x)[0] == pytest.approx([EQUATIONS[key(fit)](each) for each in x], rel=1e-9)
    assert fit.alpha == (0.1 if fit.source in ("Table 4.6", "Table 4.8") else 0.3)
    assert fit.clear_days == (fit.sensor != "close-range")
    assert fit.red_edge_nir == (fit.index == "mtci" or fit.crop == "both")
