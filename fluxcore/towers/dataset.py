"""A tower's table as a model's inputs, with the totals of each day and the columns of joined tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fluxcore.errors import InputError, RecipeError, warn
from fluxcore.models.base import DAYS_TO_OBSERVATION
from fluxcore.physics.air import daily_evaporation
from fluxcore.physics.sun import solar_day, wrap_longitude
from fluxcore.quantities import INPUTS
from fluxcore.tables import FLUXES, Table
from fluxcore.tables.table import LONGEST_SUBDAILY
from fluxcore.tables.vocabulary import DAILY_MEANS, DAILY_NAMES, RULES, apply_rule, plausible
from fluxcore.towers.labels import SITE_HEADERS, label_column, number_column
from fluxcore.units import DAY, convert
from fluxcore.weather import WeatherSource, WeatherSpec
from fluxcore.weather.archive import StationWeather
from fluxcore.weather.sample import NodeSeries, interpolate, seconds

Columns = dict[str, NDArray]

JOIN_GAP = 48
"""Days between two observations of the canopy, up to which they are interpolated."""
_ONE_PLACE = 0.5
"""Degrees. Rows that lie farther apart are of several sites."""
_OF_THE_DAY = (*DAILY_NAMES.values(), *DAILY_MEANS.values(), "et")
_MADE_FROM = {
    "shortwave_daily": {"shortwave_in"},
    "par": {"ppfd"},
    "rain_48h": {"rain"},
    "air_temperature_daily": {"air_temperature"},
    "vapor_pressure_deficit_daily": {"air_temperature", "vapor_pressure"},
}
"""What rows that trace the day gain, and the columns that each needs."""
_OF_THE_MOMENT = ("surface_temperature", "view_zenith", "tb19", "tb37", "tb19h", "tb37h")


def site_dataset(
    table: Table,
    lat: float | None = None,
    lon: float | None = None,
    joins: Sequence[Table] = (),
    join_gap: float = JOIN_GAP,
) -> xr.Dataset:
    """A table's inputs and measured fluxes along `row`, ready for `estimate`.

    Rows that trace the day gain that local day's mean weather and flux totals, and `rain_48h`. A joined table
    adds the quantities that are absent or only derived: reflectance and canopy interpolated by days over
    gaps up to `join_gap`, a day's values by local date, weather over gaps up to three hours, and the rest
    only at the same time. Tables of several sites are joined site by site.
    """
    place = {"lat": table.site.lat if lat is None else lat, "lon": table.site.lon if lon is None else lon}
    for name, value in place.items():
        if value is not None and not plausible(name, np.asarray(value)):
            low, high = INPUTS[name].low, INPUTS[name].high
            raise RecipeError(f"{name} is {value:g}, outside {low:g} to {high:g}. Are lat and lon swapped?")
    own = {name: table.frame[name].to_numpy(float) for name in table.names}
    if (lat, lon) != (None, None) and any(_spread(own.get(name)) > _ONE_PLACE for name in place):
        warn("The table holds several places, so each row keeps its own. Leave out --lat and --lon.")
        place = {name: None if name in own else value for name, value in place.items()}
    north, east = (_typical(own.get(name)) if value is None else value for name, value in place.items())
    columns = _with_totals(table, north, east)
    for other in joins:
        joined = _joined_by_site(table, other, north, east, join_gap)
        measured = {name: joined[name] for name in (table.derived - other.derived) & joined.keys()}
        columns = joined | columns | measured
    if "par" in columns and "shortwave_daily" in columns:
        columns["par"] = np.where(
            np.isnan(columns["par"]), apply_rule(RULES["par"][0], columns), columns["par"]
        )
    gap = number_column(table, "gap")
    if gap is not None:
        # A day between two observations is on average a quarter of their gap from the nearer.
        # A row that states no gap is an observation, as every row is in a table without the column.
        columns.setdefault(DAYS_TO_OBSERVATION, gap.where(gap >= 0, 0).to_numpy() / 4)
    facts = {"elevation": table.site.elevation, "canopy_height": table.site.canopy_height}
    variables: dict[str, Any] = {name: value for name, value in facts.items() if value is not None}
    variables |= {name: ("row", values) for name, values in columns.items()}
    variables |= {name: float(value) for name, value in place.items() if value is not None}
    if "time" in table.frame:
        variables["time"] = ("row", table.frame["time"].to_numpy("datetime64[ns]"))
    return xr.Dataset(variables)


def _typical(values: NDArray | None) -> float:
    return float(np.nanmedian(values)) if values is not None and np.isfinite(values).any() else np.nan


def _spread(values: NDArray | None) -> float:
    known = np.array([]) if values is None else values[np.isfinite(values)]
    return float(np.ptp(known)) if len(known) else 0.0


def _local_days(table: Table, lon: float) -> NDArray[np.datetime64]:
    return solar_day(table.frame["time"].to_numpy(), 0 if table.daily else lon)


def _with_totals(table: Table, lat: float, lon: float) -> Columns:
    columns = {name: table.frame[name].to_numpy(float) for name in table.names}
    if (table.interval or DAY) > LONGEST_SUBDAILY or np.isnan(lat + lon):
        return columns
    if table.frame["time"].dropna().duplicated().any():
        return columns  # Several records in one table have no one course of the day.
    days, times = _local_days(table, lon), table.frame["time"].to_numpy()
    known = ~np.isnat(times)
    totals = _flux_totals(columns, days, DAY // (table.interval or DAY))
    present = {name for name, values in columns.items() if np.isfinite(values).any()}
    names = [name for name, sources in _MADE_FROM.items() if sources <= present]
    if names:
        station = StationWeather(table, "The table", lat, float(wrap_longitude(lon)))
        source = WeatherSource(WeatherSpec(source="table"), station)
        names = [name for name in names if name in source.variables]
        weather = source.extract(names, [(times[known].min(), times[known].max())], days[known])
        totals |= weather.daily([name for name in names if name != "rain_48h"], days)
        totals |= weather.at([name for name in names if name == "rain_48h"], times)
    # An empty mean of the air stays, so that a half hour's value is not taken for the day's.
    kept = {name for name, values in totals.items() if np.isfinite(values).any()} | {*DAILY_MEANS.values()}
    return {name: values for name, values in totals.items() if name in kept} | columns


def _flux_totals(columns: Columns, days: NDArray, rows_a_day: int) -> Columns:
    """At each row, the totals of its day, where every row of that day was measured."""
    rates = {}
    for name in ("assimilation", "net_uptake"):
        if name in columns:
            rates[DAILY_NAMES[name]] = convert(columns[name], FLUXES[name].unit, FLUXES[DAILY_NAMES[name]])
    if "latent_heat" in columns:
        rates["et"] = np.asarray(
            daily_evaporation(columns["latent_heat"], columns.get("air_temperature", np.nan))
        )
    by_day = {name: pd.Series(rate).groupby(days) for name, rate in rates.items()}
    return {
        name: group.transform("mean").where(group.transform("count") >= rows_a_day).to_numpy(float)
        for name, group in by_day.items()
    }


def _joined_by_site(table: Table, other: Table, lat: float, lon: float, gap: float) -> Columns:
    """The columns of `other` at the rows of `table`. A site that `other` lacks gets NaN."""
    if "time" not in table.frame or "time" not in other.frame:
        raise InputError("Tables are joined by time. Give each a `time` column.")
    joined: Columns = {}
    for own_rows, other_rows in _rows_to_join(table, other):
        own = _part(table, own_rows)
        place = [
            _typical(own.frame[name].to_numpy(float)) if name in own.names and not own_rows.all() else value
            for name, value in (("lat", lat), ("lon", lon))
        ]
        for name, values in _joined(own, _part(other, other_rows), place[0], place[1], gap).items():
            joined.setdefault(name, np.full(len(own_rows), np.nan))[own_rows] = values
    if not any(np.isfinite(values).any() for values in joined.values()):
        raise InputError("A joined table has no known column at these times. Check its names and dates.")
    return joined


def _rows_to_join(table: Table, other: Table) -> list[tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
    """Pairs of masks, for the rows of each table that belong together."""
    # A tower's own file names its site in its header, and may serve its neighbours with its weather.
    own, theirs = _site_names(table, table.site.name or ""), _site_names(other, "")
    shared = sorted({*own} & {*theirs} - {""})
    if shared:
        if missing := sorted({*own} - {*theirs, ""}):
            warn(f"A joined table has no rows for {', '.join(missing[:8])}, and adds nothing there.")
        if len({*own, *theirs} - {""}) > 1:
            return [(own == site, theirs == site) for site in shared]
    elif len({*theirs} - {""}) > 1:
        raise InputError(
            "A joined table holds several sites, and the first table names none of them. Give both a `site` "
            "column with the same names, or keep one site in the joined table."
        )
    elif len({*own} - {""}) > 1:
        warn("A joined table names none of the first table's sites, so all of them take the same values.")
    return [(np.ones(len(own), bool), np.ones(len(theirs), bool))]


def _site_names(table: Table, otherwise: str) -> NDArray:
    cells = label_column(table, *SITE_HEADERS)
    return np.full(len(table.frame), otherwise, object) if cells is None else cells.to_numpy()


def _part(table: Table, rows: NDArray[np.bool_]) -> Table:
    ends = None if table.ends is None else table.ends[rows]
    return replace(table, frame=table.frame[rows].reset_index(drop=True), ends=ends)


def _joined(table: Table, other: Table, lat: float, lon: float, gap: float) -> Columns:
    days = [_local_days(each, lon).astype(np.int64) for each in (other, table)]
    times = [seconds(each.frame["time"].to_numpy()) for each in (other, table)]
    timed = other.frame["time"].notna().to_numpy()
    if other.frame.loc[timed, ["time", *other.names]].drop_duplicates()["time"].duplicated().any():
        raise InputError(
            "A joined table has different rows for one time. Keep one site and one row for each."
        )
    joined = {}
    for name, values in _with_totals(other, lat, lon).items():
        kind = INPUTS[name].kind if name in INPUTS else "result"
        if name in _OF_THE_DAY:
            (known, wanted), reach = days, 0
        elif kind in ("imagery", "surface") and name not in _OF_THE_MOMENT:
            (known, wanted), reach = days, int(gap)
        elif kind != "place" and table.daily == other.daily:
            (known, wanted), reach = times, LONGEST_SUBDAILY if kind == "weather" else 0
        else:
            continue
        good = timed & plausible(name, values)
        means = pd.Series(values[good]).groupby(known[good]).mean()
        series = NodeSeries(means.index.to_numpy(np.int64), means.to_numpy(np.float32)[:, None, None])
        joined[name] = interpolate(series, wanted, reach).ravel().astype(float)
        if name in ("nir", "ndvi") and len(means):
            joined[DAYS_TO_OBSERVATION] = _days_to_nearest(means.index.to_numpy(np.int64), wanted)
    return joined


def _days_to_nearest(observed: NDArray, days: NDArray) -> NDArray:
    """The distance from each of `days` to the nearest of `observed`, which are in order."""
    after = np.searchsorted(observed, days).clip(max=len(observed) - 1)
    before = np.maximum(after - 1, 0)
    return np.minimum(np.abs(observed[after] - days), np.abs(observed[before] - days)).astype(float)
