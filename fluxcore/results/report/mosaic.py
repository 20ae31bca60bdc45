"""The tiles of one date as one picture of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from fluxcore.quantities.sampling import COVER_FRACTION
from fluxcore.remote.network import concurrently
from fluxcore.remote.storage import Store
from fluxcore.results.report.overviews import read_level
from fluxcore.results.report.survey import FLAGS, Survey, SurveyedTile

COLLECTION_CELLS = 32_000_000
"""Shared among the maps of one collection, of all its dates, variables and flags."""
FEWEST_CELLS, MOST_CELLS = 400**2, 2048**2
"""The bounds on one map's share."""
LONGEST_SIDE = 4096
NO_TILE = 2**32 - 1
"""In a mosaic of flags."""


@dataclass(frozen=True)
class Canvas:
    """Cells of `reduction` × `reduction` pixels, from pixel (`left`, `top`) of a survey's lattice."""

    left: int
    top: int
    width: int
    height: int
    reduction: int
    transform: Affine

    @classmethod
    def within_budget(cls, survey: Survey) -> Self:
        left, top, right, bottom = survey.window()
        share = COLLECTION_CELLS // (len(survey.dates) * (len(survey.variables) + 1))
        allowed = min(max(share, FEWEST_CELLS), MOST_CELLS)
        reduction, width, height = 1, right - left, bottom - top
        while width * height > allowed or max(width, height) > LONGEST_SIDE:
            reduction, width, height = 2 * reduction, ceil(width / 2), ceil(height / 2)
        a, _, x, _, e, y = survey.lattice[:6]
        transform = Affine(a * reduction, 0, x + left * a, 0, e * reduction, y + top * e)
        return cls(left, top, width, height, reduction, transform)


class DateMosaic:
    """Reads a date's maps. The paths of files that could not be read gather in `damaged`."""

    def __init__(self, store: Store, canvas: Canvas, tiles: list[SurveyedTile], blocking: int) -> None:
        self.store, self.canvas, self.tiles = store, canvas, tiles
        self.damaged: list[str] = []
        self.flags = np.full((canvas.height, canvas.width), NO_TILE, np.uint32)
        for tile, flags, factor in self._levels(tiles, FLAGS):
            (rows, down), (columns, across) = self._cells(tile, flags.shape, factor)
            self.flags[rows, columns] = flags[down][:, across]
        self._blocked = (self.flags & blocking) != 0

    def values(self, variable: str) -> NDArray:
        """Each cell's mean, or NaN.

        A cell is empty where the one pixel that gives it its flags is. Were any valid pixel enough, a coarse
        map of a cloudy day would look clear.
        """
        total, count = np.zeros((2, *self.flags.shape), np.float32)
        tiles = [tile for tile in self.tiles if variable in tile.statistics]
        for tile, values, factor in self._levels(tiles, variable):
            (rows, down), (columns, across) = self._cells(tile, values.shape, factor)
            valid = ~np.isnan(values)
            for sums, array in ((total, np.where(valid, values, 0)), (count, valid.astype(np.float32))):
                if factor < self.canvas.reduction:
                    sums[rows, columns] += np.add.reduceat(np.add.reduceat(array, across, 1), down, 0)
                else:
                    sums[rows, columns] += array[down][:, across]
        # A count of observations, say, has a value even where the flags explain the lack of a result.
        if all(tile.statistics[variable].pixels <= tile.summary.valid_pixels for tile in tiles):
            count[self._blocked] = 0
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)

    def cover_mean(self, variable: str) -> float | None:
        """The mean with each pixel weighted by its cover, from the levels that are drawn.

        An item that stores no cover_fraction counts its pixels whole.
        """
        total = area = 0.0
        tiles = [tile for tile in self.tiles if variable in tile.statistics]
        for tile, values, factor in self._levels(tiles, variable):
            stored = self._levels([tile] if tile.path(COVER_FRACTION.name) else [], COVER_FRACTION.name)
            fractions = next((level for _, level, _ in stored), np.ones_like(values))
            weights = np.where(np.isnan(values), np.nan, fractions) * tile.pixel_area * factor**2
            total += np.nansum(weights * values, dtype=float)
            area += np.nansum(weights, dtype=float)
        return float(total / area) if area else None

    def _levels(self, tiles: list[SurveyedTile], asset: str) -> Iterator[tuple[SurveyedTile, NDArray, int]]:
        def read(tile: SurveyedTile) -> tuple[NDArray, int] | None:
            path = tile.path(asset)
            return read_level(self.store, path, self.canvas.reduction) if path else None

        for tile, level in zip(tiles, (map if self.store.local else concurrently)(read, tiles), strict=True):
            if level is None:
                self.damaged.append(tile.path(asset) or tile.item_path)
            else:
                yield tile, *level

    def _cells(
        self, tile: SurveyedTile, shape: tuple[int, ...], factor: int
    ) -> Iterator[tuple[slice, NDArray]]:
        """For rows and then columns: the cells that a tile touches, and where each begins in a level of it.

        A tile's overviews start at its own corner, so they can be up to half a cell out of step.
        """
        offsets, side = (tile.row - self.canvas.top, tile.column - self.canvas.left), self.canvas.reduction
        for offset, pixels, size in zip(offsets, tile.summary.shape, shape, strict=True):
            first, stop = offset // side, ceil((offset + pixels) / side)
            starts = (np.arange(first, stop) * side - offset + factor // 2) // factor
            yield slice(first, stop), starts.clip(0, size - 1)
