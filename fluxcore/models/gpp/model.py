"""The GPP model: its stages, and the mean of its fits over the covers of each pixel."""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxcore.covers.table import fraction_name
from fluxcore.errors import MissingInputError, RecipeError
from fluxcore.flags import BEYOND_CALIBRATION, OTHER_COVER, PARTIAL
from fluxcore.models.base import (
    DAYS_SUMMED,
    DAYS_TO_OBSERVATION,
    Citation,
    Context,
    Fields,
    Model,
    Series,
    Stage,
)
from fluxcore.models.fields import raised
from fluxcore.models.gpp.choice import FitChoice
from fluxcore.models.gpp.general_file import built_in_fit
from fluxcore.models.gpp.light import MEASURED_INPUTS
from fluxcore.models.gpp.options import GppOptions
from fluxcore.models.gpp.predictors import NOTHING, GeneralPredictor, GppPart, LinePredictor
from fluxcore.quantities import RESULTS

_PURE = 0.999
_LEAST_VEGETATION = 0.001
"""With a land cover, any vegetation in a pixel is mapped, so that a region's total loses none of it."""
_RADIATION_NAMES = {"potential": "potential PAR", "measured": "measured PAR", "shortwave": "shortwave"}
_DAILY_RESULTS = ("gpp", "gpp_uncertainty")
_NO_SUN = "Potential PAR comes from time and lat; or set `par` to a number in MJ m-2 d-1."
_CLEAR_SKY = (
    "Days and totals made with potential PAR stand for a clear sky, and are too high where days were cloudy. "
    "Give `weather` with measured PAR or shortwave for actual totals."
)
_NO_LIGHT = "Give `weather` with daily radiation, or set `par: potential`."


class Gpp(Model[GppOptions]):
    """Gross primary production, as the mean over a pixel's covers of the fit that serves each.

    A fit is a line in index × radiation (`fits.py`) or the general formula (`general.py`). `choice.py`
    settles which serves which cover.

    >>> from fluxcore import estimate
    >>> field = estimate("gpp", {"green": 0.06, "nir": 0.44}, crop="maize", par=12)
    >>> round(field["gpp"].item(), 1)
    20.2
    """

    name = "gpp"
    title = "Gross primary production from greenness and light"
    version = 2
    options_type = GppOptions
    citations = (
        Citation(
            "Peng, Y. Doctoral dissertation on the remote estimation of crop gross primary production, "
            "from close range to satellite altitudes."
        ),
        Citation(
            "Peng, Y., Gitelson, A.A., Keydan, G., Rundquist, D.C. and Moses, W. (2011). Remote estimation "
            "of gross primary production in maize and support for a new paradigm based on total crop "
            "chlorophyll content. Remote Sensing of Environment 115, 978-989."
        ),
        Citation(
            "Pastorello, G. et al. (2020). Scientific Data 7, 225: FLUXNET2015, to which the general fit "
            "and the errors are fitted.",
            "10.1038/s41597-020-0534-3",
        ),
    )
    results = tuple(RESULTS[name] for name in (*_DAILY_RESULTS, "gpp_total", "gpp_total_uncertainty"))

    def __init__(self, options: GppOptions, context: Context) -> None:
        super().__init__(options, context)
        self.choice = FitChoice(options, context)
        self.lines, self.generals = self.choice.lines, self.choice.generals
        self.warnings += self.choice.warnings
        if self.choice.rest is None:
            self.per_cover = tuple(self.choice.mapped)
        self.least_share = options.min_crop_fraction
        if self.choice.names_land and "min_crop_fraction" not in options.model_fields_set:
            self.least_share = _LEAST_VEGETATION
        self.uncalibrated = self.choice.sensor == "landsat-toa" and not self._only_own_fits()
        self._declare_stages()
        self._check_idle_options()
        for line in self.lines:
            self._explain_line(line)
        for general in self.generals:
            self._explain_general(general)

    def compute(self, inputs: Fields) -> Fields:
        observed = self.observe(inputs)
        results = dict(self.daily({**inputs, **observed}))
        if self.uncalibrated:
            results["flags"] = results["flags"] | observed["flags"]
        return results

    def observe(self, inputs: Fields) -> Fields:
        state = {general.state: general.observe(inputs) for general in self.generals}
        state |= {line.state: line.index(inputs) for line in self.lines}
        return state | {"flags": raised(BEYOND_CALIBRATION, self.uncalibrated)}

    def daily(self, inputs: Fields) -> Fields:
        shares, mapped_share = self._shares(inputs)
        total = NOTHING
        for line in self.lines:
            if shares.keys() & line.covers:
                part = line.daily(inputs)
                if self.generals and line.fit not in self.choice.own.lines:
                    part = self.generals[0].with_climate_flags(part, inputs)
                share = self._take_shares(line, part, shares)
                total = part if total is NOTHING and (share == 1).all() else total.plus(part, share)
        for general in self.generals:
            left = {cover: shares[cover] for cover in general.groups if cover in shares}
            if left:  # its part is weighted already
                part, present = general.daily(inputs, left), reduce(add, left.values()) > 0
                alone = total is NOTHING and len(self.generals) == 1
                total = part if alone else total.plus(part, present.astype(np.float32))
        flags = self._with_cover_flags(total.flags, mapped_share)
        return {"gpp": total.gpp, "gpp_uncertainty": total.error, "flags": flags}

    def reduce(self, inputs: Fields) -> Fields:
        kept = (self.choice.own.general or built_in_fit()).persistence.kept(inputs[DAYS_SUMMED])
        return {
            "gpp_total_uncertainty": inputs["gpp_uncertainty_sum"] * kept,
            "flags": np.zeros((), np.uint16),
        }

    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"fits": {line.covers[0]: line.settings() for line in self.lines}}
        if self.generals:
            settings["general_fits"] = [general.settings() for general in self.generals]
        if self.choice.rest:
            settings["cover"] = self.choice.rest
        if self.per_cover:
            settings["min_crop_fraction"] = self.least_share
        renamed = {name: cover for name, cover in self.choice.mapped.items() if name != cover}
        if renamed:
            settings["taken_as"] = renamed
        if self.uncalibrated:
            settings["uncalibrated"] = True
        return settings

    def state_meaning(self) -> dict[str, Any]:
        """The kind of reflectance, and the fit behind each state.

        A greenness means the same with or without swir1. A line's index is only of use to that line.
        """
        meaning: dict[str, Any] = {
            "reflectance": "top of atmosphere" if self.choice.sensor == "landsat-toa" else "surface"
        }
        for line in self.lines:
            fit = f"{line.fit.index} for the line of {line.fit.source} ({line.fit.sensor})"
            meaning |= dict.fromkeys(line.covers, fit)
        for general in self.generals:
            for cover in general.groups:
                meaning.setdefault(cover, f"{general.state} for the general fit")
        return meaning

    def _shares(self, inputs: Fields) -> tuple[dict[str, NDArray], NDArray]:
        """The share of the mapped ground under each cover that is present, and that ground's share of all."""
        fractions: dict[str, NDArray] = {}
        for name, cover in self.choice.mapped.items():
            fraction = inputs[fraction_name(name)]
            if fraction.any():
                fractions[cover] = fractions[cover] + fraction if cover in fractions else fraction
        total = reduce(add, fractions.values(), np.zeros((), np.float32))
        if self.choice.rest:
            rest = np.maximum(1 - total, 0)
            fractions[self.choice.rest] = fractions.get(self.choice.rest, 0) + rest
            total = total + rest
        divisor = np.maximum(total, _LEAST_VEGETATION)
        return {cover: fraction / divisor for cover, fraction in fractions.items()}, total

    def _take_shares(self, line: LinePredictor, part: GppPart, shares: dict[str, NDArray]) -> NDArray:
        """Take a line's covers out of `shares`, and return their sum.

        Where the line has no value they are left to the general fit, if there is one.
        """
        own = {cover: shares.pop(cover) for cover in line.covers if cover in shares}
        if self.generals and np.isnan(part.gpp.min()):
            missing = np.isnan(part.gpp)
            shares |= {cover: np.where(missing, share, 0) for cover, share in own.items()}
            return np.where(missing, 0, reduce(add, own.values()))
        return reduce(add, own.values())

    def _with_cover_flags(self, flags: NDArray, mapped_share: NDArray) -> NDArray:
        if self.choice.rest:
            return flags
        other = mapped_share < self.least_share
        own = raised(OTHER_COVER, other) | raised(PARTIAL, ~other & (mapped_share < _PURE))
        # A mask of bits for each pixel is far faster than a choice for each of its days.
        return flags & np.where(other, np.uint16(0), np.uint16(0xFFFF)) | own

    def _only_own_fits(self) -> bool:
        own = self.choice.own
        own_lines = all(line.fit in own.lines for line in self.lines)
        lined = {cover for line in self.lines for cover in line.covers}
        return own_lines and all(
            each.fit is own.general or lined >= set(each.groups) for each in self.generals
        )

    def _declare_stages(self) -> None:
        """A line's inputs are required, unless a general fit can stand in where they are missing."""
        self.require(*_unique(band for line in self.lines for band in line.index.inputs))
        for line in self.lines:
            self.require(*line.light_inputs, remedy=_NO_SUN if line.radiation == "potential" else _NO_LIGHT)
        bands = _unique(band for line in self.lines for band in line.index.inputs)
        light = _unique(name for line in self.lines for name in line.light_inputs)
        state = tuple(line.state for line in self.lines)
        covers = tuple(map(fraction_name, self.choice.mapped))
        if self.generals:
            observe, daily = self._general_stages(bands, state, light, covers)
        else:
            observe, daily = Stage(bands, state), Stage((*state, *light, *covers), _DAILY_RESULTS)
        required = [name for name in observe.required + daily.required if name not in observe.outputs]
        optional = [name for name in observe.optional + daily.optional if name not in observe.outputs]
        self.scene = Stage(tuple(required), _DAILY_RESULTS, (*optional, *self.offered(DAYS_TO_OBSERVATION)))
        self.series = Series(
            observe=observe,
            daily=Stage(daily.required, _DAILY_RESULTS, (*daily.optional, DAYS_TO_OBSERVATION)),
            totals={"gpp": "gpp_total"},
            index=observe.outputs[0],
            sums=("gpp_uncertainty",),
            reduce=Stage(("gpp_uncertainty_sum", DAYS_SUMMED), ("gpp_total_uncertainty",)),
        )

    def _general_stages(
        self,
        line_bands: tuple[str, ...],
        line_state: tuple[str, ...],
        light: tuple[str, ...],
        covers: tuple[str, ...],
    ) -> tuple[Stage, Stage]:
        if self.options.par in MEASURED_INPUTS:
            self.require(MEASURED_INPUTS[self.options.par], remedy=_NO_LIGHT)
        for general in self.generals:
            if not general.responses:
                self.require("day", "lat", remedy=f"Or give the day's par or shortwave_daily. {_NO_SUN}")
                raise MissingInputError(f"Your general fit was made with measured light only. {_NO_LIGHT}")
        bands = self.require(*self.generals[0].ndvi.inputs)
        state = tuple(general.state for general in self.generals)
        more_bands = _unique((*line_bands, *(band for general in self.generals for band in general.swir1)))
        weather = _unique((*self.generals[0].weather.names, *light, *self.offered("lat")))
        return (
            Stage(bands, state + line_state, tuple(b for b in more_bands if b not in bands), line_state),
            Stage((*state, *covers), _DAILY_RESULTS, (*line_state, *weather)),
        )

    def _check_idle_options(self) -> None:
        """Warn of a setting that can change nothing. An idle `index` is refused: it asks for another fit."""
        if self.options.index and not self.lines:
            raise RecipeError(
                "index would change nothing: it chooses a line, and none serves these covers. Leave it out."
            )
        potentials = [line.potential for line in self.lines if line.potential]
        clear_day_lines = [
            line for line in self.lines if line.fit.clear_days and line.radiation != "potential"
        ]
        needs = {
            "par_fraction": (
                any("lat" in potential.inputs for potential in potentials),
                "no line here takes potential PAR from the sun's place",
            ),
            "scale_by_light": (
                clear_day_lines,
                "no line that was made on clear days is given measured light",
            ),
            "min_crop_fraction": (self.per_cover, "it needs a crop map or a land cover, and no `cover`"),
        }
        for name, (used, reason) in needs.items():
            if not used and getattr(self.options, name) != GppOptions.model_fields[name].default:
                self.warnings.append(f"{name} changes nothing: {reason}. Leave it out.")
        envelope = self.choice.own.envelope
        if envelope and not any(potential.envelope == envelope for potential in potentials):
            self.warnings.append("The coefficient file's potential PAR is used by no line. Leave it out.")
        elif envelope and isinstance(self.options.par, float):
            self.warnings.append("`par` takes the place of the coefficient file's potential PAR.")

    def _explain_line(self, line: LinePredictor) -> None:
        fit, sensor = line.fit, self.choice.sensor
        made_with, given = _RADIATION_NAMES[fit.radiation], _RADIATION_NAMES[line.radiation]
        constant = isinstance(self.options.par, float)
        self.notes.append(
            f"The {fit.title} is from {fit.source} ({fit.sensor}, {made_with}), "
            f"with an error of {fit.error:.3g} g C m-2 d-1 over 0-{fit.highest:.3g}."
        )
        if sensor not in (None, fit.sensor):
            self.warnings.append(
                f"The {fit.title} was made on {fit.sensor} reflectance, not {sensor}, so it may be "
                "biased. `fluxcore calibrate gpp` makes a fit for your sensor."
            )
        if line.scaled:
            self.notes.append("It is evaluated for a clear day, and scaled by that day's share of the light.")
        elif (fit.radiation == "potential") != (line.radiation == "potential") and not constant:
            self.warnings.append(
                f"The {fit.title} was made with {made_with} and is used with {given}, so its stated error "
                "may not hold."
            )
        elif fit.clear_days and line.radiation != "potential":
            self.warnings.append(
                f"The {fit.title} was made on clear days, and is too low on dim ones unless it is scaled by "
                "the light. That needs time, lat and `scale_by_light`."
            )
        clear_sky_days = self.context.series and line.radiation == "potential" and not constant
        if clear_sky_days and _CLEAR_SKY not in self.warnings:
            self.warnings.append(_CLEAR_SKY)

    def _explain_general(self, general: GeneralPredictor) -> None:
        variant = general.responses[0].variant
        lacking = {
            "swir1": not general.swir1,
            "measured light": variant.light == "sun",
            "the sky's clearness": variant.light == "par",
            "temperature": not variant.temperature,
            "humidity": not variant.humidity,
        }
        whose = "Your" if general.fit is self.choice.own.general else "The built-in"
        served = f" for {', '.join(general.groups)}" if len(self.generals) > 1 else ""
        note = f"{whose} general fit{served} is from {general.fit.source}."
        if any(lacking.values()):
            without = ", ".join(name for name, lacks in lacking.items() if lacks)
            note += f" Its coefficients and errors are those fitted without {without}."
        self.notes.append(note)
        if self.uncalibrated and general.fit is not self.choice.own.general:
            self.warnings.append(
                "The general fit was made on surface reflectance, not landsat-toa, so it runs low. "
                "`fluxcore calibrate gpp` makes a fit for your sensor."
            )


def _unique(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))
