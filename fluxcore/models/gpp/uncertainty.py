"""The standard error of a day's GPP, and of a total of days."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

FARTHEST_OBSERVATION = 32.0
"""Days from a clear observation beyond which the error grows no further: the canopy is then unknown."""


class DailyError(NamedTuple):
    """A standard error that grows with GPP: σ = √(floor² + scatter × GPP).

    Attributes:
        floor: The error where GPP is 0, in g C m-2 d-1.
        scatter: The variance that each unit of GPP adds, in g C m-2 d-1.

    >>> float(DailyError(floor=3, scatter=2)(np.array(8.0)))
    5.0
    """

    floor: float
    scatter: float

    def __call__(self, gpp: NDArray) -> NDArray:
        return np.sqrt(self.floor**2 + self.scatter * gpp)


def gap_factor(days_to_observation: NDArray, growth: float) -> NDArray:
    """The factor by which an interpolated day's error exceeds that of an observed day: 1 + growth × days.

    Args:
        days_to_observation: Days to the nearest clear observation. NaN counts as the farthest.
        growth: The share by which the error grows, in d-1.

    >>> gap_factor(np.array([0.0, 10.0, 100.0]), 0.025).tolist()
    [1.0, 1.25, 1.8]
    """
    return 1 + growth * np.fmin(days_to_observation, FARTHEST_OBSERVATION)


class Persistence(NamedTuple):
    """How much of the daily errors survives in a total.

    Part of a day's error is a site's own bias, which never averages out. The rest comes and goes with the
    weather and the season. Both figures are fitted to the errors of totals at towers that were left out.

    Attributes:
        lasting: The share of the daily variance that never averages out.
        days: The number of days over which the rest is halved.
    """

    lasting: float
    days: float

    def kept(self, days_summed: NDArray) -> NDArray:
        """The error of a total as a share of the sum of its daily errors.

        It is √(lasting + (1 - lasting)/(1 + (n - 1)/days)). That is 1 for a single day, and would be 1/√n if
        days were independent.

        Args:
            days_summed: n, the number of days in the total.

        >>> Persistence(lasting=0, days=1).kept(np.array([1.0, 4.0, 100.0])).tolist()
        [1.0, 0.5, 0.1]
        """
        return np.sqrt(self.lasting + (1 - self.lasting) / (1 + (days_summed - 1) / self.days))
