"""Delimited text as a sheet of named columns: separators, title rows, unit rows and decimal marks."""

import csv
import io
import re
import warnings
from functools import lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

import pandas as pd

from fluxcore.errors import InputError
from fluxcore.tables.headers import TIME_KEYS, claim_of, split_name
from fluxcore.tables.layouts import SourceLayout, detect_layout, layouts
from fluxcore.tables.options import TIME_PARTS, TableOptions
from fluxcore.tables.sheet import Sheet

HEADER_WITHIN = 100
"""Lines."""
MOST_COLUMNS = 2000
MOST_ROWS = 600_000
MOST_CELLS = 50_000_000
MOST_CELLS_READ = 8_000_000
"""Of a table with more, only the columns that fluxcore knows are read."""
_LARGEST_READ_WHOLE = 100_000_000
"""Bytes, beyond which the same holds."""
_KEPT = ("site", "cover", "crop")
"""Columns that are read even from the largest table, although they hold no quantity."""
_CELLS_AT_ONCE = 1_000_000
_SPARE = 4
"""Cells read past the header's last, to tell trailing separators from values that have no name."""
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")
# Comments, the fence of a pasted block, and the sums that spreadsheets put under a table.
_NOT_A_ROW = re.compile(
    rb'\n"?(#(?!N/A|[A-Z/0]+[!?])|```|(?i:(grand )?totals?|sum|mean|average)[":]*[,;\t|]).*'
)
_NEXT_TABLE = re.compile(rb"\n[,;\t ]*\n(?=\"?(?:location_id\W{1,3})?time\b)", re.IGNORECASE)
_DATED = re.compile(r"\d[-/.:]\d+[-/.:]\d|\d\d:\d\d|\d{4}")
_SURE_COMMA = re.compile(r"[-+−]?(\d+,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+|\d{1,3}(\.\d{3})+,\d+)([eE][-+]?\d+)?")
_SURE_POINT = re.compile(
    r"[-+−]?(\d*\.(\d{1,2}|\d{4,})|(0|\d{4,})\.\d+|\d{1,3}(,\d{3})+\.\d+)([eE][-+]?\d+)?"
)


class _Heading(NamedTuple):
    """The line that names a table's columns, counted from 0, and the layout that it shows."""

    line: int
    separator: str
    layout: SourceLayout


def parse_text(text: str | bytes, label: str, options: TableOptions) -> Sheet | None:
    """The table in a text, whose bytes are UTF-8. None if no line looks like a header."""
    data = text.encode(errors="replace") if isinstance(text, str) else text
    lines = _first_lines(data)
    heading = _find_header(lines, options)
    if heading is None:
        return None
    at, separator, layout = heading
    titles = _title_text(lines[:at], separator)
    if layout.blocks and _NEXT_TABLE.search(data):
        start, stop = _longest_table(data)
        at, lines, data = data.count(b"\n", 0, start), _first_lines(data[start:stop]), data[:stop]
    else:
        lines = lines[at:]
    headers = _headers(_split(lines[0], separator) or [""], label)
    below = [_split(line, separator) for line in lines[1:]]
    skipped = next((i for i, row in enumerate(below[:4]) if _holds_values(row)), 0)
    unit_row = next((row for row in below[:skipped] if any(row)), [])
    decimal = options.decimal or _decimal_mark(below[skipped:], separator)
    sheet = Sheet(label, pd.DataFrame(), _units(headers, unit_row, titles, layout), layout, decimal=decimal)
    sheet.frame = _read_rows(data, at + 1 + skipped, separator, headers, sheet, options)
    sheet.describe_site(titles)
    return sheet


def _first_lines(data: bytes) -> list[str]:
    count = HEADER_WITHIN + 3000
    return data[:1_000_000].decode(errors="replace").split("\n", count)[:count]


def _longest_table(data: bytes) -> tuple[int, int]:
    """Where the table with the most rows starts and stops, such as the hourly one beside the daily."""
    starts = [match.end() for match in islice(_NEXT_TABLE.finditer(data), 10)]
    if re.match(rb'"?time\b', data, re.IGNORECASE):
        starts.insert(0, 0)
    return max(pairwise([*starts, len(data)]), key=lambda span: data.count(b"\n", *span))


def _title_text(lines: list[str], separator: str) -> str:
    """The lines above a header. A small table of one row among them is also given as `name: value` lines."""
    lines = [line[:500].strip() for line in lines]
    rows = [*(_split(line, separator) for line in lines), []]
    pairs = [
        f"{split_name(name)[0]}: {value}"
        for names, values, after in zip(rows, rows[1:], rows[2:], strict=False)
        if any(names[1:]) and not any(after)
        for name, value in zip(names, values, strict=False)
    ]
    return "\n".join([*pairs, *lines])


def _units(headers: list[str], unit_row: list[str], titles: str, layout: SourceLayout) -> dict[str, str]:
    """The unit that the file states for each column: in a title line, in its header, or under it."""
    listed = [re.match(layout.unit_lines, line) for line in titles.split("\n")] if layout.unit_lines else []
    in_titles = {match[1].lower(): match[2] for match in listed if match}
    units = {header: split_name(header)[1] or in_titles.get(header.lower(), "") for header in headers}
    for header, unit in zip(headers, unit_row, strict=False):
        if unit.strip("-[] ") and "Unnamed" not in unit:
            units[header] = unit
    return {header: layout.unit_spellings.get(unit, unit) for header, unit in units.items() if unit}


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(
            csv.reader(
                [line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True
            ),
            [],
        )
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _find_header(lines: list[str], options: TableOptions) -> _Heading | None:
    """The line and separator that give the most names we know. A title has fewer than a header."""
    mapped = {split_name(header.removeprefix("-"))[0] for header in options.columns.values()}
    best, found = 0.0, None
    for at, line in enumerate(lines[:HEADER_WITHIN]):
        titles = "\n".join(title[:500] for title in lines[:at])
        for separator in ",;\t| ":
            if separator != "," and separator not in line:
                continue
            cells = _split(line, separator)[: MOST_COLUMNS + 1]
            if sum(bool(_NUMBER.fullmatch(cell[:60])) for cell in cells) > len(cells) / 2:
                continue
            keys = {split_name(cell)[0] for cell in cells}
            if "utc_offset_seconds" in keys and not keys & TIME_KEYS:
                continue  # a small table of the place, above the weather
            layout = detect_layout(keys, titles)
            score = float(sum(key in mapped or _is_known(key, layout.name) for key in keys))
            if separator == " " and score:
                # Words of a title or of a header's names are no columns: rows below must be as wide.
                widths = [len(_split(other, " ")) for other in lines[at + 1 : at + 4]]
                width = len(cells) - 1 if cells[0] == "#" else len(cells)
                score = score - 0.5 if width in widths and not re.search("[;\t|]", line) else 0
            if score > best:
                best, found = score, _Heading(at, separator, layout)
    return found


@lru_cache(maxsize=4096)
def _is_known(key: str, layout: str) -> bool:
    return key in TIME_KEYS or claim_of(key, layouts()[layout]) is not None


def _headers(cells: list[str], label: str) -> list[str]:
    if len(cells) > MOST_COLUMNS:
        raise InputError(f"{label} is over the limit of {MOST_COLUMNS} columns. Keep only those needed.")
    cells = cells[1:] if cells[0] == "#" else cells
    headers = [cell.lstrip("# ") or f"column {position}" for position, cell in enumerate(cells, 1)]
    for position, header in enumerate(headers):
        if header in headers[:position]:
            if _is_known(split_name(header)[0], "plain"):
                raise InputError(f"{label} has two columns named {header!r}. Rename or remove one.")
            headers[position] = f"{header} {position + 1}"
    return headers


def _holds_values(row: list[str]) -> bool:
    return any((cell != "1" and _NUMBER.fullmatch(cell[:60])) or _DATED.search(cell[:60]) for cell in row)


def _decimal_mark(rows: list[list[str]], separator: str) -> str | None:
    cells = [cell for row in rows[:: max(1, len(rows) // 200)] for cell in row[:100] if len(cell) < 60]
    commas, points = (
        sum(bool(sure.fullmatch(cell)) for cell in cells) for sure in (_SURE_COMMA, _SURE_POINT)
    )
    if commas or points:
        return "," if commas > points else "."
    return None


def _read_rows(
    data: bytes, first: int, separator: str, headers: list[str], sheet: Sheet, options: TableOptions
) -> pd.DataFrame:
    """The rows from line `first` on, counted from 0."""
    width, label = len(headers), sheet.label
    wanted = _columns_to_read(data, first, separator, headers, sheet, options)
    mapped = {split_name(options.columns[part])[0] for part in TIME_PARTS if part in options.columns}
    textual = [i for i in wanted if split_name(headers[i])[0] in TIME_KEYS | mapped]
    # The parser's own way to skip columns would also skip its check of each row's width.
    types = dict.fromkeys(set(range(width)) - set(wanted), "S1") | dict.fromkeys(textual, "str")
    parts = []
    try:
        for part in pd.read_csv(
            io.BytesIO(_body(data, first, separator, width)),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(width + _SPARE),
            dtype=types,
            decimal=sheet.decimal or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            na_values=["NAN"],
            encoding_errors="replace",
            low_memory=False,
            chunksize=_CELLS_AT_ONCE // (width + _SPARE),
        ):
            unnamed = part.iloc[:, width:].notna().any(axis=1)
            if unnamed.any():
                raise InputError(
                    f"{label}: line {first + unnamed.idxmax()} has more cells than the header. Name every "
                    "column, and quote numbers that have decimal commas."
                )
            parts.append(part[wanted])
    except pd.errors.ParserError as error:
        line = re.search(r"line (\d+)", str(error))
        cause = "a quote is not closed"
        if line:
            cause = f"line {first + int(line[1]) - 1} has more cells than the header"
        raise InputError(f"{label}: {cause}. Check its separators and quotes.") from None
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # on the type of an empty part
        frame = pd.concat(parts).dropna(how="all")
    frame.index += first
    return frame.set_axis([headers[position] for position in wanted], axis=1)


def _body(data: bytes, first: int, separator: str, width: int) -> bytes:
    """The lines from `first` on, with those that are no rows left empty."""
    start = 0
    for _ in range(first):
        start = data.find(b"\n", start) + 1 or len(data)
    # The parser takes the width from its first line, so it is given a full one of empty cells.
    lead = separator.join(['""'] * (width + _SPARE)).encode()
    return _NOT_A_ROW.sub(b"\n", b"".join([lead, b"\n", memoryview(data)[start:]]))


def _columns_to_read(
    data: bytes, first: int, separator: str, headers: list[str], sheet: Sheet, options: TableOptions
) -> list[int]:
    """All of them, or of a large table those that fluxcore knows. A table past the limits is refused."""
    lines = data.count(b"\n")
    rows = lines - first if first < MOST_ROWS else lines
    wanted = list(range(len(headers)))
    if rows * len(wanted) > MOST_CELLS_READ or len(data) > _LARGEST_READ_WHOLE:
        named = [*_KEPT, *options.select, *(name.removeprefix("-") for name in options.columns.values())]
        keys = [split_name(header)[0] for header in headers]
        known = {key for key in keys if _is_known(key, sheet.layout.name)}
        known |= {f"{key}_qc" for key in known} | {split_name(name)[0] for name in named}
        wanted = [position for position, key in enumerate(keys) if key in known]
        sheet.notes.append("The table is large, so only the columns that fluxcore knows are read.")
    limits = {
        "rows": (rows, MOST_ROWS),
        "cells": (max(rows * len(headers), data.count(separator.encode())), MOST_CELLS),
        "cells in columns that fluxcore knows": (rows * len(wanted), MOST_CELLS_READ),
    }
    for what, (count, limit) in limits.items():
        if count > limit:
            raise InputError(f"{sheet.label} is over the limit of {limit:,} {what}. Split it by years.")
    return wanted
