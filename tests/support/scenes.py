"""Tiny simulated Landsat scenes, recipes for them, and plain-rasterio ways to read what comes out."""

import json
import math
from datetime import datetime
from pathlib import Path

import numpy as np
import pystac
import rasterio
import yaml
from affine import Affine
from rasterio.warp import transform_bounds

from fluxcore.imagery.indexing import index_folder
from fluxcore.remote.storage import Store

CLEAR, FILL, CLOUD, SHADOW, SNOW = 21824, 1, 22280, 23888, 30048
CRS = "EPSG:32614"
WEST, NORTH = 711015, 4562985  # near Mead, Nebraska, on Landsat's lattice
SHAPE = (48, 64)
WEATHER = {"air_temperature": 300, "vapor_pressure": 2, "wind_speed": 3, "shortwave_in": 850, "pressure": 97}
_OLI = {"blue": "SR_B2", "green": "SR_B3", "red": "SR_B4", "nir": "SR_B5", "swir1": "SR_B6", "swir2": "SR_B7"}
_TM = {"blue": "SR_B1", "green": "SR_B2", "red": "SR_B3", "nir": "SR_B4", "swir1": "SR_B5", "swir2": "SR_B7"}


def counts(reflectance):
    return np.rint((np.asarray(reflectance) + 0.2) / 2.75e-5).astype("uint16")


def reflectance(count):
    return np.asarray(count, "float64") * 2.75e-5 - 0.2


def maize_gpp(green, nir, par):
    """Table 5.1a of Peng's dissertation, for green WDRVI, written out on its own."""
    index = (0.3 * nir - green) / (0.3 * nir + green) + 0.7 / 1.3
    return np.maximum(2.63 * index * par - 8.59, 0)


def potential_par(day, lat):
    """0.316 of FAO-56's extraterrestrial radiation."""
    angle = 2 * math.pi * day.timetuple().tm_yday / 365
    tilt, phi = 0.409 * math.sin(angle - 1.39), np.radians(lat)
    sunset = np.arccos(-np.tan(phi) * math.tan(tilt))
    daylight = sunset * np.sin(phi) * math.sin(tilt) + np.cos(phi) * math.cos(tilt) * np.sin(sunset)
    return 0.316 * 24 * 60 / math.pi * 0.082 * (1 + 0.033 * math.cos(angle)) * daylight


def write_raster(path, values, crs=CRS, west=WEST, north=NORTH, size=30, **profile):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    grid = {
        "height": values.shape[0],
        "width": values.shape[1],
        "transform": Affine(size, 0, west, 0, -size, north),
    }
    profile = {"driver": "COG", "compress": "deflate", "blocksize": 128, "overviews": "none"} | profile
    with rasterio.open(path, "w", count=1, dtype=values.dtype, crs=crs, **grid, **profile) as file:
        file.write(values, 1)
    return path


def write_scene(
    folder, day="2020-07-15", *, shape=SHAPE, sensor="LC08", tile="028031", processed="20200912", tier="T1",
    time="17:05:30", qa=CLEAR, radsat=0, temperature=None, grid=None, seed=0, **bands,
):  # fmt: skip
    """Green, red and NIR are seeded noise unless given, as fractions or counts. None omits a file."""
    name = f"{sensor}_L2SP_{tile}_{day.replace('-', '')}_{processed}_02_{tier}"
    random = np.random.default_rng(seed)
    noise = {"green": (0.04, 0.09), "red": (0.03, 0.1), "nir": (0.25, 0.5)}
    bands = {band: random.uniform(*span, shape) for band, span in noise.items()} | bands
    names = _OLI if sensor[3] in "89" else _TM
    layers = {
        names[band]: values if getattr(values, "dtype", None) == "uint16" else counts(values)
        for band, values in bands.items()
        if values is not None
    }
    layers |= {"QA_PIXEL": qa, "QA_RADSAT": radsat}
    if temperature is not None:
        layers["ST_B10" if names is _OLI else "ST_B6"] = np.rint((np.asarray(temperature) - 149) / 0.00341802)
    files = {
        layer: write_raster(
            Path(folder, name, f"{name}_{layer}.TIF"),
            np.broadcast_to(v, shape).astype("uint16"),
            **grid or {},
        )
        for layer, v in layers.items()
        if v is not None
    }
    if time:
        Path(folder, name, f"{name}_MTL.txt").write_text(f'SCENE_CENTER_TIME = "{time}.0000000Z"\n')
    return files


def read(path):
    with rasterio.open(path) as file:
        return file.read(1)


def index(folder, out=None):
    """The path of the catalog, by default in `index` beside the folder."""
    return index_folder(Path(folder), Store(str(out or Path(folder).parent / "index"))).catalog


def region(shape=SHAPE, crs=CRS, west=WEST, north=NORTH, size=30):
    """A lon/lat box around a whole scene."""
    return list(
        transform_bounds(crs, "EPSG:4326", west, north - shape[0] * size, west + shape[1] * size, north)
    )


def recipe(folder, **changes):
    """For the scenes in `folder`/scenes, which it indexes unless a source is given. PAR is a constant 12."""
    return {
        "name": "test",
        "region": region(),
        "period": "2020-07-01/2020-07-31",
        "source": changes.get("source")
        or {"catalog": index(Path(folder, "scenes")), "product": "landsat-c2-l2"},
        "model": {"name": "gpp", "crop": "maize", "par": 12},
        "output": str(Path(folder, "out")),
    } | changes


def save(values, path):
    Path(path).write_text(yaml.safe_dump(values))
    return path


def items(output, step=None):
    """Found as a client finds them, from the root."""
    found = pystac.Catalog.from_file(f"{output}/catalog.json").get_items(recursive=True)
    chosen = (item for item in found if step in (None, item.properties["fluxcore:step"]))
    return sorted(chosen, key=lambda item: (item.datetime, item.id))


def mosaic(found, asset, shape=SHAPE, west=WEST, north=NORTH, size=30):
    """The items' pixels on a scene's own grid, as float64 with NaN where no item lies."""
    result = np.full(shape, np.nan)
    for item in found:
        with rasterio.open(item.assets[asset].get_absolute_href()) as file:
            row, column = (north - file.transform.f) / size, (file.transform.c - west) / size
            assert abs(row - round(row)) + abs(column - round(column)) < 1e-6 and file.res == (size, size)
            rows, columns = np.arange(file.height) + round(row), np.arange(file.width) + round(column)
            down, across = (rows >= 0) & (rows < shape[0]), (columns >= 0) & (columns < shape[1])
            result[np.ix_(rows[down], columns[across])] = file.read(1)[np.ix_(down, across)]
    return result


def on(found, day):
    return [item for item in found if item.datetime.date() == datetime.fromisoformat(day).date()]


def results(output):
    """The bytes of everything but the records of runs, by relative path."""
    files = (path for path in Path(output).rglob("*") if path.is_file())
    named = {str(path.relative_to(output)): path for path in files}
    return {
        name: path.read_bytes() for name, path in named.items() if not name.startswith(("runs/", ".partial/"))
    }


def latest_run(output):
    return json.loads(Path(output, "runs", "latest.json").read_text())
