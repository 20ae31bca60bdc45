"""Collections and the root catalog, rebuilt from the items.

There is no lock, so a killed run blocks nobody. Whoever writes the catalog lists the items again
afterwards, and writes again if they have changed; the last writer therefore leaves it complete.
"""

from collections.abc import Collection, Container
from dataclasses import replace
from datetime import datetime
from typing import Any

import orjson

from fluxcore.errors import InputError, RecipeError
from fluxcore.remote.storage import Store
from fluxcore.stac_json import STAC_VERSION, extension, to_json
from fluxcore.store import layout
from fluxcore.store.indexes import remove_indexes, update_indexes
from fluxcore.store.ledger import Ledger, Summary, read_ledger, write_cache
from fluxcore.text import decode, parse_json

_ROUNDS = 8
"""While another run keeps adding items this one gives up in the end, and leaves the last word to that run."""
_OF_ONE_FILE = ("href", "file:size", "file:checksum", "statistics")
_JSON = "application/json"
_INDEXES = {
    "items": (layout.NDJSON, "application/x-ndjson"),
    "geoparquet": (layout.PARQUET, "application/vnd.apache.parquet"),
}


def check_root(store: Store) -> None:
    """Refuse an output whose catalog.json is someone else's, such as the catalog of the input scenes."""
    try:
        root = parse_json(decode(store.read(layout.CATALOG) or b""), layout.CATALOG)
    except InputError:  # there is none yet, or it is damaged and will be written again
        return
    if not isinstance(root, dict) or "fluxcore:format_version" not in root:
        raise RecipeError(
            f"{store.href(layout.CATALOG)} is not a catalog of results. Choose another `output`."
        )
    layout.check_version(root["fluxcore:format_version"], store.href(layout.CATALOG))


def refresh_with_indexes(store: Store, ledger: Ledger) -> Ledger:
    """`refresh`, and then the indexes, which take a while in a large output."""
    ledger = refresh(store, ledger)
    update_indexes(store, ledger)
    return ledger if all(_indexes(ledger)) else refresh(store, ledger)


def refresh(store: Store, ledger: Ledger | None = None, rounds: int = _ROUNDS) -> Ledger:
    """Bring the collections and the catalog up to date. Writes nothing where they are so already."""
    ledger = read_ledger(store, ledger)
    for _ in range(rounds):
        if not (ledger.items or layout.CATALOG in ledger.files) or not _write(store, ledger):
            break
        written, ledger = ledger, read_ledger(store, ledger)
        if ledger.items == written.items and _indexes(ledger) == _indexes(written):
            break
    if not ledger.cached:
        write_cache(store, ledger)
    return replace(ledger, cached=True)


def remove_items(store: Store, ledger: Ledger, paths: Collection[str]) -> Ledger:
    """Unlink these items and then remove them, so that no link breaks. Their assets are left for pruning."""
    if not paths:
        return ledger
    remaining = ledger.without(set(paths))
    _write(store, remaining)
    for name in ledger.collections().keys() - remaining.collections().keys():
        store.remove([layout.collection_path(name)])
        remove_indexes(store, name)
    queued = [layout.queue_path(layout.id_at(path)) for path in paths]
    store.remove([*paths, *(path for path in queued if path in ledger.files)])
    return read_ledger(store, ledger)


def _indexes(ledger: Ledger) -> list[bool]:
    """Whether each index of each collection exists."""
    return [
        f"{name}/{file}" in ledger.files for name in ledger.collections() for file, _ in _INDEXES.values()
    ]


def _write(store: Store, ledger: Ledger) -> bool:
    """Whether anything had to change. Children go before their parent, so that no link is ever broken."""
    collections = []
    for name, items in ledger.collections().items():
        latest = store.read(next(reversed(items)))
        if latest is None:  # another run has just removed it, so the listing is out of date
            return True
        collections.append(_collection(name, items, orjson.loads(latest), ledger.files))
    documents = {layout.collection_path(collection["id"]): collection for collection in collections}
    changed = False
    for path, document in (documents | {layout.CATALOG: _catalog(collections)}).items():
        data = to_json(document)
        if store.read(path) != data:
            store.write(path, data)
            changed = True
    return changed


def _catalog(collections: list[dict[str, Any]]) -> dict[str, Any]:
    children = [
        {
            "rel": "child",
            "href": f"./{layout.collection_path(child['id'])}",
            "type": _JSON,
            "title": child["title"],
        }
        for child in collections
    ]
    return {
        "type": "Catalog",
        "stac_version": STAC_VERSION,
        "id": "fluxcore",
        "description": "Maps of carbon, water and energy fluxes, made with fluxcore.",
        "fluxcore:format_version": layout.FORMAT_VERSION,
        "links": [{"rel": "root", "href": f"./{layout.CATALOG}", "type": _JSON}, *children],
    }


def _collection(
    name: str, items: dict[str, Summary], latest: dict[str, Any], files: Container[str]
) -> dict[str, Any]:
    properties = latest["properties"]
    boxes = [
        item.bbox if item.bbox[0] <= item.bbox[2] else [-180, item.bbox[1], 180, item.bbox[3]]
        for item in items.values()
    ]
    west, south, east, north = zip(*boxes, strict=True)
    start = min((item.start for item in items.values()), key=datetime.fromisoformat)
    end = max((item.end for item in items.values()), key=datetime.fromisoformat)
    up = {"href": f"../{layout.CATALOG}", "type": _JSON}
    return {
        "type": "Collection",
        "stac_version": STAC_VERSION,
        "stac_extensions": [extension(key) for key in ("raster", "classification", "scientific", "render")],
        "id": name,
        "title": f"{name}: {properties['title']}",
        "description": properties["description"],
        "license": "other",
        "extent": {
            "spatial": {"bbox": [[min(west), min(south), max(east), max(north)]]},
            "temporal": {"interval": [[start, end]]},
        },
        "summaries": {key: [properties[key]] for key in ("proj:code", "fluxcore:model", "fluxcore:step")},
        "item_assets": {
            key: {field: value for field, value in asset.items() if field not in _OF_ONE_FILE}
            for key, asset in latest["assets"].items()
        },
        "assets": {
            key: {"href": f"./{file}", "type": media_type, "roles": ["collection-mirror"]}
            for key, (file, media_type) in _INDEXES.items()
            if f"{name}/{file}" in files
        },
        "renders": properties["renders"],
        "sci:publications": properties["sci:publications"],
        "fluxcore:format_version": layout.FORMAT_VERSION,
        "links": [
            {"rel": "root", **up},
            {"rel": "parent", **up},
            *(
                {"rel": "item", "href": "." + path.removeprefix(name), "type": "application/geo+json"}
                for path in items
            ),
        ],
    }
