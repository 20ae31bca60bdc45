"""Which of a map's codes or labels mean which cover."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from fluxcore.covers.table import CoverTable, spelling
from fluxcore.errors import RecipeError
from fluxcore.remote.access import Access
from fluxcore.schema import one_or_many
from fluxcore.text import LARGEST_DOCUMENT, decode

Classes = dict[str, tuple[str, ...]]
"""Each cover's codes or labels in one map, as `label` spells them."""

_CODE_HEADERS = ("code", "value", "class", "class_id", "codes", "dn", "label")
_NAME_HEADERS = ("crop", "crops", "cover", "land cover", "land_cover", "name", "class_name", "class name")
MOST_CLASSES = 5000


def label(value: Any) -> str:
    """A code or label in one spelling, so that 1, 1.0, "1,0" and " 1" agree."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(str(value).lower().split()))


def resembled(text: str, table: CoverTable, covers: Collection[str]) -> str | None:
    """The one of `covers` that text such as "Corn silage" or "soybeen" may be meant for, or None."""
    spellings = {spelling(other): name for name in covers for other in (name, *table[name].names)}
    for word in (spelling(text), *re.findall(r"[a-z]+", label(text))):
        if close := get_close_matches(word, spellings, n=1, cutoff=0.8):
            return spellings[close[0]]
    return None


def by_cover(given: Mapping[Any, Any], table: CoverTable) -> Classes:
    """A user's mapping of covers to codes, in the table's names and one spelling of the codes."""
    owners: dict[str, str] = {}
    for text, codes in given.items():
        try:
            name = table.name_of(text, "write it as `maize: [1]`")
        except RecipeError as error:
            raise ValueError(str(error)) from None
        for code in map(label, one_or_many(codes)):
            if owners.setdefault(code, name) != name:
                raise ValueError(f"{code} is given for both {owners[code]} and {name}; give it to one")
    return {
        name: tuple(code for code, owner in owners.items() if owner == name)
        for name in dict.fromkeys(owners.values())
    }


def read_class_table(
    path: str, table: CoverTable, covers: Collection[str], encoding: str | None = None
) -> tuple[dict[str, list[str]], list[str]]:
    """Each of `covers` with its codes, from rows of a code and a cover in either order.

    With more than two columns, the header says which holds the code and which the cover.

    Returns:
        The codes by cover, and the names that are of no known cover, or for a crop map nearly a crop's.
    """
    classes: dict[str, list[str]] = {}
    code_column = name_column = None
    unknown: list[tuple[int, str]] = []
    for number, cells in _rows(path, encoding):
        columns = {cell: at for at, cell in cells.items()}
        is_header = columns.keys() & {*_CODE_HEADERS, *_NAME_HEADERS} and not any(map(str.isdecimal, columns))
        if is_header and not classes:
            code_column = next((columns[name] for name in _CODE_HEADERS if name in columns), None)
            name_column = next((columns[name] for name in _NAME_HEADERS if name in columns), None)
            continue
        where = f"{path}, line {number}"
        at = _cover_cell(cells, name_column, table, where)
        if at is None:
            words = [cell for cell in cells.values() if re.match(r"[^\W\d]", cell)]
            unknown += [(number, cells.get(name_column, word)) for word in words[-1:]]
        elif table.name_of(cells[at]) in covers:
            others = [other for other in cells if other != at]
            if len(others) > 1 and code_column not in others:
                raise ValueError(f"{where}: several cells could be the code. Head its column `code`")
            code = cells[code_column if code_column in others else others[0]]
            classes.setdefault(table.name_of(cells[at]), []).append(code)
    # Beside a row for maize itself, "Sweet corn" is a class of its own and no slip of the pen.
    doubtful = [
        (number, cell, resembled(cell, table, set(covers) - set(classes))) for number, cell in unknown
    ]
    for number, cell, name in doubtful:
        if name and len(classes) < 2 and re.fullmatch(r"\w+", cell):
            raise ValueError(
                f"{path}, line {number}: is {cell!r} meant for {name}? Write that, or drop the row"
            )
    if not classes:
        raise ValueError(f"{path} has no row such as `1,maize` or `5,soybean`")
    return classes, [cell for _, cell, name in doubtful if name or len(covers) == len(table.rows)]


def _rows(path: str, encoding: str | None) -> Iterator[tuple[int, dict[int | None, str]]]:
    """The number and the filled cells, by column, of each line that has two or more."""
    lines = decode(Access().read(path, LARGEST_DOCUMENT), encoding).splitlines()
    separator = max(";\t|,", key=lambda mark: sum(mark in line for line in lines))
    if len(lines) > MOST_CLASSES:
        raise ValueError(f"{path} has over {MOST_CLASSES:,} lines. Is it a table of classes?")
    try:
        for number, row in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), 1):
            cells: dict[int | None, str] = {at: label(cell) for at, cell in enumerate(row) if cell.strip()}
            if len(cells) > 1:
                yield number, cells
    except csv.Error as error:
        raise ValueError(f"{path} is not a table: {error}. Look for a quote that is not closed") from None


def _cover_cell(
    cells: Mapping[int | None, str], headed: int | None, table: CoverTable, where: str
) -> int | None:
    """The column of a row's cover: the one that is headed so, or else the most exact that names one."""
    named = {at: name for at, cell in cells.items() if (name := table.find(cell))}
    if headed is not None or not named:
        return headed if headed in named else None
    exact = max(reversed(named), key=lambda at: len(table.lineage(named[at])))
    if not all(table.is_a(named[exact], name) for name in named.values()):
        raise ValueError(f"{where}: several cells name a cover. Head the column that is meant `cover`")
    return exact
