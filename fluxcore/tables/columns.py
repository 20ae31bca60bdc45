"""Which column holds which quantity, and its values in the glossary's unit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.tables.cells import Sheet
from fluxcore.tables.conventions import FLUXNET, GUESSES, PLAIN, Match, match, split_name
from fluxcore.tables.options import TableOptions
from fluxcore.tables.table import LONGEST_SUBDAILY
from fluxcore.tables.vocabulary import DAILY_NAMES, FLUXES, QUANTITIES, plausible, zeroed
from fluxcore.units import DAY, conversion

MISSING = (-9999, -9999.9, -9999.99, -99999, -999, -999.9, -6999, -7999, 6999, 7999, 9999, 9999.9)
_WHOLE_DAY = 0.99
"""The share of a day that must be measured for FLUXNET's mean of its photon flux to stand."""
_MOSTLY_MEASURED = 0.8


@dataclass(frozen=True)
class Column:
    headers: tuple[str, ...]
    values: NDArray
    own_name: bool


@dataclass
class Recogniser:
    sheet: Sheet
    options: TableOptions
    interval: int | None
    daily: bool

    def columns(self, skip: tuple[str, ...]) -> dict[str, Column]:
        """Each quantity that the sheet holds, other than in the headers to `skip`."""
        found: dict[str, Column] = {}
        for name, claims in self._claims(skip).items():
            mapped = name in self.options.columns
            headers, values = self._best(name, claims)
            claim = claims[headers[0]]
            if not mapped and self._is_idle(name, claim, values):
                continue
            try:
                target, values = self._convert(name, headers[0], values * claim.sign, claim.own_name)
            except InputError as error:
                if claim.own_name or mapped or name in self.options.units:
                    raise InputError(f"{self.sheet.label}, column {headers[0]}: {error}") from None
                self.sheet.warnings.append(f"Column {headers[0]} is not used: {error}")
                continue
            if target not in found or target == name:
                found[target] = Column(headers, self._screened(target, headers[0], values), claim.own_name)
        return found

    def _claims(self, skip: tuple[str, ...]) -> dict[str, dict[str, Match]]:
        chosen = {
            name: {
                self.sheet.column(text.removeprefix("-")): Match(
                    name, -1 if text[:1] == "-" else 1, (), False
                )
            }
            for name, text in self.options.columns.items()
            if name in QUANTITIES
        }
        taken = {*skip, *(header for claims in chosen.values() for header in claims)}
        claims: dict[str, dict[str, Match]] = {}
        for header in self.sheet.frame.columns:
            if header not in taken and (claim := match(split_name(header)[0], self.sheet.convention)):
                claims.setdefault(claim.name, {})[header] = claim
        for name, rivals in claims.items():
            if name not in chosen and len(own := [h for h, claim in rivals.items() if claim.own_name]) > 1:
                raise InputError(f"{self.sheet.label} has {' and '.join(own)}. Pick one under `columns`.")
        return claims | chosen

    def _is_idle(self, name: str, claim: Match, values: NDArray) -> bool:
        """An instrument that was never there, or evaporation by the half hour, which is not the day's."""
        return (not claim.own_name and np.isnan(values).all()) or (name == "et" and self._subdaily)

    @property
    def _subdaily(self) -> bool:
        return (self.interval or DAY) <= LONGEST_SUBDAILY

    def _numbers(self, header: str) -> NDArray:
        values = self.sheet.numbers(header)
        codes = np.array([*MISSING, *self.options.missing])
        values[np.isin(values.round(2), codes) | np.isin(values, codes) | np.isinf(values)] = np.nan
        return values

    def _best(self, name: str, claims: dict[str, Match]) -> tuple[tuple[str, ...], NDArray]:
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

    def _convert(self, name: str, header: str, values: NDArray, own: bool) -> tuple[str, NDArray]:
        stated = self.options.units
        unit = stated.get(name) or self.sheet.units.get(header)
        target = self._target(name, values, unit)
        quantity = QUANTITIES[target]
        if not own or name == "vapor_density":
            unit = unit or self.sheet.convention.units.get(name)
        unit = stated.get(target) or unit
        if unit:
            units: tuple[str, ...] = (unit,)
        elif target == "par" and name == "ppfd":
            units = (QUANTITIES[name].unit,)
        elif own and name != "relative_humidity":
            units = ("mm",) if self.daily and name == "rain" else (quantity.unit,)
        else:
            units = GUESSES.get(quantity.unit, (quantity.unit,))
        known = np.isfinite(values)
        fits = []
        for candidate in units:
            scale, offset = conversion(
                candidate, quantity, DAY if self.daily and self._dates else self.interval
            )
            converted = zeroed(target, values * scale + offset)
            fits.append(
                (plausible(target, converted[known]).mean() if known.any() else 1, candidate, converted)
            )
        share, chosen, converted = next(
            (fit for fit in fits if fit[0] >= 0.98), max(fits, key=lambda f: f[0])
        )
        self._refuse_mistaken(name, target, values[known], chosen, share, guessed=not unit)
        if not own or target != name:
            how = "" if unit or self.sheet.convention is not PLAIN else "taken to be "
            self.sheet.notes.append(f"{target} is column {header}, {how}in {chosen}.")
        return target, converted

    @property
    def _dates(self) -> bool:
        """Whether an amount in a dated row is that of one day. FLUXNET's months hold daily means too."""
        return self.interval == DAY or self.sheet.convention is FLUXNET

    def _refuse_mistaken(
        self, name: str, target: str, values: NDArray, unit: str, share: float, guessed: bool
    ) -> None:
        quantity = QUANTITIES[target]
        remedy = f"Give its unit with the option units: {{{name}: UNIT}}, or --table units.{name}=UNIT."
        if share < 0.1:
            raise InputError(
                f"{target} is about {np.median(values):.4g}, which is beyond {quantity.span}"
                + f" if it is in {unit}" * (unit != quantity.unit)
                + f". {remedy}"
            )
        # Megajoules by the day or the hour would pass for dim light in W m-2.
        ceiling = {"shortwave_daily": 45, "shortwave_in": 5.5}.get(target)
        enough = len(values) >= (1 if self.daily else DAY // (self.interval or DAY))
        if ceiling and guessed and enough and len(values) and 0.3 < values.max() < ceiling:
            raise InputError(
                f"{target} is at most {values.max():.3g}, so it may be MJ m-2 and not W m-2. {remedy}"
            )

    def _screened(self, name: str, header: str, values: NDArray) -> NDArray:
        """Without the values that the file's quality column speaks against."""
        key = split_name(header)[0]
        flags = [h for h in self.sheet.frame.columns if split_name(h)[0] == f"{key}_qc"]
        if name in ("gpp", "assimilation"):
            flags += [h for h in self.sheet.frame.columns if split_name(h)[0] in ("nee_vut_ref_qc", "nee_qc")]
        if not flags:
            return values
        if name == "par" and self.sheet.convention is FLUXNET:
            return np.where(self._numbers(flags[0]) >= _WHOLE_DAY, values, np.nan)
        if name in FLUXES and not self.options.gap_filled:
            quality = self._numbers(flags[0])
            return np.where(quality >= _MOSTLY_MEASURED if self.daily else quality == 0, values, np.nan)
        return values
