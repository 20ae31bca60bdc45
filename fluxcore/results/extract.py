"""Series of results at points and over polygons, with the polygons' totals."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from fluxcore.errors import InputError, counted, warn
from fluxcore.flags import NO_DATA, Flag
from fluxcore.geo.vectors import Features
from fluxcore.results import zonal
from fluxcore.results.csv_rows import write_in_order
from fluxcore.results.maps import Collection, Output, open_collections
from fluxcore.results.places import Places
from fluxcore.results.support import amount_of, total_column
from fluxcore.results.tally import Tally

MOST_ROWS = 200_000_000
"""In one table. At about 100 bytes a row, more would fill most disks."""
_CELLS_AT_ONCE = 1_000_000
"""Rows times variables in one piece of a table."""
_LAST_COLUMNS = ("valid_share", "filled_share", "area_m2", "cover_m2", "flags", "flag_names")
WHOLE_SHARE = 0.9995
"""The share from which a total is taken to cover all of a polygon, or all of the days."""
_WIDE_LEEWAY = 0.5
"""The share of a polygon's cover, resting on how edge pixels are split, from which the user is told."""
_CAVEATS = {
    "part": "In {rows} the total leaves out ground that has no value: under cloud, beyond the maps, or "
    "of a kind that the model does not map, such as a road. `valid_share` says how much it covers.",
    "filled": "In {rows}, crop in pixels with too little of it for a value is counted at the polygon's mean. "
    "`filled_share` says how much.",
    "thin": "In {rows} no pixel has enough of the mapped cover for a value, so there is no total. Run on a "
    "finer grid, or with a lower min_crop_fraction.",
    "leeway": "In {rows} the polygon is small beside its mixed pixels, so how much of their cover lies in it "
    "is a rough estimate. A finer grid gives a surer total.",
}


def extract(
    output: Output, places: Places, *, step: str | None = None, name: str | None = None
) -> pd.DataFrame:
    """One row for each place and map, of every step and recipe unless one is chosen, as one frame."""
    pieces = Extraction(open_collections(output, step, name), places).pieces()
    return pd.concat(pieces).sort_index(kind="stable").reset_index(drop=True)


class Extraction:
    """The table of some places in some collections, made a piece at a time.

    docs/using-results.md describes its columns. `time` and `time_end` are naive UTC.
    """

    def __init__(self, collections: list[Collection], places: Places) -> None:
        self.collections, self.places = collections, places
        self.rows = len(places.ids) * sum(len(each.maps) for each in collections)
        if self.rows > MOST_ROWS:
            raise InputError(
                f"That makes {self.rows:,} rows; the limit is {MOST_ROWS:,}. Take fewer places or one step."
            )
        self._has_polygons = bool((shapely.area(places.features.geometries) > 0).any())
        self._caveats = Counter[str]()
        self._examples: dict[str, str] = {}

    def write_csv(self, path: Path) -> None:
        """Writes the table in the order of the places, holding one piece at a time."""
        write_in_order(self.pieces(), len(self.places.ids), path)

    def pieces(self) -> Iterator[pd.DataFrame]:
        """All the rows of some neighbouring places at a time, indexed and sorted by the place's position."""
        ids, features = np.array(self.places.ids, object), self.places.features
        variables = sum(len(each.variables) for each in self.collections)
        size = max(1, _CELLS_AT_ONCE * len(ids) // (self.rows * (variables + len(_LAST_COLUMNS))))
        order, inside = _neighbours_together(features.geometries), np.zeros(len(ids), bool)
        self._caveats.clear()
        for start in range(0, len(ids), size):
            chosen, frames = np.sort(order[start : start + size]), []
            for collection in self.collections:
                tally = Tally(collection, Features(features.geometries[chosen], features.crs))
                inside[chosen] |= tally.pixels.any(axis=1)
                frames.append(self._frame(tally, ids[chosen], chosen))
            frame = pd.concat(frames).sort_index(kind="stable")
            last = [column for column in _LAST_COLUMNS if column in frame]
            yield frame[[*frame.columns.drop(last), *last]]
        if not inside.all():
            _explain_outside(self.places, inside, self.collections[0])

    def caveats(self) -> list[str]:
        """What a reader of the polygons' figures must know, once the pieces have been made."""
        said = [
            text.format(rows=f"{counted(self._caveats[key], 'row')} (see {self._examples[key]!r:.40})")
            for key, text in _CAVEATS.items()
            if self._caveats[key]
        ]
        if self._has_polygons:
            said += [caveat for collection in self.collections for caveat in collection.caveats()]
        return said

    def error_notes(self) -> list[str]:
        """Which error each standard error over a polygon is."""
        notes = {}
        for collection in self.collections if self._has_polygons else ():
            for quantity in collection.variables.values():
                amount = amount_of(quantity, collection.variables)
                if quantity.error_of and amount:
                    notes[quantity.name] = (
                        f"{total_column(quantity, amount)} is one standard error of {quantity.error_of}_"
                        f"{amount.suffix}, with the errors of a polygon's pixels taken as fully correlated."
                    )
        return list(notes.values())

    def _frame(self, tally: Tally, ids: NDArray, positions: NDArray) -> pd.DataFrame:
        collection, maps = tally.collection, tally.collection.maps
        starts, ends = np.array([(map_.start, map_.end) for map_ in maps], "datetime64[ns]").T
        columns = {"id": ids[:, None]}
        if len({each.name for each in self.collections}) > 1:
            columns["name"] = np.array(collection.name, object)
        columns |= {
            "step": np.array(collection.step, object),
            "time": np.where(np.isnat(tally.starts), starts, tally.starts),
            "time_end": np.where(np.isnat(tally.ends), ends, tally.ends),
            "when": np.array([map_.when for map_ in maps], object),
        }
        columns |= {name: tally.mean(name) for name in collection.variables}
        if self._has_polygons:
            totals = _over_polygons(tally)
            for key, rows in _caveat_rows(tally, totals).items():
                if rows.any():
                    self._caveats[key] += int(rows.sum())
                    self._examples.setdefault(key, ids[rows.any(axis=1)][0])
            columns |= totals
        columns["flags"] = tally.flags | np.where(tally.within_maps(), 0, NO_DATA.mask)
        columns["flag_names"] = _flag_names(columns["flags"], collection.flags)
        flat = {key: np.broadcast_to(values, tally.flags.shape).ravel() for key, values in columns.items()}
        return pd.DataFrame(flat, np.repeat(positions, len(maps)))


def _over_polygons(tally: Tally) -> dict[str, NDArray]:
    """The totals, and the areas and shares that say what they cover. A point has none of them."""
    collection, areas = tally.collection, tally.areas()
    # Ground whose cover is unknown is taken to have as much of it as the rest of the polygon.
    all_cover = tally.cover * areas / np.where(tally.cover > 0, tally.surveyed, np.nan)

    def share(area: NDArray, name: str) -> NDArray:
        whole = all_cover if name in tally.by_cover else areas
        return np.where(area > 0, np.minimum(area / whole, 1), 0)

    first, columns = next(iter(collection.variables)), {}
    for name, quantity in collection.variables.items():
        amount = amount_of(quantity, collection.variables)
        if amount:
            # Fully correlated errors add as values do, over the area of the total that they belong to.
            subject = quantity.error_of if quantity.error_of in collection.variables else name
            area = np.where(tally.counted(subject) > 0, tally.counted(subject), np.nan)
            columns[total_column(quantity, amount)] = tally.mean(name) * area * amount.factor
            if name != first and not quantity.error_of:
                columns[f"{name}_valid_share"] = share(tally.counted(name), name)
    columns |= {"valid_share": share(tally.counted(first), first), "area_m2": areas}
    if tally.by_cover:
        filled = tally.counted(first) - tally.valid[first]
        columns |= {"filled_share": share(filled, first), "cover_m2": tally.cover}
    return {key: np.where(tally.polygonal[:, None], values, np.nan) for key, values in columns.items()}


def _caveat_rows(tally: Tally, columns: dict[str, NDArray]) -> dict[str, NDArray]:
    """By place and map, where each of `_CAVEATS` applies."""
    adding = [name for name, q in tally.collection.variables.items() if q.adds and not q.error_of]
    shares = [columns.get(f"{name}_valid_share", columns["valid_share"]) for name in adding]
    rows = {"part": np.zeros(tally.flags.shape, bool)}
    for share in shares:
        rows["part"] |= (share > 0) & (share < WHOLE_SHARE)
    if tally.by_cover:
        unfilled = columns["valid_share"] == 0
        rows["filled"] = columns["filled_share"] > 1 - WHOLE_SHARE
        rows["thin"] = unfilled & (tally.thin > WHOLE_SHARE * tally.cover)
        rows["leeway"] = (columns["valid_share"] > 0) & (tally.leeway > _WIDE_LEEWAY * tally.cover)
    return rows


def _flag_names(masks: NDArray, flags: tuple[Flag, ...]) -> NDArray:
    distinct, which = np.unique(masks, return_inverse=True)
    names = [" ".join(flag.name for flag in flags if mask & flag.mask) for mask in distinct.tolist()]
    return np.array(names, object)[which].reshape(masks.shape)


def _neighbours_together(geometries: NDArray) -> NDArray:
    """Positions in the order of a Z-shaped curve, so that few pieces of a table need the same block."""
    corners = shapely.bounds(geometries)[:, :2]
    low, high = np.fmin.reduce(corners), np.fmax.reduce(corners)
    x, y = np.nan_to_num((corners - low) / ((high - low).max() or 1) * 0xFFFF).astype(np.int64).T
    code = sum(((x >> bit & 1) | (y >> bit & 1) << 1) << 2 * bit for bit in range(16))
    return np.argsort(code, kind="stable")


def _explain_outside(places: Places, inside: NDArray, collection: Collection) -> None:
    features, outside = places.features, np.flatnonzero(~inside)
    west, south, east, north = zonal.lonlat_bounds(collection.geobox)
    examples = [f"{places.ids[at]!r:.40}" for at in outside[:5]]
    if len(outside) > len(examples):
        examples.append("...")
    message = (
        f"{len(outside)} of {len(inside)} places lie outside the maps, which span lat {south:.4f} to "
        f"{north:.4f} and lon {west:.4f} to {east:.4f}: {', '.join(examples)}."
    )
    if CRS(features.crs).is_geographic:
        mirrored = shapely.transform(features.geometries[outside], lambda xy: xy[:, ::-1])
        shapes, _ = zonal.to_pixels(Features(mirrored, features.crs), collection.geobox)
        swapped = shapely.intersects(shapes, shapely.box(0, 0, *collection.geobox.shape.xy))
        if swapped.any():
            message += f" Latitude and longitude look swapped in {swapped.sum()}."
        if swapped.all() and not inside.any():
            raise InputError(f"{message} Exchange them.")
    warn(f"{message} Their rows are empty.")
