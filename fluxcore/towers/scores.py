"""The scores of an evaluation, over all rows and by site, cover and year, as tables and as text."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fluxcore.errors import RecipeError, suggest
from fluxcore.output_files import staged
from fluxcore.text import spreadsheet_text
from fluxcore.towers.evaluation import GROUPS, Comparison
from fluxcore.towers.statistics import score

Split = tuple[str, ...]
"""The `GROUPS` that rows must share to be scored together. With none, all rows are."""


def parse_split(text: str) -> Split:
    """The groups that text such as "site,year" names."""
    names = tuple(dict.fromkeys(name.strip().lower() for name in text.split(",")))
    for name in names:
        if name not in GROUPS:
            raise RecipeError(f"--by cannot split scores by {name!r}. {suggest(name, GROUPS)}")
    return names


def telling_splits(comparisons: Sequence[Comparison]) -> list[Split]:
    """A split by each group of which the scored rows hold more than one."""
    return [(group,) for group in GROUPS if any(each.pairs[group].nunique() > 1 for each in comparisons)]


def score_table(comparisons: Sequence[Comparison], split: Split = ()) -> pd.DataFrame:
    """A row of `Scores` for each quantity and group.

    Beside the `n` rows that are scored, `no_value` counts those in which the model gave no value, and
    `no_measurement` those in which only the tower lacks one.
    """
    table = []
    for quantity, rows in comparisons:
        rows = rows.assign(year=rows["year"].astype("Int64"), cover=rows["cover"].replace("", None))
        for labels, part in rows.groupby(list(split), dropna=False) if split else [((), rows)]:
            scores = score(part["modelled"], part["observed"])
            no_value = int(part["modelled"].isna().sum())
            table.append(
                {"quantity": quantity.name, "unit": quantity.unit, **scores._asdict()}
                | {"no_value": no_value, "no_measurement": len(part) - scores.n - no_value}
                | {
                    group: "unknown" if pd.isna(label) else str(label)
                    for group, label in zip(split, labels, strict=True)
                }
            )
    return pd.DataFrame(table)


def as_text(overall: pd.DataFrame, splits: Sequence[pd.DataFrame]) -> str:
    """The tables in aligned columns, and then how many rows could not be scored."""
    blocks = [_aligned(overall)]
    for table in splits:
        groups = [column for column in table if column in GROUPS]
        blocks.append(_aligned(table[[*groups, *table.columns.drop([*groups, "unit"])]]))
    unscored = [
        f"{row.quantity}: of {row.n + row.no_value + row.no_measurement} rows, {row.no_value} had no value "
        f"from the model, and {row.no_measurement} more had no measurement."
        for row in overall.itertuples()
        if row.no_value or row.no_measurement
    ]
    if unscored:
        blocks.append("\n".join(unscored))
    return "\n\n".join(blocks)


def write_scores(tables: Sequence[pd.DataFrame], path: Path) -> None:
    """The tables as one CSV. A group's column is empty in the rows that are not split by it."""
    table = pd.concat(tables)
    for group in table.columns.intersection(GROUPS):
        table[group] = table[group].map(spreadsheet_text, na_action="ignore")
    with staged(path) as scratch:
        table.to_csv(scratch, index=False, float_format="%.6g", lineterminator="\n")


def _aligned(table: pd.DataFrame) -> str:
    lines = [list(table.columns), *([_cell(value) for value in row] for row in table.itertuples(index=False))]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell(value: Any) -> str:
    """A statistic to three figures, or a dash where the sample cannot define it."""
    if not isinstance(value, float):
        return str(value)
    if pd.isna(value):
        return "-"
    return f"{value:.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
