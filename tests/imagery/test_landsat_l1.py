import json
import math
import re
import shutil

import numpy as np
import pytest
import rioxarray

from fluxcore import flags
from fluxcore.errors import InputError, SourceError
from tests.support.products import WEATHER, cube, indexed, plan, recipe_for
from tests.support.scenes import NORTH, WEST, write_raster

C2, C1, OLD = (
    "LC08_L1TP_028031_20200715_20200912_02_T1",
    "LC08_L1TP_028031_20200715_20200722_01_T1",
    "LC80280312020197LGN00",
)
MTL = {
    "SCENE_CENTER_TIME": "17:05:30.0000000Z",
    "SUN_ELEVATION": 30.0,
    **{f"REFLECTANCE_MULT_BAND_{band}": "2.0000E-05" for band in (4, 5)},
    **{f"REFLECTANCE_ADD_BAND_{band}": -0.1 for band in (4, 5)},
    "RADIANCE_MULT_BAND_10": "3.3420E-04",
    "RADIANCE_ADD_BAND_10": 0.1,
    "K1_CONSTANT_BAND_10": 774.8853,
    "K2_CONSTANT_BAND_10": 1321.0789,
}
FORMS = {
    "txt": lambda mtl: "".join(f"  {key} = {value}\r\n" for key, value in mtl.items()),
    "xml": lambda mtl: (
        "<FILE>\n" + "".join(f"<{key}>{value}</{key}>\n" for key, value in mtl.items()) + "</FILE>"
    ),
    "json": lambda mtl: json.dumps({"FILE": {key: str(value) for key, value in mtl.items()}}),
}
WDI = {"model": "wdi", "weather": WEATHER}


def write_level1(folder, name=C2, form="txt", mtl=MTL, **layers):
    for layer, counts in ({"B4": 7500, "B5": 15000, "B10": 30000} | layers).items():
        write_raster(folder / "scenes" / f"{name}_{layer}.TIF", np.full((4, 4), counts, "uint16"))
    if mtl:
        (folder / "scenes" / f"{name}_MTL.{form}").write_text(FORMS[form](mtl))
    return folder / "scenes"


def inside(recipe, *names):
    return cube(recipe, *names).isel(time=0).sel(x=WEST + 45, y=NORTH - 45)


@pytest.mark.parametrize("form", FORMS)
def test_gains_come_from_any_form_of_the_mtl(tmp_path, form):
    seen = inside(recipe_for(write_level1(tmp_path, form=form), tmp_path, **WDI))
    # (0.15 - 0.1)/sin 30 and (0.3 - 0.1)/sin 30; 1321.0789/ln(774.8853/10.126 + 1)
    assert [seen.red, seen.nir, seen.surface_temperature] == pytest.approx([0.1, 0.4, 303.655], rel=1e-5)
    assert seen.attrs["sensor"] == "landsat-toa"


@pytest.mark.parametrize(
    ("name", "layers", "expected"),
    [
        (C2, {"QA_PIXEL": 21824}, 0),
        (C2, {"QA_PIXEL": 22280}, flags.CLOUD.mask),
        (C2, {"QA_PIXEL": 21824, "B5": 65535}, flags.SATURATED.mask),
        (C1, {"BQA": 2720}, 0),
        (C1, {"BQA": 2800}, flags.CLOUD.mask),
        (C1, {"BQA": 2976}, flags.SHADOW.mask),
        (C1, {"BQA": 3744}, flags.SNOW.mask),
        (C1, {"BQA": 6816}, flags.CLOUD.mask),
        (OLD, {"BQA": 20480}, 0),
        (OLD, {"BQA": 20512}, flags.WATER.mask),
        (OLD, {"BQA": 53248}, flags.CLOUD.mask),
        (OLD, {}, flags.NO_QA.mask),
        (OLD, {"sr_band4": 500, "sr_band5": 4000, "cfmask": 2}, flags.SHADOW.mask),
        (C1, {"sr_band4": 500, "sr_band5": 4000, "pixel_qa": 322}, 0),
        (C1, {"sr_band4": 500, "sr_band5": 4000, "pixel_qa": 480}, flags.CLOUD.mask),
    ],
)
def test_each_collection_has_its_own_quality_layout(tmp_path, name, layers, expected):
    product = "landsat-espa" if "sr_band4" in layers else "landsat-l1"
    assert (
        inside(recipe_for(write_level1(tmp_path, name, **layers), tmp_path, product, **WDI), "flags").flags
        == expected
    )


@pytest.mark.parametrize(
    ("mtl", "message"),
    [
        (None, "MTL file, which is missing"),
        (MTL | {"REFLECTANCE_MULT_BAND_5": "NULL"}, "no number for REFLECTANCE_MULT_BAND_5"),
        (MTL | {"SUN_ELEVATION": -20}, "below the horizon"),
    ],
)
def test_a_scene_without_usable_gains_is_left_out(tmp_path, mtl, message):
    with pytest.raises(InputError, match=message):
        indexed(write_level1(tmp_path, mtl=mtl), tmp_path)


def test_an_item_without_gains_is_refused(tmp_path):
    recipe = recipe_for(write_level1(tmp_path), tmp_path, **WDI)
    path = tmp_path / "index/items" / f"{C2}.json"
    path.write_text(path.read_text().replace("fluxcore:encoding", "other"))
    with pytest.raises(SourceError, match="need the gains"):
        plan(recipe)


@pytest.fixture
def real(data):
    return data / "imagery" / "landsat-l1"


def middle(folder, tmp_path, product="landsat-l1", **changes):
    """A recipe for a square kilometre in the middle of a scene."""
    recipe = recipe_for(folder, tmp_path, product, **changes)
    lon, lat = np.reshape(recipe["region"], (2, 2)).mean(axis=0).tolist()
    return recipe | {"region": [lon - 0.005, lat - 0.005, lon + 0.005, lat + 0.005]}


def counts_under(seen, folder, band):
    [path] = [
        path for path in folder.iterdir() if re.search(rf"(?<!sr)_(B|band){band}\.tif", path.name, re.I)
    ]
    with rioxarray.open_rasterio(path) as raster:
        return raster[0].sel(x=seen.x + 1, y=seen.y - 1, method="nearest").values.astype(float)


@pytest.mark.parametrize(
    ("folder", "nir", "reflectance", "sun", "thermal", "radiance", "planck"),
    [  # read from each MTL; for Landsat 7, from Chander et al. (2009) with the sun at 1.0085 AU
        ("hawaii-l9-c2", 5, (2e-5, -0.1), 66.1827, 10, (3.8e-4, 0.1), (799.0284, 1329.2405)),
        ("mendoza-l8-sr-weather", 5, (2e-5, -0.1), 52.7027, 10, (3.342e-4, 0.1), (774.8853, 1321.0789)),
        ("momotombo-c2", 5, (2e-5, -0.1), 48.2445, None, None, None),
        ("sudan-pivots-l8-c1", 5, (2e-5, -0.1), 56.6253, 10, (3.342e-4, 0.1), (774.8853, 1321.0789)),
        ("montana-flathead-l8-20150604", 5, (2e-5, -0.1), 61.26, 10, (3.342e-4, 0.1), (774.8853, 1321.0789)),
        ("montana-flathead-l5-19970602", 4, (2.733e-3, -0.007444), 57.776,
         6, (0.055375, 1.18243), (607.76, 1260.56)),
        ("montana-flathead-l7-20070505", 4, np.array([0.969291, -6.07]) * math.pi * 1.0085**2 / 1039, 54.924,
         "6_VCID_1", (0.067087, -0.07), (666.09, 1282.71)),
    ],
)  # fmt: skip
def test_every_real_scene_decodes(real, tmp_path, folder, nir, reflectance, sun, thermal, radiance, planck):
    grid = {"crs": 32605} if "hawaii" in folder else {}  # the clip lies outside its scene's zone
    seen = cube(
        middle(real / folder, tmp_path, model={"name": "gpp", "index": "ndvi"}, grid=grid),
        "nir",
        *["surface_temperature"] * bool(thermal),
    ).isel(time=0)
    expected = np.polyval(reflectance, counts_under(seen, real / folder, nir)) / math.sin(math.radians(sun))
    clear = seen.nir.notnull().values
    assert clear.sum() > 50
    np.testing.assert_allclose(seen.nir.values[clear], expected[clear], rtol=2e-3, atol=1e-5)
    if thermal:
        expected = planck[1] / np.log(
            planck[0] / np.polyval(radiance, counts_under(seen, real / folder, thermal)) + 1
        )
        np.testing.assert_allclose(seen.surface_temperature.values[clear], expected[clear], atol=0.03)


def test_an_mtl_with_radiance_alone_gives_nearly_the_same_reflectance(real, tmp_path):
    folder = real / "montana-flathead-l5-19970602"
    stripped = shutil.copytree(folder, tmp_path / "scenes", copy_function=shutil.copyfile)
    [mtl] = stripped.glob("*MTL.txt")
    mtl.write_text(re.sub(r".*(REFLECTANCE|_CONSTANT_|EARTH_SUN).*\n", "", mtl.read_text()))
    stated, derived = (
        indexed(one, tmp_path).items[0]["properties"]["fluxcore:encoding"]["bands"]
        for one in (folder, stripped)
    )
    assert derived.pop("surface_temperature") == stated["surface_temperature"]
    for band, gains in derived.items():  # this MTL implies irradiances up to 3.5 % different
        assert gains["scale"] == pytest.approx(stated[band]["scale"], rel=0.035)


def test_the_top_of_the_atmosphere_is_bluer_than_the_surface_under_it(real, tmp_path):
    folder = real / "mendoza-l8-sr-weather"
    above = cube(middle(folder, tmp_path, **WDI))
    below = cube(recipe := middle(folder, tmp_path, "landsat-espa", **WDI))
    assert 0.04 < (above.blue - below.blue).median() < 0.1 and abs(above.nir - below.nir).median() < 0.02
    assert below.attrs["sensor"] == "landsat" and below.surface_temperature.equals(above.surface_temperature)
    assert any("source.thermal_correction" in warning for warning in plan(recipe).warnings)


def test_the_thermal_correction_solves_the_radiative_transfer_equation(real, tmp_path):
    recipe = middle(real / "mendoza-l8-sr-weather", tmp_path, "landsat-espa", **WDI)
    seen = 774.8853 / np.expm1(1321.0789 / cube(recipe).surface_temperature.astype("f8"))  # the MTL's K1, K2
    atmosphere = {"emissivity": 0.97, "transmittance": 0.8, "upwelling": 1.6, "downwelling": 2.6}
    recipe["source"] |= {"thermal_correction": atmosphere}
    black = 774.8853 / np.expm1(1321.0789 / cube(recipe).surface_temperature.astype("f8"))
    np.testing.assert_allclose(0.8 * (0.97 * black + 0.03 * 2.6) + 1.6, seen, atol=1e-4)
    assert not any("kelvin" in warning for warning in plan(recipe).warnings)
