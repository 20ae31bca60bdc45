"""The ensemble's standard errors: at an overpass, on a day between overpasses, and of a total.

The constants are our fits to towers. `python benchmarks/accuracy.py ecostress interpolation` repeats them.
"""

import numpy as np

from fluxcore.physics.real import Real

OF_SUNLIGHT = 0.05
OF_FLUX = 0.25
"""The error of latent heat has a part that is a share of shortwave, and one that is a share of itself."""
DRIFT = 0.1
"""The relative error that interpolation adds, for each square root of a day from the nearest overpass."""
LASTING = 0.3
"""The share of the error's variance that stays with a site, and so does not average out."""


def overpass_error(latent_heat: Real, shortwave: Real, spread: Real) -> Real:
    """The standard error of latent heat, W m-2: sqrt((a S)² + (b LE)² + spread²).

    Args:
        latent_heat: LE, the ensemble's, W m-2.
        shortwave: S, incoming, W m-2.
        spread: The members' weighted standard deviation, W m-2. It is large where they disagree, as over
            irrigated land in dry air, which the towers do not cover.

    >>> float(overpass_error(0.0, 0.0, 30.0))
    30.0
    """
    return np.sqrt(np.square(OF_SUNLIGHT * shortwave) + np.square(OF_FLUX * latent_heat) + np.square(spread))


def interpolated_error(error: Real, et: Real, days: Real) -> Real:
    """The standard error of a day's ET between overpasses, mm d-1: sqrt(error² + (c ET)² days).

    Args:
        error: That of the overpasses, interpolated and scaled to the day, mm d-1.
        et: The day's evapotranspiration, mm d-1.
        days: From the day to the nearest clear overpass.

    >>> float(interpolated_error(0.5, 4.0, 0.0))
    0.5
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
