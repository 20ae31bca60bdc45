"""Evaporation as a share of the energy that is available for it: Priestley-Taylor, and what holds it back.

The constraints are those of PT-JPL (Fisher, Tu & Baldocchi 2008), in the forms of JPL's package `PTJPL`.
Each runs from 0, where it stops evaporation, to 1, where it does not limit it. Each function takes floats
or arrays, and keeps the precision of its arrays.
"""

import numpy as np

from fluxcore.physics import air
from fluxcore.physics.real import Real

PRIESTLEY_TAYLOR = 1.26
"""α: what a wet surface evaporates, over the equilibrium rate."""
OPTIMUM_CELSIUS = 25.0
"""The air temperature below which cold limits transpiration. PT-JPL maps it; the constant is ours."""
_NDVI_OF_SOIL = 0.05
_MOST_INTERCEPTED = 0.95


def equilibrium_share(temperature: Real, vapor_pressure: Real, pressure: Real) -> Real:
    """ε = Δ/(Δ + γ): the share of available energy that a wet surface evaporates into saturated air.

    Args:
        temperature: Of the air, K.
        vapor_pressure: Of the air, kPa.
        pressure: Of the air, kPa.

    References:
        Priestley & Taylor (1972). Δ and γ are FAO-56's eqs. 13 and 8.

    >>> round(float(equilibrium_share(293.15, 1.2, 101.3)), 2)  # FAO-56's tables: 0.145/(0.145 + 0.067)
    0.68
    """
    slope, specific_heat = air.saturation_slope(temperature), air.heat_capacity(vapor_pressure, pressure)
    gamma = air.psychrometric_constant(specific_heat, pressure, air.vaporization_heat(temperature))
    return slope / (slope + gamma)


def wet_share(temperature: Real, vapor_pressure: Real) -> Real:
    """fwet = RH⁴: the share of leaves and soil that is wet, and so evaporates freely.

    Args:
        temperature: Of the air, K.
        vapor_pressure: Of the air, kPa. More than saturation counts as saturation.

    >>> round(float(wet_share(293.15, 0.5 * 2.337)), 4)
    0.0625
    """
    humidity = np.minimum(vapor_pressure / air.saturation_vapor_pressure(temperature), 1)
    return np.square(np.square(humidity))


def soil_moisture_constraint(temperature: Real, vapor_pressure: Real) -> Real:
    """fSM = RH^(VPD/1 kPa): dry midday air is taken as a sign of dry soil.

    It fails where water is brought in, as in an irrigated field in a desert.

    Args:
        temperature: Of the air, K.
        vapor_pressure: Of the air, kPa. More than saturation counts as saturation.

    >>> round(float(soil_moisture_constraint(302.1, 2.0)), 2)  # RH 0.5 and a deficit of 2 kPa
    0.25
    """
    saturated = air.saturation_vapor_pressure(temperature)
    return np.minimum(vapor_pressure / saturated, 1) ** np.maximum(saturated - vapor_pressure, 0)


def cold_constraint(temperature: Real) -> Real:
    """fT = exp(-((T - Topt)/Topt)²) below the optimum and 1 above it, with T in °C.

    Args:
        temperature: Of the air, K.

    >>> [round(float(cold_constraint(kelvin)), 3) for kelvin in (273.15, 308.15)]
    [0.368, 1.0]
    """
    shortfall = np.maximum(1 - (temperature - air.FREEZING) / OPTIMUM_CELSIUS, 0)
    return np.exp(-shortfall * shortfall)


def absorbed_par_share(ndvi: Real) -> Real:
    """fAPAR = 1.3632 SAVI - 0.048, with SAVI = 0.45 NDVI + 0.132: the light that green leaves absorb.

    Args:
        ndvi: From -1 to 1. The result is held at 0 or more.

    >>> round(float(absorbed_par_share(0.8)), 4)
    0.6227
    """
    return np.maximum(1.3632 * (0.45 * ndvi + 0.132) - 0.048, 0)


def intercepted_par_share(ndvi: Real) -> Real:
    """fIPAR = NDVI - 0.05: the light that all leaves intercept, green or not.

    Args:
        ndvi: From -1 to 1. The result is held at 0 or more.

    >>> round(float(intercepted_par_share(0.8)), 2)
    0.75
    """
    return np.maximum(ndvi - _NDVI_OF_SOIL, 0)


def ndvi_from_lai(green_lai: Real) -> Real:
    """NDVI = 1.05 - exp(-0.5 LAI): PT-JPL's leaf area turned round, for records without reflectance.

    Args:
        green_lai: m2 m-2. The result is held at 0.9 or less, where NDVI saturates.

    >>> round(float(ndvi_from_lai(2.0)), 3)
    0.682
    """
    return np.minimum(_NDVI_OF_SOIL + 1 - np.exp(-0.5 * green_lai), 0.9)


def soil_radiation_share(ndvi: Real) -> Real:
    """Rns/Rn = exp(-0.6 LAI), with LAI = -ln(1 - fIPAR)/0.5: the net radiation that reaches the soil.

    Args:
        ndvi: From -1 to 1.

    >>> round(float(soil_radiation_share(0.8)), 4)  # an LAI of 2.77
    0.1895
    """
    return (1 - np.minimum(intercepted_par_share(ndvi), _MOST_INTERCEPTED)) ** (0.6 / 0.5)


def plant_constraint(ndvi: Real, ndvi_max: Real) -> Real:
    """fg fM, with fg = fAPAR/fIPAR the green share of the leaves, and fM = fAPAR/fAPARmax their vigour.

    Args:
        ndvi: At the overpass.
        ndvi_max: The pixel's highest over the season. Each ratio is held at 1 or less.

    >>> round(float(plant_constraint(0.6, 0.8)), 3)  # 0.5000/0.55 times 0.5000/0.6227
    0.73
    """
    absorbed = absorbed_par_share(ndvi)
    green = np.minimum(absorbed / np.maximum(intercepted_par_share(ndvi), 1e-6), 1)
    return green * np.minimum(absorbed / np.maximum(absorbed_par_share(ndvi_max), 1e-6), 1)


def soil_heat_share(ndvi: Real, solar_hour: Real) -> Real:
    """G/Rn = 0.5 exp(-3.6 NDVI) cos(2π (t - 12)/24) by day: our own curve, for towers' heat plates.

    Args:
        ndvi: Under 0 it counts as 0.
        solar_hour: t, in local apparent solar time.

    >>> round(float(soil_heat_share(0.2, 16.0)), 4)
    0.1217
    """
    return 0.5 * np.exp(-3.6 * np.maximum(ndvi, 0)) * np.cos(np.pi / 12 * (solar_hour - 12))
