"""What the finders of microwave files share: each converts its channels to one encoding, as GeoTIFFs."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.warp import transform_bounds
from shapely.geometry.base import BaseGeometry

from fluxcore.geo.geometry import LONLAT, wrapped
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, Workspace
from fluxcore.imagery.resample import lonlat

MINUTES = "minutes"
"""The layer of each cell's time, counted from 00:00 UTC of the pass's day."""
_DAY = 1440
_NO_TIME = 65535

Layer = tuple[NDArray, GeoBox]
"""Kelvin, degrees or minutes, with NaN for no data."""


@dataclass(frozen=True)
class Overpass:
    """One satellite's passes in one direction, or in one half of the day."""

    id: str
    product: str
    platform: str
    direction: str
    day: datetime

    def converted(self, layers: Mapping[str, Layer], workspace: Workspace) -> Found:
        """The scene spans its whole UTC day and any cells seen beyond it, so that weather is read for all."""
        if lacking := [name for name in ("tb19", "tb37") if name not in layers]:
            workspace.warn(
                f"{self.id} has no vertical channel for {' or '.join(lacking)}, which EDVI needs. Add it."
            )
        minutes, grid = layers[MINUTES]
        minutes = np.where((minutes >= -_DAY) & (minutes < 2 * _DAY), np.rint(minutes), np.nan)
        first, last = float(np.nanmin(minutes, initial=0)), float(np.nanmax(minutes, initial=0))
        counts = {
            name: (np.where((values > 0) & (values < 655), np.rint(values * 100), 0), on)
            for name, (values, on) in layers.items()
            if name != MINUTES
        } | {MINUTES: (np.nan_to_num(minutes - first, nan=_NO_TIME), grid)}
        assets = {
            name: workspace.convert(f"{self.id}_{name}", values.astype(np.uint16), on)
            for name, (values, on) in counts.items()
        }
        properties = {
            "platform": self.platform.lower(),
            "fluxcore:pass": self.direction,
            "fluxcore:day": f"{self.day:%Y-%m-%d}",
        }
        start = self.day + timedelta(minutes=first)
        end = self.day + timedelta(seconds=max(last * 60, _DAY * 60 - 1))
        return Found(self.id, self.product, start, assets, end, properties=properties, outline=_box)


def assumed_minutes(local_hour: float, grid: GeoBox, workspace: Workspace, *, utc_day: bool) -> Layer:
    """For files without times. Their day is the UTC day, or else each cell's local one."""
    clock = f"{int(local_hour):02}:{local_hour % 1 * 60:02.0f}"
    workspace.warn(f"Some microwave files hold no times, so weather is read for {clock} local solar time.")
    minutes = local_hour * 60 - lonlat(grid, ("lon",))["lon"] * 4
    return minutes % _DAY if utc_day else minutes, grid


@contextmanager
def left_out_if_damaged(files: Collection[File], workspace: Workspace) -> Iterator[None]:
    """Around the conversion of these files, which are either used or named."""
    try:
        yield
    except (OSError, LookupError, ValueError, AttributeError, RuntimeError) as error:
        workspace.leave_out(files, f"damaged or changed ({error!s:.120}). Download it again")
    workspace.take(files)


def _box(grid: GeoBox) -> BaseGeometry:
    """A lon/lat box, since the ring around a polar or global grid encloses nothing."""
    west, south, east, north = transform_bounds(str(grid.crs), LONLAT, *grid.boundingbox.bbox)
    if (east - west) % 360 < 1e-3:
        west, east = -180, 180
    return wrapped(shapely.box(west, south, east + 360 if east < west else east, north))
