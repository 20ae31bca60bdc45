"""`fluxcore evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from fluxcore.cli.tables import Latitude, Longitude, TableAssignments, open_table, table_options
from fluxcore.errors import RecipeError, suggest, warn
from fluxcore.output_files import check_target, staged

_PICTURES = (".png", ".pdf", ".svg")
_FOOTPRINT = 100.0
"""The radius in m of the circle that stands for a tower's footprint: our assumption."""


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
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GROUP", help="Score by site, cover or year, or by several: site,year. Repeatable."
        ),
    ] = None,
    radius: Annotated[
        float,
        typer.Option(metavar="METRES", min=0, max=50_000, help="Of the footprint in maps; 0 for one pixel."),
    ] = _FOOTPRINT,
    step: Annotated[str | None, typer.Option(help="Of maps; by default the finest.")] = None,
    name: Annotated[str | None, typer.Option(help="The recipe's name, if several share the output.")] = None,
) -> None:
    """Score a site run, or maps at a tower's footprint, against the tower.

    --table closure=bowen first closes the tower's energy balance.
    """
    from fluxcore.towers import evaluation, scores
    from fluxcore.towers.records import Record

    if plot and plot.suffix.lower() not in _PICTURES:
        raise RecipeError(f"--plot {plot} is not a kind of picture. {suggest(plot.suffix, _PICTURES)}")
    for option, target in (("--out", out), ("--plot", plot)):
        if target:
            check_target(target, filter(None, (results, path)), option)
    options, splits = table_options(reading), [scores.parse_split(text) for text in by or []]
    tower = None if path is None else Record(path, open_table(path, options, lat, lon), lat, lon)
    if _holds_maps(results):
        if tower is None:
            raise RecipeError(
                "Maps are scored against a tower. Give its table too: fluxcore evaluate OUTPUT TABLE."
            )
        comparisons = evaluation.from_maps(results, tower, radius, step, name, min_shortwave)
    else:
        if step or name or radius != _FOOTPRINT:
            warn(f"--radius, --step and --name are for maps, and change nothing for the site run {results}.")
        if tower is None:
            run = evaluation.SiteRun(results, options, lat, lon)
            comparisons = evaluation.from_site_run(run, options, min_shortwave)
        else:
            comparisons = evaluation.from_run_and_tower(evaluation.SiteRun(results), tower, min_shortwave)

    overall = scores.score_table(comparisons)
    tables = [scores.score_table(comparisons, each) for each in splits or scores.telling_splits(comparisons)]
    print(scores.as_text(overall, tables))
    if out:
        # Without --by the file keeps one row for each quantity, which is what scripts look it up by.
        scores.write_scores([overall, *tables] if splits else [overall], out)
    if plot:
        from fluxcore.towers.plots import plot_agreement

        with staged(plot) as scratch:
            plot_agreement(comparisons).savefig(scratch)


def _holds_maps(results: str) -> bool:
    """Whether this is the output of a run, and not the CSV of a site run."""
    is_remote_folder = "://" in results and ".csv" not in results
    return Path(results).is_dir() or results.endswith("catalog.json") or is_remote_folder
