import json
import shutil
import sys
import zipfile
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio
import xarray as xr

import fluxcore
from fluxcore import flags
from fluxcore.errors import InputError
from fluxcore.imagery.indexing.hdf4 import SINUSOIDAL
from tests.support import modis
from tests.support.modis import MEAD, write_granule
from tests.support.products import WEATHER, Pixels, cube, indexed, plan, recipe_for
from tests.support.scenes import potential_par, read, write_raster

THERMAL = {"model": {"name": "tseb-pt", "crop": "maize"}, "weather": WEATHER, "region": MEAD}


def wdrvi(red, nir):
    return (0.3 * nir - red) / (0.3 * nir + red) + 0.7 / 1.3


def maize_gpp(red, nir, par=12):
    """Table 6.2a of Peng's dissertation."""
    return np.maximum((wdrvi(red, nir) * par - 3.78) / 0.4722, 0)


def rewrite(path, values, **changes):
    with rasterio.open(path) as file:
        profile = file.profile | changes
    with rasterio.open(path, "w", **profile) as file:
        file.write(np.full(file.shape, values, profile["dtype"]), 1)


def as_served(catalog, edit):
    """Changes the indexed items to what a provider would say of the same files."""
    for path in (catalog / "items").iterdir():
        item = json.loads(path.read_text())
        item["properties"] |= {"datetime": None, "platform": ""}
        edit(item)
        path.write_text(json.dumps(item))


@pytest.fixture
def scenes(tmp_path):
    return tmp_path / "scenes"


@pytest.mark.parametrize("code", [{"proj:epsg": None}, {"proj:code": "EPSG:None"}])
def test_four_sinusoidal_tiles_join_without_a_seam(scenes, tmp_path, run, code):
    def nir(lon, lat):
        return 0.4 + (lon + 91.38) + (lat - 40)

    box = (-91.42, 39.97, -91.34, 40.03)
    assert len(write_granule(scenes, box=box, nir=nir)) == 4
    recipe = recipe_for(scenes, tmp_path, region=box)
    as_served(tmp_path / "index", lambda item: item["properties"].update(code))
    run(recipe)
    pixels = Pixels(recipe)
    assert [item.properties["start_datetime"][:10] for item in pixels.items] == ["2020-07-11"]
    # Half a source pixel is 0.0014 degree of longitude and, on this sheared grid, 0.0024 more by latitude.
    np.testing.assert_allclose(pixels["gpp"], maize_gpp(0.05, nir(pixels.lon, pixels.lat)), atol=0.2)


def test_a_region_between_a_tiles_true_edge_and_its_stated_one_is_mapped(scenes, tmp_path, run):
    """Central Illinois is by the southern edge of h11v04, and Michigan under its bowed eastern one."""
    corners = [[-91.38, 40], [-78.32, 40], [-93.34, 50], [-108.9, 50], [-91.38, 40]]

    def whole_tile(item):
        item["geometry"] = {"type": "Polygon", "coordinates": [corners]}
        size = modis.TILE / 4800
        grid = {
            "proj:shape": [4800, 4800],
            "proj:transform": [size, 0, -7 * modis.TILE, 0, -size, 5 * modis.TILE],
        }
        for fields in (item["properties"], *item["assets"].values()):
            fields.update(grid)

    for name, box in {"illinois": (-89.05, 40.05, -89, 40.1), "michigan": (-85.1, 44.95, -85.05, 45)}.items():
        assert all(".h11v04." in granule for granule in write_granule(scenes / name, box=box))
        recipe = recipe_for(scenes / name, tmp_path / name, region=box, grid={"crs": "EPSG:5070"})
        as_served(tmp_path / name / "index", whole_tile)
        run(recipe)
        pixels = Pixels(recipe)
        inside = (pixels.lon > box[0]) & (pixels.lon < box[2]) & (pixels.lat > box[1]) & (pixels.lat < box[3])
        assert inside.sum() > 300
        np.testing.assert_allclose(pixels["gpp"][inside], maize_gpp(0.05, 0.4), atol=0.01)


def test_a_tile_that_reaches_off_the_globe_is_indexed_and_mapped(scenes, tmp_path):
    west, north = 17 * modis.TILE, -modis.TILE
    for layer, value in (("NDVI", 7000), ("pixel_reliability", 0)):
        path = scenes / f"MOD13A2.A2020193.h35v10.061.2020210000000_1_km_16_days_{layer}.tif"
        write_raster(path, np.full((60, 60), value, "int16"), SINUSOIDAL, west, north, modis.TILE / 60)
    # The corner at 170 degrees of the equator's scale and 10 south is at 170/cos(10) = 172.62 east.
    assert indexed(scenes, tmp_path).items[0]["bbox"][::2] == pytest.approx([172.62, 180], abs=0.01)
    fiji = cube(recipe_for(scenes, tmp_path, region=[179.2, -16.8, 179.3, -16.7]))
    np.testing.assert_allclose(fiji.ndvi, 0.7, atol=1e-6)


def test_terra_and_aqua_are_told_apart_by_id_and_a_reprocessing_replaces_its_own(scenes, tmp_path):
    write_granule(scenes, "MOD09Q1", red=0.09)
    write_granule(scenes, "MOD09Q1", red=0.05, made="2021001000000")
    write_granule(scenes, "MYD09Q1", red=0.07)
    recipe = recipe_for(scenes, tmp_path, region=MEAD)
    as_served(tmp_path / "index", lambda item: None)
    assert {unit.when for unit in plan(recipe).units} == {"20200711_terra", "20200711_aqua"}
    assert sorted(cube(recipe).red.mean(("x", "y")).values) == pytest.approx([0.05, 0.07], abs=1e-6)


def test_250_m_takes_blue_and_green_from_its_own_satellite(scenes, tmp_path):
    write_granule(scenes, "MYD09Q1", red=0.06)
    write_granule(scenes, "MOD09A1", blue=0.01)
    write_granule(scenes, "MYD09A1", blue=0.03, green=0.08, red=0.2)
    seen = cube(recipe_for(scenes, tmp_path, "modis-09Q1-061", region=MEAD))
    for band, value in {"red": 0.06, "blue": 0.03, "green": 0.08}.items():
        np.testing.assert_allclose(seen[band], value, atol=1e-6)


@pytest.mark.parametrize(
    ("product", "layers", "expected"),
    [
        ("MOD09Q1", {"state": 8 + 3}, 0),
        ("MOD09Q1", {"state": 8 + 2}, flags.CLOUD.mask),
        ("MOD09Q1", {"state": 8 + 2**10}, flags.CLOUD.mask),
        ("MOD09Q1", {"state": modis.SHADOW}, flags.SHADOW.mask),
        ("MOD09Q1", {"state": 8 + 2**15}, flags.SNOW.mask),
        ("MOD09Q1", {"state": 5 * 8}, flags.WATER.mask),
        ("MOD09Q1", {"state": 65535}, flags.NO_DATA.mask),
        ("MOD09Q1", {"state": None}, flags.NO_QA.mask),
        ("MOD09Q1", {"red": -2.8672}, flags.NO_DATA.mask),
        ("MOD09Q1", {"qc": 13 << 8}, flags.OUT_OF_RANGE.mask),
        ("MOD09A1", {"qc": 2**30 + (7 << 2)}, flags.OUT_OF_RANGE.mask),  # low bits of a 32-bit word
        ("MYD09A1", {"qc": 2**30 + (8 << 22)}, 0),  # a dead detector in a band that is not read
        ("MOD13Q1", {"reliability": 1}, 0),
        ("MOD13Q1", {"reliability": 2}, flags.SNOW.mask),
        ("MOD13Q1", {"reliability": 3}, flags.CLOUD.mask),
        ("MOD13Q1", {"reliability": -1}, flags.NO_DATA.mask),
    ],
)
def test_quality_words(scenes, tmp_path, product, layers, expected):
    write_granule(scenes, product, **layers)
    assert (cube(recipe_for(scenes, tmp_path, region=MEAD), "flags").flags == expected).all()


def test_a_december_composite_holds_days_of_january(scenes, tmp_path, run):
    for day, number, nir in (("2020-12-18", 360, 0.2), ("2020-12-26", 2, 0.5)):
        write_granule(scenes, "MOD09Q1", day, nir=nir)
        write_granule(scenes, "MOD09A1", day, day_of_year=number)
    series = {"steps": ["day"], "series": {"smooth": False}, "period": "2020-12-29/2020-12-29"}
    run(recipe := recipe_for(scenes, tmp_path, "modis-09Q1-061", region=MEAD, **series))
    # Day 360 of a leap year is 25 December, so the 29th is half way to 2 January.
    np.testing.assert_allclose(Pixels(recipe)["gpp"], maize_gpp(0.05, np.array([0.2, 0.5])).mean(), atol=0.01)


def test_a_season_interleaves_both_satellites_by_their_true_days(scenes, tmp_path, run):
    def nir(day):  # WDRVI rises by 0.005 a day, which interpolation and smoothing must both keep
        ratio = 0.9 + 0.005 * (day - 200) - 0.7 / 1.3
        return 0.05 / 0.3 * (1 + ratio) / (1 - ratio)

    for first in range(153, 250, 16):
        for product, seen in (("MOD09A1", first + 1), ("MYD09A1", first + 6)):
            write_granule(
                scenes, product, date(2019, 12, 31) + timedelta(first), nir=nir(seen), day_of_year=seen
            )
    run(recipe := recipe_for(scenes, tmp_path, region=MEAD, steps=["period"], period="2020-07-10/2020-07-29"))
    pixels = Pixels(recipe)
    np.testing.assert_allclose(
        pixels["gpp_total"], maize_gpp(0.05, nir(np.arange(192, 212))).sum(), rtol=1e-3
    )
    assert (pixels["observations"] == 2).all()


def test_temperature_decodes_with_its_offsets_and_the_leaf_area_of_its_day(scenes, tmp_path):
    [files] = write_granule(scenes, "MOD11A1", "2020-07-14", temperature=305.5, angle=-40).values()
    rewrite(files["qc"], 0, nodata=0)  # tagged as no data, though 0 is the best quality
    write_granule(scenes, "MCD15A3H", "2020-07-11", lai=2.5)
    write_granule(scenes, "MCD15A3H", "2020-07-15", lai=4)
    seen = cube(recipe_for(scenes, tmp_path, "modis-11A1-061", **THERMAL))
    assert (seen.flags == 0).all()
    for name, value in {"surface_temperature": 305.5, "view_zenith": 40, "lai": 2.5}.items():
        np.testing.assert_allclose(seen[name], value, rtol=1e-6)


def test_a_cover_code_is_not_leaf_area_and_does_not_block_the_users_own(scenes, tmp_path):
    write_granule(scenes, "MOD11A1")
    write_granule(scenes, "MCD15A3H", lai=25.4, qc=157)
    recipe = recipe_for(scenes, tmp_path, "modis-11A1-061", **THERMAL)
    seen = cube(recipe)
    assert seen.lai.isnull().all() and (seen.flags & flags.OTHER_COVER.mask).all()
    assert (cube(recipe | {"model": {"name": "tseb-pt", "lai": 2}}).flags == 0).all()


@pytest.mark.parametrize(
    ("box", "utc"), [(MEAD, "2020-07-11T17:14"), ((174.5, -39.5, 174.55, -39.45), "2020-07-11T23:10")]
)
def test_weather_is_read_at_each_pixels_own_time(scenes, tmp_path, run, box, utc):
    """At 10:48 local time New Zealand is a day ahead of the file's date."""
    write_granule(scenes, "MOD11A1", box=box, hour=10.8, angle=0, temperature=295)
    hours = np.datetime64("2020-07-10T00") + np.arange(72)
    rows = (f"{hour}:00Z,{280 + at / 4}" for at, hour in enumerate(hours))
    (tmp_path / "station.csv").write_text("\n".join(["time,air_temperature", *rows]))
    constants = {"vapor_pressure": 1, "wind_speed": 3, "shortwave_in": 400, "pressure": 97}
    weather = {"source": str(tmp_path / "station.csv"), **constants}
    recipe = recipe_for(scenes, tmp_path, region=box, model={"name": "tseb-pt", "lai": 2}, weather=weather)
    air = 280 + (np.datetime64(utc) - hours[0]) / np.timedelta64(4, "h")
    np.testing.assert_allclose(cube(recipe).air_temperature, air, atol=0.01)
    run(recipe)
    place = {"time": np.datetime64(utc), "lon": box[0], "lat": box[1]}
    inputs = {"surface_temperature": 295, "air_temperature": air, "lai": 2, **constants}
    expected = fluxcore.estimate("tseb-pt", xr.Dataset(inputs, place))
    np.testing.assert_allclose(Pixels(recipe)["latent_heat"], expected.latent_heat.item(), atol=1)


def test_daily_et_lies_between_the_overpasses_around_it(scenes, tmp_path, run):
    write_granule(scenes, "MOD11A1", "2020-07-11", temperature=303)
    write_granule(scenes, "MYD11A1", "2020-07-13", temperature=312, hour=13.5)
    write_granule(scenes, "MCD15A3H", "2020-07-11")
    choices = {"period": "2020-07-11/2020-07-13", "steps": ["day"], "grid": {"resampling": "average"}}
    run(recipe := recipe_for(scenes, tmp_path, "modis-11A1-061", **THERMAL, **choices))
    cool, between, hot = Pixels(recipe)["et"].reshape(3, -1)
    assert (cool > hot + 1).all()
    np.testing.assert_allclose(between, (cool + hot) / 2, atol=0.05)


def test_wdi_takes_red_and_nir_from_the_composite_around_the_day(scenes, tmp_path, run):
    write_granule(scenes, "MOD11A1", "2020-07-14", temperature=313.16)
    write_granule(scenes, "MOD09A1", "2020-07-11", red=0.14, nir=0.26)
    write_granule(scenes, "MYD09A1", "2020-07-11")
    weather = WEATHER | {"air_temperature": 301.15, "vapor_pressure": 1.5, "pressure": 86}
    model = {"name": "wdi", "wind_height": 2, "air_height": 2}
    run(recipe := recipe_for(scenes, tmp_path, "modis-11A1-061", region=MEAD, model=model, weather=weather))
    np.testing.assert_allclose(Pixels(recipe)["wdi"], 0.81, atol=0.005)  # the example in docs/models/wdi.md


@pytest.mark.parametrize("stamp", ["doy2020193", "20200711T000000"])
def test_appeears_names(scenes, tmp_path, stamp):
    for layer, value in (("NDVI", 6000), ("pixel_reliability", 0)):
        path = scenes / f"MYD13Q1.061__250m_16_days_{layer}_{stamp}_aid0001.tif"
        write_raster(path, np.full((20, 20), value, "int16"), "EPSG:4326", -96.5, 41.2, 1 / 480)
    seen = cube(recipe_for(scenes, tmp_path))
    assert str(seen.time.values[0])[:10] == "2020-07-11" and seen.ndvi.median() == pytest.approx(0.6)


def test_temperature_without_its_time_is_refused(scenes, tmp_path):
    write_granule(scenes, "MOD11A1", hour=None)
    with pytest.raises(InputError, match="without Day_view_time"):
        indexed(scenes, tmp_path)


@pytest.fixture
def real(data):
    return data / "imagery" / "modis"


def test_real_folders_are_indexed_or_passed_over_with_a_reason(real, tmp_path):
    index = indexed(real, tmp_path)
    kinds = [item["id"][:7] for item in index.items]
    assert sorted(kinds) == ["MOD09A1", "MOD11A1", "MOD13A2", *["MOD13Q1"] * 12, "MYD13A1"]
    for name in ("MCD12Q1", "MCD15A2", "MCD15A3H-luxembourg"):
        assert any(warning.startswith("Left out") and name in warning for warning in index.warnings)
    assert not (tmp_path / "index" / "converted").exists()


@pytest.mark.parametrize("folder", ["MOD09A1-alps", "MOD13A2-germany", "MOD11A1-h14v09"])
def test_hdf4_gives_the_same_rasters_as_an_independent_conversion(real, scenes, tmp_path, folder):
    pytest.importorskip("pyhdf")
    scenes.mkdir()
    [source] = (real / folder).glob("*.hdf")
    with zipfile.ZipFile(scenes / "order.zip", "w") as archive:
        archive.write(source, source.name)
    [converted], [given] = indexed(scenes, tmp_path).items, indexed(real / folder, scenes).items
    assert converted["id"] == given["id"] and converted["assets"].keys() == given["assets"].keys()
    for key, asset in converted["assets"].items():
        assert asset["href"].startswith("../converted/")
        assert asset["proj:transform"] == pytest.approx(given["assets"][key]["proj:transform"], abs=1e-3)
        twin = read((scenes / "index/items" / given["assets"][key]["href"]).resolve())
        np.testing.assert_array_equal(read(tmp_path / "index/items" / asset["href"]), twin)


def test_hdf4_supplies_the_layers_that_were_not_exported(real, scenes, tmp_path):
    pytest.importorskip("pyhdf")
    shutil.copytree(real / "MOD13A2-germany", scenes, ignore=shutil.ignore_patterns("*reliability*"))
    [item] = indexed(scenes, tmp_path).items
    assert [key for key, asset in item["assets"].items() if "converted" in asset["href"]] == [
        "pixel_reliability"
    ]


def test_hdf4_without_the_extra_or_cut_short_says_what_to_do(real, scenes, tmp_path, monkeypatch):
    pytest.importorskip("pyhdf")
    scenes.mkdir()
    [source] = (real / "MOD09A1-alps").glob("*.hdf")
    (scenes / source.name).write_bytes(source.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"cannot be read .* Download it again"):
        indexed(scenes, tmp_path)
    shutil.copyfile(source, scenes / source.name)
    monkeypatch.setitem(sys.modules, "pyhdf.SD", None)
    with pytest.raises(InputError, match=r"pip install 'fluxcore\[hdf4\]'"):
        indexed(scenes, tmp_path)


def test_real_reflectance_matches_a_calculation_from_the_files(real, tmp_path, run):
    run(recipe := recipe_for(real / "MOD09A1-alps", tmp_path))
    pixels = Pixels(recipe)
    red, nir, state = (
        pixels.sample(*real.glob(f"MOD09A1*/*_{name}.tif")) for name in ("b01", "b02", "state_500m")
    )
    clear = np.isin(state, (72, 136)) & (red >= 0)  # land under low or average aerosol, and nothing else
    assert clear.sum() > 3000
    np.testing.assert_allclose(pixels["gpp"][clear], maize_gpp(red, nir)[clear], atol=0.01)
    assert np.isnan(pixels["gpp"][np.isin(state, (1032, 76, 8328))]).all()  # cloud, shadow, next to cloud


@pytest.mark.parametrize(("folder", "grid"), [("MOD13A2-germany", 3000), ("MYD13A1-h30v10-decimated", 20000)])
def test_real_indices_match_the_products_own_ndvi(real, tmp_path, run, folder, grid):
    run(recipe := recipe_for(real / folder, tmp_path, grid={"resolution": grid}))
    pixels = Pixels(recipe)
    ndvi, gpp = pixels.sample(*(real / folder).glob("*NDVI*")) / 1e4, pixels["gpp"]
    mapped = np.isfinite(gpp)
    assert mapped.sum() > 0.55 * np.isfinite(ndvi).sum() and (ndvi[mapped] > -0.3).all()
    np.testing.assert_allclose(gpp[mapped], maize_gpp(1 - ndvi, 1 + ndvi)[mapped], atol=0.03)


def test_a_real_season_matches_plain_interpolation(real, tmp_path, run):
    folder = real / "MOD13Q1-sinop-ndvi"
    season = {"period": "2013-11-01/2014-01-31", "steps": ["month", "period"], "series": {"smooth": False}}
    model = {"name": "gpp", "crop": "soybean"}
    run(recipe := recipe_for(folder, tmp_path, region=[-55.55, -11.7, -55.5, -11.65], model=model, **season))
    pixels, files = Pixels(recipe, "period"), sorted(folder.glob("*.jp2"))
    ndvi = np.array([pixels.sample(path) for path in files]) / 1e4
    seen = [date.fromisoformat(path.stem[-10:]).toordinal() + 7 for path in files]  # mid-composite
    days = [date(2013, 11, 1) + timedelta(day) for day in range(92)]
    par = np.array([potential_par(day, -11.675) for day in days])
    index = np.array([np.interp([d.toordinal() for d in days], seen, wdrvi(1 - v, 1 + v)) for v in ndvi.T])
    expected, whole = (
        np.maximum(1.2223 * index * par - 3.0386, 0).sum(axis=1),
        ((ndvi >= -0.2) & (ndvi <= 1)).all(axis=0),
    )
    assert whole.mean() > 0.9
    np.testing.assert_allclose(pixels["gpp_total"][whole], expected[whole], atol=0.5)
    months = Pixels(recipe, "month")["gpp_total"].reshape(3, -1).sum(axis=0)
    np.testing.assert_allclose(months[whole], expected[whole], atol=0.5)


def test_a_pixel_that_mod13_did_not_produce_is_no_data_and_nothing_else(scenes, tmp_path):
    write_granule(scenes, "MOD13Q1", qc=63487)
    found = cube(recipe_for(scenes, tmp_path, region=MEAD), "flags")
    assert np.unique(found["flags"]).tolist() == [flags.NO_DATA.mask]


@pytest.mark.parametrize(("index", "expected"), [("wdrvi", 0), ("green_wdrvi", flags.OUT_OF_RANGE.mask)])
def test_bands_from_two_orbits_are_never_mixed(scenes, tmp_path, index, expected):
    write_granule(scenes, "MOD09Q1", qc=2**12 + 2**14)
    write_granule(scenes, "MOD09A1")
    model = {"name": "gpp", "crop": "maize", "index": index}
    found = cube(recipe_for(scenes, tmp_path, "modis-09Q1-061", region=MEAD, model=model), "flags")
    assert np.median(found["flags"]) == expected
