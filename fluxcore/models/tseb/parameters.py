"""What the two-source models can be told: their options, and the parameters of each cover.

The values are under `tseb` in the table of covers. docs/models/tseb.md says where each comes from.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fluxcore.models.coefficients import Relation
from fluxcore.models.overpass.mixture import SurfaceParameters
from fluxcore.models.overpass.model import OverpassOptions
from fluxcore.schema import Height, Locations

LEAF_EMISSIVITY = 0.98
SOIL_EMISSIVITY = 0.95
VISIBLE_ABSORPTIVITY = 0.80
"""Of live leaves."""
DEAD_VISIBLE_ABSORPTIVITY = 0.49
DEAD_INFRARED_ABSORPTIVITY = 0.13
STRUCTURE = (
    "least_height",
    "full_height",
    "full_lai",
    "leaf_size",
    "infrared_absorptivity",
    "soil_reflectance",
)
"""What the published model takes from a natural cover. In all else it treats the cover as a crop."""

Clumping = Annotated[float, Field(ge=0.1, le=1)]
Efficiency = Annotated[float, Field(ge=0, le=0.125)]
"""Photosynthesis takes at least eight photons for a molecule of CO2."""
Respiration = Annotated[tuple[float, ...], Field(min_length=3, max_length=3)]
_Share = Annotated[float, Field(ge=0, le=1)]
_CanopyHeight = Annotated[float, Field(ge=0.08, le=100)]


class TsebOptions(OverpassOptions):
    """The options of `tseb-pt`, which docs/models/tseb.md explains."""

    wind_height: Height = Field(10.0, ge=0.5)
    air_height: Height = Field(10.0, ge=0.5)
    natural_cover: Literal["adapted", "published"] | None = None
    clumping: Clumping | None = None
    resistances: Literal["kustas-norman", "usda"] = "kustas-norman"
    soil_heat: Literal["ratio", "diurnal", "diurnal-wetness"] = "ratio"
    soil_limit: Literal["dew-point", "none"] = "dew-point"
    longwave_exchange: Literal["conserving", "published"] = "conserving"
    coefficients: Locations = ()


class LueOptions(TsebOptions):
    """The options of `tseb-lue`."""

    nominal_efficiency: Efficiency | Literal["fixed", "chlorophyll"] | None = None
    diffuse_gain: bool = False


class TsebParameters(SurfaceParameters):
    """One cover, as the two-source models see it.

    Attributes:
        least_height, full_height: Of the canopy without leaves, and at `full_lai`, m.
        full_lai: m2 m-2.
        leaf_size: m.
        infrared_absorptivity: Of live leaves, in the near-infrared.
        soil_reflectance: In the visible. The near-infrared is twice this.
        clumping: Ω, where `canopy_cover` does not give it.
        soil_heat_ratio: G/Rns.
        priestley_taylor: α of the green leaves.
        sheltering_lai: The leaf area, m2 m-2, by which the soil has gained all of its own resistance. At 0,
            as published, it has all as soon as it is not bare.
        gustiness: c of the gusts over warm, exposed soil, m s-1 K^(-1/2). At 0, as published, there are none.
        soil_from_image: Whether soil that leaves do not shelter has the image's red and near-infrared
            reflectance, where those are given, in place of `soil_reflectance`.
        zero_height_is_gap: Whether a `canopy_height` of 0 is a gap, as it always is in a natural cover.
        natural: Whether it stands all year, unwatered. Then its greenness follows `dead_lai`, cold slows
            it, and dry air limits the soil's evaporation.
        dead_lai: The stems and dead leaves that a natural cover always has, m2 m-2.
        soil_wetting: How far green leaves or recent rain lift that limit, from 0 to 1.
        wet_soil: Whether the soil is never that dry, as in a marsh.
        scale_to_albedo: Whether absorbed shortwave is scaled to `albedo`. Tall crowns trap more light than
            a level canopy of the same leaves.
        efficiency_from: The least direct source that βn follows: `reflectance` (or measured chlorophyll
            where there is any), `chlorophyll` if it is measured, or none if `fixed`.
        nominal_efficiency: The fixed βn, mol of CO2 for each mol of photons that green leaves absorb.
        highest_efficiency: The most that a βn from reflectance may be.
        efficiency_from_chlorophyll: A fitted curve, in place of the published one.
        nominal_ratio, zero_ratio: γn and γ0, the Ci/Ca at which efficiency is βn, and at which it is 0.
        stomatal_slope: m of Ball-Berry.
        leaf_conductance: b of Ball-Berry, mol m-2 s-1 of leaf.
        diffuse_response: δ of `diffuse_gain`.
        soil_respiration: a, b and c of `fluxcore.physics.carbon.soil_respiration`, if not those of prairie.
    """

    least_height: _CanopyHeight
    full_height: _CanopyHeight
    full_lai: float = Field(gt=0, le=12)
    leaf_size: float = Field(ge=0.001, le=1)
    infrared_absorptivity: float = Field(gt=0, le=1)
    soil_reflectance: float = Field(ge=0, le=0.45)
    clumping: Clumping
    soil_heat_ratio: float = Field(ge=0, le=0.8)
    priestley_taylor: float = Field(gt=0, le=2.5)
    sheltering_lai: float = Field(0.0, ge=0, le=5)
    gustiness: float = Field(0.0, ge=0, le=3)
    soil_from_image: bool = False
    zero_height_is_gap: bool = False

    natural: bool
    dead_lai: float = Field(ge=0, le=5)
    soil_wetting: _Share
    wet_soil: bool
    scale_to_albedo: bool

    efficiency_from: Literal["reflectance", "chlorophyll", "fixed"]
    nominal_efficiency: Efficiency
    highest_efficiency: Efficiency
    efficiency_from_chlorophyll: Relation | None = None
    nominal_ratio: _Share
    zero_ratio: _Share
    stomatal_slope: float = Field(gt=0, le=30)
    leaf_conductance: float = Field(gt=0, le=0.5)
    diffuse_response: _Share
    soil_respiration: Respiration | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.zero_ratio >= self.nominal_ratio:
            raise ValueError(f"zero_ratio should be below nominal_ratio, which is {self.nominal_ratio:g}")
        return self

    @model_validator(mode="after")
    def _soil_can_be_exposed(self) -> Self:
        is_sheltered = self.natural and self.dead_lai > 0 and self.dead_lai >= self.sheltering_lai
        if is_sheltered and (self.gustiness or self.soil_from_image):
            raise ValueError(
                "gustiness and soil_from_image would change nothing, since dead leaves always shelter the "
                f"soil. Set sheltering_lai above dead_lai, which is {self.dead_lai:g}"
            )
        return self
