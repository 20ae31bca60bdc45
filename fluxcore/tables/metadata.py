"""Files that describe their site: the netCDF of one tower, and AmeriFlux's BADM."""

import csv
import io
from contextlib import suppress

import pandas as pd

from fluxcore.errors import InputError
from fluxcore.tables import files
from fluxcore.tables.cells import Sheet
from fluxcore.tables.conventions import PLAIN, PLUMBER2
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
    text = next(files.sheets(data, label, None), "") if files.is_workbook(data) else decode(data)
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
            if opened.nbytes > files.LARGEST_TABLE:
                raise InputError(f"{label} is over the limit of {files.LARGEST_TABLE / 1e6:g} MB, unpacked.")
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
    code = dataset.attrs.get("site_code")
    site = Site(code, **{name: value for name, value in facts.items() if value > -999})
    return Sheet(label, frame, units, PLUMBER2 if code else PLAIN, site)
