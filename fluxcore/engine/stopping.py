"""SIGTERM and Ctrl-C, and waits that they can end.

A call that waits on a network cannot be interrupted from Python. So each stage of a run goes on in a thread
of its own, while the main thread only waits, hears the signal, and leaves behind a stage that does not end.
"""

import math
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
_POLL = 0.1


class Stop(threading.Event):
    """Set once a run has been told to stop. `signal` is the number of the signal that told it."""

    signal = 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within this, SIGTERM and Ctrl-C set the event. A second signal does what it did before."""
        previous: dict[int, Any] = {}

        def restore() -> None:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

        def heard(number: int, _: Any) -> None:
            self.signal = number
            restore()
            self.set()

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGINT):
                previous[number] = signal.signal(number, heard)
        try:
            yield
        finally:
            restore()

    def result(self, future: Future[T], grace: float = 0, limit: float = math.inf) -> T:
        """The future's result.

        Raises:
            InterruptedError: If it has not come within `grace` seconds of waiting under a stop.
            TimeoutError: If it has not come within `limit` seconds.
        """
        timed_out, interrupted = time.monotonic() + limit, math.inf
        while not wait([future], _POLL).done:
            now = time.monotonic()
            if self.is_set():
                interrupted = min(interrupted, now + grace)
            if now >= interrupted:
                raise InterruptedError
            if now >= timed_out:
                raise TimeoutError
        return future.result()
