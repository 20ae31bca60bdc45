"""What the WDI model declares: options, results, flags and the relations that it can use."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, field_validator, model_validator

from fluxcore import quantities
from fluxcore.flags import Flag
from fluxcore.models.fitted import (
    EVAPORATIVE_FRACTION,
    NET_UPTAKE,
    NET_UPTAKE_DAILY,
    NET_UPTAKE_TOTAL,
    FittedOptions,
    Slot,
)
from fluxcore.models.overpass.model import Shortwave
from fluxcore.physics.trapezoid import TrapezoidDesign
from fluxcore.schema import Height, Settings

_Reflectance = Annotated[float, Field(ge=0, le=1)]
_Target = tuple[_Reflectance, _Reflectance]


def _rising(targets: tuple[_Target, _Target]) -> tuple[_Target, _Target]:
    (seen, known), (other_seen, other_known) = targets
    if (other_seen - seen) * (other_known - known) <= 0:
        raise ValueError("give a dark and a bright target, each as [top-of-atmosphere, surface] reflectance")
    return targets


class EmpiricalLine(Settings):
    """For each band, two targets as (top-of-atmosphere, surface) reflectance."""

    red: Annotated[tuple[_Target, _Target], AfterValidator(_rising)]
    nir: Annotated[tuple[_Target, _Target], AfterValidator(_rising)]


class WdiParameters(Settings):
    """A cover's parameters in WDI.

    Attributes:
        canopy_height: Of full cover, m, wherever the input of that name does not give it.
    """

    canopy_height: float = Field(gt=0, le=100)


class WdiOptions(FittedOptions):
    """The options of `wdi`, which docs/models/wdi.md explains."""

    shortwave: Shortwave = "measured"
    wind_height: Height = 10.0
    air_height: Height = 10.0
    savi_bare: float = Field(0.1, ge=-1, le=1)
    savi_full: float = Field(0.3, ge=-1, le=1)
    kb1: float | Literal["kustas"] = 2.0
    stability: bool = True
    min_resistance: float = Field(25.0, ge=0)
    max_resistance: float = Field(750.0, gt=0)
    soil_albedo: float = Field(0.25, ge=0, le=1)
    temperature_offset: float | None = Field(None, ge=-20, le=20)
    empirical_line: EmpiricalLine | None = None

    @field_validator("kb1")
    @classmethod
    def _plausible_kb1(cls, value: Any) -> Any:
        if value != "kustas" and not 0 <= value <= 20:
            raise ValueError(f"should be from 0 to 20, or 'kustas' (got {value:g})")
        return value

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for low, high in (("savi_bare", "savi_full"), ("min_resistance", "max_resistance")):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} should be below {high}, which is {getattr(self, high):g}")
        return self

    def design(self) -> TrapezoidDesign:
        """What these options say of the trapezoid."""
        return TrapezoidDesign(**self.model_dump(include=set(TrapezoidDesign.__annotations__)))

    def conditions(self) -> dict[str, JsonValue]:
        """The settings that a fit holds for. Heights and corrections belong to the data, and may differ."""
        keys = {"savi_bare", "savi_full", "kb1", "stability", "min_resistance", "max_resistance"}
        return self.model_dump(mode="json", include={*keys, "soil_albedo"})


MOST_DEFICIT = 0.9
"""The paper's fluxes hold for a WDI below this."""
MOST_RAIN = 0.2
"""mm in 48 hours that leave the soil surface dry: less than one tip of a common rain gauge."""
LEAST_SHORTWAVE = 300.0
"""W m-2."""
LEAST_WIND = 0.5
"""m s-1."""
TALLEST = 5.0
"""m. A taller canopy is so well mixed with the air that its trapezoid is hardly wider than the errors."""

OUTSIDE = Flag(16, "outside_trapezoid", "WDI is below 0 or above 1; fluxes take the nearer edge", False)
HIGH_DEFICIT = Flag(17, "high_deficit", "WDI is 0.9 or more, where the flux relations fail", False)
RECENT_RAIN = Flag(18, "recent_rain", "Rain in the last 48 hours, or its record is missing", False)
BEYOND_COVER = Flag(19, "beyond_savi_range", "SAVI was held at that of bare soil or full cover", False)
WEAK_SUN = Flag(20, "weak_sun", "Shortwave is below 300 W m-2, so the trapezoid is narrow", False)
CALM = Flag(21, "calm", "The wind was raised to 0.5 m s-1", False)
BELOW_CANOPY = Flag(22, "below_canopy", "The weather is not from above the canopy", True)
TALL_FOREST = Flag(23, "tall_forest", "The canopy is over 5 m tall, where WDI has no skill", False)
FLAGS = (OUTSIDE, HIGH_DEFICIT, RECENT_RAIN, BEYOND_COVER, WEAK_SUN, CALM, BELOW_CANOPY, TALL_FOREST)

WDI = quantities.RESULTS["wdi"]
DAYTIME = quantities.RESULTS["net_uptake_daytime"]
NIGHT = quantities.RESULTS["net_uptake_night"]
RESULTS = (
    WDI,
    quantities.RESULTS["relative_transpiration"],
    EVAPORATIVE_FRACTION,
    NET_UPTAKE,
    DAYTIME,
    NIGHT,
    NET_UPTAKE_DAILY,
    NET_UPTAKE_TOTAL,
)

RELATIONS = {
    "evaporative_fraction": Slot(EVAPORATIVE_FRACTION, {"wdi": "1"}),
    "net_uptake": Slot(NET_UPTAKE, {"wdi": "1"}),
    "net_uptake_daytime": Slot(DAYTIME, {"net_uptake": NET_UPTAKE.unit, "wdi": "1"}),
    "net_uptake_night": Slot(NIGHT, {"net_uptake_daytime": DAYTIME.unit}),
    "net_uptake_daily": Slot(NET_UPTAKE_DAILY, {"wdi": "1"}),
}
"""The relations that a coefficient file may hold, in the order of the chain.

Without a relation of its own, `net_uptake_daily` is daytime plus night. The file's `conditions` must hold
those of `WdiOptions.conditions`.
"""
