"""Real thermal scenes from recipe to map. There is no tower under them, so the checks are physical ones."""

from pathlib import Path

import numpy as np
import pytest

from fluxcore import flags
from tests.support.products import Pixels, recipe_for


def assert_energy_closes(pixels):
    parts = pixels["soil_heat"] + pixels["sensible_heat"] + pixels["latent_heat"]
    np.testing.assert_allclose(parts, pixels["net_radiation"], atol=0.51)  # each is stored to 0.25 W m-2
    assert ((pixels["flags"] & flags.NO_SOLUTION.mask) == 0).mean() > 0.99


def ndvi(pixels, folder, red, nir, zero=0):
    red, nir = (pixels.sample(*folder.glob(pattern)) - zero for pattern in (red, nir))
    return (nir - red) / (nir + red)


@pytest.mark.parametrize("model", ["tseb-pt", "tseb-lue"])
def test_mendoza_with_its_station(data, tmp_path, run, model):
    folder = data / "imagery/landsat-l1/mendoza-l8-sr-weather"
    weather = {
        "source": str(folder / "INTA.csv"),
        "utc_offset": -3,
        "elevation": 930,
        "wind_height": 2,
        "air_height": 2,
    }
    run(recipe := recipe_for(folder, tmp_path, "landsat-espa", model=model, weather=weather))
    pixels = Pixels(recipe)
    assert_energy_closes(pixels)
    green = ndvi(pixels, folder, "*sr_band4.tif", "*sr_band5.tif")
    crops, bare = green > 0.75, (green > 0) & (green < 0.25)
    # The station measured 541 and 642 W m-2 around the overpass, and 20.4 MJ m-2 in the day: 8.3 mm of water.
    assert 0.55 * 590 < np.nanmedian(pixels["net_radiation"]) < 0.8 * 590
    assert 3 < np.nanmedian(pixels["et"][crops]) < np.nanmax(pixels["et"]) < 0.75 * 8.3
    assert np.nanmedian(pixels["et"][crops]) > np.nanmedian(pixels["et"][bare]) + 0.5
    share = pixels["transpiration"] / pixels["latent_heat"]
    assert np.nanmedian(share[crops]) > 0.6 > 0.1 > np.nanmedian(share[bare])
    if model == "tseb-lue":
        assert 5 < np.nanmedian(pixels["gpp"][crops]) < 20 and np.nanmedian(pixels["gpp"][bare]) < 0.5


def test_a_volcano_with_and_without_sharpening(data, tmp_path, run):
    folder = data / "imagery/landsat-c2l2-30m/momotombo"
    assumed = {
        "air_temperature": 302,
        "relative_humidity": 60,
        "wind_speed": 4,
        "shortwave_in": 750,
        "elevation": 100,
    }
    maps = []
    for sharpen in (False, True):
        choices = {
            "model": "tseb-lue",
            "weather": assumed,
            "sharpen": sharpen,
            "region": [-86.55, 12.4, -86.49, 12.46],
        }
        run(recipe := recipe_for(folder, tmp_path / str(sharpen), **choices))
        assert_energy_closes(pixels := Pixels(recipe))
        green = ndvi(pixels, folder, "*SR_B4.TIF", "*SR_B5.TIF", zero=0.2 / 2.75e-5)
        forest, lava = green > 0.8, pixels.sample(*folder.glob("*ST_B10.TIF")) * 0.00341802 + 149 > 325
        assert 3 < np.nanmedian(pixels["et"][forest]) < 7 and np.nanmedian(pixels["et"][lava]) < 1
        assert 5 < np.nanmedian(pixels["gpp"][forest]) < 15 and np.nanmedian(pixels["gpp"][lava]) < 0.5
        maps.append(pixels["latent_heat"])
    change = maps[1] - maps[0]
    assert abs(np.nanmean(change)) < 0.01 * np.nanmean(maps[0]) and np.nanstd(change) > 3


def test_north_east_brazil_from_modis(data, tmp_path, run):
    folder = data / "imagery/modis/MOD11A1-h14v09"
    assumed = {
        "air_temperature": 304,
        "relative_humidity": 40,
        "wind_speed": 4,
        "shortwave_in": 920,
        "elevation": 300,
    }
    choices = {"model": {"name": "tseb-pt", "lai": 1}, "weather": assumed, "grid": {"resolution": 3000}}
    run(recipe := recipe_for(folder, tmp_path, region=[-38, -8, -34.5, -5], **choices))
    assert_energy_closes(pixels := Pixels(recipe))
    kelvin, quality = (pixels.sample(*folder.glob(f"*_{name}.tif")) for name in ("LST_Day_1km", "QC_Day"))
    mapped = np.isfinite(pixels["et"])
    assert (mapped == ((kelvin > 0) & (quality < 128))).all()
    assert (pixels["flags"][quality == 2] & flags.CLOUD.mask).all()
    assert np.corrcoef(kelvin[mapped], pixels["et"][mapped])[0, 1] < -0.95
    coast, interior = mapped & (pixels.lon > -35.3), mapped & (pixels.lon < -36.5)
    assert 8 > np.median(pixels["et"][coast]) > np.median(pixels["et"][interior]) + 1


def test_pivots_are_wet_and_the_desert_is_dry(data, tmp_path, run):
    folder = data / "imagery/landsat-l1/sudan-pivots-l8-c1"
    assumed = {
        "air_temperature": 299,
        "vapor_pressure": 0.8,
        "wind_speed": 6,
        "shortwave_in": 850,
        "elevation": 390,
    }
    model = {"name": "wdi", "savi_full": 0.45, "temperature_offset": 2}
    run(recipe := recipe_for(folder, tmp_path, model=model, weather=assumed))
    pixels = Pixels(recipe)
    green = ndvi(pixels, folder, "*_B4.TIF", "*_B5.TIF", zero=5000)
    assert np.nanmedian(pixels["wdi"][green > 0.6]) < 0.3
    assert np.nanmedian(pixels["wdi"][(green > 0.1) & (green < 0.18)]) > 0.65
    assert Path(pixels.items[0].assets["plot"].get_absolute_href()).read_bytes().startswith(b"\x89PNG")
