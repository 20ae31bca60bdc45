"""What the commands that read tower tables share."""

import logging
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fluxcore.cli.options import parse_assignments
from fluxcore.errors import RecipeError

if TYPE_CHECKING:
    from fluxcore.tables import Table, TableOptions

log = logging.getLogger(__name__)

Latitude = Annotated[
    float | None, typer.Option(min=-90, max=90, help="Degrees north; by default the file's.")
]
Longitude = Annotated[
    float | None, typer.Option(min=-180, max=360, help="Degrees east; by default the file's.")
]
TableAssignments = Annotated[
    list[str] | None,
    typer.Option(
        "--table",
        metavar="KEY=VALUE",
        help="How to read the table, such as utc_offset=-6 or columns.air_temperature=T. Repeatable.",
    ),
]
Joins = Annotated[
    list[str] | None,
    typer.Option("--join", metavar="TABLE", help="Add another table's columns, such as lai, by time."),
]


def model_options(assignments: list[str] | None) -> dict[str, Any]:
    """`--set` arguments. One that belongs under `--table` is refused."""
    from fluxcore.tables import TableOptions

    options = parse_assignments(assignments)
    for key in options:
        if key.partition(".")[0] in TableOptions.model_fields:
            raise RecipeError(f"{key} says how to read the table. Give it with --table, not --set.")
    return options


def option_files(options: dict[str, Any]) -> list[str]:
    """The files that these options name, which a command must not overwrite."""
    from fluxcore.schema import one_or_many

    named = (each for key in ("coefficients", "covers") for each in one_or_many(options.get(key)))
    return [each for each in named if isinstance(each, str)]


def table_options(assignments: list[str] | None) -> "TableOptions":
    """`--table` arguments. Column names and units are taken as typed, and not as YAML."""
    from fluxcore.schema import parse
    from fluxcore.tables import TableOptions

    values: dict[str, Any] = {}
    for assignment in assignments or []:
        key, _, text = (part.strip() for part in assignment.partition("="))
        group, dot, name = key.partition(".")
        if dot and isinstance(values.setdefault(group, {}), dict):
            values[group][name] = text
        elif key in ("utc_offset", "date_format", "decimal", "sheet"):
            values[key] = text
        else:
            values |= parse_assignments([assignment])
    return parse(TableOptions, values, "--table")


def open_table(
    path: str,
    options: "TableOptions",
    lat: float | None,
    lon: float | None,
    local_offset: float | None = None,
) -> "Table":
    """Read a table, and tell the user what was assumed."""
    from fluxcore.tables import read_table

    place = None if lat is None or lon is None else (lat, lon)
    table = read_table(path, options, place=place, infer_offset=True, local_offset=local_offset)
    for note in table.notes:
        log.info("%s", note)
    for warning in table.warnings:
        log.warning("%s", warning)
    return table


def open_joins(
    paths: list[str] | None, first: "Table", lat: float | None, lon: float | None
) -> "list[Table]":
    """`--join` tables. One whose local clock is unstated is taken to keep that of `first`."""
    from fluxcore.tables import TableOptions

    return [open_table(path, TableOptions(), lat, lon, first.site.utc_offset) for path in paths or []]
