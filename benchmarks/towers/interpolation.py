"""What it costs to fill the days between overpasses, even with a model that is exact at each of them.

A tower's own ratio of ET to sunlight is taken on the clear days of a satellite's cycle, interpolated, and
multiplied by each day's sunlight, as the thermal models do it.
"""

import numpy as np
import pandas as pd

from benchmarks.towers import mead
from benchmarks.towers.common import table
from fluxcore.models.et import uncertainty
from fluxcore.physics.air import daily_evaporation
from fluxcore.physics.sun import extraterrestrial_radiation
from fluxcore.units import MJ_PER_WATT_DAY

LATITUDES = {"US-Ne1": 41.17, "US-CRT": 41.63, "US-Wkg": 31.74, "US-Whs": 31.74}
CYCLE = 8
"""Days: two Landsats."""
CLEAR = 0.65
"""A day's shortwave over that above the atmosphere, from which we take its overpass to be clear."""
MAX_GAP = 48
MONTHS = (5, 9)


def report(towers, plots):
    sites = {site: _filled(_days(towers, site), lat) for site, lat in LATITUDES.items()}
    lines = []
    for site, days in sites.items():
        sums = days.groupby(["phase", days.index.year])[["et", "measured_light", "clear_light"]].sum()
        cells = [100 * (sums[way] / sums["et"] - 1) for way in ("measured_light", "clear_light")]
        errors = [f"{np.sqrt(np.mean(np.square(cell))):.0f} ({cell.mean():+.0f})" for cell in cells]
        daily = float(np.sqrt(np.mean(np.square(days["measured_light"] - days["et"]))))
        lines.append([site, days.index.year.nunique(), daily, *errors, _drift(days)])
    header = ["Site", "Seasons", "Day: RMSE, mm", "Total: RMSE (bias), %", "Without daily light", "Drift"]
    table(f"May to September from exact overpasses every {CYCLE} days, when clear", header, lines)
    drift = np.mean([_drift(days) for days in sites.values()])
    print(f"\nThe mean drift is {drift:.2f}. DRIFT is {uncertainty.DRIFT}.")
    return []


def _days(towers, site):
    """Daily `et` in mm, and `shortwave` in W m-2."""
    if site in ("US-Wkg", "US-Whs"):
        raw = pd.read_csv(towers / "walnut_gulch" / f"AMF_{site}_daily.csv")
        raw.index = pd.to_datetime(1000 * raw["Year"] + raw["DoY"], format="%Y%j")
        latent, shortwave = raw["LE_f"], raw["Rg_f"]
    else:
        raw = pd.read_csv(mead.fluxnet_path(towers, site), na_values=-9999)
        raw.index = pd.to_datetime(raw["TIMESTAMP"], format="%Y%m%d")
        latent, shortwave = raw["LE_F_MDS"], raw["SW_IN_F"]
    return pd.DataFrame({"et": daily_evaporation(latent, np.nan), "shortwave": shortwave}).dropna()


def _filled(days, lat):
    """The summer's days as each phase of the cycle would fill them, with `away`, the days to an overpass."""
    top = extraterrestrial_radiation(days.index.dayofyear.to_numpy(), lat) / MJ_PER_WATT_DAY
    number = (days.index - days.index[0]).days.to_numpy()
    phases = []
    for phase in range(CYCLE):
        seen = (number % CYCLE == phase) & (days["shortwave"] > CLEAR * top).to_numpy()
        at = number[seen]
        after = np.searchsorted(at, number).clip(1, len(at) - 1)
        before, beyond = number - at[after - 1], at[after] - number
        filled = days.assign(phase=phase, away=np.minimum(before, beyond))
        for way, light in (("measured_light", days["shortwave"].to_numpy()), ("clear_light", top)):
            filled[way] = np.interp(number, at, (days["et"] / light)[seen]) * light
        summer = (days.index.month >= MONTHS[0]) & (days.index.month <= MONTHS[1])
        phases.append(filled[summer & (filled["away"] >= 0) & (before + beyond <= MAX_GAP)])
    return pd.concat(phases)


def _drift(days):
    """c in error = c ET sqrt(days to an overpass), as a ratio of sums of squares."""
    expected = np.square(days["measured_light"]) * days["away"]
    return float(np.sqrt(np.square(days["measured_light"] - days["et"]).sum() / expected.sum()))
