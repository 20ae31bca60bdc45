"""The time and place axes of a netCDF or Zarr dataset."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.weather.sample import MARGIN, Bounds, bracket, seconds, span_of
from fluxcore.weather.store import FAR, kilometres


@dataclass(frozen=True)
class Region:
    """The nodes around some bounds, and the index along each dimension that picks them in that order."""

    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    index: dict[str, NDArray[np.intp]]
    caveat: str | None = None


def find_region(dataset: xr.Dataset, bounds: Bounds, label: str) -> Region:
    lat, lon = _coordinate(dataset, "latitude", label), _coordinate(dataset, "longitude", label)
    if lat.ndim > 1 or lon.ndim > 1:
        if lat.size > 1:
            raise InputError(f"{label} is on a projected grid. Regrid it to latitude and longitude.")
        lat, lon = lat.squeeze(), lon.squeeze()
    west, east = span_of(bounds)
    lats, lons = np.atleast_1d(lat.values).astype(float), np.atleast_1d(lon.values).astype(float)
    # A regional grid on the far side of the globe is split in two below, and its halves are no cell.
    reach = 3 * np.median(np.diff(np.unique(lons))) if np.ptp(lons) else 0
    lons = lons - 360 * np.round((lons - (west + east) / 2) / 360)
    if lat.dims == lon.dims or min(lat.size, lon.size) == 1:
        return _nearest(lat, lon, (bounds[1] + bounds[3]) / 2, (west + east) / 2, label)
    rows = _around(lats, bounds[1], bounds[3], np.inf)
    columns = _around(lons, west, east, reach)
    if min(len(rows), len(columns)) < 2:
        raise InputError(
            f"{label} covers latitude {lats.min():g} to {lats.max():g} and longitude {lon.values.min():g} to "
            f"{lon.values.max():g}, which is not the region. Use weather that covers it."
        )
    lats, lons = lats[rows], lons[columns]
    whole = lats[0] <= bounds[1] and lats[-1] >= bounds[3] and lons[0] <= west and lons[-1] >= east
    caveat = None if whole else "The weather covers only part of the region; the rest is flagged no_weather."
    return Region(lats, lons, {str(lat.dims[0]): rows, str(lon.dims[0]): columns}, caveat)


def _around(axis: NDArray, low: float, high: float, reach: float) -> NDArray[np.intp]:
    nodes, order = np.unique(axis, return_index=True)
    return order[bracket(nodes, low - 2 * MARGIN, high + 2 * MARGIN, reach)]


def _nearest(lat: xr.DataArray, lon: xr.DataArray, to_lat: float, to_lon: float, label: str) -> Region:
    lats, lons = xr.broadcast(*(xr.DataArray(axis.values, dims=axis.dims) for axis in (lat, lon)))
    distances = np.nan_to_num(kilometres(lats.values, lons.values, to_lat, to_lon), nan=np.inf)
    best = np.unravel_index(distances.argmin(), distances.shape)
    where = f"{lats.values[best]:g}, {lons.values[best]:g}, {distances[best]:.0f} km from the region's centre"
    if distances[best] > FAR:
        raise InputError(f"The nearest point of {label} is at {where}. Use weather from within {FAR} km.")
    index = {str(dim): np.array([position]) for dim, position in zip(lats.dims, best, strict=True)}
    caveat = f"The weather is that of one point: {where}." if lats.size > 1 else None
    return Region(np.array([to_lat]), np.array([to_lon]), index, caveat)


def _coordinate(dataset: xr.Dataset, kind: str, label: str) -> xr.DataArray:
    for key, variable in dataset.variables.items():
        if str(key).lower() in (kind, kind[:3]) or variable.attrs.get("standard_name") == kind:
            return dataset[key]
    plain = {"latitude": "y", "longitude": "x"}[kind]
    if plain in dataset.variables and dataset[plain].attrs.get("units", "").startswith("degree"):
        return dataset[plain]
    raise InputError(f"{label} has no {kind} coordinate. Regrid it to latitude and longitude, named so.")


def find_time(dataset: xr.Dataset, label: str) -> xr.DataArray:
    for key in ("valid_time", "time", "day", "date", *dataset.coords):
        if key not in dataset.variables or dataset[key].ndim > 1:
            continue
        if dataset[key].dtype.kind == "M" or type(dataset[key].values.flat[0]).__module__.startswith(
            "cftime"
        ):
            return dataset[key]
    raise InputError(f"{label} has no time axis. Give it one, with units such as 'hours since 1900-01-01'.")


def as_seconds(times: NDArray, label: str) -> NDArray[np.int64]:
    if times.dtype.kind != "M":
        try:
            times = np.array([time.isoformat() for time in times.flat], "datetime64[us]").reshape(times.shape)
        except ValueError:
            raise InputError(f"The calendar of {label} has dates that do not exist. Convert it.") from None
    # Times stored as fractions of a day fall a hair short of the second.
    return seconds(times.astype("datetime64[ms]") + np.timedelta64(500, "ms"))
