"""A model on the rows of a table, with the same kernels as the maps."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fluxcore.covers.table import cover_table
from fluxcore.errors import MissingInputError, RecipeError, warn
from fluxcore.models import model_type
from fluxcore.models.estimate import estimate
from fluxcore.output_files import staged
from fluxcore.quantities import misspellings
from fluxcore.tables import FLUXES, Table
from fluxcore.tables.vocabulary import DAILY_MEANS
from fluxcore.text import spreadsheet_text
from fluxcore.towers.dataset import JOIN_GAP, site_dataset
from fluxcore.towers.labels import COVER_HEADERS, SITE_HEADERS, cover_fractions, label_column, text_column

_KEPT = {"site": SITE_HEADERS, "cover": COVER_HEADERS, "crop": ("crop",), "days": ("days",)}
"""The columns of text that the result repeats, and the headers that each may have."""
_MOST_SENSORS = 20


def run_site(
    model: str,
    table: Table,
    lat: float | None = None,
    lon: float | None = None,
    options: Mapping[str, Any] | None = None,
    joins: Sequence[Table] = (),
    join_gap: float = JOIN_GAP,
) -> pd.DataFrame:
    """One row for each of the table's, with the results, `flags`, and measurements as `observed_<name>`.

    The table's `time`, `site`, `cover`, `crop`, `days`, `lat` and `lon` are kept, where it has them.

    Args:
        model: Its name.
        table: From `fluxcore.tables.read_table`. It may hold many sites.
        lat, lon: By default the table's own.
        options: The model's options, `covers`, and constant inputs. They take the place of columns.
        joins: Tables that supply what `table` lacks; see `site_dataset`.
        join_gap: The most days that a joined canopy is interpolated over.
    """
    options = dict(options or {})
    if "dataset" in options or "model" in options:
        raise RecipeError("`model` and `dataset` are not options. Name an option alone, as in crop=soybean.")
    covers = options["covers"] = cover_table(options.get("covers"))
    dataset = site_dataset(table, lat, lon, joins, join_gap)
    fractions = cover_fractions(table, covers, ignored=options)
    dataset = dataset.assign({name: ("row", values) for name, values in fractions.items()})
    for message in misspellings(table.unrecognised, {*map(str, dataset.variables), *options}):
        warn(message)
    for height in model_type(model).options_type.model_fields.keys() & {"wind_height", "air_height"}:
        stated = table.heights.get(height) or table.site.measurement_height
        if stated:
            options.setdefault(height, stated)
    if table.daily:  # a constant takes the place of its column under both of that column's names
        dataset = dataset.drop_vars(
            [DAILY_MEANS[name] for name in options if name in DAILY_MEANS], errors="ignore"
        )
    try:
        results = _by_sensor(model, table, dataset, options)
    except MissingInputError as error:
        raise MissingInputError(f"{error}{_hint(table)}") from None
    observed = {f"observed_{n}": dataset[n].values for n in (*FLUXES, "shortwave_in") if n in dataset}
    frame = pd.concat([_kept_columns(table, dataset), results], axis=1).assign(**observed)
    frame.attrs = results.attrs | {"daily": table.daily}
    return frame


def write_site(frame: pd.DataFrame, path: Path) -> None:
    """Write a site run as CSV, with ISO times or dates, and missing values left empty."""
    if "time" in frame:
        daily = frame.attrs.get("daily")
        text = np.datetime_as_string(frame["time"].to_numpy(), "D" if daily else "s", "UTC")
        frame = frame.assign(time=np.where(frame["time"].isna(), "", text))
    for name in frame.columns.intersection(list(_KEPT)):
        as_text = {cell: spreadsheet_text(cell) for cell in frame[name].unique()}
        frame = frame.assign(**{name: frame[name].map(as_text)})
    with staged(path) as scratch:
        frame.to_csv(scratch, index=False, float_format="%.7g", lineterminator="\n")


def _by_sensor(model: str, table: Table, dataset: xr.Dataset, options: Mapping[str, Any]) -> pd.DataFrame:
    """The results. The rows of each sensor that a `sensor` column names are run with that sensor's fits."""
    sensors = None if "sensor" in options else label_column(table, "sensor")
    if sensors is None or sensors.nunique() > _MOST_SENSORS:
        sensors = pd.Series("", table.frame.index)
    parts = []
    for sensor, rows in sensors.str.lower().groupby(sensors.str.lower()).indices.items():
        part = dataset.isel(row=rows, missing_dims="ignore").assign_attrs(sensor=sensor or None)
        results = estimate(model, part, **options)
        columns = {str(name): np.broadcast_to(each.values, len(rows)) for name, each in results.items()}
        parts.append(pd.DataFrame(columns, rows))
    frame = pd.concat(parts).sort_index()
    frame.attrs = {**results.attrs, **results["flags"].attrs}
    return frame


def _kept_columns(table: Table, dataset: xr.Dataset) -> pd.DataFrame:
    columns: dict[str, Any] = {"time": table.frame.get("time")}
    columns |= {name: text_column(table, *headers) for name, headers in _KEPT.items()}
    columns |= {name: dataset[name].values for name in ("lat", "lon") if name in table.names}
    return pd.DataFrame(
        {name: cells for name, cells in columns.items() if cells is not None}, table.frame.index
    )


def _hint(table: Table) -> str:
    hint = " Map a column with --table columns.NAME=HEADER, or give a constant with --set NAME=VALUE."
    if table.daily:
        hint += " The rows are dates, so their radiation is that of whole days."
    if table.unrecognised:
        ending = ", ..." if len(table.unrecognised) > 12 else "."
        hint += f" Columns not recognised: {', '.join(table.unrecognised[:12])}{ending}"
    return hint
