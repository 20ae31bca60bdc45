"""The clumping factor at which the radiation scheme absorbs the PAR that was measured."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.errors import warn
from fluxcore.models.coefficients import Coefficients, Parameter
from fluxcore.towers.calibration.tseb.tower import TsebRecord, having, require, sample_of
from fluxcore.towers.fitting import LEAST_ROWS, Validation

FACTORS = np.arange(60, 101) / 100
"""The range that Schull et al. (2014, section 3.3) allow."""
LEAST_BEAM = 0.8
MIDDAY = (10, 14)
"""Hours of local mean solar time. The paper does not give its own."""


def fit_clumping(towers: Sequence[TsebRecord], validation: Validation) -> Coefficients:
    """One least-squares factor for all clear middays. Its errors are those of absorbed PAR."""
    samples = [(tower, _clear_middays(tower)) for tower in having(towers, "absorbed_ppfd", "shortwave_in")]
    rows = pd.concat([sample for _, sample in samples], ignore_index=True)
    require(len(rows), LEAST_ROWS, "midday rows with over 80 % direct light, leaves, and no canopy_cover")
    modelled = np.vstack(
        [np.column_stack([t.absorbed_photons(sample, float(f)) for f in FACTORS]) for t, sample in samples]
    )
    measured = rows["absorbed_ppfd"].to_numpy()
    squares = np.square(modelled - measured[:, None])

    def predict(train: NDArray[np.bool_], test: NDArray[np.bool_]) -> NDArray:
        return modelled[test, squares[train].sum(axis=0).argmin()]

    factor = float(FACTORS[squares.sum(axis=0).argmin()])
    if factor == FACTORS[0]:
        warn(f"clumping is at its limit of {factor}. Check lai, and that absorbed_ppfd is in µmol m-2 s-1.")
    errors = {f"absorbed_ppfd_{k}": v for k, v in validation.errors(predict, measured, rows).items()}
    by_day = pd.DataFrame(squares).groupby([rows["site"], rows["day"]]).sum().idxmin(axis=1)
    days = [
        {"site": site, "day": f"{day:%Y-%m-%d}", "clumping": FACTORS[at]}
        for (site, day), at in zip(by_day.index, by_day, strict=True)
    ]
    return Coefficients(
        model="tseb",
        parameters={"clumping": Parameter(value=factor, unit="1", n=len(rows), errors=errors)},
        sample={"clumping": sample_of(rows, lai="leaf_area", absorbed_ppfd="absorbed_ppfd")},
        diagnostics={"clumping_by_day": [*days]},
    )


def _clear_middays(tower: TsebRecord) -> pd.DataFrame:
    rows = tower.with_beam(tower.with_canopy(tower.rows[tower.rows["hour"].between(*MIDDAY)]))
    usable = (rows["beam"] >= LEAST_BEAM) & (rows["leaf_area"] > 0) & rows["absorbed_ppfd"].notna()
    # Where the cover of crowns is known, the model takes its clumping from that.
    return rows[usable & rows["canopy_cover"].isna() if "canopy_cover" in rows else usable]
