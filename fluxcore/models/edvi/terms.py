"""What the EDVI model declares: sensors, options, results, flags and the relations that it can use."""

import re
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from fluxcore import quantities
from fluxcore.errors import suggest
from fluxcore.flags import Flag
from fluxcore.models.fitted import (
    EVAPORATIVE_FRACTION,
    NET_UPTAKE,
    NET_UPTAKE_DAILY,
    NET_UPTAKE_TOTAL,
    FittedOptions,
    Slot,
)
from fluxcore.quantities import microwave
from fluxcore.units import PAR_PER_SHORTWAVE, PPFD_PER_SHORTWAVE


class Sensor(NamedTuple):
    """The two frequencies in GHz, and the nominal incidence in degrees."""

    low: float
    high: float
    incidence: float


SENSORS = {
    "ssmi": Sensor(19.35, 37.0, 53.1),
    "ssmis": Sensor(19.35, 37.0, 53.1),
    "tmi": Sensor(19.35, 37.0, 53.1),
    "gmi": Sensor(18.7, 36.64, 52.8),
    "amsr2": Sensor(18.7, 36.5, 55.0),
    "amsre": Sensor(18.7, 36.5, 55.0),
}


def sensor_key(name: object) -> str:
    """A sensor's name as `SENSORS` spells it: "SSM/I" becomes "ssmi"."""
    return re.sub(r"[\s/_-]", "", str(name).lower())


def _known_sensor(name: Any) -> str:
    if sensor_key(name) not in SENSORS:
        raise ValueError(f"unknown sensor {name!r}. {suggest(name, SENSORS)}")
    return sensor_key(name)


class EdviOptions(FittedOptions):
    sensor: Annotated[str, BeforeValidator(_known_sensor)] | None = None
    max_rain: float = Field(0.1, ge=0)
    max_water_fraction: float = Field(0.05, ge=0, le=1)


CLEAR_SKY = 0.01
"""The most cloud water, in kg m-2, under which the sky counts as clear: an optical depth of about 2."""

RAIN = Flag(16, "rain", "Rain, which scatters microwaves", True)
FROZEN = Flag(17, "frozen", "The surface is below freezing", True)
OPEN_WATER = Flag(18, "open_water", "Too much open water in the footprint", True)
INCOMPLETE = Flag(19, "incomplete", "The input of a screen, of a flux or of edvi_h is missing here", False)
ABOVE_UNITY = Flag(20, "emissivity_above_one", "An emissivity exceeds 1: suspect the temperature", False)
BEYOND_CANOPY = Flag(21, "beyond_canopy_model", "No canopy water content gives this EDVI", False)
AMBIGUOUS = Flag(22, "ambiguous_water", "A wetter canopy would give the same EDVI", False)
FLAGS = (RAIN, FROZEN, OPEN_WATER, INCOMPLETE, ABOVE_UNITY, BEYOND_CANOPY, AMBIGUOUS)

LATENT_HEAT = replace(quantities.RESULTS["latent_heat"], low=0, display=(0, 500))
ET = replace(quantities.RESULTS["et"], low=0, display=(0, 6))
RESULTS = (
    *microwave.RESULTS.values(),
    EVAPORATIVE_FRACTION,
    LATENT_HEAT,
    NET_UPTAKE,
    ET,
    NET_UPTAKE_DAILY,
    replace(quantities.RESULTS["et_total"], display=(0, 600)),
    NET_UPTAKE_TOTAL,
)

RADIATION = {
    "latent_heat": "shortwave_in",
    "net_uptake": "ppfd",
    "et": "shortwave_daily",
    "net_uptake_daily": "par",
}
"""For each flux, the radiation that EDVI is multiplied by."""
FROM_SHORTWAVE = {
    "ppfd": ("shortwave_in", PPFD_PER_SHORTWAVE),
    "par": ("shortwave_daily", PAR_PER_SHORTWAVE),
}
"""What stands in for light that is not given, and its scale."""

_LIGHT = {"edvi*ppfd": "µmol m-2 s-1"}
RELATIONS = {
    "evaporative_fraction": Slot(EVAPORATIVE_FRACTION, {"edvi": "1"}),
    "latent_heat": Slot(LATENT_HEAT, {"edvi*shortwave_in": "W m-2"}),
    "net_uptake": Slot(NET_UPTAKE, _LIGHT),
    "net_uptake_clear": Slot(NET_UPTAKE, _LIGHT),
    "net_uptake_cloudy": Slot(NET_UPTAKE, _LIGHT),
    "et": Slot(ET, {"edvi*shortwave_daily": "W m-2"}),
    "net_uptake_daily": Slot(NET_UPTAKE_DAILY, {"edvi*par": "MJ m-2 d-1"}),
}
"""The relations that a coefficient file may hold. Its `conditions` must name the `sensor`."""
