"""The days, months and periods that a run makes, given those that its output holds already."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from fluxcore.engine.period import Period, whole_month
from fluxcore.engine.recipe import Recipe
from fluxcore.physics.smoothing import SMOOTHING_REACH
from fluxcore.store import layout
from fluxcore.store.ledger import Ledger, Summary


class Span(NamedTuple):
    """One day, month or period. `when` is its name in paths."""

    step: str
    when: str
    days: Period


def spans_of(recipe: Recipe, ledger: Callable[[], Ledger]) -> list[Span]:
    """The spans of each of a recipe's steps, the longest step first.

    Part of a month never replaces more of it. And a rolling period goes back over the days, months and
    periods that it has left behind, for as long as a scene inside it could still change them.
    """
    period, spans = recipe.period, []
    recent = period.widened(recipe.series.max_gap + SMOOTHING_REACH).first
    for step in reversed(recipe.steps):
        if step == "scene":
            continue
        wanted = dict(period.spans(step))
        consulted = step != "period" or period.rolling
        held = _held(ledger(), f"{recipe.name}-{step}") if consulted else {}
        for when, days in held.items():
            if when in wanted:
                wanted[when] = hull(days, wanted[when])
            elif (
                period.rolling and recent <= days.last < period.last and _was_rolled_over(period, step, days)
            ):
                wanted[when] = whole_month(days.first) if step == "month" else days
        spans += [Span(step, when, days) for when, days in sorted(wanted.items())]
    return spans


def hull(*periods: Period) -> Period:
    """The shortest period that holds all of these."""
    return Period(min(period.first for period in periods), max(period.last for period in periods))


def days_of(item: Summary) -> Period:
    return Period(date.fromisoformat(item.start[:10]), date.fromisoformat(item.end[:10]))


def _was_rolled_over(period: Period, step: str, days: Period) -> bool:
    """Whether an earlier span is one that this rolling period makes, as a total of another length is not."""
    return step != "period" or days.last - days.first == period.last - period.first


def _held(ledger: Ledger, collection: str) -> dict[str, Period]:
    """The days that the items of a collection cover, by the name of their span."""
    held: dict[str, Period] = {}
    for path, item in ledger.collections().get(collection, {}).items():
        when, days = layout.parts(path).when, days_of(item)
        held[when] = hull(days, held.get(when, days))
    return held
