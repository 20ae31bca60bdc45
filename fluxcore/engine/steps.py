"""What each step publishes, and how its items describe themselves."""

from dataclasses import replace
from typing import Any

from fluxcore.models.base import Model
from fluxcore.quantities import Quantity, coverage_of, mean_of
from fluxcore.quantities.sampling import COVER_FRACTION, COVERAGE, LONGEST_GAP, OBSERVATIONS, OVERPASS_HOUR
from fluxcore.store.items import Template, palette_of

_DESCRIPTIONS = {
    "scene": "On the dates of the imagery.",
    "day": "For each local solar day, from the state interpolated between clear observations.",
    "month": "Over each calendar month, from daily values interpolated between clear observations.",
    "period": "Over the whole period, from daily values interpolated between clear observations.",
}
_MONTH_OVER_SEASON = 31 / 90
"""A sum's display range is for a season; that of a month is shorter in this ratio."""


def reductions(model: Model) -> dict[str, Quantity]:
    """What months and periods make of each daily output: its total, or its mean if there are no totals."""
    assert model.series is not None
    if model.series.totals:
        return {daily: model.result(total) for daily, total in model.series.totals.items()}
    return {quantity.name: mean_of(quantity) for quantity in _daily_results(model)}


def variables(model: Model, step: str, timed: bool = False) -> tuple[Quantity, ...]:
    """The maps of one step's items. `timed` says whether each pixel of a scene has a time of its own."""
    if step == "scene":
        found = [*map(model.result, model.scene.outputs), *([OVERPASS_HOUR] if timed else [])]
    elif step == "day":
        found = _daily_results(model)
    else:
        found = _over_days(model, step)
    return (*found, COVER_FRACTION) if model.per_cover else tuple(found)


def _daily_results(model: Model) -> list[Quantity]:
    assert model.series is not None
    published = {quantity.name for quantity in model.results}
    return [
        replace(model.result(name), time="day") for name in model.series.daily.outputs if name in published
    ]


def _over_days(model: Model, step: str) -> list[Quantity]:
    assert model.series is not None
    reduced = list(reductions(model).values())
    coverages = [coverage_of(quantity) for quantity in reduced] if len(reduced) > 1 else []
    if model.series.reduce:
        reduced += map(model.result, model.series.reduce.outputs)
    if step == "month":
        reduced = list(map(_drawn_for_a_month, reduced))
    return [*reduced, OBSERVATIONS, LONGEST_GAP, COVERAGE, *coverages]


def _drawn_for_a_month(quantity: Quantity) -> Quantity:
    if quantity.time != "sum" or quantity.display is None:
        return quantity
    low, high = (round(end * _MONTH_OVER_SEASON) for end in quantity.display)
    return replace(quantity, display=(low, high))


def template(
    model: Model,
    collection: str,
    step: str,
    quantities: tuple[Quantity, ...],
    notes: list[str],
    properties: dict[str, Any],
) -> Template:
    """What all the items of one step share."""
    citations = [{"citation": c.text, **({"doi": c.doi} if c.doi else {})} for c in model.citations]
    described = {
        "title": model.title,
        "description": " ".join([f"{model.title}.", _DESCRIPTIONS[step], *notes]),
        "sci:publications": citations,
        "fluxcore:model": model.name,
        "fluxcore:model_version": model.version,
        "fluxcore:step": step,
    }
    return Template(collection, quantities, model.flags, described | properties, palette_of(quantities[0]))
