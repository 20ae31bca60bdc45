"""Every recipe key and model option changes a result, or is refused. A new one must be listed here."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio

import fluxcore
from fluxcore.engine import jobs
from fluxcore.engine.backlog import output_store
from fluxcore.engine.plan import make_plan
from fluxcore.engine.recipe import Recipe, load_recipe
from fluxcore.errors import UsageError
from fluxcore.models import MODELS, model_type
from tests.support import scenes as s
from tests.test_promises import keys

SHAPE = (8, 8)
CHANGES, REFUSED = "changes", "refused"

THERMAL = {"model": "wdi", "weather": s.WEATHER}
SEASON = {"steps": ["period"], "period": "2020-07-01/2020-07-20"}
STATION = {"weather": "station.csv", "model": {"name": "gpp", "crop": "maize"}}
HOURLY = {"weather": "hourly.csv", "model": "wdi"}
OWN = {"source": {"rasters": {"green": "green.tif", "nir": {"path": "nir.tif"}}, "time": "2020-07-10T17:00Z"}}
ALBERS = {"grid": {"crs": 5070}}


def cover_keys(key, codes, other):
    raster = {key: {"path": "classes.tif", "classes": codes}, "model": {"name": "gpp"}}
    fields = {key: {"path": "fields.geojson", "attribute": "a"}, "model": {"name": "gpp"}}
    yearly = {key: {"path": "classes_{year}.tif", "classes": codes}, "model": {"name": "gpp"}}
    catalog = {key: {"source": "cdl.json"}, "model": {"name": "gpp"}}
    return {
        key: ({"model": {"name": "gpp"}}, raster[key], CHANGES),
        f"{key}.path": (raster, "classes_2021.tif", CHANGES),
        f"{key}.classes": (raster, other, CHANGES),
        f"{key}.attribute": (fields, "b", CHANGES),
        f"{key}.layer": (raster, "a", REFUSED),
        f"{key}.encoding": (fields, "no-such-page", REFUSED),
        f"{key}.year": (raster, 1990, REFUSED),
        f"{key}.nearest_year": (
            {**raster, key: raster[key] | {"year": 2019, "nearest_year": True}},
            False,
            REFUSED,
        ),
        f"{key}.season_start": (yearly, "07-01", CHANGES),
        f"{key}.product": (catalog, "landsat-c2-l2", REFUSED),
        f"{key}.source": (raster, "cdl.json", REFUSED),
        f"{key}.source.skip_unreadable": (catalog, True, REFUSED),
        f"{key}.source.thermal_correction": (catalog, {"emissivity": 0.9}, REFUSED),
    }


RECIPE = {
    "name": ({}, "other", CHANGES),
    "region": ({}, s.region((4, 4)), CHANGES),
    "period": ({}, "2020-07-26", CHANGES),
    "output": ({}, "https://example.org/maps", REFUSED),
    "steps": ({}, ["day"], CHANGES),
    "sharpen": (THERMAL, 60, CHANGES),
    "covers": (
        {"crop_map": {"path": "classes.tif", "classes": "usda-cdl"}},
        {"rye": {"parent": "c3-crop", "codes": {"usda-cdl": 1}}},
        CHANGES,
    ),
    "model.name": (THERMAL, "pt-jpl", CHANGES),
    "grid.crs": ({}, 5070, CHANGES),
    "grid.resolution": ({}, 60, CHANGES),
    "grid.tile": ({}, 16, CHANGES),
    "grid.resampling": (ALBERS, "bilinear", CHANGES),
    "series.max_gap": (SEASON, 3, CHANGES),
    "series.min_coverage": (SEASON | {"period": "2020-07"}, 0.5, CHANGES),
    "series.smooth": (SEASON, True, CHANGES),
    "series.shape_from": (SEASON, "guide/index/catalog.json", CHANGES),
    "series.shape_from.thermal_correction": (
        SEASON | {"series": {"shape_from": "guide/index/catalog.json"}},
        {"emissivity": 0.9},
        REFUSED,
    ),
    "source.catalog": ({}, "guide/index/catalog.json", CHANGES),
    "source.product": ({}, "modis-11A1-061", REFUSED),
    "source.collection": ({}, "another", REFUSED),
    "source.exclude": (SEASON, "*20200710*", CHANGES),
    "source.thermal_correction": (THERMAL, {"emissivity": 0.9}, REFUSED),
    "source.rasters": (OWN, {"green": "green.tif", "nir": "green.tif"}, CHANGES),
    "source.rasters.nir.path": (OWN, "green.tif", CHANGES),
    "source.rasters.nir.band": (OWN, 2, REFUSED),
    "source.rasters.nir.unit": (OWN, "K", REFUSED),
    "source.rasters.nir.scale": (OWN, 0.5, CHANGES),
    "source.rasters.nir.offset": (OWN, 0.1, CHANGES),
    "source.rasters.nir.nodata": (OWN, 0.5, CHANGES),
    "source.time": (OWN, "2020-07-10T19:00Z", CHANGES),
    "source.sensor": (OWN, "close-range", CHANGES),
    "weather.source": (STATION, "dim.csv", CHANGES),
    "weather.constants": (STATION, {"par": 3}, CHANGES),
    "weather.columns": (STATION, {"par": "second"}, CHANGES),
    "weather.units": (STATION, {"par": "mol m-2 d-1"}, CHANGES),
    "weather.missing": (STATION, 9.5, CHANGES),
    "weather.select": (STATION, {"second": "-1"}, REFUSED),
    "weather.sheet": (STATION, "July", REFUSED),
    "weather.decimal": (STATION | {"weather": {"source": "commas.csv", "decimal": ","}}, ".", REFUSED),
    "weather.date_format": (STATION, "%d/%m/%Y", REFUSED),
    "weather.encoding": (STATION, "no-such-page", REFUSED),
    "weather.accumulation": (HOURLY, "hour", REFUSED),
    "weather.utc_offset": (HOURLY, 0.25, CHANGES),
    "weather.stamp": (HOURLY, "end", CHANGES),
    "weather.max_gap": (HOURLY, 0.5, CHANGES),
    "weather.wind_height": (HOURLY, 3, CHANGES),
    "weather.air_height": (HOURLY, 3, CHANGES),
    **cover_keys("crop_map", "usda-cdl", {"soybean": [1], "maize": [5]}),
    **cover_keys("land_cover", "igbp", {"grass": [1]}),
}
"""By key: the rest of the recipe, a value for the key, and what becomes of that."""

NEEDS_A_SERVER = {
    "allow_fewer_scenes": "tests/engine/test_keeping.py",
    "source.skip_unreadable": "tests/engine/test_stages.py",
    "weather.provisional": "tests/weather",
    "source.requester_pays": "tests/engine",
    **{
        f"source.thermal_correction.{key}": "tests/imagery/test_landsat_l1.py"
        for key in ("emissivity", "transmittance", "upwelling", "downwelling")
    },
}
"""Keys that only show with a server, a past run or a Level-1 scene, and the tests that have those."""
CONNECTIONS = {
    "network.timeout": 7,
    "network.retries": 1,
    **{
        f"{holder}.{key}": value
        for holder in ("storage", "source.storage")
        for key, value in {
            "endpoint_url": "http://127.0.0.1:9",
            "profile": "a",
            "region": "b",
            "anonymous": True,
        }.items()
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    heat = 303 + np.random.default_rng(0).normal(size=SHAPE)
    for seed, day in enumerate(("2020-06-10", "2020-06-24", "2020-07-10", "2020-07-26")):
        s.write_scene(folder / "scenes", day, shape=SHAPE, seed=seed, temperature=heat)
    for seed, day in enumerate(("2020-06-24", "2020-07-02", "2020-07-10", "2020-07-26")):
        s.write_scene(folder / "guide/scenes", day, shape=SHAPE, seed=seed + 9)
    s.index(folder / "scenes"), s.index(folder / "guide/scenes")
    for name, values in {"green": 0.06, "nir": 0.4}.items():
        s.write_raster(folder / f"{name}.tif", np.where(np.eye(*SHAPE), 0.5, values).astype("float32"))
    for name, codes in {"classes": [1, 5], "classes_2020": [1, 5], "classes_2021": [12, 17]}.items():
        s.write_raster(folder / f"{name}.tif", np.resize(np.array(codes, "uint8"), SHAPE))
    west, south, east, north = s.region(SHAPE)
    ring = [(west, south), (east, south), (east, north), (west, south)]
    field = {
        "type": "Feature",
        "properties": {"a": "maize", "b": "soy"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    year = {
        "datetime": None,
        "start_datetime": "2020-01-01T00:00:00Z",
        "end_datetime": "2020-12-31T23:59:59Z",
    }
    item = field | {
        "id": "cropland_2020_0",
        "collection": "usda-cdl",
        "properties": year,
        "assets": {"cropland": {"href": "classes.tif"}},
    }
    for name, feature in {"fields.geojson": field, "cdl.json": item}.items():
        (folder / name).write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    for name, par in {"station": 9.5, "dim": 4.5}.items():
        rows = "".join(f"2020-07-{day:02},{par + day % 2},6\n" for day in range(1, 32))
        (folder / f"{name}.csv").write_text(f"date,par,second\n{rows}")
    (folder / "commas.csv").write_text("date;par\n2020-07-09;9,500\n2020-07-10;8,250\n")
    hours = "".join(
        f"2020-07-10 {hour:02}:00,{280 + hour},1.5,3,{max(900 - 20 * (hour - 18.5) ** 2, 0)},97\n"
        for hour in range(14, 22)
    )
    (folder / "hourly.csv").write_text(
        f"time,air_temperature,vapor_pressure,wind_speed,shortwave_in,pressure\n{hours}"
    )
    return folder


def recipe_with(folder, changes, overrides):
    base = {
        "region": s.region(SHAPE),
        "period": "2020-07-10",
        "source": "index/catalog.json",
        "output": "out",
    }
    return load_recipe(s.save(s.recipe(folder, **base | changes), folder / "recipe.yaml"), overrides)


def mapped(recipe, output):
    """Every item's id and time, and its maps."""
    store, plan = output_store(recipe), make_plan(recipe)
    if not plan.units:
        raise UsageError("no scenes")
    store = type(store)(str(output))
    for share in jobs.shares(plan.setup, plan.units, 1):
        assert not [done.error for done in jobs.perform(share.job(plan.task), store=store) if done.error]
    found = {unit.id: unit.times for unit in plan.units}
    for path in sorted(output.rglob("*.tif")):
        with rasterio.open(path) as file:
            found[path.parents[1].relative_to(output), path.name] = file.read(1).tobytes(), file.transform
    return found


@pytest.fixture(scope="module")
def usual():
    return {}


@pytest.mark.parametrize("key", RECIPE)
def test_a_recipe_key(folder, usual, tmp_path, key):
    changes, value, expected = RECIPE[key]
    if repr(changes) not in usual:
        usual[repr(changes)] = mapped(recipe_with(folder, changes, {}), tmp_path / "usual")
    try:
        found = mapped(recipe_with(folder, changes, {key: value}), tmp_path / "changed")
    except UsageError as error:
        assert expected == REFUSED, error
    else:
        assert expected == CHANGES and found != usual[repr(changes)]


@pytest.mark.parametrize("key", CONNECTIONS)
def test_a_connections_key_reaches_what_connects(folder, key):
    recipe = recipe_with(folder, {}, {key: CONNECTIONS[key]})
    holder, _, name = key.rpartition(".")
    source, store = make_plan(recipe).setup.accesses[0], output_store(recipe)
    settings = {
        "network": [source.network, store.network],
        "storage": [store.s3],
        "source.storage": [source.s3],
    }
    assert {getattr(each, name) for each in settings[holder]} == {CONNECTIONS[key]}


def test_every_recipe_key_is_walked():
    walked = {key.replace(".nir.", ".") for key in (*RECIPE, *CONNECTIONS, *NEEDS_A_SERVER)}
    for key in (key.removeprefix("recipe.") for key in keys(Recipe, "recipe")):
        # Every source is read by the same code, whichever key holds it.
        as_source = "source" + key.partition("shape_from" if "shape_from" in key else ".source")[2]
        is_holder = any(
            other.startswith(f"{name}.")
            for other in walked
            for name in (key, as_source)
            if name != "source" or key == name
        )
        assert key in walked or is_holder or (as_source != "source" and as_source in walked), key
    root = Path(__file__).parents[1]
    for key, where in NEEDS_A_SERVER.items():
        tests = [root / where] if where.endswith(".py") else (root / where).glob("*.py")
        assert any(key.rpartition(".")[2] in path.read_text("utf-8") for path in tests), key


NOON = {"time": np.datetime64("2020-07-15T17:10"), "lat": 41.17, "lon": -96.47}
GREEN = NOON | {"green": 0.06, "red": 0.04, "nir": 0.44, "par": 7.0}
WARM = NOON | s.WEATHER | {
    "red": np.array([0.04, 0.1, 0.14, 0.04]),
    "nir": np.array([0.45, 0.25, 0.2, 0.3]),
    "surface_temperature": np.array([302.0, 312, 325, 296]),
    "shortwave_in": 700.0,
}  # fmt: skip
MICROWAVE = NOON | {
    "tb19": 284.0, "tb37": 281.0, "surface_temperature": 296.0, "air_temperature": 295.0, "pressure": 97.0,
    "column_vapor": 30.0, "cloud_water": 0.01, "shortwave_in": 400.0, "rain": 0.05, "water_fraction": 0.02,
}  # fmt: skip
ON_THERMAL = {"cover": "forest", "crop": "grass", "shortwave": "clear-sky"}
HEIGHTS = {"wind_height": 4, "air_height": 4}
ON_TSEB = ON_THERMAL | HEIGHTS | {
    "clumping": 0.6, "resistances": "usda", "soil_heat": "diurnal", "soil_limit": "none",
    "longwave_exchange": "published", "natural_cover": ({"cover": "forest"}, "published"),
}  # fmt: skip
OPTIONS = {
    "gpp": (GREEN, {
        "cover": "forest", "crop": "soybean", "index": "ndvi", "par": 12, "sensor": "modis",
        "par_fraction": 0.35, "scale_by_light": False, "min_crop_fraction": ({"maize_fraction": 0.6}, 0.7),
    }),
    "tseb-pt": (WARM, ON_TSEB),
    "tseb-lue": (WARM, ON_TSEB | {"nominal_efficiency": 0.03, "diffuse_gain": True}),
    "pt-jpl": (WARM, ON_THERMAL),
    "et": (WARM, ON_THERMAL | HEIGHTS | {"members": True}),
    "wdi": (WARM, HEIGHTS | {
        "cover": "forest", "shortwave": "clear-sky", "savi_bare": 0.05, "savi_full": 0.6, "kb1": 5,
        "stability": False, "min_resistance": 60, "max_resistance": 400, "soil_albedo": 0.15,
        "temperature_offset": 2,
        "empirical_line": {band: [[0.05, 0.02], [0.4, 0.5]] for band in ("red", "nir")},
    }),
    "edvi": (MICROWAVE, {
        "sensor": "amsr2", "max_rain": 0.01, "max_water_fraction": 0.01, "clouds_from": "shortwave_in",
    }),
}  # fmt: skip
"""By model: inputs, and for each option a value that changes the result, after any others that it needs."""
NEED_A_FIT = {"coefficients": "no-such-file.json", "fluxes": True}
"""Options that are refused without a coefficient file. Each model's own tests use them with one."""


@pytest.mark.parametrize(
    ("model", "option"),
    [(name, option) for name in MODELS for option in model_type(name).options_type.model_fields],
)
def test_a_model_option(model, option):
    inputs, values = OPTIONS[model]
    usual = {"sensor": "ssmi"} if model == "edvi" else {}
    if option not in values:
        with pytest.raises(UsageError):
            fluxcore.estimate(model, inputs, **usual, **{option: (NEED_A_FIT | {"cover": "forest"})[option]})
        return
    needed, value = values[option] if isinstance(values[option], tuple) else ({}, values[option])
    before, after = (
        fluxcore.estimate(model, inputs, **usual | needed | more) for more in ({}, {option: value})
    )
    assert not before.equals(after)
