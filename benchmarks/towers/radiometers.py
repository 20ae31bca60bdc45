"""The water models at towers with their own radiometer and weather, where a thermal model is at its best.

Each two-source model is scored with the tower's cover, and as published, which is how `crop` runs it.
"""

import numpy as np
import pandas as pd
import xarray as xr

import fluxcore
from benchmarks.towers import tseb
from benchmarks.towers.common import table
from benchmarks.towers.tseb import error_cell
from fluxcore.physics.air import FREEZING
from fluxcore.physics.sun import cos_zenith
from fluxcore.quantities import INPUTS
from fluxcore.towers.statistics import score

COVERS = {"DE-Tha": "ENF", "FR-Pue": "EBF", "AT-Neu": "GRA"}
CLOSURE_RANGE = (0.4, 2.0)
"""Rows whose fluxes sum to less or more than this share of the available energy are not closed."""
TWO_SOURCE = ("tseb-pt", "tseb-lue")


class RadiometerSite:
    """A tower's sunny rows that can be closed, its cover, and the options of the published model."""

    def __init__(self, name, rows, heights, cover, published):
        self.name, self.heights, self.cover, self.published = name, heights, cover, published
        self.rows = rows.dropna(subset="closed_latent_heat")

    def run(self, model, **options):
        names = [name for name in self.rows if name in INPUTS or name == "time"]
        dataset = xr.Dataset({name: ("row", self.rows[name].to_numpy()) for name in names})
        heights = {} if model == "pt-jpl" else self.heights
        return (
            fluxcore.estimate(model, dataset, **heights, **options).to_dataframe().set_axis(self.rows.index)
        )


def sites(towers):
    monsoon, crop = tseb.cases(towers)
    shrubs = monsoon.rows.assign(elevation=tseb.MONSOON["elevation"])
    return [
        RadiometerSite(monsoon.name, shrubs, {"wind_height": 4.3, "air_height": 4}, "OSH", {"crop": "shrub"}),
        RadiometerSite(
            "US-CRT", crop.rows, {"wind_height": 2, "air_height": 2}, "soybean", {"crop": "soybean"}
        ),
        *(_radiometer(towers, name) for name in COVERS),
    ]


def _radiometer(towers, name):
    rows = pd.read_csv(towers / "et-many" / f"radiometer_{name}.csv")
    rows = rows.rename(columns={"map_ndvi_max": "ndvi_max"})
    rows["time"] = pd.to_datetime(rows["time"]).dt.tz_localize(None)
    sun = cos_zenith(*(rows[column].to_numpy() for column in ("time", "lat", "lon")))
    rows = rows[(sun > np.cos(np.radians(80))) & (rows["shortwave_in"] > 100)]
    rows = rows.dropna(subset=["wind_speed", "surface_temperature"])
    available = rows["net_radiation"] - (rows["soil_heat"].fillna(0) if "soil_heat" in rows else 0)
    closure = (rows["latent_heat"] + rows["sensible_heat"]) / available
    rows["closed_latent_heat"] = (rows["latent_heat"] / closure).where(closure.between(*CLOSURE_RANGE))
    heights = dict.fromkeys(("wind_height", "air_height"), float(rows["instrument_height"].iloc[0]))
    return RadiometerSite(
        name, rows, heights, COVERS[name], {"crop": "grass"} if COVERS[name] == "GRA" else {}
    )


def report(towers, plots):
    every, missed = sites(towers), []
    runs = {site.name: _runs(site) for site in every}
    for observed, title in (("closed_latent_heat", "closed"), ("latent_heat", "as measured")):
        lines = [
            [model, *(error_cell(runs[s.name][model]["latent_heat"], s.rows[observed]) for s in every)]
            for model in runs[every[0].name]
        ]
        header = ["Model", *(f"{site.name} ({len(site.rows)})" for site in every)]
        table(f"Latent heat, {title}: RMSE (bias), W m-2", header, lines)
    for site in every:
        closed = site.rows["closed_latent_heat"]
        rmse = {name: score(run["latent_heat"], closed).rmse for name, run in runs[site.name].items()}
        missed += [
            f"{model} at {site.name} is worse with its cover than as published"
            for model in TWO_SOURCE
            if round(rmse[model]) > round(rmse[f"{model}, published"])
        ]
        if site.cover == "soybean" and rmse["et"] > 1.1 * rmse["tseb-pt"]:
            missed.append(f"et at {site.name} is over 10 % worse than tseb-pt")
    _carbon([site for site in every if site.name in COVERS])
    return missed


def _runs(site):
    runs = {model: site.run(model, cover=site.cover) for model in ("et", "pt-jpl", *TWO_SOURCE)}
    return runs | {f"{model}, published": site.run(model, **site.published) for model in TWO_SOURCE}


def _carbon(every):
    """Which of the published model's choices leave its uptake short, and whether temperature is one."""
    steps = {
        "Published": lambda site: site.published,
        "With all leaves green": lambda site: site.published | {"green_fraction": 1.0},
        "With its cover": lambda site: {"cover": site.cover},
    }
    lines = [
        [name, *(_share(site, site.run("tseb-lue", **options(site)), True) for site in every)]
        for name, options in steps.items()
    ]
    published = {site.name: site.run("tseb-lue", **site.published) for site in every}
    subsets = {
        "Published, air under 15 °C": lambda rows: rows["air_temperature"] < FREEZING + 15,
        "Published, air at 20 to 25 °C": lambda rows: (rows["air_temperature"] - FREEZING).between(20, 25),
        "Published, under 600 µmol m-2 s-1": lambda rows: rows["ppfd"] < 600,
        "Published, over 1200 µmol m-2 s-1": lambda rows: rows["ppfd"] > 1200,
    }
    lines += [
        [name, *(_share(site, published[site.name], chosen(site.rows)) for site in every)]
        for name, chosen in subsets.items()
    ]
    table("Assimilation of tseb-lue over the tower's", ["", *(site.name for site in every)], lines)


def _share(site, results, chosen):
    both = site.rows["assimilation"].notna() & results["assimilation"].notna() & chosen
    return float(results["assimilation"][both].sum() / site.rows["assimilation"][both].sum())
