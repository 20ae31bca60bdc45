"""Finds the canopy temperature and the stability at which a pixel's balance holds.

Each trial moves both: temperature by Newton's method, and stability by the secant method. Nearly every pixel
settles within `EAGER_TRIALS`. One that does not goes on with nested searches, each kept inside a bracket.

Stability is searched as x, with ζ = x (1 + |x|) at the anemometer, which tames the large ζ of calm air.
"""

from math import inf, sqrt

from fluxcore.models.tseb.balance import SOIL_AT_LIMIT, STRESSED, UNSOLVED, UNSTRESSED, Lane, fourth
from fluxcore.models.tseb.compiled import inlined
from fluxcore.physics.turbulence import GRAVITY, KARMAN

SEARCH = (
    *("trials", "finished", "outcome", "step", "transpiration", "soil_evaporation"),
    *("coolest", "warmest", "soil_limit", "too_cool", "too_warm"),
    *("x", "mismatch", "last_x", "last_mismatch", "x_low", "x_high", "moves"),
)
"""The state of a pixel's search."""

EAGER_TRIALS = 10
MOST_TRIALS = 400
REACH = 25.0
"""How far the canopy may be from both the air and the radiometric temperature, K."""
LONGEST_STEP = 6.0
TEMPERATURE_TOLERANCE = 2e-3
"""K. The last step is still applied to the fluxes, so the error left is of its square."""
STABILITY_TOLERANCE = 1e-4


@inlined
def begin(p: Lane) -> None:
    """Start in neutral air, with a canopy the nearer to Trad the more of the view it fills.

    Args:
        p: The pixel, newly in its lane.
    """
    surface, air, f = p.surface_temperature, p.air_temperature, p.view_fraction
    p.soil_limit = sqrt(sqrt((fourth(surface) - (1 - f) * fourth(p.coldest_soil)) / max(f, 1e-9)))
    p.coolest = min(air, surface) - REACH
    p.warmest = min(max(air, surface) + REACH, p.soil_limit)
    p.canopy_temperature = min(air + (0.4 + 0.6 * f) * (surface - air), p.warmest)
    p.too_cool = p.x_low = -inf
    p.too_warm = p.x_high = inf
    p.x = p.inverse_length = p.last_x = p.last_mismatch = p.moves = 0.0


@inlined
def choose_step(p: Lane) -> None:
    """Newton's step in canopy temperature, and the latent heat that it leads to.

    A warmer canopy transpires less and leaves a cooler, wetter soil. The canopy meets its demand, unless
    the soil would then condense: it then warms until soil evaporation or transpiration reaches zero.

    Args:
        p: The pixel, with its energy and demand set.
    """
    to_demand = (p.le_canopy - p.demand) / max(p.demand_slope - p.le_canopy_slope, 1e-3)
    to_dry_soil = -p.le_soil / max(p.le_soil_slope, 1e-3)
    to_dry_canopy = p.le_canopy / max(-p.le_canopy_slope, 1e-3)
    leafy = p.view_fraction > 0
    wanted = max(to_demand, min(to_dry_soil, to_dry_canopy)) if leafy else 0.0
    up, down = p.warmest - p.canopy_temperature, p.coolest - p.canopy_temperature
    step = min(max(wanted, down, -LONGEST_STEP), up, LONGEST_STEP)

    stressed = leafy & (wanted > to_demand) & (step == wanted)
    transpiration = max(p.le_canopy + step * p.le_canopy_slope, 0.0)
    evaporation = max(p.le_soil + step * p.le_soil_slope, 0.0)
    p.transpiration = 0.0 if step == to_dry_canopy else transpiration
    p.soil_evaporation = 0.0 if stressed else evaporation
    outcome = STRESSED if stressed else UNSTRESSED
    outcome = UNSOLVED if (wanted < down) | (wanted > up) else outcome
    p.outcome = SOIL_AT_LIMIT if (wanted > up) & (p.warmest == p.soil_limit) else outcome
    p.step = step


@inlined
def keep_step_in_bracket(p: Lane) -> None:
    """Bisect where Newton's step would leave the bracket, and on every third trial in any case.

    Args:
        p: The pixel, after `choose_step`.
    """
    here = p.canopy_temperature
    low = here if p.step > 0 else p.too_cool
    high = here if p.step < 0 else p.too_warm
    astray = (here + p.step <= low) | (here + p.step >= high) | every_third(p.trials)
    bisect = astray & (high - low < inf) & (abs(p.step) > TEMPERATURE_TOLERANCE)
    p.step = (low + high) / 2 - here if bisect else p.step
    p.too_cool, p.too_warm = low, high


@inlined
def every_third(count: float) -> bool:
    """Whether a count is a multiple of 3, without the division that lanes cannot do quickly.

    Args:
        count: A whole number.

    >>> [every_third(count) for count in (5.0, 6.0)]
    [False, True]
    """
    return 3 * int(count * (1 / 3) + 0.1) == count


@inlined
def set_mismatch(p: Lane) -> None:
    """How far the stability that the fluxes imply, 1/L = -k g Hv/(ρ cp Ta u*³), is from the trial's.

    Args:
        p: The pixel, after `keep_step_in_bracket`.
    """
    canopy, soil = p.rn_canopy + p.step * p.rn_canopy_slope, p.rn_soil + p.step * p.rn_soil_slope
    latent = p.transpiration + p.soil_evaporation
    buoyancy = canopy + (1 - p.soil_heat_ratio) * soil - latent + p.vapor_buoyancy * latent
    mixing = p.volumetric_heat * p.air_temperature * p.friction * p.friction * p.friction
    zeta = -KARMAN * GRAVITY * buoyancy * p.wind_height / mixing
    p.mismatch = 2 * zeta / (1 + sqrt(1 + 4 * abs(zeta))) - p.x


@inlined
def next_stability(p: Lane, low: float, high: float) -> float:
    """The secant step, which always goes the way of the mismatch and stays within `low` and `high`.

    Args:
        p: The pixel, after `set_mismatch`.
        low, high: The bracket of x, infinite where it is not yet known.
    """
    gain = (p.x - p.last_x) / (p.last_mismatch - p.mismatch)
    boldest = 1 + p.moves * p.moves
    gain = min(gain, boldest) if gain > 0 else boldest
    first = 1 / sqrt(1 + 1.5 * abs(p.mismatch))
    x = p.x + p.mismatch * (gain if p.moves > 0 else first)
    astray = (x <= low) | (x >= high) | every_third(p.moves)
    return (low + high) / 2 if astray & (high - low < inf) else x


@inlined
def advance(p: Lane) -> None:
    """Finish the pixel, or set up its next trial. Only a settled temperature may bracket stability.

    Args:
        p: The pixel, after `set_mismatch`.
    """
    settled, eager = abs(p.step) <= TEMPERATURE_TOLERANCE, p.trials < EAGER_TRIALS
    brackets = settled & (not eager)
    low = p.x if brackets & (p.mismatch > 0) else p.x_low
    high = p.x if brackets & (p.mismatch < 0) else p.x_high
    solved = settled & (min(abs(p.mismatch), 10 * (high - low)) < STABILITY_TOLERANCE * (1 + abs(p.x)))
    x = next_stability(p, low, high)
    if settled | eager:
        p.last_x, p.last_mismatch, p.x_low, p.x_high = p.x, p.mismatch, low, high
        p.x, p.inverse_length = x, x * (1 + abs(x)) / p.wind_height
        p.too_cool, p.too_warm = -inf, inf
        p.moves += 1
    p.canopy_temperature += p.step
    p.trials += 1
    p.outcome = p.outcome if solved else UNSOLVED
    p.finished = 1.0 if solved | (p.trials >= MOST_TRIALS) | (p.mismatch != p.mismatch) else 0.0
