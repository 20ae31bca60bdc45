"""The collections of an output as mosaics: which file holds which pixels at which time."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import orjson
from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetReader

from fluxcore.errors import DamagedFileError, RecipeError, StoreError, UnreadableFileError, suggest, warn
from fluxcore.flags import NO_DATA, Flag, flag_dtype
from fluxcore.quantities import Quantity
from fluxcore.quantities.sampling import COVER_FRACTION
from fluxcore.remote.gdal import read_raster
from fluxcore.remote.storage import Store
from fluxcore.results.support import counts_whole, stated_variables
from fluxcore.store import layout
from fluxcore.store.layout import STEPS
from fluxcore.store.ledger import Ledger, Summary, open_output

Output = str | os.PathLike[str] | Store


class Window(NamedTuple):
    """Rows and columns of a grid. `bottom` and `right` are just outside it."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def overlap(self, other: "Window") -> "Window":
        return Window(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Its rows and columns in an array of `outer`."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return rows, slice(self.left - outer.left, self.right - outer.left)

    def split(self, size: int) -> list["Window"]:
        return [
            self.overlap(Window(top, left, top + size, left + size))
            for top in range(self.top, self.bottom, size)
            for left in range(self.left, self.right, size)
        ]


class Part(NamedTuple):
    """One item. Its COGs, one for each of `layers`, are in `folder` under the output."""

    window: Window
    folder: str
    layers: frozenset[str]
    start: datetime
    end: datetime

    def path(self, layer: str) -> str:
        return f"{self.folder}/{layer}.tif"


class Map:
    """The tiles of one date, month or period. Times are naive UTC, and `end` is inclusive."""

    def __init__(self, when: str, parts: list[Part]) -> None:
        self.when, self.parts = when, parts
        self.start, self.end = min(part.start for part in parts), max(part.end for part in parts)
        self._windows = np.array([part.window for part in parts])

    def under(self, window: Window) -> list[Part]:
        touching = (self._windows[:, :2] < window[2:]) & (self._windows[:, 2:] > window[:2])
        return [self.parts[at] for at in np.flatnonzero(touching.all(axis=1))]


@dataclass(frozen=True)
class Collection:
    """The maps of one recipe and step, in order of time, on one `geobox` around them all.

    Attributes:
        variables: Each variable with its support, in the order in which the model gives them.
        properties: Those of the latest item.
        undeclared: The variables of format-1 items whose support is not in the registry either.
        lacks_cover_fraction: Whether some values are per square metre of a cover whose share of each pixel
            was not stored, as in a format-1 item made with a crop map.
    """

    store: Store
    name: str
    step: str
    geobox: GeoBox
    variables: dict[str, Quantity]
    flags: tuple[Flag, ...]
    maps: list[Map]
    properties: dict[str, Any]
    undeclared: frozenset[str] = frozenset()
    lacks_cover_fraction: bool = False

    @property
    def id(self) -> str:
        """Its id in the catalog."""
        return f"{self.name}-{self.step}"

    def caveats(self) -> list[str]:
        """What is not known of the variables' support, for anyone who would add pixels up."""
        said = []
        if self.lacks_cover_fraction:
            said.append(counts_whole(self.id))
        if self.undeclared:
            said.append(
                f"{self.id} does not say what {', '.join(sorted(self.undeclared))} is a value of, so it has "
                "no total. Declare `adds` in the model's Quantity, and run its recipe again."
            )
        return said

    def fill(self, layer: str) -> np.generic:
        """What a layer holds where there is no tile."""
        return np.dtype(flag_dtype(self.flags)).type(NO_DATA.mask) if layer == "flags" else np.float32("nan")

    def mosaic(self, layer: str, map_: Map, window: Window) -> NDArray:
        """A window of one layer of one map, across its tiles."""
        result = np.full(window.shape, self.fill(layer))
        for part in map_.under(window):
            shared = window.overlap(part.window)
            result[shared.within(window)] = self.read(layer, part, [shared])[0]
        return result

    def read(self, layer: str, part: Part, windows: Sequence[Window]) -> list[NDArray]:
        """Windows that lie inside one tile. Only the blocks under them are fetched."""
        if layer not in part.layers:
            return [np.full(window.shape, self.fill(layer)) for window in windows]
        href = self.store.href(part.path(layer))
        spans = [tuple((axis.start, axis.stop) for axis in w.within(part.window)) for w in windows]

        def read_spans(file: DatasetReader) -> list[NDArray]:
            if file.shape != part.window.shape:
                raise DamagedFileError(f"{href} is not of the size that its item states.")
            return [file.read(1, window=span) for span in spans]

        try:
            # The path holds the item's fingerprint, so it can stand for the content.
            return read_raster(self.store.access, href, read_spans, stamp=href)
        except UnreadableFileError as error:
            raise StoreError(f"{href} is missing or damaged. Run `fluxcore verify`.") from error


def open_collections(output: Output, step: str | None = None, name: str | None = None) -> list[Collection]:
    """The collections of this step and recipe name, by name and from the finest step."""
    return load_all(*open_results(output), step, name)


def load_all(
    store: Store, ledger: Ledger, step: str | None = None, name: str | None = None
) -> list[Collection]:
    """`open_collections` for an output whose ledger has been read."""
    return [_load(store, key, items) for key, items in choose(store, ledger, step, name).items()]


def load_first(store: Store, ledger: Ledger, step: str | None, name: str | None) -> Collection:
    """The first of `open_collections`. Passing over another recipe's results gives a warning."""
    chosen = choose(store, ledger, step, name)
    names = list(dict.fromkeys(_split(key)[0] for key in chosen))
    if len(names) > 1:
        warn(f"{store.url} holds {', '.join(names)}, and {names[0]} is taken. Choose one with `name`.")
    return _load(store, *next(iter(chosen.items())))


def open_results(output: Output) -> tuple[Store, Ledger]:
    """An output that holds maps, and what it holds."""
    store, ledger = open_output(output if isinstance(output, Store) else os.fspath(output))
    if ledger.unreadable:
        warn(
            f"{len(ledger.unreadable)} items, such as {ledger.unreadable[0]}, cannot be read and count as "
            "missing. Run `fluxcore verify`."
        )
    if not ledger.items:
        raise RecipeError(f"{store.url} holds no maps yet. See {layout.LATEST_RUN} there for the reason.")
    return store, ledger


def choose(store: Store, ledger: Ledger, step: str | None, name: str | None) -> dict[str, dict[str, Summary]]:
    """The items of each collection of this step and recipe name."""
    collections = ledger.collections()
    keys = sorted(collections, key=lambda key: (_split(key)[0], STEPS.index(_split(key)[1])))
    for position, (what, wanted) in enumerate((("name", name), ("step", step))):
        held = {_split(key)[position] for key in keys}
        if wanted is not None and wanted not in held:
            raise RecipeError(
                f"{store.url} has no results with the {what} {wanted!r}. {suggest(wanted, held)}"
            )
        keys = [key for key in keys if wanted in (None, _split(key)[position])]
    return {key: collections[key] for key in keys}


def _split(collection: str) -> tuple[str, str]:
    name, _, step = collection.rpartition("-")
    return name, step


def _load(store: Store, key: str, items: dict[str, Summary]) -> Collection:
    """Reads one item for each extent and for each set of options. The ledger says the rest."""
    by_extent = {_extent(item): path for path, item in items.items()}
    by_layers = {(item.configuration, _layer_names(item)): path for path, item in items.items()}
    paths = sorted({*by_extent.values(), *by_layers.values()})
    read = {p: orjson.loads(data or b"") for p, data in zip(paths, store.read_many(paths), strict=True)}
    geobox, windows = _lay_out(key, [read[path]["properties"] for path in by_extent.values()])
    window_of = dict(zip(by_extent, windows, strict=True))

    parts, layer_sets = defaultdict(list), dict[frozenset[str], frozenset[str]]()
    for path, item in items.items():
        layers = _layer_names(item)
        start, end = (datetime.fromisoformat(stamp).replace(tzinfo=None) for stamp in (item.start, item.end))
        folder, layers = layout.beside(path, item.fingerprint), layer_sets.setdefault(layers, layers)
        parts[path.split("/")[1]].append(Part(window_of[_extent(item)], folder, layers, start, end))
    maps = sorted((Map(*pair) for pair in parts.items()), key=lambda map_: (map_.start, map_.when))

    name, step = _split(key)
    _warn_if_mixed(key, items.values(), maps)
    latest_first = [read[path] for path in reversed(paths)]
    variables, undeclared, lacks_cover_fraction = _variables(latest_first)
    flags, properties = _flags(latest_first), latest_first[0]["properties"]
    return Collection(
        store, name, step, geobox, variables, flags, maps, properties, undeclared, lacks_cover_fraction
    )


def _warn_if_mixed(key: str, items: Iterable[Summary], maps: list[Map]) -> None:
    option_sets = len({item.configuration for item in items})
    if option_sets > 1:
        warn(f"{key} holds maps made with {option_sets} sets of options: see each item's fluxcore:options.")
    uneven = [map_.when for map_ in maps if len({(part.start, part.end) for part in map_.parts}) > 1]
    if uneven and _split(key)[1] == "month":
        warn(f"The tiles of {key} cover different days of {', '.join(uneven)}. Run one period over them all.")


def _layer_names(item: Summary) -> frozenset[str]:
    return frozenset(href.rpartition("/")[2][:-4] for href in item.assets if href.endswith(".tif"))


def _extent(item: Summary) -> tuple:
    return *item.bbox, *item.shape


def _lay_out(key: str, tiles: list[dict[str, Any]]) -> tuple[GeoBox, list[Window]]:
    """The grid around all the tiles, and the place of each in it."""
    transforms = np.array([tile["proj:transform"][:6] for tile in tiles], float)
    size, west, north = transforms[0, 0], transforms[:, 2].min(), transforms[:, 5].max()
    offsets = np.column_stack([north - transforms[:, 5], transforms[:, 2] - west]) / size
    corners = np.rint(offsets).astype(int)
    if (
        abs(offsets - corners).max() > 1e-3
        or len({(t["proj:code"], t["proj:transform"][0]) for t in tiles}) > 1
    ):
        raise StoreError(f"The tiles of {key} are not on one grid. Run each grid under a `name` of its own.")
    ends = corners + np.array([tile["proj:shape"] for tile in tiles])
    transform = Affine(float(size), 0, float(west), 0, -float(size), float(north))
    geobox = GeoBox(tuple(ends.max(axis=0).tolist()), transform, tiles[0]["proj:code"])
    return geobox, [Window(*row) for row in np.hstack([corners, ends]).tolist()]


def _variables(items: list[dict[str, Any]]) -> tuple[dict[str, Quantity], frozenset[str], bool]:
    """A collection's `variables`, `undeclared` and `lacks_cover_fraction`. The first item has the say.

    A variable that is per square metre of cover in any item is so in all, since a map of all the ground is
    one whose cover fills every pixel.
    """
    variables: dict[str, Quantity] = {}
    undeclared: set[str] = set()
    lacks_cover_fraction = False
    for item in items:
        stated, unknown = stated_variables(item)
        undeclared.update(name for name in unknown if name not in variables)
        for name, quantity in stated.items():
            variables.setdefault(name, quantity)
            if quantity.area == "cover":
                variables[name] = replace(variables[name], area="cover")
                lacks_cover_fraction |= COVER_FRACTION.name not in stated
    return variables, frozenset(undeclared), lacks_cover_fraction


def _flags(items: list[dict[str, Any]]) -> tuple[Flag, ...]:
    flags = {}
    for item in items:
        for bit in item["assets"]["flags"]["classification:bitfields"]:
            description = bit["classes"][0]["description"]
            flags[bit["offset"]] = Flag(bit["offset"], bit["name"], description, "no-value" in bit["roles"])
    return tuple(flags[bit] for bit in sorted(flags))
