"""The two-source energy balance of one pixel, at a trial canopy temperature and stability.

Norman et al. (1995) with the series network; Schull et al. (2014) for the light-use-efficiency closure.
The functions are compiled into the solver, and work on `p`, one pixel's record. Those named `set_` store what
they find in it. Conductances are 1/R, in m s-1.
"""

from math import sqrt
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from fluxcore.models.tseb.compiled import (
    inlined,
    rough_cube_root,
    tabled_psi_heat,
    tabled_psi_momentum,
    tabled_saturation,
)
from fluxcore.physics.air import STEFAN_BOLTZMANN
from fluxcore.physics.carbon import Stomata, assimilation, canopy_resistance, refine_resistance
from fluxcore.physics.real import Real
from fluxcore.physics.turbulence import CALM, KARMAN


class Problem(NamedTuple):
    """All that stays fixed while a pixel is solved. Each field is one number, or one for each pixel."""

    # Temperatures, K
    surface_temperature: Real
    air_temperature: Real
    coldest_soil: Real
    # Air
    vapor_pressure: Real
    volumetric_heat: Real
    """ρ cp, J m-3 K-1."""
    molar_density: Real
    latent_per_kpa: Real
    """λm/P, J mol-1 kPa-1: latent heat is this times a vapour pressure gap over a molar resistance."""
    vapor_buoyancy: Real
    """The buoyancy flux that a unit of latent heat adds."""
    wind_speed: Real
    # Radiation: what each source absorbs from sun and sky in W m-2, and its weights on σ Tc⁴ and σ Ts⁴
    canopy_from_above: Real
    canopy_from_canopy: Real
    canopy_from_soil: Real
    soil_from_above: Real
    soil_from_canopy: Real
    soil_from_soil: Real
    view_fraction: Real
    """Zero marks bare soil, which is solved as one source."""
    soil_heat_ratio: Real
    # Heights above the displacement plane in m, and ln(height/roughness) of each
    roughness: Real
    wind_height: Real
    air_height: Real
    top_height: Real
    wind_log: Real
    air_log: Real
    top_log: Real
    # Inside the canopy
    leaf_shelter: Real
    """Wind among the leaves over wind at the top."""
    soil_shelter: Real
    leaf_transfer: Real
    """F/(C √s), so that 1/Rx is this times the root of the wind among the leaves."""
    soil_convection: Real
    """c in 1/Rs = c ΔT^(1/3) + 0.012 u."""
    soil_to_canopy: Real
    """1 if that ΔT is |Ts - Tc|, as in the USDA's code; 0 if it is Ts - Tac."""
    dense: Real
    """1 where the USDA's form takes free convection as constant."""
    # Priestley-Taylor
    transpired_share: Real = 0.0
    """α fg Δ/(Δ + γ)."""
    # Light-use efficiency: see `fluxcore.physics.carbon`
    green_fraction: Real = 1.0
    co2: Real = 0.0
    light_resistance: Real = 1.0
    zero_ratio: Real = 0.0
    stomatal_slope: Real = 0.0
    least_conductance: Real = 1.0


class Solution(NamedTuple):
    """Fluxes in W m-2, assimilation in µmol m-2 s-1 and temperatures in K. `outcome` is one of the below."""

    net_radiation: NDArray
    soil_radiation: NDArray
    soil_heat: NDArray
    transpiration: NDArray
    soil_evaporation: NDArray
    assimilation: NDArray
    canopy_temperature: NDArray
    soil_temperature: NDArray
    outcome: NDArray


UNSTRESSED, STRESSED, SOIL_AT_LIMIT, UNSOLVED = 0.0, 1.0, 2.0, 3.0
"""How a pixel ended. They are floats, like all else in a lane."""

Lane: TypeAlias = Any
"""One pixel in the solver: a record with the fields of `Problem`, `TRIAL` and the search's state."""

TRIAL = (
    *("canopy_temperature", "inverse_length"),
    *("wind_profile", "air_profile", "top_profile"),
    *("friction", "air_conductance", "leaf_conductance", "soil_ventilation"),
    *("rn_canopy", "rn_soil", "le_canopy", "le_soil", "demand"),
    *("rn_canopy_slope", "rn_soil_slope", "le_canopy_slope", "le_soil_slope", "demand_slope"),
    *("leaf_vapor", "leaf_vapor_slope", "vapor_gap", "rc", "rb", "ra"),
)
"""What a trial sets. A slope is the change per kelvin of canopy temperature."""

PROBE = 1e-4
"""The step in canopy temperature over which slopes are taken, K."""


class TrialEnergy(NamedTuple):
    """Net radiation of each source, and the latent heat that its balance leaves over, W m-2."""

    rn_canopy: float
    rn_soil: float
    le_canopy: float
    le_soil: float


@inlined
def set_profiles(p: Lane) -> None:
    """ln(z/z0) - Ψ(z/L) + Ψ(z0/L), up to the anemometer, the thermometer and the canopy top.

    Args:
        p: The pixel, with a trial `inverse_length` 1/L in m-1.
    """
    s = p.inverse_length
    momentum, heat = tabled_psi_momentum(p.roughness * s), tabled_psi_heat(p.roughness * s)
    wind, air, top = (
        tabled_psi_momentum(p.wind_height * s),
        tabled_psi_heat(p.air_height * s),
        tabled_psi_momentum(p.top_height * s),
    )
    p.wind_profile = p.wind_log - wind + momentum
    p.air_profile = p.air_log - air + heat
    p.top_profile = p.top_log - top + momentum


@inlined
def set_conductances(p: Lane) -> None:
    """u*, 1/Ra, 1/Rx, and the wind's part of 1/Rs.

    Args:
        p: The pixel, after `set_profiles`.
    """
    p.friction = max(KARMAN * p.wind_speed / p.wind_profile, CALM)
    p.air_conductance = KARMAN * p.friction / p.air_profile
    top_wind = p.friction * (1 / KARMAN) * p.top_profile
    p.leaf_conductance = p.leaf_transfer * sqrt(max(top_wind * p.leaf_shelter, CALM))
    p.soil_ventilation = 0.012 * max(top_wind * p.soil_shelter, CALM)


@inlined
def fourth(x: float) -> float:
    """x⁴, by two multiplications.

    Args:
        x: A temperature, K.

    >>> fourth(3.0)
    81.0
    """
    return (x * x) * (x * x)


@inlined
def soil_temperature(p: Lane, tc: float) -> float:
    """The soil's temperature in K, from Trad⁴ = f Tc⁴ + (1 - f) Ts⁴.

    Args:
        p: The pixel.
        tc: The canopy's temperature, K.
    """
    return sqrt(sqrt((fourth(p.surface_temperature) - p.view_fraction * fourth(tc)) / (1 - p.view_fraction)))


@inlined
def net_radiation(p: Lane, tc: float, ts: float) -> tuple[float, float]:
    """Rnc and Rns in W m-2: what comes from sun and sky, and the longwave of leaves and soil.

    Args:
        p: The pixel.
        tc, ts: The temperatures of canopy and soil, K.
    """
    leaves, soil = STEFAN_BOLTZMANN * fourth(tc), STEFAN_BOLTZMANN * fourth(ts)
    return (
        p.canopy_from_above + p.canopy_from_canopy * leaves + p.canopy_from_soil * soil,
        p.soil_from_above + p.soil_from_canopy * leaves + p.soil_from_soil * soil,
    )


@inlined
def convective_root(excess: float, feedback: float) -> float:
    """w ≥ 0 in w³ (1 + feedback · w) = excess, by Newton's method from a rough cube root.

    Args:
        excess: The soil's excess of temperature without free convection, K.
        feedback: How much convection lowers that excess, K^(-1/3).

    >>> round(convective_root(16.0, 0.5), 3)  # 2³ (1 + 1)
    2.0
    """
    target = max(excess, 1e-18)
    w = rough_cube_root(target)
    w = rough_cube_root(target / (1 + feedback * w))
    w -= (w * w * w * (1 + feedback * w) - target) / (w * w * (3 + 4 * feedback * w))
    return w - (w * w * w * (1 + feedback * w) - target) / (w * w * (3 + 4 * feedback * w))


@inlined
def soil_conductance(p: Lane, tc: float, ts: float) -> float:
    """1/Rs = c ΔT^(1/3) + 0.012 u (Kustas & Norman 1999).

    ΔT = Ts - Tac falls as 1/Rs rises. Putting in the network's Tac leaves one equation in ΔT^(1/3).

    Args:
        p: The pixel, after `set_conductances`.
        tc, ts: The temperatures of canopy and soil, K.
    """
    per_forced = 1 / (p.air_conductance + p.leaf_conductance + p.soil_ventilation)
    excess = (p.air_conductance * (ts - p.air_temperature) + p.leaf_conductance * (ts - tc)) * per_forced
    feedback = p.soil_convection * per_forced
    if p.soil_to_canopy > 0:
        excess, feedback = abs(ts - tc), 0.0
    free = p.soil_convection * convective_root(excess, feedback)
    constant = (p.soil_to_canopy > 0) & ((p.dense > 0) | (excess < 1))
    return (0.004 if constant else free) + p.soil_ventilation


@inlined
def energy(p: Lane, tc: float) -> TrialEnergy:
    """Hc = ρcp (Tc - Tac)/Rx and Hs = ρcp (Ts - Tac)/Rs, with the Tac that makes their sum ρcp (Tac - Ta)/Ra.

    Bare soil has one resistance: Hs = ρcp (Ts - Ta)/Ra.

    Args:
        p: The pixel, after `set_conductances`.
        tc: The canopy's temperature, K.
    """
    ts = soil_temperature(p, tc)
    rn_canopy, rn_soil = net_radiation(p, tc, ts)
    ga, gx, gs = p.air_conductance, p.leaf_conductance, soil_conductance(p, tc, ts)
    canopy_air = (ga * p.air_temperature + gx * tc + gs * ts) / (ga + gx + gs)
    h_canopy = p.volumetric_heat * gx * (tc - canopy_air)
    h_bare = p.volumetric_heat * ga * (ts - p.air_temperature)
    h_soil = p.volumetric_heat * gs * (ts - canopy_air) if p.view_fraction > 0 else h_bare
    return TrialEnergy(rn_canopy, rn_soil, rn_canopy - h_canopy, (1 - p.soil_heat_ratio) * rn_soil - h_soil)


@inlined
def set_energy(p: Lane) -> None:
    """The `energy` at the trial canopy temperature, and its slopes.

    Args:
        p: The pixel, after `set_conductances`.
    """
    here, warmer = energy(p, p.canopy_temperature), energy(p, p.canopy_temperature + PROBE)
    p.rn_canopy, p.rn_soil, p.le_canopy, p.le_soil = here
    p.rn_canopy_slope = (warmer.rn_canopy - here.rn_canopy) * (1 / PROBE)
    p.rn_soil_slope = (warmer.rn_soil - here.rn_soil) * (1 / PROBE)
    p.le_canopy_slope = (warmer.le_canopy - here.le_canopy) * (1 / PROBE)
    p.le_soil_slope = (warmer.le_soil - here.le_soil) * (1 / PROBE)


@inlined
def set_priestley_taylor_demand(p: Lane) -> None:
    """LEc = α fg Rnc Δ/(Δ + γ), and none while the canopy loses radiation.

    Args:
        p: The pixel, after `set_energy`.
    """
    share = p.transpired_share if p.rn_canopy > 0 else 0.0
    p.demand, p.demand_slope = share * p.rn_canopy, share * p.rn_canopy_slope


@inlined
def set_leaf_vapor(p: Lane) -> None:
    """ei in kPa, the saturated air inside the leaves, and its slope.

    Args:
        p: The pixel, with a trial canopy temperature.
    """
    p.leaf_vapor, p.leaf_vapor_slope = tabled_saturation(p.canopy_temperature)


@inlined
def stomata_of(p: Lane) -> Stomata:
    """The parameters of the canopy's resistance.

    Args:
        p: The pixel.
    """
    return Stomata(p.light_resistance, p.zero_ratio, p.stomatal_slope, p.least_conductance)


@inlined
def canopy_vapor(p: Lane, latent: float, saturated: float) -> float:
    """eac in kPa, the vapour among the leaves, from LE = λm (eac - ea)/(P ra).

    Args:
        p: The pixel.
        latent: LE of canopy and soil together, W m-2.
        saturated: The most that eac can be, kPa.
    """
    return min(max(p.vapor_pressure + latent * (p.ra / p.latent_per_kpa), 0.0), saturated)


@inlined
def set_stomatal_demand(p: Lane) -> None:
    """LEc = λm (ei - eac)/(P (rc + rb)), with rb = Rx/(n fg) for stomata on both faces of a leaf.

    Args:
        p: The pixel, after `set_energy` and `set_leaf_vapor`.
    """
    p.ra = 1 / (p.air_conductance * p.molar_density)
    p.rb = 1 / max(p.leaf_conductance * p.molar_density * p.green_fraction, 1e-6)
    latent, inside = p.le_canopy + p.le_soil, p.leaf_vapor
    outside = canopy_vapor(p, latent, inside)
    p.rc = canopy_resistance(stomata_of(p), outside / inside, p.rb, p.ra)
    p.vapor_gap = inside - outside
    p.demand = p.latent_per_kpa * p.vapor_gap / (p.rc + p.rb)

    inside += PROBE * p.leaf_vapor_slope
    outside = canopy_vapor(p, latent + PROBE * (p.le_canopy_slope + p.le_soil_slope), inside)
    rc = refine_resistance(stomata_of(p), outside / inside, p.rb, p.ra, p.rc)
    p.demand_slope = (p.latent_per_kpa * (inside - outside) / (rc + p.rb) - p.demand) * (1 / PROBE)


@inlined
def canopy_uptake(p: Lane, transpiration: float, stressed: bool) -> float:
    """Ac in µmol m-2 s-1. Under stress the stomata close as far as the reduced transpiration implies.

    Args:
        p: The pixel, once it is solved.
        transpiration: W m-2.
        stressed: Whether that is less than the canopy's demand.
    """
    rc = p.rc
    if stressed:
        if transpiration <= 0:
            return 0.0
        rc = max(rc, p.latent_per_kpa * p.vapor_gap / transpiration - p.rb)
    return float(assimilation(stomata_of(p), p.co2, rc, p.rb, p.ra))
