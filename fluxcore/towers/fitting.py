"""Least-squares curves, and their error on rows that they were not fitted to."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from fluxcore.physics.curves import Form, coefficient_count, curve
from fluxcore.towers.labels import independent_sites
from fluxcore.towers.statistics import score

LEAST_ROWS = 10
"""A fit to fewer is refused."""
_LEAST_TRAINING = 4
_LOG_RATES = np.linspace(np.log(1e-3), np.log(50), 12)
"""Of b × the largest x in a saturating curve: from a straight line to a step."""

Predictor = Callable[[NDArray[np.bool_], NDArray[np.bool_]], NDArray]
"""Fits to the rows of the first mask, and returns its values at those of the second."""


class Curve(NamedTuple):
    """One of the forms in `physics.curves`, with its coefficients."""

    form: Form
    coefficients: tuple[float, ...]

    def __call__(self, x: NDArray) -> NDArray:
        with np.errstate(over="ignore"):
            return curve(self.form, self.coefficients, x)


def fit_curve(form: Form, x: NDArray, y: NDArray) -> Curve | None:
    """The least-squares curve through finite points, or None if this form cannot be fitted to them."""
    count = coefficient_count(form)
    if len(np.unique(x)) < count or (form == "logarithmic" and x.min() <= 0):
        return None
    if form == "saturating":
        return Curve(form, _saturating(x, y))
    terms = np.log(x) if form == "logarithmic" else x
    size = np.abs(terms).max()
    solution = np.linalg.lstsq(np.vander(terms / size, count, increasing=True), y)[0]
    return Curve(form, tuple((solution / size ** np.arange(count)).tolist()))


def _saturating(x: NDArray, y: NDArray) -> tuple[float, float]:
    """For a given b the best a follows directly, which leaves a search in one dimension."""
    size = float(np.abs(x).max())

    def solve(log_rate: float) -> tuple[float, float]:
        shape = -np.expm1(-np.exp(log_rate) / size * x)
        height = shape @ y / (shape @ shape)
        residual = height * shape - y
        return float(residual @ residual), float(height)

    at = int(np.argmin([solve(log_rate)[0] for log_rate in _LOG_RATES]))
    bounds = _LOG_RATES[[max(at - 1, 0), min(at + 1, len(_LOG_RATES) - 1)]]
    best = minimize_scalar(lambda log_rate: solve(log_rate)[0], bounds=bounds, method="bounded").x
    return solve(best)[1], float(np.exp(best)) / size


def penalised_error(fitted: NDArray, y: NDArray, form: Form) -> float:
    """An RMSE, raised for each coefficient so that it ranks as the Bayesian information criterion does."""
    n = len(y)
    # The floor leaves the choice among exact fits to their number of coefficients, and not to rounding.
    rmse = max(float(np.sqrt(np.mean((fitted - y) ** 2))), 1e-6 * float(y.std()))
    return rmse * n ** (coefficient_count(form) / (2 * n))


def best_curve(forms: Iterable[Form], x: NDArray, y: NDArray) -> Curve | None:
    """The curve of these forms with the least penalised error, or None if none can be fitted."""
    fits = filter(None, (fit_curve(form, x, y) for form in forms))
    return min(fits, key=lambda fit: penalised_error(fit(x), y, fit.form), default=None)


def held_out(predict: Predictor, labels: NDArray) -> NDArray:
    """Each row's value from a fit to the rows with another label; NaN where those are too few."""
    values = np.full(len(labels), np.nan)
    for label in pd.unique(labels):
        test = labels == label
        if (~test).sum() >= _LEAST_TRAINING:
            values[test] = predict(~test, test)
    return values


@dataclass(frozen=True)
class Validation:
    """How rows are held out. `rows` are those of `Record.rows`: their sites, places and dates are read."""

    folds: int = 10
    seed: int = 0

    def random_labels(self, rows: pd.DataFrame, parts: int) -> NDArray[np.intp]:
        """Rows of one date stay together, since they share their weather and their scene."""
        dated = rows["day"].notna().all() and rows["day"].nunique() >= LEAST_ROWS
        blocks = pd.factorize(rows["day"], sort=True)[0] if dated else np.arange(len(rows))
        return np.random.default_rng(self.seed).permutation(blocks.max() + 1)[blocks] % parts

    def labels(self, rows: pd.DataFrame) -> dict[str, NDArray]:
        """The splits: `k_fold`, and `by_year` and `by_site` where the sample has several.

        A year is a growing season, which may cross New Year. Near neighbours count as one site.
        """
        seasons = rows["season"] if "season" in rows else rows["day"].dt.year
        splits = {"k_fold": self.random_labels(rows, self.folds)}
        for name, groups in (("by_year", seasons), ("by_site", pd.Series(independent_sites(rows)))):
            if groups.notna().all() and groups.nunique() > 1:
                splits[name] = pd.factorize(groups)[0]
        return splits

    def strictest_labels(self, rows: pd.DataFrame) -> tuple[str, NDArray]:
        """The name and labels of the last of those splits, with its sites or years dealt into `folds`."""
        name, labels = list(self.labels(rows).items())[-1]
        return name, np.random.default_rng(self.seed).permutation(labels.max() + 1)[labels] % self.folds

    def errors(
        self,
        predict: Predictor,
        observed: NDArray,
        rows: pd.DataFrame,
        fitted: NDArray | None = None,
        splits: dict[str, NDArray] | None = None,
    ) -> dict[str, float]:
        """The `errors` of a coefficient file. A held-out RMSE is pooled, and must cover every row.

        `fitted` are the values of the fit to all rows, and `splits` the `labels`, if the caller has them.
        """
        everything = np.ones(len(rows), bool)
        scores = score(predict(everything, everything) if fitted is None else fitted, observed)
        errors = {name: getattr(scores, name) for name in ("rmse", "bias", "cv", "r2", "efficiency")}
        for name, labels in (splits or self.labels(rows)).items():
            held = score(held_out(predict, labels), observed)
            errors[f"rmse_{name}"] = held.rmse if held.n >= scores.n else np.nan
        return rounded(errors)


def thinned(chosen: NDArray[np.bool_], most: int) -> NDArray[np.bool_]:
    """A mask of at most `most` of the chosen rows, evenly spaced.

    >>> thinned(np.array([True, False, True, True, True]), 2).tolist()
    [True, False, False, False, True]
    """
    rows = np.flatnonzero(chosen)
    if len(rows) <= most:
        return chosen
    kept = np.zeros(len(chosen), bool)
    kept[rows[np.linspace(0, len(rows) - 1, most).astype(int)]] = True
    return kept


def rounded(values: dict[str, float]) -> dict[str, float]:
    """Those that are finite, to four significant figures."""
    return {name: float(f"{value:.4g}") for name, value in values.items() if np.isfinite(value)}


def span(values: NDArray) -> tuple[float, float]:
    """The range of a sample, widened a little so that its own rows stay inside it in single precision."""
    low, high = float(values.min()), float(values.max())
    return float(f"{low - 2e-5 * abs(low):.6g}"), float(f"{high + 2e-5 * abs(high):.6g}")
