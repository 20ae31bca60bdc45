"""`index` on what Earth Engine and AppEEARS deliver. All files are simulated."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine

from fluxcore.errors import InputError
from fluxcore.flags import CLOUD, NO_DATA
from tests.support import scenes as s
from tests.support.products import cube, indexed, recipe_for

LANDSAT = "LC08_028031_20200715"
COUNTS = {"SR_B3": 9455, "SR_B5": 23273, "ST_B10": 45640}  # 0.06, 0.44 and 305 K
SCALED = {"SR_B3": 0.06, "SR_B5": 0.44, "ST_B10": 305.0}
QA = {"QA_PIXEL": [s.CLEAR, s.CLEAR, s.CLOUD, s.CLEAR]}
MASKED = np.array([False, False, False, True])


def export(path, bands, dtype, blank=0, nodata=None):
    """Four columns: two clear, one for cloud, and one that Earth Engine masked."""
    path.parent.mkdir(parents=True, exist_ok=True)
    values = [np.broadcast_to(np.where(MASKED, blank, band), (4, 4)) for band in bands.values()]
    place = {"crs": s.CRS, "transform": Affine(30, 0, s.WEST, 0, -30, s.NORTH), "nodata": nodata}
    with rasterio.open(path, "w", "GTiff", 4, 4, len(bands), dtype=dtype, **place) as file:
        file.write(np.array(values, dtype))
        file.descriptions = tuple(bands)


def pixels(tmp_path, **changes):
    """One row of the inputs, at the centres of those columns."""
    recipe = recipe_for(tmp_path / "scenes", tmp_path, period="2020-07", grid={"resolution": 10}, **changes)
    return cube(recipe).sel(x=s.WEST + 15 + 30 * np.arange(4), y=s.NORTH - 45, method="nearest")


def assert_clear_cloudy_masked(found, band, value):
    for scene in found.transpose("time", "x").groupby("time"):
        np.testing.assert_allclose(scene[1][band][0], [value, value, np.nan, np.nan], rtol=1e-3)
        assert scene[1]["flags"][0].values.tolist() == [0, 0, CLOUD.mask, NO_DATA.mask]


@pytest.mark.parametrize(
    ("bands", "dtype", "blank", "nodata"),
    [
        (COUNTS, "uint16", 0, 0),
        (COUNTS, "float64", -9999, -9999),
        (SCALED, "float32", np.nan, None),
        (SCALED, "float32", 0, None),
    ],
)
def test_a_landsat_export_is_read_whether_or_not_it_was_scaled(tmp_path, bands, dtype, blank, nodata):
    export(
        tmp_path / f"scenes/farm_{LANDSAT}.tif",
        bands | QA | {"QA_RADSAT": 0, "change_SR_B5": 1},
        dtype,
        blank,
        nodata,
    )
    found = pixels(tmp_path)
    assert_clear_cloudy_masked(found, "nir", 0.44)
    assert found.surface_temperature[0, 0] == pytest.approx(305, abs=0.01)


def test_a_stack_of_dates_and_a_file_for_each_band(tmp_path):
    stack = {f"1_{LANDSAT}_{name}": values for name, values in (COUNTS | QA).items()}
    stack |= {"LE07_028031_20200723_SR_B2": 9455, "LE07_028031_20200723_SR_B4": 23273}
    export(tmp_path / "scenes/stack.tif", stack | {"LE07_028031_20200723_QA_PIXEL": QA["QA_PIXEL"]}, "uint16")
    for name, values in (COUNTS | QA).items():
        export(tmp_path / f"scenes/LC08_028031_20200731.{name}.tif", {"": values}, "uint16")
    found = pixels(tmp_path)
    assert found.time.dt.day.values.tolist() == [15, 23, 31]
    assert_clear_cloudy_masked(found, "nir", 0.44)


@pytest.mark.parametrize(
    ("name", "bands", "band"),
    [
        ("L30_T14TQL_20200715T171000", {"B3": 0.06, "B5": 0.44, "Fmask": [64, 64, 66, 64]}, "nir"),
        ("T14TQL_20200715T171000", {"B3": 0.06, "B5": 0.1, "B8A": 0.44, "Fmask": [64, 64, 66, 64]}, "nir"),
        ("20200715T170849_20200715T172222_T14TQL", {"B3": 600, "B8": 4400, "SCL": [4, 4, 9, 4]}, "nir"),
        ("MOD13Q1_2020_07_11", {"NDVI": 4400, "SummaryQA": [0, 0, 3, 0]}, "ndvi"),
    ],
)
def test_exports_of_other_products(tmp_path, name, bands, band):
    export(tmp_path / f"scenes/{name}.tif", bands, "float32")
    model = {"name": "gpp", "crop": "maize", "index": "wdrvi" if band == "ndvi" else "green_wdrvi"}
    assert_clear_cloudy_masked(pixels(tmp_path, model=model), band, 0.44)


@pytest.mark.parametrize(
    ("name", "bands", "reason"),
    [
        (LANDSAT, {"B3": 0.1, "B5": 0.4, "QA_PIXEL": s.CLEAR}, "quality and timing layers came without"),
        (LANDSAT, {"red": 0.1, "nir": 0.4}, r"bands \(red, nir\)"),
        (LANDSAT, {"SR_B3": 600, "SR_B5": 4400}, "nir is about 4400"),
        (LANDSAT, {"ST_B10": 31.9, "SR_B1": 0.1}, "surface_temperature is about 31.9"),
        (LANDSAT, SCALED | {"QA_PIXEL": 22000.5}, "qa_pixel has fractions"),
        ("T14TQL_20200715T171000", {"B3": 0.06, "B5": 0.44, "Fmask": 64}, "Put L30 or S30 in the name"),
        ("20200715T170849_20200715T172222_T14TQL", {"B3": 1600, "B8": 5400, "SCL": 4}, "offset of 1000"),
        ("MOD13Q1_2020-07-01", {"NDVI": 4400, "EVI": 3000}, "no composite of MOD13Q1 starts"),
    ],
)
def test_an_export_whose_meaning_is_in_doubt_is_left_out(tmp_path, name, bands, reason):
    export(tmp_path / f"scenes/{name}.tif", bands, "float32")
    with pytest.raises(InputError, match=f"{name}.tif: .*{reason}"):
        indexed(tmp_path / "scenes", tmp_path)


def order(path, layers, y, x, crs=None):
    """Two dates, with the names, types and Julian calendar of AppEEARS."""
    dims = ("time", "ydim", "xdim") if crs else ("time", "lat", "lon")
    time = ("time", [7497, 7513], {"units": "days since 2000-01-01 00:00:00", "calendar": "julian"})
    variables = {name: (dims, np.broadcast_to(v, (2, len(y), len(x))), a) for name, (v, a) in layers.items()}
    path.parent.mkdir(exist_ok=True)
    dataset = xr.Dataset(variables | {"crs": ((), 0, crs or {})}, {"time": time, dims[1]: y, dims[2]: x})
    dataset.to_netcdf(path)


@pytest.mark.parametrize("form", ["lon/lat", "south-up", "sinusoidal", "repacked"])
def test_an_appeears_netcdf_order_gives_each_date_and_place_its_value(tmp_path, form):
    lat, lon = 41.18 - np.arange(4) / 480, -96.48 + np.arange(4) / 480
    y, x, crs = lat, lon, None
    if form == "sinusoidal":
        metres = np.radians(6371007.181)
        y, crs = lat * metres, {"grid_mapping_name": "sinusoidal"}
        x = lon[1] * metres * np.cos(np.radians(lat[0])) + (np.arange(4) - 1) * metres / 480
    ndvi = np.arange(5000, 8200, 100, "int16").reshape(2, 4, 4)
    ndvi[1, 0, 1] = -3000
    packing = {"scale_factor": 1e-4, "_FillValue": np.int16(-3000)}
    if form == "south-up":
        y, ndvi = y[::-1], ndvi[:, ::-1]
    if form == "repacked":
        ndvi, packing = ndvi * 2, {"scale_factor": 5e-5, "_FillValue": np.int16(-6000)}
    layers = {"_250m_16_days_NDVI": (ndvi, packing), "_250m_16_days_pixel_reliability": (np.int8(0), {})}
    order(tmp_path / "scenes/MOD13Q1.061_250m_aid0001.nc", layers, y, x, crs)
    model = {"name": "gpp", "crop": "maize", "index": "wdrvi"}
    grid = {"crs": 4326, "resolution": 1 / 2400}
    found = cube(recipe_for(tmp_path / "scenes", tmp_path, period="2020-07", model=model, grid=grid))
    assert found.time.dt.day.values.tolist() == [11, 27]
    np.testing.assert_allclose(
        found.ndvi.sel(x=lon[1], y=lat[0], method="nearest"), [0.51, np.nan], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("pattern", "bands", "dtype"),
    [
        ("HLSS30.020_{}_doy2020197_aid0001_14N", {"B03": 0.06, "B8A": 0.44, "Fmask": [64, 64, 66, 64]}, "f4"),
        ("L08.002_{}_CU_doy2020197_aid0001", COUNTS | QA, "uint16"),
    ],
)
def test_appeears_geotiffs_of_hls_and_landsat(tmp_path, pattern, bands, dtype):
    for name, values in bands.items():
        blank = -9999 if dtype == "f4" else 0
        export(
            tmp_path / f"scenes/{pattern.format(name)}.tif", {"": values}, np.dtype(dtype).name, blank, blank
        )
    assert_clear_cloudy_masked(pixels(tmp_path), "nir", 0.44)
