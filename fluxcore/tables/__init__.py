"""Tower and station files as they come, in glossary names and units. pandas is imported on first use."""

from pathlib import Path

from fluxcore.remote.access import Access
from fluxcore.tables.options import TableOptions
from fluxcore.tables.table import LatLon, Site, Table
from fluxcore.tables.vocabulary import FLUXES, QUANTITIES

__all__ = ["FLUXES", "QUANTITIES", "Site", "Table", "TableOptions", "read_table"]


def read_table(
    path: str | Path,
    options: TableOptions | None = None,
    *,
    place: LatLon | None = None,
    near: LatLon | None = None,
    infer_offset: bool = False,
    local_offset: float | None = None,
    access: Access | None = None,
) -> Table:
    """Read a table from a path or URL, keeping every row in its order.

    Args:
        path: Delimited text (also in gzip or zip), an Excel workbook, or the netCDF file of one tower.
        options: What the file does not say of itself.
        place: Latitude and longitude, for checking the light against the sun. By default the file's.
        near: The place to take if the file gives none.
        infer_offset: Whether a local clock of unstated offset may be set by the sun, with a warning.
        local_offset: The offset of such a clock, where another file of the site has shown it.
        access: How to reach a URL.
    """
    from fluxcore.tables.reader import TableReading, open_sheet

    options = options or TableOptions()
    sheet = open_sheet(str(path), options, access)
    return TableReading(sheet, options, place, near, infer_offset, local_offset).table()
