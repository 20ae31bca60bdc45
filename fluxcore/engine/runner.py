"""`run`: plan, do what is missing, and leave the catalog and a record in order whatever happens."""

import logging
import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

from fluxcore.engine import jobs
from fluxcore.engine.backlog import Backlog, compare, output_store
from fluxcore.engine.conclusion import Conclusion
from fluxcore.engine.period import Period
from fluxcore.engine.plan import Plan, make_plan
from fluxcore.engine.recipe import Recipe, RecipeLike, load_recipe
from fluxcore.engine.scene_warnings import check_charges, nothing_found
from fluxcore.engine.stopping import Stop
from fluxcore.engine.tasks import Outcome, Task, Unit
from fluxcore.errors import (
    FluxcoreError,
    FluxcoreWarning,
    IncompleteRunError,
    NoScenesError,
    RecipeError,
    StoreError,
    UsageError,
    counted,
    redact,
    warn,
)
from fluxcore.remote.network import in_background
from fluxcore.remote.storage import Store
from fluxcore.store import layout
from fluxcore.store.catalog import check_root, refresh
from fluxcore.store.leases import Lease
from fluxcore.store.ledger import Ledger, read_ledger
from fluxcore.store.pruning import prune_recipe, prune_records
from fluxcore.store.runs import RunRecord, latest_path, now, read_record, write_record
from fluxcore.weather.kept import WeatherCut, WeatherFetch

if TYPE_CHECKING:
    from distributed import Client

    from fluxcore.engine.cluster import Cluster, Launch

T = TypeVar("T")
OnProgress = Callable[[str, int, int], None]
"""Given what is being counted, how many of those are finished, and how many there are in all."""

_FETCHING, _MAPPING = "MB of weather", "units"
_STORE_FAULTS = 8
"""Units in a row that cannot be written, after which the rest are not tried."""
_REFRESH_SECONDS = 60
_QUICK_PLAN_SECONDS = 0.2
"""Workers start once planning has lasted this long, by when most wrong recipes have been refused."""
_AWAITED_WORKERS = 8
"""How many workers the work is shared out for, where a scheduler has none yet."""
# Seconds that each stage is given once the run has been told to stop.
_WORK_GRACE = 1
_CATALOG_GRACE = 6
_RECORD_GRACE = 2
_CLUSTER_GRACE = 5
_CLOSING_SECONDS = 60

log = logging.getLogger("fluxcore")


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
    """One run of a recipe. Whatever may wait goes through `_stage`, so that a signal can end the wait."""

    def __init__(
        self,
        recipe: Recipe,
        scheduler: "str | Client | None" = None,
        workers: int | None = None,
        on_progress: OnProgress = lambda noun, finished, total: None,
        worker_wait: float | None = None,
        launch: "Launch | None" = None,
    ) -> None:
        if workers is not None and workers < 1:
            raise RecipeError("The number of local workers must be at least 1.")
        if workers and scheduler is not None:
            warn("The scheduler has workers of its own, so the number of local workers is not used.")
        self.recipe, self.on_progress, self._launch = recipe, on_progress, launch
        self.store: Store = output_store(recipe)
        self.record = RunRecord(
            recipe.name, self.store.url, recipe.published(), str(recipe.period).split("/")
        )
        self.stop = Stop()
        self._cluster_arguments = scheduler, workers, recipe.network.timeout, worker_wait, self.stop, launch
        self._lease = Lease(self.store, self.record.id)
        self._ledger = Ledger()
        """The output, as it was last listed."""
        self._stages: list[Future] = []

    @cached_property
    def _cluster(self) -> "Cluster":
        from fluxcore.engine.cluster import Cluster  # brings dask, which a run with nothing to do can spare

        return Cluster(*self._cluster_arguments)

    @property
    def left_waiting(self) -> bool:
        """Whether the run was stopped and has left behind a stage that is still waiting."""
        return not all(stage.done() for stage in self._stages)

    def execute(self) -> RunRecord:
        record = self.record
        with self.stop.listening():
            try:
                self._execute()
            except Exception as raised:
                error = self._stopped() if isinstance(raised, InterruptedError) else raised
                record.error = redact(str(error))
                if record.status == "running":
                    record.status = "failed"
                with suppress(StoreError):
                    # A wrong recipe leaves the output untouched.
                    self._end(recorded=self._lease.taken or not isinstance(error, UsageError))
                if isinstance(error, FluxcoreError):
                    error.record = record
                if error is raised:
                    raise
                raise error from None
            except BaseException:  # a second Ctrl-C, which waits for nothing
                self._close_cluster()
                in_background(self._lease.release)
                raise
            record.status = "succeeded"
            if self.recipe.period.rolling:
                record.mapped_until = str(self.recipe.period.last)
            self._end(recorded=True)
        return record

    def _execute(self) -> None:
        record = self.record
        plan, backlog = self._stage(0, self._plan)
        self._describe(plan, backlog)
        if not plan.units:
            record.status = "no_scenes"
            raise NoScenesError(nothing_found(plan.recipe, plan.opened))
        check_charges(plan.opened)
        conclusion = Conclusion(self.store, plan, backlog, self._ledger, record)
        conclusion.note_not_started()
        self._stage(_WORK_GRACE, self._begin, backlog)
        try:
            if backlog.pending:
                with suppress(InterruptedError):
                    self._stage(_WORK_GRACE, self._compute, conclusion)
        except Exception:
            with suppress(StoreError, InterruptedError):  # the first fault is the one to report
                self._conclude(conclusion)
            raise
        self._conclude(conclusion)
        if self.stop.is_set() and record.not_started:
            raise InterruptedError
        if record.failed:
            record.status = "incomplete"
            name, reason = next(iter(record.failed.items()))
            raise IncompleteRunError(
                f"{len(record.failed)} of {len(plan.units)} units failed. The first was {name}: {reason}"
            )
        if record.skipped_sources and not (record.pixels or record.kept):
            record.status = "no_scenes"
            raise NoScenesError(
                "No scene could be read, so nothing was mapped. `fluxcore check` tells what is wrong."
            )

    def _stage(self, grace: float, function: Callable[..., T], *arguments: Any) -> T:
        """What `function` returns; or an InterruptedError, `grace` seconds after the run is told to stop."""
        self._stages.append(in_background(function, *arguments))
        return self.stop.result(self._stages[-1], grace)

    def _plan(self) -> tuple[Plan, Backlog]:
        @cache
        def listed() -> Ledger:
            return read_ledger(self.store)

        early = None
        with suppress(StoreError):  # a fault in the recipe is reported before one in the output
            previous = read_record(self.store, latest_path(self.recipe.name))
            if previous is None:
                # A first run is sure to have work, and a later one often has none.
                early = threading.Timer(_QUICK_PLAN_SECONDS, self._cluster.start_early, [jobs.prepare])
                early.start()
            else:
                self.record.mapped_until = previous.get("mapped_until")
        try:
            plan = make_plan(self.recipe, listed, self.store, self._fetch_weather)
        finally:
            if early:
                early.cancel()
        check_root(self.store)
        self._ledger = listed()
        return plan, compare(plan, self._ledger)

    def _fetch_weather(self, fetches: Sequence[WeatherFetch]) -> Iterator[WeatherCut]:
        """The results of these downloads, which the workers make and keep in the output."""
        check_root(self.store)
        # A launched cluster cannot grow, and nobody knows yet how many workers the maps will need.
        count = sys.maxsize if self._launch else len(fetches)
        fetched, total = 0, sum(fetch.bytes for fetch in fetches)
        lease = Lease(self.store, self.record.id)
        lease.take()
        try:
            self.on_progress(_FETCHING, 0, math.ceil(total / 1e6))
            for fetch, cut in self._cluster.stream(WeatherFetch.run, fetches, count):
                if isinstance(cut, FluxcoreError):
                    raise cut
                fetched += fetch.bytes
                self.on_progress(_FETCHING, math.ceil(fetched / 1e6), math.ceil(total / 1e6))
                yield cut
        finally:
            lease.release()

    def _describe(self, plan: Plan, backlog: Backlog) -> None:
        record = self.record
        record.scenes = len(plan.scenes)
        record.skipped = [unit.id for unit in backlog.done]
        record.kept = dict(backlog.kept)
        record.unusable_scenes = plan.opened.unusable
        record.dates_without_imagery = [str(gap).split("/") for gap in plan.days_without_imagery]
        sizes = ", ".join(
            map(counted, (len(plan.scenes), len(plan.tiles), len(plan.units)), ("scene", "tile", "unit"))
        )
        log.info("%s: %s, %s to do", record.name, sizes, f"{len(backlog.pending):,}")
        self._warn(
            [*_missed_days(plan.recipe.period, record.mapped_until), *plan.warnings, *backlog.warnings]
        )

    def _warn(self, messages: Iterable[str]) -> None:
        for message in map(redact, messages):
            self.record.warnings.append(message)
            warnings.warn(message, FluxcoreWarning, stacklevel=6)

    def _begin(self, backlog: Backlog) -> None:
        """Prune what earlier runs replaced, and show before any work that the output can be written."""
        wanted = {layout.beside(unit.path, unit.fingerprint) for unit in backlog.pending}
        try:
            self._ledger = prune_recipe(self.store, self._ledger, self.recipe.name, wanted)
        except StoreError as error:
            log.warning("Replaced files could not be pruned. %s", error)
        if self.stop.is_set():
            raise InterruptedError
        self._lease.take()
        write_record(self.store, self.record)

    def _compute(self, conclusion: Conclusion) -> None:
        backlog = conclusion.backlog
        store_faults, refresh_at = 0, time.monotonic() + _REFRESH_SECONDS
        self.on_progress(_MAPPING, 0, len(backlog.pending))
        for outcomes in self._outcomes(conclusion.plan, backlog):
            for outcome in outcomes:
                conclusion.add(outcome)
                store_faults = store_faults + 1 if outcome.in_store else 0
                if outcome.error is not None:
                    log.error("%s failed: %s", outcome.id, outcome.error)
            self.on_progress(_MAPPING, conclusion.ended, len(backlog.pending))
            if store_faults >= _STORE_FAULTS:
                return
            started = time.monotonic()
            if started > refresh_at:
                with suppress(StoreError):  # readers see a long run's results as they come
                    self._ledger = refresh(self.store, self._ledger, rounds=1)
                refresh_at = time.monotonic() + max(_REFRESH_SECONDS, 20 * (time.monotonic() - started))

    def _outcomes(self, plan: Plan, backlog: Backlog) -> Iterator[list[Outcome]]:
        """What becomes of the pending units on the workers, a job at a time."""
        most = jobs.most_workers(backlog.pending)
        workers = self._cluster.worker_count(most) or min(most, _AWAITED_WORKERS)
        shares = jobs.shares(plan.setup, backlog.pending, workers)
        sent = (share.job(partial(_task, plan, backlog)) for share in shares)
        for job, answer in self._cluster.stream(partial(jobs.perform, store=self.store), sent, most):
            if isinstance(answer, FluxcoreError):
                yield [Outcome(unit.id, str(answer)) for unit in job.units]
            else:
                yield answer

    def _conclude(self, conclusion: Conclusion) -> None:
        self._close_cluster()
        conclusion.note_not_started()
        try:
            self._stage(_CATALOG_GRACE, conclusion.conclude, self._ledger)
        finally:
            self._warn(conclusion.warnings)

    def _end(self, recorded: bool) -> None:
        """Write the record, and give up the lease and the cluster."""
        self._close_cluster()
        try:
            with suppress(InterruptedError):
                if recorded:
                    self._stage(_RECORD_GRACE, self._close_record)
        finally:
            with suppress(InterruptedError, TimeoutError):
                self._stages.append(self._close_cluster())
                self.stop.result(self._stages[-1], _CLUSTER_GRACE, _CLOSING_SECONDS)

    def _close_cluster(self) -> Future[None]:
        """Begin to let go of the cluster, if one was ever needed."""
        return self._cluster.close() if "_cluster" in vars(self) else in_background(lambda: None)

    def _close_record(self) -> None:
        self.record.finished = now()
        try:
            write_record(self.store, self.record)
        finally:
            self._lease.release()
        with suppress(StoreError):
            prune_records(self.store)

    def _stopped(self) -> IncompleteRunError:
        """The error of a run that was told to stop."""
        self.record.status = "interrupted"
        left = len(self.record.not_started)
        when = f"with {counted(left, 'unit')} to go" if left else "before the end"
        error = IncompleteRunError(f"Stopped {when}. Run again to finish.")
        error.exit_code = 128 + self.stop.signal
        return error


def _task(plan: Plan, backlog: Backlog, units: Sequence[Unit]) -> Task:
    held = {unit.id: backlog.held[unit.id] for unit in units if unit.id in backlog.held}
    return replace(plan.task(units, backlog.resumed, backlog.required), held=held)


def _missed_days(period: Period, mapped_until: str | None) -> list[str]:
    """A warning if a rolling period has passed over days that no successful run covered."""
    if not period.rolling or mapped_until is None:
        return []
    missed = Period(date.fromisoformat(mapped_until) + timedelta(1), period.first - timedelta(1))
    if missed.first > missed.last:
        return []
    return [
        f"The period has rolled past {missed} since the last run that succeeded. Run once with "
        f"--set period={missed} to map those days."
    ]
