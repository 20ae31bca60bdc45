"""How much the maize and soybean that `extract` finds in a polygon depends on the grid, on a real crop map.

python benchmarks/polygon_totals.py

The truth is the Cropland Data Layer's own 30 m pixels under each polygon, in north-central Kansas in 2021.
The peer multiplies the polygon's share of each coarse pixel by the crop's, as zonal statistics do.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from rasterio.features import shapes

from fluxcore.geo.vectors import Features
from fluxcore.results.extract import extract
from fluxcore.results.places import Places

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.outputs import write_map

ROOT = Path(__file__).parents[1]
KANSAS = Path(os.environ.get("FLUXCORE_DATA", ROOT.parent / "shared" / "data")) / "imagery/cdl/kansas-2021"
MAIZE_AND_SOYBEAN = (1, 5)


def polygon_sets(codes, transform, bounds):
    """Patches of one crop of 10 to 100 ha, and circles of 100 ha that follow no field."""
    patches = shapes(codes, np.isin(codes, MAIZE_AND_SOYBEAN), transform=transform)
    outlines = (shapely.geometry.shape(patch) for patch, _ in patches)
    centres = np.random.default_rng(0).uniform(np.add(bounds[:2], 600), np.add(bounds[2:], -600), (400, 2))
    return {
        "fields": np.array([outline for outline in outlines if 1e5 <= outline.area <= 1e6]),
        "circles": shapely.buffer(shapely.points(centres), 564),
    }


def product_of_shares(fraction, bounds, polygons):
    """m² of crop in each polygon."""
    features = [{"type": "Feature", "geometry": polygon.__geo_interface__} for polygon in polygons]
    sums = exact_extract(NumPyRasterSource(fraction, *bounds), features, ["sum"])
    return np.array([each["properties"]["sum"] for each in sums]) * shapely.box(*bounds).area / fraction.size


def extracted(fraction, bounds, polygons, size):
    """The same from `extract`."""
    with tempfile.TemporaryDirectory() as output:
        grid = {"crs": "EPSG:5070", "west": bounds.left, "north": bounds.top, "size": size, "tile": 2048}
        write_map(output, area="cover", gpp=np.ones_like(fraction), cover_fraction=fraction, **grid)
        places = Places(list(map(str, range(len(polygons)))), Features(polygons, "EPSG:5070"))
        return extract(output, places)["cover_m2"].to_numpy()


def errors(found, truth):
    return f"{found.sum() / truth.sum() - 1:+.1%} ({abs(found - truth).sum() / truth.sum():.1%})"


def main():
    with rasterio.open(next(KANSAS.glob("*.tif"))) as file:
        codes, transform, bounds = file.read(1), file.transform, file.bounds
    crop = np.isin(codes, MAIZE_AND_SOYBEAN).astype("float32")
    print("Bias of the sum (mean absolute error of one polygon)")
    for name, polygons in polygon_sets(codes, transform, bounds).items():
        truth = product_of_shares(crop, bounds, polygons)
        for factor in (4, 8):
            fraction = crop.reshape(len(crop) // factor, factor, -1, factor).mean(axis=(1, 3))
            ours = errors(extracted(fraction, bounds, polygons, 30 * factor), truth)
            peer = errors(product_of_shares(fraction, bounds, polygons), truth)
            print(f"{len(polygons)} {name} at {30 * factor} m: extract {ours}, product of shares {peer}")


if __name__ == "__main__":
    main()
