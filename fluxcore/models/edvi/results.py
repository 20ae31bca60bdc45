"""What the EDVI model gives: its results, its flags, and the relations to fluxes that a fit may hold."""

from dataclasses import replace
from typing import NamedTuple

from fluxcore import quantities
from fluxcore.flags import Flag
from fluxcore.models.fitted import EVAPORATIVE_FRACTION, NET_UPTAKE, NET_UPTAKE_DAILY, NET_UPTAKE_TOTAL, Slot
from fluxcore.quantities import microwave
from fluxcore.units import PAR_PER_SHORTWAVE, PPFD_PER_SHORTWAVE

CLEAR_SKY = 0.01
"""The most cloud water, in kg m-2, under which the sky counts as clear: an optical depth of about 2."""

RAIN = Flag(16, "rain", "Rain, which scatters microwaves", True)
FROZEN = Flag(17, "frozen", "The surface is below freezing", True)
OPEN_WATER = Flag(18, "open_water", "Too much open water in the footprint", True)
INCOMPLETE = Flag(19, "incomplete", "The input of a screen, of a flux or of edvi_h is missing here", False)
ABOVE_UNITY = Flag(20, "emissivity_above_one", "An emissivity exceeds 1: suspect the temperature", False)
BEYOND_CANOPY = Flag(21, "beyond_canopy_model", "No canopy water content gives this EDVI", False)
AMBIGUOUS = Flag(22, "ambiguous_water", "A wetter canopy would give the same EDVI", False)
LOW_SUN = Flag(23, "low_sun", "The sun is too low for shortwave to show the cloud", True)
CLOUDY = Flag(24, "cloudy_sky", "No uptake_ratio, whose relation holds under a clear sky only", False)
FLAGS = (RAIN, FROZEN, OPEN_WATER, INCOMPLETE, ABOVE_UNITY, BEYOND_CANOPY, AMBIGUOUS, LOW_SUN, CLOUDY)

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


class LightInput(NamedTuple):
    """The input that supplies some radiation, and the factor that turns it into that radiation."""

    name: str
    scale: float = 1.0


FROM_SHORTWAVE = {
    "ppfd": LightInput("shortwave_in", PPFD_PER_SHORTWAVE),
    "par": LightInput("shortwave_daily", PAR_PER_SHORTWAVE),
}
"""What stands in for light that is not given."""

_LIGHT = {"edvi*ppfd": "µmol m-2 s-1"}
RELATIONS = {
    "evaporative_fraction": Slot(EVAPORATIVE_FRACTION, {"edvi": "1"}),
    "latent_heat": Slot(LATENT_HEAT, {"edvi*shortwave_in": "W m-2"}),
    "net_uptake": Slot(NET_UPTAKE, _LIGHT),
    "net_uptake_clear": Slot(NET_UPTAKE, _LIGHT),
    "net_uptake_cloudy": Slot(NET_UPTAKE, _LIGHT),
    "uptake_ratio": Slot(microwave.RESULTS["uptake_ratio"], {"edvi": "1"}),
    "et": Slot(ET, {"edvi*shortwave_daily": "W m-2"}),
    "net_uptake_daily": Slot(NET_UPTAKE_DAILY, {"edvi*par": "MJ m-2 d-1"}),
}
"""The relations that a coefficient file may hold. Its `conditions` must name the `sensor`.

They are those of the paper's figures 4 (evaporative fraction), 6B (uptake ratio) and 7 (latent heat and
uptake). The two for whole days are our extension.
"""
