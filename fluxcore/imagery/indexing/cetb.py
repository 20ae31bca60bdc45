"""Finds NSIDC's gridded brightness temperatures (NSIDC-0630): one netCDF file for each channel and pass."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, Workspace, clips
from fluxcore.imagery.indexing.microwave import (
    MINUTES,
    Layer,
    Overpass,
    assumed_minutes,
    left_out_if_damaged,
)

_GRID = r"EASE2_(?P<grid>[NST])[\d.]+km"
_SENSOR = r"(?P<platform>[A-Z0-9]+)_(?P<sensor>[A-Z0-9]+)"
_CHANNEL, _PASS, _METHOD = r"(?P<channel>[\d.]+[HV])", r"(?P<pass>[MEAD])", r"(?P<method>GRD|SIR)"
_NAMES = (  # versions 1 and 2
    re.compile(
        rf"NSIDC-0630-{_GRID}-{_SENSOR}-(?P<day>\d{{7}})-{_CHANNEL}-{_PASS}-{_METHOD}-(?P<rest>.*)\.nc"
    ),
    re.compile(
        rf"NSIDC0630_{_METHOD}_{_GRID}_{_SENSOR}_{_PASS}_{_CHANNEL}_(?P<day>\d{{8}})_(?P<rest>.*)\.nc"
    ),
)
_BANDS = {
    f"{gigahertz}{polarisation}": band + suffix
    for gigahertz, band in ((18, "tb19"), (19, "tb19"), (36, "tb37"), (37, "tb37"))
    for polarisation, suffix in (("V", ""), ("H", "h"))
}
_SENSORS = ("SSMI", "SSMIS", "AMSRE", "AMSR2")
_CRS = {"N": "EPSG:6931", "S": "EPSG:6932", "T": "EPSG:6933"}
_PASSES = {"M": "morning", "E": "evening", "A": "ascending", "D": "descending"}


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    passes: dict[tuple[str, ...], list[tuple[str, object, File]]] = defaultdict(list)
    for file in files:
        match = next(filter(None, (name.search(file.name) for name in _NAMES)), None)
        if not match or not file.name.endswith(".nc"):
            continue
        if match["sensor"] not in _SENSORS:
            workspace.leave_out([file], f"EDVI is for {', '.join(_SENSORS)}")
        elif match["channel"] in _BANDS:
            key = match.group("platform", "sensor", "day", "pass", "grid", "method")
            origin = file.folder, re.sub(r"^\d+_", "", match["rest"])  # less the time of production
            passes[key].append((_BANDS[match["channel"]], origin, file))
        else:
            workspace.pass_over(file, match["channel"])
    for key, channels in passes.items():
        for bands in clips(channels):
            with left_out_if_damaged(bands.values(), workspace):
                yield _found(key, bands, workspace)


def _found(key: tuple[str, ...], bands: dict[str, File], workspace: Workspace) -> Found:
    platform, sensor, date, half, hemisphere, method = key
    day = datetime.strptime(date, "%Y%j" if len(date) == 7 else "%Y%m%d")
    layers: dict[str, Layer] = {}
    for band, file in sorted(bands.items()):  # the time and the angle are those of the first channel
        layers = _read(file, band, day, _CRS[hemisphere]) | layers
    if MINUTES not in layers:
        # AMSR crosses the equator at 01:30 and 13:30. DMSP satellites pass near dawn and dusk, and drift.
        early = half == "M" or half == ("A" if platform == "F08" else "D")
        morning = 1.5 if sensor.startswith("AMSR") else 6
        hour = morning if early else morning + 12
        layers[MINUTES] = assumed_minutes(hour, layers[min(bands)][1], workspace, utc_day=half in "AD")
    name = f"CETB_{platform}_{sensor}_{day:%Y%m%d}_{half}_{hemisphere}_{method}"
    return Overpass(name, f"cetb-{sensor.lower()}", platform, _PASSES[half], day).converted(layers, workspace)


def _read(file: File, band: str, day: datetime, crs: str) -> dict[str, Layer]:
    import netCDF4

    with file.on_disk() as path, netCDF4.Dataset(path) as dataset:
        x, y = (np.asarray(dataset[axis][:], float) for axis in "xy")
        across, down = x[1] - x[0], y[1] - y[0]
        grid = GeoBox((len(y), len(x)), Affine(across, 0, x[0] - across / 2, 0, down, y[0] - down / 2), crs)
        layers = {band: _values(dataset["TB"], grid)}
        if "Incidence_angle" in dataset.variables:
            layers["view_zenith"] = _values(dataset["Incidence_angle"], grid)
        if "TB_time" in dataset.variables:
            times = dataset["TB_time"]
            epoch: Any = netCDF4.num2date([0, 1], times.units, only_use_cftime_datetimes=False)
            zero, one = epoch
            minute = timedelta(minutes=1)
            layers[MINUTES] = _values(times, grid) * ((one - zero) / minute) + (zero - day) / minute
    return {name: (values, grid) for name, values in layers.items()}


def _values(variable: Any, grid: GeoBox) -> NDArray:
    """netCDF4 applies the file's scale, its valid range and both of its missing values."""
    if variable.dimensions[-2:] != ("y", "x"):
        raise ValueError(f"{variable.name} is not by y and x")
    return np.ma.filled(variable[:].astype(np.float32), np.nan).reshape(grid.shape.yx)
