"""Puts the arrays that a caller gives on one grid, or says why they are not on one.

xarray joins coordinates by exact equality. Two layers whose coordinates differ in the last digit would be
interleaved and padded with NaN, and leave no pixel with a value in both.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fluxcore.errors import InputError

_ROUNDING = 1e-3
"""Of a pixel. Coordinates closer than this are the same."""
_PROJECTED, _GEOGRAPHIC = {"x", "y"}, {"lon", "lat", "longitude", "latitude"}
_REMEDY = "Put them on one grid first, with `rio.reproject_match`, `interp_like` or `sel`."


def on_one_grid(values: Mapping[Any, Any]) -> dict[Any, Any]:
    """The same values, with every DataArray among them on the coordinates of the first that has each axis.

    Args:
        values: Inputs by name. Those that are not DataArrays pass through.

    Raises:
        InputError: Two of them differ in their CRS, or in an axis by more than rounding or its order.
    """
    arrays = {name: value for name, value in values.items() if isinstance(value, xr.DataArray)}
    _refuse_other_projections(arrays)
    owners: dict[Hashable, Any] = {}
    for name, array in arrays.items():
        for axis in array.dims:
            owner = owners.setdefault(axis, name)
            if array.sizes[axis] != arrays[owner].sizes[axis]:
                raise _different(axis, owner, arrays[owner], name, array)
            if axis not in arrays[owner].indexes:
                owners[axis] = name
            elif owner != name and axis in array.indexes:
                array = _matched(axis, owner, arrays[owner], name, array)
        arrays[name] = array
    return {**values, **_sharing_coordinates(arrays)}


def without_padding(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with each pair of rows or columns that differ only by rounding made one again.

    Args:
        dataset: Perhaps built by xarray from layers whose coordinates were equal but for rounding.
    """
    for axis in (_PROJECTED | _GEOGRAPHIC).intersection(dataset.indexes):
        labels = dataset.indexes[axis].to_numpy()
        if axis not in dataset.dims or labels.dtype.kind != "f" or len(labels) < 3:
            continue
        steps = np.abs(np.diff(labels))
        twin = steps <= _tolerance(labels, steps.max())
        regular = np.allclose(steps[~twin], steps.max(), rtol=0.1)
        if twin.any() and regular and steps.all():  # equal labels are repeated points, and not padding
            first = np.flatnonzero(np.append(True, ~twin))
            last = np.append(first[1:], len(labels)) - 1
            merged = dataset.isel({axis: first})
            for shift in range(1, (last - first).max() + 1):
                others = dataset.isel({axis: np.minimum(first + shift, last)})
                merged = merged.fillna(others.assign_coords({axis: merged[axis]}))
            dataset = merged
    return dataset


def _matched(axis: Hashable, owner: Any, like: xr.DataArray, name: Any, array: xr.DataArray) -> xr.DataArray:
    wanted, own = like.indexes[axis], array.indexes[axis]
    if own.equals(wanted):
        return array
    if _same(own, wanted):
        return array.assign_coords({axis: like[axis].variable})
    if own.is_unique and wanted.is_unique and _same(own.sort_values(), wanted.sort_values()):
        order = own.argsort()[wanted.argsort().argsort()]  # north-up beside south-up, for one
        return array.isel({axis: order}).assign_coords({axis: like[axis].variable})
    raise _different(axis, owner, like, name, array)


def _same(one: pd.Index, other: pd.Index) -> bool:
    a, b = one.to_numpy(), other.to_numpy()
    if a.dtype.kind not in "fiu" or b.dtype.kind not in "fiu":
        return one.equals(other)
    step = np.abs(np.diff(b.astype(float))).min() if len(b) > 1 else abs(float(b[0])) * 1e-6
    return bool(np.abs(a.astype(float) - b).max() <= max(_tolerance(a, step), _tolerance(b, step)))


def _tolerance(labels: NDArray, step: float) -> float:
    """What rounding can do. Labels that were once float32 are coarse: 0.5 m for a northing."""
    single = float(np.spacing(np.float32(np.abs(labels).max())))
    return max(_ROUNDING * step, min(single, 0.05 * step))


def _sharing_coordinates(arrays: dict[Any, xr.DataArray]) -> dict[Any, xr.DataArray]:
    """Coordinates other than the axes, such as `lat` on a projected grid, are rounded too."""
    first: dict[Hashable, xr.Variable] = {}
    for name, array in arrays.items():
        for key, coordinate in array.coords.items():
            if key in array.dims or coordinate.dtype.kind != "f" or coordinate.chunks:
                continue
            known = first.setdefault(key, coordinate.variable)
            if known is coordinate.variable or known.shape != coordinate.shape:
                continue
            if known.dims == coordinate.dims and np.allclose(known, coordinate, rtol=2e-7, atol=0):
                arrays[name] = arrays[name].assign_coords({key: known})
    return arrays


def _refuse_other_projections(arrays: Mapping[Any, xr.DataArray]) -> None:
    projected = [name for name, array in arrays.items() if _PROJECTED.issubset(array.dims)]
    geographic = [name for name, array in arrays.items() if len(_GEOGRAPHIC.intersection(array.dims)) == 2]
    if projected and geographic:
        raise InputError(
            f"{projected[0]} is by y and x, and {geographic[0]} by latitude and longitude. {_REMEDY}"
        )
    stated = {
        coordinate.attrs["crs_wkt"]: name
        for name, array in arrays.items()
        for coordinate in array.coords.values()
        if "crs_wkt" in coordinate.attrs and array.ndim >= 2
    }
    if len(stated) > 1:
        from pyproj import CRS

        (crs, name), *others = ((CRS(wkt).to_2d(), name) for wkt, name in stated.items())
        for other_crs, other in others:
            code = crs.to_epsg()
            if not crs.equals(other_crs, ignore_axis_order=True) and not (
                code and code == other_crs.to_epsg()
            ):
                raise InputError(f"{name} is in {crs.name}, and {other} in {other_crs.name}. {_REMEDY}")


def _different(axis: Hashable, owner: Any, like: xr.DataArray, name: Any, array: xr.DataArray) -> InputError:
    def extent(of: xr.DataArray) -> str:
        if axis not in of.indexes or not of.sizes[axis]:
            return f"{of.sizes[axis]} values"
        return f"{of.sizes[axis]} values from {of.indexes[axis][0]} to {of.indexes[axis][-1]}"

    return InputError(
        f"{owner} and {name} are on different grids: along {axis}, {owner} has {extent(like)} and {name} "
        f"has {extent(array)}. {_REMEDY}"
    )
