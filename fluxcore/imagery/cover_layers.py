"""One year's map of covers, as class rasters or as polygons, and each pixel's fractions in it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from fluxcore.imagery.reader import count_classes
from fluxcore.imagery.scenes import Asset
from fluxcore.remote.access import Access

Fractions = dict[str, NDArray]
"""Each cover's share of each pixel, NaN where the map does not reach. A cover that is absent is left out."""

_WHOLE = 1e-4
"""A share this near to 0 or 1 is so but for the rounding of coordinates."""


@dataclass(frozen=True)
class ClassFile:
    """A raster of class codes. `footprint` is in lon/lat, and None for a file that may lie anywhere."""

    name: str
    asset: Asset
    footprint: BaseGeometry | None = None


@dataclass(frozen=True)
class ClassRasters:
    """The files of one map. A code that `codes` does not list is ground under none of its covers."""

    files: tuple[ClassFile, ...]
    access: Access
    codes: Mapping[str, tuple[int, ...]]
    no_data: int | None = None

    @property
    def covers(self) -> tuple[str, ...]:
        """Those that the map can hold."""
        return tuple(self.codes)

    @cached_property
    def digest(self) -> bytes:
        """Of everything that decides the fractions."""
        files = [(file.name, file.asset.stamp) for file in self.files]
        return hashlib.sha256(repr((files, sorted(self.codes.items()), self.no_data)).encode()).digest()

    def under(self, outline: BaseGeometry, geobox: GeoBox) -> "ClassRasters":
        """With only the files near a tile."""
        near = outline.buffer(0.02, quad_segs=1)
        files = (file for file in self.files if file.footprint is None or near.intersects(file.footprint))
        return replace(self, files=tuple(files))

    def read(self, geobox: GeoBox) -> Fractions:
        """A much finer map is counted pixel by pixel; any other gives the class under each centre."""
        counts: dict[int, NDArray] = {}
        for file in self.files:
            found = count_classes(
                file.name, file.asset, self.access, geobox, list(self.codes.values()), self.no_data
            )
            for kind in list(found):
                count = found.pop(kind)
                counts[kind] = np.add(counts[kind], count, dtype=np.float32) if kind in counts else count
        total = sum(counts.values(), np.zeros(geobox.shape.yx, np.float32))
        with np.errstate(invalid="ignore"):
            fractions = {
                name: compact(counts.pop(kind) / total)
                for kind, name in enumerate(self.codes)
                if kind in counts
            }
            # Ground that the map does not reach is unknown for every cover, the absent ones too.
            return fractions if total.all() else dict.fromkeys(self.codes, compact(0 / total)) | fractions


@dataclass(frozen=True)
class Polygons:
    """Fields by cover, in the grid's CRS. Ground outside every field is under none of the covers."""

    fields: Mapping[str, NDArray]

    @property
    def covers(self) -> tuple[str, ...]:
        """Those that the map holds."""
        return tuple(self.fields)

    @cached_property
    def digest(self) -> bytes:
        """Of everything that decides the fractions."""
        drawn = (
            name.encode() + b"".join(shapely.to_wkb(fields))
            for name, fields in self.fields.items()
            if len(fields)
        )
        return hashlib.sha256(b"|".join(drawn)).digest()

    def under(self, outline: BaseGeometry, geobox: GeoBox) -> "Polygons":
        """With only the fields that touch a tile."""
        box = shapely.box(*geobox.boundingbox.bbox)
        return Polygons(
            {name: self.fields[name][np.sort(tree.query(box))] for name, tree in self._trees.items()}
        )

    def read(self, geobox: GeoBox) -> Fractions:
        """The exact share of each pixel in each cover's fields. Where fields overlap, they divide it."""
        fractions = {name: _coverage(fields, geobox) for name, fields in self.fields.items() if len(fields)}
        total = np.maximum(sum(fractions.values(), np.float32(0)), 1)
        return {name: share / total for name, share in fractions.items()}

    @cached_property
    def _trees(self) -> dict[str, shapely.STRtree]:
        return {name: shapely.STRtree(fields) for name, fields in self.fields.items()}


def compact(share: NDArray) -> NDArray:
    """The shares in half precision if that loses nothing, as for a map of whole pixels. A tile has dozens."""
    half = share.astype(np.float16)
    return half if np.array_equal(half, share, equal_nan=True) else share


def _coverage(fields: NDArray, geobox: GeoBox) -> NDArray[np.float32]:
    from exactextract import exact_extract
    from exactextract.raster import NumPyRasterSource

    grid = NumPyRasterSource(np.zeros(geobox.shape.yx, np.uint8), *geobox.boundingbox.bbox)
    features = [{"type": "Feature", "geometry": json.loads(text)} for text in shapely.to_geojson(fields)]
    share = np.zeros(geobox.height * geobox.width, np.float32)
    for result in exact_extract(grid, features, ["cell_id", "coverage"]):
        share[np.asarray(result["properties"]["cell_id"], int)] += result["properties"]["coverage"]
    share[share < _WHOLE] = 0
    share[share > 1 - _WHOLE] = 1
    return share.reshape(geobox.shape.yx)


CoverLayer = ClassRasters | Polygons
