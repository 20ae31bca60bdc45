"""A table's bytes, out of whatever they come packed in, within stated limits."""

import codecs
import csv
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from fluxcore.errors import InputError, suggest
from fluxcore.remote.access import Access, is_url
from fluxcore.text import decode

LARGEST_TABLE = 300_000_000
"""Bytes, unpacked. Ten years of a FLUXNET2015 full set fit."""
LARGEST_WORKBOOK = 40_000_000
"""Bytes of a workbook's XML."""
MOST_WORKBOOK_CELLS = 500_000
"""In all its sheets."""
LARGEST_NON_ASCII = 60_000_000
"""Bytes of text with other letters all through it, which take up to four times the room when read."""
_LARGEST_PART = 8_000_000
"""Bytes of the parts of a workbook that are no sheets, such as its styles. These are slow to read."""
_BLOCK = 1 << 22
NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
ZIP_MARK = b"PK\x03\x04"
_GZIP_MARK, _OLD_EXCEL_MARK = b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, NotImplementedError)
_TABLE_SUFFIXES = (".csv", ".txt", ".dat", ".tsv", ".xlsx", ".nc")


def read_bytes(path: str, access: Access | None = None) -> bytes:
    """A table's file as it is, from a path or a URL."""
    if not is_url(path) and Path(path).is_file():
        _refuse_large(Path(path).stat().st_size, LARGEST_TABLE, path)
    return (access or Access()).read(path, LARGEST_TABLE)


def unpack(
    data: bytes, label: str, member: str | None, limit: int | None = None
) -> tuple[bytes, bytes | None]:
    """The table in a gzip or zip, or `data` itself; and the site's BADM file, if a zip has one.

    `limit` is the most bytes that are unpacked, by default `LARGEST_TABLE`.
    """
    limit = limit or LARGEST_TABLE
    try:
        if data.startswith(_GZIP_MARK):
            return _limited(gzip.GzipFile(fileobj=io.BytesIO(data)), limit, label), None
        if not data.startswith(ZIP_MARK) or is_workbook(data):
            return data, None
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if _is_table(name)]
        badm = [name for name in names if "_BIF_" in name]
        chosen = _choose([name for name in names if name not in badm], member, label)
        for name in (chosen, *badm[:1]):
            _refuse_large(archive.getinfo(name).file_size, limit, label)
        table = _limited(archive.open(chosen), limit, label)
        return table, _limited(archive.open(badm[0]), limit, label) if badm else None
    except _DAMAGE as error:
        raise InputError(f"{label} cannot be unpacked: {error}. Download or save it again.") from None


def is_workbook(data: bytes) -> bool:
    return data.startswith(ZIP_MARK) and b"xl/workbook.xml" in data[-100_000:]


def is_unicode(data: bytes) -> bool:
    """Whether a file is a workbook, or text in one of Unicode's encodings."""
    if is_workbook(data) or b"\0" in data[:200]:
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK])
    except UnicodeDecodeError:
        return False
    return True


def texts(data: bytes, label: str, wanted: str | None, encoding: str | None = None) -> Iterator[str]:
    """Unpacked `data` as text: each sheet of a workbook, or the wanted one, or else the file itself."""
    return (text.decode() for text in utf8_texts(data, label, wanted, encoding))


def utf8_texts(data: bytes, label: str, wanted: str | None, encoding: str | None = None) -> Iterator[bytes]:
    """As `texts`, in UTF-8 with plain newlines. As a string, a large table could take four times the room."""
    if is_workbook(data):
        return (text.encode(errors="replace") for text in sheets(data, label, wanted))
    if data.startswith((_OLD_EXCEL_MARK, ZIP_MARK)):
        raise InputError(f"{label} is an old, encrypted or nested file. Save the table as .xlsx or CSV.")
    if b"\0" in data[:200] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        _refuse_large(len(data), 2 * LARGEST_NON_ASCII, f"{label}, in UTF-16,")
        return iter([decode(data, encoding).encode(errors="replace")])
    text, start, non_ascii = io.BytesIO(), 0, 0
    if data.startswith(codecs.BOM_UTF8):
        encoding = None
    while start < len(data):
        # A newline is the same single byte in all these encodings, so no character is cut in two.
        ends = (data.rfind(newline, start, start + _BLOCK) + 1 for newline in (b"\n", b"\r"))
        stop = len(data) if len(data) - start <= _BLOCK else next(filter(None, ends), 0)
        if not stop:
            raise InputError(f"{label} has a line of over {_BLOCK // 10**6} MB. Is it a table?")
        block = decode(data[start:stop], encoding).encode(errors="replace")
        text.write(block)
        non_ascii += 0 if block.isascii() else len(block)
        _refuse_large(non_ascii, LARGEST_NON_ASCII, f"{label}, with letters beyond ASCII,")
        _refuse_large(text.tell(), LARGEST_TABLE, label)
        start = stop
    return iter([text.getvalue()])


def sheets(data: bytes, label: str, wanted: str | None) -> Iterator[str]:
    """Each sheet of a workbook, or the wanted one, as comma-separated text."""
    import openpyxl

    try:
        _refuse_large_workbook(data, label)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if wanted is not None and wanted not in book.sheetnames:
            raise InputError(f"{label} has no sheet {wanted!r}. {suggest(wanted, book.sheetnames)}")
        visible_first = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        cells = size = 0
        for sheet in [book[wanted]] if wanted else visible_first:
            sheet.reset_dimensions()
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            for row in sheet.values:
                cells += len(row) + 1  # with the empty ones, which the file does not hold
                size += writer.writerow(row)
                if cells > 10 * MOST_WORKBOOK_CELLS or size > LARGEST_WORKBOOK:
                    raise _too_large_workbook(label)
            yield text.getvalue()
    except InputError:
        raise
    except (*_DAMAGE, KeyError, ValueError, SyntaxError, TypeError, IndexError) as error:
        raise InputError(f"{label} is not a readable workbook: {error}. Save it again.") from None


def _refuse_large_workbook(data: bytes, label: str) -> None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    others = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    if sum(part.file_size for part in parts) > LARGEST_WORKBOOK or others > _LARGEST_PART:
        raise _too_large_workbook(label)
    # A sheet is parsed before its first row is given, so its cells and other tags are counted first.
    xml = b"".join(archive.read(part) for part in parts if "worksheets/" in part.filename)
    if xml.count(b"<c") > MOST_WORKBOOK_CELLS or xml.count(b"<") - xml.count(b"</") > 4 * MOST_WORKBOOK_CELLS:
        raise _too_large_workbook(label)


def _too_large_workbook(label: str) -> InputError:
    return InputError(
        f"{label} is over the limit for a workbook: {MOST_WORKBOOK_CELLS:,} cells, and "
        f"{LARGEST_WORKBOOK // 10**6} MB unpacked. Save the table as CSV."
    )


def _is_table(name: str) -> bool:
    path = PurePosixPath(name)
    hidden = path.name.lower().startswith((".", "readme", "~$")) or "__MACOSX" in path.parts
    return path.suffix.lower() in _TABLE_SUFFIXES and not hidden


def _choose(names: list[str], member: str | None, label: str) -> str:
    if member is None:
        # A FLUXNET download holds the same record at every resolution, beside its reanalysis.
        finest = [name for name in names if any(mark in name for mark in ("SET_HH_", "SET_HR_", "MET_HH_"))]
        matching = finest or names
    else:
        matching = [name for name in names if member in name]
        if not matching and len(names) == 1 and names[0].lower().endswith(".xlsx"):
            matching = names  # `member` then names a sheet of that workbook
    if len(matching) == 1:
        return matching[0]
    raise InputError(f"{label} holds {', '.join(names[:12]) or 'no table'}. Name one file with `sheet`.")


def _limited(file: IO[bytes] | gzip.GzipFile, limit: int, label: str) -> bytes:
    content = io.BytesIO()
    for block in iter(lambda: file.read(_BLOCK), b""):
        content.write(block)
        _refuse_large(content.tell(), limit, label)
    return content.getvalue()


def _refuse_large(size: int, limit: int, label: str) -> None:
    if size > limit:
        raise InputError(f"{label} is over the limit of {limit / 1e6:g} MB, unpacked. Split it.")
