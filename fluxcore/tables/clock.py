"""From a file's stamps to UTC at the middle of each interval."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fluxcore.errors import InputError
from fluxcore.physics.sun import wrap_longitude
from fluxcore.tables.headers import split_name
from fluxcore.tables.options import TableOptions
from fluxcore.tables.sheet import Sheet
from fluxcore.tables.stamps import Stamps, has_clock
from fluxcore.tables.sunlight import LightRecord, clock_advice, clock_lead
from fluxcore.tables.table import LONGEST_SUBDAILY, usual_step
from fluxcore.units import DAY, HOUR

_SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+]\d)", re.IGNORECASE)


@dataclass(frozen=True)
class RowTimes:
    """When a table's rows are, on the file's own clock.

    Attributes:
        middles: The middle of each row's interval, or 12:00 on the date of a daily row.
        interval: Seconds that a row covers.
        stamp: The point of its interval that a stamp is known to mark.
        shift: Seconds from a stamp to the middle of its row.
    """

    middles: pd.Series
    interval: int | None
    daily: bool
    stamp: str | None = None
    shift: int = 0


def centre(stamps: Stamps, sheet: Sheet, options: TableOptions) -> RowTimes:
    known = stamps.times.dropna()
    interval = usual_step(known.to_numpy("datetime64[s]").astype(np.int64))
    lengths = pd.Series() if stamps.ends is None else (stamps.ends - stamps.times).dropna()
    if lengths.size:
        interval = int(lengths.median().total_seconds())
    unread = stamps.times.isna()
    if unread.any():
        sheet.warnings.append(
            f"{unread.sum()} rows have no readable time, the first on line {unread.idxmax()}."
        )
    if options.stamp and stamps.ends is not None:
        sheet.warnings.append(f"stamp has no effect: {sheet.label} gives the start and end of each row.")
    elif stamps.stamp and options.stamp and options.stamp != stamps.stamp:
        raise InputError(f"{stamps.columns[0]} in {sheet.label} contradicts stamp: {options.stamp}. Drop it.")
    stamp = stamps.stamp or options.stamp or sheet.layout.stamp
    if len(known) and (known == known.dt.floor("D")).all() and (interval or DAY) >= DAY:
        # A logger writes a day's row at the midnight that ends it.
        logged = (stamps.stamp or options.stamp) == "end" or sheet.layout.days_end_at_stamp
        shift = -DAY // 2 if logged and stamp == "end" and has_clock(sheet, stamps) else DAY // 2
        if options.stamp == "end" and shift > 0:
            raise InputError(f"The rows of {sheet.label} are dates, which `stamp: end` cannot move. Drop it.")
        return RowTimes(stamps.times + pd.Timedelta(seconds=shift), interval or DAY, True, stamp, shift)
    if stamp is None and (interval or DAY) <= LONGEST_SUBDAILY:
        sheet.notes.append("Each stamp is taken as the middle of its interval; `stamp` says otherwise.")
    if stamp in ("start", "end") and (interval or DAY) >= DAY and stamps.ends is None:
        sheet.warnings.append(
            "The rows are too sparse to show their interval, so stamps are left as they are."
        )
        stamp = None
    half = {"start": 1, "end": -1}.get(stamp or "", 0) * (interval or 0) / 2
    return RowTimes(stamps.times + pd.Timedelta(seconds=half), interval, False, stamp, round(half))


@dataclass
class Clock:
    """Settles a sheet's offset from UTC.

    Attributes:
        light: The sheet's light on its own clock, if that and its place are known.
        lon: Its longitude, if that is known.
    """

    sheet: Sheet
    stamps: Stamps
    rows: RowTimes
    light: LightRecord | None
    lon: float | None

    def offset(self, options: TableOptions, own_names: bool, infer: bool, local: float | None) -> float | str:
        """Hours ahead of UTC, or a zone, for the rows that state no offset of their own.

        Args:
            own_names: Whether the weather is under fluxcore's names, as in a table that was made for it.
            infer: Whether the sun may set a local clock.
            local: The offset to take for a local clock.
        """
        sheet = self.sheet
        if self.stamps.offsets[self.rows.middles.notna()].notna().all():
            stated = set(self.stamps.offsets.dropna())
            if options.utc_offset is not None and stated != {options.utc_offset}:
                sheet.warnings.append("Each time states its own offset, so utc_offset has no effect.")
            return (sheet.site.utc_offset or 0.0) if options.utc_offset is None else options.utc_offset
        headers = " ".join(f"{header} {sheet.units.get(header, '')}" for header in self.stamps.columns)
        in_header = 0.0 if _SAYS_UTC.search(headers) else None
        for offset in (
            options.utc_offset,
            sheet.site.utc_offset,
            self._named(),
            in_header,
            sheet.layout.clock,
        ):
            if offset is not None:
                return offset
        return self._unstated(own_names, infer, local, self.open_stamp(options))

    def open_stamp(self, options: TableOptions) -> str | None:
        """The point of its interval that a stamp is taken to mark, or None if the file leaves no choice."""
        if self.stamps.stamp or (self.sheet.layout.stamp and not options.stamp):
            return None
        return self.rows.stamp or "middle"

    def to_utc(self, offset: float | str) -> pd.Series:
        middles, stated = self.rows.middles, self.stamps.offsets
        if isinstance(offset, str):
            zoned = middles.dt.tz_localize(offset, ambiguous="NaT", nonexistent="NaT")
            times = zoned.dt.tz_convert("UTC").dt.tz_localize(None)
        else:
            times = middles - pd.Timedelta(hours=offset)
            if offset or not self.sheet.layout.is_plain:
                self.sheet.site = replace(self.sheet.site, utc_offset=offset)
        return times.where(stated.isna(), middles - pd.to_timedelta(stated.fillna(0), unit="h"))

    def _named(self) -> float | None:
        """The offset of the clock that the file names."""
        name, known = self.sheet.clock, self.rows.middles.dropna()
        if name is None or known.empty or self.sheet.site.utc_offset is not None:
            return None
        if name.upper() == "LST":
            offset = None if self.lon is None else float(np.round(wrap_longitude(self.lon) / 15))
        else:
            offset = _standard_offset(name, known.iloc[0].year)
        if offset is not None:
            self.sheet.notes.append(f"The clock is UTC{offset:+g}, as the file's {name} implies.")
        return offset

    def _unstated(self, own_names: bool, infer: bool, local: float | None, stamp: str | None) -> float:
        sheet, keys = self.sheet, [split_name(header)[0] for header in self.stamps.columns]
        ours = keys == ["time"] or (own_names and len(keys) == 1 and "local" not in keys[0])
        if ours and sheet.layout.utc_by_default and sheet.clock is None:
            sheet.notes.append("Times without an offset are taken as UTC.")
            return 0.0
        if local is not None:
            sheet.notes.append(f"{sheet.label} is taken to keep the same clock, UTC{local:+g}.")
            return local
        lead = clock_lead(self.light) if self.light else None
        if lead is not None and infer:
            nearest = round(lead) if abs(lead - round(lead)) < 0.35 else round(lead * 2) / 2
            sheet.warnings.append(
                f"The table states no offset from UTC. By its sunrises and sunsets it is about {nearest:+g}. "
                "That is used; utc_offset overrides it."
            )
            return float(nearest)
        advice = "" if lead is None else " " + clock_advice(lead, 0, self.rows.interval, stamp)
        raise InputError(
            f"{sheet.label} seems to keep local time, and does not say which. Give utc_offset, the hours "
            f"that its clock is ahead of UTC (0 for UTC).{advice}"
        )


def _standard_offset(zone: str, year: int) -> float | None:
    """A zone's hours ahead of UTC without daylight saving, which only ever adds to them."""
    try:
        offsets = [datetime(year, month, 15, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7)]
    except (KeyError, ValueError, OSError):
        return None
    return min(offset.total_seconds() for offset in offsets if offset is not None) / HOUR
