"""What a table's text says of each row: its site, its cover, its sensor and its growing season."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxcore.covers.fractions import fractions_from_labels, mapped_covers
from fluxcore.covers.seasons import NORTHERN_START, MonthDay, default_start, harvest_years
from fluxcore.covers.table import CoverTable, cover_table, spelling
from fluxcore.errors import suggest, warn
from fluxcore.tables import Table

SITE_HEADERS = ("site", "site_id", "site id", "siteid", "site_name", "station", "tower", "field")
COVER_HEADERS = ("cover", "land_cover", "igbp", "cover_class")
NEIGHBOURS_KM = 10.0
"""Towers nearer than this share their weather and their landscape, and are left out of a fit together."""
_KM_PER_DEGREE = 111.2
_MOST_SITES = 3000
_BLANK = ("", "nan", "na", "n/a", "none", "<na>", "-9999", "-9999.0")


def text_column(table: Table, *headers: str) -> pd.Series | None:
    """The first of these columns that the table has beside its quantities, in any letter case."""
    found = {header.lower(): header for header in table.unrecognised}
    header = next((found[header] for header in headers if header in found), None)
    if header is None:
        return None
    codes, distinct = pd.factorize(table.frame[header])
    cells = np.array([*(str(cell).strip() for cell in distinct), ""], object)
    return pd.Series(cells[codes], table.frame.index, name=header)


def number_column(table: Table, *headers: str) -> pd.Series | None:
    """Such a column as numbers, with NaN where a cell is not one."""
    cells = text_column(table, *headers)
    if cells is None:
        return None
    codes, distinct = pd.factorize(cells)
    numbers = pd.to_numeric(pd.Series(distinct, dtype=str).str.replace(",", "."), errors="coerce")
    return pd.Series(numbers.to_numpy(float)[codes], cells.index)


def label_column(table: Table, *headers: str) -> pd.Series | None:
    """Such a column of names, with "" for any code of a missing one; None if it names nothing."""
    cells = text_column(table, *headers)
    if cells is None:
        return None
    cells = cells.map({cell: "" if cell.lower() in _BLANK else cell for cell in cells.unique()})
    return cells if (cells != "").any() else None


def cover_column(table: Table) -> pd.Series | None:
    """The names of the rows' land covers. A `cover` column of numbers is something else, such as a share."""
    cells = label_column(table, *COVER_HEADERS)
    if cells is None or not any(character.isalpha() for character in "".join(cells.unique())):
        return None
    return cells


def cover_fractions(table: Table, covers: CoverTable, ignored: Collection[str] = ()) -> dict[str, NDArray]:
    """The rows' fractions of covers, from columns of fractions or else from `cover` and `crop`.

    Args:
        table: Fractions that it has among its quantities are not repeated.
        covers: The covers that it may name.
        ignored: Those of `cover` and `crop` that an option overrides.
    """
    stated = {
        header.lower(): np.asarray(number_column(table, header.lower()))
        for header in table.unrecognised
        if covers.cover_of_fraction(header.lower())
    }
    if mapped_covers(covers, {*stated, *table.names}):
        return stated
    columns = {"cover": cover_column(table), "crop": label_column(table, "crop")}
    if columns["cover"] is None and label_column(table, *COVER_HEADERS) is not None:
        warn("The cover column holds numbers, and is not read. Give names, such as grass or ENF.")
    labels = {key: cells for key, cells in columns.items() if cells is not None and key not in ignored}
    if not labels:
        return {}
    fractions, unknown = fractions_from_labels(covers, **labels)
    if unknown:
        warn(
            f"No cover is called {', '.join(map(repr, unknown[:8]))}, so those labels are passed over. "
            f"{suggest(unknown[0], covers)} Covers of your own go in a file: --set covers=FILE."
        )
    return fractions


def cover_names(table: Table, covers: CoverTable) -> pd.Series:
    """Each row's crop, or else its cover, by our name if it is known; "" if it has neither."""
    names = pd.Series("", table.frame.index, object)
    for cells in (cover_column(table), label_column(table, "crop")):
        if cells is not None:
            named = cells.map({cell: covers.find(cell) or spelling(cell) for cell in cells.unique()})
            names = named.where(named != "", names)
    return names


def season_years(
    days: pd.Series, lat: pd.Series, cover: pd.Series, covers: CoverTable | None = None
) -> pd.Series:
    """The year in which each row's growing season ends, and NaN for a row without a date.

    Args:
        days: Local dates.
        lat: Degrees north. A southern season runs from July to June. NaN counts as northern.
        cover: Names of covers, or "". One with a season of its own, as winter wheat has, follows that.
        covers: By default the built-in ones.

    >>> days = pd.Series(pd.to_datetime(["2020-11-01"] * 3))
    >>> season_years(days, pd.Series([40, -35, 40]), pd.Series(["maize", "maize", "winter-wheat"])).tolist()
    [2020.0, 2021.0, 2021.0]
    """
    rows = pd.DataFrame({"day": days, "south": lat < 0, "cover": cover}).reset_index(drop=True)
    years = np.full(len(rows), np.nan)
    for (south, name), part in rows.dropna(subset="day").groupby(["south", "cover"], dropna=False):
        start = _season_start(covers or cover_table(), str(name), bool(south))
        years[part.index] = harvest_years(part["day"].to_numpy(), start)
    return pd.Series(years, days.index)


def _season_start(covers: CoverTable, cover: str, south: bool) -> MonthDay:
    name = covers.find(cover)
    for each in covers.lineage(name) if name else ():
        if season := covers[each].season.get("south" if south else "north"):
            return season.first if season.first > season.last else NORTHERN_START
    return default_start(-1 if south else 1)


def independent_sites(rows: pd.DataFrame) -> NDArray[np.intp]:
    """A number for each row, which is the same for all the rows of a site and of its near neighbours.

    Where all the sites are neighbours, as the fields of one farm are, each keeps a number of its own.
    """
    from scipy.sparse.csgraph import connected_components  # slow to import, and a site run needs none

    sites, names = pd.factorize(rows["site"])
    if not {"lat", "lon"} <= set(rows) or not 1 < len(names) <= _MOST_SITES:
        return sites
    lat, lon = np.radians(rows[["lat", "lon"]].groupby(sites).median().to_numpy().T)
    east = ((lon[:, None] - lon + np.pi) % (2 * np.pi) - np.pi) * np.cos(lat)
    km = np.degrees(np.hypot(east, lat[:, None] - lat)) * _KM_PER_DEGREE
    count, clusters = connected_components(km < NEIGHBOURS_KM, directed=False)
    return clusters[sites] if count > 1 else sites
