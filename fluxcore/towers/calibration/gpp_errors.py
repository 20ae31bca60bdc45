"""The general fit's uncertainty, fitted to its errors at towers that were left out.

Each function takes rows with `gpp`, the held-out `modelled`, `family`, `days_to_observation`, `weight`,
`site` and `day`. What a table cannot show is taken from the built-in fit.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from fluxcore.models.base import DAYS_TO_OBSERVATION
from fluxcore.models.gpp.general_file import SLOTS, built_in_fit
from fluxcore.models.gpp.uncertainty import DailyError, Persistence, gap_factor
from fluxcore.towers.fitting import LEAST_ROWS, thinned

_MOST_ROWS = 30_000
_LEAST_ERROR = 0.05
"""g C m-2 d-1. No tower measures a day better."""
_GROWING_SEASON = 5.0
"""g C m-2 d-1. A day belongs to it if the tower or the model is above this."""
_FEWEST_DAYS = 100
_WINDOWS = (8, 30, 90, 180, 365)
"""The lengths of the totals whose errors are measured, in days."""
_NEARLY_WHOLE = 0.9
_FEWEST_SITES = 5


def daily_errors(rows: pd.DataFrame, growth: float) -> dict[str, DailyError]:
    """Each family's error. One with too few rows takes that of all.

    Its shape is the most likely one if errors were normal. Their tails are heavier, so it is then widened
    until 1.96 times it holds 95 % of the growing season's days.
    """
    known = rows.dropna(subset="modelled")
    known = known[thinned(np.ones(len(known), bool), _MOST_ROWS)]
    errors = {}
    for family in rows["family"].unique():
        own = known[known["family"] == family]
        errors[family] = _fitted_error(own if len(own) >= LEAST_ROWS else known, growth)
    return errors


def gap_growth(rows: pd.DataFrame) -> float:
    """The share by which the error grows for each day from a clear observation.

    It is the slope of the errors' size against those days. Long gaps come in winter and at cloudy sites, so
    only the greener half of the rows is used, and each site's errors are taken relative to its own.
    """
    errors = daily_errors(rows, 0)
    green = rows[rows["modelled"] > rows["modelled"].median()]
    days = gap_factor(green[DAYS_TO_OBSERVATION].to_numpy(), 1) - 1
    if len(np.unique(days)) < LEAST_ROWS:
        return built_in_fit().gap_growth
    size = (green["modelled"] - green["gpp"]).abs() / _expected(green, errors, 0)
    slope, at_observations = np.polyfit(days, size / size.groupby(green["site"]).transform("mean"), 1)
    return float(np.clip(slope / at_observations, *SLOTS["gap_growth"][1:]))


def persistence(rows: pd.DataFrame, errors: Mapping[str, DailyError], growth: float) -> Persistence:
    """The curve that best gives the towers' errors in totals of each length, from their daily errors."""
    days = rows[["site", "day"]].assign(
        error=rows["modelled"] - rows["gpp"], expected=_expected(rows, errors, growth)
    )
    kept = {length: _kept_in_totals(days.dropna(), length) for length in _WINDOWS}
    lengths = np.array([length for length in _WINDOWS if np.isfinite(kept[length])])
    if len(lengths) < 3 or rows["site"].nunique() < _FEWEST_SITES:
        return built_in_fit().persistence
    measured = np.array([kept[length] for length in lengths])
    bounds = np.transpose([SLOTS["lasting_error"][1:], SLOTS["error_days"][1:]])
    found = least_squares(lambda each: Persistence(*each).kept(lengths) - measured, [0.3, 20], bounds=bounds)
    return Persistence(*found.x.tolist())


def _kept_in_totals(days: pd.DataFrame, length: int) -> float:
    """The root mean square of a total's error over the sum of its daily errors; NaN if totals are few."""
    window = days["day"].to_numpy("datetime64[D]").astype(np.int64) // length
    grouped = days.groupby(["site", window])[["error", "expected"]]
    totals = grouped.sum()[grouped.size() >= _NEARLY_WHOLE * length]
    if len(totals) < LEAST_ROWS:
        return np.nan
    return float(np.sqrt(np.mean((totals["error"] / totals["expected"]) ** 2)))


def _expected(rows: pd.DataFrame, errors: Mapping[str, DailyError], growth: float) -> NDArray:
    """Each row's standard error."""
    families = [rows["family"].to_numpy() == family for family in errors]
    sigma = np.select(families, [error(rows["modelled"].to_numpy()) for error in errors.values()])
    return sigma * gap_factor(rows[DAYS_TO_OBSERVATION].to_numpy(), growth)


def _fitted_error(rows: pd.DataFrame, growth: float) -> DailyError:
    modelled, weight = rows["modelled"].to_numpy(), (rows["weight"] / rows["weight"].sum()).to_numpy()
    misfit = (modelled - rows["gpp"].to_numpy()) / gap_factor(rows[DAYS_TO_OBSERVATION].to_numpy(), growth)

    def negative_log_likelihood(terms: NDArray) -> float:
        sigma = DailyError(*terms)(modelled)
        return float(weight @ (np.log(sigma) + (misfit / sigma) ** 2 / 2))

    bounds = [(_LEAST_ERROR, SLOTS["error_floor"].high), SLOTS["error_scatter"][1:]]
    shape = DailyError(*minimize(negative_log_likelihood, [0.5, 1.0], bounds=bounds).x.tolist())
    growing = np.maximum(modelled, rows["gpp"].to_numpy()) > _GROWING_SEASON
    sizes = np.abs(misfit / shape(modelled))[growing if growing.sum() >= _FEWEST_DAYS else slice(None)]
    widening = max(1.0, float(np.quantile(sizes, 0.95)) / 1.96)
    return DailyError(shape.floor * widening, shape.scatter * widening**2)
