"""Where things are under an output. Every link among them is relative, so an output can be moved.

catalog.json
<name>-<step>/collection.json, items.ndjson, items.parquet
<name>-<step>/<date>/<tile>/<item id>.json
<name>-<step>/<date>/<tile>/<fingerprint>/<variable>.tif
runs/<run id>.json, <run id>.lease        the record of each run, and the sign that it is alive
runs/latest.json, latest/<name>.json      the last record of any recipe, and of each
runs/queue/, ledger.gz, indexes/          the repair queue, and caches
"""

import hashlib
import re
from collections.abc import Iterable
from typing import NamedTuple

from fluxcore.errors import StoreError

FORMAT_VERSION = 2
"""Of catalogs, items, COGs and run records.

In format 1 an asset did not state its support, and a value per square metre of crop had no `cover_fraction`.
"""

STEPS = ("scene", "day", "month", "period")

CATALOG = "catalog.json"
NDJSON, PARQUET = "items.ndjson", "items.parquet"
RUNS = "runs"
LATEST_RUN = f"{RUNS}/latest.json"
LATEST_RUNS = f"{RUNS}/latest"
LEDGER = f"{RUNS}/ledger.gz"
QUEUE = f"{RUNS}/queue"

_ITEM = re.compile(r"([^/]+)/([^/]+)/([^/]+)/\1-\2-\3\.json")
_ASSET = re.compile(
    rf"(?P<collection>[^/]+-(?:{'|'.join(STEPS)}))/(?P<when>\d{{6,8}}(?:_[a-z0-9-]+)?)/"
    r"(?P<tile>x-?\d+y-?\d+)/[0-9a-f]{16}/\w+\.(?:tif|png)"
)


def recipe_name(collection: str) -> str:
    """The name of the recipe that writes a collection, which is called `<name>-<step>`."""
    return collection.rpartition("-")[0]


def fingerprint_without(fingerprint: str, skipped: Iterable[str]) -> str:
    """The fingerprint of a unit that was made without these unreadable scenes, and so has other values."""
    names = sorted(skipped)
    return (
        hashlib.sha256("\0".join([fingerprint, *names]).encode()).hexdigest()[:16] if names else fingerprint
    )


def collection_path(collection: str) -> str:
    return f"{collection}/collection.json"


def item_id(collection: str, when: str, tile: str) -> str:
    return f"{collection}-{when}-{tile}"


def item_path(collection: str, when: str, tile: str) -> str:
    return f"{collection}/{when}/{tile}/{item_id(collection, when, tile)}.json"


class ItemPlace(NamedTuple):
    """The folders that an item lies in."""

    collection: str
    when: str
    tile: str


def parts(path: str) -> ItemPlace:
    """The collection, time and tile in the path of an item or an asset."""
    return ItemPlace(*path.split("/")[:3])


def id_at(item: str) -> str:
    """The id of the item at this path."""
    return item_id(*parts(item))


def index_paths(collection: str) -> tuple[str, str]:
    return f"{collection}/{NDJSON}", f"{collection}/{PARQUET}"


def queue_path(item: str) -> str:
    return f"{QUEUE}/{item}"


def is_item(path: str) -> bool:
    return path.endswith(".json") and _ITEM.fullmatch(path) is not None


def owner_of(path: str) -> str | None:
    """The path of the item that an asset would belong to; None for a file that is not named as assets are."""
    match = _ASSET.fullmatch(path)
    return item_path(**match.groupdict()) if match else None


def beside(item: str, href: str) -> str:
    """The path, under the output, of a relative href in the item at `item`."""
    return f"{item.rpartition('/')[0]}/{href.removeprefix('./')}"


def check_version(version: int, where: str) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(f"{where} has format version {version}, newer than this fluxcore reads. Upgrade it.")
