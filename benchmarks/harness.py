"""Simulated scenes of real size, and the time and memory of whole processes."""

import os
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from rasterio.warp import transform_bounds
from scipy.ndimage import gaussian_filter

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import scenes

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package does not compile its source each time

WORK = Path(os.environ.get("FLUXCORE_BENCHMARKS", Path(tempfile.gettempdir(), "fluxcore-benchmarks")))
"""Simulated inputs are kept here between runs. It can be deleted."""
WEST, NORTH = 491535, 4669455
_FIELD = 32


class Usage(NamedTuple):
    seconds: float
    client_mb: float
    worker_mb: float


def simulate(name, shape, count, every=16, first=date(2020, 6, 13), thermal=False, cloud=(0.16, 3)):
    """A catalog of scenes with fields, pixel noise and cloud, stored as USGS stores its own.

    `cloud` is the share that it covers, and the scale of its patches in fields of about 1 km.
    """
    folder = WORK / name
    if not (folder / "index" / "catalog.json").exists():
        print(f"Simulating {count} scenes of {shape[1]} x {shape[0]} in {folder}", file=sys.stderr)
        random = np.random.default_rng(0)
        cells = (shape[0] // _FIELD, shape[1] // _FIELD)
        vigour = random.random(cells, "float32")
        for number in range(count):
            day = first + timedelta(every * number)
            cover = _enlarged(vigour * np.float32(np.exp(-(((day.timetuple().tm_yday - 205) / 55) ** 2))))
            haze = gaussian_filter(random.normal(size=cells), cloud[1])
            bands = {
                band: scenes.counts(
                    soil + (leaves - soil) * cover + 0.003 * random.standard_normal(shape, "float32")
                )
                for band, soil, leaves in (("green", 0.11, 0.04), ("red", 0.14, 0.03), ("nir", 0.2, 0.5))
            }
            scenes.write_scene(
                folder / "scenes",
                str(day),
                shape=shape,
                qa=_enlarged(
                    np.where(haze > np.quantile(haze, 1 - cloud[0]), scenes.CLOUD, scenes.CLEAR).astype(
                        "uint16"
                    )
                ),
                temperature=313 - 12 * cover + 0.3 * random.standard_normal(shape, "float32")
                if thermal
                else None,
                grid={"west": WEST, "north": NORTH, "blocksize": 256, "predictor": "yes"},
                **bands,
            )
        scenes.index(folder / "scenes")
    return folder / "index" / "catalog.json"


def _enlarged(cells):
    return cells.repeat(_FIELD, 0).repeat(_FIELD, 1)


def bounds(shape):
    return WEST, NORTH - 30 * shape[0], WEST + 30 * shape[1], NORTH


def fresh(name):
    shutil.rmtree(folder := WORK / "out" / name, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def recipe(catalog, shape, output, **changes):
    """Writes a recipe for the whole of the simulated scenes beside `output`, and returns its path."""
    values = {
        "name": "benchmark",
        "region": list(transform_bounds(scenes.CRS, "EPSG:4326", *bounds(shape))),
        "period": 2020,
        "source": str(catalog),
        "model": {"name": "gpp", "crop": "maize"},
        "grid": {"crs": scenes.CRS},
        "output": str(output),
    }
    return scenes.save(values | changes, output.with_suffix(".yaml"))


def measure(*arguments):
    """Run Python with these arguments, from its start to its exit. Memory is the peak resident size."""
    start, peaks = time.perf_counter(), {}
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                for each in (process, *process.children(recursive=True)):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), _peak(each))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{arguments} failed:\n{log.read()}")
    return Usage(time.perf_counter() - start, peaks.pop(process.pid, 0), max(peaks.values(), default=0))


def _peak(process):
    if sys.platform != "linux":
        return process.memory_info().rss / 1e6
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith("VmHWM")), 0)


def run(path):
    return measure("-m", "fluxcore", "run", path, "--workers", 2)


def peer(name, catalog, shape):
    return measure(Path(__file__).with_name("peers.py"), name, catalog, fresh(name), *bounds(shape))


def show(label, usage):
    print(
        f"{label:<34}{usage.seconds:7.1f} s",
        f"  client {usage.client_mb:5.0f} MB   worker {usage.worker_mb:5.0f} MB",
        flush=True,
    )
    return usage


def in_turns(contenders, rounds=3):
    """Call each in turn, so that a busy spell of the machine falls on all alike, and show the medians."""
    usages = [[contender() for contender in contenders.values()] for _ in range(rounds)]
    medians = (sorted(column)[rounds // 2] for column in zip(*usages, strict=True))
    return [show(label, usage) for label, usage in zip(contenders, medians, strict=True)]


def verdict(targets):
    """Print each (text, met) pair, and exit with 1 if any is missed."""
    for text, met in targets:
        print(f"{'met   ' if met else 'MISSED'} {text}")
    sys.exit(not all(met for _, met in targets))
