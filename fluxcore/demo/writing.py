"""Writes the simulated season in the encodings that the real products have."""

import csv
import json
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.demo.farm import DAYS, FOREST, GRASS, ROAD, WATER, Farm
from fluxcore.imagery.products import DEFAULT_PRODUCT, Provider

_LAYERS = {
    "blue": "SR_B2",
    "green": "SR_B3",
    "red": "SR_B4",
    "nir": "SR_B5",
    "swir1": "SR_B6",
    "swir2": "SR_B7",
    "surface_temperature": "ST_B10",
    "qa_pixel": "QA_PIXEL",
    "qa_radsat": "QA_RADSAT",
}


def write_landsat(farm: Farm, folder: Path) -> None:
    bands = Provider().product(DEFAULT_PRODUCT).bands
    folder.mkdir(exist_ok=True)
    for day in DAYS:
        name = f"LC08_L2SP_028031_{day:%Y%m%d}_20201201_02_T1"
        layers = farm.observe(day) | {"qa_radsat": np.zeros(farm.cover.shape)}
        for layer, values in layers.items():
            counts = (
                np.rint((values - bands[layer].offset) / bands[layer].scale) if layer in bands else values
            )
            _write_raster(folder / f"{name}_{_LAYERS[layer]}.TIF", counts.astype(np.uint16), farm.geobox)
        (folder / f"{name}_MTL.txt").write_text(
            'ORIGIN = "Simulated"\nSCENE_CENTER_TIME = "17:05:00.0000000Z"\n'
        )


def write_crop_map(farm: Farm, path: Path) -> None:
    _write_raster(path, farm.cover.astype(np.uint8), farm.geobox)


def write_land_cover(farm: Farm, path: Path) -> None:
    """The landscape in ESA WorldCover's classes, which do not tell one crop from another."""
    codes = {FOREST: 10, GRASS: 30, ROAD: 50, WATER: 80}
    classes = np.select([farm.cover == cover for cover in codes], list(codes.values()), 40)
    _write_raster(path, classes.astype(np.uint8), farm.geobox)


def write_fields(farm: Farm, path: Path) -> None:
    """The outlines of a few fields, as GeoJSON."""
    features = [
        {"type": "Feature", "properties": {"id": name}, "geometry": geobox.extent.to_crs(4326).json}
        for name, geobox in farm.fields().items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_station(farm: Farm, path: Path) -> None:
    columns = {
        name: values.round(3) for name, values in farm.weather.items() if name not in ("time", "clearness")
    }
    with path.open("w", newline="") as file:
        rows = zip((f"{hour}:00Z" for hour in farm.weather["time"]), *columns.values(), strict=True)
        csv.writer(file).writerows([("time", *columns), *rows])


def _write_raster(path: Path, values: NDArray, geobox: GeoBox) -> None:
    grid = {
        "height": geobox.height,
        "width": geobox.width,
        "crs": str(geobox.crs),
        "transform": geobox.affine,
    }
    with rasterio.open(
        path, "w", "GTiff", count=1, dtype=values.dtype, compress="deflate", zlevel=1, **grid
    ) as file:
        file.write(values, 1)
