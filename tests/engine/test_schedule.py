"""A simulated schedule of weekly runs, against a provider and a machine that misbehave.

Two recipes share an output: a rolling one, and a season so far. Their operator excludes the scenes that
the records name. FLUXCORE_WEEKS=52 runs a whole year, and FLUXCORE_SEED another course of events.
"""

import json
import os
import random
import signal
import subprocess
import sys
from collections import Counter
from datetime import date, timedelta
from itertools import cycle
from pathlib import Path

from fluxcore.engine import coverage, period
from fluxcore.errors import FluxcoreError
from fluxcore.store.runs import KEPT_RECORDS
from tests.support import scenes as s
from tests.support.proxy import proxy

WEEKS = int(os.environ.get("FLUXCORE_WEEKS", 8))
SEED = int(os.environ.get("FLUXCORE_SEED", 0))
WHOLE_YEAR = WEEKS >= 52
START, WINDOW, REVISIT = date(2020, 10, 1), 56, 5
SHAPE = (1, 20)
RUN_DAYS = [START + timedelta(WINDOW - 1 + 7 * week) for week in range(WEEKS)]
FATES = ["late", "reprocessed", "withdrawn", "briefly withdrawn", "dead", "dies", "briefly dead", "plain"]
TROUBLES = ["outage", "kill", "half a catalog"]
KILLED_AT = [("write", "gpp"), ("remove", "-period-"), ("write", "collection.json"), ("remove", ".tif")]
KILLED_RUN = """
import json, os, signal, sys
from datetime import date
from distributed import Client
import fluxcore
from fluxcore.engine import coverage, period
from fluxcore.remote.storage import Store

day, recipes, method, word = json.loads(sys.argv[1])
period.today = coverage.today = lambda: date.fromisoformat(day)
original = getattr(Store, method)

def fatal(store, paths, *data):
    for path in [paths] if method == "write" else paths:
        original(store, path if method == "write" else [path], *data)
        if word in path:
            os.kill(os.getpid(), signal.SIGKILL)

setattr(Store, method, fatal)
local = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
with Client(processes=False, n_workers=1, host="127.0.0.1", protocol="tcp", **local) as client:
    for recipe in recipes:
        fluxcore.run(recipe, scheduler=client)
os.kill(os.getpid(), signal.SIGKILL)
"""


def shuffled_cycle(choices, chance):
    """Each choice once in every round, in a new order."""
    while True:
        yield from chance.sample(choices, len(choices))


class Provider:
    """A static catalog on a web server, whose scenes each meet one of FATES."""

    def __init__(self, folder, chance):
        self.folder, self.trouble, self.dead = folder, None, set()
        self.listed, self.dead_on = {}, {}
        fates = shuffled_cycle(FATES, chance)
        for offset in range(-REVISIT, (RUN_DAYS[-1] - START).days + 1, REVISIT):
            day = START + timedelta(offset)
            fate = next(fates) if day > RUN_DAYS[0] - timedelta(15) else "plain"
            self._add(day, fate, change=day + timedelta(chance.randint(15, 21)))
        self.catalog = Path(s.index(folder / "scenes"))
        self.whole = json.loads(self.catalog.read_text())

    def _add(self, day, fate, change):
        def written(processed):
            seed = day.toordinal() + processed.toordinal()
            files = s.write_scene(
                self.folder / "scenes", str(day), shape=SHAPE, processed=f"{processed:%Y%m%d}", seed=seed
            )
            return files["SR_B5"].parent.name

        name, week_later = written(day), change + timedelta(7)
        self.listed[name] = {
            "late": lambda today: today >= change,
            "withdrawn": lambda today: day < today < change,
            "reprocessed": lambda today: day < today < week_later,  # for a week, beside its twin
            "briefly withdrawn": lambda today: day < today and not change <= today < week_later,
        }.get(fate, lambda today: day < today)
        self.dead_on[name] = {
            "dead": lambda today: True,
            "dies": lambda today: today >= change,
            "briefly dead": lambda today: today < change,
        }.get(fate, lambda today: False)
        if fate == "reprocessed":
            self.listed[written(change)] = lambda today: today >= change

    def move_to(self, today, trouble=None):
        names = sorted(name for name, is_listed in self.listed.items() if is_listed(today))
        names = names[-4:] if trouble == "half a catalog" else names
        links = [k for k in self.whole["links"] if k["rel"] != "item" or Path(k["href"]).stem in names]
        self.catalog.write_text(json.dumps(self.whole | {"links": links}))
        self.trouble, self.dead = trouble, {name for name, is_dead in self.dead_on.items() if is_dead(today)}

    def __call__(self, method, path):
        if self.trouble == "outage" and path.endswith(".TIF"):
            return 503
        return 404 if path.endswith("_SR_B5.TIF") and path.split("/")[-2] in self.dead else None


def recipes(folder, url, excluded):
    source = {"catalog": f"{url}/index/catalog.json", "product": "landsat-c2-l2", "skip_unreadable": True}
    shared = s.recipe(
        folder,
        source=source | {"exclude": sorted(excluded)},
        region=s.region(SHAPE),
        grid={"tile": 32 if WHOLE_YEAR else 2048},
        series={"max_gap": 16, "min_coverage": 0.3},
        network={"retries": 0},
    )
    steps = ["scene", "day", "month"] if WHOLE_YEAR else ["scene", "month"]
    return [
        shared | {"name": "season", "period": f"{START}/today", "steps": ["period"]},
        shared | {"name": "recent", "period": f"last {WINDOW} days", "steps": steps},
    ]


def stored_items(output):
    return {path: json.loads(path.read_text()) for path in output.glob("*/*/x*/*.json")}


def days_behind(items):
    """The dates of the scenes behind each result. A season is one result, whatever its end."""
    found = {}
    for item in items.values():
        facts = item["properties"]
        key = item["collection"], facts["fluxcore:when"][:8], facts["fluxcore:tile"]
        found.setdefault(key, set()).update(name.split("_")[3] for name in facts["fluxcore:sources"])
    return found


def superseded(output, items):
    named = {path.parent / asset["href"] for path, item in items.items() for asset in item["assets"].values()}
    return set(output.glob("*/*/x*/*/*")) - named


class Operator:
    """Runs the recipes, and excludes a scene that has held results back two weeks running."""

    def __init__(self, folder, url, run):
        self.folder, self.url, self.run = folder, url, run
        self.excluded, self.complaints, self.seen = set(), set(), Counter()

    @property
    def recipes(self):
        return recipes(self.folder, self.url, self.excluded)

    def run_all(self, patient=True):
        records = [self.run(recipe) for recipe in self.recipes]
        named = {scene for record in records for scenes in record.kept.values() for scene in scenes}
        self.excluded |= named & self.complaints if patient else named
        self.complaints = named
        self.seen.update(
            field for r in records for field in ("kept", "removed", "skipped_sources") if getattr(r, field)
        )

    def run_in_trouble(self, trouble, today, killed_at):
        self.seen[trouble] += 1
        if trouble == "kill":
            arguments = json.dumps([str(today), self.recipes, *next(killed_at)])
            killed = subprocess.run(
                [sys.executable, "-c", KILLED_RUN, arguments], capture_output=True, text=True
            )
            assert killed.returncode == -signal.SIGKILL, killed.stderr
            return
        for recipe in self.recipes:
            try:
                self.seen["kept"] += len(self.run(recipe).kept)
            except FluxcoreError as error:
                if trouble != "outage" or "503" not in str(error):
                    raise
                self.seen["failed"] += 1


def test_weekly_runs_end_as_a_fresh_run_does_and_storage_stops_growing(tmp_path, run, cli, monkeypatch):
    chance, output = random.Random(SEED), tmp_path / "out"
    provider = Provider(tmp_path, chance)
    troubles, killed_at = shuffled_cycle(TROUBLES, chance), cycle(KILLED_AT)
    behind, leftovers, overheads = {}, set(), []
    with proxy(tmp_path, provider) as server:
        operator = Operator(tmp_path, server.url, run)
        for week, today in enumerate(RUN_DAYS):
            for module in (period, coverage):
                monkeypatch.setattr(module, "today", lambda today=today: today)
            trouble = next(troubles) if week % 2 and week < WEEKS - 1 else None
            provider.move_to(today, trouble)
            if trouble:
                operator.run_in_trouble(trouble, today, killed_at)
            else:
                operator.run_all()
            if week % 10 == 3:
                assert "Pruned" in (pruned := cli("verify", output, "--prune")).stdout
                assert "0 items damaged" in pruned.stdout and "has not ended" not in pruned.stderr

            items = stored_items(output)
            before, behind = behind, days_behind(items)
            consented = {name.split("_")[3] for name in operator.excluded}
            assert all(days - consented <= behind.get(key, set()) for key, days in before.items()), today
            if not trouble:
                seasons = Counter(path.parent.name for path in items if "season-period" in path.name)
                assert set(seasons.values()) == {1}, today
                earlier, leftovers = leftovers, superseded(output, items)
                assert not earlier & leftovers, "what was superseded a fortnight ago has been pruned"
                records = [path for path in output.glob("runs/*") if path.suffix != ".gz" and path.is_file()]
                assert len(records) <= 2 * KEPT_RECORDS + 1
                overheads.append(sum(path.stat().st_size for path in (*leftovers, *records)))

        operator.run_all(patient=False)
        operator.run_all()
        assert not operator.complaints and cli("verify", output, "--prune").returncode == 0
        for recipe in operator.recipes:
            run(recipe, period=f"{START}/{RUN_DAYS[-1]}", output=str(tmp_path / "fresh"))
    scheduled, fresh = s.results(output), s.results(tmp_path / "fresh")
    assert scheduled.keys() == fresh.keys()
    assert [name for name in fresh if scheduled[name] != fresh[name]] == []
    assert not [folder for folder in output.glob("*-*/**/") if not any(folder.iterdir())]
    expected = {"kept", "removed", "skipped_sources", "failed", *TROUBLES}
    assert operator.excluded and all(operator.seen[event] for event in expected)
    if WHOLE_YEAR:
        half = len(overheads) // 2
        assert max(overheads[-half // 2 :]) < 1.25 * max(overheads[: -half // 2])
    print(f"{len(fresh)} files; {dict(operator.seen)}; bytes beyond the results: {overheads}")
