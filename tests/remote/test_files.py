"""A URL behaves as a path does, and no server can make a read hang or pass a fault off as data."""

import io
import json
import pickle
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import xarray as xr

from fluxcore.errors import (
    DamagedFileError,
    InputError,
    MissingFileError,
    RecipeError,
    RefusedError,
    SourceError,
    StoreError,
)
from fluxcore.imagery import search
from fluxcore.imagery.products import Provider
from fluxcore.imagery.stac import Documents
from fluxcore.remote import aws, tokens
from fluxcore.remote.access import Access
from fluxcore.remote.network import Network, S3Options, concurrently
from fluxcore.remote.storage import Store
from fluxcore.remote.zarr_store import RemoteZarr
from tests.support.proxy import BREAK_OFF, TRICKLE, TRICKLE_HEADERS, in_turn, proxy
from tests.support.servers import free_port

CONTENT = np.random.default_rng(0).bytes(300_000)
IMPATIENT = Network(timeout=1, retries=0)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that servers asked us to wait. Nothing really sleeps."""
    asked = []
    monkeypatch.setattr(Network, "pause", lambda self, attempt, wait=0: asked.append(wait))
    return asked


@pytest.fixture
def site(tmp_path):
    (folder := tmp_path / "site").mkdir()
    (folder / "a b+é.bin").write_bytes(CONTENT)
    (folder / "a.bin").write_bytes(CONTENT)
    (folder / "empty.bin").touch()
    with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("in/a.bin", CONTENT)
        archive.writestr("__MACOSX/in/._a.bin", "resource fork")
    with tarfile.open(folder / "all.tar", "w") as archive:
        archive.add(folder / "a.bin", "./in/a.bin")
        link = tarfile.TarInfo("link.bin")
        link.type, link.linkname = tarfile.SYMTYPE, str(folder / "a.bin")
        archive.addfile(link)
    return folder


@pytest.fixture(params=["folder", "http", "s3"])
def root(request, site):
    if request.param == "s3":
        store = Store(request.getfixturevalue("bucket"))
        for path in site.iterdir():
            store.write(path.name, path.read_bytes())
        yield store.url
    else:
        with proxy(site) as server:
            yield str(site) if request.param == "folder" else server.url


def test_every_kind_of_place_behaves_alike(root, tmp_path):
    access = pickle.loads(pickle.dumps(Access()))
    for name in ("a b+é.bin", "all.zip/in/a.bin", "all.tar/in/a.bin"):
        href = f"{root}/{name}"
        assert access.exists(href) and access.size(href) == len(CONTENT) and access.read(href) == CONTENT
        for start, stop in ((0, 1), (70_000, 200_000), (299_990, 400_000), (300_000, 300_010), (5, 5)):
            assert access.read_range(href, start, stop) == CONTENT[start:stop]
        access.fetch(href, tmp_path / "copy")
        assert (tmp_path / "copy").read_bytes() == CONTENT
        with pytest.raises(InputError, match="over the limit of 0.1 MB"):
            access.read(href, limit=100_000)
    assert access.members(f"{root}/all.zip") == access.members(f"{root}/all.tar") == ["in/a.bin"]
    assert access.read(f"{root}/empty.bin") == b""
    for name in ("absent.bin", "all.zip/absent.bin", "all.tar/link.bin", "absent.zip/a.bin"):
        assert not access.exists(f"{root}/{name}")
        with pytest.raises(MissingFileError) as failure:
            access.fetch(f"{root}/{name}", tmp_path / "none")
        assert failure.value.exit_code == 2 and not (tmp_path / "none").exists()
    with pytest.raises(DamagedFileError, match="cannot be unpacked"):
        access.members(f"{root}/a.bin")


def test_a_stamp_changes_with_the_file_and_not_otherwise(root, site):
    before = Access().stamp(f"{root}/a.bin")
    assert Access().stamp(f"{root}/a.bin") == before
    Store(root if root.startswith("s3") else str(site)).write("a.bin", CONTENT[1:])
    assert Access().stamp(f"{root}/a.bin") != before


def test_ranges_in_threads_share_a_few_connections(site):
    with proxy(site) as server:
        starts = range(0, 300_000, 1500)
        parts = concurrently(lambda at: Access().read_range(f"{server.url}/a.bin", at, at + 1500), starts)
        assert b"".join(parts) == CONTENT
    assert len(server.requests) == 200 and server.connections <= 16


def test_each_fault_repeats_only_its_own_request(site, pauses):
    wrong_range = (206, {"Content-Range": "bytes 0-9/300000"}, CONTENT[:10])
    short_range = (206, {"Content-Range": "bytes 100-104/300000"}, CONTENT[100:105])
    faults = in_turn(
        [503, (429, {"Retry-After": 7}, b""), BREAK_OFF, wrong_range, short_range, None, BREAK_OFF]
    )
    with proxy(site, faults) as server:
        assert Access().read_range(f"{server.url}/a.bin", 100, 110) == CONTENT[100:110]
        assert Access().read(f"{server.url}/a.bin") == CONTENT
    assert len(server.requests) == 8 and pauses[:2] == [0, 7]


@pytest.mark.parametrize(("status", "error", "requests"), [(503, SourceError, 3), (403, RefusedError, 2)])
def test_an_outage_or_a_refusal_is_never_taken_for_an_absent_file(site, status, error, requests):
    with proxy(site, lambda *_: status) as server, pytest.raises(error) as failure:
        Access(network=Network(retries=2)).exists(f"{server.url}/a.bin?sig=SECRET")
    assert failure.value.exit_code == 1 and "SECRET" not in str(failure.value)
    assert len(server.requests) == requests


def test_servers_without_ranges_or_head(site):
    with proxy(site, lambda method, _: 405 if method == "HEAD" else CONTENT) as server:
        assert Access().size(f"{server.url}/a.bin") == len(CONTENT)
        assert Access().read_range(f"{server.url}/a.bin", 1000, 1010) == CONTENT[1000:1010]


def test_a_server_that_trickles_is_given_up(site):
    def fails(action):
        with pytest.raises((SourceError, StoreError), match="stalled"):
            action()
        return True

    with proxy(site, lambda _, path: TRICKLE_HEADERS if "headers" in path else TRICKLE) as server:
        store = Store("s3://maps", S3Options(endpoint_url=server.url), IMPATIENT)
        actions = [
            lambda: Access(network=IMPATIENT).read(f"{server.url}/body"),
            lambda: Access(network=IMPATIENT).exists(f"{server.url}/headers"),
            lambda: store.read("body"),
            lambda: store.write("body", b"1"),
        ]
        assert all(concurrently(fails, actions))


def test_s3_requests_are_signed_as_botocore_signs_them(site, monkeypatch):
    import boto3
    import botocore.auth

    monkeypatch.setattr(botocore.auth, "get_current_datetime", lambda: datetime(2020, 1, 1))
    with proxy(site, lambda *_: b"") as server:
        client = boto3.client("s3", endpoint_url=server.url)
        client.head_object(Bucket="maps", Key="a b/é+%~(1).tif", RequestPayer="requester")
        access = Access(requester_pays=True, s3=S3Options(endpoint_url=server.url))
        assert access.exists("s3://maps/a b/é+%~(1).tif")
    theirs, ours = ((path, headers["Authorization"]) for _, path, headers in server.requests)
    assert ours == theirs


def test_a_bucket_in_another_region_is_followed_once(site):
    with proxy(site, in_turn([(301, {"x-amz-bucket-region": "us-west-2"}, b""), b"1", b"2"])) as server:
        access = Access(s3=S3Options(endpoint_url=server.url))
        assert access.read("s3://maps/a") + access.read("s3://maps/b") == b"12"
    regions = [headers["Authorization"].split("/")[2] for *_, headers in server.requests]
    assert regions == ["us-east-1", "us-west-2", "us-west-2"]


def test_the_usual_aws_settings_reach_every_client(monkeypatch, tmp_path):
    (bundle := tmp_path / "authority.pem").touch()
    monkeypatch.setenv("AWS_CA_BUNDLE", str(bundle))
    service, arguments = aws.s3_service(S3Options()), aws.s3fs_arguments(S3Options(), Network())
    assert service.request("GET", "s3://maps/a", False)[1]["verify"] == str(bundle)
    assert service.gdal_options("s3://maps/a", False)["GDAL_CURL_CA_BUNDLE"] == str(bundle)
    assert arguments["client_kwargs"]["verify"] == str(bundle)
    assert arguments["config_kwargs"]["request_checksum_calculation"] == "when_required"
    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    assert aws.s3_service(S3Options()).checksums == "when_supported"


@pytest.mark.parametrize("secret", ["HIDDEN", "a/HIDDEN+b"])
def test_keys_in_an_s3_url_are_refused_and_not_repeated(secret):
    for use in (Store, Access().read):
        with pytest.raises(RecipeError, match="s3://maps/farm is written with keys") as failure:
            use(f"s3://KEYID:{secret}@maps/farm")
        assert "HIDDEN" not in str(failure.value) and "KEYID" not in str(failure.value)


def test_a_token_is_renewed_when_it_lapses_or_is_refused_and_at_no_other_time(site, monkeypatch):
    issued, revoked, busy = [], set(), in_turn([503] * 5)

    def blobs(method, path):
        if path == "/token/account/container":
            issued.append(f"sig=n{len(issued)}")
            expiry = datetime.now(UTC) + timedelta(minutes=45)
            return json.dumps({"token": issued[-1], "msft:expiry": expiry.isoformat()}).encode()
        token = path.partition("?")[2]
        return 403 if token in revoked or token not in issued else busy(method, path) or b"pixels"

    with proxy(site, blobs) as server:
        monkeypatch.setenv("PC_SDK_SAS_URL", f"{server.url}/token")

        def tokens_after_reading():
            hrefs = [f"{server.url}/account/container/a.tif?sig=old"] * 20
            assert set(concurrently(Access("planetary-computer").read, hrefs)) == {b"pixels"}
            return len(issued)

        assert tokens_after_reading() == 1 and not busy.left
        revoked.add(issued[0])
        assert tokens_after_reading() == 2
        for source, token in tokens._tokens.items():
            monkeypatch.setitem(tokens._tokens, source, token._replace(lapses=token.lapses - 45 * 60))
        assert tokens_after_reading() == 3


def test_a_catalog_on_the_token_services_host_is_not_taken_for_a_blob(site, monkeypatch):
    with proxy(site, lambda *_: b"{}") as server:
        monkeypatch.setenv("PC_SDK_SAS_URL", f"{server.url}/api/sas/v1/token")
        assert Documents(Access("planetary-computer")).read(f"{server.url}/api/stac/v1") == {}
        assert [path for _, path, _ in server.requests] == ["/api/stac/v1"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_chunk_is_retried_alone_and_an_outage_is_no_gap(site, version):
    values = np.arange(40.0).reshape(4, 10)
    values[2] = np.nan  # a chunk of fill is not stored
    encoding = {"light": {"chunks": (1, 10)}}
    xr.Dataset({"light": (("t", "x"), values)}).to_zarr(
        site / "w.zarr", zarr_format=version, encoding=encoding
    )
    faults = in_turn([503, BREAK_OFF], lambda _, path: path.endswith(("1.0", "1/0")))
    with proxy(site, faults) as server:
        store = RemoteZarr(f"{server.url}/w.zarr", Access())
        light = xr.open_dataset(store, engine="zarr", consolidated=True, cache=False).light
        server.requests.clear()
        np.testing.assert_array_equal(light, values)
        assert len(server.requests) == 4 + 2
        server.fault = lambda *_: 503
        with pytest.raises(SourceError):
            light.load()


def test_a_zarr_store_on_s3_needs_no_consolidated_metadata(bucket, tmp_path):
    xr.Dataset({"light": ("t", [1.0, 2.0])}).to_zarr(tmp_path / "w", zarr_format=2, consolidated=False)
    for name in Store(str(tmp_path)).list("w"):
        Store(bucket).upload(tmp_path / name, name)
    opened = xr.open_dataset(RemoteZarr(f"{bucket}/w", Access()), engine="zarr", consolidated=False)
    assert opened.light.values.tolist() == [1, 2]


def test_a_remote_file_seeks_as_a_local_one(site):
    with proxy(site) as server, Access().open_file(f"{server.url}/a.bin") as file:
        file.seek(-10, io.SEEK_END)
        assert file.read() == CONTENT[-10:] and file.read(1) == b""


@pytest.mark.parametrize("name", ["AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN"])
def test_a_key_that_ends_in_a_line_break_is_explained_and_not_quoted(site, monkeypatch, name):
    monkeypatch.setenv(name, "SECRET" * 50 + "\n")
    with proxy(site) as server, pytest.raises(SourceError, match="line break") as failure:
        Access(s3=S3Options(endpoint_url=server.url)).read("s3://maps/a")
    assert "SECRET" not in str(failure.value)


def test_a_url_that_names_its_own_server_is_tried_there():
    with pytest.raises(SourceError, match="refused"):
        Access().read(f"ftp://127.0.0.1:{free_port()}/station.csv")


def test_a_catalog_is_asked_for_again_when_a_web_page_comes_in_its_place(site):
    with proxy(site, in_turn([b"\n<html>Back soon</html>", b"{}"])) as server:
        assert Documents(Access()).read(f"{server.url}/catalog.json") == {}


@pytest.mark.parametrize("answer", [404, b"<html>Back soon</html>"])
def test_a_built_in_provider_that_is_down_is_no_fault_of_the_recipe(site, monkeypatch, answer):
    with proxy(site, lambda *_: answer) as server, pytest.raises(SourceError, match="seems to be down"):
        monkeypatch.setattr(search, "providers", lambda: {"ours": Provider(endpoint=server.url)})
        source = search.Source(search.SourceSpec(catalog="ours"), Network())
        source.holdings()
