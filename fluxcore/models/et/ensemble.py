"""The `et` model: three members on the same pixels, averaged with weights that depend on the cover."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from fluxcore.models.base import DAYS_TO_OBSERVATION, Context, Fields, Series, Stage
from fluxcore.models.et import uncertainty
from fluxcore.models.et.logistic import Logistic
from fluxcore.models.overpass.mixture import SURFACE, SurfaceParameters, check_parameters, cover_parameters
from fluxcore.models.overpass.model import ENERGY, WATER, OverpassModel, OverpassOptions, millimetres_per_watt
from fluxcore.models.pt_jpl import PtJpl
from fluxcore.models.tseb import TsebPt
from fluxcore.models.tseb.model import DRY
from fluxcore.models.tseb.parameters import TsebOptions, TsebParameters
from fluxcore.quantities import RESULTS
from fluxcore.quantities.water import MEMBER_RESULTS
from fluxcore.schema import Height, Settings

EXPOSED_SOIL = {"sheltering_lai": 0.5, "gustiness": 1.0, "soil_from_image": True}
"""The TSEB member's parameters over cropland, unless a cover sets its own: see `tseb.exposed_soil`.

The leaf area is assumed, and the gustiness is that of the WRF weather model.
"""

_AVERAGED = ("net_radiation", "soil_heat", "transpiration", "soil_evaporation")
_ERRORS = ("latent_heat_uncertainty", "et_uncertainty", "et_total_uncertainty")


class EnsembleOptions(OverpassOptions):
    """The options of `et`.

    Attributes:
        wind_height, air_height: Of the weather, m above the ground.
        members: Whether each member's latent heat and ET are results too.
    """

    wind_height: Height = Field(10.0, ge=0.5)
    air_height: Height = Field(10.0, ge=0.5)
    members: bool = False


class MemberWeights(Settings):
    """Each member's weight over a cover. Only their ratios count."""

    tseb_pt: float = Field(ge=0)
    pt_jpl: float = Field(ge=0)
    logistic: float = Field(ge=0)

    @model_validator(mode="after")
    def _some(self) -> Self:
        if not self.tseb_pt + self.pt_jpl + self.logistic:
            raise ValueError("give at least one member a weight above 0")
        return self


class EnsembleParameters(SurfaceParameters):
    """A cover's weights, which sum to 1, and its parameters in each member, both by the member's name."""

    weights: dict[str, float]
    members: dict[str, Any]


class Ensemble(OverpassModel[EnsembleOptions, EnsembleParameters]):
    """The weighted mean of the members' fluxes. Each closes the energy balance, and so does their mean.

    The pixels, the sun and the covers are worked out once, for all members. A pixel for which any member
    has no value has none, since the others alone would be a model that was never scored.

    Args:
        options, context: As for any model.
    """

    name = "et"
    title = "Evapotranspiration from an ensemble of TSEB, PT-JPL and a logistic fit"
    version = 2
    citations = (*TsebPt.citations, *PtJpl.citations)
    options_type = EnsembleOptions
    results = (
        *ENERGY,
        *WATER,
        *(RESULTS[name] for name in _ERRORS),
        *MEMBER_RESULTS.values(),
    )
    own_flags = tuple(flag for flag in TsebPt.own_flags if flag != DRY)

    def __init__(self, options: EnsembleOptions, context: Context) -> None:
        if options.shortwave is None and context.gridded_weather:
            options = options.model_copy(update={"shortwave": "clear-sky"})
        shared = options.model_dump(include=set(OverpassOptions.model_fields))
        two_source = TsebOptions(**options.model_dump(exclude={"members"}), natural_cover="adapted")
        self.members: dict[str, OverpassModel] = {
            "tseb_pt": _TsebMember(two_source, context),
            "pt_jpl": _PtJplMember(OverpassOptions(**shared), context),
            "logistic": Logistic(OverpassOptions(**shared), context),
        }
        self.shown = tuple(self.members) if options.members else ()
        self.daily_outputs = ("et", "et_uncertainty", *(f"et_{member}" for member in self.shown))
        super().__init__(options, context)
        self.peaks = self.members["pt_jpl"].peaks
        parts = (*self.members.values(), self)
        self.notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        self.warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
        if not (options.cover or options.crop or context.has_land_cover):
            self.warnings.append(
                "There is no land cover, so all land is taken for cropland, which overstates evaporation "
                "from forest and dry scrub. Give `land_cover`, or set `cover`."
            )

    def parameters_of(self, cover: str) -> EnsembleParameters | None:
        table = self.context.covers
        members = {name: member.parameters_of(cover) for name, member in self.members.items()}
        weights = cover_parameters(table, cover, MemberWeights, "et")
        surface = cover_parameters(table, cover, SurfaceParameters, SURFACE)
        if weights is None or surface is None:
            return None
        whole = sum(weight for _, weight in weights)
        shares = {name: weight / whole for name, weight in weights}
        return EnsembleParameters(**surface.model_dump(), weights=shares, members=members)

    def extend(self, stage: Stage) -> Stage:
        stages = [stage, *(member.scene for member in self.members.values())]
        return Stage(
            required=tuple(name for each in stages for name in each.required),
            optional=tuple(name for each in stages for name in each.optional),
            outputs=("latent_heat_uncertainty", *(f"latent_heat_{member}" for member in self.shown)),
        )

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"versions": {name: each.version for name, each in self.members.items()}}

    def peak(self, inputs: Fields) -> Fields:
        return self.members["pt_jpl"].peak(inputs)

    def fluxes(self, inputs: Fields, cover: EnsembleParameters) -> dict[str, NDArray]:
        runs = {name: member.fluxes(inputs, cover.members[name]) for name, member in self.members.items()}

        def mean(values: dict[str, NDArray]) -> NDArray:
            return np.asarray(sum(cover.weights[name] * each for name, each in values.items()))

        fluxes = {flux: mean({name: run[flux] for name, run in runs.items()}) for flux in _AVERAGED}
        latent = fluxes["transpiration"] + fluxes["soil_evaporation"]
        each = {name: run["transpiration"] + run["soil_evaporation"] for name, run in runs.items()}
        spread = np.sqrt(mean({name: np.square(own - latent) for name, own in each.items()}))
        error = uncertainty.overpass_error(latent, inputs["shortwave_in"], spread)
        flags = np.zeros(1, np.uint32)
        for run in runs.values():
            flags = flags | run["flags"]
        shown = {f"latent_heat_{name}": each[name] for name in self.shown}
        return fluxes | shown | {"latent_heat_uncertainty": np.asarray(error), "flags": flags}

    def derived(self, fluxes: Fields, inputs: Fields) -> dict[str, NDArray]:
        water = millimetres_per_watt(inputs)
        rates = {f"et_{name}": fluxes[f"latent_heat_{name}"] * water for name in self.shown}
        rates["et_uncertainty"] = uncertainty.OF_THE_DAY * fluxes["latent_heat_uncertainty"] * water
        return super().derived(fluxes, inputs) | rates

    def daily(self, inputs: Fields) -> Fields:
        """The days' ET, with an error that grows with the time to the nearest overpass."""
        days = dict(super().daily(inputs))
        error = uncertainty.interpolated_error(
            days["et_uncertainty"], days["et"], inputs[DAYS_TO_OBSERVATION]
        )
        return days | {"et_uncertainty": np.asarray(error)}

    def reduce(self, inputs: Fields) -> Fields:
        """The error of a month's or a period's total."""
        error = uncertainty.total_error(inputs["et_uncertainty_sum"], inputs["observations"])
        return {"et_total_uncertainty": np.asarray(error), "flags": np.zeros((), np.uint32)}

    def _check_parameters(self) -> None:
        check_parameters(self.context.covers, MemberWeights, "et")

    def _series(self) -> Series:
        series = super()._series()
        return replace(
            series,
            daily=replace(series.daily, required=(*series.daily.required, DAYS_TO_OBSERVATION)),
            totals={name: total for name, total in series.totals.items() if name != "et_uncertainty"},
            sums=("et_uncertainty",),
            reduce=Stage(("et_uncertainty_sum", "observations"), ("et_total_uncertainty",)),
        )


class _TsebMember(TsebPt):
    """`tseb-pt` with our departures for the soil of bare fields and sparse crops.

    It is named for the ensemble, so that a message about a missing input names the model that was asked for.
    """

    name = "et"

    def parameters_of(self, cover: str) -> TsebParameters | None:
        parameters = super().parameters_of(cover)
        if parameters is None or parameters.natural:
            return parameters
        unset = EXPOSED_SOIL.keys() - parameters.model_fields_set
        return parameters.model_copy(update={name: EXPOSED_SOIL[name] for name in unset})


class _PtJplMember(PtJpl):
    """`pt-jpl`, named for the ensemble as `_TsebMember` is."""

    name = "et"
