"""`run`: plan, do what is missing, and leave the catalog and a record in order whatever happens."""

import logging
import signal
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from fluxcore.engine.backlog import Backlog, compare, output_store
from fluxcore.engine.plan import Plan, batches, make_plan
from fluxcore.engine.recipe import Recipe, RecipeLike, load_recipe
from fluxcore.engine.scene_warnings import check_charges, nothing_found
from fluxcore.errors import (
    FluxcoreError,
    FluxcoreWarning,
    IncompleteRunError,
    NoScenesError,
    RecipeError,
    StoreError,
    UsageError,
    counted,
    warn,
)
from fluxcore.flags import NO_WEATHER
from fluxcore.remote.storage import Store
from fluxcore.store import layout
from fluxcore.store.catalog import check_root, refresh, refresh_with_indexes
from fluxcore.store.ledger import Ledger, read_ledger
from fluxcore.store.runs import RunRecord, now, write_record

if TYPE_CHECKING:
    from distributed import Client

_STORE_FAULTS = 8
"""Units in a row that cannot be written, after which the rest are not tried."""
_REFRESH_SECONDS = 60

log = logging.getLogger("fluxcore")
OnProgress = Callable[[int, int], None]
Launch = Callable[[Any, int, threading.Event, float], AbstractContextManager[Any]]
"""Given the scheduler, the number of tasks, a stop signal and a time limit: the scheduler to use."""


def run(
    recipe: RecipeLike,
    *,
    scheduler: "str | Client | None" = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> RunRecord:
    """Map a recipe to COGs and a STAC catalog. Only what is missing or out of date is computed.

    Args:
        recipe: The path of a YAML file, or a mapping with the same keys.
        scheduler: The address of a dask scheduler, or a `distributed.Client`. By default dask's current
            client or DASK_SCHEDULER_ADDRESS is used, and failing those a local cluster is started.
        workers: Start a local cluster with this many processes.
        overrides: Recipe values by dotted key, such as `{"model.crop": "soybean"}`.

    Returns:
        The record of the run. Its `catalog` is the root of the results.

    Raises:
        FluxcoreError: For a wrong recipe, no scenes, or a run in which any unit failed. The units that
            succeeded are published all the same, and the error's `record` lists both.
    """
    return Run(load_recipe(recipe, overrides), scheduler, workers).execute()


class Run:
    def __init__(
        self,
        recipe: Recipe,
        scheduler: "str | Client | None" = None,
        workers: int | None = None,
        on_progress: OnProgress = lambda finished, total: None,
        worker_wait: float | None = None,
        launch: Launch = lambda scheduler, *_: nullcontext(scheduler),
    ) -> None:
        if workers is not None and workers < 1:
            raise RecipeError("The number of local workers must be at least 1.")
        if workers and scheduler is not None:
            warn("The scheduler has workers of its own, so the number of local workers is not used.")
        self.recipe, self.scheduler, self.workers = recipe, scheduler, workers
        self.on_progress, self.worker_wait, self.launch = on_progress, worker_wait, launch
        self.store: Store = output_store(recipe)
        self.record = RunRecord(
            recipe.name, self.store.url, recipe.published(), str(recipe.period).split("/")
        )
        self._stop = threading.Event()
        self._signal = 0

    def execute(self) -> RunRecord:
        record = self.record
        try:
            self._execute()
        except FluxcoreError as error:
            error.record, record.error = record, str(error)
            if not isinstance(error, UsageError):  # a wrong recipe leaves the output untouched
                record.status = "failed" if record.status == "running" else record.status
                with suppress(StoreError):
                    self._close_record()
            raise
        record.status = "succeeded"
        self._close_record()
        return record

    def _execute(self) -> None:
        record = self.record
        listed = cache(lambda: read_ledger(self.store))
        plan = make_plan(self.recipe, listed)
        check_root(self.store)
        ledger = listed()
        backlog = compare(plan, ledger)
        self._describe(plan, backlog)
        if not plan.units:
            record.status = "no_scenes"
            raise NoScenesError(nothing_found(plan.recipe, plan.gathered))
        check_charges(plan.gathered)
        write_record(self.store, record)  # also shows, before any work, that the output can be written
        with self._stoppable():
            try:
                if backlog.pending:
                    ledger = self._compute(plan, backlog, ledger)
            finally:
                self._conclude(plan, backlog, ledger)
        if self._signal and record.not_started:
            record.status = "interrupted"
            stopped = IncompleteRunError(
                f"Stopped with {len(record.not_started)} units to go. Run again to finish them."
            )
            stopped.exit_code = 128 + self._signal
            raise stopped
        if record.failed:
            record.status = "incomplete"
            name, reason = next(iter(record.failed.items()))
            raise IncompleteRunError(
                f"{len(record.failed)} of {len(plan.units)} units failed. The first was {name}: {reason}"
            )

    def _describe(self, plan: Plan, backlog: Backlog) -> None:
        record = self.record
        record.scenes = len(plan.scenes)
        record.skipped = [unit.id for unit in backlog.done]
        record.unusable_scenes = plan.gathered.unusable
        record.dates_without_imagery = [str(gap).split("/") for gap in plan.days_without_imagery]
        sizes = ", ".join(
            map(counted, (len(plan.scenes), len(plan.tiles), len(plan.units)), ("scene", "tile", "unit"))
        )
        log.info("%s: %s, %s to do", record.name, sizes, f"{len(backlog.pending):,}")
        for message in (*plan.warnings, *backlog.warnings):
            self._warn(message)

    def _warn(self, message: str) -> None:
        self.record.warnings.append(message)
        warnings.warn(message, FluxcoreWarning, stacklevel=6)

    def _compute(self, plan: Plan, backlog: Backlog, ledger: Ledger) -> Ledger:
        from fluxcore.engine.cluster import WORKER_WAIT, connect, stream

        record, total = self.record, len(backlog.pending)
        groups = list(batches(backlog.pending))
        tasks = (plan.task(units, backlog.resumed) for units in groups)
        store_faults, refresh_at = 0, time.monotonic() + _REFRESH_SECONDS
        self.on_progress(0, total)
        wait = self.worker_wait or WORKER_WAIT
        with (
            suppress(InterruptedError),
            self.launch(self.scheduler, len(groups), self._stop, wait) as scheduler,
            connect(scheduler, self.workers, len(groups), self.recipe.network.timeout) as client,
        ):
            for outcomes in stream(client, tasks, self.store, self._stop, wait):
                for outcome in outcomes:
                    store_faults = store_faults + 1 if outcome.in_store else 0
                    if outcome.error is None:
                        record.done.append(outcome.id)
                    else:
                        record.failed[outcome.id] = outcome.error
                        log.error("%s failed: %s", outcome.id, outcome.error)
                self.on_progress(len(record.done) + len(record.failed), total)
                if store_faults >= _STORE_FAULTS:
                    break
                if (started := time.monotonic()) > refresh_at:
                    with suppress(StoreError):  # readers see a long run's results as they come
                        ledger = refresh(self.store, ledger, rounds=1)
                    refresh_at = time.monotonic() + max(_REFRESH_SECONDS, 20 * (time.monotonic() - started))
        return ledger

    def _conclude(self, plan: Plan, backlog: Backlog, ledger: Ledger) -> None:
        """Completion is judged from the store, and not from what the workers said."""
        record = self.record
        # A run that was told to stop has only seconds left, and leaves the indexes to the next.
        ledger = (refresh if self._signal else refresh_with_indexes)(self.store, ledger)
        done = {*record.done, *(u.id for u in backlog.pending if ledger.is_done(u.path, u.fingerprint))}
        record.failed = {name: reason for name, reason in record.failed.items() if name not in done}
        ended, counts = {*done, *record.failed}, Counter[str]()
        record.not_started = [unit.id for unit in backlog.pending if unit.id not in ended]
        for unit in plan.units:
            item = ledger.items.get(unit.path)
            if item and item.fingerprint == unit.fingerprint and ledger.is_whole(unit.path):
                record.pixels += item.shape[0] * item.shape[1]
                record.valid_pixels += item.valid_pixels
                counts.update(item.flag_counts)
                record.empty += [unit.id] * (item.valid_pixels == 0)
            elif unit.id in done:
                done.remove(unit.id)
                record.failed[unit.id] = (
                    "It is not in the output. Either the workers do not share that folder with this client "
                    "(use s3://), or something else has just replaced or removed it. Run again."
                )
        record.done, record.flag_counts = sorted(done), dict(counts.most_common())
        self.store.remove(path for path in map(layout.queue_path, done) if path in ledger.files)
        if unweathered := counts[NO_WEATHER.name]:
            self._warn(
                f"{unweathered / record.pixels:.1%} of the pixels have no weather, and are empty. Check that "
                "`weather` covers the period and the region; a later run picks up what arrives late."
            )
        if record.pixels and not record.valid_pixels:
            reasons = [flag.name for flag in plan.setup.model.flags if flag.blocks]
            shares = (
                f"{name} {count / record.pixels:.0%}"
                for name, count in counts.most_common()
                if name in reasons
            )
            self._warn(
                f"No clear, valid pixel: every map is empty. The reasons, as in `flags`: {', '.join(shares)}."
            )

    def _close_record(self) -> None:
        self.record.finished = now()
        write_record(self.store, self.record)

    @contextmanager
    def _stoppable(self) -> Iterator[None]:
        """SIGTERM and Ctrl-C end the run in good order. A second one is left to end it at once."""
        previous: dict[int, Any] = {}

        def stop(number: int, _: Any) -> None:
            self._signal = number
            self._stop.set()
            signal.signal(number, previous[number])

        if threading.current_thread() is threading.main_thread():
            previous.update(
                {number: signal.signal(number, stop) for number in (signal.SIGTERM, signal.SIGINT)}
            )
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
