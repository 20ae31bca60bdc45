"""The structure of a canopy: leaf area, greenness, height, clumping and shelter. Floats or arrays."""

import numpy as np

from fluxcore.physics.radiation import beam_extinction
from fluxcore.physics.real import Real

SATURATED_NDVI = 0.9177


def green_lai(ndvi: Real) -> Real:
    """Green leaf area index from NDVI, m2 m-2: LAI = -ln((0.934 - NDVI)/0.730)/0.625.

    It is 0 below an NDVI of 0.204, steep above an LAI of 3, and held at 6.1 beyond `SATURATED_NDVI`.

    Args:
        ndvi: From surface reflectance.

    References:
        Viña et al. (2011), fitted on maize and soybean.

    >>> round(float(green_lai(0.8)), 2)
    2.71
    """
    return np.maximum(-np.log((0.934 - np.minimum(ndvi, SATURATED_NDVI)) / 0.730) / 0.625, 0)


def green_fraction(nir: Real, red: Real) -> Real:
    """The green share of the leaf area, fg = 1.2 EVI/NDVI: an empirical ratio, which falls as leaves brown.

    The two-band EVI, 2.5 (N - R)/(N + 2.4 R + 1), stands in for EVI, so N - R cancels. The result is held
    within 0.2 to 1. It is our assumption for crops, and takes the dark crowns of conifers for dead ones.

    Args:
        nir, red: N and R, surface reflectance from 0 to 1.

    >>> round(float(green_fraction(0.3, 0.1)), 3)
    0.779
    """
    return np.clip(1.2 * 2.5 * (nir + red) / (nir + 2.4 * red + 1), 0.2, 1)


def height_from_lai(lai: Real, least_height: Real, full_height: Real, full_lai: Real) -> Real:
    """Canopy height in m, which we assume to rise in a straight line with leaf area.

    Args:
        lai: m2 m-2.
        least_height: m, without leaves: that of a seedling, or of a bare tree.
        full_height: m, reached at `full_lai` and kept beyond it.
        full_lai: m2 m-2.

    >>> round(float(height_from_lai(2.5, 0.1, 3.0, 5.0)), 2)
    1.55
    """
    return least_height + (full_height - least_height) * np.minimum(lai / full_lai, 1)


def nadir_clumping(local_lai: Real, cover: Real) -> Real:
    """Clumping index of rows or crowns seen from above: Ω0 = -ln(fc exp(-Kb Fl) + 1 - fc)/(Kb Fl).

    Args:
        local_lai: Fl = F/fc, the leaf area within the crowns, m2 m-2.
        cover: fc, the share of the ground under crowns, above 0 and up to 1.

    References:
        Kustas & Norman (1999).

    >>> round(float(nadir_clumping(4.0, 0.5)), 2)  # -ln(0.5 exp(-2) + 0.5)/2
    0.28
    """
    depth = float(beam_extinction(1.0)) * local_lai
    return -np.log(cover * np.exp(-depth) + (1 - cover)) / depth


def clumping_at(nadir: Real, cos_zenith: Real) -> Real:
    """Clumping index of a row crop or shrubland, seen from an angle.

    Gaps between crowns close as the view tilts, so the index rises toward 1:
    Ω(θ) = Ω0/(Ω0 + (1 - Ω0) exp(-2.2 θ^3.34)), for crowns as tall as they are wide.

    Args:
        nadir: Ω0, from 0 to 1.
        cos_zenith: Cosine of the sun's or the sensor's zenith angle θ.

    Returns:
        Ω(θ). It multiplies the leaf area within crowns, not the field's.

    References:
        Campbell & Norman (1998).

    >>> round(float(clumping_at(0.5, np.cos(1.0))), 2)  # 1/(1 + exp(-2.2))
    0.9
    """
    angle = np.arccos(np.clip(cos_zenith, 0, 1))
    return nadir / (nadir + (1 - nadir) * np.exp(-2.2 * angle ** (3.8 - 0.46)))


def view_fraction(effective_lai: Real, cos_view: Real) -> Real:
    """The share of a radiometer's view that leaves fill: f = 1 - exp(-Kb(θ) Ω F).

    Args:
        effective_lai: Ω F, leaf area times clumping along the view, m2 m-2.
        cos_view: Cosine of the view's zenith angle θ.

    References:
        Norman et al. (1995), with Kb(θ) for their 0.5/cos θ.

    >>> round(float(view_fraction(2.0, 1.0)), 2)
    0.63
    """
    return 1 - np.exp(-beam_extinction(cos_view) * effective_lai)


def wind_attenuation(lai: Real, height: Real, leaf_size: Real) -> Real:
    """How fast wind dies away down a canopy: j in u(z) = u(h) exp(-j (1 - z/h)).

        j = 0.28 F^(2/3) h^(1/3) s^(-1/3)

    Args:
        lai: F, m2 m-2.
        height: h, of the canopy, m.
        leaf_size: s, m.

    References:
        Goudriaan (1977).

    >>> round(float(wind_attenuation(1.0, 0.4, 0.05)), 2)
    0.56
    """
    return 0.28 * np.cbrt(lai * lai * height / leaf_size)
