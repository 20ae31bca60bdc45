"""`fluxcore calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from fluxcore.cli.tables import (
    Joins,
    Latitude,
    Longitude,
    TableAssignments,
    model_options,
    open_joins,
    open_table,
    option_files,
    table_options,
)
from fluxcore.errors import RecipeError
from fluxcore.output_files import check_target, staged


def calibrate(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="gpp, tseb, wdi or edvi.")],
    paths: Annotated[list[str], typer.Argument(metavar="TABLE...", help="Tower records, which are pooled.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the coefficients, as JSON.")],
    lat: Latitude = None,
    lon: Longitude = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="OPTION=VALUE",
            help="An option of the model or of its fit, or a constant input. Repeatable.",
        ),
    ] = None,
    reading: TableAssignments = None,
    joins: Joins = None,
    join_gap: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS",
            min=0,
            max=3660,
            help="The longest gap to interpolate a canopy over: 48; 0 for gpp.",
        ),
    ] = None,
    folds: Annotated[int, typer.Option(min=2, max=100, help="Parts of the k-fold cross-validation.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="Of the random splits.")] = 0,
) -> None:
    """Fit a model to tower records, and write a coefficient file."""
    from fluxcore.towers import calibration
    from fluxcore.towers.fitting import Validation
    from fluxcore.towers.records import Record
    from fluxcore.towers.summary import summarise

    model, options = calibration.calibrator_name(model), model_options(assignments)
    check_target(out, [*paths, *(joins or []), *option_files(options)])
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise RecipeError("A table is given twice, so it would be tested on its own rows. Give each once.")
    tables = [open_table(path, table_options(reading), lat, lon) for path in paths]
    others = open_joins(joins, tables[0], lat, lon)
    gap = calibration.CALIBRATORS[model].join_gap if join_gap is None else join_gap
    records = [
        Record(name, table, lat, lon, others, gap) for name, table in zip(_names(paths), tables, strict=True)
    ]
    fit = calibration.calibrate(model, records, options, Validation(folds, seed))
    with staged(out) as scratch:
        scratch.write_text(fit.to_json(), encoding="utf-8")
    print(f"{summarise(fit)}\n\nWrote {out}. Give it to the model as the option `coefficients`.")


def _names(paths: list[str]) -> list[str]:
    """What the file says of its tables: no folder, unless it tells them apart, and no query with a token."""
    files = [Path(path.partition("?")[0]) for path in paths]
    distinct = len({file.name for file in files}) == len(files)
    return [file.name if distinct else f"{file.parent.name}/{file.name}" for file in files]
