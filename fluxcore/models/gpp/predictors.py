"""A fit bound to the inputs on offer: what it observes at an overpass, and the GPP that it gives for a day.

Each serves some covers, and gives their part of a pixel's value. The model adds the parts.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from hashlib import sha256
from operator import add
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray

from fluxcore.flags import BEYOND_CALIBRATION, NO_WEATHER
from fluxcore.models.base import DAYS_TO_OBSERVATION, Fields
from fluxcore.models.fields import raised
from fluxcore.models.gpp.fits import Daylight, Fit
from fluxcore.models.gpp.general import Drivers, Response
from fluxcore.models.gpp.general_file import GeneralFit, built_in_fit
from fluxcore.models.gpp.indices import Index, bind_index
from fluxcore.models.gpp.light import (
    DARK,
    MEASURED_INPUTS,
    PotentialPar,
    Radiation,
    measured_par,
    top_of_atmosphere,
)
from fluxcore.models.gpp.uncertainty import DailyError, error_of_part
from fluxcore.physics import indices
from fluxcore.physics.air import FREEZING, saturation_vapor_pressure
from fluxcore.physics.fusion import choose, fused
from fluxcore.physics.real import Real
from fluxcore.units import PAR_PER_SHORTWAVE, PAR_SHARE

_CLEAR_DAY = 0.8
"""The least share of potential PAR on the days that Peng's satellite lines were fitted to."""
_ZERO = np.float32(0)
_OBSERVED = np.zeros((), np.float32)
_NO_FLAGS = np.zeros((), np.uint16)


class GppPart(NamedTuple):
    """Some covers' GPP and its standard error, each times their share of the pixel, and their flags."""

    gpp: NDArray
    error: NDArray
    flags: NDArray

    def plus(self, other: "GppPart", share: NDArray) -> "GppPart":
        """This part with a share of another added. Errors add as if they were fully correlated.

        Args:
            other: Where its share is 0 it counts for nothing, even if it is NaN or flagged.
            share: From 0 to 1.
        """
        return GppPart(*_added(*self, *other, share))


NOTHING = GppPart(np.zeros((), np.float32), np.zeros((), np.float32), _NO_FLAGS)
"""The part of no cover."""


@fused
def _added(
    gpp: Real, error: Real, flags: NDArray, more_gpp: Real, more_error: Real, more_flags: NDArray, share: Real
) -> tuple[Real, Real, NDArray]:
    present = share > _ZERO
    return (
        choose(present, gpp + share * more_gpp, gpp),
        choose(present, error + share * more_error, error),
        choose(present, flags | more_flags, flags),
    )


@dataclass(frozen=True)
class LinePredictor:
    """A line, f(index × radiation).

    A line that was fitted on clear days has a large negative intercept, which stands for the index of bare
    soil times a clear day's light. Given a dim day's PAR it would fall to zero. So it is evaluated for a
    clear day, and the result is scaled by the share of that light which arrived. That scaling is ours.

    Attributes:
        covers: Those that it serves.
        radiation: The kind that it is given, which may not be the kind that it was made with.
        potential: The clear day's PAR, or None if the line does not need it or cannot have it.
        scaled: Whether the result is scaled by the light.
        gap_growth: The share by which the error grows for each day from a clear observation.
    """

    fit: Fit
    covers: tuple[str, ...]
    index: Index
    radiation: Radiation
    potential: PotentialPar | None
    scaled: bool
    error: DailyError
    gap_growth: float

    @property
    def state(self) -> str:
        """The name of what it observes."""
        return f"{self.covers[0].replace('-', '_')}_index"

    @property
    def light_inputs(self) -> tuple[str, ...]:
        """What it reads of the day."""
        actual = (MEASURED_INPUTS[self.radiation],) if self.radiation in MEASURED_INPUTS else ()
        return actual + (self.potential.inputs if self.potential else ())

    def daily(self, inputs: Fields) -> GppPart:
        """The GPP of a pixel that is all under its covers.

        Args:
            inputs: Its `state`, its `light_inputs`, and perhaps `days_to_observation`.
        """
        clear = self.potential(inputs) if self.potential else np.nan
        if self.radiation == "potential":
            par, sky = clear, Daylight()
        else:
            arrived = measured_par(inputs, MEASURED_INPUTS[self.radiation])
            par = clear if self.scaled else arrived
            sky = (
                Daylight(arrived, clear, self.scaled, 0.0 if self.scaled else _CLEAR_DAY)
                if self.potential
                else Daylight()
            )
        radiation = par / PAR_PER_SHORTWAVE if self.fit.radiation == "shortwave" else par
        gpp, flags = self.fit.on_day(inputs[self.state], radiation, sky)
        return GppPart(
            gpp, self.error(gpp, inputs.get(DAYS_TO_OBSERVATION, _OBSERVED), self.gap_growth), flags
        )

    def settings(self) -> dict[str, Any]:
        """All that decides its values."""
        settings = self.fit.model_dump(mode="json", exclude_defaults=True)
        settings |= {"serves": list(self.covers), "par": self.radiation, "scale_by_light": self.scaled}
        if self.potential and self.potential.constant is not None:
            settings["par"] = self.potential.constant
        elif self.potential and self.potential.envelope:
            settings["potential_par"] = list(self.potential.envelope)
        elif self.potential:
            settings["par_fraction"] = self.potential.fraction
        return settings | {"error_scatter": self.error.scatter}


@dataclass(frozen=True)
class WeatherInputs:
    """The inputs that hold each of the general fit's drivers. Each is empty if there is none.

    Attributes:
        light: Those of measured light. A later one fills the gaps of an earlier.
        constant_par: One PAR for every day, in MJ m-2 d-1.
        sun: `day` and `lat`.
        humidity: A deficit, or `vapor_pressure`, which gives it together with the temperature.
    """

    light: tuple[str, ...] = ()
    constant_par: float | None = None
    sun: tuple[str, ...] = ()
    temperature: tuple[str, ...] = ()
    humidity: tuple[str, ...] = ()

    @classmethod
    def among(cls, available: Collection[str], par: Radiation | float | None) -> "WeatherInputs":
        """The best of the inputs on offer. A value that is not named as the day's is taken to be.

        Shortwave comes before PAR, since the clearness is defined by it and the fit was made with it.

        Args:
            available: The inputs on offer.
            par: The option of that name.
        """

        def offered(*names: str) -> tuple[str, ...]:
            return tuple(name for name in names if name in available)

        temperature = offered("air_temperature_daily", "air_temperature")[:1]
        humidity = offered("vapor_pressure_deficit_daily", "vapor_pressure_deficit")
        if temperature:
            humidity += offered("vapor_pressure")
        if isinstance(par, float):
            return cls(constant_par=par, temperature=temperature, humidity=humidity[:1])
        light = offered("shortwave_daily", "par") if par is None else offered(MEASURED_INPUTS.get(par, ""))
        sun = ("day", "lat") if {"day", "lat"} <= set(available) else ()
        return cls(light, None, sun, temperature, humidity[:1])

    @property
    def names(self) -> tuple[str, ...]:
        """Every input that is read."""
        return self.light + self.sun + self.temperature + self.humidity

    @property
    def placeholders(self) -> Drivers:
        """Drivers that are None exactly where the real ones will be."""
        present = (self.light or self.constant_par is not None, self.sun, self.temperature, self.humidity)
        return Drivers(*(np.zeros(()) if each else None for each in present))

    def drivers(self, inputs: Fields) -> Drivers:
        """The day's weather, in the formula's units.

        Args:
            inputs: They hold `names`.
        """
        par = None if self.constant_par is None else np.array(self.constant_par, np.float32)
        for name in self.light:
            if par is None:
                par = measured_par(inputs, name)
            elif _has_gaps(par):
                par = np.where(np.isnan(par), measured_par(inputs, name), par)
        sun = top_of_atmosphere(inputs, PAR_SHARE) if self.sun else None
        if sun is not None and not sun.min() >= DARK:
            sun = np.maximum(sun, DARK)
        return Drivers(par, sun, *self.air(inputs))

    def air(self, inputs: Fields) -> tuple[NDArray | None, NDArray | None]:
        """The day's temperature in K and its vapour pressure deficit in kPa, or None for either.

        Args:
            inputs: They hold `names`.
        """
        temperature = inputs[self.temperature[0]] if self.temperature else None
        humidity = inputs[self.humidity[0]] if self.humidity else None
        if self.humidity == ("vapor_pressure",):
            saturation = saturation_vapor_pressure(inputs[self.temperature[0]])
            humidity = np.maximum(saturation - inputs["vapor_pressure"], 0)
        return temperature, humidity


@dataclass(frozen=True)
class GeneralPredictor:
    """The general formula. Each pixel and day takes the coefficients that were fitted to what it has.

    Attributes:
        groups: The group of each cover that it serves.
        unseen: Those of them that none of the fit's towers stood in.
        state: The name of what it observes.
        available: The inputs on offer.
    """

    fit: GeneralFit
    groups: Mapping[str, str]
    unseen: frozenset[str]
    state: str
    available: frozenset[str]
    weather: WeatherInputs

    @cached_property
    def ndvi(self) -> Index:
        """The one index that it cannot do without."""
        return bind_index("ndvi", self.available)

    @cached_property
    def swir1(self) -> tuple[str, ...]:
        """That band, if it is of use and on offer."""
        usable = self.fit.greenness.wetness is not None and {"swir1", "nir"} <= self.available
        return ("swir1",) if usable and "nir" in self.ndvi.inputs else ()

    @cached_property
    def responses(self) -> list[Response]:
        """The sets of coefficients whose weather is on offer, the best informed first."""
        offered = self.weather.placeholders
        return [
            response
            for response in self.fit.responses.values()
            if all(driver is not None for driver in offered.read_by(response.variant))
        ]

    def observe(self, inputs: Fields) -> NDArray:
        """The greenness.

        Args:
            inputs: Those of `ndvi`, and `swir1` if it is used.
        """
        lswi = np.asarray(indices.ndvi(inputs["nir"], inputs["swir1"])) if self.swir1 else None
        return self.fit.greenness(self.ndvi(inputs), lswi)

    def daily(self, inputs: Fields, shares: Mapping[str, NDArray]) -> GppPart:
        """Its covers' part of the GPP.

        Args:
            inputs: Its `state`, its weather, and perhaps `days_to_observation`.
            shares: The share of the pixel under each of its covers that is present.
        """
        by_group = _summed_by(shares, self.groups)
        drivers = self.weather.drivers(inputs)
        gpp = error = np.array(np.nan, np.float32)
        flags, waiting = _NO_FLAGS, np.array(True)
        for response in self.responses:
            gaps = [np.isnan(each) for each in drivers.read_by(response.variant) if _has_gaps(each)]
            served = waiting & ~reduce(np.logical_or, gaps, np.array(False))
            if served.all():
                gpp, error = self._predict(response, inputs, drivers, by_group)
                break
            if served.any():
                own_gpp, own_error = self._predict(response, inputs, drivers, by_group)
                gpp, error = np.where(served, own_gpp, gpp), np.where(served, own_error, error)
                waiting = waiting & ~served
        else:
            flags = raised(NO_WEATHER, waiting)
        flags = flags | self._beyond_calibration(inputs, drivers, gpp, shares)
        return GppPart(gpp, error, flags)

    def with_climate_flags(self, part: GppPart, inputs: Fields) -> GppPart:
        """A line's part, flagged outside the towers' climates, and where it has a crop grow in a frost.

        A line has no term for the weather, so it would give a summer's uptake to any green canopy.

        Args:
            part: What the line gave.
            inputs: The day's weather, and perhaps `lat`.
        """
        temperature, humidity = self.weather.air(inputs)
        beyond = self._outside_climate(inputs, temperature, humidity)
        if temperature is not None and np.fmin.reduce(temperature, None) < FREEZING:
            beyond.append((temperature < FREEZING) & (part.gpp > 0))
        return part._replace(flags=part.flags | _beyond_any(beyond)) if beyond else part

    def settings(self) -> dict[str, Any]:
        """All that decides its values."""
        parameters = {name: each.value for name, each in self.fit.parameters().items()}
        text = json.dumps({"groups": self.fit.groups, "parameters": parameters})
        return {
            "source": self.fit.source,
            "serves": dict(self.groups),
            "unseen": sorted(self.unseen),
            "weather": list(self.weather.names),
            "par": self.weather.constant_par,
            # Every item carries this, so the coefficients that ship with fluxcore are named and not listed.
            "coefficients": sha256(text.encode()).hexdigest()
            if self.fit is built_in_fit()
            else json.loads(text),
        }

    def _predict(
        self, response: Response, inputs: Fields, drivers: Drivers, shares: Mapping[str, NDArray]
    ) -> tuple[NDArray, NDArray]:
        """GPP and its error, from one set of coefficients."""
        gpp, variance = response(inputs[self.state], drivers, shares)
        days = inputs.get(DAYS_TO_OBSERVATION, _OBSERVED)
        error = error_of_part(variance, reduce(add, shares.values()), days, self.fit.gap_growth)
        if not self.swir1:
            error *= response.swir1_penalty
        elif "swir1" in inputs and _has_gaps(inputs["swir1"]):
            error = np.where(np.isnan(inputs["swir1"]), error * response.swir1_penalty, error)
        return gpp, error

    def _beyond_calibration(
        self, inputs: Fields, drivers: Drivers, gpp: NDArray, shares: Mapping[str, NDArray]
    ) -> NDArray:
        beyond = [share > 0 for cover, share in shares.items() if cover in self.unseen]
        beyond += self._outside_climate(inputs, drivers.temperature, drivers.humidity)
        return _beyond_any(beyond + _outside(gpp, -np.inf, self.fit.climate.highest_gpp))

    def _outside_climate(
        self, inputs: Fields, temperature: NDArray | None, humidity: NDArray | None
    ) -> list[NDArray]:
        climate = self.fit.climate
        return [
            *_outside(np.abs(inputs["lat"]) if "lat" in inputs else None, *climate.latitudes),
            *_outside(temperature, *climate.temperatures),
            *_outside(humidity, -np.inf, climate.highest_deficit),
        ]


def _outside(values: NDArray | None, low: float, high: float) -> list[NDArray]:
    """Where the values are too high, and where too low, each only if there is such a place."""
    beyond = []
    # The extremes are found faster than each value can be compared, and seldom lie outside.
    if values is not None and np.fmax.reduce(values, None) > high:
        beyond.append(values > high)
    if values is not None and low > -np.inf and np.fmin.reduce(values, None) < low:
        beyond.append(values < low)
    return beyond


def _beyond_any(masks: list[NDArray]) -> NDArray:
    return raised(BEYOND_CALIBRATION, reduce(np.logical_or, masks)) if masks else _NO_FLAGS


def _summed_by(shares: Mapping[str, NDArray], groups: Mapping[str, str]) -> dict[str, NDArray]:
    summed: dict[str, NDArray] = {}
    for cover, share in shares.items():
        group = groups[cover]
        summed[group] = summed[group] + share if group in summed else share
    return summed


def _has_gaps(values: NDArray | None) -> TypeGuard[NDArray]:
    return values is not None and bool(np.isnan(np.min(values)))
