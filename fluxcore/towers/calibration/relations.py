"""What the calibrations of WDI and EDVI share: one relation after another, from whichever rows hold it."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.covers.table import CoverTable, spelling
from fluxcore.errors import InputError, RecipeError, warn
from fluxcore.models import split_options
from fluxcore.models.coefficients import Coefficients, Relation
from fluxcore.models.fitted import FittedOptions, Slot
from fluxcore.physics.curves import Form
from fluxcore.schema import parse
from fluxcore.towers.fitting import LEAST_ROWS, Predictor, Validation, best_curve, span
from fluxcore.towers.records import describe_sample

OptionsT = TypeVar("OptionsT", bound=FittedOptions)


def parse_options(
    model: str, schema: type[OptionsT], own: type[FittedOptions], given: Mapping[str, Any]
) -> tuple[OptionsT, dict[str, Any]]:
    """The calibration's options, and what of `given` the model runs with: its `own` options, and inputs."""
    named, inputs = split_options(model, given)
    options = parse(schema, named, f"Options of the {model} calibration")
    if options.coefficients or options.fluxes:
        raise RecipeError("A calibration starts afresh. Leave `coefficients` and `fluxes` out.")
    for_model = own.model_fields.keys() - {"cover"}
    return options, {name: value for name, value in named.items() if name in for_model} | inputs


def of_cover(rows: pd.DataFrame, cover: str | None, table: CoverTable) -> pd.DataFrame:
    """The rows of one cover or its kinds, with those that name none taken to be of it. With None, all."""
    if cover is None:
        return rows
    name = table.find(cover) or spelling(cover)
    labels = rows["cover"].replace("", name)
    kinds = {kind for kind in table if table.is_a(kind, name)} | {name}
    chosen = labels.isin(kinds)
    if not chosen.any():
        raise InputError(
            f"No row is of the cover {name}. The tables hold {', '.join(sorted(set(labels))[:12])}."
        )
    return rows.assign(cover=labels)[chosen]


def _cover_condition(rows: pd.DataFrame) -> dict[str, Any]:
    """The covers that a fit to these rows holds for, as a part of its `conditions`."""
    covers = sorted(set(rows["cover"]) - {""})
    if (rows["cover"] == "").any():
        warn(
            f"{(rows['cover'] == '').sum()} of the {len(rows)} rows name no land cover, so a map cannot tell "
            "where the fit holds. Give a `cover` column, or --set cover=NAME."
        )
    if len(covers) > 1:
        warn(f"One fit is made for {', '.join(covers)} together. To fit one of them, give --set cover=NAME.")
    return {"cover": covers[0] if len(covers) == 1 else covers} if covers else {}


def predictor(forms: Sequence[Form], x: NDArray, y: NDArray, slot: Slot) -> Predictor:
    """The best of `forms`, held within the limits of the result as the model holds it."""

    def predict(train: NDArray[np.bool_], test: NDArray[np.bool_]) -> NDArray:
        curve = best_curve(forms, x[train], y[train])
        return np.clip(curve(x[test]), slot.result.low, slot.result.high) if curve else x[test] * np.nan

    return predict


class Relations:
    """The relations fitted so far, the rows behind each, and why the others were left out."""

    def __init__(self, slots: Mapping[str, Slot], validation: Validation) -> None:
        self.slots, self.validation = slots, validation
        self.fitted: dict[str, Relation] = {}
        self.samples: dict[str, pd.DataFrame] = {}
        self.left_out: dict[str, str] = {}

    def fit(
        self, name: str, rows: pd.DataFrame, driver: str, forms: Sequence[Form], rises: bool
    ) -> Predictor | None:
        """Fit the column of the slot's result to `driver`. Its sample gains the columns `x` and `y`."""
        slot = self.slots[name]
        rows = rows.assign(x=rows[driver], y=rows[slot.result.name]).dropna(subset=["x", "y"])
        x, y = rows["x"].to_numpy(float), rows["y"].to_numpy(float)
        curve = best_curve(forms, x, y) if len(rows) >= LEAST_ROWS and np.ptp(y) else None
        if len(rows) < LEAST_ROWS:
            self.left_out[name] = f"{len(rows)} rows have it and {driver}, of the {LEAST_ROWS} needed"
        elif curve is None:
            self.left_out[name] = f"no {' or '.join(forms)} curve fits it to {driver}"
        elif ((x - x.mean()) @ y > 0) != rises:
            self.left_out[name] = f"it {'falls' if rises else 'rises'} with {driver}, so check its sign"
        else:
            predict = predictor(forms, x, y, slot)
            self.samples[name] = rows
            self.fitted[name] = Relation(
                form=curve.form,
                coefficients=curve.coefficients,
                x=slot.x(driver, span(x)),
                y=slot.y(span(y)),
                n=len(rows),
                errors=self.validation.errors(predict, y, rows),
            )
            self.left_out.pop(name, None)
            return predict
        return None

    def add_errors(self, name: str, errors: dict[str, float]) -> None:
        """Store further statistics with a fitted relation."""
        relation = self.fitted[name]
        self.fitted[name] = relation.model_copy(update={"errors": relation.errors | errors})

    def file(self, model: str, conditions: dict[str, Any], screened: str, **diagnostics: Any) -> Coefficients:
        """The coefficient file, with the covers of its rows among its conditions.

        `screened` tells what became of the rows, for when too few are left.
        """
        reasons = [f"{name}: {reason}" for name, reason in self.left_out.items()]
        if not self.fitted:
            raise InputError("\n  ".join([f"No relation can be fitted. {screened}", *reasons]))
        for reason in reasons:
            if not reason.partition(": ")[2].startswith("0 rows"):
                warn(f"Left out {reason}.")
        rows = pd.concat(self.samples.values())
        rows = rows[~rows.index.duplicated()]
        return Coefficients(
            model=model,
            conditions=conditions | _cover_condition(rows),
            relations=self.fitted,
            sample=describe_sample(rows),
            diagnostics={"screened": screened, "left_out": dict(self.left_out), **diagnostics},
        )
