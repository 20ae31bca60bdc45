"""GPP against index × radiation, in every index and curve form that the table allows."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from fluxcore.errors import InputError, RecipeError, warn
from fluxcore.models.coefficients import Coefficients, Parameter, Relation, Variable
from fluxcore.models.gpp.fits import Fit, Radiation
from fluxcore.models.gpp.indices import INDICES, bind_index
from fluxcore.models.gpp.light import Light
from fluxcore.models.gpp.options import GppOptions
from fluxcore.physics.curves import EQUATIONS, Form, slope
from fluxcore.physics.indices import SATELLITE_ALPHA
from fluxcore.quantities import INPUTS, crop_name
from fluxcore.schema import parse
from fluxcore.tables import FLUXES
from fluxcore.tables.vocabulary import RULES, apply_rule
from fluxcore.towers.calibration.envelope import potential_par
from fluxcore.towers.fitting import (
    LEAST_ROWS,
    Curve,
    Validation,
    best_curve,
    fit_curve,
    penalised_error,
    rounded,
    span,
)
from fluxcore.towers.records import Record, describe_sample, pooled

_BANDS = ("blue", "green", "red", "red_edge", "nir", "ndvi", "evi")
_USUAL_BAND = 0.9
"""A band in a smaller share of the rows than this is left out, so that it does not take the rows with it."""
_LEAST_GPP = 0.2
"""g C m-2 d-1. A record that stays below it is in another unit, or has the opposite sign."""
_NOISE_LEVELS = 5


class Options(GppOptions):
    form: Form | None = None
    alpha: float = Field(SATELLITE_ALPHA, gt=0, le=1)
    envelope: bool = False


class Choice(NamedTuple):
    """A curve of one index, and its penalised error on the rows that it was fitted to."""

    error: float
    name: str
    curve: Curve


def calibrate(
    model: str, records: Sequence[Record], given: Mapping[str, Any], validation: Validation
) -> Coefficients:
    options = parse(Options, dict(given), "Options of the gpp calibration")
    if options.coefficients:
        raise RecipeError("A calibration starts afresh. For a tower's potential PAR, set envelope=true.")
    rows = pooled([_days(record) for record in records], "gpp", "par", "shortwave_daily", "lat")
    from_shortwave = apply_rule(RULES["par"][0], rows)
    parameters = {}
    if options.envelope:
        par = rows["par"] if rows["par"].notna().any() else from_shortwave
        parameters["potential_par"] = potential_par(rows.assign(par=par))
        if not rows.columns.isin(_BANDS).any():
            sample = describe_sample(rows[np.isfinite(par)])
            return Coefficients(model=model, parameters=parameters, sample=sample)
    rows, crop = _one_crop(rows, options.crop)
    light = _light(options, rows, parameters.get("potential_par"))
    rows, drivers = _drivers(rows, light, options)
    gpp = rows["gpp"].to_numpy()
    search = _Search(drivers, gpp, [options.form] if options.form else list(EQUATIONS))
    ranked = search.ranked(np.ones(len(gpp), bool))
    if not ranked:
        raise InputError(
            f"No {options.form or 'fitted'} curve of GPP rises with {options.index or 'any index'} × light. "
            "Check the sign of gpp, and that red and nir are not swapped. A logarithm needs a positive index."
        )
    _, index, curve = ranked[0]
    errors = validation.errors(search.predict, gpp, rows)
    if errors.get("rmse_k_fold", np.inf) >= gpp.std():
        warn("On held-out rows the fit is no better than the mean of GPP. Check the dates and the bands.")
    radiation = "shortwave_daily" if light.kind == "shortwave" else "par"
    relation = Relation(
        form=curve.form,
        coefficients=curve.coefficients,
        x=Variable(name=f"{index}*{radiation}", unit=INPUTS[radiation].unit, range=span(drivers[index])),
        y=Variable(name="gpp", unit=FLUXES["gpp"].unit, range=span(gpp)),
        n=len(gpp),
        errors=errors,
    )
    return Coefficients(
        model=model,
        conditions=_conditions(options, crop, index, light),
        relations={"gpp": relation},
        parameters=parameters,
        sample=describe_sample(rows),
        diagnostics={"ranking": [_rank(search, choice, rows, validation) for choice in ranked]},
    )


class _Search:
    """The choice of index and form. Each fold repeats it, so the error is not flattered by its luck."""

    def __init__(self, drivers: dict[str, NDArray], gpp: NDArray, forms: Sequence[Form]) -> None:
        self.drivers, self.gpp, self.forms = drivers, gpp, forms
        self._ranked: dict[bytes, list[Choice]] = {}

    def ranked(self, train: NDArray[np.bool_]) -> list[Choice]:
        """The best rising curve of each index on these rows, the best first."""
        if (key := train.tobytes()) not in self._ranked:
            choices = [self._best(name, x[train], self.gpp[train]) for name, x in self.drivers.items()]
            self._ranked[key] = sorted(filter(None, choices), key=lambda choice: choice.error)
        return self._ranked[key]

    def predict(self, train: NDArray[np.bool_], test: NDArray[np.bool_], index: str | None = None) -> NDArray:
        choice = next((each for each in self.ranked(train) if index in (None, each.name)), None)
        if choice is None:
            return np.full(test.sum(), np.nan)
        return _as_mapped(choice.curve, self.drivers[choice.name][test])

    def _best(self, name: str, x: NDArray, gpp: NDArray) -> Choice | None:
        if (x - x.mean()) @ gpp <= 0:
            return None
        curves = filter(None, (fit_curve(form, x, gpp) for form in self.forms))
        choices = [
            Choice(penalised_error(_as_mapped(curve, x), gpp, curve.form), name, curve) for curve in curves
        ]
        return min(choices, key=lambda choice: choice.error, default=None)


def _as_mapped(curve: Curve, x: NDArray) -> NDArray:
    """The curve as the model applies it: never negative, and held beyond a vertex."""
    fit = Fit.model_construct(**curve._asdict(), highest=np.inf)
    with np.errstate(over="ignore"):
        return fit(x)[0]


def _days(record: Record) -> pd.DataFrame:
    record.check_units("gpp", "par", "shortwave_daily", *_BANDS)
    rows = record.rows
    if (crops := record.text("crop")) is not None:
        rows = rows.assign(crop=crops.map(crop_name))
    if not record.subdaily:
        return rows
    numbers = rows.select_dtypes("number").columns
    how = {name: "mean" if name in numbers else "first" for name in rows.columns.drop("day")}
    return rows.groupby("day", as_index=False).agg(how)


def _one_crop(rows: pd.DataFrame, crop: str | None) -> tuple[pd.DataFrame, str]:
    """A `crop` column selects the rows. A fit to "both" serves any crop."""
    named = sorted(set(rows["crop"].dropna()) - {""}) if "crop" in rows else []
    if crop is None and len(named) > 1:
        raise RecipeError(
            f"The table holds {', '.join(named[:8])}. Choose with --set crop=maize or crop=soybean, or pool "
            "them all with crop=both."
        )
    if crop is None:
        return rows, named[0] if named in (["maize"], ["soybean"]) else "both"
    if crop == "both" or not named:
        return rows, crop
    if crop not in named:
        raise InputError(f"No row has the crop {crop}, only {', '.join(named[:8])}. Change `crop`.")
    return rows[rows["crop"].isna() | (rows["crop"] == crop)], crop


def _light(options: Options, rows: pd.DataFrame, envelope: Parameter | None) -> Light:
    """By default the radiation that the model would choose for the same table."""
    if envelope:
        if options.par not in (None, "potential"):
            raise RecipeError("envelope=true makes a fit to potential PAR. Leave `par` out.")
        return Light("potential", options.par_fraction, envelope=tuple(np.ravel(envelope.value)))
    if isinstance(options.par, float):
        return Light("potential", options.par_fraction, constant=options.par)
    measured: dict[str, Radiation] = {"par": "measured", "shortwave_daily": "shortwave"}
    offered = (kind for name, kind in measured.items() if rows[name].notna().any())
    return Light(options.par or next(offered, "potential"), options.par_fraction)


def _drivers(rows: pd.DataFrame, light: Light, options: Options) -> tuple[pd.DataFrame, dict[str, NDArray]]:
    """The complete rows, and on them index × radiation for each index, so that all are ranked alike."""
    if rows["gpp"].isna().all():
        raise InputError(
            "The tables hold no gpp, in g C m-2 d-1 or for every interval of a day. Map it with --table "
            "columns.gpp=HEADER, or add it with --join."
        )
    if (highest := rows["gpp"].quantile(0.95)) < _LEAST_GPP or rows["gpp"].mean() < 0:
        raise InputError(
            f"gpp averages {rows['gpp'].mean():.2g} g C m-2 d-1 and seldom passes {highest:.2g}. Uptake is "
            "positive: reverse it with --table columns.gpp=-HEADER, or state --table units.gpp=UNIT."
        )
    with np.errstate(all="ignore"):
        radiation, _ = light({name: rows[name].to_numpy() for name in light.inputs}, light.kind)
    rows = rows.assign(light=radiation)
    counts = rows.loc[rows["gpp"].notna(), rows.columns.isin(_BANDS)].count()
    bands = set(counts.index[counts >= (1 if options.index else _USUAL_BAND * counts.max())])
    indices = {
        name: bind_index(name, bands, options.alpha) for name in INDICES if options.index in (None, name)
    }
    indices = {name: index for name, index in indices.items() if set(index.inputs) <= bands}
    if not indices:
        wanted = " and ".join(INDICES[options.index or "ndvi"][1])
        raise InputError(
            f"The tables lack {wanted} on the days with gpp. Add reflectance as columns or with --join. "
            "For potential PAR alone, set envelope=true."
        )
    needs = ["gpp", "light", *sorted({band for index in indices.values() for band in index.inputs})]
    complete = rows.dropna(subset=needs)
    with np.errstate(all="ignore"):
        fields = {name: complete[name].to_numpy() for name in needs}
        drivers = {name: index(fields) * fields["light"] for name, index in indices.items()}
    defined = {name: x for name, x in drivers.items() if np.isfinite(x).all()} or drivers
    kept = np.isfinite(list(defined.values())).all(axis=0)
    if kept.sum() < LEAST_ROWS:
        light_from = f"{light.kind} radiation (from {' and '.join(light.inputs) or '`par`'})"
        found = ", ".join(
            f"{rows[name].count()} have {light_from if name == 'light' else name}" for name in needs
        )
        raise InputError(
            f"Only {kept.sum()} rows are complete, and a fit needs {LEAST_ROWS}. Of {len(rows)}, {found}."
        )
    return complete[kept], {name: x[kept] for name, x in defined.items()}


def _conditions(options: Options, crop: str, index: str, light: Light) -> dict[str, Any]:
    conditions: dict[str, Any] = {"crop": crop, "index": index, "sensor": options.sensor or "unnamed"}
    conditions["radiation"] = light.kind
    if index.endswith("wdrvi"):
        conditions["alpha"] = options.alpha
    if "lat" in light.inputs:
        conditions["par_fraction"] = light.fraction
    if light.constant is not None:
        warn(f"The fit holds for a constant PAR. Run it with par={light.constant:g}.")
    return conditions


def _rank(search: _Search, choice: Choice, rows: pd.DataFrame, validation: Validation) -> dict[str, Any]:
    errors = validation.errors(partial(search.predict, index=choice.name), search.gpp, rows)
    noise = noise_equivalent(search.drivers[choice.name], search.gpp)
    return {
        "index": choice.name,
        "form": choice.curve.form,
        "coefficients": list(choice.curve.coefficients),
        **{name: value for name, value in errors.items() if name not in ("bias", "efficiency")},
        "noise_low": noise[0][1] if noise else None,
        "noise_high": noise[-1][1] if noise else None,
        "noise_equivalent": noise,
    }


def noise_equivalent(x: NDArray, gpp: NDArray) -> list[list[float]]:
    """[GPP, the change in GPP that the scatter of x hides there], from a tenth to nine tenths of its range.

    Peng's eq. 3.10: the RMSE of the best curve of x against GPP, over the slope of that curve.
    """
    if (curve := best_curve(EQUATIONS, gpp, x)) is None:
        return []
    levels = gpp.min() + np.ptp(gpp) * np.linspace(0.1, 0.9, _NOISE_LEVELS)
    scatter = np.sqrt(np.sum((curve(gpp) - x) ** 2) / (len(x) - 1))
    with np.errstate(all="ignore"):
        noise = scatter / np.abs(slope(*curve, levels))
    pairs = (rounded({"gpp": level, "noise": each}) for level, each in zip(levels, noise, strict=True))
    return [list(pair.values()) for pair in pairs if len(pair) == 2]
