"""A folder or an object-store prefix, through fsspec. A file appears whole or not at all."""

import errno
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import fsspec
from pydantic import Field

from fluxcore.errors import FluxcoreError, RecipeError, StoreError
from fluxcore.schema import Settings

T = TypeVar("T")
PARTIAL = ".partial"
"""The folder of a local store in which files are written before they take their names."""
_THREADS = 16


class Network(Settings):
    """Seconds to wait for a server that has gone silent, and how often to try again after a fault."""

    timeout: float = Field(60, ge=1, le=3600)
    retries: int = Field(5, ge=0, le=20)

    def pause(self, attempt: int) -> None:
        time.sleep(min(0.25 * 2**attempt, 30))


class S3Options(Settings):
    """For a store that the usual AWS settings do not describe. Keys themselves never go in a recipe."""

    endpoint_url: str | None = Field(None, pattern=r"^https?://")
    profile: str | None = None
    region: str | None = None
    anonymous: bool = False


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

    @property
    def local(self) -> bool:
        return "://" not in self.url

    def href(self, path: str) -> str:
        return f"{self.url.rstrip('/')}/{path}"

    def read(self, path: str, start: int | None = None, stop: int | None = None) -> bytes | None:
        """The file's content or a range of it, or None if there is no such file."""
        with self._explained("read", path), suppress(FileNotFoundError):
            return self._retried(lambda: self._fs.cat_file(self.href(path), start=start, end=stop))
        return None

    def read_many(self, paths: Iterable[str]) -> Iterator[bytes | None]:
        """In order, several at a time."""
        return map(self.read, paths) if self.local else concurrently(self.read, paths)

    def download(self, path: str, target: Path) -> bool:
        """Copy a file that may be too large to hold. False if there is no such file."""
        with self._explained("read", path), suppress(FileNotFoundError):
            self._retried(lambda: self._fs.get_file(self.href(path), str(target)))
            return True
        return False

    def write(self, path: str, data: bytes) -> None:
        with self._explained("write", path), self._staged(path) as target:
            self._retried(lambda: self._fs.pipe_file(target, data))

    def upload(self, source: Path, path: str) -> None:
        with self._explained("write", path), self._staged(path) as target:
            self._retried(lambda: self._fs.put_file(str(source), target))

    def list(self, folder: str = "") -> dict[str, Entry]:
        """Every file under `folder`, in as few requests as the store allows."""
        root = self._fs._strip_protocol(self.url).rstrip("/") + "/"
        with self._explained("list", folder):
            self._fs.invalidate_cache()
            found = self._retried(lambda: self._fs.find(self.href(folder), detail=True))
            self._fs.invalidate_cache()
        return {
            name.removeprefix(root): _entry(info) for name, info in found.items() if info["type"] == "file"
        }

    def entry(self, path: str) -> Entry:
        with self._explained("read", path):
            return _entry(self._retried(lambda: self._fs.info(self.href(path))))

    def remove(self, paths: Iterable[str]) -> None:
        for path in paths:
            with self._explained("remove", path), suppress(FileNotFoundError):
                self._fs.rm_file(self.href(path))
            if self.local:
                with suppress(OSError):
                    Path(self.href(path)).parent.rmdir()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_fs"}

    @cached_property
    def _fs(self) -> fsspec.AbstractFileSystem:
        if self.local:
            return fsspec.filesystem("file", auto_mkdir=True)
        protocol = self.url.partition("://")[0]
        try:
            return fsspec.filesystem(protocol, **(self._s3_arguments() if protocol == "s3" else {}))
        except (ImportError, ValueError) as error:
            raise RecipeError(f"Cannot open {self.url}: {error}. Use a folder or an s3:// URL.") from None

    def _s3_arguments(self) -> dict[str, Any]:
        # fsspec shares one client among equal arguments, so the endpoint must be among them.
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        return {
            "anon": self.s3.anonymous,
            "profile": self.s3.profile,
            "endpoint_url": self.s3.endpoint_url or endpoint,
            "client_kwargs": {"region_name": self.s3.region} if self.s3.region else {},
            "use_listings_cache": False,
            "config_kwargs": {
                "connect_timeout": min(self.network.timeout, 10),
                "read_timeout": self.network.timeout,
                "retries": {"total_max_attempts": 1},
                "max_pool_connections": _THREADS,
            },
        }

    def _retried(self, action: Callable[[], T]) -> T:
        if self.url.startswith("s3://"):
            self._fs.retries = 1  # s3fs, like botocore, would multiply the attempts made here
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
            final.parent.mkdir(parents=True, exist_ok=True)
            staged.replace(final)
        finally:
            with suppress(OSError):
                staged.unlink()

    @contextmanager
    def _explained(self, verb: str, path: str) -> Iterator[None]:
        try:
            yield
        except FluxcoreError:
            raise
        except Exception as error:  # each fsspec back end has exceptions of its own
            reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise StoreError(f"Cannot {verb} {self.href(path)}: {reason}. {self._remedy(error)}") from None

    def _remedy(self, error: Exception) -> str:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return "Free some space and run again; finished work is kept."
        if self.local:
            return "Check that the path is a folder that you may use."
        return "Check that the bucket exists, and the AWS credentials and AWS_ENDPOINT_URL."


def concurrently(function: Callable[[Any], T], arguments: Iterable[Any]) -> Iterator[T]:
    """`map` for calls that wait on a network, with a bounded number of results held."""
    remaining = iter(arguments)
    with ThreadPoolExecutor(_THREADS) as pool:
        while batch := list(islice(remaining, 16 * _THREADS)):
            yield from pool.map(function, batch)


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
