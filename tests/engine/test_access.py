"""Remote inputs and outputs, their faults, and their secrets."""

import json
import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path

import fsspec
import pytest

from fluxcore.errors import IncompleteRunError, RecipeError, SourceError, StoreError, redact
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import open_dataset
from fluxcore.remote.storage import Store
from tests.support import scenes as s
from tests.support.proxy import BREAK_OFF, STALL, in_turn, proxy
from tests.support.servers import new_bucket, s3_server

QUICK = {"timeout": 1, "retries": 4}


@pytest.fixture
def recipe(tmp_path):
    s.write_scene(tmp_path / "scenes", "2020-07-15", shape=(300, 300))
    s.write_scene(tmp_path / "scenes", "2020-07-31", shape=(300, 300), seed=1)
    return s.recipe(tmp_path, region=s.region((300, 300)), grid={"tile": 8192})


def cogs(files):
    return {name: content for name, content in files.items() if name.endswith(".tif")}


def on_store(url):
    store = Store(url)
    return {path: store.read(path) for path in store.list() if not path.startswith("runs/")}


def upload(folder, url, endpoint):
    for part in ("scenes", "index"):
        fsspec.filesystem("s3", endpoint_url=endpoint).put(
            str(folder / part), f"{url}/{part}", recursive=True
        )
    return f"{url}/index/catalog.json"


def test_a_folder_and_s3_get_the_same_bytes(recipe, run, bucket, cli):
    local = s.results(run(recipe).output)
    run(recipe, output=f"{bucket}/a b/")
    remote = on_store(f"{bucket}/a b")
    assert remote.keys() == local.keys() and all(
        remote[name] == local[name] for name in local if "/items." not in name
    )
    assert cli("verify", f"{bucket}/a b", "--prune").returncode == 0


def test_input_and_output_on_different_stores(recipe, run, bucket, tmp_path):
    with s3_server() as other:
        source = {"catalog": upload(tmp_path, new_bucket(other), other), "storage": {"endpoint_url": other}}
        run(recipe, source=source, output=bucket)
    assert cogs(on_store(bucket)) == cogs(s.results(run(recipe).output))


def test_a_rerun_costs_listings_and_not_a_request_for_each_item(recipe, run, bucket, s3_endpoint):
    def rerun(tile):
        changed = recipe | {"output": f"{bucket}/{tile}", "grid": {"tile": tile}}
        units = len(run(changed).done)
        with proxy(s3_endpoint) as server:
            assert len(run(changed, storage={"endpoint_url": server.url}).skipped) == units
        # A run that lasts long enough also writes that it is still alive.
        return units, sum(method == "GET" for method, *_ in server.requests)

    (few, reads_for_few), (many, reads_for_many) = rerun(8192), rerun(100)
    assert many >= 10 * few and reads_for_many == reads_for_few < 20


def test_rate_limits_faults_and_stalls_of_the_output_store(recipe, run, bucket, s3_endpoint):
    writes = in_turn([429, 500, STALL, 503], lambda method, path: method == "PUT" and path.endswith(".tif"))
    others = in_turn([503, None, 429, BREAK_OFF, 500], lambda method, _: method == "GET")
    with proxy(s3_endpoint, lambda *request: writes(*request) or others(*request)) as server:
        run(recipe, output=bucket, storage={"endpoint_url": server.url}, network=QUICK)
    assert not writes.left and not others.left
    assert on_store(bucket)["catalog.json"] and cogs(on_store(bucket)) == cogs(s.results(run(recipe).output))


@pytest.mark.parametrize("fault", [429, 503, STALL, BREAK_OFF])
@pytest.mark.parametrize("skipped", [0, 1], ids=["header", "pixels"])
def test_rate_limits_faults_and_stalls_of_the_imagery(recipe, run, tmp_path, fault, skipped):
    faults = in_turn(
        [None] * skipped + [fault], lambda method, path: method == "GET" and path.endswith("B5.TIF")
    )
    with proxy(tmp_path, faults) as server:
        remote = run(
            recipe,
            source=f"{server.url}/index/catalog.json",
            output=str(tmp_path / "far"),
            network=QUICK,
            period="2020-07-15",
        )
    assert not faults.left and cogs(s.results(remote.output)) == cogs(
        s.results(run(recipe, period="2020-07-15").output)
    )


@pytest.mark.parametrize("damage", ["missing", "truncated"])
@pytest.mark.parametrize("layer", ["SR_B5", "QA_PIXEL"])
@pytest.mark.parametrize("remote", [False, True], ids=["folder", "http"])
def test_a_bad_input_fails_its_unit_by_name_and_the_rest_finish(recipe, run, tmp_path, damage, layer, remote):
    path = next(tmp_path.glob(f"scenes/*20200715*/*{layer}.TIF"))
    whole = path.read_bytes()
    path.unlink() if damage == "missing" else path.write_bytes(whole[: len(whole) * 3 // 4])
    with proxy(tmp_path) as server:
        recipe |= {"source": f"{server.url}/index/catalog.json", "network": {"retries": 2}} if remote else {}
        with pytest.raises(IncompleteRunError, match=path.name):
            run(recipe)
        record = s.latest_run(recipe["output"])
        assert record["status"] == "incomplete" and [name.split("-")[2] for name in record["failed"]] == [
            "20200715"
        ]
        assert [item.datetime.day for item in s.items(recipe["output"])] == [31]
        path.write_bytes(whole)
        assert len(run(recipe).done) == 1


def test_a_missing_bucket_is_an_error_before_any_work(recipe, run, bucket):
    with pytest.raises(StoreError, match="bucket exists"):
        run(recipe, output=f"{bucket}-absent/out")


def test_requester_pays_is_an_explicit_choice_that_reaches_the_reader(
    recipe, run, bucket, s3_endpoint, tmp_path
):
    for path in (tmp_path / "index" / "items").iterdir():
        path.write_text(path.read_text().replace('"roles"', '"storage:requester_pays": true, "roles"'))
    with proxy(s3_endpoint) as server:
        recipe["source"] = {
            "catalog": upload(tmp_path, bucket, s3_endpoint),
            "storage": {"endpoint_url": server.url},
        }
        with pytest.raises(RecipeError, match="source.requester_pays: true"):
            run(recipe)
        assert not any(path.endswith(".TIF") for _, path, _ in server.requests)
        run(recipe, **{"source.requester_pays": True})
    assert {
        headers["x-amz-request-payer"] for _, path, headers in server.requests if path.endswith(".TIF")
    } == {"requester"}


class Blobs:
    """Hands out tokens as Planetary Computer does, and serves files only to the latest."""

    def __init__(self, minutes):
        self.issued, self.minutes = 0, minutes

    def __call__(self, method, path):
        if path.startswith("/token/"):
            self.issued += 1
            expiry = f"{datetime.now(UTC) + timedelta(minutes=self.minutes):%Y-%m-%dT%H:%M:%SZ}"
            return json.dumps(
                {"token": f"se={expiry}&sig=SECRET{self.issued}", "msft:expiry": expiry}
            ).encode()
        return 403 if ".TIF" in path and not path.endswith(f"SECRET{self.issued}") else None


def test_a_revoked_token_is_replaced_and_no_token_is_ever_written_down(
    recipe, run, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    with proxy(tmp_path, blobs := Blobs(45)) as server:
        monkeypatch.setenv("PC_SDK_SAS_URL", f"{server.url}/token")
        provider = {
            "endpoint": f"{server.url}/index/catalog.json?key=SECRET",
            "auth": "planetary-computer",
            "products": {"landsat-c2-l2": {}},
        }
        recipe |= {"source": str(s.save(provider, tmp_path / "provider.yaml")), "period": "2020-07-15"}
        run(recipe)
        blobs.issued += 1
        run(recipe, **{"model.par": 11})
        next(tmp_path.glob("scenes/*20200731*/*B5.TIF")).write_text("not a TIFF")
        with pytest.raises(IncompleteRunError, match="B5.TIF") as failure:
            run(recipe, period="2020-07-31", network={"retries": 0})
    written = b"".join(path.read_bytes() for path in Path(recipe["output"]).rglob("*") if path.is_file())
    assert b"SECRET" not in written and "SECRET" not in caplog.text + str(failure.value)


def test_aws_keys_stay_out_of_the_debug_log_of_a_read(recipe, bucket, s3_endpoint, tmp_path, caplog):
    upload(tmp_path, bucket, s3_endpoint)
    caplog.set_level(logging.DEBUG, "rasterio")
    with open_dataset(
        Access(), f"{bucket}/{next(tmp_path.glob('scenes/*/*B5.TIF')).relative_to(tmp_path)}"
    ) as file:
        assert file.read(1).all()
    assert caplog.text and "dummy-secret-key" not in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "https://host/a.tif?sv=1&sig=SECRET failed",
        "a.TIF?se=2&sig=SECRET: not a TIFF",
        "https://me:p@SECRET@host/a",
        "https://me:a/SECRET@host:8080/a",
        "https://SECRET@host/a",
        "with url: /a?x=SECRET (Caused",
    ],
)
def test_redaction(text):
    assert "SECRET" not in redact(text) + str(SourceError(text))


def test_a_worker_does_not_remember_a_file_that_has_been_replaced(recipe, run, tmp_path):
    with proxy(tmp_path) as server:
        remote = recipe | {"source": f"{server.url}/index/catalog.json", "output": str(tmp_path / "far")}
        run(remote)
        s.write_scene(tmp_path / "scenes", "2020-07-15", shape=(300, 300), seed=2)
        s.index(tmp_path / "scenes")
        run(remote)
    assert cogs(s.results(run(recipe).output)).items() <= cogs(s.results(remote["output"])).items()


def test_a_warning_carries_no_signature_into_the_record(recipe, run):
    record = run(recipe, **{"source.exclude": "a.tif?sig=SECRET"})
    assert any("a.tif" in warning for warning in record.warnings)
    assert "SECRET" not in json.dumps(s.latest_run(record.output))
