"""The report in a real browser, opened from disk."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from matplotlib import colormaps
from pyproj import Transformer

from fluxcore.errors import NoScenesError
from fluxcore.quantities import Quantity
from fluxcore.remote.storage import Store
from fluxcore.results.places import read_places
from fluxcore.results.report import write_report
from fluxcore.store.ledger import open_output
from fluxcore.store.runs import RunRecord, write_record
from tests.support import browser, scenes
from tests.support.outputs import put, write_map

pytestmark = pytest.mark.skipif(browser.PROGRAM is None, reason="no Chromium or Chrome is on PATH")


@pytest.fixture(scope="module")
def _browser(tmp_path_factory):
    with browser.chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def tab(_browser):
    yield _browser
    assert _browser.errors == []
    assert all(url.startswith(("file:", "data:")) for url in _browser.requests)


@pytest.fixture
def store(tmp_path):
    return Store(str(tmp_path / "out"))


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """Three dates of 40 × 40 pixels, each its column / 4 + 5 × the date's number. The last is mostly cloud.

    Only the page and its folder are kept, in another place.
    """
    store = Store(str(tmp_path_factory.mktemp("season")))
    for number in range(3):
        values = np.tile(np.arange(40) / 4 + 5 * number, (40, 1))
        values[: 30 * (number == 2)] = np.nan
        put(store, values[:, :16], 16 * number)
        put(store, values[:, 16:], 16 * number, column=16)
    write_report(*open_output(store))
    moved = tmp_path_factory.mktemp("sent") / "to a colleague #1 é"
    moved.mkdir()
    for name in ("report.html", "report"):
        shutil.move(store.href(name), moved)
    return moved / "report.html"


def show(tab, output):
    tab.open(write_report(*open_output(output)))


def place(tab, column, row, shape=(40, 40)):
    """Where on the screen a pixel's centre is while the whole map is in view."""
    box = tab.box("#map")
    margins = 96 if tab.evaluate("Boolean(document.querySelector('#fields'))") else 0
    scale = min((box["height"] - margins) / shape[0], (box["width"] - margins) / shape[1])
    x, y = (column + 0.5 - shape[1] / 2) * scale, (row + 0.5 - shape[0] / 2) * scale
    return box["x"] + box["width"] / 2 + x, box["y"] + box["height"] / 2 + y


def readout(tab, x, y):
    tab.mouse("Moved", x, y)
    return tab.text("#readout")


def lon_lat(text):
    lat, north, lon, east = re.search(r"([\d.]+)° ([NS]), ([\d.]+)° ([EW])", text).groups()
    return float(lon) * (1 if east == "E" else -1), float(lat) * (1 if north == "N" else -1)


def colour(tab, x, y):
    box = tab.box("#map")
    return tab.of("#map", f"getContext('2d').getImageData({x - box['x']}, {y - box['y']}, 1, 1).data.join()")


def metres_per_screen_pixel(tab):
    length, unit = tab.text("#scale").split()
    return float(length) * {"m": 1, "km": 1000}[unit] / tab.box("#scale")["width"]


def choose(tab, selector, value):
    tab.of(selector, f"value = {json.dumps(value)}")
    tab.of(selector, "dispatchEvent(new Event('change'))")
    tab.settle()


def test_it_opens_at_the_clear_peak_and_loads_only_that_date(tab, season):
    tab.open(season)
    assert tab.text("#date-label") == "2020-05-17"
    assert sum(url.endswith(".js") for url in tab.requests) == 2
    assert tab.text("#legend-title") == "Gross primary production (g C m⁻² d⁻¹)"
    assert tab.text("#ticks").split() == ["0", "7.5", "15", "22.5", "30"]
    assert readout(tab, *place(tab, 30, 9)).startswith("12.5 g C m⁻² d⁻¹")
    drawn = json.loads(f"[{colour(tab, *place(tab, 30, 9))}]")
    assert drawn == pytest.approx(colormaps["YlGn"](12.5 / 30, bytes=True), abs=2)
    tab.click("#stretch")
    assert tab.text("#ticks").split()[::4] == ["5", "14.8"]


def test_the_slider_changes_the_map_and_the_flags_say_why_it_is_empty(tab, season):
    tab.open(season)
    tab.press("#date", "Home")
    assert readout(tab, *place(tab, 30, 9)).startswith("7.5 g")
    tab.press("#date", "ArrowRight", "ArrowRight")
    assert tab.text("#date-label") == "2020-06-02"
    assert re.fullmatch("No value .* · cloud", readout(tab, *place(tab, 30, 9)))
    assert tab.text("#mean").startswith("14.9") and tab.text("#valid").startswith("25 %")
    assert re.fullmatch(r"cloud.*no value\s75 %", tab.text("#shares").strip(), re.DOTALL)
    assert tab.evaluate("[...document.querySelectorAll('circle')].map(c => c.matches('.thin'))") == [0, 0, 1]
    tab.click("#show-flags")
    assert tab.text("#flag-legend").splitlines() == ["value, no flag", "cloud"]
    key = tab.of("#flag-legend li:last-child i", "style.background")
    assert re.findall(r"\d+", key) == colour(tab, *place(tab, 30, 9)).split(",")[:3]
    tab.click("circle")
    assert tab.text("#date-label") == "2020-05-01"


def test_zoom_and_pan_by_mouse_keep_the_scale_bar_true(tab, season):
    tab.open(season)
    cell = tab.box("#map")["height"] / 40
    assert metres_per_screen_pixel(tab) == pytest.approx(30 / cell, rel=0.01)
    x, y = place(tab, 10, 20)
    tab.mouse("Wheel", x, y, deltaX=0, deltaY=-200, modifiers=2)
    assert readout(tab, x, y).startswith("7.5 g")
    assert readout(tab, x + 8 * cell, y).startswith("8.5 g")
    assert metres_per_screen_pixel(tab) == pytest.approx(15 / cell, rel=0.01)
    tab.mouse("Pressed", x + 8 * cell, y, button="left", clickCount=1)
    tab.mouse("Moved", x, y, button="left")
    tab.mouse("Released", x, y, button="left", clickCount=1)
    assert readout(tab, x, y).startswith("8.5 g")
    tab.click("#zoom-fit")
    assert readout(tab, x, y).startswith("7.5 g")
    tab.click("#zoom-in")
    assert metres_per_screen_pixel(tab) == pytest.approx(15 / cell, rel=0.01)


def test_the_keyboard_alone_reads_values_on_a_narrow_screen(tab, season):
    tab.open(season, width=340)
    assert tab.of("html", "scrollWidth") <= 340
    before = metres_per_screen_pixel(tab)
    tab.press("#map", "+", "+", "ArrowRight")
    assert metres_per_screen_pixel(tab) == pytest.approx(before / 4, rel=0.01)
    assert tab.text("#readout").startswith("10.25 g")  # 40 screen pixels are 1.3 cells, from column 20
    tab.click("#numbers summary")
    browser.wait_until(lambda: tab.text("#table"))
    assert tab.text("#table").splitlines()[1].split("\t") == ["2020-05-01", "4.875", "0", "9.75", "100 %"]


@pytest.mark.parametrize(
    ("crs", "west", "north", "size"),
    [
        ("EPSG:32614", scenes.WEST, scenes.NORTH, 30),
        ("EPSG:32760", 800_000, 8_200_000, 1000),  # across 180°
        ("EPSG:3031", -20_000, 20_000, 1000),  # around the pole
        ("EPSG:5070", -2_000_000, 3_200_000, 100_000),
        ("EPSG:4326", -100, 80, 4),
    ],
)
def test_the_place_under_the_cursor_is_within_a_tenth_of_a_pixel(tab, store, crs, west, north, size):
    put(store, np.ones((40, 40)), crs=crs, west=west, north=north, size=size)
    show(tab, store)
    to_grid = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    for column, row in ((3, 30), (19, 20), (33, 12)):
        x, y = to_grid(*lon_lat(readout(tab, *place(tab, column, row))))
        assert ((x - west) / size, (north - y) / size) == pytest.approx((column + 0.5, row + 0.5), abs=0.1)


def test_a_run_shows_every_variable_of_every_step(tab, tmp_path, run):
    for seed, day in enumerate(("2020-06-29", "2020-07-01", "2020-07-03")):
        scenes.write_scene(tmp_path / "scenes", day, seed=seed)
    steps = ["scene", "day", "month", "period"]
    output = run(scenes.recipe(tmp_path, period="2020-06-30/2020-07-02", steps=steps)).output
    show(tab, output)
    assert tab.text("#collection").split() == [f"test-{step}" for step in steps]
    for step in steps:
        item = scenes.items(output, step)[-1]
        choose(tab, "#collection", f"test-{step}")
        for _ in range(2):
            tab.click("#later")
        for name in item.properties["renders"]:
            choose(tab, "#variable", name)
            values = scenes.read(item.assets[name].get_absolute_href())
            shown = readout(tab, *place(tab, 40, 20, values.shape)).split()[0]
            assert float(shown) == pytest.approx(values[20, 40], rel=1e-3)
    assert tab.text("#date-label") == "2020-06-30 to 2020-07-02"
    assert "crop: maize" in tab.text("#recipe")
    assert item.properties["description"] in tab.text("#notes")
    assert item.properties["sci:publications"][0]["citation"] in tab.text("#citations")
    assert "2020-07-02" in tab.text("#run .spans")


def test_a_models_plot_follows_the_date(tab, store):
    put(store, [[1]], day=1)
    png = next(Path(store.url).rglob("*.png")).read_bytes()
    put(store, [[2]], plot=png)
    show(tab, store)
    assert tab.of("#plot-image", "decode().then(() => true)") and tab.box("#plot")["height"]
    tab.click("#later")
    assert not tab.box("#plot")["height"]


def test_users_text_stays_text(tab, store):
    text = "</script><!--<script></pre><img src=x onerror=console.error(1)> \"' &amp; {{ 7 * 7 }}"
    cited = {"sci:publications": [{"citation": text, "doi": text}], "fluxcore:options": {"crop": text}}
    put(store, [[1]], quantity=Quantity("gpp", text, text), title=text, description=text, **cited)
    lists = {"failed": {text: text}, "unusable_scenes": {text: text}, "warnings": [text]}
    write_record(store, RunRecord(text, store.url, {"a": text}, [text], "incomplete", text, **lists))
    show(tab, store)
    for selector, times in {"header": 3, "#legend-title": 2, "#run": 6, "#notes": 1, "#citations": 2}.items():
        assert tab.text(selector).count(text) == times
    assert "</pre><img" in tab.text("#recipe")
    assert tab.evaluate("document.querySelectorAll('img, script').length") == 3


def test_an_output_with_no_valid_pixel_says_why(tab, store):
    for day in (0, 16):
        put(store, np.full((4, 4), np.nan), day)
    show(tab, store)
    assert "No pixel has a value" in tab.text("#message")
    assert "cloud" in tab.text("#shares") and tab.text("#valid").startswith("0 %")
    tab.click("#stretch")
    assert not re.search("NaN|undefined|Infinity", tab.of("#explorer", "innerHTML"))


def test_a_run_that_found_nothing_still_has_a_page(tab, tmp_path, run):
    scenes.write_scene(tmp_path / "scenes")
    with pytest.raises(NoScenesError) as caught:
        run(scenes.recipe(tmp_path, period="2019-07"))
    show(tab, tmp_path / "out")
    assert "found no imagery" in tab.text("header") and str(caught.value)[:40] in tab.text("header")
    assert "holds no maps" in tab.text("main") and "2019-07" in tab.text("#recipe")


def test_a_page_without_its_folder_says_so(tab, season, tmp_path):
    tab.open(shutil.copy(season, tmp_path))
    assert "Keep the report folder" in tab.text("#message") and tab.text("#mean").startswith("9.8")
    tab.errors = [error for error in tab.errors if "ERR_FILE_NOT_FOUND" not in str(error)]


def test_many_tiles_and_ten_thousand_failures_make_a_light_page(tab, store):
    for number in range(150):
        put(store, [[number / 8]], column=number % 15, row=number // 15)
    failed = {f"unit-{number}": f"Reason {number}" for number in range(10_000)}
    write_record(store, RunRecord("test", store.url, {}, [], "incomplete", failed=failed))
    show(tab, store)
    assert store.list()["report.html"].size < 60_000 and len(store.list("report")) == 2
    assert readout(tab, *place(tab, 3, 5, (10, 15))).startswith("9.75 g")
    assert "10,000 failed" in tab.text("#run") and "9,950 more" in tab.text("#run")


def test_part_of_a_month_is_not_joined_to_whole_months(tab, store):
    month = {"fluxcore:step": "month"}
    for day, days in ((20, 11), (31, 30), (61, 31)):
        put(store, [[days]], day, days=days, **month)
    show(tab, store)
    assert tab.text("#date-label") == "2020-07-01 to 2020-07-31"
    assert tab.evaluate("[...document.querySelectorAll('circle')].map(c => c.matches('.thin'))") == [1, 0, 0]
    assert re.findall("[ML]", tab.of(".trace", "getAttribute('d')")) == ["M", "L"]


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    """Pixels of one hectare, half under crop: two fields, a pond in the first, a tower and a far place."""
    folder = tmp_path_factory.mktemp("farm")
    ones = np.ones((40, 40), "float32")
    grid = {
        "crs": "EPSG:5070",
        "west": 0,
        "north": 0,
        "size": 100,
        "area": "cover",
        "cover_fraction": ones / 2,
    }
    for day, gpp in (("2020-06-01", 10), ("2020-07-01", 20), ("2020-08-01", 16)):
        cloudy = np.where((np.arange(40) < 10) & (gpp == 16), np.nan, ones * gpp)
        write_map(folder, day, gpp=cloudy, gpp_uncertainty=cloudy / 10, **grid)
    error = Quantity("error", "g C m-2", "Error", area="cover", error_of="gpp_total")
    totals = {"gpp_total": ones * 1500, "error": ones * 120, "declared": [error]}
    write_map(folder, "2020-06-01", step="period", days=92, **totals, **grid)
    shapes = {
        "</script><b>West": shapely.box(5, 5, 15, 15) - shapely.box(8, 8, 12, 12).buffer(0),
        "East": shapely.box(20, 20, 36, 30),
        "Tower": shapely.Point(25.5, 25.5),
        "Far": shapely.box(900, 0, 901, 1),
    }
    features = [
        {
            "type": "Feature",
            "id": name,
            "geometry": shapely.transform(s, lambda xy: xy * (100, -100)).__geo_interface__,
        }
        for name, s in shapes.items()
    ]
    named = {"type": "FeatureCollection", "crs": {"properties": {"name": "EPSG:5070"}}, "features": features}
    (folder / "fields.geojson").write_text(json.dumps(named))
    return write_report(*open_output(str(folder)), read_places(str(folder / "fields.geojson")))


def tap(tab, x, y):
    for kind in ("Pressed", "Released"):
        tab.mouse(kind, x, y, button="left", clickCount=1)
    tab.settle()
    return tab.text("#field").replace("\xa0", " ")


def test_a_click_on_a_field_shows_its_curve_its_totals_and_the_table(tab, farm):
    tab.open(farm)
    assert tap(tab, *place(tab, 9.5, 9.5)).startswith("Click a field")  # in the pond
    shown = tap(tab, *place(tab, 32, 25))
    # 80 ha of crop: 1,500 ± 120 g m-2 in the season, and 20 ± 2 on the date shown.
    assert shown.startswith("East") and "160 ha, with 80 ha of mapped cover" in shown
    assert "1,200 ± 96 t C" in shown and "16 ± 1.6 t C d⁻¹" in shown and "fully correlated" in shown
    assert tab.evaluate("document.querySelectorAll('#field-curve circle').length") == 3
    assert colour(tab, *place(tab, 19.5, 25)) == "209,64,11,255"
    assert "20 ± 2 g C m⁻² d⁻¹" in tap(tab, *place(tab, 25, 25))  # the tower, which lies in that field

    table = Path(farm).parent / tab.of("#field-table", "getAttribute('href')")
    rows = {(row["id"], row["step"]): row for row in csv.DictReader(table.read_text().splitlines())}
    assert float(rows["East", "period"]["gpp_total_tonnes"]) == pytest.approx(1200)


def test_the_fields_seasons_stand_side_by_side(tab, farm):
    tab.open(farm)
    cells = tab.evaluate("[...document.querySelectorAll('#seasons td')].map((cell) => cell.textContent)")
    # Half of each field is crop, at 1,500 ± 120 g m-2. The tower has no area, and so no row.
    assert cells[:6] == ["</script><b>West", "84", "630 ± 50.4", "East", "160", "1,200 ± 96"]
    assert cells[6::2] == ["Far", "No value"] and "simulated" not in tab.text("header")


def test_a_part_total_says_so_on_a_phone(tab, farm):
    tab.open(farm, width=340, height=700)
    tab.of("#map", "scrollIntoView()")
    assert tap(tab, *place(tab, 6, 6)).startswith("</script><b>West")
    assert tab.box("#field-totals")["bottom"] <= 701 and tab.of("html", "scrollWidth") <= 340
    tab.click("#field-curve circle:last-of-type")
    assert tab.text("#date-label") == "2020-08-01"
    assert "Covers only 50 % of the mapped cover" in tab.text("#field")
    choose(tab, "#collection", "test-period")
    assert tab.evaluate("document.querySelectorAll('#field-curve circle').length") == 3
    choose(tab, "#field-choice", "Far")
    assert "No value" in tab.text("#field") and not re.search("NaN|undefined|null", tab.text("#field"))


def test_a_drag_picks_no_field_and_the_keyboard_does(tab, farm):
    tab.open(farm)
    assert colour(tab, *place(tab, 19.5, 25)) == "91,43,214,255"
    tab.mouse("Pressed", *place(tab, 32, 25), button="left", clickCount=1)
    tab.mouse("Moved", *place(tab, 19.5, 19.5), button="left")
    tab.mouse("Released", *place(tab, 19.5, 19.5), button="left", clickCount=1)
    tab.settle()
    assert tab.text("#field-name").startswith("Click a field")
    tab.press("#map", "Enter")
    assert tab.text("#field-name") == "East"
