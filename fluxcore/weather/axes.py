"""The time and place axes of a netCDF or Zarr dataset."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.weather.archive import FAR, kilometres
from fluxcore.weather.projected import Lattice, lattice_by_coordinates, lattice_by_projection, stated_crs
from fluxcore.weather.sample import MARGIN, LonLatBox, bracket, centre_of, seconds, span_of

_ROUNDING = 1e-4
"""Degrees within which two nodes are the same."""
_PARTLY = "The weather covers only part of the region; the rest is flagged no_weather."
_MOST_COORDINATES = 4_000_000
"""Nodes of a projected grid up to which their own latitudes and longitudes are searched."""


@dataclass(frozen=True)
class NodeSelection:
    """The nodes of a file that bear on some bounds.

    Attributes:
        lat, lon: Ascending.
        index: The positions along each of the file's dimensions of space that are read, in that order.
        positions: For a projected grid, the fractional row and column, among those that are read, of each
            node of `lat` and `lon`.
    """

    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    index: dict[str, NDArray[np.intp]]
    caveat: str | None = None
    positions: tuple[NDArray, NDArray] | None = None

    @property
    def stored_shape(self) -> tuple[int, int]:
        """The rows and columns that are read."""
        if self.positions is None:
            return len(self.lat), len(self.lon)
        rows, columns = self.index.values()
        return len(rows), len(columns)

    @property
    def identity(self) -> str:
        """A text that differs if the nodes that are read do."""
        return repr([self.lat.tolist(), self.lon.tolist(), [nodes.tolist() for nodes in self.index.values()]])

    def same_as(self, other: "NodeSelection") -> bool:
        return _same(self.lat, other.lat) and _same(self.lon, other.lon)

    def arranged(self, values: NDArray) -> NDArray:
        """Values by (time, lat, lon), from those that were read."""
        return values if self.positions is None else _interpolated(values, *self.positions)


def find_nodes(dataset: xr.Dataset, bounds: LonLatBox, label: str) -> NodeSelection:
    lat, lon = _coordinate(dataset, "latitude"), _coordinate(dataset, "longitude")
    if lat is None or lon is None or (lat.ndim > 1 and lat.size > _MOST_COORDINATES):
        crs = stated_crs(dataset)
        if crs is None or not {"x", "y"} <= dataset.variables.keys():
            raise InputError(
                f"{label} has neither latitude and longitude, nor x and y with a grid mapping. Regrid it to "
                "latitude and longitude, named so."
            )
        if not crs.is_geographic:
            lattice = lattice_by_projection(dataset["x"], dataset["y"], crs, bounds, label)
            return _on_lattice(lattice, dataset, bounds, label)
        lat, lon = dataset["y"], dataset["x"]
    if lat.ndim == 2 and min(lat.shape) > 1:
        return _on_lattice(lattice_by_coordinates(lat, lon, bounds), dataset, bounds, label)
    if lat.dims == lon.dims or min(lat.size, lon.size) == 1:
        return _nearest(lat, lon, *centre_of(bounds), label)
    return _on_axes(lat, lon, bounds, label)


def common_nodes(selections: Sequence[NodeSelection], label: str) -> tuple[NDArray, NDArray]:
    """The latitudes and longitudes of all these grids, where they overlap.

    A field that is bilinear on its own nodes is the same field on these, so nothing is smoothed.
    """
    first = selections[0]
    if all(first.same_as(other) for other in selections):
        return first.lat, first.lon
    found = []
    for axes in ([nodes.lat for nodes in selections], [nodes.lon for nodes in selections]):
        nodes = np.unique(np.concatenate(axes))
        nodes = nodes[(nodes >= max(axis[0] for axis in axes)) & (nodes <= min(axis[-1] for axis in axes))]
        found.append(nodes[np.diff(nodes, prepend=-np.inf) > _ROUNDING])
    if min(map(len, found)) < 2:
        raise InputError(f"The files of {label} are on grids that do not overlap. Regrid them to one.")
    return found[0], found[1]


def onto_nodes(values: NDArray, own: NodeSelection, lat: NDArray, lon: NDArray) -> NDArray:
    """Values by (time, lat, lon) on their `own` nodes, on those of `common_nodes`."""
    if _same(own.lat, lat) and _same(own.lon, lon):
        return values
    rows, columns = (
        np.interp(new, old, np.arange(len(old))) for new, old in ((lat, own.lat), (lon, own.lon))
    )
    return _interpolated(values, rows[:, None], columns[None, :])


def _interpolated(values: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """Bilinear values at fractional rows and columns. A node with no weight is not read, so it may be NaN."""
    outside = np.isnan(rows + columns)
    rows, columns = np.broadcast_arrays(np.nan_to_num(rows), np.nan_to_num(columns))
    up, across = (rows % 1).astype(values.dtype), (columns % 1).astype(values.dtype)
    left, right = np.floor(columns).astype(int), np.ceil(columns).astype(int)
    below, above = (
        values[:, row, left] + across * (values[:, row, right] - values[:, row, left])
        for row in (np.floor(rows).astype(int), np.ceil(rows).astype(int))
    )
    return np.where(outside, np.nan, below + up * (above - below))


def _on_lattice(lattice: Lattice, dataset: xr.Dataset, bounds: LonLatBox, label: str) -> NodeSelection:
    # The lattice is askew to the grid, so its nodes may take the edge's values from up to a cell outside.
    inside = np.logical_and.reduce(
        [(along >= -1) & (along <= dataset.sizes[dim]) for dim, along in lattice.positions.items()]
    )
    if not inside.any():
        raise InputError(f"The projected grid of {label} does not reach the region. Use weather that does.")
    index, positions = {}, []
    for dim, along in lattice.positions.items():
        held = np.where(inside, np.clip(along, 0, dataset.sizes[dim] - 1), np.nan)
        index[dim] = np.arange(int(np.nanmin(held)), int(np.ceil(np.nanmax(held))) + 1)
        positions.append(held - index[dim][0])
    needed = inside[bracket(lattice.lat, bounds[1], bounds[3]), bracket(lattice.lon, *span_of(bounds))]
    caveat = None if needed.all() else _PARTLY
    return NodeSelection(lattice.lat, lattice.lon, index, caveat, (positions[0], positions[1]))


def _on_axes(lat: xr.DataArray, lon: xr.DataArray, bounds: LonLatBox, label: str) -> NodeSelection:
    west, east = span_of(bounds)
    lats, lons = lat.values.astype(float), lon.values.astype(float)
    # A regional grid on the far side of the globe is split in two below, and its halves are no cell.
    reach = 3 * np.median(np.diff(np.unique(lons))) if np.ptp(lons) else 0
    lons = lons - 360 * np.round((lons - (west + east) / 2) / 360)
    rows = _around(lats, bounds[1], bounds[3], np.inf)
    columns = _around(lons, west, east, reach)
    if min(len(rows), len(columns)) < 2:
        raise InputError(
            f"{label} covers latitude {lats.min():g} to {lats.max():g} and longitude {lon.values.min():g} to "
            f"{lon.values.max():g}, which is not the region. Use weather that covers it."
        )
    lats, lons = lats[rows], lons[columns]
    whole = lats[0] <= bounds[1] and lats[-1] >= bounds[3] and lons[0] <= west and lons[-1] >= east
    index = {str(lat.dims[0]): rows, str(lon.dims[0]): columns}
    return NodeSelection(lats, lons, index, None if whole else _PARTLY)


def _same(axis: NDArray, other: NDArray) -> bool:
    return axis.shape == other.shape and np.allclose(axis, other, rtol=0, atol=_ROUNDING)


def _around(axis: NDArray, low: float, high: float, reach: float) -> NDArray[np.intp]:
    nodes, order = np.unique(axis, return_index=True)
    return order[bracket(nodes, low - 2 * MARGIN, high + 2 * MARGIN, reach)]


def _nearest(lat: xr.DataArray, lon: xr.DataArray, to_lat: float, to_lon: float, label: str) -> NodeSelection:
    lats, lons = xr.broadcast(*(xr.DataArray(axis.values, dims=axis.dims) for axis in (lat, lon)))
    distances = np.nan_to_num(kilometres(lats.values, lons.values, to_lat, to_lon), nan=np.inf)
    best = np.unravel_index(distances.argmin(), distances.shape)
    where = f"{lats.values[best]:g}, {lons.values[best]:g}, {distances[best]:.0f} km from the region's centre"
    if distances[best] > FAR:
        raise InputError(f"The nearest point of {label} is at {where}. Use weather from within {FAR} km.")
    index = {str(dim): np.array([position]) for dim, position in zip(lats.dims, best, strict=True)}
    caveat = f"The weather is that of one point: {where}." if lats.size > 1 else None
    return NodeSelection(np.array([to_lat]), np.array([to_lon]), index, caveat)


def _coordinate(dataset: xr.Dataset, kind: str) -> xr.DataArray | None:
    for key, variable in dataset.variables.items():
        if str(key).lower() in (kind, kind[:3]) or variable.attrs.get("standard_name") == kind:
            return dataset[key]
    plain = {"latitude": "y", "longitude": "x"}[kind]
    if plain in dataset.variables and dataset[plain].attrs.get("units", "").startswith("degree"):
        return dataset[plain]
    return None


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
