"""Finds each year's crop map or land cover: in a STAC catalog, or in the user's files."""

import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from fluxcore.covers.table import CoverTable, legend_name
from fluxcore.errors import InputError, RecipeError, suggest
from fluxcore.geo.geometry import LONLAT, reproject
from fluxcore.geo.vectors import is_vector_file, read_features
from fluxcore.imagery.class_tables import Classes, label, resembled
from fluxcore.imagery.cover_layers import ClassFile, ClassRasters, CoverLayer, Polygons
from fluxcore.imagery.cover_specs import CoverMapSpec, legend_classes
from fluxcore.imagery.products import COVER_CODE, Band
from fluxcore.imagery.raster_files import RasterBand, RasterSpec, with_band
from fluxcore.imagery.search import Source
from fluxcore.remote.access import Access
from fluxcore.remote.archives import as_member

_LISTED = 12
_SAMPLED, _MOST_STRANGE = 128, 0.02
"""Pixels to each side of the centre that are looked at, and the share of them that may be unnamed."""
_AROUND = 0.3
"""Degrees around the region within which polygons are read: enough for the corners of its tiles."""
_CODES = Band(assets=(COVER_CODE,))


class MapSearch:
    """Opens the maps of one `crop_map` or `land_cover`, year by year. `crs` is that of the run's grid."""

    def __init__(
        self, spec: CoverMapSpec, table: CoverTable, region: BaseGeometry, crs: str, access: Access
    ) -> None:
        self.spec, self.table, self.region, self.crs, self.access = spec, table, region, crs, access
        self.covers = spec.covers_in(table)
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._source = self._open_source() if spec.source else None
        self._found: dict[object, CoverLayer | None] = {}
        if spec.unknown_classes:
            self._warn_of_unnamed(spec.unknown_classes, "the table of classes")

    def for_year(self, year: int) -> CoverLayer | None:
        """That year's map of the region, or None if there is none."""
        if self.spec.year not in (None, year):
            return None
        if self._source:
            if year not in self._found:
                self._found[year] = self._from_catalog(self._source, year)
            return self._found[year]
        template = self.spec.path or ""
        path = template.replace("{year}", str(year))
        if path not in self._found:
            absent = path != template and not self.access.exists(path)
            self._found[path] = None if absent else self._from_file(path)
        return self._found[path]

    def _open_source(self) -> Source:
        spec = self.spec
        assert spec.source is not None
        if spec.product and spec.source.product not in (None, spec.product):
            raise RecipeError(f"{spec.key} names two products. Give it once, as {spec.key}.product.")
        named = spec.product or spec.source.product
        source = Source(spec.source.model_copy(update={"product": named}), self.access.network)
        if named is None and not _holds_classes(source):
            source = Source(
                spec.source.model_copy(update={"product": spec.default_product}), self.access.network
            )
        if not _holds_classes(source):
            raise RecipeError(
                f"{spec.key}: {named} is imagery, and no map of covers. Try {spec.default_product}."
            )
        self.notes.append(source.product.credit)
        return source

    def _from_catalog(self, source: Source, year: int) -> ClassRasters | None:
        if year > date.today().year:
            return None
        midyear = date(year, 7, 1)
        files, no_data = [], None
        for scene in source.find(self.region, midyear, midyear):
            asset = next(asset for asset in scene.assets.values() if isinstance(asset.encoding, Band))
            files.append(ClassFile(scene.id, asset, scene.footprint))
            no_data = asset.encoding.fill
        if not files:
            return None
        return ClassRasters(
            tuple(files), source.access, self._codes(self._classes_of(source)), int(no_data or 0)
        )

    def _classes_of(self, source: Source) -> Classes:
        """Those in the recipe; else those of a known map, under any that the provider's file states."""
        if self.spec.classes:
            return self.spec.classes
        product = source.product
        known = (legend_name(name) for name in (product.name, product.sensor))
        legend = next((name for name in known if name in self.table.legends), "")
        stated = {
            cover: tuple(map(str, band.classes))
            for name, band in product.bands.items()
            if band.classes and (cover := self.table.cover_of_fraction(name))
        }
        taken = {code for codes in stated.values() for code in codes}
        classes = legend_classes(self.table, legend, self.covers)
        classes = {
            name: tuple(code for code in codes if code not in taken) for name, codes in classes.items()
        }
        if not classes and not stated:
            raise RecipeError(
                f"{self.spec.key}: {product.name} names no crop. Give it as `land_cover`, or set `classes`."
                if legend
                else f"{self.spec.key}.classes: say which of {product.name}'s codes mean which cover."
            )
        return classes | stated

    def _from_file(self, path: str) -> CoverLayer:
        if is_vector_file(path, self.access):
            return self._polygons(path)
        path = self._raster_within(path)
        if stray := sorted({"attribute", "layer"} & self.spec.model_fields_set):
            raise RecipeError(
                f"{self.spec.key}.{stray[0]} is for polygons, and {path} is a raster. Leave it out."
            )
        codes = self._codes(self.spec.classes or {})

        def opened(band: RasterBand) -> ClassRasters:
            file = ClassFile(band.spec.file_name, band.asset(_CODES, self.access))
            if self.spec.key == "crop_map":  # people give no data to the classes that they do not care about
                return ClassRasters((file,), self.access, codes)
            nodata = band.dataset.nodata
            listed = {code for each in codes.values() for code in each}
            no_data = (
                int(nodata) if nodata is not None and np.isfinite(nodata) and nodata not in listed else None
            )
            if not as_member(path):  # which would have to be unpacked for it
                self._check_legend(band, listed | {0, no_data})
            return ClassRasters((file,), self.access, codes, no_data)

        return with_band(RasterSpec(path=path), self.spec.key, self.access, opened)

    def _check_legend(self, band: RasterBand, known: set[int | None]) -> None:
        """Warn of a land cover whose codes, around the region's centre, are not those of its `classes`."""
        centre = reproject(self.region.representative_point(), LONLAT, str(band.grid.crs))
        column, row = np.nan_to_num(~band.grid.affine @ (centre.x, centre.y), posinf=-1e9, neginf=-1e9)
        rows, columns = (
            slice(max(int(at) - _SAMPLED, 0), max(int(at) + _SAMPLED, 0)) for at in (row, column)
        )
        sample = band.counts[rows, columns].values
        codes, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
        strange = np.array([code not in known for code in codes.tolist()], bool)
        if counts[strange].sum() > _MOST_STRANGE * counts.sum():
            listed = ", ".join(f"{code:g}" for code in codes[strange][:_LISTED])
            self.warnings.append(
                f"{band.spec.file_name} holds codes that land_cover.classes does not name ({listed}), and "
                "they get no value. If the map has another legend, its other codes are misread too."
            )

    def _raster_within(self, path: str) -> str:
        """The one raster in a zip, as NASS ships the Cropland Data Layer; any other path as it is."""
        address, mark, query = path.partition("?")
        if not address.lower().endswith(".zip"):
            return path
        rasters = [
            name for name in self.access.members(path) if name.lower().endswith((".tif", ".tiff", ".img"))
        ]
        if len(rasters) > 1:
            raise InputError(f"{path} holds several rasters. Name one, as in {address}/{rasters[0]}.")
        return f"{address}/{rasters[0]}{mark}{query}" if rasters else path

    def _codes(self, classes: Classes) -> dict[str, tuple[int, ...]]:
        if not classes or not all(
            re.fullmatch(r"-?\d+", code) for codes in classes.values() for code in codes
        ):
            raise RecipeError(
                f"{self.spec.key}.classes: give the raster's whole-number codes, as in {{maize: [1]}}, "
                f"or the name of a map whose codes it uses: {', '.join(sorted(self.table.legends))}."
            )
        return {name: tuple(sorted(map(int, classes[name]))) for name in self.table if name in classes}

    def _polygons(self, path: str) -> Polygons:
        spec = self.spec
        features = read_features(
            path, spec.layer, spec.encoding, within=self.region.buffer(_AROUND).bounds, access=self.access
        )
        if not len(features.geometries):
            raise InputError(
                f"{spec.key}: {path} has no polygon near the region. Check the file and its CRS."
            )
        column = {name.lower(): name for name in features.names}.get(spec.attribute.lower())
        if column is None:
            raise InputError(
                f"{path} has no attribute {spec.attribute!r}. {suggest(spec.attribute, features.names)} "
                f"Name it as {spec.key}.attribute."
            )
        labels = ["" if value is None else label(value) for value in features.column(column)]
        if spec.classes:
            meaning = {code: name for name, codes in spec.classes.items() for code in codes}
        else:
            meaning = {text: name for text in set(labels) if (name := self.table.find(text)) in self.covers}
        names = np.array([meaning.get(text, "") for text in labels])
        unnamed = sorted(set(labels) - meaning.keys() - {""})
        if not (names != "").any():
            raise InputError(
                f"No {column} in {path} is a cover such as maize or soybean; it holds "
                f"{', '.join(unnamed[:_LISTED])}. Set {spec.key}.classes."
            )
        if spec.key == "crop_map":  # other ground is expected there, unless its label looks like a crop's
            unnamed = [] if spec.classes else [t for t in unnamed if resembled(t, self.table, self.covers)]
        self._warn_of_unnamed(unnamed, Path(path).name)
        fields = features.to_crs(self.crs)
        has_area = shapely.area(fields) > 0
        return Polygons({name: fields[(names == name) & has_area] for name in self.table if name in names})

    def _warn_of_unnamed(self, labels: Iterable[str], where: str) -> None:
        if listed := ", ".join(list(labels)[:_LISTED]):
            self.warnings.append(
                f"In {where}, {listed} count as other cover. Set {self.spec.key}.classes to take them."
            )


def _holds_classes(source: Source) -> bool:
    bands = source.product.bands
    return COVER_CODE in bands or any(band.classes for band in bands.values())
