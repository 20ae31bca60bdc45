"""A tower's table, with its place and the tables joined to it, as calibration and evaluation read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fluxcore.covers.table import CoverTable, cover_table
from fluxcore.errors import InputError
from fluxcore.physics.sun import solar_day, wrap_longitude
from fluxcore.tables import QUANTITIES, Table
from fluxcore.tables.table import LONGEST_SUBDAILY
from fluxcore.tables.vocabulary import plausible
from fluxcore.towers.dataset import JOIN_GAP, site_dataset
from fluxcore.towers.labels import SITE_HEADERS, cover_names, number_column, season_years, text_column
from fluxcore.towers.site import run_site
from fluxcore.units import DAY

_LEAST_ENERGY = 50.0
"""W m-2 of available energy, below which the evaporative fraction is noise."""


@dataclass(frozen=True, eq=False)
class Record:
    """A table to calibrate or score against. `name` stands for it in messages."""

    name: str
    table: Table
    lat: float | None = None
    lon: float | None = None
    joins: Sequence[Table] = ()
    join_gap: float = JOIN_GAP
    covers: CoverTable = field(default_factory=cover_table)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Its inputs and fluxes, as `site_dataset` gives them."""
        return site_dataset(self.table, self.lat, self.lon, self.joins, self.join_gap)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Every quantity, NaN if implausible, with `site`, `cover`, `time`, `day`, `hour` and `season`.

        `cover` is the row's crop or else its land cover, and `season` the year of its harvest. `day` and
        `hour` are in local mean solar time. Each is missing or empty where the table cannot give it.
        """
        count = len(self.table.frame)
        rows = pd.DataFrame(
            {
                name: np.broadcast_to(self.dataset[name].values, count)
                for name in map(str, self.dataset.data_vars)
                if name in QUANTITIES
            },
            index=range(count),
        )
        rows = rows.apply(lambda column: column.where(plausible(str(column.name), column.to_numpy())))
        time = self.table.frame.get("time", pd.Series(pd.NaT, rows.index)).to_numpy("datetime64[ns]")
        lon = wrap_longitude(rows.get("lon", np.nan))
        # A stamp of exactly midnight is a date, as it is for `estimate`.
        dates = self.table.daily or (not self.subdaily and (time == time.astype("datetime64[D]")).all())
        day = solar_day(time, 0 if dates else np.nan_to_num(lon)).astype("datetime64[ns]")
        hour = np.nan if dates else (time - day) / np.timedelta64(1, "h") + lon / 15
        cover = cover_names(self.table, self.covers)
        rows = rows.assign(site=self._sites(rows), cover=cover, time=time, day=day, hour=hour)
        lat = rows.get("lat", pd.Series(np.nan, rows.index))
        return rows.assign(season=season_years(rows["day"], lat, cover, self.covers))

    @cached_property
    def subdaily(self) -> bool:
        """Whether the rows trace the course of each day at one site."""
        if (self.table.interval or DAY) > LONGEST_SUBDAILY:
            return False
        times = self.table.frame["time"].dropna()
        return not times.duplicated().any() and (times.sort_values().diff().dt.total_seconds().median()) <= (
            LONGEST_SUBDAILY
        )

    def run(self, model: str, options: Mapping[str, Any]) -> pd.DataFrame:
        """What `fluxcore site` gives for this record."""
        options = {"covers": self.covers, **options}
        return run_site(model, self.table, self.lat, self.lon, options, self.joins, self.join_gap)

    def text(self, *headers: str) -> pd.Series | None:
        """The first of these columns that the table has beside its quantities, in any letter case."""
        return text_column(self.table, *headers)

    def numbers(self, *headers: str) -> pd.Series | None:
        """Such a column as numbers."""
        return number_column(self.table, *headers)

    def check_units(self, *names: str) -> None:
        """Refuse a quantity that is implausible in most rows."""
        for name in names:
            values = np.ravel(self.dataset[name].values) if name in self.dataset else np.array([])
            values = values[np.isfinite(values)]
            if len(values) and plausible(name, values).mean() < 0.5:
                quantity = QUANTITIES[name]
                raise InputError(
                    f"{name} in {self.name} is about {np.median(values):.4g}, outside {quantity.low:g} to "
                    f"{quantity.high:g} ({'a fraction' if quantity.unit == '1' else quantity.unit}). State "
                    f"its unit with --table units.{name}=UNIT, or reverse its sign with "
                    f"--table columns.{name}=-HEADER."
                )

    def check_signs(self, *names: str) -> None:
        """Refuse a flux that falls as the sun rises."""
        light = next((self.rows[name] for name in ("shortwave_in", "ppfd") if name in self.rows), None)
        if light is None or not self.subdaily:
            return
        for name in names:
            flux = self.rows.get(name, light * np.nan)
            day, night = flux[light > 0.3 * light.max()].mean(), flux[light < 0.01 * light.max()].mean()
            if day < 0 and night - day > 0.5 * flux.std():
                raise InputError(
                    f"{name} in {self.name} is {day:.3g} by day and {night:.3g} by night, so its sign looks "
                    f"reversed: uptake and upward heat are positive. Give --table columns.{name}=-HEADER."
                )

    def _sites(self, rows: pd.DataFrame) -> pd.Series | str:
        """The table's names for its sites, or else their places. A file's name says nothing of its site."""
        sites = self.text(*SITE_HEADERS)
        if sites is None:
            return self.table.site.name or _places(rows)
        if sites.nunique() > 1 and any(text_column(each, *SITE_HEADERS) is None for each in self.joins):
            raise InputError(
                f"{self.name} holds several sites, and a joined table without a `site` column can belong "
                f"to only one. Choose it with --table select.{sites.name}={sites.iloc[0]}."
            )
        return sites


def _places(rows: pd.DataFrame) -> pd.Series | str:
    """Each row's latitude and longitude as a name, to about a kilometre."""
    axes = [rows[name].round(2).astype(str) for name in ("lat", "lon") if name in rows]
    if not axes:
        return "unnamed"
    return axes[0].str.cat(axes[1:], sep=", ") if len(axes) > 1 else axes[0]


def evaporative_fraction(rows: pd.DataFrame) -> pd.Series:
    """LE/(Rn - G), or LE/(LE + H) for a record without those."""
    fluxes = rows.reindex(columns=["latent_heat", "sensible_heat", "net_radiation", "soil_heat"])
    available = fluxes["net_radiation"] - fluxes["soil_heat"]
    if available.isna().all():
        available = fluxes["latent_heat"] + fluxes["sensible_heat"]
    return fluxes["latent_heat"] / available.where(available >= _LEAST_ENERGY)


def pooled(frames: Sequence[pd.DataFrame], *names: str) -> pd.DataFrame:
    """The rows of several records as one, numbered in `table`. Each of `names` is a column, even if empty."""
    rows = pd.concat([frame.assign(table=at) for at, frame in enumerate(frames)], ignore_index=True)
    return rows.assign(**{name: np.nan for name in names if name not in rows})


def describe_sample(rows: pd.DataFrame) -> dict[str, Any]:
    """The `sample` of a coefficient file."""
    sample: dict[str, Any] = {"n": len(rows), "sites": sorted(set(rows["site"]))}
    days = rows["day"].dropna()
    if len(days):
        sample |= {"first": f"{days.min():%Y-%m-%d}", "last": f"{days.max():%Y-%m-%d}"}
    return sample
