"""`fluxcore report`."""

from typing import Annotated

import typer

from fluxcore.cli.extract import PLACES_HELP, Encoding, IdColumn, Layer
from fluxcore.cli.options import OutputPath
from fluxcore.errors import RecipeError


def report(
    output: OutputPath,
    places: Annotated[
        str | None, typer.Option("--places", metavar="FILE", help=f"Fields to draw and total. {PLACES_HELP}")
    ] = None,
    id_column: IdColumn = None,
    layer: Layer = None,
    encoding: Encoding = None,
) -> None:
    """Write a page of maps and charts beside the catalog. It opens with no server or network."""
    from fluxcore.results.places import read_places
    from fluxcore.results.report import write_report
    from fluxcore.store.ledger import open_output

    if places is None and (id_column or layer or encoding):
        raise RecipeError("--id, --layer and --encoding say how to read --places. Give that file too.")
    chosen = None if places is None else read_places(places, id_column, layer, encoding)
    print(write_report(*open_output(output), chosen))
