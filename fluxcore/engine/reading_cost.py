"""How much imagery a run will read, judged from the plan alone."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import shapely

from fluxcore.engine.grid import Tile
from fluxcore.engine.jobs import batches
from fluxcore.engine.plan import Plan
from fluxcore.engine.tasks import Unit
from fluxcore.imagery.products import Band
from fluxcore.imagery.resample import pixel_metres
from fluxcore.imagery.scenes import Scene

_BLOCK = 256
"""Pixels along a block of the imagery, as USGS stores Landsat. A block is read whole or not at all."""


class ReadingCost(NamedTuple):
    """Bytes before compression: `most` under a clear sky, and `least` if all cloud lies in whole blocks."""

    least: int
    most: int


def reading_cost(plan: Plan, units: Sequence[Unit]) -> ReadingCost:
    """What these units read, taking each pass to cover its whole tile once."""
    tiles = {tile.name: tile for tile in plan.tiles}
    pixels_read = cache(lambda name, source: _pixels_read(plan, tiles[name], source))
    least = most = 0.0
    for batch in batches(units):
        firsts = [scenes[0] for unit in batch for scenes in unit.passes + unit.guides]
        for scene in {id(scene): scene for scene in (*firsts, *batch[0].season)}.values():
            pixels, clear = pixels_read(batch[0].tile.name, scene.source), _clear_share(scene)
            for asset in scene.assets.values():
                is_band = isinstance(asset.encoding, Band)
                size = pixels * np.dtype(getattr(asset.encoding, "dtype", "uint16")).itemsize
                least, most = least + (size * clear if is_band else size), most + size
    return ReadingCost(round(least), round(most))


def _pixels_read(plan: Plan, tile: Tile, source: int) -> float:
    """The imagery's own pixels under a tile, in the blocks that the region touches."""
    geobox = tile.geobox
    sources = [*plan.opened.sources, *filter(None, [plan.opened.guide])]
    scale = pixel_metres(geobox) / sources[source].product.grid.resolution
    pixels = geobox.width * geobox.height * scale**2
    if plan.recipe.region.is_box:
        return pixels
    side = max(_BLOCK / scale, 16) * geobox.affine.a
    west, south, east, north = geobox.boundingbox.bbox
    left, bottom = np.meshgrid(np.arange(west, east, side), np.arange(south, north, side))
    blocks = shapely.box(left, bottom, np.minimum(left + side, east), np.minimum(bottom + side, north))
    touched = shapely.area(blocks)[shapely.intersects(plan.area, blocks)].sum()
    return pixels * touched / ((east - west) * (north - south))


def _clear_share(scene: Scene) -> float:
    cloud = (scene.item or {}).get("properties", {}).get("eo:cloud_cover")
    return 1 - cloud / 100 if isinstance(cloud, int | float) and 0 <= cloud <= 100 else 1
