"""Series of results at points and over polygons."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from fluxcore.errors import InputError, warn
from fluxcore.flags import NO_DATA
from fluxcore.geo.vectors import Features
from fluxcore.output_files import staged
from fluxcore.remote.storage import concurrently
from fluxcore.results import zonal
from fluxcore.results.maps import Collection, Output, Part, Window, open_collections
from fluxcore.results.places import Places

MOST_ROWS = 20_000_000
_TOTALS = {
    "g C m-2": ("tonnes", 1e-6),
    "g C m-2 d-1": ("tonnes_per_day", 1e-6),
    "mm": ("m3", 1e-3),
    "mm d-1": ("m3_per_day", 1e-3),
}
"""By unit: the end of a total's name, and the factor on the value times square metres."""
_BLOCK, _SECTION = 512, 2048
"""Pixels along a COG's block, and along the part of a tile whose weights are held at once."""
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?\Z)[-+=@\t\r]")


def extract(
    output: Output, places: Places, *, step: str | None = None, name: str | None = None
) -> pd.DataFrame:
    """One row for each place and map, of every step and recipe unless one is chosen.

    The columns are `id`, `step`, `time` and `time_end` (naive UTC, inclusive), `when`, each variable and
    `flags`; `name` where several recipes share the output; and for polygons the totals, `valid_share` and
    `area_m2`. A polygon's value is the mean over its valid ground, and its flags are all those found in it.
    """
    collections = open_collections(output, step, name)
    if (rows := len(places.ids) * sum(len(each.maps) for each in collections)) > MOST_ROWS:
        raise InputError(
            f"That makes {rows:,} rows; the limit is {MOST_ROWS:,}. Take fewer places or one step."
        )
    frames, inside = [], np.zeros(len(places.ids), bool)
    for collection in collections:
        tally = _Tally(collection, places)
        inside |= tally.pixels.any(axis=1)
        frames.append(tally.frame())
    if not inside.all():
        _explain_outside(places, inside, collections[0])
    frame = pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
    last = [column for column in ("valid_share", "area_m2", "flags") if column in frame]
    frame = frame[[*frame.columns.drop(last), *last]]
    return frame if frame["name"].nunique() > 1 else frame.drop(columns="name")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """An id that a spreadsheet would run as a formula gains a leading apostrophe."""
    safe = {text: "'" * bool(_FORMULA.match(text)) + text for text in frame["id"].unique()}
    with staged(path) as scratch:
        frame.assign(id=frame["id"].map(safe)).to_csv(
            scratch, index=False, float_format="%.10g", date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"
        )


@dataclass(frozen=True)
class _Weights:
    """The pixels of `window` that each of `places` takes in: from its entry in `starts` to the next."""

    window: Window
    places: NDArray
    starts: NDArray
    cells: NDArray
    areas: NDArray
    pixels: NDArray
    """How many each place has here, with partial ones by their share."""

    def sum(self, values: NDArray) -> NDArray:
        return np.add.reduceat(values * self.areas, self.starts)


class _Tally:
    """Sums by place and map over one collection. A point's pixel has the area 1."""

    def __init__(self, collection: Collection, places: Places) -> None:
        self.collection, self.places = collection, places
        self.shapes, self.whole = zonal.to_pixels(places.features, collection.geobox)
        self.polygonal = shapely.area(places.features.geometries) > 0
        shape = (len(places.ids), len(collection.maps))
        self.sums, self.valid = np.zeros((2, len(collection.variables), *shape))
        self.pixels, self.areas = np.zeros((2, *shape))
        self.flags = np.zeros(shape, np.uint32)
        self.starts: NDArray = np.full(shape, np.datetime64("NaT", "ns"), "datetime64[ns]")
        self.ends = self.starts.copy()
        self._tree = shapely.STRtree(self.shapes)
        tiles = defaultdict(list)
        for at, map_ in enumerate(collection.maps):
            for part in map_.parts:
                tiles[part.window].append((at, part))
        for tile, parts in tiles.items():
            for section in tile.split(_SECTION):
                if blocks := list(self._weigh(section)):
                    # Each call adds to a map of its own, so they can run side by side.
                    each = map if collection.store.local else concurrently
                    list(each(partial(self._add, blocks), parts))

    def frame(self) -> pd.DataFrame:
        """Indexed by the place's position."""
        collection, maps = self.collection, self.collection.maps
        count = len(self.places.ids)
        size = np.where(self.polygonal, shapely.area(self.shapes), 1)[:, None]
        covered = self.whole[:, None] & (self.pixels > 0) & np.isclose(self.pixels, size, rtol=1e-9)
        starts, ends = np.array([(map_.start, map_.end) for map_ in maps], "datetime64[ns]").T
        columns = {
            "id": np.array(self.places.ids, object)[:, None],
            "name": np.array(collection.name, object),
            "step": np.array(collection.step, object),
            "time": np.where(np.isnat(self.starts), starts, self.starts),
            "time_end": np.where(np.isnat(self.ends), ends, self.ends),
            "when": np.array([map_.when for map_ in maps], object),
        }
        sums = np.where(self.valid > 0, self.sums, np.nan)
        columns |= dict(zip(collection.variables, sums / self.valid, strict=True))
        if self.polygonal.any():
            columns |= self._over_ground(sums, covered)
        columns["flags"] = self.flags | np.where(covered, 0, NO_DATA.mask)
        flat = {key: np.broadcast_to(values, (count, len(maps))).ravel() for key, values in columns.items()}
        return pd.DataFrame(flat, np.repeat(np.arange(count), len(maps)))

    def _over_ground(self, sums: NDArray, covered: NDArray) -> dict[str, NDArray]:
        columns = {}
        for quantity, total in zip(self.collection.variables.values(), sums, strict=True):
            # Errors do not add up as values do.
            if quantity.unit in _TOTALS and "uncertainty" not in quantity.name:
                ending, factor = _TOTALS[quantity.unit]
                columns[f"{quantity.name}_{ending}"] = total * factor
        areas = np.where(covered, self.areas, zonal.ground_areas(self.places.features)[:, None])
        areas[~self.polygonal] = np.nan
        columns |= {"valid_share": np.minimum(self.valid[0] / areas, 1), "area_m2": areas}
        return {key: np.where(self.polygonal[:, None], values, np.nan) for key, values in columns.items()}

    def _weigh(self, section: Window) -> Iterator[_Weights]:
        for block in section.split(_BLOCK):
            near = self._tree.query(
                shapely.box(block.left, block.top, block.right, block.bottom), "intersects"
            )
            found = {at: taken for at in near if len((taken := zonal.shares(self.shapes[at], block))[0])}
            if not found:
                continue
            places, counts = np.array(list(found)), np.array([len(taken[0]) for taken in found.values()])
            rows, columns, shares = map(np.concatenate, zip(*found.values(), strict=True))
            window = Window(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
            cells = ((rows - window.top) * window.shape[1] + columns - window.left).astype(np.int32)
            areas, starts = shares, counts.cumsum() - counts
            if self.polygonal[places].any():
                ground = zonal.pixel_areas(self.collection.geobox, window).ravel()[cells]
                areas = np.where(np.repeat(self.polygonal[places], counts), shares * ground, 1)
            yield _Weights(window, places, starts, cells, areas, np.add.reduceat(shares, starts))

    def _add(self, blocks: list[_Weights], located: tuple[int, Part]) -> None:
        time, part = located

        def read(layer: str) -> Iterator[tuple[_Weights, tuple, NDArray]]:
            arrays = self.collection.read(layer, part, [block.window for block in blocks])
            for block, array in zip(blocks, arrays, strict=True):
                yield block, (block.places, time), array.ravel()[block.cells]

        for number, variable in enumerate(self.collection.variables):
            for block, at, values in read(variable):
                valid = ~np.isnan(values)
                self.sums[number][at] += block.sum(np.where(valid, values, 0))
                self.valid[number][at] += block.sum(valid)
        for block, at, flags in read("flags"):
            self.flags[at] |= np.bitwise_or.reduceat(flags, block.starts)
            self.pixels[at] += block.pixels
            self.areas[at] += np.add.reduceat(block.areas, block.starts)
            self.starts[at] = np.fmin(self.starts[at], np.datetime64(part.start))
            self.ends[at] = np.fmax(self.ends[at], np.datetime64(part.end))


def _explain_outside(places: Places, inside: NDArray, collection: Collection) -> None:
    features, outside = places.features, np.flatnonzero(~inside)
    west, south, east, north = zonal.lonlat_bounds(collection.geobox)
    examples = ", ".join(f"{places.ids[at]!r:.40}" for at in outside[:5]) + ", ..." * (len(outside) > 5)
    message = (
        f"{len(outside)} of {len(inside)} places lie outside the maps, which span lat {south:.4f} to "
        f"{north:.4f} and lon {west:.4f} to {east:.4f}: {examples}."
    )
    if CRS(features.crs).is_geographic:
        mirrored = shapely.transform(features.geometries[outside], lambda xy: xy[:, ::-1])
        shapes, _ = zonal.to_pixels(Features(mirrored, [], features.crs), collection.geobox)
        swapped = shapely.intersects(shapes, shapely.box(0, 0, *collection.geobox.shape.xy))
        if swapped.any():
            message += f" Latitude and longitude look swapped in {swapped.sum()}."
        if swapped.all() and not inside.any():
            raise InputError(f"{message} Exchange them.")
    warn(f"{message} Their rows are empty.")
