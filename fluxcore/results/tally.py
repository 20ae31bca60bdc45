"""Sums of a collection's variables over places, weighted as each variable's support asks."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import shapely
from numpy.typing import NDArray

from fluxcore.flags import GAP, OTHER_COVER, blocking
from fluxcore.geo.vectors import Features
from fluxcore.quantities import coverage_of, sampling
from fluxcore.remote.network import concurrently
from fluxcore.results import cover_shares, zonal
from fluxcore.results.maps import Collection, Part
from fluxcore.results.zonal import Weights

_COVER = sampling.COVER_FRACTION.name
_SHARE_ERROR = 1e-6
"""Of the share of one edge pixel, which exactextract gives in single precision."""


class Tally:
    """Sums by place and map over one collection. Areas are in m², and a point's pixel has the area 1.

    Attributes:
        polygonal: Whether each place has an area.
        by_cover: The variables that are weighted by the mapped cover. The others are weighted by ground.
        sums: For each variable, the sum of its values times their areas.
        valid: For each variable, the area that has a value.
        pixels: How many pixels of the maps a place has, with partial ones by their share.
        ground: The area of those pixels.
        cover: The area of the mapped cover on that ground.
        surveyed: The area of the ground whose cover is known.
        thin: The area of cover in pixels that are blank only because they hold too little of it.
        leeway: By how much `cover` could differ, had the cover lain otherwise within the edge pixels.
        flags: Every flag that is found.
        starts: The earliest start of the items under a place, or NaT.
        ends: Their latest end, or NaT.
    """

    def __init__(self, collection: Collection, features: Features) -> None:
        self.collection, self.features = collection, features
        self.polygonal = shapely.area(features.geometries) > 0
        self.by_cover = _weighted_by_cover(collection)
        shape = (len(features.geometries), len(collection.maps))
        self.sums = {name: np.zeros(shape) for name in collection.variables}
        self.valid = {name: np.zeros(shape) for name in collection.variables}
        self.pixels, self.ground, self.cover, self.surveyed, self.thin, self.leeway = np.zeros((6, *shape))
        self.flags = np.zeros(shape, np.uint32)
        self.starts: NDArray = np.full(shape, np.datetime64("NaT", "ns"), "datetime64[ns]")
        self.ends = self.starts.copy()

        self._shapes, self._uncut = zonal.to_pixels(features, collection.geobox)
        self._odds = np.ones(shape)
        if self.by_cover and self.polygonal.any():
            self._moments = np.zeros((7, *shape))
            self._visit(self._add_moments)
            self._odds = cover_shares.discounted(cover_shares.odds_ratio(self._moments))
        self._visit(self._add)

    def within_maps(self) -> NDArray:
        """Whether all of a place lies on the tiles of each map."""
        size = np.where(self.polygonal, shapely.area(self._shapes), 1)[:, None]
        tolerance = _SHARE_ERROR * shapely.length(self._shapes)[:, None]
        return self._uncut[:, None] & (self.pixels > 0) & (abs(self.pixels - size) <= tolerance)

    def areas(self) -> NDArray:
        """The whole area of each polygon, beyond the maps too; NaN for a point."""
        within = self.within_maps()
        beyond = self.polygonal & ~within.all(axis=1)
        outlined = np.zeros(len(beyond))
        outlined[beyond] = zonal.ground_areas(Features(self.features.geometries[beyond], self.features.crs))
        return np.where(self.polygonal[:, None], np.where(within, self.ground, outlined[:, None]), np.nan)

    def mean(self, name: str) -> NDArray:
        """A variable's mean over the ground or cover that has a value, or NaN where none has."""
        return self.sums[name] / np.where(self.valid[name] > 0, self.valid[name], np.nan)

    def counted(self, name: str) -> NDArray:
        """The area that a variable's total stands for: that with a value, and the thin cover beside it."""
        valid = self.valid[name]
        return np.where(valid > 0, valid + self.thin, 0) if name in self.by_cover else valid

    def _visit(self, add: Callable[[list[Weights], tuple[int, Part]], None]) -> None:
        """Calls `add` on each item under the places. A tile is weighed once for all its dates."""
        tiles = defaultdict(list)
        for at, map_ in enumerate(self.collection.maps):
            for part in map_.parts:
                tiles[part.window].append((at, part))
        tree = shapely.STRtree(self._shapes)
        for tile, parts in tiles.items():
            for group in zonal.weigh(tree, self.collection.geobox, tile):
                # Each call adds to a map of its own, so they can run side by side.
                each = map if self.collection.store.local else concurrently
                list(each(partial(add, group), parts))

    def _read(self, layer: str, part: Part, group: list[Weights]) -> Iterator[NDArray]:
        arrays = self.collection.read(layer, part, [weights.window for weights in group])
        return (array.ravel()[weights.cells] for weights, array in zip(group, arrays, strict=True))

    def _cover_fractions(self, part: Part, group: list[Weights]) -> Iterator[NDArray]:
        """An item that stores no fractions counts each pixel whole, unless it is flagged as other cover."""
        if _COVER in part.layers:
            return (fractions.astype(float) for fractions in self._read(_COVER, part, group))
        return (np.where(flags & OTHER_COVER.mask, 0.0, 1.0) for flags in self._read("flags", part, group))

    def _add_moments(self, group: list[Weights], located: tuple[int, Part]) -> None:
        time, part = located
        for weights, fractions in zip(group, self._cover_fractions(part, group), strict=True):
            terms = cover_shares.moments(weights.shares, fractions)
            self._moments[:, weights.places, time] += weights.by_place(terms)

    def _add(self, group: list[Weights], located: tuple[int, Part]) -> None:
        time, part = located
        ground_areas = [weights.shares * weights.ground for weights in group]
        flags = list(self._read("flags", part, group))
        for weights, found, areas in zip(group, flags, ground_areas, strict=True):
            at = weights.places, time
            self.flags[at] |= np.bitwise_or.reduceat(found, weights.starts)
            self.pixels[at] += weights.sizes
            self.ground[at] += weights.by_place(areas)
            self.starts[at] = np.fmin(self.starts[at], np.datetime64(part.start))
            self.ends[at] = np.fmax(self.ends[at], np.datetime64(part.end))
        cover_areas = ground_areas
        if self.by_cover and self.polygonal.any():
            fractions = self._cover_fractions(part, group)
            cover_areas = list(map(partial(self._add_cover, time), group, fractions, flags))
        layers = {name: list(self._read(name, part, group)) for name in self.collection.variables}
        for name, quantity in self.collection.variables.items():
            # An error counts only where the quantity that it belongs to has a value.
            subject = quantity.error_of if quantity.error_of in layers else name
            each_areas = cover_areas if subject in self.by_cover else ground_areas
            for weights, values, of, areas in zip(
                group, layers[name], layers[subject], each_areas, strict=True
            ):
                valid = ~np.isnan(values) & ~np.isnan(of)
                self.sums[name][weights.places, time] += weights.by_place(np.where(valid, values * areas, 0))
                self.valid[name][weights.places, time] += weights.by_place(np.where(valid, areas, 0))

    def _add_cover(self, time: int, weights: Weights, fractions: NDArray, flags: NDArray) -> NDArray:
        """Adds up the cover in one window, and returns the area that each pixel's values stand for."""
        at, known = (weights.places, time), ~np.isnan(fractions)
        fractions = np.where(known, fractions, 0)
        odds = weights.by_pixel(self._odds[at])
        areas = cover_shares.shared(weights.shares, fractions, odds) * weights.ground
        least, most = cover_shares.limits(weights.shares, fractions)
        # A pixel that the model never maps has no observations, and so may be flagged as a gap too.
        thin = flags & (blocking(self.collection.flags) & ~GAP.mask) == OTHER_COVER.mask
        self.cover[at] += weights.by_place(areas)
        self.surveyed[at] += weights.by_place(np.where(known, weights.shares * weights.ground, 0))
        self.thin[at] += weights.by_place(np.where(thin, areas, 0))
        self.leeway[at] += weights.by_place((most - least) * weights.ground)
        mapped = np.where(flags & OTHER_COVER.mask, 0, areas)
        return np.where(weights.by_pixel(self.polygonal[weights.places]), mapped, 1)


def _weighted_by_cover(collection: Collection) -> frozenset[str]:
    """The variables that are per square metre of cover, and those that say how well these were observed."""
    variables = collection.variables
    of_cover = [quantity for quantity in variables.values() if quantity.area == "cover"]
    if not of_cover or _COVER not in variables:
        return frozenset()
    names = {*sampling.RESULTS, *(q.name for q in of_cover), *(coverage_of(q).name for q in of_cover)}
    return frozenset(names.intersection(variables) - {_COVER})
