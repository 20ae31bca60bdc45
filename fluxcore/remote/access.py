"""Reading a file wherever it is: a path, an http(s), s3 or gs URL, or a member of an archive at one of them.

A file that is absent raises MissingFileError (exit code 2), on disk or not. A server that is out of reach
after its retries, or that refuses, raises SourceError (exit code 1).
"""

import hashlib
import io
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from requests import Response

from fluxcore.errors import FluxcoreError, InputError, MissingFileError, RefusedError, SourceError
from fluxcore.remote import archives, aws, tokens, web
from fluxcore.remote.network import Network, S3Options, TransientError

T = TypeVar("T")

LARGEST_READ = 2_000_000_000
"""Bytes that `read` holds in memory, unless it is given a limit."""
_HASHED = 256_000_000
"""Bytes of a local file that go into its stamp. A larger file adds its modification time."""
_PIECE = 8 << 20


class FileInfo(NamedTuple):
    """What a server says of a file. `size` is None if it does not say, and `stamp` changes with the file."""

    size: int | None
    stamp: str


def is_url(href: str) -> bool:
    return "://" in href


@dataclass(frozen=True)
class Access:
    """How to reach files. It is safe in threads, and holds no secret, so it can be sent to workers.

    Attributes:
        auth: "planetary-computer" to sign that provider's URLs.
    """

    auth: str | None = None
    requester_pays: bool = False
    s3: S3Options = field(default_factory=S3Options)
    network: Network = field(default_factory=Network)

    def exists(self, href: str) -> bool:
        """Whether there is such a file or local folder. An outage is an error, and never a False."""
        try:
            if archives.as_member(href):
                with self.open_file(href):
                    return True
            return bool(self.info(href)) if is_url(href) else Path(href).exists()
        except MissingFileError:
            return False

    def stamp(self, href: str) -> str:
        """A text that changes when the content does: a local file's hash, or what a server says of it."""
        member = archives.as_member(href)
        href = member.archive if member else href
        if is_url(href):
            return self.info(href).stamp
        if Path(href).is_dir():
            return href
        with self.open_file(href) as file:
            digest = hashlib.sha256()
            for start in range(0, _HASHED, _PIECE):
                digest.update(file.read(min(_PIECE, _HASHED - start)))
            if file.read(1):
                digest.update(str(Path(href).stat().st_mtime_ns).encode())
        return digest.hexdigest()

    def size(self, href: str) -> int:
        with self.open_file(href) as file:
            return file.seek(0, io.SEEK_END)

    def read(self, href: str, limit: int = LARGEST_READ) -> bytes:
        """The whole file. One of more than `limit` bytes is refused."""
        content = io.BytesIO()
        self._copy(href, content, limit)
        return content.getvalue()

    def read_range(self, href: str, start: int, stop: int) -> bytes:
        """The bytes from `start` up to `stop`, in one request. They are fewer only where the file ends."""
        if stop <= start:
            return b""
        if not _is_served(href):
            with self.open_file(href) as file:
                file.seek(start)
                return file.read(stop - start)
        wanted = {"Range": f"bytes={start}-{stop - 1}"}
        try:
            return self._request("GET", href, wanted, lambda answer: _range_of(answer, start, stop, href))
        except web.StatusError as error:
            if error.status == 416:  # the range starts past the end
                return b""
            raise

    def fetch(self, href: str, target: Path, limit: int = sys.maxsize) -> None:
        """Copy a file, which may be too large to hold, to `target`. It appears whole or not at all."""
        with tempfile.TemporaryDirectory(prefix=".fluxcore-", dir=target.parent) as scratch:
            with (Path(scratch) / "part").open("wb") as file:
                self._copy(href, file, limit)
            Path(file.name).replace(target)

    def members(self, href: str) -> list[str]:
        """The names of the files in a zip or tar. Only the index of a remote zip is downloaded."""
        with self.open_file(href) as file:
            return archives.names_in(file, href)

    @contextmanager
    def open_file(self, href: str) -> Iterator[IO[bytes]]:
        """A binary file that can seek. A remote one fetches the ranges that are read."""
        if member := archives.as_member(href):
            with self.open_file(member.archive) as archive, archives.open_member(archive, member) as file:
                yield file
        elif _is_served(href):
            size = self.info(href).size
            with io.BytesIO(self.read(href)) if size is None else _ranged_file(self, href, size) as file:
                yield file
        elif is_url(href):
            with self._through_fsspec(href, lambda fs: fs.open(href, "rb")) as file:
                yield file
        else:
            with _local_file(href) as file:
                yield file

    def info(self, url: str) -> FileInfo:
        if not _is_served(url):
            return self._through_fsspec(url, lambda fs: FileInfo(fs.size(url), str(fs.ukey(url))))
        try:
            return self._request("HEAD", url, {}, lambda answer: _info_of(answer, url))
        except (RefusedError, web.StatusError):  # a URL that was signed for GET refuses HEAD
            return self._request("GET", url, {"Range": "bytes=0-0"}, lambda answer: _info_of(answer, url))

    def web_address(self, url: str, refused: str | None = None) -> str:
        """Where an http(s) or public gs URL is fetched from, with a token if it needs one."""
        url = re.sub("^gs://", "https://storage.googleapis.com/", url)
        return tokens.signed(url, self.network, refused) if self.auth else url

    def _copy(self, href: str, sink: IO[bytes], limit: int) -> None:
        def take(answer: Response) -> None:
            sink.seek(0)
            sink.truncate()
            web.copy_body(answer, sink, limit, href)

        if _is_served(href):
            self._request("GET", href, {}, take)
            return
        if not is_url(href) and Path(href).is_file():
            web.check_size(Path(href).stat().st_size, limit, href)
        with self.open_file(href) as file:
            while piece := file.read(_PIECE):
                web.check_size(sink.tell() + len(piece), limit, href)
                sink.write(piece)

    def _request(self, method: str, href: str, headers: dict[str, str], take: Callable[[Response], T]) -> T:
        """What `take` makes of the successful answer. A fault while it reads repeats the request too."""
        if headers or method == "HEAD" or href.startswith("s3://"):
            headers = headers | {"Accept-Encoding": "identity"}  # sizes and ranges are the stored file's
        attempt = self._ask_s3 if href.startswith("s3://") else self._ask_web
        return self.network.retried(lambda: attempt(method, href, headers, take))

    def _ask_web(self, method: str, href: str, headers: dict[str, str], take: Callable[[Response], T]) -> T:
        def ask(url: str) -> T:
            with web.send(method, url, self.network, headers=headers) as answer:
                web.check_status(answer, href)
                return take(answer)

        url = self.web_address(href)
        try:
            return ask(url)
        except RefusedError:
            renewed = self.web_address(href, refused=url)
            if renewed == url:
                raise
        return ask(renewed)

    def _ask_s3(
        self,
        method: str,
        href: str,
        headers: dict[str, str],
        take: Callable[[Response], T],
        moved: bool = False,
    ) -> T:
        aws.refuse_keys_in(href)
        service = aws.s3_service(self.s3)
        url, options = service.request(method, href, self.requester_pays)
        options["headers"] |= headers
        with web.send(method, url, self.network, **options) as answer:
            region = answer.headers.get("x-amz-bucket-region")
            if moved or answer.status_code not in (301, 400) or not region:
                web.check_status(answer, href)
                return take(answer)
        service.learn_region(href, region)
        return self._ask_s3(method, href, headers, take, moved=True)

    def _through_fsspec(self, url: str, action: Callable[[Any], T]) -> T:
        """For the kinds of URL that need a package of their own, such as abfs://."""

        def attempt() -> T:
            try:
                return action(_filesystem(url))
            except FluxcoreError:
                raise
            except FileNotFoundError:
                raise MissingFileError(f"There is no file {url}. Check the address.") from None
            except PermissionError as error:
                raise RefusedError(f"Access to {url} was refused: {error}. Check the login.") from None
            except Exception as error:  # each back end has exceptions of its own
                raise TransientError(f"Cannot read {url}: {error!s:.200}. Check the network.") from None

        return self.network.retried(attempt)


def _filesystem(url: str) -> Any:
    """fsspec's, for the host or account in the URL. Unlike `url_to_fs`, it follows no chain of URLs."""
    import fsspec

    try:
        kind = fsspec.get_filesystem_class(url.partition("://")[0])
        return kind(**kind._get_kwargs_from_urls(url))
    except (ImportError, TypeError, ValueError) as error:
        raise InputError(f"Cannot open {url}: {error}. Use a path, or an https or s3 URL.") from None


def _is_served(href: str) -> bool:
    """Whether this is a plain file that one of our own HTTP requests can fetch."""
    schemes = ("http://", "https://", "s3://")
    is_public_google = href.startswith("gs://") and find_spec("gcsfs") is None
    return (href.startswith(schemes) or is_public_google) and not archives.as_member(href)


def _local_file(path: str) -> IO[bytes]:
    try:
        return Path(path).open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise MissingFileError(f"There is no file {path}. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {reason}. Check the path and its permissions.") from None


def _info_of(answer: Response, href: str) -> FileInfo:
    headers = answer.headers
    size = headers.get("Content-Length", "")
    if answer.status_code == 206:
        size = headers.get("Content-Range", "").rpartition("/")[2]
    if answer.request.method == "HEAD":
        answer.content  # noqa: B018 (a connection is kept only once its answer has been read)
    described = str([headers.get("ETag"), headers.get("Last-Modified"), size or None])
    stamp = headers.get("ETag", described) if href.startswith("s3://") else described
    return FileInfo(int(size) if size.isdecimal() else None, stamp)


def _range_of(answer: Response, start: int, stop: int, href: str) -> bytes:
    if answer.status_code == 206:
        stated = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+|\*)", answer.headers.get("Content-Range", ""))
        content = answer.raw.read(stop - start + 1, decode_content=False)
        end = min(stop, int(stated[3])) if stated and stated[3] != "*" else start + len(content)
        if not stated or int(stated[1]) != start or len(content) != end - start:
            raise TransientError(f"Cannot read {href}: the server sent another range. Try again later.")
        return content
    # The server takes no notice of ranges, and is sending the whole file.
    if stop > LARGEST_READ:
        raise SourceError(f"The server of {href} cannot send part of a file. Download it, and give its path.")
    pieces, position = [], 0
    for piece in answer.iter_content(min(stop, _PIECE)):
        pieces.append(piece[max(start - position, 0) : stop - position])
        position += len(piece)
        if position >= stop:
            break
    return b"".join(pieces)


def _ranged_file(access: Access, href: str, size: int) -> IO[bytes]:
    return io.BufferedReader(_Ranges(access, href, size), buffer_size=1 << 16)


class _Ranges(io.RawIOBase):
    def __init__(self, access: Access, href: str, size: int) -> None:
        self.access, self.href, self.size, self.position = access, href, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self.position, io.SEEK_END: self.size}[whence]
        if position < 0:
            raise OSError("a file has nothing before its start")
        self.position = position
        return position

    def readinto(self, buffer: Any) -> int:
        content = self._next(len(buffer))
        buffer[: len(content)] = content
        return len(content)

    def readall(self) -> bytes:
        return self._next(self.size)

    def _next(self, count: int) -> bytes:
        content = self.access.read_range(self.href, self.position, min(self.position + count, self.size))
        self.position += len(content)
        return content
