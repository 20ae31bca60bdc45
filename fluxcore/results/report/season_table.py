"""The table that compares the places' totals over the period."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fluxcore.quantities import Quantity, coverage_of
from fluxcore.results.extract import WHOLE_SHARE
from fluxcore.results.maps import Collection
from fluxcore.results.support import amount_of, total_column

MOST_COMPARED = 200
"""Places in the table. The CSV beside it has them all."""

Series = dict[str, dict[str, Any]]
"""Of one place: by collection, each column's value in each map."""


@dataclass(frozen=True)
class _Total:
    """One column: a variable that adds over an area, in one map of a period."""

    collection: Collection
    at: int
    quantity: Quantity

    @property
    def heading(self) -> tuple[str, str]:
        """The variable with its unit, and the recipe with its days."""
        map_, amount = self.collection.maps[self.at], self.quantity.adds
        assert amount
        days = f"{map_.start:%Y-%m-%d} to {map_.end:%Y-%m-%d}"
        return f"{self.quantity.name}, {amount.unit.replace('m3', 'm³')}", f"{self.collection.name}, {days}"

    def cell(self, series: Series) -> tuple[str, str]:
        """The total with its standard error, and what it leaves out."""
        name, variables = self.quantity.name, self.collection.variables
        columns = {key: values[self.at] for key, values in series[self.collection.id].items()}
        figures = [
            columns[total_column(quantity, amount)]
            for quantity in (self.quantity, *(q for q in variables.values() if q.error_of == name))
            if (amount := amount_of(quantity, variables))
        ]
        if np.isnan(figures[0]):
            return "No value", ""
        area = columns.get(f"{name}_valid_share", columns["valid_share"])
        days = columns.get(coverage_of(self.quantity).name, columns.get("coverage", 1))
        whole = "mapped cover" if self.quantity.area == "cover" else "field"
        shares = ((area, whole), (days, "days"))
        lacks = [f"{100 * share:.1f} % of the {of}" for share, of in shares if share < WHOLE_SHARE]
        text = " ± ".join(_rounded(figure) for figure in figures if not np.isnan(figure))
        return text, f"Covers only {' and '.join(lacks)}." if lacks else ""


def season_table(collections: list[Collection], ids: list[str], series: dict[int, Series]) -> dict[str, Any]:
    """The headings, and a row for each polygon among `series`, which is by position in `ids`."""
    totals = [
        _Total(collection, at, quantity)
        for collection in collections
        if collection.step == "period"
        for at in range(len(collection.maps))
        for quantity in collection.variables.values()
        if quantity.adds and not quantity.error_of
    ]
    rows = []
    for at in sorted(series) if totals else ():
        area = series[at][totals[0].collection.id].get("area_m2", [np.nan])[0]
        if area > 0:
            cells = [total.cell(series[at]) for total in totals]
            rows.append({"id": ids[at], "hectares": _rounded(area / 1e4), "cells": cells})
    return {"headings": [total.heading for total in totals], "rows": rows, "all": len(series) == len(ids)}


def _rounded(value: float) -> str:
    """To three figures, and never with an exponent.

    >>> _rounded(144945.1), _rounded(26.089)
    ('145,000', '26.1')
    """
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else np.format_float_positional(rounded, trim="-")
