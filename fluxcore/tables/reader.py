"""The steps from a file to a `Table`."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.errors import InputError, counted, suggest
from fluxcore.remote.access import Access, is_url
from fluxcore.tables import sunlight, unpacking
from fluxcore.tables.amounts import day_length, is_in_watts
from fluxcore.tables.cells import HEADER_WITHIN, parse_text
from fluxcore.tables.clock import Clock, RowTimes, centre
from fluxcore.tables.columns import Column, Recogniser
from fluxcore.tables.derive import complete
from fluxcore.tables.metadata import read_badm, read_netcdf
from fluxcore.tables.options import TableOptions
from fluxcore.tables.sheet import Sheet
from fluxcore.tables.stamps import Stamps, read_stamps
from fluxcore.tables.table import HEIGHT_OPTIONS, LaggedColumn, LatLon, Table
from fluxcore.tables.vocabulary import DAILY_MEANS, HUMIDITIES, QUANTITIES, plausible
from fluxcore.units import DAY, is_amount

_DAILY_AIR = {*DAILY_MEANS, *DAILY_MEANS.values()}
_USUAL_SIGNS = str.maketrans("°²³µ", "o23u")
_NAMING_COLUMNS = ("site", "cover", "crop")
"""The columns whose text is shown to the user again."""


def open_sheet(path: str, options: TableOptions, access: Access | None) -> Sheet:
    """The cells of the table at `path`, in the rows that `select` keeps."""
    data = unpacking.read_bytes(path, access)
    if options.sheet and not data.startswith(unpacking.ZIP_MARK):
        raise InputError(f"{path} is neither a workbook nor a zip, so `sheet` names nothing in it. Drop it.")
    data, badm = unpacking.unpack(data, path, options.sheet)
    if data[:20].lstrip().startswith((b'{"', b"{\n", b"{\r", b"[{")):
        raise InputError(f"{path} is JSON. Download the table as CSV.")
    if data.startswith(unpacking.NETCDF_MARKS):
        sheet = read_netcdf(data, path)
    else:
        legacy = not options.encoding and not data.isascii() and not unpacking.is_unicode(data)
        texts = unpacking.utf8_texts(data, path, options.sheet, options.encoding)
        del data
        sheet = _largest([parse_text(text, path, options) for text in texts], path)
        if legacy:
            _question_names(sheet)
    badm = badm or _badm_beside(path, sheet)
    if badm:
        sheet.site = read_badm(badm, f"The BADM file of {path}", sheet.site.name)
        if sheet.site.utc_offset is not None and options.utc_offset is None:
            sheet.notes.append(f"The clock is UTC{sheet.site.utc_offset:+g}, as the site's BADM file says.")
    _select(sheet, options)
    return sheet


def _largest(parsed: list[Sheet | None], path: str) -> Sheet:
    sheets = [sheet for sheet in parsed if sheet and len(sheet.frame)]
    if not sheets:
        raise InputError(
            f"{path} has no rows under a header that fluxcore knows, within {HEADER_WITHIN} lines. Name the "
            "columns time, air_temperature and so on, or map them with the option `columns`."
        )
    largest = max(sheets, key=lambda sheet: sheet.frame.size)
    if len(sheets) > 1:
        largest.warnings.append("Several sheets hold tables, and the largest is read. See `sheet`.")
    return largest


def _question_names(sheet: Sheet) -> None:
    """Ask for the encoding of a file that is not Unicode, if a header or a name may have been misread."""
    names = [header.translate(_USUAL_SIGNS) for header in sheet.frame.columns]
    for header in sheet.frame.columns:
        if header.lower() in _NAMING_COLUMNS:
            names += map(str, sheet.frame[header].dropna().unique())
    if doubtful := [name for name in names if not name.isascii()]:
        sheet.warnings.append(
            f"{sheet.label} is not in UTF-8, and was read as Windows-1252. If {doubtful[0]!r:.40} is "
            "misspelt, name the file's code page with the option `encoding`."
        )


def _badm_beside(path: str, sheet: Sheet) -> bytes | None:
    """The BADM file that an unzipped AmeriFlux download leaves in the same folder."""
    if is_url(path) or not sheet.site.name or sheet.layout.name != "fluxnet":
        return None
    beside = sorted(Path(path).parent.glob(f"AMF_{sheet.site.name}_BIF_*.xlsx"))
    return unpacking.read_bytes(str(beside[-1])) if beside else None


def _select(sheet: Sheet, options: TableOptions) -> None:
    for wanted, value in options.select.items():
        cells = sheet.frame[sheet.column(wanted)]
        text = cells.astype(str).str.strip().str.removesuffix(".0")
        chosen = text == value.removesuffix(".0")
        if not chosen.any():
            raise InputError(
                f"No row of {sheet.label} has {wanted} {value!r}. {suggest(value, text.unique()[:20])}"
            )
        sheet.frame = sheet.frame[chosen]


@dataclass
class TableReading:
    """One sheet on its way to a `Table`. The arguments are those of `read_table`."""

    sheet: Sheet
    options: TableOptions
    place: LatLon | None
    near: LatLon | None
    infer_offset: bool
    local_offset: float | None
    found: dict[str, Column] = field(default_factory=dict)
    values: dict[str, NDArray] = field(default_factory=dict)

    def table(self) -> Table:
        sheet = self.sheet
        stamps = read_stamps(sheet, self.options)
        rows = centre(stamps, sheet, self.options) if stamps else None
        timing = stamps.columns if stamps else ()
        self.found = Recogniser(sheet, self.options, rows).columns(skip=timing)
        self.values = {name: column.values for name, column in self.found.items()}
        self._refuse_idle_accumulation()
        times, lagged = {}, {}
        if stamps and rows:
            self._spread_over_the_day(rows)
            times["time"] = self._checked_times(stamps, rows)
            lagged = self._align(times["time"], rows)
        daily = rows is not None and rows.daily
        complete(self.values, sheet, self.options, daily)
        if daily and self.options.accumulation == "midnight":
            # Beside the sums of the day before stands the air of one moment, which is no day's mean.
            self.values = {name: v for name, v in self.values.items() if name not in _DAILY_AIR}
        used = {*timing, *(header for column in self.found.values() for header in column.headers)}
        rest = sheet.frame[[header for header in sheet.frame.columns if header not in used]]
        rest = rest.rename(columns={name: f"{name}_raw" for name in (*QUANTITIES, "time")})
        frame = pd.concat([pd.DataFrame(times | self.values, sheet.frame.index), rest], axis=1)
        ends = stamps.ends if stamps and daily else None
        return Table(
            frame.reset_index(drop=True),
            rows.interval if rows else None,
            daily,
            sheet.layout.name,
            sheet.site,
            notes=tuple(dict.fromkeys(sheet.notes)),
            warnings=tuple(dict.fromkeys(sheet.warnings)),
            derived=frozenset(sheet.derived),
            ends=None if ends is None else ends.to_numpy("datetime64[ns]"),
            heights=self._heights(),
            lagged=lagged,
            refused=sheet.refused,
            assumed_units={name: column.unit for name, column in self.found.items() if column.guessed},
        )

    def _refuse_idle_accumulation(self) -> None:
        has_amounts = any(
            is_amount(column.unit, QUANTITIES[name]) and not column.guessed
            for name, column in self.found.items()
        )
        if self.options.accumulation and not has_amounts:
            raise InputError(
                f"`accumulation` is for amounts, such as J m-2 or mm, and {self.sheet.label} states none. "
                "Give such a column's unit under `units`, or drop the option."
            )

    def _location(self) -> tuple[NDArray | float, NDArray | float] | None:
        """Where the light was measured: each row's own place in a table of many, else the one place."""
        own = None
        if {"lat", "lon"} <= self.values.keys():
            lat, lon = (
                np.where(plausible(n, self.values[n]), self.values[n], np.nan) for n in ("lat", "lon")
            )
            if np.isfinite(lat + lon).any():
                if np.nanmax(lat) > np.nanmin(lat) or np.nanmax(lon) > np.nanmin(lon):
                    return lat, lon
                own = float(np.nanmax(lat)), float(np.nanmax(lon))
        site = self.sheet.site
        if site.lat is not None and site.lon is not None:
            own = site.lat, site.lon
        return self.place or own or self.near

    def _spread_over_the_day(self, rows: RowTimes) -> None:
        """Turn light that is a mean over daylight into the mean of 24 hours."""
        light = self.found.get("shortwave_daily")
        if light is None or light.facts.mean_over != "daylight" or not is_in_watts(light.unit):
            return
        seconds, location = self.values.get("day_length"), self._location()
        if seconds is None and location is None:
            raise InputError(
                f"{light.headers[0]} in {self.sheet.label} is a mean over daylight, and the length of the "
                "day is unknown. Download `dayl` beside it, or give the latitude."
            )
        if seconds is None and location is not None:
            seconds = day_length(rows.middles.to_numpy(), location[0])
        self.values["shortwave_daily"] = light.values * seconds / DAY
        self.sheet.notes.append(f"{light.headers[0]} is a mean over daylight, and is spread over 24 hours.")

    def _light(self, name: str, times: pd.Series, rows: RowTimes) -> sunlight.LightRecord | None:
        location = self._location()
        # The stamp of a monthly mean is too far from most of its days to know their sun.
        if location is None or (rows.daily and (rows.interval or DAY) >= 28 * DAY):
            return None
        stamps = times.to_numpy("datetime64[s]") - np.timedelta64(self.found[name].lag, "s")
        watts = self.values[name] / sunlight.PER_SHORTWAVE[name]
        return sunlight.LightRecord(stamps, watts, *location, rows.interval, QUANTITIES[name].time == "day")

    def _checked_times(self, stamps: Stamps, rows: RowTimes) -> pd.Series:
        """The rows' times in UTC, once their light has been held against the sun's."""
        lights = [name for name in sunlight.PER_SHORTWAVE if np.isfinite(self.values.get(name, np.nan)).any()]
        times = rows.middles
        if not rows.daily:
            tracing = next((name for name in lights if QUANTITIES[name].time == "instant"), None)
            location = self._location()
            lon = None if location is None else float(np.nanmedian(location[1]))
            clock = Clock(
                self.sheet, stamps, rows, self._light(tracing, times, rows) if tracing else None, lon
            )
            offset = clock.offset(self.options, self._has_own_names(), self.infer_offset, self.local_offset)
            times = clock.to_utc(offset)
            light = self._light(tracing, times, rows) if tracing else None
            if light:
                in_use = offset if stamps.offsets.isna().any() else None
                stamp = clock.open_stamp(self.options)
                self.sheet.warnings += sunlight.check_clock(light, self.sheet.label, in_use, stamp)
        for name in lights:
            self._check_size(name, self._light(name, times, rows), alone=name == lights[0])
        return times

    def _check_size(self, name: str, light: sunlight.LightRecord | None, alone: bool) -> None:
        """Refuse a column of light that cannot be true, or leave it out if a better one is there."""
        if light is None:
            return
        column = self.found[name]
        what = f"{column.headers[0]} in {self.sheet.label}"
        try:
            sunlight.check_size(light, what, column.given_as, column.unit)
        except InputError as error:
            if alone or column.own_name or column.given_as in self.options.columns:
                raise
            self.sheet.warnings.append(f"Column {column.headers[0]} is not used: {error}")
            del self.found[name], self.values[name]
            return
        # What is beyond the quantity's own range is left for the models to flag as that.
        impossible = light.is_impossible() & plausible(name, self.values[name])
        if impossible.any():
            self.values[name] = np.where(impossible, np.nan, self.values[name])
            self.sheet.warnings.append(
                f"{what}, read as {column.unit}, is above the light at the top of the atmosphere in "
                f"{counted(int(impossible.sum()), 'row')}, first on line "
                f"{self.sheet.frame.index[impossible.argmax()]}. Those count as missing. "
                "Check the unit and the clock."
            )

    def _align(self, times: pd.Series, rows: RowTimes) -> dict[str, LaggedColumn]:
        """Interpolate the lagging columns to their rows' times, and give them as they were."""
        lagged = {name: LaggedColumn(c.lag, self.values[name]) for name, c in self.found.items() if c.lag}
        stamps = times.to_numpy("datetime64[s]").astype(np.int64)
        # The rows of several places follow each other, and those of one place may be in any order.
        order = np.argsort(stamps, kind="stable") if times.dropna().is_unique else np.arange(len(stamps))
        has_next = np.append(np.diff(stamps[order]) == rows.interval, False)
        for name, (lag, values) in lagged.items():
            here = values[order]
            following = np.where(has_next, np.roll(here, -1), np.nan)
            share = lag / (rows.interval or DAY)
            self.values[name] = np.empty(len(values))
            self.values[name][order] = following if share == 1 else here + share * (following - here)
        return {} if rows.daily else lagged

    def _heights(self) -> dict[str, float]:
        heights = {}
        if self.sheet.site.measurement_height:
            heights = dict.fromkeys(HEIGHT_OPTIONS.values(), self.sheet.site.measurement_height)
        for name, option in HEIGHT_OPTIONS.items():
            column = self.found.get(name)
            height = column and (self.sheet.heights.get(column.headers[0]) or column.facts.height)
            if height:
                heights[option] = height
        return heights

    def _has_own_names(self) -> bool:
        return all(
            column.own_name
            for name, column in self.found.items()
            if QUANTITIES[name].kind == "weather" and name not in HUMIDITIES
        )
