"""Each collection's items in one file: newline-delimited JSON, and stac-geoparquet.

They lie beside collection.json, and their hrefs are relative to it, so they move with the output. As with
the catalog there is no lock: whoever writes them lists the items again, and writes again if those changed.
"""

import filecmp
import gzip
import hashlib
import posixpath
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import orjson

from fluxcore.errors import StoreError
from fluxcore.remote.storage import Store
from fluxcore.store import layout
from fluxcore.store.geoparquet import write_geoparquet
from fluxcore.store.layout import NDJSON, PARQUET
from fluxcore.store.ledger import Ledger, read_ledger

_ROUNDS = 8
_STATE_VERSION = 1

Stamps = dict[str, str]
"""What a listing says of each file, by path."""


class _IndexState(NamedTuple):
    """What the indexes were made from. Losing it costs time and nothing else."""

    items: Stamps
    lines: list[str]
    """The item on each line of the JSON, whose SHA-256 is `digest`."""
    digest: str
    files: Stamps
    parquet_digest: str = ""


def update_indexes(store: Store, ledger: Ledger) -> None:
    """Bring the indexes up to date. Where they are so already, it costs one request for each collection."""
    overtaken: set[str] = set()
    for _ in range(_ROUNDS):
        written = {}
        for name, items in _item_stamps(ledger).items():
            state = _read_state(store, name)
            if name in overtaken or (state.items, state.files) != (items, _file_stamps(ledger, name)):
                written[name] = _rebuild(store, name, items, state)
        if not written:
            return
        ledger = read_ledger(store, ledger)
        for name, state in written.items():
            document = [_STATE_VERSION, *state._replace(files=_file_stamps(ledger, name))]
            store.write(_state_path(name), gzip.compress(orjson.dumps(document), 1, mtime=0))
        now = _item_stamps(ledger)
        overtaken = {name for name, state in written.items() if state.items != now.get(name)}
        if not overtaken:
            return


def outdated_indexes(store: Store, ledger: Ledger, name: str) -> bool:
    """Whether a collection has indexes that are not known to have been made from its items as they are."""
    files, state = _file_stamps(ledger, name), _read_state(store, name)
    return bool(files) and (state.items, state.files) != (_item_stamps(ledger).get(name), files)


def untrue_indexes(store: Store, ledger: Ledger, name: str) -> list[str]:
    """The paths of a collection's indexes that are damaged, or do not list its items as they now are."""
    ndjson, parquet = layout.index_paths(name)
    state = _read_state(store, name)
    expected = sorted((item.id, item.fingerprint) for item in ledger.collections().get(name, {}).values())
    with _scratch_folder() as scratch:
        copy = scratch / "index"
        # The Parquet is made from the lines and is written before them, so it is as recent as they are.
        if store.download(ndjson, copy) and _listed(copy) != expected:
            return [path for path in (ndjson, parquet) if path in ledger.files]
        known = copy.exists() and state.parquet_digest and state.digest == _digest(copy)
        if known and store.download(parquet, copy) and _digest(copy) != state.parquet_digest:
            return [parquet]
    return []


def forget_indexes(store: Store, name: str) -> None:
    """Have the next update make a collection's indexes from its items alone."""
    store.remove([_state_path(name)])


def remove_indexes(store: Store, name: str) -> None:
    store.remove([*layout.index_paths(name), _state_path(name)])


def item_lines(store: Store, paths: list[str], rebase: Callable[[str], str]) -> Iterator[bytes]:
    """A line for each item, empty if it has gone. `rebase` turns a path under the output into an href."""
    for path, data in zip(paths, store.read_many(paths), strict=True):
        try:
            yield as_line(orjson.loads(data or b""), path, rebase)
        except (LookupError, TypeError, ValueError):
            yield b""


def as_line(document: dict[str, Any], path: str, rebase: Callable[[str], str]) -> bytes:
    """The STAC document from `path`, with its relative hrefs rebased."""
    folder = posixpath.dirname(path)
    for entry in (*document["links"], *document.get("assets", {}).values()):
        if entry["href"].startswith(("./", "../")):
            entry["href"] = rebase(posixpath.normpath(f"{folder}/{entry['href']}"))
    return orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)


def _rebuild(store: Store, name: str, items: Stamps, state: _IndexState) -> _IndexState:
    def beside_collection(path: str) -> str:
        return f"./{path.removeprefix(f'{name}/')}" if path.startswith(f"{name}/") else f"../{path}"

    with _scratch_folder() as scratch:
        old, new, table = (scratch / file for file in ("old", NDJSON, PARQUET))
        old.touch()
        store.download(f"{name}/{NDJSON}", old)
        known = state.lines if _digest(old) == state.digest else []
        kept = {path for path in known if items.get(path) == state.items[path]}
        fresh = item_lines(store, [path for path in items if path not in kept], beside_collection)
        lines = []
        with old.open("rb") as earlier, new.open("wb") as file:
            reused = (line for path, line in zip(known, earlier, strict=False) if path in kept)
            for path in items:
                if file.write(next(reused if path in kept else fresh)):
                    lines.append(path)
        if not lines:
            return _IndexState(items, lines, _digest(new), {})
        lines_changed = not _same(old, new)
        write_geoparquet(new, table)
        if not (store.download(f"{name}/{PARQUET}", old) and _same(old, table)):
            store.upload(table, f"{name}/{PARQUET}")
        if lines_changed:
            store.upload(new, f"{name}/{NDJSON}")
        return _IndexState(items, lines, _digest(new), {}, _digest(table))


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    try:
        with TemporaryDirectory(prefix="fluxcore-") as folder:
            yield Path(folder)
    except OSError as error:
        raise StoreError(
            f"Cannot work on the indexes in the temporary folder: {error}. Free some space, or set TMPDIR."
        ) from None


def _listed(lines: Path) -> list[tuple[str, str]] | None:
    """The id and fingerprint of each item in a file of lines; None if it is not readable."""
    with suppress(LookupError, TypeError, ValueError), lines.open("rb") as file:
        items = map(orjson.loads, file)
        return sorted((item["id"], item["properties"]["fluxcore:fingerprint"]) for item in items)
    return None


def _same(one: Path, other: Path) -> bool:
    filecmp.clear_cache()
    return filecmp.cmp(one, other, shallow=False)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _item_stamps(ledger: Ledger) -> dict[str, Stamps]:
    collections = ledger.collections().items()
    return {name: {path: item.stamp for path, item in items.items()} for name, items in collections}


def _file_stamps(ledger: Ledger, name: str) -> Stamps:
    return {path: ledger.files[path].stamp for path in layout.index_paths(name) if path in ledger.files}


def _state_path(name: str) -> str:
    return f"{layout.RUNS}/indexes/{name}.gz"


def _read_state(store: Store, name: str) -> _IndexState:
    with suppress(OSError, EOFError, TypeError, ValueError, zlib.error):
        version, *fields = orjson.loads(gzip.decompress(store.read(_state_path(name)) or b""))
        if version == _STATE_VERSION:
            return _IndexState(*fields)
    return _IndexState({}, [], "", {})
