"""Days between scenes and season totals at Mead, with the kernels that the engine's series use."""

import numpy as np
import pandas as pd

from benchmarks.towers import mead
from benchmarks.towers.common import table
from fluxcore.models import create_model
from fluxcore.models.base import Context
from fluxcore.models.gpp.general_file import built_in_fit
from fluxcore.physics import series
from fluxcore.physics.indices import wdrvi
from fluxcore.physics.smoothing import smooth
from fluxcore.tables.vocabulary import RULES, apply_rule
from fluxcore.towers.statistics import score

DAYS = pd.date_range("2000-01-01", "2014-12-31")
DEFAULT_GAP, LONG_GAP = 48, 128
LIGHTS = ({"par": "potential"}, {"par": "measured"}, {"par": "measured", "scale_by_light": False})
METHODS = (
    ("Landsat", "landsat", False, DEFAULT_GAP),
    ("Landsat, MODIS's shape", "landsat", True, DEFAULT_GAP),
    ("Landsat", "landsat", False, LONG_GAP),
    ("Landsat, MODIS's shape", "landsat", True, LONG_GAP),
    ("MODIS, 1 km", "modis", False, DEFAULT_GAP),
)


def report(towers, plots):
    _withheld(towers)
    _totals(towers)
    return []


def daily_index(index, gap, guide=None):
    """An index on each of `DAYS`, from its observations, bent as those of `guide` are."""
    values = index.to_numpy(np.float32)[:, None]
    days = (index.index - DAYS[0]).days.to_numpy(np.int32)[:, None]
    daily = series.interpolate(values, days, np.zeros(values.shape, np.uint32), len(DAYS), gap)[0]
    if guide is not None:
        daily += series.follow_shape(values, days, smooth(daily_index(guide, gap)), gap)
    return daily


def _withheld(towers):
    """Each Landsat date of May to October in turn, from the dates on either side of it."""
    rows = []
    for site in mead.FIELDS:
        fine, coarse = (
            wdrvi(bands["nir"], bands["green"])
            for bands in (mead.landsat(towers, site), mead.modis(towers, site))
        )
        for before, day, after in zip(fine.index, fine.index[1:], fine.index[2:], strict=False):
            if 5 <= day.month <= 10 and (gap := (after - before).days) <= LONG_GAP:
                values = (
                    daily_index(fine[[before, after]], LONG_GAP, guide)[DAYS.get_loc(day), 0]
                    for guide in (None, coarse)
                )
                rows.append((gap, fine[day], *values))
    rows = pd.DataFrame(rows, columns=["gap", "seen", "plain", "shaped"])
    lines = []
    for low, high in ((1, DEFAULT_GAP), (DEFAULT_GAP + 1, 80), (81, LONG_GAP)):
        part = rows[rows["gap"].between(low, high)]
        plain, shaped = (score(part[name], part["seen"]) for name in ("plain", "shaped"))
        nearer = ((part["shaped"] - part["seen"]).abs() < (part["plain"] - part["seen"]).abs()).mean()
        cells = [f"{each.rmse:.3f} ({each.bias:+.3f})" for each in (plain, shaped)]
        lines.append([f"{low} to {high}", plain.n, *cells, f"{100 * nearer:.0f} %"])
    header = ["Gap, days", "N", "Straight line", "MODIS's shape", "Shape is nearer"]
    table("Withheld Landsat dates at Mead, 2000-2014: RMSE (bias) of green WDRVI", header, lines)


def _totals(towers):
    """Model and tower are summed over the same days of each season: those that both have."""
    lines = []
    for crop in ("maize", "soybean"):
        for name, sensor, shaped, gap in METHODS:
            cells, bands = [], []
            for options in LIGHTS:
                days = pd.concat(
                    season_days(towers, site, crop, sensor, shaped, gap, options) for site in mead.FIELDS
                )
                both = days.dropna()
                sums = both.groupby(["site", both.index.year])[["modelled", "gpp"]].sum()
                total, daily = score(sums["modelled"], sums["gpp"]), score(both["modelled"], both["gpp"])
                cells += [f"{100 * total.bias / total.mean:+.0f} ({total.cv:.0f})", daily.rmse]
                bands.append(_bands(both))
            filled = days["modelled"].notna().groupby([days["site"], days.index.year]).mean()
            whole = f"{(filled == 1).sum()} of {len(filled)}"
            lines.append([crop, name, gap, f"{100 * filled.mean():.0f} %", whole, *cells, *bands[:2]])
    header = ["Crop", "Index from", "`max_gap`", "Days filled", "Whole seasons"]
    header += [f"{par}: {what}" for par in ("Potential", "Measured", "Unscaled") for what in ("sum", "day")]
    header += [f"{par}: band holds, of days (sums)" for par in ("Potential", "Measured")]
    table("June to September at Mead: bias (RMSE) of sums in %, and daily RMSE", header, lines)


def _bands(days):
    """The shares of days and of seasons' sums that lie within 1.96 standard errors of the tower's."""
    seasons = days.groupby(["site", days.index.year])
    sums = seasons[["modelled", "gpp", "error"]].sum()
    sums["error"] *= built_in_fit().persistence.kept(seasons.size())
    inside = [(each["modelled"] - each["gpp"]).abs() <= 1.96 * each["error"] for each in (days, sums)]
    return f"{100 * inside[0].mean():.0f} % ({inside[1].sum()} of {len(sums)})"


def _days_to_observation(bands):
    seen = (bands.index - DAYS[0]).days.to_numpy()
    return np.abs(np.arange(len(DAYS))[:, None] - seen).min(axis=1)


def season_days(towers, site, crop, sensor, shaped, gap, options):
    """The days of this crop's seasons that the tower recorded, with `modelled` beside its `gpp`."""
    context = Context(frozenset([*mead.BANDS, "day", "lat", "par"]), sensor, series=True)
    model = create_model("gpp", {"crop": crop, **options}, context)

    def index(read):
        bands = read(towers, site)
        return pd.Series(
            model.observe({b: bands[b].to_numpy() for b in mead.BANDS})[model.series.index], bands.index
        )

    if sensor == "modis":
        state = smooth(daily_index(index(mead.modis), gap))
    else:
        state = daily_index(index(mead.landsat), gap, index(mead.modis) if shaped else None)
    days = mead.tower(towers, site).reindex(DAYS)
    light = days["par"].fillna(pd.Series(apply_rule(RULES["par"][0], days), DAYS))
    inputs = {model.series.index: state[:, 0], "day": DAYS.to_numpy(), "lat": mead.PLACES[site][0]}
    inputs["days_to_observation"] = _days_to_observation(getattr(mead, sensor)(towers, site))
    results = model.daily(inputs | {"par": light.to_numpy()})
    days = days[["gpp"]].assign(site=site, modelled=results["gpp"], error=results["gpp_uncertainty"])
    days = days[DAYS.month.isin(mead.SEASON)]
    years = [year for year in days["gpp"].dropna().index.year.unique() if mead.crop(site, year) == crop]
    return days[days.index.year.isin(years)]
