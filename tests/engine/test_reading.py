"""Large windows are read block by block: with GDAL's values, and without the blocks that do not matter."""

import json
from collections import Counter
from datetime import date, datetime, timedelta

import numpy as np
import pytest
import shapely
from affine import Affine
from odc.geo.geobox import GeoBox

from fluxcore.engine import jobs, worker
from fluxcore.engine.plan import make_plan
from fluxcore.engine.reading_cost import reading_cost
from fluxcore.engine.recipe import load_recipe
from fluxcore.errors import DamagedFileError
from fluxcore.imagery import open_raster, resample, tiff_blocks
from fluxcore.imagery.products import Band
from fluxcore.imagery.scenes import Asset, Scene
from fluxcore.imagery.stack import load
from fluxcore.physics import fusion
from fluxcore.remote.access import Access
from fluxcore.remote.storage import Store
from tests.support import modis
from tests.support import scenes as s
from tests.support.proxy import proxy

SHAPE = (768, 1024)


def read(path, geobox, dtype="uint16"):
    assets = {"nir": Asset(str(path), Band(assets=("nir",), dtype=dtype, fill=7))}
    time = datetime(2020, 1, 1)
    return load(
        Scene("a", time, time, date(2020, 1, 1), shapely.Polygon(), assets), geobox, Access(), "nearest"
    )


@pytest.fixture
def inflated(monkeypatch):
    """How often each file had a block inflated by us."""
    counts, real = Counter(), tiff_blocks._inflated
    monkeypatch.setattr(
        tiff_blocks, "_inflated", lambda *given: counts.update([given[2][-9:]]) or real(*given)
    )
    return counts


@pytest.mark.parametrize(
    ("dtype", "layout", "ours"),
    [
        ("uint16", {"predictor": 2}, True),
        ("int16", {"predictor": 2, "sparse_ok": True, "nodata": 7}, True),
        ("uint8", {}, True),
        ("uint16", {"predictor": 2, "endianness": "big"}, False),
        ("uint16", {"compress": "lzw"}, False),
    ],
)
def test_any_layout_gives_the_files_own_counts(tmp_path, inflated, dtype, layout, ours):
    values = np.random.default_rng(0).integers(0, 2**16, (700, 900)).astype(dtype)
    values[128:256, 256:384] = 7
    tiles = {"driver": "GTiff", "tiled": True, "blockxsize": 128, "blockysize": 128}
    path = s.write_raster(tmp_path / "a.tif", values, **tiles | layout)
    found = read(
        path, GeoBox((600, 900), Affine(30, 0, s.WEST + 30 * 50, 0, -30, s.NORTH - 30 * 70), s.CRS), dtype
    )
    np.testing.assert_array_equal(found["nir"][:, :850], values[70:670, 50:])
    assert (found["flags"][:, 850:] == 1).all() and bool(inflated) == ours


def test_a_damaged_block_is_an_error(tmp_path):
    path = s.write_raster(tmp_path / "a.tif", np.random.default_rng(0).integers(9, 999, SHAPE, "uint16"))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(DamagedFileError, match="nir of a"):
        read(path, GeoBox(SHAPE, Affine(30, 0, s.WEST, 0, -30, s.NORTH), s.CRS))


@pytest.mark.parametrize("pixel", [30, 20], ids=["in runs", "one by one"])
def test_the_compiled_warp_is_the_exact_one(tmp_path, monkeypatch, pixel):
    path = s.write_raster(tmp_path / "a.tif", np.random.default_rng(0).integers(9, 60000, SHAPE, "uint16"))
    west, _, _, north = (
        GeoBox(SHAPE, Affine(30, 0, s.WEST, 0, -30, s.NORTH), s.CRS).extent.to_crs(5070).boundingbox
    )
    target = GeoBox((600, 700), Affine(pixel, 0, round(west) - 900, 0, -pixel, round(north)), "EPSG:5070")
    compiled = read(path, target)
    resample._source_cells.cache_clear()
    for module in (resample, open_raster):
        monkeypatch.setattr(module, "LARGE_WINDOW", 10**9)
    exact = read(path, target)
    assert 0 < exact["flags"].mean() < 0.5 and all((compiled[name] == exact[name]).all() for name in exact)


def three_fields(folder):
    corners = [
        (s.WEST + 30 * column, s.NORTH - 30 * row) for row, column in ((20, 20), (300, 530), (720, 800))
    ]
    fields = shapely.MultiPolygon([shapely.box(x, y - 600, x + 600, y) for x, y in corners])
    crs = {"type": "name", "properties": {"name": s.CRS}}
    (folder / "fields.geojson").write_text(json.dumps(fields.__geo_interface__ | {"crs": crs}))
    return str(folder / "fields.geojson")


@pytest.mark.parametrize("reason", ["cloud", "region", "cover"])
def test_blocks_that_do_not_matter_are_not_read_and_change_nothing(
    tmp_path, run, inflated, monkeypatch, reason
):
    qa, nir = np.full(SHAPE, s.CLEAR), s.counts(np.random.default_rng(0).uniform(0.3, 0.5, SHAPE))
    nir[::9, ::9] = 1  # out of range, which must not show under cloud whether or not it is read
    changes = {"region": s.region(SHAPE), "grid": {"tile": 8192}}
    if reason == "cloud":
        qa[:, 200:] = s.CLOUD
    elif reason == "region":
        changes["region"] = three_fields(tmp_path)
    else:
        crops = s.write_raster(
            tmp_path / "crops.tif", np.broadcast_to(np.arange(1024) < 200, SHAPE).astype("uint8")
        )
        changes["crop_map"] = {"path": str(crops), "classes": "usda-cdl"}
    s.write_scene(tmp_path / "scenes", shape=SHAPE, qa=qa, nir=nir, green=0.06, red=None)
    values = s.recipe(tmp_path, **changes)
    skipping = s.results(run(values).output)
    assert inflated["SR_B5.TIF"] == (3 if reason == "region" else 12), "of 48"
    real = open_raster.OpenRaster.read
    monkeypatch.setattr(
        open_raster.OpenRaster, "read", lambda self, rows, columns, _=None: real(self, rows, columns)
    )
    whole = s.results(run(values, output=str(tmp_path / "whole")).output)
    assert all(skipping[name] == whole[name] for name in whole if name.endswith(".tif"))
    if reason == "region":
        plan = make_plan(load_recipe(values))
        assert 0.1 < reading_cost(plan, plan.units).most / (4 * 2 * 768 * 1024) < 0.3


def test_neighbouring_tiles_fetch_a_block_once(tmp_path, monkeypatch):
    monkeypatch.setattr(open_raster, "LARGE_WINDOW", 0)
    path = s.write_raster(tmp_path / "a.tif", np.random.default_rng(0).integers(9, 60000, SHAPE, "uint16"))
    whole = GeoBox(SHAPE, Affine(30, 0, s.WEST, 0, -30, s.NORTH), s.CRS)
    with proxy(tmp_path) as server:
        for columns in (slice(0, 300), slice(300, 700), slice(700, 1024)):
            read(f"{server.url}/a.tif", whole[:, columns])
        ranges = [headers["Range"][6:].split("-") for _, _, headers in server.requests if "Range" in headers]
    fetched = sum(int(last) - int(first) for first, last in ranges if int(first))
    assert fetched == pytest.approx(path.stat().st_size, rel=0.01)


def test_a_season_in_strips_has_the_bytes_of_one_made_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_SMALLEST_STRIP", 100)
    for seed, day in enumerate(("2020-06-29", "2020-07-15", "2020-08-02")):
        s.write_scene(
            tmp_path / "scenes", day, seed=seed, qa=np.where(np.eye(*s.SHAPE, seed), s.CLOUD, s.CLEAR)
        )
    plan = make_plan(
        load_recipe(s.recipe(tmp_path, steps=["month", "period"], model={"name": "gpp", "crop": "maize"}))
    )
    for workers in (1, 3):
        [share] = jobs.shares(plan.setup, plan.units, workers)
        job = share.job(plan.task)
        strips = [part() for part in job.parts]
        assert len(strips) == (3 if workers == 3 else 0) and all(
            isinstance(one, worker.Strip) for one in strips
        )
        assert not any(
            done.error for done in jobs.perform(job, *strips, store=Store(str(tmp_path / str(workers))))
        )
    assert s.results(tmp_path / "1") == s.results(tmp_path / "3") != {}


def nine_landsat_dates(folder):
    for seed in range(9):
        qa = np.where(np.eye(*s.SHAPE, seed), s.CLOUD, s.CLEAR)
        s.write_scene(folder / "scenes", f"2020-07-{seed + 11}", seed=seed, qa=qa)
    return {}


def nine_composites_seen_on_the_days_of_the_next(folder):
    """Each pixel's day lies outside its own composite's weather, and inside its neighbour's."""
    for first in range(121, 193, 8):
        day = date(2019, 12, 31) + timedelta(first)
        modis.write_granule(folder / "scenes", "MOD09A1", day, day_of_year=first + 12)
    rows = (f"{date(2020, 4, 1) + timedelta(day)},{8 + day % 5}\n" for day in range(150))
    (folder / "light.csv").write_text("date,par [MJ m-2 d-1]\n" + "".join(rows))
    return {
        "source": s.index(folder / "scenes"),
        "period": "2020-04/2020-07",
        "weather": str(folder / "light.csv"),
        "model": {"name": "gpp", "crop": "maize"},
    }


@pytest.mark.parametrize("write", [nine_landsat_dates, nine_composites_seen_on_the_days_of_the_next])
def test_dates_that_share_a_task_have_the_bytes_of_each_made_alone(tmp_path, write):
    plan = make_plan(load_recipe(s.recipe(tmp_path, grid={"tile": 8192}, **write(tmp_path))))
    for workers, sizes in ((1, [2, 1, 1, 1, 1, 1, 1, 1]), (9, [1] * 9)):
        shares = jobs.shares(plan.setup, plan.units, workers)
        assert [len(batch) for share in shares for batch in share.batches] == sizes
        store = Store(str(tmp_path / str(workers)))
        done = [outcome for share in shares for outcome in jobs.perform(share.job(plan.task), store=store)]
        assert [(outcome.id, outcome.error) for outcome in done] == [(unit.id, None) for unit in plan.units]
    assert s.results(tmp_path / "1") == s.results(tmp_path / "9") != {}


def test_compiled_and_plain_arithmetic_give_the_same_bytes(tmp_path, run, monkeypatch):
    for seed, day in enumerate(("2020-06-29", "2020-07-15", "2020-08-02")):
        nir = np.random.default_rng(seed).integers(0, 45000, s.SHAPE, "uint16")
        s.write_scene(
            tmp_path / "scenes", day, nir=nir, qa=np.where(np.eye(*s.SHAPE, seed), s.CLOUD, s.CLEAR)
        )
    values = s.recipe(tmp_path, steps=["scene", "period"], model={"name": "gpp", "crop": "maize"})
    found = []
    for fewest in (1000, 10**9):
        monkeypatch.setattr(fusion, "FEWEST_FUSED", fewest)
        found.append(s.results(run(values, output=str(tmp_path / str(fewest))).output))
    assert all(found[0][name] == found[1][name] for name in found[0] if name.endswith(".tif"))
