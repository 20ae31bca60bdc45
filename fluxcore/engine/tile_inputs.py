"""A model's inputs on one tile, gathered from imagery, weather, cover maps, rasters and constants."""

import threading
from calendar import isleap
from collections.abc import Callable, Collection, Sequence
from datetime import date
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.covers.fractions import share
from fluxcore.covers.table import fraction_name
from fluxcore.engine.period import Period
from fluxcore.engine.tasks import Task
from fluxcore.errors import SourceError, UnreadableFileError
from fluxcore.flags import NO_DATA, OTHER_COVER, OUTSIDE_REGION, blocking, flag_dtype
from fluxcore.imagery.cover_maps import CoverMaps
from fluxcore.imagery.decoding import Layers, masked, merge
from fluxcore.imagery.resample import lonlat, pixel_metres
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.stack import SceneCube
from fluxcore.models.base import Fields, Stage
from fluxcore.models.empty_inputs import empty_inputs
from fluxcore.models.kernels import apply
from fluxcore.physics.indices import ndvi
from fluxcore.physics.sharpen import HALO, sharpen
from fluxcore.physics.sun import solar_day
from fluxcore.weather import DAILY

_NAN = np.array(np.nan, np.float32)
_GRAZE = 0.02
"""Metres. A region that reaches no further than this into a pixel only meets its edge."""
_SAMPLED_SIDE = 256
"""About this many pixels along each side of a tile go into a sample of it."""


class TileInputs:
    """The inputs of one task. What does not change with time is read once and kept."""

    def __init__(self, task: Task) -> None:
        self.task, self.setup, self.model = task, task.setup, task.setup.model
        self.geobox = task.geobox
        self.weather = task.weather
        """The weather that scenes are seen under."""
        self.flag_type = np.dtype(flag_dtype(self.model.flags))
        self.skipped: set[tuple] = set()
        """The keys of the scenes that could not be read, and that their source allows to be left out."""
        self._fixed: Layers = {
            name: np.array(value, np.float32) for name, value in self.setup.constants.items()
        }
        self._fractions: dict[bytes, Layers] = {}
        self.empty_inputs: set[str] = set()
        """A sentence for each input that left a map without any value."""
        self._lock = threading.RLock()

    @cached_property
    def cube(self) -> SceneCube:
        """All the task's scenes as one lazy cube. For sharpening it reaches a little beyond the tile."""
        scenes = {id(scene): scene for unit in self.task.units for scene in unit.scenes}
        geobox = self._padded[0] if self.setup.sharpen else self.geobox
        return SceneCube(list(scenes.values()), geobox, self.setup.accesses, self.setup.resampling)

    def results(
        self,
        scenes: Sequence[Scene],
        stage: Stage,
        kernel: Callable[[Fields], Fields],
        also: Collection[str] = (),
        inspect: Callable[[Layers], None] | None = None,
    ) -> Layers:
        """A stage's outputs and `flags` for overlapping scenes, each at its own time, merged into one map.

        Args:
            scenes: The best first.
            stage: What the kernel reads and gives.
            kernel: One of the model's.
            also: Inputs to return beside the outputs, other than weather.
            inspect: Is shown an even sample of each scene's inputs.
        """
        complete, blocks = partial(self._with_weather, stage.inputs), blocking(self.model.flags)

        def of(scene: Scene) -> Layers:
            seen = self._without_weather(scene, (*stage.inputs, *also))
            if inspect:
                inspect(complete(_sample(seen)))
            outputs = apply(self.model, stage, kernel, seen, complete=complete)
            if _is_empty(outputs["flags"], blocks) and not _is_empty(seen["flags"], blocking()):
                required = self._with_weather(stage.required, seen)
                self.empty_inputs.update(empty_inputs(stage.required, required))
            return outputs | {name: seen[name] for name in also}

        return merge(map(of, scenes), blocks)

    def at_scene(self, scene: Scene, names: Collection[str], decoded: Layers | None = None) -> Layers:
        """`names`, `day` and `flags` as the scene saw the tile. An input that it lacks is NaN.

        `decoded` holds the scene's layers on the cube's grid, if they have been read already.
        """
        seen = self._without_weather(scene, names, decoded)
        return self._with_weather((*names, "day"), seen)

    def _without_weather(self, scene: Scene, names: Collection[str], decoded: Layers | None = None) -> Layers:
        """`flags`, those of `names` that do not come from the weather, and when and where to take that."""
        reasons = self._outside if decoded else self._reasons(scene)
        layers = decoded or self._load(scene, None if self.setup.sharpen else reasons)
        if self.setup.sharpen:
            layers = self._sharpened(layers)
        if reasons is not None and (decoded or self.setup.sharpen):
            layers["flags"] = np.where(reasons == 0, layers["flags"], reasons)
        time, day = self._timing(scene, layers)
        if self.weather and self.weather.gridded and self.weather.names.intersection(names):
            names = (*names, "lon", "lat")
        kept = {name: layers[name] for name in (*names, "flags") if name in layers}
        return kept | {"time": time, "day": day} | self.fixed(names, scene.day)

    def _with_weather(self, names: Collection[str], seen: Fields) -> Layers:
        """`names` and `flags`, from all or any part of what `_without_weather` gave."""
        layers, weather = dict(seen), self.weather
        if weather and (wanted := [name for name in names if name not in layers and name in weather.names]):
            time, day = seen["time"], seen["day"]
            place = (seen["lon"], seen["lat"]) if weather.gridded else ()
            layers |= weather.at([name for name in wanted if name not in DAILY], time, *place)
            for one in np.unique(day) if DAILY.intersection(wanted) else ():
                for name, values in weather.daily(DAILY.intersection(wanted), one, *place).items():
                    layers[name] = (
                        np.where(day == one, values[0], layers.get(name, _NAN)) if day.ndim else values[0]
                    )
        return {name: layers.get(name, _NAN) for name in (*names, "flags")}

    def fixed(self, names: Collection[str], day: date | None = None) -> Layers:
        """Those of `names` that hold for a whole season: the one that `day` lies in."""
        found = {}
        with self._lock:
            for name in names:
                if name not in self._fixed:
                    self._fixed |= self._first_read(name)
                if name in self._fixed:
                    found[name] = self._fixed[name]
                elif self.task.covers and day and name in self.task.covers.fractions:
                    found[name] = self._fractions_on(self.task.covers, day)[name]
        return found

    def _fractions_on(self, covers: CoverMaps, day: date) -> Layers:
        """The last maps are kept, since other tasks may push them out of the worker's small cache."""
        digest = covers.digest(day, day)
        if digest not in self._fractions:
            self._fractions = {digest: covers.on(day, self.geobox)}
        return self._fractions[digest]

    def spells(self, period: Period) -> list[Period]:
        """The period, cut on each day on which the cover may change."""
        if self.task.covers is None:
            return [period]
        return [Period(*ends) for ends in self.task.covers.spells(period.first, period.last)]

    def cover_fraction(self, day: date) -> NDArray | None:
        """Each pixel's share under the model's `per_cover`; None if its values are of all the ground.

        It is NaN outside the region, and where the cover is not known.
        """
        covers = self.model.per_cover
        if not covers:
            return None
        mapped = np.minimum(share(self.fixed([fraction_name(name) for name in covers], day), covers), 1)
        mapped = np.broadcast_to(mapped, self.geobox.shape.yx)
        return mapped if self._outside is None else np.where(self._outside, _NAN, mapped)

    def unmapped(self, day: date) -> NDArray | None:
        """`other_cover` for each pixel that has none of the model's `per_cover`, and 0 elsewhere."""
        mapped = self.cover_fraction(day)
        if mapped is None or mapped.all():
            return None
        return np.where(mapped == 0, np.uint16(OTHER_COVER.mask), np.uint16(0))

    @property
    def place(self) -> tuple[NDArray, NDArray]:
        """The longitude and latitude of each pixel."""
        lon, lat = self.fixed(("lon", "lat")).values()
        return lon, lat

    def _first_read(self, name: str) -> Layers:
        if name in self.setup.rasters:
            return self.setup.rasters[name].read(self.geobox)
        if name in ("lon", "lat"):
            return {name: _coordinate(self.geobox, name)}
        return {}

    def find_peaks(self) -> None:
        """Make each pixel's highest values over the season's scenes inputs of all that follows."""
        stage = self.model.peaks
        assert stage is not None
        highest: Layers = dict.fromkeys(stage.outputs, _NAN)
        for scene in self.task.units[0].season:
            inputs = self.at_scene(
                scene, stage.inputs, self._load(scene, None if self.setup.sharpen else self._outside)
            )
            found = apply(self.model, stage, self.model.peak, inputs)
            highest = {name: np.fmax(values, found[name]) for name, values in highest.items()}
        self._fixed |= highest

    def _load(self, scene: Scene, reasons: NDArray | None) -> Layers:
        with self._lock:
            cube = self.cube
        try:
            return cube.load(scene, reasons)
        except UnreadableFileError as error:
            key = self.setup.source_keys[scene.source]
            if scene.source not in self.setup.skip_unreadable:
                raise SourceError(
                    f"{error} If it is lost for good, leave it out with `{key}.exclude: [{scene.id}]`, "
                    f"or let any such scene be skipped and recorded with `{key}.skip_unreadable: true`."
                ) from None
        self.skipped.add(scene.key)
        shape = cube.geobox.shape.yx
        flags: NDArray = np.full(shape, NO_DATA.mask, np.uint16)
        empty = {name: np.full(shape, _NAN) for name in scene.assets}
        return empty | {"flags": flags if reasons is None else np.where(reasons == 0, flags, reasons)}

    def _reasons(self, scene: Scene) -> NDArray | None:
        """The flags of the pixels that get no value whatever the scene shows, and so need not be read."""
        unmapped = self.unmapped(scene.day) if self.task.units[0].step == "scene" else self._never_mapped
        if unmapped is None or self._outside is None:
            return self._outside if unmapped is None else unmapped
        return unmapped | self._outside

    @cached_property
    def _never_mapped(self) -> NDArray | None:
        """`other_cover` for the pixels that have none of the model's covers on any of the task's days."""
        days = [unit.days for unit in self.task.units]
        never = np.ones(self.geobox.shape.yx, bool)
        for spell in self.spells(Period(min(d.first for d in days), max(d.last for d in days))):
            unmapped = self.unmapped(spell.first)
            if unmapped is None:
                return None
            never &= unmapped != 0
        return np.where(never, np.uint16(OTHER_COVER.mask), np.uint16(0))

    @cached_property
    def _outside(self) -> NDArray | None:
        """`outside_region` for the pixels that the region does not touch.

        A pixel that it only partly covers is kept, so that a total over the region itself is whole.
        """
        from rasterio.features import geometry_mask

        if self.task.area is None:
            return None
        area = self.task.area.buffer(
            -_GRAZE * self.geobox.affine.a / pixel_metres(self.geobox), join_style="mitre"
        )
        outside = np.ones(self.geobox.shape.yx, bool)
        if not area.is_empty:
            outside = geometry_mask([area], self.geobox.shape.yx, self.geobox.affine, all_touched=True)
        return np.where(outside, np.uint16(OUTSIDE_REGION.mask), np.uint16(0))

    def _sharpened(self, layers: Layers) -> Layers:
        clear = masked(layers)
        if "surface_temperature" in clear:
            with np.errstate(invalid="ignore", divide="ignore"):
                cover = np.asarray(ndvi(clear["nir"], clear["red"]))
            layers["surface_temperature"] = sharpen(clear["surface_temperature"], cover, self.setup.sharpen)
        return {name: array[self._padded[1]] for name, array in layers.items()}

    @cached_property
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


def flat(array: NDArray, pixels: slice) -> NDArray:
    """A run of a map's flattened pixels. A value that is the same everywhere stays a single one."""
    if array.ndim == 0 or not any(array.strides):
        return np.asarray(array.flat[0])
    return array.reshape(-1)[pixels]


def _is_empty(flags: NDArray, blocks: int) -> bool:
    """Whether every pixel has one of these reasons. A look at a few nearly always settles it."""
    return bool((flags[::8, ::8] & blocks).all() and (flags & blocks).all())


def _sample(layers: Layers) -> Layers:
    step = max(1, max(layers["flags"].shape) // _SAMPLED_SIDE)
    return {name: array[::step, ::step] if array.ndim == 2 else array for name, array in layers.items()}


@lru_cache(maxsize=4)
def _coordinate(geobox: GeoBox, name: str) -> NDArray:
    """Kept, because a worker's next units are most often other dates of the same tile."""
    values = lonlat(geobox, (name,))[name]
    values.flags.writeable = False
    return values


def days_into_composite(day_of_year: NDArray, first: date) -> NDArray[np.timedelta64]:
    """Days from a composite's first day to that on which each pixel was seen.

    A composite that starts in late December holds days of January, numbered from 1 again.
    """
    offset = np.nan_to_num(day_of_year - first.timetuple().tm_yday)
    year = 366 if isleap(first.year) else 365
    return np.where(offset < -180, offset + year, offset).astype("timedelta64[D]")
