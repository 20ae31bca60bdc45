"""The vegetation index-temperature trapezoid (Moran et al. 1994, as given by Holifield Collins et al. 2008).

δ is surface minus air temperature, in K. Resistances are in s m-1, pressures in kPa and fluxes in W m-2.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from math import exp
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics import air, turbulence
from fluxcore.physics.air import STEFAN_BOLTZMANN
from fluxcore.physics.real import Real

_COLDEST, _HOTTEST = -25.0, 60.0
"""The range of δ in which a corner is sought, K."""
_MOST_ITERATIONS = 40
_KUSTAS = 0.17
"""s m-1 K-1, in kB⁻¹ = 0.17 u δ for sparse cover."""


@dataclass(frozen=True)
class TrapezoidDesign:
    """What shapes the trapezoid, apart from the weather. The paper gives none of these values.

    Attributes:
        wind_height: Of the wind's measurement above the ground, m.
        air_height: Of the air temperature's measurement, m.
        kb1: kB⁻¹ = ln(z0/z0h), by which heat leaves a surface less readily than momentum does, or "kustas"
            for 0.17 u δ.
        stability: Whether buoyancy changes the aerodynamic resistance. If not, the air is neutral.
        min_resistance: Of a full, well-watered canopy, s m-1.
        max_resistance: Of a full canopy whose stomata are shut, s m-1.
        soil_albedo: Of dry soil. Wet soil is taken to reflect 0.6 times as much.
    """

    wind_height: float
    air_height: float
    kb1: float | Literal["kustas"]
    stability: bool
    min_resistance: float
    max_resistance: float
    soil_albedo: float


class OverpassWeather(NamedTuple):
    """The weather at the overpass, and the height of the plants that it blows over.

    Attributes:
        air_temperature: K.
        vapor_pressure, pressure: kPa.
        wind_speed: m s-1.
        shortwave_in, longwave_in: W m-2.
        canopy_height: Of full cover, m.
    """

    air_temperature: Real
    vapor_pressure: Real
    pressure: Real
    wind_speed: Real
    shortwave_in: Real
    longwave_in: Real
    canopy_height: Real


class Corner(NamedTuple):
    """One extreme surface in balance with the weather. All is NaN where no δ from -25 to 60 K balances.

    Attributes:
        difference: δ, K.
        resistance: The aerodynamic resistance to heat, s m-1.
        available_energy: Rn - G, W m-2.
    """

    difference: Real
    resistance: Real
    available_energy: Real


class Trapezoid(NamedTuple):
    """The four corners, in the paper's order: full cover and bare soil, each wet and dry.

    >>> corners = Trapezoid(*(Corner(delta, np.nan, np.nan) for delta in (-2.0, 10.0, 0.0, 20.0)))
    >>> corners.edges(cover=0.5)
    (-1.0, 15.0)
    >>> float(corners.deficit(cover=0.5, difference=11.0))
    0.75
    """

    wet_cover: Corner
    dry_cover: Corner
    wet_soil: Corner
    dry_soil: Corner

    def edges(self, cover: Real) -> tuple[Real, Real]:
        """δ in K of a pixel with all the water that it can use, and of one with none.

        Args:
            cover: From 0 for bare soil to 1 for full cover. Each edge is a straight line in it.
        """
        wet_cover, dry_cover, wet_soil, dry_soil = (corner.difference for corner in self)
        return wet_soil + cover * (wet_cover - wet_soil), dry_soil + cover * (dry_cover - dry_soil)

    def deficit(self, cover: Real, difference: Real) -> Real:
        """The Water Deficit Index: WDI = (δ - wet)/(dry - wet), the paper's eq. 8.

        Args:
            cover: From 0 for bare soil to 1 for full cover.
            difference: The pixel's own δ, K.

        Returns:
            0 on the wet edge and 1 on the dry, and not held between them. It is NaN where the edges cross, or
            where dry soil is no warmer than the air, as at night.
        """
        wet, dry = self.edges(cover)
        return (difference - wet) / np.where((dry > wet) & (self.dry_soil.difference > 0), dry - wet, np.nan)


def solve(weather: OverpassWeather, design: TrapezoidDesign) -> Trapezoid:
    """The trapezoid: how much warmer than the air each of four extreme surfaces would be in this weather.

        δ = [γ* ra A/C - D]/(Δ + γ*),   γ* = γ (1 + rc/ra),   A = (1 - G/Rn) Rn
        Rn = (1 - albedo) S + ε Ld - ε σ (Ta + δ)⁴

    C is ρ cp, D the vapour pressure deficit and rc the surface's resistance: 0 for wet soil and infinite
    for dry. We assume an albedo of 0.20, ε of 0.98 and G/Rn of 0.1 for plants, and ε of 0.95 and G/Rn of 0.3
    for soil. Rn and ra depend on δ, so each corner is iterated. Each element stops by its own test, and so
    does not depend on the others.

    Args:
        weather: Floats or arrays that broadcast against each other.
        design: The heights, resistances and albedo.

    Returns:
        The corners, in the broadcast shape of the weather.

    References:
        Holifield Collins et al. (2008), eqs. 4 to 7, after Moran et al. (1994).

    A clear summer morning over grass. A separate search for each root gives -0.34, 12.47, -0.77 and 17.43 K:

    >>> weather = OverpassWeather(
    ...     air_temperature=301.15, vapor_pressure=1.5, pressure=86, wind_speed=3,
    ...     shortwave_in=850, longwave_in=376.8, canopy_height=0.3,
    ... )
    >>> design = TrapezoidDesign(
    ...     wind_height=2, air_height=2, kb1=2, stability=True,
    ...     min_resistance=25, max_resistance=750, soil_albedo=0.25,
    ... )
    >>> [round(float(corner.difference), 1) for corner in solve(weather, design)]
    [-0.3, 12.5, -0.8, 17.4]
    """
    if all(np.size(values) == 1 for values in weather):
        shape = np.broadcast_shapes(*map(np.shape, weather))
        flat = _solve_once(tuple(np.asarray(values).item() for values in weather), design)
    else:
        arrays = np.broadcast_arrays(*weather)
        shape = arrays[0].shape
        flat = _solve_flat(OverpassWeather(*(array.astype(np.float32).ravel() for array in arrays)), design)
    return Trapezoid(*(Corner(*corner) for corner in flat.reshape(4, 3, *shape)))


@lru_cache(maxsize=256)
def _solve_once(weather: tuple[float, ...], design: TrapezoidDesign) -> NDArray:
    """`_solve_flat` for one weather, kept because every block of a scene asks for the same."""
    corners = _solve_flat(OverpassWeather(*np.array(weather, np.float32)[:, None]), design)
    corners.flags.writeable = False
    return corners


class _Surface(NamedTuple):
    """One corner's surface: whether it is plants, its resistance rc, its albedo, ε and G/Rn."""

    covered: bool
    resistance: float
    albedo: float
    emissivity: float
    soil_heat_ratio: float


class _Balance(NamedTuple):
    """The terms of one corner's energy balance that do not depend on δ. Heights are above displacement."""

    temperature: NDArray
    wind: NDArray
    wind_height: NDArray
    air_height: NDArray
    roughness: NDArray
    capacity: NDArray
    """C"""
    drying: NDArray
    """C D/γ"""
    drying_slope: NDArray
    """C Δ/γ"""
    absorbed: NDArray
    """(1 - albedo) S + ε Ld"""


class _Search(NamedTuple):
    """The search for ζ = z/L: its bracket, the last trial with its residual and δ, and the next trial."""

    low: NDArray
    high: NDArray
    last: NDArray
    residual: NDArray
    difference: NDArray
    zeta: NDArray


def _solve_flat(weather: OverpassWeather, design: TrapezoidDesign) -> NDArray:
    """An array of (corner, field of `Corner`, element). Single precision is ample, and twice as fast."""
    plants = partial(_Surface, covered=True, albedo=0.20, emissivity=0.98, soil_heat_ratio=0.1)
    soil = partial(_Surface, covered=False, emissivity=0.95, soil_heat_ratio=0.3)
    surfaces = (
        plants(resistance=design.min_resistance),
        plants(resistance=design.max_resistance),
        soil(resistance=0.0, albedo=0.6 * design.soil_albedo),
        soil(resistance=np.inf, albedo=design.soil_albedo),
    )
    corners = np.full((4, 3, np.size(weather.pressure)), np.nan, np.float32)
    known = np.flatnonzero(np.isfinite(sum(weather)))
    weather = _take(weather, known)
    with np.errstate(all="ignore"):
        for corner, surface in zip(corners, surfaces, strict=True):
            corner[:, known] = _solve_corner(_balance(weather, surface, design), surface, design)
    return corners


def _balance(weather: OverpassWeather, surface: _Surface, design: TrapezoidDesign) -> _Balance:
    """What one surface's energy balance takes from the weather."""
    temperature, vapor, pressure = weather.air_temperature, weather.vapor_pressure, weather.pressure
    specific_heat = air.heat_capacity(vapor, pressure)
    capacity = specific_heat * air.air_density(temperature, vapor, pressure)
    gamma = air.psychrometric_constant(specific_heat, pressure, air.vaporization_heat(temperature))
    height = weather.canopy_height if surface.covered else np.zeros_like(weather.canopy_height)
    displacement = turbulence.DISPLACEMENT_RATIO * height
    terms = {
        "temperature": temperature,
        "wind": weather.wind_speed,
        "wind_height": design.wind_height - displacement,
        "air_height": design.air_height - displacement,
        "roughness": np.maximum(turbulence.ROUGHNESS_RATIO * height, turbulence.SOIL_ROUGHNESS),
        "capacity": capacity,
        "drying": capacity / gamma * np.maximum(air.saturation_vapor_pressure(temperature) - vapor, 0),
        "drying_slope": capacity / gamma * air.saturation_slope(temperature),
        "absorbed": (1 - surface.albedo) * weather.shortwave_in + surface.emissivity * weather.longwave_in,
    }
    return _Balance(**{name: np.asarray(values) for name, values in terms.items()})


def _solve_corner(terms: _Balance, surface: _Surface, design: TrapezoidDesign) -> NDArray:
    """Finds the stability ζ, at most 1, that the corner's own sensible heat would produce."""
    solved = np.full((3, terms.wind.size), np.nan, np.float32)
    pending = np.arange(terms.wind.size)
    zero = np.zeros_like(terms.wind)
    unknown = zero + np.nan
    search = _Search(
        low=zero - np.inf, high=zero + np.inf, last=unknown, residual=unknown, difference=zero, zeta=zero
    )
    for _ in range(_MOST_ITERATIONS):
        inverse_length = search.zeta / terms.wind_height
        friction = turbulence.friction_velocity(
            terms.wind, terms.wind_height, terms.roughness, inverse_length
        )
        corner, settled = _close_balance(terms, surface, design, friction, inverse_length, search.difference)
        sensible = terms.capacity * corner.difference / corner.resistance
        implied = turbulence.inverse_obukhov_length(sensible, friction, terms.temperature, terms.capacity)
        residual = search.zeta
        if design.stability:
            residual = residual - np.minimum(implied * terms.wind_height, 1)
        error = np.minimum(np.abs(residual), search.high - search.low)
        going = error > 5e-4 * (0.1 + np.abs(search.zeta))
        done = np.flatnonzero(settled & ~going)
        solved[:, pending[done]] = _take(corner, done)
        search = _advance(search, residual, np.asarray(corner.difference))
        if not going.all():
            rest = np.flatnonzero(going)
            pending, terms, search = pending[rest], _take(terms, rest), _take(search, rest)
        if not pending.size:
            break
    return solved


def _advance(search: _Search, residual: NDArray, difference: NDArray) -> _Search:
    """A secant step. Where that leaves the bracket, bisection, or substitution while the bracket is open."""
    zeta = search.zeta
    low, high = np.where(residual < 0, zeta, search.low), np.where(residual > 0, zeta, search.high)
    secant = zeta - residual * (zeta - search.last) / (residual - search.residual)
    fallback = np.where(np.isinf(high - low), zeta - residual, (low + high) / 2)
    trial = np.where((secant > low) & (secant < high), secant, fallback)
    return _Search(low, high, zeta, residual, difference, np.minimum(trial, 1))


def _close_balance(
    terms: _Balance,
    surface: _Surface,
    design: TrapezoidDesign,
    friction: Real,
    inverse_length: NDArray,
    difference: NDArray,
) -> tuple[Corner, NDArray]:
    """Newton's method on A - C δ/ra - C (D + Δ δ)/(γ (ra + rc)) = 0, and whether it has settled."""
    varying = design.kb1 == "kustas"
    kept = 1 - surface.soil_heat_ratio
    for step in range(8 if varying else 3):
        if varying or step == 0:
            roughness = _heat_roughness(terms, design, difference)
            ra = turbulence.aerodynamic_resistance(friction, terms.air_height, roughness, inverse_length)
            heat, vapor = terms.capacity / ra, 1 / (ra + surface.resistance)
        skin = terms.temperature + difference
        emission = kept * surface.emissivity * STEFAN_BOLTZMANN * skin * skin * skin
        available = kept * terms.absorbed - emission * skin
        sensible, latent = heat * difference, vapor * (terms.drying + terms.drying_slope * difference)
        turbulent_slope = heat + vapor * terms.drying_slope
        if varying:
            ra_slope = np.where(difference > 0, _KUSTAS * terms.wind / (turbulence.KARMAN * friction), 0)
            turbulent_slope = np.maximum(turbulent_slope - ra_slope * (sensible / ra + latent * vapor), 0)
        change = (available - sensible - latent) / (4 * emission + turbulent_slope)
        difference = np.clip(difference + change, _COLDEST, _HOTTEST)
    settled = (np.abs(change) < 0.05) & (difference > _COLDEST) & (difference < _HOTTEST)
    return Corner(difference, ra, available - 4 * emission * change), settled


def _heat_roughness(terms: _Balance, design: TrapezoidDesign, difference: NDArray) -> NDArray:
    """z0h = z0 exp(-kB⁻¹). The Kustas form can underflow single precision."""
    if design.kb1 == "kustas":
        return terms.roughness * np.exp(-_KUSTAS * terms.wind * np.maximum(difference, 0), dtype=np.float64)
    return terms.roughness * exp(-design.kb1)


_Arrays = TypeVar("_Arrays", OverpassWeather, Corner, _Balance, _Search)


def _take(arrays: _Arrays, positions: NDArray) -> _Arrays:
    """The same named arrays, at these positions only."""
    return type(arrays)(*(np.asarray(array)[positions] for array in arrays))
