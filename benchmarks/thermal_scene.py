"""One simulated scene through the thermal models, from files to COGs, on two workers.

    python benchmarks/thermal_scene.py [--side PIXELS]

Then a season of smaller scenes goes through `et` with gridded weather and a land cover, which needs the most
memory. The exit status is 1 if `et` takes over 1.5 times the processor time of `tseb-pt`, or a worker over
1 GB.
"""

import argparse
import statistics
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import harness as h
import numpy as np
import pandas as pd
import psutil

from tests.support.weather import write_grid

MODELS = ("tseb-pt", "et", "tseb-lue")
WARM_UP = (2048, 2048)
SEASON_SHAPE, SEASON_SCENES = (4096, 4096), 5
WEATHER = {
    "air_temperature": 300,
    "vapor_pressure": 2,
    "wind_speed": 3,
    "shortwave_in": 850,
    "elevation": 360,
}


def timed_run(recipe):
    """A run's usage, and the processor time of all its processes, which a busy machine does not distort."""
    seconds = {}
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(h.run, recipe)
        while not wait([running], timeout=0.1).done:
            for process in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    seconds[process.pid] = sum(process.cpu_times()[:2])
    return running.result(), sum(seconds.values())


def recipe_for(name, catalog, shape, output):
    return h.recipe(catalog, shape, output, model={"name": name, "crop": "maize"}, weather=WEATHER)


def gridded_weather():
    """The path of simulated hourly weather on a grid of 0.25 degrees."""
    hours = pd.date_range("2020-05-01", "2020-09-30", freq="h")
    lat, lon = np.arange(39, 43, 0.25), np.arange(-100, -95, 0.25)
    noise = np.random.default_rng(0).uniform(-1, 1, (len(hours), len(lat), len(lon))).astype("float32")
    solar_hour = hours.hour.to_numpy()[:, None, None] + lon / 15
    sun = np.maximum(0.25 + 0.7 * np.cos(np.pi * (solar_hour - 12) / 12), 0)
    weather = {
        "air_temperature": (300 + noise, "K"),
        "vapor_pressure": (2 + 0.1 * noise, "kPa"),
        "pressure": (97 + 0.1 * noise, "kPa"),
        "wind_speed": (3 + noise, "m s-1"),
        "shortwave_in": (sun * (750 + 50 * noise), "W m-2"),
        "longwave_in": (380 + 10 * noise, "W m-2"),
        "rain": (0 * noise, "mm h-1"),
    }
    return write_grid(h.WORK / "hourly.nc", hours, lat, lon, **weather)


def land_cover():
    """Simulated fields of six of WorldCover's classes, at its 10 m, so that their edges mix in a pixel."""
    side, field = 3 * SEASON_SHAPE[0], 128
    classes = np.array([10, 20, 30, 40, 50, 60], "uint8")
    fields = np.random.default_rng(0).choice(classes, (side // field, side // field))
    codes = fields.repeat(field, 0).repeat(field, 1)
    grid = {"west": h.WEST, "north": h.NORTH, "size": 10, "blocksize": 512}
    path = h.scenes.write_raster(h.WORK / "land-cover.tif", codes, **grid)
    return {"path": str(path), "classes": "esa-worldcover"}


def water_season(tile=2048):
    """A recipe with the inputs and steps of pipelines/water.yaml."""
    return h.recipe(
        h.simulate("thermal-season", SEASON_SHAPE, SEASON_SCENES, thermal=True),
        SEASON_SHAPE,
        h.fresh("water"),
        period="2020-06-13/2020-08-16",
        model="et",
        weather=gridded_weather(),
        land_cover=land_cover(),
        steps=["scene", "period"],
        grid={"crs": h.scenes.CRS, "tile": tile},
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=7680, help="by default that of a Landsat scene")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    shape = (arguments.side, arguments.side)
    catalog = h.simulate(f"thermal-{arguments.side}", shape, 1, thermal=True)
    for name in MODELS:  # the first run on a machine compiles the loops
        h.run(recipe_for(name, catalog, WARM_UP, h.fresh("thermal")))
    seconds, memory = {name: [] for name in MODELS}, 0
    for name in MODELS * arguments.rounds:
        output = h.fresh("thermal")
        usage, spent = timed_run(recipe_for(name, catalog, shape, output))
        memory = max(memory, h.show(name, usage).worker_mb)
        seconds[name].append(spent)
        record, written = (
            h.scenes.latest_run(output),
            sum(path.stat().st_size for path in output.rglob("*.*")),
        )
        print(
            f"  {spent:.1f} core-seconds; {written / 1e6:.0f} MB written; "
            f"{record['valid_pixels']:,} pixels solved, {record['flag_counts'].get('no_solution', 0):,} not"
        )
    season = h.show("et over a season", h.run(water_season()))
    h.show("The same in tiles of 1024", h.run(water_season(1024)))
    ratio = statistics.median(seconds["et"]) / statistics.median(seconds["tseb-pt"])
    h.verdict(
        [
            (f"et takes {ratio:.2f} times tseb-pt", ratio <= 1.5),
            ("under 1 GB a worker for a scene", memory < 1000),
            ("under 1 GB a worker for the season", season.worker_mb < 1000),
        ]
    )


if __name__ == "__main__":
    main()
