"""A season's total from 20 simulated scenes of one tile, beside the time that it takes only to read them.

python benchmarks/season.py [--all-peers]

With --all-peers it also times the usual xarray script, and measures the memory of a year.
"""

import sys
from datetime import date
from functools import partial

import harness as h
import numpy as np
import pandas as pd

from tests.support.weather import write_grid

TILE = (2048, 2048)
SEASON = {
    "steps": ["period"],
    "period": "2020-05-01/2020-09-30",
    "model": {"name": "gpp", "crop": "maize", "par": 12},
}


def general():
    """The general fit on grassland, under simulated daily weather on a grid of 0.25 degrees."""
    days, lat, lon = (
        pd.date_range("2020-04-01", "2020-10-31"),
        np.arange(41, 43, 0.25),
        np.arange(-100, -97, 0.25),
    )
    noise = np.random.default_rng(0).uniform(-1, 1, (3, len(days), len(lat), len(lon))).astype("float32")
    weather = {
        "shortwave_daily": (170 + 60 * noise[0], "W m-2"),
        "air_temperature": (293 + 5 * noise[1], "K"),
        "vapor_pressure_deficit": (1 + 0.4 * noise[2], "kPa"),
    }
    path = write_grid(h.WORK / "weather.nc", days, lat, lon, **weather)
    return SEASON | {"model": {"name": "gpp", "cover": "grass"}, "weather": path}


def ours(catalog, name, **changes):
    return h.run(h.recipe(catalog, TILE, h.fresh(name), **changes))


def beside_xarray(catalog, usage):
    peer = h.show("xarray", h.peer("season", catalog, TILE))
    total = h.scenes.mosaic(h.scenes.items(h.WORK / "out" / "totals"), "gpp_total", TILE, h.WEST, h.NORTH)
    difference = np.nanmax(np.abs(total - h.scenes.read(h.WORK / "out" / "season" / "0.tif")))
    year = h.simulate("year", TILE, 92, every=4, first=date(2020, 1, 1))
    memory = h.show("A year of 92 scenes, by month", ours(year, "year", steps=["month", "period"])).worker_mb
    return [
        (f"totals agree with xarray's to {difference:.2f} g C m-2", difference < 0.1),
        (
            f"{peer.seconds / usage.seconds:.1f} times the xarray script (at least 5)",
            peer.seconds >= 5 * usage.seconds,
        ),
        ("under 1 GB a worker for a year", memory < 1000),
    ]


def main():
    catalog = h.simulate("season", TILE, 20, every=8, first=date(2020, 5, 1))
    contenders = {
        "Peng's line": partial(ours, catalog, "totals", **SEASON),
        "The general fit, gridded weather": partial(ours, catalog, "general", **general()),
    }
    for warm_up in contenders.values():  # the first run on a machine compiles the loops
        warm_up()
    line, general_fit, reading = h.in_turns(
        contenders | {"Reading the bands": partial(h.peer, "read", catalog, TILE)}
    )
    over_reading, over_line = line.seconds / reading.seconds, general_fit.seconds / line.seconds
    targets = [
        (f"a season takes {over_reading:.1f} times as long as reading it (at most 2.5)", over_reading <= 2.5),
        (f"the general fit takes {over_line:.2f} times that (at most 1.5)", over_line <= 1.5),
        ("under 1 GB a worker", max(line.worker_mb, general_fit.worker_mb) < 1000),
    ]
    h.verdict(targets + (beside_xarray(catalog, line) if "--all-peers" in sys.argv else []))


if __name__ == "__main__":
    main()
