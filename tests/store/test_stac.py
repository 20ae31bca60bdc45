"""Items, collections and catalogs against STAC 1.1 and the extensions' own schemas."""

import hashlib
import json
from pathlib import Path

import jsonschema
import numpy as np
import pystac
import pytest
import shapely
from affine import Affine
from odc.geo.geobox import GeoBox
from pyproj import Transformer
from pystac.validation.local_validator import get_local_schema_cache
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT7

from fluxcore.geo.geometry import footprint
from tests.support import scenes as s


@pytest.fixture
def output(tmp_path, run):
    s.write_scene(
        tmp_path / "scenes", "2020-07-15", qa=np.where(np.eye(*s.SHAPE), s.CLOUD, s.CLEAR), temperature=303
    )
    s.write_scene(tmp_path / "scenes", "2020-07-17", qa=s.CLOUD, temperature=303)
    recipe = s.recipe(tmp_path, period="2020-07-15/2020-07-17")
    run(recipe, steps=["scene", "day", "month", "period"])
    run(recipe, name="water", model="wdi", weather=s.WEATHER, grid={"crs": 4326})
    return Path(recipe["output"])


def test_every_document_is_valid(data, output):
    schemas = [json.loads(path.read_text()) for path in (data / "stac-schemas").glob("*.json")]
    known = get_local_schema_cache() | {schema["$id"].rstrip("#"): schema for schema in schemas}
    registry = Registry().with_resources((uri, Resource(schema, DRAFT7)) for uri, schema in known.items())
    paths = [
        path
        for folder in (output, output.parent / "index")
        for path in folder.rglob("*.json")
        if "runs" not in path.parts
    ]
    for document in (json.loads(path.read_text()) for path in paths):
        kind = document["type"].lower().replace("feature", "item")
        core = f"https://schemas.stacspec.org/v1.1.0/{kind}-spec/json-schema/{kind}.json"
        for uri in (core, *document.get("stac_extensions", ())):
            jsonschema.Draft7Validator(known[uri], registry=registry).validate(document)
    assert len(paths) == 1 + 5 + 9 + 3


def test_an_item_tells_the_truth_about_its_files(output):
    item = s.items(output, "scene")[0]
    for asset in item.assets.values():
        content = Path(asset.get_absolute_href()).read_bytes()
        assert asset.extra_fields["file:checksum"] == "1220" + hashlib.sha256(content).hexdigest()
    gpp = s.read(item.assets["gpp"].get_absolute_href())
    statistics = item.assets["gpp"].extra_fields["statistics"]
    assert [statistics[key] for key in ("minimum", "mean", "maximum")] == pytest.approx(
        [np.nanmin(gpp), np.nanmean(gpp), np.nanmax(gpp)], 1e-5
    )
    assert (
        item.properties["fluxcore:flag_counts"]["cloud"] == 48
        and item.properties["fluxcore:valid_pixels"] == 48 * 63
    )
    assert item.properties["fluxcore:options"]["model"]["fits"]["maize"]["coefficients"] == [-8.59, 2.63]
    assert (
        pystac.Item.from_file(item.get_single_link("derived_from").href).id
        == item.properties["fluxcore:sources"][0]
    )
    assert "Peng" in item.properties["sci:publications"][0]["citation"]


def test_a_footprint_follows_the_curve_of_its_edges():
    geobox = GeoBox((2048, 2048), Affine(500, 0, -500_000, 0, -500, 2_500_000), "EPSG:5070")
    just_inside = shapely.Point(Transformer.from_crs(5070, 4326, always_xy=True).transform(12_000, 2_499_700))
    corners = shapely.Polygon(shapely.get_coordinates(geobox.extent.to_crs(4326).geom))
    assert footprint(geobox).contains(just_inside) and not corners.contains(just_inside)
