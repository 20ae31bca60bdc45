"""`fluxcore index`."""

import json
import logging
from collections.abc import Iterator
from itertools import compress, islice
from pathlib import Path
from typing import Annotated

import typer

from fluxcore.errors import RecipeError

_LINES = 20

log = logging.getLogger("fluxcore")


def index(
    folder: Annotated[
        str, typer.Argument(metavar="FOLDER", help="Scenes, loose or in .tar or .zip archives.")
    ],
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder to write catalog.json in.")],
) -> None:
    """Make a STAC catalog of scenes as you downloaded them. The files stay where they are."""
    from fluxcore.imagery.indexing import index_folder
    from fluxcore.remote.storage import Store

    if "://" in folder + out:
        raise RecipeError("index works on local folders. Its links are relative, so upload both afterwards.")
    result = index_folder(Path(folder).expanduser(), Store(str(Path(out).expanduser().resolve())))
    for message in result.warnings:
        log.warning("%s", message)
    if result.unread_layers:
        print(f"Left out the layers that no model reads: {', '.join(result.unread_layers)}.")
    print(f"Indexed {len(result.items)} scenes in {result.catalog}. For a recipe:")
    for line in islice(_recipe_lines(result.items, result.catalog), _LINES):
        print(line)


def _recipe_lines(items: list[dict], catalog: str) -> Iterator[str]:
    """A source for each product, and under it a region and period for each separate place."""
    import shapely

    from fluxcore.geo.geometry import item_footprint

    for product in sorted({item["properties"]["fluxcore:product"] for item in items}):
        own = [item for item in items if item["properties"]["fluxcore:product"] == product]
        footprints = [item_footprint(item) for item in own]
        yield f"  source: {{catalog: {json.dumps(catalog, ensure_ascii=False)}, product: {product}}}"
        for place in shapely.get_parts(shapely.union_all(footprints)):
            there = compress(own, shapely.intersects(place, footprints))
            days = [item["properties"]["datetime"][:10] for item in there]
            yield (
                f"  region: [{', '.join(f'{edge:.4f}' for edge in place.bounds)}]\n  period: "
                f"{min(days)}/{max(days)}"
            )
