"""The scripts that people write today, each on a local cluster of two workers.

    python benchmarks/peers.py expert|stackstac|odc-stac|season|read CATALOG OUT WEST SOUTH EAST NORTH

They mask cloud, apply the maize fit with a constant PAR, and write one COG a date. That is less than
fluxcore does: no range or saturation test, PAR by pixel, uncertainty, flags, thumbnails or STAC.

`expert` is the fair peer: rasterio and one dask task for each tile, in float32, with each tile rounded as
ours are and written on its worker at DEFLATE level 1. The others write on the client, as their manuals show.
"""

import sys

import numpy as np
import pystac
import rasterio
from rasterio.windows import Window

BANDS = ["green", "nir08", "qa_pixel"]
PAR = 12
TILE = 2048


def green_wdrvi(green, nir, qa):
    green, nir = (band * 2.75e-5 - 0.2 for band in (green, nir))
    index = (0.3 * nir - green) / (0.3 * nir + green) + 0.7 / 1.3
    return index.where(qa.fillna(1).astype("uint16") & 0b111111 == 0)


def gpp(index):
    return (2.63 * index * PAR - 8.59).clip(min=0)


def write(array, path):
    import rioxarray  # noqa: F401

    array.astype("float32").compute().rio.write_crs(32614).rio.to_raster(
        path, driver="COG", compress="deflate"
    )


def stacked(items, bounds):
    import stackstac

    plain = [item.to_dict() for item in items]
    cube = stackstac.stack(
        plain,
        BANDS,
        32614,
        30,
        bounds,
        snap_bounds=False,
        xy_coords="center",
        properties=False,
        band_coords=False,
    )
    return green_wdrvi(*(cube.sel(band=band, drop=True) for band in BANDS)).drop_vars("id")


def loaded(items, bounds):
    import odc.stac
    from odc.geo.geobox import GeoBox

    geobox = GeoBox.from_bbox(bounds, 32614, resolution=30, tight=True)
    cube = odc.stac.load(items, BANDS, geobox=geobox, dtype="uint16", chunks={"x": 2048, "y": 2048})
    return green_wdrvi(cube.green.astype("float32"), cube.nir08.astype("float32"), cube.qa_pixel)


def expert_tile(hrefs, window, path):
    counts = []
    for href in hrefs:
        with rasterio.open(href) as file:
            counts.append(file.read(1, window=window))
            grid = {"crs": file.crs, "transform": file.window_transform(window)}
    green, nir = (band * np.float32(2.75e-5) - np.float32(0.2) for band in counts[:2])
    nir *= np.float32(0.3)
    values = (nir - green) / (nir + green) + np.float32(0.7 / 1.3)
    values = np.rint(np.maximum(np.float32(2.63 * PAR) * values - np.float32(8.59), 0) * 64) / 64
    values[counts[2] & 0b111111 != 0] = np.nan
    shape = {"height": window.height, "width": window.width, "count": 1, "dtype": "float32", "nodata": np.nan}
    options = {"compress": "deflate", "level": 1, "overview_resampling": "average"}
    with rasterio.open(path, "w", "COG", **shape, **grid, **options) as file:
        file.write(values, 1)


def expert(client, items, bounds, out):
    width, height = (round((bounds[axis + 2] - bounds[axis]) / 30) for axis in (0, 1))
    tasks = [
        client.submit(
            expert_tile,
            [item.assets[band].href for band in BANDS],
            Window(left, top, min(TILE, width - left), min(TILE, height - top)),
            f"{out}/{number}-{top}-{left}.tif",
        )
        for number, item in enumerate(items)
        for top in range(0, height, TILE)
        for left in range(0, width, TILE)
    ]
    client.gather(tasks)


def main(kind, catalog, out, *edges):
    bounds = tuple(map(float, edges))
    root = pystac.Catalog.from_file(catalog)
    root.make_all_asset_hrefs_absolute()
    items = list(root.get_items())
    if kind == "read":  # one process, which only reads the bands that fluxcore does
        for href in (item.assets[band].href for item in items for band in (*BANDS, "qa_radsat")):
            with rasterio.open(href) as file:
                file.read(1)
        return
    from distributed import Client

    with Client(
        n_workers=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as client:
        if kind == "expert":
            expert(client, items, bounds, out)
        elif kind == "stackstac":
            for number, scene in enumerate(gpp(stacked(items, bounds))):
                write(scene, f"{out}/{number}.tif")
        elif kind == "odc-stac":
            for number, scene in enumerate(gpp(loaded(items, bounds))):
                scene.astype("float32").compute().odc.write_cog(f"{out}/{number}.tif")
        else:
            index = stacked(items, bounds).chunk(time=-1, x=256, y=256)
            index["time"] = index.time.dt.floor("D")
            daily = index.interpolate_na("time").resample(time="1D").interpolate("linear")
            write(gpp(daily).sum("time", skipna=False), f"{out}/0.tif")


if __name__ == "__main__":
    main(*sys.argv[1:])
