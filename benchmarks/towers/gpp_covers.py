"""The general GPP fit at many towers, with whole sites left out, beside MOD17 on the same rows.

Each fold is calibrated and run as `fluxcore calibrate gpp` and `fluxcore site gpp` would do it.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.towers.common import table
from fluxcore.models.gpp.general_file import built_in_fit, read_general_fit
from fluxcore.tables import read_table
from fluxcore.towers.calibration import calibrate
from fluxcore.towers.fitting import Validation
from fluxcore.towers.labels import independent_sites
from fluxcore.towers.plots import plot_agreement
from fluxcore.towers.records import Record
from fluxcore.towers.site import run_site
from fluxcore.towers.statistics import score

FOLDS = 5
MOST_RMSE, MOST_CROPLAND_RMSE, MOST_BIAS, BAND, MOST_SECONDS = 1.88, 3.2, 5, (90, 98), 20
MOD17 = "gpp_mod17_algorithm"
GROWING = 5
"""g C m-2 d-1 at the tower, above which a day is of the growing season."""
NEARLY_WHOLE = 0.9
LIGHT = ["par", "shortwave_daily"]
HUMIDITY = ["vapor_pressure_deficit", "vapor_pressure_deficit_daily", "vapor_pressure"]
AIR = ["air_temperature", "air_temperature_daily", *HUMIDITY]
WITHOUT = {
    "Nothing": [],
    "swir1": ["swir1"],
    "Humidity": HUMIDITY,
    "Temperature and humidity": AIR,
    "Measured light": LIGHT,
    "All of these": ["swir1", *AIR, *LIGHT],
}
FORESTS = ["ENF", "EBF", "DBF", "MF"]


class HeldOut:
    """A fit for each fold, and runs in which every site takes the fit that did not see it."""

    def __init__(self, daily, folder):
        rows = Record("daily", daily).rows
        places = rows.assign(place=independent_sites(rows)).groupby("site")[["place", "cover"]].last()
        # Dealing the places in the order of their covers leaves some of every cover in each fit.
        dealt = places.sort_values(["cover", "place"])["place"].unique()
        self.fold_of = places["place"].map({place: at % FOLDS for at, place in enumerate(dealt)})
        self.files, self.persistence = {}, {}
        for fold in range(FOLDS):
            training = _rows(daily, daily.frame["site"].map(self.fold_of) != fold)
            fit = calibrate("gpp", [Record("training", training)], validation=Validation(FOLDS))
            # A cover that the fold lacks would go to the built-in fit, which saw the site.
            fit.conditions["covers"] = list(built_in_fit().covers)
            assert set(fit.conditions["groups"]) == set(built_in_fit().groups)
            self.persistence[fold] = read_general_fit(fit, "a fold").persistence
            self.files[fold] = folder / f"{fold}.json"
            self.files[fold].write_text(fit.to_json(), "utf-8")

    def run(self, records):
        """The table's rows that have GPP, with `modelled` and `error`. A new site takes the shipped fit."""
        parts = []
        folds = records.frame["site"].map(self.fold_of).fillna(-1)
        for fold in folds.unique():
            part = _rows(records, (folds == fold) & records.frame["gpp"].notna())
            results = run_site("gpp", part, options={"coefficients": self.files.get(fold)})
            parts.append(
                part.frame.assign(modelled=results["gpp"], error=results["gpp_uncertainty"], fold=fold)
            )
        rows = pd.concat(parts, ignore_index=True)
        assert rows["modelled"].notna().all()
        return rows


def report(towers, plots):
    daily, crops, landsat, hls = (
        read_table(towers / "gpp-many" / f"gpp_{name}.csv.gz")
        for name in ("modis_daily", "crops_8day", "landsat", "hls")
    )
    missed = _calibration_time(towers)
    with tempfile.TemporaryDirectory() as folder:
        held = HeldOut(daily, Path(folder))
        days = held.run(daily)
        missed += _by_cover(days)
        missed += _totals(days, held)
        missed += _other_tables(held.run(landsat), held.run(hls), held.run(crops))
        _fallbacks(held, daily)
    _lines_on_everything(daily)
    if plots:
        pairs = eight_day_means(days).rename(columns={"gpp": "observed"})
        plot_agreement({"gpp": pairs}, {"gpp": "g C m-2 d-1"}).savefig(plots / "gpp-covers.png")
    return missed


def _rows(records, kept):
    return replace(records, frame=records.frame[kept].reset_index(drop=True))


def eight_day_means(days):
    """Means over MODIS's 8-day periods, of those in which the tower has five days or more."""
    periods = days.groupby(["site", "cover", days["time"].dt.year, (days["time"].dt.dayofyear - 1) // 8])
    means = periods[["time", "gpp", "modelled", MOD17]].mean()[periods.size() >= 5]
    return means.reset_index(["site", "cover"]).reset_index(drop=True)


def _band(rows):
    """The share of the growing season's days that the 95 % band holds, in %."""
    growing = rows[rows["gpp"] > GROWING]
    return 100 * ((growing["modelled"] - growing["gpp"]).abs() <= 1.96 * growing["error"]).mean()


def _rmse(rows, name="modelled"):
    return score(rows[name], rows["gpp"]).rmse


def _percent(value):
    return "" if np.isnan(value) else f"{value:.0f} %"


def _calibration_time(towers):
    start = time.process_time()
    calibrate("gpp", [Record("daily", read_table(towers / "gpp-many" / "gpp_modis_daily.csv.gz"))])
    seconds = time.process_time() - start
    remark = f"Reading and calibrating the daily table takes {seconds:.0f} s of CPU; target {MOST_SECONDS}."
    print(f"\n{remark}")
    return [remark] if seconds > MOST_SECONDS else []


def _by_cover(days):
    parts = {"All": days, **dict(list(days.groupby("cover")))}
    parts["Within 23.5° of the equator"] = days[days["lat"].abs() < 23.5]
    parts["North of 55°"] = days[days["lat"] > 55]
    lines = {}
    for name, rows in parts.items():
        means = eight_day_means(rows)
        bias = f"{score(means['modelled'], means['gpp']).bias:+.2f}"
        lines[name] = [rows["site"].nunique(), _rmse(means), _rmse(means, MOD17), bias, _percent(_band(rows))]
    header = ["Cover", "Sites", "RMSE", "MOD17's RMSE", "Bias", "Band holds"]
    table("8-day means, g C m-2 d-1", header, [[name, *cells] for name, cells in lines.items()])
    idle = days[(days["cover"] == "CRO") & (days["gpp"] < 1)]
    print(f"\nOn cropland's days under 1 g, the bias is {(idle['modelled'] - idle['gpp']).mean():+.2f}.")
    months = days.groupby(["site", days["time"].dt.month])[["gpp", "modelled", MOD17]].mean()
    print(f"Long-term monthly means: RMSE {_rmse(months):.2f}; MOD17's {_rmse(months, MOD17):.2f}.")
    targets = {
        f"8-day RMSE over all covers is above {MOST_RMSE}.": lines["All"][1] <= MOST_RMSE,
        f"8-day RMSE on cropland is above {MOST_CROPLAND_RMSE}.": lines["CRO"][1] <= MOST_CROPLAND_RMSE,
        f"The band does not hold {BAND[0]} to {BAND[1]} % of days.": BAND[0] <= _band(days) <= BAND[1],
    }
    return [remark for remark, met in targets.items() if not met]


def _totals(days, held):
    """Model and tower are summed over the same days, in months and years that the tower has nearly whole."""
    lines, biases = [], {}
    for name, period, length in (("Months", "M", 30), ("Years", "Y", 365)):
        grouped = days.groupby(["fold", "site", days["time"].dt.to_period(period)])
        sums = grouped[["gpp", "modelled", "error", MOD17]].sum().assign(days=grouped.size())
        sums = sums[sums["days"] >= NEARLY_WHOLE * length].reset_index("fold")
        kept = [
            held.persistence[fold].kept(count) for fold, count in zip(sums["fold"], sums["days"], strict=True)
        ]
        inside = (sums["modelled"] - sums["gpp"]).abs() <= 1.96 * sums["error"] * kept
        ours, theirs = (score(sums[column], sums["gpp"]) for column in ("modelled", MOD17))
        cells = [f"{100 * each.bias / each.mean:+.1f} ({each.cv:.0f})" for each in (ours, theirs)]
        lines.append([name, ours.n, *cells, _percent(100 * inside.mean())])
        biases[name] = 100 * ours.bias / ours.mean
    table("Totals: bias (RMSE) in %", ["", "N", "General fit", "MOD17", "Band holds"], lines)
    return [f"Annual sums are {biases['Years']:+.1f} % off."] if abs(biases["Years"]) > MOST_BIAS else []


def _other_tables(landsat, hls, crops):
    crops = crops.dropna(subset=["gpp_mod17", "gpp_vpm"])
    cases = (
        ("Landsat 7, single days", landsat, {"MOD17": MOD17}),
        ("HLS, single days, other towers", hls, {}),
        ("Crop towers, 8-day means", crops, {"MOD17A2H": "gpp_mod17", "VPM": "gpp_vpm"}),
    )
    lines = []
    for name, rows, peers in cases:
        ours = score(rows["modelled"], rows["gpp"])
        others = ", ".join(f"{peer} {_rmse(rows, column):.2f}" for peer, column in peers.items())
        lines.append(
            [name, rows["site"].nunique(), ours.rmse, f"{ours.bias:+.2f}", _percent(_band(rows)), others]
        )
    table(
        "The same coefficients on other tables",
        ["Table", "Sites", "RMSE", "Bias", "Band holds", "Peers"],
        lines,
    )
    return [f"RMSE on the Landsat table is above {MOST_RMSE}."] if _rmse(landsat) > MOST_RMSE else []


def _fallbacks(held, daily):
    frames = {name: daily.frame.drop(columns=columns) for name, columns in WITHOUT.items()}
    frames["Kinds of forest, and crops' names"] = daily.frame.drop(columns="crop").assign(
        cover=daily.frame["cover"].replace(FORESTS, "forest")
    )
    lines = []
    for name, frame in frames.items():
        days = held.run(replace(daily, frame=frame))
        lines.append([name, _rmse(eight_day_means(days)), _percent(_band(days))])
    table("With less to go on", ["Without", "8-day RMSE", "Band holds"], lines)


def _lines_on_everything(daily):
    """Peng's MODIS lines, as a table that names no land cover gets them."""
    frame = daily.frame.dropna(subset="gpp").reset_index(drop=True)
    cases = {
        "The maize line on every cover": frame.drop(columns=["cover", "crop"]),
        "Named maize and soybean": frame.dropna(subset="crop").drop(columns="cover").reset_index(drop=True),
    }
    lines = []
    for name, rows in cases.items():
        results = run_site("gpp", replace(daily, frame=rows))
        days = rows.assign(modelled=results["gpp"], error=results["gpp_uncertainty"], cover="")
        lines.append([name, _rmse(eight_day_means(days)), _percent(_band(days))])
    table("Peng's lines, where no land cover is named", ["", "8-day RMSE", "Band holds"], lines)
