"""Items as the providers served them. Local copies are searched, and no asset is read."""

import json

import pytest
import shapely

from fluxcore.errors import RecipeError, SourceError
from fluxcore.geo.geometry import item_footprint
from fluxcore.imagery.products import Provider, known_products, product_of_collection, providers
from fluxcore.imagery.scenes import SceneParser
from tests.support.products import WEATHER, plan
from tests.support.servers import stac_api

FIJI = [179.2, -16.8, 179.4, -16.6]
MODELS = {
    "modis-11A1-061": {"name": "tseb-pt", "lai": 2},
    "modis-15A3H-061": {"name": "tseb-pt", "surface_temperature": 303},
}


@pytest.fixture(scope="module")
def recorded(data):
    paths = sorted(data.glob("imagery/stac/*/items/*__*.json"))
    return [json.loads(path.read_text()) | {"links": []} for path in paths]


@pytest.fixture(scope="module", params=["static", "api"])
def catalog(request, recorded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    (folder / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": recorded}))
    if request.param == "static":
        yield str(folder / "items.json")
    else:
        with stac_api(folder / "items.json") as url:
            yield url


def recipe_around(item, catalog):
    product = product_of_collection(item["collection"])
    day = (item["properties"]["datetime"] or item["properties"]["start_datetime"])[:10]
    point = max(shapely.get_parts(item_footprint(item)), key=shapely.area).representative_point()
    return {
        "name": "test",
        "region": FIJI if "modis" in product else list(point.buffer(0.01).bounds),
        "period": f"{day}/{day}",
        "source": {"catalog": catalog, "product": product, "collection": item["collection"]},
        "model": MODELS.get(product, "gpp"),
        "weather": WEATHER if product in MODELS else None,
    }


def test_every_recorded_item_is_planned(recorded, catalog):
    assert len(recorded) >= 32
    for item in recorded:
        planned = [scene.id for scene in plan(recipe_around(item, catalog)).scenes]
        assert (item["id"] in planned) == bool(item["assets"])  # one was recorded without any


def test_modis_at_the_antimeridian_has_its_platform_dates_and_companion(recorded, catalog):
    [item] = [item for item in recorded if item["id"].startswith("MYD09Q1")]
    recipe = recipe_around(item, catalog) | {"period": "2025-03-04/2025-03-04"}
    [scene] = plan(recipe | {"model": {"name": "gpp", "index": "evi"}}).scenes
    assert (scene.platform, str(scene.day), str(scene.last_day)) == ("aqua", "2025-02-26", "2025-03-05")
    assert "MYD09A1" in scene.assets["blue"].href and "MYD09A1" in scene.assets["day_of_year"].href
    # Its stated outline runs to 180.14 east, but the ground beyond 180 is in h00v10.
    assert not plan(recipe | {"region": [-179.95, -16.8, -179.9, -16.7]}).units


def test_recorded_sentinel_2_offsets(recorded):
    offsets = {}
    for item in (item for item in recorded if item["collection"].startswith("sentinel")):
        scene = SceneParser(Provider().product(item["collection"]))(item)
        assert (
            len(scene.assets) == 9 and f"{scene.tile}_" in item["id"] and f"_{scene.acquired}" in item["id"]
        )
        offsets[item["id"]] = scene.assets["red_edge"].encoding.offset
    # Collection 1 keeps the offset. Of the others, two had it removed and two are from before it.
    assert offsets == {name: -0.1 if name[4] == "T" else 0 for name in offsets} and len(offsets) == 6


def test_a_recorded_crop_map_parses(data):
    [path] = data.glob("imagery/stac/stactools-generated/cropland*.json")
    scene = SceneParser(Provider().product("usda-cdl"))(json.loads(path.read_text()))
    assert scene.day.year == 2021 and "cover_code" in scene.assets


def test_every_table_is_valid_and_its_companions_have_their_bands():
    served = [
        (provider, provider.product(name)) for provider in providers().values() for name in provider.products
    ]
    for provider, product in [*served, *((Provider(), product) for product in known_products())]:
        for companion in product.companions:
            assert set(companion.bands) <= provider.product(companion.product).bands.keys()
    assert providers()["planetary-computer"].product("modis-11A1-061").band_names >= {"lai", "red"}


def test_a_users_provider_changes_a_product_and_may_leave_out_its_companions(recorded, tmp_path):
    [item] = [item for item in recorded if item["id"].startswith("MYD09Q1")]
    item = item | {"collection": "mirror", "assets": {f"x_{key}": a for key, a in item["assets"].items()}}
    (tmp_path / "item.json").write_text(json.dumps(item))
    text = """
endpoint: item.json
products:
  mine:
    like: modis-09Q1-061
    collections: [mirror]
    bands: {red: {assets: [x_sur_refl_b01]}, nir: {assets: [x_sur_refl_b02]}}
"""
    (tmp_path / "mirror.yaml").write_text(text)
    source = {"catalog": str(tmp_path / "mirror.yaml"), "product": "mine"}
    recipe = {
        "name": "test",
        "region": FIJI,
        "period": "2025-03-01/2025-03-01",
        "source": source,
        "model": "gpp",
    }
    [scene] = plan(recipe).scenes
    assert scene.assets["red"].encoding.fill == -28672
    (tmp_path / "mirror.yaml").write_text(text.replace("09Q1", "09Q2"))
    with pytest.raises(RecipeError, match="like 'modis-09Q2-061', which is unknown"):
        plan(recipe)


def test_mod13a1_has_its_own_keys_and_a_later_landsat_is_refused(recorded):
    [item] = [item for item in recorded if item["id"].startswith("MOD13Q1")]
    item = json.loads(json.dumps(item).replace("13Q1", "13A1").replace("250m_16", "500m_16"))
    scene = SceneParser(providers()["planetary-computer"].product("modis-13A1-061"))(item)
    assert len(scene.assets) == 9 and not scene.lacks
    item["properties"]["platform"] = "landsat-10"
    with pytest.raises(SourceError, match="Landsat 4 to 9 only"):
        SceneParser(Provider().product("landsat-c2-l2"))(item)
