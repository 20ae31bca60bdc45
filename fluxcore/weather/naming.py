"""Which variable of a netCDF or Zarr dataset holds which quantity."""

import re
from collections.abc import Mapping
from pathlib import PurePosixPath

import xarray as xr

from fluxcore.tables.layouts import SourceLayout, layouts, layouts_for
from fluxcore.weather.spec import READABLE

_EXTREMES = {
    "min": re.compile(r"\b(minimum|tmmn|rmin)\b", re.IGNORECASE),
    "max": re.compile(r"\b(maximum|tmmx|rmax)\b", re.IGNORECASE),
}
_HEIGHT_IN_NAME = re.compile(r"(?:^|[a-z_])(\d{1,3})_?m(?:$|_|etres|aboveground)")


def candidates(
    arrays: Mapping[str, xr.DataArray], layout: SourceLayout, file_name: str
) -> dict[str, list[str]]:
    """For each quantity, the variables that may hold it best. More than one is an ambiguity."""
    ranked: dict[str, dict[tuple[int, int], list[str]]] = {}
    for key, array in arrays.items():
        name, rank = _claim(key, array, layout)
        extreme = _extreme(array, file_name)
        if extreme and not name.endswith(("_min", "_max")):
            name = f"{name}_{extreme}"
        if name in READABLE:
            ranked.setdefault(name, {}).setdefault(rank, []).append(key)
    return {name: keys[min(keys)] for name, keys in ranked.items()}


def _claim(key: str, array: xr.DataArray, layout: SourceLayout) -> tuple[str, tuple[int, int]]:
    """The quantity that a variable's names point to, if any, and a rank of which the lowest is the best."""
    lowered = key.lower()
    if lowered in READABLE:
        return lowered, (-1, 0)
    # ERA5 gives snow as water under the name that ERA5-Land has for its true depth.
    if lowered == "snow_depth" and "water" in str(array.attrs.get("units")):
        lowered = "sd"
    known = layouts_for(layout, "grids")
    for position, each in enumerate(known):
        if spelling := each.spellings.get(lowered):
            return spelling.quantity, (position, spelling.order)
    spelling = layouts()["cf"].spellings.get(str(array.attrs.get("standard_name")))
    return spelling.quantity if spelling else "", (len(known), 0)


def _extreme(array: xr.DataArray, file_name: str) -> str | None:
    """Which extreme over time a variable is, min or max, if its attributes or its file's name say so."""
    texts = [
        str(array.attrs.get(key)) for key in ("cell_methods", "long_name", "standard_name", "description")
    ]
    # The Climate Data Store's daily statistics differ only in names such as t2m_0_daily-maximum.nc.
    texts += re.findall(r"daily-(m..imum)", PurePosixPath(file_name).name)
    found = [which for which, pattern in _EXTREMES.items() if pattern.search(" ".join(texts))]
    return found[0] if len(found) == 1 else None


def height_of(array: xr.DataArray) -> float | None:
    """Metres above the ground, from the variable's scalar coordinate or its name."""
    own = str(array.encoding.get("coordinates", "")).split()
    heights = [axis for name, axis in array.coords.items() if str(name).startswith("height") and name in own]
    if len(heights) == 1 and heights[0].size == 1 and heights[0].item() > 0:
        return float(heights[0].item())
    match = _HEIGHT_IN_NAME.search(str(array.name).lower())
    return float(match[1]) if match else None
