"""How well modelled values agree with measured ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Scores(NamedTuple):
    """With P modelled and O observed. A statistic that the sample cannot define is NaN.

    The definitions are those of Schull et al. (2014, Table 3) and Peng's dissertation (section 3.13).

    Attributes:
        n: Pairs in which both are known.
        mean: Of O.
        bias: Mean of P - O.
        rmse: √(Σ(P - O)²/n): Schull's RMSD and Peng's standard error, eq. 3.9.
        rmse_n1: The same over n - 1, which is Peng's RMSE, eq. 3.6.
        cv: 100 `rmse`/|`mean`|.
        r2: Of the regression of P on O, so it is blind to bias.
        efficiency: 1 - Σ(P - O)²/Σ(O - `mean`)²: Schull's E and Peng's R², eq. 3.8.
        percent_error: 100 × the mean of |P - O|, over |`mean`|.
    """

    n: int
    mean: float = np.nan
    bias: float = np.nan
    rmse: float = np.nan
    rmse_n1: float = np.nan
    cv: float = np.nan
    r2: float = np.nan
    efficiency: float = np.nan
    percent_error: float = np.nan


def score(modelled: ArrayLike, observed: ArrayLike) -> Scores:
    """The statistics of agreement, over the pairs in which both values are finite.

    Args:
        modelled: P.
        observed: O, in the same unit. The two broadcast against each other.
    """
    p, o = np.broadcast_arrays(np.asarray(modelled, float), np.asarray(observed, float))
    paired = np.isfinite(p) & np.isfinite(o)
    p, o = p[paired], o[paired]
    n = len(o)
    if not n:
        return Scores(0)
    error, mean = p - o, float(o.mean())
    squares = float(error @ error)
    rmse = (squares / n) ** 0.5
    # The range is exactly zero for a constant, where rounding would leave a variance.
    spread_p, spread_o = (float(each.var()) if np.ptp(each) else 0.0 for each in (p, o))
    return Scores(
        n=n,
        mean=mean,
        bias=float(error.mean()),
        rmse=rmse,
        rmse_n1=_ratio(squares, n - 1) ** 0.5,
        cv=100 * _ratio(rmse, abs(mean)),
        r2=_ratio(float(np.mean((p - p.mean()) * (o - mean))) ** 2, spread_p * spread_o),
        efficiency=1 - _ratio(squares / n, spread_o),
        percent_error=100 * _ratio(float(np.abs(error).mean()), abs(mean)),
    )


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else np.nan
