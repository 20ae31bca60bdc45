"""Crop maps: which share of each pixel is under maize and under soybean, year by year."""

import hashlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pydantic import ValidationInfo, field_validator, model_validator
from shapely.geometry.base import BaseGeometry

from fluxcore.errors import InputError, RecipeError, suggest
from fluxcore.geo.vectors import SUFFIXES, read_features
from fluxcore.imagery.access import Access
from fluxcore.imagery.class_tables import by_crop, label, read_class_table, resembles_a_crop
from fluxcore.imagery.products import Provider
from fluxcore.imagery.rasters import Mosaic, open_raster
from fluxcore.imagery.search import Source, SourceSpec
from fluxcore.quantities import CROPS
from fluxcore.schema import Location, Settings, base_of, locate

FRACTIONS = tuple(f"{crop}_fraction" for crop in CROPS)
_CDL = "usda-cdl"
_YEARS_AROUND = 20
_POLYGON_PIXEL = 30
"""Metres. Polygons are drawn about this finely under a coarser grid, to give fractions."""


class CropMapSpec(Settings):
    """The Cropland Data Layer from a STAC `source`, or a raster or polygons at `path`.

    `path` may hold `{year}`; otherwise the file serves every year, or only `year` if that is given.
    `classes` maps each crop to the map's codes or labels; it may also be a table, or "usda-cdl".
    """

    source: SourceSpec | None = None
    path: Location | None = None
    year: int | None = None
    classes: dict[str, tuple[str, ...]] | None = None
    attribute: str = "crop"
    layer: str | None = None
    nearest_year: bool = False

    @model_validator(mode="before")
    @classmethod
    def _one_map(cls, values: Any) -> Any:
        if isinstance(values, str | Path):
            is_file = re.search(r"\.\w+$", str(values)) and not str(values).endswith("catalog.json")
            return {"path" if is_file else "source": values}
        if isinstance(values, dict) and ("source" in values) == ("path" in values):
            raise ValueError("give either `source` (a STAC catalog) or `path` (a raster or polygons)")
        return values

    @field_validator("classes", mode="before")
    @classmethod
    def _by_crop(cls, value: Any, info: ValidationInfo) -> Any:
        if value == _CDL:
            bands = Provider().product(_CDL).bands
            value = {crop: bands[f"{crop}_fraction"].classes for crop in CROPS}
        elif isinstance(value, str):
            value = read_class_table(locate(value, base_of(info)))
        return by_crop(value) if isinstance(value, dict) else value


class CropLayer(Protocol):
    """One year's map, cut down to what a tile needs."""

    @property
    def digest(self) -> bytes: ...

    def read(self, geobox: GeoBox) -> dict[str, NDArray]: ...


@dataclass(frozen=True)
class Polygons:
    """Fields by crop, in the grid's CRS. Ground outside every field is other cover."""

    fields: Mapping[str, NDArray]

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(b"|".join(b"".join(shapely.to_wkb(f)) for f in self.fields.values())).digest()

    def read(self, geobox: GeoBox) -> dict[str, NDArray]:
        from rasterio.features import rasterize

        from fluxcore.imagery.resample import pixel_metres

        factor = int(np.clip(pixel_metres(geobox) // _POLYGON_PIXEL, 1, 8))
        shapes = [(field, code) for code, fields in enumerate(self.fields.values(), 1) for field in fields]
        fractions = {name: np.zeros(geobox.shape.yx, np.float32) for name in self.fields}
        for top in range(0, geobox.height if shapes else 0, 256):
            strip = geobox[top : min(top + 256, geobox.height), :]
            fine = strip.affine @ strip.affine.scale(1 / factor)
            drawn = rasterize(
                shapes, (strip.height * factor, strip.width * factor), transform=fine, dtype="uint8"
            )
            cells = drawn.reshape(strip.height, factor, strip.width, factor)
            for code, fraction in enumerate(fractions.values(), 1):
                fraction[top : top + strip.height] = (cells == code).mean(axis=(1, 3))
        return fractions


class CropMap:
    """The maps for the years of a run. A year without one is an error, unless the nearest is allowed."""

    def __init__(
        self, spec: CropMapSpec, years: Collection[int], region: BaseGeometry, crs: str, access: Access
    ) -> None:
        self.spec, self.region, self.crs, self.access = spec, region, crs, access
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._source = None
        if spec.source:
            source = spec.source.model_copy(update={"product": spec.source.product or _CDL})
            self._source = Source(source, access.network)
            self.notes.append(self._source.product.credit)
        self._opened: dict[Any, Mosaic | Polygons | None] = {}
        self._trees: dict[int, shapely.STRtree] = {}
        self.maps = {year: self._for_year(year) for year in years}

    def within(self, year: int, outline: BaseGeometry, geobox: GeoBox) -> CropLayer:
        """The part of a year's map that lies under a tile."""
        whole = self.maps[year]
        if isinstance(whole, Polygons):
            box = shapely.box(*geobox.boundingbox.bbox)
            return Polygons({name: fields[self._near(fields, box)] for name, fields in whole.fields.items()})
        near = outline.buffer(0.02, quad_segs=1)
        scenes = tuple(scene for scene in whole.scenes if near.intersects(scene.footprint))
        return Mosaic(scenes or whole.scenes[:1], whole.access)

    def _near(self, fields: NDArray, box: BaseGeometry) -> NDArray:
        if id(fields) not in self._trees:
            self._trees[id(fields)] = shapely.STRtree(fields)
        return np.sort(self._trees[id(fields)].query(box))

    def _for_year(self, year: int) -> Mosaic | Polygons:
        reach = _YEARS_AROUND if self.spec.nearest_year else 0
        for candidate in sorted(range(year - reach, year + reach + 1), key=lambda other: abs(other - year)):
            if found := self._open(candidate):
                if candidate != year:
                    message = (
                        f"There is no crop map for {year}, so that of {candidate} stands in. Crops rotate."
                    )
                    self.warnings.append(message)
                return found
        remedy = (
            "Check its region and path."
            if reach
            else "Set crop_map.nearest_year: true to use the nearest year."
        )
        raise RecipeError(f"crop_map: there is no map of this region for {year}. {remedy}")

    def _open(self, year: int) -> Mosaic | Polygons | None:
        if self._source:
            found = self._source.find(self.region, date(year, 7, 1), date(year, 7, 1))
            return Mosaic(tuple(found), self._source.access) if found else None
        template = self.spec.path or ""
        path = template.replace("{year}", str(year))
        if self.spec.year not in (None, year) or (
            path != template and "://" not in path and not Path(path).exists()
        ):
            return None
        if path not in self._opened:
            self._opened[path] = (
                self._polygons(path) if path.lower().endswith(SUFFIXES) else self._raster(path)
            )
        return self._opened[path]

    def _raster(self, path: str) -> Mosaic:
        classes = self.spec.classes or {}
        if not classes or not all(
            re.fullmatch(r"-?\d+", code) for codes in classes.values() for code in codes
        ):
            raise RecipeError(
                "crop_map.classes: give the raster's whole-number codes, as in {maize: [1], soybean: [5]}, "
                f"or `{_CDL}` for those of the Cropland Data Layer."
            )
        return open_raster(
            path, {f"{crop}_fraction": tuple(map(int, classes[crop])) for crop in CROPS}, self.access
        )

    def _polygons(self, path: str) -> Polygons:
        features = read_features(path, self.spec.layer)
        columns = {name.lower(): name for row in features.attributes for name in row}
        if (column := columns.get(self.spec.attribute.lower())) is None:
            raise InputError(
                f"{path} has no attribute {self.spec.attribute!r}. "
                f"{suggest(self.spec.attribute, columns.values())} "
                "Name it as crop_map.attribute."
            )
        labels = np.array([label(row.get(column)) for row in features.attributes])
        chosen = {crop: np.isin(labels, (self.spec.classes or CROPS)[crop]) for crop in CROPS}
        if not any(mask.any() for mask in chosen.values()):
            held = ", ".join(sorted(set(labels))[:12])
            raise InputError(
                f"No {column} in {path} is maize or soybean; it holds {held}. Set crop_map.classes."
            )
        taken = np.logical_or(*chosen.values())
        if not self.spec.classes and (near := sorted(filter(resembles_a_crop, set(labels[~taken].tolist())))):
            self.warnings.append(
                f"In {Path(path).name}, {', '.join(near[:12])} count as other cover. Set crop_map.classes "
                "to take them."
            )
        fields = features.to_crs(self.crs)
        return Polygons(
            {f"{crop}_fraction": fields[mask & (shapely.area(fields) > 0)] for crop, mask in chosen.items()}
        )
