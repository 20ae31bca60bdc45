"""GPP on the day of a scene, with the defaults, against the towers at Mead and US-CRT."""

import numpy as np
import pandas as pd

from benchmarks.towers import mead
from benchmarks.towers.common import SCORES, scores, table
from fluxcore.models.gpp.light import PotentialPar
from fluxcore.physics.indices import wdrvi
from fluxcore.tables import read_table
from fluxcore.towers.calibration import calibrate
from fluxcore.towers.plots import plot_agreement
from fluxcore.towers.records import Record
from fluxcore.towers.statistics import score
from fluxcore.units import PAR_PER_SHORTWAVE

TARGET = 2.4
PUBLISHED = {
    ("landsat", "maize"): 1.90,
    ("landsat", "soybean"): 1.40,
    ("modis", "maize"): 2.04,
    ("modis", "soybean"): 1.75,
}
"""The standard errors of the default fits, in Tables 5.1 and 6.2 of Peng's dissertation."""
CASES = (
    ("Mead", mead.FIELDS, "landsat", "maize"),
    ("Mead", mead.FIELDS, "landsat", "soybean"),
    ("Mead", mead.FIELDS, "modis", "maize"),
    ("Mead", mead.FIELDS, "modis", "soybean"),
    ("US-CRT", ("US-CRT",), "modis", "soybean"),
)


def report(towers, plots):
    lines, others, missed = [], [], []
    for place, sites, sensor, crop in CASES:
        year = mead.pairs(towers, sensor, sites).query(f"crop == '{crop}'")
        rows = year[year["day"].dt.month.isin(mead.SEASON)]
        gpp = mead.estimate(rows, sensor=sensor)
        label = [place, sensor, crop]
        lines.append([*label, *scores(gpp, rows["gpp"]), PUBLISHED[sensor, crop] if place == "Mead" else ""])
        measured = mead.estimate(rows, [*mead.BANDS, "shortwave_daily"], sensor=sensor)
        whole = score(mead.estimate(year, sensor=sensor), year["gpp"])
        others.append([*label, score(measured, rows["gpp"]).rmse, f"{whole.rmse:.2f} (N {whole.n})"])
        if (sensor, crop) == ("landsat", "maize"):
            rmse, (low, high) = score(gpp, rows["gpp"]).rmse, _interval(gpp, rows)
            remark = (
                f"Landsat maize: RMSE {rmse:.2f}, 95 % interval {low:.2f} to {high:.2f}; target {TARGET}."
            )
            if rmse > TARGET:
                missed.append(remark)
            listed = rows["listed"].to_numpy(bool)
            lines.append(
                [
                    place,
                    sensor,
                    "maize, without FLUXNET's days",
                    *scores(gpp[listed], rows["gpp"][listed]),
                    1.90,
                ]
            )
        if plots:
            pairs = pd.DataFrame({"time": rows["day"], "modelled": gpp, "observed": rows["gpp"]})
            figure = plot_agreement({"gpp": pairs}, {"gpp": "g C m-2 d-1"})
            figure.savefig(plots / f"gpp-{place}-{sensor}-{crop}.png")
    header = ["Site", "Sensor", "Crop"]
    table("GPP in June to September, g C m-2 d-1", [*header, *SCORES, "Paper's SE"], lines)
    print(f"\n{remark}")
    table("RMSE under other choices", [*header, "With the tower's shortwave", "In all months"], others)
    _lines_or_general_fit(towers)
    _dim_days(towers)
    _reference(towers)
    _mixing(towers)
    _envelope(towers)
    return missed


def _interval(gpp, rows):
    """Of the RMSE, by resampling whole dates."""
    by_date = ((gpp - rows["gpp"]) ** 2).groupby(rows["day"]).agg(["sum", "count"]).to_numpy()
    draws = by_date[np.random.default_rng(0).integers(len(by_date), size=(2000, len(by_date)))].sum(axis=1)
    return np.sqrt(np.percentile(draws[:, 0] / draws[:, 1], [2.5, 97.5]))


def _lines_or_general_fit(towers):
    """Both, with the tower's weather, on the days of a scene. The general fit has seen these towers."""
    lines = []
    for sensor in ("landsat", "modis"):
        for crop, year in mead.pairs(towers, sensor).groupby("crop"):
            rows = year[year["day"].dt.month.isin(mead.SEASON)]
            line = mead.results(rows, [*mead.BANDS, "shortwave_daily"], sensor=sensor)
            # With a land cover, MODIS's crops take the general fit.
            general = mead.estimate(rows, [*mead.BANDS, *mead.WEATHER], sensor="modis", cover="cropland")
            cells = [score(each, rows["gpp"]) for each in (line["gpp"].to_numpy(), general)]
            inside = np.abs(line["gpp"].to_numpy() - rows["gpp"]) <= 1.96 * line["gpp_uncertainty"].to_numpy()
            band = f"{100 * inside.mean():.0f} %"
            lines.append([sensor, crop, *(f"{each.rmse:.2f} ({each.bias:+.2f})" for each in cells), band])
    header = ["Sensor", "Crop", "Peng's line", "General fit", "The line's band holds"]
    table("Mead in June to September, with its weather: RMSE (bias)", header, lines)


def _dim_days(towers):
    """The MODIS lines with and without the scaling, on every day of the seasons at Mead."""
    frame = read_table(towers / "gpp-many" / "gpp_modis_daily.csv.gz").frame.rename(columns={"time": "day"})
    days = frame[frame["site"].isin(mead.FIELDS) & frame["day"].dt.month.isin(mead.SEASON)].dropna(
        subset="gpp"
    )
    clear_day = PotentialPar()({"day": days["day"].to_numpy(), "lat": days["lat"].to_numpy()})
    dim = days["shortwave_daily"] * PAR_PER_SHORTWAVE < 0.8 * clear_day
    lines = []
    for (crop, is_dim), rows in days.groupby(["crop", dim]):
        cells = []
        for scaled in (True, False):
            gpp = mead.estimate(rows, [*mead.BANDS, "shortwave_daily"], sensor="modis", scale_by_light=scaled)
            each = score(gpp, rows["gpp"])
            cells.append(f"{each.rmse:.2f} ({each.bias:+.2f})")
        lines.append([crop, "Under 80 %" if is_dim else "Over 80 %", len(rows), *cells])
    header = ["Crop", "Of potential PAR", "N", "Scaled", "`scale_by_light: false`"]
    table("The MODIS lines at Mead, by the day's light: RMSE (bias)", header, lines)


def _reference(towers):
    rows = mead.pairs(towers, "landsat", ["US-Ne1"])
    rows = rows[rows["day"].dt.month.isin(mead.SEASON)]
    night, day = (score(mead.estimate(rows), rows[name]) for name in ("gpp_nt", "gpp_dt"))
    print(
        f"\nOn the {night.n} Landsat dates of US-Ne1, RMSE (bias) is {night.rmse:.2f} ({night.bias:+.2f}) "
        f"against the night-time partitioning and {day.rmse:.2f} ({day.bias:+.2f}) against the daytime one. "
        f"They differ from each other by {score(rows['gpp_nt'], rows['gpp_dt']).rmse:.2f}."
    )


def _mixing(towers):
    """The MODIS fits on the field's own reflectance and on the square kilometre's, at most two days apart."""
    fine = mead.pairs(towers, "landsat").sort_values("day")
    coarse = mead.pairs(towers, "modis").sort_values("day")[["day", "site", *mead.BANDS]]
    both = pd.merge_asof(
        fine[fine["day"].dt.month.isin(mead.SEASON)],
        coarse,
        on="day",
        by="site",
        direction="nearest",
        tolerance=pd.Timedelta(days=2),
        suffixes=("", "_1km"),
    ).dropna(subset="nir_1km")
    lines = []
    for crop, field in both.groupby("crop"):
        square = field.assign(**{band: field[f"{band}_1km"] for band in mead.BANDS})
        for name, rows in (("The field (Landsat)", field), ("1 km (MODIS)", square)):
            cells = scores(mead.estimate(rows, sensor="modis"), rows["gpp"])[:3]
            lines.append([crop, name, float(wdrvi(rows["nir"], rows["red"]).mean()), *cells])
    table("The MODIS fits at two scales", ["Crop", "Reflectance of", "Mean WDRVI", *SCORES[:3]], lines)


def _envelope(towers):
    record = Record("US-Ne1", read_table(mead.fluxnet_path(towers, "US-Ne1")), *mead.PLACES["US-Ne1"])
    envelope = calibrate("gpp", [record], {"envelope": True}).parameters["potential_par"]
    print(
        f"\nPotential PAR from US-Ne1 peaks at {max(envelope.value):.1f} MJ m-2 d-1, and varies by "
        f"{envelope.errors['cv_among_years']:.1f} % among years (the paper: under 3.5 %)."
    )
