"""Whole runs on simulated scenes, against the equations written out with plain numpy."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from pyproj import Transformer
from scipy.ndimage import uniform_filter

import fluxcore
from fluxcore import flags
from fluxcore.errors import IncompleteRunError, NoScenesError
from tests.support import modis
from tests.support import scenes as s

HALF_STEP = 1 / 128 + 1e-4


def expected(files, par=12):
    return s.maize_gpp(s.reflectance(s.read(files["SR_B3"])), s.reflectance(s.read(files["SR_B5"])), par)


def maps(record, *assets, **grid):
    return [s.mosaic(s.items(record.output), asset, **grid) for asset in assets or ("gpp", "flags")]


def edit_items(folder, change):
    for path in Path(folder, "index", "items").iterdir():
        item = json.loads(path.read_text())
        change(item)
        path.write_text(json.dumps(item))


def test_every_pixel_is_in_its_place_with_potential_par(tmp_path, run):
    files = s.write_scene(tmp_path / "scenes")
    record = run(s.recipe(tmp_path, model={"name": "gpp", "crop": "maize"}))
    x, y = np.meshgrid(s.WEST + 15 + 30 * np.arange(64), s.NORTH - 15 - 30 * np.arange(48))
    lat = Transformer.from_crs(s.CRS, 4326, always_xy=True).transform(x, y)[1]
    gpp, uncertainty = maps(record, "gpp", "gpp_uncertainty")
    np.testing.assert_allclose(gpp, expected(files, s.potential_par(date(2020, 7, 15), lat)), atol=HALF_STEP)
    np.testing.assert_allclose(uncertainty, np.sqrt(1.9**2 + 0.45 * gpp), atol=0.02)


@pytest.mark.parametrize(
    "declared",
    [
        {},
        {"raster:bands": [{"scale": 2.75e-5, "offset": -0.2, "nodata": 0}]},
        {"bands": [{"raster:scale": 2.75e-5}]},
    ],
    ids=["absent", "raster-bands", "stac-1.1"],
)
def test_scale_is_applied_once_however_the_item_declares_it(tmp_path, run, declared):
    files = s.write_scene(tmp_path / "scenes")
    recipe = s.recipe(tmp_path)
    edit_items(tmp_path, lambda item: [asset.update(declared) for asset in item["assets"].values()])
    np.testing.assert_allclose(maps(run(recipe))[0], expected(files), atol=HALF_STEP)


@pytest.mark.parametrize("spelling", ["proj:epsg", "none"])
def test_either_spelling_of_the_crs_or_none(tmp_path, run, spelling):
    def respell(item):
        for fields in (item["properties"], *item["assets"].values()):
            for key in [
                key
                for key in fields
                if key.startswith("proj:") and (spelling == "none" or key == "proj:code")
            ]:
                del fields[key]
            fields.update({"proj:epsg": 32614} if spelling == "proj:epsg" else {})

    files = s.write_scene(tmp_path / "scenes")
    recipe = s.recipe(tmp_path)
    edit_items(tmp_path, respell)
    np.testing.assert_allclose(maps(run(recipe))[0], expected(files), atol=HALF_STEP)


@pytest.mark.parametrize(("sensor", "nir_bit", "red_bit"), [("LC08", 4, 3), ("LE07", 3, 2), ("LT04", 3, 2)])
def test_each_mask_gives_its_own_reason(tmp_path, run, sensor, nir_bit, red_bit):
    qa, radsat, nir = np.full(s.SHAPE, s.CLEAR), np.zeros(s.SHAPE), np.full(s.SHAPE, 20000, "uint16")
    qa[0, :7] = [s.FILL, s.CLEAR | 2, s.CLEAR | 4, s.CLOUD, s.SHADOW, s.SNOW, s.CLEAR | 128]
    radsat[1, :2] = [1 << nir_bit, 1 << red_bit]
    nir[2, :5] = [0, 7272, 7273, 43636, 43637]
    s.write_scene(tmp_path / "scenes", sensor=sensor, qa=qa, radsat=radsat, nir=nir, green=0.06)
    gpp, found = maps(run(s.recipe(tmp_path)))
    reasons = found.astype(int) & (flags.blocking() | flags.WATER.mask)
    named = [flags.NO_DATA, flags.CLOUD, flags.CLOUD, flags.CLOUD, flags.SHADOW, flags.SNOW, flags.WATER]
    assert reasons[0, :7].tolist() == [flag.mask for flag in named]
    assert reasons[1, :2].tolist() == [flags.SATURATED.mask, 0], "red is not read, so it may saturate"
    assert reasons[2, :5].tolist() == [
        flags.NO_DATA.mask,
        flags.OUT_OF_RANGE.mask,
        0,
        0,
        flags.OUT_OF_RANGE.mask,
    ]
    assert (np.isnan(gpp) == ((reasons & flags.blocking()) != 0)).all()


def test_beyond_the_scene_is_no_data_and_a_qa_file_tagged_zero_keeps_its_best_pixels(tmp_path, run):
    files = s.write_scene(tmp_path / "scenes", grid={"nodata": 0})
    wide = {"shape": (58, 74), "west": s.WEST - 150, "north": s.NORTH + 150}
    gpp, found = maps(run(s.recipe(tmp_path, region=s.region(**wide))), **wide)
    np.testing.assert_allclose(gpp[5:-5, 5:-5], expected(files), atol=HALF_STEP)
    assert (found[:5] == flags.NO_DATA.mask).all() and np.isnan(gpp[:, -5:]).all()


def test_files_that_were_scaled_already_are_refused_and_float_counts_are_read(tmp_path, run):
    files = s.write_scene(tmp_path / "scenes")
    right, nir = expected(files), s.read(files["SR_B5"])
    s.write_raster(files["SR_B5"], nir.astype("float64"), nodata=-1.7e308)
    np.testing.assert_allclose(maps(run(s.recipe(tmp_path)))[0], right, atol=HALF_STEP)
    s.write_raster(files["SR_B5"], s.reflectance(nir).astype("float32"))
    with pytest.raises(IncompleteRunError, match="scaled already"):
        run(s.recipe(tmp_path))


def test_overlapping_rows_count_once_and_a_pixel_comes_whole_from_one_scene(tmp_path, run):
    cloudy = np.where(np.arange(64) < 20, s.CLOUD, s.CLEAR)
    first = s.write_scene(tmp_path / "scenes", tile="028031", qa=cloudy)
    second = s.write_scene(
        tmp_path / "scenes", tile="028032", time="17:05:54", seed=1, grid={"north": s.NORTH - 600}
    )
    record = run(s.recipe(tmp_path, region=s.region((68, 64))))
    right = np.full((68, 64), np.nan)
    right[20:] = expected(second)
    right[:48, 20:] = expected(first)[:, 20:]
    gpp, found = maps(record, shape=(68, 64))
    assert len(record.done) == 1
    np.testing.assert_allclose(gpp, right, atol=HALF_STEP)
    assert (found[:20, :20] == flags.CLOUD.mask).all()


def test_one_pass_across_utc_midnight_is_one_date(tmp_path, run):
    grid = {"crs": "EPSG:32655", "west": 600015, "north": -3800025}
    s.write_scene(tmp_path / "scenes", "2020-07-14", tile="091083", time="23:59:50", grid=grid)
    s.write_scene(tmp_path / "scenes", "2020-07-15", tile="091084", time="00:00:14", grid=grid)
    [item] = s.items(run(s.recipe(tmp_path, region=s.region(**grid), period="2020-07-14")).output)
    assert len(item.properties["fluxcore:sources"]) == 2 and item.properties["proj:code"] == "EPSG:32655"


def test_the_latest_processing_wins(tmp_path, run):
    s.write_scene(tmp_path / "scenes", processed="20200716", tier="RT")
    latest = s.write_scene(tmp_path / "scenes", processed="20200912", seed=1)
    record = run(s.recipe(tmp_path))
    assert record.scenes == 1
    np.testing.assert_allclose(maps(record)[0], expected(latest), atol=HALF_STEP)


def test_a_scene_without_qa_runs_with_a_warning_and_a_flag(tmp_path, scheduler):
    s.write_scene(tmp_path / "scenes", qa=None, radsat=None)
    with pytest.warns(fluxcore.FluxcoreWarning, match="No QA band"):
        record = fluxcore.run(s.recipe(tmp_path), scheduler=scheduler)
    gpp, found = maps(record)
    assert np.isfinite(gpp).all() and (found.astype(int) & flags.NO_QA.mask).all()


def test_all_cloud_is_published_as_such_and_said(tmp_path, run):
    s.write_scene(tmp_path / "scenes", qa=s.CLOUD)
    record = run(s.recipe(tmp_path))
    assert record.empty == record.done and any("No clear" in w and "cloud" in w for w in record.warnings)
    assert (maps(record)[1] == flags.CLOUD.mask).all()


def test_thermal_keys_follow_the_sensor_and_scenes_without_one_are_reported(tmp_path, run):
    s.write_scene(tmp_path / "scenes", "2020-07-07", sensor="LE07", temperature=303)
    s.write_scene(tmp_path / "scenes", "2020-07-15", temperature=303)
    s.write_scene(tmp_path / "scenes", "2020-07-23", sensor="LC09")
    recipe = s.recipe(tmp_path, model="wdi", weather=s.WEATHER | {"surface_temperature": 300})
    record = run(recipe)
    assert (
        len(record.done) == 2
        and "no surface_temperature" in record.unusable_scenes["LC09_L2SP_028031_20200723_20200912_02_T1"]
    )
    assert all("plot" in item.assets for item in s.items(record.output))
    with pytest.raises(fluxcore.FluxcoreError, match="surface_temperature"):
        run(recipe, period="2020-07-23")


def test_pixels_outside_a_polygon_are_flagged(tmp_path, run):
    files = s.write_scene(tmp_path / "scenes")
    corners = [(s.WEST, s.NORTH), (s.WEST + 1207, s.NORTH), (s.WEST, s.NORTH - 1207), (s.WEST, s.NORTH)]
    crs = {"type": "name", "properties": {"name": s.CRS}}
    (path := tmp_path / "farm.geojson").write_text(
        json.dumps({"type": "Polygon", "coordinates": [corners], "crs": crs})
    )
    gpp, found = maps(run(s.recipe(tmp_path, region=str(path), grid={"tile": 16})))
    inside = (
        np.add.outer(np.arange(48), np.arange(64)) < 1207 / 30
    )  # the near corner of each pixel that it touches
    np.testing.assert_allclose(gpp, np.where(inside, expected(files), np.nan), atol=HALF_STEP)
    assert set(found[~inside & ~np.isnan(found)]) == {flags.OUTSIDE_REGION.mask}


def test_no_scenes_says_what_the_catalog_holds(tmp_path, run):
    s.write_scene(tmp_path / "scenes")
    with pytest.raises(NoScenesError, match=r"covers \[-96.48, 41.18.*2020-07-15"):
        run(s.recipe(tmp_path, period="2019"))
    assert s.latest_run(tmp_path / "out")["status"] == "no_scenes"


def test_constants_and_rasters_stand_in_for_retrieved_inputs(tmp_path, run):
    s.write_scene(tmp_path / "scenes", temperature=303)
    lai = np.broadcast_to(np.linspace(10, 50, 64).astype("uint8"), s.SHAPE)
    with rasterio.open(
        s.write_raster(tmp_path / "lai.tif", lai, driver="GTiff", blocksize=None, overviews=None), "r+"
    ) as file:
        file.scales = [0.1]
    canopy = {"canopy_height": 1.5, "green_fraction": 1, "crop": "maize"}
    record = run(
        s.recipe(
            tmp_path, model={"name": "tseb-pt", "lai": str(tmp_path / "lai.tif")} | canopy, weather=s.WEATHER
        )
    )
    place = {"time": np.datetime64("2020-07-15T17:05:30"), "lat": 41.185, "lon": -96.47}
    inputs = s.WEATHER | place | {"surface_temperature": 303.0, "lai": ("x", lai[0] * 0.1)}
    direct = fluxcore.estimate("tseb-pt", inputs, **canopy).latent_heat.values
    np.testing.assert_allclose(maps(record, "latent_heat")[0], np.broadcast_to(direct, s.SHAPE), atol=1)


def test_sharpening_conserves_temperature_and_does_not_depend_on_tiles(tmp_path, run):
    cover = np.kron(np.random.default_rng(3).random((8, 11)), np.ones((6, 6)))[:48, :64]
    s.write_scene(
        tmp_path / "scenes",
        red=0.15 - 0.12 * cover,
        nir=0.2 + 0.3 * cover,
        temperature=uniform_filter(315 - 14 * cover, 5),
    )
    recipe = s.recipe(tmp_path, model="wdi", weather=s.WEATHER)
    window = {"x": slice(s.WEST, s.WEST + 1920), "y": slice(s.NORTH, s.NORTH - 1440)}
    plain, sharp, tiled = (
        fluxcore.open_cube(recipe | changes).surface_temperature.isel(time=0).sel(window).values
        for changes in ({}, {"sharpen": True}, {"sharpen": True, "grid": {"tile": 18}})
    )
    np.testing.assert_array_equal(sharp, tiled)
    truth = 315 - 14 * cover
    assert np.std(sharp - truth) < 0.7 * np.std(plain - truth)
    assert np.mean(sharp.astype("f8") ** 4) ** 0.25 == pytest.approx(
        np.mean(plain.astype("f8") ** 4) ** 0.25, abs=1e-3
    )


def test_the_cube_is_lazy_decoded_masked_and_feeds_estimate(tmp_path, run):
    cloudy = np.where(np.arange(64) < 20, s.CLOUD, s.CLEAR)
    files = s.write_scene(tmp_path / "scenes", qa=cloudy, temperature=299.39)
    s.write_scene(tmp_path / "scenes", "2020-07-31", seed=1)
    recipe = s.recipe(tmp_path, model={"name": "gpp", "crop": "maize"}, grid={"tile": 32})
    cube = fluxcore.open_cube(recipe)
    assert (
        cube.nir.chunks and cube.nir.dtype == "float32" and cube.rio.crs == s.CRS and cube.sizes["time"] == 2
    )
    first = cube.isel(time=0).sel(x=slice(s.WEST, s.WEST + 1920), y=slice(s.NORTH, s.NORTH - 1440))
    assert (first.x[0], first.y[0]) == (s.WEST + 15, s.NORTH - 15)
    np.testing.assert_allclose(
        first.red, np.where(cloudy == s.CLEAR, s.reflectance(s.read(files["SR_B4"])), np.nan), atol=1e-6
    )
    assert first.surface_temperature[0, 30] == pytest.approx(299.39, abs=0.01)
    published = s.mosaic(s.on(s.items(run(recipe).output), "2020-07-15"), "gpp")
    np.testing.assert_allclose(fluxcore.estimate("gpp", first, crop="maize").gpp, published, atol=HALF_STEP)


def test_a_files_own_mask_is_no_data(tmp_path, run):
    path = s.write_scene(tmp_path / "scenes", grid={"driver": "GTiff"})["SR_B5"]
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "r+") as file:
        file.write_mask(~np.eye(*s.SHAPE, dtype=bool))
    assert (np.isnan(maps(run(s.recipe(tmp_path)))[0]) == np.eye(*s.SHAPE)).all()


def test_the_cube_carries_each_pixels_own_day_to_estimate(tmp_path, run):
    modis.write_granule(tmp_path / "scenes", "MOD09A1", "2020-10-07", day_of_year=288)
    recipe = s.recipe(
        tmp_path,
        source=s.index(tmp_path / "scenes"),
        period="2020-10",
        model={"name": "gpp", "crop": "maize"},
    )
    cube = fluxcore.open_cube(recipe)
    assert cube.pixel_time.max().values == np.datetime64("2020-10-14")
    published = fluxcore.open_product(run(recipe).output).gpp
    np.testing.assert_allclose(fluxcore.estimate("gpp", cube, crop="maize").gpp, published, atol=HALF_STEP)
    assert np.isfinite(published).any()


def test_a_field_on_the_pixels_edges_does_not_take_its_neighbours_flags(tmp_path, run, cli):
    s.write_scene(tmp_path / "scenes", shape=(8, 8))
    field = shapely.box(s.WEST + 59.999, s.NORTH - 180.001, s.WEST + 180.001, s.NORTH - 59.999)
    path = tmp_path / "field.geojson"
    path.write_text(json.dumps(field.__geo_interface__ | {"crs": {"properties": {"name": s.CRS}}}))
    output = run(s.recipe(tmp_path, region=str(path))).output
    assert cli("extract", output, path, "--out", tmp_path / "totals.csv").returncode == 0
    [row] = pd.read_csv(tmp_path / "totals.csv").to_dict("records")
    assert not row["flags"] & flags.OUTSIDE_REGION.mask and row["valid_share"] == pytest.approx(1, abs=1e-4)
