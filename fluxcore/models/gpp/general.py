"""The general fit: one formula for all vegetation.

    GPP = ε · G · PAR/(1 + b k) · warmth(T) / (1 + c VPD)

It is an efficiency ε times a greenness G times the day's light, as in Monteith's model. Light is used better
under cloud, where the clearness k is low, and cold and dry air lower the uptake, as in MOD17. The form is
ours, and its coefficients are fitted to flux towers by `fluxcore calibrate gpp`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.covers.table import CoverTable
from fluxcore.models.gpp.uncertainty import DailyError

Family = Literal["forest", "open", "crop"]
LightKnown = Literal["clearness", "par", "sun"]
"""What is known of the day's light: PAR and the sun's place, PAR alone, or the sun's place alone."""

FREEZING = 273.15
BARE_FIELD, CLOSED_CANOPY = 0.06, 0.65
"""The greenness of tilled soil (NDVI 0.25) and of a full crop (NDVI 0.88). Both are our assumption."""
BRIGHT_DAY = 20.0
"""MJ m-2 d-1. Where the clearness is not known, the light over this takes its place."""


class Group(NamedTuple):
    """Covers that share their coefficients.

    Attributes:
        covers: Its members. A cover belongs to the group that names it, or else its nearest parent.
        family: The groups of a family share their errors. Crops stand on bare soil, and ignore dry air.
        own_efficiency: Whether ε is fitted for this group alone, and not shared with the others.
    """

    covers: tuple[str, ...]
    family: Family
    own_efficiency: bool = False


GROUPS = {
    "evergreen": Group(("needleleaf-forest", "evergreen-broadleaf-forest", "mixed-forest"), "forest"),
    "deciduous": Group(("deciduous-broadleaf-forest", "deciduous-needleleaf-forest", "wetland"), "forest"),
    "forest": Group(("forest",), "forest"),
    "open": Group(("vegetation",), "open"),
    "cropland": Group(("cropland",), "crop"),
    "soybean": Group(("soybean",), "crop", own_efficiency=True),
    "c4": Group(("c4-crop",), "crop", own_efficiency=True),
}


def group_of(covers: CoverTable, cover: str) -> str | None:
    """The group whose coefficients a cover takes, or None if it is not vegetation.

    Args:
        covers: The table that gives its parents.
        cover: Its name.

    >>> from fluxcore.covers.table import cover_table
    >>> [group_of(cover_table(), cover) for cover in ("sorghum", "mangrove", "savanna", "ice")]
    ['c4', 'evergreen', 'open', None]
    """
    by_cover = {member: name for name, group in GROUPS.items() for member in group.covers}
    return next((by_cover[each] for each in covers.lineage(cover) if each in by_cover), None)


class Greenness(NamedTuple):
    """G = tanh(NDVI²) · exp(d · LSWI), or without the LSWI, tanh(NDVI²) · exp(p + q · NDVI).

    tanh(NDVI²) is the kNDVI of Camps-Valls et al. (2021). The LSWI, (nir - swir1)/(nir + swir1), rises with
    the water in the leaves.

    Attributes:
        wetness: d, or None for a fit to a table that had no swir1.
        without_swir1: p and q.
    """

    wetness: float | None = None
    without_swir1: tuple[float, float] = (0.0, 0.0)

    def __call__(self, ndvi: NDArray, lswi: NDArray | None = None) -> NDArray:
        """G of each pixel. It is 0 where the NDVI is negative, as it is over water and snow.

        Args:
            ndvi: From -1 to 1.
            lswi: From -1 to 1. It may be absent, or NaN in some pixels.

        >>> round(float(Greenness(wetness=0.5)(np.array(0.8), np.array(0.4))), 3)
        0.69
        """
        ndvi = np.maximum(ndvi, 0)
        offset, slope = self.without_swir1
        if lswi is None or self.wetness is None:
            exponent = offset + slope * ndvi
        elif np.isnan(lswi.min()):
            exponent = np.where(np.isnan(lswi), offset + slope * ndvi, self.wetness * lswi)
        else:
            exponent = self.wetness * lswi
        return np.tanh(ndvi * ndvi) * np.exp(exponent)


class Variant(NamedTuple):
    """The weather that a set of coefficients was fitted with. There is a set for each combination."""

    light: LightKnown
    temperature: bool
    humidity: bool

    @property
    def name(self) -> str:
        """As coefficient files spell it.

        >>> Variant("clearness", temperature=True, humidity=False).name
        'clearness+temperature'
        """
        used = [name for name in ("temperature", "humidity") if getattr(self, name)]
        return "+".join([self.light, *used])


VARIANTS = tuple(
    Variant(light, temperature, humidity)
    for light in ("clearness", "par", "sun")
    for temperature in (True, False)
    for humidity in (True, False)
)
"""From the best informed to the least."""


class Drivers(NamedTuple):
    """The day's weather. Each is None if it is not offered, and NaN where it is missing.

    Attributes:
        par: The PAR that arrived, in MJ m-2 d-1.
        sun: The PAR at the top of the atmosphere, in MJ m-2 d-1.
        temperature: The 24-hour mean of the air, in K.
        humidity: The 24-hour mean vapour pressure deficit, in kPa.
    """

    par: NDArray | None = None
    sun: NDArray | None = None
    temperature: NDArray | None = None
    humidity: NDArray | None = None

    def read_by(self, variant: Variant) -> list[NDArray | None]:
        """The drivers that one set of coefficients needs.

        Args:
            variant: That of the set.
        """
        needed = {"clearness": [self.par, self.sun], "par": [self.par], "sun": [self.sun]}[variant.light]
        if variant.temperature:
            needed.append(self.temperature)
        if variant.humidity:
            needed.append(self.humidity)
        return needed


@dataclass(frozen=True)
class Response:
    """One set of coefficients: how the greenness and the weather of one variant give GPP.

    Attributes:
        variant: The weather that it reads.
        efficiency: ε of each group, in g C MJ-1.
        saturation: b, by which bright light is used less well than dim.
        cold_limit: The temperature at which each group's uptake stops, in °C.
        warm_span: The kelvins above that limit over which warmth(T) rises in a straight line from 0 to 1.
        dryness: c, in kPa-1.
        errors: Those of each family, at towers that were left out of the fit.
        swir1_penalty: The factor on the errors where swir1 is missing.
    """

    variant: Variant
    efficiency: Mapping[str, float]
    saturation: float
    cold_limit: Mapping[str, float]
    warm_span: float
    dryness: float
    errors: Mapping[str, DailyError]
    swir1_penalty: float = 1.0

    def by_family(
        self, greenness: NDArray, drivers: Drivers, shares: Mapping[str, NDArray]
    ) -> dict[str, NDArray]:
        """Each family's part of a pixel's GPP, in g C m-2 d-1. Their sum is the mean of its covers.

        Args:
            greenness: G.
            drivers: The day's weather.
            shares: The share of the pixel in each group.

        >>> made_up = Response(VARIANTS[0], {"open": 4}, 2, {"open": -5}, 20, 0.25, {})
        >>> day = Drivers(*np.array([10, 20, FREEZING + 5, 1]))
        >>> float(made_up.by_family(np.array(0.5), day, {"open": np.array(1.0)})["open"].round(6))
        4.0
        """
        efficiencies: dict[str, NDArray] = {}
        for name, share in shares.items():
            family, efficiency = GROUPS[name].family, self._efficiency(name, share, drivers)
            efficiencies[family] = efficiencies[family] + efficiency if family in efficiencies else efficiency
        light = self._usable_light(drivers)
        absorbed = {}
        if "crop" in efficiencies:
            above_soil = np.maximum(greenness - BARE_FIELD, 0)
            absorbed["crop"] = above_soil * (CLOSED_CANOPY / (CLOSED_CANOPY - BARE_FIELD)) * light
        if efficiencies.keys() - {"crop"}:
            wild = greenness * light
            if self.variant.humidity and drivers.humidity is not None:
                wild = wild / (1 + self.dryness * drivers.humidity)
            absorbed["forest"] = absorbed["open"] = wild
        return {family: efficiency * absorbed[family] for family, efficiency in efficiencies.items()}

    def _efficiency(self, group: str, share: NDArray, drivers: Drivers) -> NDArray:
        """share × ε × warmth(T), with all that does not change by the day multiplied first."""
        if not self.variant.temperature or drivers.temperature is None:
            return share * self.efficiency[group]
        above_limit = np.clip(drivers.temperature - (FREEZING + self.cold_limit[group]), 0, self.warm_span)
        return share * (self.efficiency[group] / self.warm_span) * above_limit

    def _usable_light(self, drivers: Drivers) -> NDArray:
        """PAR/(1 + b k). Without a measured PAR, that above the atmosphere stands for it."""
        light = drivers.sun if self.variant.light == "sun" else drivers.par
        assert light is not None
        if self.variant.light == "clearness" and drivers.sun is not None:
            return light / (1 + self.saturation * light / drivers.sun)
        return light / (1 + (self.saturation / BRIGHT_DAY) * light)
