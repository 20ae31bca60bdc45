"""What the client sends to a worker, and what comes back. Pixels never pass through the client."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from typing import NamedTuple

import numpy as np
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from fluxcore.engine.grid import Grid, Tile
from fluxcore.engine.period import Period
from fluxcore.imagery.cover_maps import CoverMaps
from fluxcore.imagery.rasters import Mosaic
from fluxcore.imagery.reader import Resampling
from fluxcore.imagery.scenes import Scene
from fluxcore.models.base import Model
from fluxcore.physics.smoothing import SMOOTHING_REACH
from fluxcore.remote.access import Access
from fluxcore.store import layout
from fluxcore.store.items import Template
from fluxcore.version import __version__
from fluxcore.weather import DAILY, Weather

Pass = tuple[Scene, ...]
"""The scenes of one source on one local day under a tile, the best first."""


@dataclass(frozen=True)
class Interpolation:
    """How observations become days, and days a total: the recipe's `series`, with its defaults settled."""

    max_gap: int
    min_coverage: float
    smooth: bool
    smooth_guide: bool = False

    @property
    def reach(self) -> int:
        """Days to each side of a span within which a scene bears on it."""
        return self.max_gap + (SMOOTHING_REACH if self.smooth else 0)

    @property
    def guide_reach(self) -> int:
        """The same for a scene of the second sensor, whose shape fills the gaps."""
        return self.reach + self.max_gap + (SMOOTHING_REACH if self.smooth_guide else 0)


@dataclass(frozen=True)
class Setup:
    """All that is the same for every unit of a run.

    Attributes:
        accesses: How to reach each source, in the order that `Scene.source` counts. The guide comes last.
        source_keys: The recipe's key for each of those sources, for messages.
        skip_unreadable: The sources whose dead scenes are to be left out.
        constants: The inputs that the recipe gives as numbers.
        rasters: Those that it gives as files.
        sharpen: Pixels along a side of a coarse thermal cell; 0 for no sharpening.
        templates: What the items of each step share.
    """

    model: Model
    grid: Grid
    resampling: Resampling
    accesses: tuple[Access, ...]
    source_keys: tuple[str, ...]
    skip_unreadable: frozenset[int]
    constants: Mapping[str, float]
    rasters: Mapping[str, Mosaic]
    sharpen: int
    interpolation: Interpolation
    templates: Mapping[str, Template] = field(default_factory=dict)
    version: str = __version__


@dataclass(frozen=True, slots=True)
class Unit:
    """A unit of work, which becomes one item: a tile at one scene date, or over one day, month or period.

    Attributes:
        when: Its time, as it is written in paths.
        passes: Those of the recipe's sources that bear on it.
        guides: Those of the second sensor, if there is one.
        season: The scenes over which the model's `peaks` are taken, if it has any.
        fingerprint: A digest of all that decides its values.
    """

    collection: str
    step: str
    when: str
    tile: Tile
    days: Period
    passes: tuple[Pass, ...]
    guides: tuple[Pass, ...] = ()
    season: tuple[Scene, ...] = ()
    fingerprint: str = ""

    @property
    def id(self) -> str:
        """The id of its item."""
        return layout.item_id(self.collection, self.when, self.tile.name)

    @property
    def path(self) -> str:
        """Where its item is, under the output."""
        return layout.item_path(self.collection, self.when, self.tile.name)

    @property
    def observed(self) -> Iterator[Scene]:
        """The scenes of its passes."""
        return (scene for scenes in self.passes for scene in scenes)

    @property
    def scenes(self) -> Iterator[Scene]:
        """Every scene that it reads. One that is in its season too comes twice, with other bands."""
        yield from (scene for scenes in self.passes + self.guides for scene in scenes)
        yield from self.season

    @property
    def times(self) -> tuple[datetime, datetime]:
        """The first and last moment of its item."""
        if self.step != "scene":
            return datetime.combine(self.days.first, time()), datetime.combine(
                self.days.last, time(23, 59, 59)
            )
        first = min(self.observed, key=lambda scene: scene.start)
        return first.start, first.start if first.instant else max(scene.end for scene in self.observed)


@dataclass(frozen=True)
class Task:
    """Units of one tile that share their reading, with that tile's part of everything else.

    Attributes:
        area: The region's polygons in the grid's CRS, where they cut the tile.
        resumed: The ids of the units that have some of their files on the store already.
        required: By unit id, the scenes that it must not be published without.
        rows: The start and stop of the strip of the tile that is wanted; None for all of it.
        held: By unit id, how many pixels of the item that it replaces have a value, and lack weather.
    """

    setup: Setup
    units: tuple[Unit, ...]
    weather: Weather | None
    covers: CoverMaps | None
    area: BaseGeometry | None
    resumed: frozenset[str] = frozenset()
    required: Mapping[str, frozenset[str]] = field(default_factory=dict)
    rows: tuple[int, int] | None = None
    held: Mapping[str, tuple[int, int]] = field(default_factory=dict)

    @property
    def tile(self) -> Tile:
        """The tile of all its units."""
        return self.units[0].tile

    @property
    def geobox(self) -> GeoBox:
        """The pixels that it computes."""
        return self.tile.geobox[slice(*self.rows), :] if self.rows else self.tile.geobox


class Outcome(NamedTuple):
    """What became of one unit.

    Attributes:
        error: Why it failed; None if it did not.
        in_store: Whether the fault lay with the output, and so is likely to strike every other unit too.
        lacking: The dead scenes for want of which it was not published.
        empty_inputs: A sentence for each input that may have left its maps empty.
    """

    id: str
    error: str | None = None
    in_store: bool = False
    lacking: tuple[str, ...] = ()
    empty_inputs: tuple[str, ...] = ()


def days_seen(scene: Scene) -> Period:
    """In a product of whole UTC days, a pixel's local day can be the one before or after."""
    return Period(scene.day, scene.last_day).widened(0 if scene.instant else 1)


def weather_for(weather: Weather | None, units: Sequence[Unit]) -> Weather | None:
    """The part of the weather that bears on these units of one tile."""
    if weather is None:
        return None
    scenes = [scene for unit in units for scenes in unit.passes for scene in scenes]
    bounds = units[0].tile.outline.bounds
    if units[0].step == "scene":
        start, end = min(scene.start for scene in scenes), max(scene.end for scene in scenes)
        return weather.subset(bounds, np.datetime64(start, "s"), np.datetime64(end, "s"))
    days = [day for unit in units for day in (unit.days.first, unit.days.last)]
    if weather.names - DAILY:  # read at each overpass, and not only on the unit's own days
        days += [day for seen in map(days_seen, scenes) for day in (seen.first, seen.last)]
    return weather.subset(bounds, np.datetime64(min(days)), np.datetime64(max(days)))
