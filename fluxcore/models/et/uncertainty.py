"""The ensemble's standard errors: at an overpass, on a day between overpasses, and of a total.

The constants are our fits to towers, which `python benchmarks/accuracy.py ecostress interpolation` repeats.
"""

import numpy as np

from fluxcore.physics.real import Real

OF_SUNLIGHT = 0.02
"""The least error of latent heat, as a share of shortwave. It is assumed, so that dry ground has one."""
OF_FLUX = 0.44
"""The error of latent heat as a share of itself."""
OF_THE_DAY = 0.68
"""A day's error over that of the overpass, scaled to the day. A half hour at a tower is the noisier."""
DRIFT = 0.16
"""The relative error that interpolation adds, for each square root of a day from the nearest overpass."""
LASTING = 0.25
"""The share of the variance of daily errors that stays with a site, and so does not average out."""


def overpass_error(latent_heat: Real, shortwave: Real, spread: Real) -> Real:
    """The standard error of latent heat, W m-2: sqrt((a S)² + (b LE)² + spread²).

    Args:
        latent_heat: LE, the ensemble's, W m-2.
        shortwave: S, incoming, W m-2.
        spread: The members' weighted standard deviation, W m-2. It is large where they disagree, as over
            irrigated land in dry air, which the towers do not cover.

    >>> round(float(overpass_error(0.0, 800.0, 12.0)), 1)  # 16 and 12
    20.0
    """
    return np.sqrt(np.square(OF_SUNLIGHT * shortwave) + np.square(OF_FLUX * latent_heat) + np.square(spread))


def interpolated_error(error: Real, et: Real, days: Real) -> Real:
    """The standard error of a day's ET between overpasses, mm d-1: sqrt(error² + (c ET)² days).

    Args:
        error: That of the overpasses, interpolated and scaled to the day, mm d-1.
        et: The day's evapotranspiration, mm d-1.
        days: From the day to the nearest clear overpass.

    >>> round(float(interpolated_error(1.2, 5.0, 4.0)), 2)  # 1.2 and 0.16 · 5 · 2
    2.0
    """
    return np.sqrt(np.square(error) + np.square(DRIFT * et) * days)


def total_error(summed_errors: Real, observations: Real) -> Real:
    """The standard error of a total, mm: Σσ sqrt(ρ + (1 - ρ)/n).

    The days around one overpass share its error, so only overpasses count as independent, and only for the
    part of the error that does not stay with the site.

    Args:
        summed_errors: Σσ, the sum of the days' standard errors, mm.
        observations: n, the clear overpasses in the period. None counts as one.

    >>> float(total_error(30.0, 1.0))
    30.0
    """
    return summed_errors * np.sqrt(LASTING + (1 - LASTING) / np.maximum(observations, 1))
