"""Finds granules of Harmonized Landsat Sentinel-2, version 2, under their published names."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

from rasterio.io import DatasetReader

from fluxcore.errors import InputError
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, Workspace
from fluxcore.imagery.indexing.landsat import OVERPASS_HOUR, by_scene
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import read_raster

_NAME = re.compile(
    r"(?P<before>.*?)(?P<id>HLS\.[LS]30\.T\d\d[A-Z]{3}\.\d{7}T\d{6})\.V(?P<version>\d\.\d)[._]"
    r"(?P<layer>B\d[\dA]|FMASK)(?P<after>.*)\.TIFF?"
)


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    for name, matches in by_scene(files, _NAME).items():
        older = [file for match, file in matches if not match["version"].startswith("2.")]
        workspace.leave_out(older, "only version 2 of HLS is read. Download that")
        matches = [(match, file) for match, file in matches if file not in older]
        if not matches:
            continue
        _, kind, tile, stamp = name.split(".")
        try:
            named_time = datetime.strptime(stamp, "%Y%jT%H%M%S")
        except ValueError:
            workspace.leave_out((file for _, file in matches), "the name holds no real date")
            continue
        sensed = next(filter(None, (_sensing_time(file) for _, file in matches)), None)
        scene = acquisition(kind, tile, named_time, sensed)
        yield from scene.holding(
            [
                (key, (file.folder, match["before"], match["after"]), file)
                for match, file in matches
                if (key := scene.key(match["layer"]))
            ]
        )


def acquisition(kind: str, tile: str, named_time: datetime, sensed: datetime | None = None) -> Found:
    """An L30 or S30 scene without its files. A `named_time` of midnight is a date alone."""
    is_timed = named_time.time() != datetime.min.time()
    stamp = f"{named_time:%Y%jT%H%M%S}" if is_timed else f"{named_time:%Y%j}"
    return Found(
        f"HLS.{kind}.{tile}.{stamp}.v2.0",
        "hls",
        sensed or named_time,
        local_hour=None if is_timed or sensed else OVERPASS_HOUR,
        properties={"platform": "landsat" if kind == "L30" else "sentinel-2"},
    )


def _sensing_time(file: File) -> datetime | None:
    """From the file's tags. An S30 name has the start of the whole strip, which can be 20 minutes earlier."""

    def stated(dataset: DatasetReader) -> datetime:
        return datetime.fromisoformat(dataset.tags().get("SENSING_TIME", "")[:19])

    with suppress(InputError, ValueError):  # a damaged file is reported when its item is written
        return None if file.may_point_outside() else read_raster(Access(), file.href, stated)
    return None
