"""One year's map of covers, as class rasters or as polygons, and each pixel's fractions in it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from fluxcore.imagery.reader import count_classes
from fluxcore.imagery.resample import pixel_metres
from fluxcore.imagery.scenes import Asset
from fluxcore.remote.access import Access

Fractions = dict[str, NDArray]
"""Each cover's share of each pixel, NaN where the map does not reach. A cover that is absent is left out."""

_POLYGON_PIXEL = 30
"""Metres. Polygons are drawn about this finely under a coarser grid, to give fractions."""
_MOST_SUBDIVISIONS = 16
_DRAWN_ROWS = 4096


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
            counts |= {
                kind: counts[kind] + count if kind in counts else count for kind, count in found.items()
            }
        total = sum(counts.values(), np.zeros(geobox.shape.yx, np.float32))
        # One cover is always there, to carry the NaN of ground that the map does not reach.
        counts.setdefault(0, np.zeros((), np.float32))
        with np.errstate(invalid="ignore"):
            return {name: counts[kind] / total for kind, name in enumerate(self.codes) if kind in counts}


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
        """Under a grid of 30 m or finer, a pixel has the cover at its centre."""
        from rasterio.features import rasterize

        factor = int(np.clip(pixel_metres(geobox) // _POLYGON_PIXEL, 1, _MOST_SUBDIVISIONS))
        present = {name: fields for name, fields in self.fields.items() if len(fields)}
        shapes = [(field, code) for code, fields in enumerate(present.values(), 1) for field in fields]
        fractions = {name: np.zeros(geobox.shape.yx, np.float32) for name in present}
        rows = _DRAWN_ROWS // factor**2
        for top in range(0, geobox.height if shapes else 0, rows):
            strip = geobox[top : min(top + rows, geobox.height), :]
            fine = strip.affine @ strip.affine.scale(1 / factor)
            drawn = rasterize(
                shapes, (strip.height * factor, strip.width * factor), transform=fine, dtype="uint16"
            )
            cells = drawn.reshape(strip.height, factor, strip.width, factor)
            for code, fraction in enumerate(fractions.values(), 1):
                fraction[top : top + strip.height] = (cells == code).mean(axis=(1, 3))
        return fractions

    @cached_property
    def _trees(self) -> dict[str, shapely.STRtree]:
        return {name: shapely.STRtree(fields) for name, fields in self.fields.items()}


CoverLayer = ClassRasters | Polygons
