"""Which of a map's codes or labels mean which cover."""

import csv
import re
from collections.abc import Collection, Mapping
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
_NAME_HEADERS = ("crop", "cover", "crops", "name", "land cover", "land_cover")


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

    With more than two columns, the header says which holds the code.

    Returns:
        The codes by cover, and the names in the rows that name no known cover.
    """
    lines = decode(Access().read(path, LARGEST_DOCUMENT), encoding).splitlines()
    separator = max(";\t|,", key=lambda mark: sum(mark in line for line in lines))
    classes: dict[str, list[str]] = {}
    code_column, doubtful, unknown = None, [], []
    for number, row in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), 1):
        cells = {at: label(cell) for at, cell in enumerate(row) if cell.strip()}
        headers = {cell: at for at, cell in cells.items()}
        if not classes and (found := [headers[name] for name in _CODE_HEADERS if name in headers]):
            code_column = found[0]
            continue
        if len(cells) < 2 or (not classes and headers.keys() & _NAME_HEADERS and not _has_number(cells)):
            continue
        named = {at: name for at, cell in cells.items() if (name := table.find(cell)) and at != code_column}
        if not named:
            words = [cell for cell in cells.values() if re.match(r"[^\W\d]", cell)]
            doubtful += [(number, cell, name) for cell in words if (name := resembled(cell, table, covers))]
            unknown += words[-1:]
        elif (name := named[max(named)]) in covers:
            others = [at for at in cells if at != max(named)]
            if len(others) > 1 and code_column not in others:
                raise ValueError(
                    f"{path}, line {number}: several cells could be the code. Head its column `code`"
                )
            classes.setdefault(name, []).append(cells[code_column if code_column in others else others[0]])
    # Beside a row for maize itself, "Sweet corn" is a class of its own and no slip of the pen.
    for number, cell, name in doubtful:
        if name not in classes and _is_slip(cell, name, table, classes):
            raise ValueError(
                f"{path}, line {number}: is {cell!r} meant for {name}? Write that, or drop the row"
            )
    if not classes:
        raise ValueError(f"{path} has no row such as `1,maize` or `5,soybean`")
    return classes, unknown


def _has_number(cells: Mapping[int, str]) -> bool:
    return any(re.fullmatch(r"-?\d+", cell) for cell in cells.values())


def _is_slip(cell: str, name: str, table: CoverTable, classes: Collection[str]) -> bool:
    """Whether a name is a cover's, misspelt. A longer one that holds it counts only in a short table."""
    spellings = [spelling(other) for other in (name, *table[name].names)]
    return len(classes) < 2 or bool(get_close_matches(spelling(cell), spellings, cutoff=0.85))
