"""What both two-source models share, and the Priestley-Taylor closure."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from fluxcore.covers.table import CROPLAND, CoverTable, cover_table
from fluxcore.flags import BEYOND_CALIBRATION, NO_SOLUTION, Flag
from fluxcore.models.base import Citation, Context, Fields, Stage
from fluxcore.models.fields import flag_bits, raised
from fluxcore.models.overpass.model import (
    ENERGY,
    IMPOSSIBLE,
    LOW_SUN,
    UNMAPPED_COVER,
    WATER,
    OverpassModel,
)
from fluxcore.models.tseb import exposed_soil, surface
from fluxcore.models.tseb.balance import SOIL_AT_LIMIT, STRESSED, UNSOLVED, Problem, Solution
from fluxcore.models.tseb.calibration import CONDITIONS, TsebCalibration
from fluxcore.models.tseb.parameters import STRUCTURE, TsebOptions, TsebParameters
from fluxcore.models.tseb.solver import solve
from fluxcore.models.tseb.surface import Stand
from fluxcore.physics import evaporation

OptionsT = TypeVar("OptionsT", bound=TsebOptions)

WETNESS_ROUNDS = 8
MOST_ADVECTION = 400.0
"""W m-2. A surface that would draw more heat than this from the air is cloud, or has the wrong weather."""
WETTING_RAIN = 2.0
"""mm in 48 hours, after which dry air no longer means dry soil. The threshold is ours."""

STRESS = Flag(16, "stress", "The surface is too warm for unstressed transpiration, so it was lowered", False)
DRY = Flag(17, "dry", "Latent heat is under 1 W m-2, so there is no water-use efficiency", False)
BARE_SOIL = Flag(18, "bare_soil", "Almost no leaves: solved as a single source", False)
COLD_SOIL = Flag(
    19, "cold_soil", "The soil is at its lower limit or 10 K under the air: doubt the split", False
)
HEIGHTS_MOVED = Flag(21, "heights_moved", "Weather from below the canopy top was moved above it", False)
HEIGHT_ASSUMED = Flag(25, "height_assumed", "canopy_height has a gap, so the cover's is taken", False)

NORMAN = Citation(
    "Norman, Kustas & Humes (1995). Source approach for estimating soil and vegetation energy fluxes in "
    "observations of directional radiometric surface temperature. Agricultural and Forest Meteorology 77, "
    "263-293.",
    "10.1016/0168-1923(95)02265-Y",
)
KUSTAS = Citation(
    "Kustas & Norman (1999). Evaluation of soil and vegetation heat flux predictions using a simple "
    "two-source model with radiometric temperatures for partial canopy cover. Agricultural and Forest "
    "Meteorology 94, 13-29.",
    "10.1016/S0168-1923(99)00005-2",
)


class TwoSource(OverpassModel[OptionsT, TsebParameters]):
    """The energy balance of canopy and soil. A subclass says what an unstressed canopy would transpire.

    Args:
        options, context: As for any model.
    """

    version = 3
    parameters_type = TsebParameters
    parameter_group = "tseb"
    own_flags: ClassVar[tuple[Flag, ...]] = (
        *(STRESS, DRY, BARE_SOIL, COLD_SOIL, LOW_SUN),
        *(HEIGHTS_MOVED, UNMAPPED_COVER, IMPOSSIBLE, HEIGHT_ASSUMED),
    )
    too_cold = BEYOND_CALIBRATION  # The heat that it would draw from the air decides: see MOST_ADVECTION.
    stomatal: ClassVar[bool]
    """Whether the solver finds the canopy's resistance, and with it the uptake of carbon."""

    def __init__(self, options: OptionsT, context: Context) -> None:
        self.calibration = TsebCalibration(options.coefficients, context.covers, bool(context.mapped))
        super().__init__(options, context)
        modelled = [name for name, cover in self.parameters.items() if cover]
        self.warnings += self.calibration.warnings(modelled, self.conditions())
        if not self.stomatal and options.coefficients and not self.calibration.holds("clumping"):
            self.warnings.append(f"The coefficients hold no clumping, which is all that {self.name} takes.")

    @abstractmethod
    def close(self, problem: Problem, stand: Stand) -> tuple[Problem, dict[Flag, NDArray]]:
        """The problem with its closure, and where each of the closure's own flags is raised.

        Args:
            problem: All but the closure.
            stand: The pixels that it was posed for.
        """

    def carbon(self, stand: Stand, solution: Solution) -> dict[str, NDArray]:
        """The closure's fluxes of carbon, µmol m-2 s-1.

        Args:
            stand: The pixels.
            solution: Their energy balance.
        """
        return {}

    def conditions(self) -> dict[str, Any]:
        """The settings that a fitted value depends on. Clumping counts where all covers have the same."""
        clumping = {cover.clumping for cover in self.mixture.parameters}
        shared = {"clumping": clumping.pop()} if len(clumping) == 1 else {}
        return self.options.model_dump(mode="json", include=CONDITIONS) | shared

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"coefficients": self.calibration.deciding}

    def parameters_of(self, cover: str) -> TsebParameters | None:
        parameters, crop = super().parameters_of(cover), super().parameters_of(CROPLAND)
        if parameters is None or crop is None:
            return None
        asked = self.options.natural_cover
        if parameters.natural and (asked == "published" or (asked is None and cover == self._named("crop"))):
            parameters = crop.model_copy(update={name: getattr(parameters, name) for name in STRUCTURE})
        changes: dict[str, Any] = {"clumping": self.options.clumping} if self.options.clumping else {}
        # Where no cover is named, a height of 0 is the lowest canopy, as in every release.
        names_cover = self.options.cover or self.context.has_land_cover or asked == "adapted"
        if names_cover and "zero_height_is_gap" not in parameters.model_fields_set:
            changes["zero_height_is_gap"] = True
        return parameters.model_copy(update=self.calibration.values(cover) | changes)

    def extend(self, stage: Stage) -> Stage:
        names = self.offered("lai", "green_fraction")
        if "lai" not in names:
            names += self.vegetation_inputs() or self.require(
                "lai", remedy="Give lai, or red and nir reflectance or ndvi to derive it from."
            )
            self.notes.append("Leaf area is from NDVI, by a curve for maize and soybean (Viña et al. 2011).")
        elif len(self.offered("red", "nir")) == 2 and (
            "green_fraction" not in names or any(cover.soil_from_image for cover in self.mixture.parameters)
        ):
            names += self.vegetation_inputs()
        optional = self.offered("canopy_height", "view_zenith", "canopy_cover")
        if not self.clear_sky:
            optional += self.offered("ppfd", "ppfd_diffuse")
        if any(
            cover.natural and cover.soil_wetting and not cover.wet_soil for cover in self.mixture.parameters
        ):
            optional += self.offered("rain_48h")
        self._explain_canopy(names)
        wind = self.require("wind_speed", remedy="It takes the weather at the moment of the image.")
        return replace(stage, required=stage.required + wind + names, optional=stage.optional + optional)

    def fluxes(self, inputs: Fields, cover: TsebParameters) -> dict[str, NDArray]:
        plants = surface.vegetation(inputs, cover)
        stand = Stand(inputs, cover, plants, surface.light(inputs, plants, cover, self.clear_sky))
        problem, caveats = self.close(surface.pose(stand, self.options), stand)
        solution = self._solve(problem, stand)
        return {
            "net_radiation": solution.net_radiation,
            "soil_heat": solution.soil_heat,
            "transpiration": solution.transpiration,
            "soil_evaporation": _soil_evaporation(stand, solution),
            **self.carbon(stand, solution),
            "flags": flag_bits(caveats | self._caveats(stand, solution)),
        }

    def derived(self, fluxes: Fields, inputs: Fields) -> dict[str, NDArray]:
        results = super().derived(fluxes, inputs)
        return results | {"flags": results["flags"] | raised(DRY, results["latent_heat"] < 1)}

    def _choose_covers(self) -> tuple[str, dict[str, str]]:
        """A crop map alone selects only the crops that have parameters of their own, or a fit.

        So a recipe that names neither `cover` nor `land_cover` gives the rest, such as sorghum, the
        parameters of `crop`, and its maps stay comparable with those of every release.
        """
        elsewhere, mapped = super()._choose_covers()
        if self.options.cover or self.options.natural_cover or self.context.has_land_cover:
            return elsewhere, mapped
        table = self.context.covers
        passed_over = [
            crop
            for crop in mapped
            if _only_inherits(table, crop)
            and not self.calibration.is_for(crop)
            and table.parameters(crop, "tseb") != table.parameters(elsewhere, "tseb")
        ]
        if passed_over:
            self.notes.append(
                f"The map's {', '.join(passed_over)} is modelled as {elsewhere}, and flagged. "
                "With `cover` or `land_cover`, each crop has the parameters of its pathway, C3 or C4."
            )
        return elsewhere, {crop: name for crop, name in mapped.items() if crop not in passed_over}

    def _explain_canopy(self, names: tuple[str, ...]) -> None:
        kinds = {cover.natural for cover in self.mixture.parameters}
        if "green_fraction" not in names and False in kinds:
            source = "is 1.2 EVI2/NDVI" if "nir" in names else "is 1: all leaves are taken to be green"
            self.notes.append(f"The green fraction of crops {source}.")
        if True in kinds:
            self.notes.append("Natural covers keep stems and dead leaves, and dry air limits their soil.")
        if not self.offered("canopy_height"):
            self.notes.append("Canopy height is assumed from leaf area and the kind of cover.")
        if not (self.options.cover or self.options.crop or self.context.mapped):
            self.notes.append("No cover was named, so the parameters are those of a C3 crop.")

    def _caveats(self, stand: Stand, solution: Solution) -> dict[Flag, NDArray]:
        at_limit = solution.outcome == SOIL_AT_LIMIT
        rootless = (solution.outcome == UNSOLVED) | (at_limit & (self.options.soil_limit == "none"))
        latent = solution.transpiration + solution.soil_evaporation
        sensible = solution.net_radiation - solution.soil_heat - latent
        lowest_instrument = min(self.options.wind_height, self.options.air_height)
        return {
            NO_SOLUTION: rootless | (sensible < -MOST_ADVECTION),
            STRESS: solution.outcome == STRESSED,
            BARE_SOIL: stand.plants.leafy == 0,
            COLD_SOIL: at_limit | (solution.soil_temperature < stand.inputs["air_temperature"] - 10),
            HEIGHTS_MOVED: surface.below_canopy(stand.plants, lowest_instrument),
            HEIGHT_ASSUMED: surface.height_gaps(stand.inputs, stand.cover),
        }

    def _solve(self, problem: Problem, stand: Stand) -> Solution:
        """Where soil heat depends on how dry the soil is, repeat a fixed number of times until both agree."""
        solution = solve(problem, stomatal=self.stomatal)
        if self.options.soil_heat == "diurnal-wetness":
            dryness = np.full(1, 0.5, np.float32)
            for _ in range(WETNESS_ROUNDS):
                available = np.maximum(solution.soil_radiation - solution.soil_heat, 1)
                squared = np.square(solution.soil_evaporation / available / 0.5)
                dryness = dryness + 0.7 * (1 / (1 + np.square(squared * squared)) - dryness)
                ratio = surface.soil_heat_ratio(stand, self.options, dryness)
                solution = solve(problem._replace(soil_heat_ratio=ratio), stomatal=self.stomatal)
        return solution


def _only_inherits(table: CoverTable, crop: str) -> bool:
    """Whether a crop is one of the built-in table's, and has no parameters but its parent's there."""
    built_in = cover_table()
    parent = built_in[crop].parent if crop in built_in.rows else None
    return parent is not None and table.parameters(crop, "tseb") == built_in.parameters(parent, "tseb")


def _soil_evaporation(stand: Stand, solution: Solution) -> NDArray:
    """The soil's latent heat, which under a natural cover is at most 1.26 ε (Rns - G) times its wetness.

    TSEB gives the soil whatever energy is left, so any shortfall in sensible heat would evaporate even from
    dormant grass. Wetness is PT-JPL's, from the air, raised where green leaves or rain show water.
    """
    inputs, cover = stand.inputs, stand.cover
    if not cover.natural or cover.wet_soil:
        return solution.soil_evaporation
    temperature, vapor = inputs["air_temperature"], inputs["vapor_pressure"]
    watered = exposed_soil.watered_share(stand.plants.green, stand.plants.lai, cover)
    if "rain_48h" in inputs:
        watered = np.where(inputs["rain_48h"] >= WETTING_RAIN, 1, watered)
    wetness = evaporation.soil_moisture_constraint(temperature, vapor)
    wetness = wetness + (1 - wetness) * cover.soil_wetting * watered
    share = evaporation.PRIESTLEY_TAYLOR * evaporation.equilibrium_share(
        temperature, vapor, inputs["pressure"]
    )
    most = share * wetness * np.maximum(solution.soil_radiation - solution.soil_heat, 0)
    return np.minimum(solution.soil_evaporation, most)


class TsebPt(TwoSource[TsebOptions]):
    """The `tseb-pt` model, in which green leaves transpire α Δ/(Δ + γ) of their net radiation.

    >>> import fluxcore
    >>> maize = dict(surface_temperature=303.0, air_temperature=301.15, vapor_pressure=2.0, pressure=97.0,
    ...              wind_speed=3.0, shortwave_in=850.0, lai=3.0,
    ...              time=np.datetime64("2020-07-15T17:10"), lat=41.17, lon=-96.47)
    >>> result = fluxcore.estimate("tseb-pt", maize, crop="maize")
    >>> canopy_radiation = result.net_radiation - result.soil_heat / 0.35
    >>> round((result.transpiration / canopy_radiation).item(), 2)  # 1.26 · 0.220/(0.220 + 0.065)
    0.97
    """

    name = "tseb-pt"
    title = "Two-source energy balance with Priestley-Taylor transpiration"
    citations = (NORMAN, KUSTAS)
    options_type = TsebOptions
    results = (*ENERGY, *WATER)
    stomatal = False

    def close(self, problem: Problem, stand: Stand) -> tuple[Problem, dict[Flag, NDArray]]:
        inputs, temperature = stand.inputs, stand.inputs["air_temperature"]
        share = evaporation.equilibrium_share(temperature, inputs["vapor_pressure"], inputs["pressure"])
        if stand.cover.natural:
            share = share * evaporation.cold_constraint(temperature)
        return problem._replace(
            transpired_share=stand.cover.priestley_taylor * share * stand.plants.green
        ), {}
