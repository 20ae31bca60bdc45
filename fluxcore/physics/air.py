"""Properties of moist air. Temperatures are in K and pressures in kPa.

Each function takes floats or arrays.
"""

import numpy as np

from fluxcore.physics.real import Real
from fluxcore.units import DAY

FREEZING = 273.15
"""K."""
STEFAN_BOLTZMANN = 5.670373e-8
"""W m-2 K-4."""
GAS_CONSTANT = 8.314462
"""J mol-1 K-1."""
SEA_LEVEL_PRESSURE = 101.325
"""kPa."""


def saturation_vapor_pressure(temperature: Real) -> Real:
    """The vapour pressure of air that is saturated over liquid water.

        es = 0.6112 exp(17.67 t/(t + 243.5)),   t in °C

    Args:
        temperature: Of the air or of a wet surface, K.

    Returns:
        es in kPa.

    References:
        Bolton (1980), eq. 10.

    Steam tables give 2.339 kPa at 20 °C:

    >>> round(float(saturation_vapor_pressure(293.15)), 2)
    2.34
    """
    celsius = temperature - FREEZING
    return 0.6112 * np.exp(17.67 * celsius / (celsius + 243.5))


def dew_point(vapor_pressure: Real) -> Real:
    """The temperature to which air must cool to be saturated: the inverse of `saturation_vapor_pressure`.

        Td = 273.15 + 243.5 x/(17.67 - x),   x = ln(ea/0.6112)

    Args:
        vapor_pressure: ea in kPa, above 0.

    Returns:
        Td in K.

    Steam tables give 1.228 kPa at 10 °C:

    >>> round(float(dew_point(1.228)) - 273.15, 1)
    10.0
    """
    excess = np.log(vapor_pressure / 0.6112)
    return FREEZING + 243.5 * excess / (17.67 - excess)


def vapor_pressure_from_specific(humidity: Real, pressure: Real) -> Real:
    """The vapour pressure of air whose specific humidity is known, as it is in most reanalyses.

        ea = q P/(0.622 + 0.378 q)

    This is the gas law for a mixture. 0.622 is the molar mass of water over that of dry air.

    Args:
        humidity: q, the mass of vapour in a mass of moist air, kg kg-1.
        pressure: P, kPa.

    Returns:
        ea in kPa.

    >>> round(vapor_pressure_from_specific(0.01, 100.0), 3)  # 1/0.62578
    1.598
    """
    return humidity * pressure / (0.622 + 0.378 * humidity)


def vapor_pressure_from_density(density: Real, temperature: Real) -> Real:
    """The vapour pressure of air whose absolute humidity is known, as it is from an open-path analyser.

        ea = ρv Rv T,   Rv = 461.5 J kg-1 K-1: the gas law for water vapour

    Args:
        density: ρv, g m-3.
        temperature: T of the air, K.

    Returns:
        ea in kPa.

    Saturated air at 20 °C holds 17.3 g m-3, at 2.34 kPa:

    >>> round(vapor_pressure_from_density(17.3, 293.15), 2)
    2.34
    """
    return density * 461.5e-6 * temperature


def saturation_slope(temperature: Real) -> Real:
    """The rise of the saturation vapour pressure for each kelvin of warming.

        Δ = 4098 × 0.6108 exp(17.27 t/(t + 237.3))/(t + 237.3)²,   t in °C

    Args:
        temperature: Of the air, K.

    Returns:
        Δ in kPa K-1.

    References:
        FAO-56 (Allen et al. 1998), eq. 13.

    At 20 °C, 4098 × 2.338/257.3²:

    >>> round(float(saturation_slope(293.15)), 3)
    0.145
    """
    celsius = temperature - FREEZING
    return 4098 * 0.6108 * np.exp(17.27 * celsius / (celsius + 237.3)) / (celsius + 237.3) ** 2


def heat_capacity(vapor_pressure: Real, pressure: Real) -> Real:
    """The specific heat of moist air at constant pressure: the mean of dry air's and vapour's, by mass.

        cp = 1003.5 (1 - q) + 1865 q,   q = 0.622 ea/(P - 0.378 ea)

    Args:
        vapor_pressure: ea, kPa.
        pressure: P, kPa.

    Returns:
        cp in J kg-1 K-1.

    Air that is 1 % vapour by mass:

    >>> round(heat_capacity(1.598, 100.0), 1)
    1012.1
    """
    humidity = 0.622 * vapor_pressure / (pressure - 0.378 * vapor_pressure)
    return 1003.5 * (1 - humidity) + 1865 * humidity


def air_density(temperature: Real, vapor_pressure: Real, pressure: Real) -> Real:
    """The density of moist air, by the gas law. Vapour is lighter than the air that it displaces.

        ρ = 1000 (P - 0.378 ea)/(287.04 T)

    Args:
        temperature: T of the air, K.
        vapor_pressure: ea, kPa.
        pressure: P, kPa.

    Returns:
        ρ in kg m-3.

    The standard atmosphere has 1.225 kg m-3 at sea level:

    >>> round(air_density(288.15, 0.0, 101.325), 3)
    1.225
    """
    return 1000 * (pressure - 0.378 * vapor_pressure) / (287.04 * temperature)


def molar_density(temperature: Real, pressure: Real) -> Real:
    """The moles of air in a cubic metre, by the gas law: n = 1000 P/(R T).

    It turns a conductance in m s-1 into one in mol m-2 s-1.

    Args:
        temperature: T of the air, K.
        pressure: P, kPa.

    Returns:
        n in mol m-3.

    A mole of gas takes up 22.414 litres at 0 °C and one atmosphere:

    >>> round(1000 / molar_density(273.15, 101.325), 3)
    22.414
    """
    return 1000 * pressure / (GAS_CONSTANT * temperature)


def vaporization_heat(temperature: Real) -> Real:
    """The energy that evaporates a kilogram of water: λ = 2.501e6 - 2361 t, with t in °C.

    Args:
        temperature: Of the air, K.

    Returns:
        λ in J kg-1.

    References:
        FAO-56 (Allen et al. 1998), eq. 3-1.

    Steam tables give 2.454 MJ kg-1 at 20 °C:

    >>> round(vaporization_heat(293.15) / 1e6, 3)
    2.454
    """
    return 2.501e6 - 2361 * (temperature - FREEZING)


def daily_evaporation(latent_heat: Real, temperature: Real) -> Real:
    """The depth of water that a latent heat flux evaporates in a day: E = 86400 LE/λ.

    Args:
        latent_heat: LE as a mean over 24 hours, W m-2.
        temperature: Of the air, K, for `vaporization_heat`. Where it is NaN, 20 °C is taken.

    Returns:
        E in mm d-1, which is kg m-2 d-1.

    >>> round(float(daily_evaporation(100.0, 293.15)), 2)  # 8.64 MJ over 2.454 MJ kg-1
    3.52
    """
    return latent_heat * DAY / vaporization_heat(np.nan_to_num(temperature, nan=FREEZING + 20))


def psychrometric_constant(specific_heat: Real, pressure: Real, latent_heat: Real) -> Real:
    """The rise in vapour pressure that takes as much energy as warming the air by a kelvin.

        γ = cp P/(0.622 λ)

    Args:
        specific_heat: cp from `heat_capacity`, J kg-1 K-1.
        pressure: P, kPa.
        latent_heat: λ from `vaporization_heat`, J kg-1.

    Returns:
        γ in kPa K-1.

    References:
        FAO-56 (Allen et al. 1998), eq. 8, which comes to 0.665e-3 P with these values:

    >>> round(psychrometric_constant(1013.0, 100.0, 2.45e6), 4)
    0.0665
    """
    return specific_heat * pressure / (0.622 * latent_heat)


def clear_sky_longwave(temperature: Real, vapor_pressure: Real) -> Real:
    """The longwave radiation that a cloudless sky sends down. Damp air radiates more like a black body.

        Ld = 1.24 (10 ea/T)^(1/7) σ T⁴

    Args:
        temperature: T of the air near the ground, K.
        vapor_pressure: ea, kPa. The 10 turns it into the hPa of the source.

    Returns:
        Ld in W m-2.

    References:
        Brutsaert (1975).

    At 28 °C a black body gives 466.4 W m-2, and 1.5 kPa makes the sky's emissivity 0.808:

    >>> round(clear_sky_longwave(301.15, 1.5))
    377
    """
    return 1.24 * (10 * vapor_pressure / temperature) ** (1 / 7) * STEFAN_BOLTZMANN * temperature**4


def pressure_at(elevation: Real) -> Real:
    """The air pressure of the standard atmosphere, which cools by 6.5 K km-1 from 15 °C at sea level.

        P = 101.325 (1 - 2.25577e-5 z)^5.25588

    Args:
        elevation: z above sea level in m, up to 11,000.

    Returns:
        P in kPa.

    Its tables give 79.50 kPa at 2,000 m:

    >>> round(pressure_at(2000.0), 1)
    79.5
    """
    return SEA_LEVEL_PRESSURE * (1 - 2.25577e-5 * elevation) ** 5.25588
