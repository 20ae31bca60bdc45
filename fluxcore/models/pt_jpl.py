"""PT-JPL: Priestley-Taylor evaporation, held back by what NDVI and the air's humidity say about water.

    canopy = 1.26 ε (Rn - Rns) [fwet + (1 - fwet) fg fT fM]
    soil   = 1.26 ε (Rns - G) [fwet + (1 - fwet) fSM]

`fluxcore.physics.evaporation` has each factor. Surface temperature enters only through net radiation.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from fluxcore.models.base import Citation, Fields, Stage
from fluxcore.models.overpass.mixture import SurfaceParameters
from fluxcore.models.overpass.one_source import OneSource, Potential
from fluxcore.models.overpass.pixels import given
from fluxcore.physics import evaporation
from fluxcore.physics.indices import ndvi
from fluxcore.physics.real import Real

FISHER = Citation(
    "Fisher, Tu & Baldocchi (2008). Global estimates of the land-atmosphere water flux based on monthly "
    "AVHRR and ISLSCP-II data, validated at 16 FLUXNET sites. Remote Sensing of Environment 112, 901-919.",
    "10.1016/j.rse.2007.06.025",
)


class PtJplParameters(SurfaceParameters):
    """A cover's parameters in PT-JPL.

    Attributes:
        factor: Multiplies latent heat. It is our fit to towers; 1 is the published model.
    """

    factor: float = Field(gt=0, le=2)


class PtJpl(OneSource[PtJplParameters]):
    """The `pt-jpl` model. Its `transpiration` includes the water that evaporates from wet leaves.

    >>> import fluxcore
    >>> meadow = dict(ndvi=0.8, ndvi_max=0.8, surface_temperature=300.0, air_temperature=298.15,
    ...               vapor_pressure=1.6, pressure=100.0, shortwave_in=800.0, longwave_in=359.3,
    ...               time=np.datetime64("2020-07-15T12:06"), lat=45.0, lon=0.0)
    >>> round(fluxcore.estimate("pt-jpl", meadow, cover="grass").net_radiation.item())  # 0.84 S - 0.97 · 100
    575
    """

    name = "pt-jpl"
    title = "Priestley-Taylor evapotranspiration with the constraints of PT-JPL"
    version = 1
    citations = (FISHER,)
    parameters_type = PtJplParameters
    parameter_group = "pt-jpl"

    def extend(self, stage: Stage) -> Stage:
        stage = super().extend(stage)
        source = tuple(name for name in stage.required if name in ("red", "nir", "ndvi", "lai"))
        if not self.offered("ndvi_max"):
            if not self.context.has_season:
                self.notes.append("Without ndvi_max, each pixel is taken to be at its season's greenest.")
                return stage
            self.peaks = Stage(required=source, outputs=("ndvi_max",))
            self.notes.append("ndvi_max is each pixel's highest NDVI in the period's clear scenes.")
        return replace(stage, optional=(*stage.optional, "ndvi_max"))

    def peak(self, inputs: Fields) -> Fields:
        """NDVI, of which the season's highest becomes `ndvi_max`."""
        if "nir" in inputs:
            index = ndvi(inputs["nir"], inputs["red"])
        else:
            index = inputs["ndvi"].copy() if "ndvi" in inputs else evaporation.ndvi_from_lai(inputs["lai"])
        return {"ndvi_max": np.asarray(index), "flags": np.zeros((), np.uint32)}

    def evaporated(self, inputs: Fields, cover: PtJplParameters, potential: Potential) -> tuple[Real, Real]:
        temperature, vapor, index = inputs["air_temperature"], inputs["vapor_pressure"], inputs["ndvi"]
        wet = evaporation.wet_share(temperature, vapor)
        plants = evaporation.plant_constraint(index, given(inputs, "ndvi_max", index))
        canopy = wet + (1 - wet) * evaporation.cold_constraint(temperature) * plants
        soil = wet + (1 - wet) * evaporation.soil_moisture_constraint(temperature, vapor)
        return cover.factor * canopy * potential.canopy, cover.factor * soil * potential.soil
