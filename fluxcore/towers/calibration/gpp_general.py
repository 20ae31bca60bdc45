"""The calibration of the general GPP formula, for every combination of weather that the table allows.

It is fitted once for each combination that a quarter of the rows have, by least squares on at most 45,000
evenly spaced rows. A site's rows weigh 1/√(their number), so that long records do not rule. A slight pull
toward round starting values settles what a small table cannot.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import least_squares

from fluxcore.covers.table import CoverTable
from fluxcore.errors import InputError, warn
from fluxcore.models.base import DAYS_TO_OBSERVATION
from fluxcore.models.coefficients import Coefficients
from fluxcore.models.gpp.general import GROUPS, VARIANTS, Drivers, Greenness, Response, Variant, group_of
from fluxcore.models.gpp.general_file import SLOTS, Climate, GeneralFit
from fluxcore.models.gpp.light import Radiation
from fluxcore.models.gpp.predictors import WeatherInputs
from fluxcore.physics import indices
from fluxcore.towers.calibration.gpp_errors import daily_errors, gap_growth, persistence
from fluxcore.towers.fitting import LEAST_ROWS, Validation, rounded, span, thinned
from fluxcore.towers.records import describe_sample
from fluxcore.towers.statistics import score

_ROWS_IN_A_FIT, _ROWS_IN_A_FOLD = 45_000, 9_000
"""A longer table is thinned evenly to so many rows. Successive days say nearly the same."""
_LATITUDE_REACH = 6.0
"""Degrees of latitude that a tower is taken to stand for, on either side. It is our choice."""
_USUAL_ERROR = 2.0
"""g C m-2 d-1. A coefficient one `spread` from its start costs as much as one row that is this far off."""


class _Start(NamedTuple):
    """Where the search for a coefficient begins. A table that cannot settle it leaves it there."""

    value: float
    spread: float


_STARTS = {
    "efficiency": _Start(4, 3),
    "own_efficiency": _Start(1, 1),
    "saturation": _Start(2, 2),
    "cold_limit": _Start(-5, 8),
    "warm_span": _Start(18, 8),
    "dryness": _Start(0.2, 0.3),
    "wetness": _Start(0.5, 0.5),
    "without_swir1": _Start(0, 1),
}
Values = dict[tuple[str, str], float]
"""Coefficients by their name, and by their group if they have one."""


@dataclass(frozen=True)
class _Sample:
    """Rows with `gpp`, `ndvi`, `lswi`, the `Drivers`, `group` and `weight`, as the formula takes them."""

    rows: pd.DataFrame

    @cached_property
    def columns(self) -> dict[str, NDArray]:
        return {name: self.rows[name].to_numpy(float) for name in ("gpp", "ndvi", "lswi", "weight")}

    @cached_property
    def drivers(self) -> Drivers:
        return Drivers(*(self.rows[f"driver_{name}"].to_numpy(float) for name in Drivers._fields))

    @cached_property
    def shares(self) -> dict[str, NDArray]:
        codes, groups = pd.factorize(self.rows["group"])
        return {group: np.asarray(codes == code, float) for code, group in enumerate(groups)}

    def has(self, variant: Variant) -> NDArray[np.bool_]:
        return np.isfinite(np.array(self.drivers.read_by(variant))).all(axis=0)

    def where(self, kept: NDArray[np.bool_]) -> Self:
        return self if kept.all() else replace(self, rows=self.rows[kept])

    def greenness(self, terms: Greenness, with_swir1: bool = True) -> NDArray:
        return terms(self.columns["ndvi"], self.columns["lswi"] if with_swir1 else None)

    def predict(self, response: Response, greenness: NDArray) -> NDArray:
        return response(greenness, self.drivers, self.shares)[0]


class _Solution(NamedTuple):
    """The coefficients that one set of rows gives."""

    greenness: Greenness
    values: dict[Variant, Values]


def calibrate_general(
    rows: pd.DataFrame, par: Radiation | None, covers: CoverTable, sensors: list[str], validation: Validation
) -> Coefficients:
    """The general fit to these rows, with errors from sites that each fold left out.

    Args:
        rows: A day each, as `Record.rows` gives them. `cover` names a known cover, or is empty.
        par: The kind of light to fit to; by default shortwave, and PAR where that is missing.
        covers: The table of covers.
        sensors: Those of the reflectance.
        validation: How rows are held out.
    """
    sample = _Sample(_prepared(rows, par, covers))
    split, labels = validation.strictest_labels(sample.rows)
    if split != "by_site":
        warn("The tables hold one site, so the fit's errors leave out that of another place.")
    variants = _testable_variants(sample, labels)
    groups = [group for group in GROUPS if group in sample.shares]
    rough = _solve(sample, variants, groups, _ROWS_IN_A_FOLD, None)
    solution = _solve(sample, variants, groups, _ROWS_IN_A_FIT, rough)
    held = _held_out(sample, variants, groups, labels, rough)

    first = sample.rows.assign(modelled=held[variants[0]][0]).dropna(subset="modelled")
    growth = gap_growth(first)
    responses, ranking = {}, []
    for variant in variants:
        scores = _scores(sample, solution, variant, held[variant], split)
        errors = daily_errors(sample.rows.assign(modelled=held[variant][0]), growth)
        penalty = max(1.0, scores["rmse_without_swir1"] / scores[f"rmse_{split}"])
        response = _with_unknown_forest(_response(variant, solution.values[variant]))
        responses[variant] = replace(response, errors=errors, swir1_penalty=penalty)
        ranking.append({"weather": variant.name, **scores})
    fit = GeneralFit(
        source="",
        covers=tuple(sorted(set(sample.rows["cover"]))),
        sensors=tuple(sensors),
        greenness=solution.greenness,
        responses=responses,
        gap_growth=growth,
        persistence=persistence(first, responses[variants[0]].errors, growth),
        climate=_climate(sample.rows),
    )
    if ranking[0][f"rmse_{split}"] >= sample.columns["gpp"].std():
        warn("On held-out rows the fit is no better than the mean of GPP. Check the dates and the bands.")
    return Coefficients(
        model="gpp",
        conditions=fit.conditions(),
        parameters=fit.parameters(),
        sample=describe_sample(sample.rows),
        diagnostics={"ranking": ranking},
    )


def _prepared(rows: pd.DataFrame, par: Radiation | None, covers: CoverTable) -> pd.DataFrame:
    """The usable rows, with what `_Sample` needs of them."""
    weather = WeatherInputs.among({name for name in rows if rows[name].notna().any()}, par)
    bands = rows.reindex(columns=["nir", "red", "swir1", "ndvi", DAYS_TO_OBSERVATION])
    with np.errstate(all="ignore"):
        drivers = weather.drivers({name: rows[name].to_numpy() for name in weather.names})
    groups = {name: group_of(covers, name) for name in set(rows["cover"]) - {""}}
    rows = rows.assign(
        ndvi=pd.Series(indices.ndvi(bands["nir"], bands["red"])).fillna(bands["ndvi"]),
        lswi=indices.ndvi(bands["nir"], bands["swir1"]),
        group=rows["cover"].map(groups),
        **{DAYS_TO_OBSERVATION: bands[DAYS_TO_OBSERVATION].fillna(0)},
        **{f"driver_{name}": np.nan if each is None else each for name, each in drivers._asdict().items()},
    )
    usable = rows.dropna(subset=["gpp", "ndvi", "group"])
    if len(usable) < LEAST_ROWS:
        raise InputError(
            f"Only {len(usable)} rows are complete, and a fit needs {LEAST_ROWS}. Of {len(rows)}, "
            f"{rows['gpp'].count()} have gpp, {rows['ndvi'].count()} have red and nir, and "
            f"{rows['group'].count()} name a vegetated cover."
        )
    if usable["ndvi"].median() <= 0:
        raise InputError("The NDVI is negative in most rows. Check that red and nir are not swapped.")
    # A site's rows weigh 1/√(their number), which keeps the long records from ruling.
    weight = usable.groupby("site")["gpp"].transform("size") ** -0.5
    family = usable["group"].map({name: group.family for name, group in GROUPS.items()})
    usable = usable.assign(weight=weight / weight.mean(), family=family)
    return usable.sort_values(["site", "day"], kind="stable")


def _testable_variants(sample: _Sample, labels: NDArray) -> list[Variant]:
    """The variants whose weather enough rows have, whichever fold is left out."""
    usual = [variant for variant in VARIANTS if _is_usual(sample.has(variant))]
    counts = {variant: np.bincount(labels[sample.has(variant)]) for variant in usual}
    testable = [variant for variant, each in counts.items() if each.sum() - each.max() >= LEAST_ROWS / 2]
    if not testable:
        raise InputError(
            "The general fit needs the day's light, at more than one site if there are several: par, "
            "shortwave_daily, or time and lat."
        )
    if testable != usual:
        left_out = ", ".join(variant.name for variant in usual if variant not in testable)
        warn(f"Too few sites or seasons have the weather to test {left_out}, so those are not fitted.")
    return testable


def _is_usual(present: NDArray[np.bool_]) -> bool:
    return bool(present.sum() >= max(LEAST_ROWS, len(present) / 4))


def _solve(
    sample: _Sample, variants: list[Variant], groups: list[str], most_rows: int, near: _Solution | None
) -> _Solution:
    """The greenness is fitted together with the best-informed variant, and the others share it."""
    part = sample.where(thinned(np.ones(len(sample.rows), bool), most_rows))
    starts = near.values if near else {variant: _starts(variant, groups) for variant in variants}
    greenness = _fit_greenness(part.where(part.has(variants[0])), variants[0], starts[variants[0]])
    values = {}
    for variant in variants:
        rows = part.where(part.has(variant))
        values[variant] = _fit_response(rows, rows.greenness(greenness), variant, starts[variant])
    return _Solution(greenness, values)


def _fit_greenness(sample: _Sample, variant: Variant, start: Values) -> Greenness:
    has_swir1 = np.isfinite(sample.columns["lswi"])
    if not _is_usual(has_swir1):
        return Greenness()
    rows = sample.where(has_swir1)

    def with_swir1(values: Values) -> NDArray:
        return rows.predict(_response(variant, values), rows.greenness(Greenness(values["wetness", ""])))

    joint = _minimise(rows, with_swir1, start | {("wetness", ""): _STARTS["wetness"].value})
    response = _response(variant, joint)

    def terms(values: Values) -> Greenness:
        return Greenness(joint["wetness", ""], (values["without_swir1", "p"], values["without_swir1", "q"]))

    def without_swir1(values: Values) -> NDArray:
        return sample.predict(response, sample.greenness(terms(values), with_swir1=False))

    return terms(_minimise(sample, without_swir1, {("without_swir1", "p"): 0, ("without_swir1", "q"): 0}))


def _fit_response(sample: _Sample, greenness: NDArray, variant: Variant, start: Values) -> Values:
    return _minimise(sample, lambda values: sample.predict(_response(variant, values), greenness), start)


def _starts(variant: Variant, groups: list[str]) -> Values:
    keys = [("efficiency", ""), ("saturation", "")]
    keys += [("own_efficiency", group) for group in groups if GROUPS[group].own_efficiency]
    if variant.temperature:
        keys += [("warm_span", ""), *(("cold_limit", group) for group in groups)]
    if variant.humidity:
        keys.append(("dryness", ""))
    return {key: _STARTS[key[0]].value for key in keys} | {("group", group): np.nan for group in groups}


def _response(variant: Variant, values: Values) -> Response:
    groups = [group for name, group in values if name == "group"]
    return Response(
        variant=variant,
        efficiency={g: values["efficiency", ""] * values.get(("own_efficiency", g), 1) for g in groups},
        saturation=values["saturation", ""],
        cold_limit={group: value for (name, group), value in values.items() if name == "cold_limit"},
        warm_span=values.get(("warm_span", ""), 1),
        dryness=values.get(("dryness", ""), 0),
        errors={},
    )


def _minimise(sample: _Sample, predict: Callable[[Values], NDArray], start: Values) -> Values:
    """Weighted least squares, with a slight pull toward `_STARTS`."""
    keys = [key for key in start if key[0] in _STARTS]
    centre, spread = np.transpose([_STARTS[name] for name, _ in keys])
    slots = [SLOTS[name.removeprefix("own_")] for name, _ in keys]
    root_weight = np.sqrt(sample.columns["weight"])

    def residuals(vector: NDArray) -> NDArray:
        misfit = predict(start | dict(zip(keys, vector.tolist(), strict=True))) - sample.columns["gpp"]
        return np.concatenate([misfit * root_weight, _USUAL_ERROR * (vector - centre) / spread])

    bounds = ([slot.low for slot in slots], [slot.high for slot in slots])
    found = least_squares(residuals, [start[key] for key in keys], bounds=bounds, x_scale=spread, ftol=1e-4)
    return start | dict(zip(keys, found.x.tolist(), strict=True))


def _with_unknown_forest(response: Response) -> Response:
    """Forest that a map does not tell apart lies halfway between evergreen and deciduous."""
    kinds = ("evergreen", "deciduous")
    if "forest" in response.efficiency or not set(kinds) <= response.efficiency.keys():
        return response

    def extended(by_group: Mapping[str, float]) -> dict[str, float]:
        return {**by_group, "forest": (by_group[kinds[0]] + by_group[kinds[1]]) / 2} if by_group else {}

    return replace(
        response, efficiency=extended(response.efficiency), cold_limit=extended(response.cold_limit)
    )


def _held_out(
    sample: _Sample, variants: list[Variant], groups: list[str], labels: NDArray, near: _Solution
) -> dict[Variant, NDArray]:
    """For each variant, every row's GPP with and without swir1, from a fit to the rows of other labels."""
    held = {variant: np.full((2, len(labels)), np.nan) for variant in variants}
    for label in np.unique(labels):
        left_out = labels == label
        training, test = sample.where(~left_out), sample.where(left_out)
        solution = _solve(training, variants, groups, _ROWS_IN_A_FOLD, near)
        both = [test.greenness(solution.greenness, with_swir1) for with_swir1 in (True, False)]
        for variant, values in solution.values.items():
            held[variant][:, left_out] = [test.predict(_response(variant, values), each) for each in both]
    return held


def _scores(
    sample: _Sample, solution: _Solution, variant: Variant, held: NDArray, split: str
) -> dict[str, float]:
    observed = sample.columns["gpp"]
    fitted = sample.predict(
        _response(variant, solution.values[variant]), sample.greenness(solution.greenness)
    )
    on_fit, with_swir1, without_swir1 = (score(each, observed) for each in (fitted, *held))
    errors = {
        "rmse": on_fit.rmse,
        f"rmse_{split}": with_swir1.rmse,
        f"bias_{split}": with_swir1.bias,
        "rmse_without_swir1": without_swir1.rmse,
    }
    return {"n": on_fit.n, **rounded(errors)}


def _climate(rows: pd.DataFrame) -> Climate:
    """The sample's range. What it lacks is not limited, and a lone site far to one side covers nothing."""
    temperatures, deficits = rows["driver_temperature"].dropna(), rows["driver_humidity"].dropna()
    places = np.sort(rows.groupby("site")["lat"].median().abs().dropna())
    places = places[1:-1] if len(places) >= LEAST_ROWS else places
    reach = (places[0] - _LATITUDE_REACH, places[-1] + _LATITUDE_REACH) if len(places) else (0, 90)
    return Climate(
        latitudes=(max(float(reach[0]), 0), min(float(reach[1]), 90)),
        temperatures=span(temperatures.to_numpy()) if len(temperatures) else SLOTS["temperatures"][1:],
        highest_deficit=span(deficits.to_numpy())[1] if len(deficits) else SLOTS["highest_deficit"].high,
        highest_gpp=float(rows["gpp"].max()),
    )
