"""Points and polygons with their attributes, checked and repaired, whatever file they came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from fluxcore.errors import InputError
from fluxcore.geo.geometry import reproject

MOST_FEATURES = 1_000_000
MOST_VERTICES = 10_000_000
"""In one file, with one counted for each kilometre of a long edge."""
MOST_TANGLED_VERTICES, MOST_CROSSINGS = 300_000, 30_000
"""In the outlines of one file that have to be repaired, or in those of a region that overlap."""
_EDGES_AT_ONCE = 20
_LONGEST_EDGE = 1000
"""Metres between vertices when an edge is projected."""
_METRES_PER_DEGREE = 111_000

Columns = Mapping[str, Callable[[], list[Any]]]
"""What gives each attribute's values. Text is decoded on demand: only a column in use needs an encoding."""


@dataclass(frozen=True)
class Features:
    """Valid two-dimensional geometries in `crs`, and their attributes. A missing geometry is empty."""

    geometries: NDArray
    crs: str
    columns: Columns = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The names of the attributes."""
        return list(self.columns)

    def column(self, name: str) -> list[Any]:
        """One attribute of every feature. Text whose code page is in doubt is an error that asks for it."""
        return self.columns[name]()

    def to_crs(self, crs: str) -> NDArray:
        """The geometries in another coordinate system."""
        return _repaired(reproject(self.densified(), self.crs, crs))

    def densified(self) -> NDArray:
        """The geometries with edges short enough to keep their course in another CRS."""
        return shapely.segmentize(self.geometries, _longest_edge(self.crs))


def checked(geometries: NDArray, crs: str, columns: Columns, where: str) -> Features:
    """Features from what a file holds, or an error that says why its coordinates cannot be right."""
    geometries[shapely.is_missing(geometries)] = shapely.Polygon()
    if not (CRS(crs).is_geographic or CRS(crs).is_projected):
        raise InputError(
            f"{where} is in {CRS(crs).name}, which is no map of the Earth. Save it in another CRS."
        )
    if not np.isfinite(shapely.get_coordinates(geometries)).all():
        raise InputError(f"{where} has coordinates that are not numbers. Export it again.")
    if CRS(crs).is_geographic and not shapely.is_empty(geometries).all():
        _check_degrees(shapely.total_bounds(geometries), where)
    vertices = shapely.get_num_coordinates(geometries) + shapely.length(geometries) // _longest_edge(crs)
    if vertices.sum() > MOST_VERTICES:
        raise InputError(
            f"{where} is over the limit of {MOST_VERTICES:,} vertices, with one counted for each kilometre "
            "of outline. Simplify or split it."
        )
    geometries = shapely.force_2d(geometries) if shapely.has_z(geometries).any() else geometries
    broken = ~shapely.is_valid(geometries)
    refuse_tangled(geometries[broken], where)
    geometries[broken] = _repaired(geometries[broken])
    return Features(geometries, crs, columns)


def refuse_tangled(polygons: NDArray, where: str) -> None:
    """Refuses outlines that could not be repaired or merged in time, as that takes long for each crossing."""
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(polygons)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    if len(points) > MOST_TANGLED_VERTICES:
        raise InputError(
            f"{where} has over {MOST_TANGLED_VERTICES:,} vertices in invalid outlines. Repair them first."
        )
    edges = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]])
    tree, near, crossings = shapely.STRtree(edges), 0, 0
    for start in range(0, len(edges), _EDGES_AT_ONCE):
        own, other = tree.query(edges[start : start + _EDGES_AT_ONCE])
        own, other = own[own + start < other] + start, other[own + start < other]
        near += len(own)
        crossings += shapely.crosses(edges[own], edges[other]).sum()
        # Neighbours that were drawn by hand cross a little all along their borders.
        if crossings > MOST_CROSSINGS + len(edges) // 4 or near > 6 * MOST_TANGLED_VERTICES:
            raise InputError(
                f"The outlines in {where} are too tangled, with over {MOST_CROSSINGS:,} crossings or near "
                "misses. Are their vertices in order? If so, repair and dissolve them."
            )


def check_count(count: int, limit: int, where: str) -> None:
    """Refuses a file with too many features."""
    if count > limit:
        raise InputError(f"{where} is over the limit of {limit:,} features. Split it.")


def _check_degrees(bounds: NDArray, where: str) -> None:
    west, south, east, north = bounds
    if south >= -90 and north <= 90 and west >= -360 and east <= 360:
        return
    swapped = max(abs(south), abs(north)) <= 180 and max(abs(west), abs(east)) <= 90
    remedy = "They look swapped: longitude comes first." if swapped else "State its CRS."
    raise InputError(
        f"{where} spans x {west:g} to {east:g} and y {south:g} to {north:g}, which is not longitude and "
        f"latitude. {remedy}"
    )


def _longest_edge(crs: str) -> float:
    return _LONGEST_EDGE / _METRES_PER_DEGREE if CRS(crs).is_geographic else _LONGEST_EDGE


def _repaired(geometries: NDArray) -> NDArray:
    broken = ~shapely.is_valid(geometries)
    geometries[broken] = shapely.make_valid(geometries[broken], method="structure", keep_collapsed=False)
    return geometries
