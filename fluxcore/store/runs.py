"""The machine-readable record that every run leaves under `runs/`."""

import uuid
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

from fluxcore.remote.storage import Store
from fluxcore.stac_json import to_json
from fluxcore.store import layout
from fluxcore.version import __version__

Status = Literal["running", "succeeded", "incomplete", "no_scenes", "interrupted", "failed"]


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
    id: str = field(default_factory=lambda: f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}")
    started: str = field(default_factory=now)
    finished: str | None = None
    scenes: int = 0
    done: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    not_started: list[str] = field(default_factory=list)
    empty: list[str] = field(default_factory=list)
    unusable_scenes: dict[str, str] = field(default_factory=dict)
    dates_without_imagery: list[list[str]] = field(default_factory=list)
    pixels: int = 0
    valid_pixels: int = 0
    flag_counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    format_version: int = layout.FORMAT_VERSION
    fluxcore_version: str = __version__

    @property
    def catalog(self) -> str:
        """The root of the STAC catalog."""
        return f"{self.output.rstrip('/')}/{layout.CATALOG}"

    def __repr__(self) -> str:
        counts = f"{len(self.done)} done, {len(self.skipped)} skipped, {len(self.failed)} failed"
        return f"<RunRecord {self.name}: {self.status}, {counts}, {self.catalog}>"


def write_record(store: Store, record: RunRecord) -> None:
    """A record that still says "running" is that of a run that was killed, or has yet to end."""
    data = to_json(asdict(record))
    store.write(f"{layout.RUNS}/{record.id}.json", data)
    if record.status != "running":
        store.write(layout.LATEST_RUN, data)
