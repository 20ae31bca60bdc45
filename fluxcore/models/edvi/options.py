"""The options of the EDVI model, and the radiometers that it knows."""

import re
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from fluxcore.errors import suggest
from fluxcore.models.fitted import FittedOptions


class Radiometer(NamedTuple):
    """The two channels of a microwave sensor.

    Attributes:
        low: The frequency near 19 GHz, in GHz.
        high: The frequency near 37 GHz, in GHz.
        incidence: The nominal angle of view from the vertical, in degrees.
    """

    low: float
    high: float
    incidence: float


SENSORS = {
    "ssmi": Radiometer(low=19.35, high=37.0, incidence=53.1),
    "ssmis": Radiometer(low=19.35, high=37.0, incidence=53.1),
    "tmi": Radiometer(low=19.35, high=37.0, incidence=53.1),
    "gmi": Radiometer(low=18.7, high=36.64, incidence=52.8),
    "amsr2": Radiometer(low=18.7, high=36.5, incidence=55.0),
    "amsre": Radiometer(low=18.7, high=36.5, incidence=55.0),
}


def sensor_key(name: object) -> str:
    """A sensor's name as `SENSORS` spells it.

    Args:
        name: In any letter case, with or without spaces, slashes and hyphens.

    >>> sensor_key("SSM/I")
    'ssmi'
    """
    return re.sub(r"[\s/_-]", "", str(name).lower())


def _known_sensor(name: Any) -> str:
    if sensor_key(name) not in SENSORS:
        raise ValueError(f"unknown sensor {name!r}. {suggest(name, SENSORS)}")
    return sensor_key(name)


class EdviOptions(FittedOptions):
    """The options of the EDVI model. The thresholds of the screens are our choices.

    Attributes:
        sensor: One of `SENSORS`; by default the product's, or else SSM/I.
        clouds_from: The input that says how much water the clouds hold. By default it is `cloud_water` if
            that is given, and else `shortwave_in`, which is the paper's way.
        max_rain: The most rain that passes the screen, mm h-1.
        max_water_fraction: The greatest share of open water that passes the screen.
    """

    sensor: Annotated[str, BeforeValidator(_known_sensor)] | None = None
    clouds_from: Literal["cloud_water", "shortwave_in"] | None = None
    max_rain: float = Field(0.1, ge=0)
    max_water_fraction: float = Field(0.05, ge=0, le=1)
