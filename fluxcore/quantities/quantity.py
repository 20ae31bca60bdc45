"""What a quantity declares: its unit, its plausible range, and what it is a value of."""

from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Any, Literal, NamedTuple

TimeSupport = Literal["instant", "day", "sum", "mean"]
"""The time that a value stands for.

`instant` is the moment of an overpass or a reading. `day` is one local solar day, as a rate per day or a
24-hour mean. `sum` and `mean` are taken over the days of a month or a period.
"""

AreaSupport = Literal["ground", "cover"]
"""Whether a value is per square metre of ground, or of only that part of a pixel which the model maps."""


class Amount(NamedTuple):
    """What a quantity becomes when it is added up over an area.

    Attributes:
        suffix: Ends the name of the total, as in `gpp_tonnes_per_day`.
        unit: The unit of the total.
        factor: Turns the value times square metres into that unit.
    """

    suffix: str
    unit: str
    factor: float


TONNES = Amount("tonnes", "t C", 1e-6)
TONNES_PER_DAY = Amount("tonnes_per_day", "t C d-1", 1e-6)
CUBIC_METRES = Amount("m3", "m3", 1e-3)
CUBIC_METRES_PER_DAY = Amount("m3_per_day", "m3 d-1", 1e-3)


@dataclass(frozen=True)
class Quantity:
    """A named physical quantity.

    Attributes:
        name: The one name that it has in tables, Datasets, recipes and asset keys.
        unit: The one unit that it has there.
        description: What it is, as a title.
        low: The least plausible value. An input beyond `low` or `high` is flagged, not used.
        high: The greatest plausible value.
        kind: Where an input comes from, or `result`.
        precision: A result is stored as a multiple of this, a power of two so that it compresses.
        display: The range over which a map of it is drawn.
        colormap: The matplotlib colours that it is drawn in.
        time: The time that a value stands for.
        area: The area that a value is per square metre of.
        adds: Its total over an area, or None if it does not add, as an index or a ratio does not.
        error_of: For a standard error, the name of the quantity that it is the error of.
    """

    name: str
    unit: str
    description: str
    low: float = -inf
    high: float = inf
    kind: Literal["imagery", "weather", "surface", "place", "result"] = "result"
    precision: float | None = None
    display: tuple[float, float] | None = None
    colormap: str = "viridis"
    _: KW_ONLY
    time: TimeSupport = "instant"
    area: AreaSupport = "ground"
    adds: Amount | None = None
    error_of: str | None = None

    @property
    def span(self) -> str:
        """The plausible range, for a message."""
        limits = f"{self.low:g} to {self.high:g}"
        return limits if self.unit == "1" else f"{limits} {self.unit}"

    @property
    def support(self) -> dict[str, Any]:
        """What it is a value of, as items store it under `fluxcore:support`."""
        stated: dict[str, Any] = {"time": self.time, "area": self.area}
        if self.adds:
            stated["adds"] = self.adds._asdict()
        if self.error_of:
            stated["error_of"] = self.error_of
        return stated


def by_name(*quantities: Quantity) -> dict[str, Quantity]:
    """These quantities as a part of the registry."""
    return {quantity.name: quantity for quantity in quantities}
