"""Potential PAR: the clear-sky envelope of a tower's daily PAR (Peng's dissertation, Figure 3.5).

The dissertation takes the maximum in a moving 8-day window, fits a curve to each year, and keeps the highest
of the years. It does not give the curve. Ours is the shortwave at the top of the atmosphere times a share,
which has a yearly harmonic where the record covers most of the year and is constant otherwise.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.errors import InputError, warn
from fluxcore.models.coefficients import Parameter
from fluxcore.physics.sun import extraterrestrial_radiation
from fluxcore.quantities import INPUTS
from fluxcore.towers.fitting import rounded
from fluxcore.towers.statistics import score

_WINDOW = 8
_LEAST_IN_WINDOW = 6
_LEAST_WINDOWS = 45
"""For a year to count."""
_MOST_OF_A_YEAR = 240
_LEAST_SUN = 5.0
"""MJ m-2 d-1 at the top of the atmosphere, below which the share that arrives is noise."""
_PLAUSIBLE_SHARE = (0.2, 0.45)
_DAYS = np.arange(1, 367)


def potential_par(rows: pd.DataFrame) -> Parameter:
    """From rows with `day`, `lat` and `par`."""
    rows = rows.dropna(subset=["day", "lat", "par"])
    if rows.empty or np.ptp(rows["lat"]) > 1:
        raise InputError(
            "Potential PAR needs dates, the day's par or shortwave, and one latitude. Give --lat, and the "
            "records of one place."
        )
    sun = extraterrestrial_radiation(_DAYS, rows["lat"].median())
    years = _window_shares(rows.groupby("day")["par"].mean(), sun)
    if not len(years):
        raise InputError(
            f"Potential PAR needs a year with about {_LEAST_WINDOWS + _WINDOW} days of measured PAR in "
            f"unbroken weeks. The record has {rows['day'].nunique()} days in all."
        )
    curves = np.array([np.where(np.isnan(year), np.nan, _smooth(year)) for year in years])
    share = _smooth(np.fmax.reduce(curves))
    if not _PLAUSIBLE_SHARE[0] <= share.mean() <= _PLAUSIBLE_SHARE[1]:
        raise InputError(
            f"PAR on the clearest days is {share.mean():.2g} of the shortwave at the top of the atmosphere, "
            "and should be about 0.3. Check the sign of --lat, or give --table units.par=UNIT."
        )
    covered = np.isfinite(curves).any(axis=0).sum()
    if covered < _MOST_OF_A_YEAR:
        warn(f"The record covers {covered} days of the year. Potential PAR follows the sun on the others.")
    errors = {"rmse": score(share * sun, years * sun).rmse}
    if len(years) > 1:
        others = [_smooth(np.fmax.reduce(np.delete(curves, year, 0))) for year in range(len(years))]
        means = np.nanmean(curves / share, axis=1)
        errors["rmse_by_year"] = score(np.array(others) * sun, years * sun).rmse
        errors["cv_among_years"] = 100 * means.std(ddof=1) / means.mean()
    return Parameter(
        value=tuple(np.round(share * sun, 3).tolist()),
        unit=INPUTS["par"].unit,
        n=int(np.isfinite(years).sum()),
        errors=rounded(errors),
    )


def _window_shares(par: pd.Series, sun: NDArray) -> NDArray:
    """(years, 366): the moving maximum of PAR as a share of `sun`, in the years that have enough of it."""
    par = par.asfreq("D")
    top = sun[par.index.dayofyear - 1]
    share = par / np.where(top < _LEAST_SUN, np.nan, top)
    highest = share.rolling(_WINDOW, min_periods=_LEAST_IN_WINDOW, center=True).max()
    table = highest.groupby([highest.index.year, highest.index.dayofyear]).first().unstack()
    return table[table.count(axis=1) >= _LEAST_WINDOWS].reindex(columns=_DAYS).to_numpy()


def _smooth(share: NDArray) -> NDArray:
    known = np.isfinite(share)
    if known.sum() < _MOST_OF_A_YEAR:
        return np.full(len(share), share[known].mean())
    angle = 2 * np.pi * _DAYS / 365.25
    terms = np.column_stack([np.ones(len(angle)), np.cos(angle), np.sin(angle)])
    return terms @ np.linalg.lstsq(terms[known], share[known])[0]
