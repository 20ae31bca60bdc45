"""A user's own raster as an input: leaf area, elevation or canopy height."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.flags import NO_DATA
from fluxcore.geo.geometry import Bounds
from fluxcore.imagery.raster_files import RasterBand, RasterSpec, with_band
from fluxcore.imagery.scenes import Asset, Scene
from fluxcore.quantities import find_input
from fluxcore.remote.access import Access


@dataclass(frozen=True)
class Mosaic:
    """Files that do not change with time, and how to reach them."""

    scenes: tuple[Scene, ...]
    access: Access
    warnings: tuple[str, ...] = ()

    @property
    def digest(self) -> bytes:
        return b"".join(scene.digest for scene in self.scenes)

    def read(self, geobox: GeoBox) -> dict[str, NDArray]:
        """Each band, NaN where it has no value. Much finer pixels are averaged.

        An impossible value never enters an average. Where one is left, the model flags it as out of range.
        """
        from fluxcore.imagery.stack import load, merge

        layers = merge(load(scene, geobox, self.access, "auto") for scene in self.scenes)
        missing = (layers.pop("flags") & NO_DATA.mask) != 0
        for band in layers.values() if missing.any() else ():
            band[missing] = np.nan
        return layers


def open_input(spec: RasterSpec, name: str, access: Access, bounds: Bounds) -> Mosaic:
    """A raster as the input `name`, in that input's unit. It is checked within these lon/lat bounds."""
    quantity = find_input(name)
    assert quantity is not None

    def opened(band: RasterBand) -> Mosaic:
        doubt = band.doubt(quantity, bounds)
        scene = _timeless(spec.file_name, {name: band.asset(band.encoding(quantity), access)})
        return Mosaic((scene,), access, (doubt,) if doubt else ())

    return with_band(spec, name, access, opened)


def _timeless(name: str, assets: dict[str, Asset]) -> Scene:
    epoch = datetime(1970, 1, 1)
    return Scene(name, epoch, epoch, epoch.date(), shapely.Polygon(), assets, sources=((name, None),))
