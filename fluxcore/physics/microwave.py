"""Microwave transfer through the atmosphere and a canopy, at 19 and 37 GHz.

Temperatures are in K, pressure in kPa, water columns in kg m-2, frequencies in GHz and angles in degrees.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.air import SEA_LEVEL_PRESSURE
from fluxcore.physics.real import Real

COSMIC_BACKGROUND = 2.73
"""K."""
_STANDARD_TEMPERATURE = 288.15


class _GasFit(NamedTuple):
    """The coefficients of `gas_opacity` under their own letters, and then D, s and U of `sky`."""

    a: float
    a2: float
    b: float
    b1: float
    b2: float
    b3: float
    cooling: float
    cooling_slope: float
    upward_cooling: float


# Our own fits, to pyrtlib 1.2.1 (absorption model R17) on 201 perturbed standard atmospheres at 53.1°.
# fmt: off
_GAS = {
    18.7: _GasFit(
        a=0.01257, a2=1.50, b=0.001598, b1=0.43, b2=0.57, b3=0.0023,
        cooling=15.3, cooling_slope=0.16, upward_cooling=0.5,
    ),
    19.35: _GasFit(
        a=0.01295, a2=1.50, b=0.002136, b1=0.30, b2=0.48, b3=0.0017,
        cooling=14.6, cooling_slope=0.15, upward_cooling=0.5,
    ),
    36.5: _GasFit(
        a=0.04138, a2=1.56, b=0.001588, b1=0.69, b2=1.35, b3=0.0067,
        cooling=19.0, cooling_slope=0.15, upward_cooling=1.0,
    ),
    36.64: _GasFit(
        a=0.04193, a2=1.56, b=0.001593, b1=0.68, b2=1.36, b3=0.0067,
        cooling=19.0, cooling_slope=0.15, upward_cooling=1.0,
    ),
    37.0: _GasFit(
        a=0.04339, a2=1.56, b=0.001604, b1=0.68, b2=1.37, b3=0.0068,
        cooling=19.1, cooling_slope=0.15, upward_cooling=1.1,
    ),
}
# fmt: on


class Atmosphere(NamedTuple):
    """The column of air over a pixel.

    Attributes:
        air_temperature: At the surface, K.
        pressure: At the surface, kPa.
        column_vapor: Water vapour in the whole column, kg m-2.
        cloud_water: Liquid water in the whole column, kg m-2.
        cloud_temperature: Of that liquid, K.
    """

    air_temperature: Real
    pressure: Real
    column_vapor: Real
    cloud_water: Real
    cloud_temperature: Real


class Sky(NamedTuple):
    """What the atmosphere does to one frequency along the line of sight.

    Attributes:
        transmittance: The share of radiation that passes through it.
        upwelling: Its own brightness as the sensor sees it, K.
        downwelling: Its brightness as the ground sees it, with the cosmic background, K.
    """

    transmittance: Real
    upwelling: Real
    downwelling: Real


def within_fit(air: Atmosphere, incidence: Real) -> NDArray[np.bool_]:
    """Whether our fits of gas absorption were made on atmospheres like this one.

    They cover 275 to 307 K, 79 to 102 kPa, 3 to 50 kg m-2 of vapour and up to 0.3 kg m-2 of cloud water.

    Args:
        air: The atmosphere.
        incidence: The angle of view from the vertical in degrees, which must be within 3 of 53.1.

    >>> bool(within_fit(Atmosphere(295, 97, column_vapor=60, cloud_water=0, cloud_temperature=283), 53.1))
    False
    """
    return np.asarray(
        (air.air_temperature >= 275)
        & (air.air_temperature <= 307)
        & (air.pressure >= 79)
        & (air.pressure <= 102)
        & (air.column_vapor >= 3)
        & (air.column_vapor <= 50)
        & (air.cloud_water <= 0.3)
        & (np.abs(incidence - 53.1) <= 3)
    )


def gas_opacity(frequency: float, air: Atmosphere) -> Real:
    """The absorption by oxygen and water vapour on a vertical path through the atmosphere.

        τg = a p^1.94 θ^a2 + W b p^b1 θ^b2 exp(b3 W),   p = P/101.325,   θ = 288.15/Ta

    Args:
        frequency: GHz: one of 18.7, 19.35, 36.5, 36.64 and 37.
        air: The atmosphere, with its pressure P, temperature Ta and column of vapour W.

    Returns:
        τg in nepers.

    References:
        Our own fit to pyrtlib 1.2.1, within the limits of `within_fit`.

    ITU-R P.676, an independent model, gives 0.046 for this atmosphere:

    >>> standard = Atmosphere(288.15, 101.325, column_vapor=15, cloud_water=0, cloud_temperature=283)
    >>> round(float(gas_opacity(19.35, standard)), 3)
    0.046
    """
    fit = _GAS[frequency]
    p = air.pressure / SEA_LEVEL_PRESSURE
    theta = _STANDARD_TEMPERATURE / air.air_temperature
    dry = fit.a * p**1.94 * theta**fit.a2
    vapor = fit.b * p**fit.b1 * theta**fit.b2
    return dry + air.column_vapor * vapor * np.exp(fit.b3 * air.column_vapor)


def liquid_absorption(frequency: float, temperature: Real) -> Real:
    """The absorption by cloud drops, which are too small beside the wavelength to scatter.

        κ = 0.819 f ε"/(ε"² + (2 + ε')²)/4.343

    ε' - iε" is the permittivity of water, with two Debye relaxations. The 4.343 turns decibels into nepers.

    Args:
        frequency: f, GHz.
        temperature: Of the drops, K.

    Returns:
        κ in nepers for each kg m-2 of liquid water on the path.

    References:
        ITU-R P.840. Its implementation in the itur package gives 0.20284 here:

    >>> round(liquid_absorption(37.0, 283.15), 4)
    0.2028
    """
    v = 300 / temperature - 1
    static = 77.66 + 103.3 * v
    intermediate = 0.0671 * static
    optical = 3.52
    principal = 20.20 - 146 * v + 316 * v**2
    secondary = 39.8 * principal
    slow = (static - intermediate) / (1 + (frequency / principal) ** 2)
    fast = (intermediate - optical) / (1 + (frequency / secondary) ** 2)
    real = slow + fast + optical
    imaginary = frequency * (slow / principal + fast / secondary)
    return 0.819 * frequency * imaginary / (imaginary**2 + (2 + real) ** 2) / 4.343


def sky(frequency: float, air: Atmosphere, incidence: Real) -> Sky:
    """The transmittance and brightness of the atmosphere, as one plane layer that does not scatter.

        τ = τg + τl,   t = exp(-τ/cos incidence)
        Te = (τg Tg + τl Tcloud)/τ,   Tg = Ta - D + s (Ta - 288.15)
        Tup = (Te - U)(1 - t),   Tdn = Te (1 - t) + 2.73 t

    τg is `gas_opacity`, and τl the cloud's water times `liquid_absorption`. The gas radiates at Tg, colder
    than the surface air, and the layer looks U colder from above than from below.

    Args:
        frequency: GHz, as for `gas_opacity`.
        air: The atmosphere, without rain.
        incidence: The angle of view from the vertical, degrees.

    Returns:
        t, Tup and Tdn.

    References:
        Our stand-in for the layered model of Lin et al. (1998), which Min and Lin (2006) use. D, s and U are
        our fits; `within_fit` says where they hold.

    Here τ is 0.0773 + 0.0058, and cos 53.1° is 0.6004:

    >>> air = Atmosphere(295, 97, column_vapor=30, cloud_water=0.1, cloud_temperature=283)
    >>> round(float(sky(19.35, air, 53.1).transmittance), 3)
    0.871
    """
    fit = _GAS[frequency]
    gas = gas_opacity(frequency, air)
    liquid = liquid_absorption(frequency, air.cloud_temperature) * air.cloud_water
    cooling = fit.cooling - fit.cooling_slope * (air.air_temperature - _STANDARD_TEMPERATURE)
    radiating = (gas * (air.air_temperature - cooling) + liquid * air.cloud_temperature) / (gas + liquid)
    transmittance = np.exp(-(gas + liquid) / np.cos(np.radians(incidence)))
    return Sky(
        transmittance,
        (radiating - fit.upward_cooling) * (1 - transmittance),
        radiating * (1 - transmittance) + COSMIC_BACKGROUND * transmittance,
    )


def emissivity(brightness: Real, surface_temperature: Real, path: Sky) -> Real:
    """The emissivity of land that reflects like a mirror, from its brightness seen through the atmosphere.

    The sensor sees the air's own emission, and through the air the land's emission and the sky's reflection:

        TB = Tup + t [e Ts + (1 - e) Tdn],   so   e = (TB - Tup - t Tdn)/(t (Ts - Tdn))

    Args:
        brightness: TB at the sensor, K.
        surface_temperature: Ts, K.
        path: t, Tup and Tdn, from `sky`.

    Returns:
        e, not held at 1. It is NaN unless the land is warmer than the sky.

    Land of 0.95 at 300 K gives 30 + 0.9 × (285 + 2) K:

    >>> round(float(emissivity(288.3, 300.0, Sky(transmittance=0.9, upwelling=30, downwelling=40))), 3)
    0.95
    """
    contrast = surface_temperature - path.downwelling
    emitted = (brightness - path.upwelling) / path.transmittance - path.downwelling
    return emitted / np.where(contrast > 0, contrast, np.nan)


def edvi(low: Real, high: Real) -> Real:
    """The Emissivity Difference Vegetation Index: EDVI = 2 (e19 - e37)/(e19 + e37).

    Leaves scatter 37 GHz more than 19 GHz, so it rises with the water in a canopy's crowns.

    Args:
        low: e19, the land's emissivity near 19 GHz.
        high: e37, that near 37 GHz in the same polarisation.

    Returns:
        EDVI, from about 0 to 0.025 over the paper's forest.

    References:
        Min and Lin (2006), eq. 1.

    >>> round(edvi(0.96, 0.94), 4)  # 0.02/0.95
    0.0211
    """
    return 2 * (low - high) / (low + high)


def canopy_emissivity(frequency: float, water_content: Real, albedo: float, beneath: float) -> Real:
    """The emissivity at 53° of a layer of crowns that absorb and scatter, over soil and trunks.

        T = exp(-0.1 (f/1.4) VWC/cos 53°),   e = 1 - (1 - es) T² - ω (1 - T)(1 + (1 - es) T)

    Args:
        frequency: f, GHz.
        water_content: VWC of the crowns, kg m-2.
        albedo: ω, the crowns' single-scattering albedo.
        beneath: es, the emissivity of the soil and trunks.

    Returns:
        e, which runs from es with no leaves to 1 - ω under opaque crowns.

    References:
        Min and Lin (2006), eq. 2.

    >>> [round(float(canopy_emissivity(19.4, water, albedo=0.07, beneath=0.96)), 2) for water in (0, 10)]
    [0.96, 0.93]
    """
    through = np.exp(-0.1 * frequency / 1.4 * water_content / np.cos(np.radians(53)))
    reflected = (1 - beneath) * through
    return 1 - reflected * through - albedo * (1 - through) * (1 + reflected)


def canopy_edvi(water_content: Real) -> Real:
    """The EDVI of the paper's forest, from `canopy_emissivity` at 19.4 and 37 GHz.

    Args:
        water_content: Of the crowns, kg m-2.

    Returns:
        EDVI. It rises to a peak near 0.6 kg m-2, and then falls to `DENSE_EDVI`.

    References:
        Min and Lin (2006), section 2.1 and figure 2.

    With no leaves it is that of the soil and trunks, 0.002/0.959:

    >>> round(float(canopy_edvi(0.0)), 5)
    0.00209
    """
    return edvi(
        canopy_emissivity(19.4, water_content, albedo=0.07, beneath=0.960),
        canopy_emissivity(37.0, water_content, albedo=0.09, beneath=0.958),
    )


DENSE_EDVI = float(canopy_edvi(np.inf))
"""EDVI of an opaque canopy. Any higher value is reached twice."""


def canopy_water(index: Real) -> Real:
    """The water in the crowns that gives this EDVI: the inverse of `canopy_edvi` below its peak.

    Args:
        index: EDVI. Above `DENSE_EDVI` a wetter canopy gives the same value, and the drier is returned.

    Returns:
        The water content in kg m-2, or NaN where no canopy gives the index.

    By the paper's eq. 2, 0.25 kg m-2 gives an EDVI of 0.02276:

    >>> round(float(canopy_water(0.02276)), 2)
    0.25
    """
    return np.interp(index, *_rising_branch(), left=np.nan, right=np.nan)


@cache
def _rising_branch() -> tuple[NDArray, NDArray]:
    """EDVI from no leaves up to its peak, and the water contents that give it."""
    water = np.linspace(0, 1, 2001)
    index = np.asarray(canopy_edvi(water))
    end = index.argmax() + 1
    return index[:end], water[:end]
