"""The stamps of a sheet, as its own clock showed them."""

import re
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np
import pandas as pd

from fluxcore.errors import InputError
from fluxcore.tables.headers import TIME_SPELLINGS, split_name
from fluxcore.tables.options import TableOptions
from fluxcore.tables.sheet import Sheet

_CLOCK = r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
_ZONE = r" ?(?P<zone>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
_STAMP = rf"^(?P<date>.*?)(?:(?:^|[T ,_]+){_CLOCK}{_ZONE})?$"
_COMPACT = r"^(\d{8})T?(\d\d)(\d\d)(\d\d)?(?=$|Z|[-+]\d)"
_NUMERIC_DATE = r"^(\d{1,4})([-/.]) ?(\d{1,2})[-/.] ?(\d{1,4})\.?$"
_ISO = r"(?:18|19|20|21)\d\d-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d)?)?Z?"
_MOST_WORDED = 40_000
"""Different dates with a month's name. They are slow to read, and these are over a century's."""
_ADVICE = "Write it as 2020-07-31T14:30, or give the option date_format, such as '%d/%m/%Y %H:%M'."


@dataclass(frozen=True)
class Stamps:
    """The times of a sheet's rows.

    Attributes:
        offsets: The hours ahead of UTC that each row states, else NaN.
        columns: The headers that they were read from.
        stamp: The point of its interval that each marks, where a header says so.
        ends: The ends of the intervals, where they are given beside the starts.
    """

    times: pd.Series
    offsets: pd.Series
    columns: tuple[str, ...]
    stamp: str | None = None
    ends: pd.Series | None = None


def read_stamps(sheet: Sheet, options: TableOptions) -> Stamps | None:
    """None if the sheet has no column of times."""
    parts = _time_columns(sheet, options)
    unstated = pd.Series(np.nan, sheet.frame.index)
    edges = [edge for edge in ("start", "end") if edge in parts]
    if edges and "time" not in options.columns:
        edge, used = edges[0], tuple(parts[edge] for edge in edges)
        ends = _parse(_text(sheet, parts["end"]), sheet, options)[0] if len(used) == 2 else None
        return Stamps(*_parse(_text(sheet, parts[edge]), sheet, options), used, edge, ends)
    if "time" in parts and sheet.frame[parts["time"]].dtype.kind == "M":
        return Stamps(sheet.frame[parts["time"]], unstated, (parts["time"],))
    text = _text(sheet, parts["time"]) if "time" in parts else None
    if text is not None and not _is_clock(text):
        return Stamps(*_parse(text, sheet, options), (parts["time"],))
    clock = parts.get("time") or parts.get("hour")
    if "date" in parts:
        used = (parts["date"],)
        dates, offsets = _parse(_text(sheet, parts["date"]), sheet, options)
        if not clock or (dates.dropna() != dates.dropna().dt.floor("D")).any():
            return Stamps(dates, offsets, used)
    elif "year" in parts and parts.keys() & {"doy", "day"}:
        used = tuple(parts[key] for key in ("year", "month", "day", "doy") if key in parts)
        dates = _from_numbers(sheet, parts)
        if options.date_format:
            sheet.warnings.append(f"date_format has no effect: {sheet.label} has its dates as numbers.")
    elif clock:
        raise InputError(f"{sheet.label}: {clock} has no date beside it. {_ADVICE}")
    else:
        return None
    if not clock:
        return Stamps(dates, unstated, used)
    hours, offsets = _hours(sheet, clock, parts.get("minute"))
    return Stamps(dates.dt.floor("D") + _duration(hours), offsets, (*used, clock))


def has_clock(sheet: Sheet, stamps: Stamps) -> bool:
    """Whether the stamps are written with a time of day, be it midnight."""
    first = sheet.frame[stamps.columns[0]].dropna().head(20)
    return first.dtype.kind == "M" or bool(first.astype(str).str.contains(r":|\d{12}").any())


def _time_columns(sheet: Sheet, options: TableOptions) -> dict[str, str]:
    headers = {split_name(header)[0]: header for header in reversed(sheet.frame.columns)}
    # A lone `t` is as often a temperature.
    if "t" in headers and not _text(sheet, headers["t"]).str.match(r"\d+[-/.]\d+[-/.]\d").any():
        del headers["t"]
    taken = {sheet.column(header.removeprefix("-")) for header in options.columns.values()}
    parts = {}
    for part, spellings in TIME_SPELLINGS.items():
        found = [headers[key] for key in spellings.split() if key in headers and headers[key] not in taken]
        if part in options.columns or found:
            parts[part] = sheet.column(options.columns[part]) if part in options.columns else found[0]
    return parts


def _text(sheet: Sheet, header: str) -> pd.Series:
    """A column's cells, tidied and in capitals. Each different cell is worked on once."""
    codes, cells = pd.factorize(sheet.frame[header].fillna(""))
    tidy = [" ".join(normalize("NFKC", str(cell)[:60]).split()).strip(" '\"=").upper() for cell in cells]
    return pd.Series(np.array(tidy, object)[codes], sheet.frame.index, name=header)


def _is_clock(text: pd.Series) -> bool:
    given = text[text != ""]
    given = given.iloc[:: len(given) // 2000 + 1]
    return bool(given.str.fullmatch(r"\d{1,4}([.,]\d+)?(E[-+]?0?[0-3])?|\d{1,2}:\d\d.*").mean() > 0.5)


def _duration(hours: pd.Series) -> pd.Series:
    return pd.to_timedelta((hours.where((hours >= 0) & (hours <= 24)) * 3600).round(), unit="s")


def _hours(sheet: Sheet, header: str, minute: str | None) -> tuple[pd.Series, pd.Series]:
    text = _text(sheet, header)
    distinct = text.drop_duplicates()
    if distinct.str.contains(":").any():
        hours, offsets = _clock(distinct.str.extract(_STAMP))
        return _spread(hours, distinct, text), _spread(offsets, distinct, text)
    hours = pd.Series(sheet.numbers(header), text.index)
    if hours.max() > 24 and hours.max() <= 2400:
        hours = hours // 100 + hours % 100 / 60
    return hours + (sheet.numbers(minute) / 60 if minute else 0), hours * np.nan


def _spread(values: pd.Series, distinct: pd.Series, text: pd.Series) -> pd.Series:
    """For each cell of `text`, the value that its equal in `distinct` has."""
    return pd.Series(values.to_numpy()[pd.Index(distinct).get_indexer(text)], text.index)


def _clock(parts: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Hours of the day, and hours ahead of UTC, from the groups of `_STAMP`."""
    hour, minute = parts["hour"].astype(float), parts["minute"].astype(float)
    hour = hour.where(parts["half"].isna(), hour % 12 + np.where(parts["half"] == "PM", 12, 0))
    second = parts["second"].astype("string").str.replace(",", ".").astype(float).fillna(0)
    ahead = parts["hours"].astype(float) + parts["minutes"].astype(float).fillna(0) / 60
    ahead = ahead.where(parts["sign"] != "-", -ahead).mask(parts["zone"].notna() & ahead.isna(), 0)
    return hour + minute.where(minute < 60) / 60 + second / 3600, ahead


def _from_numbers(sheet: Sheet, parts: dict[str, str]) -> pd.Series:
    def numbers(part: str) -> pd.Series:
        return pd.Series(sheet.numbers(parts[part]), sheet.frame.index)

    year = numbers("year")
    if not year.between(1800, 2200).any():
        raise InputError(f"{sheet.label}: {parts['year']} should hold years of four digits.")
    if {"month", "day"} <= parts.keys():
        return _dates(year, numbers("month"), numbers("day"))
    doy = numbers("doy" if "doy" in parts else "day")
    return _dates(year, year * 0 + 1, year * 0 + 1) + pd.to_timedelta(
        ((doy.where(doy.between(1, 367.999)) - 1) * 1440).round(), unit="min"
    )


def _dates(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    number = (year * 10000 + month * 100 + day).where(year.between(1800, 2200) & (month < 13) & (day < 32))
    codes, distinct = pd.factorize(number.where(number > 0, 0).astype(int))
    dates = pd.to_datetime(distinct.astype(str), format="%Y%m%d", errors="coerce")
    return pd.Series(dates.to_numpy("datetime64[ns]")[codes], year.index)


def _parse(text: pd.Series, sheet: Sheet, options: TableOptions) -> tuple[pd.Series, pd.Series]:
    """The times that cells give, and the hours ahead of UTC that they state."""
    distinct = text.drop_duplicates()
    times, offsets = (_spread(part, distinct, text) for part in _parse_distinct(distinct, sheet, options))
    unread = times.isna() & (text != "")
    if unread.sum() > times.notna().sum():
        example = text[unread].iloc[0]
        where = f"{sheet.label}, line {unread.idxmax()}"
        advice = f"It does not fit date_format {options.date_format!r}." if options.date_format else _ADVICE
        raise InputError(f"{where}: {text.name} {example!r} {_fault(example)}. {advice}")
    return times, offsets


def _parse_distinct(text: pd.Series, sheet: Sheet, options: TableOptions) -> tuple[pd.Series, pd.Series]:
    offsets = pd.Series(np.nan, text.index)
    if pattern := options.date_format:
        try:
            times = pd.to_datetime(text, format=pattern, errors="coerce", utc=True).dt.tz_localize(None)
        except (ValueError, re.error) as error:
            raise InputError(f"date_format {pattern!r} is not a strptime pattern: {error}") from None
        offsets[:] = 0 if "%z" in pattern else np.nan
    elif text.str.fullmatch(r"\d{12}").all() and not text.str.endswith("2400").any():
        times = pd.to_datetime(text, format="%Y%m%d%H%M", errors="coerce")
    elif text.str.fullmatch(_ISO).all():
        times = pd.to_datetime(text.str.removesuffix("Z"), format="ISO8601", errors="coerce")
        offsets = offsets.mask(text.str.endswith("Z"), 0)
    else:
        spelled = text.str.replace(r"^(\d{8,14})[.,]0$", r"\1", regex=True).str.replace(
            _COMPACT, lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}", regex=True
        )
        parts = spelled.str.extract(_STAMP)
        hours, offsets = _clock(parts)
        dates = _parse_dates(parts["date"], sheet)
        times = dates + _duration(hours.mask(parts["hour"].isna(), 0))
    return times, offsets


def _fault(stamp: str) -> str:
    if re.fullmatch(r"\d[.,]\d+E\+\d+", stamp):
        return "has lost its digits to a spreadsheet"
    if re.fullmatch(r"\d{5}([.,]\d+)?", stamp):
        return "looks like a spreadsheet's count of days; format the column as dates"
    return "is not a date"


def _parse_dates(text: pd.Series, sheet: Sheet) -> pd.Series:
    distinct = text.drop_duplicates()
    spelled = distinct.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    if spelled.str.fullmatch(r"(19|20)\d\d-?(0[1-9]|1[0-2])").all():
        spelled = spelled.str[:4] + "-" + spelled.str[-2:] + "-01"
    parts = spelled.str.extract(_NUMERIC_DATE)
    first, second, third = (parts[group].astype(float) for group in (0, 2, 3))
    dates = _dates(first, second, third)
    year_last = third > 1000
    if year_last.any():
        day_first = (year_last & ((first > 12) | (parts[1] == "."))).any()
        month_first = (year_last & (second > 12)).any()
        month_first = month_first or (sheet.layout.month_first and not day_first)
        unclear = year_last & (first != second)
        if day_first == month_first and unclear.any():
            raise InputError(
                f"{sheet.label}, line {unclear.idxmax()}: {distinct[unclear].iloc[0]!r} may have the "
                f"day or the month first. {_ADVICE}"
            )
        dates = dates.fillna(_dates(third, second, first) if day_first else _dates(third, first, second))
    worded = (
        spelled.str.contains(r"[A-Z]{3}") & spelled.str.contains(r"\d{4}") & (spelled.str.count(r"\d+") == 2)
    )
    if worded.sum() > _MOST_WORDED:
        raise InputError(f"{sheet.label} has over {_MOST_WORDED:,} different dates in words. {_ADVICE}")
    if worded.any():
        dates = dates.fillna(pd.to_datetime(spelled[worded], format="mixed", errors="coerce"))
    return _spread(dates, distinct, text).astype("datetime64[ns]")
