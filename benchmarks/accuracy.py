"""Accuracy against flux towers, as the Markdown tables of docs/accuracy/.

    python benchmarks/accuracy.py [PART...] [--plots DIR]

The records are read from the folder `towers` of FLUXCORE_DATA. The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import warnings
from importlib import import_module
from pathlib import Path

from fluxcore import FluxcoreWarning

ROOT = Path(__file__).resolve().parents[1]
TOWERS = Path(os.environ.get("FLUXCORE_DATA", ROOT.parent / "shared" / "data")) / "towers"
PARTS = (
    "gpp_covers",
    "gpp",
    "seasons",
    "simulated",
    "walnut_gulch",
    "tseb",
    "ecostress",
    "radiometers",
    "bare_ground",
    "interpolation",
)
WITHOUT_TOWERS = ("simulated",)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="where to draw the comparisons")
    arguments = parser.parse_args()
    unknown = set(arguments.parts) - set(PARTS)
    if unknown:
        parser.error(f"no part is named {', '.join(sorted(unknown))}")
    if arguments.plots:
        arguments.plots.mkdir(parents=True, exist_ok=True)
    sys.path.insert(0, str(ROOT))
    warnings.simplefilter("ignore", FluxcoreWarning)
    missed = []
    for part in arguments.parts or PARTS:
        if TOWERS.is_dir() or part in WITHOUT_TOWERS:
            missed += import_module(f"benchmarks.towers.{part}").report(TOWERS, arguments.plots)
        else:
            print(f"Skipped {part}: the tower records are absent. Set FLUXCORE_DATA to their folder.")
    for target in missed:
        print(f"Missed: {target}", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
