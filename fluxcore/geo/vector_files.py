"""Where the features are in what a user names: a file, a folder, a zip or a URL."""

import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from fluxcore.errors import DamagedFileError, InputError, MissingFileError, RefusedError
from fluxcore.geo.code_pages import as_typed
from fluxcore.remote.access import Access, is_url
from fluxcore.remote.archives import as_member

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip", ".fgb", ".kml", ".kmz", ".gdb")
LARGEST_COPY = 2_000_000_000
"""Bytes that are downloaded or unpacked. A larger file must lie unpacked on disk."""
_MOST_MEMBERS = 10_000
_ARCHIVES = (".zip", ".kmz")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_UTF8_NAME = 0x800
"""The bit by which a zip says that a member's name is UTF-8."""


def suffix_of(path: str) -> str:
    """In lower case, without a URL's query or a folder's last slash."""
    return PurePosixPath(path.partition("?")[0] if is_url(path) else path).suffix.lower()


def is_vector_file(path: str, access: Access | None = None) -> bool:
    """Whether a path or URL names points or polygons, and not a raster or a table.

    A zip is looked into. One that cannot be opened counts as features, so that reading it says why.
    """
    if suffix_of(path) != ".zip":
        return suffix_of(path) in SUFFIXES
    try:
        names = [PurePosixPath(name.replace("\\", "/")) for name in (access or Access()).members(path)]
    except InputError:
        return True
    return any(_dataset_of(name) and name.suffix.lower() != ".json" for name in names) or all(
        name.suffix.lower() == ".json" for name in names
    )


@contextmanager
def local_datasets(path: str, encoding: str | None, access: Access) -> Iterator[dict[str, Path]]:
    """The files and geodatabases at `path`, on disk, by their names within it. Copies last until the end."""
    with TemporaryDirectory(prefix="fluxcore-") as scratch:
        folder = Path(scratch)
        if suffix_of(path) in _ARCHIVES:
            with access.open_file(path) as file:
                _unpack(file, folder, path, encoding)
            yield _datasets_among(folder.rglob("*"), folder)
        elif is_url(path) or as_member(path):
            copy = _download(path, folder, access)
            yield {copy.name: copy}
        elif Path(path).is_dir() and suffix_of(path) != ".gdb":
            yield _datasets_among(Path(path).iterdir(), Path(path))
        elif Path(path).exists():
            yield {Path(path).name: Path(path).absolute()}
        else:
            raise MissingFileError(f"There is no file {path}. Check the path.")


def beside(shapefile: Path, suffix: str) -> Path | None:
    """Another part of a shapefile, whose suffix may be in either case."""
    return next(filter(Path.is_file, map(shapefile.with_suffix, (suffix, suffix.upper()))), None)


def _dataset_of(name: PurePosixPath) -> PurePosixPath | None:
    """The file of features or the geodatabase that a file is or is part of. Hidden files are none."""
    if any(part.startswith((".", "__MACOSX")) for part in name.parts):
        return None
    if name.parent.suffix.lower() == ".gdb":
        return name.parent
    suffix = name.suffix.lower()
    return name if suffix in SUFFIXES and suffix not in _ARCHIVES else None


def _datasets_among(files: Iterable[Path], folder: Path) -> dict[str, Path]:
    found = {_dataset_of(PurePosixPath(file.relative_to(folder).as_posix())) for file in files}
    names = sorted(str(name) for name in found if name)
    # Beside files of features, a .json is their metadata.
    names = [name for name in names if suffix_of(name) != ".json"] or names
    return {name: folder.absolute() / name for name in names}


def _download(url: str, folder: Path, access: Access) -> Path:
    if suffix_of(url) == ".gdb":
        raise InputError(f"{url} is a folder, which cannot be fetched as one file. Give a zip of it.")
    address, mark, query = url.partition("?") if is_url(url) else (url, "", "")
    copy = folder / PurePosixPath(address).name
    access.fetch(url, copy, LARGEST_COPY)
    for suffix in _SHAPEFILE_PARTS if suffix_of(url) == ".shp" else ():
        spelt = suffix.upper() if address.endswith(".SHP") else suffix
        # A bucket that may not be listed refuses a file that it lacks, and most shapefiles lack a .cpg.
        absent = (MissingFileError, RefusedError) if suffix == ".cpg" else (MissingFileError,)
        with suppress(*absent):
            access.fetch(f"{address[:-4]}{spelt}{mark}{query}", copy.with_suffix(suffix), LARGEST_COPY)
    return copy


def _unpack(file: IO[bytes], folder: Path, path: str, encoding: str | None) -> None:
    """Writes the members that hold features as plain files under `folder`, wherever their names point."""
    try:
        with zipfile.ZipFile(file) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            if len(entries) > _MOST_MEMBERS:
                raise InputError(f"{path} holds over {_MOST_MEMBERS:,} files. Unzip it, and name one.")
            named = {_member_name(entry, encoding): entry for entry in entries}
            wanted = {name: entry for name, entry in named.items() if _is_wanted(name)}
            if sum(entry.file_size for entry in wanted.values()) > LARGEST_COPY:
                raise InputError(
                    f"{path} unpacks to over {LARGEST_COPY / 1e9:g} GB. Unzip it, and name the file in it."
                )
            for name, entry in wanted.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(entry) as source, (folder / name).open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError) as error:
        raise DamagedFileError(f"{path} cannot be unpacked: {error}. Download or zip it again.") from None


def _is_wanted(name: PurePosixPath) -> bool:
    is_part = name.suffix.lower() in _SHAPEFILE_PARTS
    return _dataset_of(name.with_suffix(".shp") if is_part else name) is not None


def _member_name(entry: zipfile.ZipInfo, encoding: str | None) -> PurePosixPath:
    """Relative, and as typed where that can be told: zipfile takes an unmarked name for code page 437."""
    name = entry.filename
    if not entry.flag_bits & _UTF8_NAME:
        with suppress(InputError, UnicodeError):
            name = as_typed([name.encode("cp437")], encoding, "cp437", name)[0]
    return PurePosixPath(*(part for part in name.replace("\\", "/").split("/") if part not in ("", "..")))
