"""What the client sends to a worker, and what comes back. Pixels never travel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from shapely.geometry.base import BaseGeometry

from fluxcore.engine.grid import Grid, Tile
from fluxcore.engine.period import Period
from fluxcore.imagery.access import Access
from fluxcore.imagery.cover_maps import CropLayer
from fluxcore.imagery.rasters import Mosaic
from fluxcore.imagery.reader import Resampling
from fluxcore.imagery.scenes import Scene
from fluxcore.models.base import Model
from fluxcore.store import layout
from fluxcore.store.items import Template
from fluxcore.version import __version__
from fluxcore.weather import Weather

Pass = tuple[Scene, ...]
"""The scenes of one local day under a tile, the best first."""


@dataclass(frozen=True)
class Interpolation:
    max_gap: int
    min_coverage: float
    smooth: bool
    guide: Access | None = None
    """How to reach the second sensor whose shape fills the gaps, if there is one."""
    smooth_guide: bool = False


@dataclass(frozen=True)
class Setup:
    """All that is the same for every unit of a run. `templates` is keyed by step."""

    model: Model
    grid: Grid
    resampling: Resampling
    access: Access
    constants: Mapping[str, float]
    rasters: Mapping[str, Mosaic]
    sharpen: int
    """Pixels along a side of a coarse thermal cell; 0 for no sharpening."""
    interpolation: Interpolation
    templates: Mapping[str, Template] = field(default_factory=dict)
    version: str = __version__


@dataclass(frozen=True, slots=True)
class Unit:
    """One item: a tile at one scene date, or over one day, month or period."""

    collection: str
    step: str
    when: str
    tile: Tile
    days: Period
    passes: tuple[Pass, ...]
    guides: tuple[Pass, ...] = ()
    fingerprint: str = ""

    @property
    def id(self) -> str:
        return layout.item_id(self.collection, self.when, self.tile.name)

    @property
    def path(self) -> str:
        return layout.item_path(self.collection, self.when, self.tile.name)

    @property
    def scenes(self) -> Iterator[Scene]:
        return (scene for scenes in self.passes + self.guides for scene in scenes)

    @property
    def times(self) -> tuple[datetime, datetime]:
        if self.step != "scene":
            first, last = self.days.first, self.days.last
            return datetime(first.year, first.month, first.day), datetime(
                last.year, last.month, last.day, 23, 59, 59
            )
        first_seen = min(self.scenes, key=lambda scene: scene.start)
        return first_seen.start, first_seen.start if first_seen.instant else max(s.end for s in self.scenes)


@dataclass(frozen=True)
class Task:
    """Units of one tile that share their reading, with that tile's part of everything else.

    `crops` is keyed by year. `area` is the region's polygons in the grid's CRS, where they cut the tile.
    `resumed` holds the ids of units that have some of their files on the store already.
    """

    setup: Setup
    units: tuple[Unit, ...]
    weather: Weather | None
    crops: Mapping[int, CropLayer]
    area: BaseGeometry | None
    resumed: frozenset[str] = frozenset()

    @property
    def tile(self) -> Tile:
        return self.units[0].tile


class Outcome(NamedTuple):
    id: str
    error: str | None = None
    in_store: bool = False
    """Whether the fault lay with the output, and so is likely to strike every other unit too."""
