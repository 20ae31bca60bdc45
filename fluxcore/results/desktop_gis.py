"""A collection for desktop GIS: virtual mosaics of its COGs, or one GeoTIFF."""

import os
from pathlib import Path
from threading import Lock
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import dask
import numpy as np
import rasterio
from rasterio.enums import Resampling

from fluxcore.results.maps import Collection, Map
from fluxcore.results.product import as_dataset, layer_attributes
from fluxcore.store import layout

VERSION_TAG = "FLUXCORE_FORMAT_VERSION"
_GDAL_TYPES = {"float32": "Float32", "uint16": "UInt16", "uint32": "UInt32"}
_SUPPORT = ("time_support", "area_support", "cell_methods", "error_of")
_CHUNK, _SMALLEST_OVERVIEW = 2048, 256
_CACHE_BYTES = 128_000_000


def write_vrt(collection: Collection, layer: str, map_: Map, target: Path, folder: Path) -> None:
    """Paths to a local output are relative to `folder`, where the file will lie."""
    geobox, store, fill = collection.geobox, collection.store, collection.fill(layer)
    root = Element("VRTDataset", rasterXSize=str(geobox.width), rasterYSize=str(geobox.height))
    SubElement(root, "SRS").text = rasterio.CRS.from_string(str(geobox.crs)).to_wkt()
    SubElement(root, "GeoTransform").text = ", ".join(map(repr, geobox.affine.to_gdal()))
    metadata = SubElement(root, "Metadata")
    for key, value in (_tags(collection, layer) | _span(map_)).items():
        SubElement(metadata, "MDI", key=key).text = value
    band = SubElement(root, "VRTRasterBand", dataType=_GDAL_TYPES[fill.dtype.name], band="1")
    SubElement(band, "Description").text = layer
    # A VRT shows its no-data value where it has no source, which for flags is just `no_data`.
    SubElement(band, "NoDataValue").text = str(fill)
    if layer == "flags":
        SubElement(band, "HideNoDataValue").text = "1"
    else:
        SubElement(band, "UnitType").text = collection.variables[layer].unit
    for part in (part for part in map_.parts if layer in part.layers):
        href, (height, width) = store.href(part.path(layer)), map(str, part.window.shape)
        source = SubElement(band, "SimpleSource")
        name = SubElement(source, "SourceFilename", relativeToVRT=str(int(store.local)))
        name.text = os.path.relpath(href, folder) if store.local else href.replace("s3://", "/vsis3/", 1)
        SubElement(source, "SourceBand").text = "1"
        SubElement(source, "SrcRect", xOff="0", yOff="0", xSize=width, ySize=height)
        left, top = str(part.window.left), str(part.window.top)
        SubElement(source, "DstRect", xOff=left, yOff=top, xSize=width, ySize=height)
    indent(root)
    ElementTree(root).write(target, encoding="utf-8")


def write_geotiff(collection: Collection, layer: str, target: Path) -> None:
    """One band for each map, with overviews. It is written a chunk at a time."""
    array = as_dataset(collection, _CHUNK)[layer]
    array.attrs = _tags(collection, layer) | {
        "long_name": tuple(f"{layer} {map_.when}" for map_ in collection.maps),
        "band_tags": [_span(map_) for map_ in collection.maps],
    }
    if layer != "flags":
        array = array.rio.write_nodata(np.nan)
    packing = {"tiled": True, "compress": "deflate", "zlevel": 1, "interleave": "band", "bigtiff": "if_safer"}
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), dask.config.set(scheduler="synchronous"):
        array.rio.to_raster(target, driver="GTiff", recalc_transform=False, lock=Lock(), **packing)
        with rasterio.open(target, "r+") as file:
            if layer != "flags":
                file.units = [collection.variables[layer].unit] * file.count
            factors = [2**n for n in range(1, 24) if max(file.shape) > _SMALLEST_OVERVIEW * 2 ** (n - 1)]
            file.build_overviews(factors, Resampling.nearest if layer == "flags" else Resampling.average)


def _tags(collection: Collection, layer: str) -> dict[str, Any]:
    tags = {VERSION_TAG: str(layout.FORMAT_VERSION), "DESCRIPTION": collection.properties["description"]}
    if layer == "flags":
        return tags | {"FLAG_MEANINGS": ", ".join(f"{flag.mask}: {flag.name}" for flag in collection.flags)}
    attributes = layer_attributes(collection, layer)
    return tags | {key.upper(): attributes[key] for key in _SUPPORT if key in attributes}


def _span(map_: Map) -> dict[str, str]:
    return {"START": f"{map_.start.isoformat()}Z", "END": f"{map_.end.isoformat()}Z"}
