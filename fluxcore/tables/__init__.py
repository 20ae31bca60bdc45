"""Tower and station files as they come, in glossary names and units. pandas is imported on first use."""

from pathlib import Path
from typing import TYPE_CHECKING

from fluxcore.tables.options import TableOptions
from fluxcore.tables.table import Site, Table
from fluxcore.tables.vocabulary import FLUXES, QUANTITIES

if TYPE_CHECKING:
    from fluxcore.tables.clock import Place

__all__ = ["FLUXES", "QUANTITIES", "Site", "Table", "TableOptions", "read_table"]


def read_table(
    path: str | Path,
    options: TableOptions | None = None,
    *,
    place: "Place | None" = None,
    infer_offset: bool = False,
    local_offset: float | None = None,
) -> Table:
    """Read a table from a path or URL, keeping every row in its order.

    Args:
        path: Delimited text (also in gzip or zip), an Excel workbook, or the netCDF file of one tower.
        options: What the file does not say of itself.
        place: Latitude and longitude, for checking the clock against the sun. By default the file's.
        infer_offset: Whether a local clock of unstated offset may be set by the sun, with a warning.
        local_offset: The offset of such a clock, where another file of the site has shown it.
    """
    from fluxcore.tables.reader import read

    return read(str(path), options or TableOptions(), place, infer_offset, local_offset)
