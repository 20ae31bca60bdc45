"""Writes found scenes as a static STAC catalog. Each file's own grid is trusted, and no other."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import shapely
from odc.geo.geobox import GeoBox
from rasterio.errors import RasterioError

from fluxcore.errors import InputError
from fluxcore.geo.geometry import central_longitude, stac_bbox
from fluxcore.imagery.access import Access
from fluxcore.imagery.indexing.files import File, Found, Workspace
from fluxcore.imagery.products import Provider
from fluxcore.imagery.resample import geobox_of
from fluxcore.imagery.scenes import SceneParser
from fluxcore.imagery.stac import INDEX_FORMAT_VERSION, Item
from fluxcore.remote.storage import Store
from fluxcore.stac_json import STAC_VERSION, extension, to_json

_CATALOG = "catalog.json"


@dataclass(frozen=True)
class Index:
    catalog: str
    items: list[Item]
    warnings: list[str]


def check_target(out: Store) -> None:
    if (existing := out.read(_CATALOG)) and b'"fluxcore:index_version"' not in existing:
        raise InputError(
            f"{out.href(_CATALOG)} exists and was not made by `fluxcore index`. Choose another --out."
        )


def write_catalog(scenes: Iterable[Found], workspace: Workspace) -> Index:
    """Items first and the root last. Nothing is written if there is no scene."""
    out, items = workspace.out, []
    contents: set[tuple] = set()
    names: Counter[str] = Counter()
    for found in scenes:
        if (item := _item(found, workspace)) is None:
            continue
        content = (found.id, *sorted(asset["file:checksum"] for asset in item["assets"].values()))
        if content not in contents:
            contents.add(content)
            names[found.id] += 1
            item["id"] += f"_{names[found.id]}" * (names[found.id] > 1)
            out.write(f"items/{item['id']}.json", to_json(item))
            items.append(item)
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
    return Index(out.href(_CATALOG), items, workspace.warnings)


def _item(found: Found, workspace: Workspace) -> Item | None:
    grids = {key: _grid(file, workspace) for key, file in found.assets.items()}
    if not (known := list(dict.fromkeys(grid for grid in grids.values() if grid))):
        workspace.warnings.append(f"Left out {found.id}, since none of its files can be read.")
        return None
    outline = shapely.orient_polygons(shapely.union_all([found.outline(grid) for grid in known]))
    start = found.start
    if found.local_hour is not None:
        start += timedelta(minutes=round((found.local_hour - central_longitude(outline) / 15) % 24 * 60))
        workspace.warnings.append(
            f"{found.id} has no metadata file, so {start:%H:%M} UTC is assumed. Add it for thermal models."
        )
    span = (
        {"start_datetime": f"{start.isoformat()}Z", "end_datetime": f"{found.end.isoformat()}Z"}
        if found.end
        else {}
    )
    up = {"href": f"../{_CATALOG}", "type": "application/json"}
    item = {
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
    if SceneParser(Provider().product(found.product))(item).unscreened:
        workspace.warnings.append(
            f"{found.id} has no QA band, so cloud cannot be masked; its pixels will be flagged no_qa."
        )
    return item


def _grid(file: File, workspace: Workspace) -> GeoBox | None:
    try:
        with Access().open(file.href) as dataset:
            if dataset.crs and not dataset.transform.is_identity:
                return geobox_of(dataset)
        problem = "has no georeferencing. Export it again with its CRS"
    except (RasterioError, OSError):
        problem = "cannot be read as a raster. Download it again"
    workspace.warnings.append(f"{file.href} {problem}.")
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
