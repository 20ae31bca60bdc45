"""From a recipe's `source` to its scenes."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import shapely
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator
from shapely.geometry.base import BaseGeometry

from fluxcore.errors import InputError, RecipeError, SourceError, suggest
from fluxcore.imagery.own_scenes import OwnScenes, Rasters, Times
from fluxcore.imagery.products import (
    DEFAULT_PRODUCT,
    Band,
    Product,
    Provider,
    collections_of,
    known_products,
    product_of_collection,
    providers,
    read_provider,
)
from fluxcore.imagery.scenes import Scene, SceneParser, accompanied, distinct
from fluxcore.imagery.stac import Api, Documents, Item, UnknownCollectionError, is_api, resolve
from fluxcore.remote.access import Access, is_url
from fluxcore.remote.network import Network, S3Options
from fluxcore.schema import Settings, base_of, locate, one_or_many

_LONGEST_COMPOSITE = timedelta(16)
"""Some servers match a composite by its first day only, so its search starts this much earlier."""


class ThermalCorrection(Settings):
    """The atmosphere and surface in a Level-1 thermal band. Radiances are in W m-2 sr-1 µm-1.

    The sensor sees L = τ (ε B(T) + (1 - ε) L↓) + L↑, which is solved for B(T).
    """

    emissivity: float = Field(ge=0.8, le=1)
    transmittance: float = Field(1, ge=0.2, le=1)
    upwelling: float = Field(0, ge=0, le=10)
    downwelling: float = Field(0, ge=0, le=10)

    def applied_to(self, scene: Scene) -> Scene:
        """The scene with the correction folded into its thermal band's scale and offset."""
        thermal = scene.assets.get("surface_temperature")
        if thermal is None:
            return scene
        band = thermal.encoding
        if not isinstance(band, Band) or band.planck is None:
            raise RecipeError(
                f"source.thermal_correction is for Level-1, and {scene.id} is corrected already."
            )
        gain = self.transmittance * self.emissivity
        added = self.upwelling + self.transmittance * (1 - self.emissivity) * self.downwelling
        corrected = band.model_copy(
            update={"scale": band.scale / gain, "offset": (band.offset - added) / gain}
        )
        return replace(
            scene, assets={**scene.assets, "surface_temperature": thermal._replace(encoding=corrected)}
        )


class SourceSpec(Settings):
    """A `catalog`, or else a user's own `rasters`, with their `time` and the `sensor` whose fits suit them.

    `catalog` is a provider's name or YAML file, the URL of a STAC API, or a static catalog.
    """

    catalog: str = ""
    rasters: Rasters | None = None
    time: Times = ()
    sensor: str | None = None
    product: str | None = None
    collection: str | None = None
    requester_pays: bool = False
    storage: S3Options = S3Options()
    thermal_correction: ThermalCorrection | None = None
    exclude: Annotated[
        tuple[Annotated[str, Field(min_length=1)], ...], Field(max_length=1000), BeforeValidator(one_or_many)
    ] = ()
    """Ids of scenes to leave out, in which `*` stands for any text and `?` for one character."""
    skip_unreadable: bool = False
    """Whether a scene with a missing or damaged file is left out and named in the item. Else it fails."""

    @model_validator(mode="before")
    @classmethod
    def _catalog_alone(cls, values: Any) -> Any:
        return {"catalog": values} if isinstance(values, str | Path) else values

    @model_validator(mode="after")
    def _catalog_or_rasters(self) -> Self:
        if bool(self.catalog) == bool(self.rasters):
            raise ValueError("give one of `catalog` and `rasters`, as in {catalog: planetary-computer}")
        for key in ("product", "collection", "thermal_correction") if self.rasters else ("time", "sensor"):
            if getattr(self, key):
                other = "a catalog" if self.rasters else "rasters"
                raise ValueError(f"`{key}` is only for {other}. Remove it")
        return self

    @field_validator("sensor")
    @classmethod
    def _known_sensor(cls, name: str | None) -> str | None:
        sensors = {"close-range", *(product.sensor for product in known_products())}
        if name and name.lower() not in sensors:
            raise ValueError(f"unknown sensor {name!r:.60}. {suggest(name, sensors)}")
        return name and name.lower()

    @field_validator("catalog", mode="before")
    @classmethod
    def _located(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str | Path):
            return value
        name = str(value).strip()
        key = {"landsatlook": "usgs-landsatlook"}.get(name.lower(), name.lower())
        if key in providers():
            return key
        path = locate(name, base_of(info))
        if path.lower().endswith((".tif", ".tiff")):
            raise ValueError(
                "this is a raster, and not a catalog. Write source: {rasters: {surface_temperature: PATH}, "
                "time: 2020-07-15T17:10Z}, with the name of the input that it holds"
            )
        if "://" not in path and not re.search(r"[./\\]", name) and not Path(path).exists():
            raise ValueError(f"{name!r} is not a provider, a URL or a file. {suggest(name, providers())}")
        return path


class Source:
    """An open catalog and one product in it, or a user's own rasters.

    Attributes:
        warnings: What the last `find` has to tell the user.
    """

    def __init__(self, spec: SourceSpec, network: Network) -> None:
        self.spec = spec
        self.warnings: list[str] = []
        self._matched: set[str] = set()
        self.provider = _provider(spec.catalog, Access(s3=spec.storage, network=network))
        self.location = self.provider.endpoint or spec.catalog
        storage = spec.storage.model_copy(update={"region": spec.storage.region or self.provider.region})
        self.access = Access(self.provider.auth, spec.requester_pays, storage, network)
        self._documents = Documents(self.access)
        if not self.location.startswith("http") and not self.location.lower().endswith("json"):
            self.location = f"{self.location.rstrip('/')}/catalog.json"
        self._own = None
        if spec.rasters:
            self.location = next(iter(spec.rasters.values())).path
            sensor = spec.sensor or "unknown"
            self._own = OwnScenes(
                spec.rasters, spec.time, sensor, self.access, self._is_excluded, spec.skip_unreadable
            )

    @cached_property
    def product(self) -> Product:
        if self._own:
            return self._own.product
        name = self.spec.product or product_of_collection(self.spec.collection or "")
        if name is None and not self.provider.endpoint and self._api is None:
            stated = (_stated_product(item) or _named_products(item)[0] for item in self._static_items)
            names = set(filter(None, stated))
            if len(names) > 1:
                raise RecipeError(f"{self.location} holds {', '.join(sorted(names))}. Set source.product.")
            name = next(iter(names), None)
        return self.provider.product(name or DEFAULT_PRODUCT)

    def find(self, region: BaseGeometry, first: date, last: date) -> list[Scene]:
        """The distinct scenes that may touch the region on these days, by UTC or by local solar time."""
        self.warnings, self._matched = [], set()
        if self._own:
            scenes = self._own.find(region, first, last)
            self.warnings += self._own.warnings
        else:
            scenes = self._find(self.product, region, first, last, self.spec.collection)
        for companion in self.product.companions if scenes else ():
            span = min(scene.day for scene in scenes), max(scene.last_day for scene in scenes)
            # Without its companion a scene only lacks bands, and the planner says so if they are needed.
            with suppress(UnknownCollectionError):
                others = self._find(self.provider.product(companion.product), region, *span, None)
                scenes = accompanied(scenes, others, companion)
        if unmatched := [pattern for pattern in self.spec.exclude if pattern not in self._matched]:
            self.warnings += [
                f"source.exclude: {', '.join(unmatched)} matches no scene of this region and period. "
                "Unless the catalog has withdrawn it, check its spelling."
            ]
        correction = self.spec.thermal_correction
        return list(map(correction.applied_to, scenes)) if correction else scenes

    def holdings(self) -> str:
        """What a static catalog does hold, for the message that says nothing was found."""
        if self._matched:
            return f"source.exclude leaves out {', '.join(sorted(self._matched))}."
        if self._own:
            return self._own.holdings()
        if self._api is not None:
            return ""
        items = self._static_items
        scenes = [SceneParser(self.product)(item) for item in items if _is_of(item, self.product, None)]
        if not scenes:
            others = Counter(_stated_product(item) or "unknown" for item in items)
            listed = ", ".join(f"{count} of {name}" for name, count in others.items()) or "none at all"
            return f"The catalog has no {self.product.name} items; it has {listed}."
        box = ", ".join(f"{edge:.2f}" for edge in shapely.total_bounds([scene.footprint for scene in scenes]))
        first, last = min(scene.start for scene in scenes), max(scene.end for scene in scenes)
        return f"The catalog covers [{box}] from {first:%Y-%m-%d} to {last:%Y-%m-%d}."

    def _find(
        self, product: Product, region: BaseGeometry, first: date, last: date, collection: str | None
    ) -> list[Scene]:
        # A day to each side, since the local day and the UTC day differ, and one pass can span two.
        first, last = first - timedelta(1), last + timedelta(1)
        near = region.buffer(product.footprint_margin, quad_segs=2)
        shapely.prepare(near)
        items = self._items(product, near, first, last, collection)
        parse = SceneParser(product, self.provider.alternate)
        scenes = (parse(item) for item in items if not self._is_excluded(str(item.get("id"))))
        return distinct(
            s for s in scenes if s.day <= last and s.last_day >= first and near.intersects(s.footprint)
        )

    def _is_excluded(self, scene_id: str) -> bool:
        """Whether the recipe excludes it. Asked before parsing, so that a broken item can be excluded."""
        matched = {pattern for pattern in self.spec.exclude if fnmatchcase(scene_id.lower(), pattern.lower())}
        self._matched |= matched
        return bool(matched)

    def _items(
        self, product: Product, near: BaseGeometry, first: date, last: date, collection: str | None
    ) -> Iterator[Item]:
        if self._api is None:
            named = {item.get("collection") for item in self._static_items}
            if collection and collection not in named:
                choices = suggest(collection, filter(None, named))
                raise RecipeError(f"{self.location} has no collection {collection!r}. {choices}")
            return (item for item in self._static_items if _is_of(item, product, collection))
        collections = self._api.existing([(collection,)] if collection else collections_of(product))
        west, south, east, north = near.bounds
        bounds = (max(west, -180), max(south, -90), min(east, 180), min(north, 90))
        start = first - _LONGEST_COMPOSITE if product.smooth else first
        items = self._api.search(collections, bounds, start, last)
        return (item for item in items if _has_band(item, product))

    @cached_property
    def _root(self) -> Any:
        try:
            return self._documents.read(self.location)
        except InputError as error:
            if self.spec.catalog not in providers():
                raise
            raise SourceError(f"{self.spec.catalog} seems to be down; try again later. {error}") from None

    @cached_property
    def _api(self) -> Api | None:
        if self.location.startswith(("http://", "https://")) and is_api(self._root):
            return Api(self.location, self.access, self.provider.page_size)
        return None

    @cached_property
    def _static_items(self) -> list[Item]:
        return list(self._documents.walk(self.location, self._root))


def _provider(catalog: str, access: Access) -> Provider:
    if catalog.partition("?")[0].lower().endswith((".yaml", ".yml")):
        provider = read_provider(catalog, access)
        if not provider.endpoint:
            raise RecipeError(f"{catalog} has no `endpoint`. Give the URL of its STAC API or static catalog.")
        if is_url(catalog):  # then it may not lead to a file of this machine
            return provider.model_copy(update={"endpoint": resolve(provider.endpoint, catalog)})
        return provider.model_copy(update={"endpoint": locate(provider.endpoint, Path(catalog).parent)})
    by_endpoint = {provider.endpoint: provider for provider in providers().values()}
    return providers().get(catalog) or by_endpoint.get(catalog.rstrip("/")) or Provider()


def _stated_product(item: Item) -> str | None:
    stated = (item.get("properties") or {}).get("fluxcore:product")
    return stated or product_of_collection(item.get("collection") or "")


def _has_band(item: Item, product: Product) -> bool:
    return any(key in item.get("assets", ()) for band in product.bands.values() for key in band.assets)


def _is_of(item: Item, product: Product, collection: str | None) -> bool:
    """Whether an item of a static catalog belongs to the product. Band names alone never outvote an id."""
    if not _has_band(item, product):
        return False
    if collection or item.get("collection") in product.collections:
        return collection in (None, item.get("collection"))
    if _is_of_another_platform(item, product):
        return False
    if stated := _stated_product(item):
        return stated == product.name
    return _named_products(item) == [None] or product.name in _named_products(item)


def _is_of_another_platform(item: Item, product: Product) -> bool:
    """Whether the product's collections are named for platforms, as hls2-l30 is, and not for the item's."""
    endings = {name.rpartition("-")[2].upper() for name in product.collections}
    named = re.search(product.id_pattern or "$^", str(item.get("id")))
    if not named or not endings or not endings <= product.platforms.keys():
        return False
    return named.groupdict().get("platform") not in endings


def _named_products(item: Item) -> list[str | None]:
    """The known products whose ids look like this item's; else just None."""
    name = str(item.get("id"))
    return [known.name for known in known_products() if re.search(known.id_pattern or "$^", name)] or [None]
