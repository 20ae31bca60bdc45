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
from fluxcore.imagery.indexing.files import File, Found, Workspace, copies
from fluxcore.imagery.indexing.hdf4 import RADIUS, open_granule
from fluxcore.imagery.products import Band, Product, Quality, known_products

_KIND = r"(?P<kind>M[OYC]D\d\d[A-Z]\w{1,2})"
_GRANULE = re.compile(_KIND + r"\.A\d{7}\.h\d\dv\d\d\.\d{3}(?:\.\d{13})?")
_RASTER = r"\.(?i:tiff?|jp2)"
_LAYER = re.compile(rf"(?P<before>.*?)(?P<id>{_GRANULE.pattern})(?:\.hdf)?[._](?P<layer>.+){_RASTER}")
_APPEEARS = re.compile(
    rf"{_KIND}\.(?P<version>\d{{3}})_(?P<layer>.+)_(?:doy(?P<doy>\d{{7}})\d*|(?P<date>\d{{8}})T\d{{6}})_"
    rf"(?P<area>aid\d+){_RASTER}"
)
_SITS = re.compile(
    rf"TERRA_MODIS_0(?P<h>\d\d)0(?P<v>\d\d)_(?P<layer>NDVI|EVI)_(?P<date>[\d-]{{10}}){_RASTER}"
)
_UNNAMED = re.compile(rf".*(?:Lai_500m|sur_refl_|LST_Day_1km|16_days_).*{_RASTER}")
_ABBREVIATED = {  # in the MODIS archive on AWS
    "ndvi_b01": "ndvi",
    "evi_b02": "evi",
    "viq_b03": "vi_quality",
    "rr_b04": "red_reflectance",
    "nirr_b05": "nir_reflectance",
    "br_b06": "blue_reflectance",
    "mirr_b07": "mir_reflectance",
    "cdoy_b11": "composite_day_of_the_year",
    "pr_b12": "pixel_reliability",
}
_PLATFORMS = {"MOD": "terra", "MYD": "aqua", "MCD": "terra-aqua"}
_VERSIONS = ("006", "061")
"""Collections 6 and 6.1 are encoded alike."""

Rasters = dict[str, list[tuple[str, object, File]]]
"""By granule id: each file's asset key, and its origin."""


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    granules: Rasters = defaultdict(list)
    for file in files:
        try:
            named = _named(file, workspace)
        except ValueError:
            workspace.warn(f"Left out {file.href}, whose name holds no real date.")
            continue
        if named and (product := _product(named[0], workspace)) and (key := _key(product, named[1])):
            granules[named[0]].append((key, (file.folder, named[2]), file))
    for file in files:
        if file.name.lower().endswith(".hdf"):
            _convert(file, granules, workspace)
    for name, rasters in granules.items():
        for assets in copies(rasters):
            if found := _found(name, assets, workspace):
                yield found


def _named(file: File, workspace: Workspace) -> tuple[str, str, str] | None:
    """The granule's id, the layer, and whatever else in the name tells one clip from another."""
    if match := _LAYER.fullmatch(file.name):
        return match["id"], match["layer"], match["before"]
    if match := _APPEEARS.fullmatch(file.name):
        day = match["doy"] or f"{datetime.fromisoformat(match['date']):%Y%j}"
        return f"{match['kind']}.A{day}.{match['area']}.{match['version']}", match["layer"], ""
    if match := _SITS.fullmatch(file.name):
        workspace.warn("Files named TERRA_MODIS_… do not state their product, and are taken as MOD13Q1.")
        day = f"{datetime.fromisoformat(match['date']):%Y%j}"
        return f"MOD13Q1.A{day}.h{match['h']}v{match['v']}.061", match["layer"], ""
    if _UNNAMED.fullmatch(file.name):
        workspace.warn(
            f"Left out MODIS layers in {file.folder}, whose names do not give the product, date and tile. "
            "Name them as in MCD15A3H.A2017149.h18v04.061_Lai_500m.tif."
        )
    return None


@cache
def _products() -> dict[str, Product]:
    return {product.name.split("-")[1]: product for product in known_products() if product.sensor == "modis"}


def _product(name: str, workspace: Workspace) -> Product | None:
    kind, _, _, version, *_ = name.split(".")
    product = _products().get(kind[3:])
    if product is None or not re.match(product.id_pattern or "", name):
        workspace.warn(f"Left out {kind}: the MODIS products that are read are {', '.join(_products())}.")
    elif version not in _VERSIONS:
        workspace.warn(f"Left out {kind} of version {version}. Download version 061.")
    else:
        return product
    return None


def _layers(product: Product) -> list[Band | Quality]:
    return [*product.bands.values(), *product.quality.values()]


def _key(product: Product, layer: str) -> str | None:
    plain = re.sub(r"^.*16_days_", "", re.sub(r"\W+", "_", layer.lower()))
    keys = {known.assets[-1].lower(): known.assets[-1] for known in _layers(product)}
    return keys.get(_ABBREVIATED.get(plain, plain))


def _convert(file: File, granules: Rasters, workspace: Workspace) -> None:
    """Adds the layers of an HDF4 file that do not lie beside it as rasters already."""
    origin = (file.folder, "")

    def beside(name: str) -> set[str]:
        return {key for key, place, _ in granules[name] if place == origin}

    if named := _GRANULE.search(file.name):
        product = _product(named[0], workspace)
        if product is None or len(beside(named[0])) == len(_layers(product)):
            return
    try:
        with open_granule(file) as granule:
            if not (named := named or _GRANULE.search(granule.name)):
                workspace.warn(f"Left out {file.href}, which is not a MODIS tile under its published name.")
            elif product := _product(named[0], workspace):
                held = beside(name := named[0])
                granules[name] += [
                    (
                        key,
                        origin if held else file.href,
                        workspace.convert(f"{name}_{key}", *granule.read(layer)),
                    )
                    for layer in granule.layers
                    if (key := _key(product, layer)) and key not in held
                ]
    except ImportError:
        workspace.warn("Left out HDF4 files. To read them, run: pip install 'fluxcore[hdf4]'.")
    except ValueError as error:
        workspace.warn(f"Left out {file.href}, which cannot be read ({error}). Download it again.")


def _found(name: str, assets: dict[str, File], workspace: Workspace) -> Found | None:
    kind, day, _, version, *_ = name.split(".")
    product = _products()[kind[3:]]
    if not any(band.assets[-1] in assets for band in product.bands.values()):
        return None
    if "solar_hour" in product.bands and product.bands["solar_hour"].assets[-1] not in assets:
        workspace.warn(f"Left out {name}: without Day_view_time its time of day is unknown. Add that layer.")
        return None
    try:
        start = datetime.strptime(day, "A%Y%j")
    except ValueError:
        workspace.warn(f"Left out {name}, whose name holds no real date.")
        return None
    if version != _VERSIONS[-1]:
        workspace.warn(f"{kind} of version {version} is indexed as {product.name}, which is encoded alike.")
    end = start + timedelta(product.revisit_days, seconds=-1)
    properties = {"platform": _PLATFORMS[kind[:3]]}
    return Found(name, product.name, start, assets, end, properties=properties, outline=_outline)


def _outline(grid: GeoBox) -> BaseGeometry:
    """The outer sinusoidal tiles reach off the globe, where the inverse projection wraps round or fails."""
    if "sinu" not in str(grid.crs).lower():
        return footprint(grid)
    x, y = (axis[0] / RADIUS for axis in rings(np.array(grid.boundingbox.bbox)))
    lon = np.clip(np.degrees(x / np.maximum(np.cos(y), 1e-9)), -180, 180)
    return wrapped(shapely.Polygon(np.column_stack([lon, np.degrees(y)]).round(7)))
