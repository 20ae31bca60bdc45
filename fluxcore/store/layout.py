"""Where things are under an output. Every link among them is relative, so an output can be moved.

catalog.json
<name>-<step>/collection.json, items.ndjson, items.parquet
<name>-<step>/<date>/<tile>/<item id>.json
<name>-<step>/<date>/<tile>/<fingerprint>/<variable>.tif
runs/                          records of runs, the repair queue, and a cache of the items
"""

import re

from fluxcore.errors import StoreError

FORMAT_VERSION = 1
"""Of catalogs, items, COGs and run records."""

STEPS = ("scene", "day", "month", "period")

CATALOG = "catalog.json"
NDJSON, PARQUET = "items.ndjson", "items.parquet"
RUNS = "runs"
LATEST_RUN = f"{RUNS}/latest.json"
LEDGER = f"{RUNS}/ledger.gz"
QUEUE = f"{RUNS}/queue"

_ITEM = re.compile(r"([^/]+)/([^/]+)/([^/]+)/\1-\2-\3\.json")
_ASSET = re.compile(r"([^/]+)/([^/]+)/(x-?\d+y-?\d+)/[0-9a-f]{16}/[^/]+")


def collection_path(collection: str) -> str:
    return f"{collection}/collection.json"


def item_id(collection: str, when: str, tile: str) -> str:
    return f"{collection}-{when}-{tile}"


def item_path(collection: str, when: str, tile: str) -> str:
    return f"{collection}/{when}/{tile}/{item_id(collection, when, tile)}.json"


def parts(item: str) -> list[str]:
    """The collection, time and tile in an item's path."""
    return item.split("/")[:3]


def queue_path(item: str) -> str:
    return f"{QUEUE}/{item}"


def is_item(path: str) -> bool:
    return path.endswith(".json") and _ITEM.fullmatch(path) is not None


def owner_of(path: str) -> str | None:
    """The path of the item that an asset was written for; None for a file that is not one of our assets."""
    return item_path(*match.groups()) if (match := _ASSET.fullmatch(path)) else None


def beside(item: str, href: str) -> str:
    """The path, under the output, of a relative href in the item at `item`."""
    return f"{item.rpartition('/')[0]}/{href.removeprefix('./')}"


def check_version(version: int, where: str) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(f"{where} has format version {version}, newer than this fluxcore reads. Upgrade it.")
