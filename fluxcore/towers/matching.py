"""What a tower measured over the same time as a result, by the support that the result declares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.quantities import RESULTS, Quantity
from fluxcore.tables import FLUXES
from fluxcore.towers.records import Record, evaporative_fraction
from fluxcore.units import DAY

MEASURED = {name: RESULTS.get(name, flux) for name, flux in FLUXES.items()} | {
    "evaporative_fraction": RESULTS["evaporative_fraction"]
}
"""What a tower can measure. Those whose support is a day stand in every row of that day."""
HALF_HOUR = pd.Timedelta(minutes=30)
_SUM_OF = {"gpp_total": "gpp", "et_total": "et", "net_uptake_total": "net_uptake_daily"}
_ONE_DAY = pd.Timedelta(days=1)


def counterpart(result: Quantity) -> str | None:
    """The measurement that a result is a value, a sum or a mean of, or None if no tower measures it."""
    if result.time == "sum":
        return _SUM_OF.get(result.name)
    name = result.name.removesuffix("_mean") if result.time == "mean" else result.name
    return name if name in MEASURED else None


def expected_unit(result: Quantity, measured: str) -> str:
    """The unit that a result must have to be compared with this measurement."""
    unit = MEASURED[measured].unit
    return unit.removesuffix(" d-1") if result.time == "sum" else unit


def periods(record: Record) -> pd.DataFrame:
    """The `first` and `last` local date that each row stands for.

    A row is of one date, unless the table gives its end, gives its length in a `days` column with the date as
    its middle, or has one row for each month.
    """
    table, day = record.table, record.rows["day"]
    first, last = day, day
    lengths = record.numbers("days") if table.daily else None
    if lengths is not None:
        lengths = lengths.where(lengths.between(1, 366), 1).round()
        first = day - pd.to_timedelta(lengths // 2, unit="D")
        last = first + pd.to_timedelta(lengths - 1, unit="D")
    elif table.ends is not None:
        ends = pd.Series(table.ends, day.index).dt.floor("D")
        # Some files end a row on its last day, and others where the next row starts.
        last = ends - _ONE_DAY if (ends > day).all() and ends.isin(day).any() else ends
    elif table.daily and 28 * DAY <= (table.interval or 0) <= 31 * DAY and (day.dropna().dt.day == 1).all():
        last = day + pd.offsets.MonthEnd(0)
    return pd.DataFrame({"first": first, "last": last})


def length(rows: pd.DataFrame) -> pd.Series:
    """The number of days from each row's `first` to its `last`, both included."""
    return (rows["last"] - rows["first"]).dt.days + 1


def mean_over(source: pd.DataFrame, wanted: pd.DataFrame) -> NDArray:
    """The mean of a series over each wanted period, or NaN unless its rows fill that period exactly.

    Args:
        source: Rows with `first`, `last` and a `value` that is the mean of those days.
        wanted: Rows with `first` and `last`.
    """
    known = source[["first", "last", "value"]].dropna().groupby(["first", "last"], as_index=False).mean()
    days = length(known)
    start = known["first"].searchsorted(wanted["first"])
    stop = known["last"].searchsorted(wanted["last"], "right")
    days_before = np.concatenate([[0], days.cumsum()])
    sum_before = np.concatenate([[0], (days * known["value"]).cumsum()])
    whole = days_before[stop] - days_before[start] == length(wanted)
    return np.where(whole, (sum_before[stop] - sum_before[start]) / length(wanted), np.nan)


def in_sun(rows: pd.DataFrame, least_shortwave: float) -> pd.DataFrame:
    """The rows with at least this much shortwave, in W m-2. With 0, all of them."""
    if not least_shortwave:
        return rows
    if "shortwave_in" not in rows:
        raise InputError("--min-shortwave needs the tower's shortwave_in at each time. Leave it out.")
    return rows[rows["shortwave_in"] >= least_shortwave]


@dataclass(frozen=True)
class Tower:
    """The measurements at one site.

    Attributes:
        record: The table that they come from, which may hold other sites too.
        rows: This site's rows of `record.rows` that have a time, with the columns of `periods`.
        least_shortwave: W m-2, below which a row is passed over.
    """

    record: Record
    rows: pd.DataFrame
    least_shortwave: float = 0

    def measures(self, name: str) -> bool:
        """Whether the table has a column for this measurement."""
        return ("latent_heat" if name == "evaporative_fraction" else name) in self.rows

    def compare(self, results: pd.DataFrame, result: Quantity, measured: str) -> pd.DataFrame:
        """The results with the columns `modelled` and `observed`, which are of the same time.

        Args:
            results: Rows with the result's column, the `moment` of each in UTC where that is known, and the
                `first` and `last` local date of each.
            result: What they are values of.
            measured: Its `counterpart`.
        """
        rows = results.assign(modelled=results[result.name])
        if result.time == "instant":
            return rows.assign(observed=self._at(rows["moment"], measured))
        series = self._by_period(measured)
        if result.time == "day" and (length(series) > 1).any() and not (length(rows) > 1).any():
            return _over_longer_rows(rows, series)
        mean = mean_over(series, rows)
        return rows.assign(observed=mean * length(rows) if result.time == "sum" else mean)

    def _at(self, moments: pd.Series, name: str) -> pd.Series:
        """The row that holds each moment, or in a table of overpasses the nearest within half an hour."""
        rows = self.rows.assign(evaporative_fraction=evaporative_fraction(self.rows))
        rows = in_sun(rows, self.least_shortwave)
        if self.record.table.daily:
            return pd.Series(np.nan, moments.index)
        interval = pd.Timedelta(seconds=self.record.table.interval or 0)
        reach = interval / 2 if self.record.subdaily else HALF_HOUR
        known = moments.dropna()
        nearest = rows.groupby("time")[name].mean().reindex(known, method="nearest", tolerance=reach)
        return nearest.set_axis(known.index).reindex(moments.index)

    def _by_period(self, name: str) -> pd.DataFrame:
        """The measurement as a mean over whole days: rows of `first`, `last` and `value`."""
        if self.record.table.daily or MEASURED[name].time == "day":
            rows = in_sun(self.rows, self.least_shortwave)
        else:
            days = self.rows.groupby(["first", "last"])[[name for name in FLUXES if name in self.rows]]
            # Readings at overpasses alone never add up to a day.
            needed = DAY // (self.record.table.interval or DAY) if self.record.subdaily else np.inf
            rows = days.mean().where(days.count() >= needed).reset_index()
        value = evaporative_fraction(rows) if name == "evaporative_fraction" else rows[name]
        return rows[["first", "last"]].assign(value=value)


def _over_longer_rows(days: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame:
    """Daily results averaged over each of a tower's weeks or months that they reach into."""
    days = days.dropna(subset="first").sort_values("first")
    reached = pd.merge_asof(
        series.sort_values("first").rename(columns={"value": "observed"}),
        days.drop(columns="last").assign(day=days["first"]),
        on="first",
        direction="forward",
    )
    reached = reached[reached["day"] <= reached["last"]]
    return reached.assign(modelled=mean_over(days.assign(value=days["modelled"]), reached))
