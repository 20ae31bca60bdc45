"""The recipes that work anywhere with no account, against stand-ins for their services on loopback.

The pixels and the weather are simulated. The Landsat and WorldCover items are recorded ones, moved to
them. HLS and NASA POWER are in their documented layouts.
"""

import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
import yaml

import fluxcore
from fluxcore.imagery.products import providers
from fluxcore.weather.spec import providers as weather_providers
from tests.support import hls, weather
from tests.support import scenes as s
from tests.support.manual import blocks, text
from tests.support.servers import stac_api
from tests.support.signed_blobs import signed_blobs

DATES = ["2023-04-25", "2023-06-05", "2023-07-15", "2023-08-25", "2023-10-05"]
HOURS = pd.date_range("2023-03-01", "2023-12-01", freq="h")
CANOPY = {"blue": 0.03, "green": 0.06, "red": 0.04, "nir": 0.44, "swir1": 0.2, "swir2": 0.1}
REGION = s.region((16, 16), west=s.WEST + 300, north=s.NORTH - 300)
SCENE = s.region()
GRASS, WATER = 30, 80
SHORE = (REGION[0] + REGION[2]) / 2
"""The longitude that has grass to its west and a lake to its east."""
CLEARNESS = 0.8


def moved(item, box, **properties):
    """A recorded item, put over a box and rid of its former grid."""
    for fields in (item["properties"], *item["assets"].values()):
        for key in [key for key in fields if key.startswith("proj:")]:
            del fields[key]
    item["properties"] |= properties
    return item | {"bbox": box, "geometry": shapely.geometry.mapping(shapely.box(*box)), "links": []}


def landsat_item(data, folder, day, href):
    files = s.write_scene(folder / "landsateuwest/landsat-c2", day, sensor="LC09", temperature=299, **CANOPY)
    recorded = (
        data / "imagery/stac/planetary-computer/items/landsat-c2-l2__LC09_L2SP_089088_20240417_02_T2.json"
    )
    item = moved(json.loads(recorded.read_text()), SCENE, datetime=f"{day}T17:05:30Z")
    item["assets"] = {
        key: asset | {"href": href(path)}
        for key, asset in item["assets"].items()
        for layer, path in files.items()
        if asset["href"].endswith(f"_{layer}.TIF")
    }
    return item | {"id": f"LC09_L2SP_028031_{day.replace('-', '')}_02_T1"}


def worldcover_item(data, folder, href):
    codes = np.broadcast_to(np.where(np.arange(600) < 300, GRASS, WATER).astype("uint8"), (600, 600))
    grid = {"crs": "EPSG:4326", "west": SHORE - 0.025, "north": REGION[3] + 0.02, "size": 1 / 12000}
    path = s.write_raster(folder / "ai4edataeuwest/esa-worldcover/Map.tif", codes, nodata=0, **grid)
    recorded = json.loads((data / "imagery/land-cover/esa-worldcover-item.json").read_text())
    item = moved(recorded[0] if isinstance(recorded, list) else recorded, SCENE)
    return item | {"assets": {"map": item["assets"]["map"] | {"href": href(path)}}}


def write_nasa_power(folder):
    light = CLEARNESS * weather.hour_means(HOURS)[:, None, None]
    stores = {
        "merra2": (
            {"lat": np.arange(40, 42.5, 0.5), "lon": np.arange(-97.5, -95, 0.625)},
            {"T2M": (24, "C"), "T2MDEW": (15, "C"), "PS": (97, "kPa"), "WS10M": (3, "m/s")}
            | {"PRECTOTCORR": (0, "mm/hour")},
        ),
        "syn1deg": (
            {"lat": np.arange(39.5, 44), "lon": np.arange(-98.5, -94)},
            {"ALLSKY_SFC_SW_DWN": (light, "W m-2"), "ALLSKY_SFC_LW_DWN": (370, "W m-2")},
        ),
    }
    for name, (place, fields) in stores.items():
        shape = (len(HOURS), *map(len, place.values()))
        variables = {
            key: (("time", "lat", "lon"), np.broadcast_to(values, shape).astype("f4"), {"units": unit})
            for key, (values, unit) in fields.items()
        }
        path = folder / f"{name}/temporal/power_{name}_hourly_temporal_utc.zarr"
        xr.Dataset(variables, {"time": HOURS, **place}).to_zarr(path, zarr_format=2, consolidated=True)


@pytest.fixture(scope="module")
def services(data, tmp_path_factory):
    """The shipped providers' files, with nothing changed but their addresses."""
    folder = tmp_path_factory.mktemp("services")
    write_nasa_power(folder)
    with signed_blobs(folder) as blobs, weather.served(folder) as (power, _):

        def href(path):
            return f"{blobs}/{path.relative_to(folder)}"

        items = [worldcover_item(data, folder, href)]
        for day, kind in zip(DATES, ["L30", "S30", "S30", "L30", "S30"], strict=True):
            items.append(hls.item_of(hls.write_granule(folder, kind, day, **CANOPY), href))
            items.append(landsat_item(data, folder, day, href))
        (folder / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
        stores = re.sub(r"url: https://[^/]+", f"url: {power}", weather_providers()["nasa-power"])
        (folder / "power.yaml").write_text(stores)
        with stac_api(folder / "items.json") as endpoint, pytest.MonkeyPatch.context() as patch:
            patch.setenv("PC_SDK_SAS_URL", f"{blobs}/token")
            provider = providers()["planetary-computer"].model_dump(mode="json") | {"endpoint": endpoint}
            yield SimpleNamespace(catalog=s.save(provider, folder / "pc.yaml"), weather=folder / "power.yaml")


def season(name, services, run, folder):
    """A shipped recipe's totals: of one pixel of grass, and of one of the lake."""
    printed = text(f"pipelines/{name}.yaml")
    local = printed.replace("planetary-computer", str(services.catalog))
    recipe = yaml.safe_load(local.replace("nasa-power", str(services.weather)))
    record = run(recipe | {"region": REGION, "output": str(folder)})
    maps = fluxcore.open_product(record.output, step="period").isel(time=0, y=8).compute()
    return maps.isel(x=3), maps.isel(x=-4)


def daily_shortwave():
    """Of each local day from May to September, which near Mead starts at about 06:00 UTC."""
    light = pd.Series(CLEARNESS * weather.hour_means(HOURS), HOURS - pd.Timedelta("6h"))
    return light.resample("D").mean()["2023-05-01":"2023-09-30"]


def test_the_readmes_recipe_is_the_shipped_one():
    assert yaml.safe_load(blocks("README.md", "yaml")[0]) == yaml.safe_load(text("pipelines/carbon.yaml"))


def test_carbon(services, run, tmp_path):
    grass, lake = season("carbon", services, run, tmp_path)
    light = daily_shortwave()
    days = xr.Dataset({"shortwave_daily": ("time", light.to_numpy())}, {"time": light.index})
    # FAO-56's table 2.3 has 2.984 kPa at 24 °C and 1.705 at 15 °C.
    air = {"air_temperature_daily": 297.15, "vapor_pressure_deficit_daily": 2.984 - 1.705}
    each_day = fluxcore.estimate("gpp", days.assign(CANOPY | air | {"lat": 41.18}), cover="grassland")
    assert grass.gpp_total.item() == pytest.approx(each_day.gpp.sum().item(), rel=0.005)
    assert 0 < grass.gpp_total_uncertainty < grass.gpp_total / 2 and grass.observations == 3
    assert lake.gpp_total.isnull() and lake["flags"] == 128


def test_water(services, run, tmp_path):
    grass, lake = season("water", services, run, tmp_path)
    # Green grass that is barely warmer than the air evaporates with about half of the sunlight's energy.
    sunlight_as_mm = daily_shortwave().sum() * 86400 / 2.45e6
    assert 0.35 < grass.et_total / sunlight_as_mm < 0.65
    assert 0 < grass.et_total_uncertainty < grass.et_total / 2 and grass.coverage == 1
    assert lake.et_total.isnull() and lake["flags"] == 128
