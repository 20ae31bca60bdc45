"""A table's bytes, out of whatever they come packed in, within stated limits."""

import csv
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from fluxcore.errors import InputError, SourceError, suggest
from fluxcore.text import decode

LARGEST_TABLE = 600_000_000
"""Bytes, unpacked. Twenty years of a FLUXNET2015 full set fit."""
LARGEST_WORKBOOK = 200_000_000
"""Bytes of a workbook's XML."""
MOST_CELLS = 10_000_000
"""In a workbook's sheet."""
NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_ZIP_MARK, _GZIP_MARK, _OLD_EXCEL_MARK = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, NotImplementedError)
_TABLE_SUFFIXES = (".csv", ".txt", ".dat", ".tsv", ".xlsx", ".nc")


def read_bytes(path: str) -> bytes:
    if "://" in path:
        import fsspec

        try:
            with fsspec.open(path, "rb", expand=False, block_size=0 if path[:4] == "http" else None) as file:
                return _limited(file, path)
        except InputError:
            raise
        except Exception as error:
            raise SourceError(f"Cannot read {path}: {type(error).__name__}. Check the address.") from None
    try:
        _refuse_large(Path(path).stat().st_size, LARGEST_TABLE, path)
        with Path(path).open("rb") as file:
            return _limited(file, path)
    except OSError as error:
        raise InputError(f"Cannot read the table {path}: {error.strerror}. Check the path.") from None


def unpack(data: bytes, label: str, member: str | None) -> tuple[bytes, bytes | None]:
    """The table in a gzip or zip, or `data` itself; and the site's BADM file, if a zip has one."""
    try:
        if data.startswith(_GZIP_MARK):
            return _limited(gzip.GzipFile(fileobj=io.BytesIO(data)), label), None
        if not data.startswith(_ZIP_MARK) or is_workbook(data):
            return data, None
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name for name in archive.namelist() if _is_table(name)]
        badm = [name for name in names if "_BIF_" in name]
        chosen = _choose([name for name in names if name not in badm], member, label)
        for name in (chosen, *badm[:1]):
            _refuse_large(archive.getinfo(name).file_size, LARGEST_TABLE, label)
        return _limited(archive.open(chosen), label), _limited(archive.open(badm[0]), label) if badm else None
    except _DAMAGE as error:
        raise InputError(f"{label} cannot be unpacked: {error}. Download or save it again.") from None


def is_workbook(data: bytes) -> bool:
    return data.startswith(_ZIP_MARK) and b"xl/workbook.xml" in data[-100_000:]


def texts(data: bytes, label: str, wanted: str | None) -> Iterator[str]:
    """Unpacked `data` as text: each sheet of a workbook, or the wanted one, or else the file itself."""
    if is_workbook(data):
        return sheets(data, label, wanted)
    if data.startswith((_OLD_EXCEL_MARK, _ZIP_MARK)):
        raise InputError(f"{label} is an old, encrypted or nested file. Save the table as .xlsx or CSV.")
    return iter([decode(data)])


def sheets(data: bytes, label: str, wanted: str | None) -> Iterator[str]:
    """Each sheet of a workbook, or the wanted one, as comma-separated text."""
    import openpyxl

    try:
        unpacked = sum(info.file_size for info in zipfile.ZipFile(io.BytesIO(data)).infolist())
        _refuse_large(unpacked, LARGEST_WORKBOOK, label)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if wanted is not None and wanted not in book.sheetnames:
            raise InputError(f"{label} has no sheet {wanted!r}. {suggest(wanted, book.sheetnames)}")
        for sheet in (
            [book[wanted]] if wanted else sorted(book.worksheets, key=lambda s: s.sheet_state != "visible")
        ):
            sheet.reset_dimensions()
            text, cells = io.StringIO(), 0
            writer = csv.writer(text, lineterminator="\n")
            for row in sheet.values:
                if (cells := cells + len(row) + 1) > MOST_CELLS:
                    raise InputError(f"{label} is over the limit of {MOST_CELLS:,} cells. Save it as CSV.")
                writer.writerow(row)
            yield text.getvalue()
    except InputError:
        raise
    except (*_DAMAGE, KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"{label} is not a readable workbook: {error}. Save it again.") from None


def _is_table(name: str) -> bool:
    path = PurePosixPath(name)
    return path.suffix.lower() in _TABLE_SUFFIXES and not path.name.lower().startswith((".", "readme"))


def _choose(names: list[str], member: str | None, label: str) -> str:
    if member is None:
        # A FLUXNET download holds the same record at every resolution, beside its reanalysis.
        finest = [name for name in names if any(mark in name for mark in ("SET_HH_", "SET_HR_", "MET_HH_"))]
        matching = finest or names
    else:
        matching = names if len(names) == 1 else [name for name in names if member in name]
    if len(matching) == 1:
        return matching[0]
    if names and all(name.endswith(".nc") for name in names):
        raise InputError(f"{label} holds netCDF files. Unzip it, and name the folder or one file.")
    raise InputError(f"{label} holds {', '.join(names[:12]) or 'no table'}. Name one file with `sheet`.")


def _limited(file: IO[bytes] | gzip.GzipFile, label: str) -> bytes:
    blocks, size = [], 0
    while block := file.read(1 << 24):
        blocks.append(block)
        _refuse_large(size := size + len(block), LARGEST_TABLE, label)
    return b"".join(blocks)


def _refuse_large(size: int, limit: int, label: str) -> None:
    if size > limit:
        raise InputError(f"{label} is over the limit of {limit / 1e6:g} MB, unpacked. Split it by years.")
