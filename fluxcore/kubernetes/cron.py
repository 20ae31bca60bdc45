"""A CronJob's schedule, checked here so that a mistake does not show as a run that never came."""

import re
from calendar import monthrange

from fluxcore.errors import RecipeError

_NAMED = ("@hourly", "@daily", "@midnight", "@weekly", "@monthly", "@yearly", "@annually")
_FORM = 'Give minute, hour, day, month and weekday in UTC, in quotes, as in "0 6 * * 1" for Mondays at 06:00.'
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_FIELDS = (
    ("minute", 0, 59, ()),
    ("hour", 0, 23, ()),
    ("day", 1, 31, ()),
    ("month", 1, 12, _MONTHS),
    ("weekday", 0, 6, _WEEKDAYS),
)
_TERM = re.compile(r"(?:[*?]|(\w{1,4})(?:-(\w{1,4}))?)(?:/([1-9]\d{0,3}))?", re.ASCII)
_LEAP_YEAR = 2000


def parse_schedule(text: str) -> str:
    """The schedule with single spaces, if Kubernetes accepts it and it ever comes due."""
    fields = text.lower().split()
    if len(fields) == 1 and fields[0] in _NAMED:
        return fields[0]
    try:
        if len(fields) != len(_FIELDS):
            raise ValueError(f"a schedule has 5 fields, and this has {len(fields)}")
        _, _, days, months, _ = (_values(field, *kind) for field, kind in zip(fields, _FIELDS, strict=True))
        # Where both a day and a weekday are given, either is enough.
        if fields[-1] in "*?" and min(days) > max(monthrange(_LEAP_YEAR, month)[1] for month in months):
            raise ValueError("that day never comes")
    except ValueError as error:
        raise RecipeError(f"--schedule {text!r:.80}: {error}. {_FORM}") from None
    return " ".join(text.split())


def _values(field: str, what: str, low: int, high: int, names: tuple[str, ...]) -> set[int]:
    def number(word: str) -> int:
        value = names.index(word) + low if word in names else int(word) if word.isdigit() else -1
        if not low <= value <= high:
            raise ValueError(f"the {what} {word!r} is not from {low} to {high}")
        return value

    values: set[int] = set()
    for term in field.split(","):
        if not (match := _TERM.fullmatch(term)):
            raise ValueError(f"the {what} {term!r:.20} is not like *, 5, 1-5 or */2")
        start, end, step = match.groups()
        first = number(start) if start else low
        last = number(end) if end else first if start and not step else high
        if first > last:
            raise ValueError(f"the {what} range {term} runs backwards")
        values.update(range(first, last + 1, int(step or 1)))
    return values
