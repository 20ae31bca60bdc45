"""Finds JAXA's daily AMSR2 Level-3 grids: one HDF5 file for each frequency and pass."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.geo.geometry import LONLAT
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, Workspace
from fluxcore.imagery.indexing.microwave import (
    MINUTES,
    Layer,
    Overpass,
    assumed_minutes,
    left_out_if_damaged,
)

_NAME = re.compile(
    r"GW1AM2_(?P<day>\d{8})_(?P<span>01[DM])_(?P<projection>\w\w)[MO](?P<pass>[AD])_"
    r"L3SG(?P<channel>T18|T36)(?P<resolution>[LH])\w+\.h5"
)
_BANDS = {"T18": "tb19", "T36": "tb37"}
_PASSES = {"A": ("ascending", 13.5), "D": ("descending", 1.5)}
"""With the local solar hour at which each crosses the equator."""
_LAST_COUNT = 65531


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    passes: dict[tuple[str, ...], dict[str, File]] = defaultdict(dict)
    for file in sorted(files, key=lambda file: file.name):  # so that the latest version wins
        if not (match := _NAME.fullmatch(file.name)):
            continue
        if match.group("span", "projection") == ("01D", "EQ"):
            bands, band = passes[match.group("day", "pass", "resolution")], _BANDS[match["channel"]]
            if band in bands:
                workspace.leave_out([bands[band]], "a later version or another copy of it is used")
            bands[band] = file
        else:
            workspace.leave_out([file], "of AMSR2's grids only the daily global ones (01D_EQ) are read")
    for (day, direction, resolution), bands in passes.items():
        with left_out_if_damaged(bands.values(), workspace):
            layers: dict[str, Layer] = {}
            for band, file in sorted(bands.items()):
                layers = _read(file, band) | layers
            label, hour = _PASSES[direction]
            if MINUTES not in layers:
                layers[MINUTES] = assumed_minutes(hour, layers[min(bands)][1], workspace, utc_day=True)
            name = f"GW1AM2_{day}_{direction}_{resolution}"
            overpass = Overpass(name, "amsr2-l3", "gcom-w1", label, datetime.fromisoformat(day))
            yield overpass.converted(layers, workspace)


def _read(file: File, band: str) -> dict[str, Layer]:
    import h5py

    layers = {}
    with file.on_disk() as path, h5py.File(path) as content:
        for name, polarisation in ((band, "V"), (f"{band}h", "H")):
            dataset = content[f"Brightness Temperature ({polarisation})"]
            counts, scale = dataset[:], float(np.ravel(dataset.attrs.get("SCALE FACTOR", 0.01))[0])
            layers[name] = _centred(np.where(counts <= _LAST_COUNT, counts * scale, np.nan))
        if "Time Information" in content:
            minutes = np.abs(content["Time Information"][:].astype(float))  # the sign is no part of the time
            layers[MINUTES] = _centred(np.where(minutes <= 1440, minutes, np.nan))
    return layers


def _centred(values: NDArray) -> Layer:
    """The files run south from the pole and east from Greenwich, and hold no coordinates."""
    height, width = values.shape
    if width != 2 * height:
        raise ValueError(f"a grid of {width} by {height} does not cover the globe")
    size = 360 / width
    return np.roll(values, height, axis=1), GeoBox(values.shape, Affine(size, 0, -180, 0, -size, 90), LONLAT)
