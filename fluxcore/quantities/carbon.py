"""The results that are fluxes of carbon. Uptake is positive."""

from fluxcore.quantities.quantity import TONNES, TONNES_PER_DAY, Quantity, by_name

# fmt: off
RESULTS = by_name(
    Quantity("gpp", "g C m-2 d-1", "Gross primary production",
             precision=2**-6, display=(0, 30), colormap="YlGn", time="day", adds=TONNES_PER_DAY),
    Quantity("gpp_uncertainty", "g C m-2 d-1", "Standard error of gross primary production",
             precision=2**-5, display=(0, 8), time="day", adds=TONNES_PER_DAY, error_of="gpp"),
    Quantity("gpp_total", "g C m-2", "Gross primary production over the period",
             precision=2**-4, display=(0, 2500), colormap="YlGn", time="sum", adds=TONNES),
    Quantity("gpp_total_uncertainty", "g C m-2", "Standard error of gross primary production over the period",
             precision=2**-4, display=(0, 600), time="sum", adds=TONNES, error_of="gpp_total"),
    Quantity("assimilation", "µmol m-2 s-1", "Canopy CO2 uptake at the overpass",
             precision=2**-5, display=(0, 60), colormap="YlGn"),
    Quantity("water_use_efficiency", "g C kg-1", "Carbon taken up per water evaporated",
             precision=2**-7, display=(0, 8)),
    Quantity("net_uptake", "µmol m-2 s-1", "Net CO2 uptake at the overpass",
             precision=2**-6, display=(-20, 20), colormap="PiYG"),
    Quantity("net_uptake_daytime", "g C m-2 d-1", "Net CO2 uptake from 06:00 to 18:00",
             precision=2**-8, display=(-5, 5), colormap="PiYG", time="day", adds=TONNES_PER_DAY),
    Quantity("net_uptake_night", "g C m-2 d-1", "Net CO2 uptake from 18:00 to 06:00",
             precision=2**-8, display=(-5, 5), colormap="PiYG", time="day", adds=TONNES_PER_DAY),
    Quantity("net_uptake_daily", "g C m-2 d-1", "Net CO2 uptake over 24 hours",
             precision=2**-8, display=(-5, 5), colormap="PiYG", time="day", adds=TONNES_PER_DAY),
    Quantity("net_uptake_total", "g C m-2", "Net CO2 uptake over the period",
             precision=2**-4, display=(-300, 300), colormap="PiYG", time="sum", adds=TONNES),
)
# fmt: on
