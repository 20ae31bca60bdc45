"""Files that describe their site: the netCDF of one tower, and AmeriFlux's BADM."""

import csv
import io
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from fluxcore.errors import InputError
from fluxcore.tables import unpacking
from fluxcore.tables.cells import MOST_ROWS
from fluxcore.tables.layouts import attributes_as_text, detect_layout
from fluxcore.tables.sheet import Sheet
from fluxcore.tables.table import Site
from fluxcore.text import decode

_BADM = {
    "LOCATION_LAT": "lat",
    "LOCATION_LONG": "lon",
    "LOCATION_ELEV": "elevation",
    "UTC_OFFSET": "utc_offset",
}
_NETCDF = {
    "latitude": "lat",
    "longitude": "lon",
    "lat": "lat",
    "lon": "lon",
    "elevation": "elevation",
    "reference_height": "measurement_height",
    "canopy_height": "canopy_height",
}


def read_badm(data: bytes, label: str, site: str | None) -> Site:
    """A site's first stated location and clock, from rows of site, group, group name, variable and value."""
    text = next(unpacking.sheets(data, label, None), "") if unpacking.is_workbook(data) else decode(data)
    found: dict[str, float] = {}
    with suppress(csv.Error):
        for row in csv.reader(io.StringIO(text)):
            if len(row) >= 5 and row[3] in _BADM and row[0] == (site := site or row[0]):
                with suppress(ValueError):
                    found.setdefault(_BADM[row[3]], float(row[4]))
    if not -12 <= found.get("utc_offset", 0) <= 14:
        del found["utc_offset"]
    return Site(site, **found)


def read_netcdf(data: bytes, label: str) -> Sheet:
    import xarray as xr

    try:
        with xr.open_dataset(memoryview(data), engine="netcdf4", decode_timedelta=False) as opened:
            if "time" not in opened.dims or opened["time"].dtype.kind != "M":
                raise InputError(
                    f"{label} has no `time` axis in the standard calendar. Is it a tower's file?"
                )
            if opened.nbytes > unpacking.LARGEST_TABLE or opened.sizes["time"] > MOST_ROWS:
                limits = f"{unpacking.LARGEST_TABLE / 1e6:g} MB, unpacked, or {MOST_ROWS:,} rows"
                raise InputError(f"{label} is over the limit of {limits}. Split it by years.")
            dataset = opened.squeeze(
                [d for d, size in opened.sizes.items() if size == 1 and d != "time"]
            ).load()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{label} is not readable netCDF: {error}. Download it again.") from None
    series = {str(key): variable for key, variable in dataset.variables.items() if variable.dims == ("time",)}
    if len(series) < 2:
        raise InputError(f"{label} holds a grid, not one site. Select a point, and save that.")
    frame = pd.DataFrame({key: variable.values for key, variable in series.items()})
    frame["time"] = frame["time"].dt.round("s")
    frame.index += 1
    units = {
        key: str(variable.attrs["units"]) for key, variable in series.items() if "units" in variable.attrs
    }
    facts = {
        name: float(dataset[key]) for key, name in _NETCDF.items() if key in dataset and not dataset[key].ndim
    }
    text = attributes_as_text(dataset.attrs)
    sheet = Sheet(label, frame, units, detect_layout({key.lower() for key in series}, text))
    sheet.describe_site(text)
    known: dict[str, Any] = {name: value for name, value in facts.items() if value > -999}
    sheet.site = replace(sheet.site, **known)
    heights = {key: _height(variable.attrs) for key, variable in series.items()}
    sheet.heights = {key: height for key, height in heights.items() if height}
    return sheet


def _height(attributes: Mapping[str, Any]) -> float | None:
    """Metres, from an attribute such as OzFlux's `height: 23m`."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?m?", str(attributes.get("height", "")).strip())
    return float(match[1]) if match else None
