"""Delimited text as a sheet of named columns: separators, title rows, unit rows and decimal marks."""

import csv
import io
import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fluxcore.errors import InputError, suggest
from fluxcore.tables.conventions import PLAIN, TIME_KEYS, Convention, detect, match, split_name
from fluxcore.tables.options import TIME_PARTS, TableOptions
from fluxcore.tables.table import Site

HEADER_WITHIN = 100
"""Lines."""
MOST_COLUMNS = 2000
_MOST_CELLS = 200_000_000
_SPARE = 4
"""Cells read past the header's last, to tell trailing separators from values that have no name."""
_BLANKS = ["", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "m", "missing", "?", "."]
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")
# Comments, the fence of a pasted block, and the sums that spreadsheets put under a table.
_NOT_A_ROW = re.compile(
    r'\n"?(#(?!N/A|[A-Z/0]+[!?])|```|(?i:(grand )?totals?|sum|mean|average)[":]*[,;\t|]).*'
)
_DATED = re.compile(r"\d[-/.:]\d+[-/.:]\d|\d\d:\d\d|\d{4}")
_SURE_COMMA = re.compile(r"[-+−]?(\d+,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+|\d{1,3}(\.\d{3})+,\d+)([eE][-+]?\d+)?")
_SURE_POINT = re.compile(
    r"[-+−]?(\d*\.(\d{1,2}|\d{4,})|(0|\d{4,})\.\d+|\d{1,3}(,\d{3})+\.\d+)([eE][-+]?\d+)?"
)


@dataclass
class Sheet:
    """A file's cells under its own headers. The index of `frame` is each row's line in the file."""

    label: str
    frame: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    convention: Convention = PLAIN
    site: Site = field(default_factory=Site)
    decimal: str | None = "."
    """None if the file's numbers do not show it."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    derived: set[str] = field(default_factory=set)

    def column(self, wanted: str) -> str:
        """The header that a user means, whatever its case and unit."""
        headers = list(self.frame.columns)
        found = (
            [wanted]
            if wanted in headers
            else [h for h in headers if split_name(h)[0] == split_name(wanted)[0]]
        )
        if len(found) != 1:
            advice = f"Choose from: {', '.join(found)}." if found else suggest(wanted, headers[:60])
            raise InputError(f"{self.label} has no single column {wanted!r}. {advice}")
        return found[0]

    def numbers(self, header: str) -> np.ndarray:
        """A column as floats. Text that is no number is missing, with a warning."""
        cells = self.frame[header]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(float, copy=True)
        text = cells.fillna("").astype(str).str.normalize("NFKC")
        text = text.str.replace(r"[\s'’]", "", regex=True).str.replace("−", "-")
        if self.decimal is None and (unclear := text.str.fullmatch(r"[-+]?\d{1,3},\d{3}")).any():
            raise InputError(
                f"{self.label}, line {unclear.idxmax()}: the comma in {text[unclear].iloc[0]!r} may mark "
                "decimals or thousands. Set the option `decimal` to ',' or '.'."
            )
        mark = "." if self.decimal == "," else ","
        grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d+)?")
        text = text.mask(grouped, text.str.replace(mark, ""))
        values = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
        if (bad := values.isna() & ~text.str.lower().isin(_BLANKS)).any():
            example = f"{cells[bad].iloc[0]!r:.40} on line {bad.idxmax()}"
            found = f"{header} is not a number in {bad.sum()} rows, as {example}"
            if bad.sum() > max(1, values.notna().sum()):
                raise InputError(f"{self.label}: {found}. Leave only numbers there, or rename the column.")
            self.warnings.append(f"{found}; they count as missing.")
        return values.to_numpy(float, copy=True)


def parse_text(text: str, label: str, options: TableOptions) -> Sheet | None:
    """None if no line looks like a header."""
    lines = text[:2_000_000].split("\n", HEADER_WITHIN + 3000)[: HEADER_WITHIN + 3000]
    if not (found := _find_header(lines, options)):
        return None
    at, separator = found
    headers = _headers(_split(lines[at], separator), label)
    below = [_split(line, separator) for line in lines[at + 1 :]]
    skipped = next((i for i, row in enumerate(below[:4]) if _holds_values(row)), 0)
    unit_row = next((row for row in below[:skipped] if any(row)), [])
    units = {header: unit for header in headers if (unit := split_name(header)[1])}
    units |= {h: u for h, u in zip(headers, unit_row, strict=False) if u.strip("-[] ") and "Unnamed" not in u}
    keys = [split_name(header)[0] for header in headers]
    mapped = {split_name(options.columns[part])[0] for part in TIME_PARTS if part in options.columns}
    textual = [i for i, key in enumerate(keys) if key in TIME_KEYS or key in mapped]
    decimal = options.decimal or _decimal_mark(below[skipped:], separator)
    first = at + 1 + skipped
    frame = _read_rows(text, first, separator, len(headers), textual, decimal, label)
    frame.columns = pd.Index(headers)
    sheet = Sheet(label, frame, units, detect(keys, "".join(lines[:at]), bool(unit_row)), decimal=decimal)
    if site := re.search(r"# ?Site: *([\w-]+)", "\n".join(lines[:at])):
        sheet.site = Site(site[1])
    return sheet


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


def _find_header(lines: list[str], options: TableOptions) -> tuple[int, str] | None:
    """The line and separator that give the most names we know. A title has fewer than a header."""
    mapped = {split_name(header)[0] for header in options.columns.values()}
    best, found = 0.0, None
    for at, line in enumerate(lines[:HEADER_WITHIN]):
        for separator in ",;\t| ":
            if separator != "," and separator not in line:
                continue
            cells = _split(line, separator)[: MOST_COLUMNS + 1]
            if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells) / 2:
                continue
            keys = {split_name(cell)[0] for cell in cells}
            score = float(sum(key in TIME_KEYS or key in mapped or bool(match(key)) for key in keys))
            if separator == " " and score:
                # Words of a title or of a header's names are no columns: rows below must be as wide.
                widths = [len(_split(other, " ")) for other in lines[at + 1 : at + 4]]
                score = (
                    score - 0.5
                    if len(cells) - (cells[0] == "#") in widths and not re.search("[;\t|]", line)
                    else 0
                )
            if score > best:
                best, found = score, (at, separator)
    return found


def _headers(cells: list[str], label: str) -> list[str]:
    if len(cells) > MOST_COLUMNS:
        raise InputError(f"{label} is over the limit of {MOST_COLUMNS} columns. Keep only those needed.")
    cells = cells[1:] if cells[0] == "#" else cells
    headers = [cell.lstrip("# ") or f"column {position}" for position, cell in enumerate(cells, 1)]
    for position, header in enumerate(headers):
        if header in headers[:position]:
            key = split_name(header)[0]
            if key in TIME_KEYS or match(key):
                raise InputError(f"{label} has two columns named {header!r}. Rename or remove one.")
            headers[position] = f"{header} {position + 1}"
    return headers


def _holds_values(row: list[str]) -> bool:
    return any((cell != "1" and _NUMBER.fullmatch(cell)) or _DATED.search(cell) for cell in row)


def _decimal_mark(rows: list[list[str]], separator: str) -> str | None:
    cells = [cell for row in rows[:: max(1, len(rows) // 200)] for cell in row[:100]]
    commas, points = (
        sum(bool(sure.fullmatch(cell)) for cell in cells) for sure in (_SURE_COMMA, _SURE_POINT)
    )
    if commas or points:
        return "," if commas > points else "."
    return None


def _read_rows(
    text: str, first: int, separator: str, width: int, textual: list[int], decimal: str | None, label: str
) -> pd.DataFrame:
    if text.count("\n") * width > _MOST_CELLS:
        raise InputError(f"{label} is over the limit of {_MOST_CELLS:,} cells. Split it by years.")
    start = 0
    for _ in range(first):
        start = text.find("\n", start) + 1 or len(text)
    body = _NOT_A_ROW.sub("\n", "\n" + text[start:])
    # The parser takes the width from its first line, so it is given a full one of empty cells.
    spaced = separator == " "
    lead = separator.join(['""'] * (width + _SPARE))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO((lead + body).encode(errors="replace")),
                sep=r"\s+" if spaced else separator,
                header=None,
                dtype=dict.fromkeys(textual if decimal != "," else range(width), str),
                skipinitialspace=True,
                skip_blank_lines=False,
                na_values=["NAN"],
            )
    except pd.errors.ParserError as error:
        line = re.search(r"line (\d+)", str(error))
        cause = (
            f"line {first + int(line[1]) - 1} has more cells than the header"
            if line
            else "a quote is not closed"
        )
        raise InputError(f"{label}: {cause}. Check its separators and quotes.") from None
    frame.index += first
    if (unnamed := frame.iloc[:, width:].notna().any(axis=1)).any():
        raise InputError(
            f"{label}: line {unnamed.idxmax()} has more cells than the header. Name every column, and quote "
            "numbers that have decimal commas."
        )
    return frame.iloc[:, :width].dropna(how="all")
