"""The structure of a canopy: leaf area, greenness, height, clumping and shelter. Floats or arrays."""

import numpy as np

from fluxcore.physics.radiation import beam_extinction
from fluxcore.physics.real import Real

SATURATED_NDVI = 0.9177
SEEDLING_HEIGHT = 0.1
"""m."""


def green_lai(ndvi: Real) -> Real:
    """LAI = -ln((0.934 - NDVI)/0.730)/0.625, fitted on maize and soybean (Viña et al. 2011).

    It is 0 below an NDVI of 0.204, steep above an LAI of 3, and held at 6.1 beyond `SATURATED_NDVI`.
    """
    return np.maximum(-np.log((0.934 - np.minimum(ndvi, SATURATED_NDVI)) / 0.730) / 0.625, 0)


def green_fraction(nir: Real, red: Real) -> Real:
    """fg = 1.2 EVI/NDVI, held within 0.2 to 1: an empirical ratio, which falls as leaves brown.

    The two-band EVI, 2.5 (N - R)/(N + 2.4 R + 1), stands in for EVI, so N - R cancels.
    """
    return np.clip(1.2 * 2.5 * (nir + red) / (nir + 2.4 * red + 1), 0.2, 1)


def height_from_lai(lai: Real, full_height: Real, full_lai: Real) -> Real:
    """Height in m, rising in a straight line from a seedling's to `full_height` at `full_lai`."""
    return SEEDLING_HEIGHT + (full_height - SEEDLING_HEIGHT) * np.minimum(lai / full_lai, 1)


def nadir_clumping(local_lai: Real, cover: Real) -> Real:
    """Ω0 = -ln(fc exp(-Kb Fl) + 1 - fc)/(Kb Fl), for crowns of leaf area Fl = F/fc (Kustas & Norman 1999)."""
    depth = float(beam_extinction(1.0)) * local_lai
    return -np.log(cover * np.exp(-depth) + (1 - cover)) / depth


def clumping_at(nadir: Real, cos_zenith: Real) -> Real:
    """Ω(θ) = Ω0/(Ω0 + (1 - Ω0) exp(-2.2 θ^3.34)), for crowns as tall as wide. It multiplies Fl, not F."""
    angle = np.arccos(np.clip(cos_zenith, 0, 1))
    return nadir / (nadir + (1 - nadir) * np.exp(-2.2 * angle ** (3.8 - 0.46)))


def view_fraction(effective_lai: Real, cos_view: Real) -> Real:
    """f = 1 - exp(-Kb(θ) Ω F): the share of a radiometer's view that leaves fill."""
    return 1 - np.exp(-beam_extinction(cos_view) * effective_lai)


def wind_attenuation(lai: Real, height: Real, leaf_size: Real) -> Real:
    """j = 0.28 F^(2/3) h^(1/3) s^(-1/3) in u(z) = u(h) exp(-j (1 - z/h)) (Goudriaan 1977). Lengths in m."""
    return 0.28 * np.cbrt(lai * lai * height / leaf_size)
