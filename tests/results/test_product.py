import pickle
import shutil

import numpy as np
import pytest

import fluxcore
from fluxcore.errors import InputError, RecipeError, StoreError
from tests.support.outputs import noise, write_map
from tests.support.scenes import NORTH, WEST


def test_tiles_are_mosaicked_exactly_and_a_missing_one_is_no_data(tmp_path):
    first, second = noise((20, 40)), noise((20, 40), 1)
    first[3, 4] = np.nan
    write_map(tmp_path, "2020-07-21", gpp=second, skip=[(1, 1)])
    write_map(tmp_path, "2020-07-05", gpp=first)
    cube = fluxcore.open_product(tmp_path)

    second[16:, 16:32] = np.nan
    flags = np.stack([np.isnan(first) * 2, np.isnan(second) * 1])
    assert cube.gpp.dims == ("time", "y", "x") and cube.gpp.dtype == "float32"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube)).gpp, [first, second])
    np.testing.assert_array_equal(cube.flags, flags)
    for index in (np.s_[1, 3, 17], np.s_[:, ::-3, 35:2:-2], np.s_[0, 5:5], np.s_[::-1, 2:19:5, -1]):
        np.testing.assert_array_equal(cube.gpp[index], np.stack([first, second])[index])
    assert (cube.x[0], cube.y[0], cube.x[-1]) == (WEST + 15, NORTH - 15, WEST + 39.5 * 30)
    assert cube.gpp.rio.crs.to_epsg() == 32614 and cube.rio.transform()[:6] == (30, 0, WEST, 0, -30, NORTH)
    assert cube.gpp.units == "g C m-2 d-1"
    assert dict(zip(cube.flags.flag_meanings.split(), cube.flags.flag_masks, strict=True))["cloud"] == 2
    assert str(cube.time.values[0])[:19] == "2020-07-05T17:05:30"


def test_maps_of_different_extents_keep_their_places(tmp_path):
    write_map(tmp_path, "2020-07-05", gpp=np.full((4, 4), 1, "float32"))
    write_map(tmp_path, "2020-07-21", gpp=np.full((4, 4), 2, "float32"), west=WEST - 90_000, north=NORTH - 60)
    cube = fluxcore.open_product(tmp_path).gpp
    assert cube.shape == (2, 6, 3004) and max(cube.chunks[2]) <= 2048
    assert cube[0, :4, 3000:].sum() == cube[0].sum() == 16
    assert cube[1, 2:, :4].sum() == cube[1].sum() == 32


def test_opening_reads_no_pixels_and_a_lost_file_is_named(tmp_path):
    write_map(tmp_path, gpp=noise((16, 300)), tile=256)
    next(tmp_path.glob("*/*/x1y0/*/gpp.tif")).unlink()
    cube = fluxcore.open_product(tmp_path / "catalog.json")
    np.testing.assert_array_equal(cube.gpp[0, :, :256], noise((16, 300))[:, :256])
    with pytest.raises(StoreError, match=r"x1y0/\w+/gpp.tif.*fluxcore verify"):
        cube.gpp.compute()


def test_choice_among_collections(tmp_path):
    write_map(tmp_path, "2020-07-01", name="b-1", step="month", days=31, gpp_total=noise((4, 4)))
    write_map(tmp_path, "2020-07-01", name="b-1", step="day", days=1, gpp=noise((4, 4)))
    assert fluxcore.open_product(tmp_path).attrs["step"] == "day"
    month = fluxcore.open_product(tmp_path, step="month")
    np.testing.assert_array_equal(
        month.time_bounds, np.array([["2020-07-01", "2020-08-01"]], "datetime64[ns]")
    )
    with pytest.raises(RecipeError, match="Did you mean 'month'"):
        fluxcore.open_product(tmp_path, step="months")

    write_map(tmp_path, name="c", et=noise((4, 4)))
    with pytest.warns(fluxcore.FluxcoreWarning, match="holds b-1, c, and b-1 is taken"):
        assert "gpp" in fluxcore.open_product(tmp_path)
    assert "et" in fluxcore.open_product(tmp_path, name="c") and "et" in fluxcore.open_product(
        tmp_path, step="scene"
    )
    with pytest.raises(RecipeError, match="Choose from: scene"):
        fluxcore.open_product(tmp_path, name="c", step="day")
    with pytest.raises(InputError, match="holds no fluxcore results"):
        fluxcore.open_product(tmp_path / "elsewhere")


def test_mixed_options_are_remarked_and_their_variables_joined(tmp_path):
    write_map(tmp_path, "2020-07-05", gpp=noise((4, 4)), et=noise((4, 4)), options={"a": 1})
    write_map(tmp_path, "2020-07-21", gpp=noise((4, 4)))
    with pytest.warns(fluxcore.FluxcoreWarning, match="2 sets of options"):
        cube = fluxcore.open_product(tmp_path)
    assert cube.et.count(["y", "x"]).values.tolist() == [16, 0]


def test_a_month_cut_short_in_some_tiles_is_remarked(tmp_path):
    write_map(tmp_path, "2020-07-01", step="month", days=31, gpp_total=noise((4, 32)))
    write_map(tmp_path, "2020-07-01", step="month", days=10, gpp_total=noise((4, 16)))
    with pytest.warns(fluxcore.FluxcoreWarning, match="different days of 202007"):
        fluxcore.open_product(tmp_path)


def test_tiles_off_the_grid_are_refused(tmp_path):
    write_map(tmp_path, "2020-07-05", gpp=noise((4, 4)))
    write_map(tmp_path, "2020-07-21", gpp=noise((4, 4)), west=WEST + 15)
    with pytest.raises(StoreError, match="not on one grid"):
        fluxcore.open_product(tmp_path)


def test_a_moved_output_opens(tmp_path):
    write_map(tmp_path / "a", gpp=noise((4, 20)))
    moved = shutil.move(tmp_path / "a", tmp_path / "my maps [é] #1")
    np.testing.assert_array_equal(fluxcore.open_product(moved).gpp[0], noise((4, 20)))
