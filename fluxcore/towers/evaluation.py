"""Results paired with what a tower measured: a site run's rows, or maps at the tower's footprint."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.errors import InputError, RecipeError, warn
from fluxcore.physics.sun import solar_day
from fluxcore.quantities import Quantity
from fluxcore.tables import FLUXES, TableOptions, read_table, unpacking
from fluxcore.tables.cells import parse_text
from fluxcore.tables.derive import complete
from fluxcore.tables.vocabulary import plausible
from fluxcore.text import decode
from fluxcore.towers.labels import season_years
from fluxcore.towers.matching import (
    HALF_HOUR,
    MEASURED,
    Tower,
    counterpart,
    expected_unit,
    in_sun,
    length,
    periods,
)
from fluxcore.towers.records import Record, evaporative_fraction
from fluxcore.units import DAY

GROUPS = ("site", "cover", "year")
"""What scores can be split by. A year is a growing season, named for the year in which it ends."""
_LEAST_SHARE = 0.5
"""The share of a footprint that must have values, and that the mapped cover must hold."""
_PURE = 0.9
"""With less of the mapped cover in its footprint, a tower sees enough of other ground to warn of."""
_EVERY_DAY = 0.999
"""The coverage of a sum or a mean that lacks no day, allowing for its rounding."""


class Comparison(NamedTuple):
    """One result beside the tower's measurement of it.

    Attributes:
        quantity: The result.
        rows: `time`, the `GROUPS`, `modelled` and `observed`. Either of the last two may be missing.
    """

    quantity: Quantity
    rows: pd.DataFrame

    @property
    def pairs(self) -> pd.DataFrame:
        """The rows that have both values."""
        return self.rows.dropna(subset=["modelled", "observed"])


class SiteRun:
    """The CSV of `fluxcore site`. Its results are taken as written, since an implausible one counts too.

    Args:
        path: The file.
        options: Only `date_format` and `decimal` are read, for a file that a spreadsheet has saved again.
        lat, lon: The site's place, where the file does not give it.
    """

    def __init__(
        self,
        path: str,
        options: TableOptions | None = None,
        lat: float | None = None,
        lon: float | None = None,
    ) -> None:
        spelling = TableOptions(**(options or TableOptions()).model_dump(include={"date_format", "decimal"}))
        self.record = Record(path, read_table(path, spelling), lat, lon)
        sheet = parse_text(decode(unpacking.read_bytes(path)), path, spelling)
        if sheet is None or len(sheet.frame) != len(self.record.table.frame):
            raise InputError(f"{path} is not a CSV from `fluxcore site`. Give that file, uncompressed.")
        self.sheet = sheet
        labels = self.record.rows[["time", "site", "cover", "season"]].rename(columns={"season": "year"})
        self.results = labels.assign(**self.numbers([*MEASURED, "cover_fraction"]))
        self.quantities = [quantity for name, quantity in MEASURED.items() if name in self.results]
        if "cover_fraction" in self.results:
            names = [quantity.name for quantity in self.quantities]
            self.results = _under_the_cover(self.results, names, self.results["cover_fraction"])

    def numbers(self, names: Iterable[str], prefix: str = "") -> dict[str, NDArray]:
        """Those of the named columns that the file has, under a header that starts with `prefix`."""
        headers = {header.lower(): header for header in self.sheet.frame.columns}
        return {
            name: self.sheet.numbers(headers[prefix + name]) for name in names if prefix + name in headers
        }


def from_site_run(run: SiteRun, options: TableOptions, least_shortwave: float = 0) -> list[Comparison]:
    """A site run against the `observed_` columns beside its results."""
    record, columns = run.record, run.numbers([*FLUXES, "shortwave_in"], "observed_")
    if not columns:
        raise InputError(
            f"{record.name} has no observed_ columns. Give the tower's table too, after the results."
        )
    unused = options.model_fields_set - {"closure", "date_format", "decimal"}
    if unused:
        raise RecipeError(f"--table {min(unused)} is for a tower's table. Give one after the results.")
    if options.closure != "none":
        columns.pop("et", None)  # It was summed from latent heat that was not closed.
        complete(columns, run.sheet, options, record.table.daily)
    observed = pd.DataFrame({name: np.where(plausible(name, v), v, np.nan) for name, v in columns.items()})
    observed = in_sun(observed.assign(evaporative_fraction=evaporative_fraction(observed)), least_shortwave)
    results = run.results.loc[observed.index]

    measured = [name for name in MEASURED if name in observed and observed[name].notna().any()]
    shared = [quantity for quantity in run.quantities if quantity.name in measured]
    scored, reasons = _comparable(shared, record)
    comparisons = []
    for quantity in scored:
        rows = results.assign(modelled=results[quantity.name], observed=observed[quantity.name])
        if record.subdaily and quantity.time == "day":
            rows = _once_a_day(rows, _days_of_equal_totals(rows))
        comparisons.append(Comparison(quantity, rows))
    return _checked(comparisons, reasons, record.name, _with_values(results, run.quantities), measured)


def from_run_and_tower(run: SiteRun, record: Record, least_shortwave: float = 0) -> list[Comparison]:
    """A site run against another table. Where either holds several sites, they are matched by name."""
    own = run.record
    if "time" not in own.table.frame:
        raise InputError(f"{own.name} has no times, so it cannot be matched with {record.name}.")
    towers = _towers(record, least_shortwave)
    results = run.results
    if len(towers) == 1 and results["site"].nunique() == 1:
        results = results.assign(site=next(iter(towers)))
    elif not results["site"].isin(towers).any():
        raise InputError(
            f"{own.name} and {record.name} hold several sites between them, and name none alike. Give both "
            "a `site` column, or choose one with --table select.site=NAME."
        )
    if own.table.daily:
        results = results.assign(moment=pd.NaT, **periods(own))
    else:
        lon = results["site"].map({site: _place(towers[site])[1] for site in {*results["site"]} & {*towers}})
        day = _local_date(results["time"], lon)
        results = results.assign(moment=results["time"], first=day, last=day)
    return _against_towers(results, run.quantities, towers, own.name, own.subdaily)


def from_maps(
    output: str, record: Record, radius: float, step: str | None, name: str | None, least_shortwave: float = 0
) -> list[Comparison]:
    """The mean within `radius` metres of each tower, in each map of one step: by default the finest."""
    from fluxcore.results.extract import extract
    from fluxcore.results.maps import load_first, open_results
    from fluxcore.results.places import points

    towers = _towers(record, least_shortwave)
    lats, lons = zip(*map(_place, towers.values()), strict=True)
    if len({*zip(lats, lons, strict=True)}) == 1 and len(towers) > 1:
        raise InputError(
            f"{record.name} holds several sites at one place. Give it lat and lon columns, or choose one "
            "with --table select.site=NAME."
        )
    chosen = load_first(*open_results(output), step, name)

    def within(metres: float) -> pd.DataFrame:
        return extract(output, points(list(towers), lats, lons, metres), step=chosen.step, name=chosen.name)

    maps = within(radius).rename(columns={"id": "site"})
    if "overpass_hour" in maps and radius:
        # Neighbouring pixels may be of different passes, and the mean of their times is that of none.
        own_pixel = within(0)
        seen = own_pixel["overpass_hour"].notna()
        maps.loc[seen, ["time", "overpass_hour"]] = own_pixel.loc[seen, ["time", "overpass_hour"]]
    quantities = [
        quantity
        for key, quantity in chosen.variables.items()
        if counterpart(quantity) and key not in chosen.undeclared
    ]
    results = _usable(_dated(maps, maps["site"].map(dict(zip(towers, lons, strict=True)))), quantities)
    has_values = results[[quantity.name for quantity in quantities]].notna().any(axis=1)
    if quantities and not has_values.any():
        every_day = " on every day" if quantities[0].time in ("sum", "mean") else ""
        raise InputError(
            f"None of the {len(maps)} maps has values for half of the ground within {radius:g} m of "
            f"lat {lats[0]:g}, lon {lons[0]:g}{every_day}. Check --lat, --lon and --radius."
        )
    on_the_maps = has_values.groupby(results["site"]).transform("any")
    return _against_towers(results[on_the_maps], quantities, towers, output)


def _dated(maps: pd.DataFrame, lon: pd.Series) -> pd.DataFrame:
    """With the `moment` at which each was seen, if that is known, and its `first` and `last` local date."""
    moment = maps["time"].where(maps["time_end"] - maps["time"] < HALF_HOUR)
    if "overpass_hour" in maps:
        moment = maps["time"] + pd.to_timedelta(maps["overpass_hour"], unit="h").dt.round("s")
    day = _local_date(moment, lon)
    # Maps of days and longer, and composites, are stamped with their local dates.
    return maps.assign(
        time=moment.fillna(maps["time"]),
        moment=moment,
        first=day.fillna(maps["time"].dt.floor("D")),
        last=day.fillna(maps["time_end"].dt.floor("D")),
    )


def _usable(maps: pd.DataFrame, quantities: Sequence[Quantity]) -> pd.DataFrame:
    """Without the values that stand for too little of the footprint, or for only some of their days."""
    valid = maps.get("valid_share", pd.Series(1.0, maps.index))
    for quantity in quantities:
        kept = maps.get(f"{quantity.name}_valid_share", valid) >= _LEAST_SHARE
        if quantity.time in ("sum", "mean"):
            kept &= maps.get(f"{quantity.name}_coverage", maps.get("coverage", 1)) > _EVERY_DAY
        maps = maps.assign(**{quantity.name: maps[quantity.name].where(kept)})
    per_cover = [quantity.name for quantity in quantities if quantity.area == "cover"]
    return _under_the_cover(maps, per_cover, maps["cover_fraction"]) if per_cover else maps


def _under_the_cover(results: pd.DataFrame, names: list[str], fraction: pd.Series) -> pd.DataFrame:
    """Values per square metre of a cover, kept where the tower stands mainly in that cover.

    They are not scaled by its fraction: that would take the rest of the ground to exchange nothing.
    """
    shares = fraction[results[names].notna().any(axis=1)]
    if (shares < _PURE).any():
        warn(
            f"The results are per square metre of the mapped cover, which is as little as {shares.min():.0%} "
            "of the ground at the tower. They are scored unscaled, and only where it is half or more."
        )
    return results.assign(**{name: results[name].where(fraction > _LEAST_SHARE - 1e-3) for name in names})


def _towers(record: Record, least_shortwave: float) -> dict[str, Tower]:
    """The record's sites by name."""
    record.check_signs("net_uptake", "assimilation", "latent_heat")
    rows = record.rows.join(periods(record)).dropna(subset="time")
    if rows.empty:
        raise InputError(f"{record.name} has no times. Name its column with --table columns.time=HEADER.")
    interval = (record.table.interval or 0) // DAY
    if record.table.daily and interval > 1 and (length(rows) == 1).all():
        warn(
            f"The rows of {record.name} are {interval} days apart, and each is taken to be of one day. "
            "If they are means, date each by its middle and give its length in a column `days`."
        )
    towers = {str(site): Tower(record, own, least_shortwave) for site, own in rows.groupby("site")}
    if record.subdaily:
        _place(next(iter(towers.values())))  # Half hours cannot be added up to local days without it.
    return towers


def _place(tower: Tower) -> tuple[float, float]:
    lat, lon = tower.rows.reindex(columns=["lat", "lon"]).median()
    if np.isnan(lat + lon):
        raise RecipeError(f"{tower.record.name} does not say where the tower is. Give --lat and --lon.")
    return lat, lon


def _local_date(times: pd.Series, lon: pd.Series) -> pd.Series:
    return pd.Series(solar_day(times.to_numpy(), lon.to_numpy(float)).astype("datetime64[ns]"), times.index)


def _against_towers(
    results: pd.DataFrame,
    quantities: Sequence[Quantity],
    towers: Mapping[str, Tower],
    label: str,
    subdaily: bool = False,
) -> list[Comparison]:
    """Each site's results against its own tower. `subdaily` results trace the course of each day."""
    some = next(iter(towers.values()))
    measured = [name for name in MEASURED if some.measures(name)]
    shared = [quantity for quantity in quantities if counterpart(quantity) in measured]
    some.record.check_units(*(name for name in map(counterpart, shared) if name in FLUXES))
    scored, reasons = _comparable(shared, some.record, has_moments=results["moment"].notna().any())
    sites = [
        (towers[site], _labelled(rows, towers[site]))
        for site, rows in results.groupby("site")
        if site in towers
    ]
    comparisons = []
    for quantity in scored if sites else ():
        name = str(counterpart(quantity))
        rows = pd.concat([tower.compare(own, quantity, name) for tower, own in sites], ignore_index=True)
        if subdaily and quantity.time == "day":
            rows = _once_a_day(rows, [rows["site"], rows["first"]])
        comparisons.append(Comparison(quantity, rows))
    return _checked(comparisons, reasons, label, _with_values(results, quantities), measured)


def _labelled(results: pd.DataFrame, tower: Tower) -> pd.DataFrame:
    """With the cover that the tower's table gives nearest in time, if they name none, and their season."""
    middle = (results["first"] + (results["last"] - results["first"]) / 2).dt.floor("D")
    covers = tower.rows.groupby("day")["cover"].first()
    cover = covers.reindex(middle.fillna(covers.index[0]), method="nearest").set_axis(results.index)
    if "cover" in results:
        cover = results["cover"].where(results["cover"] != "", cover)
    lat = pd.Series(tower.rows["lat"].median() if "lat" in tower.rows else np.nan, results.index)
    return results.assign(cover=cover, year=season_years(middle, lat, cover))


def _comparable(
    quantities: Sequence[Quantity], record: Record, has_moments: bool = True
) -> tuple[list[Quantity], list[str]]:
    """The results that can be compared with this table, and sentences that say why the others cannot."""
    instants = [quantity for quantity in quantities if quantity.time == "instant"]
    names = ", ".join(quantity.name for quantity in instants)
    left_out, reasons = [], []
    if instants and record.table.daily:
        left_out += instants
        reasons.append(f"{names}: a value at one moment is not scored against the days of {record.name}.")
    elif instants and not has_moments:
        left_out += instants
        reasons.append(
            f"{names}: the results do not say at what time of day they hold. Score the step `scene`, and run "
            "the recipe again if its maps have no overpass_hour."
        )
    for quantity in quantities:
        unit = expected_unit(quantity, str(counterpart(quantity)))
        if quantity.unit != unit:
            left_out.append(quantity)
            reasons.append(f"{quantity.name}: it is in {quantity.unit}, and a tower's is in {unit}.")
    return [quantity for quantity in quantities if quantity not in left_out], reasons


def _days_of_equal_totals(rows: pd.DataFrame) -> list[pd.Series]:
    """Keys that part a site run's days without its longitude, since a day's total is in each of its rows."""
    total = rows["observed"].fillna(np.inf)
    stretch = (total != total.shift()).cumsum()
    return [stretch, (rows["time"] - rows.groupby(stretch)["time"].transform("first")).dt.days]


def _once_a_day(rows: pd.DataFrame, days: list[pd.Series]) -> pd.DataFrame:
    """One row for each day, with the median of the estimates that its rows make of it."""
    how = dict.fromkeys(("time", *GROUPS, "observed"), "first") | {"modelled": "median"}
    return rows.groupby([key.to_numpy() for key in days]).agg(how).reset_index(drop=True)


def _with_values(results: pd.DataFrame, quantities: Sequence[Quantity]) -> list[str]:
    return [quantity.name for quantity in quantities if results[quantity.name].notna().any()]


def _checked(
    comparisons: list[Comparison], reasons: list[str], label: str, modelled: list[str], measured: list[str]
) -> list[Comparison]:
    """The comparisons that hold a pair, in the order of `MEASURED`. Having none is an error."""
    found = [comparison for comparison in comparisons if len(comparison.pairs)]
    if not found:
        advice = "Check the dates and the columns read."
        if not modelled:
            advice = "WDI and EDVI give fluxes only with coefficients."
        raise InputError(
            f"Nothing can be compared. {label} has {', '.join(modelled) or 'no flux'}, and the tower has "
            f"{', '.join(measured) or 'no flux'}. {' '.join(reasons) or advice}"
        )
    for reason in reasons:
        warn(f"Left out {reason}")
    empty = [comparison.quantity.name for comparison in comparisons if comparison.pairs.empty]
    if empty:
        warn(f"Left out {', '.join(empty)}: the results and the tower never have a value for the same time.")
    return sorted(found, key=lambda each: list(MEASURED).index(str(counterpart(each.quantity))))
