"""The water models at ECOSTRESS overpasses of 31 towers, beside JPL's ensemble (JET) and pyTSEB.

Each site is predicted with the fitted parameters made afresh from the other sites. The fit to all sites is
printed too: it is what covers.yaml and models/et/uncertainty.py hold.
"""

from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize_scalar

import fluxcore
from benchmarks.towers.common import table
from benchmarks.towers.tseb import GENERIC_OPTICS, error_cell, pytseb
from fluxcore.covers.table import cover_table
from fluxcore.models.et import uncertainty
from fluxcore.models.overpass.pixels import sun_over
from fluxcore.physics import air, canopy
from fluxcore.physics.radiation import clear_sky_shortwave
from fluxcore.quantities import RESULTS
from fluxcore.towers.evaluation import Comparison
from fluxcore.towers.plots import plot_agreement
from fluxcore.towers.statistics import score

RENAMED = {
    "igbp": "cover",
    "map_ndvi_max": "ndvi_max",
    "map_canopy_height": "canopy_height",
    "tower_shortwave_daily": "shortwave_daily",
}
INPUTS = (
    *("time", "lat", "lon", "elevation", "surface_temperature", "view_zenith", "ndvi"),
    *("air_temperature", "vapor_pressure", "wind_speed", "shortwave_in", *RENAMED.values()),
)
HEIGHTS = {"wind_height": 2, "air_height": 2}
CLOSURES = ("closed_latent_heat", "bowen_latent_heat")
MEMBERS = ("tseb_pt", "pt_jpl", "logistic")
JET = "JET"


class Fitted(NamedTuple):
    """A parameter that is fitted, by least squares of its member's latent heat to the mean of `CLOSURES`."""

    member: str
    cover: str
    group: str
    name: str


FITTED = (
    Fitted("tseb_pt", "forest", "tseb", "priestley_taylor"),
    Fitted("tseb_pt", "needleleaf-forest", "tseb", "priestley_taylor"),
    Fitted("tseb_pt", "vegetation", "tseb", "dead_lai"),
    Fitted("pt_jpl", "vegetation", "pt-jpl", "factor"),
    Fitted("pt_jpl", "forest", "pt-jpl", "factor"),
    Fitted("pt_jpl", "needleleaf-forest", "pt-jpl", "factor"),
    Fitted("logistic", "vegetation", "logistic", "intercept"),
    Fitted("logistic", "forest", "logistic", "intercept"),
    Fitted("logistic", "needleleaf-forest", "logistic", "intercept"),
    Fitted("logistic", "vegetation", "logistic", "greenness"),
    Fitted("logistic", "vegetation", "logistic", "warmth"),
)


def overpasses(towers):
    """The rows with all their weather, in our names, and latent heat closed at each row's Bowen ratio."""
    rows = pd.read_csv(towers / "et-many" / "ecostress_overpasses.csv").rename(columns=RENAMED)
    rows = rows.dropna(subset="wind_speed").reset_index(drop=True)
    rows["time"] = pd.to_datetime(rows["time"]).dt.tz_localize(None)
    closure = (rows["latent_heat"] + rows["sensible_heat"]) / (rows["net_radiation"] - rows["soil_heat"])
    return rows.assign(bowen_latent_heat=rows["latent_heat"] / closure)


def run(model, rows, **options):
    """A model's results for these rows, by default under a clear sky."""
    dataset = xr.Dataset({name: ("row", rows[name].to_numpy()) for name in INPUTS if name in rows})
    options = {"shortwave": "clear-sky"} | ({} if model == "pt-jpl" else HEIGHTS) | options
    return fluxcore.estimate(model, dataset, **options).to_dataframe().set_axis(rows.index)


def report(towers, plots):
    rows = overpasses(towers)
    fit = MemberFit(rows)
    everything = fit.values(np.ones(len(rows), bool))
    held = pd.concat([held_out_site(rows, fit, site) for site in rows["site"].unique()]).sort_index()
    shipped = run("et", rows, members=True)
    runs = {"`et`": held, **{f"`{m.replace('_', '-')}`": _member(held, m) for m in MEMBERS}}
    runs["`et`, as shipped"] = shipped
    runs["`et`, the weather's shortwave"] = run("et", rows, shortwave="measured")
    runs["`tseb-lue`"] = run("tseb-lue", rows)
    runs["`tseb-pt`, no covers"] = run("tseb-pt", rows.drop(columns="cover"), shortwave="measured")
    runs[JET] = pd.DataFrame({"latent_heat": rows["peer_c3_jet_le"], "et": rows["peer_c3_jet_et_daylight"]})
    if find_spec("pyTSEB"):
        runs["pyTSEB"] = _pytseb(rows)
    solved = np.all([each["latent_heat"].notna() for each in runs.values()], axis=0)
    left_out = rows[~solved].groupby(["site", "cover"]).size()
    print(f"\n{solved.sum()} of {len(rows)} rows have a value in every model. Left out: {left_out.to_dict()}")
    rows = rows[solved]
    _scores(rows, runs)
    _balance(rows, held)
    held_share = _band(rows, held)
    _parameters(everything, rows, shipped)
    if plots:
        pairs = [
            Comparison(RESULTS[name], rows[["time"]].assign(modelled=held[name], observed=rows[observed]))
            for name, observed in (("latent_heat", CLOSURES[0]), ("et", "tower_et"))
        ]
        plot_agreement(pairs).savefig(plots / "et-ecostress.png")
    return _missed(rows, runs, held_share)


class MemberFit:
    """Gauss-Newton fits of `FITTED`. The slopes are taken once, as they change little among the folds."""

    def __init__(self, rows):
        self.rows = rows
        self.start = np.array([cover_table().parameters(p.cover, p.group)[p.name] for p in FITTED], float)
        self.errors = self._errors(self.start)
        steps = 0.02 * np.diag(np.abs(self.start))
        self.slopes = np.stack([(self._errors(self.start + s) - self.errors) / s.sum() for s in steps], -1)

    def values(self, train):
        """The parameters that fit the rows where `train` is true."""
        values, errors = self.start, self.errors
        for _ in range(4):
            used = train[:, None] & np.isfinite(errors) & np.isfinite(self.slopes).all(axis=-1)
            values = values - np.linalg.lstsq(self.slopes[used], errors[used])[0]
            errors = self._errors(values)
        return values

    def _errors(self, values):
        results = run("et", self.rows, members=True, covers=as_covers(values))
        modelled = results[[f"latent_heat_{member}" for member in MEMBERS]].to_numpy()
        return modelled - self.rows[[*CLOSURES]].to_numpy().mean(axis=1, keepdims=True)


def as_covers(values):
    """Values of `FITTED` as a user's own covers."""
    covers = {}
    for fitted, value in zip(FITTED, values, strict=True):
        groups = covers.setdefault(fitted.cover, {"parameters": {}})["parameters"]
        groups.setdefault(fitted.group, {})[fitted.name] = float(value)
    return covers


def held_out_site(rows, fit, site):
    """One site's results, with every fitted value, those of the uncertainty too, from the other sites."""
    train = (rows["site"] != site).to_numpy()
    covers = as_covers(fit.values(train))
    results = run("et", rows, members=True, covers=covers)
    # The member differs from the model over sparse crops, and it is the model that has a target.
    alone = run("tseb-pt", rows, covers=covers)
    results = results.assign(latent_heat_tseb_pt=alone["latent_heat"], et_tseb_pt=alone["et"])
    return _with_fitted_errors(rows, results, train)[0][~train]


def _clear_sky(rows):
    sun = sun_over(rows["time"].to_numpy(), rows["lat"].to_numpy(), rows["lon"].to_numpy())
    weather = air.pressure_at(rows["elevation"].to_numpy()), rows["vapor_pressure"].to_numpy()
    return clear_sky_shortwave(sun["cos_zenith"], sun["nearness"], *weather), sun["cos_zenith"]


def _with_fitted_errors(rows, results, train):
    """The results with uncertainties fitted to the rows in `train`, and that `OF_FLUX` and `OF_THE_DAY`."""
    latent, shipped = results["latent_heat"], results["latent_heat_uncertainty"]
    rest = np.square(shipped) - np.square(uncertainty.OF_FLUX * latent)
    squares = np.square(latent - rows[CLOSURES[0]])

    def misfit(share):
        variance = rest + np.square(share * latent)
        return (np.log(variance) + squares / variance)[train].mean()

    of_flux = minimize_scalar(misfit, bounds=(0, 1), method="bounded").x
    error = np.sqrt(rest + np.square(of_flux * latent))
    daily = error * results["et_uncertainty"] / shipped / uncertainty.OF_THE_DAY
    of_the_day = np.sqrt(np.square((results["et"] - rows["tower_et"]) / daily)[train].mean())
    fitted = results.assign(latent_heat_uncertainty=error, et_uncertainty=of_the_day * daily)
    return fitted, of_flux, of_the_day


def _member(results, member):
    return pd.DataFrame({name: results[f"{name}_{member}"] for name in ("latent_heat", "et")})


def _pytseb(rows):
    """With the clear sky, and leaf area from NDVI. Its weather must be from above the canopy."""
    shortwave, cos_zenith = _clear_sky(rows)
    lai = np.maximum(canopy.green_lai(rows["ndvi"]), 0.05)
    height = rows["canopy_height"].where(rows["canopy_height"] > 0, canopy.height_from_lai(lai, 0.1, 1, 5))
    given = rows[["surface_temperature", "air_temperature", "vapor_pressure", "wind_speed"]].assign(
        pressure=air.pressure_at(rows["elevation"]),
        shortwave_in=shortwave,
        cos_zenith=cos_zenith,
        leaf_area=lai,
        green_share=1.0,
        canopy_height=height,
    )
    mast = np.where(height < 2, 2, np.maximum(2 * height, 10))
    results = pytseb(given, mast, mast, 0.05, GENERIC_OPTICS)
    daily = air.daily_evaporation(results["latent_heat"], rows["air_temperature"])
    return results.assign(et=daily * rows["shortwave_daily"] / shortwave)


def _scores(rows, runs):
    days = rows["tower_et"].dropna()
    lines = [
        [
            name,
            *(error_cell(each["latent_heat"], rows[closure]) for closure in CLOSURES),
            error_cell(each["et"], days, digits=2),
        ]
        for name, each in runs.items()
    ]
    header = ["Model", "Closed over 15 days", "Closed in each row", f"Daily ET, mm (N {len(days)})"]
    table("Latent heat at the overpass: RMSE (bias), W m-2", header, lines)
    shown = ("`et`", "`tseb-pt`", "`pt-jpl`", JET)
    lines = [
        [kind, len(part), *(error_cell(runs[name]["latent_heat"], part[CLOSURES[0]]) for name in shown)]
        for kind, part in rows.groupby("cover_class")
    ]
    table("By cover, closed over 15 days", ["Cover", "N", *shown], lines)


def _balance(rows, held):
    observed = {"net_radiation": "rn", "soil_heat": "g", "closed_sensible_heat": "h"}
    lines = [
        [
            name,
            error_cell(held[name.removeprefix("closed_")], rows[name]),
            error_cell(rows[f"peer_c3_{peer}"], rows[name]),
        ]
        for name, peer in observed.items()
    ]
    table("The rest of the balance: RMSE (bias), W m-2", ["Flux", "`et`", JET], lines)


def _band(rows, held):
    """The share of rows within 1.96 standard errors, by what they are scored against."""
    pairs = {CLOSURES[0]: "latent_heat", CLOSURES[1]: "latent_heat", "tower_et": "et"}
    inside = pd.DataFrame(
        {
            observed: ((held[name] - rows[observed]).abs() / held[f"{name}_uncertainty"])
            .loc[rows.index]
            .map(lambda z: float(z <= 1.96), na_action="ignore")
            for observed, name in pairs.items()
        }
    )
    shares = pd.concat([inside.mean().to_frame("all").T, inside.groupby(rows["cover_class"]).mean()])
    lines = [[kind, *(100 * row)] for kind, row in shares.iterrows()]
    table("Held-out rows within the 95 % band, %", ["Cover", *pairs], lines)
    return shares.loc["all"]


def _parameters(values, rows, shipped):
    lines = [
        [f"{p.cover}: {p.group}.{p.name}", float(value), cover_table().parameters(p.cover, p.group)[p.name]]
        for p, value in zip(FITTED, values, strict=True)
    ]
    fitted, of_flux, of_the_day = _with_fitted_errors(rows, shipped.loc[rows.index], rows.index)
    lines += [["OF_FLUX", float(of_flux), uncertainty.OF_FLUX]]
    lines += [["OF_THE_DAY", float(of_the_day), uncertainty.OF_THE_DAY]]
    scaled = ((fitted["et"] - rows["tower_et"]) / fitted["et_uncertainty"]).dropna()
    lines += [["LASTING", _lasting(scaled, rows["site"]), uncertainty.LASTING]]
    table("Fits to all sites", ["Parameter", "Fitted", "Shipped"], lines)


def _lasting(errors, sites):
    """The correlation of two errors at one site, with each site that has ten rows counting once."""
    by_site = errors.groupby(sites)
    count, squares = by_site.count(), np.square(errors).groupby(sites).sum()
    products = (np.square(by_site.sum()) - squares) / (count * (count - 1))
    return float(products[count >= 10].mean() / (squares / count)[count >= 10].mean())


def _missed(rows, runs, held_share):
    def scored(name, flux="latent_heat", observed=CLOSURES[0]):
        return score(runs[name][flux][rows.index], rows[observed])

    targets = {
        "et: latent heat RMSE at most 88 W m-2": scored("`et`").rmse <= 88,
        "et: bias within 15 W m-2": abs(scored("`et`").bias) <= 15,
        "et: no worse than JET under both closures": all(
            scored("`et`", observed=closure).rmse <= scored(JET, observed=closure).rmse
            for closure in CLOSURES
        ),
        "et: daily RMSE at most 0.8 mm": scored("`et`", "et", "tower_et").rmse <= 0.8,
        "et: the band holds 90 to 98 % of rows": held_share.between(0.9, 0.98).all(),
        "tseb-pt: latent heat RMSE at most 105 W m-2": scored("`tseb-pt`").rmse <= 105,
    }
    return [target for target, met in targets.items() if not met]
