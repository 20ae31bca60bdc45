import numpy as np
import pytest

from fluxcore.physics import air


def test_evaporation_without_a_temperature_is_that_at_20_degrees():
    assert air.daily_evaporation(100.0, np.nan) == pytest.approx(8.64 / 2.4538, rel=1e-4)


def test_the_dew_point_of_saturated_air_is_its_temperature():
    temperature = np.linspace(240, 320, 9)
    assert air.dew_point(air.saturation_vapor_pressure(temperature)) == pytest.approx(temperature)
