"""Compares the scenes that a finished item was made from with those that a run has found.

An item names its scenes by id. A reprocessed scene has a new id, so ids are compared by the acquisition that
they spell out: the product, the place on its grid, and the date.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date, datetime
from fnmatch import fnmatchcase
from typing import NamedTuple

from fluxcore.engine.period import Period
from fluxcore.engine.plan import Plan
from fluxcore.engine.spans import hull
from fluxcore.engine.tasks import Unit
from fluxcore.imagery.products import known_products
from fluxcore.imagery.scenes import Scene

_ANY_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d([-_.]?)[01]\d\1[0-3]\d")


class Acquisition(NamedTuple):
    """What a scene's id says of it; None for what it does not say. `pattern` stands for its product."""

    pattern: str | None
    place: str | None
    day: date | None


class Provenance:
    """The scenes that one plan has, and those that its recipe leaves out on purpose."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        sources = [source for source in (*plan.opened.sources, plan.opened.guide) if source]
        companions = [s.provider.product(c.product) for s in sources for c in s.product.companions]
        self._exclusions = [pattern.lower() for source in sources for pattern in source.spec.exclude]
        self._own = [source.product.id_pattern for source in sources]
        self._companions = [p.id_pattern for p in companions if p.id_pattern not in self._own]
        others = [product.id_pattern for product in known_products()]
        self._patterns = [p for p in dict.fromkeys([*self._own, *self._companions, *others]) if p]
        self._acquisitions: dict[str, Acquisition] = {}
        self._planned = source_ids(scene for unit in plan.units for scene in unit.scenes)
        self._places = {self.acquisition(name).place for name in self._planned}

    def acquisition(self, name: str) -> Acquisition:
        if name not in self._acquisitions:
            self._acquisitions[name] = _parse_id(name, self._patterns)
        return self._acquisitions[name]

    def excluded(self, held: Collection[str]) -> set[str]:
        """Those of an item's sources that the recipe excludes, with other items of the same acquisitions."""
        named = {name for name in held if any(fnmatchcase(name.lower(), p) for p in self._exclusions)}
        twins = {self.acquisition(name) for name in named if self.acquisition(name).place}
        return named | {
            name for name in held if self.acquisition(name) in twins and name not in self._planned
        }

    def only_excluded(self, held: Collection[str]) -> bool:
        """Whether the recipe excludes all of an item's scenes. Their companions go with them."""
        excluded = self.excluded(held)
        rest = (self.acquisition(name).pattern for name in held if name not in excluded)
        return bool(excluded) and all(pattern and pattern in self._companions for pattern in rest)

    def gone(self, held: Collection[str], unit: Unit, *, reconfigured: bool, recut: bool) -> list[str]:
        """The scenes of a finished item that its unit would still read, if only they were to be found.

        Args:
            held: The ids of the item's sources.
            unit: The unit that would replace the item.
            reconfigured: Whether the options have changed, so that the unit may reach over fewer days.
            recut: Whether the region has changed, so that it may lie under fewer scenes.
        """
        excluded = self.excluded(held)
        # A recipe that names other products no longer asks for the old ones.
        patterns = {None, *self._own, *(() if excluded else self._companions)}
        window = self._window(unit) if reconfigured or unit.season else None
        gained = Counter(map(self.acquisition, source_ids(unit.scenes).difference(held)))
        gone = []
        for name in sorted(set(held) - self._planned - excluded):
            pattern, place, day = acquisition = self.acquisition(name)
            if pattern not in patterns or (window and not (day and window.includes(day))):
                continue
            if recut and (place is None or place not in self._places):
                continue
            if not gained[acquisition]:
                gone.append(name)
            elif place is None:  # with so little known of them, one new scene stands for only one old
                gained[acquisition] -= 1
        return gone

    def required(self, held: Collection[str], unit: Unit) -> frozenset[str]:
        """The ids of the unit's scenes that a finished item has, in this or an earlier processing."""
        dated = {acquisition for acquisition in map(self.acquisition, held) if acquisition.day}
        return frozenset(s.id for s in unit.scenes if s.id in held or self.acquisition(s.id) in dated)

    def _window(self, unit: Unit) -> Period:
        """The days whose scenes the unit surely reads. An id's date can be a day off the local one."""
        days = unit.days.widened(1 if unit.step == "scene" else self._plan.setup.interpolation.reach - 1)
        return hull(days, self._plan.recipe.period) if unit.season else days


def source_ids(scenes: Iterable[Scene]) -> set[str]:
    """The ids of the input items behind these scenes."""
    return {name for scene in scenes for name, _ in scene.sources}


def _parse_id(name: str, patterns: list[str]) -> Acquisition:
    for pattern in patterns:
        match = re.search(pattern, name)
        if match:
            groups = match.groupdict()
            return Acquisition(pattern, groups.get("tile"), _parse_day(groups.get("date") or ""))
    match = _ANY_DATE.search(name)
    return Acquisition(None, None, _parse_day(match[0]) if match else None)


def _parse_day(text: str) -> date | None:
    """A date written as year, month and day, or as year and day of the year."""
    digits = re.sub(r"\D", "", text)
    with suppress(ValueError):
        return datetime.strptime(digits, "%Y%j" if len(digits) == 7 else "%Y%m%d").date()
    return None
