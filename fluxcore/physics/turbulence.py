"""Turbulent transport in the surface layer, by Monin-Obukhov similarity. Heights are in m.

Each function takes floats or arrays, and can also be called from code that numba compiles. Stability enters
as `inverse_length`, 1/L in m-1: zero when neutral, negative when the surface heats the air.
"""

import numpy as np
from numba.extending import register_jitable

from fluxcore.physics.real import Real

KARMAN = 0.41
GRAVITY = 9.8
"""m s-2."""
CALM = 0.01
"""The least friction velocity, and the least wind inside a canopy, m s-1."""
DISPLACEMENT_RATIO = 0.65
"""Zero-plane displacement over canopy height, for crops and grass (Campbell & Norman 1998)."""
ROUGHNESS_RATIO = 0.125
"""Roughness length for momentum over canopy height (Norman et al. 1995)."""
SOIL_ROUGHNESS = 0.01
"""Roughness length of bare soil, m."""


@register_jitable
def _psi_stable(zeta: Real) -> Real:
    stable = np.maximum(zeta, 0.0)
    return -6.1 * np.log(stable + (1 + stable * stable * np.sqrt(stable)) ** 0.4)


@register_jitable
def psi_momentum(zeta: Real) -> Real:
    """Integrated stability function for momentum at ζ = z/L (Brutsaert 2005).

        ζ ≥ 0:  Ψm = -6.1 ln(ζ + (1 + ζ^2.5)^0.4)
        ζ < 0:  Ψm = ln(1 + x³) - 3 c x + (c/2) ln((1 + x)²/(1 - x + x²)) + √3 c [atan((2x - 1)/√3) + π/6]

    with x = (-ζ/0.33)^(1/3) and c = 0.41 · 0.33^(1/3). It is constant beyond -ζ = 0.41⁻³.
    """
    x = np.cbrt(np.minimum(np.maximum(-zeta, 0.0), 0.41**-3) / 0.33)
    c, root3 = 0.41 * 0.33 ** (1 / 3), 3**0.5
    arc = np.arctan2(root3 * x, 2 - x)  # equals atan((2x - 1)/√3) + π/6, and is exactly 0 when neutral
    unstable = np.log1p(x**3) - 3 * c * x + c / 2 * np.log((1 + x) ** 2 / (1 - x + x * x)) + root3 * c * arc
    return unstable + _psi_stable(zeta)


@register_jitable
def psi_heat(zeta: Real) -> Real:
    """Integrated stability function for heat and vapour (Brutsaert 2005).

    Ψh = (0.943/0.78) ln(1 + (-ζ)^0.78/0.33) for ζ < 0, and equals Ψm otherwise.
    """
    return 0.943 / 0.78 * np.log1p(np.maximum(-zeta, 0.0) ** 0.78 / 0.33) + _psi_stable(zeta)


@register_jitable
def momentum_profile(height: Real, roughness: Real, inverse_length: Real) -> Real:
    """k u/u* = ln(z/z0) - Ψm(z/L) + Ψm(z0/L), with `height` z above the displacement plane."""
    correction = psi_momentum(roughness * inverse_length) - psi_momentum(height * inverse_length)
    return np.log(height / roughness) + correction


@register_jitable
def heat_profile(height: Real, roughness: Real, inverse_length: Real) -> Real:
    """k u* Ra = ln(z/z0h) - Ψh(z/L) + Ψh(z0h/L), with `height` z above the displacement plane."""
    correction = psi_heat(roughness * inverse_length) - psi_heat(height * inverse_length)
    return np.log(height / roughness) + correction


@register_jitable
def friction_velocity(wind: Real, height: Real, roughness: Real, inverse_length: Real) -> Real:
    """u* in m s-1, at least `CALM`, from the wind at `height` above the displacement plane."""
    return np.maximum(KARMAN * wind / momentum_profile(height, roughness, inverse_length), CALM)


@register_jitable
def aerodynamic_resistance(friction: Real, height: Real, roughness: Real, inverse_length: Real) -> Real:
    """Ra in s m-1, from the roughness length for heat up to `height` above the displacement plane."""
    return heat_profile(height, roughness, inverse_length) / (KARMAN * friction)


@register_jitable
def buoyancy_flux(
    sensible: Real, latent: Real, temperature: Real, specific_heat: Real, vaporization: Real
) -> Real:
    """Hv = H + 0.61 T cp LE/λ, W m-2: moist air is lighter, so evaporation adds to buoyancy."""
    return sensible + 0.61 * temperature * specific_heat * latent / vaporization


@register_jitable
def inverse_obukhov_length(buoyancy: Real, friction: Real, temperature: Real, volumetric_heat: Real) -> Real:
    """1/L = -k g Hv/(ρ cp T u*³), m-1, with `volumetric_heat` ρ cp in J m-3 K-1."""
    return -KARMAN * GRAVITY * buoyancy / (volumetric_heat * temperature * friction**3)


@register_jitable
def wind_at(target: Real, wind: Real, height: Real, displacement: Real, roughness: Real) -> Real:
    """The wind at `target`, given it at `height` over the same surface: the neutral logarithmic profile.

    Both heights are above the ground, and must exceed `displacement` + `roughness`.
    """
    return wind * np.log((target - displacement) / roughness) / np.log((height - displacement) / roughness)
