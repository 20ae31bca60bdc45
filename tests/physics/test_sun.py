import numpy as np
import pytest

from fluxcore.physics import sun


@pytest.mark.parametrize(("doy", "lat", "expected"), [(246, -20.0, 32.2), (355, 80.0, 0)])
def test_extraterrestrial_radiation(doy, lat, expected):
    """FAO-56, example 8, and the polar night."""
    assert sun.extraterrestrial_radiation(doy, lat) == pytest.approx(expected, abs=0.05)


def test_the_pole_in_summer_gets_the_sun_all_day():
    distance, declination = 1 + 0.033 * np.cos(2 * np.pi * 172 / 365), 0.409
    assert sun.extraterrestrial_radiation(172, 90.0) == pytest.approx(
        1440 * 0.082 * distance * np.sin(declination), 1e-3
    )


def test_elevation_matches_that_which_usgs_gives_for_a_scene():
    """Landsat 8, path 33, row 32, 8 October 2023: 41.187 degrees at the centre."""
    cosine = sun.cos_zenith(np.datetime64("2023-10-08T17:37:27"), 40.3225, -104.226)
    assert np.degrees(np.arcsin(cosine)) == pytest.approx(41.187, abs=0.05)


def test_solar_day_turns_at_the_date_line():
    days = sun.solar_day(np.datetime64("2020-07-01T22:00"), np.array([179, -179, 181]))
    assert days.astype(str).tolist() == ["2020-07-02", "2020-07-01", "2020-07-01"]


def test_the_solar_day_starts_six_hours_after_that_of_utc_at_90_degrees_west():
    days = sun.solar_day(np.array(["2020-07-02T05:59", "2020-07-02T06:00"], "datetime64[m]"), -90)
    assert days.astype(str).tolist() == ["2020-07-01", "2020-07-02"]


def test_at_the_solstice_the_sun_stands_over_the_pole_by_the_earths_tilt():
    cosine = sun.cos_zenith(np.datetime64("2020-06-20T21:44"), 90, 0)
    assert np.degrees(np.arcsin(cosine)) == pytest.approx(23.437, abs=0.01)
