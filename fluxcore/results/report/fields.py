"""The user's places on the page: their outlines, their series, and the table that `extract` would write."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import shapely
from odc.geo.geobox import GeoBox

from fluxcore.errors import InputError
from fluxcore.geo.vectors import Features
from fluxcore.results import zonal
from fluxcore.results.csv_rows import write_in_order
from fluxcore.results.extract import Extraction
from fluxcore.results.maps import Collection
from fluxcore.results.places import Places
from fluxcore.results.report.layers import Layers
from fluxcore.results.report.season_table import MOST_COMPARED, Series, season_table
from fluxcore.results.support import amount_of, total_column

MOST_FIELDS, MOST_FIELD_ROWS = 10_000, 2_000_000
_FIELDS_PER_FILE = 25
_TOLERANCE = 0.1
"""Pixels by which an outline may be simplified. It is at least a 50,000th of the map's longer side."""


def check_size(places: Places, maps: int) -> None:
    """Refuses more places than a page can carry."""
    if len(places.ids) > MOST_FIELDS or len(places.ids) * maps > MOST_FIELD_ROWS:
        raise InputError(
            f"A report takes up to {MOST_FIELDS:,} places and {MOST_FIELD_ROWS:,} rows, and this has "
            f"{len(places.ids):,} places in {maps:,} maps. Take fewer, or use `fluxcore extract`."
        )


def describe_fields(collections: list[Collection], places: Places, layers: Layers) -> dict[str, Any]:
    """What the page's script is told about the places. Their series and their table go into files."""
    extraction = Extraction(collections, places)
    files = [""] * len(places.ids)
    compared: dict[int, Series] = {}

    def noted(pieces: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for piece in pieces:
            series = _series(piece, collections)
            positions = list(series)
            compared.update({at: series[at] for at in positions if at < MOST_COMPARED})
            for start in range(0, len(positions), _FIELDS_PER_FILE):
                some = positions[start : start + _FIELDS_PER_FILE]
                path = layers.script({"fields": {str(at): series[at] for at in some}})
                for at in some:
                    files[at] = path
            yield piece

    with TemporaryDirectory() as folder:
        write_in_order(noted(extraction.pieces()), len(places.ids), Path(folder, "places.csv"))
        table = layers.table(Path(folder, "places.csv"))
    grids = list(dict.fromkeys(collection.geobox for collection in collections))
    return {
        "ids": places.ids,
        "files": files,
        "table": table,
        "seasons": season_table(collections, places.ids, compared),
        "outlines": [_outlines(places.features, geobox) for geobox in grids],
        "grids": {collection.id: grids.index(collection.geobox) for collection in collections},
        "whens": {collection.id: [map_.when for map_ in collection.maps] for collection in collections},
    }


def _series(piece: pd.DataFrame, collections: list[Collection]) -> dict[int, Series]:
    """By place and collection, each column's value in each map.

    Every place has the same rows, those of each collection in turn, so a column folds into places by maps.
    """
    positions = piece.index.unique().tolist()
    series: dict[int, Series] = {at: {} for at in positions}
    start = 0
    for collection in collections:
        rows = slice(start, start + len(collection.maps))
        columns = {
            name: np.ascontiguousarray(piece[name].to_numpy(np.float32).reshape(len(positions), -1)[:, rows])
            for name in _numeric_columns(collection)
            if name in piece
        }
        flags = piece["flag_names"].to_numpy().reshape(len(positions), -1)[:, rows]
        for row, at in enumerate(positions):
            values = {name: column[row] for name, column in columns.items()}
            series[at][collection.id] = values | {"flag_names": flags[row].tolist()}
        start = rows.stop
    return series


def _numeric_columns(collection: Collection) -> Iterator[str]:
    yield from ("valid_share", "filled_share", "area_m2", "cover_m2")
    for name, quantity in collection.variables.items():
        yield from (name, f"{name}_valid_share")
        amount = amount_of(quantity, collection.variables)
        if amount:
            yield total_column(quantity, amount)


def _outlines(features: Features, geobox: GeoBox) -> list[list[list[float]]]:
    """For each place its rings, each as x, y, x, y, ... in pixels. A point is a ring of one corner."""
    shapes, _ = zonal.to_pixels(features, geobox)
    width, height = geobox.shape.xy
    near = shapely.intersection(shapes, shapely.box(-width, -height, 2 * width, 2 * height))
    outlines = []
    for shape in shapely.simplify(near, max(_TOLERANCE, max(width, height) / 50_000)):
        rings = [shape] if shape.geom_type == "Point" else shapely.get_rings(shapely.get_parts(shape))
        corners = (shapely.get_coordinates(ring).round(2).ravel().tolist() for ring in rings)
        outlines.append([ring for ring in corners if ring])
    return outlines
