import numpy as np
import pytest
import rasterio
from affine import Affine
from odc.geo.geobox import GeoBox
from pyproj import Transformer
from rasterio.enums import Resampling
from rasterio.vrt import WarpedVRT

import fluxcore
from fluxcore import flags
from fluxcore.engine.plan import make_plan
from fluxcore.engine.recipe import load_recipe
from fluxcore.errors import RecipeError
from fluxcore.imagery import resample
from fluxcore.imagery.open_raster import OpenRaster
from fluxcore.imagery.products import Band
from fluxcore.imagery.scenes import Asset
from fluxcore.remote.access import Access
from tests.support import scenes as s


def warped(path, like, resampling=Resampling.nearest):
    """GDAL's answer, with its approximation turned off."""
    grid = {"crs": like.crs, "transform": like.transform, "width": like.width, "height": like.height}
    with rasterio.open(path) as file, WarpedVRT(file, resampling=resampling, tolerance=1e-9, **grid) as vrt:
        return vrt.read(1)


def test_the_direct_read_and_the_warp_agree(tmp_path):
    path = s.write_scene(tmp_path)["SR_B5"]
    target = GeoBox((60, 40), Affine(30, 0, s.WEST + 900, 0, -30, s.NORTH + 120), s.CRS)
    with rasterio.open(path) as file:
        raster = OpenRaster(
            file, Asset(str(path), Band(assets=("nir",))), Access(), lambda values: values, np.uint16(0)
        )
        assert resample.aligned_offset(raster.geobox, target) == (-4, 30)
        direct = resample.nearest(raster, target)
        np.testing.assert_array_equal(direct, resample.warp_nearest(raster, target))
    np.testing.assert_array_equal(direct[4:52, :34], s.read(path)[:, 30:])
    like = type("Like", (), {"crs": s.CRS, "transform": target.affine, "width": 40, "height": 60})
    np.testing.assert_array_equal(direct, warped(path, like))


@pytest.mark.parametrize(
    "grid", [{"crs": "EPSG:5070"}, {"crs": 32615}, {"crs": "epsg:4326"}, {"resolution": 50}]
)
def test_a_warped_run_matches_gdal(tmp_path, run, grid):
    files = s.write_scene(tmp_path / "scenes", shape=(150, 150), qa=np.where(np.eye(150), s.CLOUD, s.CLEAR))
    found = s.items(run(s.recipe(tmp_path, region=s.region((150, 150)), grid=grid | {"tile": 100})).output)
    for item in found:
        with rasterio.open(item.assets["gpp"].get_absolute_href()) as out:
            green, nir, qa = (warped(files[layer], out) for layer in ("SR_B3", "SR_B5", "QA_PIXEL"))
            right = np.where(qa == s.CLEAR, s.maize_gpp(s.reflectance(green), s.reflectance(nir), 12), np.nan)
            np.testing.assert_allclose(out.read(1), right, atol=0.008)
    assert sum(item.properties["fluxcore:valid_pixels"] for item in found) > 7000


@pytest.mark.parametrize(("resampling", "resolution"), [("nearest", 30), ("bilinear", 30), ("average", 90)])
def test_results_do_not_depend_on_tile_size(tmp_path, resampling, resolution):
    s.write_scene(tmp_path / "scenes", qa=np.where(np.eye(*s.SHAPE), s.CLOUD, s.CLEAR))
    grid = {"crs": "EPSG:5070", "resampling": resampling, "resolution": resolution}
    whole, tiled = (
        fluxcore.open_cube(s.recipe(tmp_path, grid=grid | {"tile": tile}))[["nir", "flags"]].compute()
        for tile in (2048, 37)
    )
    for name in ("nir", "lat", "lon"):
        np.testing.assert_array_equal(whole[name], tiled[name])
    assert np.isfinite(whole.nir).sum() > 200


@pytest.mark.parametrize(("resampling", "resolution"), [("bilinear", 20), ("average", 90)])
def test_cloud_and_fill_never_bleed_into_a_blended_value(tmp_path, resampling, resolution):
    qa, nir = np.full(s.SHAPE, s.CLEAR), np.full(s.SHAPE, s.counts(0.3))
    qa[10, 10], nir[10, 10] = s.CLOUD, s.counts(0.9)
    qa[:, 30], nir[:, 30] = s.FILL, 0
    s.write_scene(tmp_path / "scenes", qa=qa, nir=nir)
    cube = fluxcore.open_cube(s.recipe(tmp_path, grid={"resampling": resampling, "resolution": resolution}))
    assert (cube.nir.min().values, cube.nir.max().values) == pytest.approx((0.3, 0.3), abs=2e-5)
    assert (cube.flags & flags.CLOUD.mask).any()


def test_blended_values_are_the_mean_and_the_plane(tmp_path):
    plane = (10000 + np.add.outer(40 * np.arange(48), 90 * np.arange(64))).astype("uint16")
    s.write_scene(tmp_path / "scenes", nir=plane)
    for resampling, resolution in (("bilinear", 20), ("average", 120)):
        cube = fluxcore.open_cube(
            s.recipe(tmp_path, grid={"resampling": resampling, "resolution": resolution})
        )
        nir = cube.nir.isel(time=0).sel(
            x=slice(s.WEST + 90, s.WEST + 1800), y=slice(s.NORTH - 90, s.NORTH - 1300)
        )
        right = 10000 + 40 * ((s.NORTH - nir.y) / 30 - 0.5) + 90 * ((nir.x - s.WEST) / 30 - 0.5)
        np.testing.assert_allclose(nir, s.reflectance(right), atol=1e-6)


def test_a_region_across_utm_zones_has_one_crs(tmp_path, run):
    x, y = Transformer.from_crs(s.CRS, 32615, always_xy=True).transform(s.WEST + 45000, s.NORTH)
    s.write_scene(tmp_path / "scenes")
    s.write_scene(
        tmp_path / "scenes", "2020-07-08", tile="027031", grid={"crs": "EPSG:32615", "west": x, "north": y}
    )
    found = s.items(run(s.recipe(tmp_path, region=[-96.5, 41.14, -95.9, 41.2])).output)
    assert {item.properties["proj:code"] for item in found} == {s.CRS}
    assert [item.properties["fluxcore:valid_pixels"] for item in found] == pytest.approx(
        [48 * 64] * 2, rel=0.02
    )


def test_a_tile_under_the_bulging_edge_of_a_large_footprint_is_not_dropped(tmp_path, run):
    """In Albers the scene's southern edge sags 15 km below the line between its corners."""
    s.write_scene(
        tmp_path / "scenes",
        shape=(50, 120),
        grid={"crs": "EPSG:4326", "west": -102, "north": 45, "size": 0.1},
    )
    record = run(s.recipe(tmp_path, region=[-96.01, 40.01, -95.99, 40.03], grid={"crs": "EPSG:5070"}))
    assert record.valid_pixels == record.pixels > 0


@pytest.mark.parametrize("crs", [None, "EPSG:32723"])
def test_southern_scenes_keep_their_lattice(tmp_path, run, crs):
    grid = {"crs": "EPSG:32623", "west": 584385, "north": -2222685}
    files = s.write_scene(tmp_path / "scenes", grid=grid)
    found = s.items(run(s.recipe(tmp_path, region=s.region(**grid), grid={"crs": crs})).output)
    gpp = s.mosaic(found, "gpp", west=584385, north=-2222685 + 10_000_000 * bool(crs))
    green, nir = (s.reflectance(s.read(files[layer])) for layer in ("SR_B3", "SR_B5"))
    np.testing.assert_allclose(gpp, s.maize_gpp(green, nir, 12), atol=0.008)


@pytest.mark.parametrize("box", [[179.99, 51.48, 180, 51.49], [-180, 51.48, -179.99, 51.49]])
def test_a_scene_across_180_degrees_is_found_from_both_sides(tmp_path, run, box):
    x, y = Transformer.from_crs(4326, 32660, always_xy=True).transform(180, 51.485)
    s.write_scene(
        tmp_path / "scenes", shape=(100, 100), grid={"crs": "EPSG:32660", "west": x - 1500, "north": y + 1500}
    )
    record = run(s.recipe(tmp_path, region=box, period="2020-07"))
    assert record.valid_pixels == record.pixels > 0
    for item in s.items(record.output):
        assert all(179.9 < abs(item.bbox[side]) <= 180 for side in (0, 2))


def test_tiles_of_different_regions_line_up(tmp_path):
    s.write_scene(tmp_path / "scenes")
    small, large = (
        {
            tile.name: tile.geobox
            for tile in make_plan(load_recipe(s.recipe(tmp_path, region=box, grid={"tile": 16}))).tiles
        }
        for box in (s.region(), [-96.5, 41.15, -96.4, 41.2])
    )
    whole = [name for name, geobox in small.items() if geobox.shape.yx == (16, 16)]
    assert whole and all(small[name] == large[name] for name in whole)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"region": [-180, -90, 180, 90], "grid": {"resolution": 1}},
            r"510,06\d,\d{3} km² at 1 m is 5.1e\+14 pixels",
        ),
        ({"region": [-125, 25, -67, 49]}, "EPSG:5070"),
        (
            {"region": [-125, 25, -67, 49], "grid": {"crs": 5070}, "period": "1985/2020", "steps": ["day"]},
            "units",
        ),
        ({"grid": {"crs": "EPSG:4326", "resolution": 30}}, "in degrees"),
        ({"grid": {"crs": "EPSG:9999999"}}, "EPSG code"),
        ({"grid": {"crs": "EPSG:4978"}}, "two-dimensional"),
        ({"region": [179, 50, -179, 51]}, "antimeridian"),
    ],
)
def test_refused_before_any_search(tmp_path, changes, words):
    recipe = (
        s.recipe(tmp_path, source={"catalog": "http://127.0.0.1:9", "product": "landsat-c2-l2"}) | changes
    )
    with pytest.raises(RecipeError, match=words):
        make_plan(load_recipe(recipe))


def test_the_ground_covered_by_a_box_does_not_depend_on_tile_size(tmp_path):
    s.write_scene(tmp_path / "scenes")
    recipes = (s.recipe(tmp_path, grid={"crs": 32616, "resolution": 6, "tile": tile}) for tile in (16, 4096))
    small, large = (
        sum(t.geobox.width * t.geobox.height for t in make_plan(load_recipe(r)).tiles) for r in recipes
    )
    assert small == large
