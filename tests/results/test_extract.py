import csv
import json
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import exactextract
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from fluxcore.errors import FluxcoreWarning, InputError
from fluxcore.geo.vectors import Features
from fluxcore.remote.storage import Store
from fluxcore.results.extract import Extraction, extract
from fluxcore.results.maps import Window, open_collections
from fluxcore.results.places import Places, points
from fluxcore.results.zonal import shares
from tests.support.outputs import noise, write_map
from tests.support.scenes import CRS, NORTH, WEST, write_raster

MERIDIAN = 500_000
"""The easting at which UTM's scale is 0.9996, so that a 30 m pixel covers (30 / 0.9996)² m²."""
PIXEL = (30 / 0.9996) ** 2


def on_ground(geometry, west=WEST):
    """From columns and rows."""
    return shapely.transform(geometry, lambda xy: xy * (30, -30) + (west, NORTH))


def places(*geometries, crs=CRS):
    return Places([str(n) for n in range(len(geometries))], Features(np.array(geometries), crs))


def lat_lon(column, row):
    return Transformer.from_crs(CRS, 4326).transform(WEST + 30 * column, NORTH - 30 * row)


def band_area(south, north, degrees):
    """Between two parallels of WGS 84, in closed form."""
    e = np.sqrt(0.00669437999014)
    sines = np.sin(np.radians([south, north]))
    q = sines / (1 - (e * sines) ** 2) + np.arctanh(e * sines) / e
    return np.radians(degrees) * 6378137**2 * (1 - e**2) / 2 * (q[1] - q[0])


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("output")
    cloudy = noise((32, 32), 1)
    cloudy[2, 3] = np.nan
    write_map(folder, "2020-07-05", gpp=noise((32, 32)))
    write_map(folder, "2020-07-21", gpp=cloudy, skip=[(1, 1)])
    write_map(folder, "2020-07-01", step="month", days=31, gpp_total=noise((32, 32), 2))
    return folder


def test_points_from_the_command_line(output, cli, tmp_path):
    where = {
        "007": lat_lon(3.9, 2.1),
        "NA": lat_lon(16.05, 31.95),
        "=1+1": (10, 10),
        "-5": lat_lon(15.95, 0.05),
    }
    (tmp_path / "p.csv").write_text("id,lat,lon\n" + "".join(f"{k},{a},{b}\n" for k, (a, b) in where.items()))
    result = cli("extract", output, tmp_path / "p.csv", "--out", tmp_path / "new" / "s.csv")
    assert result.returncode == 0 and "1 of 4 places lie outside" in result.stderr
    rows = list(csv.DictReader((tmp_path / "new" / "s.csv").read_text().splitlines()))

    assert list(rows[0]) == [
        "id",
        "step",
        "time",
        "time_end",
        "when",
        "gpp",
        "gpp_total",
        "flags",
        "flag_names",
    ]
    assert [row["id"] for row in rows[::3]] == ["007", "NA", "'=1+1", "-5"]
    assert [(row["step"], row["time"], row["time_end"]) for row in rows[1:3]] == [
        ("scene", "2020-07-21T17:05:30Z", "2020-07-21T17:05:30Z"),
        ("month", "2020-07-01T00:00:00Z", "2020-07-31T23:59:59Z"),
    ]
    first, second, month = (noise((32, 32), seed) for seed in range(3))
    expected = [first[2, 3], np.nan, month[2, 3], first[31, 16], np.nan, month[31, 16], *[np.nan] * 3]
    expected += [first[0, 15], second[0, 15], month[0, 15]]
    np.testing.assert_array_equal([float(row["gpp"] or row["gpp_total"] or "nan") for row in rows], expected)
    assert [int(row["flags"]) for row in rows] == [0, 2, 0, 0, 1, 0, 1, 1, 1, 0, 0, 0]
    assert [row["flag_names"] for row in rows[:5]] == ["", "cloud", "", "", "no_data"]


def test_a_table_made_in_pieces_is_the_same_and_in_the_order_of_the_places(output, tmp_path, monkeypatch):
    corners = np.random.default_rng(0).uniform(0, 28, (40, 2))
    shapes = [shapely.box(x, y, x + 3, y + 2) if x > y else shapely.Point(x, y) for x, y in corners]
    chosen = places(*on_ground(shapes))
    whole = extract(output, chosen)
    monkeypatch.setattr("fluxcore.results.extract._CELLS_AT_ONCE", 200)
    monkeypatch.setattr("fluxcore.results.zonal._MOST_CELLS", 30)
    extraction = Extraction(open_collections(output), chosen)
    assert max(map(len, extraction.pieces())) < 30
    extraction.write_csv(tmp_path / "s.csv")
    written = pd.read_csv(tmp_path / "s.csv")
    assert list(written) == list(whole) and written.id.tolist() == np.repeat(range(40), 3).tolist()
    numbers = list(whole.select_dtypes("number"))
    np.testing.assert_allclose(written[numbers], whole[numbers], rtol=1e-7)


def test_ids_stay_text_in_one_cell(output, tmp_path):
    ids = ["north\r=1+1", "=2+2", "@SUM(A1)", 'a"b,c', "two\nlines", "x;=3", "-5", "поле"]
    chosen = Places(ids, Features(on_ground([shapely.Point(1, 1)] * len(ids)), CRS))
    Extraction(open_collections(output, "month"), chosen).write_csv(tmp_path / "s.csv")
    with (tmp_path / "s.csv").open(newline="", encoding="utf-8") as file:
        assert [row["id"] for row in csv.DictReader(file)] == [ids[0], "'=2+2", "'@SUM(A1)", *ids[3:]]
    assert b'\n"x;=3",' in (tmp_path / "s.csv").read_bytes()


def test_a_point_has_the_time_of_its_own_tile(tmp_path):
    write_map(tmp_path, gpp=noise((4, 32)), time="15:00:00", skip=[(0, 1)])
    write_map(tmp_path, gpp=noise((4, 32)), time="16:39:00", skip=[(0, 0)])
    frame = extract(tmp_path, places(on_ground(shapely.Point(1, 1)), on_ground(shapely.Point(20, 1))))
    assert frame.time.dt.strftime("%H:%M").tolist() == ["15:00", "16:39"]


def test_a_polygon_over_a_seam_by_hand(tmp_path):
    values = np.zeros((16, 32), "float32")
    values[0, 15:17], values[1, 15:17] = (10, 20), (np.nan, 40)
    layers = dict.fromkeys(["gpp", "gpp_total", "et", "et_total", "wdi"], values)
    write_map(tmp_path, west=MERIDIAN, **layers)
    # The four pixels are covered by 1/2, 1, 1/4 (under cloud) and 1/2.
    row = extract(tmp_path, places(on_ground(shapely.box(15.5, 0, 17, 1.5), MERIDIAN))).iloc[0]
    amount = (10 / 2 + 20 + 40 / 2) * PIXEL
    assert (row.gpp, row.wdi, row.valid_share) == pytest.approx((22.5, 22.5, 2 / 2.25))
    assert (row.gpp_tonnes_per_day, row.gpp_total_tonnes) == pytest.approx((amount / 1e6,) * 2)
    assert (row.et_m3_per_day, row.et_total_m3) == pytest.approx((amount / 1e3,) * 2)
    assert (row.area_m2, row["flags"]) == (pytest.approx(2.25 * PIXEL), 2)


def test_ground_without_a_tile_lowers_the_valid_share(tmp_path):
    write_map(tmp_path, west=MERIDIAN, gpp=np.full((32, 32), 5, "float32"), skip=[(1, 1)])
    far = shapely.box(20_000, 0, 20_002, 2)
    shapes = shapely.box(-4, 0, 4, 3), shapely.box(12, 12, 20, 20), shapely.box(20, 20, 22, 22)
    shapes += (
        shapely.box(0, 0, 2, 2) | far,
        shapely.box(1, 1, 9, 9) - shapely.box(2, 2, 5, 5),
        shapely.Polygon(),
    )
    with pytest.warns(FluxcoreWarning, match="2 of 6 places lie outside.*'2', '5'"):
        frame = extract(tmp_path, places(*on_ground(shapes, MERIDIAN)))
    np.testing.assert_allclose(frame.valid_share, [0.5, 0.75, 0, 0.5022, 1, np.nan], rtol=1e-4)
    np.testing.assert_allclose(frame.gpp_tonnes_per_day * 1e6 / 5 / PIXEL, [12, 48, np.nan, 4, 55, np.nan])
    assert frame["flags"].tolist() == [1, 1, 1, 1, 0, 1]


def test_a_polygon_that_grazes_a_pixel_is_still_whole_and_within_the_maps(tmp_path):
    write_map(tmp_path, west=MERIDIAN, gpp=np.full((32, 32), 5, "float32"))
    row = extract(tmp_path, places(on_ground(shapely.box(2, 2, 6.0005, 6), MERIDIAN))).iloc[0]
    assert (row.flag_names, row.valid_share) == ("", 1)


def test_pixels_in_degrees_weigh_by_their_ground(tmp_path):
    values = np.repeat([1, 3], 20)[:, None] * np.ones((40, 16), "float32")
    write_map(tmp_path, et_total=values, crs="EPSG:4326", west=178, north=70, size=0.25, tile=32)
    halves = shapely.MultiPolygon([shapely.box(179, 60, 180, 70), shapely.box(-180, 60, -179, 70)])
    frame = extract(tmp_path, places(halves, shapely.box(179, 60, 181, 70), crs="EPSG:4326"))
    northern, southern = band_area(65, 70, 2), band_area(60, 65, 2)
    np.testing.assert_allclose(frame.et_total_m3, (northern + 3 * southern) / 1000, rtol=1e-6)
    np.testing.assert_allclose(frame.et_total, (northern + 3 * southern) / (northern + southern), rtol=1e-6)
    assert frame.valid_share.tolist() == pytest.approx([1, 1])


def test_a_polygon_across_the_edge_of_a_global_grid(tmp_path):
    values = np.full((4, 360), 100, "float32")
    values[:, 0], values[:, -1] = 1, 3
    write_map(tmp_path, et=values, crs="EPSG:4326", west=-180, north=2, size=1, tile=512)
    shapes = shapely.box(179, 0, 181, 1), shapely.box(-180, 0, 180, 1), shapely.Point(180.5, 0)
    frame = extract(tmp_path, places(*shapes, crs="EPSG:4326"))
    assert frame.et.tolist() == pytest.approx([2, (358 * 100 + 4) / 360, 1])


def test_web_mercator_does_not_inflate_totals(tmp_path):
    write_map(
        tmp_path, et=np.ones((600, 40), "float32"), crs="EPSG:3857", west=0, north=8.8e6, size=1000, tile=1024
    )
    row = extract(tmp_path, places(shapely.box(0.1, 59.5, 0.3, 61.5), crs="EPSG:4326")).iloc[0]
    assert row.et_m3_per_day == pytest.approx(band_area(59.5, 61.5, 0.2) / 1000, rel=1e-5)


def test_a_polygon_far_larger_than_the_projection(output):
    row = extract(output, places(shapely.box(-170, 0, -20, 80), crs="EPSG:4326"), step="month").iloc[0]
    assert row.gpp_total == pytest.approx(noise((32, 32), 2).mean(), rel=1e-5)
    assert row.area_m2 == pytest.approx(band_area(0, 80, 150), rel=1e-6) and row.valid_share < 1e-7


def test_a_footprint_is_a_circle_on_the_ground(output):
    lat, lon = lat_lon(16, 16)
    row = extract(output, points(["tower"], [lat], [lon], radius=200), step="month").iloc[0]
    assert (row.area_m2, row.valid_share) == pytest.approx((np.pi * 200**2, 1), rel=1e-3)


@given(
    st.lists(
        st.tuples(
            *[st.integers(-8, 40).map(lambda n: n / 4) | st.floats(-2, 10).map(lambda v: round(v, 6))] * 2
        ),
        min_size=3,
        max_size=9,
    )
)
def test_shares_are_the_areas_of_intersections(vertices):
    polygon = shapely.make_valid(shapely.Polygon(vertices), method="structure", keep_collapsed=False)
    found = np.zeros((8, 8))
    if polygon.area:
        _, rows, columns, covered = shares(np.array([polygon]), Window(0, 0, 8, 8))
        found[rows, columns] = covered
    y, x = np.mgrid[:8, :8]
    np.testing.assert_allclose(
        found, shapely.area(shapely.intersection(polygon, shapely.box(x, y, x + 1, y + 1))), atol=1e-6
    )


def test_means_agree_with_exactextract(tmp_path):
    values, random = noise((600, 700)), np.random.default_rng(3)
    values[random.random(values.shape) < 0.2] = np.nan
    albers = {"crs": "EPSG:5070", "west": WEST, "north": NORTH - 2_400_000}
    write_map(tmp_path / "out", gpp=values, tile=560, **albers)
    blobs = [shapely.multipoints(random.uniform(30, 570, (6, 2))).buffer(25) for _ in range(8)]
    fields = shapely.transform(on_ground(blobs), lambda xy: xy - (0, 2_400_000))
    features = [
        {"type": "Feature", "properties": {}, "geometry": field.__geo_interface__} for field in fields
    ]
    raster = write_raster(tmp_path / "all.tif", values, nodata=np.nan, **albers)
    theirs = [f["properties"] for f in exactextract.exact_extract(str(raster), features, ["mean", "sum"])]
    ours = extract(tmp_path / "out", places(*fields, crs="EPSG:5070"))
    np.testing.assert_allclose(ours.gpp, [each["mean"] for each in theirs], rtol=1e-6)
    np.testing.assert_allclose(
        ours.gpp_tonnes_per_day, [each["sum"] * 900 / 1e6 for each in theirs], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("file", "crs"), [("f.gpkg", 5070), ("f.shp", 2263), ("f.geojson", 4326), ("f.geojson", 3857)]
)
def test_any_format_and_crs(output, cli, tmp_path, file, crs):
    field = shapely.transform(
        on_ground(shapely.box(10, 4, 20, 9)),
        Transformer.from_crs(CRS, crs, always_xy=True).transform,
        interleaved=False,
    )
    where = {"geometry_type": "Polygon", "crs": f"EPSG:{crs}"}
    pyogrio.raw.write(
        tmp_path / file, np.array([field.wkb], object), [np.array(["031"], object)], ["GEOID"], **where
    )
    assert (
        cli("extract", output, tmp_path / file, "--step", "month", "--out", tmp_path / "s.csv").returncode
        == 0
    )
    (row,) = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert row["id"] == "031"
    assert float(row["gpp_total"]) == pytest.approx(noise((32, 32), 2)[4:9, 10:20].mean(), rel=1e-4)


def test_swapped_coordinates_that_are_possible_are_caught(tmp_path):
    write_map(tmp_path, gpp=noise((8, 8)), crs="EPSG:4326", west=11, north=48, size=0.1)
    with pytest.raises(InputError, match="look swapped"):
        extract(tmp_path, points(["a"], [11.2], [47.5]))
    with pytest.warns(FluxcoreWarning, match="look swapped in 1"):
        extract(tmp_path, points(["a", "b"], [11.2, 47.5], [47.5, 11.2]))


def test_recipes_that_share_an_output_are_named(tmp_path):
    write_map(tmp_path, name="maize", gpp=np.full((4, 4), 20, "float32"))
    write_map(tmp_path, name="soy", gpp=np.full((4, 4), 10, "float32"))
    frame = extract(tmp_path, places(on_ground(shapely.Point(1, 1))))
    assert dict(zip(frame.name, frame.gpp, strict=True)) == {"maize": 20, "soy": 10}


def test_inputs_are_not_overwritten(output, cli, tmp_path):
    (table := tmp_path / "p.csv").write_text("id,lat,lon\na,41.18,-96.48\n")
    (tmp_path / "link.csv").symlink_to(table)
    for out in (table, tmp_path / "link.csv", output / "catalog.json", tmp_path, "s3://bucket/s.csv"):
        assert cli("extract", output, table, "--out", out).returncode == 2
    assert table.read_text().endswith("-96.48\n") and json.loads((output / "catalog.json").read_text())


@contextmanager
def counted(endpoint):
    """A relay to a loopback server. Yields its address, and the sizes of what the server has sent."""
    sizes = []

    def pump(source, sink, tally):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                tally.append(len(data))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", urlsplit(endpoint).port)) as server:
                threading.Thread(target=pump, args=(self.request, server, []), daemon=True).start()
                pump(server, self.request, sizes)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as relay:
        relay.daemon_threads = True
        threading.Thread(target=relay.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{relay.server_address[1]}", sizes
        relay.shutdown()


def test_only_the_blocks_under_the_places_are_fetched(bucket, s3_endpoint, monkeypatch):
    values = noise((2048, 2048))
    write_map(bucket, gpp=values, tile=2048)
    whole = max(entry.size for entry in Store(bucket).list().values())
    with counted(s3_endpoint) as (address, sizes):
        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        frame = extract(
            bucket, places(*on_ground([shapely.Point(5.5, 7.5), shapely.box(2000, 2000, 2010, 2020)]))
        )
    assert frame.gpp.tolist() == pytest.approx([values[7, 5], values[2000:2020, 2000:2010].mean()], rel=1e-5)
    # Two of sixteen blocks, in a file of which a quarter is overviews.
    assert 0.08 < sum(sizes) / whole < 0.125
