"""Checks an output against its own items, and queues what is damaged for repair."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import orjson
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from fluxcore.imagery.stac import resolve
from fluxcore.remote.storage import Store, concurrently
from fluxcore.store import layout
from fluxcore.store.indexes import forget_indexes, untrue_indexes
from fluxcore.store.items import COG_TYPE, checksum
from fluxcore.store.leases import LiveRun, live_runs
from fluxcore.store.ledger import Ledger, read_ledger

_UNREADABLE = "the item is not readable"


@dataclass(frozen=True)
class Findings:
    """What `verify` found.

    `damaged` lists the faults of each item by its path, and `catalog` those of the links and indexes above
    them. The runs in `live` have yet to catalogue their newest items, which is no fault.
    """

    assets: int
    damaged: dict[str, list[str]]
    catalog: list[str]
    live: list[LiveRun]


def verify(store: Store, ledger: Ledger) -> Findings:
    """Read every asset, follow every link from the root, and compare the indexes with the items."""
    faults = zip(ledger.items, concurrently(partial(_item_faults, store), ledger.items), strict=True)
    damaged = {path: found for path, found in faults if found}
    damaged |= {path: [_UNREADABLE] for path in ledger.unreadable}
    assets = sum(len(item.assets) for item in ledger.items.values())
    live = live_runs(store, ledger.files)
    catalog = list(_catalog_faults(store, ledger, live))
    if catalog:  # a run may have changed the output since it was listed, so look again
        ledger = read_ledger(store, ledger)
        live = live_runs(store, ledger.files)
        catalog = list(_catalog_faults(store, ledger, live))
    return Findings(assets, damaged, catalog, live)


def queue(store: Store, ledger: Ledger, findings: Findings) -> None:
    """Mark what is damaged, so that the next run whose recipe covers it makes it again."""
    for name in ledger.collections() if findings.catalog else ():
        forget_indexes(store, name)
    for path, faults in findings.damaged.items():
        store.write(layout.queue_path(layout.id_at(path)), "\n".join(faults).encode())


def _item_faults(store: Store, path: str) -> list[str]:
    """The faults of an item's assets. If a run replaces the item meanwhile, the new one is judged."""
    data = store.read(path)
    while data is not None:
        try:
            faults = list(_asset_faults(store, path, orjson.loads(data)))
        except (LookupError, TypeError, orjson.JSONDecodeError):
            faults = [_UNREADABLE]
        checked, data = data, store.read(path) if faults else data
        if data == checked:
            return faults
    return []


def _asset_faults(store: Store, path: str, item: dict[str, Any]) -> Iterator[str]:
    for key, asset in item["assets"].items():
        data = store.read(layout.beside(path, asset["href"]))
        if data is None:
            yield f"{key} ({asset['href']}) is missing"
        elif checksum(data) != asset["file:checksum"]:
            yield f"{key} ({asset['href']}) does not match its checksum"
        elif asset["type"] == COG_TYPE and not _is_described(data, item["properties"]):
            yield f"{key} ({asset['href']}) is not a COG on the grid that its item states"


def _is_described(data: bytes, properties: dict[str, Any]) -> bool:
    try:
        with MemoryFile(data) as file, file.open() as cog:
            found = [cog.crs.to_string(), list(cog.shape), list(cog.transform[:6])]
            is_cog = cog.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG"
    except RasterioError:
        return False
    return is_cog and found == [properties[f"proj:{key}"] for key in ("code", "shape", "transform")]


def _catalog_faults(store: Store, ledger: Ledger, live: list[LiveRun]) -> Iterator[str]:
    settled = [name for name in ledger.collections() if not any(run.may_write(name) for run in live)]
    for name in settled:
        for path in untrue_indexes(store, ledger, name):
            yield f"{path} does not list the items as they are"
    if settled or layout.CATALOG in ledger.files:
        yield from _link_faults(store, ledger, settled)


def _link_faults(store: Store, ledger: Ledger, settled: list[str]) -> Iterator[str]:
    """Links that lead nowhere, and items of the `settled` collections that no link leads to."""
    linked = set()
    pending = [layout.CATALOG]
    for path in pending:
        try:
            document = orjson.loads(store.read(path) or b"")
            links = [(link["rel"], resolve(link["href"], path)) for link in document["links"]]
            links += [
                ("index", resolve(asset["href"], path)) for asset in document.get("assets", {}).values()
            ]
        except (AttributeError, LookupError, TypeError, ValueError):
            yield f"{path} is missing or not readable"
            return
        for relation, target in links:
            if relation not in ("child", "item", "index"):
                continue
            linked.add(target)
            if target not in ledger.files and store.read(target, 0, 1) is None:
                yield f"{path} links to {target}, which is missing"
            elif relation == "child" and target not in pending:
                pending.append(target)
    unlinked = [
        path for path, item in ledger.items.items() if item.collection in settled and path not in linked
    ]
    if unlinked:
        yield f"{len(unlinked)} items, such as {unlinked[0]}, are in no collection"
