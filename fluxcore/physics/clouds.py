"""The water in a cloud, from the sunlight that it lets through.

Min and Lin (2006, section 2.2) infer an optical depth from total shortwave, and convert it to water with
drops of 8 µm. They do not print their inversion, so the one here is our own choice.
"""

import numpy as np

from fluxcore.physics.real import Real
from fluxcore.physics.sun import SOLAR_CONSTANT

DROP_RADIUS = 8e-6
"""The effective radius of cloud drops in m, as the paper assumes."""
WATER_DENSITY = 1000.0
"""kg m-3."""
ASYMMETRY = 0.85
"""g, the mean cosine of the angle through which a drop scatters sunlight: our assumption."""
GROUND_ALBEDO = 0.15
"""Of vegetation without snow: our assumption."""
LEAST_COS_ZENITH = 0.15
"""Under a lower sun, about 9° above the horizon, shortwave says too little of the cloud. The limit is that of
Barnard and Long (2004) for their own retrieval from shortwave."""

_NEWTON_STEPS = 8
_SCALED_DEPTH = 1 - ASYMMETRY**2
"""The share of the optical depth that is left when light scattered straight ahead counts as unscattered."""
_LOSS_PER_DEPTH = (1 - GROUND_ALBEDO) * (1 - ASYMMETRY)


def cloudless_shortwave(cos_zenith: Real, nearness: Real, pressure: Real, column_vapor: Real) -> Real:
    """The shortwave that would reach level ground through clean air with no cloud.

        S0 = (Kb + Kd) Gsc dr μ
        Kb = 0.98 exp(-0.00146 P/μ - 0.075 (W/μ)^0.4),   Kd = min(0.35 - 0.36 Kb, 0.18 + 0.82 Kb)

    Kb is the share of sunlight that comes through as beam, and Kd the share that comes as diffuse light.

    Args:
        cos_zenith: μ, the cosine of the sun's zenith angle, above 0.
        nearness: dr, from `sun.nearness`.
        pressure: P at the surface, kPa.
        column_vapor: W, kg m-2.

    Returns:
        S0 in W m-2.

    References:
        ASCE-EWRI (2005), eqs. D.2 and D.4, as the refet package gives them.

    With the sun overhead, Kb is 0.98 exp(-0.146 - 0.075 × 4) = 0.6274 and Kd is 0.1241:

    >>> round(float(cloudless_shortwave(1.0, 1.0, pressure=100.0, column_vapor=32.0)))
    1027
    """
    beam = 0.98 * np.exp(-0.00146 * pressure / cos_zenith - 0.075 * (column_vapor / cos_zenith) ** 0.4)
    diffuse = np.minimum(0.35 - 0.36 * beam, 0.18 + 0.82 * beam)
    return (beam + diffuse) * SOLAR_CONSTANT * 1e6 / 60 * nearness * cos_zenith


def cloud_transmittance(optical_depth: Real, cos_zenith: Real) -> Real:
    """The shortwave under an unbroken cloud, as a share of that under none.

        T = [2/3 + μ + (2/3 - μ) exp(-(1 - g²) τ/μ)]/[4/3 + (1 - A)(1 - g) τ]

    This is the delta-Eddington solution for a layer that scatters and does not absorb, over ground of albedo
    A. Real drops absorb a little, so a thick cloud is somewhat darker than this.

    Args:
        optical_depth: τ of the cloud, from 0.
        cos_zenith: μ, the cosine of the sun's zenith angle, above 0.

    Returns:
        T, from 1 with no cloud toward 0.

    At μ = 2/3 it is (4/3)/(4/3 + 0.85 × 0.15 × 20):

    >>> round(float(cloud_transmittance(20.0, 2 / 3)), 3)
    0.343
    """
    beam = np.exp(-_SCALED_DEPTH * optical_depth / cos_zenith)
    return (2 / 3 + cos_zenith + (2 / 3 - cos_zenith) * beam) / (4 / 3 + _LOSS_PER_DEPTH * optical_depth)


def cloud_optical_depth(transmittance: Real, cos_zenith: Real) -> Real:
    """The optical depth of the unbroken cloud that lets this much light through.

    It inverts `cloud_transmittance` by Newton's method. The first guess is the answer for a cloud that no
    beam gets through, and from there every step goes toward the root.

    Args:
        transmittance: Measured shortwave over `cloudless_shortwave`.
        cos_zenith: The cosine of the sun's zenith angle.

    Returns:
        τ. It is 0 for a sky as bright as a cloudless one or brighter, and NaN where there is no light or the
        sun is lower than `LEAST_COS_ZENITH`.

    At μ = 2/3, half the light gives τ = (4/3)/(0.85 × 0.15):

    >>> round(float(cloud_optical_depth(0.5, 2 / 3)), 2)
    10.46
    """
    mu = np.where(cos_zenith >= LEAST_COS_ZENITH, cos_zenith, np.nan)
    passed = np.where(transmittance > 0, np.minimum(transmittance, 1), np.nan)
    depth = np.maximum(((2 / 3 + mu) / passed - 4 / 3) / _LOSS_PER_DEPTH, 0)
    for _ in range(_NEWTON_STEPS):
        beam_term = (2 / 3 - mu) * np.exp(-_SCALED_DEPTH * depth / mu)
        residual = passed * (4 / 3 + _LOSS_PER_DEPTH * depth) - (2 / 3 + mu + beam_term)
        depth = depth - residual / (passed * _LOSS_PER_DEPTH + beam_term * _SCALED_DEPTH / mu)
    return np.where((passed == 1) & np.isfinite(depth), 0, depth)


def cloud_water(optical_depth: Real) -> Real:
    """The liquid water in a column of cloud: Lw = (2/3) ρw r τ.

    Each drop of radius r takes twice its cross-section out of the beam, which gives the 2/3.

    Args:
        optical_depth: τ of the cloud in sunlight.

    Returns:
        Lw in kg m-2, for drops of 8 µm.

    References:
        Min and Lin (2006), section 2.2, for the radius.

    >>> round(cloud_water(15.0), 4)
    0.08
    """
    return 2 / 3 * WATER_DENSITY * DROP_RADIUS * optical_depth
