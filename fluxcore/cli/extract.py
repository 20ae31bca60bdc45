"""`fluxcore extract`."""

from pathlib import Path
from typing import Annotated

import typer

from fluxcore.cli.options import OutputPath
from fluxcore.errors import RecipeError
from fluxcore.output_files import check_target

Step = Annotated[str | None, typer.Option("--step", metavar="STEP", help="scene, day, month or period.")]
Name = Annotated[
    str | None,
    typer.Option("--name", metavar="NAME", help="The recipe's name, where several share the output."),
]


def extract(
    output: OutputPath,
    places: Annotated[
        str,
        typer.Argument(
            metavar="PLACES", help="A table with id,lat,lon, or a GeoJSON, GeoPackage or shapefile."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="CSV", help="Where to write the series.")],
    step: Step = None,
    name: Name = None,
    id_column: Annotated[
        str | None, typer.Option("--id", metavar="COLUMN", help="The column that names each place.")
    ] = None,
    layer: Annotated[
        str | None,
        typer.Option("--layer", metavar="LAYER", help="A GeoPackage's layer or a workbook's sheet."),
    ] = None,
) -> None:
    """Series at points, or means and totals over polygons."""
    from fluxcore.results import extract as extraction
    from fluxcore.results.places import read_places

    check_target(out, [places])
    # Only an earlier table is replaced, which spares a shapefile's side files and the results too.
    if out.is_file() and out.stat().st_size and out.suffix.lower() not in (".csv", ".txt"):
        raise RecipeError(f"--out would overwrite {out}, which is no CSV file. Name another file.")
    chosen = read_places(places, id_column, layer)
    frame = extraction.extract(output, chosen, step=step, name=name)
    extraction.write_csv(frame, out)
    print(f"Wrote {len(frame):,} rows for {len(chosen.ids):,} places to {out}.")
