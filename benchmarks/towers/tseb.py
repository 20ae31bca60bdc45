"""The two-source models with their defaults, and pyTSEB, on the same rows of Monsoon '90 and US-CRT."""

import io
import tempfile
from contextlib import redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.towers import mead
from benchmarks.towers.common import SCORES, scores, table
from fluxcore.covers.table import cover_table
from fluxcore.models.tseb.parameters import VISIBLE_ABSORPTIVITY, TsebOptions
from fluxcore.physics.air import pressure_at
from fluxcore.quantities import RESULTS
from fluxcore.tables import QUANTITIES, TableOptions, read_table
from fluxcore.towers.calibration import calibrate
from fluxcore.towers.calibration.tseb.tower import TsebRecord
from fluxcore.towers.evaluation import Comparison
from fluxcore.towers.plots import plot_agreement
from fluxcore.towers.records import Record
from fluxcore.towers.statistics import score
from fluxcore.towers.summary import summarise
from fluxcore.units import convert

TARGET = 52
VOLUMETRIC_HEAT = 1180
"""ρ cp of summer air, J m-3 K-1."""
MODELS = ("tseb-pt", "tseb-lue")
PEER = "pyTSEB"
GENERIC_OPTICS = (0.83, 0.35, 0.12)
"""Leaf absorptivity in the visible and near-infrared, and visible soil reflectance: DisALEXI's cropland."""
FLUXES = ("net_radiation", "soil_heat", "sensible_heat", "latent_heat")
TURBULENT = ("sensible_heat", "latent_heat")
BANDS = {"red": 1, "nir": 2, "green": 4, "swir1": 6, "swir2": 7}
CRT_TABLE = Path("crop_US-CRT", "AMF_US-CRT_BASE_HH_2-5.csv")
CRT = {"crop": "soybean", "wind_height": 2, "air_height": 2}
"""Over bare soil, the record's ZL times MO_LENGTH is 1.99 m."""
MONSOON = {"crop": "shrub", "wind_height": 4.3, "air_height": 4, "elevation": 1371}
VARIANTS = {
    "`longwave_exchange: published`": {"longwave_exchange": "published"},
    "`soil_limit: none`": {"soil_limit": "none"},
    "`resistances: usda`": {"resistances": "usda"},
    "`soil_heat: diurnal`": {"soil_heat": "diurnal"},
    "`usda` and `diurnal`": {"resistances": "usda", "soil_heat": "diurnal"},
}


class Case(NamedTuple):
    """`rows` are the daytime rows with every input, and `closed_*` where Bowen closure is possible."""

    name: str
    record: Record
    options: dict
    rows: pd.DataFrame

    def run(self, model, **options):
        return self.record.run(model, self.options | options).loc[self.rows.index]


def cases(towers):
    """Monsoon '90, and the season of 2011 at US-CRT."""
    with tempfile.TemporaryDirectory() as folder:
        joins = _canopy_tables(towers, Path(folder))
    shrubs = towers / "walnut_gulch" / "monsoon90" / "ExampleTableInput.txt"
    monsoon = _case("Monsoon '90", shrubs, -7, (31.74, -110.05), (), MONSOON)
    return monsoon, _case("US-CRT, season", towers / CRT_TABLE, -5, mead.PLACES["US-CRT"], joins, CRT)


def report(towers, plots):
    monsoon, season = cases(towers)
    dense = season._replace(name="US-CRT, LAI > 2", rows=season.rows[season.rows["leaf_area"] > 2])
    missed = _energy([monsoon, season, dense], plots)
    _variants([monsoon, season, dense])
    _causes(season, dense)
    _carbon(towers, season, plots)
    measured = read_table(towers / CRT_TABLE, TableOptions(utc_offset=-5, columns={"net_uptake": "-FC"}))
    fit = calibrate(
        "tseb-lue", [Record(CRT_TABLE.name, measured, joins=season.record.joins, join_gap=50)], CRT
    )
    print(f"\n### Calibration at US-CRT\n\n{summarise(fit)}\n\n{fit.sample}")
    return missed


def _canopy_tables(towers, folder):
    """MODIS reflectance on clear days, and the heights of the 2011 crop in the site's BADM."""
    source = towers / "crop_US-CRT"
    columns = {f"sur_refl_b0{number}": band for band, number in BANDS.items()}
    raw = pd.read_csv(next(source.glob("*MOD09GA*")), usecols=["YY", "MM", "DD", *columns], index_col=False)
    raw.index = pd.to_datetime({"year": raw["YY"], "month": raw["MM"], "day": raw["DD"]})
    clear = mead.modis(towers, "US-CRT").index
    bands = raw.rename(columns=columns).loc[clear[clear.year == 2011], [*BANDS]] / 1e4
    badm = pd.read_excel(next(source.glob("*BIF*")))
    badm = badm[badm["VARIABLE"].str.startswith("HEIGHTC")]
    badm = badm.pivot(index="GROUP_ID", columns="VARIABLE", values="DATAVALUE")
    dates = pd.to_datetime(badm["HEIGHTC_DATE"].astype(str))
    heights = pd.DataFrame({"canopy_height": badm["HEIGHTC"].to_numpy(float)}, dates).sort_index()
    for name, frame in (("bands", bands), ("heights", heights["2011-06-11":"2011-10-07"])):
        frame.to_csv(folder / f"{name}.csv", index_label="date")
    return [read_table(folder / f"{name}.csv") for name in ("bands", "heights")]


def _case(name, path, offset, place, joins, options):
    raw, closed = (read_table(path, TableOptions(utc_offset=offset, closure=c)) for c in ("none", "bowen"))
    record = Record(name, raw, *place, joins, join_gap=50)
    tower = TsebRecord(record, TsebOptions(crop=options["crop"]), {})
    inputs = ["surface_temperature", "air_temperature", "vapor_pressure", "wind_speed", "canopy_height"]
    rows = tower.with_canopy(tower.rows).dropna(subset=inputs)
    rows = rows[(rows["cos_zenith"] > np.cos(np.radians(80))) & (rows["shortwave_in"] > 100)]
    rows = rows.assign(**{f"closed_{flux}": closed.frame[flux].loc[rows.index] for flux in TURBULENT})
    return Case(name, record, options, rows)


def pytseb(rows, wind_height, air_height, leaf_size, optics):
    """TSEB-PT with pyTSEB's own radiation, sky and clumping, on our leaf area, green fraction and height."""
    from pyTSEB import TSEB, clumping_index, net_radiation

    count = len(rows)
    v = {name: column.to_numpy(float) for name, column in rows.select_dtypes("number").items()}
    pressure = 10 * (v["pressure"] if "pressure" in v else np.full(count, pressure_at(MONSOON["elevation"])))
    air, vapor, shortwave = v["air_temperature"], 10 * v["vapor_pressure"], v["shortwave_in"]
    zenith, lai, height = (
        np.degrees(np.arccos(v["cos_zenith"])),
        v["leaf_area"],
        v["canopy_height"].clip(0.08),
    )
    cover, sunward = v.get("canopy_cover", np.ones(count)), lai
    if "canopy_cover" in v:
        nadir = clumping_index.calc_omega0_Kustas(lai, cover)
        sunward = lai / cover * clumping_index.calc_omega_Kustas(nadir, zenith)
    *diffuse, visible, infrared = net_radiation.calc_difuse_ratio(shortwave, zenith, press=pressure)
    sky = shortwave * (diffuse[0] * visible + diffuse[1] * infrared)
    seen, unseen, soil = (1 - optics[0]) / 2, (1 - optics[1]) / 2, optics[2]
    spectra = (np.full(count, value) for value in (seen, seen, unseen, unseen, soil, 2 * soil))
    absorbed = net_radiation.calc_Sn_Campbell(
        lai, zenith, shortwave - sky, sky, visible, infrared, *spectra, LAI_eff=sunward
    )
    longwave = v.get("longwave_in")
    if longwave is None:
        longwave = net_radiation.calc_longwave_irradiance(vapor, air, pressure, air_height, height)
    weather = v["surface_temperature"], np.zeros(count), air, v["wind_speed"], vapor, pressure
    canopy = lai, height, 0.98, 0.95, height / 8, 0.65 * height, wind_height, air_height
    leaves = {
        "leaf_width": leaf_size,
        "f_c": cover,
        "f_g": v["green_share"],
    }
    with redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        out = TSEB.TSEB_PT(*weather, *absorbed, longwave, *canopy, **leaves)
    fluxes = sum(absorbed) + out[4] + out[5], out[10], out[7] + out[9], out[6] + out[8]
    return pd.DataFrame(dict(zip(FLUXES, fluxes, strict=True)), rows.index)


def _runs(case):
    runs = {model: case.run(model) for model in MODELS}
    if find_spec("pyTSEB"):
        cover = cover_table().parameters(case.options["crop"], "tseb")
        ours = VISIBLE_ABSORPTIVITY, cover["infrared_absorptivity"], cover["soil_reflectance"]
        given = case.rows, case.options["wind_height"], case.options["air_height"], cover["leaf_size"]
        runs |= {PEER: pytseb(*given, GENERIC_OPTICS), f"{PEER}, our optics": pytseb(*given, ours)}
    return runs


def _scored(case, *runs):
    """The rows with closed fluxes that every run solved."""
    solved = np.all([run["latent_heat"].notna() for run in runs], axis=0)
    return case.rows[solved].dropna(subset="closed_latent_heat")


def error_cell(modelled, observed, digits=0):
    """RMSE (bias) over the rows of `observed`."""
    s = score(modelled[observed.index], observed)
    return f"{s.rmse:.{digits}f} ({s.bias:+.{digits}f})"


def _five_day_means(values, rows):
    """By hour of the day, as Schull et al. score theirs."""
    return values[rows.index].groupby([(rows["day"].dt.dayofyear - 1) // 5, rows["hour"] // 1]).mean()


def _energy(every, plots):
    lines, missed = [], []
    for case in every:
        runs = _runs(case)
        rows = _scored(case, *runs.values())
        closed = rows["closed_latent_heat"]
        rmse = {name: score(run["latent_heat"][rows.index], closed).rmse for name, run in runs.items()}
        for name, run in runs.items():
            cells = [error_cell(run[flux], rows[flux]) for flux in FLUXES]
            cells += [error_cell(run[flux], rows[f"closed_{flux}"]) for flux in TURBULENT]
            means = error_cell(_five_day_means(run["latent_heat"], rows), _five_day_means(closed, rows))
            solved = f"{100 * run['latent_heat'].notna().mean():.1f}"
            lines.append([f"{case.name} ({len(rows)})", name, solved, *cells, means])
        limits = {PEER: rmse.get(PEER, np.inf), "the paper": TARGET if case.record.joins else np.inf}
        missed += [
            f"{model} at {case.name}: latent heat RMSE {rmse[model]:.0f} W m-2; {whose} has {limit:.0f}."
            for model in MODELS
            for whose, limit in limits.items()
            if rmse[model] > limit
        ]
        if plots:
            observed = rows.assign(**{flux: rows[f"closed_{flux}"] for flux in TURBULENT})
            modelled = runs["tseb-lue"].loc[rows.index]
            pairs = {f: rows[["time"]].assign(modelled=modelled[f], observed=observed[f]) for f in FLUXES}
            name = "".join(filter(str.isalnum, case.name))
            figure = plot_agreement([Comparison(RESULTS[flux], pairs[flux]) for flux in FLUXES])
            figure.savefig(plots / f"tseb-lue-{name}.png")
    header = ["Site (N)", "Model", "Solved, %", "Rn", "G", "H", "LE", "H closed", "LE closed", "LE, 5-day"]
    table("Energy fluxes: RMSE (bias), W m-2", header, lines)
    if not find_spec("pyTSEB"):
        print("\npyTSEB is not installed, so it is not compared.")
    return missed


def _latent(case, **options):
    runs = [case.run(model, **options) for model in MODELS]
    return [error_cell(run["latent_heat"], _scored(case, run)["closed_latent_heat"]) for run in runs]


def _variants(every):
    lines = [
        [name, *(cell for case in every for cell in _latent(case, **options))]
        for name, options in VARIANTS.items()
    ]
    header = [f"{case.name}: {model}" for case in every for model in MODELS]
    table("Closed latent heat under other options: RMSE (bias), W m-2", ["Options", *header], lines)


def _causes(season, dense):
    """Where no heat flows, surface and air should have one temperature."""
    rows = season.record.rows.set_index("time")["2011-07-20":"2011-09-15"]
    rows = rows[(rows["sensible_heat"].abs() < 15) & (rows["wind_speed"] > 1.5)]
    bins = pd.cut(rows["shortwave_in"], [-1, 100, 300, 500, 700, 1500])
    excess = (rows["surface_temperature"] - rows["air_temperature"]).groupby(bins, observed=True)
    lines = [[sunlight, group.count(), float(group.mean())] for sunlight, group in excess]
    table("Surface less air at US-CRT where |H| < 15 W m-2", ["Shortwave", "N", "K"], lines)
    june = season.rows.assign(friction=season.record.text("ustar").astype(float))
    june = june[(june["day"].dt.month == 6) & (june["shortwave_in"] > 400) & (june["friction"] > 0)]
    warmer = june["surface_temperature"] - june["air_temperature"]
    heat = (VOLUMETRIC_HEAT * warmer / june["sensible_heat"]).median()
    momentum = (june["wind_speed"] / june["friction"] ** 2).median()
    print(f"\nMedian resistance in June's sun: {heat:.0f} s m-1 for heat, and {momentum:.0f} for momentum.")
    cooler = dense.record.dataset["surface_temperature"] - 1
    pt, lue = _latent(dense, surface_temperature=cooler)
    print(f"\nClosed latent heat at LAI > 2 with the surface 1 K cooler: tseb-pt {pt}, tseb-lue {lue}.")
    for case in (season, dense):
        rows = case.rows.dropna(subset="closed_latent_heat")
        share = rows[[*TURBULENT]].sum().sum() / (rows["net_radiation"] - rows["soil_heat"]).sum()
        moved = error_cell(rows["latent_heat"], rows["closed_latent_heat"])
        print(f"{case.name}: closure {share:.2f}; raw against closed latent heat {moved}.")


def _carbon(towers, season, plots):
    rows, run = season.record.rows, season.record.run("tseb-lue", CRT)
    by_day = run["assimilation"].mask(rows["shortwave_in"] == 0, 0).where(rows["canopy_height"].notna())
    mean = by_day.groupby(rows["day"]).mean().where(by_day.groupby(rows["day"]).count() >= 46)
    summed = convert(mean, QUANTITIES["assimilation"].unit, QUANTITIES["gpp"])
    overpass = run["gpp"][(rows["hour"] - 10.5).abs() <= 0.25].groupby(rows["day"]).mean()
    days = pd.DataFrame({"From 10:30": overpass, "Sum of half hours": summed}).dropna()
    tower = mead.fluxnet(towers, "US-CRT")["gpp"].reindex(days.index)
    dense = season.rows.groupby("day")["leaf_area"].mean().reindex(days.index) > 2
    lines = [
        [name, way, *scores(days[way][chosen], tower[chosen], 1)]
        for name, chosen in (("Season", tower.notna()), ("LAI > 2", dense))
        for way in days
    ]
    table("Daily carbon at US-CRT against the tower's GPP, g C m-2 d-1", ["Days", "gpp", *SCORES], lines)
    if plots:
        pairs = pd.DataFrame({"time": days.index, "modelled": days["From 10:30"], "observed": tower})
        plot_agreement([Comparison(RESULTS["gpp"], pairs)]).savefig(plots / "tseb-lue-gpp.png")
