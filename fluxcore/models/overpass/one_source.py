"""The base of the models that take leaves and soil as one surface, and share out its available energy."""

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fluxcore.flags import BEYOND_CALIBRATION
from fluxcore.models.base import Fields, Stage
from fluxcore.models.fields import raised
from fluxcore.models.overpass.mixture import SurfaceParameters
from fluxcore.models.overpass.model import (
    ENERGY,
    IMPOSSIBLE,
    LOW_SUN,
    UNMAPPED_COVER,
    WATER,
    OverpassModel,
    OverpassOptions,
    sky_longwave,
)
from fluxcore.physics import evaporation, radiation
from fluxcore.physics.real import Real

ParametersT = TypeVar("ParametersT", bound=SurfaceParameters)


class Potential(NamedTuple):
    """What leaves and soil would evaporate if wet, 1.26 ε times the energy of each, W m-2."""

    canopy: Real
    soil: Real


class OneSource(OverpassModel[OverpassOptions, ParametersT]):
    """Net radiation from a cover's albedo, and soil heat from NDVI. A subclass says how much evaporates."""

    options_type = OverpassOptions
    results = (*ENERGY, *WATER)
    own_flags = (LOW_SUN, UNMAPPED_COVER, IMPOSSIBLE)

    @abstractmethod
    def evaporated(self, inputs: Fields, cover: ParametersT, potential: Potential) -> tuple[Real, Real]:
        """The latent heat of the canopy and of the soil, W m-2.

        Args:
            inputs: Packed pixels, with `ndvi`.
            cover: The cover's parameters.
            potential: What each would evaporate if wet.
        """

    def extend(self, stage: Stage) -> Stage:
        names = self.vegetation_inputs()
        if not names:
            if not self.offered("lai"):
                self.require("ndvi", remedy="Give ndvi, or red and nir reflectance, or lai.")
            names = self.offered("lai", "green_fraction")
            self.notes.append("NDVI is inferred from green leaf area.")
        return replace(stage, required=stage.required + names)

    def fluxes(self, inputs: Fields, cover: ParametersT) -> dict[str, NDArray]:
        if "ndvi" not in inputs:
            green_lai = inputs["lai"] * inputs.get("green_fraction", 1)
            inputs = {**inputs, "ndvi": np.asarray(evaporation.ndvi_from_lai(green_lai))}
        index, shortwave = inputs["ndvi"], inputs["shortwave_in"]
        longwave = sky_longwave(inputs, self._cloud(inputs))
        net = radiation.surface_net_radiation(
            shortwave, longwave, inputs["surface_temperature"], cover.albedo
        )
        # The curve of soil heat is for the day. A surface that loses radiation draws on the soil at any hour.
        soil_heat = net * evaporation.soil_heat_share(index, np.where(net > 0, inputs["solar_hour"], 12))
        soil_net = net * evaporation.soil_radiation_share(index)
        wet = evaporation.PRIESTLEY_TAYLOR * evaporation.equilibrium_share(
            inputs["air_temperature"], inputs["vapor_pressure"], inputs["pressure"]
        )
        potential = Potential(wet * np.maximum(net - soil_net, 0), wet * np.maximum(soil_net - soil_heat, 0))
        canopy, soil = self.evaporated(inputs, cover, potential)
        return {
            "net_radiation": np.asarray(net),
            "soil_heat": np.asarray(soil_heat),
            "transpiration": np.asarray(canopy),
            "soil_evaporation": np.asarray(soil),
            "flags": raised(BEYOND_CALIBRATION, index < 0),  # open water, which NDVI would call dry ground
        }

    def _cloud(self, inputs: Fields) -> Real:
        """The share of the sky under cloud, as shortwave implies it."""
        if self.clear_sky:
            return 0.0
        return radiation.split_sunlight(
            inputs["shortwave_in"], inputs["cos_zenith"], inputs["pressure"]
        ).cloud
