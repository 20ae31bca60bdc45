"""Results paired with what a tower measured: a site run's rows, or maps at the tower's footprint."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.errors import InputError, RecipeError
from fluxcore.physics.sun import solar_day
from fluxcore.tables import FLUXES, TableOptions, files, read_table
from fluxcore.tables.cells import parse_text
from fluxcore.tables.derive import complete
from fluxcore.tables.vocabulary import plausible
from fluxcore.text import decode
from fluxcore.towers.records import Record, evaporative_fraction
from fluxcore.towers.statistics import score

Pairs = dict[str, pd.DataFrame]
"""By quantity: `time`, `modelled` and `observed`, where both are known."""

_DAILY = ("gpp", "et", "net_uptake_daily")
_TOTALS = {"gpp_total": "gpp", "et_total": "et", "net_uptake_total": "net_uptake_daily"}
UNITS = (
    {name: quantity.unit for name, quantity in FLUXES.items()}
    | {total: FLUXES[daily].unit.removesuffix(" d-1") for total, daily in _TOTALS.items()}
    | {"evaporative_fraction": "1"}
)
"""Of all that can be scored."""
_LEAST_VALID = 0.5
"""The share of a footprint that must have values."""
_HALF_HOUR = 1800


class SiteRun:
    """The CSV of `fluxcore site`. Its results are taken as written, since an implausible one counts too."""

    def __init__(self, path: str, options: TableOptions | None = None) -> None:
        spelling = TableOptions(**(options or TableOptions()).model_dump(include={"date_format", "decimal"}))
        self.record = Record(path, read_table(path, spelling))
        sheet = parse_text(decode(files.read_bytes(path)), path, spelling)
        if sheet is None or len(sheet.frame) != len(self.record.table.frame):
            raise InputError(f"{path} is not a CSV from `fluxcore site`. Give that file, uncompressed.")
        self.sheet = sheet
        self.results = pd.DataFrame(self.columns("") | {"time": self.record.rows["time"]})

    def columns(self, prefix: str) -> dict[str, NDArray]:
        headers = {header.lower(): header for header in self.sheet.frame.columns}
        known = (*FLUXES, "shortwave_in") if prefix else UNITS
        names = (name for name in known if prefix + name in headers)
        return {name: self.sheet.numbers(headers[prefix + name]) for name in names}


def from_site_run(run: SiteRun, options: TableOptions, least_shortwave: float = 0) -> Pairs:
    """Against the `observed_` columns beside the results."""
    record, columns = run.record, run.columns("observed_")
    if not columns:
        raise InputError(
            f"{record.name} has no observed_ columns. Give the tower's table too, after the results."
        )
    if unused := options.model_fields_set - {"closure", "date_format", "decimal"}:
        raise RecipeError(f"--table {min(unused)} is for a tower's table. Give one after the results.")
    if options.closure != "none":
        columns.pop("et", None)  # It was summed from latent heat that was not closed.
        complete(columns, run.sheet, options, record.table.daily)
    observed = pd.DataFrame({name: np.where(plausible(name, v), v, np.nan) for name, v in columns.items()})
    observed = _in_sun(observed.assign(evaporative_fraction=evaporative_fraction(observed)), least_shortwave)
    return _paired(run.results, observed, record.name, record.subdaily)


def from_run_and_tower(run: SiteRun, tower: Record, least_shortwave: float = 0) -> Pairs:
    record, daily = run.record, run.record.table.daily
    if "time" not in record.table.frame:
        raise InputError(f"{record.name} has no times, so it cannot be matched with {tower.name}.")
    lon = 0 if daily and not tower.subdaily else _place(tower)[1]
    days = solar_day(run.results["time"].to_numpy(), 0 if daily else lon).astype("datetime64[ns]")
    results = run.results.assign(first=days, last=days, instant=not daily)
    return _paired(results, _observed(results, tower, least_shortwave), record.name, record.subdaily)


def from_maps(
    output: str, tower: Record, radius: float, step: str | None, name: str | None, least_shortwave: float = 0
) -> Pairs:
    """The mean within `radius` metres of the tower, in each map of one step: by default the finest."""
    from fluxcore.results.extract import extract
    from fluxcore.results.maps import load_first, open_results
    from fluxcore.results.places import points

    lat, lon = _place(tower)
    chosen = load_first(*open_results(output), step, name)
    maps = extract(output, points([tower.name], [lat], [lon], radius), step=chosen.step, name=chosen.name)
    instant = (maps["time_end"] - maps["time"]).dt.total_seconds() < _HALF_HOUR
    # Maps of days and longer, and composites, are stamped with their local dates.
    first, last = (
        solar_day(maps[end].to_numpy(), instant * lon).astype("datetime64[ns]")
        for end in ("time", "time_end")
    )
    usable = (maps.get("valid_share", 1) >= _LEAST_VALID) & (maps.get("coverage", 1) > 0.999)
    results = maps.assign(first=first, last=last, instant=instant)[usable & maps["time"].notna()]
    if results.empty:
        raise InputError(
            f"None of the {len(maps)} maps has values for half of the ground within {radius:g} m of "
            f"lat {lat:g}, lon {lon:g}{' on every day' * ('coverage' in maps)}. "
            "Check --lat, --lon and --radius."
        )
    return _paired(results, _observed(results, tower, least_shortwave), output, False)


def scores(pairs: Pairs) -> list[Mapping[str, Any]]:
    return [
        {"quantity": name, "unit": UNITS[name], **score(rows["modelled"], rows["observed"])._asdict()}
        for name, rows in pairs.items()
    ]


def _place(tower: Record) -> tuple[float, float]:
    lat, lon = tower.rows.reindex(columns=["lat", "lon"]).median()
    if np.isnan(lat + lon):
        raise RecipeError(f"{tower.name} does not say where the tower is. Give --lat and --lon.")
    return lat, lon


def _observed(results: pd.DataFrame, tower: Record, least_shortwave: float) -> pd.DataFrame:
    """For each result, the tower's nearest row, or its days from `first` to `last` if it has them all."""
    tower.check_units(*(name for name in FLUXES if name in results))
    tower.check_signs("net_uptake", "assimilation", "latent_heat")
    rows = tower.rows.dropna(subset="time")
    if rows.empty or rows["site"].nunique() > 1:
        raise InputError(
            f"{tower.name} should hold one site, with times. Choose one with --table select.site=NAME."
        )
    rows = _in_sun(rows.assign(evaporative_fraction=evaporative_fraction(rows)), least_shortwave)
    names = [name for name in UNITS if name in rows and name not in _DAILY]
    if tower.table.daily:
        dates = results["first"][~results["instant"] & (results["first"] == results["last"])]
        observed = rows.groupby("day")[names].mean().reindex(dates).set_axis(dates.index)
    else:
        reach = pd.Timedelta(seconds=(tower.table.interval or 0) / 2 if tower.subdaily else _HALF_HOUR)
        times = results["time"][results["instant"]].dropna()
        nearest = rows.groupby("time")[names].mean().reindex(times, method="nearest", tolerance=reach)
        observed = nearest.set_axis(times.index)
    observed = observed.reindex(results.index)
    length = (results["last"] - results["first"]).dt.days + 1
    for name in (name for name in (*_DAILY, *_TOTALS) if name in results and _TOTALS.get(name, name) in rows):
        days = rows.groupby("day")[_TOTALS.get(name, name)].mean().dropna()
        start, stop = (
            days.index.searchsorted(results["first"]),
            days.index.searchsorted(results["last"], "right"),
        )
        sums = np.concatenate([[0], days.cumsum()])
        total = np.where(stop - start == length, sums[stop] - sums[start], np.nan)
        observed[name] = total if name in _TOTALS else total / length
    return observed


def _in_sun(rows: pd.DataFrame, least: float) -> pd.DataFrame:
    if not least:
        return rows
    if "shortwave_in" not in rows:
        raise InputError("--min-shortwave needs the tower's shortwave_in at each time. Leave it out.")
    return rows[rows["shortwave_in"] >= least]


def _paired(results: pd.DataFrame, observed: pd.DataFrame, label: str, subdaily: bool) -> Pairs:
    pairs = {}
    for name in (name for name in UNITS if name in results and name in observed):
        rows = pd.DataFrame({"time": results["time"], "modelled": results[name], "observed": observed[name]})
        rows = rows.dropna(subset=["modelled", "observed"])
        # The tower's daily value stands in each of its rows, and counts once.
        if subdaily and name in _DAILY:
            alike = rows["observed"].diff().ne(0).cumsum().to_numpy()
            elapsed = rows["time"] - rows.groupby(alike)["time"].transform("first")
            days = rows.groupby([alike, elapsed.dt.days.to_numpy()])
            rows = days.agg({"time": "first", "modelled": "median", "observed": "first"})
        if len(rows):
            pairs[name] = rows
    if not pairs:
        have, measured = (
            [n for n in UNITS if n in each and each[n].notna().any()] for each in (results, observed)
        )
        raise InputError(
            f"Nothing can be compared. {label} has {', '.join(have) or 'no flux'}, and at those times "
            f"the tower has {', '.join(measured) or 'none of them'}. "
            + (
                "Check the dates and the columns read."
                if have
                else "WDI and EDVI give fluxes only with coefficients."
            )
        )
    return pairs
