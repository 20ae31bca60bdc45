"""`index` on Landsat Level-2 scenes as people download them."""

import io
import json
import shutil
import tarfile
import zipfile

import numpy as np
import pystac
import pytest

from tests.support import scenes as s
from tests.support.products import cube, indexed


@pytest.mark.parametrize("archive", ["tar", "gztar", "zip"])
def test_archives_are_read_in_place(tmp_path, run, archive):
    files = s.write_scene(tmp_path / "loose", tier="T2")
    folder = files["SR_B5"].parent
    shutil.make_archive(tmp_path / "scenes" / "a download" / folder.name, archive, folder)
    before = sorted((tmp_path / "scenes").rglob("*"))
    gpp = s.mosaic(s.items(run(s.recipe(tmp_path)).output), "gpp")
    np.testing.assert_allclose(
        gpp, s.maize_gpp(*(s.reflectance(s.read(files[b])) for b in ("SR_B3", "SR_B5")), 12), atol=0.008
    )
    assert sorted((tmp_path / "scenes").rglob("*")) == before


def test_scenes_together_renamed_and_repeated(tmp_path, cli):
    (folder := tmp_path / "scenes").mkdir()
    for day, rename in (
        ("2020-07-15", str.lower),
        ("2020-07-31", lambda name: "clip_" + name.replace(".TIF", "_aoi.tiff")),
    ):
        scene = s.write_scene(tmp_path / "loose", day)["SR_B5"].parent
        for path in scene.iterdir():
            shutil.copy(path, folder / rename(path.name))
            (folder / f"._{path.name}").write_bytes(b"resource fork")
    shutil.make_archive(folder / "again", "tar", scene)
    done = cli("index", folder, "--out", tmp_path / "index")
    assert (
        "Indexed 2 scenes" in done.stdout
        and "period: 2020-07-15/2020-07-31" in done.stdout
        and not done.stderr
    )
    for item in pystac.Catalog.from_file(str(tmp_path / "index" / "catalog.json")).get_items():
        item.stac_extensions = []
        assert item.validate() and item.datetime.hour == 17 and len(item.assets) == 5


def test_two_clips_of_one_scene_both_count(tmp_path, run):
    s.write_scene(tmp_path / "scenes" / "west")
    s.write_scene(tmp_path / "scenes" / "east", seed=1, grid={"west": s.WEST + 1920})
    assert run(s.recipe(tmp_path, region=s.region((48, 128)))).valid_pixels == 48 * 128


def test_a_new_clip_under_an_old_name_is_a_changed_input(tmp_path, run):
    s.write_scene(tmp_path / "scenes")
    run(s.recipe(tmp_path))
    s.write_scene(tmp_path / "scenes", seed=1)
    assert len(run(s.recipe(tmp_path)).done) == 1


def test_what_is_missing_or_damaged_is_said(tmp_path, cli):
    s.write_scene(tmp_path / "scenes", "2020-07-15", qa=None, time=None)
    s.write_scene(tmp_path / "scenes", "2020-07-31")["QA_PIXEL"].write_text("<html>Please log in</html>")
    (tmp_path / "scenes" / "cut short.tar").write_bytes(b"LC08" * 99)
    done = cli("index", tmp_path / "scenes", "--out", tmp_path / "index")
    assert done.returncode == 0
    assert all(
        words in done.stderr
        for words in ("no QA band", "UTC is assumed", "QA_PIXEL.TIF cannot be read", "cut short.tar")
    )
    damaged = json.loads(max((tmp_path / "index" / "items").iterdir()).read_text())
    assert "qa_pixel" in damaged["assets"], "so that the run fails on it, and does not go unmasked"


def test_refusals(tmp_path, cli):
    (tmp_path / "band4.tif").touch()
    nothing = cli("index", tmp_path, "--out", tmp_path / "index")
    assert (
        nothing.returncode == 2 and "found band4.tif" in nothing.stderr and not (tmp_path / "index").exists()
    )
    s.write_scene(tmp_path)
    (tmp_path / "catalog.json").write_text("{}")
    assert "Choose another --out" in cli("index", tmp_path, "--out", tmp_path).stderr
    assert "no folder" in cli("index", tmp_path / "absent", "--out", tmp_path / "index").stderr


def renamed(files, name):
    for path in list(files["SR_B5"].parent.iterdir()):
        path.rename(path.with_name(name + path.name[40:]))


def test_albers_scenes_and_ard_tiles(tmp_path):
    albers = "+proj=aea +lat_0=23 +lon_0=-96 +lat_1=29.5 +lat_2=45.5 +datum=WGS84"
    grid = {"crs": albers, "west": -39585, "north": 2019795}
    for day, name in (
        ("23", "LC08_L2SP_028031_20200723_20200912_02_A1"),
        ("31", "LC08_CU_016008_20200731_20210504_02"),
    ):
        renamed(s.write_scene(tmp_path / "scenes", f"2020-07-{day}", nir=0.44, grid=grid), name)
    found = cube(s.recipe(tmp_path, region=s.region(**grid)), "nir").nir
    assert [str(time)[:19] for time in found.time.values] == ["2020-07-23T17:05:30", "2020-07-31T17:05:30"]
    np.testing.assert_allclose(found.median(["y", "x"]), 0.44, atol=2e-5)


@pytest.mark.parametrize("beside", ["the whole scene", "some whole bands", "another clip", "half a scene"])
def test_a_clip_never_unmasks_its_scenes_cloud(tmp_path, beside):
    qa = np.where(np.arange(48)[:, None] < 24, s.CLOUD, s.CLEAR)
    lacking = {"some whole bands": ["green"], "another clip": ["green", "red", "nir"]}.get(beside, [])
    width = 32 if beside == "half a scene" else 64
    s.write_scene(tmp_path / "scenes", qa=qa, shape=(48, width), **dict.fromkeys(lacking))
    s.write_scene(tmp_path / "scenes/clip", qa=None, radsat=None)
    if beside == "another clip":
        s.write_scene(tmp_path / "scenes/other", qa=None, radsat=None, shape=(8, 8))
    nir = cube(s.recipe(tmp_path), "nir").nir
    cloudy = nir.sel(y=slice(s.NORTH, s.NORTH - 720), x=slice(s.WEST, s.WEST + 30 * width))
    assert cloudy.isnull().all() and nir.count() == 48 * 64 - 24 * width


def test_every_raster_is_indexed_or_named_and_system_files_are_neither(tmp_path, cli):
    files = s.write_scene(folder := tmp_path / "scenes")
    named = [
        "dem.tif",
        "drone/ortho.TIFF",
        "era5.nc",
        "LC10_L2SP_028031_20320715_20320720_03_T1_SR_B4.TIF",
        "more.7z",
    ]
    hidden = [
        "._dem.tif",
        "$RECYCLE.BIN/a.tif",
        "__MACOSX/b.tif",
        "@eaDir/c.tif",
        ".Trashes/d.tif",
        "notes.txt",
    ]
    for name in (*named, *hidden):
        (folder / name).parent.mkdir(exist_ok=True)
        shutil.copy(files["SR_B5"], folder / name)
    shutil.copy(files["SR_B5"], str(files["SR_B5"]).replace("SR_B5", "ST_EMIS"))
    with zipfile.ZipFile(folder / "order.zip", "w") as archive:
        for name in (*hidden, "slope.tif"):
            archive.write(files["SR_B5"], name)
    done = cli("index", folder, "--out", tmp_path / "index")
    assert "Indexed 1 scene" in done.stdout and "no model reads: ST_EMIS.TIF" in done.stdout
    assert all(name in done.stderr for name in (*named, "order.zip/slope.tif"))
    assert not any(name in done.stderr for name in hidden)


@pytest.mark.parametrize("way", ["dots", "absolute", "link", "vrt"])
def test_an_archive_cannot_lead_to_a_file_outside_it(tmp_path, way):
    files = s.write_scene(tmp_path / "loose")
    (tmp_path / "scenes").mkdir()
    nir = files.pop("SR_B5")
    vrt = f"""<VRTDataset rasterXSize="64" rasterYSize="48"><VRTRasterBand dataType="UInt16" band="1">
        <SimpleSource><SourceFilename>{nir}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
    content = {"vrt": vrt.encode(), "link": b""}.get(way, nir.read_bytes())
    entry = tarfile.TarInfo(
        {"dots": f"../../loose/{nir.parent.name}/", "absolute": "/"}.get(way, "") + nir.name
    )
    entry.size = len(content)
    if way == "link":
        entry.type, entry.linkname = tarfile.SYMTYPE, str(nir)
    s.write_scene(tmp_path / "scenes", "2020-07-31")
    with tarfile.open(tmp_path / "scenes/scene.tar", "w") as tar:
        tar.addfile(entry, io.BytesIO(content))
        for path in files.values():
            tar.add(path, path.name)
    index = indexed(tmp_path / "scenes", tmp_path)
    assert not any(nir.name in asset["href"] for item in index.items for asset in item["assets"].values())
    assert any(warning.startswith("Left out") and nir.name in warning for warning in index.warnings)
