"""Finds GPM Level-1C swaths, and grids the ascending and the descending half of each orbit.

A cell of 0.25 degree takes the footprint nearest its centre, within 20 km: the distance at which Min and
Lin (2006) matched their observations. If that footprint's `Quality` is not 0, the cell has no value.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.geo.geometry import LONLAT
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, Workspace
from fluxcore.imagery.indexing.microwave import MINUTES, Layer, Overpass, left_out_if_damaged

_NAME = re.compile(
    r"1C(?:-R)?\.(?P<platform>\w+)\.(?P<sensor>\w+)\.[\w-]+\.(?P<day>\d{8})-S(?P<time>\d{6})-E\d{6}\."
    r"(?:\d+\.)?(?P<version>V\w+)\.(?:HDF5|RT-H5|nc|RT-NC)"
)
_CHANNELS = {  # the group and index of each vertical channel; the horizontal one follows it
    "SSMI": (("S1", 0), ("S1", 3)),
    "SSMIS": (("S1", 0), ("S2", 0)),
    "TMI": (("S2", 0), ("S2", 3)),
    "GMI": (("S1", 2), ("S1", 5)),
    "AMSRE": (("S2", 0), ("S4", 0)),
    "AMSR2": (("S2", 0), ("S4", 0)),
}
_CELL = 0.25
_REACH = 20 / 6371
"""In radii of the Earth."""


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    for file in files:
        if not (match := _NAME.fullmatch(file.name)):
            continue
        if match["sensor"] not in _CHANNELS:
            workspace.leave_out([file], f"EDVI is for {', '.join(_CHANNELS)}")
            continue
        with left_out_if_damaged([file], workspace):
            halves = list(_halves(file, match, workspace))
            if not halves:
                workspace.leave_out([file], "it holds no located footprint")
            yield from halves


def _halves(file: File, match: re.Match, workspace: Workspace) -> Iterator[Found]:
    import h5py

    platform, sensor, day = match["platform"], match["sensor"], datetime.fromisoformat(match["day"])
    with file.on_disk() as path, h5py.File(path) as content:
        for direction in ("ascending", "descending"):
            layers: dict[str, Layer] = {}
            for band, (name, channel) in zip(("tb19", "tb37"), _CHANNELS[sensor], strict=True):
                group = content[name]
                scans = _northward(group["SCstatus/SClatitude"][:]) == (direction == "ascending")
                values = _footprints(group, band, channel, day)
                layers = _gridded(values, group["Longitude"][:], group["Latitude"][:], scans) | layers
            if layers:
                name = f"1C_{platform}_{sensor}_{match['day']}T{match['time']}_{direction}_{match['version']}"
                overpass = Overpass(name, f"gpm-1c-{sensor.lower()}", platform, direction, day)
                yield overpass.converted(layers, workspace)


def _northward(latitude: NDArray) -> NDArray[np.bool_]:
    known = np.flatnonzero(np.abs(latitude) <= 90)
    if len(known) < 2:
        return np.ones(len(latitude), bool)
    return np.interp(np.arange(len(latitude)), known, np.gradient(latitude[known])) >= 0


def _footprints(group: Any, band: str, channel: int, day: datetime) -> dict[str, NDArray]:
    """By scan and pixel."""
    good = group["Quality"][:] == 0
    pair = np.where(good[..., None], group["Tc"][:, :, channel : channel + 2], np.nan)
    values = {band: pair[..., 0], f"{band}h": pair[..., 1]}
    if band == "tb19":
        date, hour, minute, second = (
            group[f"ScanTime/{part}"][:].astype(float) for part in ("DayOfMonth", "Hour", "Minute", "Second")
        )
        minutes = np.where(
            hour >= 0, np.where(date == day.day, hour, hour + 24) * 60 + minute + second / 60, np.nan
        )
        values[MINUTES] = np.broadcast_to(minutes[:, None], good.shape)
        angles = group["incidenceAngle"][:].reshape(*good.shape, -1)
        which = int(group["incidenceAngleIndex"][:, channel].max()) - 1 if angles.shape[2] > 1 else 0
        values["view_zenith"] = angles[..., which]
    return values


def _gridded(values: dict[str, NDArray], lon: NDArray, lat: NDArray, scans: NDArray) -> dict[str, Layer]:
    from scipy.spatial import KDTree

    used = scans[:, None] & (np.abs(lat) <= 90) & (np.abs(lon) <= 180)
    if not used.any():
        return {}
    lon, lat = lon[used].astype(float), lat[used].astype(float)
    grid = _around(lon, lat)
    centres = np.meshgrid(*(grid.coordinates[axis].values for axis in ("longitude", "latitude")))
    tree = KDTree(_on_sphere(lon, lat), balanced_tree=False)
    nearest = tree.query(_on_sphere(*centres), distance_upper_bound=_REACH)[1]
    # A cell with nothing in reach is given the index after the last.
    return {name: (np.append(array[used], np.nan)[nearest], grid) for name, array in values.items()}


def _around(lon: NDArray, lat: NDArray) -> GeoBox:
    """The cells of the global grid that can be in reach."""
    rise = np.degrees(_REACH)
    run = rise / np.cos(np.radians(min(np.abs(lat).max() + rise, 89.99)))
    west, east = (lon.min() - run, lon.max() + run) if np.abs(lon).max() + run < 180 else (-180, 180)
    left, bottom = np.floor(np.array([west, max(lat.min() - rise, -90)]) / _CELL).astype(int).tolist()
    right, top = np.ceil(np.array([east, min(lat.max() + rise, 90)]) / _CELL).astype(int).tolist()
    return GeoBox(
        (top - bottom, right - left), Affine(_CELL, 0, left * _CELL, 0, -_CELL, top * _CELL), LONLAT
    )


def _on_sphere(lon: NDArray, lat: NDArray) -> NDArray:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
