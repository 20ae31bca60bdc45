"""What the page's script is told about one collection."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from pyproj import CRS

from fluxcore.geo.geometry import LONLAT, transformer
from fluxcore.remote.network import concurrently
from fluxcore.results.report.layers import Layers
from fluxcore.results.report.mosaic import Canvas
from fluxcore.results.report.survey import Survey, SurveyedTile, flag_shares, regional, span
from fluxcore.results.support import amount_of, in_words, total_column

_MESH_METRES, _MESH_INTERVALS = 10_000, 32
_EVEN = 1.02
"""Up to this ratio between the areas of a tile's pixels, their plain mean is called area-weighted."""


def view(survey: Survey, layers: Layers) -> dict[str, Any]:
    """A collection's grid, variables and dates. Its maps are drawn into `layers` on the way."""
    canvas, (whole_area, region_area) = Canvas.within_budget(survey), survey.areas()
    crs, step = CRS(survey.properties["proj:code"]), survey.properties["fluxcore:step"]

    def date(tiles: list[SurveyedTile]) -> dict[str, Any]:
        paths, cover_means = layers.maps(survey, canvas, tiles)
        return {
            "when": tiles[0].when,
            "label": _label(step, tiles),
            "span": span(tiles),
            "maps": paths,
            "plot": layers.plot(tiles),
            "statistics": {
                name: regional(tiles, name, region_area, cover_means.get(name)) for name in survey.variables
            },
            "flags": flag_shares(tiles, whole_area),
        }

    dates = list(map(date, survey.dates) if layers.store.local else concurrently(date, survey.dates))
    unit_name = crs.axis_info[0].unit_name
    unit = {"metre": " m", "degree": "°"}.get(unit_name, f" {unit_name}")
    return {
        "id": survey.id,
        "recipe": survey.id.rpartition("-")[0],
        "step": step,
        "width": canvas.width,
        "height": canvas.height,
        "reduction": canvas.reduction,
        "pixel": f"{survey.lattice.a:g}{unit}",
        "cell": f"{canvas.transform.a:g}{unit}",
        "crs": crs.name,
        "area": region_area,
        "uneven": survey.uneven > _EVEN,
        "mesh": _mesh(canvas, crs),
        "variables": [_variable(survey, name, dates) for name in survey.variables],
        "flags": survey.flags,
        "dates": dates,
    }


def _label(step: str, tiles: list[SurveyedTile]) -> str:
    """A scene is named by its local day, as its folder is, though its time in UTC may fall on another."""
    first, last = (time[:10] for time in span(tiles))
    lasting = any(tile.summary.start != tile.summary.end for tile in tiles)
    if step != "scene":
        return first if first == last else f"{first} to {last}"
    day, _, overpass = tiles[0].when.partition("_")
    until = f" to {last}" if lasting and first != last else ""
    return f"{day[:4]}-{day[4:6]}-{day[6:]}{until} {overpass}".strip()


def _variable(survey: Survey, name: str, dates: list[dict[str, Any]]) -> dict[str, Any]:
    render = survey.properties["renders"][name]
    found = [date["statistics"][name] for date in dates if date["statistics"][name]]
    seen = [min((s["low"] for s in found), default=0), max((s["high"] for s in found), default=1)]
    colormap = next((known for known in colormaps if known.lower() == render["colormap_name"]), "viridis")
    return {
        "name": name,
        "title": render["title"],
        "unit": survey.latest["assets"][name]["unit"],
        "range": render.get("rescale", [seen])[0],
        "colours": colormaps[colormap](np.linspace(0, 1, 33), bytes=True)[:, :3].tolist(),
    } | _support(survey, name)


def _support(survey: Survey, name: str) -> dict[str, Any]:
    """What a variable is a value of, how its mean is weighted, and its total's column and unit."""
    if name not in survey.quantities:
        return {}
    quantity = survey.quantities[name]
    amount = amount_of(quantity, survey.quantities)
    return {
        "support": in_words(quantity),
        "area": quantity.area,
        "byCover": name in survey.by_cover,
        "errorOf": quantity.error_of,
        "total": amount and {"column": total_column(quantity, amount), "unit": amount.unit},
    }


def _mesh(canvas: Canvas, crs: CRS) -> dict[str, Any]:
    """Longitudes and latitudes at even steps over the canvas, between which the page interpolates."""
    metres = max(canvas.width, canvas.height) * canvas.transform.a * crs.axis_info[0].unit_conversion_factor
    intervals = 1 if crs.is_geographic else min(ceil(metres / _MESH_METRES), _MESH_INTERVALS)
    x, y = np.meshgrid(*(np.linspace(0, size, intervals + 1) for size in (canvas.width, canvas.height)))
    corner = canvas.transform
    lon, lat = transformer(crs.srs, LONLAT).transform(
        corner.c + x.ravel() * corner.a, corner.f + y.ravel() * corner.e
    )
    return {
        "intervals": intervals,
        "geographic": crs.is_geographic,
        "lon": lon.round(6).tolist(),
        "lat": lat.round(6).tolist(),
    }
