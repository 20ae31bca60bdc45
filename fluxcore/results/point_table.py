"""A table of named points, as people type and save it.

A tower table's rules are not used here, since they would lose ids such as NA, #7 and Total.
"""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from fluxcore.errors import InputError
from fluxcore.geo.features import MOST_FEATURES
from fluxcore.geo.vectors import SUFFIXES
from fluxcore.remote.access import Access
from fluxcore.tables import unpacking
from fluxcore.tables.headers import split_name
from fluxcore.text import decode, decode_names

LARGEST_POINT_TABLE = 100_000_000
"""Bytes, unpacked."""
MOST_CELLS, MOST_COLUMNS = 20_000_000, 2000
_LONGEST_ROW, _LONGEST_HEADER, _LONGEST_NUMBER = 1_000_000, 50_000, 40
"""Characters."""
_HEADER_WITHIN = 100
"""Lines."""
_SEPARATORS = ",;\t| "
_AXES = {
    "lat": ("lat", "latitude", "location_lat"),
    "lon": ("lon", "longitude", "long", "lng", "location_long"),
}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_DEGREES = re.compile(r"'?([-+−]?)\s*(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*[°º]?\s*([NSEW]?)", re.IGNORECASE)


class PointTable(NamedTuple):
    """The columns of a table of points, in decimal degrees."""

    ids: list[str]
    lat: list[float]
    lon: list[float]


class _Header(NamedTuple):
    cells: list[str]
    separator: str
    line: int


def read_point_table(
    path: str, sheet: str | None, encoding: str | None, choose_id: Callable[[list[str]], str | None]
) -> PointTable:
    """The points in delimited text or a workbook, which may be zipped.

    Args:
        path: A file or a URL.
        sheet: A workbook's sheet, or a file in a zip.
        encoding: The code page of the text, if it is a legacy one.
        choose_id: Picks the column of ids from the header, or None to have the points numbered.
    """
    for text, doubt in _texts(path, sheet, encoding):
        if text.count("\n") > MOST_FEATURES + _HEADER_WITHIN:
            raise InputError(f"{path} is over the limit of {MOST_FEATURES:,} places. Split it.")
        try:
            header = _find_header(text)
            if header:
                table = _points(text, header, choose_id(header.cells), path)
                if doubt and not all(map(str.isascii, table.ids)):
                    raise doubt
                return table
        except csv.Error as error:
            raise InputError(f"{path} is not a readable table: {error}. Check its quotes.") from None
    raise InputError(
        f"{path} has no header with lat and lon. Give a table with id,lat,lon in decimal degrees, or a "
        f"file of features ({', '.join(SUFFIXES)})."
    )


def _texts(path: str, sheet: str | None, encoding: str | None) -> Iterator[tuple[str, InputError | None]]:
    """Each text that may hold the table, and the error to raise if its ids depend on an unknown encoding."""
    packed = Access().read(path, LARGEST_POINT_TABLE)
    data, _ = unpacking.unpack(packed, path, sheet, LARGEST_POINT_TABLE)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # a workbook, new or old
        if encoding:
            raise InputError(f"{path} is a workbook, which knows its own encoding. Leave out --encoding.")
        yield from ((text, None) for text in unpacking.texts(data, path, sheet))
    elif sheet and not packed.startswith(b"PK"):
        raise InputError(f"{path} is plain text, and has no layers or sheets. Leave out --layer.")
    else:
        try:
            text, doubt = decode_names(data, encoding, path, "--encoding"), None
        except InputError as error:
            if encoding:
                raise
            text, doubt = decode(data), error
        yield text, doubt


def _lines(text: str) -> Iterator[str]:
    """Each line with its newline, without a copy of the whole text."""
    return (found[0] for found in re.finditer(r".*\n|.+", text))


def _find_header(text: str) -> _Header | None:
    lines = [line[:_LONGEST_HEADER].rstrip("\n") for line in islice(_lines(text), _HEADER_WITHIN + 1)]
    for at, line in enumerate(lines[:_HEADER_WITHIN]):
        for separator in _SEPARATORS if re.search("lat", line, re.IGNORECASE) else ():
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
            keys = {split_name(cell[:200])[0] for cell in cells[:MOST_COLUMNS]}
            if all(keys.intersection(names) for names in _AXES.values()):
                if separator == " " and len(cells) != len("".join(lines[at + 1 : at + 2]).split()):
                    continue  # a title that speaks of lat and lon
                return _Header([cell.strip() for cell in cells], separator, at + 1)
    return None


def _rows(text: str, header: _Header, path: str) -> Iterator[tuple[int, list[str]]]:
    """The line and the cells of each row under the header, less remarks, rules and repeated headers."""
    if len(header.cells) > MOST_COLUMNS or text.count(header.separator) > MOST_CELLS:
        raise InputError(
            f"{path} is over the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells. Keep only the "
            "columns id, lat and lon."
        )
    row_length = 0

    def body() -> Iterator[str]:
        nonlocal row_length
        for line in islice(_lines(text), header.line, None):
            row_length += len(line)
            if row_length > _LONGEST_ROW:
                raise csv.Error(f"a row is over the limit of {_LONGEST_ROW:,} characters")
            yield line

    reader = csv.reader(body(), delimiter=header.separator, skipinitialspace=True, strict=True)
    for raw in reader:
        row_length = 0
        cells, line = list(map(str.strip, raw)), header.line + reader.line_num
        filled = list(filter(None, cells))
        is_remark = len(filled) == 1 and filled[0].startswith(("#", "```")) and "\n" not in filled[0]
        if is_remark or not "".join(filled).strip("-:") or cells == header.cells:
            continue
        if any(cells[len(header.cells) :]):
            raise InputError(
                f"{path}: line {line} has more cells than the header. Name every column, and quote numbers "
                "that have decimal commas."
            )
        yield line, cells


def _points(text: str, header: _Header, id_column: str | None, path: str) -> PointTable:
    if header.cells.count(id_column or "\n") > 1:
        raise InputError(f"{path} has two columns named {id_column!r}. Rename or remove one.")
    id_at = header.cells.index(id_column) if id_column else None
    lat_at, lon_at = (_axis_column(header.cells, axis, path) for axis in _AXES)
    needed = max(id_at or 0, lat_at, lon_at) + 1
    table = PointTable([], [], [])
    for line, cells in _rows(text, header, path):
        cells += [""] * (needed - len(cells))
        try:
            lat, lon = _degrees(cells[lat_at], "lat"), _degrees(cells[lon_at], "lon")
            _check_place(lat, lon)
            if id_at is not None and not cells[id_at]:
                raise ValueError(f"the {id_column} is empty. Fill it in.")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        table.ids.append(str(len(table.ids) + 1) if id_at is None else cells[id_at])
        table.lat.append(lat)
        table.lon.append(lon)
    if not table.ids:
        raise InputError(f"{path} has no places under its header. Add a row for each.")
    return table


def _axis_column(names: list[str], axis: str, path: str) -> int:
    found = [at for at, name in enumerate(names) if split_name(name[:200])[0] in _AXES[axis]]
    if len(found) > 1:
        raise InputError(f"{path} has {' and '.join(names[at] for at in found[:5])} for {axis}. Keep one.")
    return found[0]


def _degrees(cell: str, axis: str) -> float:
    """Decimal degrees, signed or with the letter of their hemisphere."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell.replace("º", "°"))
    found = _DEGREES.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    sign, number, hemisphere = found.groups() if found else ("", "", "")
    if not found or (sign and hemisphere) or hemisphere.upper() not in _HEMISPHERES[axis]:
        raise ValueError(f"{axis} is {cell!r:.40}. Give it in decimal degrees, such as -96.4766.")
    value = float(number.replace(",", "."))
    return -value if sign in ("-", "−") or hemisphere.upper() in ("S", "W") else value


def _check_place(lat: float, lon: float) -> None:
    if abs(lat) > 90 or not -180 <= lon <= 360:
        swapped = abs(lon) <= 90 and -180 <= lat <= 360
        remedy = "They look swapped." if swapped else "Give decimal degrees, or features with their CRS."
        raise ValueError(f"lat {lat:g}, lon {lon:g} is no place on Earth. {remedy}")
