"""Which scenes lie under which tiles, and on which days there are none."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby

import numpy as np
import shapely
from numpy.typing import NDArray

from fluxcore.engine.grid import Tile
from fluxcore.engine.period import Period, today
from fluxcore.engine.tasks import Pass
from fluxcore.geo.geometry import rings, transformer, wrapped
from fluxcore.imagery.scenes import Scene


def passes_by_tile(scenes: Sequence[Scene], tiles: Sequence[Tile], margin: float) -> list[list[Pass]]:
    """For each tile its passes, by day. Each source's `scenes` are sorted by day, label and rank.

    A catalog's footprint is only approximate, so it is widened by `margin` degrees and then cut back to
    the extent of the files. A scene without a stated extent has only its footprint to go by.
    """
    footprints = np.array([scene.footprint for scene in scenes], object)
    widths = np.array([margin if scene.extent else 0 for scene in scenes])
    tree = shapely.STRtree([wrapped(tile.outline) for tile in tiles])
    scene_at, tile_at = tree.query(shapely.buffer(footprints, widths, quad_segs=1), "intersects")
    kept = _within_extent(scenes, tiles, scene_at, tile_at)
    under: list[list[Scene]] = [[] for _ in tiles]
    for scene, tile in sorted(zip(scene_at[kept].tolist(), tile_at[kept].tolist(), strict=True)):
        under[tile].append(scenes[scene])
    return [[tuple(group) for _, group in groupby(sorted(found, key=_pass_of), _pass_of)] for found in under]


def _pass_of(scene: Scene) -> tuple[date, str, int]:
    return scene.day, scene.label, scene.source


def _within_extent(
    scenes: Sequence[Scene], tiles: Sequence[Tile], scene_at: NDArray, tile_at: NDArray
) -> NDArray:
    """Tested in the scene's own CRS, where its extent is a true rectangle."""
    kept = np.ones(len(scene_at), bool)
    pairs_by_crs = defaultdict(list)
    for pair, at in enumerate(scene_at.tolist()):
        if extent := scenes[at].extent:
            pairs_by_crs[extent[0]].append(pair)
    extents = np.array([scene.extent[1] if scene.extent else (0, 0, 0, 0) for scene in scenes], float)
    for crs, pairs in pairs_by_crs.items():
        involved, position = np.unique(tile_at[pairs], return_inverse=True)
        # Half a pixel in from the edge, so that a tile that only touches a scene does not count.
        bounds = np.array([tiles[at].geobox.boundingbox.bbox for at in involved])
        bounds += np.array([1, 1, -1, -1]) * tiles[0].geobox.affine.a * 0.49
        x, y = transformer(str(tiles[0].geobox.crs), crs).transform(*rings(bounds))
        mapped = (np.isfinite(x) & np.isfinite(y)).all(axis=1)
        shapes = shapely.polygons(np.nan_to_num(np.stack([x, y], axis=-1), posinf=0, neginf=0))
        kept[pairs] = ~mapped[position] | shapely.intersects(
            shapes[position], shapely.box(*extents[scene_at[pairs]].T)
        )
    return kept


def in_period(scenes: Pass, period: Period) -> bool:
    """By the UTC date, which is the one in a scene's name. A composite counts if any of its days does."""
    return any(
        s.start.date() <= period.last and (s.start.date() if s.instant else s.last_day) >= period.first
        for s in scenes
    )


def days_without(scenes: Iterable[Scene], period: Period) -> list[Period]:
    """The stretches of the period, up to today, that no scene covers."""
    covered: set[date] = set()
    for scene in scenes:
        covered.update([scene.start.date()] if scene.instant else Period(scene.day, scene.last_day).days())
    days = Period(period.first, min(period.last, today())).days()
    stretches = [list(group) for seen, group in groupby(days, covered.__contains__) if not seen]
    return [Period(stretch[0], stretch[-1]) for stretch in stretches]
