"""Sunlight and thermal radiation in a canopy of spherically distributed leaves. Fluxes are in W m-2.

Each function takes floats or arrays, and keeps the precision of its arrays.
"""

from typing import NamedTuple

import numpy as np

from fluxcore.physics.air import SEA_LEVEL_PRESSURE, STEFAN_BOLTZMANN
from fluxcore.physics.real import Real

PHOTONS_PER_JOULE = 4.6
"""µmol J-1 in visible daylight: 4.57 to the two figures that the two-source models' worked examples use."""
LOWEST_SUN = 0.02
"""The cosine of the zenith angle below which the sun's path is no longer lengthened."""


class Sunlight(NamedTuple):
    """The visible share of shortwave, and the share of each waveband that comes straight from the sun."""

    visible: Real
    visible_beam: Real
    infrared_beam: Real
    cloud: Real
    """How far shortwave falls short of a clear sky's, from 0 to 1."""


class Band(NamedTuple):
    """The shares of one waveband's incoming light that leaves and soil absorb."""

    canopy: Real
    soil: Real


class Exchange(NamedTuple):
    """Net longwave of leaves or soil, as a weight on each of Ld, σ Tc⁴ and σ Ts⁴."""

    sky: Real
    canopy: Real
    soil: Real


def split_sunlight(shortwave: Real, cos_zenith: Real, pressure: Real) -> Sunlight:
    """Visible and near-infrared, beam and diffuse (Weiss & Norman 1985), with `pressure` in kPa.

    Measured shortwave over its clear-sky potential, c, cuts each band's clear-sky beam share by
    1 - ((A - c)/(A - 0.2))^(2/3), with A = 0.90 in the visible and 0.88 beyond it. Twilight is all diffuse.
    """
    mu = np.maximum(cos_zenith, LOWEST_SUN)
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
    """Kb = sqrt(χ² + tan²θ)/(χ + 1.774 (χ + 1.182)^-0.733) with χ = 1 (Campbell & Norman 1998)."""
    return 1 / ((1 + 1.774 * 2.182**-0.733) * np.maximum(cos_zenith, LOWEST_SUN))


_STEPS_PER_LAI = 128


def _diffuse_depths() -> np.ndarray:
    angle = np.radians(np.arange(0, 90, 5))
    lai = np.arange(32 * _STEPS_PER_LAI + 2)[:, None] / _STEPS_PER_LAI
    gaps = np.exp(-beam_extinction(np.cos(angle)) * lai)
    return -np.log((gaps * np.sin(2 * angle)).sum(axis=1) * np.radians(5))


_DEPTH = _diffuse_depths().astype(np.float32)
_DEPTH_STEP = np.diff(_DEPTH)


def diffuse_extinction(lai: Real) -> Real:
    """Kd = -ln(2 ∫ exp(-Kb(θ) F) sin θ cos θ dθ)/F, for a uniform sky and 0 < F ≤ 32.

    The integral is a sum in steps of 5°, tabulated once and interpolated in F.
    """
    position = lai * _STEPS_PER_LAI
    below = np.floor(position)
    index = np.asarray(below).astype(np.intp)
    return (_DEPTH.take(index, mode="clip") + (position - below) * _DEPTH_STEP.take(index, mode="clip")) / lai


def two_stream(absorptivity: Real, soil_reflectance: Real, extinction: Real, lai: Real) -> tuple[Real, Real]:
    """Albedo A and transmittance τ of a canopy over soil (Campbell & Norman 1998).

    ρ* = [2K/(K + 1)] (1 - √a)/(1 + √a);   E = exp(-√a K F);   y = E² (ρ* - ρs)/(ρ* ρs - 1)
    A = (ρ* + y)/(1 + ρ* y);   τ = (ρ*² - 1) E/(ρ* ρs - 1 + ρ* (ρ* - ρs) E²)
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
) -> Band:
    """Leaves take (1 - τ)(1 - A) and soil τ (1 - ρs), of beam and diffuse light in turn.

    `beam` and `diffuse` each hold an extinction coefficient and the leaf area that this light meets.
    """
    beam_albedo, beam_passed = two_stream(absorptivity, soil_reflectance, *beam)
    albedo, passed = two_stream(absorptivity, soil_reflectance, *diffuse)
    diffuse_share = 1 - beam_share
    return Band(
        beam_share * (1 - beam_passed) * (1 - beam_albedo) + diffuse_share * (1 - passed) * (1 - albedo),
        (beam_share * beam_passed + diffuse_share * passed) * (1 - soil_reflectance),
    )


def conserving_exchange(leaf: float, soil: float, extinction: Real, lai: Real) -> tuple[Exchange, Exchange]:
    """Longwave of canopy and soil with emissivities `leaf` and `soil`, counting every reflection.

    The canopy alone reflects r, transmits t and emits e = 1 - r - t. With B = σ T⁴, the streams below it are

        D = t Ld + e Bc + r U;   U = εs Bs + (1 - εs) D;   Lnc = e (Ld + U - 2 Bc);   Lns = D - U

    so nothing is exchanged when sky, leaves and soil have one temperature.
    """
    reflected, passed = two_stream(leaf, 0.0, extinction, lai)
    emitted, echoes = 1 - reflected - passed, 1 / (1 - reflected * (1 - soil))
    returned, shared = (1 - soil) * echoes, emitted * soil * echoes
    return (
        Exchange(emitted * (1 + returned * passed), emitted * (returned * emitted - 2), shared),
        Exchange(soil * echoes * passed, shared, soil * (soil * echoes * reflected - 1)),
    )


def published_exchange(leaf: float, soil: float, extinction: Real, lai: Real) -> tuple[Exchange, Exchange]:
    """Lnc = (1 - τ) [(1 - A)(Ld + Ls) - 2 Lc] and Lns = εs [τ Ld + (1 - τ) Lc] - Ls, with L = ε σ T⁴.

    This is Kustas & Norman's (1999) form as pyTSEB applies it. What the soil reflects is lost, so a full
    canopy under a sky of its own temperature gives up about 17 W m-2.
    """
    albedo, passed = two_stream(leaf, 1 - soil, extinction, lai)
    caught = 1 - passed
    return (
        Exchange(caught * (1 - albedo), -2 * leaf * caught, caught * (1 - albedo) * soil),
        Exchange(soil * passed, soil * leaf * caught, -soil),
    )


def cloudy_sky_longwave(clear_sky: Real, air_temperature: Real, cloud: Real) -> Real:
    """Ld = (1 - 0.84 c) Lclear + 0.84 c σ Ta⁴, for a cloud fraction c (Campbell & Norman 1998)."""
    return clear_sky + 0.84 * cloud * (STEFAN_BOLTZMANN * np.square(np.square(air_temperature)) - clear_sky)
