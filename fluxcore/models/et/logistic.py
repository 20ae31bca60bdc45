"""The ensemble's third member: an evaporative fraction that is logistic in greenness and warmth.

    LE = potential/(1 + exp(-x)),   x = intercept + greenness · NDVI - warmth · (Ts - Ta)/S

It is our own fit to towers. It reads the thermal image as TSEB does, but needs no wind and no resistances.
"""

import numpy as np
from pydantic import Field

from fluxcore.models.base import Fields
from fluxcore.models.overpass.mixture import SurfaceParameters
from fluxcore.models.overpass.model import DIMMEST_SUN
from fluxcore.models.overpass.one_source import OneSource, Potential
from fluxcore.physics.real import Real

EXCESS_RANGE = (-10.0, 30.0)
"""K. Surface less air temperature is held within what the towers saw."""


class LogisticParameters(SurfaceParameters):
    """A cover's terms of x.

    Attributes:
        intercept: x of bare ground that is as warm as the air.
        greenness: The rise in x for a unit of NDVI.
        warmth: The fall in x for a unit of (Ts - Ta)/S, in W m-2 K-1.
    """

    intercept: float = Field(ge=-10, le=10)
    greenness: float = Field(ge=0, le=20)
    warmth: float = Field(ge=0, le=1000)


class Logistic(OneSource[LogisticParameters]):
    """Leaves and soil each evaporate the same share of their potential."""

    name = "et"
    title = "Logistic evaporative fraction"
    version = 1
    citations = ()
    parameters_type = LogisticParameters
    parameter_group = "logistic"

    def evaporated(
        self, inputs: Fields, cover: LogisticParameters, potential: Potential
    ) -> tuple[Real, Real]:
        excess = np.clip(inputs["surface_temperature"] - inputs["air_temperature"], *EXCESS_RANGE)
        warmth = excess / np.maximum(inputs["shortwave_in"], DIMMEST_SUN)
        share = 1 / (1 + np.exp(cover.warmth * warmth - cover.greenness * inputs["ndvi"] - cover.intercept))
        return share * potential.canopy, share * potential.soil
