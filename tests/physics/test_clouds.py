import numpy as np
import pandas as pd
import pytest

from fluxcore.physics import clouds, sun


@pytest.mark.parametrize(
    ("cos_zenith", "transmittances", "tolerance"),
    [
        (0.2, [0.3858, 0.1974, 0.0863], 0.45),
        (0.5, [0.5718, 0.2922, 0.1277], 0.13),
        (0.9, [0.7696, 0.4014, 0.1755], 0.01),
    ],
)
def test_optical_depth_agrees_with_a_solver_of_sixteen_streams(cos_zenith, transmittances, tolerance):
    """From PythonicDISORT 1.8: Henyey-Greenstein with g 0.85, no absorption, and a ground albedo of 0.15."""
    depth = clouds.cloud_optical_depth(np.array(transmittances), cos_zenith)
    assert depth == pytest.approx([5, 20, 60], rel=tolerance)


def test_the_inversion_finds_every_depth_under_every_sun():
    depth, cos_zenith = np.meshgrid([0, 0.01, 0.3, 1, 3, 10, 100, 1000], np.linspace(0.15, 1, 18))
    found = clouds.cloud_optical_depth(clouds.cloud_transmittance(depth, cos_zenith), cos_zenith)
    np.testing.assert_allclose(found, depth, rtol=1e-6, atol=1e-6)


def test_a_bright_sky_has_no_cloud_and_darkness_or_a_low_sun_no_answer():
    depth = clouds.cloud_optical_depth(np.array([1.3, 0, 0.5, np.nan]), np.array([0.9, 0.9, 0.14, 0.9]))
    np.testing.assert_allclose(depth, [0, np.nan, np.nan, np.nan], atol=1e-6)


def test_cloudless_shortwave_under_a_low_sun():
    # Kb = 0.98 exp(-0.73 - 0.075 × 243^0.4) = 0.2405 and Kd = 0.2634. At 0.05: 0.0163 and 0.1934.
    assert clouds.cloudless_shortwave(0.2, 1.03, 100, 48.6) == pytest.approx(141.85, abs=0.05)
    assert clouds.cloudless_shortwave(0.05, 1, 100, 48.6) == pytest.approx(14.33, abs=0.02)


def test_the_commonest_sky_at_a_real_tower_is_the_cloudless_one(data):
    path = data / "towers/crop_US-CRT/AMF_US-CRT_BASE_HH_2-5.csv"
    rows = pd.read_csv(path, comment="#", na_values=-9999, usecols=["TIMESTAMP_START", "SW_IN", "TA", "RH"])
    time = (pd.to_datetime(rows.TIMESTAMP_START.astype(str)) + pd.Timedelta("5h15min")).to_numpy()
    cos_zenith = sun.cos_zenith(time, 41.6285, -83.3471)
    vapor_pressure = rows.RH / 100 * 0.6112 * np.exp(17.67 * rows.TA / (rows.TA + 243.5))
    column = 0.14 * vapor_pressure * 99 + 2.1  # ASCE-EWRI (2005), eq. D.3
    clear = clouds.cloudless_shortwave(cos_zenith.clip(0.01), sun.nearness(sun.day_of_year(time)), 99, column)
    for low, high in ((0.15, 0.3), (0.3, 0.6), (0.6, 1)):
        ratio = (rows.SW_IN / clear)[(cos_zenith > low) & (cos_zenith <= high)]
        counts, edges = np.histogram(ratio.dropna(), np.arange(0.7, 1.3, 0.02))
        assert edges[counts.argmax()] + 0.01 == pytest.approx(1, abs=0.031)
