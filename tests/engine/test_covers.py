"""Crop maps and land covers in whole runs, seen through a model that only reports its inputs."""

import json
import zipfile
from datetime import date

import numpy as np
import pytest
import rasterio

import fluxcore
from fluxcore import flags
from fluxcore.errors import UsageError
from fluxcore.imagery.cover_maps import laid_over
from tests.support import scenes as s
from tests.support.toy_model import toy  # noqa: F401

pytestmark = pytest.mark.usefixtures("toy")
SHAPE = (4, 4)
ON_120 = {"west": 15 + 120 * 5925, "north": 15 + 120 * 38025}
SOUTH = {"crs": "EPSG:32620", "west": 600015, "north": -3749985}


def recipe(folder, days=("2020-07-15",), grid=ON_120, **changes):
    for day in days:
        s.write_scene(folder / "scenes", day, shape=SHAPE, nir=0.35, grid=grid)
    return s.recipe(folder, **{"region": s.region(SHAPE, **grid), "model": "toy"} | changes)


def classes(path, codes, grid=ON_120, **more):
    s.write_raster(path, np.broadcast_to(np.array(codes, "uint8"), more.pop("shape", SHAPE)), **grid, **more)
    return str(path)


def shares(values, grid=ON_120):
    """The covers of the one pixel of 120 m."""
    cube = fluxcore.open_cube(values | {"grid": {"resolution": 120}})
    pixel = cube.isel(time=0).sel(x=grid["west"] + 60, y=grid["north"] - 60).compute()
    found = {
        name.removesuffix("_fraction"): float(pixel[name]) for name in pixel if name.endswith("_fraction")
    }
    return {name: share for name, share in found.items() if share}


def published(record, asset, step=None, grid=ON_120):
    return [
        s.mosaic([item], asset, SHAPE, grid["west"], grid["north"]) for item in s.items(record.output, step)
    ]


@pytest.mark.parametrize(
    ("legend", "codes", "right"),
    [
        ("esa-worldcover", [10, 10, 40, 80], {"forest": 0.5, "cropland": 0.25, "water": 0.25}),
        ("io-lulc-annual-v02", [2, 11, 7, 10], {"forest": 0.25, "grass": 0.25, "urban": 0.25}),
        ("igbp", [1, 1, 1, 14], {"evergreen_needleleaf_forest": 0.75, "crop_mosaic": 0.25}),
        (
            "usda-cdl",
            [1, 24, 26, 176],
            {"maize": 0.25, "winter_wheat": 0.25, "cropland": 0.25, "grass": 0.25},
        ),
        ({"Pasture": 7, "ENF": [8, 9]}, [7, 8, 9, 0], {"grass": 0.25, "evergreen_needleleaf_forest": 0.5}),
    ],
)
def test_a_pixel_holds_the_fractions_of_a_finer_map(tmp_path, legend, codes, right):
    land = {"path": classes(tmp_path / "cover.tif", codes), "classes": legend}
    assert shares(recipe(tmp_path, land_cover=land)) == pytest.approx(right)


def test_crops_lie_over_the_land_cover_and_take_its_cropland_first(tmp_path):
    land = {"path": classes(tmp_path / "cover.tif", [40, 10, 10, 30]), "classes": "esa-worldcover"}
    crops = {"path": classes(tmp_path / "crops.tif", [1, 1, 141, 176]), "classes": "usda-cdl"}
    found = shares(recipe(tmp_path, land_cover=land, crop_map=crops))
    assert found == pytest.approx({"maize": 0.5, "forest": 1 / 3, "grass": 1 / 6})


def test_laying_one_map_over_another_never_makes_more_than_a_pixel():
    random = np.random.default_rng(0)
    top, below = (dict(zip(names, random.dirichlet([1] * 3, 500).T, strict=False)) for names in ("ab", "bc"))
    merged = laid_over(top, below, ["b"])
    assert (sum(merged.values()) < 1 + 1e-6).all() and (merged["a"] == top["a"]).all()
    assert (merged["c"] <= below["c"]).all() and (merged["b"] >= top["b"]).all()


@pytest.mark.parametrize(
    ("name", "asset", "code", "product"),
    [("esa-worldcover-item", "map", 10, None), ("io-lulc-annual-v02-items", "data", 2, "io-lulc-annual-v02")],
)
def test_recorded_land_covers_serve_from_their_nearest_year(data, tmp_path, name, asset, code, product):
    recorded = json.loads((data / f"imagery/land-cover/{name}.json").read_text())
    item = recorded[0] if isinstance(recorded, list) else recorded.get("features", [recorded])[0]
    item |= {"geometry": None, "bbox": s.region(SHAPE, **ON_120), "links": []}
    item["assets"][asset]["href"] = classes(tmp_path / "map.tif", code, shape=(12, 12), size=10)
    (tmp_path / "maps.json").write_text(json.dumps({"type": "FeatureCollection", "features": [item]}))
    land = {"source": str(tmp_path / "maps.json")} | ({"product": product} if product else {})
    assert shares(recipe(tmp_path, land_cover=land)) == {"forest": 1}
    with pytest.raises(UsageError, match="no map of this region for 2020"):
        shares(recipe(tmp_path, land_cover=land | {"nearest_year": False}))


def test_polygons_give_exact_shares_of_a_users_own_cover(tmp_path):
    west, north = ON_120.values()
    ring = [(west, north), (west + 42, north), (west + 42, north - 120), (west, north - 120), (west, north)]
    field = {
        "type": "Feature",
        "properties": {"crop": "Quinoa"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    (path := tmp_path / "fields.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [field], "crs": {"properties": {"name": s.CRS}}})
    )
    values = recipe(tmp_path, crop_map=str(path))
    with pytest.raises(UsageError, match="it holds quinoa"):
        shares(values)
    assert shares(values | {"covers": {"quinoa": {"parent": "c3-crop"}}}) == pytest.approx({"quinoa": 0.35})


def test_a_years_map_is_found_in_its_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "2020_30m_cdls.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(classes(tmp_path / "made.tif", 5), "2020_30m_cdls.tif")
        archive.writestr("2020_30m_cdls.tif.aux.xml", "<PAMDataset/>")
    crops = {"path": str(tmp_path / "{year}_30m_cdls.zip"), "classes": "usda-cdl"}
    assert shares(recipe(tmp_path, crop_map=crops)) == {"soybean": 1}


def by_year(folder, grid, **codes):
    for year, code in codes.items():
        classes(folder / f"crops_{year[1:]}.tif", code, grid)
    return {"path": str(folder / "crops_{year}.tif"), "classes": "usda-cdl"}


def maize_days(run, folder, grid, first, last, crops):
    """The days of the period on which each of the top row's pixels is maize."""
    values = recipe(folder, (first, last), grid, period=f"{first}/{last}", steps=["period"], crop_map=crops)
    record = run(values | {"series": {"max_gap": 120}})
    return published(record, "maize_days", grid=grid)[0][0].tolist(), record


def test_a_southern_crop_lasts_from_july_to_june(tmp_path, run):
    crops = by_year(tmp_path, SOUTH, y2020=[1, 5, 1, 5], y2021=[1, 1, 5, 5])
    assert maize_days(run, tmp_path, SOUTH, "2020-12-22", "2021-01-10", crops)[0] == [20, 20, 0, 0]
    crops["season_start"] = "01-01"
    assert maize_days(run, tmp_path, SOUTH, "2020-12-22", "2021-01-10", crops)[0] == [20, 10, 10, 0]


def test_a_southern_map_named_for_its_sowing_still_serves_with_a_warning(tmp_path, run):
    days, record = maize_days(
        run, tmp_path, SOUTH, "2020-11-01", "2020-11-10", by_year(tmp_path, SOUTH, y2020=1)
    )
    assert days == [10] * 4 and any("harvest of 2021" in warning for warning in record.warnings)


def test_winter_wheat_takes_its_field_in_the_autumn_before_its_map(tmp_path, run):
    crops = by_year(tmp_path, ON_120, y2020=1, y2021=[24, 5, 1, 24])
    assert maize_days(run, tmp_path, ON_120, "2020-10-05", "2020-10-24", crops)[0] == [10, 20, 20, 10]


def test_a_total_times_its_cover_fraction_is_per_ground_when_the_cover_changes(tmp_path, run):
    crops = by_year(tmp_path, ON_120, y2020=1, y2021=[1, 176, 176, 176])
    days = ("2020-12-30", "2021-01-03")
    values = recipe(tmp_path, days, period="/".join(days), steps=["scene", "period"], crop_map=crops)
    output = run(values | {"grid": {"resolution": 120}}).output
    found = {
        (step, name): [
            s.mosaic([item], name, (1, 1), *ON_120.values(), 120).item() for item in s.items(output, step)
        ]
        for step, name in (
            ("scene", "cover_fraction"),
            ("period", "cover_fraction"),
            ("period", "maize_days"),
        )
    }
    assert found["scene", "cover_fraction"] == [1, 0.25]
    [share], [total] = found["period", "cover_fraction"], found["period", "maize_days"]
    assert share * total == pytest.approx(2 * 1 + 3 * 0.25, abs=0.01)
    support = s.items(output, "period")[0].assets["maize_days"].extra_fields["fluxcore:support"]
    assert (support["time"], support["area"]) == ("sum", "cover")


def test_unmapped_ground_has_its_reason_and_a_fraction_even_under_cloud(tmp_path, run):
    s.write_scene(tmp_path / "scenes", shape=SHAPE, qa=[[s.CLOUD], [s.CLEAR]] * 2, grid=ON_120)
    crops = {"path": classes(tmp_path / "crops.tif", [1, 1, 176, 176]), "classes": "usda-cdl"}
    record = run(recipe(tmp_path, (), crop_map=crops))
    other = flags.OTHER_COVER.mask
    assert published(record, "flags")[0][:2].tolist() == [[2, 2, other, other], [0, 0, other, other]]
    assert (published(record, "cover_fraction")[0] == [1, 1, 0, 0]).all()


def test_the_real_kansas_map_as_a_land_cover(data, tmp_path):
    path = data / "imagery/cdl/kansas-2021/2021_30m_cdls.tif"
    with rasterio.open(path) as file:
        grid = {"crs": "EPSG:5070", "west": file.bounds.left, "north": file.bounds.top}
        codes = file.read(1)[:200, :200]
    s.write_scene(tmp_path / "scenes", str(date(2021, 7, 15)), shape=(200, 200), grid=grid)
    changes = {
        "region": s.region((200, 200), **grid),
        "period": "2021-07",
        "grid": {"crs": 5070},
        "model": "toy",
    }
    cube = fluxcore.open_cube(
        s.recipe(tmp_path, land_cover={"path": str(path), "classes": "usda-cdl"}, **changes)
    )
    part = cube.isel(time=0).sel(
        x=slice(grid["west"], grid["west"] + 6000), y=slice(grid["north"], grid["north"] - 6000)
    )
    part = part[[name for name in part if name.endswith("_fraction")]].compute()
    assert (part.to_array().sum("variable") == 1).all() and (part.grass_fraction == (codes == 176)).all()


def test_last_years_wheat_stays_until_the_season_turns(tmp_path):
    land = by_year(tmp_path, ON_120, y2020=[24, 24, 1, 1], y2021=[5, 5, 5, 24])
    values = recipe(tmp_path, ["2020-11-01"], period="2020-11", land_cover=land)
    fine = (
        fluxcore.open_cube(values)
        .isel(time=0)
        .sel(y=ON_120["north"] - 15, x=ON_120["west"] + 15 + 30 * np.arange(4))
    )
    assert fine.winter_wheat_fraction.values.tolist() == [1, 1, 0, 1]
    assert fine.maize_fraction.values.tolist() == [0, 0, 1, 0]


def test_ground_beyond_a_map_is_unknown_at_any_tile_size(tmp_path, run):
    s.write_scene(tmp_path / "scenes")
    crops = {
        "path": str(s.write_raster(tmp_path / "crops.tif", np.full((48, 20), 5, "uint8"))),
        "classes": "usda-cdl",
    }
    for tile in (16, 2048):
        model = {"name": "gpp", "crop": "soybean", "par": 12}
        values = s.recipe(
            tmp_path, model=model, crop_map=crops, grid={"tile": tile}, output=str(tmp_path / str(tile))
        )
        items = s.items(run(values).output)
        assert (s.mosaic(items, "flags")[:, 20:] == flags.NO_DATA.mask).all()
        assert np.isnan(s.mosaic(items, "cover_fraction")[:, 20:]).all()


def test_a_land_cover_with_another_legend_is_warned_of(tmp_path, run):
    land = {"path": classes(tmp_path / "cover.tif", [1, 5, 176, 255], nodata=255), "classes": "igbp"}
    record = run(recipe(tmp_path, land_cover=land))
    assert any("does not name (176)" in warning for warning in record.warnings)
    assert published(record, "flags")[0][0].tolist() == [0, 0, flags.OTHER_COVER.mask, flags.NO_DATA.mask]


def test_a_months_flags_do_not_depend_on_the_months_beside_it(tmp_path, run):
    for day, qa in (("2020-12-20", s.CLEAR), ("2021-04-10", s.CLOUD)):
        s.write_scene(tmp_path / "scenes", day, shape=SHAPE, temperature=295, qa=qa, grid=ON_120)
    land = by_year(tmp_path, ON_120, y2020=111, y2021=[176, 176, 111, 111])
    weather = s.WEATHER | {"shortwave_in": 400, "air_temperature": 293, "vapor_pressure": 1}
    values = recipe(
        tmp_path,
        (),
        model={"name": "pt-jpl", "ndvi_max": 0.9},
        weather=weather,
        land_cover=land,
        steps=["month"],
    )
    together = run(values, period="2020-12/2021-04")
    alone = run(values, period="2021-04", output=str(tmp_path / "alone"))
    assert (published(together, "flags")[0] == flags.OTHER_COVER.mask).all()
    assert (published(together, "flags")[-1] == published(alone, "flags")[0]).all()
