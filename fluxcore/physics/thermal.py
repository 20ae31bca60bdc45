"""Temperatures in K from radiometers, and Level-1 Landsat as Holifield Collins et al. (2008) prepared it."""

import numpy as np

from fluxcore.physics.air import STEFAN_BOLTZMANN
from fluxcore.physics.real import Real


def brightness_temperature(radiance: Real, k1: float, k2: float) -> Real:
    """T = K2/ln(K1/L + 1): Planck's law for one band, with L and K1 in one unit. NaN unless L > 0."""
    return k2 / np.log1p(k1 / np.where(radiance > 0, radiance, np.nan))


def radiometric_temperature(longwave_out: Real, longwave_in: Real, emissivity: float) -> Real:
    """T = ((L↑ - (1 - ε) L↓)/(ε σ))^¼, K: what is emitted is what goes up, less the reflected sky."""
    with np.errstate(invalid="ignore"):
        return ((longwave_out - (1 - emissivity) * longwave_in) / (emissivity * STEFAN_BOLTZMANN)) ** 0.25


def landsat5_temperature(counts: Real) -> Real:
    """Brightness temperature from band 6 of Landsat 5 TM, in the processing of the 1990s.

        L = 0.005632 DN + 0.1238 mW cm-2 sr-1 µm-1,   K1 = 60.776,   K2 = 1260.56

    The paper's eq. 1, with its bracket moved so that K1 is divided by the whole radiance, and 60.776 for
    the printed 60.766. Count 0 is fill. Files processed since then state their own gains: use those.
    """
    return brightness_temperature(np.where(counts > 0, 0.005632 * counts + 0.1238, np.nan), 60.776, 1260.56)


def landsat7_temperature(counts: Real) -> Real:
    """Brightness temperature from the low-gain band 6 of Landsat 7 ETM+.

        L = 17.04 (DN - 1)/254 W m-2 sr-1 µm-1,   K1 = 666.09,   K2 = 1282.71

    The paper's eq. 2 stops at the radiance, and divides it by 1000. Counts 0 and 1 have no temperature.
    """
    return brightness_temperature(17.04 / 254 * (counts - 1.0), 666.09, 1282.71)


def empirical_line(seen: Real, first: tuple[float, float], second: tuple[float, float]) -> Real:
    """Surface reflectance, on the straight line through two targets given as (seen, known) pairs."""
    gain = (second[1] - first[1]) / (second[0] - first[0])
    return first[1] + gain * (seen - first[0])
