"""Which runs are alive.

A run keeps a small file, its lease, beside its record. It renews the lease every minute and removes it at the
end, which works on a full disk too. A lease is no lock: it holds back pruning, and never another run.
"""

import hashlib
import os
import re
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import orjson
import psutil

from fluxcore.errors import StoreError
from fluxcore.remote.storage import Entry, Store
from fluxcore.stac_json import to_json
from fluxcore.store import layout
from fluxcore.store.runs import RECORD_PATH, RUN_ID, read_record

LEASE_PATH = re.compile(rf"{layout.RUNS}/{RUN_ID}\.lease")
_RENEWAL_SECONDS = 60
_LAPSE_SECONDS = 600
"""How long a run on another machine may be silent. It allows for an outage, and for clocks that differ."""
_DAY = 24 * 3600


class LiveRun(NamedTuple):
    """A run that has not ended. `name` is its recipe's, or None where that cannot be told."""

    id: str
    name: str | None

    def may_write(self, collection: str) -> bool:
        return self.name in (None, layout.recipe_name(collection))


class Lease:
    """The sign that one run is alive, from `take` until `release`."""

    def __init__(self, store: Store, run_id: str) -> None:
        self._store, self._path = store, f"{layout.RUNS}/{run_id}.lease"
        self._released = threading.Event()
        self._writing = threading.Lock()
        self.taken = False

    def take(self) -> None:
        self._write()
        threading.Thread(target=self._renew, name="fluxcore-lease", daemon=True).start()

    def release(self) -> None:
        """Remove the lease. One that cannot be removed lapses."""
        self._released.set()
        with self._writing, suppress(StoreError):
            if self.taken:
                self._store.remove([self._path])

    def _renew(self) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            with suppress(StoreError):
                self._write()

    def _write(self) -> None:
        holder = {
            "format_version": layout.FORMAT_VERSION,
            "machine": _machine(),
            "pid": os.getpid(),
            "process_started": psutil.Process().create_time(),
        }
        with self._writing:
            if not self._released.is_set():
                self._store.write(self._path, to_json(holder))
                self.taken = True


def live_runs(store: Store, files: Mapping[str, Entry] | None = None) -> list[LiveRun]:
    """The runs that are under way, by a listing of the output: `files`, or else a new one."""
    files = store.list(layout.RUNS) if files is None else files
    leases = filter(None, map(LEASE_PATH.fullmatch, files))
    live = [LiveRun(m["id"], m["name"]) for m in leases if _is_held(store, m.string, files[m.string])]
    return live + _live_without_lease(store, files)


def _is_held(store: Store, path: str, entry: Entry) -> bool:
    """Whether a lease's run is alive. On this machine its process tells at once, even if it is suspended."""
    silence = time.time() - entry.modified
    data = store.read(path)
    if data is None:
        return False
    with suppress(LookupError, TypeError, ValueError, psutil.AccessDenied):
        holder = orjson.loads(data)
        if holder["machine"] == _machine():
            return silence < _DAY and _is_running(holder["pid"], holder["process_started"])
    return silence < _LAPSE_SECONDS


def _is_running(pid: int, started: float) -> bool:
    try:
        process = psutil.Process(pid)
        # A later process may have been given the same number. The margin is for a clock that was set.
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - started) < 60
    except psutil.NoSuchProcess:
        return False


def _machine() -> str:
    """A digest that two processes share only if they see the same process numbers, as containers do not."""
    facts = [socket.gethostname()]
    with suppress(OSError):
        facts += [
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            str(Path("/proc/self/ns/pid").readlink()),
        ]
    return hashlib.sha256("\0".join(facts).encode()).hexdigest()[:16]


def _live_without_lease(store: Store, files: Mapping[str, Entry]) -> list[LiveRun]:
    """Runs of the first release, which took no lease: those begun within a day, and since any run ended."""
    ended = files[layout.LATEST_RUN].modified if layout.LATEST_RUN in files else 0
    live = []
    for match in filter(None, map(RECORD_PATH.fullmatch, files)):
        if not match["name"] and files[match.string].modified > max(ended, time.time() - _DAY):
            record = read_record(store, match.string) or {"status": "running", "name": None}
            if record["status"] == "running":
                live.append(LiveRun(match["id"], record["name"]))
    return live
