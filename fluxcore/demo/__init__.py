"""The demo: a simulated season of crops, pasture and forest, for the real pipeline to map offline.

Every number in this package shapes simulated data, and is chosen only to look plausible.
"""

from pathlib import Path

import yaml

from fluxcore.demo import microwave, writing
from fluxcore.demo.farm import Farm
from fluxcore.errors import InputError
from fluxcore.geo.geometry import footprint
from fluxcore.imagery.indexing import index_folder
from fluxcore.models import model_type
from fluxcore.remote.storage import Store

_NOTICE = "Everything in this folder is simulated by `fluxcore demo`. None of it was measured.\n"


def prepare(folder: Path, model: str) -> Path:
    """Simulate and index the inputs under `folder`/inputs, and return a recipe whose output is `folder`."""
    model = model_type(model).name
    inputs = folder / "inputs"
    notice = inputs / "SIMULATED.txt"
    if not notice.exists() and (inputs.exists() or (folder / "catalog.json").exists()):
        raise InputError(f"{folder} holds files that the demo would overwrite. Choose another --out.")
    inputs.mkdir(parents=True, exist_ok=True)
    notice.write_text(_NOTICE)

    simulate = _microwave if model == "edvi" else _fields
    recipe = {
        "name": f"simulated-{model}",
        "period": "2020-05-01/2020-09-30",
        **simulate(inputs, model),
        "steps": ["scene", "month", "period"],
        "output": "..",
    }
    index_folder(inputs / "scenes", Store(str(inputs.resolve() / "index")), simulated=True)
    path = inputs / f"{model}.yaml"
    path.write_text(yaml.safe_dump(recipe, sort_keys=False, default_flow_style=None))
    return path


def _fields(inputs: Path, model: str) -> dict:
    farm = Farm()
    writing.write_landsat(farm, inputs / "scenes")
    writing.write_crop_map(farm, inputs / "crops.tif")
    writing.write_land_cover(farm, inputs / "land-cover.tif")
    writing.write_fields(farm, inputs / "fields.geojson")
    writing.write_station(farm, inputs / "station.csv")
    recipe: dict = {
        "region": [round(edge, 4) for edge in footprint(farm.geobox[12:-12, 12:-12]).bounds],
        "source": {"catalog": "index/catalog.json", "product": "landsat-c2-l2"},
        "model": {"name": model},
        "weather": {"source": "station.csv", "wind_height": 10, "air_height": 10, "elevation": 360},
    }
    if model == "wdi":
        return recipe | {"model": {"name": model, "savi_full": 0.7}}
    if "wind_height" not in model_type(model).options_type.model_fields:
        recipe["weather"] = {"source": "station.csv", "elevation": 360}
    return recipe | {
        "land_cover": {"path": "land-cover.tif", "classes": "esa-worldcover"},
        "crop_map": {"path": "crops.tif", "classes": {"maize": [1], "soybean": [5]}},
    }


def _microwave(inputs: Path, model: str) -> dict:
    microwave.write_ssmis(inputs / "scenes")
    return {
        "region": microwave.REGION,
        "source": {"catalog": "index/catalog.json", "product": "cetb-ssmis"},
        "model": {"name": model, "water_fraction": 0},
        "weather": microwave.WEATHER,
    }
