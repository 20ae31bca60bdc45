"""`fluxcore extract`."""

from pathlib import Path
from typing import Annotated

import typer

from fluxcore.cli.options import OutputPath
from fluxcore.errors import RecipeError, counted, warn
from fluxcore.output_files import check_target

Step = Annotated[str | None, typer.Option("--step", metavar="STEP", help="scene, day, month or period.")]
Name = Annotated[
    str | None,
    typer.Option("--name", metavar="NAME", help="The recipe's name, where several share the output."),
]
IdColumn = Annotated[
    str | None, typer.Option("--id", metavar="COLUMN", help="The column that names each place.")
]
Layer = Annotated[
    str | None,
    typer.Option("--layer", metavar="LAYER", help="The places' layer, KML folder or workbook sheet."),
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The code page of the places' ids, such as cp1251."),
]
PLACES_HELP = "A table with id,lat,lon, or GeoJSON, GeoPackage, shapefile, KML or geodatabase."


def extract(
    output: OutputPath,
    places: Annotated[str, typer.Argument(metavar="PLACES", help=PLACES_HELP)],
    out: Annotated[Path, typer.Option(metavar="CSV", help="Where to write the series.")],
    step: Step = None,
    name: Name = None,
    id_column: IdColumn = None,
    layer: Layer = None,
    encoding: Encoding = None,
) -> None:
    """Series at points, or means and totals over polygons."""
    from fluxcore.results.extract import Extraction
    from fluxcore.results.maps import open_collections
    from fluxcore.results.places import read_places

    check_target(out, [places])
    # Only an earlier table is replaced, which spares a shapefile's side files and the results too.
    if out.is_file() and out.stat().st_size and out.suffix.lower() not in (".csv", ".txt"):
        raise RecipeError(f"--out would overwrite {out}, which is no CSV file. Name another file.")
    chosen = read_places(places, id_column, layer, encoding)
    table = Extraction(open_collections(output, step, name), chosen)
    table.write_csv(out)
    for caveat in table.caveats():
        warn(caveat)
    summary = f"Wrote {counted(table.rows, 'row')} for {counted(len(chosen.ids), 'place')} to {out}."
    print(summary, *table.error_notes(), sep="\n")
