"""The placemarks of a KML document, as Google Earth and GIS programs write them.

GDAL's reader is not used. It takes a coordinate that is no number for 0 without a word, and gives a
placemark's internal id in place of the user's own.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from fluxcore.errors import DamagedFileError, InputError

_MOST_TAGS = 3_000_000


class Placemark(NamedTuple):
    """A shape in longitude and latitude, its name and data, and the name of each folder that holds it."""

    geometry: BaseGeometry | None
    attributes: dict[str, Any]
    folders: tuple[str, ...]


def read_placemarks(text: str, path: str) -> list[Placemark]:
    """Every placemark, in order. Overlays and links to other documents are passed over."""
    if text.count("<") > _MOST_TAGS:
        raise InputError(f"{path} is over the limit of {_MOST_TAGS:,} tags. Save it as a GeoPackage.")
    root = _parse(text, path)
    if root.tag != "kml":
        raise DamagedFileError(f"{path} is not KML: it begins with <{root.tag:.40}>. Is it the right file?")
    try:
        return list(_placemarks(root, (), path))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Is it the right file?") from None


def _parse(text: str, path: str) -> Element:
    """Namespaces are ignored, since exports often use a prefix that they never declare."""

    def refuse_entity(*_declaration: Any) -> None:
        raise expat.ExpatError("it defines entities")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text), True)
    except expat.ExpatError as error:
        raise DamagedFileError(f"{path} is not valid KML: {error}. Save it again.") from None
    return builder.close()


def _placemarks(container: Element, folders: tuple[str, ...], path: str) -> Iterator[Placemark]:
    for element in container:
        name = element.findtext("name", "").strip()
        if element.tag in ("Document", "Folder"):
            yield from _placemarks(element, (*folders, name), path)
        elif element.tag == "Placemark":
            try:
                geometry = _geometry(element)
            except (ValueError, shapely.errors.ShapelyError):
                raise InputError(
                    f"{path}: the coordinates of the placemark {name!r:.60} make no shape. Each corner is "
                    "longitude,latitude with decimal points, and a space parts one corner from the next."
                ) from None
            yield Placemark(geometry, ({"name": name} if name else {}) | _data(element), folders)


def _data(placemark: Element) -> dict[str, Any]:
    texts = {"description": placemark.findtext("description")}
    texts |= {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
    texts |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
    return {name: text.strip() for name, text in texts.items() if text}


def _geometry(placemark: Element) -> BaseGeometry | None:
    """Its polygons if it has any, since a point beside them only places their label."""
    polygons = [
        shapely.Polygon(
            _corners(polygon.find("outerBoundaryIs/LinearRing")),
            [_corners(ring) for ring in polygon.iterfind("innerBoundaryIs/LinearRing")],
        )
        for polygon in placemark.iter("Polygon")
    ]
    polygons = polygons or [shapely.Polygon(_corners(ring)) for ring in placemark.iter("LinearRing")]
    if polygons:
        return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    parts = [shapely.Point(_corners(point)) for point in placemark.iter("Point")]
    parts += [shapely.LineString(_corners(line)) for line in placemark.iter("LineString")]
    if len(parts) > 1:
        return shapely.GeometryCollection(parts)
    return parts[0] if parts else None


def _corners(shape: Element | None) -> NDArray:
    """Longitudes and latitudes, without heights. Spaces beside commas are common, though not allowed."""
    text = "" if shape is None else shape.findtext("coordinates", "")
    corners = " ".join(text.split()).replace(", ", ",").replace(" ,", ",").split()
    if not corners or any(corner.count(",") not in (1, 2) for corner in corners):
        raise ValueError("a corner has two or three numbers")
    numbers = (float(number) for corner in corners for number in corner.split(",")[:2])
    return np.fromiter(numbers, float).reshape(-1, 2)
