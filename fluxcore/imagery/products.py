"""Products and their providers, as the YAML files in `catalogs/` and users' own describe them."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from fluxcore.errors import RecipeError, suggest
from fluxcore.flags import COMMON
from fluxcore.quantities import INPUTS
from fluxcore.remote.access import Access, is_url
from fluxcore.schema import Settings, parse
from fluxcore.text import LARGEST_DOCUMENT, decode, parse_yaml, read_text

DEFAULT_PRODUCT = "landsat-c2-l2"
FLAG_MASKS = {flag.name: flag.mask for flag in COMMON}
TIMING_BANDS = ("day_of_year", "solar_hour", "utc_hour")
"""Bands that say when each pixel was seen: its day, its local solar hour, or hours since the item's start."""
COVER_CODE = "cover_code"
"""The band of a land-cover map, which holds the code of each pixel's class."""


def _one_of(what: str, names: Collection[str]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in names:
            raise ValueError(f"unknown {what} {name!r}. {suggest(name, names)}")
        return name

    return AfterValidator(check)


def _regular_expression(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return pattern


BandName = Annotated[str, _one_of("band", (*INPUTS, *TIMING_BANDS, COVER_CODE))]
Pattern = Annotated[str, AfterValidator(_regular_expression)]


class Band(Settings):
    """How one band is stored: value = count × scale + offset.

    A band is named for a model's input. `day_of_year`, `solar_hour` and `utc_hour` (since the item's start)
    time each pixel, and `cover_code` holds land cover.

    Attributes:
        assets: Keys of an item's assets. The first that it has is read.
        fill, valid, saturated: The count of no data, the range of valid counts, and the count of saturation.
        planck: K1 and K2, which turn the value, a radiance, into a brightness temperature.
        classes: In a crop map, the codes of the cover that the band is named for.
        check_offset: Refuses widespread negative values, the sign of an offset that was removed already.
        absolute: Drops the value's sign.
    """

    assets: tuple[str, ...]
    dtype: Literal["uint8", "int8", "uint16", "int16", "int32", "float32"] = "uint16"
    scale: float = 1
    offset: float = 0
    fill: float = 0
    valid: tuple[float, float] | None = None
    saturated: float | None = None
    planck: tuple[float, float] | None = None
    classes: tuple[int, ...] | None = None
    check_offset: bool = False
    absolute: bool = False


class Rule(Settings):
    """Sets `flag` where `bits` (one, or the first and last) hold one of `values`, by default any but 0.

    With `bands`, the rule counts only when the model reads one of them.
    """

    bits: Annotated[
        tuple[int, int], BeforeValidator(lambda bits: (bits, bits) if isinstance(bits, int) else bits)
    ]
    values: tuple[int, ...] | None = None
    flag: Annotated[str, _one_of("flag", FLAG_MASKS)]
    bands: tuple[BandName, ...] = ()


class Quality(Settings):
    """A quality band. A scene that lacks one is flagged `no_qa`, unless the band is `optional`.

    `assets` and `fill` are as for a `Band`. The file's own no-data tag is ignored.
    """

    assets: tuple[str, ...]
    rules: tuple[Rule, ...]
    fill: int | None = None
    optional: bool = False


class Encoding(Settings):
    """How the files of a scene are read: its bands by the name of the input, and its quality bands.

    An item's `fluxcore:encoding` changes these for that item. Its `fluxcore:day` dates a pass that starts
    before 00:00 UTC.
    """

    bands: dict[BandName, Band]
    quality: dict[str, Quality] = {}


class EncodingVariant(Settings):
    """Changes to the encoding for items whose facts (properties, and groups of `id_pattern`) match `when`.

    `when` has a regular expression for each fact. `refuse` gives a reason not to read such items at all.
    """

    when: dict[str, Pattern]
    bands: dict[str, dict[str, Any] | None] = {}
    quality: dict[str, dict[str, Any] | None] = {}
    refuse: str | None = None


class Companion(Settings):
    """Bands taken from another product: from the same acquisition, or from the item that covers the day."""

    product: str
    bands: tuple[BandName, ...]
    match: Literal["acquisition", "time"] = "acquisition"


class DefaultGrid(Settings):
    """`resolution` and `origin` are in metres. `crs` is "utm", "utm-north" or an EPSG code."""

    resolution: float = Field(gt=0)
    origin: float = 0
    crs: str = "utm"
    tile: int = 2048


class RasterGrid(DefaultGrid):
    """The grid of a user's own rasters. `pixel` and `corner` are in the units of `crs`.

    `corner` is where four pixels meet. `conflict` explains why the recipe must set a resolution, if the
    rasters are on different grids.
    """

    pixel: float
    corner: tuple[float, float] = (0, 0)
    conflict: str | None = None


class Product(Encoding):
    """A kind of imagery, whoever serves it. In a provider's file, `like` starts one from a known product.

    Attributes:
        title, credit, warning: Text for the results.
        sensor: Chooses a model's fits: `landsat`, `landsat-toa`, `modis`, `sentinel-2`, `close-range`, or a
            microwave sensor.
        collections: Where its items are; by default under its name. Items of one acquisition are joined.
        id_pattern: A regular expression for an item's id. Its groups `platform`, `tile`, `date` and
            `processed` identify a reprocessing.
        platforms: Names for the codes in the group `platform`.
        revisit_days: A longer time without a scene is reported.
        separate_by: Properties, or groups of `id_pattern`, whose values never share a map.
        footprint_margin: Degrees by which an item's geometry may fall short of its pixels.
        smooth: Whether its series is smoothed by default.
        requester_pays: Whether its bucket charges for reading.
    """

    name: str
    title: str
    sensor: str
    credit: str = ""
    collections: tuple[str, ...] = ()
    id_pattern: Pattern | None = None
    platforms: dict[str, str] = {}
    revisit_days: int = Field(gt=0)
    grid: DefaultGrid
    variants: tuple[EncodingVariant, ...] = ()
    companions: tuple[Companion, ...] = ()
    separate_by: tuple[str, ...] = ()
    footprint_margin: float = Field(0.02, ge=0, le=10)
    smooth: bool = False
    requester_pays: bool = False
    warning: str | None = None

    @property
    def band_names(self) -> frozenset[str]:
        return frozenset(self.bands).union(*(companion.bands for companion in self.companions))


class Provider(Settings):
    """A STAC API and what it serves. Each product is a known one with changes, or a whole new one.

    Attributes:
        endpoint: A STAC API, or a static catalog relative to the provider's file.
        auth: `planetary-computer` signs each link.
        region: The AWS region of its buckets.
        alternate: Which of an asset's `alternate` links to use.
        page_size: Items in each page of a search.
    """

    title: str = ""
    endpoint: str | None = None
    auth: Literal["planetary-computer"] | None = None
    region: str | None = None
    alternate: str | None = None
    page_size: int = Field(100, gt=0)
    products: dict[str, dict[str, Any]] = {}

    def product(self, name: str) -> Product:
        """The product of this name, or the one that has a collection of this name."""
        offered = self.products if self.endpoint else {**_product_tables(), **self.products}
        key = name if name in offered else _by_collection().get(name.lower(), name)
        if key not in offered:
            raise RecipeError(
                f"source.product: {self.title or 'fluxcore'} knows no product or collection {name!r}. "
                + suggest(name, offered)
            )
        changes = dict(self.products.get(key, {}))
        like = changes.pop("like", key)
        if like != key and like not in _product_tables():
            raise RecipeError(
                f"The product {key} is like {like!r}, which is unknown. {suggest(like, _product_tables())}"
            )
        values = overlay(_product_tables().get(like, {}), changes) | {"name": key}
        if name != key and name in _product_tables().get(key, {}).get("collections", ()):
            values["collections"] = [name]  # such as hls2-l30, without hls2-s30
        product = parse(Product, values, f"The product {key}")
        served = tuple(companion for companion in product.companions if companion.product in offered)
        return product.model_copy(update={"companions": served})


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it at every depth. A null removes its key."""
    merged = dict(base)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
            merged[key] = overlay(merged[key], value)
        else:
            merged[key] = value
    return merged


@cache
def _shipped() -> dict[str, Provider]:
    documents = {
        file.name.removesuffix(".yaml"): parse_yaml(file.read_text("utf-8"), file.name)
        for file in sorted(files("fluxcore.catalogs").iterdir(), key=lambda file: file.name)
        if file.name.endswith(".yaml")
    }
    return {name: parse(Provider, values, name) for name, values in documents.items() if "products" in values}


def providers() -> dict[str, Provider]:
    """The providers that a recipe can name."""
    return {name: provider for name, provider in _shipped().items() if provider.endpoint}


def read_provider(path: str, access: Access | None = None) -> Provider:
    """A user's provider file, from a path or a URL."""
    access = access or Access()
    text = decode(access.read(path, LARGEST_DOCUMENT)) if is_url(path) else read_text(path, "provider file")
    return parse(Provider, parse_yaml(text, path), path)


@cache
def _product_tables() -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    for file in _shipped().values():
        for name, values in () if file.endpoint else file.products.items():
            tables[name] = overlay(
                tables[values["like"]] if "like" in values else {}, values | {"like": None}
            )
    return tables


@cache
def known_products() -> tuple[Product, ...]:
    """Every shipped product, without any provider's changes."""
    return tuple(map(Provider().product, _product_tables()))


@cache
def _by_collection() -> dict[str, str]:
    names = {name.lower(): name for name in _product_tables()}
    for file in _shipped().values():
        for name, values in file.products.items():
            for collection in values.get("collections", ()):
                names.setdefault(collection.lower(), name)
    return names


def product_of_collection(collection: str) -> str | None:
    """The known product that some provider serves under this collection id."""
    return _by_collection().get(collection.lower())


def collections_of(product: Product) -> list[tuple[str, ...]]:
    """The sets of collections that the product goes by: its own first, then those of each provider."""
    others = (file.products.get(product.name, {}).get("collections") for file in _shipped().values())
    return list(dict.fromkeys([product.collections or (product.name,), *map(tuple, filter(None, others))]))
