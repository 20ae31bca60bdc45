"""The calibration of a line: GPP against index × radiation, in every index and form that the table allows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.errors import InputError, RecipeError, warn
from fluxcore.models.coefficients import Coefficients, Parameter, Relation, Variable
from fluxcore.models.gpp.fits import Fit
from fluxcore.models.gpp.indices import INDICES, bind_index
from fluxcore.models.gpp.light import CLEAR_SKY_FRACTION, MEASURED_INPUTS, PotentialPar, Radiation
from fluxcore.physics.curves import EQUATIONS, Form, slope
from fluxcore.physics.indices import SATELLITE_ALPHA
from fluxcore.quantities import INPUTS, RESULTS
from fluxcore.towers.fitting import (
    LEAST_ROWS,
    Curve,
    Validation,
    best_curve,
    fit_curve,
    penalised_error,
    rounded,
    span,
    thinned,
)
from fluxcore.towers.records import describe_sample

BANDS = ("blue", "green", "red", "red_edge", "nir", "ndvi", "evi")
_USUAL_BAND = 0.9
"""A band in a smaller share of the rows than this is left out, so that it does not take the rows with it."""
_ROWS_IN_A_SEARCH = 4000
"""The index and form are chosen on at most so many rows, evenly spaced."""
_NOISE_LEVELS = 5


@dataclass(frozen=True)
class LineSettings:
    """What the user has fixed of a line. The calibration chooses whatever is None.

    Attributes:
        conditions: Those of the coefficient file that say which covers and sensor it is for.
        envelope: The tower's own potential PAR, if the line is to be made with that.
    """

    conditions: dict[str, Any]
    index: str | None
    form: Form | None
    alpha: float
    par: Radiation | float | None
    par_fraction: float
    envelope: Parameter | None


class _Candidate(NamedTuple):
    """A curve of one index, and its penalised error on the rows that it was fitted to."""

    error: float
    name: str
    curve: Curve


def calibrate_line(rows: pd.DataFrame, settings: LineSettings, validation: Validation) -> Coefficients:
    """The best line through these rows, which are a day each, with a ranking of the other indices."""
    radiation, potential = _light(settings, rows)
    rows, drivers = _drivers(rows, radiation, potential, settings)
    gpp = rows["gpp"].to_numpy()
    search = _LineSearch(drivers, gpp, [settings.form] if settings.form else list(EQUATIONS))
    ranked = search.ranked(np.ones(len(gpp), bool))
    if not ranked:
        raise InputError(
            f"No {settings.form or 'fitted'} curve of GPP rises with {settings.index or 'any index'} × "
            "light. Check the sign of gpp, and that red and nir are not swapped. A logarithm needs a "
            "positive index."
        )
    _, index, chosen = ranked[0]
    curve = fit_curve(chosen.form, drivers[index], gpp) or chosen
    splits = validation.labels(rows)
    errors = validation.errors(search.predict, gpp, rows, _as_mapped(curve, drivers[index]), splits)
    if errors.get("rmse_k_fold", np.inf) >= gpp.std():
        warn("On held-out rows the fit is no better than the mean of GPP. Check the dates and the bands.")
    light = INPUTS[MEASURED_INPUTS.get(radiation, "par")]
    relation = Relation(
        form=curve.form,
        coefficients=curve.coefficients,
        x=Variable(name=f"{index}*{light.name}", unit=light.unit, range=span(drivers[index])),
        y=Variable(name="gpp", unit=RESULTS["gpp"].unit, range=span(gpp)),
        n=len(gpp),
        errors=errors,
    )
    scores = partial(validation.errors, observed=gpp, rows=rows, splits=splits)
    ranking = [_rank(search, each, scores(partial(search.predict, index=each.name))) for each in ranked]
    return Coefficients(
        model="gpp",
        conditions=_conditions(settings, index, radiation, potential),
        relations={"gpp": relation},
        parameters={"potential_par": settings.envelope} if settings.envelope else {},
        sample=describe_sample(rows),
        diagnostics={"ranking": ranking},
    )


class _LineSearch:
    """The choice of index and form. Each fold repeats it, so the error is not flattered by its luck."""

    def __init__(self, drivers: dict[str, NDArray], gpp: NDArray, forms: Sequence[Form]) -> None:
        self.drivers, self.gpp, self.forms = drivers, gpp, forms
        self._ranked: dict[bytes, list[_Candidate]] = {}

    def ranked(self, train: NDArray[np.bool_]) -> list[_Candidate]:
        """The best rising curve of each index on these rows, the best first."""
        key = np.packbits(train).tobytes()
        if key not in self._ranked:
            rows = np.flatnonzero(thinned(train, _ROWS_IN_A_SEARCH))
            choices = [self._best(name, x[rows], self.gpp[rows]) for name, x in self.drivers.items()]
            self._ranked[key] = sorted(filter(None, choices), key=lambda choice: choice.error)
        return self._ranked[key]

    def predict(self, train: NDArray[np.bool_], test: NDArray[np.bool_], index: str | None = None) -> NDArray:
        choice = next((each for each in self.ranked(train) if index in (None, each.name)), None)
        if choice is None:
            return np.full(test.sum(), np.nan)
        return _as_mapped(choice.curve, self.drivers[choice.name][test])

    def _best(self, name: str, x: NDArray, gpp: NDArray) -> _Candidate | None:
        if (x - x.mean()) @ gpp <= 0:
            return None
        curves = filter(None, (fit_curve(form, x, gpp) for form in self.forms))
        choices = [
            _Candidate(penalised_error(_as_mapped(curve, x), gpp, curve.form), name, curve)
            for curve in curves
        ]
        return min(choices, key=lambda choice: choice.error, default=None)


def _as_mapped(curve: Curve, x: NDArray) -> NDArray:
    """The curve as the model applies it: never negative, and held beyond a vertex."""
    fit = Fit.model_construct(**curve._asdict(), highest=np.inf)
    with np.errstate(over="ignore"):
        return fit(x)[0]


def _light(settings: LineSettings, rows: pd.DataFrame) -> tuple[Radiation, PotentialPar]:
    """The kind of radiation to fit to, and potential PAR. By default it is what the model would choose."""
    if settings.envelope:
        if settings.par not in (None, "potential"):
            raise RecipeError("envelope=true makes a fit to potential PAR. Leave `par` out.")
        return "potential", PotentialPar(envelope=tuple(np.ravel(settings.envelope.value)))
    if isinstance(settings.par, float):
        return "potential", PotentialPar(constant=settings.par)
    offered = (kind for kind, name in MEASURED_INPUTS.items() if rows[name].notna().any())
    return settings.par or next(offered, "potential"), PotentialPar(settings.par_fraction)


def _drivers(
    rows: pd.DataFrame, radiation: Radiation, potential: PotentialPar, settings: LineSettings
) -> tuple[pd.DataFrame, dict[str, NDArray]]:
    """The complete rows, and on them index × radiation for each index, so that all are ranked alike."""
    if radiation == "potential":
        sources = potential.inputs
        with np.errstate(all="ignore"):
            rows = rows.assign(light=potential({name: rows[name].to_numpy() for name in sources}))
    else:
        sources = (MEASURED_INPUTS[radiation],)
        rows = rows.assign(light=rows[sources[0]])
    counts = rows.loc[rows["gpp"].notna(), rows.columns.isin(BANDS)].count()
    bands = set(counts.index[counts >= (1 if settings.index else _USUAL_BAND * counts.max())])
    indices = {
        name: bind_index(name, bands, settings.alpha) for name in INDICES if settings.index in (None, name)
    }
    indices = {name: index for name, index in indices.items() if set(index.inputs) <= bands}
    if not indices:
        wanted = " and ".join(INDICES[settings.index or "ndvi"][1])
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
        light_from = f"{radiation} radiation (from {' and '.join(sources) or '`par`'})"
        found = ", ".join(
            f"{rows[name].count()} have {light_from if name == 'light' else name}" for name in needs
        )
        raise InputError(
            f"Only {kept.sum()} rows are complete, and a fit needs {LEAST_ROWS}. Of {len(rows)}, {found}."
        )
    return complete[kept], {name: x[kept] for name, x in defined.items()}


def _conditions(
    settings: LineSettings, index: str, radiation: Radiation, potential: PotentialPar
) -> dict[str, Any]:
    conditions = settings.conditions | {"index": index, "radiation": radiation}
    if index.endswith("wdrvi"):
        conditions["alpha"] = settings.alpha
    elif settings.index and settings.alpha != SATELLITE_ALPHA:
        warn(f"alpha is of the WDRVI, and changes nothing in {index}. Leave it out.")
    if radiation == "potential" and "lat" in potential.inputs:
        conditions["par_fraction"] = potential.fraction
    elif settings.par_fraction != CLEAR_SKY_FRACTION:
        warn("par_fraction changes only a fit to the sun's potential PAR. Leave it out.")
    if potential.constant is not None:
        warn(f"The fit holds for a constant PAR. Run it with par={potential.constant:g}.")
    return conditions


def _rank(search: _LineSearch, choice: _Candidate, errors: dict[str, float]) -> dict[str, Any]:
    rows = thinned(np.ones(len(search.gpp), bool), _ROWS_IN_A_SEARCH)
    noise = noise_equivalent(search.drivers[choice.name][rows], search.gpp[rows])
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
    curve = best_curve(EQUATIONS, gpp, x)
    if curve is None:
        return []
    levels = gpp.min() + np.ptp(gpp) * np.linspace(0.1, 0.9, _NOISE_LEVELS)
    scatter = np.sqrt(np.sum((curve(gpp) - x) ** 2) / (len(x) - 1))
    with np.errstate(all="ignore"):
        noise = scatter / np.abs(slope(*curve, levels))
    pairs = (rounded({"gpp": level, "noise": each}) for level, each in zip(levels, noise, strict=True))
    return [list(pair.values()) for pair in pairs if len(pair) == 2]
