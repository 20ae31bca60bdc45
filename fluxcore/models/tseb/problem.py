"""What the solver is asked, and what it answers."""

from typing import NamedTuple

from numpy.typing import NDArray

from fluxcore.physics.real import Real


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
