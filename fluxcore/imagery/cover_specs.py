"""A recipe's `crop_map` and `land_cover`."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, PrivateAttr, ValidationInfo, field_validator, model_validator

from fluxcore.covers.seasons import MonthDay, month_day
from fluxcore.covers.table import CoverTable, cover_table, legend_name
from fluxcore.errors import suggest
from fluxcore.imagery.class_tables import Classes, by_cover, read_class_table
from fluxcore.imagery.search import SourceSpec
from fluxcore.schema import Location, Settings, base_of, locate
from fluxcore.text import decode


def long_form(text: str | Path) -> dict[str, Any]:
    """The mapping that a lone file or catalog stands for."""
    is_file = re.search(r"\.\w+/?$", str(text)) and not str(text).endswith(("catalog.json", ".yaml", ".yml"))
    return {"path" if is_file else "source": text}


class CoverMapSpec(Settings):
    """A map from a STAC `source`, or a raster or polygons at `path`.

    Attributes:
        product: The source's product, which may also be given within `source`.
        path: It may hold `{year}`; otherwise the file serves every year, or only `year` if that is given.
        classes: Each cover's codes or labels; or a table of them; or the name of a map whose codes are known.
        attribute: The polygons' column that holds the class.
        encoding: The code page of the polygons' labels and of a table of classes.
        nearest_year: Whether the nearest year's map may stand in for one that is missing.
        season_start: The day from which the next year's map holds. By default it is midwinter.
    """

    key: ClassVar[str]
    default_product: ClassVar[str]

    source: SourceSpec | None = None
    product: str | None = None
    path: Location | None = None
    year: int | None = None
    encoding: str | None = None
    classes: Classes | None = None
    attribute: str
    layer: str | None = None
    nearest_year: bool
    season_start: Annotated[MonthDay, BeforeValidator(month_day)] | None = None

    _unknown_classes: list[str] = PrivateAttr([])

    @classmethod
    def covers_in(cls, table: CoverTable) -> list[str]:
        """The covers that a map of this kind can hold."""
        return list(table)

    @property
    def unknown_classes(self) -> list[str]:
        """The names in its table of classes that are not those of a cover."""
        return self._unknown_classes

    @model_validator(mode="before")
    @classmethod
    def _one_map(cls, values: Any) -> Any:
        if isinstance(values, str | Path):
            return long_form(values)
        if isinstance(values, dict):
            if ("source" in values) == ("path" in values):
                raise ValueError("give either `source` (a STAC catalog) or `path` (a raster or polygons)")
            other, misplaced = (
                ("path", {"attribute", "layer"}) if "source" in values else ("source", {"product"})
            )
            if stray := sorted(misplaced & values.keys()):
                raise ValueError(f"`{stray[0]}` is for a map from a `{other}`. Leave it out")
        return values

    @field_validator("source")
    @classmethod
    def _a_catalog_of_maps(cls, source: SourceSpec | None) -> SourceSpec | None:
        for key in ("rasters", "thermal_correction", "skip_unreadable"):
            if getattr(source, key, None):
                raise ValueError(f"`{key}` is for imagery, and not for a map of covers. Leave it out")
        return source

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            decode(b"code", name)
        return name

    @field_validator("classes", mode="before")
    @classmethod
    def _by_cover(cls, value: Any, info: ValidationInfo) -> Any:
        table = (info.context or {}).get("covers") or cover_table()
        allowed = cls.covers_in(table)
        if isinstance(value, str) and legend_name(value) in table.legends:
            return legend_classes(table, legend_name(value), allowed)
        if isinstance(value, str | Path):
            path = locate(str(value), base_of(info))
            if not re.search(r"[./\\]", str(value)) and not Path(path).exists():
                raise ValueError(f"{value!r} is not a known map or a file. {suggest(value, table.legends)}")
            value, unknown = read_class_table(path, table, allowed, info.data.get("encoding"))
            if info.context is not None:
                info.context[cls.key] = unknown
        if not isinstance(value, dict):
            return value
        classes = by_cover(value, table)
        if stray := [name for name in classes if name not in allowed]:
            raise ValueError(f"{stray[0]} is not a crop. A map of other covers too goes under `land_cover`")
        return classes

    @model_validator(mode="after")
    def _keep_unknown(self, info: ValidationInfo) -> Self:
        self._unknown_classes = (info.context or {}).get(self.key, [])
        return self


class CropMapSpec(CoverMapSpec):
    """Which crop grows where. All other ground is left to the land cover, or unmapped."""

    key, default_product = "crop_map", "usda-cdl"
    attribute: str = "crop"
    nearest_year: bool = False

    @classmethod
    def covers_in(cls, table: CoverTable) -> list[str]:
        """The named crops."""
        return [name for name in table if table.is_crop(name)]


class LandCoverSpec(CoverMapSpec):
    """What covers all the land. It changes slowly, so by default the nearest year serves."""

    key, default_product = "land_cover", "esa-worldcover"
    attribute: str = "cover"
    nearest_year: bool = True


def legend_classes(table: CoverTable, legend: str, covers: list[str]) -> Classes:
    """The codes that each of `covers` has in a known map."""
    classes: Classes = {}
    for code, name in table.legend(legend).items():
        if name in covers:
            classes[name] = (*classes.get(name, ()), str(code))
    return classes
