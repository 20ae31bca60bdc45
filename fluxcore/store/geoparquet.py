"""stac-geoparquet from newline-delimited items, a batch at a time."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from fluxcore.errors import StoreError

_BATCH = 250


def write_geoparquet(lines: Path, target: Path) -> None:
    """The same lines give the same bytes. `fluxcore:options` becomes JSON text, since its shape varies."""
    import rustac

    # rustac writes only from an event loop, and the caller's thread may be running one, as in a notebook.
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(asyncio.run, _write(lines, target)).result()
        except rustac.RustacError as error:
            raise StoreError(
                f"Cannot write the items as GeoParquet: {error}. Run `fluxcore verify`."
            ) from None


async def _write(lines: Path, target: Path) -> None:
    from rustac import GeoparquetWriter

    # The first batch fixes the columns, and later fields beyond them would be dropped without a word.
    leading: dict[int, dict[str, Any]] = {}
    seen: set[tuple] = set()
    for number, item in enumerate(_items(lines)):
        fields = _fields(item)
        if not fields <= seen:
            leading[number] = item
            seen |= fields
    writer = await GeoparquetWriter.open(list(leading.values()), str(target.absolute()))
    rest = (item for number, item in enumerate(_items(lines)) if number not in leading)
    while batch := list(islice(rest, _BATCH)):
        await writer.write(batch)
    await writer.finish()


def _items(lines: Path) -> Iterator[dict[str, Any]]:
    with lines.open("rb") as file:
        for item in map(orjson.loads, file):
            properties = item["properties"]
            if "fluxcore:options" in properties:
                properties["fluxcore:options"] = orjson.dumps(properties["fluxcore:options"]).decode()
            if not properties["fluxcore:flag_counts"]:
                del properties["fluxcore:flag_counts"]  # Parquet has no empty struct
            yield item


def _fields(item: dict[str, Any]) -> set[tuple]:
    """All that can differ in shape between our items."""
    properties = item["properties"]
    return {
        (item["collection"], properties["fluxcore:configuration"], *properties),
        ("software", *properties["processing:software"].values()),
        *(("flag", name) for name in properties.get("fluxcore:flag_counts", ())),
        *(("link", *link) for link in item["links"]),
        *(("asset", key, *asset, *asset.get("statistics", ())) for key, asset in item["assets"].items()),
    }
