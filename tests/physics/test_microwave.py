import numpy as np
import pytest

from fluxcore.physics import microwave
from fluxcore.physics.microwave import Atmosphere

AIR = Atmosphere(air_temperature=295, pressure=97, column_vapor=30, cloud_water=0.1, cloud_temperature=283)


@pytest.mark.parametrize(
    ("frequency", "brightness", "gas", "path", "emissivity"),
    [
        (19.35, 284, 0.07730, (0.87068, 36.344, 38.786), 0.95506),
        (37.0, 281, 0.09390, (0.82671, 47.986, 50.433), 0.94241),
    ],
)
def test_worked_retrieval(frequency, brightness, gas, path, emissivity):
    sky = microwave.sky(frequency, AIR, 53.1)
    assert microwave.gas_opacity(frequency, AIR) == pytest.approx(gas, abs=1e-5)
    assert sky == pytest.approx(path, rel=2e-5)
    assert microwave.emissivity(brightness, 296, sky) == pytest.approx(emissivity, abs=1e-5)


def test_absorption_agrees_with_the_itu_recommendations():
    standard = Atmosphere(288.15, 101.325, 15, 0, 283)
    for frequency, liquid, gas in ((19.35, 0.05827, 0.0464), (37.0, 0.20284, 0.0730)):
        assert microwave.liquid_absorption(frequency, 283.15) == pytest.approx(liquid, abs=1e-5)
        assert microwave.gas_opacity(frequency, standard) == pytest.approx(gas, rel=0.05)


def test_canopy_model_gives_the_worked_values():
    index = microwave.canopy_edvi(np.array([0, 0.1, 0.25, 0.5, 1, 5]))
    assert index == pytest.approx([0.00209, 0.01069, 0.02276, 0.03044, 0.02737, 0.02174], abs=1e-5)
    assert pytest.approx(2 * (0.93 - 0.91) / (0.93 + 0.91)) == microwave.DENSE_EDVI


def test_water_content_is_taken_from_the_rising_branch():
    water = np.linspace(0, 0.5, 23)
    assert microwave.canopy_water(microwave.canopy_edvi(water)) == pytest.approx(water, abs=1e-4)
    assert 0.25 < microwave.canopy_water(microwave.canopy_edvi(1.0)) < 0.5
    assert np.isnan(microwave.canopy_water(np.array([0.001, 0.032, np.nan]))).all()


@pytest.mark.parametrize(
    ("frequency", "dry", "vapor", "layer"),
    [
        (18.7, (0.01257, 1.50), (0.001598, 0.43, 0.57, 0.0023), (15.3, 0.16, 0.5)),
        (19.35, (0.01295, 1.50), (0.002136, 0.30, 0.48, 0.0017), (14.6, 0.15, 0.5)),
        (36.5, (0.04138, 1.56), (0.001588, 0.69, 1.35, 0.0067), (19.0, 0.15, 1.0)),
        (36.64, (0.04193, 1.56), (0.001593, 0.68, 1.36, 0.0067), (19.0, 0.15, 1.0)),
        (37.0, (0.04339, 1.56), (0.001604, 0.68, 1.37, 0.0068), (19.1, 0.15, 1.1)),
    ],
)
def test_every_channel_keeps_the_coefficients_that_were_fitted_to_pyrtlib(frequency, dry, vapor, layer):
    (a, a2), (b, b1, b2, b3), (cooling, slope, upward) = dry, vapor, layer
    p, theta = 85 / 101.325, 288.15 / 303.15
    opacity = a * p**1.94 * theta**a2 + 40 * b * p**b1 * theta**b2 * np.exp(40 * b3)
    through = np.exp(-2 * opacity)
    sky = microwave.sky(frequency, Atmosphere(303.15, 85, 40, 0, 283), 60)
    assert sky[:2] == pytest.approx((through, (303.15 - cooling + 15 * slope - upward) * (1 - through)))


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("air_temperature", [275, 307], [274.9, 307.1]),
        ("pressure", [79, 102], [78.9, 102.1]),
        ("column_vapor", [3, 50], [2.9, 50.1]),
        ("cloud_water", [0, 0.3], [0.301]),
    ],
)
def test_the_limits_of_the_gas_fits(name, inside, outside):
    assert microwave.within_fit(AIR._replace(**{name: np.array(inside)}), 53.1).all()
    assert not microwave.within_fit(AIR._replace(**{name: np.array(outside)}), 53.1).any()
    assert microwave.within_fit(AIR, np.array([50, 50.2, 56, 56.2])).tolist() == [False, True, True, False]


def test_land_no_warmer_than_the_sky_has_no_emissivity():
    assert np.isnan(microwave.emissivity(250, 260, microwave.Sky(0.1, 240, 265)))
