"""Finding scenes: recorded real items, a real STAC API, and static catalogs."""

import json
from copy import deepcopy
from datetime import date, timedelta

import pytest
import shapely

from fluxcore.engine.plan import make_plan
from fluxcore.engine.recipe import load_recipe
from fluxcore.errors import InputError, RecipeError, SourceError
from fluxcore.imagery.search import Source, SourceSpec
from fluxcore.remote.storage import Network
from tests.support import scenes as s
from tests.support.proxy import BREAK_OFF, STALL, in_turn, proxy
from tests.support.servers import stac_api

MEAD = shapely.box(*s.region())


def item(day, row="031", bbox=(-97.5, 40.5, -95.5, 42.5), processed="20200912"):
    """In the manner of Planetary Computer, whose ids leave out the processing date."""
    stem = f"LC08_L2SP_028{row}_{day:%Y%m%d}"
    files = {"green": "SR_B3", "nir08": "SR_B5", "qa_pixel": "QA_PIXEL", "qa_radsat": "QA_RADSAT"}
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": f"{stem}_02_T1",
        "collection": "landsat-c2-l2",
        "links": [],
        "bbox": list(bbox),
        "geometry": shapely.geometry.mapping(shapely.box(*bbox)),
        "properties": {"datetime": f"{day}T17:05:00Z", "platform": "landsat-8"},
        "assets": {
            key: {"href": f"http://127.0.0.1:9/{stem}_{processed}_02_T1_{name}.TIF"}
            for key, name in files.items()
        },
    }


def save(path, items):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return str(path)


def find(catalog, region=MEAD, first=date(2020, 1, 1), last=date(2020, 12, 31), retries=5, **spec):
    return Source(SourceSpec(catalog=catalog, **spec), Network(timeout=1, retries=retries)).find(
        region, first, last
    )


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    days = [date(2020, 1, 2) + timedelta(3 * n) for n in range(120)]
    items = [item(day, row) for day in days for row in ("030", "031", "032", "033")]
    items += [item(days[0], "099", (10, 10, 12, 12)), item(days[0], "098", (178.5, 51, 181, 53))]
    with stac_api(save(tmp_path_factory.mktemp("api") / "items.json", items)) as url:
        yield url


def test_every_page_is_read_and_repeats_count_once(api):
    with proxy(api) as server:
        scenes = find(server.url)
    assert len(scenes) == len({scene.id for scene in scenes}) == 480
    assert [scene.day for scene in scenes] == sorted(scene.day for scene in scenes)
    assert sum(path.startswith("/search") for _, path, _ in server.requests) > 5


def test_a_footprint_stored_beyond_180_degrees_is_found_from_the_west(api):
    assert [scene.tile for scene in find(api, shapely.box(-179.6, 52, -179.5, 52.1))] == ["028098"]


def test_an_unknown_collection_is_not_an_empty_search(api):
    with pytest.raises(RecipeError, match="no collection 'landsat-c2-12'. Did you mean 'landsat-c2-l2'"):
        find(api, collection="landsat-c2-12")
    with pytest.raises(RecipeError, match="Did you mean 'landsat-c2-l2'"):
        find(api, product="landsat-c2l2")
    assert find(api, first=date(2015, 1, 1), last=date(2015, 2, 1)) == []


def test_rate_limits_faults_and_stalls_are_ridden_out(api):
    fault = in_turn([429, 503, STALL, None, 500, BREAK_OFF, 502], lambda method, _: method == "POST")
    with proxy(api, fault) as server:
        assert len(find(server.url)) == 480 and not fault.left


def test_a_search_that_keeps_failing_is_an_error_and_not_an_empty_result(api):
    with (
        proxy(api, lambda method, _: 503 if method == "POST" else None) as server,
        pytest.raises(SourceError, match="503"),
    ):
        find(server.url, retries=1)


def test_reprocessing_is_told_from_file_names_where_ids_agree(tmp_path):
    day = date(2020, 7, 15)
    [scene] = find(save(tmp_path / "items.json", [item(day, processed="20210101"), item(day)]))
    assert "_20210101_" in scene.assets["nir"].href


def test_static_items_need_no_collection_or_telling_id(tmp_path):
    plain = [
        item(date(2020, 7, 15), row) | {"id": f"scene {row}", "collection": None} for row in ("031", "032")
    ]
    for each in plain:
        each["assets"] = {key: {"href": f"bands/{key}.tif"} for key in each["assets"]}
    assert [scene.assets["nir"].href for scene in find(save(tmp_path / "items.json", plain))] == [
        f"{tmp_path}/bands/nir08.tif"
    ] * 2


def test_a_broken_link_in_a_static_catalog_is_an_error(tmp_path):
    s.write_scene(tmp_path / "scenes")
    catalog = s.index(tmp_path / "scenes")
    with proxy(tmp_path) as server:
        assert (
            find(f"{server.url}/index/catalog.json")[0].assets["nir"].href.startswith(f"{server.url}/scenes/")
        )
    next((tmp_path / "index" / "items").iterdir()).unlink()
    with pytest.raises(InputError, match="no STAC document at .*LC08"):
        find(catalog)


def recorded(data, provider):
    documents = [
        json.loads(path.read_text())
        for path in sorted((data / "imagery/stac" / provider / "items").glob("landsat*"))
    ]
    return [
        item for document in documents for item in (document if isinstance(document, list) else [document])
    ]


def as_provider(tmp_path, name, items):
    """The shipped provider file, with a static catalog in place of its endpoint."""
    from importlib.resources import files

    import yaml

    provider = yaml.safe_load(files("fluxcore.catalogs").joinpath(f"{name}.yaml").read_text())
    return str(
        s.save(provider | {"endpoint": save(tmp_path / "items.json", items)}, tmp_path / "provider.yaml")
    )


@pytest.mark.parametrize(
    ("folder", "provider", "scheme"),
    [
        ("planetary-computer", "planetary-computer", "https"),
        ("earth-search", "earth-search", "s3"),
        ("landsatlook", "usgs-landsatlook", "s3"),
    ],
)
def test_every_recorded_landsat_item_plans(data, tmp_path, folder, provider, scheme):
    items = recorded(data, folder)
    source = as_provider(tmp_path, provider, items)
    for each in items:
        centre = shapely.geometry.shape(each["geometry"]).centroid
        day = each["properties"]["datetime"][:10]
        plan = make_plan(
            load_recipe(s.recipe(tmp_path, source=source, region=centre.buffer(0.02).bounds, period=day))
        )
        if "red" not in each["assets"]:  # one was recorded without its bands
            assert not plan.units
            continue
        [scene] = plan.scenes
        assert (
            scene.id == each["id"]
            and scene.platform == f"landsat-{each['id'][3]}"
            and scene.tile == each["id"][10:16]
        )
        assert scene.assets["nir"].href.startswith(scheme) and scene.assets["nir"].href.endswith("_SR_B5.TIF")
        assert set(scene.assets) == {"green", "nir", "qa_pixel", "qa_radsat"}
        assert scene.assets["nir"].requester_pays == (scheme == "s3")
        assert (
            plan.setup.grid.crs == scene.extent[0]
            and (scene.extent[1][0] - plan.setup.grid.origin[0]) % 30 == 0
        )


def test_four_recorded_rows_of_one_pass_are_one_date(data, tmp_path):
    source = as_provider(tmp_path, "planetary-computer", recorded(data, "planetary-computer"))
    plan = make_plan(
        load_recipe(s.recipe(tmp_path, source=source, region=[147, -44, 152, -38], period="2024-04-17"))
    )
    assert len(plan.scenes) == 4 and {unit.when for unit in plan.units} == {"20240418"}
    assert len({unit.tile.name for unit in plan.units}) == len(plan.units)
    assert any(len(list(unit.scenes)) == 2 for unit in plan.units)


def test_usgs_reflectance_and_temperature_items_are_joined(data, tmp_path):
    reflectance = recorded(data, "landsatlook")[0]
    thermal = deepcopy(reflectance) | {"id": reflectance["id"][:-2] + "ST", "collection": "landsat-c2l2-st"}
    href = reflectance["assets"]["red"]["href"].replace("SR_B4", "ST_B10")
    thermal["assets"] = {"lwir11": {"href": href}, "qa_pixel": reflectance["assets"]["qa_pixel"]}
    with stac_api(save(tmp_path / "items.json", [thermal, reflectance])) as url:
        [scene] = find(url, shapely.box(*reflectance["bbox"]))
    assert {"red", "surface_temperature"} <= scene.assets.keys() and len(scene.sources) == 2


def test_clips_of_one_acquisition_all_count_whatever_their_ids_and_collections(tmp_path):
    west, east = (item(date(2020, 7, 15), bbox=box) for box in ((-97, 41, -96.47, 42), (-96.47, 41, -96, 42)))
    for other in (east, east | {"collection": None}):
        assert len(find(save(tmp_path / "items.json", [west, other, west]))) == 2


def test_next_links_and_encoded_hrefs_are_followed(tmp_path):
    (folder := tmp_path / "my pages").mkdir()
    save(folder / "page 2.json", [item(date(2020, 7, 31))])
    first = {
        "type": "FeatureCollection",
        "features": [item(date(2020, 7, 15))],
        "links": [{"rel": "next", "href": "page%202.json"}],
    }
    (folder / "first.json").write_text(json.dumps(first))
    assert len(find((folder / "first.json").as_uri())) == 2


def test_a_provider_file_on_a_server_leads_only_to_that_servers_files(tmp_path):
    local = save(tmp_path / "items.json", [item(date(2020, 7, 15))])
    for name, endpoint in (("near", "items.json"), ("local", f"file://{local}")):
        s.save({"endpoint": endpoint, "products": {"landsat-c2-l2": {}}}, tmp_path / f"{name}.yaml")
    with proxy(tmp_path) as server:
        assert len(find(f"{server.url}/near.yaml")) == 1
        with pytest.raises(InputError, match="this machine"):
            find(f"{server.url}/local.yaml")
