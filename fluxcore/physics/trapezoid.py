"""The vegetation index-temperature trapezoid (Moran et al. 1994, as given by Holifield Collins et al. 2008).

δ is surface minus air temperature, in K. Resistances are in s m-1, pressures in kPa and fluxes in W m-2.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import exp
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fluxcore.physics import air, turbulence
from fluxcore.physics.air import STEFAN_BOLTZMANN
from fluxcore.physics.real import Real

_COLDEST, _HOTTEST = -25.0, 60.0
_MOST_ITERATIONS = 40
_KUSTAS = 0.17
"""s m-1 K-1, in kB⁻¹ = 0.17 u δ for sparse cover."""


@dataclass(frozen=True)
class Design:
    """What shapes the trapezoid, apart from the weather. The paper gives none of these values."""

    wind_height: float
    air_height: float
    kb1: float | Literal["kustas"]
    """kB⁻¹ = ln(z0/z0h), or "kustas" for 0.17 u δ."""
    stability: bool
    min_resistance: float
    max_resistance: float
    soil_albedo: float
    """Of dry soil. Wet soil reflects 0.6 times as much."""


class Weather(NamedTuple):
    """The weather at the overpass, and the height in m of full cover."""

    air_temperature: Real
    vapor_pressure: Real
    pressure: Real
    wind_speed: Real
    shortwave_in: Real
    longwave_in: Real
    canopy_height: Real


class Corner(NamedTuple):
    """δ, the aerodynamic resistance and Rn - G. They are NaN where no δ from -25 to 60 K balances."""

    difference: Real
    resistance: Real
    available_energy: Real


class Trapezoid(NamedTuple):
    """The corners, in the paper's order."""

    wet_cover: Corner
    dry_cover: Corner
    wet_soil: Corner
    dry_soil: Corner

    def edges(self, cover: Real) -> tuple[Real, Real]:
        """δ on the wet and the dry edge, at `cover` from 0 (bare) to 1 (full)."""
        wet_cover, dry_cover, wet_soil, dry_soil = (corner.difference for corner in self)
        return wet_soil + cover * (wet_cover - wet_soil), dry_soil + cover * (dry_cover - dry_soil)

    def deficit(self, cover: Real, difference: Real) -> Real:
        """WDI = (δ - wet)/(dry - wet), the paper's eq. 8, unclipped.

        NaN where the edges cross, or where dry soil is no warmer than the air, as at night.
        """
        wet, dry = self.edges(cover)
        return (difference - wet) / np.where((dry > wet) & (self.dry_soil.difference > 0), dry - wet, np.nan)


def solve(weather: Weather, design: Design) -> Trapezoid:
    """The corners (the paper's eqs. 4-7), in the broadcast shape of the weather.

        δ = [γ* ra A/C - D]/(Δ + γ*),   γ* = γ (1 + rc/ra),   A = (1 - G/Rn) Rn
        Rn = (1 - albedo) S + ε Ld - ε σ (Ta + δ)⁴

    C is ρ cp, D the vapour pressure deficit and rc the surface's resistance: 0 for wet soil and infinite
    for dry. Rn and ra depend on δ, so each corner is iterated. Each element stops by its own test, and so
    does not depend on the others.
    """
    if all(np.size(values) == 1 for values in weather):
        shape = np.broadcast_shapes(*map(np.shape, weather))
        flat = _solve_once(tuple(np.asarray(values).item() for values in weather), design)
    else:
        arrays = np.broadcast_arrays(*weather)
        shape = arrays[0].shape
        flat = _solve_flat(Weather(*(array.astype(np.float32).ravel() for array in arrays)), design)
    return Trapezoid(*(Corner(*corner) for corner in flat.reshape(4, 3, *shape)))


@lru_cache(maxsize=256)
def _solve_once(weather: tuple[float, ...], design: Design) -> NDArray:
    corners = _solve_flat(Weather(*np.array(weather, np.float32)[:, None]), design)
    corners.flags.writeable = False
    return corners


class _Surface(NamedTuple):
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


def _solve_flat(weather: Weather, design: Design) -> NDArray:
    """An array of (corner, field of `Corner`, element). Single precision is ample, and twice as fast."""
    surfaces = (
        _Surface(True, design.min_resistance, 0.20, 0.98, 0.1),
        _Surface(True, design.max_resistance, 0.20, 0.98, 0.1),
        _Surface(False, 0.0, 0.6 * design.soil_albedo, 0.95, 0.3),
        _Surface(False, np.inf, design.soil_albedo, 0.95, 0.3),
    )
    corners = np.full((4, 3, weather.pressure.size), np.nan, np.float32)
    known = np.flatnonzero(np.isfinite(sum(weather)))
    weather = _take(weather, known)
    with np.errstate(all="ignore"):
        for corner, surface in zip(corners, surfaces, strict=True):
            corner[:, known] = _solve_corner(_balance(weather, surface, design), surface, design)
    return corners


def _balance(weather: Weather, surface: _Surface, design: Design) -> _Balance:
    temperature, vapor, pressure = weather.air_temperature, weather.vapor_pressure, weather.pressure
    specific_heat = air.heat_capacity(vapor, pressure)
    capacity = specific_heat * air.air_density(temperature, vapor, pressure)
    gamma = air.psychrometric_constant(specific_heat, pressure, air.vaporization_heat(temperature))
    height = weather.canopy_height * surface.covered
    displacement = turbulence.DISPLACEMENT_RATIO * height
    return _Balance(
        temperature,
        weather.wind_speed,
        design.wind_height - displacement,
        design.air_height - displacement,
        np.maximum(turbulence.ROUGHNESS_RATIO * height, turbulence.SOIL_ROUGHNESS),
        capacity,
        capacity / gamma * np.maximum(air.saturation_vapor_pressure(temperature) - vapor, 0),
        capacity / gamma * air.saturation_slope(temperature),
        (1 - surface.albedo) * weather.shortwave_in + surface.emissivity * weather.longwave_in,
    )


def _solve_corner(terms: _Balance, surface: _Surface, design: Design) -> NDArray:
    """Finds the stability ζ, at most 1, that the corner's own sensible heat would produce."""
    solved = np.full((3, terms.wind.size), np.nan, np.float32)
    pending = np.arange(terms.wind.size)
    zero = np.zeros_like(terms.wind)
    search = _Search(zero - np.inf, zero + np.inf, zero + np.nan, zero + np.nan, zero, zero)
    for _ in range(_MOST_ITERATIONS):
        inverse_length = search.zeta / terms.wind_height
        friction = turbulence.friction_velocity(
            terms.wind, terms.wind_height, terms.roughness, inverse_length
        )
        corner, settled = _close_balance(terms, surface, design, friction, inverse_length, search.difference)
        sensible = terms.capacity * corner.difference / corner.resistance
        implied = turbulence.inverse_obukhov_length(sensible, friction, terms.temperature, terms.capacity)
        residual = search.zeta - np.minimum(implied * terms.wind_height, 1) * design.stability
        error = np.minimum(np.abs(residual), search.high - search.low)
        going = error > 5e-4 * (0.1 + np.abs(search.zeta))
        done = np.flatnonzero(settled & ~going)
        solved[:, pending[done]] = _take(corner, done)
        search = _advance(search, residual, corner.difference)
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
    design: Design,
    friction: NDArray,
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
            ra_slope = _KUSTAS * terms.wind * (difference > 0) / (turbulence.KARMAN * friction)
            turbulent_slope = np.maximum(turbulent_slope - ra_slope * (sensible / ra + latent * vapor), 0)
        change = (available - sensible - latent) / (4 * emission + turbulent_slope)
        difference = np.clip(difference + change, _COLDEST, _HOTTEST)
    settled = (np.abs(change) < 0.05) & (difference > _COLDEST) & (difference < _HOTTEST)
    return Corner(difference, ra, available - 4 * emission * change), settled


def _heat_roughness(terms: _Balance, design: Design, difference: NDArray) -> NDArray:
    """z0h = z0 exp(-kB⁻¹). The Kustas form can underflow single precision."""
    if design.kb1 == "kustas":
        return terms.roughness * np.exp(-_KUSTAS * terms.wind * np.maximum(difference, 0), dtype=np.float64)
    return terms.roughness * exp(-design.kb1)


_Arrays = TypeVar("_Arrays", Weather, Corner, _Balance, _Search)


def _take(arrays: _Arrays, positions: NDArray) -> _Arrays:
    return type(arrays)(*(array[positions] for array in arrays))
