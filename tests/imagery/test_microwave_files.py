import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import fluxcore
from fluxcore import flags
from fluxcore.errors import InputError, MissingInputError
from tests.support.microwave import ATMOSPHERE, NEW_ENGLAND, write_amsr2, write_cetb, write_ssmis_swath
from tests.support.products import Pixels, cube, indexed, plan, recipe_for
from tests.support.scenes import read

EDVI = {"model": "edvi", "weather": ATMOSPHERE, "region": NEW_ENGLAND, "period": "2020-07-15/2020-07-15"}
SCANS = np.meshgrid(np.arange(-73.125, -71.3, 0.25), np.arange(41.875, 43.2, 0.25))


@pytest.fixture
def scenes(tmp_path):
    return tmp_path / "scenes"


@pytest.fixture
def era5(tmp_path):
    """Simulated, with a skin temperature of 290 K plus a quarter of the hours since 15 July began."""
    hours = np.arange(-24, 49)
    fields = {"t2m": (295, "K"), "sp": (97000, "Pa"), "tcwv": (30, "kg m**-2"), "tclw": (0.1, "kg m**-2")}
    fields |= {"skt": (290 + hours[:, None, None] / 4, "K")}
    axes = {
        "valid_time": np.datetime64("2020-07-15T00", "ns") + hours.astype("timedelta64[h]"),
        "latitude": [44.0, 41.0],
        "longitude": [-74.0, -70.0],
    }
    variables = {
        name: (tuple(axes), np.full((len(hours), 2, 2), value, float), {"units": unit})
        for name, (value, unit) in fields.items()
    }
    xr.Dataset(variables, axes).to_netcdf(tmp_path / "era5.nc")
    return str(tmp_path / "era5.nc")


@pytest.mark.filterwarnings("ignore::fluxcore.FluxcoreWarning")
def test_amsr2_is_mapped_in_place_with_the_weather_of_each_pass(scenes, tmp_path, run, era5):
    def tb19(lon, lat):
        return np.where(lon > -72, np.nan, 284 + (lon + 72.875) - 2 * (lat - 42.125)).clip(100, 300)

    write_amsr2(scenes, tb19=tb19, minutes=1080)
    write_amsr2(scenes, direction="D", minutes=None)
    run(recipe := recipe_for(scenes, tmp_path, **EDVI | {"weather": era5}))
    for label in ("ascending", "descending"):
        pixels = Pixels(recipe, where=lambda item, label=label: label in item.id)
        low, hour = (
            (tb19(pixels.lon, pixels.lat), 18) if label == "ascending" else (284, 1.5 - pixels.lon / 15)
        )
        varying = {"tb19": low, "surface_temperature": 290 + hour / 4}
        inputs = {name: ("pixel", np.broadcast_to(v, pixels.lon.shape)) for name, v in varying.items()}
        expected = fluxcore.estimate("edvi", xr.Dataset(ATMOSPHERE | inputs | {"tb37": 281}), sensor="amsr2")
        assert len(pixels.lon) == 24 and np.isfinite(pixels["edvi_h"]).sum() >= 16
        np.testing.assert_allclose(pixels["edvi"], expected.edvi, atol=5e-5)
        np.testing.assert_allclose(pixels["emissivity37"], expected.emissivity37, atol=3e-4)


@pytest.mark.parametrize("version", [1, 2])
def test_cetb_channels_on_two_grids_give_the_worked_example(scenes, tmp_path, run, version):
    write_cetb(
        scenes / "19V", "19V", lambda lon, lat: np.where(lon > -72, np.nan, 284), km=6.25, version=version
    )
    write_cetb(scenes / "37V", "37V", 281, km=3.125, version=version)
    write_cetb(scenes, "91V", 270, version=version)
    run(recipe := recipe_for(scenes, tmp_path, **EDVI))
    pixels = Pixels(recipe)
    np.testing.assert_allclose(pixels["edvi"][pixels.lon < -72], 0.01333, atol=4e-5)
    assert (pixels["flags"][pixels.lon > -72] == flags.NO_DATA.mask).all()


@pytest.mark.parametrize("minutes", [-120, 1560])
def test_a_polar_grid_keeps_its_day_when_its_times_run_beyond_it(scenes, tmp_path, era5, minutes):
    for channel in ("19V", "37V"):
        write_cetb(scenes, channel, 280, km=100, whole=True, minutes=minutes)
    recipe = recipe_for(scenes, tmp_path, **EDVI | {"weather": era5})
    assert {unit.when for unit in plan(recipe).units} == {"20200715_f17-evening"}
    np.testing.assert_allclose(cube(recipe).surface_temperature, 290 + minutes / 240, atol=1e-3)


def test_a_swath_takes_the_nearest_good_footprint_within_reach(scenes, tmp_path, era5):
    lon, lat = SCANS
    write_ssmis_swath(
        scenes, lon + 0.04, lat, "2020-07-15T23:58:00",
        tb19=lambda lon, lat: 350 + lon + lat - 42, quality=lambda lon, lat: 2 * (lon > -71.7),
    )  # fmt: skip
    seen = cube(
        recipe_for(scenes, tmp_path, **EDVI | {"weather": era5, "region": [-73, 42, -71.5, 43.5]})
    ).isel(time=0)
    assert seen.tb19.sel(y=43.375).isnull().all()  # 28 km from the last scan
    assert seen.tb19.sel(x=-71.625).isnull().all()  # marked for interference
    seen = seen.sel(y=slice(43.2, 42), x=slice(-73, -71.7))
    np.testing.assert_allclose(seen.tb19, 350.04 + seen.y + seen.x - 42, atol=0.01)
    hours = 23 + (58 + (seen.y - 41.875) * 4) / 60 + 0 * seen.x  # the scans run on past midnight
    np.testing.assert_allclose(seen.surface_temperature, 290 + hours / 4, atol=1e-3)


def test_an_orbit_is_split_by_direction_and_crosses_the_antimeridian(scenes, tmp_path):
    lon, lat = np.meshgrid([179.625, 179.875, -179.875, -179.625], [60.125, 60.375, 60.625, 60.375, 60.125])
    write_ssmis_swath(scenes, lon, lat)
    for west in (179.5, -180):
        seen = cube(recipe_for(scenes, tmp_path, **EDVI | {"region": [west, 60, west + 0.5, 60.5]}))
        assert seen.tb37.shape == (2, 2, 2) and np.allclose(seen.tb37, 281)


def test_files_cut_short_are_named(scenes, tmp_path):
    for path in (write_cetb(scenes, "19V", 280), write_ssmis_swath(scenes, *SCANS)):
        path.write_bytes(path.read_bytes()[:900])
    (scenes / "GW1AM2_20200715_01D_EQMA_L3SGT18LA2220220.h5").write_text("<html>Please log in</html>")
    with pytest.raises(InputError, match=r"NSIDC-0630.*damaged.*GW1AM2.*damaged.*1C\.F17.*damaged"):
        indexed(scenes, tmp_path)


def test_real_cetb_is_read_and_its_lack_of_vertical_channels_explained(data, tmp_path):
    folder = data / "imagery/microwave/ssmis-cetb-alaska"
    index = indexed(folder, tmp_path)
    assert any("no vertical channel" in warning for warning in index.warnings)
    for band, channel, size in (("tb19h", "19H", 6250), ("tb37h", "37H", 3125)):
        asset = index.items[0]["assets"][band]
        with netCDF4.Dataset(*folder.glob(f"*-{channel}-*")) as file:
            assert asset["proj:transform"] == [
                size,
                0,
                file["x"][0] - size / 2,
                0,
                -size,
                file["y"][0] + size / 2,
            ]
            converted = read(tmp_path / "index/items" / asset["href"])
            np.testing.assert_allclose(converted / 100, file["TB"][0].filled(0), atol=1e-3)
    with pytest.raises(MissingInputError, match="tb19"):
        plan(recipe_for(folder, tmp_path, model="edvi", weather=ATMOSPHERE, region=[-154, 65, -152, 67]))


def test_a_real_swath_is_gridded_as_a_search_of_every_footprint_would(data, tmp_path):
    [path] = (data / "imagery/microwave/tmi-1c-cut").glob("*.HDF5")
    seen = cube(recipe_for(path.parent, tmp_path, model="edvi", weather=ATMOSPHERE)).isel(time=0)
    with h5py.File(path) as file:
        lon, lat = (
            np.radians(file[f"S2/{axis}"][:].ravel().astype(float)) for axis in ("Longitude", "Latitude")
        )
        channels = file["S2/Tc"][:].reshape(-1, 5)
    x, y = (np.radians(axis)[..., None] for axis in np.meshgrid(seen.x, seen.y))
    km = 6371 * np.arccos(np.sin(y) * np.sin(lat) + np.cos(y) * np.cos(lat) * np.cos(x - lon))
    assert (km.min(axis=-1) < 20).sum() > 15
    for band, channel in {"tb19": 0, "tb19h": 1, "tb37": 3, "tb37h": 4}.items():
        expected = np.where(km.min(axis=-1) < 20, channels[km.argmin(axis=-1), channel], np.nan)
        np.testing.assert_allclose(seen[band], expected, atol=0.01)


@pytest.mark.parametrize("ending", ["V08A.nc", "V08A.RT-NC"])
def test_gpm_files_under_the_names_of_version_8(data, tmp_path, ending):
    [real] = data.glob("imagery/microwave/tmi-1c-cut/*.HDF5")
    (renamed := tmp_path / real.name.replace("V07A.HDF5", ending)).write_bytes(real.read_bytes())
    assert {item["properties"]["fluxcore:product"] for item in indexed(renamed, tmp_path).items} == {
        "gpm-1c-tmi"
    }
