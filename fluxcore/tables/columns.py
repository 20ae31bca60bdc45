"""Which column holds which quantity, and its values in the glossary's unit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.tables import amounts
from fluxcore.tables.amounts import TimeCovered
from fluxcore.tables.clock import RowTimes
from fluxcore.tables.headers import Claim, claim_of, split_name
from fluxcore.tables.layouts import ColumnFacts, column_facts
from fluxcore.tables.options import Accumulation, TableOptions
from fluxcore.tables.sheet import Sheet
from fluxcore.tables.table import LONGEST_SUBDAILY
from fluxcore.tables.vocabulary import DAILY_NAMES, FLUXES, MISSING, OF_A_DAY, QUANTITIES, plausible, zeroed
from fluxcore.units import DAY, HOUR, conversion, is_amount

_GUESSES = {
    "K": ("K", "°C"),
    "kPa": ("kPa", "hPa", "Pa"),
    "%": ("1", "%"),
    "m3 m-3": ("m3 m-3", "%"),
    "mm h-1": ("mm",),
}
"""By fluxcore's unit: those tried, in order, for a column under another name that states none."""
_WHOLE_DAY = 0.99
"""The share of a day that must be measured for FLUXNET's mean of its photon flux to stand."""
_MOSTLY_MEASURED = 0.8


@dataclass(frozen=True)
class Column:
    """One quantity of a table, in fluxcore's unit.

    Attributes:
        headers: The file's columns that it was read from.
        given_as: The quantity that its header names, which in a daily table may be another.
        own_name: Whether the header is fluxcore's name for it.
        unit: The unit that it was read in.
        guessed: Whether that unit is only the most plausible one.
        lag: Seconds by which its values stand before the times of their rows.
        facts: What the file's layout knows of it.
    """

    headers: tuple[str, ...]
    values: NDArray
    given_as: str
    own_name: bool
    unit: str
    guessed: bool
    lag: int
    facts: ColumnFacts


@dataclass
class Recogniser:
    """Finds the quantities of a sheet. `rows` is None if it has no times."""

    sheet: Sheet
    options: TableOptions
    rows: RowTimes | None
    _running: bool | None = None
    """What the table's sunlight shows of its amounts: whether they are running sums."""

    @property
    def interval(self) -> int | None:
        return self.rows.interval if self.rows else None

    @property
    def daily(self) -> bool:
        return self.rows is not None and self.rows.daily

    def columns(self, skip: tuple[str, ...]) -> dict[str, Column]:
        """Each quantity that the sheet holds, other than in the headers to `skip`."""
        found: dict[str, Column] = {}
        by_name = self._claims(skip)
        # Sunlight comes first, since it shows what the amounts of the other columns cover.
        for name in sorted(by_name, key=lambda name: name != "shortwave_in"):
            mapped = name in self.options.columns
            headers, values = self._best(name, by_name[name])
            claim = by_name[name][headers[0]]
            if not mapped and self._is_idle(name, claim, values):
                continue
            try:
                target, column = self._convert(name, headers, values * claim.sign, claim.own_name)
            except InputError as error:
                stated = name in self.options.units or (name == "shortwave_in" and self.options.accumulation)
                if claim.own_name or mapped or stated:
                    raise InputError(f"{self.sheet.label}, column {headers[0]}: {error}") from None
                self.sheet.refused[name] = f"{self.sheet.label}, column {headers[0]}: {error}"
                self.sheet.warnings.append(f"Column {headers[0]} is not used: {error}")
                continue
            if target not in found or target == name:
                found[target] = replace(column, values=self._screened(target, headers[0], column.values))
        order = list(by_name)
        return dict(sorted(found.items(), key=lambda item: order.index(item[1].given_as)))

    def _claims(self, skip: tuple[str, ...]) -> dict[str, dict[str, Claim]]:
        """For each quantity, the headers that may hold it."""
        chosen = {}
        for name, text in self.options.columns.items():
            if name in QUANTITIES:
                sign = -1 if text.startswith("-") else 1
                chosen[name] = {self.sheet.column(text.removeprefix("-")): Claim(name, sign, (), False)}
        taken = {*skip, *(header for claims in chosen.values() for header in claims)}
        claims: dict[str, dict[str, Claim]] = {}
        for header in self.sheet.frame.columns:
            claim = claim_of(split_name(header)[0], self.sheet.layout)
            if claim and header not in taken:
                claims.setdefault(claim.name, {})[header] = claim
        for name, rivals in claims.items():
            own = [header for header, claim in rivals.items() if claim.own_name]
            if name not in chosen and len(own) > 1:
                raise InputError(f"{self.sheet.label} has {' and '.join(own)}. Pick one under `columns`.")
        return claims | chosen

    def _is_idle(self, name: str, claim: Claim, values: NDArray) -> bool:
        """Whether it is of an instrument that was never there, or a value of a day in a row that is none."""
        if name in OF_A_DAY and not self.daily:
            return True
        return (not claim.own_name and np.isnan(values).all()) or (name == "et" and self._subdaily)

    @property
    def _subdaily(self) -> bool:
        return (self.interval or DAY) <= LONGEST_SUBDAILY

    def _numbers(self, header: str) -> NDArray:
        values = self.sheet.numbers(header)
        codes = np.array([*MISSING, *self.options.missing])
        values[np.isin(values.round(2), codes) | np.isin(values, codes) | np.isinf(values)] = np.nan
        if self.sheet.layout.rejected:
            following = self.sheet.frame.columns[self.sheet.frame.columns.get_loc(header) + 1 :]
            if len(following) and following[0].lower().startswith("qc"):
                letters = self.sheet.frame[following[0]].astype(str).str.strip().str.upper()
                values[letters.isin(self.sheet.layout.rejected).to_numpy()] = np.nan
        return values

    def _best(self, name: str, claims: dict[str, Claim]) -> tuple[tuple[str, ...], NDArray]:
        """The preferred column that is not mostly empty; for soil heat, the mean of its plates."""
        ranked = sorted(claims, key=lambda header: claims[header].rank)
        if len(ranked) == 1 or claims[ranked[0]].own_name:
            return (ranked[0],), self._numbers(ranked[0])
        values = {header: self._numbers(header) for header in ranked}
        counts = {header: np.isfinite(column).sum() for header, column in values.items()}
        best, *others = (header for header in ranked if counts[header] >= max(counts.values()) / 4)
        plates = [h for h in others if claims[h].position and claims[h].rank[:2] == claims[best].rank[:2]]
        if name == "soil_heat" and claims[best].position and plates:
            headers = (best, *plates)
            self.sheet.notes.append(f"soil_heat is the mean of {', '.join(headers)}.")
            stack = np.ma.masked_invalid([values[header] for header in headers])
            return headers, stack.mean(axis=0).filled(np.nan)
        return (best,), values[best]

    def _target(self, name: str, values: NDArray, unit: str | None) -> str:
        """The quantity that a name stands for at this table's interval."""
        if self.daily:
            return DAILY_NAMES.get(name, name)
        per_day = unit is not None and ("d" in unit.lower() or "mj" in unit.lower())
        if per_day or not self._subdaily:
            return name
        if name == "par" and (unit or (values > QUANTITIES["par"].high).mean() > 0.1):
            return "ppfd"
        return "assimilation" if name == "gpp" else name

    def _convert(self, name: str, headers: tuple[str, ...], values: NDArray, own: bool) -> tuple[str, Column]:
        """The quantity that a column stands for, and the column in that quantity's unit."""
        header, stated = headers[0], self.options.units
        facts = column_facts(split_name(header)[0], name, self.sheet.layout, "tables")
        unit = stated.get(name) or self.sheet.units.get(header)
        target = self._target(name, values, unit)
        if not own or name == "vapor_density":
            unit = unit or facts.unit
        unit = stated.get(target) or unit
        accumulation = None
        if unit and is_amount(unit, QUANTITIES[target]):
            accumulation = self._accumulation(name, values, facts)
        covered = self._time_covered(facts, accumulation)
        if accumulation == "midnight" and not self.daily:
            values = self._amounts_of_steps(values)
        units = (unit,) if unit else self._likely_units(name, target, own)
        share, chosen, converted = _best_fit(target, values, units, covered.length)
        self._refuse_mistaken(name, target, values[np.isfinite(values)], chosen, share, guessed=not unit)
        guessed = not unit and not own
        if not own or target != name:
            how = "taken to be in" if guessed else "in"
            self.sheet.notes.append(f"{target} is column {header}, {how} {chosen}.")
        return target, Column(headers, converted, name, own, chosen, guessed, covered.lag, facts)

    def _likely_units(self, name: str, target: str, own: bool) -> tuple[str, ...]:
        unit = QUANTITIES[target].unit
        if target == "par" and name == "ppfd":
            return (QUANTITIES[name].unit,)
        if own and not name.startswith("relative_humidity"):
            return ("mm",) if self.daily and name == "rain" else (unit,)
        return _GUESSES.get(unit, (unit,))

    def _accumulation(self, name: str, values: NDArray, facts: ColumnFacts) -> Accumulation:
        """What the amounts of a column were gathered over."""
        stated, hourly = self.options.accumulation, facts.mean_over == "hour before"
        if self.daily and hourly and not stated:
            raise InputError(f"it {amounts.DAILY_ERA5_AMOUNT}.")
        if name == "shortwave_in" and self._subdaily and self.interval:
            stamps, order = self._utc_stamps()
            self._running = amounts.is_running_sum(stamps, values[order], self.interval)
        found = amounts.settle_accumulation(stated, "hour" if hourly else "step", self._running, "it")
        if found == "midnight":
            self.sheet.notes.append("Amounts are read as sums since 00:00 UTC.")
        return found

    def _time_covered(self, facts: ColumnFacts, accumulation: Accumulation | None) -> TimeCovered:
        hourly = accumulation == "hour" or (facts.mean_over == "hour before" and not accumulation)
        if self.daily:
            # FLUXNET's months hold daily means too.
            one_day = (
                self.interval == DAY or self.sheet.layout.name == "fluxnet" or accumulation == "midnight"
            )
            day_before = accumulation == "midnight" and self.rows is not None and self.rows.shift > 0
            return TimeCovered(
                HOUR if hourly else DAY if one_day else self.interval, DAY if day_before else 0
            )
        length = HOUR if hourly else self.interval
        stated = accumulation is not None and accumulation == self.options.accumulation
        ends_at_stamp = stated or accumulation in ("hour", "midnight") or facts.mean_over is not None
        if (
            not ends_at_stamp
            or self.rows is None
            or self.rows.stamp == "start"
            or self.options.stamp == "middle"
        ):
            return TimeCovered(length)
        return TimeCovered(length, (length or 0) // 2 + self.rows.shift)

    def _utc_stamps(self) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
        """The ends of the rows' steps in ascending seconds, and the rows that they are of."""
        assert self.rows is not None
        given = (self.options.utc_offset, self.sheet.site.utc_offset, self.sheet.layout.clock, 0.0)
        offset = next(offset for offset in given if isinstance(offset, float))
        stamps = self.rows.middles.to_numpy("datetime64[s]").astype(np.int64)
        order = np.flatnonzero(self.rows.middles.notna())
        order = order[np.argsort(stamps[order], kind="stable")]
        return stamps[order] + abs(self.rows.shift) - round(offset * HOUR), order

    def _amounts_of_steps(self, sums: NDArray) -> NDArray:
        if not self.interval:
            raise InputError("sums since midnight need rows at regular times.")
        stamps, order = self._utc_stamps()
        values = np.full(len(sums), np.nan)
        values[order] = amounts.amounts_of_steps(stamps, sums[order], self.interval)
        return values

    def _refuse_mistaken(
        self, name: str, target: str, values: NDArray, unit: str, share: float, guessed: bool
    ) -> None:
        quantity = QUANTITIES[target]
        remedy = (
            f"Find its unit in its source's documents, and give it as units: {{{name}: UNIT}}, "
            f"or --table units.{name}=UNIT."
        )
        if share < 0.1:
            read_as = "" if unit == quantity.unit else f" if it is in {unit}"
            raise InputError(
                f"{target} is about {np.median(values):.4g}, which is beyond {quantity.span}{read_as}. "
                f"{remedy}"
            )
        # Megajoules by the day or the hour would pass for dim light in W m-2.
        ceiling = {"shortwave_daily": 45, "shortwave_in": 5.5}.get(target)
        enough = len(values) >= (1 if self.daily else DAY // (self.interval or DAY))
        if ceiling and guessed and enough and len(values) and 0.3 < values.max() < ceiling:
            raise InputError(
                f"{target} is at most {values.max():.3g}, so it may be MJ m-2 or kWh m-2, and not W m-2. "
                f"{remedy}"
            )

    def _screened(self, name: str, header: str, values: NDArray) -> NDArray:
        """Without the values that the file's quality column speaks against."""
        key = split_name(header)[0]
        flags = [h for h in self.sheet.frame.columns if split_name(h)[0] == f"{key}_qc"]
        if name in ("gpp", "assimilation"):
            flags += [h for h in self.sheet.frame.columns if split_name(h)[0] in ("nee_vut_ref_qc", "nee_qc")]
        if not flags:
            return values
        if name == "par" and self.sheet.layout.name == "fluxnet":
            return np.where(self._numbers(flags[0]) >= _WHOLE_DAY, values, np.nan)
        if name in FLUXES and not self.options.gap_filled:
            quality = self._numbers(flags[0])
            return np.where(quality >= _MOSTLY_MEASURED if self.daily else quality == 0, values, np.nan)
        return values


def _best_fit(
    name: str, values: NDArray, units: tuple[str, ...], seconds: int | None
) -> tuple[float, str, NDArray]:
    """The share of plausible values, the unit and the converted values, for the first unit that fits."""
    known, fits = np.isfinite(values), []
    for unit in units:
        scale, offset = conversion(unit, QUANTITIES[name], seconds)
        converted = zeroed(name, values * scale + offset)
        fits.append((plausible(name, converted[known]).mean() if known.any() else 1, unit, converted))
    return next((fit for fit in fits if fit[0] >= 0.98), max(fits, key=lambda fit: fit[0]))
