"""Recipes over indexed folders, and their inputs and results as plain arrays."""

import warnings
from pathlib import Path

import numpy as np
import rasterio
from pyproj import Transformer

import fluxcore
from fluxcore.engine.plan import make_plan
from fluxcore.engine.recipe import load_recipe
from fluxcore.imagery.indexing import index_folder
from fluxcore.remote.storage import Store
from tests.support.scenes import items

WEATHER = {"air_temperature": 301, "vapor_pressure": 2, "wind_speed": 3, "shortwave_in": 850, "pressure": 97}


def indexed(folder, tmp_path):
    return index_folder(Path(folder), Store(str(tmp_path / "index")))


def recipe_for(folder, tmp_path, product=None, **changes):
    """By default GPP, over the place and the first day of the product's first item."""
    index = indexed(folder, tmp_path)
    first = next(item for item in index.items if product in (None, item["properties"]["fluxcore:product"]))
    day = first["properties"]["datetime"][:10]
    return {
        "name": "test",
        "region": first["bbox"],
        "period": f"{day}/{day}",
        "source": {"catalog": index.catalog, "product": first["properties"]["fluxcore:product"]},
        "model": {"name": "gpp", "crop": "maize", "par": 12},
        "output": str(tmp_path / "out"),
    } | changes


def plan(recipe):
    return make_plan(load_recipe(recipe))


def cube(recipe, *names):
    with warnings.catch_warnings(action="ignore", category=fluxcore.FluxcoreWarning):
        lazy = fluxcore.open_cube(recipe)
    return (lazy[list(names)] if names else lazy).compute(scheduler="synchronous")


class Pixels:
    """Every pixel of a run's items, in one flat array for each asset."""

    def __init__(self, recipe, step=None, where=lambda item: True):
        self.items = [item for item in items(recipe["output"], step) if where(item)]
        places = []
        for item in self.items:
            with rasterio.open(item.assets["flags"].get_absolute_href()) as file:
                x, y = file.xy(*np.indices(file.shape).reshape(2, -1))
                places.append(Transformer.from_crs(file.crs, 4326, always_xy=True).transform(x, y))
        self.lon, self.lat = np.concatenate(places, axis=1)

    def __getitem__(self, asset):
        arrays = []
        for item in self.items:
            with rasterio.open(item.assets[asset].get_absolute_href()) as file:
                arrays.append(file.read(1).ravel())
        return np.concatenate(arrays)

    def sample(self, path):
        """A source file's value under each pixel, and NaN beyond its edges."""
        with rasterio.open(path) as file:
            x, y = Transformer.from_crs(4326, file.crs, always_xy=True).transform(self.lon, self.lat)
            rows, columns = np.array(rasterio.transform.rowcol(file.transform, x, y), int)
            padded = np.pad(file.read(1).astype(float), 1, constant_values=np.nan)
            return padded[rows.clip(-1, file.height) + 1, columns.clip(-1, file.width) + 1]
