"""The manual's examples are run as they are printed, and its links and tables are kept true."""

import re
import shlex
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import fluxcore
from fluxcore.engine.recipe import GridSpec, Recipe, SeriesSpec, load_recipe
from fluxcore.flags import COMMON
from fluxcore.imagery.cover_specs import CropMapSpec
from fluxcore.imagery.search import SourceSpec
from fluxcore.models import MODELS, model_type
from tests.support import scenes as s

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "deploy/README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def test_the_quick_start(tmp_path, monkeypatch, cli, capsys):
    monkeypatch.chdir(tmp_path)
    page = "docs/quickstart.md"
    Path("season.yaml").write_text(blocks(page, "yaml")[0])
    Path("fields.csv").write_text(blocks(page, "csv")[0])
    demo, *others = (cli(*shlex.split(line)[1:]) for line in "".join(blocks(page, "sh")).splitlines())
    assert [done.returncode for done in (demo, *others)] == [0] * 7
    assert demo.stdout.splitlines()[-1].endswith("demo/report.html")
    assert Path("demo/simulated-gpp.png").stat().st_size > 50_000 and Path("results/report.html").exists()

    totals = pd.read_csv("totals.csv")
    assert totals["id"].tolist() == ["north", "south"] and totals["gpp_total"].between(500, 2200).all()
    exec(blocks(page, "python")[0], {})
    assert 500 < float(capsys.readouterr().out.split()[0]) < 2200


def test_the_readme(capsys):
    assert load_recipe(yaml.safe_load(blocks("README.md", "yaml")[0])).crop_map.source
    exec(example := blocks("README.md", "python")[0], {})
    assert example.endswith(f"# {capsys.readouterr().out}")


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / target if target else page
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
        names = [*model.options_type.model_fields, *(part.name for part in model.results + model.own_flags)]
        assert not [name for name in names if f"`{name}`" not in page]
    for flag in COMMON:
        assert f"| {flag.bit} | {flag.mask} | `{flag.name}` |" in text("docs/outputs.md")
