"""STAC items parsed once into scenes: what was seen, where and when, and how each file is encoded."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, partial
from typing import Any, NamedTuple

import orjson
import shapely
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from fluxcore.errors import SourceError, redact
from fluxcore.geo.geometry import Bounds, central_longitude, item_footprint
from fluxcore.imagery.products import TIMING_BANDS, Band, Companion, Encoding, Product, Quality, overlay
from fluxcore.schema import parse

SIMULATED = "fluxcore:simulated"
"""The property that is true in the item of a simulated scene, and of each result made from one."""
_LONGEST_INSTANT = timedelta(hours=6)
_COVERED = 0.9
"""The share of a scene's ground that another must cover to replace it, or to lend it a quality band."""
_LONGEST_PROPERTY = 120
"""Characters. Longer properties, such as a CRS written out, are left out of `Scene.item`."""
_METRES_PER_DEGREE = 111_000
_FALSE_NORTHING = 10_000_000
_PROCESSING_TIMES = ("landsat:product_generated", "s2:generation_time", "processing:datetime", "created")
_CONTENT_FIELDS = ("file:checksum", "file:size", "proj:shape", "proj:transform")


class Asset(NamedTuple):
    """One band of a file. `stamp` stands for its content, and not for where it is kept.

    `band` counts from 1. `own` marks a user's own raster, which is read through rioxarray.
    """

    href: str
    encoding: Band | Quality
    stamp: str = ""
    requester_pays: bool = False
    band: int = 1
    own: bool = False


@dataclass(frozen=True)
class Scene:
    """One acquisition. Times are naive UTC, and `day` is the local solar date (a composite's first day).

    `assets` is keyed by band or quality name, and `lacks` names the quality bands that the item is without.
    `extent` is the CRS and bounds of its files, where the item states them. `sources` holds the id and
    link of each item behind it. Scenes with one `day` and `label` make one map, best `rank` on top.

    `item` is its STAC item without assets, links or nested properties, or None for a scene that has no
    item. `source` is the place of its source in the recipe's list of them.
    """

    id: str
    start: datetime
    end: datetime
    day: date
    footprint: BaseGeometry
    assets: Mapping[str, Asset]
    lacks: Mapping[str, Quality] = field(default_factory=dict)
    extent: tuple[str, Bounds] | None = None
    platform: str = ""
    tile: str = ""
    acquired: str = ""
    processed: str = ""
    collection: str = ""
    label: str = ""
    tier: str = ""
    sources: tuple[tuple[str, str | None], ...] = ()
    item: dict[str, Any] | None = field(default=None, compare=False, repr=False)
    source: int = 0

    @property
    def instant(self) -> bool:
        """Whether it is one overpass, and not a composite or a whole day."""
        return self.end - self.start < _LONGEST_INSTANT

    @property
    def simulated(self) -> bool:
        """Whether its item says that it was not measured, as the demo's do."""
        return bool(self.item and self.item["properties"].get(SIMULATED))

    @property
    def last_day(self) -> date:
        return self.day if self.instant else max(self.day, (self.end - timedelta(seconds=1)).date())

    @property
    def unscreened(self) -> bool:
        """Whether it lacks the quality band that masks cloud."""
        return not all(quality.optional for quality in self.lacks.values())

    @cached_property
    def key(self) -> tuple:
        """What tells scenes apart, since catalogs repeat an id across collections and clips."""
        return self.id, self.collection, self.processed, self.start, self.footprint.bounds

    @property
    def rank(self) -> tuple:
        """Sorts the best scene first: one with a cloud mask, then one of Landsat's first tier."""
        return (self.unscreened, self.tier not in ("T1", "A1", ""), self.start, self.key)

    @cached_property
    def digest(self) -> bytes:
        """A hash of everything about the scene that decides a result."""
        assets = [(name, a.stamp, a.encoding.model_dump_json()) for name, a in sorted(self.assets.items())]
        return hashlib.sha256(
            orjson.dumps([self.id, self.start, self.end, self.footprint.bounds, self.rank[:2], assets])
        ).digest()

    def keeping(self, bands: Collection[str]) -> "Scene":
        """The scene with only these bands, the timing bands, and the quality rules that bear on them."""
        assets = {}
        for name, asset in self.assets.items():
            if isinstance(asset.encoding, Band):
                if name in bands or name in TIMING_BANDS:
                    assets[name] = asset
            elif (quality := _bearing_on(asset.encoding, bands)).rules:
                assets[name] = asset._replace(encoding=quality)
        lacks = {name: quality for name, quality in self.lacks.items() if _bearing_on(quality, bands).rules}
        return replace(self, assets=assets, lacks=lacks)


def _bearing_on(quality: Quality, bands: Collection[str]) -> Quality:
    rules = tuple(rule for rule in quality.rules if not rule.bands or any(b in bands for b in rule.bands))
    return quality.model_copy(update={"rules": rules})


class SceneParser:
    """Parses the items of one product. Hrefs must be absolute already."""

    def __init__(self, product: Product, alternate: str | None = None) -> None:
        self.product = product
        self.alternate = alternate
        self._encodings: dict[tuple, Encoding] = {}

    def __call__(self, item: dict[str, Any]) -> Scene:
        try:
            return self._parse(item)
        except SourceError:
            raise
        except (AttributeError, LookupError, ShapelyError, TypeError, ValueError) as error:
            raise SourceError(
                f"The STAC item {item.get('id')} is malformed ({error!r}). It needs an id, a geometry, "
                "a datetime and assets with hrefs."
            ) from None

    def _parse(self, item: dict[str, Any]) -> Scene:
        properties = item["properties"]
        facts = self._facts(item)
        encoding = self.encoding(item["id"], facts)
        layers: dict[str, Band | Quality] = {**encoding.bands, **encoding.quality}
        keys = {
            name: next((k for k in layer.assets if k in item["assets"]), None)
            for name, layer in layers.items()
        }
        stamp = properties.get("datetime")
        start, end = (_utc(properties.get(key) or stamp) for key in ("start_datetime", "end_datetime"))
        footprint = item_footprint(item)
        day = date.fromisoformat(properties["fluxcore:day"]) if "fluxcore:day" in properties else start.date()
        is_date_alone = bool(stamp) and len(stamp) <= len("2020-01-01")
        if end - start < _LONGEST_INSTANT and not is_date_alone:
            start = end = _utc(stamp) if stamp else start + (end - start) / 2
            day = (start + timedelta(hours=central_longitude(footprint) / 15)).date()
        first_key = next(filter(None, keys.values()), "")
        link = next((link["href"] for link in item.get("links", ()) if link.get("rel") == "self"), None)
        return Scene(
            id=item["id"],
            start=start,
            end=end,
            day=day,
            footprint=footprint,
            assets={name: self._asset(item, key, layers[name], facts) for name, key in keys.items() if key},
            lacks={name: quality for name, quality in encoding.quality.items() if not keys[name]},
            extent=_extent(properties | item["assets"].get(first_key, {}), footprint),
            platform=facts["platform"],
            tile=facts["tile"],
            acquired=facts.get("date") or f"{start:%Y%m%d}",
            processed=re.sub(r"\D", "", facts["processed"]),
            collection=item.get("collection") or "",
            label="-".join(
                re.sub(r"[^a-z0-9]", "", str(facts.get(k, "")).lower()) for k in self.product.separate_by
            ),
            tier=properties.get("landsat:collection_category", ""),
            sources=((item["id"], link and redact(link)),),
            item=_trimmed(item, footprint),
        )

    def _facts(self, item: dict[str, Any]) -> dict[str, Any]:
        """Properties, overruled by what the id says. File names fill in what the id leaves out."""
        properties = item["properties"]
        named: dict[str, str] = {}
        if self.product.id_pattern:
            hrefs = (asset.get("href", "") for asset in item["assets"].values())
            for text in (item["id"], *(href for href in hrefs if href.lower().endswith(".tif"))):
                if match := re.search(self.product.id_pattern, text.rpartition("/")[2]):
                    named = {key: value for key, value in match.groupdict().items() if value} | named
                    if len(named) == len(match.groupdict()):
                        break
        if "platform" in named:
            named["platform"] = self.product.platforms.get(named["platform"], named["platform"])
        tile = properties.get("grid:code") or properties.get("modis:tile-id") or item["id"]
        if "landsat:wrs_row" in properties:
            tile = f"{int(properties['landsat:wrs_path']):03}{int(properties['landsat:wrs_row']):03}"
        fallbacks = {
            "platform": str(properties.get("platform") or properties.get("eo:platform") or "")
            .lower()
            .replace("_", "-"),
            "tile": tile,
            "processed": next(filter(None, map(properties.get, _PROCESSING_TIMES)), ""),
        }
        return properties | fallbacks | named

    def encoding(self, scene_id: str, facts: dict[str, Any]) -> Encoding:
        """The product's table, with the variants that match and any constants that `index` found."""
        matching = tuple(
            number
            for number, variant in enumerate(self.product.variants)
            if all(re.fullmatch(pattern, str(facts.get(fact, ""))) for fact, pattern in variant.when.items())
        )
        own = facts.get("fluxcore:encoding") or {}
        key = matching, orjson.dumps(own)
        if key not in self._encodings:
            values = self.product.model_dump(include={"bands", "quality"})
            for variant in (self.product.variants[number] for number in matching):
                if variant.refuse:
                    raise SourceError(f"The item {scene_id} cannot be used: {variant.refuse}")
                values = overlay(values, {"bands": variant.bands, "quality": variant.quality})
            self._encodings[key] = parse(Encoding, overlay(values, own), f"The encoding of {scene_id}")
        return self._encodings[key]

    def _asset(
        self, item: dict[str, Any], key: str, encoding: Band | Quality, facts: dict[str, Any]
    ) -> Asset:
        described = item["assets"][key]
        place = described.get("alternate", {}).get(self.alternate, described)
        name = place["href"].partition("?")[0].rpartition("/")[2]
        content = [name, facts["processed"], *(described.get(field) for field in _CONTENT_FIELDS)]
        if "file:checksum" not in described:
            content.append(facts.get("updated"))
        paid = place.get("storage:requester_pays") or self.product.requester_pays
        return Asset(
            place["href"],
            encoding,
            hashlib.sha256(orjson.dumps(content)).hexdigest()[:16],
            bool(paid) and place["href"].startswith("s3://"),
        )


def _trimmed(item: dict[str, Any], footprint: BaseGeometry) -> dict[str, Any]:
    """What a cube's coordinates need of an item. It is kept small, because it travels with every task."""
    properties = {
        key: value
        for key, value in item["properties"].items()
        if not isinstance(value, dict | list) and len(str(value)) <= _LONGEST_PROPERTY
    }
    return {
        "type": "Feature",
        "id": item["id"],
        "collection": item.get("collection"),
        "bbox": list(item.get("bbox") or footprint.bounds),
        "geometry": item.get("geometry"),
        "properties": {"datetime": None} | properties,
    }


def _utc(text: str) -> datetime:
    stamp = datetime.fromisoformat(text.upper())
    return stamp.astimezone(UTC).replace(tzinfo=None) if stamp.tzinfo else stamp


def _extent(fields: dict[str, Any], footprint: BaseGeometry) -> tuple[str, Bounds] | None:
    """The CRS and bounds that an item states for its files, unless its own footprint belies them."""
    code = str(fields.get("proj:code") or f"EPSG:{fields.get('proj:epsg')}")
    crs = fields.get("proj:wkt2") if code.endswith("None") else code
    transform, shape = fields.get("proj:transform"), fields.get("proj:shape")
    if not (crs and transform and shape) or transform[1] or transform[3]:
        return None
    xs = sorted([transform[2], transform[2] + transform[0] * shape[1]])
    ys = sorted([transform[5], transform[5] + transform[4] * shape[0]])
    if utm := re.fullmatch(r"EPSG:32([67])\d\d", crs):
        # A southern scene may be stated with one hemisphere's code and the other's northings.
        northing = footprint.bounds[3] * _METRES_PER_DEGREE + (_FALSE_NORTHING if utm[1] == "7" else 0)
        if abs(ys[1] - northing) > _FALSE_NORTHING / 2:
            return None
    return crs, (xs[0], ys[0], xs[1], ys[1])


def distinct(scenes: Iterable[Scene]) -> list[Scene]:
    """The latest processing of each acquisition, with items that each hold part of it joined into one."""
    acquisitions: dict[tuple, dict[tuple, Scene]] = defaultdict(dict)
    for scene in scenes:
        acquisition = scene.platform, scene.tile, scene.acquired, scene.label
        acquisitions[acquisition][scene.key] = scene
    kept: list[Scene] = []
    for versions in acquisitions.values():
        joined: list[Scene] = []
        for _, scene in sorted(versions.items()):
            if _replaced(scene, versions.values()):
                continue
            if joined and _complete_each_other(joined[-1], scene):
                joined[-1] = _joined(joined[-1], scene, scene.assets, {})
            else:
                joined.append(scene)  # several remain where one scene was cut into several clips
        kept += (_with_borrowed_quality(scene, versions.values()) for scene in joined)
    return sorted(kept, key=lambda scene: (scene.day, scene.label, scene.rank))


def _with_borrowed_quality(scene: Scene, versions: Iterable[Scene]) -> Scene:
    """A clip without a quality band takes that of the scene it was cut from, or it would map its cloud."""
    for other in sorted(versions, key=lambda other: other.rank) if scene.lacks else ():
        lent = {name: other.assets[name] for name in scene.lacks if name in other.assets}
        if lent and _covers(other.footprint, scene):
            scene = _joined(scene, other, lent, {})
    return scene


def _complete_each_other(one: Scene, other: Scene) -> bool:
    """Whether two items hold different bands of one scene, as USGS's reflectance and temperature do."""
    shared = one.assets.keys() & other.assets.keys()
    return one.collection != other.collection and not any(
        isinstance(one.assets[n].encoding, Band) for n in shared
    )


def _replaced(scene: Scene, versions: Iterable[Scene]) -> bool:
    """Whether later processings cover the scene. Sentinel-2 processes parts of a tile at different times."""
    later = [other.footprint for other in versions if other.processed > scene.processed]
    return bool(later) and _covers(shapely.union_all(later), scene)


def _covers(ground: BaseGeometry, scene: Scene) -> bool:
    return bool((ground & scene.footprint).area >= _COVERED * scene.footprint.area)


def accompanied(scenes: Iterable[Scene], others: Iterable[Scene], companion: Companion) -> list[Scene]:
    """Each scene with the companion's bands, and its quality bands for them, where it has a match."""
    by_tile = defaultdict(list)
    for other in others:
        by_tile[other.tile].append(other)
    result = []
    for scene in scenes:
        if companion.match == "acquisition":
            matches = [
                o for o in by_tile[scene.tile] if (o.platform, o.acquired) == (scene.platform, scene.acquired)
            ]
        else:
            matches = [o for o in by_tile[scene.tile] if o.day <= scene.day <= o.last_day]
        if matches:
            other = max(matches, key=partial(_closeness, scene)).keeping(companion.bands)
            assets = {name: a for name, a in other.assets.items() if name in companion.bands} | {
                f"{companion.product}:{name}": a._replace(encoding=_only_for(a.encoding, companion.bands))
                for name, a in other.assets.items()
                if isinstance(a.encoding, Quality)
            }
            lacks = {
                f"{companion.product}:{name}": _only_for(q, companion.bands)
                for name, q in other.lacks.items()
            }
            scene = _joined(scene, other, assets, lacks)
        result.append(scene)
    return result


def _closeness(scene: Scene, other: Scene) -> tuple:
    """How well a companion matches: first by its ground, then by its satellite, then by being latest."""
    shared = (scene.footprint & other.footprint).area / (scene.footprint.area or 1)
    return round(shared, 1), other.platform == scene.platform, other.day, other.id


def _only_for(quality: Quality, bands: tuple[str, ...]) -> Quality:
    rules = tuple(
        rule.model_copy(update={"bands": tuple(band for band in rule.bands or bands if band in bands)})
        for rule in quality.rules
    )
    return quality.model_copy(update={"rules": rules})


def _joined(scene: Scene, other: Scene, assets: Mapping[str, Asset], lacks: Mapping[str, Quality]) -> Scene:
    merged = {**assets, **scene.assets}
    lacking = {name: quality for name, quality in {**scene.lacks, **lacks}.items() if name not in merged}
    return replace(
        scene, assets=merged, lacks=lacking, sources=tuple(dict.fromkeys(scene.sources + other.sources))
    )
