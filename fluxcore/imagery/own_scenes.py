"""A user's own rasters as a source: `source: {rasters: {nir: nir.tif}, time: 2020-07-15T17:10Z}`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, cached_property, partial
from math import isclose
from operator import attrgetter
from typing import Annotated, Any, NamedTuple, TypeVar

from odc.geo.geobox import GeoBox
from pydantic import AfterValidator, BeforeValidator
from shapely.geometry.base import BaseGeometry

from fluxcore.errors import InputError, RecipeError, UnreadableFileError, suggest
from fluxcore.geo.geometry import central_longitude, footprint
from fluxcore.imagery.dated_paths import is_dated, matching_paths
from fluxcore.imagery.products import Band, DefaultGrid, Product, Provider, Quality, RasterGrid, Rule
from fluxcore.imagery.raster_files import RasterBand, RasterSpec, with_band
from fluxcore.imagery.resample import pixel_metres
from fluxcore.imagery.scenes import Asset, Scene
from fluxcore.quantities import INPUTS
from fluxcore.remote.access import Access
from fluxcore.schema import one_or_many

T = TypeVar("T")

_FLAG_MASKS = ("cloud", "shadow", "snow", "water")
"""Masks that set the flag of their name wherever they are not 0."""
_PRODUCT_MASKS = {"fmask": "hls", "qa_pixel": "landsat-c2-l2", "scl": "sentinel-2-l2a"}
"""Quality bands that are decoded as these products' are."""
_CLOUD_MASKS = frozenset({"cloud", *_PRODUCT_MASKS})
_NEEDING_A_CLOCK = ("surface_temperature", "tb19", "tb37")
_ONE_PASS = timedelta(minutes=10)
"""Files of one day that were taken closer together than this make one map."""
_TIME = re.compile(
    r"(?:\{date\}[T ]?)?(\d{4}-?\d\d-?\d\d)?[T ]?(?:(\d\d?:\d\d[\d:.]*) ?(Z|UTC|[-+][\d:]+)?)?"
)


class StatedTime(NamedTuple):
    """What `source.time` gives: a date, a time of day, or both."""

    day: date | None
    clock: time | None


def _parse_time(value: Any) -> StatedTime:
    text = value.isoformat() if isinstance(value, date | time) else str(value).strip()
    found = _TIME.fullmatch(text)
    if found and any(found.groups()):
        day, clock, zone = found.groups()
        clock = clock and clock.zfill(len(clock) + (2 - clock.index(":"))) + (zone or "").replace("UTC", "Z")
        return StatedTime(
            date.fromisoformat(day) if day else None, time.fromisoformat(clock) if clock else None
        )
    raise ValueError(
        f'write a time such as 2020-07-15T17:10Z, or "17:10Z" for paths with {{date}}, not {text!r:.60}'
    )


def _known_names(rasters: dict[str, RasterSpec]) -> dict[str, RasterSpec]:
    known = [*(name for name in INPUTS if INPUTS[name].kind != "place"), *_FLAG_MASKS, *_PRODUCT_MASKS]
    if len({name.lower() for name in rasters}) < len(rasters):
        raise ValueError("a name is given twice, in capitals and in small letters. Keep one")
    rasters = {name.lower(): spec for name, spec in rasters.items()}
    for name, spec in rasters.items():
        if name not in known:
            raise ValueError(f"{name!r:.60} is not an input or a mask. {suggest(name, known)}")
        if name not in INPUTS and (spec.unit or spec.scale or spec.offset):
            raise ValueError(f"{name} is a mask, and takes no unit, scale or offset")
    if not any(name in INPUTS for name in rasters):
        raise ValueError("name at least one input and its file, as in {surface_temperature: thermal.tif}")
    return rasters


Rasters = Annotated[dict[str, RasterSpec], AfterValidator(_known_names)]
Times = Annotated[
    tuple[StatedTime, ...],
    BeforeValidator(
        lambda value: [t if isinstance(t, StatedTime) else _parse_time(t) for t in one_or_many(value)]
    ),
]


class _Shot(NamedTuple):
    """The files of one scene, by input or mask with the images first, and when they were taken."""

    day: date
    clock: time | None
    files: Mapping[str, RasterSpec]

    @property
    def id(self) -> str:
        """The name of its first file, and its date if that is not in the name."""
        stem = next(iter(self.files.values())).file_name.rsplit(".", 1)[0]
        return stem if str(self.day.year) in stem else f"{stem}_{self.day:%Y%m%d}"


@dataclass
class OwnScenes:
    """The scenes that a recipe's rasters make, and a product that describes them.

    Attributes:
        is_excluded: Whether the recipe leaves out the scene with this id.
        skip_unreadable: Whether a scene with a missing or damaged file is left out, with a warning.
    """

    rasters: Mapping[str, RasterSpec]
    times: tuple[StatedTime, ...]
    sensor: str
    access: Access
    is_excluded: Callable[[str], bool]
    skip_unreadable: bool
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def product(self) -> Product:
        return Product(
            name="rasters",
            title="Your own rasters",
            sensor=self.sensor,
            bands={name: Band(assets=(name,), dtype="float32") for name in self.rasters if name in INPUTS},
            revisit_days=366,  # nobody promised a regular series, so a gap in it is no news
            grid=self._default_grid(),
        )

    def find(self, region: BaseGeometry, first: date, last: date) -> list[Scene]:
        """The scenes that touch the region on these days or the day to each side. Only they are opened."""
        near = (shot for shot in self._shots if first - timedelta(1) <= shot.day <= last + timedelta(1))
        scenes = [scene for scene in self._each(near, partial(self._scene, region)) if scene]
        return sorted(_labelled(scenes), key=lambda scene: (scene.day, scene.label, scene.rank))

    def holdings(self) -> str:
        """Where and when the rasters are, for the message that says nothing was found."""
        box = ", ".join(f"{edge:.4f}" for edge in footprint(self._first_grids[0][1]).bounds)
        first, last = self._shots[0].day, self._shots[-1].day
        return f"The rasters are from {first} to {last}, and the first covers [{box}]."

    def _each(self, shots: Iterable[_Shot], action: Callable[[_Shot], T]) -> Iterator[T]:
        """What `action` makes of each shot that is not excluded or skipped."""
        for shot in shots:
            try:
                if not self.is_excluded(shot.id):
                    yield action(shot)
            except UnreadableFileError as error:
                if self.skip_unreadable:
                    self._warn(f"Skipped {shot.id}. {error}")
                elif len(self._shots) > 1:
                    raise type(error)(
                        f"{error} To do without it, set source.exclude: [{shot.id!r}]."
                    ) from None
                else:
                    raise

    @cached_property
    def _shots(self) -> list[_Shot]:
        """By time. A path without `{date}` serves every date."""
        days = [stated.day for stated in self.times if stated.day]
        names = sorted(self.rasters, key=_precedence)
        found = {name: matching_paths(self.rasters[name].path, days, self.access) for name in names}
        shots = []
        for day, named_clock, clock in self._moments(
            {(p.day, p.clock) for n in found for p in found[n] if p.day}
        ):
            then = {
                name: [p for p in paths if p.day in (None, day) and p.clock in (None, named_clock)]
                for name, paths in found.items()
            }
            # Where * matches several tiles, the files that have the same text in its place belong together.
            # A lone file serves every tile, unless it is named for one of them.
            tiles = max((then[name] for name in then if name in INPUTS), key=len)
            tile_names = {tile.wildcards for tile in tiles}
            for tile in tiles:
                files = {
                    name: self.rasters[name].model_copy(update={"path": one.path})
                    for name, paths in then.items()
                    for one in paths
                    if one.wildcards == tile.wildcards
                    or (len(paths) == 1 and one.wildcards not in tile_names)
                }
                shots.append(_Shot(day, clock, files))
        if not shots:
            raise RecipeError("source.time lists no date that the paths of source.rasters hold. Correct it.")
        return shots

    def _moments(self, named: set[tuple[Any, Any]]) -> Iterator[tuple[date, time | None, time | None]]:
        """Each date, the time of day in its paths, and its time of day once `source.time` is heeded."""
        listed = {stated.day: stated.clock for stated in self.times}
        if not any(is_dated(spec.path) for spec in self.rasters.values()):
            if len(self.times) != 1 or None in listed:
                raise RecipeError(
                    "source.time: give the one date and time of these rasters, such as 2020-07-15T17:10Z. "
                    "For a series, put {date} in their paths."
                )
            named = {(self.times[0].day, None)}
        elif len(listed) < len(self.times):
            raise RecipeError("source.time gives a date twice. Put the times in the file names instead.")
        timed = {day for day, clock in named if clock}
        for day, clock in sorted(named, key=str):
            chosen = not listed or None in listed or day in listed
            if chosen and (clock or day not in timed):
                stated = listed.get(day, listed.get(None))
                yield day, clock, stated or (clock and clock.replace(tzinfo=UTC))

    def _scene(self, region: BaseGeometry, shot: _Shot) -> Scene | None:
        grid = self._grids(shot)[0][1]
        ground = footprint(grid)
        if not ground.intersects(region):
            return None
        assets = {
            name: with_band(spec, name, self.access, partial(self._asset, region))
            for name, spec in shot.files.items()
        }
        if not _one_lattice(self._first_grids[0][1], grid):
            self._warn("The rasters are not all on the grid of the first, so some are resampled.")
        start, day = self._timing(shot, central_longitude(ground))
        lacks = {name: _mask(name) for name in self.rasters if name not in INPUTS and name not in assets}
        if not _CLOUD_MASKS.intersection(self.rasters):
            lacks["cloud"] = _mask("cloud")
        return Scene(
            id=shot.id,
            start=start,
            end=start,
            day=day,
            footprint=ground,
            assets=assets,
            lacks=lacks,
            extent=(str(grid.crs), grid.boundingbox.bbox),
            acquired=f"{start:%Y%m%d}",
            sources=tuple(dict.fromkeys((spec.file_name, None) for spec in shot.files.values())),
        )

    def _asset(self, region: BaseGeometry, band: RasterBand) -> Asset:
        if band.name not in INPUTS:
            if band.holds_fractions():
                raise InputError(
                    f"{band.name} ({band.spec.path}) holds fractions. A mask holds whole numbers, so apply a "
                    "threshold to it first."
                )
            return band.asset(_mask(band.name, band.spec.nodata), self.access)
        if doubt := band.doubt(INPUTS[band.name], region.bounds):
            self._warn(doubt)
        return band.asset(band.encoding(INPUTS[band.name]), self.access)

    def _timing(self, shot: _Shot, longitude: float) -> tuple[datetime, date]:
        """The time in UTC, and the local solar day."""
        ahead = timedelta(minutes=round(longitude * 4))
        if shot.clock is None:
            if thermal := [name for name in _NEEDING_A_CLOCK if name in shot.files]:
                example = f"{shot.day}T17:10Z" if len(self._shots) == 1 else '"17:10Z"'
                raise RecipeError(
                    f"source.time: {thermal[0]} changes by the hour. Add the time, as in {example}."
                )
            self._warn("The rasters have no time of day, so local noon is assumed. Only thermal models mind.")
            return datetime.combine(shot.day, time(12)) - ahead, shot.day
        if shot.clock.tzinfo is None:
            self._warn("source.time names no zone, so it is read as UTC. Add Z, or an offset such as -07:00.")
        stamp = datetime.combine(shot.day, shot.clock, shot.clock.tzinfo or UTC)
        start = stamp.astimezone(UTC).replace(tzinfo=None)
        return start, (start + ahead).date()

    @cached_property
    def _first_grids(self) -> list[tuple[str, GeoBox]]:
        for grids in self._each(self._shots, self._grids):
            return grids
        raise InputError(
            " ".join(["source.rasters: every scene is excluded or unreadable.", *self.warnings[:1]])
        )

    def _grids(self, shot: _Shot) -> list[tuple[str, GeoBox]]:
        """The grids of a scene's images, by name. Its masks and other inputs are resampled to them."""
        leading = min(map(_precedence, shot.files))
        return [
            (name, with_band(spec, name, self.access, attrgetter("grid")))
            for name, spec in shot.files.items()
            if _precedence(name) == leading
        ]

    def _default_grid(self) -> DefaultGrid:
        (name, grid), *others = self._first_grids
        conflict = None
        if different := [pair for pair in others if not _one_lattice(grid, pair[1])]:
            conflict = (
                f"source.rasters: {name} ({_described(grid)}) and {different[0][0]} "
                f"({_described(different[0][1])}) are on different grids. Set grid.resolution to have them "
                "resampled to one."
            )
        metres = float(f"{pixel_metres(grid):.5g}")
        code = grid.crs.proj.to_2d().to_epsg(min_confidence=90) if grid.crs else None
        pixel, west, north = grid.affine.a, grid.affine.c, grid.affine.f
        drift = abs(abs(grid.affine.e) - pixel) * grid.height
        if code and code <= 32767 and grid.axis_aligned and drift < 1e-3 * pixel:
            pixel = float(f"{pixel:.12g}")
            corner = _remainder(west, pixel), _remainder(north, pixel)
            return RasterGrid(
                resolution=metres, crs=f"EPSG:{code}", pixel=pixel, corner=corner, conflict=conflict
            )
        self._warn(
            f"{name} has pixels that are not upright squares, or a CRS with no EPSG code, so it is "
            f"resampled. The default grid is UTM at {metres:g} m."
        )
        return RasterGrid(resolution=metres, pixel=metres, conflict=conflict)

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


def _precedence(name: str) -> int:
    """Images set the grid and the footprint. Other inputs come next, and masks last."""
    if name not in INPUTS:
        return 2
    return 0 if INPUTS[name].kind == "imagery" else 1


@cache
def _mask(name: str, nodata: float | None = None) -> Quality:
    if name in _PRODUCT_MASKS:
        quality = Provider().product(_PRODUCT_MASKS[name]).quality[name]
    else:
        rules = (Rule(bits=(0, 31), flag=name),)
        quality = Quality(assets=(name,), rules=rules, optional=name != "cloud")
    return quality if nodata is None else quality.model_copy(update={"fill": int(nodata)})


def _labelled(scenes: list[Scene]) -> Iterator[Scene]:
    """A day with several passes, such as a morning and an afternoon flight, gets a map for each."""
    by_day = defaultdict(list)
    for scene in sorted(scenes, key=lambda scene: scene.start):
        by_day[scene.day].append(scene)
    for of_day in by_day.values():
        began = of_day[0].start
        several = of_day[-1].start - began > _ONE_PASS
        for scene in of_day:
            if scene.start - began > _ONE_PASS:
                began = scene.start
            yield replace(scene, label=f"{began:%H%M}") if several else scene


def _one_lattice(one: GeoBox, other: GeoBox) -> bool:
    """Whether the pixel edges of two grids coincide, to a hundredth of a pixel."""
    relative = ~one.affine @ other.affine
    corners = [(0, 0), (other.width, 0), (0, other.height)]
    whole = all(abs(at - round(at)) < 0.01 for corner in corners for at in relative @ corner)
    same_size = isclose(abs(relative.a), 1, rel_tol=1e-4) and isclose(abs(relative.e), 1, rel_tol=1e-4)
    return one.crs == other.crs and whole and same_size


def _remainder(edge: float, pixel: float) -> float:
    """An edge of the same lattice near 0, so that tiles stay put whichever file comes first."""
    rest = edge % pixel
    return 0 if min(rest, pixel - rest) < 1e-6 * pixel else float(f"{rest:.8g}")


def _described(grid: GeoBox) -> str:
    return (
        f"pixels of {grid.affine.a:.6g} from {grid.affine.c:.10g}, {grid.affine.f:.10g} in {grid.crs!s:.30}"
    )
