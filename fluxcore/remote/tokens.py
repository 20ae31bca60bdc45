"""Planetary Computer's access tokens. Its service is rate-limited, so each is kept as long as it works."""

import os
import threading
import time
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

import orjson

from fluxcore.errors import FluxcoreError, SourceError
from fluxcore.remote import web
from fluxcore.remote.network import Network, TransientError

_SERVICE = "https://planetarycomputer.microsoft.com/api/sas/v1/token"
_MARGIN = 120
"""Seconds before its stated end at which a token counts as lapsed, since clocks differ."""
_SHORTEST_USE = 30
"""Seconds for which a token is kept even if our clock says that it has lapsed already."""


class _Token(NamedTuple):
    query: str
    lapses: float


_tokens: dict[str, _Token] = {}
_failures: dict[str, tuple[float, str]] = {}
_lock = threading.Lock()


def signed(href: str, network: Network, refused: str | None = None) -> str:
    """A blob's URL with a current token, in place of any that it came with. Other URLs stay as they are.

    `refused` is a URL from an earlier call that the store would not accept. Its token is replaced,
    unless another thread has done that already.
    """
    service = os.environ.get("PC_SDK_SAS_URL", _SERVICE).rstrip("/")
    url = urlsplit(href)
    parts = url.path.lstrip("/").split("/")
    if url.netloc.endswith(".blob.core.windows.net"):
        container = f"{url.netloc.partition('.')[0]}/{parts[0]}"
    elif service != _SERVICE and url.netloc == urlsplit(service).netloc:
        # A storage emulator, which has the account in the path.
        container = "/".join(parts[:2])
    else:
        return href
    source, asked = f"{service}/{container}", time.monotonic()
    with _lock:
        token = _tokens.get(source)
        if token is None or token.lapses < time.time() or token.query == urlsplit(refused or "").query:
            token = _tokens[source] = _renewed(source, network, asked)
    return url._replace(query=token.query).geturl()


def _renewed(source: str, network: Network, asked: float) -> _Token:
    """A new token. Threads that waited while the service failed share that failure, and do not repeat it."""
    failed, message = _failures.get(source, (float("-inf"), ""))
    if failed < asked:
        try:
            return network.retried(lambda: _fetch(source, network))
        except FluxcoreError as error:
            message = f"Planetary Computer gave no access token. {error}"
            _failures[source] = time.monotonic(), message
    raise SourceError(message)


def _fetch(source: str, network: Network) -> _Token:
    key = os.environ.get("PC_SDK_SUBSCRIPTION_KEY")
    body = web.body_of("GET", source, network, 100_000, headers={"Ocp-Apim-Subscription-Key": key or None})
    try:
        answer = orjson.loads(body)
        expiry = datetime.fromisoformat(answer.get("msft:expiry") or parse_qs(answer["token"])["se"][0])
        ends = expiry.replace(tzinfo=expiry.tzinfo or UTC).timestamp()
        return _Token(answer["token"], max(ends - _MARGIN, time.time() + _SHORTEST_USE))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise TransientError(f"{source} answered with something else. Try again later.") from None
