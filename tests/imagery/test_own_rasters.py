"""A user's own rasters, as a source and as a model's inputs."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from affine import Affine

import fluxcore
from fluxcore.errors import InputError, RecipeError, UsageError
from fluxcore.flags import CLOUD, NO_QA
from fluxcore.remote.storage import Store
from tests.support import scenes as s
from tests.support.products import WEATHER, cube, plan
from tests.support.proxy import proxy

TIME = "2020-07-15T17:10Z"
SHAPE = (20, 24)
REGION = s.region(SHAPE)
TSEB = {"name": "tseb-pt", "crop": "maize"}


def tif(path, values, dtype="float32", *, shape=SHAPE, tags=None, stated=None, **grid):
    s.write_raster(path, np.broadcast_to(values, shape).astype(dtype), driver="GTiff", **grid)
    with rasterio.open(path, "r+") as file:
        file.update_tags(**tags or {})
        for name, value in (stated or {}).items():
            setattr(file, name, (value,))
    return str(path)


def optical(tmp_path, **changes):
    """A recipe for green.tif and nir.tif, which are written unless the source is given."""
    if "source" not in changes:
        rasters = {"green": tif(tmp_path / "green.tif", 0.06), "nir": tif(tmp_path / "nir.tif", 0.44)}
        changes["source"] = {"rasters": rasters, "time": TIME}
    return s.recipe(tmp_path, **{"region": REGION} | changes)


def thermal(tmp_path, **inputs):
    model = TSEB | {"surface_temperature": 305, "lai": 2} | inputs
    rasters = {"view_zenith": tif(tmp_path / "angle.tif", 0)}
    return optical(tmp_path, source={"rasters": rasters, "time": TIME}, model=model, weather=WEATHER)


def test_the_map_is_on_the_rasters_own_grid_whatever_the_tile(tmp_path, run):
    grid = {"west": 711001.3, "north": 4562977.7, "size": 3.6}
    nir = np.random.default_rng(0).uniform(0.3, 0.5, SHAPE)
    rasters = {
        "green": tif(tmp_path / "g.tif", 0.06, **grid | {"size": 3.6 + 1e-12}),
        "nir": tif(tmp_path / "n.tif", nir, **grid),
    }
    recipe = optical(tmp_path, source={"rasters": rasters, "time": TIME}, region=s.region(SHAPE, **grid))
    maps = []
    for tile in (16, 64):
        record = run(recipe | {"grid": {"tile": tile}, "output": str(tmp_path / str(tile))})
        maps.append(s.mosaic(s.items(record.output), "gpp", SHAPE, **grid))
    np.testing.assert_allclose(maps[0], s.maize_gpp(0.06, nir, 12), atol=0.01)
    np.testing.assert_array_equal(*maps)


@pytest.mark.parametrize("other", [{"west": s.WEST + 15}, {"size": 20}, {"crs": "EPSG:26914"}])
def test_bands_on_different_grids_are_refused_until_the_recipe_chooses_one(tmp_path, other):
    recipe = optical(tmp_path)
    tif(tmp_path / "nir.tif", 0.44, **other)
    with pytest.raises(RecipeError, match="green .* and nir .* different grids. Set grid.resolution"):
        plan(recipe)
    assert cube(recipe | {"grid": {"resolution": 30}}).nir.max() == pytest.approx(0.44)


@pytest.mark.parametrize(
    ("template", "form", "time", "hour"),
    [
        ("{date}_BAND.tif", "%Y-%m-%d_BAND.tif", "10:00-07:00", 17),
        ("{date}/BAND_{date}.tif", "%Y%m%d/BAND_%Y%m%d.tif", None, 18),
        ("ECO_*_{date}_*_BAND.tif", "ECO_%j66_%Y%m%dT204025_0712_BAND.tif", None, 20),
        ("A{date}.BAND.tif", "A%Y%j.BAND.tif", ["2020-07-05T16:00Z", "2020-07-15T16:30Z"], 16),
        ("{date:%d.%m.%y} [BAND].tif", "%d.%m.%y [BAND].tif", "17:10Z", 17),
    ],
)
def test_a_series_takes_its_dates_from_the_paths(tmp_path, template, form, time, hour):
    for day, nir in (("2020-07-05", 0.3), ("2020-07-15", 0.5), ("2020-09-01", 0.7)):
        name = np.datetime64(day).item().strftime(form)
        tif(tmp_path / name.replace("BAND", "g"), 0.06)
        tif(tmp_path / name.replace("BAND", "n"), nir)
    rasters = {band: str(tmp_path / template.replace("BAND", band[0])) for band in ("green", "nir")}
    found = cube(optical(tmp_path, source={"rasters": rasters, "time": time}), "nir")
    assert found.time.dt.day.values.tolist() == [5, 15] and (found.time.dt.hour == hour).all()
    np.testing.assert_allclose(found.nir.max(["y", "x"]), [0.3, 0.5], rtol=1e-6)


def test_a_series_is_totalled_under_its_masks_from_a_web_server(tmp_path, run):
    days = {"2020-07-10": 0, "2020-07-14": 255, "2020-07-19": 0}
    tif(tmp_path / "green.tif", 0.06)
    for day, cloud in days.items():
        tif(tmp_path / f"{day}.tif", 0.9 if cloud else 0.44)
        tif(tmp_path / f"{day}_cloud.tif", cloud, "uint8")
    with proxy(tmp_path) as server:
        names = {"green": "green", "nir": "{date}", "cloud": "{date}_cloud"}
        rasters = {band: f"{server.url}/{name}.tif" for band, name in names.items()}
        source = {"rasters": rasters, "time": list(days)}
        record = run(optical(tmp_path, source=source, period="2020-07-10/2020-07-19", steps=["period"]))
    total = s.mosaic(s.items(record.output), "gpp_total", SHAPE)
    np.testing.assert_allclose(total, 10 * s.maize_gpp(0.06, 0.44, 12), rtol=1e-3)


def test_two_flights_of_a_day_stay_apart_and_the_tiles_of_one_are_joined(tmp_path):
    for clock, nir in (("T1500", 0.3), ("T2000", 0.5)):
        for part, west in (("a", s.WEST), ("b", s.WEST + 360)):
            for band, value in (("green", 0.06), ("nir", nir)):
                tif(tmp_path / f"20200715{clock}_{part}_{band}.tif", value, shape=(20, 12), west=west)
    rasters = {band: str(tmp_path / f"{{date}}_*_{band}.tif") for band in ("green", "nir")}
    nir = cube(optical(tmp_path, source={"rasters": rasters}), "nir").nir
    np.testing.assert_allclose(nir.sum(["y", "x"]), [480 * 0.3, 480 * 0.5], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:Scales differ")
def test_the_bands_of_one_file_by_name_and_by_number(tmp_path):
    place = {"crs": s.CRS, "transform": Affine(30, 0, s.WEST, 0, -30, s.NORTH), "dtype": "uint16"}
    with rasterio.open(path := str(tmp_path / "ortho.tif"), "w", "GTiff", 24, 20, 3, **place) as file:
        file.write(np.broadcast_to(np.array([400, 600, 4400], "uint16")[:, None, None], (3, *SHAPE)))
        file.descriptions, file.scales = ("Red", "Green", None), (1, 1e-4, 1)
    rasters = {"green": path, "nir": {"path": path, "band": 3, "scale": 1e-4}}
    found = cube(optical(tmp_path, source={"rasters": rasters, "time": TIME}))
    assert (found.green.max(), found.nir.max()) == pytest.approx((0.06, 0.44))
    assert found["flags"].where(found.nir.notnull()).max() == NO_QA.mask
    for nir, message in ((path, "has 3 bands"), ({"path": path, "band": 3}, "about 4400.*raw counts")):
        with pytest.raises(InputError, match=message):
            plan(optical(tmp_path, source={"rasters": rasters | {"nir": nir}, "time": TIME}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": None}, "give the one date and time"),
        ({"time": "noon"}, "write a time such as"),
        ({"time": "2020-07-32"}, "day is out of range"),
        ({"catalog": "planetary-computer"}, "one of `catalog` and `rasters`"),
        ({"product": "hls"}, "`product` is only for a catalog"),
        ({"sensor": "landsta"}, "Did you mean 'landsat'"),
        ({"rasters": {"nri": "a.tif"}}, "'nri' is not an input or a mask"),
        ({"rasters": {"nir": "absent_{date}.tif"}}, "No file matches"),
        ({"rasters": {"nir": "absent.tif"}}, "no file .*absent.tif"),
    ],
)
def test_a_source_that_cannot_be_used_is_refused_with_the_reason(tmp_path, change, message):
    recipe = optical(tmp_path)
    with pytest.raises(UsageError, match=message):
        plan(recipe | {"source": recipe["source"] | change})


def test_a_thermal_image_needs_its_time_of_day(tmp_path):
    source = {"rasters": {"surface_temperature": tif(tmp_path / "t.tif", 305)}, "time": "2020-07-15"}
    with pytest.raises(RecipeError, match="changes by the hour"):
        plan(optical(tmp_path, source=source, model=TSEB | {"lai": 2}, weather=WEATHER))


def test_a_damaged_date_can_be_excluded_or_skipped(tmp_path):
    tif(tmp_path / "20200715.tif", 0.8)
    (tmp_path / "20200705.tif").write_text("cut short")
    source = {"rasters": {"ndvi": str(tmp_path / "{date}.tif")}}
    recipe = optical(tmp_path, source=source, model={"name": "gpp", "crop": "maize", "index": "wdrvi"})
    with pytest.raises(InputError, match=r"source.exclude: \['20200705'\]"):
        plan(recipe)
    for key in ({"exclude": "20200705"}, {"skip_unreadable": True}):
        assert [scene.id for scene in plan(recipe | {"source": source | key}).scenes] == ["20200715"]


@pytest.mark.parametrize(
    ("name", "stored", "file", "recipe", "expected"),
    [
        ("surface_temperature", 32, {"stated": {"units": "degC"}}, {}, 305.15),
        ("surface_temperature", 3200, {"stated": {"units": "°C", "scales": 0.01}}, {}, 305.15),
        ("surface_temperature", 95, {"tags": {"UNITS": "Fahrenheit"}}, {}, 308.15),
        ("surface_temperature", 32, {"stated": {"units": "K"}}, {"unit": "degC"}, 305.15),
        ("lai", 2, {"crs": "EPSG:32614+5773"}, {}, 2),
        ("canopy_height", 150, {"stated": {"units": "cm"}}, {}, 1.5),
        ("lai", 8, {"tags": {"scale_factor": "0.1", "units": "m^2/m^2"}}, {}, 0.8),
    ],
)
def test_declared_units_are_converted(tmp_path, name, stored, file, recipe, expected):
    path = tif(tmp_path / "input.tif", stored, "int16", **file)
    found = cube(thermal(tmp_path, **{name: {"path": path} | recipe}), name)
    assert found[name].max() == pytest.approx(expected)


def test_a_wrong_or_unknown_unit_is_refused(tmp_path):
    for file, message in (
        ({}, "looks like °C.*unit: degC"),
        ({"units": "W m-2"}, "cannot be converted to K"),
    ):
        path = tif(tmp_path / "thermal.tif", 32, stated=file)
        with pytest.raises(InputError, match=f"surface_temperature .*thermal.tif.*{message}"):
            plan(thermal(tmp_path, surface_temperature=path))


def test_impossible_values_stay_out_of_an_average(tmp_path):
    counts = np.tile([[254, 10, 30], [10, 20, 30], [10, 30, 250]], SHAPE)
    path = tif(tmp_path / "lai.tif", counts, "uint8", shape=counts.shape, size=10, stated={"scales": 0.1})
    lai = cube(thermal(tmp_path, lai=path), "lai").lai
    assert lai.count() == 480 and (lai.min(), lai.max()) == pytest.approx((2, 2))


@pytest.mark.parametrize(
    ("value", "grid", "message"),
    [(2, {"west": 0}, "lies outside the region"), (np.nan, {}, "only no-data"), (25, {}, "outside 0 to 12")],
)
def test_an_input_that_empties_the_map_is_named(tmp_path, run, value, grid, message):
    warnings = run(thermal(tmp_path, lai=tif(tmp_path / "leaves.tif", value, **grid))).warnings
    assert any("leaves.tif" in warning and message in warning for warning in warnings)
    assert any("empty" in warning and "lai " in warning for warning in warnings)


def test_a_real_ecostress_tile_comes_through_pixel_for_pixel(data, tmp_path):
    [path] = data.glob("imagery/ecostress/*_LST.tif")
    grid = {"crs": "EPSG:32611", "west": 600000 + 70 * 600, "north": 3700020 - 70 * 600, "size": 70}
    source = {"rasters": {"surface_temperature": str(path.with_name("ECO*_{date}_*_LST.tif"))}}
    changes = {"region": s.region((60, 60), **grid), "period": "2024-07", "weather": WEATHER}
    found = cube(optical(tmp_path, source=source, model=TSEB | {"lai": 1}, **changes), "surface_temperature")
    assert str(found.time.values[0]).startswith("2024-07-28T20:40:25")
    x, y = grid["west"] + 35 + 70 * np.arange(60), grid["north"] - 35 - 70 * np.arange(60)
    np.testing.assert_array_equal(found.surface_temperature.sel(x=x, y=y)[0], s.read(path)[600:660, 600:660])


def test_a_real_hls_mask_screens_a_users_own_bands(data, tmp_path):
    [mask] = data.glob("imagery/hls/HLS.S30.*.Fmask.tif")
    grid = {"crs": "EPSG:32613", "west": 300000 + 30 * 2600, "north": 3300000 - 30 * 3000}
    bands = {band: tif(tmp_path / f"{band}.tif", 0.2, shape=(300, 300), **grid) for band in ("green", "nir")}
    source = {"rasters": bands | {"Fmask": str(mask)}, "time": TIME}
    with pytest.warns(fluxcore.FluxcoreWarning) as caught:
        flags = fluxcore.open_cube(optical(tmp_path, source=source, region=s.region((300, 300), **grid)))[
            "flags"
        ]
    assert not any("QA" in str(warning.message) for warning in caught)
    flags = flags.sel(x=grid["west"] + 15 + 30 * np.arange(300), y=grid["north"] - 15 - 30 * np.arange(300))
    np.testing.assert_array_equal(flags[0] & CLOUD.mask != 0, s.read(mask)[3000:3300, 2600:2900] & 0b110 != 0)


def test_a_cloud_probability_is_not_taken_for_a_mask(tmp_path):
    recipe = optical(tmp_path)
    recipe["source"]["rasters"]["cloud"] = tif(tmp_path / "cloud.tif", 0.9)
    with pytest.raises(InputError, match="holds fractions"):
        plan(recipe)


def test_a_series_in_degrees_from_a_bucket(tmp_path, bucket):
    grid = {"crs": "EPSG:4326", "west": -96.50013, "north": 41.20007, "size": 0.00025}
    ndvi = np.random.default_rng(0).uniform(0.3, 0.9, SHAPE).astype("float32")
    Store(bucket).upload(Path(tif(tmp_path / "ndvi.tif", ndvi, **grid)), "2020/ndvi_2020197.tif")
    source = {"rasters": {"ndvi": f"{bucket}/*/ndvi_{{date}}.tif"}}
    model = {"name": "gpp", "crop": "maize", "index": "wdrvi"}
    found = cube(optical(tmp_path, source=source, model=model, region=s.region(SHAPE, **grid)), "ndvi")
    np.testing.assert_array_equal(found.ndvi[0], ndvi)


def test_a_tile_without_a_mask_does_not_borrow_its_neighbours(tmp_path):
    for part, west in (("a", s.WEST), ("b", s.WEST + 360)):
        for band, value in (("green", 0.06), ("nir", 0.44)):
            tif(tmp_path / f"20200715_{part}_{band}.tif", value, shape=(20, 12), west=west)
    tif(tmp_path / "20200715_a_cloud.tif", 0, "uint8", shape=(20, 12))
    rasters = {band: str(tmp_path / f"{{date}}_*_{band}.tif") for band in ("green", "nir", "cloud")}
    found = cube(optical(tmp_path, source={"rasters": rasters}))
    flags = found["flags"].sel(x=[s.WEST + 15, s.WEST + 375], y=s.NORTH - 15)
    assert flags.values.ravel().tolist() == [0, NO_QA.mask]
