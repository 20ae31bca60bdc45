"""Where the nodes of a lattice in latitude and longitude lie on a projected grid, such as Daymet's."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from fluxcore.errors import InputError
from fluxcore.weather.sample import MARGIN, LonLatBox, span_of

_METRES = {"m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "km": 1000.0}
_METRES_PER_DEGREE = 111_195


class Lattice(NamedTuple):
    """Ascending latitudes and longitudes, and each node's fractional position along two of a file's dims."""

    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    positions: dict[str, NDArray[np.float64]]


def stated_crs(dataset: xr.Dataset) -> CRS | None:
    """The CRS of the dataset's CF grid mapping, if it has one that can be understood."""
    for variable in dataset.variables.values():
        if variable.attrs.keys() & {"grid_mapping_name", "crs_wkt", "spatial_ref"}:
            try:
                return CRS.from_cf(dict(variable.attrs))
            except (CRSError, KeyError, ValueError):
                return None
    return None


def lattice_by_projection(
    x: xr.DataArray, y: xr.DataArray, crs: CRS, bounds: LonLatBox, label: str
) -> Lattice:
    """For a grid with regular axes `x` and `y` in a stated projection."""
    per_unit = crs.axis_info[0].unit_conversion_factor
    axes = []
    for axis in (x, y):
        unit = str(axis.attrs.get("units", "")).lower()
        if axis.size < 2 or (unit and unit not in _METRES):
            raise InputError(f"The axis {axis.name} of {label} should have several nodes, in m or km.")
        axes.append(axis.values.astype(float) * _METRES.get(unit, per_unit) / per_unit)
    steps = [(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes]
    lat, lon = _lattice(bounds, min(map(abs, steps)) * per_unit / _METRES_PER_DEGREE)
    places = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*np.meshgrid(lon, lat))
    across, up = ((place - axis[0]) / step for place, axis, step in zip(places, axes, steps, strict=True))
    return Lattice(lat, lon, {str(y.dims[0]): up, str(x.dims[0]): across})


def lattice_by_coordinates(lat: xr.DataArray, lon: xr.DataArray, bounds: LonLatBox) -> Lattice:
    """For a grid that gives the latitude and longitude of each of its nodes."""
    west, east = span_of(bounds)
    lats, lons = lat.values.astype(float), lon.transpose(*lat.dims).values.astype(float)
    lons -= 360 * np.round((lons - (west + east) / 2) / 360)
    # Degrees north and east gained by a step along each dimension, at each node.
    slopes = np.stack([np.stack(np.gradient(each), axis=-1) for each in (lats, lons)], axis=-2)
    narrowing = np.array([1, np.cos(np.radians(np.nanmedian(lats)))])
    nodes = np.stack([lats, lons], axis=-1)
    cell = np.nanmedian(np.linalg.norm(slopes * narrowing[:, None], axis=-2))
    new_lat, new_lon = _lattice(bounds, float(cell))
    wanted = np.stack(np.meshgrid(new_lat, new_lon, indexing="ij"), axis=-1)
    known = np.argwhere(np.isfinite(slopes).all(axis=(-2, -1)) & np.isfinite(lats + lons))
    from scipy.spatial import KDTree  # slow to load, and few grids need it

    nearest = known[KDTree(nodes[tuple(known.T)] * narrowing).query(wanted * narrowing)[1]]
    at = (nearest[..., 0], nearest[..., 1])
    positions = nearest + (np.linalg.pinv(slopes[at]) @ (wanted - nodes[at])[..., None])[..., 0]
    return Lattice(new_lat, new_lon, {str(dim): positions[..., axis] for axis, dim in enumerate(lat.dims)})


def _lattice(bounds: LonLatBox, cell: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodes around `bounds`, no farther apart than `cell` degrees, and the same for any bounds."""
    spacing = 2.0 ** np.floor(np.log2(cell))
    lat, lon = (
        np.arange(np.floor((low - 2 * MARGIN) / spacing), np.ceil((high + 2 * MARGIN) / spacing) + 1)
        * spacing
        for low, high in ((bounds[1], bounds[3]), span_of(bounds))
    )
    return lat, lon
