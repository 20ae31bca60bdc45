"""Removes what fluxcore wrote and no longer needs: replaced assets, old records, and what killed runs left.

A file goes only if it is known to be ours. Nothing has to be written first, so a full disk can be pruned.
"""

import re
import time
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import orjson
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from fluxcore.errors import StoreError
from fluxcore.remote.storage import PARTIAL, Store, concurrently
from fluxcore.store import layout
from fluxcore.store.catalog import check_root, refresh_with_indexes
from fluxcore.store.indexes import outdated_indexes, remove_indexes
from fluxcore.store.leases import LEASE_PATH, LiveRun, live_runs
from fluxcore.store.ledger import Ledger, read_ledger
from fluxcore.store.runs import old_records, read_record, records_by_recipe

_IN_FLIGHT_SECONDS = 3600
"""How long the workers of a run that was killed or stopped may go on writing."""
_PARTIAL_PATH = re.compile(rf"{re.escape(PARTIAL)}/[0-9a-f]{{32}}")
_PICTURES = ("thumbnail.png", "plot.png")
_BATCH = 1000
"""Assets that are removed between two looks for a run that has started meanwhile."""


class Pruned(NamedTuple):
    """The output after pruning, the files and bytes removed, and the runs whose files had to be left."""

    ledger: Ledger
    files: int
    size: int
    waiting: list[LiveRun]


def prune(store: Store, ledger: Ledger) -> Pruned:
    """Prune the whole output, and leave its catalog and indexes true as far as there is room for them."""
    check_root(store)
    pruned = _prune(store, ledger, None, ())
    with suppress(StoreError):  # verify reports what is still wrong
        return pruned._replace(ledger=refresh_with_indexes(store, pruned.ledger))
    return pruned._replace(ledger=read_ledger(store, pruned.ledger))


def prune_recipe(store: Store, ledger: Ledger, name: str, wanted: Container[str]) -> Ledger:
    """Prune one recipe's files before it runs, but for the folders of assets that are `wanted` again."""
    return _prune(store, ledger, name, wanted).ledger


def prune_records(store: Store) -> None:
    files = store.list(layout.RUNS)
    store.remove(old_records(store, files, {run.id for run in live_runs(store, files)}))


def _prune(store: Store, ledger: Ledger, name: str | None, wanted: Container[str]) -> Pruned:
    """`name` is that of the only recipe whose assets may go, or None for all."""
    live = live_runs(store)  # by a listing from before a long plan, a living run's lease would seem to lapse
    sizes = {path: ledger.files[path].size for path in _leavings(store, ledger, live)}
    store.remove(sizes)
    for collection, paths in _superseded(store, ledger, name, wanted).items():
        if any(run.may_write(collection) for run in live):
            continue
        _stop_indexing_old_assets(store, ledger, collection)
        for start in range(0, len(paths), _BATCH):
            live = live_runs(store)
            if any(run.may_write(collection) for run in live):
                break
            batch = _still_unnamed(store, paths[start : start + _BATCH])
            _remove_assets(store, batch)
            sizes |= {path: ledger.files[path].size for path in batch}
    return Pruned(read_ledger(store, ledger) if sizes else ledger, len(sizes), sum(sizes.values()), live)


def _leavings(store: Store, ledger: Ledger, live: list[LiveRun]) -> Iterator[str]:
    """Old records, the leases of runs that died, and files that were never finished."""
    live_ids = {run.id for run in live}
    yield from old_records(store, ledger.files, live_ids)
    for path, entry in ledger.files.items():
        lease = LEASE_PATH.fullmatch(path)
        if lease and lease["id"] not in live_ids:
            yield path
        if _PARTIAL_PATH.fullmatch(path) and not live and entry.modified < time.time() - _IN_FLIGHT_SECONDS:
            yield path


def _superseded(
    store: Store, ledger: Ledger, name: str | None, wanted: Container[str]
) -> dict[str, list[str]]:
    """The assets that no item names or is about to, by collection."""
    records = records_by_recipe(store, ledger.files)
    collections = ledger.collections()
    recipes = {*records, *map(layout.recipe_name, collections)}
    # A tile's folder that holds a file but not its own item was copied or renamed by someone.
    occupied = {path.rpartition("/")[0] for path in ledger.files if path.count("/") == 3}
    unnamed = defaultdict(list)
    for path in ledger.files:
        owner = layout.owner_of(path)
        folder = path.rpartition("/")[0]
        if owner is None or folder in wanted:
            continue
        if owner in ledger.items:
            if folder == layout.beside(owner, ledger.items[owner].fingerprint):
                continue
        elif owner.rpartition("/")[0] in occupied:
            continue
        unnamed[layout.parts(path).collection].append(path)

    superseded = {}
    for collection, paths in unnamed.items():
        recipe = layout.recipe_name(collection)
        if recipe not in recipes or name not in (None, recipe):
            continue
        if not _ended_in_order(store, records.get(recipe, [])):
            paths = [path for path in paths if not _may_be_in_flight(ledger, path)]
        hrefs = (href for item in collections.get(collection, {}).values() for href in item.assets)
        file_names = {*_PICTURES, *(href.rpartition("/")[2] for href in hrefs)}
        ours = [path for path in paths if path.rpartition("/")[2] in file_names or _is_our_cog(store, path)]
        if ours:
            superseded[collection] = ours
    return superseded


def _ended_in_order(store: Store, records: list[str]) -> bool:
    """Whether a recipe's newest run heard from all its workers before it ended."""
    newest = read_record(store, records[0]) if records else None
    return newest is not None and newest["status"] == "succeeded"


def _may_be_in_flight(ledger: Ledger, path: str) -> bool:
    """Whether an asset is recent, and newer than its item, which a worker may yet replace."""
    item = ledger.files.get(layout.owner_of(path) or "")
    return ledger.files[path].modified > max(time.time() - _IN_FLIGHT_SECONDS, item.modified if item else 0)


def _is_our_cog(store: Store, path: str) -> bool:
    """Whether a file states the variable and fingerprint of its path, as a user's copy does not."""
    *_, fingerprint, file_name = path.split("/")
    data = store.read(path) if file_name.endswith(".tif") else None
    if not data:
        return False
    with suppress(RasterioError), MemoryFile(data) as file, file.open() as cog:
        stated = cog.tags().get("FLUXCORE_FINGERPRINT"), f"{cog.descriptions[0]}.tif"
        return stated == (fingerprint, file_name)
    return False


def _still_unnamed(store: Store, assets: list[str]) -> list[str]:
    """Those that their items do not name even now. A run may have published since the output was listed."""
    owners = sorted({layout.owner_of(path) or "" for path in assets})
    named = set()
    for owner, data in zip(owners, store.read_many(owners), strict=True):
        with suppress(LookupError, TypeError, ValueError):
            named.add(layout.beside(owner, orjson.loads(data or b"")["properties"]["fluxcore:fingerprint"]))
    return [path for path in assets if path.rpartition("/")[0] not in named]


def _stop_indexing_old_assets(store: Store, ledger: Ledger, collection: str) -> None:
    """Update indexes that a stopped run left behind. With no room for that, they go until there is some."""
    if outdated_indexes(store, ledger, collection):
        try:
            refresh_with_indexes(store, read_ledger(store, ledger))
        except StoreError:
            remove_indexes(store, collection)


def _remove_assets(store: Store, paths: list[str]) -> None:
    if not store.local:
        list(concurrently(lambda path: store.remove([path]), paths))
        return
    store.remove(paths)
    _remove_empty_folders(Path(store.url), paths)


def _remove_empty_folders(root: Path, assets: Iterable[str]) -> None:
    """Those of the tile, the date and the collection, once the last item in them has gone."""
    for tile_folder in {Path(path).parent.parent for path in assets}:
        with suppress(OSError):
            for folder in (tile_folder, *tile_folder.parents[:-1]):
                (root / folder).rmdir()
