"""The light-use-efficiency closure, which gives carbon uptake along with transpiration."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxcore.flags import BEYOND_CALIBRATION, Flag
from fluxcore.models.base import Citation, Fields, Stage
from fluxcore.models.overpass.model import ENERGY, WATER
from fluxcore.models.overpass.pixels import given
from fluxcore.models.tseb.balance import Problem, Solution
from fluxcore.models.tseb.calibration import RELATION
from fluxcore.models.tseb.model import KUSTAS, NORMAN, TwoSource
from fluxcore.models.tseb.parameters import LueOptions, TsebParameters
from fluxcore.models.tseb.surface import Stand
from fluxcore.physics import carbon, chlorophyll
from fluxcore.physics.curves import curve
from fluxcore.physics.real import Real
from fluxcore.quantities import RESULTS
from fluxcore.units import CARBON_MOLAR_MASS, DAY

CO2 = 400.0
"""µmol mol-1, where none is given."""
CARBON_PER_MICROMOLE = CARBON_MOLAR_MASS * 1e-6
"""g."""
SOIL = ("soil_temperature", "soil_moisture")

CARBON = (
    *(RESULTS[name] for name in ("assimilation", "gpp", "gpp_total", "water_use_efficiency")),
    replace(RESULTS["net_uptake"], display=(-50, 50)),
)
NO_SOIL_DATA = Flag(
    23, "no_soil_data", "Soil temperature or moisture is missing, and so is net uptake", False
)

SCHULL = Citation(
    "Schull, Anderson, Houborg, Gitelson & Kustas (2014). Thermal-based modeling of coupled carbon, water "
    "and energy fluxes using nominal light use efficiencies constrained by leaf chlorophyll observations. "
    "Biogeosciences Discussions 11, 14133-14171.",
    "10.5194/bgd-11-14133-2014",
)


class TsebLue(TwoSource[LueOptions]):
    """The `tseb-lue` model, in which the stomata open as far as the canopy's use of light calls for.

    `fluxcore.physics.carbon` has the equations.
    """

    name = "tseb-lue"
    title = "Two-source energy balance with a light-use-efficiency canopy resistance"
    citations = (SCHULL, NORMAN, KUSTAS)
    options_type = LueOptions
    results = (*ENERGY, *WATER, *CARBON)
    own_flags = tuple(sorted((*TwoSource.own_flags, NO_SOIL_DATA), key=lambda flag: flag.bit))
    stomatal = True
    daily_outputs = ("et", "gpp")

    def parameters_of(self, cover: str) -> TsebParameters | None:
        """The option `nominal_efficiency` comes first, then a fit, and then the cover's own."""
        parameters = super().parameters_of(cover)
        wanted, fitted = self.options.nominal_efficiency, self.calibration.values(cover)
        changes: dict[str, Any] = {}
        if wanted == "chlorophyll" or (wanted is None and RELATION in fitted):
            changes["efficiency_from"] = "reflectance"
        elif wanted is not None or "nominal_efficiency" in fitted:
            changes["efficiency_from"] = "fixed"
        if isinstance(wanted, float):
            changes["nominal_efficiency"] = wanted
        return None if parameters is None else parameters.model_copy(update=changes)

    def extend(self, stage: Stage) -> Stage:
        stage = super().extend(stage)
        if not (self.options.crop or self.options.cover or self.context.mapped):
            self.warnings.append(
                "No crop was named, so photosynthesis is that of a C3 crop, which understates maize. "
                "Set `crop`, or add a crop map."
            )
        self.leaf_inputs = self._choose_efficiency()
        soil = SOIL if self.offered(*SOIL) == SOIL else ()
        if soil and not all(cover.soil_respiration for cover in self.mixture.parameters):
            self.warnings.append(
                "net_uptake uses soil respiration coefficients for prairie, which may be far off for your "
                "soil. Fit your own with `fluxcore calibrate`."
            )
        partial = ("water_use_efficiency", *(["net_uptake"] if soil else []))
        return Stage(
            required=stage.required + self.leaf_inputs,
            optional=stage.optional + self.offered("co2") + soil,
            outputs=("assimilation", *partial),
            partial=partial,
        )

    def conditions(self) -> dict[str, Any]:
        source = "measured" if self.leaf_inputs == ("chlorophyll",) else "retrieved"
        return super().conditions() | ({"chlorophyll": source} if self.leaf_inputs else {})

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"efficiency_from": list(self.leaf_inputs)}

    def close(self, problem: Problem, stand: Stand) -> tuple[Problem, dict[Flag, NDArray]]:
        inputs, cover, plants, light = stand
        efficiency, beyond = self._efficiency(stand)
        if cover.natural:
            efficiency = efficiency * carbon.frost_response(inputs["air_temperature"])
        if self.options.diffuse_gain:
            efficiency = efficiency * carbon.diffuse_gain(light.diffuse_share, cover.diffuse_response)
        co2, nominal_uptake = given(inputs, "co2", CO2), efficiency * light.absorbed_photons
        caveats = {BEYOND_CALIBRATION: beyond & (plants.leafy > 0)}
        if SOIL[0] in inputs:
            caveats[NO_SOIL_DATA] = np.isnan(inputs[SOIL[0]] + inputs[SOIL[1]])
        return problem._replace(
            green_fraction=plants.green,
            co2=np.where(nominal_uptake > 0, co2, 0),  # so that uptake is exactly zero in the dark
            light_resistance=carbon.light_resistance(
                co2, nominal_uptake, cover.nominal_ratio, cover.zero_ratio
            ),
            zero_ratio=cover.zero_ratio,
            stomatal_slope=cover.stomatal_slope,
            least_conductance=np.maximum(cover.leaf_conductance * plants.lai * plants.green, 1e-7),
        ), caveats

    def carbon(self, stand: Stand, solution: Solution) -> dict[str, NDArray]:
        fluxes = {"assimilation": solution.assimilation}
        if SOIL[0] in stand.inputs:
            fluxes["net_uptake"] = solution.assimilation - carbon.soil_respiration(
                stand.plants.lai * stand.plants.leafy,
                stand.inputs["soil_moisture"],
                stand.inputs["soil_temperature"],
                stand.cover.soil_respiration or carbon.PRAIRIE_RESPIRATION,
            )
        return fluxes

    def derived(self, fluxes: Fields, inputs: Fields) -> dict[str, NDArray]:
        results = super().derived(fluxes, inputs)
        gpp = fluxes["assimilation"] * (CARBON_PER_MICROMOLE * DAY)
        per_water = np.where(results["latent_heat"] < 1, np.nan, gpp / results["et"])
        return results | {"gpp": gpp, "water_use_efficiency": per_water}

    def observe(self, inputs: Fields) -> Fields:
        """The ratios to sunlight. Days have no net uptake, so its flag is dropped."""
        states = super().observe(inputs)
        return {**states, "flags": states["flags"] & ~np.uint32(NO_SOIL_DATA.mask)}

    def _choose_efficiency(self) -> tuple[str, ...]:
        """The inputs that nominal efficiency comes from: chlorophyll, reflectance, or none if fixed."""
        sources = {cover.efficiency_from for cover in self.mixture.parameters}
        inputs = self.offered("chlorophyll") if sources != {"fixed"} else ()
        if not inputs and "reflectance" in sources and self.context.sensor != "landsat-toa":
            inputs = chlorophyll.usable_bands(self.context.available)
        if not inputs:
            if self.options.nominal_efficiency == "chlorophyll":
                self.require("chlorophyll", remedy="Give it, or green, red and nir surface reflectance.")
            self.notes.append("Nominal light-use efficiency is fixed.")
            return ()
        source = "as given" if inputs == ("chlorophyll",) else "retrieved by a fit to simulated spectra"
        self.notes.append(f"Nominal light-use efficiency follows leaf chlorophyll, {source}.")
        return inputs

    def _efficiency(self, stand: Stand) -> tuple[Real, NDArray]:
        """βn of the whole canopy, and where it rests on a fit beyond its range. Dead leaves count once."""
        cover, green, beyond = stand.cover, stand.plants.green, np.zeros(1, bool)
        retrieved = "chlorophyll" not in self.leaf_inputs
        sources = ("reflectance",) if retrieved else ("reflectance", "chlorophyll")
        if not self.leaf_inputs or cover.efficiency_from not in sources:
            return cover.nominal_efficiency * green, beyond
        if retrieved:
            leaf, beyond = chlorophyll.retrieve({name: stand.inputs[name] for name in self.leaf_inputs})
        else:
            leaf = stand.inputs["chlorophyll"]
        relation = cover.efficiency_from_chlorophyll
        if relation:
            low, high = relation.x.range or (0, np.inf)
            return relation(green * leaf), beyond | (green * leaf < low) | (green * leaf > high)
        efficiency = curve("saturating", carbon.CHLOROPHYLL_CURVE, green * leaf)
        # C3 and C4 crops share the curve, so a retrieval that runs high must not turn one into the other.
        return np.minimum(efficiency, cover.highest_efficiency) if retrieved else efficiency, beyond
