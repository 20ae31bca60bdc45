"""The recipe: what to map, where and when. docs/recipe.md is its reference."""

import re
from collections.abc import Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fluxcore.covers.table import CoverTable, cover_table
from fluxcore.engine.period import Period, parse_period
from fluxcore.engine.region import Region, parse_region
from fluxcore.errors import RecipeError, redact, suggest
from fluxcore.imagery.cover_specs import CropMapSpec, LandCoverSpec, long_form
from fluxcore.imagery.raster_files import RasterSpec
from fluxcore.imagery.search import SourceSpec
from fluxcore.models import model_type, split_options
from fluxcore.quantities import find_input
from fluxcore.remote.access import Access
from fluxcore.remote.network import Network, S3Options
from fluxcore.schema import Location, Settings, base_of, parse
from fluxcore.store.layout import STEPS
from fluxcore.text import parse_yaml, read_text
from fluxcore.weather import WeatherSpec

MOST_SOURCES = 8
_DEFAULT_SHARPENING = 120
"""Metres: the footprint of the coarsest Landsat thermal sensor."""


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _region(value: Any, info: ValidationInfo) -> Region:
    access = Access(s3=info.data.get("storage", S3Options()), network=info.data.get("network", Network()))
    return parse_region(value, base_of(info), access)


class GridSpec(Settings):
    """Whatever is left out comes from the product. `resolution` is in the units of `crs`."""

    crs: str | None = None
    resolution: float | None = Field(None, gt=0)
    tile: int | None = Field(None, ge=16, le=8192)
    resampling: Annotated[Literal["nearest", "bilinear", "average"], BeforeValidator(_lower)] = "nearest"

    @field_validator("crs", mode="before")
    @classmethod
    def _epsg(cls, value: Any) -> str | None:
        if code := re.fullmatch(r"(?:epsg:\s*)?(\d{4,6})", str(value).strip().lower()):
            return f"EPSG:{code[1]}"
        if value is not None:
            raise ValueError(f'give an EPSG code such as "EPSG:5070", not {value!r:.60}')
        return None


class SeriesSpec(Settings):
    """For the day, month and period steps."""

    max_gap: int = Field(48, ge=1, le=366)
    min_coverage: float = Field(1, gt=0, le=1)
    smooth: bool | None = None
    shape_from: SourceSpec | None = None

    @field_validator("shape_from")
    @classmethod
    def _only_its_index_is_read(cls, source: SourceSpec | None) -> SourceSpec | None:
        if source and source.thermal_correction:
            raise ValueError("its temperature is not read, so leave `thermal_correction` out")
        return source


class ModelSpec(Settings):
    """A model's name, with its options and any inputs given as a constant or a raster."""

    model_config = ConfigDict(extra="allow")
    name: str

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, values: Any) -> Any:
        return {"name": values} if isinstance(values, str) else values


class Recipe(Settings):
    """A validated recipe, from `load_recipe`. Where `source` was a list, it is the first of `sources`."""

    name: str = Field(coerce_numbers_to_str=True)
    storage: S3Options = S3Options()
    network: Network = Network()
    region: Annotated[Region, PlainValidator(_region)]
    period: Annotated[Period, PlainValidator(parse_period)]
    source: SourceSpec
    model: ModelSpec
    weather: WeatherSpec | None = None
    crop_map: CropMapSpec | None = None
    land_cover: LandCoverSpec | None = None
    covers: Annotated[CoverTable, PlainValidator(lambda value: value)] = Field(default_factory=cover_table)
    sharpen: float | None = Field(None, gt=0, le=2000)
    grid: GridSpec = GridSpec()
    steps: tuple[str, ...] = ("scene",)
    series: SeriesSpec = SeriesSpec()
    output: Location | None = None
    allow_fewer_scenes: bool = False

    _base: Path = PrivateAttr()
    _written: dict[str, Any] = PrivateAttr()
    _more_sources: tuple[SourceSpec, ...] = PrivateAttr(())

    @field_validator("name")
    @classmethod
    def _safe_in_a_path(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", name):
            raise ValueError(
                f"{name!r:.60} goes into file names and URLs, so use up to 100 letters, digits, dots, "
                "hyphens "
                "and underscores, as in mead-gpp"
            )
        return name

    @field_validator("sharpen", mode="before")
    @classmethod
    def _yes_or_metres(cls, value: Any) -> Any:
        return (_DEFAULT_SHARPENING if value else None) if isinstance(value, bool) else value

    @field_validator("steps", mode="before")
    @classmethod
    def _known_steps(cls, value: Any) -> tuple[str, ...]:
        names = re.findall(r"\w+", value) if isinstance(value, str) else value
        if not isinstance(names, list | tuple) or not names:
            raise ValueError(f"list one or more of {', '.join(STEPS)}")
        for name in map(_lower, names):
            if name not in STEPS:
                raise ValueError(f"unknown step {name!r}. {suggest(name, STEPS)}")
        return tuple(step for step in STEPS if step in map(_lower, names))

    @property
    def sources(self) -> tuple[SourceSpec, ...]:
        """Every source of imagery, in the recipe's order."""
        return (self.source, *self._more_sources)

    @property
    def source_keys(self) -> tuple[str, ...]:
        """The dotted key of each source, as `--set` takes it."""
        is_list = isinstance(self._written["source"], list | tuple)
        return tuple(f"source.{place}" for place in range(len(self.sources))) if is_list else ("source",)

    @property
    def is_series(self) -> bool:
        """Whether any step needs days between the scenes."""
        return self.steps != ("scene",)

    @property
    def base(self) -> Path:
        """The folder that relative paths start from."""
        return self._base

    @property
    def written(self) -> dict[str, Any]:
        """The recipe as its author wrote it, with overrides applied. URLs keep any secret that they hold."""
        return deepcopy(self._written)

    def published(self) -> dict[str, Any]:
        """`written`, fit for a run record."""
        return _plain(self._written)

    def model_parts(self) -> tuple[dict[str, Any], dict[str, float], dict[str, RasterSpec]]:
        """The model's own options, the inputs given as numbers, and those given as rasters."""
        options, inputs = split_options(self.model.name, self.model.model_extra or {}, self.covers)
        constants, rasters = {}, {}
        for name, value in inputs.items():
            quantity = find_input(name)
            assert quantity is not None
            is_number = re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?", str(value))
            if is_number and quantity.low <= float(value) <= quantity.high:
                constants[name] = float(value)
            elif isinstance(value, str | Path | dict) and not re.fullmatch(r"-?[\d.,]+(e-?\d+)?", str(value)):
                rasters[name] = parse(RasterSpec, value, f"model.{name}", self.base)
            else:
                raise RecipeError(
                    f"model.{name}: give a number from {quantity.span}, or the path of a raster "
                    f"(got {value!r:.60})."
                )
        return options, constants, rasters


RecipeLike: TypeAlias = str | PathLike | Mapping[str, Any] | Recipe


def load_recipe(recipe: RecipeLike, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """From a YAML file or a mapping. `overrides` has dotted keys, such as "model.crop"."""
    if not isinstance(recipe, str | PathLike | Mapping | Recipe):
        raise RecipeError(f"A recipe is the path of a YAML file, or a mapping; not {recipe!r:.60}.")
    if not isinstance(overrides, Mapping | None):
        raise RecipeError('overrides is a mapping of dotted keys, such as {"model.crop": "soybean"}.')
    if isinstance(recipe, Recipe):
        if not overrides:
            return recipe
        values, base, where = recipe.written, recipe.base, "The recipe"
    elif isinstance(recipe, Mapping):
        values, base, where = deepcopy(dict(recipe)), Path.cwd(), "The recipe"
    else:
        where, base = str(recipe), Path(recipe).absolute().parent
        values = parse_yaml(read_text(Path(recipe), "recipe"), where)
    if not isinstance(values, dict):
        raise RecipeError(
            f"{where} is not a recipe. It should have the keys name, region, period, source and model."
        )
    for key, value in (overrides or {}).items():
        _assign(values, key, value)
    values = {key: value for key, value in values.items() if value is not None}
    parsed = _parsed(values, where, base)
    options = parsed.model_parts()[0]
    kind = model_type(parsed.model.name)
    parse(kind.options_type, options, f"{where}: model", base)
    return parsed


def _parsed(values: dict[str, Any], where: str, base: Path) -> Recipe:
    covers = cover_table(values.get("covers"), base)
    first, more = values | {"covers": covers}, []
    if isinstance(values.get("source"), list | tuple):
        if not 1 <= len(values["source"]) <= MOST_SOURCES:
            raise RecipeError(f"{where}: source: a list holds from 1 to {MOST_SOURCES} sources.")
        first["source"], *more = values["source"]
    parsed = parse(Recipe, first, where, base, covers=covers)
    parsed._base, parsed._written = base, values
    parsed._more_sources = tuple(
        parse(SourceSpec, source, f"{where}: source.{place}", base) for place, source in enumerate(more, 1)
    )
    return parsed


_SHORT_FORMS = {"model": "name", "source": "catalog", "shape_from": "catalog", "weather": "source"}


def _assign(values: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a dotted key, or remove it if the value is None. A number picks one of a list of sources."""
    *parents, last = dotted.split(".")
    holder: Any = values
    name = ""
    for key in parents:
        place: Any = key
        if isinstance(holder, list):
            if not key.isdigit() or int(key) >= len(holder):
                raise RecipeError(
                    f"Cannot set {dotted}: say which {name}, from {name}.0 to {name}.{len(holder) - 1}."
                )
            place = int(key)
        else:
            name = key
            holder.setdefault(key, None)
        if holder[place] is None:
            holder[place] = {}
        elif isinstance(holder[place], str):
            holder[place] = _long_form(name, holder[place])
        holder = holder[place]
        if not isinstance(holder, dict) and not (isinstance(holder, list) and name == "source"):
            raise RecipeError(
                f"Cannot set {dotted}, because {key} is not a mapping. Set all of {key} instead."
            )
    if isinstance(holder, list):
        raise RecipeError(f"Cannot set {dotted}: say which source, as in source.0.{last}.")
    if value is None:
        holder.pop(last, None)
    else:
        holder[last] = value


def _long_form(key: str, text: str) -> Any:
    """The mapping that a key's short form, such as `model: gpp`, stands for; else the text as it is."""
    if key in ("crop_map", "land_cover"):
        return long_form(text)
    return {_SHORT_FORMS[key]: text} if key in _SHORT_FORMS else text


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return (
        value
        if isinstance(value, int | float | None) and type(value).__module__ == "builtins"
        else redact(str(value))
    )
