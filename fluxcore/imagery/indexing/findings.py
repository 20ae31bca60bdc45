"""What the finders make of a folder: scenes, and an account of every raster that is not in one."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.io import MemoryFile
from shapely.geometry.base import BaseGeometry

from fluxcore.geo.geometry import footprint
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.products import Band, Provider, Quality
from fluxcore.imagery.scenes import SceneParser
from fluxcore.remote.storage import Store

CONVERTED = "converted"
"""The folder, beside the catalog, for rasters made from formats that are not read in place."""
_RASTER = re.compile(r"(?i).*\.(g?tiff?|jp2|vrt|img|bil|bsq|dat|asc|grd|hdf[45]?|he?5|nc4?|rt-h5|rt-nc)")
_PACKED = re.compile(r"(?i).*\.(zip|tar|tgz|gz|bz2|xz|7z|rar)")
_SAFE_PREFIX = re.compile(r"T\d\d[A-Z]{3}_\d{8}T\d{6}_")

SceneFiles = list[tuple[str, object, File]]
"""Of one acquisition: each file's asset key, and its origin, which tells one clip from another."""


class UnreadProductError(Exception):
    """A finder knows the file, and cannot use it. The text is the reason, to follow the file's name."""


@dataclass(frozen=True)
class Found:
    """One scene: what its name and metadata say, and its single-band rasters by asset key.

    Attributes:
        start: Naive UTC. Without a known time of day it is midnight.
        local_hour: The sensor's usual solar hour, where the time of day is not known.
        encoding: Overlays the product's table, for constants that differ from scene to scene.
        outline: Gives a grid's ground in longitude and latitude.
        aliases: The asset key of each layer that services name otherwise than the product's table does.
    """

    id: str
    product: str
    start: datetime
    assets: Mapping[str, File] = field(default_factory=dict)
    end: datetime | None = None
    local_hour: float | None = None
    properties: Mapping[str, Any] = field(default_factory=dict)
    encoding: Mapping[str, Any] = field(default_factory=dict)
    outline: Callable[[GeoBox], BaseGeometry] = footprint
    aliases: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def layers(self) -> dict[str, tuple[str, Band | Quality]]:
        """By asset key: the name of each band or quality band that is read, and its encoding."""
        facts = {**self.properties, "fluxcore:encoding": dict(self.encoding)}
        encoding = parser_of(self.product).encoding(self.id, facts)
        named: dict[str, Band | Quality] = {**encoding.bands, **encoding.quality}
        return {key: (name, layer) for name, layer in named.items() for key in layer.assets}

    def key(self, layer: str) -> str | None:
        """The asset key of a layer, however it is spelt, or None if it is not read."""
        return self._keys.get(_plain(layer))

    @cached_property
    def _keys(self) -> dict[str, str]:
        keys = {key: key for key in self.layers} | dict(self.aliases)
        return {_plain(name): key for name, key in keys.items() if key in self.layers}

    def holding(self, rasters: SceneFiles) -> Iterator["Found"]:
        """This scene with its files, once for each clip."""
        masks = [key for key, (_, layer) in self.layers.items() if isinstance(layer, Quality)]
        return (replace(self, assets=clip) for clip in clips(rasters, masks))


@cache
def parser_of(product: str) -> SceneParser:
    return SceneParser(Provider().product(product))


def _plain(layer: str) -> str:
    """`B04` and `b4` are one layer, as are `250m 16 days NDVI` and `NDVI`."""
    return re.sub(r"^.*16_days_|(?<=b)0(?=\d)", "", re.sub(r"\W+", "_", layer.lower()))


def clips(rasters: SceneFiles, masks: Collection[str] = ()) -> list[dict[str, File]]:
    """One set of assets, or one for each origin if any key comes twice.

    That happens when one scene was cut into several clips, or lies both in an archive and beside it. An
    origin with only `masks`, the keys of quality bands, serves the others that have none.
    """
    repeated = len({key for key, _, _ in rasters}) < len(rasters)
    sets: dict[object, dict[str, File]] = defaultdict(dict)
    for key, origin, file in rasters:
        sets[origin if repeated else None][key] = file
    apart = [assets for assets in sets.values() if assets.keys() <= set(masks)]
    if len(apart) == 1 and len(sets) > 1:
        return [apart[0] | assets for assets in sets.values() if assets is not apart[0]]
    return list(sets.values())


class Workspace:
    """Where converted rasters go, and the record of what became of each file under `root`."""

    def __init__(self, root: Path, out: Store) -> None:
        self.out = out
        self._root = root.parent if root.is_file() else root
        self._remarks: list[str] = []
        self._left_out: dict[str, dict[str, None]] = defaultdict(dict)
        self._settled: set[File] = set()
        self._sources: dict[File, str] = {}
        self.unread_layers: set[str] = set()

    @property
    def warnings(self) -> list[str]:
        left_out = (f"Left out {', '.join(names)}: {reason}." for reason, names in self._left_out.items())
        return [*left_out, *self._remarks]

    def warn(self, message: str) -> None:
        """Once, however many files give cause for it."""
        if message not in self._remarks:
            self._remarks.append(message)

    def take(self, files: Iterable[File]) -> None:
        """These files are in a scene, or were converted for one."""
        self._settled.update(files)

    def leave_out(self, files: Iterable[File], reason: str) -> None:
        """These files are named in a warning, with all others that are left out for the same reason."""
        for file in files:
            self._settled.add(file)
            self._left_out[reason][self.label(file)] = None

    def pass_over(self, file: File, layer: str) -> None:
        """The file is a layer of a known product that no model reads."""
        self._settled.add(file)
        self.unread_layers.add(layer)

    def unsettled(self, files: Iterable[File]) -> list[File]:
        return [file for file in files if file not in self._settled]

    def label(self, file: File) -> str:
        """The name by which the user knows a file: for a converted one, that of its source."""
        return self._sources.get(file) or file.href.removeprefix(f"{self._root}{os.sep}")

    def account_for(self, files: Iterable[File], scene_ids: Iterable[str]) -> list[File]:
        """Settle the files that no finder knew, and return the rasters among them that belong to no scene."""
        ids = {scene_id.upper().removesuffix("_SR") for scene_id in scene_ids}
        of_a_scene = re.compile("|".join(map(re.escape, ids)) or "$^", re.IGNORECASE)
        unknown = []
        for file in self.unsettled(files):
            if _PACKED.fullmatch(file.name):
                self.leave_out([file], "only .zip, .tar and .tar.gz are read, and not nested. Unpack it")
            elif not _RASTER.fullmatch(file.name):
                continue
            elif of_a_scene.search(file.name) or (
                _SAFE_PREFIX.match(file.name) and of_a_scene.search(file.href)
            ):
                self.pass_over(file, _SAFE_PREFIX.sub("", of_a_scene.sub("", file.name)).lstrip("._"))
            else:
                unknown.append(file)
        return unknown

    def convert(self, name: str, values: NDArray, grid: GeoBox, source: File | None = None) -> File:
        """Counts as a GeoTIFF beside the catalog. It is named by its content, so two clips never collide."""
        layout = {"driver": "GTiff", "tiled": True, "compress": "deflate", "zlevel": 1, "count": 1}
        place = {"height": grid.height, "width": grid.width, "transform": grid.affine, "crs": str(grid.crs)}
        with MemoryFile() as memory:
            with memory.open(dtype=values.dtype, **layout, **place) as dataset:
                dataset.write(values, 1)
            data = memory.read()
        path = f"{CONVERTED}/{name}_{hashlib.sha256(data).hexdigest()[:8]}.tif"
        self.out.write(path, data)
        converted = File(Path(self.out.href(path)), len(data))
        if source:
            self.take([source])
            self._sources[converted] = self.label(source)
        return converted


Finder = Callable[[Sequence[File], Workspace], Iterator[Found]]
