"""The standard error of a day's GPP, and of a total of days."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.fusion import choose, fused
from fluxcore.physics.real import Real

_ZERO: Any = np.float32(0)
_ONE: Any = np.float32(1)
FARTHEST_OBSERVATION = np.float32(32)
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

    def __call__(self, gpp: Real, days_to_observation: Real = _ZERO, growth: float = 0.0) -> NDArray:
        """The standard error, in g C m-2 d-1.

        Args:
            gpp: In g C m-2 d-1.
            days_to_observation, growth: As for `gap_factor`.
        """
        return np.asarray(_of_gpp(gpp, self.floor**2, self.scatter, days_to_observation, growth))


@fused
def gap_factor(days_to_observation: Real, growth: float) -> Real:
    """The factor by which an interpolated day's error exceeds that of an observed day: 1 + growth × days.

    Args:
        days_to_observation: Days to the nearest clear observation. NaN counts as the farthest.
        growth: The share by which the error grows, in d-1.

    >>> gap_factor(np.array([0.0, 10.0, 100.0]), 0.025).tolist()
    [1.0, 1.25, 1.8]
    """
    near = days_to_observation < FARTHEST_OBSERVATION
    return _ONE + growth * choose(near, days_to_observation, FARTHEST_OBSERVATION)


@fused
def _of_gpp(
    gpp: Real, least_variance: float, scatter: float, days_to_observation: Real, growth: float
) -> Real:
    return np.sqrt(least_variance + scatter * gpp) * gap_factor(days_to_observation, growth)


@fused
def error_of_part(variance: Real, share: Real, days_to_observation: Real, growth: float) -> Real:
    """The standard error of some covers' part of a pixel: their share times the root of their mean variance.

    Args:
        variance: The sum over the covers of share × variance, in (g C m-2 d-1)².
        share: Their share of the pixel together.
        days_to_observation, growth: As for `gap_factor`.

    >>> float(error_of_part(np.array(0.5 * 9), 0.5, 0.0, 0.0))
    1.5
    """
    return np.sqrt(variance * share) * gap_factor(days_to_observation, growth)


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
