"""Soil respiration from leaf area, soil water and soil temperature (Norman et al. 1992)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar, nnls

from fluxcore.errors import warn
from fluxcore.models.coefficients import Coefficients, Parameter
from fluxcore.models.tseb.calibration import RESPIRATION_UNIT
from fluxcore.physics.carbon import soil_respiration
from fluxcore.towers.calibration.tseb.tower import TsebRecord, UnfitError, having, require, sample_of
from fluxcore.towers.fitting import LEAST_ROWS, Validation

SOIL = ("soil_moisture", "soil_temperature")
DRIVERS = ["leaf_area", *SOIL]
STEEPEST = 0.2
"""K-1. Respiration would rise sevenfold in 10 K."""
LEAST_WIND = 1.5
"""m s-1. On calmer nights much of the CO2 does not reach the tower. The threshold is ours."""


def fit_respiration(towers: Sequence[TsebRecord], validation: Validation) -> Coefficients:
    """To chamber measurements, as Schull et al. (2014) do, or else to the tower's flux at night."""
    chambers = has_chambers(towers)
    if chambers:
        frames = [tower.with_canopy(tower.rows) for tower in having(towers, "soil_respiration", *SOIL)]
    else:
        frames = [_nights(tower) for tower in having(towers, "net_uptake", "wind_speed", *SOIL)]
    rows = pd.concat(frames, ignore_index=True).dropna(subset=[*DRIVERS, "soil_respiration"])
    require(len(rows), LEAST_ROWS, "complete chamber rows" if chambers else "complete rows of windy nights")
    drivers, measured = rows[DRIVERS].to_numpy(float).T, rows["soil_respiration"].to_numpy()
    fitted = _least_squares(drivers, measured)
    if not any(fitted[:2]):
        raise UnfitError("respiration is negative. Check the sign of soil_respiration or net_uptake.")
    if not chambers:
        warn(
            "soil_respiration is fitted to the tower's flux at night, which includes the plants' own "
            "respiration. Chamber measurements, in a column soil_respiration, are better."
        )

    def predict(train: NDArray[np.bool_], test: NDArray[np.bool_]) -> NDArray:
        return _respiration(drivers[:, test], _least_squares(drivers[:, train], measured[train]))

    errors = validation.errors(predict, measured, rows)
    sample = sample_of(rows, lai="leaf_area", **{name: name for name in (*SOIL, "soil_respiration")})
    return Coefficients(
        model="tseb",
        parameters={
            "soil_respiration": Parameter(value=fitted, unit=RESPIRATION_UNIT, n=len(rows), errors=errors)
        },
        sample={"soil_respiration": sample | {"from": "chambers" if chambers else "night"}},
    )


def has_chambers(towers: Sequence[TsebRecord]) -> bool:
    return any("soil_respiration" in tower.rows for tower in towers)


def _nights(tower: TsebRecord) -> pd.DataFrame:
    rows = tower.rows[(tower.rows["cos_zenith"] < -0.1) & (tower.rows["wind_speed"] >= LEAST_WIND)]
    return tower.with_canopy(rows).assign(soil_respiration=lambda rows: -rows["net_uptake"])


def _respiration(drivers: NDArray, coefficients: tuple[float, ...]) -> NDArray:
    lai, moisture, temperature = drivers
    return np.asarray(soil_respiration(lai, moisture, temperature, coefficients))


def _least_squares(drivers: NDArray, measured: NDArray) -> tuple[float, ...]:
    """a, b and c, none negative. For a given c the best a and b follow directly."""

    def solve(c: float) -> tuple[NDArray, float]:
        return nnls(np.column_stack([_respiration(drivers, (*unit, c)) for unit in np.eye(2)]), measured)

    c = minimize_scalar(lambda c: solve(c)[1], bounds=(0, STEEPEST), method="bounded").x
    return tuple(float(f"{value:.5g}") for value in (*solve(c)[0], c))
