"""A weather source: what it can give, and the extraction of one run's share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fluxcore.errors import InputError
from fluxcore.quantities import INPUTS
from fluxcore.tables.sunlight import PER_SHORTWAVE
from fluxcore.tables.table import LONGEST_SUBDAILY, usual_step
from fluxcore.tables.vocabulary import (
    DAILY_MEANS,
    DAILY_RULES,
    HUMIDITIES,
    QUANTITIES,
    RULES,
    WINDS,
    apply_rule,
    plausible,
    rules_for,
    zeroed,
)
from fluxcore.units import (
    DAY,
    HOUR,
    MJ_PER_WATT_DAY,
    PAR_PER_SHORTWAVE,
    PHOTONS_PER_JOULE,
    PPFD_PER_SHORTWAVE,
)
from fluxcore.weather import checks, totals
from fluxcore.weather.archive import WeatherArchive
from fluxcore.weather.kept import WeatherCut, WeatherFetch
from fluxcore.weather.sample import NodeSeries, Weather, bracket, seconds
from fluxcore.weather.spec import CONSTANTS, DAILY, WeatherSpec

Overpasses = Sequence[tuple[ArrayLike, ArrayLike]]
"""The start and end of each, in UTC."""
_Spans = list[tuple[int, int]]

_TEMPERATURES = {"air_temperature_daily", "air_temperature_min", "air_temperature_max"}
_DAILY_HUMIDITIES = {"vapor_pressure_deficit_daily", "relative_humidity_min", "relative_humidity_max"}
# What a constant displaces, beside its own quantity.
_OTHER_FORMS = {
    "air_temperature": _TEMPERATURES,
    **{name: {"vapor_pressure", *HUMIDITIES, *_DAILY_HUMIDITIES} for name in ("vapor_pressure", *HUMIDITIES)},
    **{name: {"wind_speed", *WINDS} for name in ("wind_speed", *WINDS)},
    **{name: {"par", "shortwave_daily"} for name in ("par", "shortwave_daily")},
    **{name: {"rain", "rain_48h"} for name in ("rain", "rain_48h")},
}
# The instantaneous quantities whose mean gives each daily one, the best first, and the factor on that mean.
_MEANS_OF = {
    "par": {"ppfd": MJ_PER_WATT_DAY / PHOTONS_PER_JOULE, "shortwave_in": PAR_PER_SHORTWAVE},
    "shortwave_daily": {"shortwave_in": 1.0, "ppfd": 1 / PPFD_PER_SHORTWAVE},
    **{daily: {name: 1.0} for name, daily in DAILY_MEANS.items()},
}
_LONGEST_STEP_OF_AIR = 6 * HOUR
"""Four readings a day give the mean of the air's temperature, though not that of the light."""
_PROBED = {"shortwave_in", "shortwave_daily", "air_temperature"}
_INSTRUMENTS = {"wind_height": "wind_speed", "air_height": "air_temperature"}


class WeatherSource:
    """An archive and constants together.

    Attributes:
        variables: The glossary names that it can give, derived ones included.
        measures_par: Whether `par` is the source's own, and not a share of its shortwave.
        gridded: Whether it is a grid, and not a station or constants.
        heights: `wind_height` and `air_height`, in m, where they are known.
        notes: What was assumed, for the metadata.
        warnings: What looks wrong, for the user.
    """

    def __init__(
        self, spec: WeatherSpec, archive: WeatherArchive | None, period: tuple[date, date] | None = None
    ) -> None:
        self._spec, self._archive, self._period = spec, archive, period
        self._max_gap = round(spec.max_gap * HOUR)
        self._steps: dict[str, int] = {}
        self._doubts: dict[str, None] = {}  # the warnings of the extraction at hand, each once and in order
        self._checked: set[str] = set()  # its quantities of light that have passed the check
        self.notes = list(archive.notes) if archive else []
        self.warnings = list(archive.warnings) if archive else []
        self.gridded = archive is not None and archive.gridded
        self._daily = archive is not None and archive.daily
        self._settle_inputs()
        varying = {*self._stored, *self._rules}
        if self._daily:
            varying &= DAILY
            if self._stored - DAILY:
                self.notes.append(
                    "Daily values do not stand for an overpass, and are used only for whole days."
                )
        varying |= {name for name, sources in _MEANS_OF.items() if any(map(self._traces_day, sources))}
        if self._traces_day("rain"):
            varying.add("rain_48h")
        self.variables = frozenset(
            {*varying, *self._constants} & INPUTS.keys() & set(CONSTANTS) - {"elevation"}
        )
        if archive and not self.variables:
            raise InputError(
                f"{archive.label} holds no weather that a model can use. "
                f"{' '.join(self.notes + self.warnings)} "
                "Name its variables under `columns`, as in columns: {shortwave_in: NAME}."
            )
        self.measures_par = "par" in {*self._stored, *spec.constants} or self._traces_day("ppfd")
        self.heights = {}
        for option, name in _INSTRUMENTS.items():
            known = archive.heights.get(option) if archive and name not in self._constants else None
            if height := getattr(spec, option) or known:
                self.heights[option] = height

    def heights_for(self, fields: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, float]:
        """The heights that a model takes from this weather. A height that is assumed or unused is warned of.

        Args:
            fields: The pydantic fields of the model's options.
            options: Those that the recipe sets.
        """
        for option, name in _INSTRUMENTS.items():
            stated, warning = getattr(self._spec, option), None
            if stated and option not in fields:
                warning = f"weather.{option} has no effect on this model."
            elif stated and options.get(option, stated) != stated:
                warning = f"weather.{option} has no effect, since model.{option} is set too."
            elif option in fields and option not in {*options, *self.heights} and self._varies(name):
                warning = (
                    f"The height of the weather's {name} is not stated, so {fields[option].default} m "
                    f"is assumed. Give weather.{option}."
                )
            if warning and warning not in self.warnings:
                self.warnings.append(warning)
        return {option: height for option, height in self.heights.items() if option in fields}

    def fetches(self, names: Iterable[str], instants: Overpasses, days: ArrayLike) -> list[WeatherFetch]:
        """The downloads that `extract` would need for the same arguments. It reads no chunk."""
        if self._archive is None or self._archive.kept is None:
            return []
        self._gather(names, instants, days)
        return self._archive.kept.fetches()

    def receive(self, cut: WeatherCut) -> None:
        """Take the result of one of `fetches`."""
        assert self._file.kept is not None
        self._file.kept.receive(cut)

    def extract(
        self, names: Iterable[str], instants: Overpasses, days: ArrayLike, fetch: bool = True
    ) -> Weather:
        """The values of `names` at the overpasses `instants`, and for the local solar `days`.

        What a remote store has still to send is downloaded here, or left NaN if `fetch` is false.
        """
        names = list(names)
        weather = self._gather(names, instants, days)
        kept = self._archive.kept if self._archive else None
        if kept and not fetch and kept.fetches():
            return replace(weather, warnings=tuple(self._doubts))
        while kept and kept.fetch_here():
            weather = self._gather(names, instants, days)
        return weather

    def probe(self, day: date) -> str:
        """A line with what the smallest real read gave: a few quantities near noon of `day`.

        Nothing is kept unless the source was opened with an output.
        """
        archive = self._archive
        if archive is None or not self._stored:
            return f"constants for {', '.join(sorted(self.variables))}"
        archive.reach(np.datetime64(day), np.datetime64(day))
        noon = int(seconds(np.datetime64(day))) + DAY // 2 - round(archive.lon.mean() * 240)
        found = []
        for name in sorted(self._stored & _PROBED) or [min(self._stored)]:
            stamps = archive.stamps(name)
            index = np.array([max(stamps.searchsorted(noon, "right") - 1, 0)])
            values = archive.read(name, index)
            if archive.kept and archive.kept.fetch_here():
                values = archive.read(name, index)
            when = str(np.datetime64(int(stamps[index[0]]), "s"))[: 10 if archive.daily else 16]
            if np.isnan(values).all() or abs(stamps[index[0]] - noon) > DAY:
                nearest = "" if np.isnan(values).all() else f" Its nearest is of {when}."
                raise InputError(f"{archive.label} has no {name} for {day}.{nearest} {archive.delay}".strip())
            self._screened(name, NodeSeries(stamps[index], values))
            found.append(f"{name} {np.nanmean(values):.4g} {QUANTITIES[name].unit}")
        return f"{', '.join(found)} at {when}{'' if archive.daily else ' UTC'}"

    @property
    def _file(self) -> WeatherArchive:
        assert self._archive is not None
        return self._archive

    def _settle_inputs(self) -> None:
        """Decide which quantities are constant, which are read, and which are derived from those."""
        archive, given = self._archive, self._spec.constants
        constants = dict(given)
        if archive and archive.elevation is not None:
            constants.setdefault("elevation", archive.elevation)
        displaced = set(given).union(*(_OTHER_FORMS.get(name, ()) for name in given))
        if archive and given.keys() & {"air_temperature", "air_temperature_daily"}:
            displaced |= archive.derived & {"vapor_pressure_deficit_daily"}
        self._stored = (archive.names if archive else frozenset()) - displaced
        for ways in (RULES, DAILY_RULES):
            # A daily archive has nothing for an overpass, so there constants stand alone.
            stored = frozenset() if self._daily and ways is RULES else self._stored
            known = dict(constants)
            for name, rule in rules_for({*known, *stored}, ways).items():
                if all(need in known for need in rule.needs):
                    known[name] = float(apply_rule(rule, known))
                    if ways is RULES or name in DAILY:
                        constants[name] = known[name]
                        self._note(name, rule.needs)
        if "rain" in constants:
            constants.setdefault("rain_48h", 48 * constants["rain"])
        self._constants = constants
        self._rules = rules_for({*self._stored, *constants}, DAILY_RULES if self._daily else RULES)
        for name, rule in self._rules.items():
            self._note(name, rule.needs)

    def _note(self, name: str, needs: tuple[str, ...]) -> None:
        if name != "vapor_pressure_deficit" and DAILY_MEANS.get(needs[0]) != name:
            self.notes.append(f"{name} is derived from {' and '.join(needs)}.")

    def _varies(self, name: str) -> bool:
        return name in self.variables and name not in self._constants

    def _gather(self, names: Iterable[str], instants: Overpasses, days: ArrayLike) -> Weather:
        """All that is at hand of a request. A remote archive notes what is not."""
        names = sorted(set(names))
        if unknown := [name for name in names if name not in self.variables]:
            raise InputError(
                f"The weather has no {', '.join(unknown)}; it gives {', '.join(sorted(self.variables))}. "
                "Add it to the source, or as a constant."
            )
        self._doubts, self._checked = {}, set()
        if self._archive and self._archive.kept:
            self._archive.kept.forget_requests()
        constants = {name: self._constants[name] for name in names if name in self._constants}
        varying = [name for name in names if name not in constants]
        if self._archive is None or not varying:
            return Weather(constants=constants)
        windows = sorted({(int(seconds(start)), int(seconds(end))) for start, end in instants})
        dates = np.unique(np.asarray(days, "datetime64[D]").astype(np.int64))
        if touched := [*dates.tolist(), *(second // DAY for window in windows for second in window)]:
            self._archive.reach(np.datetime64(min(touched) - 3, "D"), np.datetime64(max(touched) + 1, "D"))
        instant = {name: self._instant(name, windows) for name in varying if name not in DAILY}
        by_day = {name: self._by_day(name, dates) for name in varying if name in DAILY}
        lat, lon = (self._archive.lat, self._archive.lon) if self.gridded else (None, None)
        weather = Weather(instant, by_day, constants, lat, lon, self._max_gap)
        if self._period:
            first, last = np.array(self._period, "datetime64[D]").astype(np.int64)
            dates = dates[(dates >= first) & (dates <= last)]
        missing = checks.missing_weather(weather, windows, dates, self._archive)
        return replace(weather, warnings=(*self._doubts, *missing))

    def _step(self, name: str) -> int:
        """The usual seconds between the values of a stored or derived quantity."""
        if name not in self._stored:
            return max(self._step(need) for need in self._rules[name].needs if need not in self._constants)
        if name not in self._steps:
            self._steps[name] = usual_step(self._file.stamps(name)) or DAY
        return self._steps[name]

    def _traces_day(self, name: str) -> bool:
        """Whether a quantity is known often enough for its mean over a day."""
        if self._daily:
            return False
        if name in DAILY_MEANS:
            return name in {*self._stored, *self._rules} and self._step(name) <= _LONGEST_STEP_OF_AIR
        return name in self._stored and self._step(name) <= LONGEST_SUBDAILY

    def _instant(self, name: str, windows: _Spans) -> NodeSeries:
        if name == "rain_48h" and name not in self._stored:
            step = self._step("rain")
            spans = [(start - totals.RAIN_WINDOW - step, end + step) for start, end in windows]
            series = self._known(totals.recent_rain(self._series("rain", spans), step))
        else:
            series = self._series(name, windows)
        return series.take(_within(series.stamps, windows, self._max_gap))

    def _by_day(self, name: str, days: NDArray[np.int64]) -> NodeSeries:
        """A daily quantity: the archive's own, else the mean of the hours, else from the other light."""
        archive = self._file
        midnights = np.zeros(1, np.int64) if archive.daily else totals.midnights(archive.lon)
        windows = [(day * DAY + midnights.min(), (day + 1) * DAY - 1 + midnights.max()) for day in days]
        values = np.full((len(days), len(archive.lat), len(archive.lon)), np.nan, np.float32)
        if name in self._stored or (archive.daily and name in self._rules):
            values = totals.daily_values(self._series(name, windows), days, int(midnights[0]))
        for hourly, factor in _MEANS_OF.get(name, {}).items():
            if self._traces_day(hourly) and np.isnan(values).any():
                series, step = self._series(hourly, windows), self._step(hourly)
                nodes, is_light = (archive.lat, archive.lon), hourly in PER_SHORTWAVE
                means = totals.daily_mean(series, days, step, *nodes, self._max_gap, is_light)
                values = np.where(np.isnan(values), means * np.float32(factor), values)
        for rule in RULES.get(name, ()):
            if rule.needs[0] in self._stored and np.isnan(values).any():
                others = totals.daily_values(self._series(rule.needs[0], windows), days, int(midnights[0]))
                values = np.where(np.isnan(values), rule.function(others), values)
        return self._known(NodeSeries(days, values), always=True)

    def _series(self, name: str, windows: _Spans) -> NodeSeries:
        """A stored or derived quantity, over at least the windows."""
        if name in self._stored:
            # A station's missing values are bridged, so its next good one may lie further out.
            pad = 0 if self.gridded else self._max_gap
            series = self._read(name, [(start - pad, end + pad) for start, end in windows])
            self._note_provisional(series)
            return self._screened(name, self._sunlit(name, series) if name in PER_SHORTWAVE else series)
        rule = self._rules[name]
        parts = {need: self._series(need, windows) for need in rule.needs if need not in self._constants}
        stamps = reduce(np.intersect1d, (part.stamps for part in parts.values()))
        aligned = {need: part.values[part.stamps.searchsorted(stamps)] for need, part in parts.items()}
        return self._screened(name, NodeSeries(stamps, apply_rule(rule, self._constants | aligned)))

    def _read(self, name: str, windows: _Spans) -> NodeSeries:
        stamps = self._file.stamps(name)
        index = _within(stamps, windows, self._max_gap)
        return NodeSeries(stamps[index], self._file.read(name, index))

    def _note_provisional(self, series: NodeSeries) -> None:
        final = self._file.provisional_after
        if final is not None and (series.stamps >= seconds(final) + DAY).any():
            self._doubts[f"Weather after {final} is provisional. A run takes it anew, with any revision."] = (
                None
            )

    def _sunlit(self, name: str, series: NodeSeries) -> NodeSeries:
        """Light that has passed the physical check, without the single values that cannot be true."""
        archive, step = self._file, self._step(name)
        how = archive.read_as(name)
        if how is None or not len(series.stamps):
            return series
        if name not in self._checked:
            self._checked.add(name)
            records = [series]
            if archive.kept is None:
                # The hours of one overpass cannot show a clock, and in a local file more cost nothing.
                start, reach = int(series.stamps[0]), (15 if archive.daily else 2) * DAY
                records.append(self._read(name, [(start - reach, start + reach)]))
            fullest = max(records, key=lambda record: len(record.stamps))
            self._doubts |= dict.fromkeys(checks.check_light(archive, name, how, fullest, step))
        values = series.values
        for why, impossible in checks.impossible_light(archive, name, series, step).items():
            if impossible.any():
                dates = checks.name_days(series.stamps[impossible.any(axis=(1, 2))] // DAY)
                found = f"{how.key}, read as {how.unit}, is {why} on {dates}"
                self._doubts[f"{found}. Those values count as missing. Check the unit and the clock."] = None
                values = np.where(impossible, np.nan, values)
        return NodeSeries(series.stamps, values)

    def _screened(self, name: str, series: NodeSeries) -> NodeSeries:
        values = zeroed(name, series.values)
        good = plausible(name, values)
        if self.gridded and good.sum() < np.isfinite(values).sum() / 2:
            quantity = QUANTITIES[name]
            stored = [name] if name in self._stored else self._rules[name].needs
            raise InputError(
                f"{name} in {self._file.label} comes to about {np.nanmedian(values):.4g} {quantity.unit}, "
                f"outside {quantity.low:g} to {quantity.high:g}. Check the unit of {' and '.join(stored)}, "
                "and give the true one under `units`."
            )
        return self._known(NodeSeries(series.stamps, np.where(good, values, np.nan).astype(np.float32)))

    def _known(self, series: NodeSeries, always: bool = False) -> NodeSeries:
        """Without the stamps that have no value. A grid keeps them, so that no node depends on another."""
        if self.gridded and not always:
            return series
        return series.take(np.flatnonzero(~np.isnan(series.values).all(axis=(1, 2))))


def _within(stamps: NDArray[np.int64], windows: _Spans, reach: int) -> NDArray[np.intp]:
    wanted = np.zeros(len(stamps), bool)
    for start, end in windows:
        wanted[bracket(stamps, start, end, reach)] = True
    return np.flatnonzero(wanted)
