"""The files under a folder, those inside its archives too."""

import hashlib
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

_TARS = (".tar", ".tar.gz", ".tgz")
_DAMAGED = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error)
_SYSTEM_NAME = re.compile(r"\..+|__MACOSX|\$RECYCLE\.BIN|System Volume Information|[@#](eaDir|recycle)", re.I)
_IMAGE_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\0\0\0\x0cjP", b"\xffO\xffQ")
"""How TIFF, BigTIFF and JPEG 2000 files begin."""


@dataclass(frozen=True)
class File:
    """A file on disk, or a `member` of the archive at `path`."""

    path: Path
    size: int
    member: str | None = None

    @property
    def href(self) -> str:
        return f"{self.path}/{self.member.removeprefix('./')}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        return self.href.rpartition("/")[2]

    @property
    def folder(self) -> str:
        return self.href.rpartition("/")[0]

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
        elif self.path.suffix.lower() == ".zip":
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
                yield file
        else:
            with tarfile.open(self.path) as tar:
                stream = tar.extractfile(next(entry for entry in tar if entry.name == self.member))
                assert stream is not None
                yield stream

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """A path for libraries that cannot look inside an archive."""
        if self.member is None:
            yield str(self.path)
            return
        with tempfile.TemporaryDirectory(prefix="fluxcore-") as folder:
            with self.open() as source, Path(folder, "member").open("wb") as copy:
                shutil.copyfileobj(source, copy)
            yield copy.name

    def read(self, limit: int = 2_000_000) -> bytes:
        with self.open() as file:
            return file.read(limit)

    def may_point_outside(self) -> bool:
        """Whether it is in an archive and no true image. GDAL would follow a VRT named .tif anywhere."""
        return self.member is not None and not self.read(8).startswith(_IMAGE_STARTS)

    def checksum(self) -> str:
        """SHA-256 as a multihash."""
        digest = hashlib.sha256()
        with self.open() as file:
            while block := file.read(2**20):
                digest.update(block)
        return "1220" + digest.hexdigest()


def list_files(root: Path, skipped: str, leave_out: Callable[[list[File], str], None]) -> list[File]:
    """Every file under `root`, in a fixed order, but for the folder `skipped` and hidden system files.

    `leave_out` is told of the files that cannot be used, and why.
    """
    files = []
    for path in _paths(root, skipped):
        try:
            held = [(file, is_regular) for file, is_regular in _members(path) if not _is_hidden(file)]
        except _DAMAGED as error:
            reason = str(error).partition("\n")[0].rstrip(":")
            leave_out([File(path, 0)], f"it cannot be read ({reason}). Unpack it, or download it again")
            continue
        for file, is_regular in held:
            if is_regular and not _escapes(file):
                files.append(file)
            else:
                leave_out([file], "a link, or a name that leads out of its archive, is never followed")
    return files


def _paths(root: Path, skipped: str) -> list[Path]:
    paths, visited = [root] if root.is_file() else [], {skipped}
    for folder, subfolders, names in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not _SYSTEM_NAME.fullmatch(name))
        paths += [Path(folder, name) for name in sorted(names) if not _SYSTEM_NAME.fullmatch(name)]
    return paths


def _members(path: Path) -> list[tuple[File, bool]]:
    """The file, or what it holds if it is an archive; and whether each is a regular file."""
    if path.name.lower().endswith(_TARS):
        with tarfile.open(path) as tar:
            return [(File(path, e.size, e.name), e.isfile()) for e in tar if not e.isdir()]
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        if any(entry.flag_bits & 1 for entry in entries):
            raise zipfile.BadZipFile("it has a password")
        return [(File(path, entry.file_size, entry.filename), True) for entry in entries]
    return [(File(path, path.stat().st_size), True)] if path.is_file() or not path.exists() else []


def _parts(file: File) -> list[str]:
    """GDAL takes a backslash in an archive for a slash."""
    return re.split(r"[/\\]", file.member) if file.member else []


def _escapes(file: File) -> bool:
    return ".." in _parts(file) or _parts(file)[:1] == [""]


def _is_hidden(file: File) -> bool:
    return any(part != ".." and _SYSTEM_NAME.fullmatch(part) for part in _parts(file))
