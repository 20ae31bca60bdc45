"""Finds MODIS granules: HDF4 files, and one raster for each layer as various services name them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import shapely
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from fluxcore.geo.geometry import footprint, rings, wrapped
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, SceneFiles, UnreadProductError, Workspace
from fluxcore.imagery.indexing.hdf4 import RADIUS, open_granule
from fluxcore.imagery.products import Product, known_products

KIND = r"M[OYC]D\d\d[A-Z]\d?[A-Z\d]{1,2}"
_GRANULE = re.compile(KIND + r"\.A\d{7}\.h\d\dv\d\d\.\d{3}(?:\.\d{13})?")
_RASTER = r"\.(?i:tiff?|jp2)"
_LAYER = re.compile(rf"(?P<before>.*?)(?P<id>{_GRANULE.pattern})(?:\.hdf)?[._](?P<layer>.+){_RASTER}")
_SITS = re.compile(
    rf"TERRA_MODIS_0(?P<h>\d\d)0(?P<v>\d\d)_(?P<layer>NDVI|EVI)_(?P<date>[\d-]{{10}}){_RASTER}"
)
_UNNAMED = re.compile(rf".*(?:Lai_500m|FparLai_QC|sur_refl_|LST_Day_1km|16_days_).*{_RASTER}")
_ABBREVIATED = {  # in the MODIS archive on AWS
    "ndvi_b01": "NDVI",
    "evi_b02": "EVI",
    "viq_b03": "VI_Quality",
    "rr_b04": "red_reflectance",
    "nirr_b05": "NIR_reflectance",
    "br_b06": "blue_reflectance",
    "mirr_b07": "MIR_reflectance",
    "cdoy_b11": "composite_day_of_the_year",
    "pr_b12": "pixel_reliability",
}
_EARTH_ENGINE = {  # by the start of the product's name
    "09A1": {"QA": "sur_refl_qc_500m", "StateQA": "sur_refl_state_500m", "DayOfYear": "sur_refl_day_of_year"},
    "09Q1": {"QA": "sur_refl_qc_250m", "State": "sur_refl_state_250m"},
    "11": {"Day_view_angle": "Day_view_angl"},
    "13": {
        "DetailedQA": "VI_Quality",
        "SummaryQA": "pixel_reliability",
        "DayOfYear": "composite_day_of_the_year",
        "sur_refl_b01": "red_reflectance",
        "sur_refl_b02": "NIR_reflectance",
        "sur_refl_b03": "blue_reflectance",
        "sur_refl_b07": "MIR_reflectance",
    },
    "15": {"Lai": "Lai_500m"},
}
_PLATFORMS = {"MOD": "terra", "MYD": "aqua", "MCD": "terra-aqua"}
_VERSIONS = ("006", "061")
"""Collections 6 and 6.1 are encoded alike."""


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    granules: dict[str, SceneFiles] = defaultdict(list)
    # HDF4 files come last, and supply only the layers that do not lie beside them as rasters.
    for file in sorted(files, key=_is_hdf4):
        try:
            if _is_hdf4(file):
                _convert(file, granules, workspace)
            elif named := _named(file, workspace):
                name, layer, before = named
                if key := acquisition(name, workspace).key(layer):
                    granules[name].append((key, (file.folder, before), file))
                else:
                    workspace.pass_over(file, layer)
        except UnreadProductError as error:
            workspace.leave_out([file], str(error))
    for name, rasters in granules.items():
        yield from acquisition(name, workspace).holding(rasters)


def explain_unnamed(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    """Finds no scene, but says what MODIS layers under other names lack."""
    workspace.leave_out(
        (file for file in files if _UNNAMED.fullmatch(file.name)),
        "the names of these MODIS layers do not give the product, date and tile. Name them as in "
        "MCD15A3H.A2017149.h18v04.061_Lai_500m.tif",
    )
    return iter(())


def acquisition(name: str, workspace: Workspace) -> Found:
    """The granule with this id, without its files."""
    kind, day, _, version, *_ = name.split(".")
    product = _products().get(kind[3:])
    if product is None or not re.match(product.id_pattern or "", name):
        raise UnreadProductError(
            f"{kind} is not among the MODIS products that are read ({', '.join(_products())})"
        )
    if version not in _VERSIONS:
        raise UnreadProductError(f"version {version} of {kind} is not read. Download version 061")
    if version != _VERSIONS[-1]:
        workspace.warn(f"{kind} of version {version} is indexed as {product.name}, which is encoded alike.")
    start = _day(day, "A%Y%j")
    exported = next(names for prefix, names in _EARTH_ENGINE.items() if kind[3:].startswith(prefix))
    return Found(
        name,
        product.name,
        start,
        end=start + timedelta(product.revisit_days, seconds=-1),
        properties={"platform": _PLATFORMS[kind[:3]]},
        outline=_outline,
        aliases=_ABBREVIATED | exported,
    )


def _day(text: str, form: str) -> datetime:
    try:
        return datetime.strptime(text, form)
    except ValueError:
        raise UnreadProductError("the name holds no real date") from None


def _is_hdf4(file: File) -> bool:
    return file.name.lower().endswith(".hdf")


def _named(file: File, workspace: Workspace) -> tuple[str, str, str] | None:
    """The granule's id, the layer, and whatever else in the name tells one clip from another."""
    if match := _LAYER.fullmatch(file.name):
        return match["id"], match["layer"], match["before"]
    if match := _SITS.fullmatch(file.name):
        workspace.warn("Files named TERRA_MODIS_… do not state their product, and are taken as MOD13Q1.")
        day = _day(match["date"], "%Y-%m-%d")
        return f"MOD13Q1.A{day:%Y%j}.h{match['h']}v{match['v']}.061", match["layer"], ""
    return None


@cache
def _products() -> dict[str, Product]:
    return {product.name.split("-")[1]: product for product in known_products() if product.sensor == "modis"}


def _convert(file: File, granules: dict[str, SceneFiles], workspace: Workspace) -> None:
    """Adds the layers of an HDF4 file that do not lie beside it as rasters already."""
    origin = (file.folder, "")

    def beside(name: str) -> set[str]:
        return {key for key, place, _ in granules[name] if place == origin}

    workspace.take([file])
    named = _GRANULE.search(file.name)
    if named:
        wanted = {name for name, _ in acquisition(named[0], workspace).layers.values()}
        if len(beside(named[0])) == len(wanted):
            return
    try:
        with open_granule(file) as granule:
            named = named or _GRANULE.search(granule.name)
            if not named:
                raise UnreadProductError("it is not a MODIS tile under its published name")
            scene, held = acquisition(named[0], workspace), beside(named[0])
            for layer in granule.layers:
                key = scene.key(layer)
                if key and key not in held:
                    converted = workspace.convert(f"{scene.id}_{key}", *granule.read(layer), file)
                    granules[scene.id].append((key, origin if held else file.href, converted))
    except ImportError:
        raise UnreadProductError("HDF4 needs an extra. Run: pip install 'fluxcore[hdf4]'") from None
    except ValueError as error:
        raise UnreadProductError(f"it cannot be read ({error}). Download it again") from None


def _outline(grid: GeoBox) -> BaseGeometry:
    """The outer sinusoidal tiles reach off the globe, where the inverse projection wraps round or fails."""
    if "sinu" not in str(grid.crs).lower():
        return footprint(grid)
    x, y = (axis[0] / RADIUS for axis in rings(np.array(grid.boundingbox.bbox)))
    lon = np.clip(np.degrees(x / np.maximum(np.cos(y), 1e-9)), -180, 180)
    return wrapped(shapely.Polygon(np.column_stack([lon, np.degrees(y)]).round(7)))
