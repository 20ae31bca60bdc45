"""A long table as CSV, written a piece at a time, with its text kept as text for spreadsheets."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import pandas as pd

from fluxcore.output_files import staged
from fluxcore.text import spreadsheet_text

_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')
"""A spreadsheet may split at semicolons and tabs too, and so start a cell in the middle of an id."""


def write_in_order(pieces: Iterable[pd.DataFrame], places: int, path: Path) -> None:
    """Writes the pieces of one table so that its rows are in the order of their index.

    The pieces may come in any order, so they wait in a temporary file beside the table.

    Args:
        pieces: Frames with the same columns, each sorted by its index and holding all the rows of its places.
        places: How many places there are. The index counts them from 0.
        path: The table, which appears whole or not at all.
    """
    starts, sizes = np.zeros((2, places), np.int64)
    header = ""
    with staged(path) as scratch, TemporaryFile(dir=None if scratch.exists() else scratch.parent) as spool:
        for piece in pieces:
            header = ",".join(map(_as_text, piece.columns)) + "\n"
            lines = as_lines(piece)
            positions, firsts = np.unique(piece.index, return_index=True)
            sizes[positions] = np.add.reduceat(np.fromiter(map(len, lines), np.int64), firsts)
            starts[positions] = spool.tell() + sizes[positions].cumsum() - sizes[positions]
            spool.writelines(lines)
        with scratch.open("wb") as file:
            file.write(header.encode())
            for start, size in zip(starts, sizes, strict=True):
                spool.seek(start)
                file.write(spool.read(size))


def as_lines(frame: pd.DataFrame) -> list[bytes]:
    """Each row as a line of UTF-8. Numbers have ten figures, and a missing value is an empty cell."""
    formats: dict[str, Callable[[Any], str]] = {
        "f": "{:.10g}".format,
        "i": str,
        "u": str,
        "M": "{:%Y-%m-%dT%H:%M:%SZ}".format,
    }
    columns = []
    for _, column in frame.items():
        codes, distinct = pd.factorize(column)
        cells = map(formats.get(column.dtype.kind, _as_text), distinct.tolist())
        # A missing value has the code -1, which picks the last cell.
        columns.append(np.array([*cells, ""], object)[codes].tolist())
    return [f"{','.join(row)}\n".encode(errors="replace") for row in zip(*columns, strict=True)]


def _as_text(text: str) -> str:
    """One cell. Text that a spreadsheet would run as a formula gains a leading apostrophe."""
    text = spreadsheet_text(text)
    if _NEEDS_QUOTES.search(text):
        return '"{}"'.format(text.replace('"', '""'))
    return text
