"""Light-use-efficiency canopy resistance (Anderson et al. 2000; Schull et al. 2014), and soil respiration.

Resistances are molar, m2 s mol-1: rc of the stomata, rb of the leaves' boundary layer and ra of the air
above. CO2 is in µmol mol-1, and assimilation Ac and absorbed light Q in µmol m-2 s-1. The system is

    Ac = (Ca - Ci)/(1.6 rc + 1.3 rb + ra)               supply by diffusion
    Ac = βn Q (γ - γ0)/(γn - γ0),  γ = Ci/Ca            efficiency rises with the CO2 inside the leaf
    1/rc = B + m Ac hb/Cb                               Ball-Berry, with humidity and CO2 at the leaf

Each function takes floats or arrays, and those that the solver needs can be called from compiled code.
The examples are one maize canopy, with Q 1600, Ca 400, βn 0.0344, an LAI of 4.5, rb 0.15 and ra 0.5.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from fluxcore.physics.air import FREEZING
from fluxcore.physics.real import Real

CHLOROPHYLL_CURVE = (0.039, 1 / 28.14)
"""a and b of βn = a (1 - exp(-b Chl)), Chl in µg cm-2. Schull et al. (2014) print 28.14 where 1/b belongs."""
PRAIRIE_RESPIRATION = (0.135, 0.054, 0.069)
"""a, b and c of `soil_respiration`, assumed for prairie."""

_inlined = register_jitable(forceinline=True, error_model="numpy")


class Stomata(NamedTuple):
    """What sets a canopy's resistance, apart from the air around it."""

    light_resistance: Real
    """K, from `light_resistance`."""
    zero_ratio: Real
    """γ0: the Ci/Ca at which efficiency is zero."""
    slope: Real
    """m of Ball-Berry."""
    least_conductance: Real
    """B, mol m-2 s-1: that of the whole canopy in the dark. Above zero."""


def light_resistance(co2: Real, nominal_uptake: Real, nominal_ratio: Real, zero_ratio: Real) -> Real:
    """K = Ca (γn - γ0)/(βn Q), m2 s mol-1: the limit that light sets on uptake, written as a resistance.

    It stays finite in the dark.

    Args:
        co2: Ca, µmol mol-1.
        nominal_uptake: βn Q, µmol m-2 s-1.
        nominal_ratio: γn, the Ci/Ca at which efficiency is βn.
        zero_ratio: γ0, the Ci/Ca at which it is zero.

    >>> round(float(light_resistance(400, 0.0344 * 1600, 0.6, 0.0)), 4)
    4.3605
    """
    return co2 * (nominal_ratio - zero_ratio) / np.maximum(nominal_uptake, 1e-7)


@_inlined
def canopy_resistance(stomata: Stomata, humidity: Real, rb: Real, ra: Real) -> Real:
    """rc of an unstressed canopy, m2 s mol-1: the largest root of the cubic in `refine_resistance`.

    With the humidity at the leaf, hb = (rb + η rc)/(rb + rc), held fixed, the system is a quadratic. As
    hb ≥ η, solving it from hb = η approaches the largest root from above, where Newton's method is safe.

    Args:
        stomata: The canopy's own parameters.
        humidity: η = eac/ei, the vapour pressure among the leaves over that inside them.
        rb, ra: Of the leaves' boundary layer and of the air above, m2 s mol-1.

    >>> round(float(canopy_resistance(Stomata(4.36047, 0.0, 4.0, 0.18), 0.6, 0.15, 0.5)), 4)
    1.9323
    """
    rc = _resistance_at(stomata, humidity, rb, ra)
    rc = _resistance_at(stomata, (rb + humidity * rc) / (rb + rc), rb, ra)
    rc = refine_resistance(stomata, humidity, rb, ra, rc)
    rc = refine_resistance(stomata, humidity, rb, ra, rc)
    rc = refine_resistance(stomata, humidity, rb, ra, rc)
    return refine_resistance(stomata, humidity, rb, ra, rc)


@_inlined
def _resistance_at(stomata: Stomata, leaf_humidity: Real, rb: Real, ra: Real) -> Real:
    """The positive root of 1.6 B rc² + (α B - 1.6 + M hb) rc - α = 0."""
    k, zero_ratio, slope, b = stomata
    alpha = k + zero_ratio * (1.3 * rb + ra)
    linear = alpha * b - 1.6 + slope * (1 - zero_ratio) * leaf_humidity
    return 2 * alpha / (linear + np.sqrt(linear * linear + 6.4 * b * alpha))


@_inlined
def refine_resistance(stomata: Stomata, humidity: Real, rb: Real, ra: Real, rc: Real) -> Real:
    """One Newton step from `rc` on the cubic that is left when Ci, Cb and hb are eliminated.

        1.6 B rc³ + [α B - 1.6 (1 - B rb) + M η] rc² + [M rb - α (1 - B rb) - 1.6 rb] rc - α rb = 0

    with α = K + γ0 (1.3 rb + ra) and M = m (1 - γ0).

    Args:
        stomata: The canopy's own parameters.
        humidity: η = eac/ei, the vapour pressure among the leaves over that inside them.
        rb, ra: Of the leaves' boundary layer and of the air above, m2 s mol-1.
        rc: The estimate to improve, m2 s mol-1.

    >>> round(float(refine_resistance(Stomata(4.36047, 0.0, 4.0, 0.18), 0.6, 0.15, 0.5, 1.94)), 3)
    1.932
    """
    k, zero_ratio, slope, b = stomata
    alpha, m = k + zero_ratio * (1.3 * rb + ra), slope * (1 - zero_ratio)
    c3 = 1.6 * b
    c2 = alpha * b - 1.6 * (1 - b * rb) + m * humidity
    c1 = m * rb - alpha * (1 - b * rb) - 1.6 * rb
    return rc - (((c3 * rc + c2) * rc + c1) * rc - alpha * rb) / ((3 * c3 * rc + 2 * c2) * rc + c1)


@_inlined
def assimilation(stomata: Stomata, co2: Real, rc: Real, rb: Real, ra: Real) -> Real:
    """The canopy's uptake, µmol m-2 s-1: Ac = Ca (1 - γ0)/(K + 1.6 rc + 1.3 rb + ra), stressed or not.

    Args:
        stomata: The canopy's own parameters.
        co2: Ca, µmol mol-1.
        rc, rb, ra: Of the stomata, the leaves' boundary layer and the air above, m2 s mol-1.

    >>> round(assimilation(Stomata(4.36047, 0.0, 4.0, 0.18), 400, 1.93228, 0.15, 0.5), 2)
    49.1
    """
    return co2 * (1 - stomata.zero_ratio) / (stomata.light_resistance + 1.6 * rc + 1.3 * rb + ra)


def diffuse_gain(diffuse_share: Real, response: Real) -> Real:
    """The factor on βn for light that reaches shaded leaves: 1 + 2 δ (fdif - 0.5).

    Schull et al. (2014) give up to 15 % for maize. The form is our assumption.

    Args:
        diffuse_share: fdif, the share of visible light that is diffuse, from 0 to 1.
        response: δ, the gain under an overcast sky.

    >>> diffuse_gain(1.0, 0.15)
    1.15
    """
    return 1 + 2 * response * (diffuse_share - 0.5)


def frost_response(temperature: Real) -> Real:
    """The factor on βn for cold: 0 at -2 °C and below, rising in a straight line to 1 at 10 °C.

    The limits are our assumption. They keep an evergreen canopy from taking up carbon through the winter.

    Args:
        temperature: Of the air, K.

    >>> [round(float(frost_response(kelvin)), 2) for kelvin in (268.15, 277.15, 300.0)]
    [0.0, 0.5, 1.0]
    """
    return np.clip((temperature - FREEZING + 2) / 12, 0, 1)


def soil_respiration(lai: Real, moisture: Real, temperature: Real, coefficients: tuple[float, ...]) -> Real:
    """CO2 from the soil, µmol m-2 s-1: As = (a + b F) θ exp(c (T - 25 °C)).

    Args:
        lai: F, m2 m-2.
        moisture: θ near 10 cm, m3 m-3.
        temperature: T near 10 cm, K.
        coefficients: a and b in µmol m-2 s-1 for each percent of water, and c in K-1.

    References:
        Norman et al. (1992), as Schull et al. (2014) give it.

    >>> round(float(soil_respiration(2.0, 0.25, 308.15, (0.1, 0.05, 0.0693))), 1)  # 5, doubled by 10 K
    10.0
    """
    a, b, c = coefficients
    return (a + b * lai) * 100 * moisture * np.exp(c * (temperature - FREEZING - 25))
