"""The size of the report of a large simulated output, and the share of the output that it reads.

python benchmarks/report.py FOLDER [--tiles 1000] [--side 512] [--dates 1]
"""

import argparse
import math
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fluxcore.remote.storage import Store
from fluxcore.results.report import write_report
from fluxcore.store.ledger import open_output

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.outputs import put


@dataclass(frozen=True)
class CountingStore(Store):
    sizes: list[int] = field(default_factory=list)

    def read(self, *arguments):
        data = super().read(*arguments)
        self.sizes.append(len(data or b""))
        return data


def simulate(store, tiles, side, dates):
    """Fields of 16 pixels, with noise, over a smooth trend and under drifting cloud."""
    random, across = np.random.default_rng(0), math.ceil(math.sqrt(1.6 * tiles))
    fields = random.normal(0, 3, (side // 16, side // 16)).repeat(16, 0).repeat(16, 1)
    texture = (fields + random.normal(0, 0.5, (side, side))).astype("float32")
    steps = np.arange(side, dtype="float32") / side
    for day in range(dates):
        for row, column in (divmod(number, across) for number in range(tiles)):
            x, y = (column + steps) * 9 / across, (row + steps[:, None]) * 9 / across
            values = (15 + 5 * np.sin(x) * np.cos(y) + texture) * math.sin(math.pi * (day + 1) / (dates + 1))
            values[np.sin(2 * x + day) + np.sin(3 * y + day) > 1.3] = np.nan
            albers = {"crs": "EPSG:5070", "west": -300_000, "north": 2_400_000}
            put(store, values, day, column=column * side, row=row * side, **albers)


def timed(action):
    started = time.process_time()
    action()
    return time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    for name, default in {"tiles": 1000, "side": 512, "dates": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    store = CountingStore(options.folder)
    publishing = timed(lambda: simulate(store, options.tiles, options.side, options.dates))
    _, ledger = open_output(store)
    store.sizes.clear()
    first = timed(lambda: write_report(store, ledger))
    read = sum(store.sizes)
    again = timed(lambda: write_report(store, ledger))
    output = sum(entry.size for entry in ledger.files.values())
    maps = [entry.size for entry in store.list("report").values()]
    print(f"Output: {output / 1e6:,.0f} MB, of which the report read {read / output:.0%}")
    print(f"Page: {len(store.read('report.html')) / 1e3:,.0f} kB")
    print(f"Folder: {sum(maps) / 1e6:.1f} MB in {len(maps)} maps, the largest {max(maps) / 1e3:,.0f} kB")
    print(f"CPU seconds: {publishing:.1f} to publish, {first:.1f} to report, {again:.1f} to report again")


if __name__ == "__main__":
    main()
