"""Which of a crop map's codes or labels mean maize, and which soybean."""

import csv
import re
from difflib import get_close_matches
from typing import Any

from fluxcore.errors import suggest
from fluxcore.quantities import CROPS, crop_name
from fluxcore.text import read_text

Classes = dict[str, tuple[str, ...]]

_CODE_HEADERS = ("code", "value", "class", "class_id", "codes", "dn", "label")
_SPELLINGS = [name for names in CROPS.values() for name in names]


def label(value: Any) -> str:
    """A code or label in one spelling, so that 1, 1.0 and " 1" agree."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(value).strip().lower())


def resembles_a_crop(text: str) -> bool:
    """As "Corn silage" and "soybeen" do."""
    return any(get_close_matches(word, _SPELLINGS, cutoff=0.8) for word in re.findall(r"[a-z]+", label(text)))


def by_crop(given: dict[Any, Any]) -> Classes:
    classes: Classes = dict.fromkeys(CROPS, ())
    for name, codes in given.items():
        if (crop := crop_name(str(name))) not in CROPS:
            raise ValueError(f"unknown crop {name!r}. {suggest(name, CROPS)} Write it as `maize: [1]`.")
        classes[crop] += tuple(map(label, codes if isinstance(codes, list | tuple) else [codes]))
    if both := set.intersection(*map(set, classes.values())):
        raise ValueError(f"{min(both)} is given for both crops; give it to one")
    return classes


def read_class_table(path: str) -> dict[str, list[str]]:
    """Rows of a code and a crop, in either order. With more columns, the header says which has the code."""
    lines = read_text(path, "class table").splitlines()
    separator = max(",;\t|", key=lambda mark: sum(mark in line for line in lines))
    classes: dict[str, list[str]] = {}
    code_column, doubtful = None, []
    for number, row in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), 1):
        cells = {at: label(cell) for at, cell in enumerate(row) if cell.strip()}
        named = [at for at, cell in cells.items() if crop_name(cell) in CROPS]
        if not named:
            if not classes:
                columns = {cell: at for at, cell in cells.items()}
                code_column = next((columns[name] for name in _CODE_HEADERS if name in columns), code_column)
            doubtful += [
                (number, cell) for cell in cells.values() if len(cells) > 1 and resembles_a_crop(cell)
            ]
            continue
        others = [at for at in cells if at != named[-1]]
        if len(others) > 1 and code_column not in others:
            raise ValueError(
                f"{path}, line {number}: several cells could be the code. Head its column `code`"
            )
        if others:
            code = cells[code_column if code_column in others else others[0]]
            classes.setdefault(crop_name(cells[named[-1]]), []).append(code)
    if doubtful and len(classes) < len(CROPS):
        number, cell = doubtful[0]
        raise ValueError(
            f"{path}, line {number}: is {cell!r} meant for a crop? Write maize or soybean, or drop the row"
        )
    if not classes:
        raise ValueError(f"{path} has no row such as `1,maize` or `5,soybean`")
    return classes
