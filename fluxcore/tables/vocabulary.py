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
from fluxcore.units import PAR_PER_SHORTWAVE, PPFD_PER_SHORTWAVE


def _by_name(*quantities: Quantity) -> dict[str, Quantity]:
    return {quantity.name: quantity for quantity in quantities}


HUMIDITIES = _by_name(
    Quantity("dew_point", "K", "Dew-point temperature", 180, 315, "weather"),
    Quantity("relative_humidity", "%", "Relative humidity", 0, 110, "weather"),
    Quantity("vapor_pressure_deficit", "kPa", "Vapour pressure deficit", 0, 12, "weather"),
    Quantity("specific_humidity", "kg kg-1", "Specific humidity", 0, 0.05, "weather"),
    Quantity("vapor_density", "g m-3", "Absolute humidity", 0, 60, "weather"),
    Quantity("vapor_fraction", "mmol mol-1", "Mole fraction of water vapour", 0, 80, "weather"),
)
WINDS = _by_name(
    Quantity("wind_east", "m s-1", "Eastward wind", -60, 60, "weather"),
    Quantity("wind_north", "m s-1", "Northward wind", -60, 60, "weather"),
)
FLUXES = _by_name(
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
QUANTITIES = INPUTS | HUMIDITIES | WINDS | FLUXES

DAILY_NAMES = {
    "shortwave_in": "shortwave_daily",
    "ppfd": "par",
    "assimilation": "gpp",
    "net_uptake": "net_uptake_daily",
}
"""What a quantity becomes in a row that covers a day."""

# How far below zero a sensor's offset or a model's rounding takes a quantity that cannot be negative.
_ZERO_OFFSETS = {
    "shortwave_in": 30.0,
    "shortwave_out": 30.0,
    "ppfd": 60.0,
    "ppfd_diffuse": 60.0,
    "vapor_pressure_deficit": 0.1,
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
class Rule:
    """One way to a quantity from others."""

    needs: tuple[str, ...]
    function: Callable[..., Any]


def _from_relative(humidity: NDArray, temperature: NDArray) -> NDArray:
    # Sensors read a little over 100 % in fog. What is far over stays wrong, to be flagged.
    humidity = np.where(
        plausible("relative_humidity", humidity), np.minimum(humidity, 100), humidity * np.nan
    )
    return humidity / 100 * saturation_vapor_pressure(temperature)


RULES = {
    "pressure": (Rule(("elevation",), pressure_at),),
    "wind_speed": (Rule(("wind_east", "wind_north"), np.hypot),),
    "vapor_pressure": (
        Rule(("relative_humidity", "air_temperature"), _from_relative),
        Rule(("dew_point",), saturation_vapor_pressure),
        Rule(("vapor_pressure_deficit", "air_temperature"), lambda d, t: saturation_vapor_pressure(t) - d),
        Rule(("specific_humidity", "pressure"), vapor_pressure_from_specific),
        Rule(("vapor_density", "air_temperature"), vapor_pressure_from_density),
        Rule(("vapor_fraction", "pressure"), lambda fraction, p: fraction * p / 1000),
    ),
    "shortwave_in": (Rule(("ppfd",), lambda ppfd: ppfd / PPFD_PER_SHORTWAVE),),
    "par": (Rule(("shortwave_daily",), lambda shortwave: shortwave * PAR_PER_SHORTWAVE),),
    "shortwave_daily": (Rule(("par",), lambda par: par / PAR_PER_SHORTWAVE),),
}
"""The ways to each quantity, the best first. A rule may need what an earlier quantity's rules give."""


def rules_for(given: Collection[str]) -> dict[str, Rule]:
    """The best rule for each quantity that is not given but follows from those that are."""
    found: dict[str, Rule] = {}
    for name, rules in RULES.items():
        usable = [rule for rule in rules if all(need in given or need in found for need in rule.needs)]
        if usable and name not in given:
            found[name] = usable[0]
    return found


def apply_rule(rule: Rule, values: Mapping[str, Any]) -> NDArray:
    with np.errstate(all="ignore"):
        return rule.function(*(np.asarray(values[name]) for name in rule.needs))
