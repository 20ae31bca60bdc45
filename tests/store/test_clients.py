"""Runs the examples of docs/using-results.md on the results of a real run over simulated scenes."""

import re
import shutil

import numpy as np
import pytest
import rasterio
import s3fs

import fluxcore
from fluxcore.remote.storage import Store
from fluxcore.results.export import export
from tests.conftest import ROOT
from tests.support import scenes
from tests.support.servers import stac_api

ROW, COLUMN = 20, 10
"""The scenes' pixel at the place in the examples."""
CLIENTS = ["A cube in Python", "odc-stac", "stackstac", "rio-tiler"]


def example(heading, **names):
    section = (ROOT / "docs/using-results.md").read_text().split(f"# {heading}\n")[1]
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names)
    return names


@pytest.fixture(scope="module")
def made(tmp_path_factory, _threaded_client):
    """The output, and its GPP as worked out from the scenes alone."""
    folder, expected = tmp_path_factory.mktemp("clients"), []
    qa = np.full(scenes.SHAPE, scenes.CLEAR)
    qa[30:34, 40:50] = scenes.CLOUD
    for seed, day in enumerate(["2020-07-05", "2020-07-21"]):
        files = scenes.write_scene(folder / "scenes", day, seed=seed, qa=qa)
        green, nir = (scenes.reflectance(scenes.read(files[band])) for band in ("SR_B3", "SR_B5"))
        expected.append(np.where(qa == scenes.CLEAR, scenes.maize_gpp(green, nir, 12), np.nan))
    fluxcore.run(scenes.recipe(folder, name="mead-gpp", grid={"tile": 64}), scheduler=_threaded_client)
    return folder / "out", np.array(expected)


@pytest.fixture(params=["folder", "moved", "s3"])
def output(request, made, tmp_path, monkeypatch):
    if request.param == "folder":
        yield made[0]
    elif request.param == "moved":
        yield (moved := shutil.move(made[0], tmp_path / "moved"))
        shutil.move(moved, made[0])
    else:
        store = Store(request.getfixturevalue("bucket") + "/mead")
        for path, data in scenes.results(made[0]).items():
            store.write(path, data)
        monkeypatch.setenv("AWS_S3_ENDPOINT", request.getfixturevalue("s3_endpoint").removeprefix("http://"))
        monkeypatch.setenv("AWS_HTTPS", "NO")
        monkeypatch.setenv("AWS_VIRTUAL_HOSTING", "FALSE")
        s3fs.S3FileSystem.clear_instance_cache()
        yield store.url


def test_clients_read_the_right_values_at_the_right_place(output, made, tmp_path):
    expected, items = made[1], example("pystac", output=output)["items"]
    x, y = scenes.WEST + 15 + 30 * np.arange(64), scenes.NORTH - 15 - 30 * np.arange(48)
    assert len(items) > 2
    for client in CLIENTS:
        names = example(client, output=output, items=items)
        np.testing.assert_allclose(names["gpp"], expected[:, ROW, COLUMN], atol=0.01, err_msg=client)
        if (cube := names.get("cube")) is not None:
            whole = getattr(cube, "gpp", cube).sel(x=x, y=y)
            np.testing.assert_allclose(whole, expected, atol=0.01, err_msg=client)

    export(output, tmp_path / "qgis", variables=["gpp"])
    with rasterio.open(tmp_path / "qgis" / "mead-gpp-scene-gpp-20200721.vrt") as file:
        assert next(file.sample([(x[COLUMN], y[ROW])])) == pytest.approx(expected[1, ROW, COLUMN], abs=0.01)


def test_a_stac_api_serves_the_items_by_place_and_time(made, tmp_path):
    export(made[0], tmp_path / "mead.ndjson")
    with stac_api(tmp_path / "mead.collections.ndjson", tmp_path / "mead.ndjson") as api:
        items = example("Indexes and STAC APIs", api=api)["items"]
        assert [item.properties["fluxcore:when"] for item in items] == ["20200721"]
        assert example("rio-tiler", items=items)["gpp"] == pytest.approx([made[1][1, ROW, COLUMN]], abs=0.01)
