"""The stamps of a sheet, as its own clock showed them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxcore.errors import InputError
from fluxcore.tables.cells import Sheet
from fluxcore.tables.conventions import TIME_SPELLINGS, split_name
from fluxcore.tables.options import TableOptions

_CLOCK = r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
_ZONE = r" ?(?P<zone>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
_STAMP = rf"^(?P<date>.*?)(?:(?:^|[T ,_]+){_CLOCK}{_ZONE})?$"
_COMPACT = r"^(\d{8})T?(\d\d)(\d\d)(\d\d)?(?=$|Z|[-+]\d)"
_NUMERIC_DATE = r"^(\d{1,4})([-/.]) ?(\d{1,2})[-/.] ?(\d{1,4})\.?$"
_ADVICE = "Write it as 2020-07-31T14:30, or give the option date_format, such as '%d/%m/%Y %H:%M'."


@dataclass(frozen=True)
class Stamps:
    """`offsets` are the hours ahead of UTC that rows state, else NaN. `ends` are there beside starts."""

    times: pd.Series
    offsets: pd.Series
    columns: tuple[str, ...]
    stamp: str | None = None
    ends: pd.Series | None = None


def read_stamps(sheet: Sheet, options: TableOptions) -> Stamps | None:
    """None if the sheet has no column of times."""
    parts = _time_columns(sheet, options)
    unstated = pd.Series(np.nan, sheet.frame.index)
    if "time" not in options.columns and (edge := next((e for e in ("start", "end") if e in parts), None)):
        used = tuple(parts[key] for key in ("start", "end") if key in parts)
        ends = _parse(_text(sheet, parts["end"]), sheet, options)[0] if len(used) == 2 else None
        return Stamps(*_parse(_text(sheet, parts[edge]), sheet, options), used, edge, ends)
    if "time" in parts and sheet.frame[parts["time"]].dtype.kind == "M":
        return Stamps(sheet.frame[parts["time"]], unstated, (parts["time"],))
    if "time" in parts and not _is_clock(_text(sheet, parts["time"])):
        return Stamps(*_parse(_text(sheet, parts["time"]), sheet, options), (parts["time"],))
    clock = parts.get("time") or parts.get("hour")
    if "date" in parts:
        used = (parts["date"],)
        dates, offsets = _parse(_text(sheet, parts["date"]), sheet, options)
        if not clock or (dates.dropna() != dates.dropna().dt.floor("D")).any():
            return Stamps(dates, offsets, used)
    elif "year" in parts and parts.keys() & {"doy", "day"}:
        used = tuple(parts[key] for key in ("year", "month", "day", "doy") if key in parts)
        dates = _from_numbers(sheet, parts)
    elif clock:
        raise InputError(f"{sheet.label}: {clock} has no date beside it. {_ADVICE}")
    else:
        return None
    if not clock:
        return Stamps(dates, unstated, used)
    hours, offsets = _hours(sheet, clock, parts.get("minute"))
    return Stamps(dates.dt.floor("D") + _duration(hours), offsets, (*used, clock))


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
    text = sheet.frame[header].fillna("").astype(str).str.slice(0, 60).str.normalize("NFKC")
    return text.str.replace(r"\s+", " ", regex=True).str.strip(" '\"=").str.upper()


def _is_clock(text: pd.Series) -> bool:
    given = text[text != ""]
    return bool(given.str.fullmatch(r"\d{1,4}([.,]\d+)?(E[-+]?0?[0-3])?|\d{1,2}:\d\d.*").mean() > 0.5)


def _duration(hours: pd.Series) -> pd.Series:
    return pd.to_timedelta((hours.where((hours >= 0) & (hours <= 24)) * 3600).round(), unit="s")


def _hours(sheet: Sheet, header: str, minute: str | None) -> tuple[pd.Series, pd.Series]:
    text = _text(sheet, header)
    if text.str.contains(":").any():
        return _clock(text.str.extract(_STAMP))
    hours = pd.Series(sheet.numbers(header), text.index)
    if hours.max() > 24 and hours.max() <= 2400:
        hours = hours // 100 + hours % 100 / 60
    return hours + (sheet.numbers(minute) / 60 if minute else 0), hours * np.nan


def _clock(parts: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Hours of the day, and hours ahead of UTC, from the groups of `_STAMP`."""
    hour, minute = parts["hour"].astype(float), parts["minute"].astype(float)
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "PM"))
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
    return pd.to_datetime(number.fillna(0).astype(int).astype(str), format="%Y%m%d", errors="coerce")


def _parse(text: pd.Series, sheet: Sheet, options: TableOptions) -> tuple[pd.Series, pd.Series]:
    offsets = pd.Series(np.nan, text.index)
    if pattern := options.date_format:
        try:
            times = pd.to_datetime(text, format=pattern, errors="coerce", utc=True).dt.tz_localize(None)
        except (ValueError, re.error) as error:
            raise InputError(f"date_format {pattern!r} is not a strptime pattern: {error}") from None
        offsets[:] = 0 if "%z" in pattern else np.nan
    elif text.str.fullmatch(r"\d{12}").all() and not text.str.endswith("2400").any():
        times = pd.to_datetime(text, format="%Y%m%d%H%M", errors="coerce")
    else:
        spelled = text.str.replace(r"^(\d{8,14})[.,]0$", r"\1", regex=True).str.replace(
            _COMPACT, lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}", regex=True
        )
        parts = spelled.str.extract(_STAMP)
        hours, offsets = _clock(parts)
        dates = _parse_dates(parts["date"], sheet.label)
        times = dates + _duration(hours.mask(parts["hour"].isna(), 0))
    if (unread := times.isna() & (text != "")).sum() > times.notna().sum():
        example = text[unread].iloc[0]
        where = f"{sheet.label}, line {unread.idxmax()}"
        raise InputError(f"{where}: {text.name} {example!r} {_fault(example)}. {_ADVICE}")
    return times, offsets


def _fault(stamp: str) -> str:
    if re.fullmatch(r"\d[.,]\d+E\+\d+", stamp):
        return "has lost its digits to a spreadsheet"
    if re.fullmatch(r"\d{5}([.,]\d+)?", stamp):
        return "looks like a spreadsheet's count of days; format the column as dates"
    return "is not a date"


def _parse_dates(text: pd.Series, label: str) -> pd.Series:
    distinct = text.drop_duplicates()
    spelled = distinct.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    if (monthly := spelled.str.fullmatch(r"(19|20)\d\d-?(0[1-9]|1[0-2])")).all():
        spelled = spelled[monthly].str[:4] + "-" + spelled.str[-2:] + "-01"
    parts = spelled.str.extract(_NUMERIC_DATE)
    first, second, third = (parts[group].astype(float) for group in (0, 2, 3))
    dates = _dates(first, second, third)
    if (year_last := third > 1000).any():
        day_first = (year_last & ((first > 12) | (parts[1] == "."))).any()
        month_first = (year_last & (second > 12)).any()
        if day_first == month_first and (unclear := year_last & (first != second)).any():
            raise InputError(
                f"{label}, line {unclear.idxmax()}: {distinct[unclear].iloc[0]!r} may have the day or the "
                f"month first. {_ADVICE}"
            )
        dates = dates.fillna(_dates(third, second, first) if day_first else _dates(third, first, second))
    worded = (
        spelled.str.contains(r"[A-Z]{3}") & spelled.str.contains(r"\d{4}") & (spelled.str.count(r"\d+") == 2)
    )
    if worded.any():
        dates = dates.fillna(pd.to_datetime(spelled[worded], format="mixed", errors="coerce"))
    return text.map(pd.Series(dates.to_numpy(), distinct.to_numpy())).astype("datetime64[ns]")
