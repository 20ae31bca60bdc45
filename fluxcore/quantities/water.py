"""The results that are fluxes of water and energy, and the indices of water stress."""

from dataclasses import replace

from fluxcore.quantities.quantity import CUBIC_METRES, CUBIC_METRES_PER_DAY, Quantity, by_name

# fmt: off
RESULTS = by_name(
    Quantity("net_radiation", "W m-2", "Net radiation at the overpass",
             precision=2**-2, display=(0, 800), colormap="inferno"),
    Quantity("soil_heat", "W m-2", "Heat into the soil at the overpass",
             precision=2**-2, display=(0, 200), colormap="inferno"),
    Quantity("sensible_heat", "W m-2", "Sensible heat at the overpass",
             precision=2**-2, display=(0, 500), colormap="YlOrRd"),
    Quantity("latent_heat", "W m-2", "Latent heat at the overpass",
             precision=2**-2, display=(0, 700), colormap="YlGnBu"),
    Quantity("transpiration", "W m-2", "The canopy's part of latent heat",
             precision=2**-2, display=(0, 700), colormap="YlGnBu"),
    Quantity("soil_evaporation", "W m-2", "The soil's part of latent heat",
             precision=2**-2, display=(0, 400), colormap="YlGnBu"),
    Quantity("evaporative_fraction", "1", "Latent heat as a share of the available energy", 0, 1,
             precision=2**-9, display=(0, 1), colormap="YlGnBu"),
    Quantity("et", "mm d-1", "Evapotranspiration of the day",
             precision=2**-7, display=(0, 9), colormap="YlGnBu", time="day", adds=CUBIC_METRES_PER_DAY),
    Quantity("et_total", "mm", "Evapotranspiration over the period",
             precision=2**-4, display=(0, 800), colormap="YlGnBu", time="sum", adds=CUBIC_METRES),
    Quantity("latent_heat_uncertainty", "W m-2", "Standard error of latent heat",
             precision=2**0, display=(0, 200), error_of="latent_heat"),
    Quantity("et_uncertainty", "mm d-1", "Standard error of the day's evapotranspiration",
             precision=2**-6, display=(0, 3), time="day", adds=CUBIC_METRES_PER_DAY, error_of="et"),
    Quantity("et_total_uncertainty", "mm", "Standard error of evapotranspiration over the period",
             precision=2**-4, display=(0, 200), time="sum", adds=CUBIC_METRES, error_of="et_total"),
    Quantity("wdi", "1", "Water Deficit Index", precision=2**-10, display=(0, 1), colormap="BrBG_r"),
    Quantity("relative_transpiration", "1", "Transpiration as a share of its potential", 0, 1,
             precision=2**-10, display=(0, 1), colormap="BrBG"),
)
# fmt: on

MEMBERS = {"tseb_pt": "TSEB-PT", "pt_jpl": "PT-JPL", "logistic": "the logistic fit"}
"""The members of the ensemble `et`, as they end the names of their own results, and their titles."""
_OF_A_MEMBER = {"latent_heat": "latent_heat_{}", "et": "et_{}", "et_total": "et_{}_total"}

MEMBER_RESULTS = by_name(
    *(
        replace(
            RESULTS[name], name=own.format(member), description=f"{RESULTS[name].description}, by {title}"
        )
        for member, title in MEMBERS.items()
        for name, own in _OF_A_MEMBER.items()
    )
)
RESULTS |= MEMBER_RESULTS
