from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
from affine import Affine
from odc.geo.geobox import GeoBox
from rio_cogeo import cog_validate

from fluxcore.store import cog
from fluxcore.store.block_codec import BlockEncoder
from fluxcore.store.overviews import count_flagged


def written(path, values, crs="EPSG:5070", precision=2**-6):
    geobox = GeoBox(values.shape, Affine(0.25, 0, -10.5, 0, -0.03125, 40.25), crs)
    path.write_bytes(cog.encode(values, geobox, "gpp", "µmol m-2 s-1", {"NOTE": "a < b & c"}, precision).data)
    return geobox


@pytest.mark.parametrize(
    ("shape", "crs"), [((1, 1), "EPSG:32614"), ((300, 17), "EPSG:4326"), ((1025, 1301), "EPSG:5070")]
)
@pytest.mark.parametrize("dtype", ["float32", "uint16", "uint32"])
def test_gdal_reads_back_what_was_written(tmp_path, shape, crs, dtype):
    values = np.random.default_rng(0).integers(0, 60000, shape).astype(dtype)
    geobox = written(path := tmp_path / "a.tif", values, crs)
    assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(1), values)
        assert (file.crs.to_string(), file.transform, file.scales, file.offsets) == (
            crs,
            geobox.affine,
            (1,),
            (0,),
        )
        assert (file.units, file.descriptions, file.tags()["NOTE"]) == (
            ("µmol m-2 s-1",),
            ("gpp",),
            "a < b & c",
        )
        assert np.isnan(file.nodata) if dtype == "float32" else file.nodata is None
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and file.compression.name == "deflate"


def test_overviews_average_fluxes_and_never_blend_flags(tmp_path):
    random = np.random.default_rng(0)
    flux = np.where(random.random((1024, 1024)) < 0.3, np.nan, random.integers(0, 2000, (1024, 1024)) / 64)
    written(tmp_path / "flux.tif", flux)
    with rasterio.open(tmp_path / "flux.tif", overview_level=1) as file, pytest.warns(match="empty slice"):
        flux[:4, :4] = np.nan
        np.testing.assert_allclose(
            file.read(1)[1:], np.nanmean(flux.reshape(256, 4, 256, 4), (1, 3))[1:], atol=0.008
        )
    written(tmp_path / "flags.tif", random.choice(np.array([2, 8], "uint16"), (1024, 1024)))
    with rasterio.open(tmp_path / "flags.tif", overview_level=1) as file:
        assert set(np.unique(file.read(1))) == {2, 8}


def test_rounding_is_to_the_nearest_step_and_leaves_no_negative_zero(tmp_path):
    written(path := tmp_path / "a.tif", np.array([[-0.001, -7.51, 12.3456, 3000.01]], "float32"))
    with rasterio.open(path) as file:
        assert file.read(1).tobytes() == np.array([0, -481 / 64, 790 / 64, 192001 / 64], "float32").tobytes()


def blocks_of_every_kind():
    random = np.random.default_rng(0)
    noise = random.integers(0, 2**32, (512, 512), "uint32")
    patches = np.kron(random.integers(0, 3, (16, 16)), np.ones((32, 32)))
    sparse = np.where(random.random((512, 512)) < 0.002, noise, 0).astype("uint32")
    return [noise.view("float32"), patches.astype("float32"), np.zeros((512, 512), "float32"), sparse]


@pytest.mark.parametrize("sample", range(4))
def test_any_block_inflates_to_itself_under_a_code_made_for_any_other(sample):
    for dtype, predictor in (("float32", 3), ("uint32", 2)):
        blocks = [block.view(dtype) for block in blocks_of_every_kind()]
        encoder = BlockEncoder(blocks[sample], 512, np.float32(0))
        for block in blocks:
            restored = cog.decode_block(encoder.compress(block, 0, 0), 512, block.dtype, predictor)
            np.testing.assert_array_equal(restored, block)


@pytest.mark.parametrize("shape", [(300, 511), (513, 1), (1027, 775)])
def test_overviews_and_statistics_are_of_the_rounded_values_whatever_the_size(tmp_path, shape):
    random = np.random.default_rng(2)
    values = np.where(random.random(shape) < 0.4, np.nan, random.normal(3, 5, shape)).astype("float32")
    geobox = GeoBox(shape, Affine(30, 0, 0, 0, -30, 0), "EPSG:5070")
    encoded, stored = cog.encode(values, geobox, "gpp", "", {}, 0.25), np.rint(values * 4.0) / 4
    assert encoded.statistics == {
        "count": np.isfinite(values).sum(),
        "valid_percent": pytest.approx(100 * np.isfinite(values).mean(), abs=1e-4),
        "minimum": np.nanmin(stored),
        "maximum": np.nanmax(stored),
        "mean": pytest.approx(np.nanmean(stored, dtype=float), rel=1e-5),
    }
    (path := tmp_path / "a.tif").write_bytes(encoded.data)
    cells = np.pad(stored, [(0, side % 2) for side in shape], constant_values=np.nan)
    cells = np.ma.masked_invalid(cells).reshape(len(cells) // 2, 2, -1, 2)
    with rasterio.open(path) as whole, rasterio.open(path, overview_level=0) as overview:
        np.testing.assert_array_equal(whole.read(1), stored)
        np.testing.assert_array_equal(overview.read(1), np.rint(4 * cells.mean((1, 3)).filled(np.nan)) / 4)


@pytest.mark.parametrize("dtype", ["uint16", "uint32"])
def test_flags_are_counted_on_a_large_map(dtype):
    top_bit = np.iinfo(dtype).max // 2 + 1
    flags = np.tile(np.array([0, 1, 3, top_bit], dtype), (3, 150))
    assert count_flagged(flags, [1, 2, 4, top_bit | 2]) == [900, 450, 0, 900]


def test_equal_maps_give_equal_bytes_in_any_thread_and_with_any_nan(tmp_path):
    random = np.random.default_rng(1)
    values = np.where(random.random((700, 900)) < 0.2, np.nan, random.normal(12, 2, (700, 900))).astype(
        "float32"
    )
    twins = [values, np.where(np.isnan(values), -values, values), np.asfortranarray(values)] * 3
    geobox = GeoBox(values.shape, Affine(30, 0, 0, 0, -30, 0), "EPSG:5070")
    with ThreadPoolExecutor(4) as pool:
        files = set(pool.map(lambda twin: cog.encode(twin, geobox, "gpp", "", {}, 2**-6).data, twins))
    assert len(files) == 1 and len(files.pop()) < 0.75 * values.nbytes
