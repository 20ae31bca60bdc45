"""The days, months and period that a run makes, given those that its output holds already."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from fluxcore.engine.period import Period, whole_month
from fluxcore.engine.recipe import Recipe
from fluxcore.physics.smoothing import SMOOTHING_REACH
from fluxcore.store import layout
from fluxcore.store.ledger import Ledger


class Span(NamedTuple):
    step: str
    when: str
    days: Period


def spans_of(recipe: Recipe, ledger: Callable[[], Ledger]) -> list[Span]:
    """The longest step first. The output is consulted only if there are days or months.

    Part of a month never replaces more of it. And a rolling period goes back over the days and months that
    it has left, for as long as a scene inside it could still close a gap in them.
    """
    spans = []
    for step in reversed(recipe.steps):
        if step == "scene":
            continue
        wanted = dict(recipe.period.spans(step))
        held = _held(ledger(), f"{recipe.name}-{step}") if step != "period" else {}
        recent = recipe.period.widened(recipe.series.max_gap + SMOOTHING_REACH).first
        for when, days in held.items():
            if when in wanted:
                wanted[when] = hull(days, wanted[when])
            elif recipe.period.rolling and recent <= days.last < recipe.period.first:
                wanted[when] = whole_month(days.first) if step == "month" else days
        spans += [Span(step, when, days) for when, days in sorted(wanted.items())]
    return spans


def hull(*periods: Period) -> Period:
    return Period(min(period.first for period in periods), max(period.last for period in periods))


def _held(ledger: Ledger, collection: str) -> dict[str, Period]:
    held: dict[str, Period] = {}
    for path, item in ledger.collections().get(collection, {}).items():
        days, when = (
            Period(date.fromisoformat(item.start[:10]), date.fromisoformat(item.end[:10])),
            layout.parts(path)[1],
        )
        held[when] = hull(days, held.get(when, days))
    return held
