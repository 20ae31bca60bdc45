"""The quantities that tables and weather files hold beside the glossary's inputs, and how they relate."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics.air import (
    pressure_at,
    saturation_vapor_pressure,
    vapor_pressure_from_density,
    vapor_pressure_from_specific,
)
from fluxcore.quantities import INPUTS, Quantity
from fluxcore.quantities.quantity import by_name
from fluxcore.units import DAY, PAR_PER_SHORTWAVE, PPFD_PER_SHORTWAVE

HUMIDITIES = by_name(
    Quantity("dew_point", "K", "Dew-point temperature", 180, 315, "weather"),
    Quantity("relative_humidity", "%", "Relative humidity", 0, 110, "weather"),
    INPUTS["vapor_pressure_deficit"],
    Quantity("specific_humidity", "kg kg-1", "Specific humidity", 0, 0.05, "weather"),
    Quantity("vapor_density", "g m-3", "Absolute humidity", 0, 60, "weather"),
    Quantity("vapor_fraction", "mmol mol-1", "Mole fraction of water vapour", 0, 80, "weather"),
)
WINDS = by_name(
    Quantity("wind_east", "m s-1", "Eastward wind", -60, 60, "weather"),
    Quantity("wind_north", "m s-1", "Northward wind", -60, 60, "weather"),
)
OF_A_DAY = by_name(
    Quantity("air_temperature_min", "K", "Lowest air temperature", 180, 335, "weather", time="day"),
    Quantity("air_temperature_max", "K", "Highest air temperature", 200, 335, "weather", time="day"),
    Quantity("relative_humidity_min", "%", "Lowest relative humidity", 0, 110, "weather", time="day"),
    Quantity("relative_humidity_max", "%", "Highest relative humidity", 0, 110, "weather", time="day"),
    Quantity("day_length", "s", "Time from sunrise to sunset", 0, DAY, "weather", time="day"),
)
"""What daily weather gives in place of 24-hour means."""
FLUXES = by_name(
    Quantity("net_radiation", "W m-2", "Net radiation, downward", -300, 1200),
    Quantity("latent_heat", "W m-2", "Latent heat flux, upward", -400, 1200),
    Quantity("sensible_heat", "W m-2", "Sensible heat flux, upward", -500, 1000),
    Quantity("soil_heat", "W m-2", "Soil heat flux, downward", -300, 600),
    Quantity("shortwave_out", "W m-2", "Reflected shortwave radiation", 0, 1300),
    Quantity("longwave_out", "W m-2", "Outgoing longwave radiation", 90, 1100),
    Quantity("assimilation", "µmol m-2 s-1", "Gross carbon uptake", -50, 120),
    Quantity("net_uptake", "µmol m-2 s-1", "Net carbon uptake, the negative of NEE", -100, 120),
    Quantity("gpp", "g C m-2 d-1", "Gross carbon uptake of the day", -10, 50),
    Quantity("net_uptake_daily", "g C m-2 d-1", "Net carbon uptake of the day", -30, 40),
    Quantity("et", "mm d-1", "Evapotranspiration of the day", -5, 25),
)
"""What towers measure and models predict."""
QUANTITIES = INPUTS | HUMIDITIES | WINDS | OF_A_DAY | FLUXES

DAILY_NAMES = {
    "shortwave_in": "shortwave_daily",
    "ppfd": "par",
    "assimilation": "gpp",
    "net_uptake": "net_uptake_daily",
}
"""What a quantity becomes in a row that covers a day."""
DAILY_MEANS = {
    "air_temperature": "air_temperature_daily",
    "vapor_pressure_deficit": "vapor_pressure_deficit_daily",
}
"""The states of the air whose 24-hour means are inputs of their own."""

MISSING = (-9999, -9999.9, -9999.99, -99999, -999, -999.9, -6999, -7999, 6999, 7999, 9999, 9999.9)
"""The numbers that files write for no value."""

# How far below zero a sensor's offset or a model's rounding takes a quantity that cannot be negative.
_ZERO_OFFSETS = {
    "shortwave_in": 30.0,
    "shortwave_out": 30.0,
    "ppfd": 60.0,
    "ppfd_diffuse": 60.0,
    "vapor_pressure_deficit": 0.1,
    "vapor_pressure_deficit_daily": 0.1,
    "rain": 0.01,
    "cloud_water": 0.01,
    "snow_water": 0.01,
    "soil_moisture": 0.01,
}


def zeroed(name: str, values: NDArray) -> NDArray:
    """With small negative readings, such as a radiometer's at night, set to zero."""
    if name not in _ZERO_OFFSETS:
        return values
    return np.where((values <= 0) & (values >= -_ZERO_OFFSETS[name]), 0, values)


def plausible(name: str, values: NDArray) -> NDArray[np.bool_]:
    return (values >= QUANTITIES[name].low) & (values <= QUANTITIES[name].high)


@dataclass(frozen=True)
class Derivation:
    """One way to a quantity from others."""

    needs: tuple[str, ...]
    function: Callable[..., Any]


def _share(humidity: NDArray) -> NDArray:
    """Relative humidity as a fraction. Sensors read a little over 100 % in fog; far over is no value."""
    return np.where(plausible("relative_humidity", humidity), np.minimum(humidity, 100), np.nan) / 100


def _from_relative(humidity: NDArray, temperature: NDArray) -> NDArray:
    return _share(humidity) * saturation_vapor_pressure(temperature)


def _mean_saturation(coldest: NDArray, warmest: NDArray) -> NDArray:
    """A day's saturation vapour pressure, from its extremes of temperature (FAO-56 eq. 12)."""
    return np.asarray(saturation_vapor_pressure(coldest) + saturation_vapor_pressure(warmest)) / 2


def _from_extremes(driest: NDArray, wettest: NDArray, coldest: NDArray, warmest: NDArray) -> NDArray:
    """A day's vapour pressure: the air is wettest when it is coldest (FAO-56 eq. 17)."""
    return (_from_relative(wettest, coldest) + _from_relative(driest, warmest)) / 2


def _deficit(saturation: Any, vapor_pressure: NDArray) -> NDArray:
    """Air a little past saturation has no deficit. What is far past stays negative, to be flagged."""
    deficit = saturation - vapor_pressure
    return np.where(deficit > -0.3 * saturation, np.maximum(deficit, 0), deficit)


def _deficit_at(temperature: NDArray, vapor_pressure: NDArray) -> NDArray:
    return _deficit(saturation_vapor_pressure(temperature), vapor_pressure)


RULES: dict[str, tuple[Derivation, ...]] = {
    "pressure": (Derivation(("elevation",), pressure_at),),
    "wind_speed": (Derivation(("wind_east", "wind_north"), np.hypot),),
    "vapor_pressure": (
        Derivation(("relative_humidity", "air_temperature"), _from_relative),
        Derivation(("dew_point",), saturation_vapor_pressure),
        Derivation(
            ("vapor_pressure_deficit", "air_temperature"), lambda d, t: saturation_vapor_pressure(t) - d
        ),
        Derivation(("specific_humidity", "pressure"), vapor_pressure_from_specific),
        Derivation(("vapor_density", "air_temperature"), vapor_pressure_from_density),
        Derivation(("vapor_fraction", "pressure"), lambda fraction, p: fraction * p / 1000),
    ),
    "vapor_pressure_deficit": (Derivation(("air_temperature", "vapor_pressure"), _deficit_at),),
    "shortwave_in": (Derivation(("ppfd",), lambda ppfd: ppfd / PPFD_PER_SHORTWAVE),),
    "par": (Derivation(("shortwave_daily",), lambda shortwave: shortwave * PAR_PER_SHORTWAVE),),
    "shortwave_daily": (Derivation(("par",), lambda par: par / PAR_PER_SHORTWAVE),),
}
"""The ways to each quantity, the best first. A rule may need what an earlier quantity's rules give."""


_EXTREMES = ("air_temperature_min", "air_temperature_max")
DAILY_RULES = {
    "air_temperature_daily": (
        Derivation(("air_temperature",), np.asarray),
        Derivation(_EXTREMES, lambda coldest, warmest: (coldest + warmest) / 2),
    ),
    "pressure": RULES["pressure"],
    "vapor_pressure": (
        Derivation(("dew_point",), saturation_vapor_pressure),
        Derivation(("specific_humidity", "pressure"), vapor_pressure_from_specific),
        Derivation(("relative_humidity_min", "relative_humidity_max", *_EXTREMES), _from_extremes),
        Derivation(("relative_humidity", *_EXTREMES), lambda rh, *t: _share(rh) * _mean_saturation(*t)),
        Derivation(("relative_humidity", "air_temperature_daily"), _from_relative),
        Derivation(("vapor_density", "air_temperature_daily"), vapor_pressure_from_density),
    ),
    "vapor_pressure_deficit_daily": (
        Derivation(("vapor_pressure_deficit",), np.asarray),
        Derivation(("vapor_pressure", *_EXTREMES), lambda vapor, *t: _deficit(_mean_saturation(*t), vapor)),
        Derivation(("air_temperature_daily", "vapor_pressure"), _deficit_at),
    ),
    "par": RULES["par"],
    "shortwave_daily": RULES["shortwave_daily"],
}
"""The same for values that each stand for a whole day, by chapter 3 of FAO-56 (Allen et al. 1998)."""

Derivations = Mapping[str, tuple[Derivation, ...]]


def rules_for(given: Collection[str], ways: Derivations = RULES) -> dict[str, Derivation]:
    """The best rule for each quantity that is not given but follows from those that are."""
    found: dict[str, Derivation] = {}
    for name, rules in ways.items():
        usable = [rule for rule in rules if all(need in given or need in found for need in rule.needs)]
        if usable and name not in given:
            found[name] = usable[0]
    return found


def apply_rule(rule: Derivation, values: Mapping[str, Any]) -> NDArray:
    with np.errstate(all="ignore"):
        return rule.function(*(np.asarray(values[name]) for name in rule.needs))
