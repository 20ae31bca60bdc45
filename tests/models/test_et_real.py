"""The ensemble on real scenes of irrigated land, and at the ECOSTRESS towers through `fluxcore site`."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from tests.support.products import Pixels, recipe_for

ATMOSPHERE = {"emissivity": 0.97, "transmittance": 0.8, "upwelling": 1.6, "downwelling": 2.6}
"""Assumed, as is Sudan's weather."""
SUDAN = {
    "air_temperature": 299,
    "vapor_pressure": 0.8,
    "wind_speed": 6,
    "shortwave_in": 850,
    "elevation": 390,
}
MENDOZA = {"utc_offset": -3, "elevation": 930, "wind_height": 2, "air_height": 2}


@pytest.mark.parametrize("name", ["sudan-pivots-l8-c1", "mendoza-l8-sr-weather"])
def test_irrigated_fields_stand_out_as_under_tseb_and_dry_ground_is_near_zero(data, tmp_path, run, name):
    folder = data / "imagery/landsat-l1" / name
    if name.startswith("sudan"):
        recipe, bands, zero = recipe_for(folder, tmp_path, weather=SUDAN), "*_B{}.TIF", 5000
    else:
        weather = MENDOZA | {"source": str(folder / "INTA.csv")}
        recipe, bands, zero = (
            recipe_for(folder, tmp_path, "landsat-espa", weather=weather),
            "*sr_band{}.tif",
            0,
        )
    recipe["source"]["thermal_correction"] = ATMOSPHERE

    def mapped(model):
        own = recipe | {"model": model, "output": str(tmp_path / model)}
        run(own)
        return Pixels(own)

    pixels = mapped("et")
    ours, published = pixels["et"], mapped("tseb-pt")["et"]
    red, nir = (pixels.sample(*folder.glob(bands.format(band))) - zero for band in (4, 5))
    ndvi = (nir - red) / (nir + red)
    fields, bare = ndvi > 0.5, (ndvi > 0.1) & (ndvi < 0.18)

    def contrast(et):
        return np.nanmedian(et[fields]) - np.nanmedian(et[bare])

    assert contrast(ours) > 0.92 * contrast(published) > 1.2
    assert np.nanmedian(ours[bare]) < 0.4 and np.nanpercentile(ours, 1) < 0.3
    # The thermal band's pixel is 100 m, so only the middle of a patch has the temperature of bare ground.
    places = np.column_stack([pixels.lon * np.cos(np.radians(pixels.lat.mean())), pixels.lat])
    neighbours = KDTree(places).query(places, 9)[1]
    in_patches = bare & (ndvi[neighbours] < 0.25).all(axis=1)
    assert in_patches.sum() > 100 and np.nanmean(ours[in_patches]) < 0.3


def test_site_takes_the_ecostress_table_as_it_is(data, tmp_path, cli):
    path = data / "towers/et-many/ecostress_overpasses.csv"
    columns = {
        "ndvi_max": "map_ndvi_max",
        "canopy_height": "map_canopy_height",
        "shortwave_daily": "tower_shortwave_daily",
    }
    options = [f"--table=columns.{name}={header}" for name, header in columns.items()]
    options += ["--set=shortwave=clear-sky", "--set=wind_height=2", "--set=air_height=2"]
    done = cli("site", "et", path, "--out", tmp_path / "et.csv", *options)
    assert done.returncode == 0, done.stderr
    ours, towers = pd.read_csv(tmp_path / "et.csv"), pd.read_csv(path)
    error = (ours["latent_heat"] - towers["closed_latent_heat"]).dropna()
    assert len(error) == 512 and np.sqrt(np.mean(error**2)) < 88 and abs(error.mean()) < 15
    assert 0.9 < (error.abs() < 1.96 * ours["latent_heat_uncertainty"][error.index]).mean() < 0.98
    assert np.sqrt(np.mean((ours["et"] - towers["tower_et"]) ** 2)) < 0.8
