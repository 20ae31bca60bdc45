"""Checks an output against its own items, queues what is damaged, and removes what is superseded."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import orjson
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from fluxcore.errors import StoreError
from fluxcore.imagery.stac import resolve
from fluxcore.remote.storage import PARTIAL, Store, concurrently
from fluxcore.store import layout
from fluxcore.store.items import COG_TYPE, checksum
from fluxcore.store.ledger import Ledger, read_ledger

_IN_FLIGHT = 24 * 3600
"""Seconds for which a file that no item names yet may belong to a run that is still going."""


@dataclass(frozen=True)
class Findings:
    """`damaged` lists the faults of each item by its path; `catalog` those of the links above them."""

    assets: int
    damaged: dict[str, list[str]]
    catalog: list[str]


def verify(store: Store, ledger: Ledger) -> Findings:
    """Read every asset, and follow every link from the root."""
    faults = zip(ledger.items, concurrently(partial(_item_faults, store), ledger.items), strict=True)
    damaged = {path: found for path, found in faults if found}
    damaged |= {path: ["the item is not readable"] for path in ledger.unreadable}
    assets = sum(len(item.assets) for item in ledger.items.values())
    return Findings(assets, damaged, list(_catalog_faults(store, ledger)))


def queue(store: Store, findings: Findings) -> None:
    """Mark damaged items, so that the next run whose recipe covers them makes them again."""
    for path, faults in findings.damaged.items():
        store.write(
            layout.queue_path(path.rpartition("/")[2].removesuffix(".json")), "\n".join(faults).encode()
        )


def prune(store: Store, ledger: Ledger) -> tuple[int, int]:
    """Remove assets that a newer item has replaced, and leavings of killed runs. Returns files and bytes."""
    ledger = read_ledger(store, ledger)
    if _is_being_written(ledger):
        raise StoreError(
            f"A run on {store.url} has not ended, and may be about to use these files again. Prune after it. "
            "If it was killed, run it again first."
        )
    named = {layout.beside(path, href) for path, item in ledger.items.items() for href in item.assets}
    stale = {}
    for path, entry in ledger.files.items():
        owner = layout.owner_of(path)
        if path in named or owner in ledger.unreadable or not (owner or path.startswith(f"{PARTIAL}/")):
            continue
        replaced = owner in ledger.items and entry.modified <= ledger.files[owner].modified
        if replaced or entry.modified < time.time() - _IN_FLIGHT:
            stale[path] = entry.size
    store.remove(stale)
    return len(stale), sum(stale.values())


def _is_being_written(ledger: Ledger) -> bool:
    """Whether a run has started within a day, and after the last one that ended."""
    ended = ledger.files[layout.LATEST_RUN].modified if layout.LATEST_RUN in ledger.files else 0
    records = (
        entry for path, entry in ledger.files.items() if re.fullmatch(rf"{layout.RUNS}/[^/]+\.json", path)
    )
    return any(entry.modified > max(ended, time.time() - _IN_FLIGHT) for entry in records)


def _item_faults(store: Store, path: str) -> list[str]:
    item = orjson.loads(store.read(path) or b"")
    faults = []
    for key, asset in item["assets"].items():
        data = store.read(layout.beside(path, asset["href"]))
        if data is None:
            faults.append(f"{key} ({asset['href']}) is missing")
        elif checksum(data) != asset["file:checksum"]:
            faults.append(f"{key} ({asset['href']}) does not match its checksum")
        elif asset["type"] == COG_TYPE and not _is_described(data, item["properties"]):
            faults.append(f"{key} ({asset['href']}) is not a COG on the grid that its item states")
    return faults


def _is_described(data: bytes, properties: dict[str, Any]) -> bool:
    try:
        with MemoryFile(data) as file, file.open() as cog:
            found = [cog.crs.to_string(), list(cog.shape), list(cog.transform[:6])]
            is_cog = cog.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG"
    except RasterioError:
        return False
    return is_cog and found == [properties[f"proj:{key}"] for key in ("code", "shape", "transform")]


def _catalog_faults(store: Store, ledger: Ledger) -> Iterator[str]:
    linked = set()
    pending = [layout.CATALOG] if ledger.items or layout.CATALOG in ledger.files else []
    for path in pending:
        try:
            links = [
                (k["rel"], resolve(k["href"], path)) for k in orjson.loads(store.read(path) or b"")["links"]
            ]
        except (LookupError, TypeError, ValueError):
            yield f"{path} is missing or not readable"
            return
        for relation, target in links:
            if relation in ("child", "item") and target not in ledger.files:
                yield f"{path} links to {target}, which is missing"
            elif relation == "child" and target not in pending:
                pending.append(target)
            linked.add(target)
    if unlinked := [path for path in ledger.items if path not in linked]:
        yield f"{len(unlinked)} items, such as {unlinked[0]}, are in no collection"
