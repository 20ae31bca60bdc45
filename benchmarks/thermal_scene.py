"""One simulated scene through the thermal models, from files to COGs, on two workers.

    python benchmarks/thermal_scene.py [--side PIXELS]

The exit status is 1 if `et` takes over 1.5 times the processor time of `tseb-pt`, or a worker over 1 GB.
"""

import argparse
import statistics
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import harness as h
import psutil

MODELS = ("tseb-pt", "et", "tseb-lue")
WARM_UP = (2048, 2048)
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
    ratio = statistics.median(seconds["et"]) / statistics.median(seconds["tseb-pt"])
    h.verdict([(f"et takes {ratio:.2f} times tseb-pt", ratio <= 1.5), ("under 1 GB a worker", memory < 1000)])


if __name__ == "__main__":
    main()
