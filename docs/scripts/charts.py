"""Charts of the models at flux towers, from the rows and fits of the accuracy benchmark."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter, MonthLocator
from matplotlib.figure import Figure

from benchmarks.towers import ecostress, gpp_covers, mead, seasons
from fluxcore.physics.indices import wdrvi
from fluxcore.tables import read_table
from fluxcore.towers.statistics import score

GREEN, BLUE, GREY = "#1b7837", "#2166ac", "#555555"


def against_towers(data):
    """`gpp` and `et` at sites that their fits did not see, each above its peer on the same rows."""
    figure = Figure(figsize=(10, 6.9), layout="constrained")
    carbon, heat, water = figure.subplots(2, 3).T
    means, rows = _held_out_gpp(data / "towers"), _held_out_et(data / "towers")
    ours, theirs = means["modelled"], means[gpp_covers.MOD17]
    _pair(carbon, means["gpp"], {"gpp": ours, "MOD17": theirs}, "8-day GPP, g C m-2 d-1", 28, GREEN)
    models = {"et": rows["held_latent_heat"], "JET": rows["peer_c3_jet_le"]}
    _pair(heat, rows["closed_latent_heat"], models, "Latent heat (closed), W m-2", 800, BLUE)
    models = {"et": rows["held_et"], "JET": rows["peer_c3_jet_et_daylight"]}
    _pair(water, rows["tower_et"], models, "Daily ET, mm", 9, BLUE)
    credit = "Towers: FLUXNET2015 and AmeriFlux. Imagery: NASA's MODIS and ECOSTRESS. JET: NASA JPL."
    figure.supxlabel(credit, fontsize=8, color="0.3")
    return figure


def season(data):
    """One season of maize at Mead: the index between Landsat's dates, and the GPP that follows from it."""
    towers, site, year = data / "towers", "US-Ne1", "2003"
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    bands = mead.landsat(towers, site)
    seen = wdrvi(bands["nir"], bands["green"])
    index = pd.Series(seasons.daily_index(seen, seasons.LONG_GAP)[:, 0], seasons.DAYS)
    upper.plot(index.loc[year], color=GREEN, label="Interpolated")
    upper.plot(seen.loc[year], "o", color=GREEN, label="Clear Landsat 7 scene")
    upper.set(ylabel="Green WDRVI", title=f"Maize at Mead, Nebraska ({site}), {year}")
    days = seasons.season_days(towers, site, "maize", "landsat", False, seasons.LONG_GAP, {"par": "measured"})
    days = days.loc[year]
    low, high = (np.maximum(days["modelled"] + sign * 1.96 * days["error"], 0) for sign in (-1, 1))
    lower.fill_between(days.index, low, high, color=GREEN, alpha=0.15, linewidth=0, label="95 % band")
    lower.plot(days["modelled"], color=GREEN, label="The index, with each day's light")
    lower.plot(days["gpp"], ".", color="black", markersize=4, label="Tower")
    lower.set(ylabel="GPP, g C m-2 d-1", xlim=pd.to_datetime([f"{year}-05-24", f"{year}-10-25"]))
    lower.xaxis.set(major_locator=MonthLocator(), major_formatter=DateFormatter("%b"))
    for axes in (upper, lower):
        axes.legend(frameon=False, loc="upper right", fontsize=8)
    figure.supxlabel("Tower: Andy Suyker, AmeriFlux. Landsat: USGS. max_gap: 128.", fontsize=8, color="0.3")
    return figure


def _held_out_gpp(towers):
    daily = read_table(towers / "gpp-many" / "gpp_modis_daily.csv.gz")
    with tempfile.TemporaryDirectory() as folder:
        return gpp_covers.eight_day_means(gpp_covers.HeldOut(daily, Path(folder)).run(daily))


def _held_out_et(towers):
    rows = ecostress.overpasses(towers)
    fit = ecostress.MemberFit(rows)
    held = pd.concat([ecostress.held_out_site(rows, fit, site) for site in rows["site"].unique()])
    return rows.join(held.add_prefix("held_")).dropna(subset="held_latent_heat")


def _pair(column, observed, models, quantity, highest, colour):
    """A scatter plot for our model and one for its peer."""
    for axes, (name, modelled), ink in zip(column, models.items(), (colour, GREY), strict=True):
        scores = score(modelled, observed)
        size, alpha = (3, 0.15) if scores.n > 2000 else (12, 0.5)
        axes.scatter(observed, modelled, s=size, alpha=alpha, color=ink, linewidths=0)
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
        limits = (-0.03 * highest, highest)
        axes.set(xlim=limits, ylim=limits, aspect=1, xlabel="Tower", ylabel=name)
        digits = 0 if highest > 100 else 2
        label = f"{name}\nRMSE {scores.rmse:.{digits}f}\nbias {scores.bias:+.{digits}f}\nN {scores.n:,}"
        axes.text(0.04, 0.96, label, transform=axes.transAxes, va="top", fontsize=9)
    column[0].set_title(quantity)
