"""A model's inputs on one tile, gathered from imagery, weather, crop maps, rasters and constants."""

import threading
from calendar import isleap
from collections.abc import Collection
from datetime import date
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.engine.tasks import Task
from fluxcore.flags import OUTSIDE_REGION
from fluxcore.imagery.access import Access
from fluxcore.imagery.cover_maps import FRACTIONS
from fluxcore.imagery.resample import lonlat
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.stack import Layers, load, masked
from fluxcore.physics.indices import ndvi
from fluxcore.physics.sharpen import HALO, sharpen
from fluxcore.physics.sun import solar_day
from fluxcore.weather import DAILY

_NAN = np.array(np.nan, np.float32)


class TileInputs:
    """What does not change with time is read once and kept."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.setup = task.setup
        self.geobox = task.tile.geobox
        self._fixed: Layers = {
            name: np.array(value, np.float32) for name, value in self.setup.constants.items()
        }
        self._crops: dict[int, Layers] = {}
        self._lock = threading.Lock()

    def at_scene(self, scene: Scene, names: Collection[str], access: Access | None = None) -> Layers:
        """`names`, `day` and `flags` as the scene saw the tile. An input that it lacks is NaN."""
        layers = self._imagery(scene, access or self.setup.access)
        if self._outside is not None:
            layers["flags"] = np.where(self._outside, np.uint16(OUTSIDE_REGION.mask), layers["flags"])
        time, day = self._timing(scene, layers)
        layers |= {"time": time, "day": day} | self.fixed(names, scene.day.year)
        weather = self.task.weather
        if weather and (wanted := [name for name in names if name not in layers and name in weather.names]):
            place = self.place if weather.gridded else ()
            layers |= weather.at([name for name in wanted if name not in DAILY], time, *place)
            if daily := DAILY.intersection(wanted):
                for one in np.unique(day):
                    for name, values in weather.daily(daily, one, *place).items():
                        layers[name] = np.where(day == one, values[0], layers.get(name, _NAN))
        return {name: layers.get(name, _NAN) for name in (*names, "day", "flags")}

    def fixed(self, names: Collection[str], year: int) -> Layers:
        """Those of `names` that hold all year. A year beyond the period takes the nearest crop map."""
        with self._lock:
            return self._fixed_for(names, year)

    def _fixed_for(self, names: Collection[str], year: int) -> Layers:
        found = {}
        for name in names:
            if name not in self._fixed and name in self.setup.rasters:
                self._fixed |= self.setup.rasters[name].read(self.geobox)
            elif name not in self._fixed and name in ("lon", "lat"):
                self._fixed[name] = _coordinate(self.geobox, name)
            if name in self._fixed:
                found[name] = self._fixed[name]
            elif name in FRACTIONS and self.task.crops:
                nearest = min(self.task.crops, key=lambda mapped: abs(mapped - year))
                if nearest not in self._crops:
                    self._crops = dict(list(self._crops.items())[-1:])
                    self._crops[nearest] = self.task.crops[nearest].read(self.geobox)
                found[name] = self._crops[nearest][name]
        return found

    @property
    def place(self) -> tuple[NDArray, NDArray]:
        lon, lat = self.fixed(("lon", "lat"), 0).values()
        return lon, lat

    @cached_property
    def _outside(self) -> NDArray | None:
        from rasterio.features import geometry_mask

        if self.task.area is None:
            return None
        if self.task.area.is_empty:
            return np.ones(self.geobox.shape.yx, bool)
        return geometry_mask([self.task.area], self.geobox.shape.yx, self.geobox.affine)

    def _imagery(self, scene: Scene, access: Access) -> Layers:
        if not self.setup.sharpen:
            return load(scene, self.geobox, access, self.setup.resampling)
        padded, inner = self._padded()
        layers = load(scene, padded, access, self.setup.resampling)
        clear = masked(layers)
        with np.errstate(invalid="ignore", divide="ignore"):
            cover = ndvi(clear["nir"], clear["red"])
        layers["surface_temperature"] = sharpen(clear["surface_temperature"], cover, self.setup.sharpen)
        return {name: array[inner] for name, array in layers.items()}

    def _padded(self) -> tuple[GeoBox, tuple[slice, slice]]:
        """The tile out to whole thermal cells and their neighbours, and its own place within that."""
        cell, grid = self.setup.sharpen, self.setup.grid
        left, top, right, bottom = grid.window(self.geobox.boundingbox.bbox)
        x, y = ((edge // cell - HALO) * cell for edge in (left, top))
        padded = grid.geobox(x, y, *((-(-edge // cell) + HALO) * cell for edge in (right, bottom)))
        return padded, (slice(top - y, bottom - y), slice(left - x, right - x))

    def _timing(self, scene: Scene, layers: Layers) -> tuple[NDArray, NDArray]:
        """UTC time and local solar day: the scene's own, or each pixel's where a band gives it."""
        start, day = np.array(scene.start, "datetime64[s]"), np.array(scene.day, "datetime64[D]")
        if "day_of_year" in layers:
            return start, day + days_into_composite(layers["day_of_year"], scene.day)
        if "solar_hour" in layers:  # the file's date is in UTC, and its clock local
            hours = (layers["solar_hour"] - self.place[0] / 15) % 24
        elif "utc_hour" in layers:
            hours = layers["utc_hour"]
        else:  # the middle, for a composite that does not say which day it saw
            return start, np.asarray(day + np.timedelta64((scene.last_day - scene.day).days // 2, "D"))
        time = start + np.rint(np.nan_to_num(hours) * 3600).astype("timedelta64[s]")
        return time, solar_day(time, self.place[0])


@lru_cache(maxsize=4)
def _coordinate(geobox: GeoBox, name: str) -> NDArray:
    """Kept, because a worker's next units are most often other dates of the same tile."""
    values = lonlat(geobox, (name,))[name]
    values.flags.writeable = False
    return values


def days_into_composite(day_of_year: NDArray, first: date) -> NDArray[np.timedelta64]:
    """A composite that starts in late December holds days of January, numbered from 1 again."""
    offset = np.nan_to_num(day_of_year - first.timetuple().tm_yday)
    return np.where(offset < -180, offset + 365 + isleap(first.year), offset).astype("timedelta64[D]")
