"""What the report's files hold. How the page behaves is in test_report_page.py."""

import base64
import json
import math
import re
import zlib
from pathlib import Path
from types import SimpleNamespace

import boto3
import numpy as np
import pytest
import rasterio
from affine import Affine

from fluxcore import flags
from fluxcore.quantities import Quantity
from fluxcore.remote.storage import Store
from fluxcore.results.report import mosaic, write_report
from fluxcore.results.report.overviews import read_level
from fluxcore.store.ledger import open_output
from fluxcore.store.runs import RunRecord, write_record
from tests.support.outputs import as_format_1, put, write_map

NAN = np.nan


@pytest.fixture
def store(tmp_path):
    return Store(str(tmp_path / "out"))


def reported(store):
    """The description of the first collection that a new page carries."""
    write_report(*open_output(store))
    page = store.read("report.html").decode()
    return json.loads(re.search(r'<script id="views"[^>]*>(.*?)</script>', page)[1])[0]


def cells(store, view, name="gpp", date=0):
    layer = json.loads(store.read(view["dates"][date]["maps"][name])[len("fluxcoreLayer(") : -3])
    low, high = np.frombuffer(zlib.decompress(base64.b64decode(layer["codes"])), "uint8").reshape(2, -1)
    codes = (low + 256 * high.astype(int)).reshape(view["height"], view["width"])
    if name == "flags":
        return np.array([-1, *layer["masks"]])[codes]
    return np.where(codes, layer["low"] + (codes - 1) * layer["step"], NAN)


def limit_cells(monkeypatch, count):
    monkeypatch.setattr(mosaic, "MOST_CELLS", count)


def test_tiles_keep_their_values_and_places(store):
    put(store, [[1.5, NAN], [-3, 4.015625]], column=2)
    put(store, [[7, 8]], row=2)
    view = reported(store)
    np.testing.assert_array_equal(
        cells(store, view), [[NAN, NAN, 1.5, NAN], [NAN, NAN, -3, 4.015625], [7, 8, NAN, NAN]]
    )
    assert cells(store, view, "flags").tolist() == [[-1, -1, 0, 2], [-1, -1, 0, 0], [0, 0, -1, -1]]


def test_a_range_too_wide_for_the_codes_loses_only_precision(store):
    put(store, [[-5000, 0.25, 90_000]])
    np.testing.assert_allclose(cells(store, reported(store)), [[-5000, 0.25, 90_000]], atol=95_000 / 2**16)


def test_the_mean_weighs_tiles_by_their_valid_ground(store):
    degrees = {"crs": "EPSG:4326", "west": 0, "north": 60.01, "size": 0.01}
    put(store, [[10, 10]], **degrees)
    put(store, [[20, NAN]], row=6000, **degrees)
    found = reported(store)["dates"][0]["statistics"]["gpp"]
    northern = math.cos(math.radians(60))  # on a sphere; the ellipsoid adds 1 %
    assert found["mean"] == pytest.approx((2 * northern * 10 + 20) / (2 * northern + 1), rel=0.003)
    assert found["valid"] == pytest.approx((2 * northern + 1) / (2 * northern + 2), rel=0.003)


def test_the_valid_share_counts_absent_tiles_and_not_what_is_outside_the_region(store):
    outside = {"empty": flags.OUTSIDE_REGION.mask}
    put(store, [[1, 1, NAN, NAN]], **outside)
    put(store, [[1, 1, 1, NAN]], column=4)
    put(store, [[1, 1, NAN, NAN]], day=1, **outside)
    first, second = reported(store)["dates"]
    assert first["statistics"]["gpp"]["valid"] == pytest.approx(5 / 6, rel=1e-4)
    assert first["flags"] == pytest.approx({"outside_region": 2 / 8, "cloud": 1 / 8}, rel=1e-4)
    assert second["statistics"]["gpp"]["valid"] == pytest.approx(2 / 6, rel=1e-4)
    assert second["flags"][""] == pytest.approx(4 / 8, rel=1e-4)


def test_each_overview_reads_as_gdal_reads_it(store):
    put(store, np.random.default_rng(0).uniform(0, 30, (601, 1030)))
    (path,) = (path for path in store.list() if path.endswith("gpp.tif"))
    for reduction, factor, level in ((1, 1, None), (2, 2, 0), (8, 8, 2), (64, 8, 2)):
        with rasterio.open(store.href(path), overview_level=level) as file:
            np.testing.assert_equal(read_level(store, path, reduction), (file.read(1), factor))


def test_a_coarse_map_never_reads_the_full_resolution(store, monkeypatch):
    limit_cells(monkeypatch, 256 * 256)
    put(store, np.random.default_rng(0).uniform(0, 30, (1024, 1024)))
    read, sizes = Store.read, []

    def counted(*arguments):
        sizes.append(len((data := read(*arguments)) or b""))
        return data

    monkeypatch.setattr(Store, "read", counted)
    write_report(*open_output(store))
    assert sum(sizes) < 0.15 * max(entry.size for entry in store.list().values())


@pytest.mark.parametrize("side", [2, 8])
def test_a_coarse_map_has_no_seam_and_is_within_half_a_cell(store, monkeypatch, side):
    limit_cells(monkeypatch, math.ceil(704 / side) * math.ceil(16 / side))
    eastings = np.tile(np.arange(704.0), (16, 1))
    for start, stop in ((0, 3), (3, 304), (304, 605), (605, 704)):
        put(store, eastings[:, start:stop], column=start)
    view = reported(store)
    assert view["reduction"] == side
    expected = eastings.reshape(16 // side, side, -1, side).mean(axis=(1, 3))
    np.testing.assert_allclose(cells(store, view), expected, atol=side / 2)


def test_a_coarse_map_of_a_cloudy_day_is_as_cloudy(store, monkeypatch):
    limit_cells(monkeypatch, 64 * 64)
    put(store, np.where(np.random.default_rng(0).random((512, 512)) < 0.7, NAN, 5))
    view = reported(store)
    empty = np.isnan(cells(store, view))
    assert empty.mean() == pytest.approx(0.7, abs=0.03)
    assert (empty == (cells(store, view, "flags") == flags.CLOUD.mask)).all()


def test_a_variable_with_no_display_range_spans_all_dates(store):
    plain = Quantity("ratio", "1", "A ratio")
    put(store, [[0.25, 0.5]], quantity=plain)
    put(store, [[0.5, 2]], day=1, quantity=plain)
    view = reported(store)
    assert view["variables"][0]["range"] == [0.25, 2]
    assert cells(store, view, "ratio", 1).tolist() == [[0.5, 2]]


def test_a_second_report_redraws_only_what_changed(store):
    put(store, [[1]])
    put(store, [[2]], day=1)
    reported(store)
    store.write("report/mine.txt", b"not fluxcore's")
    before = store.list("report")
    put(store, [[3]], day=1, version=1, **{"fluxcore:configuration": "other"})
    view, after = reported(store), store.list("report")
    assert cells(store, view, date=1) == 3
    assert len(after) == len(before)
    assert {path for path in after if after[path] == before.get(path)} == {
        "report/mine.txt",
        *view["dates"][0]["maps"].values(),
    }
    assert b"2 different sets of options" in store.read("report.html")


@pytest.mark.parametrize("kept", [None, 0, 6, 300, -20])
def test_a_damaged_tile_is_named_and_drawn_once_mended(store, cli, kept):
    put(store, [[1]])
    put(store, [[2]], column=1)
    path = next(Path(store.url).rglob("x1y0/*/gpp.tif"))
    whole = path.read_bytes()
    path.unlink() if kept is None else path.write_bytes(whole[:kept])
    result = cli("report", store.url)
    assert (result.returncode, result.stdout.strip()) == (0, store.href("report.html"))
    assert "x1y0" in result.stderr and len(result.stderr.splitlines()) == 1
    np.testing.assert_array_equal(cells(store, reported(store)), [[1, NAN]])
    assert b"fluxcore verify" in store.read("report.html")
    path.write_bytes(whole)
    assert cells(store, reported(store)).tolist() == [[1, 2]]


def test_a_folder_with_no_results_is_refused(tmp_path, cli):
    result = cli("report", tmp_path)
    assert result.returncode == 2 and "holds no fluxcore results" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_bucket_gets_the_same_files_and_a_page_that_browsers_show(store, bucket):
    remote = Store(f"{bucket}/out")
    for target in (store, remote):
        put(target, np.random.default_rng(0).uniform(0, 30, (300, 300)))
        assert write_report(*open_output(target)) == f"{target.url}/report.html"
    for path in ("report.html", *store.list("report")):
        assert remote.read(path) == store.read(path)
    head = boto3.client("s3").head_object(Bucket=bucket.removeprefix("s3://"), Key="out/report.html")
    assert head["ContentType"] == "text/html"


@pytest.mark.parametrize(
    ("dates", "variables", "side"), [(1, 1, 2048), (30, 1, 512), (365, 8, 256), (3000, 1, 256)]
)
def test_the_maps_of_a_continent_keep_to_the_budget(dates, variables, side):
    pixels = 32 * 2048
    survey = SimpleNamespace(
        window=lambda: (0, 0, pixels, pixels),
        dates=range(dates),
        variables=range(variables),
        lattice=Affine.identity(),
    )
    canvas = mosaic.Canvas.within_budget(survey)
    assert (canvas.width, canvas.height, canvas.reduction) == (side, side, pixels // side)


def test_the_mean_of_values_per_cover_weighs_by_the_cover(store):
    layers = {
        "gpp": np.array([[10, 40, NAN]], "float32"),
        "cover_fraction": np.array([[1, 0.5, 1]], "float32"),
    }
    write_map(store.url, area="cover", tile=1, **layers)
    for _ in ("drawn", "kept"):
        view = reported(store)
        assert view["dates"][0]["statistics"]["gpp"]["mean"] == pytest.approx(20, rel=1e-4)
    assert view["variables"][0]["support"] == "a value for one day, per square metre of the mapped cover"


def test_a_crop_map_of_format_1_is_remarked(store):
    write_map(store.url, gpp=np.ones((1, 1), "float32"), options={"model": {"min_crop_fraction": 0.5}})
    as_format_1(store.url)
    reported(store)
    assert b"mixed pixels count whole" in store.read("report.html")


def test_each_recipe_shows_its_own_latest_run(store):
    put(store, [[1]])
    write_record(
        store, RunRecord("farm", store.url, {}, [], "incomplete", failed={"farm-20200715": "No band"})
    )
    write_record(store, RunRecord("test", store.url, {}, [], "succeeded"))
    reported(store)
    page = " ".join(store.read("report.html").decode().split())
    assert "The latest run of farm is incomplete" in page and "farm-20200715" in page
    assert "The latest run of test</h2>" in page


def test_a_damaged_tile_under_the_places_leaves_a_report_without_their_figures(store, cli, tmp_path):
    put(store, np.ones((40, 40)))
    next(Path(store.url).rglob("gpp.tif")).write_bytes(b"damaged")
    (places := tmp_path / "p.csv").write_text("id,lat,lon\na,41.185,-96.48\n")
    assert cli("report", store.url, "--places", places).returncode == 0
    assert b"The places are not shown" in store.read("report.html")
    assert not list(Path(store.url).glob("report/*.csv"))


def test_the_places_table_is_that_of_extract_and_goes_with_them(store, cli, tmp_path, monkeypatch):
    put(store, np.ones((40, 40)))
    (places := tmp_path / "p.csv").write_text("plot,lat,lon\nполе,41.185,-96.48\n", "cp1251")
    options = ["--id", "plot", "--encoding", "cp1251"]
    assert cli("report", store.url, "--places", places, *options).returncode == 0
    assert cli("extract", store.url, places, *options, "--out", tmp_path / "s.csv").returncode == 0
    (table,) = Path(store.url).glob("report/*.csv")
    assert table.read_bytes() == (tmp_path / "s.csv").read_bytes() and "поле" in table.read_text("utf-8")
    assert "Give that file too" in cli("report", store.url, *options).stderr
    monkeypatch.setattr("fluxcore.results.report.fields.MOST_FIELDS", 0)
    assert "fluxcore extract" in cli("report", store.url, "--places", places, *options).stderr
    assert cli("report", store.url).returncode == 0 and len(store.list("report")) == 2
