from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from fluxcore.physics import air, turbulence
from fluxcore.physics.trapezoid import Corner, OverpassWeather, Trapezoid, TrapezoidDesign, solve

DESIGN = TrapezoidDesign(
    2, 2, kb1=2.0, stability=True, min_resistance=25, max_resistance=750, soil_albedo=0.25
)
WEATHER = OverpassWeather(301.15, 1.5, 86, 3, 850, air.clear_sky_longwave(301.15, 1.5), 0.3)


def daytime_weather(count):
    uniform = np.random.default_rng(1).uniform
    temperature = uniform(275, 320, count)
    vapor = air.saturation_vapor_pressure(temperature) * uniform(0.05, 0.95, count)
    wind = np.exp(uniform(np.log(0.5), np.log(20), count))
    longwave = air.clear_sky_longwave(temperature, vapor)
    pressure, shortwave, height = uniform(65, 103, count), uniform(250, 1100, count), uniform(0, 1.9, count)
    return OverpassWeather(temperature, vapor, pressure, wind, shortwave, longwave, height)


def test_worked_corners():
    difference, resistance, available = np.array(solve(WEATHER, DESIGN)).T
    assert difference == pytest.approx([-0.34, 12.47, -0.77, 17.43], abs=0.006)
    assert resistance == pytest.approx([45.8, 35.7, 80.1, 56.6], abs=0.06)
    assert available == pytest.approx([534.8, 460.5, 449.3, 308.4], abs=0.06)
    assert solve(WEATHER, DESIGN).edges(0.5) == pytest.approx((-0.557, 14.949), abs=0.002)


def dry_cover_by_bracketing(weather, wind_height, air_height):
    """The paper's eq. 5 as printed, with one bracketed root inside another."""
    ta, ea, pressure, wind, shortwave, longwave, height = weather
    cp = air.heat_capacity(ea, pressure)
    capacity = cp * air.air_density(ta, ea, pressure)
    gamma = air.psychrometric_constant(cp, pressure, air.vaporization_heat(ta))
    z0, zu, zt = max(height / 8, 0.01), wind_height - 0.65 * height, air_height - 0.65 * height

    def transport(inverse):
        friction = turbulence.friction_velocity(wind, zu, z0, inverse)
        return friction, turbulence.aerodynamic_resistance(friction, zt, z0 * np.exp(-2), inverse)

    def mismatch(delta):
        def stability(inverse):
            friction, ra = transport(inverse)
            return inverse + 0.41 * 9.8 * delta / (ra * ta * friction**3)

        ra = transport(brentq(stability, -1e4, 0))[1]
        available = 0.9 * (0.8 * shortwave + 0.98 * (longwave - air.STEFAN_BOLTZMANN * (ta + delta) ** 4))
        modified = gamma * (1 + 750 / ra)
        deficit = air.saturation_vapor_pressure(ta) - ea
        return delta - (modified * ra * available / capacity - deficit) / (
            air.saturation_slope(ta) + modified
        )

    return brentq(mismatch, 0.001, 60, xtol=1e-4)


def test_agrees_with_a_bracketing_solver_at_unequal_heights():
    weather = daytime_weather(12)._replace(shortwave_in=np.linspace(600, 1000, 12))
    expected = [dry_cover_by_bracketing(one, 10, 2) for one in zip(*weather, strict=True)]
    corners = solve(weather, replace(DESIGN, wind_height=10))
    assert corners.dry_cover.difference == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("height", [2, 10])
def test_every_daytime_weather_has_a_trapezoid_whose_dry_soil_closes_its_balance(height):
    weather = daytime_weather(10_000)
    corners = solve(weather, replace(DESIGN, wind_height=height, air_height=height))
    assert (corners.dry_cover.difference > corners.wet_cover.difference).all()
    assert (corners.dry_soil.difference > corners.wet_soil.difference).all()
    capacity = air.heat_capacity(*weather[1:3]) * air.air_density(*weather[:3])
    difference, resistance, available = corners.dry_soil
    np.testing.assert_allclose(capacity * difference / resistance, available, atol=0.01)


def test_an_element_does_not_depend_on_its_neighbours():
    weather = daytime_weather(300)
    weather.pressure[5] = np.nan
    together = np.array(solve(weather, DESIGN))
    assert np.isnan(together).any(axis=(0, 1)).nonzero()[0].tolist() == [5]
    for part in (slice(0, 0), slice(5, 6), slice(7, 8), slice(3, 40), slice(None, None, -7), 11):
        alone = solve(OverpassWeather(*(values[part] for values in weather)), DESIGN)
        np.testing.assert_array_equal(alone, together[..., part])


def test_night_has_no_deficit():
    assert np.isnan(solve(WEATHER._replace(shortwave_in=0), DESIGN).deficit(0.5, -2))


@pytest.mark.parametrize(
    ("change", "expected"), [({}, 0.810), ({"kb1": "kustas"}, 0.386), ({"stability": False}, 0.669)]
)
def test_worked_deficits(change, expected):
    assert solve(WEATHER, replace(DESIGN, **change)).deficit(0.5, 12) == pytest.approx(expected, abs=0.001)


def test_edges_that_cross_give_no_deficit():
    corners = Trapezoid(*(Corner(delta, 50, 400) for delta in (5, 3, 0, 10)))
    np.testing.assert_array_equal(corners.deficit(np.array([0, 1]), 4), [0.4, np.nan])


def test_air_beyond_saturation_does_not_warm_a_wet_surface():
    saturated = air.saturation_vapor_pressure(301.15)
    wet = [
        solve(WEATHER._replace(vapor_pressure=saturated * k), DESIGN).wet_soil.difference for k in (1, 1.1)
    ]
    assert wet[1] == pytest.approx(wet[0], abs=0.05)


def test_stability_is_held_at_one_in_very_stable_air():
    """Wet soil in a hot, dry calm is far colder than the air, so z/L is 1 and Ψ is that of 2 m over 2 m."""
    weather = WEATHER._replace(air_temperature=315, vapor_pressure=0.3, wind_speed=0.5, shortwave_in=100)
    friction = turbulence.friction_velocity(0.5, 2, 0.01, 0.5)
    expected = turbulence.aerodynamic_resistance(friction, 2, 0.01 * np.exp(-2), 0.5)
    assert solve(weather, DESIGN).wet_soil.resistance == pytest.approx(expected, rel=1e-3)
