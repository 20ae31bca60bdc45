"""A weather source: what it can give, and the extraction of one run's share."""

from collections.abc import Iterable, Sequence
from functools import reduce
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fluxcore.errors import InputError, warn
from fluxcore.quantities import INPUTS
from fluxcore.tables import TableOptions, read_table
from fluxcore.tables.options import ClockAndColumns
from fluxcore.tables.table import LONGEST_SUBDAILY, usual_step
from fluxcore.tables.vocabulary import (
    HUMIDITIES,
    QUANTITIES,
    RULES,
    WINDS,
    apply_rule,
    plausible,
    rules_for,
    zeroed,
)
from fluxcore.units import DAY, MJ_PER_WATT_DAY, PAR_PER_SHORTWAVE, PHOTONS_PER_JOULE, PPFD_PER_SHORTWAVE
from fluxcore.weather import totals
from fluxcore.weather.files import is_gridded, is_pattern
from fluxcore.weather.sample import Bounds, Series, Weather, bracket, seconds, span_of
from fluxcore.weather.spec import CONSTANTS, WeatherSpec, find_provider, providers
from fluxcore.weather.store import FAR, Station, Store, kilometres

DAILY = frozenset({"par", "shortwave_daily"})
"""The quantities that `Weather.daily` gives. `Weather.at` gives the others."""

Window = tuple[int, int]
_FORMS = ({"vapor_pressure", *HUMIDITIES}, {"wind_speed", *WINDS}, DAILY, {"rain", "rain_48h"})
# The instantaneous quantities that sum to each daily one, the best first, and the factor on their mean.
_LIGHT = {
    "par": {"ppfd": MJ_PER_WATT_DAY / PHOTONS_PER_JOULE, "shortwave_in": PAR_PER_SHORTWAVE},
    "shortwave_daily": {"shortwave_in": 1.0, "ppfd": 1 / PPFD_PER_SHORTWAVE},
}


def open_weather(spec: WeatherSpec, bounds: Bounds) -> "WeatherSource":
    """Find what a source offers over `bounds`. Of a grid, only metadata is read."""
    if spec.source is None:
        return WeatherSource(spec, None)
    source = spec.source
    lat, lon = (bounds[1] + bounds[3]) / 2, sum(span_of(bounds)) / 2
    provider = find_provider(source)
    if not (provider or "://" in source or is_pattern(source) or Path(source).exists()):
        raise InputError(
            f"The weather source {source} does not exist. Give a table, a netCDF or Zarr path, "
            f"or a provider: {', '.join(providers())}."
        )
    if provider or is_gridded(source):
        from fluxcore.weather.grid import Grid

        return WeatherSource(spec, Grid(spec, provider, bounds))
    options = TableOptions(**{name: getattr(spec, name) for name in ClockAndColumns.model_fields})
    table = read_table(source, options, place=(lat, lon))
    station = Station(table, source, lat, lon)
    site = table.site
    distance = 0 if site.lat is None or site.lon is None else kilometres(site.lat, site.lon, lat, lon)
    if distance > FAR:
        station.warnings.append(f"The weather station is {distance:.0f} km from the region's centre.")
    return WeatherSource(spec, station)


class WeatherSource:
    """A store and constants together.

    Attributes:
        variables: The glossary names that it can give, derived ones included.
        measures_par: Whether `par` is the source's own, and not a share of its shortwave.
        heights: `wind_height` and `air_height`, in m, where they are known.
        notes: What was assumed, for the metadata.
        warnings: What looks wrong, for the user.
    """

    def __init__(self, spec: WeatherSpec, store: Store | None) -> None:
        self._store = store
        self._steps: dict[str, int] = {}
        self._max_gap = round(spec.max_gap * 3600)
        self.notes = list(store.notes) if store else []
        self.warnings = list(store.warnings) if store else []
        self._constants = dict(spec.constants)
        if store and store.elevation is not None:
            self._constants.setdefault("elevation", store.elevation)
        # A constant displaces the store's quantity in all its forms.
        displaced = set(self._constants).union(*(forms for forms in _FORMS if forms & set(spec.constants)))
        self._stored = (store.names if store else frozenset()) - displaced
        if store and store.daily:
            if unused := sorted(self._stored - DAILY):
                self.notes.append(
                    f"Daily values do not stand for an overpass, so {', '.join(unused)} are unused."
                )
            self._stored &= DAILY
        self._rules = rules_for({*self._stored, *self._constants})
        for name, rule in list(self._rules.items()):
            if all(need in self._constants for need in rule.needs):
                self._constants[name] = float(apply_rule(self._rules.pop(name), self._constants))
            self.notes.append(f"{name} is derived from {' and '.join(rule.needs)}.")
        if "rain" in self._constants:
            self._constants.setdefault("rain_48h", 48 * self._constants["rain"])
        given = {*self._stored, *self._constants, *self._rules}
        if any(map(self._traces_day, _LIGHT["par"])):
            given |= DAILY
        if self._traces_day("rain"):
            given.add("rain_48h")
        self.variables = frozenset(n for n in given if n in INPUTS and n in CONSTANTS and n != "elevation")
        if store and not self.variables:
            raise InputError(
                f"{store.label} holds no weather that a model can use. {' '.join(self.notes)} Name its "
                "variables under `columns`, as in columns: {shortwave_in: NAME}."
            )
        self.measures_par = "par" in {*self._stored, *spec.constants} or self._traces_day("ppfd")
        self.heights = self._heights(spec)

    def extract(
        self, names: Iterable[str], instants: Sequence[tuple[ArrayLike, ArrayLike]], days: ArrayLike
    ) -> Weather:
        """Read `names` for the (start, end) UTC windows of `instants`, and for the local solar `days`."""
        names = sorted(set(names))
        if unknown := [name for name in names if name not in self.variables]:
            raise InputError(
                f"The weather has no {', '.join(unknown)}; it gives {', '.join(sorted(self.variables))}. "
                "Add it to the source, or as a constant."
            )
        constants = {name: self._constants[name] for name in names if name in self._constants}
        varying = [name for name in names if name not in constants]
        if self._store is None or not varying:
            return Weather(constants=constants)
        windows = sorted({(int(seconds(start)), int(seconds(end))) for start, end in instants})
        dates = np.unique(np.asarray(days, "datetime64[D]").astype(np.int64))
        instant = {name: self._instant(name, windows) for name in varying if name not in DAILY}
        by_day = {name: self._by_day(name, dates) for name in varying if name in DAILY}
        asked = (instant if windows else {}) | (by_day if len(dates) else {})
        if empty := [name for name, series in asked.items() if np.isnan(series.values).all()]:
            warn(
                f"The weather has no {', '.join(empty)} at any time that the run needs. Check its period, "
                "its clock, and `max_gap`; a daily sum needs all the hours of daylight."
            )
        lat, lon = (self._store.lat, self._store.lon) if self._store.gridded else (None, None)
        return Weather(instant, by_day, constants, lat, lon, self._max_gap)

    @property
    def _file(self) -> Store:
        assert self._store is not None
        return self._store

    def _heights(self, spec: WeatherSpec) -> dict[str, float]:
        heights = {}
        for key, name in (("wind_height", "wind_speed"), ("air_height", "air_temperature")):
            known = self._store.heights.get(key) if self._store and name not in self._constants else None
            if height := getattr(spec, key) or known:
                heights[key] = height
        return heights

    def _step(self, name: str) -> int:
        if name not in self._steps:
            self._steps[name] = usual_step(self._file.stamps(name)) or DAY
        return self._steps[name]

    def _traces_day(self, name: str) -> bool:
        return name in self._stored and self._step(name) <= LONGEST_SUBDAILY

    def _instant(self, name: str, windows: list[Window]) -> Series:
        if name == "rain_48h" and name not in self._stored:
            step = self._step("rain")
            spans = [(start - totals.RAIN_WINDOW - step, end + step) for start, end in windows]
            series = self._known(totals.recent_rain(self._series("rain", spans), step))
        else:
            series = self._series(name, windows)
        return series.take(_within(series.stamps, windows, self._max_gap))

    def _by_day(self, name: str, days: NDArray[np.int64]) -> Series:
        store = self._file
        midnights = np.zeros(1, np.int64) if store.daily else totals.midnights(store.lon)
        windows = [(day * DAY + midnights.min(), (day + 1) * DAY - 1 + midnights.max()) for day in days]
        values = np.full((len(days), len(store.lat), len(store.lon)), np.nan, np.float32)
        if name in self._stored:
            values = totals.daily_values(self._series(name, windows), days, int(midnights[0]))
        for light, factor in _LIGHT[name].items():
            if self._traces_day(light) and np.isnan(values).any():
                series, step = self._series(light, windows), self._step(light)
                means = totals.daily_light(series, days, step, store.lat, store.lon, self._max_gap)
                values = np.where(np.isnan(values), means * np.float32(factor), values)
        [rule] = RULES[name]
        if (other := rule.needs[0]) in self._stored and np.isnan(values).any():
            others = totals.daily_values(self._series(other, windows), days, int(midnights[0]))
            values = np.where(np.isnan(values), rule.function(others), values)
        return self._known(Series(days, values), always=True)

    def _series(self, name: str, windows: list[Window]) -> Series:
        """A stored or derived quantity, over at least the windows."""
        if name in self._stored:
            stamps = self._file.stamps(name)
            # A station's missing values are bridged, so its next good one may lie further out.
            pad = 0 if self._file.gridded else self._max_gap
            index = _within(stamps, [(start - pad, end + pad) for start, end in windows], self._max_gap)
            return self._screened(name, stamps[index], self._file.read(name, index))
        rule = self._rules[name]
        parts = {need: self._series(need, windows) for need in rule.needs if need not in self._constants}
        stamps = reduce(np.intersect1d, (part.stamps for part in parts.values()))
        aligned = {need: part.values[part.stamps.searchsorted(stamps)] for need, part in parts.items()}
        return self._screened(name, stamps, apply_rule(rule, self._constants | aligned))

    def _screened(self, name: str, stamps: NDArray[np.int64], values: NDArray) -> Series:
        values = zeroed(name, values)
        good = plausible(name, values)
        if self._file.gridded and good.sum() < np.isfinite(values).sum() / 2:
            quantity = QUANTITIES[name]
            raise InputError(
                f"{name} in {self._file.label} comes to about {np.nanmedian(values):.4g} {quantity.unit}, "
                f"outside {quantity.low:g} to {quantity.high:g}. Give its true unit under `units`."
            )
        return self._known(Series(stamps, np.where(good, values, np.nan).astype(np.float32)))

    def _known(self, series: Series, always: bool = False) -> Series:
        """Without the stamps that have no value. A grid keeps them, so that no node depends on another."""
        if self._file.gridded and not always:
            return series
        return series.take(np.flatnonzero(~np.isnan(series.values).all(axis=(1, 2))))


def _within(stamps: NDArray[np.int64], windows: list[Window], reach: int) -> NDArray[np.intp]:
    wanted = np.zeros(len(stamps), bool)
    for start, end in windows:
        wanted[bracket(stamps, start, end, reach)] = True
    return np.flatnonzero(wanted)
