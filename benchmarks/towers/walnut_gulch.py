"""The relations of the WDI model, fitted to what the Walnut Gulch records allow, beside a seasonal mean."""

import numpy as np
import pandas as pd

from benchmarks.towers.common import table
from fluxcore.models.wdi import MOST_DEFICIT, MOST_RAIN, RELATIONS
from fluxcore.physics.air import FREEZING, saturation_vapor_pressure
from fluxcore.tables import Site, Table, TableOptions, read_table
from fluxcore.towers.calibration import calibrate
from fluxcore.towers.calibration.relations import predictor
from fluxcore.towers.calibration.wdi import seasonal_mean
from fluxcore.towers.fitting import Validation, fit_curve, held_out
from fluxcore.towers.records import Record, evaporative_fraction
from fluxcore.towers.statistics import score

LUCKY_HILLS, KENDALL = (31.7438, -110.0522), (31.7365, -109.9419)
MONSOON = [7, 8, 9, 10]
PUBLISHED = {"net_uptake_daytime": 0.97, "net_uptake_night": 0.88}
SPLITS = 20
WIND = 3.0
"""m s-1, assumed at the overpasses of US-Wkg, whose record has none."""
COVER = 0.28
"""Of the shrubs in Monsoon '90, which has no reflectance. It sets SAVI between bare soil and full cover."""


def report(towers, plots):
    folder = towers / "walnut_gulch"
    _day_and_night(folder)
    hours, passes = _monsoon(folder), _kendall(folder)
    screened = passes[(passes["rain"] <= MOST_RAIN) & (passes["wdi"] < MOST_DEFICIT)]
    cases = (
        ("Monsoon '90, 10:00 to 14:00", "evaporative_fraction", hours),
        ("Monsoon '90, 10:00 to 14:00", "latent_heat", hours),
        ("US-Wkg, all overpasses", "evaporative_fraction", passes),
        ("US-Wkg, the paper's screens", "evaporative_fraction", screened),
        ("US-Wkg, all overpasses", "net_uptake_daily", passes),
        ("US-Wkg, the paper's screens", "net_uptake_daily", screened),
    )
    header = ["Record", "Flux", "N", "r", "Line in WDI", "Monthly mean", "Overall mean"]
    lines = [[label, f"`{name}`", *_line(name, rows)] for label, name, rows in cases]
    table("WDI at Walnut Gulch: RMSE on the held-out half", header, lines)
    high = (passes["wdi"] >= MOST_DEFICIT).sum()
    print(f"\nWDI is {MOST_DEFICIT} or more at {high} of {passes['wdi'].count()} overpasses of US-Wkg.")
    line = fit_curve("linear", hours["wdi"].clip(0, 1).to_numpy(), hours["evaporative_fraction"].to_numpy())
    moved = score(line(passes["wdi"].clip(0, 1)), passes["evaporative_fraction"])
    print(f"The evaporative fraction fitted to Monsoon '90 has a bias of {moved.bias:+.2f} there.")
    return []


def _day_and_night(folder):
    options = TableOptions(utc_offset=-7)
    # The forcings come first because the PPFD beside the fluxes is faulty for months.
    weather, fluxes = (
        read_table(folder / f"US-Whs-{part}-test.csv.gz", options) for part in ("forcings", "fluxes")
    )
    record = Record("US-Whs", weather, *LUCKY_HILLS, [fluxes])
    lines = []
    for label, months in (("July to October", MONSOON), ("All", [])):
        fit = calibrate("wdi", [record], {"months": months})
        for name, published in PUBLISHED.items():
            relation = fit.relations[name]
            errors = [f"{relation.errors[key]:.3f}" for key in ("rmse_held_out", "rmse_seasonal_mean")]
            equation = "{:.3f} {:+.3f} x".format(*relation.coefficients)
            lines.append(
                [label, f"`{name}`", equation, relation.n, relation.errors["r2"], published, *errors]
            )
    header = ["Months", "Relation", "Fit", "N", "r²", "Paper's R²", "Held-out RMSE", "Of the monthly mean"]
    table("Day and night at US-Whs, 2014-2015, g C m-2 d-1", header, lines)


def _monsoon(folder):
    table = read_table(folder / "monsoon90" / "ExampleTableInput.txt", TableOptions(utc_offset=-7))
    record = Record("Monsoon '90", table, *LUCKY_HILLS)
    options = {"savi": 0.1 + 0.2 * COVER, "elevation": 1371, "wind_height": 4.3, "air_height": 4.0}
    rows = record.rows.assign(wdi=record.run("wdi", options)["wdi"])
    return rows.assign(evaporative_fraction=evaporative_fraction(rows))[rows["hour"].between(10, 14)]


def _kendall(folder):
    raw = pd.read_csv(folder / "ecostress_overpasses_Wkg_Whs.csv").query("ID == 'US-Wkg'").reset_index()
    names = {"LST": "surface_temperature", "NDVI": "ndvi", "SW_IN": "shortwave_in", "LE_filt": "latent_heat"}
    names |= {"NETRAD_filt": "net_radiation", "G_filt": "soil_heat"}
    air = raw["AirTempC"] + FREEZING
    frame = (
        raw[list(names)]
        .rename(columns=names)
        .assign(
            time=pd.to_datetime(raw["time_utc"]),
            air_temperature=air,
            vapor_pressure=raw["RH_percentage"]
            * saturation_vapor_pressure(air),  # a fraction, despite its name
        )
    )
    record = Record(
        "US-Wkg", Table(frame, None, False, "plain", Site(elevation=1531, canopy_height=0.5)), *KENDALL
    )
    rows = record.rows.assign(wdi=record.run("wdi", {"wind_speed": WIND})["wdi"])
    daily = pd.read_csv(folder / "AMF_US-Wkg_daily.csv")
    daily.index = pd.to_datetime(1000 * daily["Year"] + daily["DoY"], format="%Y%j")
    days = pd.DataFrame({"net_uptake_daily": -daily["NEE_f"], "rain": daily["P"].rolling(3).sum()})
    return rows.assign(evaporative_fraction=evaporative_fraction(rows)).join(days, on="day")


def _line(name, rows):
    """Latent heat is the fitted evaporative fraction, or its mean, times the measured Rn - G."""
    fitted = "evaporative_fraction" if name == "latent_heat" else name
    rows = rows.dropna(subset=["wdi", fitted])
    x, y = rows["wdi"].clip(0, 1).to_numpy(), rows[fitted].to_numpy()
    scale = 1 if fitted == name else (rows["net_radiation"] - rows["soil_heat"]).to_numpy()
    models = (
        predictor(["linear"], x, y, RELATIONS[fitted]),
        seasonal_mean(rows, y),
        lambda train, test: y[train].mean(),
    )
    # With so few dates one split decides little, so the errors are averaged over many.
    splits = [Validation(seed=seed).random_labels(rows, 2) for seed in range(SPLITS)]
    errors = [
        np.mean([score(held_out(model, halves) * scale, y * scale).rmse for halves in splits])
        for model in models
    ]
    return [len(rows), np.corrcoef(x, y * scale)[0, 1], *(f"{error:.3g}" for error in errors)]
