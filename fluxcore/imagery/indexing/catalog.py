"""Writes found scenes as a static STAC catalog. Each file's own grid is trusted, and no other."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import shapely
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetReader

from fluxcore.errors import InputError
from fluxcore.geo.geometry import central_longitude, stac_bbox
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, UnreadProductError, Workspace, parser_of
from fluxcore.imagery.open_raster import geobox_of
from fluxcore.imagery.products import TIMING_BANDS, Band
from fluxcore.imagery.scenes import distinct
from fluxcore.imagery.stac import INDEX_FORMAT_VERSION, Item
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import read_raster
from fluxcore.remote.storage import Store
from fluxcore.stac_json import STAC_VERSION, extension, to_json

_CATALOG = "catalog.json"
_NAMED = 3


@dataclass(frozen=True)
class SceneIndex:
    """A written catalog. `unread_layers` names the layers of its scenes that no model reads."""

    catalog: str
    items: list[Item]
    warnings: list[str]
    unread_layers: list[str]


def check_target(out: Store) -> None:
    if (existing := out.read(_CATALOG)) and b'"fluxcore:index_version"' not in existing:
        raise InputError(
            f"{out.href(_CATALOG)} exists and was not made by `fluxcore index`. Choose another --out."
        )


def write_catalog(scenes: Iterable[Found], workspace: Workspace) -> list[Item]:
    """The items, which are written first and the root last. Nothing is written if there is no scene."""
    out, items, untimed = workspace.out, [], []
    contents: set[tuple] = set()
    names: Counter[str] = Counter()
    for found in scenes:
        try:
            item = _item(found, workspace)
        except UnreadProductError as error:
            workspace.leave_out(found.assets.values(), str(error))
            continue
        content = (found.id, *sorted(asset["file:checksum"] for asset in item["assets"].values()))
        if content in contents:
            continue
        contents.add(content)
        names[found.id] += 1
        if names[found.id] > 1:
            item["id"] += f"_{names[found.id]}"
        if found.local_hour is not None:
            untimed.append(item)
        out.write(f"items/{item['id']}.json", to_json(item))
        items.append(item)
    _warn_of_unscreened(items, workspace)
    if untimed:
        workspace.warn(
            f"The time of day is not in the files of {_listed(untimed)}. For the first, "
            f"{untimed[0]['properties']['datetime'][11:16]} UTC is assumed, the usual overpass. It matters "
            "only to thermal models. A download from USGS has the time in its MTL file."
        )
    links = [
        {"rel": "item", "href": f"./items/{item['id']}.json", "type": "application/geo+json"}
        for item in items
    ]
    catalog = {
        "type": "Catalog",
        "stac_version": STAC_VERSION,
        "id": "scenes",
        "description": "Scenes indexed by fluxcore.",
        "fluxcore:index_version": INDEX_FORMAT_VERSION,
        "links": [{"rel": "root", "href": f"./{_CATALOG}", "type": "application/json"}, *links],
    }
    if items:
        out.write(_CATALOG, to_json(catalog))
    return items


def _warn_of_unscreened(items: list[Item], workspace: Workspace) -> None:
    """A clip that takes its scene's quality band is screened, so this is judged on the scenes together."""
    unscreened = set()
    for product in {item["properties"]["fluxcore:product"] for item in items}:
        own = (item for item in items if item["properties"]["fluxcore:product"] == product)
        unscreened |= {scene.id for scene in distinct(map(parser_of(product), own)) if scene.unscreened}
    if unscreened:
        workspace.warn(
            f"There is no QA band for {_listed([item for item in items if item['id'] in unscreened])}, so "
            "cloud cannot be masked; the pixels will be flagged no_qa."
        )


def _listed(items: list[Item]) -> str:
    more = f" and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
    return ", ".join(item["id"] for item in items[:_NAMED]) + more


def _refuse_unusable(found: Found) -> None:
    layers = found.layers
    held = {layers[key][0] for key in found.assets if key in layers and isinstance(layers[key][1], Band)}
    if not held.difference(TIMING_BANDS):
        raise UnreadProductError(
            "quality and timing layers came without a band to map. Add the scene's bands"
        )
    if "solar_hour" in {name for name, _ in layers.values()} - held:
        raise UnreadProductError("without Day_view_time the time of day is unknown. Add that layer")
    if any(file.may_point_outside() for file in found.assets.values()):
        raise UnreadProductError("a file of this scene in an archive is not a true image. Download it again")


def _item(found: Found, workspace: Workspace) -> Item:
    _refuse_unusable(found)
    grids = {key: _grid(file, workspace) for key, file in found.assets.items()}
    known = list(dict.fromkeys(grid for grid in grids.values() if grid))
    if not known:
        raise UnreadProductError("no file of the scene can be read")
    outline = shapely.orient_polygons(shapely.union_all([found.outline(grid) for grid in known]))
    start = found.start
    if found.local_hour is not None:
        start += timedelta(minutes=round((found.local_hour - central_longitude(outline) / 15) % 24 * 60))
    span = (
        {"start_datetime": f"{start.isoformat()}Z", "end_datetime": f"{found.end.isoformat()}Z"}
        if found.end
        else {}
    )
    up = {"href": f"../{_CATALOG}", "type": "application/json"}
    return {
        "type": "Feature",
        "stac_version": STAC_VERSION,
        "stac_extensions": [extension("projection"), extension("file")],
        "id": found.id,
        "bbox": stac_bbox(outline),
        "geometry": shapely.geometry.mapping(outline),
        "properties": {
            "datetime": f"{start.isoformat()}Z",
            **span,
            **found.properties,
            **_projection(known[0]),
            "fluxcore:product": found.product,
            **({"fluxcore:encoding": dict(found.encoding)} if found.encoding else {}),
        },
        # A damaged file stays listed, so that a run fails on it by name and does not do without it.
        "assets": {
            key: _asset(file, grids[key], workspace.out) for key, file in sorted(found.assets.items())
        },
        "links": [{"rel": "root", **up}, {"rel": "parent", **up}],
    }


def _grid(file: File, workspace: Workspace) -> GeoBox | None:
    def placed(dataset: DatasetReader) -> GeoBox | None:
        return geobox_of(dataset) if dataset.crs and not dataset.transform.is_identity else None

    try:
        if grid := read_raster(Access(), file.href, placed):
            return grid
        problem = "has no georeferencing. Export it again with its CRS"
    except InputError:
        problem = "cannot be read as a raster. Download it again"
    workspace.warn(f"{workspace.label(file)} {problem}.")
    return None


def _projection(grid: GeoBox) -> dict[str, Any]:
    crs = str(grid.crs)
    named = {"proj:code": crs} if crs.startswith("EPSG:") else {"proj:code": None, "proj:wkt2": crs}
    return named | {"proj:shape": list(grid.shape.yx), "proj:transform": list(grid.affine[:6])}


def _asset(file: File, grid: GeoBox | None, out: Store) -> dict[str, Any]:
    return {
        "href": os.path.relpath(file.href, out.href("items")),
        "type": "image/jp2" if file.name.lower().endswith(".jp2") else "image/tiff; application=geotiff",
        "roles": ["data"],
        **(_projection(grid) if grid else {}),
        "file:size": file.size,
        "file:checksum": file.checksum(),
    }
