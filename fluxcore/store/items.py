"""Publishes one tile at one time: its COGs, then the item that makes them visible."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.flags import Flag, blocking
from fluxcore.geo.geometry import footprint, stac_bbox
from fluxcore.quantities import Quantity
from fluxcore.remote.storage import Store, concurrently
from fluxcore.stac_json import EXTENSIONS, STAC_VERSION, extension, to_json
from fluxcore.store import cog, layout, overviews
from fluxcore.version import __version__

COG_TYPE = "image/tiff; application=geotiff; profile=cloud-optimized"


@dataclass(frozen=True)
class Template:
    """What the items of one collection share. The first of `variables` is the one in the thumbnail."""

    collection: str
    variables: tuple[Quantity, ...]
    flags: tuple[Flag, ...]
    properties: Mapping[str, Any]
    palette: bytes


@dataclass(frozen=True)
class ItemFacts:
    """What sets one item apart.

    `sources` are the id and link of each input item, and `skipped` the ids of scenes that could not be read.
    """

    when: str
    tile: str
    fingerprint: str
    geobox: GeoBox
    start: datetime
    end: datetime
    sources: tuple[tuple[str, str | None], ...]
    skipped: tuple[str, ...] = ()


def checksum(data: bytes) -> str:
    """SHA-256 as a multihash."""
    return "1220" + hashlib.sha256(data).hexdigest()


def palette_of(quantity: Quantity) -> bytes:
    """255 RGB colours. Made once on the client, which spares every worker the import of matplotlib."""
    from matplotlib import colormaps

    return colormaps[quantity.colormap](np.linspace(0, 1, 255), bytes=True)[:, :3].tobytes()


def publish(
    store: Store,
    template: Template,
    facts: ItemFacts,
    arrays: dict[str, NDArray],
    plot: bytes | None = None,
    resumed: bool = False,
) -> None:
    """Write the assets and then the item. `arrays` is emptied on the way, to free its memory.

    When `resumed`, some of the files may be there already, and those that are right are left alone.
    """
    files: dict[str, bytes] = {}
    assets: dict[str, dict[str, Any]] = {}
    tags = {"FLUXCORE_FORMAT_VERSION": str(layout.FORMAT_VERSION), "FLUXCORE_FINGERPRINT": facts.fingerprint}

    def add(key: str, suffix: str, data: bytes, fields: dict[str, Any]) -> None:
        href = f"./{facts.fingerprint}/{key}.{suffix}"
        files[href] = data
        assets[key] = {"href": href, **fields, "file:size": len(data), "file:checksum": checksum(data)}

    thumbnail = b""
    for quantity in template.variables:
        name, unit = quantity.name, quantity.unit
        encoded = cog.encode(arrays.pop(name), facts.geobox, name, unit, tags, quantity.precision)
        add(name, "tif", encoded.data, _variable_fields(quantity, encoded.statistics, facts.geobox))
        thumbnail = thumbnail or _thumbnail(encoded.smallest_overview, quantity, template.palette)
    flags = arrays.pop("flags")
    tags["FLAG_MEANINGS"] = ", ".join(f"{flag.mask}: {flag.name}" for flag in template.flags)
    data = cog.encode(flags, facts.geobox, "flags", "", tags).data
    add("flags", "tif", data, _flag_fields(template.flags, flags))
    add("thumbnail", "png", thumbnail, {"type": "image/png", "title": "Thumbnail", "roles": ["thumbnail"]})
    if plot:
        add("plot", "png", plot, {"type": "image/png", "title": "Diagnostic plot", "roles": ["graphic"]})

    path = layout.item_path(template.collection, facts.when, facts.tile)

    def write(href: str) -> None:
        if not resumed or store.read(layout.beside(path, href)) != files[href]:
            store.write(layout.beside(path, href), files[href])

    list(map(write, files) if store.local else concurrently(write, files))
    store.write(path, to_json(_item(template, facts, assets, _tally(template.flags, flags))))


def _item(
    template: Template, facts: ItemFacts, assets: dict[str, Any], tally: dict[str, Any]
) -> dict[str, Any]:
    geobox = facts.geobox
    outline = footprint(geobox)
    span = {"start_datetime": _stamp(facts.start), "end_datetime": _stamp(facts.end)}
    parent = {"href": "../../collection.json", "type": "application/json"}
    return {
        "type": "Feature",
        "stac_version": STAC_VERSION,
        "stac_extensions": list(map(extension, EXTENSIONS)),
        "id": layout.item_id(template.collection, facts.when, facts.tile),
        "collection": template.collection,
        "bbox": stac_bbox(outline),
        "geometry": shapely.geometry.mapping(outline),
        "properties": {
            "datetime": _stamp(facts.start),  # never null: stackstac cannot place such an item in time
            **(span if facts.end > facts.start else {}),
            **template.properties,
            "proj:code": str(geobox.crs),
            "proj:shape": list(geobox.shape.yx),
            "proj:transform": list(geobox.affine[:6]),
            "proj:bbox": list(geobox.boundingbox.bbox),
            "processing:software": {"fluxcore": __version__},
            "renders": {quantity.name: _render(quantity) for quantity in template.variables},
            "fluxcore:format_version": layout.FORMAT_VERSION,
            "fluxcore:fingerprint": facts.fingerprint,
            "fluxcore:tile": facts.tile,
            "fluxcore:when": facts.when,
            "fluxcore:sources": [name for name, _ in facts.sources],
            **({"fluxcore:skipped_sources": list(facts.skipped)} if facts.skipped else {}),
            **tally,
        },
        "assets": assets,
        "links": [
            {"rel": "root", "href": f"../../../{layout.CATALOG}", "type": "application/json"},
            {"rel": "parent", **parent},
            {"rel": "collection", **parent},
            *(
                {"rel": "derived_from", "href": href, "type": "application/geo+json", "title": name}
                for name, href in facts.sources
                if href
            ),
        ],
    }


def _stamp(time: datetime) -> str:
    return f"{time.isoformat()}Z"


def _render(quantity: Quantity) -> dict[str, Any]:
    scale = {"rescale": [list(quantity.display)]} if quantity.display else {}
    return {
        "title": quantity.description,
        "assets": [quantity.name],
        "colormap_name": quantity.colormap.lower(),
    } | scale


def _variable_fields(quantity: Quantity, statistics: dict[str, float], geobox: GeoBox) -> dict[str, Any]:
    metres = (
        {"raster:spatial_resolution": geobox.affine.a}
        if geobox.crs and geobox.crs.units[0] == "metre"
        else {}
    )
    return {
        "type": COG_TYPE,
        "title": quantity.description,
        "roles": ["data"],
        "data_type": "float32",
        # No `nodata`: the file declares NaN, and rustac refuses an item that spells it as STAC does.
        "unit": quantity.unit,
        "raster:sampling": "area",
        **metres,
        "statistics": statistics,
        "fluxcore:precision": quantity.precision,
        "fluxcore:support": quantity.support,
    }


def _flag_fields(flags: tuple[Flag, ...], values: NDArray) -> dict[str, Any]:
    return {
        "type": COG_TYPE,
        "title": "Why a value is missing, or what to beware of",
        "roles": ["data", "quality"],
        "data_type": values.dtype.name,
        "raster:sampling": "area",
        "classification:bitfields": [
            {
                "offset": flag.bit,
                "length": 1,
                "name": flag.name,
                "classes": [{"value": 1, "name": flag.name, "description": flag.description}],
                "roles": ["no-value" if flag.blocks else "warning"],
            }
            for flag in flags
        ],
    }


def _tally(flags: tuple[Flag, ...], values: NDArray) -> dict[str, Any]:
    present = int(np.bitwise_or.reduce(values, axis=None))
    raised = [flag for flag in flags if flag.mask & present]
    blocked, *counts = overviews.count_flagged(values, [blocking(flags), *(flag.mask for flag in raised)])
    return {
        "fluxcore:valid_pixels": values.size - blocked,
        "fluxcore:flag_counts": {flag.name: count for flag, count in zip(raised, counts, strict=True)},
    }


def _thumbnail(values: NDArray, quantity: Quantity, palette: bytes) -> bytes:
    from PIL import Image

    low, high = quantity.display or (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None))
    shades = np.clip((values - low) * (254 / (high - low if high > low else 1)), 0, 254)
    image = Image.fromarray(np.nan_to_num(np.rint(shades), nan=255).astype(np.uint8))
    image.putpalette(palette + b"\xff\xff\xff")
    image.save(file := io.BytesIO(), "PNG", transparency=255, compress_level=1)
    return file.getvalue()
