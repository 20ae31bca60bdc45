"""Vegetation indices, from reflectances that are fractions from 0 to 1.

In the equations N, R, G, B and RE are the near infrared, red, green, blue and red edge. The forms are those
of Peng's dissertation, unless a docstring says otherwise. Every example is of one green canopy.
"""

import numpy as np

from fluxcore.physics.fusion import fused
from fluxcore.physics.real import Real

SATELLITE_ALPHA = 0.3
"""Weight of the near infrared in the wide dynamic range indices for Landsat and MODIS; 0.1 at close range."""


def sr(nir: Real, red: Real) -> Real:
    """The simple ratio, N/R. It is about 1.5 on soil, and grows without limit as leaves absorb the red.

    Args:
        nir, red: Reflectances, as fractions.

    >>> round(sr(nir=0.44, red=0.04), 3)
    11.0
    """
    return nir / red


@fused
def ndvi(nir: Real, red: Real) -> Real:
    """The normalised difference vegetation index, (N - R)/(N + R), from -1 to 1.

    It follows the light that green leaves absorb, and levels off in a dense canopy. With the green, the red
    edge or swir1 in place of the red, it is the green NDVI, the red-edge NDVI or the LSWI.

    Args:
        nir, red: Reflectances, as fractions.

    >>> round(ndvi(nir=0.44, red=0.04), 3)
    0.833
    """
    return (nir - red) / (nir + red)


def wdrvi(nir: Real, red: Real, alpha: float = SATELLITE_ALPHA) -> Real:
    """The wide dynamic range vegetation index, (αN - R)/(αN + R) + (1 - α)/(1 + α).

    Weighting the near infrared down keeps it rising where the NDVI has levelled off. The last term makes it 0
    where N equals R. With the green in place of the red, it is the green WDRVI.

    Args:
        nir, red: Reflectances, as fractions.
        alpha: α, the weight of the near infrared, from 0 to 1.

    >>> round(wdrvi(nir=0.44, red=0.04), 3)
    1.073
    """
    return _weighted_ndvi(nir, red, alpha, (1 - alpha) / (1 + alpha))


@fused
def _weighted_ndvi(nir: Real, red: Real, weight: float, shift: float) -> Real:
    return ndvi(weight * nir, red) + shift


def wdrvi_from_ndvi(index: Real, alpha: float = SATELLITE_ALPHA) -> Real:
    """The same WDRVI where only the NDVI is known, since N : R = (1 + NDVI) : (1 - NDVI).

    Args:
        index: The NDVI.
        alpha: α, the weight of the near infrared, from 0 to 1.

    >>> round(wdrvi_from_ndvi(0.40 / 0.48), 3)
    1.073
    """
    return wdrvi(1 + index, 1 - index, alpha)


def evi(nir: Real, red: Real, blue: Real) -> Real:
    """The enhanced vegetation index as MODIS computes it, 2.5 (N - R)/(1 + N + 6R - 7.5B).

    The blue corrects the red for haze. The result is NaN where haze is so thick that the divisor is negative.

    Args:
        nir, red, blue: Reflectances, as fractions.

    >>> round(float(evi(nir=0.44, red=0.04, blue=0.03)), 3)
    0.687
    """
    divisor = 1 + nir + 6 * red - 7.5 * blue
    return 2.5 * (nir - red) / np.where(divisor > 0, divisor, np.nan)


def evi2(nir: Real, red: Real) -> Real:
    """The two-band EVI, 2.5 (N - R)/(1 + N + 2.4R), for sensors without a blue band.

    Args:
        nir, red: Reflectances, as fractions.

    >>> round(evi2(nir=0.44, red=0.04), 3)
    0.651
    """
    return 2.5 * (nir - red) / (1 + nir + 2.4 * red)


def savi(nir: Real, red: Real) -> Real:
    """The soil-adjusted vegetation index, 1.5 (N - R)/(N + R + 0.5), as in Holifield Collins et al. (2008).

    The 0.5 lessens the effect of the soil's brightness under a sparse canopy.

    Args:
        nir, red: Reflectances, as fractions.

    >>> round(savi(nir=0.44, red=0.04), 3)
    0.612
    """
    return 1.5 * (nir - red) / (nir + red + 0.5)


def osavi(nir: Real, red: Real) -> Real:
    """The optimised soil-adjusted vegetation index, 1.16 (N - R)/(N + R + 0.16).

    The dissertation prints the factor as 1 + 1.16, which we read as 1 + 0.16.

    Args:
        nir, red: Reflectances, as fractions.

    >>> round(osavi(nir=0.44, red=0.04), 3)
    0.725
    """
    return 1.16 * (nir - red) / (nir + red + 0.16)


def ci_green(nir: Real, green: Real) -> Real:
    """The green chlorophyll index, N/G - 1, which is nearly proportional to a canopy's chlorophyll.

    With the red edge in place of the green, it is the red-edge chlorophyll index.

    Args:
        nir, green: Reflectances, as fractions.

    >>> round(ci_green(nir=0.44, green=0.06), 3)
    6.333
    """
    return nir / green - 1


def mtci(nir: Real, red_edge: Real, red: Real) -> Real:
    """The MERIS terrestrial chlorophyll index, (N - RE)/(RE - R).

    It rises as chlorophyll moves the red edge to longer waves. It is NaN where RE is not above R.

    Args:
        nir, red_edge, red: Reflectances, as fractions.

    >>> round(float(mtci(nir=0.44, red_edge=0.12, red=0.04)), 3)
    4.0
    """
    return (nir - red_edge) / np.where(red_edge > red, red_edge - red, np.nan)


def vari(green: Real, red: Real) -> Real:
    """The visible atmospherically resistant index, (G - R)/(G + R), which follows the green cover.

    This is the dissertation's form, which has no blue band.

    Args:
        green, red: Reflectances, as fractions.

    >>> round(vari(green=0.06, red=0.04), 3)
    0.2
    """
    return ndvi(green, red)


def tvi(nir: Real, red: Real, green: Real) -> Real:
    """The triangular vegetation index, 0.5 [120 (N - G) - 200 (R - G)].

    It is the area of the triangle that the three bands make in the spectrum.

    Args:
        nir, red, green: Reflectances, as fractions.

    >>> round(tvi(nir=0.44, red=0.04, green=0.06), 3)
    24.8
    """
    return 0.5 * (120 * (nir - green) - 200 * (red - green))


def mtvi1(nir: Real, red: Real, green: Real) -> Real:
    """The first modified triangular vegetation index, 1.2 [1.2 (N - G) - 2.5 (R - G)], for green leaf area.

    Args:
        nir, red, green: Reflectances, as fractions.

    >>> round(mtvi1(nir=0.44, red=0.04, green=0.06), 3)
    0.607
    """
    return 1.2 * (1.2 * (nir - green) - 2.5 * (red - green))


def mtvi2(nir: Real, red: Real, green: Real) -> Real:
    """The second modified triangular vegetation index, whose divisor corrects the first for the soil.

    It is 1.5 [1.2 (N - G) - 2.5 (R - G)]/√((2N + 1)² - (6N - 5√R) - 0.5).

    Args:
        nir, red, green: Reflectances, as fractions.

    >>> round(float(mtvi2(nir=0.44, red=0.04, green=0.06)), 3)
    0.643
    """
    soil = np.sqrt((2 * nir + 1) ** 2 - (6 * nir - 5 * np.sqrt(red)) - 0.5)
    return 1.5 * (1.2 * (nir - green) - 2.5 * (red - green)) / soil


def mcari(red_edge: Real, red: Real, green: Real) -> Real:
    """The modified chlorophyll absorption ratio index, [(RE - R) - 0.2 (RE - G)] RE/R.

    It measures the depth of the red absorption below its two shoulders.

    Args:
        red_edge, red, green: Reflectances, as fractions.

    >>> round(mcari(red_edge=0.12, red=0.04, green=0.06), 3)
    0.204
    """
    return ((red_edge - red) - 0.2 * (red_edge - green)) * red_edge / red


def tcari(red_edge: Real, red: Real, green: Real) -> Real:
    """The transformed chlorophyll absorption ratio index, 3 [(RE - R) - 0.2 (RE - G) RE/R].

    Unlike the MCARI, it applies the ratio only to the term that stands for the background.

    Args:
        red_edge, red, green: Reflectances, as fractions.

    >>> round(tcari(red_edge=0.12, red=0.04, green=0.06), 3)
    0.132
    """
    return 3 * ((red_edge - red) - 0.2 * (red_edge - green) * red_edge / red)
