from datetime import date, timedelta
from importlib.resources import files

import pytest

from fluxcore.engine.period import parse_period, today
from fluxcore.engine.recipe import load_recipe
from fluxcore.errors import UsageError

TEXT = """\
# Año de prueba
name: mead
region: [-96.55, 41.12, -96.38, 41.22]
period: 2020-05-01/2020-09-30
source: {catalog: scenes/catalog.json, product: landsat-c2-l2}
model: {name: gpp, crop: maize}
output: out
"""
PIPELINES = [file for file in files("fluxcore.pipelines").iterdir() if file.name.endswith(".yaml")]


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "recipe.yaml").write_text(TEXT, "utf-8")
    return path


@pytest.mark.parametrize("file", sorted(PIPELINES, key=str), ids=lambda file: file.name)
def test_ready_recipes_are_valid(file):
    from fluxcore.engine.grid import choose_grid
    from fluxcore.imagery.search import Source

    recipe = load_recipe(file)
    source = Source(recipe.source, recipe.network)
    grid = choose_grid(recipe.grid, source.provider.product(recipe.source.product).grid, recipe.region)
    assert grid.tiles(grid.project(recipe.region)) and recipe.output


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding_and_paths_from_the_recipe(path, encoding):
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    recipe = load_recipe(path)
    assert (recipe.output, recipe.source.catalog) == (
        str(path.parent / "out"),
        str(path.parent / "scenes/catalog.json"),
    )


@pytest.mark.parametrize(
    "text",
    [
        "2020-05-01/2020-09-30",
        "2020-5-1 to 2020-9-30",
        "2020/05/01 - 2020/09/30",
        "20200501-20200930",
        "2020-05/2020-09",
        "2020-05-01T00:00:00Z/2020-09-30T23:59:59Z",
        ["2020-05-01", date(2020, 9, 30)],
    ],
)
def test_spellings_of_a_period(text):
    assert str(parse_period(text)) == "2020-05-01/2020-09-30"


def test_a_rolling_period_ends_today_and_its_months_are_whole():
    period = parse_period("Last 45 days")
    assert (period.first, period.last) == (today() - timedelta(44), today())
    assert all(days.first.day == 1 for _, days in period.spans("month"))
    assert [str(days) for _, days in parse_period("2020-01-20/2020-02").spans("month")] == [
        "2020-01-20/2020-01-31",
        "2020-02-01/2020-02-29",
    ]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"regoin": 1}, "unknown key 'regoin'. Did you mean 'region'"),
        ({"grid.resolutoin": 30}, "'grid.resolutoin'. Did you mean 'resolution'"),
        ({"model.crpo": "maize"}, "Did you mean 'crop'"),
        ({"model.lai": 40}, "from 0 to 12"),
        ({"model": "gp"}, "Did you mean 'gpp'"),
        ({"source": "planetary-computre"}, "Did you mean 'planetary-computer'"),
        ({"region": [41.12, -96.55, 41.22, -96.38]}, r"swapped.*\[-96.55, 41.12, -96.38, 41.22\]"),
        ({"region": [-96.38, 41.12, -96.55, 41.22]}, "west must be less than east"),
        ({"region": [-96, 41, "nan", 42]}, "longitude"),
        ({"region": "missing.geojson"}, "There is no file .*missing.geojson"),
        ({"period": "05/01/2020-09/30/2020"}, "year first"),
        ({"period": "2020-09-30/2020-05-01"}, "swap"),
        ({"period": "2021-02-29"}, "not a date"),
        ({"period": None}, "'period' is missing"),
        ({"name": "../up"}, "file names"),
        ({"steps": ["monthly"]}, "Did you mean 'month'"),
        ({"grid.tile": 0}, "greater than or equal to 16"),
        ({"name.first": 1}, "not a mapping"),
    ],
)
def test_mistakes_name_their_cause(path, change, words):
    with pytest.raises(UsageError, match=words):
        load_recipe(path, change)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT + "period: 2021\n", "line 8.*given twice"),
        ("model:\n\tname: gpp\n", "spaces, not tabs"),
        ("", "not a recipe"),
        ("a: &a [1]\nb: [" + "*a, " * 50 + "]", "aliases"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("#" * 1_000_001, "limit"),
    ],
    ids=range(6),
)
def test_broken_files(path, text, words):
    path.write_text(text, "utf-8")
    with pytest.raises(UsageError, match=words):
        load_recipe(path)
