"""Vegetation indices. Every argument is a reflectance fraction, as a float or an array.

Forms follow Peng's dissertation unless a docstring says otherwise.
"""

import numpy as np

from fluxcore.physics.real import Real

SATELLITE_ALPHA = 0.3
"""Weight of the near infrared in the wide dynamic range indices for Landsat and MODIS; 0.1 at close range."""


def sr(nir: Real, red: Real) -> Real:
    """Simple ratio, N/R."""
    return nir / red


def ndvi(nir: Real, red: Real) -> Real:
    """(N - R)/(N + R). With green or the red edge for R it is the green or red-edge NDVI."""
    return (nir - red) / (nir + red)


def wdrvi(nir: Real, red: Real, alpha: float = SATELLITE_ALPHA) -> Real:
    """(αN - R)/(αN + R) + (1 - α)/(1 + α). With green for R it is the green WDRVI."""
    return ndvi(alpha * nir, red) + (1 - alpha) / (1 + alpha)


def wdrvi_from_ndvi(index: Real, alpha: float = SATELLITE_ALPHA) -> Real:
    """The same WDRVI where only NDVI is known, since N : R = (1 + NDVI) : (1 - NDVI)."""
    return wdrvi(1 + index, 1 - index, alpha)


def evi(nir: Real, red: Real, blue: Real) -> Real:
    """2.5 (N - R)/(1 + N + 6R - 7.5B), as MODIS computes it. NaN where haze makes the divisor negative."""
    divisor = 1 + nir + 6 * red - 7.5 * blue
    return 2.5 * (nir - red) / np.where(divisor > 0, divisor, np.nan)


def evi2(nir: Real, red: Real) -> Real:
    """2.5 (N - R)/(1 + N + 2.4R)."""
    return 2.5 * (nir - red) / (1 + nir + 2.4 * red)


def savi(nir: Real, red: Real) -> Real:
    """1.5 (N - R)/(N + R + 0.5) (Holifield Collins et al. 2008)."""
    return 1.5 * (nir - red) / (nir + red + 0.5)


def osavi(nir: Real, red: Real) -> Real:
    """1.16 (N - R)/(N + R + 0.16). The dissertation prints the factor as 1 + 1.16, for 1 + 0.16."""
    return 1.16 * (nir - red) / (nir + red + 0.16)


def ci_green(nir: Real, green: Real) -> Real:
    """Chlorophyll index, N/G - 1. With the red edge for G it is the red-edge chlorophyll index."""
    return nir / green - 1


def mtci(nir: Real, red_edge: Real, red: Real) -> Real:
    """(N - RE)/(RE - R). NaN where there is no red edge, that is where RE is not above R."""
    return (nir - red_edge) / np.where(red_edge > red, red_edge - red, np.nan)


def vari(green: Real, red: Real) -> Real:
    """(G - R)/(G + R): the dissertation's form, which has no blue band."""
    return ndvi(green, red)


def tvi(nir: Real, red: Real, green: Real) -> Real:
    """0.5 [120 (N - G) - 200 (R - G)]."""
    return 0.5 * (120 * (nir - green) - 200 * (red - green))


def mtvi1(nir: Real, red: Real, green: Real) -> Real:
    """1.2 [1.2 (N - G) - 2.5 (R - G)]."""
    return 1.2 * (1.2 * (nir - green) - 2.5 * (red - green))


def mtvi2(nir: Real, red: Real, green: Real) -> Real:
    """1.5 [1.2 (N - G) - 2.5 (R - G)]/√((2N + 1)² - (6N - 5√R) - 0.5)."""
    soil = np.sqrt((2 * nir + 1) ** 2 - (6 * nir - 5 * np.sqrt(red)) - 0.5)
    return 1.5 * (1.2 * (nir - green) - 2.5 * (red - green)) / soil


def mcari(red_edge: Real, red: Real, green: Real) -> Real:
    """[(RE - R) - 0.2 (RE - G)] RE/R."""
    return ((red_edge - red) - 0.2 * (red_edge - green)) * red_edge / red


def tcari(red_edge: Real, red: Real, green: Real) -> Real:
    """3 [(RE - R) - 0.2 (RE - G) RE/R]."""
    return 3 * ((red_edge - red) - 0.2 * (red_edge - green) * red_edge / red)
