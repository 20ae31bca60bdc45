"""A model on the rows of a table, with the same kernels as the maps."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxcore.errors import MissingInputError, RecipeError, warn
from fluxcore.models import model_type
from fluxcore.models.estimate import estimate
from fluxcore.output_files import staged
from fluxcore.quantities import misspellings
from fluxcore.tables import FLUXES, Table
from fluxcore.towers.dataset import JOIN_GAP, crop_fractions, site_dataset


def run_site(
    model: str,
    table: Table,
    lat: float | None = None,
    lon: float | None = None,
    options: Mapping[str, Any] | None = None,
    joins: Sequence[Table] = (),
    join_gap: float = JOIN_GAP,
) -> pd.DataFrame:
    """One row for each of the table's: `time`, the results, `flags`, and measurements as `observed_<name>`.

    Args:
        model: Its name.
        table: From `fluxcore.tables.read_table`.
        lat, lon: By default the table's own.
        options: The model's options, and constant inputs, which take the place of columns.
        joins: Tables that supply what `table` lacks; see `site_dataset`.
    """
    options = dict(options or {})
    dataset = site_dataset(table, lat, lon, joins, join_gap)
    for message in misspellings(table.unrecognised, {*map(str, dataset.variables), *options}):
        warn(message)
    if "crop" not in options:
        dataset = dataset.assign(crop_fractions(table))
    for height in model_type(model).options_type.model_fields.keys() & {"wind_height", "air_height"}:
        if table.site.measurement_height:
            options.setdefault(height, table.site.measurement_height)
    if "dataset" in options or "model" in options:
        raise RecipeError("`model` and `dataset` are not options. Name an option alone, as in crop=soybean.")
    try:
        results = estimate(model, dataset, **options)
    except MissingInputError as error:
        raise MissingInputError(f"{error}{_hint(table)}") from None
    rows = len(table.frame)
    columns = {"time": table.frame["time"].to_numpy()} if "time" in table.frame else {}
    columns |= {str(name): np.broadcast_to(array.values, rows) for name, array in results.data_vars.items()}
    columns |= {f"observed_{n}": dataset[n].values for n in (*FLUXES, "shortwave_in") if n in dataset}
    frame = pd.DataFrame(columns)
    frame.attrs = {**results.attrs, **results["flags"].attrs, "daily": table.daily}
    return frame


def write_site(frame: pd.DataFrame, path: Path) -> None:
    """As CSV, with ISO times or dates, and missing values left empty."""
    if "time" in frame:
        pattern = "%Y-%m-%d" if frame.attrs.get("daily") else "%Y-%m-%dT%H:%M:%SZ"
        frame = frame.assign(time=frame["time"].dt.strftime(pattern))
    with staged(path) as scratch:
        frame.to_csv(scratch, index=False, float_format="%.7g", lineterminator="\n")


def _hint(table: Table) -> str:
    hint = " Map a column with --table columns.NAME=HEADER, or give a constant with --set NAME=VALUE."
    if table.daily:
        hint += " The rows are dates, so their radiation is that of whole days."
    if unknown := table.unrecognised:
        hint += f" Columns not recognised: {', '.join(unknown[:12])}{', ...' if len(unknown) > 12 else '.'}"
    return hint
