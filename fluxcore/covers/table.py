"""The table of land covers: each one's names, parent, codes in each map and parameters for each model."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pydantic import JsonValue, field_validator

from fluxcore.covers.seasons import GrowingSeason
from fluxcore.errors import RecipeError, suggest
from fluxcore.quantities import INPUTS, RESULTS
from fluxcore.schema import Settings, locate, one_or_many, parse
from fluxcore.text import LARGEST_DOCUMENT, decode, parse_yaml

VEGETATION, CROPLAND = "vegetation", "cropland"
MOST_COVERS = 250
_MOST_CODES = 70_000
_LEGEND_SPELLINGS = {"io-lulc-annual-v02": "io-lulc", "worldcover": "esa-worldcover", "cdl": "usda-cdl"}


class Cover(Settings):
    """One row of the table. covers.yaml explains the fields."""

    title: str = ""
    parent: str | None = None
    names: tuple[str, ...] = ()
    codes: dict[str, tuple[int, ...]] = {}
    season: dict[Literal["north", "south"], GrowingSeason] = {}
    parameters: dict[str, dict[str, JsonValue]] = {}

    @field_validator("codes", mode="before")
    @classmethod
    def _ranges_spelt_out(cls, legends: Any) -> Any:
        if not isinstance(legends, dict):
            return legends
        return {
            legend_name(legend): [code for entry in one_or_many(entries) for code in _codes_in(entry)]
            for legend, entries in legends.items()
        }


def _codes_in(entry: Any) -> list[Any]:
    ends = re.fullmatch(r"(\d+)-(\d+)", str(entry))
    if ends is None:
        return [entry]
    if not 0 <= int(ends[2]) - int(ends[1]) < _MOST_CODES:
        raise ValueError(f"{entry} is not a range of up to {_MOST_CODES:,} codes, the lowest first")
    return list(range(int(ends[1]), int(ends[2]) + 1))


def spelling(text: object) -> str:
    """A name in the one spelling that the table is searched by.

    >>> spelling(" Winter_Wheat")
    'winter-wheat'
    """
    return "-".join(re.split(r"[\s_-]+", str(text).strip().lower()))


def legend_name(text: object) -> str:
    """The name under which the table lists a map's codes.

    >>> legend_name("CDL")
    'usda-cdl'
    """
    return _LEGEND_SPELLINGS.get(spelling(text), spelling(text))


def fraction_name(cover: str) -> str:
    """The input that holds the share of a pixel under this cover.

    >>> fraction_name("winter-wheat")
    'winter_wheat_fraction'
    """
    return f"{cover.replace('-', '_')}_fraction"


@dataclass(frozen=True)
class CoverTable:
    """Covers by name.

    >>> covers = cover_table()
    >>> covers.name_of("Corn"), covers.name_of("ENF")
    ('maize', 'evergreen-needleleaf-forest')
    >>> covers.lineage("maize")
    ('maize', 'c4-crop', 'cropland', 'vegetation')
    """

    rows: Mapping[str, Cover]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __getitem__(self, name: str) -> Cover:
        return self.rows[name]

    def find(self, text: object) -> str | None:
        """The name of the cover that `text` spells or abbreviates, or None."""
        return self._by_spelling.get(spelling(text))

    def name_of(self, text: object, where: str = "cover") -> str:
        """As `find`, but an unknown cover is an error that starts with `where`."""
        name = self.find(text)
        if name is None:
            raise RecipeError(
                f"{where}: {str(text)[:60]!r} is not a known cover. {suggest(spelling(text), self.rows)} "
                "To add one, give `covers`, as in {quinoa: {parent: cropland}}."
            )
        return name

    def lineage(self, name: str) -> tuple[str, ...]:
        """The cover, then its parent, and so on to the broadest."""
        parent = self.rows[name].parent
        return (name,) if parent is None else (name, *self.lineage(parent))

    def is_a(self, name: str, broader: str) -> bool:
        """Whether a cover is `broader` itself or a kind of it."""
        return broader in self.lineage(name)

    def is_crop(self, name: str) -> bool:
        """Whether a cover says which crop grows, as maize does and cropland does not."""
        return CROPLAND in self.lineage(name)[1:]

    def parameters(self, name: str, model: str) -> dict[str, Any]:
        """A model's parameters for a cover. Those that its own row leaves out are its parent's."""
        merged: dict[str, Any] = {}
        for cover in reversed(self.lineage(name)):
            merged |= self.rows[cover].parameters.get(model, {})
        return merged

    def season(self, name: str, hemisphere: Literal["north", "south"]) -> GrowingSeason | None:
        """A cover's own growing season, or else its nearest parent's; None if it keeps to the summer's."""
        seasons = (self.rows[cover].season.get(hemisphere) for cover in self.lineage(name))
        return next(filter(None, seasons), None)

    @property
    def legends(self) -> set[str]:
        """The maps whose codes are known."""
        return {legend for row in self.rows.values() for legend in row.codes}

    def legend(self, legend: str) -> dict[int, str]:
        """The cover of each code in one map."""
        return {code: name for name, row in self.rows.items() for code in row.codes.get(legend, ())}

    def cover_of_fraction(self, input_name: str) -> str | None:
        """The cover whose share an input holds, or None if it holds something else."""
        name = input_name.removesuffix("_fraction").replace("_", "-")
        return name if name in self.rows and fraction_name(name) == input_name else None

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        others = {spelling(other): name for name, row in self.rows.items() for other in row.names}
        return others | {name: name for name in self.rows}


def cover_table(own: object = None, base: Path | None = None) -> CoverTable:
    """The built-in covers, with a user's own added or laid over them.

    Args:
        own: A mapping in the form of covers.yaml, or the path of a YAML file that holds one.
        base: The folder that a relative path starts from.

    >>> cover_table({"quinoa": {"parent": "C3 crop"}}).is_crop("quinoa")
    True
    """
    if own is None:
        return _built_in()
    if isinstance(own, CoverTable):
        return own
    where = "covers"
    if isinstance(own, str | PathLike):
        from fluxcore.remote.access import Access  # slow to import, and seldom needed

        where = locate(str(own), base)
        own = parse_yaml(decode(Access().read(where, LARGEST_DOCUMENT)), where)
    if not isinstance(own, Mapping) or len(own) > MOST_COVERS:
        raise RecipeError(
            f"{where} should hold up to {MOST_COVERS} covers by name, as in {{quinoa: {{parent: cropland}}}}."
        )
    table = _built_in()
    for text, values in own.items():
        table = _with_row(table, text, parse(Cover, values or {}, f"{where}: {text}"), where)
    return table


@cache
def _built_in() -> CoverTable:
    rows = parse_yaml(files(__package__).joinpath("covers.yaml").read_text("utf-8"), "covers.yaml")
    return CoverTable({name: Cover(**values) for name, values in rows.items()})


def _with_row(table: CoverTable, text: object, row: Cover, where: str) -> CoverTable:
    """The table with one more cover, or with what `row` states laid over a cover that it has."""
    name = table.find(text) or spelling(text)
    changes = {field: getattr(row, field) for field in row.model_fields_set}
    if row.parent is not None:
        changes["parent"] = table.name_of(row.parent, f"{where}: the parent of {name}")
        if name in table.lineage(changes["parent"]):
            raise RecipeError(f"{where}: {name} cannot be a kind of itself. Give it another parent.")
    others = {key: _without_codes(value, row.codes) for key, value in table.rows.items() if key != name}
    if name in table.rows:
        old = table[name]
        changes["names"] = old.names + row.names
        changes["codes"] = old.codes | row.codes
        changes["parameters"] = old.parameters | {
            model: old.parameters.get(model, {}) | values for model, values in row.parameters.items()
        }
        row = old
    elif not re.fullmatch(r"[a-z][a-z0-9-]{0,49}", name) or fraction_name(name) in INPUTS | RESULTS:
        raise RecipeError(f"{where}: {name[:60]!r} cannot name a cover. Use another, in letters and digits.")
    elif row.parent is None:
        raise RecipeError(f"{where}: {name} has no `parent`. Say what it is a kind of, such as cropland.")
    return CoverTable(others | {name: row.model_copy(update=changes)})


def _without_codes(row: Cover, taken: Mapping[str, tuple[int, ...]]) -> Cover:
    """A row less the codes that a user has given to another cover."""
    kept = {
        legend: tuple(sorted(set(codes) - set(taken.get(legend, ())))) for legend, codes in row.codes.items()
    }
    return row.model_copy(update={"codes": kept})
