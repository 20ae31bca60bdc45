"""Planning a continent, growth with area, a rerun with nothing to do, and a slow network.

python benchmarks/scale.py
"""

import json
import os
import re
import subprocess
import sys
from datetime import date, timedelta
from functools import partial

import harness as h
import numpy as np
import shapely
from pyproj import Transformer
from shapely import affinity

from tests.support.proxy import proxy
from tests.support.servers import new_bucket, s3_server

UNITED_STATES = [-124.8, 25.0, -67.0, 49.0]
SCENE = (7680, 7680)
_ASSETS = ("SR_B1", "SR_B2", "SR_B3", "SR_B4", "SR_B5", "SR_B6", "SR_B7", "ST_B10", "QA_PIXEL", "QA_RADSAT")
_KEYS = ("coastal", "blue", "green", "red", "nir08", "swir16", "swir22", "lwir11", "qa_pixel", "qa_radsat")


def simulated_items():
    """Two satellites over five months, on paths and rows spaced like Landsat's. The files do not exist."""
    for path, row in np.ndindex(43, 18):
        lat = 49.3 - 1.43 * row
        lon = -63 - 1.545 * path - 0.42 * row
        zone = 32600 + int((lon + 180) // 6) + 1
        x, y = Transformer.from_crs(4326, zone, always_xy=True).transform(lon, lat)
        ground = affinity.rotate(shapely.box(x - 92_500, y - 90_000, x + 92_500, y + 90_000), -12)
        outline = shapely.transform(
            ground, Transformer.from_crs(zone, 4326, always_xy=True).transform, interleaved=False
        )
        for visit in range(19):
            day = date(2022, 5, 1) + timedelta((7 * path) % 8 + 8 * visit)
            name = f"LC0{8 + visit % 2}_L2SP_{path:03}{row:03}_{day:%Y%m%d}_20221201_02_T1"
            grid = {
                "proj:epsg": zone,
                "proj:shape": [7800, 7800],
                "proj:transform": [30, 0, x - 117_000, 0, -30, y + 117_000],
            }
            yield {
                "type": "Feature",
                "id": name,
                "collection": "landsat-c2-l2",
                "geometry": shapely.geometry.mapping(outline),
                "properties": {"datetime": f"{day}T17:00:00Z", **grid},
                "assets": {
                    key: {"href": f"{name}/{name}_{asset}.TIF"}
                    for key, asset in zip(_KEYS, _ASSETS, strict=True)
                },
            }


def planning():
    output = h.fresh("continent")
    (catalog := output.with_name("continent.json")).write_text(
        json.dumps({"type": "FeatureCollection", "features": list(simulated_items())})
    )
    recipe = h.recipe(
        catalog, SCENE, output, region=UNITED_STATES, period="2022-05/2022-09", grid={"crs": 5070}
    )
    usage = h.show("Planning a continent", h.measure("-m", "fluxcore", "plan", recipe))
    text = subprocess.run(
        [sys.executable, "-m", "fluxcore", "plan", recipe], capture_output=True, text=True
    ).stdout
    print(*re.findall(r"^(?:Scenes|Tiles|Units|To read).*", text, re.MULTILINE), sep="\n")
    units = int(re.search(r"Units: +([\d,]+)", text)[1].replace(",", ""))
    return (
        f"{units:,} units planned in under a minute and 2 GB",
        units >= 100_000 and usage.seconds < 60 and usage.client_mb < 2000,
    )


def growth(catalog):
    """Tiles of 1024, so that the smaller area has whole ones too. Start-up alone would flatter the ratio."""
    sides = {
        "Start-up alone": 32,
        "A tenth of the area": round(SCENE[0] / 10**0.5),
        "The whole area": SCENE[0],
    }
    grid = {"crs": 32614, "tile": 1024}
    recipes = {label: partial(h.recipe, catalog, (side, side), grid=grid) for label, side in sides.items()}
    idle, tenth, whole = h.in_turns(
        {label: lambda r=r: h.run(r(h.fresh("area"))) for label, r in recipes.items()}
    )
    ratio, net = (
        whole.seconds / tenth.seconds,
        (whole.seconds - idle.seconds) / (tenth.seconds - idle.seconds),
    )
    return [
        (
            f"ten times the area takes {ratio:.1f} times as long, {net:.1f} without start-up (at most 11)",
            ratio <= 11,
        ),
        (
            f"and {whole.worker_mb / tenth.worker_mb:.2f} times a worker's memory",
            whole.worker_mb < 1.3 * tenth.worker_mb,
        ),
    ]


def latency(catalog):
    local = h.show("Local files", h.run(h.recipe(catalog, SCENE, h.fresh("near"))))
    for label, delay in (("Over HTTP", 0), ("50 ms added to each read", 0.05)):
        with proxy(catalog.parents[1], delay=delay) as server:
            recipe = h.recipe(f"{server.url}/index/catalog.json", SCENE, h.fresh("far"))
            remote = h.show(label, h.run(recipe))
    ratio = remote.seconds / local.seconds
    return (
        f"{len(server.requests):,} slow requests take {ratio:.2f} times as long as local files (at most 1.5)",
        ratio <= 1.5,
    )


def rerun(catalog):
    os.environ.update(
        AWS_ACCESS_KEY_ID="dummy", AWS_SECRET_ACCESS_KEY="dummy", AWS_EC2_METADATA_DISABLED="true"
    )
    with s3_server() as endpoint, proxy(endpoint) as server:
        changes = {
            "output": new_bucket(endpoint),
            "storage": {"endpoint_url": server.url},
            "grid": {"tile": 64},
        }
        values = h.scenes.yaml.safe_load(
            h.recipe(catalog, (512, 512), folder := h.fresh("rerun")).read_text()
        )
        h.run(recipe := h.scenes.save(values | changes, folder / "recipe.yaml"))
        items = len(
            {
                path
                for method, path, _ in server.requests
                if method == "PUT" and re.search(r"y-?\d+\.json", path)
            }
        )
        server.requests.clear()
        h.show("A rerun with nothing to do", h.run(recipe))
    return f"a rerun over {items} items on S3 makes {len(server.requests)} requests", len(
        server.requests
    ) < 25


def main():
    catalog = h.simulate("scenes", SCENE, 3)
    planned = planning()
    grown = growth(catalog)
    h.verdict([planned, *grown, latency(catalog), rerun(catalog)])


if __name__ == "__main__":
    main()
