"""The general fit: one formula for all vegetation.

    GPP = ε · G · PAR/(1 + b k) · warmth(T) / (1 + c VPD)

It is an efficiency ε times a greenness G times the day's light, as in Monteith's model. Light is used better
under cloud, where the clearness k is low, and cold and dry air lower the uptake, as in MOD17. The form is
ours, and its coefficients are fitted to flux towers by `fluxcore calibrate gpp`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from fluxcore.covers.table import CoverTable
from fluxcore.models.gpp.uncertainty import DailyError
from fluxcore.physics.fusion import fused
from fluxcore.physics.real import Real

Family = Literal["forest", "open", "crop"]
LightKnown = Literal["clearness", "par", "sun"]
"""What is known of the day's light: PAR and the sun's place, PAR alone, or the sun's place alone."""

FREEZING = 273.15
BARE_FIELD, CLOSED_CANOPY = np.float32(0.06), np.float32(0.65)
"""The greenness of tilled soil (NDVI 0.25) and of a full crop (NDVI 0.88). Both are our assumption."""
BRIGHT_DAY = 20.0
"""MJ m-2 d-1. Where the clearness is not known, the light over this takes its place."""
_ZERO: Any = np.float32(0)
_ONE: Any = np.float32(1)
_ANY_WARM_DAY = np.float32(1000)
"""K. It stands for the temperature where none is read, so that the warmth is 1."""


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
    "maize": Group(("maize",), "crop", own_efficiency=True),
    "c4": Group(("c4-crop",), "crop", own_efficiency=True),
}


def group_of(covers: CoverTable, cover: str, among: Collection[str] = GROUPS) -> str | None:
    """The group whose coefficients a cover takes, or None if it is not vegetation.

    Args:
        covers: The table that gives its parents.
        cover: Its name.
        among: The groups that a fit has coefficients for.

    >>> from fluxcore.covers.table import cover_table
    >>> [group_of(cover_table(), cover) for cover in ("sorghum", "mangrove", "savanna", "ice")]
    ['c4', 'evergreen', 'open', None]
    """
    by_cover = {member: name for name in among for member in GROUPS[name].covers}
    return next((by_cover[each] for each in covers.lineage(cover) if each in by_cover), None)


@fused
def usable_light(par: Real, brightest: Real, saturation: float) -> Real:
    """PAR/(1 + b k), in MJ m-2 d-1. Bright light is used less well than the diffuse light of a dim day.

    Args:
        par: The day's PAR, in MJ m-2 d-1.
        brightest: The PAR at the top of the atmosphere, so that k = par/brightest is the sky's clearness.
        saturation: b.

    >>> float(usable_light(10.0, 20.0, 2.0))
    5.0
    """
    return par / (_ONE + saturation * par / brightest)


@fused
def warmth(temperature: Real, cold_limit: float, warm_span: float) -> Real:
    """The share of its uptake that a cover keeps in the cold. It rises in a straight line from 0 to 1.

    Args:
        temperature: The day's mean, in K.
        cold_limit: The temperature at which it is 0, in K.
        warm_span: The kelvins above that at which it reaches 1.

    >>> warmth(np.array([260.0, 274.0, 300.0]), 270.0, 16.0).tolist()
    [0.0, 0.25, 1.0]
    """
    return np.minimum(np.maximum((temperature - cold_limit) / warm_span, _ZERO), _ONE)


@fused
def moisture(deficit: Real, dryness: float) -> Real:
    """1/(1 + c VPD): the share of its uptake that a canopy keeps as dry air closes its stomata.

    Args:
        deficit: The day's mean vapour pressure deficit, in kPa.
        dryness: c, in kPa-1.

    >>> float(moisture(4.0, 0.25))
    0.5
    """
    return _ONE / (_ONE + dryness * deficit)


@fused
def above_soil(greenness: Real) -> Real:
    """The greenness of a crop without that of its soil: 0 for a bare field, and unchanged for a full canopy.

    Args:
        greenness: G.

    >>> above_soil(np.array([0.05, 0.65])).round(4).tolist()
    [0.0, 0.65]
    """
    return np.maximum(greenness - BARE_FIELD, _ZERO) * (CLOSED_CANOPY / (CLOSED_CANOPY - BARE_FIELD))


@fused
def _with_group(
    efficiency: Real, weighted: Real, temperature: Real, cold_limit: float, warm_span: float
) -> Real:
    """A family's sum of share × ε × warmth, with one more group's added. `weighted` is its share × ε."""
    return efficiency + weighted * warmth(temperature, cold_limit, warm_span)


@fused
def _formula(
    greenness: Real,
    par: Real,
    brightest: Real,
    saturation: float,
    deficit: Real,
    dryness: float,
    forest_efficiency: Real,
    open_efficiency: Real,
    crop_efficiency: Real,
    forest_scatter: float,
    open_scatter: float,
    crop_scatter: float,
    least_variance: Real,
) -> tuple[Real, Real]:
    """GPP and its variance, from each family's efficiency as `_with_group` sums it."""
    light = usable_light(par, brightest, saturation)
    wild = greenness * light * moisture(deficit, dryness)
    forest, open_land = forest_efficiency * wild, open_efficiency * wild
    crop = crop_efficiency * above_soil(greenness) * light
    variance = least_variance + forest_scatter * forest + open_scatter * open_land + crop_scatter * crop
    return forest + open_land + crop, variance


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
        ndvi = np.clip(ndvi, 0, 1)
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

    def light(self, variant: Variant) -> tuple[Real, Real]:
        """The light that one set of coefficients takes, and the brightest that it is measured against.

        Without a measured PAR, that at the top of the atmosphere stands for it.

        Args:
            variant: That of the set.
        """
        light = self.sun if variant.light == "sun" else self.par
        brightest = self.sun if variant.light == "clearness" else BRIGHT_DAY
        assert light is not None and brightest is not None
        return light, brightest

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

    def __call__(
        self, greenness: NDArray, drivers: Drivers, shares: Mapping[str, NDArray]
    ) -> tuple[NDArray, NDArray]:
        """GPP in g C m-2 d-1 and its variance, each as the sum over some groups of share × value.

        Args:
            greenness: G.
            drivers: The day's weather.
            shares: The share of the pixel in each group.

        >>> fit = Response(VARIANTS[0], {"open": 4}, 2, {"open": -5}, 20, 0.25, {"open": DailyError(1, 2)})
        >>> day = Drivers(*np.array([10, 20, FREEZING + 5, 1]))
        >>> np.round(fit(np.array(0.5), day, {"open": np.array(1.0)}), 6).tolist()
        [4.0, 9.0]
        """
        temperature = drivers.temperature if self.variant.temperature else _ANY_WARM_DAY
        errors = {family: self.errors.get(family, DailyError(0.0, 0.0)) for family in get_args(Family)}
        efficiencies = dict.fromkeys(errors, _ZERO)
        least_variance: Any = _ZERO
        for name, share in shares.items():
            family, limit = GROUPS[name].family, FREEZING + self.cold_limit.get(name, 0)
            weighted = share * self.efficiency[name]
            efficiencies[family] = _with_group(
                efficiencies[family], weighted, temperature, limit, self.warm_span
            )
            least_variance = least_variance + share * errors[family].floor ** 2
        return _formula(
            greenness,
            *drivers.light(self.variant),
            self.saturation,
            drivers.humidity if self.variant.humidity else _ZERO,
            self.dryness,
            *efficiencies.values(),
            *(error.scatter for error in errors.values()),
            least_variance,
        )
