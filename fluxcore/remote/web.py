"""One HTTP request: over a connection that is kept alive, with no unbounded wait, and with our errors."""

import http.client
import io
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import IO, Any

import requests
import urllib3
from requests.adapters import HTTPAdapter

from fluxcore.errors import InputError, MissingFileError, RefusedError, SourceError, redact
from fluxcore.remote.network import CONNECTIONS, SLOWEST, TRANSIENT_STATUSES, Network, TransientError
from fluxcore.version import __version__

_PIECE = 1 << 20
_BAD_ADDRESS = (
    requests.exceptions.InvalidURL,
    requests.exceptions.InvalidSchema,
    requests.exceptions.MissingSchema,
    urllib3.exceptions.LocationValueError,
)


class StatusError(SourceError):
    """An HTTP status that has no meaning of its own to us, and that trying again will not change."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


@contextmanager
def send(method: str, url: str, network: Network, **options: Any) -> Iterator[requests.Response]:
    """The answer to one attempt, whatever its status. Faults in reading its body are translated too.

    `options` are those of `requests.request`.
    """
    timeout = (network.connect_timeout, network.timeout)
    try:
        with _session(os.getpid()).request(method, url, timeout=timeout, stream=True, **options) as response:
            yield response
    except _BAD_ADDRESS:
        raise InputError(f"{url} is not a URL that can be read. Check its spelling.") from None
    except requests.exceptions.InvalidHeader:  # whose message quotes the key
        raise SourceError(
            f"A key or token for {url} holds a line break or starts with a space. Set it again without that."
        ) from None
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        cause = _root_cause(error)
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            raise SourceError(
                f"The certificate of {url} is not trusted: {cause}. Name your organisation's authority in "
                "AWS_CA_BUNDLE for S3, or in REQUESTS_CA_BUNDLE for other servers."
            ) from None
        raise TransientError(f"Cannot read {url}: {cause}. Check the address and the network.") from None


def check_status(response: requests.Response, href: str) -> None:
    """Raise the error that an unsuccessful status stands for."""
    status = response.status_code
    if status < 300:
        return
    start = next(response.iter_content(4096), b"").decode(errors="replace")
    code = re.search(r"<Code>(\w{1,60})</Code>", start)  # as S3 and Azure name a fault
    said = f"{status} {code[1] if code else http.client.responses.get(status, '')}".strip()
    if status in (404, 410):
        raise MissingFileError(f"There is no file {href} ({said}). Check the address.")
    if status in (401, 403):
        remedy = "the AWS credentials, or set `anonymous` under `storage`" if "s3://" in href else "the login"
        raise RefusedError(f"Access to {href} was refused ({said}). Check the address and {remedy}.")
    if status in TRANSIENT_STATUSES or "RequestTimeout" in said:
        asked = response.headers.get("Retry-After", "")
        wait = int(asked) if re.fullmatch(r"[0-9]{1,6}", asked) else 0
        raise TransientError(f"Cannot read {href}: the server answered {said}. Try again later.", wait)
    detail = "" if code or "<" in start else " ".join(start.split())[:200]
    raise StatusError(
        f"Cannot read {href}: the server answered {f'{said} {detail}'.strip()}. Check the address.", status
    )


def copy_body(response: requests.Response, sink: IO[bytes], limit: int, href: str) -> None:
    """Write an answer's body to `sink`, unless it is over `limit` bytes."""
    declared = response.headers.get("Content-Length", "")
    check_size(int(declared) if declared.isdecimal() else 0, limit, href)
    size = 0
    for piece in response.iter_content(_PIECE):
        size += len(piece)
        check_size(size, limit, href)
        sink.write(piece)


def check_size(size: int, limit: int, href: str) -> None:
    if size > limit:
        raise InputError(f"{href} is over the limit of {limit / 1e6:g} MB. Is it the right file?")


def body_of(method: str, url: str, network: Network, limit: int, **options: Any) -> bytes:
    """The body of the successful answer to one attempt."""
    with send(method, url, network, **options) as response:
        check_status(response, url)
        body = io.BytesIO()
        copy_body(response, body, limit, url)
        return body.getvalue()


def _root_cause(error: BaseException) -> str:
    """The fault itself, without the layers of wrapping that requests and urllib3 give it."""
    while (inner := error.__cause__ or error.__context__) and not isinstance(error, TimeoutError):
        error = inner
    if isinstance(error, TimeoutError):
        return "the server stalled for longer than network.timeout"
    return f"{getattr(error, 'strerror', None) or error!s:.200}" or type(error).__name__


@cache
def _session(_process: int) -> requests.Session:
    """One for each process, since a forked worker must not share its parent's connections."""
    session = requests.Session()
    session.headers["User-Agent"] = f"fluxcore/{__version__}"
    for scheme in ("http://", "https://"):
        session.mount(scheme, _PacedAdapter(pool_connections=32, pool_maxsize=4 * CONNECTIONS))
    return session


class _PacedSocket(io.RawIOBase):
    """Gives up on a server that trickles. A socket's own timeout starts afresh with every byte."""

    def __init__(self, raw: Any, timeout: float) -> None:
        self.raw, self.timeout = raw, timeout
        self.waited, self.received = 0.0, 0

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self.raw.fileno()

    def readinto(self, buffer: Any) -> int:
        if self.waited > self.timeout:
            raise TimeoutError
        began = time.monotonic()
        count = self.raw.readinto(buffer)
        self.waited += time.monotonic() - began
        self.received += count
        if self.received >= SLOWEST * self.waited:
            self.waited, self.received = 0.0, 0
        return count

    def close(self) -> None:
        self.raw.close()
        super().close()


class _PacedResponse(http.client.HTTPResponse):
    def __init__(self, sock: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(sock, *arguments, **options)
        self.fp = io.BufferedReader(_PacedSocket(self.fp.detach(), sock.gettimeout()))


@cache
def _paced(connection: type) -> type:
    if getattr(connection, "response_class", None) is _PacedResponse:
        return connection
    return type(connection.__name__, (connection,), {"response_class": _PacedResponse})


class _PacedAdapter(HTTPAdapter):
    def get_connection_with_tls_context(self, *arguments: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*arguments, **options)
        pool.ConnectionCls = _paced(pool.ConnectionCls)
        return pool


def redact_record(record: logging.LogRecord) -> bool:
    """A filter for the log of a library that quotes signed URLs or its own settings."""
    record.msg, record.args = redact(record.getMessage()), ()
    return "AWS_SECRET_ACCESS_KEY" not in record.msg


logging.getLogger("urllib3.connectionpool").addFilter(redact_record)
