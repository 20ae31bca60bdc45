"""The results of the microwave retrieval."""

from fluxcore.quantities.quantity import Quantity, by_name

# fmt: off
RESULTS = by_name(
    Quantity("edvi", "1", "Emissivity difference vegetation index, vertical",
             precision=2**-16, display=(0, 0.03), colormap="YlGn"),
    Quantity("edvi_h", "1", "Emissivity difference vegetation index, horizontal",
             precision=2**-16, display=(0, 0.03), colormap="YlGn"),
    Quantity("emissivity19", "1", "Emissivity near 19 GHz, vertical", precision=2**-14, display=(0.88, 1)),
    Quantity("emissivity37", "1", "Emissivity near 37 GHz, vertical", precision=2**-14, display=(0.88, 1)),
    Quantity("canopy_water", "kg m-2", "Water content of the crowns",
             precision=2**-10, display=(0, 0.5), colormap="GnBu"),
    Quantity("cloud_optical_depth", "1", "Optical depth of the cloud, from shortwave",
             precision=2**-6, display=(0, 50), colormap="Blues"),
    Quantity("uptake_ratio", "mol mol-1", "Net CO2 uptake per photon of PAR, under a clear sky",
             precision=2**-16, display=(0, 0.02), colormap="YlGn"),
)
# fmt: on
