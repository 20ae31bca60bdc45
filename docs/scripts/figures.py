"""Draws the manual's figures into docs/images.

    python -m docs.scripts.figures [NAME...]

Real scenes and tower records are read from FLUXCORE_DATA. A figure that needs them is skipped without them.
"""

import argparse
import io
import os
import warnings
from pathlib import Path

import matplotlib
from PIL import Image

from docs.scripts import charts, diagrams, maps
from fluxcore import FluxcoreWarning

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("FLUXCORE_DATA", ROOT.parent / "shared" / "data")).resolve()
WITHOUT_DATA = {
    "concepts.svg": diagrams.concepts,
    "resistances.svg": diagrams.resistances,
    "edvi.png": maps.simulated_edvi,
}
FROM_DATA = {
    "scene.png": maps.carbon_and_water,
    "models.png": maps.each_model,
    "trapezoid.png": maps.trapezoid,
    "season.png": charts.season,
    "towers.png": charts.against_towers,
}
STYLE = {"font.size": 10, "axes.titlesize": 10, "svg.hashsalt": "fluxcore", "svg.fonttype": "none"}


def save(figure, path):
    """Write a figure. A PNG is held to 256 colours, which makes it a third of the size."""
    if path.suffix == ".svg":
        figure.savefig(path, metadata={"Date": None, "Creator": None})
        return
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=110)
    image = Image.open(drawn).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


def main():
    known = [*WITHOUT_DATA, *FROM_DATA]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}; by default all")
    names = parser.parse_args().names or known
    unknown = set(names) - set(known)
    if unknown:
        parser.error(f"no figure is named {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", FluxcoreWarning)
    matplotlib.rcParams.update(STYLE)
    for name in names:
        if name in FROM_DATA and not DATA.is_dir():
            print(f"Skipped {name}: the real data is absent. Set FLUXCORE_DATA to its folder.")
            continue
        figure = FROM_DATA[name](DATA) if name in FROM_DATA else WITHOUT_DATA[name]()
        save(figure, ROOT / "docs" / "images" / name)
        print(f"Drew {name}", flush=True)


if __name__ == "__main__":
    main()
