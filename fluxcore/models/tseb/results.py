"""What the two-source models publish."""

from dataclasses import replace

from fluxcore.flags import Flag
from fluxcore.models.fitted import NET_UPTAKE
from fluxcore.quantities import RESULTS

ENERGY = tuple(
    RESULTS[name]
    for name in (
        "net_radiation",
        "soil_heat",
        "sensible_heat",
        "latent_heat",
        "transpiration",
        "soil_evaporation",
    )
)
WATER = (RESULTS["et"], RESULTS["et_total"])
CARBON = (
    *(RESULTS[name] for name in ("assimilation", "gpp", "gpp_total", "water_use_efficiency")),
    replace(NET_UPTAKE, display=(-50, 50)),
)

STRESS = Flag(16, "stress", "The surface is too warm for unstressed transpiration, so it was lowered", False)
DRY = Flag(17, "dry", "Latent heat is under 1 W m-2, so there is no water-use efficiency", False)
BARE_SOIL = Flag(18, "bare_soil", "Almost no leaves: solved as a single source", False)
COLD_SOIL = Flag(
    19, "cold_soil", "The soil is at its lower limit or 10 K under the air: doubt the split", False
)
LOW_SUN = Flag(
    20, "low_sun", "Night or too little sun to scale to the day, so there are no daily values", False
)
HEIGHTS_MOVED = Flag(21, "heights_moved", "Weather from below the canopy top was moved above it", False)
UNMAPPED_COVER = Flag(22, "unmapped_cover", "The crop map shows neither maize nor soybean here", False)
NO_SOIL_DATA = Flag(
    23, "no_soil_data", "Soil temperature or moisture is missing, and so is net uptake", False
)

FLAGS = (STRESS, DRY, BARE_SOIL, COLD_SOIL, LOW_SUN, HEIGHTS_MOVED, UNMAPPED_COVER)
