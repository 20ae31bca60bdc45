"""`fluxcore demo`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from fluxcore.engine.prefork import prefork

log = logging.getLogger("fluxcore")


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to work in.")] = Path("fluxcore-demo"),
    model: Annotated[str, typer.Option(help="gpp, et, pt-jpl, tseb-pt, tseb-lue, wdi or edvi.")] = "gpp",
) -> None:
    """Run the whole pipeline on a simulated season, offline."""
    prefork()
    from fluxcore.cli.run import run_and_summarise
    from fluxcore.demo import prepare
    from fluxcore.demo.picture import draw
    from fluxcore.engine.recipe import load_recipe
    from fluxcore.results.report import write_report
    from fluxcore.store.ledger import open_output

    log.info("Simulating a season of crops, pasture and forest in %s", out / "inputs")
    path = prepare(out, model)
    recipe = load_recipe(path)
    run_and_summarise(recipe, workers=2)
    print(f"  Recipe:  {path.resolve()}")
    print(f"  Picture: {draw(out.resolve(), recipe.name, recipe.model.name)}")
    print(f"  Report:  {write_report(*open_output(str(out)))}")
