"""The steps from a file to a `Table`."""

from pathlib import Path

import pandas as pd

from fluxcore.errors import InputError, suggest
from fluxcore.tables import files
from fluxcore.tables.cells import HEADER_WITHIN, Sheet, parse_text
from fluxcore.tables.clock import Clock, Place, Rows, centre
from fluxcore.tables.columns import Column, Recogniser
from fluxcore.tables.derive import complete
from fluxcore.tables.metadata import read_badm, read_netcdf
from fluxcore.tables.options import TableOptions
from fluxcore.tables.stamps import read_stamps
from fluxcore.tables.table import Table
from fluxcore.tables.vocabulary import HUMIDITIES, QUANTITIES


def read(
    path: str, options: TableOptions, place: Place | None, infer_offset: bool, local_offset: float | None
) -> Table:
    sheet = _open(path, options)
    _select(sheet, options)
    stamps = read_stamps(sheet, options)
    rows = centre(stamps, sheet, options) if stamps else Rows(pd.Series(), None, daily=False)
    timing = stamps.columns if stamps else ()
    found = Recogniser(sheet, options, rows.interval, rows.daily).columns(skip=timing)
    columns = {name: column.values for name, column in found.items()}
    complete(columns, sheet, options, rows.daily)
    times = {}
    if stamps and rows.daily:
        times["time"] = rows.middles
    elif stamps:
        site = sheet.site
        place = place or (None if site.lat is None or site.lon is None else (site.lat, site.lon))
        clock = Clock(sheet, stamps, rows, columns.get("shortwave_in"), place)
        times["time"] = clock.to_utc(options, _has_own_names(found), infer_offset, local_offset)
    used = {*timing, *(header for column in found.values() for header in column.headers)}
    rest = sheet.frame[[header for header in sheet.frame.columns if header not in used]]
    rest = rest.rename(
        columns=lambda header: f"{header}_raw" if header in QUANTITIES or header == "time" else header
    )
    frame = pd.concat([pd.DataFrame(times | columns, sheet.frame.index), rest], axis=1).reset_index(drop=True)
    notes, warnings = (tuple(dict.fromkeys(lines)) for lines in (sheet.notes, sheet.warnings))
    return Table(
        frame,
        rows.interval,
        rows.daily,
        sheet.convention.name,
        sheet.site,
        notes,
        warnings,
        frozenset(sheet.derived),
    )


def _open(path: str, options: TableOptions) -> Sheet:
    data, badm = files.unpack(files.read_bytes(path), path, options.sheet)
    if data.startswith(files.NETCDF_MARKS):
        return read_netcdf(data, path)
    texts = files.texts(data, path, options.sheet)
    parsed = [sheet for text in texts if (sheet := parse_text(text, path, options)) and len(sheet.frame)]
    if not parsed:
        raise InputError(
            f"{path} has no rows under a header that fluxcore knows, within {HEADER_WITHIN} lines. Name the "
            "columns time, air_temperature and so on, or map them with the option `columns`."
        )
    sheet = max(parsed, key=lambda sheet: sheet.frame.size)
    if len(parsed) > 1:
        sheet.warnings.append("Several sheets hold tables, and the largest is read. See `sheet`.")
    if badm := badm or _badm_beside(path, sheet):
        sheet.site = read_badm(badm, f"The BADM file of {path}", sheet.site.name)
        if sheet.site.utc_offset is not None and options.utc_offset is None:
            sheet.notes.append(f"The clock is UTC{sheet.site.utc_offset:+g}, as the site's BADM file says.")
    return sheet


def _badm_beside(path: str, sheet: Sheet) -> bytes | None:
    """The BADM file that an unzipped AmeriFlux download leaves in the same folder."""
    if "://" in path or not sheet.site.name:
        return None
    beside = sorted(Path(path).parent.glob(f"AMF_{sheet.site.name}_BIF_*.xlsx"))
    return files.read_bytes(str(beside[-1])) if beside else None


def _select(sheet: Sheet, options: TableOptions) -> None:
    for wanted, value in options.select.items():
        cells = sheet.frame[sheet.column(wanted)]
        text = cells.astype(str).str.strip().str.removesuffix(".0")
        if not (text == value).any():
            raise InputError(
                f"No row of {sheet.label} has {wanted} {value!r}. {suggest(value, text.unique()[:20])}"
            )
        sheet.frame = sheet.frame[text == value]


def _has_own_names(found: dict[str, Column]) -> bool:
    """Whether the weather is under glossary names, as in a table made for fluxcore and not by a logger."""
    weather = [
        c for name, c in found.items() if QUANTITIES[name].kind == "weather" and name not in HUMIDITIES
    ]
    return all(column.own_name for column in weather)
