"""A slow two-source solution in double precision, which shares no code with fluxcore.

It brackets one root after another and iterates stability to convergence, on arrays of pixels.
"""

import io
from contextlib import redirect_stdout
from types import SimpleNamespace

import numpy as np
import xarray as xr

SIGMA = 5.670373e-8
MAIZE = {"gn": 0.6, "g0": 0.0, "m": 4.0, "b": 0.04}
SOYBEAN = {"gn": 0.8, "g0": 0.2, "m": 9.0, "b": 0.01}


def kb(zenith):
    return np.sqrt(1 + np.tan(zenith) ** 2) / (1 + 1.774 * 2.182**-0.733)


def kd(lai):
    angles = np.radians(np.arange(0, 90, 5))
    return (
        -np.log(sum(2 * np.exp(-kb(a) * lai) * np.sin(a) * np.cos(a) * np.radians(5) for a in angles)) / lai
    )


def albedo_and_transmittance(a, soil, k, lai):
    r = 2 * k / (k + 1) * (1 - np.sqrt(a)) / (1 + np.sqrt(a))
    e = np.exp(-np.sqrt(a) * k * lai)
    y = e**2 * (r - soil) / (r * soil - 1)
    return (r + y) / (1 + r * y), (r**2 - 1) * e / (r * soil - 1 + r * (r - soil) * e**2)


def shortwave(s, mu, p, lai, fg=1.0, infrared=0.2, soil=0.12):
    """Snc, Sns and Q, by default with fluxcore's optics for maize, and no clumping."""
    x = np.log10(1 / mu)
    w = 1320 * 10 ** (-1.195 + 0.4459 * x - 0.0345 * x**2)
    bv = 600 * np.exp(-0.185 * p / 101.325 / mu)
    bn = np.maximum(0, 720 * np.exp(-0.06 * p / 101.325 / mu) - w)
    v, n = mu * (bv + 0.4 * (600 - bv)), mu * (bn + 0.6 * (720 - bn - w))
    c = s / (v + n)
    beam_v = np.clip(mu * bv / v * (1 - ((0.9 - np.minimum(c, 0.9)) / 0.7) ** (2 / 3)), 0, 1)
    beam_n = np.clip(mu * bn / n * (1 - ((0.88 - np.minimum(c, 0.88)) / 0.68) ** (2 / 3)), 0, 1)
    bands = (c * v, beam_v, 0.8, 0.49, soil), (c * n, beam_n, infrared, 0.13, 2 * soil)
    canopy, ground = [], []
    for flux, beam, live, dead, rs in bands:
        for share, k in ((beam, kb(np.arccos(mu))), (1 - beam, kd(lai))):
            albedo, tau = albedo_and_transmittance(fg * live + (1 - fg) * dead, rs, k, lai)
            canopy.append(flux * share * (1 - tau) * (1 - albedo))
            ground.append(flux * share * tau * (1 - rs))
    return sum(canopy), sum(ground), 4.6 * (canopy[0] + canopy[1])


def psi(zeta, heat):
    z, y = np.maximum(zeta, 0), np.maximum(-zeta, 0)
    if heat:
        unstable = 0.943 / 0.78 * np.log(1 + y**0.78 / 0.33)
    else:
        y, c = np.minimum(y, 0.41**-3), 0.41 * 0.33 ** (1 / 3)
        x = np.cbrt(y / 0.33)
        unstable = np.log(1 + y / 0.33) - 1.23 * np.cbrt(y) + c / 2 * np.log((1 + x) ** 2 / (1 - x + x * x))
        unstable += 3**0.5 * c * (np.arctan((2 * x - 1) / 3**0.5) + np.pi / 6)
    return np.where(zeta < 0, unstable, -6.1 * np.log(z + (1 + z**2.5) ** 0.4))


def bisect(function, low, high):
    """Where a falling function crosses zero, or the end of the interval that is nearest to that."""
    for _ in range(32):
        middle = (low + high) / 2
        above = function(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


def solve(*, rounds=200, **given):
    """Fluxes by glossary name, and `converged`. The closure is light-use efficiency if `beta` is given."""
    defaults = {"s": 0.05, "fg": 1.0, "cg": 0.35, "vza": 0.0, "ca": 400.0, "coldest": 200.0}
    c = SimpleNamespace(**{k: np.asarray(v, float) for k, v in (defaults | {"usda": 0} | given).items()})
    t, q = c.ta - 273.15, 0.622 * c.ea / (c.p - 0.378 * c.ea)
    c.cp, c.lam = 1003.5 * (1 - q) + 1865 * q, 2.501e6 - 2361 * t
    c.rho_cp = 1000 * c.p * (1 - 0.378 * c.ea / c.p) / (287.04 * c.ta) * c.cp
    delta = 4098 * 0.6108 * np.exp(17.27 * t / (t + 237.3)) / (t + 237.3) ** 2
    c.pt = 1.26 * c.fg * delta / (delta + c.cp * c.p / (0.622 * c.lam))
    c.n = 1000 * c.p / (8.314462 * c.ta)
    c.f = 1 - np.exp(-kb(np.radians(c.vza)) * c.lai)
    c.albedo, c.tau = albedo_and_transmittance(0.98, 0.0, kd(c.lai), c.lai)
    inverse, damping, last = 0.0, 0.5, 0.0
    for _ in range(rounds):
        result = _at_stability(c, inverse)
        buoyancy = result["sensible_heat"] + 0.61 * c.ta * c.cp * result["latent_heat"] / c.lam
        change = -0.41 * 9.8 * buoyancy / (c.rho_cp * c.ta * c.ustar**3) - inverse
        result["converged"] = np.abs(change) * c.zu < 1e-6 * (1 + np.abs(inverse) * c.zu)
        if result["converged"].all():
            break
        damping = np.where(change * last < 0, damping / 2, np.minimum(damping * 1.1, 0.9))
        inverse, last = inverse + damping * change, change
    return result


def _at_stability(c, inverse):
    d, z0 = 0.65 * c.h, c.h / 8

    def profile(z, heat=False):
        return np.log((z - d) / z0) - psi((z - d) * inverse, heat) + psi(z0 * inverse, heat)

    def wind(z):
        j = 0.28 * c.lai ** (2 / 3) * (c.h / c.s) ** (1 / 3)
        return np.maximum(c.ustar / 0.41 * profile(c.h) * np.exp(-j * (1 - z / c.h)), 0.01)

    c.ustar = np.maximum(0.41 * c.u / profile(c.zu), 0.01)
    c.ra = profile(c.zt, heat=True) / (0.41 * c.ustar)
    c.rx = (175 if c.usda else 90) / c.lai * np.sqrt(c.s / wind(d + z0))
    c.us = wind(0.05 if c.usda else 0.01)

    low = np.minimum(c.ta, c.trad) - 25
    high = np.minimum(np.maximum(c.ta, c.trad) + 25, ((c.trad**4 - (1 - c.f) * c.coldest**4) / c.f) ** 0.25)
    unstressed = bisect(lambda tc: _excess(c, tc), low, high)
    tc = bisect(lambda tc: np.minimum((e := _energy(c, tc)).lec, -e.les), unstressed, high)
    e, stressed = _energy(c, tc), tc > unstressed + 1e-6
    lec, les = np.maximum(e.lec, 0), np.maximum(e.les, 0)
    result = {
        "net_radiation": e.rnc + e.rns,
        "soil_heat": c.cg * e.rns,
        "sensible_heat": e.rnc + (1 - c.cg) * e.rns - lec - les,
        "latent_heat": lec + les,
        "transpiration": lec,
        "soil_evaporation": les,
        "canopy_temperature": tc,
        "soil_temperature": e.ts,
        "stressed": stressed,
    }
    if hasattr(c, "beta"):
        rc, rb, ra, k, drive = _stomata(c, tc, e)
        rc = np.where(stressed, np.maximum(rc, drive / np.maximum(lec, 1e-12) - rb), rc)
        result["assimilation"] = c.ca * (1 - c.g0) / (k + 1.6 * rc + 1.3 * rb + ra)
    return result


def _energy(c, tc):
    ts = ((c.trad**4 - c.f * tc**4) / (1 - c.f)) ** 0.25
    tac = c.ta
    for _ in range(1 if c.usda else 12):
        if c.usda:
            free = np.where((c.lai > 3) | (np.abs(ts - tc) < 1), 0.004, 0.0025 * np.cbrt(np.abs(ts - tc)))
        else:
            free = 0.0038 * np.cbrt(np.maximum(ts - tac, 0))
        gs = free + 0.012 * c.us
        tac = (c.ta / c.ra + tc / c.rx + ts * gs) / (1 / c.ra + 1 / c.rx + gs)
    leaves, up = (1 - c.albedo - c.tau) * SIGMA * tc**4, 0.0
    for _ in range(4):  # Longwave bounces between soil and leaves.
        down = c.tau * c.ld + leaves + c.albedo * up
        up = 0.95 * SIGMA * ts**4 + 0.05 * down
    leaving = c.albedo * c.ld + leaves + c.tau * up
    rnc, rns = c.snc + c.ld - leaving + up - down, c.sns + down - up
    lec, les = rnc - c.rho_cp * (tc - tac) / c.rx, (1 - c.cg) * rns - c.rho_cp * (ts - tac) * gs
    return SimpleNamespace(ts=ts, rnc=rnc, rns=rns, lec=lec, les=les)


def _excess(c, tc):
    e = _energy(c, tc)
    if not hasattr(c, "beta"):
        return e.lec - c.pt * np.maximum(e.rnc, 0)
    rc, rb, _, _, drive = _stomata(c, tc, e)
    return e.lec - drive / (rc + rb)


def _stomata(c, tc, e):
    ei = 0.6112 * np.exp(17.67 * (tc - 273.15) / (tc - 273.15 + 243.5))
    ra, rb, molar = c.ra / c.n, c.rx / c.n / c.fg, 0.018015 * c.lam / c.p
    eac = np.clip(c.ea + (e.lec + e.les) * ra / molar, 0, ei)
    k, b, m = c.ca * (c.gn - c.g0) / (c.beta * c.q), c.b * c.lai * c.fg, c.m * (1 - c.g0)
    alpha = k + c.g0 * (1.3 * rb + ra)
    c2 = (alpha * b - 1.6 * (1 - b * rb) + m * eac / ei) / (1.6 * b)
    c1, c0 = (m * rb - alpha * (1 - b * rb) - 1.6 * rb) / (1.6 * b), -alpha * rb / (1.6 * b)
    rc = 1 / b
    for _ in range(60):
        step = (((rc + c2) * rc + c1) * rc + c0) / ((3 * rc + 2 * c2) * rc + c1)
        rc = rc - step
        if (np.abs(step) < 1e-9 * rc).all():
            break
    return rc, rb, ra, k, molar * (ei - eac)


def solve_dataset(inputs, mu, height, *, lue=None, **overrides):
    """`solve` for glossary inputs with measured longwave, under fluxcore's defaults and a constant G/Rns."""
    v = {name: np.asarray(inputs[name], float) for name in inputs if name not in ("time", "lat", "lon")}
    fg = v.get("green_fraction", 1.0)
    snc, sns, q = shortwave(v["shortwave_in"], mu, v["pressure"], v["lai"], fg)
    excess = np.log(v["vapor_pressure"] / 0.6112)
    given = {
        "trad": v["surface_temperature"],
        "ta": v["air_temperature"],
        "ea": v["vapor_pressure"],
        "p": v["pressure"],
        "u": v["wind_speed"],
        "ld": v["longwave_in"],
        "lai": v["lai"],
        "h": v["canopy_height"],
        "vza": v.get("view_zenith", 0.0),
        "coldest": np.minimum(273.15 + 243.5 * excess / (17.67 - excess), v["surface_temperature"] - 2),
    }
    if lue:
        given |= lue | {"q": q, "beta": 0.039 * (1 - np.exp(-fg * v["chlorophyll"] / 28.14))}
    return solve(snc=snc, sns=sns, fg=fg, zu=height, zt=height, **(given | overrides))


def random_pixels(count, seed=0, *, one_weather=False):
    """Simulated midday pixels with an LAI of 0.3 to 5, warm enough for about half to be stressed."""
    random = np.random.default_rng(seed)

    def weather(low, high):
        return np.float64((low + high) / 2) if one_weather else random.uniform(low, high, count)

    air, lai = weather(290, 308), random.uniform(0.3, 5, count)
    return {
        "surface_temperature": air + random.uniform(0, 1, count) * (7 + 22 * np.exp(-0.7 * lai)),
        "lai": lai,
        "canopy_height": 0.2 + 0.4 * lai * random.uniform(0.5, 1.2, count),
        "chlorophyll": random.uniform(25, 65, count),
        "air_temperature": air,
        "vapor_pressure": weather(0.25, 0.75) * 0.6112 * np.exp(17.67 * (air - 273.15) / (air - 29.65)),
        "pressure": weather(92, 102),
        "wind_speed": weather(1, 7),
        "shortwave_in": weather(600, 950),
        "longwave_in": weather(330, 410),
        "time": np.datetime64("2020-07-15T17:10"),
        "lat": 41.17,
        "lon": -96.47,
    }


def dataset(inputs):
    """A Dataset with every array along `pixel`."""
    return xr.Dataset(
        {name: (("pixel",) if np.ndim(values) else (), values) for name, values in inputs.items()}
    )


def pytseb_solver(inputs, mu, height):
    """A function that runs pyTSEB's TSEB-PT on these pixels, with its radiation and weather made ready."""
    from pyTSEB import TSEB

    count = len(inputs["lai"])
    v = SimpleNamespace(**{name: np.broadcast_to(values, count).copy() for name, values in inputs.items()})
    snc, sns, _ = shortwave(v.shortwave_in, mu, v.pressure, v.lai)
    weather = v.air_temperature, v.wind_speed, 10 * v.vapor_pressure, 10 * v.pressure, snc, sns, v.longwave_in
    canopy = v.lai, v.canopy_height, 0.98, 0.95, v.canopy_height / 8, 0.65 * v.canopy_height

    def run():
        with redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            out = TSEB.TSEB_PT(
                v.surface_temperature, np.zeros(count), *weather, *canopy, height, height, leaf_width=0.05
            )
        return {"latent_heat": out[6] + out[8], "flag": out[0]}

    return run
