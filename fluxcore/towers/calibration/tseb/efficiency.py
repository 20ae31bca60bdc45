"""Nominal light-use efficiency βn, day by day, and its curve in chlorophyll (Schull et al. 2014)."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fluxcore.errors import FluxcoreWarning, MissingInputError, warn
from fluxcore.models.coefficients import Coefficients, Parameter, Relation, Variable
from fluxcore.models.estimate import estimate
from fluxcore.models.tseb.calibration import CONDITIONS, EFFICIENCY_UNIT, RELATION, is_efficiency_curve
from fluxcore.physics import chlorophyll
from fluxcore.physics.carbon import soil_respiration
from fluxcore.quantities import INPUTS
from fluxcore.towers.calibration.tseb.respiration import SOIL, has_chambers
from fluxcore.towers.calibration.tseb.tower import TsebRecord, UnfitError, having, require, sample_of
from fluxcore.towers.fitting import LEAST_ROWS, Predictor, Validation, fit_curve, held_out, rounded, span
from fluxcore.towers.statistics import score

TRIALS = np.arange(1, 41) * 0.002
"""The efficiencies of green leaves that are tried, mol mol-1. Uptake is interpolated between them."""
HIGH_SUN = float(np.cos(np.radians(50)))
LEAST_BEAM = 0.5
LEAST_LAI = 2.0
PERIOD = 5
"""Days."""
LEAST_PERIODS = 5
PUBLISHED_RMSE = 0.0042
LEAST_A_DAY = 3
"""Rows, where a table traces the day. The threshold is ours."""


class Trials:
    """The screened rows, the model's uptake in each at every one of `TRIALS`, and the 5-day means.

    In `periods`, `leaf` is the efficiency of green leaves and `canopy` is that times the green fraction.
    """

    def __init__(self, rows: pd.DataFrame, uptake: NDArray) -> None:
        by_day = [rows["site"], rows["day"]]
        bias = pd.DataFrame(uptake - rows[["measured"]].to_numpy()).groupby(by_day).mean()
        days = rows.groupby(by_day)[["leaf_area", "green_share", "canopy_chlorophyll"]].mean()
        days = days.assign(leaf=[_unbiased(day) for day in bias.to_numpy()]).reset_index()
        self.unmatched = int(days["leaf"].isna().sum())
        days = days.dropna(subset="leaf").assign(canopy=lambda days: days["leaf"] * days["green_share"])
        dates = days["day"].dt
        days["period"] = days.groupby([days["site"], dates.year, (dates.dayofyear - 1) // PERIOD]).ngroup()
        means = dict.fromkeys(("leaf_area", "green_share", "canopy_chlorophyll", "leaf", "canopy"), "mean")
        self.periods = days.groupby("period").agg({"site": "first", "day": "first", **means})
        self.days = len(days)
        self.rows = rows.merge(days[["site", "day", "period"]], how="left")
        self.uptake = uptake

    def uptake_errors(self, leaf: pd.Series) -> dict[str, float]:
        """Of assimilation, row by row, given an efficiency of green leaves for each period."""
        wanted = self.rows["period"].map(leaf)
        modelled = [np.interp(each, TRIALS, row) for each, row in zip(wanted, self.uptake, strict=True)]
        scores = score(modelled, self.rows["measured"])
        return rounded({"assimilation_rmse_k_fold": scores.rmse, "assimilation_bias_k_fold": scores.bias})

    def errors(self, periods: pd.DataFrame, predict: Predictor, validation: Validation) -> dict[str, float]:
        """Of a predictor of the canopy's efficiency, and of the assimilation that follows from it."""
        held = held_out(predict, validation.labels(periods)["k_fold"]) / periods["green_share"]
        return validation.errors(predict, periods["canopy"].to_numpy(), periods) | self.uptake_errors(held)


def fit_efficiency(
    towers: Sequence[TsebRecord],
    validation: Validation,
    clumping: float | None,
    respiration: tuple[float, ...] | None,
) -> Coefficients:
    """The mean of the 5-day means, and their curve in chlorophyll where that predicts them better."""
    source = "measured" if any("chlorophyll" in tower.rows for tower in towers) else "retrieved"
    trials = _try_all(towers, clumping, respiration, source)
    periods, options = trials.periods, towers[0].options.model_dump(mode="json")
    if trials.unmatched:
        warn(f"Days left out, as no efficiency up to {TRIALS[-1]:g} gives their uptake: {trials.unmatched}.")
    require(len(periods), LEAST_PERIODS, "5-day periods with a clear day, an LAI over 2 and measured uptake")
    errors = trials.errors(periods, _constant(periods), validation)
    value = float(f"{periods['leaf'].mean():.4g}")
    conditions = {name: options[name] for name in sorted(CONDITIONS)}
    conditions["clumping"] = clumping or towers[0].clumping
    relations = {}
    try:
        if options["nominal_efficiency"] != "fixed":
            relations[RELATION] = _curve(trials, validation, options["nominal_efficiency"] == "chlorophyll")
            conditions["chlorophyll"] = source
    except UnfitError as reason:
        warn(f"{RELATION} is not fitted: {reason}")
    best = relations[RELATION].errors if relations else errors
    if best.get("rmse_k_fold", 0) > 2 * PUBLISHED_RMSE:
        warn(
            f"Efficiency is uncertain by {best['rmse_k_fold']:.2g} {EFFICIENCY_UNIT}, where Schull et al. "
            f"had {PUBLISHED_RMSE}. Check that the leaf area is that of the tower's own field."
        )
    sample = sample_of(periods, lai="leaf_area", nominal_efficiency="leaf")
    sample |= {"days": trials.days, "from": sorted(set(trials.rows["from"]))}
    return Coefficients(
        model="tseb",
        conditions=conditions,
        relations=relations,
        parameters={
            "nominal_efficiency": Parameter(value=value, unit=EFFICIENCY_UNIT, n=len(periods), errors=errors)
        },
        sample={"nominal_efficiency": sample},
        diagnostics={"efficiency_by_period": _listed(periods)},
    )


def _try_all(
    towers: Sequence[TsebRecord], clumping: float | None, respiration: tuple[float, ...] | None, source: str
) -> Trials:
    frames, uptakes, reason = [], [], "it takes assimilation, or net_uptake and a fit of soil_respiration."
    for tower in having(towers, "shortwave_in"):
        if (rows := _screened(tower, respiration, has_chambers(towers))) is None:
            continue
        try:
            uptake = _uptake(tower, rows, clumping)
        except MissingInputError as error:
            reason = str(error)
            continue
        solved = pd.Series(np.isfinite(uptake).all(axis=1), rows.index)
        count = solved.groupby([rows["site"], rows["day"]]).transform("sum")
        kept = (solved & (count >= (LEAST_A_DAY if tower.subdaily else 1))).to_numpy(bool)
        frames.append(rows.assign(canopy_chlorophyll=_chlorophyll(rows, source) * rows["green_share"])[kept])
        uptakes.append(uptake[kept])
    if not frames:
        raise UnfitError(reason)
    return Trials(pd.concat(frames, ignore_index=True), np.vstack(uptakes))


def _screened(
    tower: TsebRecord, respiration: tuple[float, ...] | None, chambers: bool
) -> pd.DataFrame | None:
    """Rows of high sun, clear days and a dense canopy, with the `measured` uptake of the canopy.

    That is net uptake plus soil respiration, as in the paper. Without chambers, the tower's own
    `assimilation` comes first.
    """
    rows = tower.with_beam(tower.with_canopy(tower.rows[tower.rows["cos_zenith"] > HIGH_SUN]))
    if respiration and tower.has("net_uptake", *SOIL) and (chambers or "assimilation" not in rows):
        soil = soil_respiration(
            rows["leaf_area"], rows["soil_moisture"], rows["soil_temperature"], respiration
        )
        rows = rows.assign(**{"measured": rows["net_uptake"] + soil, "from": "net_uptake + soil_respiration"})
    elif "assimilation" in rows:
        rows = rows.assign(**{"measured": rows["assimilation"], "from": "assimilation"})
    else:
        return None
    return rows[(rows["beam"] > LEAST_BEAM) & (rows["leaf_area"] > LEAST_LAI) & rows["measured"].notna()]


def _uptake(tower: TsebRecord, rows: pd.DataFrame, clumping: float | None) -> NDArray:
    """The model's assimilation in each row, at each of `TRIALS`."""
    names = [name for name in (*tower.inputs(rows), "time") if name not in SOIL]
    dataset = xr.Dataset({name: ("row", rows[name].to_numpy()) for name in names})
    options = tower.options.model_dump() | {"clumping": clumping, "covers": tower.table}

    def run(efficiency: float) -> NDArray:
        return estimate("tseb-lue", dataset, **options | {"nominal_efficiency": efficiency})[
            "assimilation"
        ].values

    first = run(float(TRIALS[0]))
    with warnings.catch_warnings(action="ignore", category=FluxcoreWarning):
        return np.column_stack([first, *map(run, TRIALS[1:].tolist())])


def _chlorophyll(rows: pd.DataFrame, source: str) -> Any:
    if source == "measured":
        return rows.get("chlorophyll", np.nan)
    bands = chlorophyll.usable_bands(list(rows))
    return chlorophyll.retrieve({name: rows[name].to_numpy() for name in bands})[0] if bands else np.nan


def _unbiased(bias: NDArray) -> float:
    """The least efficiency at which a day's bias rises through zero, or NaN."""
    at = int(np.argmax(bias >= 0))
    return float(np.interp(0, bias[at - 1 : at + 1], TRIALS[at - 1 : at + 1])) if at else np.nan


def _constant(periods: pd.DataFrame) -> Predictor:
    leaf, green = periods["leaf"].to_numpy(), periods["green_share"].to_numpy()
    return lambda train, test: leaf[train].mean() * green[test]


def _curve(trials: Trials, validation: Validation, wanted: bool) -> Relation:
    periods = trials.periods.dropna(subset="canopy_chlorophyll")
    require(len(periods), LEAST_ROWS, "5-day periods with chlorophyll, or with green, red and nir")
    x, y = periods["canopy_chlorophyll"].to_numpy(), periods["canopy"].to_numpy()
    curve = fit_curve("saturating", x, y)
    if not curve or not is_efficiency_curve(*curve):
        raise UnfitError("efficiency does not rise and level off with chlorophyll in this sample.")

    def predict(train: NDArray[np.bool_], test: NDArray[np.bool_]) -> NDArray:
        fitted = fit_curve("saturating", x[train], y[train])
        return fitted(x[test]) if fitted else x[test] * np.nan

    errors = trials.errors(periods, predict, validation)
    rival = validation.errors(_constant(periods), y, periods)
    if not wanted and not errors.get("rmse_k_fold", np.inf) < rival.get("rmse_k_fold", np.inf):
        raise UnfitError(
            "it predicts held-out periods no better than a constant. "
            "To keep it, give --set nominal_efficiency=chlorophyll."
        )
    return Relation(
        form="saturating",
        coefficients=curve.coefficients,
        x=Variable(name="chlorophyll × green_fraction", unit=INPUTS["chlorophyll"].unit, range=span(x)),
        y=Variable(name="nominal_efficiency", unit=EFFICIENCY_UNIT, range=span(y)),
        n=len(periods),
        errors=errors,
    )


def _listed(periods: pd.DataFrame) -> list[Any]:
    names = {"leaf_area": "lai", "canopy_chlorophyll": "chlorophyll", "canopy": "nominal_efficiency"}
    return [
        {"site": row["site"], "day": f"{row['day']:%Y-%m-%d}"}
        | rounded({new: row[old] for old, new in names.items()})
        for _, row in periods.iterrows()
    ]
