"""Simulated HLS granules, as downloads and as Planetary Computer lays them out."""

import json
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np
import rasterio
import shapely
from rasterio.warp import transform_bounds

from tests.support.proxy import proxy
from tests.support.scenes import CRS, save, write_raster
from tests.support.servers import stac_api

WEST, NORTH = 711000, 4563000  # near Mead, Nebraska, on HLS's lattice
CLEAR, CLOUD = 64, 66
_BANDS = {
    "L30": {"blue": "B02", "green": "B03", "red": "B04", "nir": "B05", "swir1": "B06", "swir2": "B07"},
    "S30": {"blue": "B02", "green": "B03", "red": "B04", "nir": "B8A", "swir1": "B11", "swir2": "B12"},
}
_DECOYS = {"L30": {"B10": 0.29, "B11": 0.28}, "S30": {"B05": 0.11, "B06": 0.3, "B07": 0.35, "B08": 0.9}}
"""The other bands, whose keys mean something else in the other half of HLS."""
_CANOPY = {"blue": 0.03, "green": 0.06, "red": 0.04, "nir": 0.44, "swir1": 0.2, "swir2": 0.1}


def write_granule(folder, kind, day, *, shape=(48, 64), fmask=CLEAR, tile="14TQL", grid=None, **bands):
    """An "L30" or "S30" granule in Planetary Computer's folders. Bands are fractions. Returns its folder."""
    when = datetime.fromisoformat(f"{day}T17:10:00")
    name = f"HLS.{kind}.T{tile}.{when:%Y%jT%H%M%S}.v2.0"
    place = Path(folder, "hls2euwest/hls2", kind, tile[:2], tile[2], tile[3:], f"{when:%Y/%m/%d}", name)
    grid = {"crs": CRS, "west": WEST, "north": NORTH} | (grid or {})
    layers = _DECOYS[kind] | {_BANDS[kind][band]: values for band, values in (_CANOPY | bands).items()}
    for key, values in layers.items():
        counts = np.rint(np.broadcast_to(values, shape) * 1e4).astype("int16")
        write_raster(place / f"{name}.{key}.tif", counts, nodata=-9999, **grid)
    write_raster(
        place / f"{name}.Fmask.tif", np.broadcast_to(fmask, shape).astype("uint8"), nodata=255, **grid
    )
    return place


def item_of(granule, href):
    """The granule's STAC item, with the fields of NASA's own. `href` makes a link of a file's path."""
    kind, stamp = granule.name.split(".")[1:4:2]
    when = f"{datetime.strptime(stamp, '%Y%jT%H%M%S').isoformat()}Z"
    with rasterio.open(granule / f"{granule.name}.Fmask.tif") as file:
        box = transform_bounds(file.crs, "EPSG:4326", *file.bounds)
        grid = {
            "proj:epsg": file.crs.to_epsg(),
            "proj:shape": file.shape,
            "proj:transform": list(file.transform),
        }
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": granule.name,
        "collection": f"hls2-{kind.lower()}",
        "bbox": box,
        "geometry": shapely.geometry.mapping(shapely.MultiPolygon([shapely.box(*box)])),
        "properties": {
            **dict.fromkeys(("datetime", "start_datetime", "end_datetime"), when),
            "platform": "landsat-8" if kind == "L30" else "sentinel-2a",
            **grid,
        },
        "assets": {path.suffixes[-2][1:]: {"href": href(path)} for path in sorted(granule.glob("*.tif"))},
        "links": [],
    }


@contextmanager
def planetary_computer(folder, monkeypatch):
    """Serves the granules in `folder` by a STAC API, with tokens. Yields a provider file to use as `catalog`.

    The file is the shipped provider's, with only its endpoint changed.
    """
    from fluxcore.imagery.products import providers

    def signed_only(method, path):
        if path == "/token/hls2euwest/hls2":
            return json.dumps({"token": "sig=simulated", "msft:expiry": "2099-01-01T00:00:00Z"}).encode()
        return None if path.endswith("?sig=simulated") else 403

    folder = Path(folder)
    with proxy(folder, signed_only) as blobs:
        monkeypatch.setenv("PC_SDK_SAS_URL", f"{blobs.url}/token")
        items = [
            item_of(granule, lambda path: f"{blobs.url}/{path.relative_to(folder)}")
            for granule in sorted(folder.rglob("HLS.*.v2.0"))
        ]
        (folder / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
        with stac_api(folder / "items.json") as url:
            provider = providers()["planetary-computer"].model_dump(mode="json") | {"endpoint": url}
            yield str(save(provider, folder / "provider.yaml"))
