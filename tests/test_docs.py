"""The manual's examples are run as they are printed, and its links and tables are kept true."""

import inspect
import json
import re
import shlex
import sys
import types
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import fluxcore
from docs.scripts.glossary import glossary
from fluxcore.engine.recipe import GridSpec, Recipe, SeriesSpec, load_recipe
from fluxcore.flags import COMMON
from fluxcore.imagery.cover_specs import CropMapSpec
from fluxcore.imagery.search import SourceSpec
from fluxcore.models import MODELS, model_type
from tests.support import scenes as s
from tests.support.manual import PAGES, ROOT, blocks, text


def follow(cli, scheduler, block):
    """Runs each command of a block of shell."""
    for line in block.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if arguments[0] == "run":
            arguments += ["--scheduler", scheduler]
        done = cli(*arguments)
        assert (program, done.returncode) == ("fluxcore", 0), done.stderr


def test_from_the_demo_to_tonnes_and_cubic_metres(tmp_path, monkeypatch, cli, scheduler):
    """The annotated recipe's page, and then the README's part on fields, which share the demo's inputs."""
    monkeypatch.chdir(tmp_path)
    page = "docs/quickstart.md"
    Path("season.yaml").write_text(blocks(page, "yaml")[0])
    Path("points.csv").write_text(blocks(page, "csv")[0])
    follow(cli, scheduler, blocks(page, "sh")[0])
    assert Path("fluxcore-demo/simulated-gpp.png").stat().st_size > 50_000
    assert Path("fluxcore-demo/report.html").exists()
    follow(cli, scheduler, blocks(page, "sh")[1])
    points = pd.read_csv("points-out.csv")
    assert points["id"].tolist() == ["north", "south"] and points["gpp_total"].between(500, 2500).all()

    Path("farm.yaml").write_text(blocks("README.md", "yaml")[1])
    follow(cli, scheduler, blocks("README.md", "sh")[2])
    fields = json.loads(Path("fluxcore-demo/inputs/fields.geojson").read_text())["features"]
    totals = pd.read_csv("totals.csv", index_col=["name", "id"])
    carbon, water = totals.loc["carbon"], totals.loc["water"]
    assert set(carbon.index) == set(water.index) == {field["properties"]["id"] for field in fields}
    # A season takes up 0.3 to 2.5 kg of carbon, and evaporates 0.2 to 0.9 m of water, on a square metre.
    assert (1000 * carbon["gpp_total_tonnes"] / carbon["area_m2"]).between(0.3, 2.5).all()
    assert (water["et_total_m3"] / water["area_m2"]).between(0.2, 0.9).all()
    columns = re.findall(r"`(\w+)`", text("README.md").split("| Column | Holds |")[1].split("\n\n")[0])
    assert set(columns) - set(totals) == {"clipped"} and "clipped" in carbon["flag_names"].iloc[0]
    report = Path("farm/report.html").read_text("utf-8")
    assert "The imagery is simulated, so" in report and "courtesy" not in report


@pytest.mark.parametrize("page", ["python.md", "models/tseb.md", "models/wdi.md", "models/edvi.md"])
def test_an_example_prints_what_its_comment_says(page, capsys):
    [example] = blocks(f"docs/{page}", "python")
    exec(example, {})
    assert example.endswith(f"# {capsys.readouterr().out}")


@pytest.mark.parametrize(
    "page", ["recipe", "providers", "land-cover", "weather", "services", "models/tseb", "models/wdi"]
)
def test_parts_of_recipes_are_valid(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole = yaml.safe_load(text("pipelines/carbon.yaml"))
    # A block may show one key several times, so each is taken alone.
    examples = [block for block in blocks(f"docs/{page}.md", "yaml") if not block.startswith("endpoint")]
    parts = re.findall(r"^\w.*\n(?: .*\n)*", "".join(examples), re.MULTILINE)
    assert parts
    for part in parts:
        for name in re.findall(r"\b\w+\.(?:tif|gpkg|csv)", part):
            Path(name).touch()
        load_recipe(whole | yaml.safe_load(part))


def test_commands_have_the_flags_that_are_shown(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    shown = {}
    for page in PAGES:
        for command, rest in re.findall(
            r"\bfluxcore (\w+)(.*)", "".join(blocks(page, "sh")).replace("\\\n", "")
        ):
            shown.setdefault(command, set()).update(re.findall(r"--[\w-]+", rest))
    assert len(shown) > 10
    for command, flags in shown.items():
        assert flags <= set(re.findall(r"--[\w-]+", cli(command, "--help").stdout)), command


def test_the_coefficient_file_is_pengs_line(tmp_path):
    (tmp_path / "fit.yaml").write_text(blocks("docs/towers.md", "yaml")[0])
    pixel = {"green": 0.06, "nir": 0.44, "lat": 41.17, "time": np.datetime64("2020-07-15T17:00")}
    result = fluxcore.estimate("gpp", pixel, coefficients=tmp_path / "fit.yaml")
    light = s.potential_par(date(2020, 7, 15), 41.17)
    assert result.gpp.item() == pytest.approx(s.maize_gpp(0.06, 0.44, light), rel=1e-3)


def test_the_python_reference_has_every_name_and_argument():
    headings = "".join(re.findall(r"^## .*", text("docs/python.md"), re.MULTILINE))
    for name in fluxcore.__all__:
        shown = name
        if inspect.isfunction(getattr(fluxcore, name)):
            typed = inspect.signature(getattr(fluxcore, name)).parameters.values()
            shown += str(inspect.Signature([each.replace(annotation=each.empty) for each in typed]))
        assert f"`{shown}`" in headings


def test_the_glossary_is_the_registry():
    assert text("docs/glossary.md") == glossary(), "Run `python -m docs.scripts.glossary`."


def test_a_new_model_and_a_new_provider_touch_no_engine_code(tmp_path, monkeypatch, run):
    module = types.ModuleType("cover")
    monkeypatch.setitem(sys.modules, "cover", module)
    monkeypatch.setitem(MODELS, "cover", "cover:Cover")
    exec(blocks("docs/architecture.md", "python")[0], vars(module))
    assert fluxcore.estimate("cover", {"red": 0.1, "nir": 0.4}).cover.item() == pytest.approx(0.6)

    s.write_scene(tmp_path / "scenes", red=0.1, nir=0.4)
    provider = yaml.safe_load(blocks("docs/architecture.md", "yaml")[0]) | {
        "endpoint": s.index(tmp_path / "scenes")
    }
    item = next((tmp_path / "index" / "items").iterdir())
    item.write_text(item.read_text().replace('"nir08"', '"B5"'))
    record = run(s.recipe(tmp_path, model="cover", source=str(s.save(provider, tmp_path / "ours.yaml"))))
    np.testing.assert_allclose(s.mosaic(s.items(record.output), "cover"), 0.6, atol=0.003)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


def test_every_key_option_and_flag_is_documented():
    for schema in (Recipe, SourceSpec, GridSpec, SeriesSpec):
        assert not [key for key in schema.model_fields if f"`{key}`" not in text("docs/recipe.md")]
    assert not [key for key in CropMapSpec.model_fields if f"`{key}`" not in text("docs/land-cover.md")]
    for model in map(model_type, MODELS):
        page = text(f"docs/models/{'et' if model.name == 'pt-jpl' else model.name.partition('-')[0]}.md")
        if model.name in ("et", "pt-jpl"):
            page += text("docs/models/tseb.md")  # whose flags they share
        names = [*model.options_type.model_fields, *(flag.name for flag in model.own_flags)]
        assert not [name for name in names if f"`{name}`" not in page]
        assert not [each.name for each in model.results if f"`{each.name}`" not in text("docs/glossary.md")]
    for flag in COMMON:
        assert f"| {flag.bit} | {flag.mask} | `{flag.name}` |" in text("docs/outputs.md")
