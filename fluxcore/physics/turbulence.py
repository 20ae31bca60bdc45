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
    """Ψ of stable air, which momentum and heat share, and 0 in unstable air."""
    stable = np.maximum(zeta, 0.0)
    return -6.1 * np.log(stable + (1 + stable * stable * np.sqrt(stable)) ** 0.4)


@register_jitable
def psi_momentum(zeta: Real) -> Real:
    """Integrated stability function for momentum at ζ = z/L (Brutsaert 2005).

        ζ ≥ 0:  Ψm = -6.1 ln(ζ + (1 + ζ^2.5)^0.4)
        ζ < 0:  Ψm = ln(1 + x³) - 3 c x + (c/2) ln((1 + x)²/(1 - x + x²)) + √3 c [atan((2x - 1)/√3) + π/6]

    with x = (-ζ/0.33)^(1/3) and c = 0.41 · 0.33^(1/3). It is constant beyond -ζ = 0.41⁻³.

    Args:
        zeta: ζ, height over the Obukhov length.

    >>> [round(float(psi_momentum(zeta)), 3) for zeta in (-1.0, 0.5)]
    [1.011, -2.741]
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

    Args:
        zeta: ζ, height over the Obukhov length.

    >>> round(float(psi_heat(-1.0)), 3)
    1.685
    """
    return 0.943 / 0.78 * np.log1p(np.maximum(-zeta, 0.0) ** 0.78 / 0.33) + _psi_stable(zeta)


@register_jitable
def momentum_profile(height: Real, roughness: Real, inverse_length: Real) -> Real:
    """The wind at a height in units of u*/k: ln(z/z0) - Ψm(z/L) + Ψm(z0/L) (Brutsaert 2005).

    Args:
        height: z, above the displacement plane, m.
        roughness: z0, for momentum, m.
        inverse_length: 1/L, m-1.

    >>> round(float(momentum_profile(10.0, 0.1, 0.0)), 3)  # ln 100
    4.605
    """
    correction = psi_momentum(roughness * inverse_length) - psi_momentum(height * inverse_length)
    return np.log(height / roughness) + correction


@register_jitable
def heat_profile(height: Real, roughness: Real, inverse_length: Real) -> Real:
    """The resistance to heat in units of 1/(k u*): ln(z/z0h) - Ψh(z/L) + Ψh(z0h/L) (Brutsaert 2005).

    Args:
        height: z, above the displacement plane, m.
        roughness: z0h, for heat, m.
        inverse_length: 1/L, m-1.

    >>> round(float(heat_profile(10.0, 0.1, -0.1)), 2)  # 4.605 - 1.685 + 0.097
    3.02
    """
    correction = psi_heat(roughness * inverse_length) - psi_heat(height * inverse_length)
    return np.log(height / roughness) + correction


@register_jitable
def friction_velocity(wind: Real, height: Real, roughness: Real, inverse_length: Real) -> Real:
    """u* = k u/`momentum_profile`, m s-1, and at least `CALM`.

    Args:
        wind: u at `height`, m s-1.
        height: z, above the displacement plane, m.
        roughness: z0, for momentum, m.
        inverse_length: 1/L, m-1.

    >>> round(float(friction_velocity(4.605, 10.0, 0.1, 0.0)), 2)
    0.41
    """
    return np.maximum(KARMAN * wind / momentum_profile(height, roughness, inverse_length), CALM)


@register_jitable
def aerodynamic_resistance(friction: Real, height: Real, roughness: Real, inverse_length: Real) -> Real:
    """Ra = `heat_profile`/(k u*), s m-1: the resistance to heat from the surface up to a height.

    Args:
        friction: u*, m s-1.
        height: z, above the displacement plane, m.
        roughness: z0h, for heat, m.
        inverse_length: 1/L, m-1.

    >>> round(float(aerodynamic_resistance(0.41, 10.0, 0.1, 0.0)), 1)  # 4.605/0.41²
    27.4
    """
    return heat_profile(height, roughness, inverse_length) / (KARMAN * friction)


@register_jitable
def buoyancy_flux(
    sensible: Real, latent: Real, temperature: Real, specific_heat: Real, vaporization: Real
) -> Real:
    """Hv = H + 0.61 T cp LE/λ, W m-2: moist air is lighter, so evaporation adds to buoyancy.

    Args:
        sensible, latent: H and LE, W m-2.
        temperature: T, of the air, K.
        specific_heat: cp, J kg-1 K-1.
        vaporization: λ, J kg-1.

    References:
        Brutsaert (2005).

    >>> round(buoyancy_flux(100, 400, 300, 1000, 2.44e6))
    130
    """
    return sensible + 0.61 * temperature * specific_heat * latent / vaporization


@register_jitable
def inverse_obukhov_length(buoyancy: Real, friction: Real, temperature: Real, volumetric_heat: Real) -> Real:
    """The stability that the fluxes imply, m-1: 1/L = -k g Hv/(ρ cp T u*³) (Brutsaert 2005).

    Args:
        buoyancy: Hv, from `buoyancy_flux`, W m-2.
        friction: u*, m s-1.
        temperature: T, of the air, K.
        volumetric_heat: ρ cp, J m-3 K-1.

    >>> round(1 / inverse_obukhov_length(200, 0.4, 300, 1200), 1)
    -28.7
    """
    return -KARMAN * GRAVITY * buoyancy / (volumetric_heat * temperature * friction**3)


def gusty_wind(wind: Real, excess: Real, gustiness: Real) -> Real:
    """The wind that carries heat from warm ground, m s-1: U = sqrt(u² + c² ΔT).

    Rising thermals draw air along the ground, so it loses heat even in a calm. The mean wind leaves that out.

    Args:
        wind: u, the mean wind, m s-1.
        excess: ΔT, of the surface over the air, K. A surface that is colder than the air raises no gusts.
        gustiness: c, m s-1 K^(-1/2).

    References:
        The convective velocity of the MM5 weather model, with c = 2. WRF keeps it over water, with c = 1.

    >>> float(gusty_wind(4.0, 9.0, 1.0))
    5.0
    """
    return np.sqrt(np.square(wind) + np.square(gustiness) * np.maximum(excess, 0))


@register_jitable
def wind_at(target: Real, wind: Real, height: Real, displacement: Real, roughness: Real) -> Real:
    """The wind at another height over the same surface, m s-1, by the neutral logarithmic profile.

    Args:
        target: The height that is wanted, m above the ground.
        wind: m s-1, at `height`.
        height: m above the ground. Like `target`, it must exceed `displacement` + `roughness`.
        displacement, roughness: Of the surface, m.

    >>> round(float(wind_at(2.0, 1.0, 10.0, 0.08, 0.01476)), 3)  # FAO-56 table 2.9
    0.748
    """
    return wind * np.log((target - displacement) / roughness) / np.log((height - displacement) / roughness)
