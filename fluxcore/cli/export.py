"""`fluxcore export`."""

from pathlib import Path
from typing import Annotated

import typer

from fluxcore.cli.extract import Name, Step
from fluxcore.cli.options import OutputPath
from fluxcore.errors import RecipeError


def export(
    output: OutputPath,
    out: Annotated[
        str,
        typer.Option(
            metavar="PATH",
            help="Maps as .nc, .zarr or .tif; items as .ndjson or .parquet; or a folder for QGIS mosaics.",
        ),
    ],
    step: Step = None,
    name: Name = None,
    variables: Annotated[
        list[str] | None, typer.Option("--variable", metavar="NAME", help="Only this variable. Repeatable.")
    ] = None,
    base_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Where the items' readers will find the output.")
    ] = None,
) -> None:
    """Write results as netCDF, Zarr, a mosaic for QGIS, or items for a STAC database."""
    from fluxcore.results.export import export as write

    if "://" in out:
        raise RecipeError("--out must be a local path. Upload it afterwards.")
    held = write(output, Path(out), step=step, name=name, variables=variables or (), base_url=base_url)
    print(f"Wrote {held} to {out}.")
