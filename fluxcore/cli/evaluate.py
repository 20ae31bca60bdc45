"""`fluxcore evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from fluxcore.cli.tables import Latitude, Longitude, TableAssignments, open_table, table_options
from fluxcore.errors import RecipeError, suggest
from fluxcore.output_files import check_target, staged

_PICTURES = (".png", ".pdf", ".svg")


def evaluate(
    results: Annotated[
        str, typer.Argument(metavar="RESULTS", help="The CSV of a site run, or the output of a run.")
    ],
    path: Annotated[
        str | None,
        typer.Argument(metavar="[TABLE]", help="The tower's record. A site run may carry its own."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Where to write the scores.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PNG", help="Where to draw the comparison.")] = None,
    lat: Latitude = None,
    lon: Longitude = None,
    reading: TableAssignments = None,
    min_shortwave: Annotated[
        float, typer.Option(metavar="W/M2", min=0, max=1500, help="Leave out times with less sun.")
    ] = 0,
    radius: Annotated[
        float,
        typer.Option(metavar="METRES", min=0, max=50_000, help="Of the footprint in maps; 0 for one pixel."),
    ] = 100,
    step: Annotated[str | None, typer.Option(help="Of maps; by default the finest.")] = None,
    name: Annotated[str | None, typer.Option(help="The recipe's name, if several share the output.")] = None,
) -> None:
    """Score a site run, or maps at a tower's footprint, against the tower.

    --table closure=bowen first closes the tower's energy balance.
    """
    import pandas as pd

    from fluxcore.towers import evaluation
    from fluxcore.towers.records import Record
    from fluxcore.towers.summary import tabulate

    if plot and plot.suffix.lower() not in _PICTURES:
        raise RecipeError(f"--plot {plot} is not a kind of picture. {suggest(plot.suffix, _PICTURES)}")
    for option, target in (("--out", out), ("--plot", plot)):
        if target:
            check_target(target, filter(None, (results, path)), option)
    options = table_options(reading)
    maps = (
        Path(results).is_dir()
        or results.endswith("catalog.json")
        or ("://" in results and ".csv" not in results)
    )
    if path is None and maps:
        raise RecipeError(
            "Maps are scored against a tower. Give its table too: fluxcore evaluate OUTPUT TABLE."
        )
    if path is None:
        pairs = evaluation.from_site_run(evaluation.SiteRun(results, options), options, min_shortwave)
    else:
        tower = Record(path, open_table(path, options, lat, lon), lat, lon)
        if maps:
            pairs = evaluation.from_maps(results, tower, radius, step, name, min_shortwave)
        else:
            pairs = evaluation.from_run_and_tower(evaluation.SiteRun(results), tower, min_shortwave)
    scores = evaluation.scores(pairs)
    print(tabulate(scores))
    if out:
        with staged(out) as scratch:
            pd.DataFrame(scores).to_csv(scratch, index=False, float_format="%.6g", lineterminator="\n")
    if plot:
        from fluxcore.towers.plots import plot_agreement

        with staged(plot) as scratch:
            plot_agreement(pairs, evaluation.UNITS).savefig(scratch)
