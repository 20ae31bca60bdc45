"""Properties of moist air. Temperatures are in K and pressures in kPa.

Each function takes floats or arrays.
"""


import numpy as np

from fluxcore.physics.real import Real
from fluxcore.units import DAY

FREEZING = 273.15
STEFAN_BOLTZMANN = 5.670373e-8
"""W m-2 K-4."""
GAS_CONSTANT = 8.314462
"""J mol-1 K-1."""
SEA_LEVEL_PRESSURE = 101.325


def saturation_vapor_pressure(temperature: Real) -> Real:
    """es = 0.6112 exp(17.67 t/(t + 243.5)) kPa over water, t in °C (Bolton 1980, eq. 10)."""
    celsius = temperature - FREEZING
    return 0.6112 * np.exp(17.67 * celsius / (celsius + 243.5))


def dew_point(vapor_pressure: Real) -> Real:
    """The temperature at which `saturation_vapor_pressure` is `vapor_pressure`, which must be above 0."""
    excess = np.log(vapor_pressure / 0.6112)
    return FREEZING + 243.5 * excess / (17.67 - excess)


def vapor_pressure_from_specific(humidity: Real, pressure: Real) -> Real:
    """ea = q P/(0.622 + 0.378 q), from specific humidity q in kg kg-1."""
    return humidity * pressure / (0.622 + 0.378 * humidity)


def vapor_pressure_from_density(density: Real, temperature: Real) -> Real:
    """ea = ρv Rv T, from the vapour's density ρv in g m-3, with Rv = 461.5 J kg-1 K-1."""
    return density * 461.5e-6 * temperature


def saturation_slope(temperature: Real) -> Real:
    """Δ = 4098 · 0.6108 exp(17.27 t/(t + 237.3))/(t + 237.3)², kPa K-1 (FAO-56 eq. 13)."""
    celsius = temperature - FREEZING
    return 4098 * 0.6108 * np.exp(17.27 * celsius / (celsius + 237.3)) / (celsius + 237.3) ** 2


def heat_capacity(vapor_pressure: Real, pressure: Real) -> Real:
    """cp = 1003.5 (1 - q) + 1865 q, J kg-1 K-1, with specific humidity q = 0.622 ea/(P - 0.378 ea)."""
    humidity = 0.622 * vapor_pressure / (pressure - 0.378 * vapor_pressure)
    return 1003.5 * (1 - humidity) + 1865 * humidity


def air_density(temperature: Real, vapor_pressure: Real, pressure: Real) -> Real:
    """ρ = 1000 (P - 0.378 ea)/(287.04 T), kg m-3: the gas law for moist air."""
    return 1000 * (pressure - 0.378 * vapor_pressure) / (287.04 * temperature)


def molar_density(temperature: Real, pressure: Real) -> Real:
    """n = 1000 P/(R T), mol m-3."""
    return 1000 * pressure / (GAS_CONSTANT * temperature)


def vaporization_heat(temperature: Real) -> Real:
    """λ = 2.501e6 - 2361 t, J kg-1, t in °C (FAO-56 eq. 3-1)."""
    return 2.501e6 - 2361 * (temperature - FREEZING)


def daily_evaporation(latent_heat: Real, temperature: Real) -> Real:
    """LE/λ in mm d-1, from W m-2. A missing temperature is taken as 20 °C."""
    return latent_heat * DAY / vaporization_heat(np.nan_to_num(temperature, nan=FREEZING + 20))


def psychrometric_constant(specific_heat: Real, pressure: Real, latent_heat: Real) -> Real:
    """γ = cp P/(0.622 λ), kPa K-1 (FAO-56 eq. 8), from cp in J kg-1 K-1 and λ in J kg-1."""
    return specific_heat * pressure / (0.622 * latent_heat)


def clear_sky_longwave(temperature: Real, vapor_pressure: Real) -> Real:
    """Ld = 1.24 (10 ea/T)^(1/7) σ T⁴, W m-2 (Brutsaert 1975)."""
    return 1.24 * (10 * vapor_pressure / temperature) ** (1 / 7) * STEFAN_BOLTZMANN * temperature**4


def pressure_at(elevation: Real) -> Real:
    """P = 101.325 (1 - 2.25577e-5 z)^5.25588 kPa at z metres: the standard atmosphere."""
    return SEA_LEVEL_PRESSURE * (1 - 2.25577e-5 * elevation) ** 5.25588
