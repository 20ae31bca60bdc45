import json
import re
import shutil
import tracemalloc

import h5py
import netCDF4
import numpy as np
import pyarrow.parquet
import pytest
import rasterio
import xarray as xr
import zarr

from fluxcore.results import desktop_gis
from fluxcore.results.export import export
from fluxcore.store.layout import FORMAT_VERSION
from tests.support.outputs import noise, write_map
from tests.support.scenes import NORTH, WEST, results

VALUES = np.stack([noise((20, 300), seed) for seed in (0, 1)])
VALUES[0, 3, 4] = VALUES[1, :, 128:256] = np.nan
FLAGS = np.isnan(VALUES) * np.array([2, 1])[:, None, None]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "a & b"
    month = {"step": "month", "tile": 128}
    write_map(folder, "2020-06-01", days=30, gpp_total=VALUES[0], et_total=VALUES[0] * 2, **month)
    write_map(
        folder, "2020-07-01", days=31, gpp_total=VALUES[1], et_total=VALUES[1] * 2, skip=[(0, 1)], **month
    )
    return folder


def check_with_gdal(path, values):
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == 32614 and file.transform[:6] == (30, 0, WEST, 0, -30, NORTH)
        np.testing.assert_array_equal(file.read(), values)
        return file.tags(), file.units, file.descriptions


def test_netcdf(output, cli, tmp_path):
    assert cli("export", output, "--out", tmp_path / "a.nc").returncode == 0
    check_with_gdal(f"netcdf:{tmp_path / 'a.nc'}:gpp_total", VALUES)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert (file.fluxcore_format_version, file.Conventions) == (FORMAT_VERSION, "CF-1.11")
        time, total = file["time"], file["et_total"]
        bounds = netCDF4.num2date(file[time.bounds][:], time.units, time.calendar)
        assert [str(edge)[:10] for edge in bounds.ravel()] == [
            "2020-06-01",
            *["2020-07-01"] * 2,
            "2020-08-01",
        ]
        assert (total.units, file[total.grid_mapping].grid_mapping_name) == ("mm", "transverse_mercator")
        assert file["flags"].flag_masks.dtype == file["flags"].dtype
    with h5py.File(tmp_path / "a.nc") as file:
        np.testing.assert_array_equal(file["flags"], FLAGS)


def test_zarr_replaces_only_its_own(output, cli, tmp_path):
    assert cli("export", output, "--out", tmp_path / "a.zarr").returncode == 0
    assert cli("export", output, "--variable", "gpp_total", "--out", tmp_path / "a.zarr").returncode == 0
    group = zarr.open_group(tmp_path / "a.zarr", mode="r")
    assert group.attrs["fluxcore_format_version"] == FORMAT_VERSION and "et_total" not in group
    np.testing.assert_array_equal(group["gpp_total"], VALUES)
    cube = xr.open_zarr(tmp_path / "a.zarr", decode_coords="all")
    np.testing.assert_array_equal(cube.flags, FLAGS)
    assert cube.flags.dtype == "uint16" and cube.rio.crs.to_epsg() == 32614
    assert str(cube.time_bounds.values[1, 1])[:10] == "2020-08-01"

    zarr.open_group(tmp_path / "theirs.zarr", mode="w")
    assert "other than an earlier export" in cli("export", output, "--out", tmp_path / "theirs.zarr").stderr


def test_geotiff(output, cli, tmp_path):
    assert cli("export", output, "--variable", "et_total", "--out", tmp_path / "a.tif").returncode == 0
    tags, units, names = check_with_gdal(tmp_path / "a.tif", VALUES * 2)
    assert (tags["FLUXCORE_FORMAT_VERSION"], units[0], names[1]) == (
        str(FORMAT_VERSION),
        "mm",
        "et_total 202007",
    )
    with rasterio.open(tmp_path / "a.tif", overview_level=0) as file:
        assert file.read(1)[1, 2] == pytest.approx(np.nanmean(VALUES[0, 2:4, 4:6]) * 2)


def test_a_cube_says_what_each_variable_is_a_value_of(output, cli, tmp_path):
    ones = np.ones((4, 4), "float32")
    layers = dict.fromkeys(["gpp", "gpp_uncertainty", "latent_heat", "cover_fraction"], ones)
    write_map(tmp_path / "out", "2020-07-15", area="cover", **layers)
    chosen = ["--variable", "gpp", "--variable", "latent_heat"]
    assert cli("export", tmp_path / "out", *chosen, "--out", tmp_path / "a.nc").stderr == ""
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        gpp, heat, day = file["gpp"], file["latent_heat"], file["day"]
        assert (gpp.time_support, gpp.area_support) == ("day", "cover")
        assert re.fullmatch(r"area: mean where \w+ \(.*\) time: mean \(.*day_bounds\)", gpp.cell_methods)
        assert gpp.ancillary_variables == "flags cover_fraction" and "day" in gpp.coordinates.split()
        assert heat.cell_methods == "area: mean time: point"
        assert (file["cover_fraction"][:] == 1).all()
        bounds = netCDF4.num2date(file[day.bounds][0], day.units, day.calendar)
        assert list(map(str, bounds)) == ["2020-07-15 00:00:00", "2020-07-16 00:00:00"]
    export(output, tmp_path / "month.zarr")
    month = xr.open_zarr(tmp_path / "month.zarr")
    assert month.et_total.cell_methods == "area: mean time: sum" and "day" not in month.coords

    result = cli("export", tmp_path / "out", "--out", tmp_path / "a.tif")
    assert "export --variable cover_fraction too" in result.stderr
    tags, _, names = check_with_gdal(tmp_path / "a.tif", ones[None])
    assert (tags["TIME_SUPPORT"], tags["AREA_SUPPORT"], names) == ("day", "cover", ("gpp 20200715",))


def test_a_geotiff_of_flags_in_several_chunks(output, tmp_path, monkeypatch):
    monkeypatch.setattr(desktop_gis, "_CHUNK", 256)
    export(output, tmp_path / "a.tif", variables=["flags"])
    check_with_gdal(tmp_path / "a.tif", FLAGS)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.nodata, file.dtypes[0]) == (None, "uint16")
        assert file.tags(2) == {"START": "2020-07-01T00:00:00Z", "END": "2020-07-31T23:59:59Z"}


def test_virtual_mosaics_move_with_the_output(output, cli, tmp_path):
    copy = shutil.copytree(output, tmp_path / "here" / output.name)
    assert cli("export", copy, "--out", tmp_path / "here" / "qgis").returncode == 0
    folder = shutil.move(tmp_path / "here", tmp_path / "there") / "qgis"
    assert len(list(folder.iterdir())) == 6
    for at, month in enumerate(["202006", "202007"]):
        check_with_gdal(folder / f"test-month-flags-{month}.vrt", FLAGS[at : at + 1])
        tags, units, _ = check_with_gdal(folder / f"test-month-gpp_total-{month}.vrt", VALUES[at : at + 1])
    assert (tags["FLUXCORE_FORMAT_VERSION"], tags["END"], units) == (
        str(FORMAT_VERSION),
        "2020-07-31T23:59:59Z",
        ("g C m-2",),
    )


def test_items_for_a_database_have_absolute_links(output, cli, tmp_path):
    base = "https://data.example.org/a"
    for file in ("a.ndjson", "a.parquet"):
        assert cli("export", output, "--base-url", f"{base}/", "--out", tmp_path / file).returncode == 0
    items = list(map(json.loads, (tmp_path / "a.ndjson").read_text().splitlines()))
    (collection,) = map(json.loads, (tmp_path / "a.collections.ndjson").read_text().splitlines())
    assert len(items) == 5 and collection["id"] == "test-month"
    for document in (*items, collection, *pyarrow.parquet.read_table(tmp_path / "a.parquet").to_pylist()):
        for entry in (*document["links"], *document.get("assets", {}).values()):
            assert entry["href"].startswith(base) and (output / entry["href"][len(base) + 1 :]).is_file()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out {tmp}/a.hdf", "no known format"),
        ("--out s3://bucket/a.nc", "local path"),
        ("--out {output}/test-month/items.ndjson", "among the results"),
        ("--out {output}", "among the results"),
        ("--out {tmp}/a.nc --variable gpp_totl", "Did you mean 'gpp_total'"),
        ("--out {tmp}/a.nc --step day", "Choose from: month"),
        ("--out {tmp}/a.nc --base-url s3://b", "--base-url is for"),
        ("--out {tmp}/a.tif --variable flags --variable et_total", "one variable"),
        ("--out {tmp}/a.ndjson --base-url data/maps", "such as s3://"),
        ("--out {tmp}/a.ndjson --base-url https://data.example.org/a?sig=1", "cannot hold"),
    ],
)
def test_wrong_requests_write_nothing(output, cli, tmp_path, arguments, message):
    before = results(output)
    result = cli("export", output, *(word.format(tmp=tmp_path, output=output) for word in arguments.split()))
    assert result.returncode == 2 and message in result.stderr
    assert results(output) == before and not list(tmp_path.iterdir())


def test_a_failed_export_keeps_the_earlier_file(output, cli, tmp_path):
    copy = shutil.copytree(output, tmp_path / "out")
    next(copy.rglob("et_total.tif")).write_bytes(b"damaged")
    (tmp_path / "a.nc").write_text("earlier")
    result = cli("export", copy, "--out", tmp_path / "a.nc")
    assert result.returncode == 1 and "et_total.tif" in result.stderr
    assert (tmp_path / "a.nc").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_a_large_cube_is_never_held_whole(tmp_path):
    write_map(tmp_path / "out", "2020-07-05", gpp=noise((4, 4)))
    write_map(
        tmp_path / "out", "2020-07-21", gpp=noise((4, 4)), west=WEST + 30 * 4092, north=NORTH - 30 * 4092
    )
    export(tmp_path / "out", tmp_path / "warm.zarr", variables=["flags"])
    tracemalloc.start()
    try:
        export(tmp_path / "out", tmp_path / "a.zarr")
        assert tracemalloc.get_traced_memory()[1] < 2 * 4096**2 * 6 / 3
    finally:
        tracemalloc.stop()
