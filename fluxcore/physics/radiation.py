"""Sunlight and thermal radiation in a canopy of spherically distributed leaves. Fluxes are in W m-2.

Each function takes floats or arrays, and keeps the precision of its arrays.
"""

from typing import NamedTuple

import numpy as np

from fluxcore.physics.air import SEA_LEVEL_PRESSURE, STEFAN_BOLTZMANN
from fluxcore.physics.clouds import cloudless_shortwave
from fluxcore.physics.real import Real

VISIBLE_PHOTONS_PER_JOULE = 4.6
"""µmol J-1 in visible daylight: 4.57 to the two figures that the two-source models' worked examples use."""
HORIZON = 0.02
"""The cosine of the zenith angle below which the sun's path is no longer lengthened."""


class Sunlight(NamedTuple):
    """The visible share of shortwave, and the share of each waveband that comes straight from the sun."""

    visible: Real
    visible_beam: Real
    infrared_beam: Real
    cloud: Real
    """How far shortwave falls short of a clear sky's, from 0 to 1."""


class AbsorbedShares(NamedTuple):
    """The shares of one waveband's incoming light that leaves and soil absorb."""

    canopy: Real
    soil: Real


class Exchange(NamedTuple):
    """Net longwave of leaves or soil, as a weight on each of Ld, σ Tc⁴ and σ Ts⁴."""

    sky: Real
    canopy: Real
    soil: Real


def split_sunlight(shortwave: Real, cos_zenith: Real, pressure: Real) -> Sunlight:
    """Shortwave split into visible and near-infrared light, and each of those into beam and diffuse.

    Measured shortwave over its clear-sky potential, c, cuts each band's clear-sky beam share by
    1 - ((A - c)/(A - 0.2))^(2/3), with A = 0.90 in the visible and 0.88 beyond it. Twilight is all diffuse.

    Args:
        shortwave: Incoming, W m-2.
        cos_zenith: Of the sun.
        pressure: Of the air, kPa.

    References:
        Weiss & Norman (1985).

    >>> [round(float(share), 3) for share in split_sunlight(850, np.cos(np.radians(25)), 97)[:3]]
    [0.466, 0.695, 0.757]
    """
    mu = np.maximum(cos_zenith, HORIZON)
    path = pressure / (SEA_LEVEL_PRESSURE * mu)
    log_mass = -np.log10(mu)
    water = 1320 * np.exp(2.302585093 * (-1.195 + log_mass * (0.4459 - 0.0345 * log_mass)))
    visible_beam = 600 * np.exp(-0.185 * path)
    infrared_beam = np.maximum(720 * np.exp(-0.06 * path) - water, 0)
    visible = visible_beam + 0.4 * (600 - visible_beam)
    infrared = infrared_beam + 0.6 * (720 - infrared_beam - water)
    clearness = shortwave / (mu * (visible + infrared))

    def beam_left(clear: float) -> Real:
        cloud = np.maximum(clear - clearness, 0) / (clear - 0.2)
        return np.maximum(1 - np.cbrt(cloud * cloud), 0) * (cos_zenith > 0)

    return Sunlight(
        visible / (visible + infrared),
        visible_beam / visible * beam_left(0.90),
        infrared_beam / infrared * beam_left(0.88),
        np.maximum(1 - clearness / 0.90, 0),
    )


def beam_extinction(cos_zenith: Real) -> Real:
    """Kb, the shadow that a unit of leaf area casts: sqrt(χ² + tan²θ)/(χ + 1.774 (χ + 1.182)^-0.733), χ = 1.

    Args:
        cos_zenith: Cosine of the beam's zenith angle θ.

    References:
        Campbell & Norman (1998).

    >>> round(float(beam_extinction(0.5)), 2)  # 0.5/cos θ, for spherically distributed leaves
    1.0
    """
    return 1 / ((1 + 1.774 * 2.182**-0.733) * np.maximum(cos_zenith, HORIZON))


_STEPS_PER_LAI = 128


def _diffuse_depths() -> np.ndarray:
    """Kd F at each step of leaf area F, from 0 to 32."""
    angle = np.radians(np.arange(0, 90, 5))
    lai = np.arange(32 * _STEPS_PER_LAI + 2)[:, None] / _STEPS_PER_LAI
    gaps = np.exp(-beam_extinction(np.cos(angle)) * lai)
    return -np.log((gaps * np.sin(2 * angle)).sum(axis=1) * np.radians(5))


_DEPTH = _diffuse_depths().astype(np.float32)
_DEPTH_STEP = np.diff(_DEPTH)


def diffuse_extinction(lai: Real) -> Real:
    """Kd, the extinction of light from a uniform sky: -ln(2 ∫ exp(-Kb(θ) F) sin θ cos θ dθ)/F.

    The integral is a sum in steps of 5°, tabulated once and interpolated in F.

    Args:
        lai: F, above 0 and up to 32 m2 m-2.

    References:
        Campbell & Norman (1998).

    >>> round(float(diffuse_extinction(4.5)), 4)
    0.6932
    """
    position = lai * _STEPS_PER_LAI
    below = np.floor(position)
    index = np.asarray(below).astype(np.intp)
    return (_DEPTH.take(index, mode="clip") + (position - below) * _DEPTH_STEP.take(index, mode="clip")) / lai


def two_stream(absorptivity: Real, soil_reflectance: Real, extinction: Real, lai: Real) -> tuple[Real, Real]:
    """Albedo A and transmittance τ of a canopy over soil, in one waveband.

        ρ* = [2K/(K + 1)] (1 - √a)/(1 + √a);   E = exp(-√a K F);   y = E² (ρ* - ρs)/(ρ* ρs - 1)
        A = (ρ* + y)/(1 + ρ* y);   τ = (ρ*² - 1) E/(ρ* ρs - 1 + ρ* (ρ* - ρs) E²)

    Args:
        absorptivity: a, of a leaf, from 0 to 1.
        soil_reflectance: ρs, from 0 to 1.
        extinction: K, of the beam or of diffuse light.
        lai: F, the leaf area that this light meets, m2 m-2.

    References:
        Campbell & Norman (1998).

    >>> [round(float(share), 3) for share in two_stream(1.0, 0.2, 0.5, 2.0)]  # black leaves: 0.2/e², and 1/e
    [0.027, 0.368]
    """
    root = absorptivity**0.5
    deep = 2 * (1 - root) / (1 + root) * (extinction / (extinction + 1))
    passed = np.exp(-root * extinction * lai)
    soil, contrast = deep * soil_reflectance - 1, (deep - soil_reflectance) * passed * passed
    divisor = soil + deep * contrast
    return (deep * soil + contrast) / divisor, (deep * deep - 1) * passed / divisor


def absorbed_shares(
    absorptivity: Real,
    soil_reflectance: Real,
    beam_share: Real,
    beam: tuple[Real, Real],
    diffuse: tuple[Real, Real],
) -> AbsorbedShares:
    """The shares of one waveband that leaves, (1 - τ)(1 - A), and soil, τ (1 - ρs), absorb.

    Args:
        absorptivity: Of a leaf, from 0 to 1.
        soil_reflectance: ρs, from 0 to 1.
        beam_share: The share of the waveband that comes straight from the sun.
        beam, diffuse: Each an extinction coefficient, and the leaf area in m2 m-2 that this light meets.

    References:
        Campbell & Norman (1998), as pyTSEB applies it.

    >>> [round(float(share), 3) for share in absorbed_shares(1.0, 0.0, 1.0, (0.5, 2.0), (0.7, 2.0))]
    [0.632, 0.368]
    """
    beam_albedo, beam_passed = two_stream(absorptivity, soil_reflectance, *beam)
    albedo, passed = two_stream(absorptivity, soil_reflectance, *diffuse)
    diffuse_share = 1 - beam_share
    return AbsorbedShares(
        beam_share * (1 - beam_passed) * (1 - beam_albedo) + diffuse_share * (1 - passed) * (1 - albedo),
        (beam_share * beam_passed + diffuse_share * passed) * (1 - soil_reflectance),
    )


def conserving_exchange(leaf: float, soil: float, extinction: Real, lai: Real) -> tuple[Exchange, Exchange]:
    """Longwave exchange of sky, canopy and soil, counting every reflection. The form is ours.

    The canopy alone reflects r, transmits t and emits e = 1 - r - t. With B = σ T⁴, the streams below it are

        D = t Ld + e Bc + r U;   U = εs Bs + (1 - εs) D;   Lnc = e (Ld + U - 2 Bc);   Lns = D - U

    so nothing is exchanged when sky, leaves and soil have one temperature, as the example shows.

    Args:
        leaf, soil: Emissivities, from 0 to 1.
        extinction: Kd, from `diffuse_extinction`.
        lai: m2 m-2.

    Returns:
        The net longwave of the canopy, and of the soil.

    >>> [round(abs(float(sum(weights))), 9) for weights in conserving_exchange(0.98, 0.95, 0.7, 3.0)]
    [0.0, 0.0]
    """
    reflected, passed = two_stream(leaf, 0.0, extinction, lai)
    emitted, echoes = 1 - reflected - passed, 1 / (1 - reflected * (1 - soil))
    returned, shared = (1 - soil) * echoes, emitted * soil * echoes
    return (
        Exchange(emitted * (1 + returned * passed), emitted * (returned * emitted - 2), shared),
        Exchange(soil * echoes * passed, shared, soil * (soil * echoes * reflected - 1)),
    )


def published_exchange(leaf: float, soil: float, extinction: Real, lai: Real) -> tuple[Exchange, Exchange]:
    """Longwave exchange of sky, canopy and soil as published, with L = ε σ T⁴.

        Lnc = (1 - τ) [(1 - A)(Ld + Ls) - 2 Lc];   Lns = εs [τ Ld + (1 - τ) Lc] - Ls

    What the soil reflects is lost, so a full canopy under a sky of its own temperature loses 17 W m-2.

    Args:
        leaf, soil: Emissivities, from 0 to 1.
        extinction: Kd, from `diffuse_extinction`.
        lai: m2 m-2.

    Returns:
        The net longwave of the canopy, and of the soil.

    References:
        Kustas & Norman (1999), as pyTSEB applies it.

    >>> [round(float(weight), 3) for weight in published_exchange(1.0, 1.0, 0.5, 2.0)[0]]  # τ is 1/e
    [0.632, -1.264, 0.632]
    """
    albedo, passed = two_stream(leaf, 1 - soil, extinction, lai)
    caught = 1 - passed
    return (
        Exchange(caught * (1 - albedo), -2 * leaf * caught, caught * (1 - albedo) * soil),
        Exchange(soil * passed, soil * leaf * caught, -soil),
    )


def cloudy_sky_longwave(clear_sky: Real, air_temperature: Real, cloud: Real) -> Real:
    """Incoming longwave under partial cloud, W m-2: Ld = (1 - 0.84 c) Lclear + 0.84 c σ Ta⁴.

    Args:
        clear_sky: Lclear, that of a cloudless sky, W m-2.
        air_temperature: Ta, K.
        cloud: c, the share of the sky, from 0 to 1.

    References:
        Campbell & Norman (1998).

    >>> round(float(cloudy_sky_longwave(359.3, 300.0, 0.5)), 1)  # σ Ta⁴ is 459.3
    401.3
    """
    return clear_sky + 0.84 * cloud * (STEFAN_BOLTZMANN * np.square(np.square(air_temperature)) - clear_sky)


def clear_sky_shortwave(cos_zenith: Real, nearness: Real, pressure: Real, vapor_pressure: Real) -> Real:
    """Shortwave at the ground under a cloudless sky, W m-2, from the weather at the surface.

    It is `cloudless_shortwave` with the column's water taken as W = 0.14 e P + 2.1 mm, and 0 at night.

    Args:
        cos_zenith: Of the sun.
        nearness: Of the sun, from `sun.nearness`.
        pressure: P, kPa.
        vapor_pressure: e, kPa.

    References:
        ASCE-EWRI (2005), eqs. D.1 to D.4, as the package `refet` applies them.

    >>> round(float(clear_sky_shortwave(0.8, 1.0, 100.0, 1.0)))  # (0.6365 + 0.1209) · 0.8 · 1367
    828
    """
    water = 0.14 * vapor_pressure * pressure + 2.1
    by_day = cloudless_shortwave(np.maximum(cos_zenith, 1e-6), nearness, pressure, water)
    return np.where(cos_zenith <= 0, 0, by_day)


def surface_net_radiation(shortwave: Real, longwave: Real, temperature: Real, albedo: Real) -> Real:
    """Net radiation of leaves and soil taken as one surface, W m-2: Rn = (1 - a) S + 0.97 (Ld - σ Ts⁴).

    The emissivity of 0.97 is our assumption, between those of leaves and soil.

    Args:
        shortwave, longwave: S and Ld, incoming, W m-2.
        temperature: Ts, the radiometric temperature, K.
        albedo: a, from 0 to 1.

    >>> round(float(surface_net_radiation(800.0, 359.3, 300.0, 0.2)))  # σ Ts⁴ is 459.3
    543
    """
    return (1 - albedo) * shortwave + 0.97 * (longwave - STEFAN_BOLTZMANN * np.square(np.square(temperature)))
