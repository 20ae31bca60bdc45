"""Growing seasons, which may cross New Year. A season is named for the year in which it ends."""

import re
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from fluxcore.schema import Settings

MonthDay = tuple[int, int]

NORTHERN_START: MonthDay = (1, 1)
SOUTHERN_START: MonthDay = (7, 1)
"""The day on which one year's summer crops give way to the next's: midwinter in each hemisphere."""


def month_day(text: object) -> MonthDay:
    """The month and day of text such as "10-15".

    >>> month_day("10-15")
    (10, 15)
    """
    parts = re.fullmatch(r"(\d\d?)-(\d\d?)", str(text).strip())
    try:
        day = date(2001, int(parts[1]), int(parts[2])) if parts else None
    except ValueError:
        day = None
    if day is None:
        raise ValueError(f"give a month and a day that every year has, as in 10-15 (got {text!r:.40})")
    return day.month, day.day


def default_start(lat: float) -> MonthDay:
    """The day on which a season starts at this latitude, where nothing says otherwise."""
    return SOUTHERN_START if lat < 0 else NORTHERN_START


def harvest_year(day: date, start: MonthDay) -> int:
    """The year that names the season in which `day` lies, for seasons that begin on `start`.

    >>> harvest_year(date(2020, 12, 1), SOUTHERN_START), harvest_year(date(2020, 12, 1), NORTHERN_START)
    (2021, 2020)
    """
    crosses_new_year = start != (1, 1)
    return day.year + 1 if crosses_new_year and (day.month, day.day) >= start else day.year


def harvest_years(days: ArrayLike, start: MonthDay) -> NDArray[np.int64]:
    """`harvest_year` of each of many `datetime64` days."""
    distinct, which = np.unique(np.asarray(days, "datetime64[D]"), return_inverse=True)
    return np.array([harvest_year(day, start) for day in distinct.tolist()], np.int64)[which]


class GrowingSeason(Settings):
    """The first and last day on which a crop stands in the field, written as "10-15/07-31"."""

    first: MonthDay
    last: MonthDay

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            raise ValueError(f"write its first and last day, as in 10-15/07-31 (got {value!r:.40})")
        first, _, last = value.partition("/")
        return {"first": month_day(first), "last": month_day(last)}

    def harvest_year(self, day: date) -> int | None:
        """The year in which the crop that stands on `day` is harvested, or None between seasons.

        >>> winter = GrowingSeason.model_validate("10-15/07-31")
        >>> [winter.harvest_year(date(2020, month, 20)) for month in (3, 9, 11)]
        [2020, None, 2021]
        """
        today = (day.month, day.day)
        if self.first <= self.last:
            return day.year if self.first <= today <= self.last else None
        if today >= self.first:
            return day.year + 1
        return day.year if today <= self.last else None
