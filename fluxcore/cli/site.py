"""`fluxcore site`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from fluxcore.output_files import check_target

if TYPE_CHECKING:
    import pandas as pd


def site(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="gpp, et, tseb-pt, tseb-lue, pt-jpl, wdi or edvi.")
    ],
    path: Annotated[str, typer.Argument(metavar="TABLE", help="A tower or station file.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="Where to write the results.")],
    lat: Latitude = None,
    lon: Longitude = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="OPTION=VALUE", help="A model's option or a constant input. Repeatable."
        ),
    ] = None,
    reading: TableAssignments = None,
    joins: Joins = None,
    join_gap: Annotated[
        float,
        typer.Option(metavar="DAYS", min=0, max=3660, help="The longest gap to interpolate a canopy over."),
    ] = 48,
) -> None:
    """Run a model on a table, one row out for each row in."""
    from fluxcore.models import model_type
    from fluxcore.towers.site import run_site, write_site

    model_type(model)  # an unknown name is refused before a long table is read
    options = model_options(assignments)
    check_target(out, [path, *(joins or []), *option_files(options)])
    table = open_table(path, table_options(reading), lat, lon)
    frame = run_site(model, table, lat, lon, options, open_joins(joins, table, lat, lon), join_gap)
    write_site(frame, out)
    print(f"Wrote {len(frame)} rows to {out}. {_summary(frame)}")


def _summary(frame: "pd.DataFrame") -> str:
    flags = frame["flags"].to_numpy()
    named = zip(frame.attrs["flag_meanings"].split(), frame.attrs["flag_masks"], strict=True)
    counts = {name: (flags & mask != 0).sum() for name, mask in named}
    return f"Flags: {', '.join(f'{name} {count}' for name, count in counts.items() if count) or 'none'}."
