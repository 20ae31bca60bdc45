"""How each family of weather and tower files is laid out, as `catalogs/layouts.yaml` describes them."""

import re
from collections.abc import Collection, Mapping
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, Literal, NamedTuple

from pydantic import field_validator

from fluxcore.schema import Settings, parse
from fluxcore.tables.options import StampPoint
from fluxcore.tables.vocabulary import QUANTITIES
from fluxcore.text import parse_yaml

FileKind = Literal["tables", "grids"]
MeanOver = Literal["hour before", "step before", "daylight"]
SiteFact = Literal["name", "lat", "lon", "elevation", "clock", "utc_offset_seconds"]


class LayoutMark(Settings):
    """A sign of a layout: a pattern in the file's title lines or attributes, and names that it all has."""

    text: str = ""
    names: str = ""


class Spelling(NamedTuple):
    """What a file's name for a column stands for. Of several for one quantity, the lowest `order` wins."""

    quantity: str
    sign: int
    order: int


class ColumnFacts(NamedTuple):
    """What a layout knows of one column or variable."""

    unit: str | None = None
    height: float | None = None
    mean_over: MeanOver | None = None


class SourceLayout(Settings):
    """One family of files.

    Attributes:
        marks: A file that shows any one of these has this layout.
        known_in: The kinds of file in which its names hold even without its marks.
        tower: Whether its netCDF files are one site's table, and not a grid.
        clock: Hours ahead of UTC, if all its files keep one clock.
        utc_by_default: Whether a column `time` is in UTC when the file says nothing of its clock.
        days_end_at_stamp: Whether a row stamped at 00:00 is of the day before.
        stamp: The point of its interval that a stamp marks.
        month_first: Whether 01/02/2020 is in January.
        blocks: Whether a file may hold several tables, parted by empty lines.
        facts: Patterns that find facts of the site in the title lines or attributes. `clock` finds UTC,
            LST (the hour of the nearest meridian of 15°), or a zone whose standard time is kept.
        unit_lines: A pattern for title lines that give a column's name and its unit.
        unit_spellings: What it means by a unit that it spells incompletely.
        rejected: The letters, in a `qc` column after a value, that speak against that value.
        names: Its names for each quantity, the preferred first.
        units: Those that hold where a file states none.
        heights: Of the instruments, in metres above the ground.
        means: What a value is the mean or sum over, where `stamp` does not say it.
    """

    name: str
    marks: tuple[LayoutMark, ...] = ()
    known_in: tuple[FileKind, ...] = ()
    tower: bool = False
    clock: float | None = None
    utc_by_default: bool = False
    days_end_at_stamp: bool = False
    stamp: StampPoint | None = None
    month_first: bool = False
    blocks: bool = False
    facts: dict[SiteFact, str] = {}
    unit_lines: str | None = None
    unit_spellings: dict[str, str] = {}
    rejected: tuple[str, ...] = ()
    names: dict[str, str] = {}
    units: dict[str, str] = {}
    heights: dict[str, float] = {}
    means: dict[str, MeanOver] = {}

    @field_validator("names")
    @classmethod
    def _known_quantities(cls, given: dict[str, str]) -> dict[str, str]:
        if unknown := given.keys() - QUANTITIES.keys():
            raise ValueError(f"{min(unknown)!r} is not one of fluxcore's names")
        return given

    @cached_property
    def spellings(self) -> dict[str, Spelling]:
        return {
            text.removeprefix("-"): Spelling(quantity, -1 if text.startswith("-") else 1, order)
            for quantity, texts in self.names.items()
            for order, text in enumerate(texts.split())
        }

    @property
    def is_plain(self) -> bool:
        return self.name == "plain"

    def is_shown_by(self, keys: Collection[str], text: str) -> bool:
        return any(
            all(name in keys for name in mark.names.split()) and re.search(mark.text, text, re.I | re.M)
            for mark in self.marks
        )

    def find_facts(self, text: str) -> dict[SiteFact, str]:
        found = {fact: re.search(pattern, text, re.I | re.M) for fact, pattern in self.facts.items()}
        return {fact: match[1] for fact, match in found.items() if match}

    def facts_of(self, key: str, quantity: str) -> ColumnFacts:
        """What it knows of the column `key`. Heights and means hold only for its own names."""
        is_ours = key in self.spellings or key == quantity
        return ColumnFacts(
            self.units.get(key) or self.units.get(quantity),
            self.heights.get(key) or (self.heights.get(quantity) if is_ours else None),
            self.means.get(key) or (self.means.get(quantity) if key in self.spellings else None),
        )


@cache
def layouts() -> dict[str, SourceLayout]:
    text = files("fluxcore.catalogs").joinpath("layouts.yaml").read_text("utf-8")
    declared = parse_yaml(text, "layouts.yaml")["layouts"]
    return {
        name: parse(SourceLayout, {"name": name, **keys}, f"The layout {name}")
        for name, keys in declared.items()
    }


def attributes_as_text(attributes: Mapping[Any, Any]) -> str:
    """The attributes of a netCDF or Zarr file as lines of `name: value`, for a layout's patterns."""
    return "\n".join(f"{name}: {value!s:.300}" for name, value in attributes.items())


def plain_layout() -> SourceLayout:
    return layouts()["plain"]


def detect_layout(keys: Collection[str], text: str) -> SourceLayout:
    """The layout of a file with these columns or variables, and these title lines or attributes."""
    return next((layout for layout in layouts().values() if layout.is_shown_by(keys, text)), plain_layout())


def layouts_for(layout: SourceLayout, kind: FileKind) -> list[SourceLayout]:
    """The layouts whose names hold in a file of this layout, in order of precedence."""
    general = [other for other in layouts().values() if kind in other.known_in and other is not layout]
    return general if layout.is_plain and kind == "grids" else [layout, *general]


def column_facts(key: str, quantity: str, layout: SourceLayout, kind: FileKind) -> ColumnFacts:
    """What is known of a column: from the layout that has its name for `quantity`, else from the file's."""
    for each in layouts_for(layout, kind):
        if key in each.spellings and each.spellings[key].quantity == quantity:
            found = each.facts_of(key, quantity)
            return found._replace(unit=found.unit or layout.units.get(quantity))
    return layout.facts_of(key, quantity)
