"""Three simulated 7680 x 7680 scenes to GPP, whole process, two workers, beside the usual scripts.

python benchmarks/scenes.py
"""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import harness as h
import numpy as np
import rasterio

from fluxcore.imagery.open_raster import geobox_of
from fluxcore.store import cog

SHAPE, COUNT = (7680, 7680), 3


def decode(path):
    start = time.process_time()
    with rasterio.open(path) as file:
        file.read(1)
    return time.process_time() - start


def encode(path):
    with rasterio.open(path) as file:
        values, geobox = file.read(1), geobox_of(file)
    start = time.process_time()
    cog.encode(values, geobox, "", "", {})
    return time.process_time() - start


def bare(step, paths):
    """Seconds on two cores if nothing else were done."""
    with ProcessPoolExecutor(2) as pool:
        return sum(pool.map(step, paths)) / 2


def main():
    catalog = h.simulate("scenes", SHAPE, COUNT)
    output, names = h.WORK / "out" / "fluxcore", ("stackstac", "odc-stac")
    ours, *others = h.in_turns(
        {"fluxcore": lambda: h.run(h.recipe(catalog, SHAPE, h.fresh("fluxcore")))}
        | {name: partial(h.peer, name, catalog, SHAPE) for name in names}
    )
    peers = dict(zip(names, others, strict=True))
    inputs = [path for path in catalog.parents[1].glob("scenes/*/*.TIF") if "SR_B4" not in path.name]
    decoding, encoding = bare(decode, inputs), bare(encode, list(output.rglob("*.tif")))
    print(f"Bare decoding {decoding:.1f} s, bare encoding {encoding:.1f} s")
    print(f"Written: {sum(path.stat().st_size for path in output.rglob('*.*')) / 1e6:.0f} MB")

    first = h.scenes.on(h.scenes.items(output), "2020-06-13")
    mapped = h.scenes.mosaic(first, "gpp", SHAPE, h.WEST, h.NORTH)
    same = all(
        (np.isnan(mapped) == np.isnan(h.scenes.read(h.WORK / "out" / name / "0.tif"))).all() for name in peers
    )
    ratios = {name: usage.seconds / ours.seconds for name, usage in peers.items()}
    h.verdict(
        [
            ("all three map the same pixels", same),
            (f"{ratios['stackstac']:.1f} times stackstac + rioxarray (at least 3)", ratios["stackstac"] >= 3),
            (f"{ratios['odc-stac']:.1f} times odc-stac (at least 2.5)", ratios["odc-stac"] >= 2.5),
            (
                "under 1.5 GB a worker and 500 MB in the client",
                ours.worker_mb < 1500 and ours.client_mb < 500,
            ),
        ]
    )


if __name__ == "__main__":
    main()
