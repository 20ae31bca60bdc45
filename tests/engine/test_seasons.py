"""Days, months and periods, against numpy's interpolation of simulated scenes."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio.shutil

from fluxcore import flags
from fluxcore.engine import period
from fluxcore.engine.stages import observe
from fluxcore.errors import IncompleteRunError, UsageError
from tests.support import scenes as s
from tests.support.proxy import proxy
from tests.support.weather import write_grid

SHAPE = (4, 6)
NIR = {"2020-05-25": 0.22, "2020-06-10": 0.3, "2020-06-26": 0.42, "2020-07-12": 0.5, "2020-08-13": 0.4}
JUNE_JULY = [date(2020, 6, 1) + timedelta(n) for n in range(61)]


def write(folder, series=NIR):
    """Row 1 is cloudy on 26 June. Row 2 is on 12 July too, which leaves it 64 days without a view."""
    for day, nir in series.items():
        qa = np.full(SHAPE, s.CLEAR)
        qa[{"2020-06-26": [1, 2], "2020-07-12": [2]}.get(day, [])] = s.CLOUD
        s.write_scene(folder / "scenes", day, shape=SHAPE, green=0.06, red=0.04, nir=nir, qa=qa)


def recipe(folder, **changes):
    return s.recipe(
        folder, **{"region": s.region(SHAPE), "period": "2020-06/2020-07", "steps": ["period"]} | changes
    )


def daily(days, par=12, without=(), series=NIR, equation=(0.3, 0.7 / 1.3, 2.63, -8.59)):
    alpha, shift, slope, intercept = equation
    seen = {
        date.fromisoformat(day).toordinal(): s.reflectance(s.counts(v))
        for day, v in series.items()
        if day not in without
    }
    nir, green = alpha * np.array(list(seen.values())), s.reflectance(s.counts(0.06))
    index = np.interp([day.toordinal() for day in days], list(seen), (nir - green) / (nir + green) + shift)
    return np.maximum(slope * index * par + intercept, 0)


def column(item, asset):
    return s.mosaic([item], asset, SHAPE)[:, 0]


def test_days_months_and_the_period_agree_with_numpy(tmp_path, run, monkeypatch):
    monkeypatch.setattr(observe, "_IN_MEMORY", 400)  # some passes stay in memory, and the rest go to the file
    write(tmp_path)
    record = run(recipe(tmp_path, steps=["day", "month", "period"], model={"name": "gpp", "crop": "maize"}))
    par = np.array([s.potential_par(day, 41.19) for day in JUNE_JULY])
    rows = np.array([daily(JUNE_JULY, par), daily(JUNE_JULY, par, ["2020-06-26"])])
    days = np.array([column(item, "gpp") for item in s.items(record.output, "day")])
    np.testing.assert_allclose(days[:, :2].T, rows, atol=0.01)
    assert np.isfinite(days[:10, 2]).all() and np.isnan(days[10:, 2]).all()

    june, july = (column(item, "gpp_total")[:2] for item in s.items(record.output, "month"))
    np.testing.assert_allclose([june, july], [rows[:, :30].sum(1), rows[:, 30:].sum(1)], atol=0.06)
    [whole] = s.items(record.output, "period")
    np.testing.assert_allclose(column(whole, "gpp_total")[:3], [*rows.sum(1), np.nan], atol=0.08)
    assert column(whole, "observations")[:3].tolist() == [3, 2, 1]
    assert column(whole, "longest_gap")[:3].tolist() == [32, 32, 64]
    assert column(whole, "coverage")[:3] == pytest.approx([1, 1, 10 / 61], abs=1e-3)
    assert column(whole, "flags")[:3].tolist() == [0, 0, flags.GAP.mask]
    assert whole.assets["gpp_total"].extra_fields["unit"] == "g C m-2"
    assert "stand for a clear sky" in whole.properties["description"]
    assert whole.properties["end_datetime"] == "2020-07-31T23:59:59Z"


def test_nothing_is_extrapolated_and_a_partial_total_is_not_scaled_up(tmp_path, run):
    write(tmp_path)
    values = recipe(tmp_path, period="2020-08")
    assert run(values).valid_pixels == 0
    [item] = s.items(run(values, **{"series.min_coverage": 0.4}).output)
    assert column(item, "gpp_total")[0] == pytest.approx(
        daily([date(2020, 8, n) for n in range(1, 14)]).sum(), abs=0.04
    )
    assert column(item, "flags")[0] == flags.PARTIAL.mask


def test_a_longer_gap_can_be_allowed(tmp_path, run):
    write(tmp_path)
    [item] = s.items(run(recipe(tmp_path, series={"max_gap": 64})).output)
    assert column(item, "gpp_total")[2] == pytest.approx(
        daily(JUNE_JULY, without=["2020-06-26", "2020-07-12"]).sum(), abs=0.04
    )


def test_each_day_has_its_own_measured_par(tmp_path, run):
    write(tmp_path)
    par = np.random.default_rng(0).uniform(2, 13, 61).round(2)
    (station := tmp_path / "par.csv").write_text(
        "date,par\n" + "".join(f"{d},{p}\n" for d, p in zip(JUNE_JULY, par, strict=True))
    )
    values = recipe(tmp_path, model={"name": "gpp", "crop": "maize"}, weather=str(station))
    [item] = s.items(run(values).output)
    clear = np.array([s.potential_par(day, 41.19) for day in JUNE_JULY])
    assert column(item, "gpp_total")[0] == pytest.approx(
        (daily(JUNE_JULY, clear) * par / clear).sum(), abs=0.05
    )
    [plain] = s.items(run(values, output=str(tmp_path / "plain"), **{"model.scale_by_light": False}).output)
    assert column(plain, "gpp_total")[0] == pytest.approx(daily(JUNE_JULY, par).sum(), abs=0.04)
    assert "clear sky" not in item.properties["description"]
    longer = s.items(run(values, period="2020-06-01/2020-08-02", name="longer").output)[0]
    assert int(column(longer, "flags")[0]) & flags.NO_WEATHER.mask and np.isnan(
        column(longer, "gpp_total")[0]
    )


def test_a_new_or_broken_scene_touches_only_the_months_near_it(tmp_path, run):
    write(tmp_path)
    changes = {"period": "2020-05/2020-08", "steps": ["month"]}
    run(recipe(tmp_path, **changes))
    files = s.write_scene(tmp_path / "scenes", "2020-08-29", shape=SHAPE)
    values = recipe(tmp_path, **changes)
    whole = files["SR_B5"].read_bytes()
    files["SR_B5"].unlink()
    with pytest.raises(IncompleteRunError) as failure:
        run(values)
    assert [name.split("-")[2] for name in failure.value.record.failed] == ["202007", "202008"]
    files["SR_B5"].write_bytes(whole)
    assert [name.split("-")[2] for name in run(values).done] == ["202007", "202008"]


CODES = np.broadcast_to(np.array([1, 1, 5, 5, 176, 176], "uint8"), SHAPE)
SOYBEAN = (1, 0, 2.86, -11.9)


def crop_map(kind, folder):
    raster = s.write_raster(folder / "crops_2020.tif", CODES)
    if kind == "raster":
        return {"path": str(folder / "crops_{year}.tif"), "classes": {"Corn": 1, "soybean": [5]}}
    if kind == "class table":
        (folder / "classes.csv").write_text("Legend\nCode;Crop\n1;Corn\n5;Soybeans\n176;Pré\n", "utf-16")
        return {"path": str(raster), "classes": str(folder / "classes.csv")}
    if kind == "polygons":

        def field(first, label):
            west, east = s.WEST + 30 * first, s.WEST + 30 * first + 60
            ring = [
                (west, s.NORTH),
                (east, s.NORTH),
                (east, s.NORTH - 120),
                (west, s.NORTH - 120),
                (west, s.NORTH),
            ]
            return {
                "type": "Feature",
                "properties": {"CROP": label},
                "geometry": {"type": "Polygon", "coordinates": [ring]},
            }

        document = {
            "type": "FeatureCollection",
            "features": [field(0, "Corn "), field(2, "SOY"), field(4, "hay")],
        }
        (folder / "fields.geojson").write_text(
            json.dumps(document | {"crs": {"properties": {"name": s.CRS}}})
        )
        return str(folder / "fields.geojson")
    item = {
        "type": "Feature",
        "id": "cropland_2020_0_0_90000",
        "collection": "usda-cdl",
        "bbox": s.region(SHAPE),
        "geometry": None,
        "properties": {
            "datetime": None,
            "start_datetime": "2020-01-01T00:00:00Z",
            "end_datetime": "2020-12-31T23:59:59Z",
        },
        "assets": {"cropland": {"href": str(raster)}},
    }
    (folder / "cdl.json").write_text(json.dumps({"type": "FeatureCollection", "features": [item]}))
    return {"source": str(folder / "cdl.json")}


@pytest.mark.parametrize("kind", ["raster", "class table", "polygons", "stac"])
def test_each_crop_gets_its_own_fit_and_other_cover_a_flag(tmp_path, run, kind):
    write(tmp_path)
    [item] = s.items(
        run(recipe(tmp_path, model={"name": "gpp", "par": 12}, crop_map=crop_map(kind, tmp_path))).output
    )
    right = np.repeat([daily(JUNE_JULY).sum(), daily(JUNE_JULY, equation=SOYBEAN).sum(), np.nan], 2)
    np.testing.assert_allclose(s.mosaic([item], "gpp_total", SHAPE)[0], right, atol=0.04)
    assert s.mosaic([item], "flags", SHAPE)[0].tolist() == [0] * 4 + [flags.OTHER_COVER.mask] * 2


@pytest.mark.parametrize("kind", ["raster", "stac"])
def test_a_missing_year_is_an_error_unless_the_nearest_is_allowed(tmp_path, run, kind):
    s.write_scene(tmp_path / "scenes", "2022-07-15", shape=SHAPE)
    values = recipe(tmp_path, period="2022-07", steps="scene", model="gpp", crop_map=crop_map(kind, tmp_path))
    with pytest.raises(UsageError, match="no map of this region for 2022.*nearest_year"):
        run(values)
    record = run(values, **{"crop_map.nearest_year": True})
    assert record.valid_pixels == 16 and any("that of 2020" in warning for warning in record.warnings)


def test_the_crop_changes_with_the_year(tmp_path, run):
    series = {"2020-12-25": 0.4, "2021-01-10": 0.4}
    write(tmp_path, series)
    s.write_raster(tmp_path / "crops_2021.tif", np.full(SHAPE, 5, "uint8"))
    values = recipe(
        tmp_path,
        period="2020-12-29/2021-01-02",
        model={"name": "gpp", "par": 12},
        crop_map=crop_map("raster", tmp_path),
    )
    [item] = s.items(run(values).output)
    day = [date(2021, 1, 1)]
    right = 3 * daily(day, series=series) + 2 * daily(day, series=series, equation=SOYBEAN)
    assert column(item, "gpp_total")[0] == pytest.approx(right[0], abs=0.04)


def test_a_coarse_pixel_is_weighted_by_its_crop_fractions(tmp_path, run):
    west, north = 15 + 120 * 5925, 15 + 120 * 38025
    s.write_scene(tmp_path / "scenes", shape=(4, 4), green=0.06, nir=0.5, grid={"west": west, "north": north})
    s.write_raster(
        tmp_path / "crops.tif",
        np.array([[1] * 4, [1] * 4, [0] * 4, [5] * 4], "uint8"),
        nodata=0,
        west=west,
        north=north,
    )
    changes = {
        "region": s.region((4, 4), west=west, north=north),
        "grid": {"resolution": 120},
        "model": {"name": "gpp", "par": 12},
    }
    found = s.items(
        run(
            s.recipe(
                tmp_path, crop_map={"path": str(tmp_path / "crops.tif"), "classes": "usda-cdl"}, **changes
            )
        ).output
    )
    day = [date(2020, 7, 12)]
    right = (2 * daily(day) + daily(day, equation=SOYBEAN)) / 3
    assert s.mosaic(found, "gpp", (1, 1), west, north, 120).item() == pytest.approx(right[0], abs=0.01)


def test_the_real_cropland_data_layer(data, tmp_path, run):
    path = data / "imagery/cdl/kansas-2021/2021_30m_cdls.tif"
    with rasterio.open(path) as file:
        codes, grid = file.read(1)[:200, :200], {"west": file.bounds.left, "north": file.bounds.top}
    s.write_scene(tmp_path / "scenes", "2021-07-15", shape=(200, 200), grid=grid | {"crs": "EPSG:5070"})
    changes = {
        "region": s.region((200, 200), "EPSG:5070", **grid),
        "period": "2021-07",
        "grid": {"crs": 5070},
        "model": "gpp",
    }
    found = s.items(
        run(s.recipe(tmp_path, crop_map={"path": str(path), "classes": "usda-cdl"}, **changes)).output
    )
    right = np.select([np.isin(codes, [1, 12, 13]), codes == 5], [1.9, 1.4], np.nan)
    gpp, error = (s.mosaic(found, name, (200, 200), **grid) for name in ("gpp", "gpp_uncertainty"))
    np.testing.assert_allclose(error, np.sqrt(right**2 + 0.45 * gpp), atol=0.02)
    assert 0.1 < np.isfinite(right).mean() < 0.9


def test_water_and_carbon_of_the_energy_balance_go_through_the_steps(tmp_path, run):
    for day in ("2020-07-01", "2020-07-05"):
        s.write_scene(tmp_path / "scenes", day, shape=SHAPE, green=0.06, red=0.04, nir=0.45, temperature=302)
    weather = {
        "air_temperature": 300,
        "vapor_pressure": 2,
        "wind_speed": 3,
        "shortwave_in": 850,
        "shortwave_daily": 320,
        "pressure": 97,
    }
    changes = {"period": "2020-07-01/2020-07-05", "steps": ["scene", "day", "period"], "weather": weather}
    output = run(recipe(tmp_path, model={"name": "tseb-lue", "crop": "maize"}, **changes)).output
    for name in ("et", "gpp"):
        days = [column(item, name)[0] for item in s.items(output, "day")]
        assert [days[0], days[-1]] == pytest.approx(
            [column(item, name)[0] for item in s.items(output, "scene")], abs=0.04
        )
        assert column(s.items(output, "period")[0], f"{name}_total")[0] == pytest.approx(sum(days), abs=0.15)
        assert min(days) > 3


def test_a_schedule_goes_back_for_the_months_and_days_that_a_late_scene_completes(tmp_path, run, monkeypatch):
    def on(day):
        monkeypatch.setattr(period, "today", lambda: date.fromisoformat(day))
        return run(recipe(tmp_path, period="last 3 days", steps=["day", "month"])).output

    write(tmp_path, {day: nir for day, nir in NIR.items() if day < "2020-08"})
    assert np.isnan(column(s.items(on("2020-07-20"), "month")[0], "gpp_total")[0])
    write(tmp_path)
    output = on("2020-08-20")
    july = daily(JUNE_JULY[30:])
    assert column(s.items(output, "month")[0], "gpp_total")[0] == pytest.approx(july.sum(), abs=0.04)
    days = s.items(output, "day")
    assert len(days) == 6 and column(days[2], "gpp")[0] == pytest.approx(july[19], abs=0.01)


def test_part_of_a_month_never_replaces_the_whole(tmp_path, run):
    write(tmp_path)
    run(recipe(tmp_path, period="2020-07", steps=["month"]))
    record = run(recipe(tmp_path, period="2020-07-25/2020-08-03", steps=["month"]))
    assert len(record.skipped) == len(record.done) == 1
    assert column(s.items(record.output)[0], "gpp_total")[0] == pytest.approx(
        daily(JUNE_JULY[30:]).sum(), abs=0.04
    )


def test_items_that_share_an_id_stay_apart(tmp_path, run):
    write(tmp_path)
    values = recipe(tmp_path)
    for path in (tmp_path / "index" / "items").iterdir():
        path.write_text(json.dumps(json.loads(path.read_text()) | {"id": "scene"}))
    [item] = s.items(run(values).output)
    assert column(item, "gpp_total")[0] == pytest.approx(daily(JUNE_JULY).sum(), abs=0.04)


def test_a_days_cover_is_that_of_its_own_year(tmp_path, run):
    write(tmp_path, {"2020-12-25": 0.4, "2021-01-10": 0.4})
    s.write_raster(tmp_path / "crops_2021.tif", np.full(SHAPE, 176, "uint8"))
    changes = {"period": "2020-12-31/2021-01-01", "steps": ["day"], "crop_map": crop_map("raster", tmp_path)}
    days = s.items(run(recipe(tmp_path, **changes)).output)
    assert [column(item, "flags")[0] for item in days] == [0, flags.OTHER_COVER.mask]


@pytest.mark.parametrize("kept", ["on a server", "behind a virtual raster"])
def test_a_changed_crop_map_is_noticed(tmp_path, run, kept):
    s.write_scene(tmp_path / "scenes", shape=SHAPE)
    raster = s.write_raster(tmp_path / "crops.tif", CODES)
    rasterio.shutil.copy(raster, tmp_path / "crops.vrt", driver="VRT")
    with proxy(tmp_path) as server:
        path = f"{server.url}/crops.tif" if kept == "on a server" else str(tmp_path / "crops.vrt")
        values = recipe(tmp_path, steps="scene", model="gpp", crop_map={"path": path, "classes": "usda-cdl"})
        assert run(values).valid_pixels == 16 and not run(values).done
        s.write_raster(raster, np.ones(SHAPE, "uint8"))
        assert run(values).valid_pixels == 24


def test_a_constant_place_takes_the_gridded_weather_there(tmp_path, run):
    for day in ("2020-07-02", "2020-07-20"):
        s.write_scene(tmp_path / "scenes", day, shape=SHAPE, temperature=305)
    nodes = np.array(JUNE_JULY, "datetime64[ns]"), [41.0, 41.5], [-97.0, -96.0]
    light = np.broadcast_to([200.0, 300.0], (61, 2, 2))  # 275 at 96.25° W, and about 252 at the scenes
    gridded = write_grid(tmp_path / "light.nc", *nodes, shortwave_daily=(light, "W m-2"))
    air = {"air_temperature": 300, "vapor_pressure": 2, "shortwave_in": 850, "elevation": 360}
    model = {"name": "pt-jpl", "cover": "grass", "lat": 41.2, "lon": -96.25} | air

    def total(name, weather):
        changes = {"model": model, "weather": weather, "output": str(tmp_path / name)}
        record = run(recipe(tmp_path, period="2020-07-02/2020-07-20", **changes))
        return s.mosaic(s.items(record.output, "period"), "et_total", SHAPE)

    constant = total("constant", {"shortwave_daily": 275})
    assert (constant > 0).all()
    np.testing.assert_allclose(total("gridded", gridded), constant, rtol=1e-3)
