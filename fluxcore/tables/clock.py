"""From a file's stamps to UTC at the middle of each interval, checked against the sun."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.physics.sun import cos_zenith, wrap_longitude
from fluxcore.tables.cells import Sheet
from fluxcore.tables.conventions import split_name
from fluxcore.tables.options import TableOptions
from fluxcore.tables.stamps import Stamps
from fluxcore.tables.table import LONGEST_SUBDAILY, usual_step
from fluxcore.units import DAY

Place = tuple[float, float]
"""Latitude and longitude."""

_SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+]\d)", re.IGNORECASE)
_DAYLIGHT = 60.0
"""W m-2. Shortwave is capped here, so that dawn and dusk set the clock and clouds do not."""
_TOLERATED_HOURS = 0.75


@dataclass(frozen=True)
class Rows:
    """The middle of each row on the file's own clock, and the seconds that a row covers."""

    middles: pd.Series
    interval: int | None
    daily: bool


def centre(stamps: Stamps, sheet: Sheet, options: TableOptions) -> Rows:
    known = stamps.times.dropna()
    interval = usual_step(known.to_numpy("datetime64[s]").astype(np.int64))
    if stamps.ends is not None and (lengths := (stamps.ends - stamps.times).dropna()).size:
        interval = int(lengths.median().total_seconds())
    if (unread := stamps.times.isna()).any():
        sheet.warnings.append(
            f"{unread.sum()} rows have no readable time, the first on line {unread.idxmax()}."
        )
    if len(known) and (known == known.dt.floor("D")).all() and (interval or DAY) >= DAY:
        return Rows(stamps.times + pd.Timedelta(hours=12), interval or DAY, daily=True)
    stamp = stamps.stamp or options.stamp or sheet.convention.stamp
    if stamp is None and (interval or DAY) <= LONGEST_SUBDAILY:
        sheet.notes.append("Each stamp is taken as the middle of its interval; `stamp` says otherwise.")
    if stamp in ("start", "end") and (interval or DAY) >= DAY and stamps.ends is None:
        sheet.warnings.append(
            "The rows are too sparse to show their interval, so stamps are left as they are."
        )
        stamp = None
    shift = {"start": 1, "end": -1}.get(stamp or "", 0) * (interval or 0) / 2
    return Rows(stamps.times + pd.Timedelta(seconds=shift), interval, daily=False)


@dataclass
class Clock:
    """Settles a sheet's offset from UTC. `shortwave` and `place`, if known, let the sun have a say."""

    sheet: Sheet
    stamps: Stamps
    rows: Rows
    shortwave: NDArray | None
    place: Place | None

    def to_utc(self, options: TableOptions, own_names: bool, infer: bool, local: float | None) -> pd.Series:
        offset = options.utc_offset if options.utc_offset is not None else self.sheet.site.utc_offset
        headers = " ".join(f"{header} {self.sheet.units.get(header, '')}" for header in self.stamps.columns)
        assumed = False
        if offset is None and (
            _SAYS_UTC.search(headers) or self.stamps.offsets[self.rows.middles.notna()].notna().all()
        ):
            offset = 0.0
        elif offset is None:
            offset, assumed = self._unstated(own_names, infer, local), True
        middles = self.rows.middles
        if isinstance(offset, str):
            zoned = middles.dt.tz_localize(offset, ambiguous="NaT", nonexistent="NaT")
            times = zoned.dt.tz_convert("UTC").dt.tz_localize(None)
        else:
            times = middles - pd.Timedelta(hours=offset)
            if offset or self.sheet.convention.local:
                self.sheet.site = replace(self.sheet.site, utc_offset=offset)
        stated = self.stamps.offsets
        times = times.where(stated.isna(), middles - pd.to_timedelta(stated.fillna(0), unit="h"))
        self._check(times, offset, assumed)
        return times

    def _unstated(self, own_names: bool, infer: bool, local: float | None) -> float:
        sheet, keys = self.sheet, [split_name(header)[0] for header in self.stamps.columns]
        ours = keys == ["time"] or (own_names and len(keys) == 1 and "local" not in keys[0])
        if ours and not sheet.convention.local:
            sheet.notes.append("Times without an offset are taken as UTC.")
            return 0.0
        if local is not None:
            sheet.notes.append(f"{sheet.label} is taken to keep the same clock, UTC{local:+g}.")
            return local
        lead = self._lead(self.rows.middles)
        if lead is None:
            hint = ""
        else:
            nearest = round(lead) if abs(lead - round(lead)) < 0.35 else round(lead * 2) / 2
            hint = f" By its sunrises and sunsets it is about {nearest:+g}."
            if infer:
                sheet.warnings.append(
                    f"The table states no offset from UTC.{hint} That is used; utc_offset overrides it."
                )
                return float(nearest)
        raise InputError(
            f"{sheet.label} seems to keep local time, and does not say which. Give utc_offset, the hours "
            f"that its clock is ahead of UTC (0 for UTC).{hint}"
        )

    def _check(self, times: pd.Series, offset: float | str, assumed: bool) -> None:
        lead = self._lead(times)
        if lead is None or abs(lead) <= max(_TOLERATED_HOURS, (self.rows.interval or 0) / 7200):
            return
        found = (
            f"sunlight comes {abs(lead):.1f} hours {'later' if lead > 0 else 'earlier'} than the sun allows"
        )
        if assumed and offset == 0 and abs(lead) >= 2:
            raise InputError(
                f"{self.sheet.label}: with its times taken as UTC, {found}. Give utc_offset (about "
                f"{round(lead):+d}; 0 to insist on UTC), and check the sign of the longitude."
            )
        self.sheet.warnings.append(f"In the table, {found}. Check utc_offset, stamp and the longitude.")

    def _lead(self, times: pd.Series) -> float | None:
        """Hours by which `times` are ahead of the sun's UTC; None unless both days and nights show it."""
        if self.place is None or self.shortwave is None:
            return None
        known = np.flatnonzero(times.notna().to_numpy() & np.isfinite(self.shortwave))
        known = np.random.default_rng(0).permutation(known)[:1500]
        light = np.clip(self.shortwave[known], 0, _DAYLIGHT)
        if min((light < 5).sum(), (light == _DAYLIGHT).sum()) < max(4, len(known) / 10):
            return None
        stamps = times.to_numpy("datetime64[s]")[known]
        if len(np.unique(stamps.astype("datetime64[h]").astype(int) % 24)) < 8:
            return None
        lat, lon = self.place
        leads = np.round(wrap_longitude(lon) / 15) + np.arange(-96, 96) / 8
        # Turning the globe under the sun is the same as shifting the clock, and takes one almanac.
        sun = cos_zenith(stamps, lat, lon - 15 * leads[:, None])
        misfit = ((np.clip(500 * sun, 0, _DAYLIGHT) - light) ** 2).mean(axis=1)
        if misfit.min() > 0.25 * light.var():
            return None
        lead = float(leads[misfit.argmin()])
        return lead if times is self.rows.middles else (lead + 12) % 24 - 12
