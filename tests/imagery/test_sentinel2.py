import json
import shutil

import numpy as np
import pytest

from fluxcore import flags
from fluxcore.errors import FluxcoreError, InputError, SourceError
from tests.support.products import Pixels, cube, indexed, plan, recipe_for
from tests.support.scenes import region, write_raster

WEST, NORTH, SIDE = 699960, 4600020, 12
REFLECTANCE = {"B03": 0.06, "B04": 0.04, "B05": 0.1, "B06": 0.3, "B08": 0.4}
BANDS = {"green": 0.06, "red": 0.04, "red_edge": 0.1, "red_edge_nir": 0.3, "nir": 0.4}
RED_EDGE = {"name": "gpp", "index": "mtci", "par": 12}


def write_bands(place, added, scl=4, west=WEST, **profile):
    """`place` gives the path for a band and its pixel size."""
    for band, value in {**REFLECTANCE, "SCL": None}.items():
        size = 20 if band in ("B05", "B06", "SCL") else 10
        counts = np.uint8(scl) if value is None else np.uint16(round(value * 1e4) + added)
        values = np.broadcast_to(counts, (SIDE * 20 // size,) * 2)
        write_raster(place(band, size), values, west=west, north=NORTH, size=size, **profile)


def write_safe(folder, baseline="0500", added=1000, *, level="L2A", made="20230401T000000", **keywords):
    safe = folder / f"S2B_MSI{level}_20200715T170849_N{baseline}_R112_T14TQL_{made}.SAFE"
    images = safe / "GRANULE/L2A_T14TQL_A017538_20200715T171815/IMG_DATA"
    write_bands(lambda band, m: images / f"R{m}m/T14TQL_20200715T170849_{band}_{m}m.jp2", added, **keywords)
    return safe


def served(tmp_path, added, keys=None, **properties):
    """A recipe for a static item with a provider's own properties, and `raster:bands` that mislead."""
    write_bands(lambda band, _: tmp_path / f"{band}.tif", added)
    box = region((SIDE, SIDE), west=WEST, north=NORTH, size=20)
    assets = {
        (keys or {}).get(band, band): {
            "href": f"{band}.tif",
            "raster:bands": [{"scale": 1e-4, "offset": -0.1}],
        }
        for band in (*REFLECTANCE, "SCL")
    }
    item = {"type": "Feature", "id": "S2B_14TQL_20200715_0_L2A", "bbox": box, "assets": assets}
    item["properties"] = {"datetime": "2020-07-15T17:18:15Z", **properties}
    (tmp_path / "item.json").write_text(json.dumps(item))
    source = {"catalog": str(tmp_path / "item.json"), "product": "sentinel-2-l2a"}
    return {
        "name": "test",
        "region": box,
        "period": "2020-07-15/2020-07-15",
        "source": source,
        "model": RED_EDGE,
    }


def assert_true_reflectance(seen):
    for band, value in BANDS.items():
        assert seen[band].count() == SIDE**2
        assert [seen[band].min(), seen[band].max()] == pytest.approx([value] * 2, abs=1e-6)


EARTH_SEARCH = {
    "B03": "green",
    "B04": "red",
    "B05": "rededge1",
    "B06": "rededge2",
    "B08": "nir",
    "SCL": "scl",
}


@pytest.mark.parametrize(
    ("baseline", "removed", "added"),
    [("02.14", None, 0), ("04.00", None, 1000), ("05.11", None, 1000), ("02.14", False, 0),
     ("04.00", False, 1000), ("05.11", True, 0)],
)  # fmt: skip
def test_the_offset_goes_by_baseline_and_provider_and_never_by_date(tmp_path, baseline, removed, added):
    properties = {"s2:processing_baseline": baseline}
    if removed is not None:
        properties |= {"earthsearch:boa_offset_applied": removed, "keys": EARTH_SEARCH}
    assert_true_reflectance(cube(served(tmp_path, added, **properties)))


def test_an_offset_that_would_be_removed_twice_fails_the_scene(tmp_path, run):
    wrong = {"s2:processing_baseline": "05.11", "earthsearch:boa_offset_applied": False}
    with pytest.raises(FluxcoreError, match="negative once its offset"):
        run(served(tmp_path, 0, EARTH_SEARCH, **wrong) | {"output": str(tmp_path / "out")})


def test_an_item_without_a_baseline_is_refused(tmp_path):
    with pytest.raises(SourceError, match="states no s2:processing_baseline"):
        plan(served(tmp_path, 1000))


@pytest.mark.parametrize(("baseline", "added"), [("0214", 0), ("0500", 1000)])
def test_a_zipped_safe_is_mapped_on_its_own_lattice(tmp_path, run, baseline, added):
    lossless = {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100}
    safe = write_safe(tmp_path / "unpacked", baseline, added, **lossless)
    shutil.make_archive(str(tmp_path / "scenes" / safe.name), "zip", safe.parent)
    recipe = recipe_for(tmp_path / "scenes", tmp_path, model=RED_EDGE)
    seen = cube(recipe)
    assert_true_reflectance(seen)
    assert ((seen.x - WEST) % 20 == 10).all() and ((seen.y - NORTH) % 20 == 10).all()
    run(recipe)
    x = (0.3 - 0.1) / (0.1 - 0.04) * 12
    assert np.nanmean(Pixels(recipe)["gpp"]) == pytest.approx(-1.07e-3 * x**2 + 0.405 * x - 0.75, abs=0.01)


def test_scene_classes(tmp_path):
    write_safe(tmp_path / "scenes", scl=np.arange(12))
    seen = cube(recipe_for(tmp_path / "scenes", tmp_path, model=RED_EDGE))
    row = seen.flags.sel(y=NORTH - 30, x=WEST + 10 + 20 * np.arange(12)).values[0]
    names = [next((flag.name for flag in flags.COMMON if flag.mask == word), "-") for word in row]
    assert " ".join(names) == "no_data saturated shadow shadow - - water - cloud cloud cloud snow"


def test_a_reprocessing_replaces_a_scene_but_its_other_half_does_not(tmp_path):
    write_safe(tmp_path / "scenes", "0214", 0, made="20200715T210000")
    write_safe(tmp_path / "scenes", made="20230401T000000")
    write_safe(tmp_path / "scenes", made="20230401T020000", west=WEST + 200)
    recipe = recipe_for(tmp_path / "scenes", tmp_path, model=RED_EDGE)
    assert sorted(scene.processed for scene in plan(recipe).scenes) == ["20230401000000", "20230401020000"]


def test_a_renamed_safe_needs_its_metadata(tmp_path):
    safe = write_safe(tmp_path / "scenes")
    renamed = safe.rename(safe.with_name("july"))
    with pytest.raises(InputError, match="without a processing baseline"):
        indexed(renamed, tmp_path)
    (renamed / "MTD_MSIL2A.xml").write_text(f"<PRODUCT_URI>{safe.name}</PRODUCT_URI>")
    assert_true_reflectance(cube(recipe_for(renamed, tmp_path, model=RED_EDGE)))


def test_level_1c_is_refused(tmp_path):
    with pytest.raises(InputError, match="Download Level-2A"):
        indexed(write_safe(tmp_path / "scenes", level="L1C"), tmp_path)


def test_the_real_sahara_matches_its_files_and_fixes_next_to_no_carbon(data, tmp_path, run):
    folder = data / "imagery/sentinel2/S2A_29RKH_20200219-decimated"
    place = {"region": [-11.4, 24.9, -10.95, 25.25], "grid": {"resolution": 1000}}
    run(recipe := recipe_for(folder.parent, tmp_path, model=RED_EDGE | {"par": 9}, **place))
    pixels = Pixels(recipe)
    red, edge, top, classes = (pixels.sample(folder / f"{band}.tif") for band in ("B04", "B05", "B06", "SCL"))
    bare = (classes == 5) & (edge > red + 50) & (top > edge)
    x = (top - edge)[bare] / (edge - red)[bare] * 9
    assert np.median(np.abs(pixels["gpp"][bare] - np.maximum(-1.07e-3 * x**2 + 0.405 * x - 0.75, 0))) < 0.02
    assert np.isnan(pixels["gpp"][classes >= 8]).all() and (classes >= 8).sum() > 100
    assert np.nanmean(pixels["gpp"]) < 0.5
