"""Temperatures in K from radiometers, and Level-1 Landsat as Holifield Collins et al. (2008) prepared it."""

import numpy as np

from fluxcore.physics.air import STEFAN_BOLTZMANN
from fluxcore.physics.real import Real


def brightness_temperature(radiance: Real, k1: float, k2: float) -> Real:
    """The temperature of the black body that gives this radiance in one band, by Planck's law.

        T = K2/ln(K1/L + 1)

    Args:
        radiance: L, in the unit of `k1`.
        k1: The band's first constant, usually in W m-2 sr-1 µm-1.
        k2: The band's second constant, K.

    Returns:
        T in K, or NaN unless L is above 0.

    >>> round(float(brightness_temperature(10.0, 666.09, 1282.71)), 1)  # 1282.71/ln(67.609)
    304.4
    """
    return k2 / np.log1p(k1 / np.where(radiance > 0, radiance, np.nan))


def radiometric_temperature(longwave_out: Real, longwave_in: Real, emissivity: float) -> Real:
    """The temperature of a surface from the longwave that leaves it, less the sky's that it reflects.

        T = ((L↑ - (1 - ε) L↓)/(ε σ))^¼: the Stefan-Boltzmann law for a grey body

    Args:
        longwave_out: L↑, W m-2.
        longwave_in: L↓, W m-2.
        emissivity: ε of the surface, above 0 and up to 1.

    Returns:
        T in K, or NaN where less leaves the surface than it would reflect.

    A black body at 300 K emits 459.3 W m-2. With ε = 0.98 under a sky of 350, 450.1 + 7 go up:

    >>> round(radiometric_temperature(457.1, 350.0, 0.98), 1)
    300.0
    """
    with np.errstate(invalid="ignore"):
        return ((longwave_out - (1 - emissivity) * longwave_in) / (emissivity * STEFAN_BOLTZMANN)) ** 0.25


def landsat5_temperature(counts: Real) -> Real:
    """Brightness temperature from band 6 of Landsat 5 TM, in the processing of the 1990s.

        L = 0.005632 DN + 0.1238 mW cm-2 sr-1 µm-1,   K1 = 60.776,   K2 = 1260.56

    Files processed since then state their own gains: use those.

    Args:
        counts: DN, from 1 to 255. 0 is fill, and gives NaN.

    Returns:
        The temperature at the sensor in K, not corrected for the atmosphere.

    References:
        Holifield Collins et al. (2008), eq. 1, with its bracket moved so that K1 is divided by the whole
        radiance, and 60.776 for the printed 60.766.

    >>> round(float(landsat5_temperature(150.0)), 1)  # 1260.56/ln(60.776/0.9686 + 1)
    303.4
    """
    return brightness_temperature(np.where(counts > 0, 0.005632 * counts + 0.1238, np.nan), 60.776, 1260.56)


def landsat7_temperature(counts: Real) -> Real:
    """Brightness temperature from the low-gain band 6 of Landsat 7 ETM+.

        L = 17.04 (DN - 1)/254 W m-2 sr-1 µm-1,   K1 = 666.09,   K2 = 1282.71

    Args:
        counts: DN, from 2 to 255. Counts 0 and 1 give NaN.

    Returns:
        The temperature at the sensor in K, not corrected for the atmosphere.

    References:
        Holifield Collins et al. (2008), eq. 2, which stops at the radiance and divides it by 1000.

    >>> round(float(landsat7_temperature(150.0)), 1)  # 1282.71/ln(666.09/9.996 + 1)
    304.4
    """
    return brightness_temperature(17.04 / 254 * (counts - 1.0), 666.09, 1282.71)


def empirical_line(seen: Real, first: tuple[float, float], second: tuple[float, float]) -> Real:
    """Surface reflectance from that above the atmosphere, on the line through two known targets.

        ρ = k1 + (k2 - k1) (s - s1)/(s2 - s1)

    Args:
        seen: s, the reflectance at the top of the atmosphere, as a fraction.
        first: (s1, k1): what the sensor saw of one target, and its known surface reflectance.
        second: (s2, k2): the same for a target of another brightness.

    Returns:
        ρ, as a fraction. It is not held within 0 to 1.

    >>> round(empirical_line(0.175, (0.1, 0.05), (0.4, 0.45)), 2)
    0.15
    """
    gain = (second[1] - first[1]) / (second[0] - first[0])
    return first[1] + gain * (seen - first[0])
