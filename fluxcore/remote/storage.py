"""A folder or an object-store prefix, through fsspec. A file appears whole or not at all."""

import errno
import os
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import fsspec

from fluxcore.errors import FluxcoreError, MissingFileError, RecipeError, SourceError, StoreError
from fluxcore.remote import aws
from fluxcore.remote.access import Access
from fluxcore.remote.network import SLOWEST, Network, S3Options, concurrently

PARTIAL = ".partial"
"""The folder of a local store in which files are written before they take their names."""
_LARGE_FILE = 500_000
"""Bytes. A smaller file, such as an item, is left in memory, since it may be read again soon."""
_SLOWEST_UPLOAD = 10 * SLOWEST
"""Bytes a second, over a whole upload."""
_LONGEST_LISTING = 30
"""Timeouts that a whole listing may take: half an hour by default, or some millions of files."""


class Entry(NamedTuple):
    """A listed file. `stamp` changes whenever its content does."""

    size: int
    modified: float
    stamp: str


@dataclass(frozen=True)
class Store:
    """Paths are relative to `url`. Holds no connection or credential, so it can be sent to workers."""

    url: str
    s3: S3Options = field(default_factory=S3Options)
    network: Network = field(default_factory=Network)

    def __post_init__(self) -> None:
        aws.refuse_keys_in(self.url)

    @property
    def access(self) -> Access:
        """The same settings, for reading a file of the store by its `href`."""
        return Access(s3=self.s3, network=self.network)

    @property
    def local(self) -> bool:
        return "://" not in self.url

    def href(self, path: str) -> str:
        return f"{self.url.rstrip('/')}/{path}"

    def read(self, path: str, start: int | None = None, stop: int | None = None) -> bytes | None:
        """The file's content or a range of it, or None if there is no such file."""
        href = self.href(path)
        with self._explained("read", path), suppress(FileNotFoundError, MissingFileError):
            if not self._is_on_web:
                return self._call("cat_file", href, start=start, end=stop)
            if start is None and stop is None:
                return self.access.read(href)
            if stop is None or min(start or 0, stop) < 0:
                start, stop, _ = slice(start, stop).indices(self.access.size(href))
            return self.access.read_range(href, start or 0, stop)
        return None

    def read_many(self, paths: Iterable[str]) -> Iterator[bytes | None]:
        """In order, several at a time."""
        return map(self.read, paths) if self.local else concurrently(self.read, paths)

    def download(self, path: str, target: Path) -> bool:
        """Copy a file that may be too large to hold. False if there is no such file."""
        with self._explained("read", path), suppress(MissingFileError):
            self.access.fetch(self.href(path), target)
            return True
        return False

    def write(self, path: str, data: bytes) -> None:
        with self._explained("write", path), self._staged(path) as target:
            self._call("pipe_file", target, data, more_time=len(data) / _SLOWEST_UPLOAD)

    def upload(self, source: Path, path: str) -> None:
        with self._explained("write", path), self._staged(path) as target:
            self._call("put_file", str(source), target, more_time=source.stat().st_size / _SLOWEST_UPLOAD)

    def list(self, folder: str = "") -> dict[str, Entry]:
        """Every file under `folder`, in as few requests as the store allows."""
        root = self._fs._strip_protocol(self.url).rstrip("/") + "/"
        with self._explained("list", folder):
            self._fs.invalidate_cache()
            found = self._call("find", self.href(folder), detail=True, more_time=self._listing_time)
            self._fs.invalidate_cache()
        return {
            name.removeprefix(root): _entry(info) for name, info in found.items() if info["type"] == "file"
        }

    def children(self, folder: str) -> Iterable[str]:
        """The names of the files and folders that lie directly in `folder`."""
        with self._explained("list", folder), suppress(FileNotFoundError):
            paths = self._call("ls", self.href(folder), detail=False, more_time=self._listing_time)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []

    def entry(self, path: str) -> Entry:
        with self._explained("read", path):
            return _entry(self._call("info", self.href(path)))

    def remove(self, paths: Iterable[str]) -> None:
        for path in paths:
            with self._explained("remove", path), suppress(FileNotFoundError):
                self._call("rm_file", self.href(path))
            if self.local and not path.startswith(f"{PARTIAL}/"):  # others may be about to write there
                with suppress(OSError):
                    Path(self.href(path)).parent.rmdir()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_fs"}

    @property
    def _listing_time(self) -> float:
        return _LONGEST_LISTING * self.network.timeout

    @property
    def _is_on_web(self) -> bool:
        return self.url.startswith(("s3://", "http://", "https://"))

    @cached_property
    def _fs(self) -> fsspec.AbstractFileSystem:
        if self.local:
            return fsspec.filesystem("file", auto_mkdir=True)
        protocol = self.url.partition("://")[0]
        arguments = aws.s3fs_arguments(self.s3, self.network) if protocol == "s3" else {}
        try:
            return fsspec.filesystem(protocol, **arguments)
        except (ImportError, TypeError, ValueError) as error:
            raise RecipeError(f"Cannot open {self.url}: {error}. Use a folder or an s3:// URL.") from None

    def _call(self, method: str, *arguments: Any, more_time: float = 0, **options: Any) -> Any:
        """An fsspec method, retried. A store that trickles has two timeouts and `more_time` seconds."""
        if self.url.startswith("s3://"):
            self._fs.retries = 1  # s3fs, like botocore, would multiply the attempts made here
        if self._fs.async_impl:
            options["timeout"] = 2 * self.network.timeout + more_time
        action = partial(getattr(self._fs, method), *arguments, **options)
        for attempt in range(0 if self.local else self.network.retries):
            try:
                return action()
            except Exception as error:
                if _is_final(error):
                    raise
                self.network.pause(attempt)
        return action()

    @contextmanager
    def _staged(self, path: str) -> Iterator[str]:
        """Where to write so that `path` appears at once. An object store does that by itself."""
        if not self.local:
            yield self.href(path)
            return
        staged, final = Path(self.href(f"{PARTIAL}/{uuid.uuid4().hex}")), Path(self.href(path))
        try:
            yield str(staged)
            with staged.open("rb+") as file:
                os.fsync(file.fileno())  # or a power cut could leave an empty file under the final name
                _uncache(file.fileno())
            _move(staged, final)
        finally:
            with suppress(OSError):
                staged.unlink()

    @contextmanager
    def _explained(self, verb: str, path: str) -> Iterator[None]:
        try:
            yield
        except SourceError as error:
            raise StoreError(str(error)) from None
        except FluxcoreError:
            raise
        except Exception as error:  # each fsspec back end has exceptions of its own
            reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
            if isinstance(error, TimeoutError):
                reason = "the store stalled for longer than network.timeout"
            raise StoreError(f"Cannot {verb} {self.href(path)}: {reason}. {self._remedy(error)}") from None

    def _remedy(self, error: Exception) -> str:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return "Free some space and run again; finished work is kept."
        if self.local:
            return "Check that the path is a folder that you may use."
        return "Check that the bucket exists, and the AWS credentials and AWS_ENDPOINT_URL."


def _uncache(descriptor: int) -> None:
    """Free a written file's memory for the next, which is far quicker than having the system find more."""
    if sys.platform == "linux" and os.fstat(descriptor).st_size >= _LARGE_FILE:
        with suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def _move(staged: Path, final: Path) -> None:
    """Another run may remove the folder, while it is still empty, between its making and the move."""
    for _ in range(3):
        with suppress(FileNotFoundError):
            final.parent.mkdir(parents=True, exist_ok=True)
            staged.replace(final)
            return
    staged.replace(final)


def _is_final(error: Exception) -> bool:
    lasting = ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound", "ParamValidationError")
    return (
        isinstance(error, FileNotFoundError | PermissionError | FluxcoreError)
        or type(error).__name__ in lasting
    )


def _entry(info: dict[str, Any]) -> Entry:
    modified = info.get("mtime") or info.get("LastModified") or info.get("created") or 0
    seconds = modified.timestamp() if hasattr(modified, "timestamp") else float(modified or 0)
    return Entry(info["size"], seconds, str(info.get("ETag") or f"{seconds!r}-{info['size']}"))
