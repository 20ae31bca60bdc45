"""What an output holds, learnt from one listing.

Items are the record. A cache keeps a summary of each beside the stamp that the listing gave it, so only
an item that has changed is read. Losing the cache costs time and nothing else.
"""

import gzip
import zlib
from collections import defaultdict
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import orjson

from fluxcore.errors import InputError
from fluxcore.remote.storage import Entry, Store
from fluxcore.schema import locate
from fluxcore.store import layout

_CACHE_VERSION = 1


class Summary(NamedTuple):
    """The part of an item that planning and cataloguing need.

    `assets` maps each href to its size, and `skipped` names the unreadable scenes that it was made without.
    """

    stamp: str
    id: str
    collection: str
    fingerprint: str
    model: str
    grid: str
    configuration: str
    start: str
    end: str
    bbox: list[float]
    shape: list[int]
    valid_pixels: int
    flag_counts: dict[str, int]
    assets: dict[str, int]
    skipped: Sequence[str] = ()


@dataclass(frozen=True)
class Ledger:
    """`files` and `items` are keyed by path under the output, and `items` is in the order of its paths."""

    files: dict[str, Entry] = field(default_factory=dict)
    items: dict[str, Summary] = field(default_factory=dict)
    unreadable: list[str] = field(default_factory=list)
    cached: bool = True
    """Whether the cache on the store already says all this."""

    def collections(self) -> dict[str, dict[str, Summary]]:
        grouped: dict[str, dict[str, Summary]] = defaultdict(dict)
        for path, item in self.items.items():
            grouped[item.collection][path] = item
        return dict(grouped)

    def without(self, paths: Container[str]) -> "Ledger":
        """The ledger as it will be once these items are removed."""
        return replace(self, items={path: item for path, item in self.items.items() if path not in paths})

    def is_whole(self, path: str) -> bool:
        """Whether every asset of the item is there at its stated size."""
        listed = (self.files.get(layout.beside(path, href)) for href in self.items[path].assets)
        return [entry and entry.size for entry in listed] == list(self.items[path].assets.values())

    def holds(self, path: str, fingerprint: str) -> bool:
        """Whether the item is whole and made for this fingerprint, if need be without unreadable scenes."""
        item = self.items.get(path)
        if item is None or item.fingerprint != layout.fingerprint_without(fingerprint, item.skipped):
            return False
        return self.is_whole(path)

    def is_done(self, path: str, fingerprint: str) -> bool:
        """Whether a run has nothing to add. An item that lacks an unreadable scene is worth another try."""
        if not self.holds(path, fingerprint):
            return False
        item = self.items[path]
        return not item.skipped and layout.queue_path(item.id) not in self.files


def open_output(output: str | Store) -> tuple[Store, Ledger]:
    """An existing output, named by its folder, its URL or its catalog.json."""
    if not isinstance(output, Store):
        output = Store(locate(str(output)).removesuffix(f"/{layout.CATALOG}"))
    ledger = read_ledger(output)
    if not ledger.items and not ledger.unreadable and layout.LATEST_RUN not in ledger.files:
        raise InputError(
            f"{output.url} holds no fluxcore results. Give the `output` of a recipe that has run."
        )
    return output, ledger


def read_ledger(store: Store, earlier: Ledger | None = None) -> Ledger:
    """What the output holds now. Only items that have changed since `earlier`, or the cache, are read."""
    files = store.list()
    known = earlier.items if earlier else _read_cache(store) if layout.LEDGER in files else {}
    paths = sorted(filter(layout.is_item, files))
    changed = [path for path in paths if path not in known or known[path].stamp != files[path].stamp]
    fresh = {
        path: _summary(data, files[path].stamp, store.href(path))
        for path, data in zip(changed, store.read_many(changed), strict=True)
    }
    summaries = ((path, fresh[path] if path in fresh else known[path]) for path in paths)
    items = {path: item for path, item in summaries if item}
    # An item that went between the listing and the reading was removed by a run, and is not damaged.
    unreadable = [path for path, item in fresh.items() if item is None and store.read(path) is not None]
    unchanged = not any(fresh.values()) and len(items) == len(known)
    return Ledger(files, items, unreadable, cached=unchanged and (earlier is None or earlier.cached))


def write_cache(store: Store, ledger: Ledger) -> None:
    rows = {path: tuple(item) for path, item in ledger.items.items()}
    store.write(layout.LEDGER, gzip.compress(orjson.dumps([_CACHE_VERSION, rows]), 1, mtime=0))


def _read_cache(store: Store) -> dict[str, Summary]:
    with suppress(OSError, EOFError, TypeError, ValueError, zlib.error):
        version, rows = orjson.loads(gzip.decompress(store.read(layout.LEDGER) or b""))
        if version == _CACHE_VERSION:
            return {path: Summary(*row) for path, row in rows.items()}
    return {}


def _summary(data: bytes | None, stamp: str, where: str) -> Summary | None:
    try:
        item = orjson.loads(data or b"")
        properties = item["properties"]
        layout.check_version(properties["fluxcore:format_version"], where)
        return Summary(
            stamp=stamp,
            id=item["id"],
            collection=item["collection"],
            fingerprint=properties["fluxcore:fingerprint"],
            model=properties["fluxcore:model"],
            grid=properties["fluxcore:grid"],
            configuration=properties["fluxcore:configuration"],
            start=properties["datetime"],
            end=properties.get("end_datetime", properties["datetime"]),
            bbox=item["bbox"],
            shape=properties["proj:shape"],
            valid_pixels=properties["fluxcore:valid_pixels"],
            flag_counts=properties["fluxcore:flag_counts"],
            assets={asset["href"]: asset["file:size"] for asset in item["assets"].values()},
            skipped=properties.get("fluxcore:skipped_sources", ()),
        )
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
