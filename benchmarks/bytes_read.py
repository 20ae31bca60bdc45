"""The share of a simulated scene's bytes that a run fetches over HTTP, on two workers.

python benchmarks/bytes_read.py
"""

import json
import re

import harness as h
import numpy as np
import shapely

from tests.support.proxy import proxy

SHAPE = (7680, 7680)
LAYERS = ("SR_B3", "SR_B5", "QA_PIXEL", "QA_RADSAT")


def scattered_fields(count=40, side=800):
    corners = np.random.default_rng(0).uniform(0, 30 * SHAPE[0] - side, (count, 2))
    fields = shapely.MultiPolygon(
        [shapely.box(h.WEST + x, h.NORTH - y - side, h.WEST + x + side, h.NORTH - y) for x, y in corners]
    )
    path = h.WORK / "fields.geojson"
    path.write_text(json.dumps(fields.__geo_interface__ | {"crs": {"properties": {"name": h.scenes.CRS}}}))
    return str(path)


def share_fetched(catalog, **changes):
    """Of the first scene's files that the model reads."""
    sizes = {
        path.name: path.stat().st_size
        for layer in LAYERS
        for path in catalog.parents[1].glob(f"scenes/*_20200613_*/*_{layer}.TIF")
    }
    with proxy(catalog.parents[1]) as server:
        h.run(
            h.recipe(
                f"{server.url}/index/catalog.json", SHAPE, h.fresh("bytes"), period="2020-06-13", **changes
            )
        )
    fetched = 0
    for method, path, headers in server.requests:
        if method == "GET" and (size := sizes.get(path.rpartition("/")[2])):
            first, last = map(int, re.findall(r"\d+", headers.get("Range", f"0-{size}")))
            fetched += min(last + 1, size) - first
    return fetched / sum(sizes.values())


def main():
    catalog = h.simulate("scenes", SHAPE, 3)
    whole, fields = share_fetched(catalog), share_fetched(catalog, region=scattered_fields())
    cloudy = share_fetched(h.simulate("overcast", SHAPE, 1, cloud=(0.75, 12)))
    h.verdict(
        [
            (f"the whole scene fetches {whole:.0%}", whole < 1.2),
            (f"forty fields of 64 ha fetch {fields:.1%} (at most 20 %)", fields <= 0.2),
            (f"a scene three quarters under cloud fetches {cloudy:.0%} (at most half)", cloudy <= 0.5),
        ]
    )


if __name__ == "__main__":
    main()
