"""What a release offered keeps working, and what it stored keeps opening.

`released/interface.txt` only ever gains lines, and the files of a released format never change.
"""

import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer.main

import fluxcore
from fluxcore.cli import _application
from fluxcore.engine.recipe import Recipe
from fluxcore.imagery.products import Product, Provider, known_products, providers
from fluxcore.models import MODELS, model_type
from fluxcore.quantities import INPUTS
from fluxcore.schema import _nested

RELEASED = Path(__file__).parent / "released"


def keys(schema, prefix):
    for name, field in schema.model_fields.items():
        yield f"{prefix}.{name}"
        if nested := _nested(field.annotation):
            yield from keys(nested, f"{prefix}.{name}")


def surface():
    for name in fluxcore.__all__:
        public = getattr(fluxcore, name)
        arguments = inspect.signature(public).parameters if inspect.isfunction(public) else ()
        yield f"python {name}"
        yield from (f"python {name} {argument}" for argument in arguments)
    for name, command in typer.main.get_command(_application()).commands.items():
        yield from (f"command {name} {flag}" for parameter in command.params for flag in parameter.opts)
    yield from (*keys(Recipe, "recipe"), *keys(Provider, "provider"), *keys(Product, "product"))
    yield from (f"source {name}" for name in (*providers(), *(product.name for product in known_products())))
    yield from (f"input {quantity.name} {quantity.unit}" for quantity in INPUTS.values())
    for model in map(model_type, MODELS):
        yield from keys(model.options_type, model.name)
        yield from (f"result {model.name} {quantity.name} {quantity.unit}" for quantity in model.results)
        yield from (f"flag {model.name} {flag.bit} {flag.name}" for flag in model.own_flags)
    yield from (f"flag {flag.bit} {flag.name}" for flag in fluxcore.flags.COMMON)


def test_nothing_that_was_released_is_gone():
    released, current = set((RELEASED / "interface.txt").read_text("utf-8").splitlines()), set(surface())
    assert not released - current
    assert not current - released, "add these lines to interface.txt"


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("format-*")), ids=lambda path: path.name)
def test_a_stored_index_coefficient_file_and_output_open_whole(stored, tmp_path, cli, run):
    """One simulated scene with a cloudy diagonal, and the line GPP = 2 × green NDVI × 12 - 2."""
    folder = shutil.copytree(stored, tmp_path / "copy")
    output = folder / "output"
    right = np.where(np.eye(4, 6), np.nan, 2 * 0.76 * 12 - 2)
    window = {"x": slice(711015, 711195), "y": slice(4562985, 4562865)}
    for _ in ("as stored", "after a rerun"):
        assert cli("verify", output).returncode == cli("report", output).returncode == 0
        for step, name in (("scene", "gpp"), ("period", "gpp_total")):
            np.testing.assert_allclose(
                fluxcore.open_product(output, step=step)[name][0].sel(window), right, atol=0.04
            )
        assert run(folder / "recipe.yaml", output="output").status == "succeeded"
