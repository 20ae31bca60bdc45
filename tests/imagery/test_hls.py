"""Harmonized Landsat Sentinel-2, from downloads and from a provider. Reflectances are simulated."""

import json
import shutil

import numpy as np
import pytest
import rasterio

from fluxcore.errors import InputError, SourceError
from fluxcore.flags import CLOUD, NO_DATA, OUT_OF_RANGE, SHADOW, SNOW, WATER
from fluxcore.imagery.products import providers
from tests.support import hls
from tests.support import scenes as s
from tests.support.products import cube, indexed, plan, recipe_for

GRID = {"west": hls.WEST, "north": hls.NORTH}
REGION = s.region((48, 64), **GRID)


def test_l30_and_s30_from_planetary_computer_make_one_series(tmp_path, run, monkeypatch):
    hls.write_granule(tmp_path / "blobs", "L30", "2020-07-10")
    hls.write_granule(tmp_path / "blobs", "S30", "2020-07-14", nir=0.9, fmask=hls.CLOUD)
    hls.write_granule(tmp_path / "blobs", "S30", "2020-07-19")
    with hls.planetary_computer(tmp_path / "blobs", monkeypatch) as provider:
        source = {"catalog": provider, "product": "hls"}
        recipe = s.recipe(tmp_path, source=source, region=REGION, period="2020-07-10/2020-07-19")
        record = run(recipe | {"steps": ["period"]})
    total = s.mosaic(s.items(record.output), "gpp_total", **GRID)
    np.testing.assert_allclose(total, 10 * s.maize_gpp(0.06, 0.44, 12), rtol=1e-3)


def test_each_half_is_read_by_its_own_band_numbers(tmp_path):
    hls.write_granule(tmp_path / "scenes", "L30", "2020-07-10")
    hls.write_granule(tmp_path / "scenes", "S30", "2020-07-12")
    found = cube(recipe_for(tmp_path / "scenes", tmp_path, period="2020-07")).median(["y", "x"])
    for band, value in {"green": 0.06, "nir": 0.44, "swir1": 0.2, "swir2": 0.1}.items():
        np.testing.assert_allclose(found[band], [value, value], rtol=1e-6)
    np.testing.assert_allclose(found.red_edge, [np.nan, 0.11], rtol=1e-6)
    assert providers()["planetary-computer"].product("hls2-l30").collections == ("hls2-l30",)


def test_items_that_leave_the_half_or_the_hemisphere_in_doubt(tmp_path):
    south = {"crs": "EPSG:32618", "west": 399960, "north": -900000}
    item = hls.item_of(hls.write_granule(tmp_path, "S30", "2020-07-10", tile="18MVS", grid=south), str)
    item["properties"]["proj:epsg"] = 32718  # the files have the northern code
    (path := tmp_path / "item.json").write_text(json.dumps(item))
    recipe = s.recipe(tmp_path, source={"catalog": str(path), "product": "hls"}, region=item["bbox"])
    assert np.isfinite(cube(recipe, "nir").nir).sum() == 48 * 64
    del item["properties"]["platform"]
    path.write_text(json.dumps(item | {"id": "granule", "assets": {"B03": {"href": "a"}}}))
    with pytest.raises(SourceError, match="tells L30 from S30"):
        plan(recipe)


@pytest.mark.parametrize(
    ("kind", "corner", "sensed"), [("L30", (600, 1200), "21:11:59"), ("S30", (2600, 3000), "17:55:57")]
)
def test_a_real_mask_is_read_as_its_own_description_says(data, tmp_path, kind, corner, sensed):
    [real] = data.glob(f"imagery/hls/HLS.{kind}.*.Fmask.tif")
    (folder := tmp_path / "scenes").mkdir()
    shutil.copy(real, folder)
    with pytest.raises(InputError, match=f"Left out {real.name}: .* without a band"):
        indexed(folder, tmp_path)
    window = rasterio.windows.Window(*corner, 300, 300)
    with rasterio.open(real) as file:
        words, (west, north) = file.read(1, window=window), file.window_transform(window) @ (0, 0)
        grid = {"crs": file.crs, "west": west, "north": north}
    for key in ("B03", "B05", "B8A"):
        path = folder / real.name.replace("Fmask", key)
        s.write_raster(path, np.full((300, 300), 1000, "int16"), **grid)
    recipe = recipe_for(folder, tmp_path, region=s.region((300, 300), **grid), grid={"crs": str(grid["crs"])})
    found = cube(recipe, "flags").isel(time=0)
    assert sensed in str(found.time.values)
    flags = found["flags"].sel(x=slice(west, west + 9000), y=slice(north, north - 9000)).values
    expected = {CLOUD: words & 0b110, SHADOW: words & 8, SNOW: words & 16, WATER: words & 32}
    for flag, where in (expected | {OUT_OF_RANGE: words >= 192, NO_DATA: words == 255}).items():
        np.testing.assert_array_equal(flags & flag.mask != 0, where != 0, flag.name)
    assert 0.02 < (flags & CLOUD.mask != 0).mean() < 0.98


@pytest.mark.parametrize(("product", "days"), [("hls2-l30", [10]), ("hls2-s30", [12]), ("hls", [10, 12])])
def test_one_half_can_be_chosen_from_downloads(tmp_path, product, days):
    hls.write_granule(tmp_path / "scenes", "L30", "2020-07-10")
    hls.write_granule(tmp_path / "scenes", "S30", "2020-07-12")
    recipe = recipe_for(tmp_path / "scenes", tmp_path, period="2020-07")
    source = recipe["source"] if isinstance(recipe["source"], dict) else {"catalog": recipe["source"]}
    found = cube(recipe | {"source": source | {"product": product}}, "nir")
    assert found.time.dt.day.values.tolist() == days
