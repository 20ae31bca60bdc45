"""The records of the three Mead fields and of US-CRT, as tables indexed by date."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import fluxcore
from fluxcore.tables import read_table

PLACES = {
    "US-Ne1": (41.1651, -96.4766),
    "US-Ne2": (41.1649, -96.4701),
    "US-Ne3": (41.1797, -96.4397),
    "US-CRT": (41.6285, -83.3471),
}
FIELDS = ("US-Ne1", "US-Ne2", "US-Ne3")
BANDS = ["blue", "green", "red", "nir"]
WEATHER = ["shortwave_daily", "air_temperature"]
SEASON = (6, 7, 8, 9)
_MODIS_BANDS = {"sur_refl_b03": "blue", "sur_refl_b04": "green", "sur_refl_b01": "red", "sur_refl_b02": "nir"}
_MOST_VIEW_ZENITH = 40


def crop(site, year):
    """US-CRT grew soybean in 2011 and 2012."""
    if site == "US-CRT":
        return "soybean" if year <= 2012 else "wheat"
    return "maize" if site == "US-Ne1" or year % 2 else "soybean"


def _folder(towers, site):
    return towers / ("mead" if site in FIELDS else "crop_US-CRT")


def fluxnet_path(towers, site):
    return next(_folder(towers, site).glob(f"FLX_{site}_*_DD_*.csv"))


@cache
def fluxnet(towers, site):
    """Daily `par`, `WEATHER` and `gpp`, the mean of the night and day partitionings, at least 0."""
    path = fluxnet_path(towers, site)
    frame = read_table(path).frame
    raw = pd.read_csv(path, na_values=-9999)
    night, day = raw["GPP_NT_VUT_REF"], raw["GPP_DT_VUT_REF"]
    return (
        frame[["par", *WEATHER]]
        .assign(gpp=((night + day) / 2).clip(lower=0), gpp_nt=night, gpp_dt=day)
        .set_index(frame["time"].dt.floor("D").rename("day"))
    )


@cache
def tower(towers, site):
    """Daily `gpp` and light, which at all three Mead fields is that of US-Ne1, at most 4 km away.

    GPP is `listed` in the file of the three fields. FLUXNET's file adds the other days of US-Ne1.
    """
    days = fluxnet(towers, "US-Ne1" if site in FIELDS else site)
    if site not in FIELDS:
        return days
    daily = pd.read_csv(towers / "mead" / "mead_daily_gpp.csv", parse_dates=["t"], index_col="t")
    gpp = daily["GPP"][daily["site"] == site].reindex(days.index)
    return days.assign(gpp=gpp.fillna(days["gpp"]) if site == "US-Ne1" else gpp, listed=gpp.notna())


@cache
def landsat(towers, site):
    """Landsat 7 reflectance. The files' Julian days are one short, and some dates have two scenes."""
    path = towers / "mead" / "landsat7" / f"ls7_us{site[-1]}.dat"
    rows = pd.read_csv(
        path, sep=r"\s+", skiprows=1, header=None, usecols=[0, 6, 7, 8, 9], names=["day", *BANDS]
    )
    rows["day"] = pd.Timestamp("2000-02-16") + pd.to_timedelta(rows["day"] - 2451590, unit="D")
    return rows.groupby("day").mean()


@cache
def modis(towers, site):
    """Daily Terra reflectance at 1 km, on days of good quality within 40° of nadir."""
    path = next(_folder(towers, site).glob(f"{site}_MODOCGA_*"))
    columns = ["YY", "MM", "DD", "QC_500m", "SensorZenith", "state_1km", *_MODIS_BANDS]
    rows = pd.read_csv(path, usecols=columns, index_col=False).dropna()
    state, quality = (rows[name].to_numpy(np.int64) for name in ("state_1km", "QC_500m"))
    # Cloud, shadow, cirrus, the internal cloud flag, snow and adjacency; then high aerosol.
    clear = (state & 0b1011_0111_0000_0111 == 0) & (state >> 6 & 3 != 3) & (quality & 3 == 0)
    rows = rows[clear & (rows["SensorZenith"] < 100 * _MOST_VIEW_ZENITH)]
    days = pd.to_datetime({"year": rows["YY"], "month": rows["MM"], "day": rows["DD"]})
    return (rows.rename(columns=_MODIS_BANDS)[BANDS] / 1e4).set_index(days.rename("day"))


def pairs(towers, sensor, sites=FIELDS):
    """Every date with both reflectance and a tower's GPP."""
    read = {"landsat": landsat, "modis": modis}[sensor]
    frames = [
        read(towers, site).join(tower(towers, site), how="inner").assign(site=site, lat=PLACES[site][0])
        for site in sites
    ]
    rows = pd.concat(frames).rename_axis("day").dropna(subset="gpp").reset_index()
    return rows.assign(crop=list(map(crop, rows["site"], rows["day"].dt.year)))


def estimate(rows, inputs=BANDS, **options):
    """The `gpp` of `results`."""
    return results(rows, inputs, **options)["gpp"].to_numpy()


def results(rows, inputs, **options):
    """The model's results for rows of one crop, through the public interface."""
    columns = {"time": rows["day"], "lat": rows["lat"], **{name: rows[name] for name in inputs}}
    dataset = xr.Dataset({name: ("row", column.to_numpy()) for name, column in columns.items()})
    return fluxcore.estimate("gpp", dataset, crop=rows["crop"].iloc[0], **options)
