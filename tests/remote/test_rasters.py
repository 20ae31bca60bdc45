"""Remote rasters and catalogs: a dead file is told from an outage, and neither leads to this machine."""

import json
import os
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio

from fluxcore.errors import DamagedFileError, InputError, MissingFileError, SourceError
from fluxcore.imagery.stac import Documents, resolve
from fluxcore.remote import unpacked
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import read_raster
from fluxcore.remote.network import Network
from tests.support.proxy import in_turn, proxy

VALUES = np.random.default_rng(0).integers(1, 9999, (512, 512), "uint16")
ERROR_PAGE = b"<html><body>500 Internal Server Error</body></html>"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(Network, "pause", lambda *_: None)
    grid = {"crs": "EPSG:32614", "transform": rasterio.Affine(30, 0, 0, 0, -30, 0), "tiled": True}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 512, 512, 1, dtype="uint16", **grid) as file:
        file.write(VALUES, 1)
    with proxy(tmp_path) as server:
        yield server


def read(href):
    return read_raster(Access(network=Network(retries=2)), str(href), lambda dataset: dataset.read(1))


def vrt(source):
    band = f'<VRTRasterBand dataType="UInt16" band="1">{source}</VRTRasterBand>'
    grid = "<GeoTransform>0,30,0,0,0,-30</GeoTransform>"
    return f'<VRTDataset rasterXSize="512" rasterYSize="512">{grid}{band}</VRTDataset>'


def mosaic(name, relative=0):
    return vrt(
        f'<SimpleSource><SourceFilename relativeToVRT="{relative}">{name}</SourceFilename></SimpleSource>'
    )


def test_threads_that_open_one_file_check_it_once(server):
    server.delay = 0.02
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(read, [f"{server.url}/a.tif?sig=1"] * 4):
            np.testing.assert_array_equal(values, VALUES)
    assert [headers.get("Range") for _, _, headers in server.requests].count("bytes=0-1023") == 1


def test_a_raster_is_read_by_itself_in_a_zip_and_through_a_vrt(server, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.tif", "in/a.tif")
    (tmp_path / "near.vrt").write_text(mosaic("a.tif", relative=1))
    (tmp_path / "far.vrt").write_text(mosaic(f"/vsicurl/{server.url}/near.vrt"))
    for name in ("a.tif", "a.zip/in/a.tif", "near.vrt", "far.vrt"):
        for root in (tmp_path, server.url):
            np.testing.assert_array_equal(read(f"{root}/{name}"), VALUES)
    np.testing.assert_array_equal(read(f"{server.url}/a.zip/in/a.tif?sig=1"), VALUES)


def test_a_large_member_of_a_remote_zip_is_downloaded_once_for_each_version(server, tmp_path, monkeypatch):
    monkeypatch.setattr(unpacked, "SMALLEST", 1000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.tif", "a.tif")

    def requests_for(stamp):
        server.requests.clear()
        values = read_raster(Access(), f"{server.url}/a.zip/a.tif", lambda dataset: dataset.read(1), stamp)
        np.testing.assert_array_equal(values, VALUES)
        return len(server.requests)

    assert requests_for("first") > 0 == requests_for("first")
    [old] = tmp_path.glob("fluxcore-unpacked-*/*.tif")
    os.utime(old, (0, 0))
    assert requests_for("second") > 0 and not old.exists()


def test_a_dead_file_is_the_same_error_on_disk_and_on_a_server(server, tmp_path):
    (tmp_path / "page.tif").write_bytes(ERROR_PAGE)
    (tmp_path / "cut.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:300_000])
    (tmp_path / "empty.tif").touch()
    for root in (tmp_path, server.url):
        with pytest.raises(MissingFileError, match="absent.tif"):
            read(f"{root}/absent.tif")
        for name in ("page.tif", "cut.tif", "empty.tif"):
            with pytest.raises(DamagedFileError, match=name):
                read(f"{root}/{name}")


@pytest.mark.parametrize("served", range(6))
def test_an_outage_that_begins_at_any_request_is_not_a_dead_file(server, served):
    server.fault = in_turn([None] * served + [503] * 100)
    try:
        np.testing.assert_array_equal(read(f"{server.url}/a.tif"), VALUES)
    except SourceError:
        assert len(server.requests) > served


def test_an_outage_behind_a_local_vrt_is_not_a_dead_file(server, tmp_path):
    (tmp_path / "local.vrt").write_text(mosaic(f"/vsicurl/{server.url}/a.tif"))
    server.fault = lambda *_: 503
    with pytest.raises(SourceError, match="remote files that it names"):
        read(tmp_path / "local.vrt")
    server.fault = in_turn([503])
    np.testing.assert_array_equal(read(tmp_path / "local.vrt"), VALUES)


def test_a_missing_file_behind_a_vrt_never_reads_as_zeros(server, tmp_path):
    (tmp_path / "whole.vrt").write_text(mosaic("a.tif", relative=1))
    (tmp_path / "broken.vrt").write_text(mosaic("absent.tif", relative=1))

    def opened_again(dataset):  # as rioxarray does
        with rasterio.open(dataset.name) as again:
            return again.read(1)

    with rasterio.open(tmp_path / "whole.vrt") as other:  # which keeps GDAL's pool of sources alive
        other.read(1)
        for _ in range(10):
            with pytest.raises(DamagedFileError, match="absent.tif"):
                read(tmp_path / "broken.vrt")
            with pytest.raises(DamagedFileError, match="absent.tif"):
                read_raster(Access(), str(tmp_path / "broken.vrt"), opened_again)


def test_an_error_page_that_passes_is_retried(server):
    server.fault = in_turn([ERROR_PAGE], lambda method, _: method == "GET")
    np.testing.assert_array_equal(read(f"{server.url}/a.tif"), VALUES)


def test_a_remote_vrt_cannot_read_this_machine(server, tmp_path):
    private = tmp_path / "a.tif"
    (tmp_path / "inner.tif").write_text(mosaic(private))
    (tmp_path / "index.tif").write_text(f"<GDALTileIndexDataset><IndexDataset>{private}</IndexDataset>")
    documents = [
        mosaic(private),
        mosaic(private, relative=1),
        mosaic("a.tif"),
        mosaic(private).replace("SourceFilename", "sourcefilename"),
        mosaic(f"vrt://{private}", relative=1),
        mosaic("inner.tif", relative=1),
        mosaic("index.tif", relative=1),
        vrt(f'<SimpleSource SourceFilename="{private}"/>'),
        mosaic("a.tif", relative=1).replace('band="1"', 'band="1" subClass="VRTRawRasterBand"'),
    ]
    for number, document in enumerate(documents):
        (tmp_path / f"{number}.tif").write_text(document)
        with pytest.raises(InputError, match="this machine|more than a mosaic|in place of a GeoTIFF"):
            read(f"{server.url}/{number}.tif")


@pytest.mark.parametrize("base", ["https://example.org/a/items.json", "s3://scenes/a/items.json"])
def test_a_remote_catalog_leads_only_to_remote_files(base):
    assert resolve("../b.tif", base) == base.replace("a/items.json", "b.tif")
    assert resolve("s3://other/b.tif", base) == "s3://other/b.tif"
    for href in ("file:///data/b.tif", "FILE:/data/b.tif", "local:///data/b.tif", "zip://b.tif::/data/a.zip"):
        with pytest.raises(InputError, match="remote catalog"):
            resolve(href, base)


def test_neither_a_path_nor_an_alternate_nor_a_link_leads_out(server, tmp_path):
    with pytest.raises(InputError, match="remote catalog"):
        resolve("/data/b.tif", "s3://scenes/items.json")
    local, documents = {"href": (tmp_path / "a.tif").as_uri()}, Documents(Access())
    item = {"type": "Feature", "assets": {"red": {"href": "a.tif", "alternate": {"s3": local}}}}
    for document in (item, {"links": [{"rel": "item"} | local]}):
        (tmp_path / "root.json").write_text(json.dumps(document))
        with pytest.raises(InputError, match="remote catalog"):
            list(documents.walk(f"{server.url}/root.json", document))
