"""`index` on Landsat Level-2 scenes as people download them."""

import json
import shutil

import numpy as np
import pystac
import pytest

from tests.support import scenes as s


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
