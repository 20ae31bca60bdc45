"""The machine-readable record that every run leaves under `runs/`, and how long it stays."""

import re
import time
import uuid
from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

import orjson

from fluxcore.remote.storage import Entry, Store
from fluxcore.stac_json import to_json
from fluxcore.store import layout
from fluxcore.version import __version__

Status = Literal["running", "succeeded", "incomplete", "no_scenes", "interrupted", "failed"]

KEPT_RECORDS = 20
"""How many records of each recipe stay."""
_KEPT_SECONDS = 90 * 24 * 3600
RUN_ID = r"(?P<id>(?P<started>\d{8}T\d{6}Z)-[0-9a-f]{6}(?:-(?P<name>[^/]+))?)"
"""The ids of the first release lack the recipe's name."""
RECORD_PATH = re.compile(rf"{layout.RUNS}/{RUN_ID}\.json")
_LATEST_PATH = re.compile(rf"{layout.LATEST_RUNS}/(?P<name>[^/]+)\.json")


def now() -> str:
    return f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"


@dataclass(repr=False)
class RunRecord:
    """What a run did. docs/operations.md describes each field."""

    name: str
    output: str
    recipe: dict[str, Any]
    period: list[str]
    status: Status = "running"
    error: str | None = None
    id: str = ""
    started: str = field(default_factory=now)
    finished: str | None = None
    scenes: int = 0
    done: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    not_started: list[str] = field(default_factory=list)
    kept: dict[str, list[str]] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)
    skipped_sources: dict[str, list[str]] = field(default_factory=dict)
    mapped_until: str | None = None
    empty: list[str] = field(default_factory=list)
    unusable_scenes: dict[str, str] = field(default_factory=dict)
    dates_without_imagery: list[list[str]] = field(default_factory=list)
    pixels: int = 0
    valid_pixels: int = 0
    flag_counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    format_version: int = layout.FORMAT_VERSION
    fluxcore_version: str = __version__

    def __post_init__(self) -> None:
        self.id = self.id or f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}-{self.name}"

    @property
    def catalog(self) -> str:
        """The root of the STAC catalog."""
        return f"{self.output.rstrip('/')}/{layout.CATALOG}"

    def __repr__(self) -> str:
        counts = f"{len(self.done)} done, {len(self.skipped)} skipped, {len(self.failed)} failed"
        return f"<RunRecord {self.name}: {self.status}, {counts}, {self.catalog}>"


def write_record(store: Store, record: RunRecord) -> None:
    """Write the record and, once its run has ended, make it the latest of its recipe and of the output."""
    data = to_json(asdict(record))
    store.write(f"{layout.RUNS}/{record.id}.json", data)
    if record.status != "running":
        store.write(latest_path(record.name), data)
        store.write(layout.LATEST_RUN, data)


def latest_path(name: str) -> str:
    return f"{layout.LATEST_RUNS}/{name}.json"


def read_record(store: Store, path: str) -> dict[str, Any] | None:
    """The record at `path`; None if it is missing or is not a record."""
    try:
        record = orjson.loads(store.read(path) or b"")
        version, name, status = record["format_version"], record["name"], record["status"]
    except (LookupError, TypeError, ValueError):
        return None
    if not (isinstance(version, int) and isinstance(name, str) and isinstance(status, str)):
        return None
    layout.check_version(version, store.href(path))
    return record


def latest_records(store: Store) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The record of each recipe's last run that ended, by name; and the paths of unreadable ones."""
    files = store.list(layout.RUNS)
    pointers = [path for path in (layout.LATEST_RUN, *filter(_LATEST_PATH.fullmatch, files)) if path in files]
    read = {path: read_record(store, path) for path in pointers}
    records = {record["name"]: record for record in reversed(read.values()) if record}
    # The first release kept one latest record for all the recipes of an output.
    for name, paths in records_by_recipe(store, files).items():
        for path in paths if name not in records else ():
            record = read_record(store, path)
            if record and record["name"] == name and record["status"] != "running":
                records[name] = record
                break
    return dict(sorted(records.items())), [path for path, record in read.items() if record is None]


def records_by_recipe(store: Store, files: Mapping[str, Entry]) -> dict[str, list[str]]:
    """The paths of the records among `files`, by the name of their recipe, from the newest."""
    matches = sorted(
        filter(None, map(RECORD_PATH.fullmatch, files)),
        key=lambda match: (match["started"], files[match.string].modified),
        reverse=True,
    )
    grouped = defaultdict(list)
    for match in matches:
        name = match["name"] or (read_record(store, match.string) or {}).get("name")
        if name:
            grouped[name].append(match.string)
    return dict(grouped)


def old_records(store: Store, files: Mapping[str, Entry], live: Container[str]) -> list[str]:
    """The paths of records past keeping. Each recipe's newest stays, as do those whose ids are in `live`."""
    old = []
    for _newest, *others in records_by_recipe(store, files).values():
        for place, path in enumerate(others, start=2):
            expired = place > KEPT_RECORDS or files[path].modified < time.time() - _KEPT_SECONDS
            run_id = path.removeprefix(f"{layout.RUNS}/").removesuffix(".json")
            # A user's copy, such as `<id>-copy.json`, is named as a record is, but holds another id.
            if expired and run_id not in live and (read_record(store, path) or {}).get("id") == run_id:
                old.append(path)
    return old
