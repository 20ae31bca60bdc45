"""Copies of large files from remote zips, shared by the processes of one machine.

A compressed member can only be read from its start. Without a copy, each tile of a run would download the
Cropland Data Layer's gigabytes again.
"""

import hashlib
import os
import shutil
import tempfile
import time
import zipfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath

from fluxcore.errors import SourceError
from fluxcore.remote.access import Access, is_url
from fluxcore.remote.archives import as_member

SMALLEST = 20_000_000
"""Compressed bytes. A smaller member is read where it is."""
_KEPT_SECONDS = 8 * 86400
"""Since its last use, so that a weekly run finds it."""


@lru_cache(maxsize=256)
def is_worth_unpacking(access: Access, href: str) -> bool:
    """Whether `href` is a large, compressed member of a remote zip."""
    member = as_member(href)
    if not is_url(href) or member is None or os.name != "posix":
        return False
    with access.open_file(member.archive) as file, suppress(zipfile.BadZipFile, KeyError):
        entry = zipfile.ZipFile(file).getinfo(member.name)
        return entry.compress_type != zipfile.ZIP_STORED and entry.compress_size >= SMALLEST
    return False


def unpacked_copy(access: Access, href: str, stamp: str) -> Path:
    """The member on this machine's disk. One process fetches it, and any others wait for that one."""
    import fcntl  # which Windows lacks

    member = as_member(href)
    assert member is not None
    name = hashlib.sha256(f"{member.archive.partition('?')[0]} {member.name} {stamp}".encode()).hexdigest()
    folder = Path(tempfile.gettempdir()) / f"fluxcore-unpacked-{os.getuid()}"
    copy = folder / (name[:32] + PurePosixPath(member.name).suffix)
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid != os.getuid():
            raise PermissionError(f"{folder} is another user's")
        with (folder / "lock").open("w") as lock:
            if not copy.exists():
                fcntl.flock(lock, fcntl.LOCK_EX)
            if not copy.exists():
                _clear_out(folder)
                access.fetch(href, copy)
            os.utime(copy)
    except OSError as error:
        raise SourceError(
            f"Cannot unpack {href} in {folder}: {error}. Set TMPDIR to a folder with room."
        ) from None
    return copy


def _clear_out(folder: Path) -> None:
    """Remove the copies that nobody uses, and what a fetch left when it was killed."""
    for path in folder.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path.name != "lock" and time.time() - path.stat().st_mtime > _KEPT_SECONDS:
            path.unlink()
