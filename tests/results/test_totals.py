"""A polygon's totals against hand calculation. The grid is equal-area, so a pixel of 100 m is a hectare."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import fluxcore
from fluxcore.flags import CLOUD, GAP, OTHER_COVER, OUTSIDE_REGION
from fluxcore.geo.vectors import Features
from fluxcore.quantities import Amount, Quantity
from fluxcore.results import cover_shares
from fluxcore.results.extract import Extraction, extract
from fluxcore.results.maps import open_collections
from fluxcore.results.places import Places, read_places
from tests.support import scenes
from tests.support.outputs import as_format_1, write_map

NAN, OTHER = np.nan, OTHER_COVER.mask
CRS, NORTH = "EPSG:5070", 2_000_000


def put(output, size=100, **layers):
    arrays = {key: np.array(v, "float32") for key, v in layers.items() if isinstance(v, list | np.ndarray)}
    write_map(output, crs=CRS, west=0, north=NORTH, size=size, **layers | arrays)


def table(output, *shapes):
    """The rows and the caveats for shapes in units of 100 m east and south of the corner."""
    metres = shapely.transform(shapes, lambda xy: xy * (100, -100) + (0, NORTH))
    places = Places(list(map(str, range(len(shapes)))), Features(metres, CRS))
    extraction = Extraction(open_collections(output), places)
    frame = pd.concat(extraction.pieces()).sort_index(kind="stable")
    return frame, " ".join(extraction.caveats() + extraction.error_notes())


def row_of(output, *box):
    frame, said = table(output, shapely.box(*box))
    return frame.iloc[0], said


def put_crop(output, crop, factor, tile=16):
    """A crop map of 100 m as a run on a grid `factor` times as coarse would store it."""
    fraction = crop.reshape(len(crop) // factor, factor, -1, factor).mean(axis=(1, 3))
    thin = fraction < 0.5
    layers = {"gpp": np.where(thin, NAN, 20), "cover_fraction": fraction, "reasons": thin * OTHER}
    put(output, 100 * factor, area="cover", tile=tile, **layers)


def test_values_weigh_by_their_cover(tmp_path):
    put(tmp_path, area="cover", gpp=[[10, 40]], cover_fraction=[[1, 0.5]], latent_heat=[[100, 300]])
    row, said = row_of(tmp_path, 0, 0, 2, 1)
    # 1 ha at 10 g m-2 and 0.5 ha at 40 g m-2.
    assert (row.gpp_tonnes_per_day, row.gpp, row.cover_m2) == pytest.approx((0.3, 20, 15_000))
    assert (row.latent_heat, row.cover_fraction, row.area_m2) == pytest.approx((200, 0.75, 20_000))
    assert (row.valid_share, row.filled_share, said) == (pytest.approx(1), 0, "")


def test_cloud_lowers_the_valid_share_and_thin_cover_is_counted_at_the_mean(tmp_path):
    put(
        tmp_path, step="month", days=31, area="cover",
        gpp_total=[[1000, 400, NAN, NAN, NAN, NAN, NAN]],
        gpp_total_error=[[100, 10, NAN, NAN, NAN, NAN, NAN]],
        et_total=[[500, NAN, NAN, NAN, NAN, NAN, NAN]],
        coverage=[[1, 0.7, 0, 0, 0, 0.2, 0]],
        et_total_coverage=[[1, 0, 0, 0, 0, 0, 0]],
        cover_fraction=[[1, 0.5, 0.25, 0.125, 0, 0.75, 0.375]],
        reasons=[[0, 0, OTHER, OTHER | GAP.mask, OTHER, GAP.mask, OTHER | CLOUD.mask]],
        declared=(Quantity("gpp_total_error", "g C m-2", "Error", error_of="gpp_total"),),
    )  # fmt: skip
    row, said = row_of(tmp_path, 0, 0, 7, 1)
    # Of 3 ha of crop, 1.5 have a value, with the mean 800 g m-2 and the mean error 70, and 0.375 are thin.
    assert (row.gpp_total, row.gpp_total_tonnes) == pytest.approx((800, 8 * 1.875))
    assert row.gpp_total_error_tonnes == pytest.approx(0.7 * 1.875)
    assert (row.valid_share, row.filled_share) == pytest.approx((1.875 / 3, 0.375 / 3))
    assert row.coverage == pytest.approx((1 + 0.5 * 0.7 + 0.75 * 0.2) / 2.25)
    assert (row.et_total_valid_share, row.et_total_coverage) == pytest.approx((1.375 / 3, 1 / 2.25))
    assert row.flag_names == "cloud other_cover gap"
    assert "In 1 row (see '0') the total leaves out" in said and "counted at the polygon's mean" in said
    assert "gpp_total_error_tonnes is one standard error of gpp_total_tonnes" in said


def test_a_polygon_with_no_value_has_no_total(tmp_path):
    layers = {"gpp": [[NAN, NAN, NAN, 5]], "cover_fraction": [[0.25, 0, 1, NAN]]}
    put(tmp_path, area="cover", reasons=[[OTHER, OTHER, CLOUD.mask, 0]], **layers)
    frame, said = table(tmp_path, *(shapely.box(n, 0, n + 1, 1) for n in range(3)), shapely.Point(3.5, 0.5))
    assert frame.gpp_tonnes_per_day.isna().all()
    np.testing.assert_allclose(frame.valid_share, [0, 0, 0, NAN])
    np.testing.assert_allclose(frame.cover_m2, [2500, 0, 10_000, NAN], rtol=1e-6)
    assert frame.gpp.iloc[3] == 5
    assert said.startswith("In 1 row (see '0') no pixel has enough")


def test_ground_of_unknown_cover_lowers_the_valid_share(tmp_path):
    layers = {"gpp": [[10, NAN]], "cover_fraction": [[0.5, NAN]], "reasons": [[0, OUTSIDE_REGION.mask]]}
    put(tmp_path, area="cover", **layers)
    row, _ = row_of(tmp_path, 0, 0, 4, 0.5)
    assert (row.gpp_tonnes_per_day, row.valid_share, row.area_m2) == pytest.approx((0.025, 0.25, 20_000))


def test_each_total_has_its_own_valid_share_and_its_errors_ground(tmp_path):
    put(tmp_path, gpp=[[10, 10, NAN, 10]], gpp_uncertainty=[[1, 3, 9, NAN]], et=[[4, NAN, NAN, NAN]])
    row, _ = row_of(tmp_path, 0, 0, 4, 1)
    assert (row.valid_share, row.et_valid_share, row.et_m3_per_day) == pytest.approx((0.75, 0.25, 40))
    assert row.gpp_uncertainty_tonnes_per_day == pytest.approx(3 * 0.02)
    assert "gpp_valid_share" not in row and "filled_share" not in row


@pytest.mark.parametrize("factor", [1, 2, 4, 8])
def test_tonnes_do_not_depend_on_the_grid(tmp_path, factor):
    """A field that is all the crop there is, and any outline on a landscape that is half crop."""
    field, stripes = np.zeros((2, 40, 40))
    field[3:30, 5:27] = stripes[:, ::2] = 1
    put_crop(tmp_path / "field", field, factor)
    put_crop(tmp_path / "stripes", stripes, factor)
    row, _ = row_of(tmp_path / "field", 5, 3, 27, 30)
    assert (row.gpp_tonnes_per_day, row.valid_share) == pytest.approx((27 * 22 * 0.2, 1), rel=1e-4)
    row, _ = row_of(tmp_path / "stripes", 5, 3.3, 27, 29.3)
    assert row.gpp_tonnes_per_day == pytest.approx(26 * 11 * 0.2, rel=1e-4)


def test_a_field_with_no_whole_pixel(tmp_path):
    field = np.zeros((16, 16))
    field[1:11, 2:12] = 1
    put_crop(tmp_path, field, 8, tile=1)
    row, said = row_of(tmp_path, 2, 1, 12, 11)
    assert row.gpp_tonnes_per_day == pytest.approx(100 * 0.2, rel=1e-4)
    assert "rough estimate" in said


def test_a_part_of_one_mixed_pixel_has_the_pixels_share_of_cover(tmp_path):
    put(tmp_path, area="cover", gpp=[[10]], cover_fraction=[[0.75]])
    assert row_of(tmp_path, 0, 0, 0.5, 1)[0].cover_m2 == pytest.approx(3750)
    put(tmp_path, area="cover", gpp=[[10, 10]], cover_fraction=[[0.5, 0.75]])
    # Two nearly equal shares of two pixels say nothing of where the cover lies.
    assert row_of(tmp_path, 0.5, 0, 1.52, 1)[0].cover_m2 == pytest.approx(2500 + 3900)


def test_each_date_has_its_own_cover(tmp_path):
    put(tmp_path, day="2020-07-15", area="cover", gpp=[[10, 10]], cover_fraction=[[1, 0.5]])
    put(tmp_path, day="2021-07-15", area="cover", gpp=[[10, 10]], cover_fraction=[[0.5, 0.5]])
    frame, _ = table(tmp_path, shapely.box(0, 0, 1.5, 1))
    np.testing.assert_allclose(frame.cover_m2, [15_000, 7500], rtol=1e-4)


def test_a_later_map_of_all_the_ground_leaves_earlier_ones_per_cover(tmp_path):
    put(tmp_path, day="2020-07-15", area="cover", gpp=[[10]], cover_fraction=[[0.5]])
    put(tmp_path, day="2020-07-31", gpp=[[10]])
    frame, said = table(tmp_path, shapely.box(0, 0, 1, 1))
    assert frame.gpp_tonnes_per_day.tolist() == pytest.approx([0.05, 0.1]) and not said


def test_the_odds_are_those_of_the_shares_inside_and_outside():
    w = np.array([1, 0.5, 0.25, 0.9])
    f = np.append((0.8 * w + 0.2 * (1 - w))[:3], NAN)
    for pixels in (slice(None), slice(1, None)):
        sums = cover_shares.moments(w[pixels], f[pixels]).sum(axis=1)
        assert cover_shares.odds_ratio(sums) == pytest.approx(16)
    # A whole pixel has the say on the share inside, and the edge then gives 0.4 outside.
    sums = cover_shares.moments(np.array([1, 0.5, 0.5]), np.array([0.8, 0.5, 0.7])).sum(axis=1)
    assert cover_shares.odds_ratio(sums) == pytest.approx(6)
    sums = cover_shares.moments(np.array([1, 0.75, 0.25]), np.array([1, 0.5, 0.5])).sum(axis=1)
    assert cover_shares.odds_ratio(sums) > 1e6
    np.testing.assert_allclose(cover_shares.shared(w[:3], f[:3], np.array(16)), 0.8 * w[:3])


def test_mild_odds_are_put_down_to_chance(tmp_path):
    np.testing.assert_allclose(cover_shares.discounted(np.exp([0, 3, -3])), np.exp([0, 1.5, -1.5]))
    put(tmp_path, area="cover", gpp=[[10, 10]], cover_fraction=[[0.625, 0.5]])
    assert row_of(tmp_path, 0, 0, 1.5, 1)[0].cover_m2 == pytest.approx(6250 + 2500, rel=0.01)


@given(st.floats(0, 1), st.floats(0, 1), st.floats(-20, 20))
def test_the_two_sides_of_an_edge_share_out_the_pixels_cover(w, f, power):
    inside = cover_shares.shared(np.array(w), np.array(f), np.exp(power))
    outside = cover_shares.shared(np.array(1 - w), np.array(f), np.exp(-power))
    assert inside + outside == pytest.approx(f, abs=1e-6)


def test_totals_follow_the_declared_support_and_not_names_or_units(tmp_path):
    declared = [
        Quantity("water", "kg/m^2/d", "Water", time="day", adds=Amount("megalitres", "Ml", 1e-6)),
        Quantity("depth", "mm", "A depth that does not add"),
        Quantity("uncertainty_cost", "$ m-2", "A cost", adds=Amount("dollars", "$", 1)),
    ]
    put(tmp_path, water=[[3]], depth=[[3]], uncertainty_cost=[[2]], declared=tuple(declared))
    row, _ = row_of(tmp_path, 0, 0, 1, 1)
    assert (row.water_megalitres, row.uncertainty_cost_dollars) == pytest.approx((0.03, 20_000))
    assert [key for key in row.index if key.startswith("depth")] == ["depth"]


def test_format_1_takes_its_support_from_the_registry(tmp_path):
    own = [Quantity("npp", "g C m-2 d-1", "Net production"), Quantity("et", "inches", "Not our et")]
    put(tmp_path, gpp=[[10]], npp=[[5]], et=[[1]], declared=tuple(own))
    as_format_1(tmp_path)
    row, said = row_of(tmp_path, 0, 0, 1, 1)
    assert row.gpp_tonnes_per_day == pytest.approx(0.1)
    assert not {"npp_tonnes_per_day", "et_m3_per_day"} & set(row.index)
    assert "does not say what et, npp is a value of" in said
    cube = fluxcore.open_product(tmp_path)
    assert (cube.gpp.time_support, cube.gpp.area_support) == ("day", "ground")
    assert "time_support" not in cube.npp.attrs


def test_format_1_with_a_crop_map_counts_mixed_pixels_whole_and_says_so(tmp_path):
    options = {"model": {"min_crop_fraction": 0.5}}
    put(tmp_path, gpp=[[10, NAN]], observations=[[1, 0]], reasons=[[0, OTHER]], options=options)
    as_format_1(tmp_path)
    with pytest.warns(fluxcore.FluxcoreWarning, match="mixed pixels count whole"):
        cube = fluxcore.open_product(tmp_path)
    assert (cube.gpp.area_support, cube.observations.area_support) == ("cover", "ground")
    row, said = row_of(tmp_path, 0, 0, 2, 1)
    assert (row.gpp_tonnes_per_day, row.valid_share) == pytest.approx((0.1, 0.5))
    assert "mixed pixels count whole" in said

    put(tmp_path, day="2020-07-31", area="cover", gpp=[[10, 10]], cover_fraction=[[0.5, 1]])
    frame, said = table(tmp_path, shapely.box(0, 0, 2, 1))
    np.testing.assert_allclose(frame.gpp_tonnes_per_day, [0.1, 0.15], rtol=1e-6)
    assert "mixed pixels count whole" in said


@pytest.mark.parametrize(("resolution", "is_region"), [(30, True), (120, True), (120, False)])
def test_a_runs_tonnes_for_a_field_hold_on_any_grid_and_in_any_region(tmp_path, run, resolution, is_region):
    """A slanted field that is the whole crop map, under a uniform canopy and a clear sky."""
    for day in ("2020-07-14", "2020-07-16"):
        scenes.write_scene(tmp_path / "scenes", day, green=0.06, nir=0.45)
    corners = np.array([(307, -211), (1130, -305), (1050, -890), (240, -760)])
    field = shapely.Polygon(corners + np.array([scenes.WEST, scenes.NORTH]))
    feature = {
        "type": "Feature",
        "id": "a",
        "properties": {"crop": "maize"},
        "geometry": field.__geo_interface__,
    }
    (path := tmp_path / "f.geojson").write_text(
        json.dumps(feature | {"crs": {"properties": {"name": scenes.CRS}}})
    )
    changes = {"crop_map": str(path), "grid": {"resolution": resolution}, "steps": ["scene", "period"]}
    changes |= {"region": str(path)} if is_region else {}
    output = run(scenes.recipe(tmp_path, period="2020-07-14/2020-07-16", **changes)).output
    scene, _, period = extract(output, read_places(str(path))).itertuples()
    daily = scenes.maize_gpp(0.06, 0.45, 12) * field.area / 1e6
    assert (scene.gpp_tonnes_per_day, period.gpp_total_tonnes) == pytest.approx((daily, 3 * daily), rel=0.003)
    assert (scene.valid_share, period.valid_share, period.coverage) == pytest.approx((1, 1, 1), rel=1e-4)
    relative_error = period.gpp_total_uncertainty / period.gpp_total
    assert period.gpp_total_uncertainty_tonnes == pytest.approx(3 * daily * relative_error, rel=0.003)
