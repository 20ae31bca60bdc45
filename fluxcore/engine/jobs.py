"""Shares a run's units among the workers, so that all are busy and little is read twice."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import groupby, pairwise
from math import ceil
from typing import Any

from fluxcore.engine.tasks import Outcome, Setup, Task, Unit
from fluxcore.remote.access import is_url
from fluxcore.remote.storage import Store

_UNITS_PER_TASK = 64
_FEWEST_UNITS = 4
"""In a task of days. Fewer would spend more time in reading their scenes than in making their maps."""
_SMALLEST_STRIP = 512 * 512
"""Pixels. A strip reads the blocks along its cuts again, which a smaller one would not make up for."""
_JOINED_BYTES = 400_000_000
"""Of the maps that one worker may be handed to join."""
_DATES_PER_TASK = 4
_JOBS_IN_FLIGHT = 4
"""For each worker: one on each of its threads, and as many waiting."""
_JOBS_PER_WORKER = 6
"""Tiles are put together only while each worker still has this many jobs, so that none ends long before."""


@dataclass(frozen=True)
class Job:
    """What a worker is sent: tasks to do in turn, or one to join from `strips` that others computed."""

    tasks: tuple[Task, ...]
    strips: int = 1

    @property
    def units(self) -> list[Unit]:
        """Those of all its tasks."""
        return [unit for task in self.tasks for unit in task.units]

    @property
    def parts(self) -> list[Callable[[], Any]]:
        """The calls whose results `perform` is to be given. They go from worker to worker."""
        if self.strips == 1:
            return []
        [task] = self.tasks
        cuts = (task.geobox.height * strip // self.strips for strip in range(self.strips + 1))
        return [partial(_compute_strip, replace(task, rows=rows)) for rows in pairwise(cuts)]


def perform(job: Job, *strips: Any, store: Store) -> list[Outcome]:
    """Runs on a worker. The import is here so that the client need not load stackstac and xarray."""
    from fluxcore.engine import worker

    return [outcome for task in job.tasks for outcome in worker.perform(task, store, strips)]


def prepare() -> None:
    """Runs on a worker that has no job yet, and loads what nearly every large job needs."""
    for name in ("fluxcore.engine.worker", "fluxcore.engine.stages.season"):
        import_module(name)


def _compute_strip(task: Task) -> Any:
    from fluxcore.engine import worker

    return worker.compute_strip(task)


@dataclass(frozen=True)
class Share:
    """The units of one job, as a list for each of its tasks."""

    batches: Sequence[Sequence[Unit]]
    strips: int = 1

    def job(self, task_of: Callable[[Sequence[Unit]], Task]) -> Job:
        """The job. It holds its weather and maps, so it is made only when it is about to be sent."""
        return Job(tuple(map(task_of, self.batches)), self.strips)


def batches(units: Iterable[Unit]) -> Iterator[list[Unit]]:
    """The units that go into a task together, because they would read the same scenes.

    The interpolated units of a tile go together. A scene's unit shares none, unless it needs the season's.
    """
    for (_, is_scene), group in groupby(units, lambda unit: (unit.tile.name, unit.step == "scene")):
        members = list(group)
        yield from _in_runs(members, 1 if is_scene and not members[0].season else _UNITS_PER_TASK)


def most_workers(units: Iterable[Unit]) -> int:
    """How many workers these units could keep busy."""
    return sum(1 if _is_lone_scene(batch) else _most_strips(batch) for batch in batches(units))


def shares(setup: Setup, units: Iterable[Unit], workers: int) -> list[Share]:
    """The units as jobs for this many workers. No value depends on how they are shared."""
    found = list(batches(units))
    seasons = [batch for batch in found if not _is_lone_scene(batch)]
    scenes = [batch for batch in found if _is_lone_scene(batch)]
    pieces = ceil(workers / len(seasons)) if seasons else 1
    split = [share for batch in seasons for share in _split(setup, batch, pieces)]
    return split + _with_neighbours(setup, scenes, workers)


def _split(setup: Setup, batch: list[Unit], pieces: int) -> list[Share]:
    """One tile's units for several workers: in strips, or by their dates if there are too many maps."""
    pieces = min(pieces, _most_strips(batch))
    maps = sum(len(setup.templates[unit.step].variables) + 1 for unit in batch)
    if batch[0].step != "scene" and 4 * maps * _pixels(batch) <= _JOINED_BYTES:
        return [Share([batch], pieces)]
    return [Share([run]) for run in _in_runs(batch, max(ceil(len(batch) / pieces), _FEWEST_UNITS))]


def _with_neighbours(setup: Setup, scenes: list[list[Unit]], workers: int) -> list[Share]:
    """Remote scenes in squares of tiles, so that one worker fetches the blocks along the tiles' seams.

    Under a map of covers each tile's dates stay together instead, and so share that map.
    """
    is_remote = any(
        is_url(asset.href)
        for [unit] in scenes[:1]
        for scene in unit.scenes
        for asset in scene.assets.values()
    )
    for side in (4, 2) if is_remote and not setup.model.context.mapped else ():
        squares = defaultdict(list)
        for [unit] in scenes:
            squares[unit.tile.row // side, unit.tile.column // side, unit.when].append([unit])
        if len(squares) >= _JOBS_PER_WORKER * workers:
            return [Share(square) for square in squares.values()]
    return list(_by_tile([unit for [unit] in scenes], workers))


def _by_tile(units: list[Unit], workers: int) -> Iterator[Share]:
    """A few of a tile's dates in each task, which share its cube and all that does not change with time.

    Toward the end the tasks shrink to one date, so that the workers finish together.
    """
    left = len(units)
    for _, group in groupby(units, lambda unit: unit.tile.name):
        dates = list(group)
        while dates:
            size = min(max(left // (_JOBS_IN_FLIGHT * workers), 1), _DATES_PER_TASK, len(dates))
            yield Share([dates[:size]])
            dates, left = dates[size:], left - size


def _is_lone_scene(batch: Sequence[Unit]) -> bool:
    return batch[0].step == "scene" and len(batch) == 1


def _most_strips(batch: Sequence[Unit]) -> int:
    return max(1, _pixels(batch) // _SMALLEST_STRIP)


def _pixels(batch: Sequence[Unit]) -> int:
    height, width = batch[0].tile.geobox.shape.yx
    return height * width


def _in_runs(units: list[Unit], size: int) -> list[list[Unit]]:
    return [units[start : start + size] for start in range(0, len(units), size)]
