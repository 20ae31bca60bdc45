"""The results that say how much of a pixel, and of a period, the other results stand for."""

from fluxcore.quantities.quantity import Quantity, by_name

# fmt: off
COVER_FRACTION = Quantity("cover_fraction", "1", "Share of the pixel under the covers that are mapped", 0, 1,
                          precision=2**-12, display=(0, 1), colormap="Greens")
OBSERVATIONS = Quantity("observations", "1", "Days of the period with a clear observation",
                        precision=1, display=(0, 20), time="sum")
LONGEST_GAP = Quantity("longest_gap", "d", "Longest time between clear observations",
                       precision=1, display=(0, 64), colormap="magma", time="sum")
COVERAGE = Quantity("coverage", "1", "Share of the period's days that have a value",
                    precision=2**-10, display=(0, 1), time="mean")
OVERPASS_HOUR = Quantity("overpass_hour", "h", "Time from the item's datetime to when the pixel was seen",
                         precision=2**-6, display=(0, 24), colormap="twilight")
# fmt: on

RESULTS = by_name(COVER_FRACTION, OBSERVATIONS, LONGEST_GAP, COVERAGE, OVERPASS_HOUR)
INPUTS = by_name(
    Quantity(
        "days_to_observation", "d", "Days to the nearest clear observation", 0, 4000, "surface", time="day"
    )
)
