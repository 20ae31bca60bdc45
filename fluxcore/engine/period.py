"""A recipe's `period`, and its division into days and months."""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

LONGEST_YEARS = 100
_FIRST_YEAR = 1970
_FORM = 'write it as 2020-05-01/2020-09-30, or as "last 30 days"'
_DATE = re.compile(
    r"today|(?<!\d)(\d{4})(?:(\d\d)(\d\d)|([-/.])(\d\d?)(?:\4(\d\d?))?)?(?!\d)(?:[t "
    r"]\d\d:[\d:.]+(?:z|\+00:00)?)?"
)


def today() -> date:
    return datetime.now(UTC).date()


@dataclass(frozen=True)
class Period:
    """The days from `first` to `last`, both included.

    As time passes, both ends of a `rolling` period move, and only the end of a season `so_far`.
    """

    first: date
    last: date
    rolling: bool = False
    so_far: bool = False

    def __str__(self) -> str:
        return f"{self.first}/{self.last}"

    def includes(self, day: date) -> bool:
        return self.first <= day <= self.last

    @property
    def years(self) -> range:
        return range(self.first.year, self.last.year + 1)

    def days(self) -> list[date]:
        return [self.first + timedelta(offset) for offset in range((self.last - self.first).days + 1)]

    def widened(self, days: int) -> "Period":
        return Period(self.first - timedelta(days), self.last + timedelta(days))

    def spans(self, step: str) -> list[tuple[str, "Period"]]:
        """The name and days of each day, month or period. Days yet to come have none of their own.

        A rolling period takes its first month from the 1st.
        """
        if step == "period":
            return [(f"{self.first:%Y%m%d}_{self.last:%Y%m%d}", self)]
        days = Period(self.first, min(self.last, today())).days()
        if step == "day":
            return [(f"{day:%Y%m%d}", Period(day, day)) for day in days]
        months = map(whole_month, dict.fromkeys(day.replace(day=1) for day in days))
        earliest = date.min if self.rolling else self.first
        return [(f"{m.first:%Y%m}", Period(max(m.first, earliest), min(m.last, self.last))) for m in months]


def whole_month(day: date) -> Period:
    return Period(day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1]))


def parse_period(value: Any) -> Period:
    """Two dates, one date, a month, a year, or the last so many days up to and including today (UTC)."""
    if isinstance(value, Period):
        return value
    text = (" / ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)).strip().lower()
    rolling = re.fullmatch(r"last\s+(\d{1,6})\s+(day|week)s?", text)
    if rolling:
        length = int(rolling[1]) * (7 if rolling[2] == "week" else 1)
        if not 0 < length <= 366 * LONGEST_YEARS:
            raise ValueError(f"a rolling period is from 1 day to {LONGEST_YEARS} years long")
        return Period(today() - timedelta(length - 1), today(), rolling=True)
    ends = list(_DATE.finditer(text))
    if len(ends) not in (1, 2) or not re.fullmatch(r"\s*(/|to|\.\.|,|-+|–)?\s*", _DATE.sub("", text)):
        raise ValueError(f"{value!r:.80} is not a period; {_FORM}, with the year first")
    period = Period(_span(ends[0])[0], _span(ends[-1])[1], so_far=ends[-1][0] == "today")
    if period.first > period.last and period.so_far:
        raise ValueError(f"it starts on {period.first}, which is yet to come; run it from then on")
    if period.first > period.last:
        raise ValueError(f"it ends ({period.last}) before it starts ({period.first}); swap the two dates")
    if period.first.year < _FIRST_YEAR or period.last.year > _FIRST_YEAR + 2 * LONGEST_YEARS:
        raise ValueError(f"{period} is outside the satellite record; check the years")
    if period.last.year - period.first.year > LONGEST_YEARS:
        raise ValueError(f"{period} is longer than the limit of {LONGEST_YEARS} years")
    return period


def _span(match: re.Match) -> tuple[date, date]:
    """The first and last day of a date, a month or a year."""
    if match[0] == "today":
        return today(), today()
    year, month, day = int(match[1]), match[2] or match[5], match[3] or match[6]
    try:
        first = date(year, int(month or 1), int(day or 1))
    except ValueError:
        raise ValueError(f"{match[0]} is not a date; the order is year, month, day") from None
    last_month = int(month or 12)
    return first, date(year, last_month, int(day or monthrange(year, last_month)[1]))
