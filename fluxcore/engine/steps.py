"""What each step publishes, and how its items describe themselves."""

from dataclasses import replace
from typing import Any

from fluxcore.models.base import Model
from fluxcore.quantities import Quantity
from fluxcore.store.items import Template, palette_of

OBSERVATIONS = Quantity(
    "observations", "1", "Days of the period with a clear observation", precision=1, display=(0, 20)
)
LONGEST_GAP = Quantity(
    "longest_gap",
    "d",
    "Longest time between clear observations",
    precision=1,
    display=(0, 64),
    colormap="magma",
)
COVERAGE = Quantity(
    "coverage", "1", "Share of the period's days that have a value", precision=2**-10, display=(0, 1)
)

_DESCRIPTIONS = {
    "scene": "On the dates of the imagery.",
    "day": "For each local solar day, from the state interpolated between clear observations.",
    "month": "Over each calendar month, from daily values interpolated between clear observations.",
    "period": "Over the whole period, from daily values interpolated between clear observations.",
}
_SEASON_DAYS, _MONTH_DAYS = 90, 31
"""A total's display range is for a season; that of a month is shorter in this ratio."""


def aggregates(model: Model) -> dict[str, Quantity]:
    """What months and periods make of each daily output: its total, or its mean if there are no totals."""
    assert model.series is not None
    if model.series.totals:
        return {daily: model.result(total) for daily, total in model.series.totals.items()}
    daily = map(model.result, model.series.daily.outputs)
    return {
        q.name: replace(q, name=f"{q.name}_mean", description=f"{q.description}, mean of the days")
        for q in daily
    }


def variables(model: Model, step: str) -> tuple[Quantity, ...]:
    if step == "scene" or model.series is None:
        return tuple(map(model.result, model.scene.outputs))
    if step == "day":
        return tuple(map(model.result, model.series.daily.outputs))
    summed = list(aggregates(model).values())
    if step == "month" and model.series.totals:
        scale = _MONTH_DAYS / _SEASON_DAYS
        summed = [
            replace(q, display=q.display and (round(q.display[0] * scale), round(q.display[1] * scale)))
            for q in summed
        ]
    return (*summed, OBSERVATIONS, LONGEST_GAP, COVERAGE)


def template(
    model: Model, collection: str, step: str, notes: list[str], properties: dict[str, Any]
) -> Template:
    quantities = variables(model, step)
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
