"""Files inside a zip or tar, which are named as if the archive were a folder: maps.zip/2024/crops.tif."""

import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from fluxcore.errors import DamagedFileError, MissingFileError

_SUFFIX = re.compile(r"\.(tar|tar\.gz|tgz|zip)(?=/)", re.IGNORECASE)
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, NotImplementedError)


class Member(NamedTuple):
    archive: str
    name: str


def as_member(href: str) -> Member | None:
    """The archive that `href` leads into and the name within it, or None for a plain file."""
    path, mark, query = href.partition("?") if href.startswith("http") else (href, "", "")
    for suffix in _SUFFIX.finditer(path):
        archive, name = path[: suffix.end()], path[suffix.end() + 1 :]
        # Some servers name a download data.zip/content, and a bucket may be called anything.
        is_remote_file = archive.count("/") > 2 and "." in PurePosixPath(name).name
        if is_remote_file if "://" in href else Path(archive).is_file():
            return Member(archive + mark + query, name)
    return None


def names_in(file: IO[bytes], href: str) -> list[str]:
    """The regular files of an archive, less the hidden ones that operating systems add."""
    with _opened(file, href) as archive:
        if isinstance(archive, zipfile.ZipFile):
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        else:
            names = [entry.name.removeprefix("./") for entry in archive if entry.isfile()]
    return [name for name in names if not re.search(r"(^|/)(\.|__MACOSX/)", name)]


@contextmanager
def open_member(file: IO[bytes], member: Member) -> Iterator[IO[bytes]]:
    """A regular file of the archive `file`. A link is never followed."""
    with _opened(file, member.archive) as archive:
        found: IO[bytes] | None = None
        if isinstance(archive, tarfile.TarFile):
            entry = next(
                (e for e in archive if e.name.removeprefix("./") == member.name and e.isfile()), None
            )
            found = archive.extractfile(entry) if entry else None
        elif member.name in archive.namelist():
            if archive.getinfo(member.name).flag_bits & 1:
                raise DamagedFileError(f"{member.archive} has a password. Unpack it first.")
            found = archive.open(member.name)
        if found is None:
            raise MissingFileError(f"{member.archive} holds no file {member.name}. Check the name.")
        with found:
            yield found


@contextmanager
def _opened(file: IO[bytes], href: str) -> Iterator[zipfile.ZipFile | tarfile.TarFile]:
    is_zip = file.read(2) == b"PK"
    file.seek(0)
    try:
        with zipfile.ZipFile(file) if is_zip else tarfile.open(fileobj=file) as archive:
            yield archive
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0].rstrip(":")
        raise DamagedFileError(f"{href} cannot be unpacked: {reason}. Download it again.") from None
