"""pgstac behind stac-fastapi: as the home of our items, and as a source of scenes."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from pystac_client import Client

from tests.support import scenes
from tests.support.programs import TOOLS, output_of, running
from tests.support.proxy import proxy
from tests.support.servers import free_port, wait_until


@pytest.fixture(scope="module")
def database():
    """The environment that leads to a new PostgreSQL with pgstac's schema."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: int(path.parent.name))
    port, user = free_port(), "postgres" if os.geteuid() == 0 else None  # it will not run as root
    address = {"PGHOST": "127.0.0.1", "PGPORT": str(port), "PGDATABASE": "postgres"}
    env = os.environ | address | {"PGUSER": "postgres", "PGPASSWORD": "unused"}
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        data, options = f"{folder}/data", {"user": user, "cwd": folder}
        output_of(programs / "initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", data, **options)
        server = [programs / "postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", folder]
        with running(*server, port=port, log=Path(folder, "log"), **options):
            wait_until(lambda: subprocess.run([programs / "pg_isready", "-q"], env=env).returncode == 0)
            output_of(TOOLS / "bin/pypgstac", "migrate", env=env)
            yield env


@pytest.fixture(scope="module")
def api(database, tmp_path_factory):
    port, log = free_port(), tmp_path_factory.mktemp("api") / "log"
    server = [TOOLS / "bin/uvicorn", "--factory", "stac_fastapi.pgstac.app:create_app"]
    with running(*server, "--host", "127.0.0.1", "--port", port, port=port, log=log, env=database):
        yield f"http://127.0.0.1:{port}"


def load(database, **files):
    for kind, path in files.items():
        output_of(TOOLS / "bin/pypgstac", "load", kind, path, "--method", "upsert", env=database)


def test_exported_items_are_loaded_and_found_by_place_and_time(farm, run, cli, database, api, tmp_path):
    output, items = run(farm.recipe, steps=["scene", "period"]).output, tmp_path / "farm.ndjson"
    assert cli("export", output, "--out", items).returncode == 0
    load(database, collections=tmp_path / "farm.collections.ndjson", items=items)
    client = Client.open(api)
    farm.assert_right(list(client.search(collections=["farm-scene"], limit=2).items()))
    point = {"type": "Point", "coordinates": [-96.480249, 41.185133]}
    found = client.search(collections=["farm-scene"], intersects=point, datetime="2020-07-15/2020-07-31")
    assert [item.datetime.day for item in found.items()] == [21]
    assert list(client.search(collections=["farm-period"], datetime="2020-07-10").items())


def test_scenes_are_searched_page_by_page(farm, run, cli, database, api, tmp_path):
    extent = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [[None, None]]}}
    collection = {"type": "Collection", "id": "landsat-c2-l2", "stac_version": "1.0.0", "extent": extent}
    collection |= {"description": "Simulated scenes", "license": "other", "links": []}
    (tmp_path / "collections.ndjson").write_text(json.dumps(collection))
    with proxy(tmp_path) as files, (tmp_path / "items.ndjson").open("w", buffering=1) as lines:
        for path in tmp_path.glob("index/items/*.json"):
            item = json.loads(path.read_text()) | {"collection": collection["id"], "links": []}
            for asset in item["assets"].values():
                asset["href"] = f"{files.url}/index/items/{asset['href']}"
            print(json.dumps(item), file=lines)
        load(database, collections=tmp_path / "collections.ndjson", items=tmp_path / "items.ndjson")
        provider = {"endpoint": api, "page_size": 1, "products": {"landsat-c2-l2": {}}}
        recipe = farm.recipe | {"source": str(scenes.save(provider, tmp_path / "provider.yaml"))}
        assert cli("check", scenes.save(recipe, tmp_path / "recipe.yaml")).returncode == 0
        farm.assert_right(scenes.items(run(recipe).output))
