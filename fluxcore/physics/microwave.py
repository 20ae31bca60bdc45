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
_STANDARD_TEMPERATURE = 288.15


class _GasFit(NamedTuple):
    """a, a2, b, b1, b2, b3, D, s and U in the equations of `gas_opacity` and `sky`."""

    dry: float
    dry_temperature: float
    vapor: float
    vapor_pressure: float
    vapor_temperature: float
    vapor_column: float
    cooling: float
    cooling_slope: float
    upward_cooling: float


# Our own fits, to pyrtlib 1.2.1 (absorption model R17) on 201 perturbed standard atmospheres at 53.1°.
_GAS = {
    18.7: _GasFit(0.01257, 1.50, 0.001598, 0.43, 0.57, 0.0023, 15.3, 0.16, 0.5),
    19.35: _GasFit(0.01295, 1.50, 0.002136, 0.30, 0.48, 0.0017, 14.6, 0.15, 0.5),
    36.5: _GasFit(0.04138, 1.56, 0.001588, 0.69, 1.35, 0.0067, 19.0, 0.15, 1.0),
    36.64: _GasFit(0.04193, 1.56, 0.001593, 0.68, 1.36, 0.0067, 19.0, 0.15, 1.0),
    37.0: _GasFit(0.04339, 1.56, 0.001604, 0.68, 1.37, 0.0068, 19.1, 0.15, 1.1),
}


class Atmosphere(NamedTuple):
    """The column of air, with its temperature and pressure at the surface."""

    air_temperature: Real
    pressure: Real
    column_vapor: Real
    cloud_water: Real
    cloud_temperature: Real


class Sky(NamedTuple):
    """The atmosphere along the line of sight. `downwelling` includes the cosmic background."""

    transmittance: Real
    upwelling: Real
    downwelling: Real


def within_fit(air: Atmosphere, incidence: Real) -> Real:
    """Whether the gas fits cover this atmosphere, at an incidence within 3° of theirs."""
    return (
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
    """Zenith opacity of oxygen and water vapour in nepers, at 18.7, 19.35, 36.5, 36.64 or 37 GHz.

    τg = a p^1.94 θ^a2 + W b p^b1 θ^b2 exp(b3 W), with p = P/101.325, θ = 288.15/Ta and W the vapour column.
    """
    fit = _GAS[frequency]
    p = air.pressure / SEA_LEVEL_PRESSURE
    theta = _STANDARD_TEMPERATURE / air.air_temperature
    dry = fit.dry * p**1.94 * theta**fit.dry_temperature
    vapor = fit.vapor * p**fit.vapor_pressure * theta**fit.vapor_temperature
    return dry + air.column_vapor * vapor * np.exp(fit.vapor_column * air.column_vapor)


def liquid_absorption(frequency: float, temperature: Real) -> Real:
    """Absorption by cloud drops in nepers per kg m-2 (ITU-R P.840).

    κ = 0.819 f ε"/(ε"² + (2 + ε')²)/4.343, with the double-Debye permittivity ε' - iε" of water.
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
    """One plane layer that absorbs and does not scatter, in place of the layered model of Lin et al. (1998).

        τ = τg + τl,   t = exp(-τ/cos incidence)
        Te = (τg Tg + τl Tcloud)/τ,   Tg = Ta - D + s (Ta - 288.15)
        Tup = (Te - U)(1 - t),   Tdn = Te (1 - t) + 2.73 t

    `within_fit` says where it holds.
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
    """e = (TB - Tup - t Tdn)/(t (Ts - Tdn)), of a specular surface. NaN unless it is warmer than the sky."""
    contrast = surface_temperature - path.downwelling
    emitted = (brightness - path.upwelling) / path.transmittance - path.downwelling
    return emitted / np.where(contrast > 0, contrast, np.nan)


def edvi(low: Real, high: Real) -> Real:
    """EDVI = 2 (e19 - e37)/(e19 + e37), from emissivities in one polarisation (Min and Lin 2006)."""
    return 2 * (low - high) / (low + high)


def canopy_emissivity(frequency: float, water_content: Real, albedo: float, beneath: float) -> Real:
    """Emissivity at 53° of a crown layer over soil and trunks (Min and Lin 2006).

        T = exp(-0.1 (f/1.4) VWC/cos 53°),   e = 1 - (1 - es) T² - ω (1 - T)(1 + (1 - es) T)

    VWC is the crowns' `water_content`, ω their single-scattering `albedo`, and es the emissivity `beneath`.
    """
    through = np.exp(-0.1 * frequency / 1.4 * water_content / np.cos(np.radians(53)))
    reflected = (1 - beneath) * through
    return 1 - reflected * through - albedo * (1 - through) * (1 + reflected)


def canopy_edvi(water_content: Real) -> Real:
    """EDVI of the paper's forest. It rises to a peak near 0.6 kg m-2, and then falls to `DENSE_EDVI`."""
    return edvi(
        canopy_emissivity(19.4, water_content, 0.07, 0.960),
        canopy_emissivity(37.0, water_content, 0.09, 0.958),
    )


DENSE_EDVI = float(canopy_edvi(np.inf))
"""EDVI of an opaque canopy. Any higher value is reached twice."""


def canopy_water(index: Real) -> Real:
    """The water content at which `canopy_edvi` rises through `index`; NaN where it never does."""
    return np.interp(index, *_rising_branch(), left=np.nan, right=np.nan)


@cache
def _rising_branch() -> tuple[NDArray, NDArray]:
    water = np.linspace(0, 1, 2001)
    index = canopy_edvi(water)
    end = index.argmax() + 1
    return index[:end], water[:end]
