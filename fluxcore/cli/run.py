"""`fluxcore run`."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from fluxcore.cli.options import Assignments, RecipePath, parse_assignments
from fluxcore.engine.prefork import prefork
from fluxcore.errors import FluxcoreError, counted
from fluxcore.flags import OUTSIDE_REGION

if TYPE_CHECKING:
    from fluxcore.engine.cluster import Launch
    from fluxcore.engine.recipe import Recipe
    from fluxcore.store.runs import RunRecord

_LOG_SECONDS = 10
_SHOWN_FLAGS = 6
_EXIT_SECONDS = 1

log = logging.getLogger("fluxcore")


def run(
    recipe: RecipePath,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler. [default: a local cluster]")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local worker processes. [default: one a core]")
    ] = None,
    assignments: Assignments = None,
    worker_wait: Annotated[
        float | None,
        typer.Option(
            min=1, metavar="SECONDS", help="Give up after this long without a worker. [default: 600]"
        ),
    ] = None,
) -> None:
    """Map a recipe to COGs and a STAC catalog.

    Only what is missing or out of date is computed. Exits with 0 on success, 1 if anything failed,
    2 for a wrong recipe or command, and 3 if there are no scenes.
    """
    if not (scheduler or {"DASK_SCHEDULER_ADDRESS", "FLUXCORE_LAUNCH"} & os.environ.keys()):
        prefork()
    from fluxcore.engine.recipe import load_recipe

    run_and_summarise(load_recipe(recipe, parse_assignments(assignments)), scheduler, workers, worker_wait)


def run_and_summarise(
    recipe: "Recipe",
    scheduler: str | None = None,
    workers: int | None = None,
    worker_wait: float | None = None,
) -> "RunRecord":
    """Run a recipe with its progress shown, and print what came of it."""
    from fluxcore.engine.runner import Run

    launch: Launch | None = None
    if os.environ.get("FLUXCORE_LAUNCH"):
        from fluxcore.kubernetes.launch import launched

        launch = launched

    started = time.monotonic()
    try:
        with _progress() as on_progress:
            current = Run(recipe, scheduler, workers, on_progress, worker_wait, launch)
            try:
                record = current.execute()
            except FluxcoreError as error:
                if current.left_waiting:
                    _exit_soon(error.exit_code)
                raise
    except FluxcoreError as error:
        if error.record and (error.record.done or error.record.skipped or error.record.failed):
            _summarise(error.record, time.monotonic() - started)
        raise
    _summarise(record, time.monotonic() - started)
    return record


def _exit_soon(code: int) -> None:
    """End the process in a moment, even if a library would wait at exit for a thread that is stuck."""

    def leave() -> None:
        sys.stdout.flush()
        os._exit(code)

    timer = threading.Timer(_EXIT_SECONDS, leave)
    timer.daemon = True
    timer.start()


def _summarise(record: "RunRecord", seconds: float) -> None:
    counts = (
        f"{counted(len(record.done), 'unit')} done, {len(record.skipped)} already up to date, "
        f"{len(record.failed)} failed"
    )
    others = {"not started": record.not_started, "kept unchanged": record.kept, "removed": record.removed}
    counts += "".join(f", {len(ids)} {state}" for state, ids in others.items() if ids)
    print(f"{record.name}: {counts}, in {seconds:.1f} s")
    if record.pixels:
        flagged = dict(record.flag_counts)
        inside = max(1, record.pixels - flagged.pop(OUTSIDE_REGION.name, 0))
        shares = [f"{name} {count / inside:.1%}" for name, count in list(flagged.items())[:_SHOWN_FLAGS]]
        print(
            f"  Pixels with a value: {record.valid_pixels / inside:.1%} of the region. Flags: "
            f"{', '.join(shares) or 'none'}"
        )
        print(f"  Catalog: {record.catalog}")
    print(f"  Record:  {record.output}/runs/{record.id}.json")


@contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal, and otherwise a line now and then."""
    if not sys.stderr.isatty():
        yield _ProgressLog()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (BarColumn(), MofNCompleteColumn(), "{task.description}", TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True, soft_wrap=True), transient=True) as bar:
        task = bar.add_task("planning", total=None)
        yield lambda noun, finished, total: bar.update(
            task, description=noun, completed=finished, total=total
        )


class _ProgressLog:
    """Logs how far a run has come, now and then."""

    def __init__(self) -> None:
        self.logged, self.shown = time.monotonic(), ("", 0)

    def __call__(self, noun: str, finished: int, total: int) -> None:
        due = finished == total or time.monotonic() - self.logged > _LOG_SECONDS
        if due and finished and (noun, finished) != self.shown:
            self.logged, self.shown = time.monotonic(), (noun, finished)
            log.info("%d of %d %s", finished, total, noun)
