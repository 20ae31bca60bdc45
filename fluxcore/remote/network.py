"""How long to wait and how often to try again, and how to wait for several things at once."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from pydantic import Field

from fluxcore.errors import SourceError
from fluxcore.schema import Settings

T = TypeVar("T")

CONNECTIONS = 16
"""Requests that one caller has in flight."""
SLOWEST = 1000
"""Bytes a second. A transfer that stays below this for a whole timeout has stalled."""
TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504, 509, 520, 521, 522, 523, 524)
"""The HTTP statuses after which a request is sent again."""
_LONGEST_PAUSE = 30


class TransientError(SourceError):
    """A fault that the same request may not meet again. `wait` is the seconds that the server asked for."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


class Network(Settings):
    """Seconds to wait for a server that has gone silent, and how often to try again after a fault."""

    timeout: float = Field(60, ge=1, le=3600)
    retries: int = Field(5, ge=0, le=20)

    @property
    def connect_timeout(self) -> float:
        return min(self.timeout, 10)

    def pause(self, attempt: int, asked: float = 0) -> None:
        """Sleep after a failed attempt, counted from 0: twice as long each time, or as the server asked."""
        time.sleep(max(min(0.25 * 2**attempt, _LONGEST_PAUSE), min(asked, self.timeout)))

    def retried(self, action: Callable[[], T]) -> T:
        """The result of `action`, which is tried again when it raises a TransientError."""
        for attempt in range(self.retries):
            try:
                return action()
            except TransientError as error:
                self.pause(attempt, error.wait)
        return action()


class S3Options(Settings):
    """For a store that the usual AWS settings do not describe. Keys themselves never go in a recipe."""

    endpoint_url: str | None = Field(None, pattern=r"^https?://")
    profile: str | None = None
    region: str | None = None
    anonymous: bool = False


def in_background(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """The future result of a call. Unlike a thread pool's, its thread never keeps the program from ending."""
    future: Future[T] = Future()

    def call() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=call, daemon=True).start()
    return future


def concurrently(function: Callable[[Any], T], arguments: Iterable[Any]) -> Iterator[T]:
    """`map` for calls that wait on a network, with a bounded number of results held."""
    pending: deque[Future[T]] = deque()
    for argument in arguments:
        if len(pending) == CONNECTIONS:
            yield pending.popleft().result()
        pending.append(in_background(function, argument))
    while pending:
        yield pending.popleft().result()
