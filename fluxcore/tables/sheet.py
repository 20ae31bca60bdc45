"""A file's cells under its own headers, and the numbers that they spell."""

import re
from dataclasses import dataclass, field
from unicodedata import normalize

import numpy as np
import pandas as pd

from fluxcore.errors import InputError, suggest
from fluxcore.tables.headers import split_name
from fluxcore.tables.layouts import SiteFact, SourceLayout, plain_layout
from fluxcore.tables.table import Site

_MOST_TEXT_CELLS = 4_000_000
"""Cells that are read as text, in all the columns of numbers, because one among them is no number."""
_COST_OF_ODD_CELL = 5
"""A cell that is no plain number itself takes as long as this many of those."""
_BLANKS = {"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "m", "missing", "?", "."}
_SPACING = re.compile(r"[\s'’]")
_FLOAT = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d+)?") for mark in ".,"}
_COMMA_AND_THREE = re.compile(r"[-+]?\d{1,3},\d{3}")


@dataclass
class Sheet:
    """A file's cells under its own headers.

    Attributes:
        frame: Its index is each row's line in the file.
        units, heights: What the file states, by header.
        refused: Why the column of a quantity is not used.
        decimal: None if the file's numbers do not show it.
        clock: What the file calls its clock: UTC, LST or a zone.
    """

    label: str
    frame: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    layout: SourceLayout = field(default_factory=plain_layout)
    site: Site = field(default_factory=Site)
    decimal: str | None = "."
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    derived: set[str] = field(default_factory=set)
    refused: dict[str, str] = field(default_factory=dict)
    heights: dict[str, float] = field(default_factory=dict)
    clock: str | None = None
    _text_cells: int = 0

    def column(self, wanted: str) -> str:
        """The header that a user means, whatever its case and unit."""
        headers = list(self.frame.columns)
        if wanted in headers:
            return wanted
        found = [header for header in headers if split_name(header)[0] == split_name(wanted)[0]]
        if len(found) != 1:
            advice = f"Choose from: {', '.join(found)}." if found else suggest(wanted, headers[:60])
            raise InputError(f"{self.label} has no single column {wanted!r}. {advice}")
        return found[0]

    def numbers(self, header: str) -> np.ndarray:
        """A column as floats. Text that is no number is missing, with a warning."""
        cells = self.frame[header]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(float, copy=True)
        codes, distinct = pd.factorize(cells.astype(object).where(cells.notna(), "").to_numpy())
        values = self._plain_numbers(distinct)
        odd = np.flatnonzero(np.isnan(values))
        self._text_cells += len(distinct) + _COST_OF_ODD_CELL * len(odd)
        if self._text_cells > _MOST_TEXT_CELLS:
            raise InputError(
                f"{self.label} is over the limit of {_MOST_TEXT_CELLS:,} cells in columns that mix numbers "
                f"with text, as {header} does. Save it without text or marks of thousands among its numbers."
            )
        texts = [_tidy_number(distinct[position]) for position in odd]
        for position, text in zip(odd, texts, strict=True):
            if self.decimal is None and _COMMA_AND_THREE.fullmatch(text):
                raise InputError(
                    f"{self.label}, line {cells.index[np.argmax(codes == position)]}: the comma in {text!r} "
                    "may mark decimals or thousands. Set the option `decimal` to ',' or '.'."
                )
        values[odd] = [_number(text, self.decimal) for text in texts]
        unreadable = np.isnan(values)
        unreadable[odd] &= np.array([text.lower() not in _BLANKS for text in texts], bool)
        self._report(header, cells[unreadable[codes]], int(np.isfinite(values[codes]).sum()))
        return values[codes]

    def describe_site(self, text: str) -> None:
        """Take what the layout finds of the site in the file's title lines or attributes."""
        facts = self.layout.find_facts(text)

        def within(fact: SiteFact, low: float, high: float, per: float = 1) -> float | None:
            value = _number(_tidy_number(facts.get(fact, "")).replace(",", "."), ".") / per
            return value if low <= value <= high else None

        offset = within("utc_offset_seconds", -12, 14, per=3600)
        self.clock = facts.get("clock")
        self.site = Site(
            name=facts.get("name"),
            lat=within("lat", -90, 90),
            lon=within("lon", -180, 360),
            elevation=within("elevation", -500, 9000),
            utc_offset=offset if offset is not None and offset % 0.25 == 0 else None,
        )

    def _plain_numbers(self, cells: np.ndarray) -> np.ndarray:
        """NaN for each cell that needs a closer look."""
        if self.decimal == ",":
            # A point may then mark thousands.
            swapped = [c.replace(".", "?").replace(",", ".") if isinstance(c, str) else c for c in cells]
            cells = np.array(swapped, object)
        return np.array(pd.to_numeric(cells, errors="coerce"), float)

    def _report(self, header: str, bad: pd.Series, good: int) -> None:
        if bad.empty:
            return
        found = f"{header} is not a number in {len(bad)} rows, as {bad.iloc[0]!r:.40} on line {bad.index[0]}"
        if len(bad) > max(1, good):
            raise InputError(f"{self.label}: {found}. Leave only numbers there, or rename the column.")
        self.warnings.append(f"{found}; they count as missing.")


def _tidy_number(cell: object) -> str:
    return _SPACING.sub("", normalize("NFKC", str(cell)[:100])).replace("−", "-")


def _number(text: str, decimal: str | None) -> float:
    thousands = "." if decimal == "," else ","
    if _GROUPED[thousands].fullmatch(text):
        text = text.replace(thousands, "")
    text = text.replace(",", ".")
    return float(text) if _FLOAT.fullmatch(text) else np.nan
