"""What a run leaves behind: its catalog in order, and a record of what the output now holds."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from fluxcore.engine.backlog import Backlog, kept_warning, listed
from fluxcore.engine.plan import Plan
from fluxcore.engine.tasks import Outcome
from fluxcore.errors import counted
from fluxcore.flags import NO_WEATHER
from fluxcore.remote.storage import Store
from fluxcore.store import layout
from fluxcore.store.catalog import refresh_with_indexes, remove_items
from fluxcore.store.ledger import Ledger, read_ledger
from fluxcore.store.runs import RunRecord

_NOT_IN_OUTPUT = (
    "It is not in the output. Either the workers do not share that folder with this client (use s3://), or "
    "something else has just replaced or removed it. Run again."
)


@dataclass
class Conclusion:
    """Gathers the workers' outcomes, and judges them by the store. `before` is the output at the start."""

    store: Store
    plan: Plan
    backlog: Backlog
    before: Ledger
    record: RunRecord
    warnings: list[str] = field(default_factory=list)
    _lacking: dict[str, list[str]] = field(default_factory=dict)
    _empty_inputs: dict[str, None] = field(default_factory=dict)

    @property
    def ended(self) -> int:
        """How many units the workers have answered for."""
        return len(self.record.done) + len(self.record.failed) + len(self._lacking)

    def add(self, outcome: Outcome) -> None:
        if outcome.error is not None:
            self.record.failed[outcome.id] = outcome.error
        elif outcome.lacking:
            self._lacking[outcome.id] = list(outcome.lacking)
        else:
            self.record.done.append(outcome.id)
        self._empty_inputs |= dict.fromkeys(outcome.empty_inputs)

    def note_not_started(self) -> None:
        ended = {*self.record.done, *self.record.failed, *self._lacking}
        self.record.not_started = [unit.id for unit in self.backlog.pending if unit.id not in ended]

    def conclude(self, ledger: Ledger) -> Ledger:
        """Complete the record, remove the items that have been superseded, and write catalog and indexes."""
        ledger = read_ledger(self.store, ledger)
        self._tally(ledger)
        self.warnings += [*self._on_lacking_inputs(ledger), *self._on_empty_pixels(ledger)]
        self.store.remove(path for path in map(layout.queue_path, self.record.done) if path in ledger.files)
        removed = [*self.backlog.unwanted, *self._replaced_totals(ledger)]
        ledger = remove_items(self.store, ledger, removed)
        self.record.removed = sorted(map(layout.id_at, removed))
        if self.backlog.unwanted:
            self.warnings.append(
                f"Removed {counted(len(self.backlog.unwanted), 'item')} whose scenes are excluded or gone "
                f"({listed(map(layout.id_at, self.backlog.unwanted))})."
            )
        return refresh_with_indexes(self.store, ledger)

    def _tally(self, ledger: Ledger) -> None:
        """Completion is judged from the store, and not only from what the workers said."""
        record, counts = self.record, Counter[str]()
        done = {*record.done, *(u.id for u in self.backlog.pending if ledger.is_done(u.path, u.fingerprint))}
        record.failed = {name: reason for name, reason in record.failed.items() if name not in done}
        for unit in self.plan.units:
            if ledger.holds(unit.path, unit.fingerprint):
                item = ledger.items[unit.path]
                record.pixels += item.shape[0] * item.shape[1]
                record.valid_pixels += item.valid_pixels
                counts.update(item.flag_counts)
                if not item.valid_pixels:
                    record.empty.append(unit.id)
            elif unit.id in done:
                done.remove(unit.id)
                record.failed[unit.id] = _NOT_IN_OUTPUT
        record.done, record.flag_counts = sorted(done), dict(counts.most_common())
        self.note_not_started()

    def _replaced_totals(self, ledger: Ledger) -> Iterator[str]:
        """The earlier totals of a season so far, where the new one is published and can stand for them."""
        staying = []
        for unit in self.plan.units:
            if unit.id not in self.backlog.earlier or not ledger.holds(unit.path, unit.fingerprint):
                continue
            new = ledger.items[unit.path]
            if self.backlog.required.get(unit.id, frozenset()).intersection(new.skipped):
                continue
            earlier = [path for path in self.backlog.earlier[unit.id] if path in ledger.items]
            with_values = [path for path in earlier if ledger.items[path].valid_pixels]
            spared = with_values[-1:] if not new.valid_pixels else []
            staying += spared
            yield from (path for path in earlier if path not in spared)
        if staying:
            self.warnings.append(
                f"The season so far is empty, so its last items with values stay beside it, and may be out "
                f"of date ({listed(map(layout.id_at, staying))}). Days after the last clear scene have no "
                "value: lower series.min_coverage to total the others."
            )

    def _on_lacking_inputs(self, ledger: Ledger) -> Iterator[str]:
        """Enter in the record the inputs that the workers lacked, and say what became of their units."""
        record, kept = self.record, dict[str, list[str]]()
        unweathered = {name: lacking for name, lacking in self._lacking.items() if lacking == ["weather"]}
        record.kept |= unweathered
        if unweathered:
            yield (
                f"Kept {counted(len(unweathered), 'finished item')} unchanged ({listed(unweathered)}), since "
                "`weather` no longer covers their days. Restore it, or set allow_fewer_scenes: true."
            )
        for unit in self.backlog.pending:
            if unit.id in unweathered:
                continue
            lacking = self._lacking.get(unit.id, [])
            held = [
                path for path in (unit.path, *self.backlog.earlier.get(unit.id, ())) if path in ledger.items
            ]
            if lacking and held:
                kept |= dict.fromkeys(map(layout.id_at, held), lacking)
                continue
            skipped = ledger.items[unit.path].skipped if ledger.holds(unit.path, unit.fingerprint) else ()
            for scene in lacking or skipped:
                record.skipped_sources.setdefault(scene, []).append(unit.id)
        record.kept |= kept
        if kept:
            yield kept_warning(kept, "that cannot be read now")
        if record.skipped_sources:
            yield (
                f"Left out {counted(len(record.skipped_sources), 'scene')} that cannot be read "
                f"({listed(record.skipped_sources)}). Each run tries again, until source.exclude names them."
            )

    def _on_empty_pixels(self, ledger: Ledger) -> Iterator[str]:
        record, causes = self.record, " ".join(self._empty_inputs)
        unweathered = record.flag_counts.get(NO_WEATHER.name)
        if unweathered:
            yield (
                f"{unweathered / record.pixels:.1%} of the pixels have no weather, and are empty. Check that "
                "`weather` covers the period and the region; a later run picks up what arrives late."
            )
        empty = set(record.empty)
        emptied = [
            old.id
            for path, old in self.before.items.items()
            if old.valid_pixels and old.id in empty and old.configuration == ledger.items[path].configuration
        ]
        if emptied:
            yield (
                f"{len(emptied)} items that had values are now empty, since their inputs have changed "
                f"({listed(emptied)}). Their flags say why."
            )
        if record.pixels and not record.valid_pixels:
            reasons = {flag.name for flag in self.plan.setup.model.flags if flag.blocks}
            shares = ", ".join(
                f"{name} {count / record.pixels:.0%}"
                for name, count in record.flag_counts.items()
                if name in reasons
            )
            found = f"No clear, valid pixel: every map is empty. The reasons, as in `flags`: {shares}."
            yield f"{found} {causes}".strip()
        elif record.empty and causes:
            yield f"{len(record.empty)} units are empty. {causes}"
