"""Modelled against measured fluxes, as a scatter and through time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from fluxcore.towers.evaluation import Comparison
from fluxcore.towers.statistics import score

_MODEL, _TOWER = "#0072b2", "#444444"


def plot_agreement(comparisons: Sequence[Comparison]) -> Figure:
    """A row of two panels for each quantity."""
    figure = Figure(figsize=(12, 3.6 * len(comparisons)), dpi=110, layout="constrained")
    panels = figure.subplots(len(comparisons), 2, width_ratios=(1, 2.4), squeeze=False)
    for comparison, (left, right) in zip(comparisons, panels, strict=True):
        rows, name, unit = comparison.pairs, comparison.quantity.name, comparison.quantity.unit
        size = float(np.clip(250 / len(rows) ** 0.5, 3, 28))
        _scatter(left, rows, size)
        left.set(title=name, xlabel=f"Tower, {unit}", ylabel=f"Model, {unit}")
        _series(right, rows, size)
        right.set_ylabel(unit)
    return figure


def _scatter(axes: Axes, rows: pd.DataFrame, size: float) -> None:
    axes.scatter(rows["observed"], rows["modelled"], s=size, color=_MODEL, alpha=0.6, linewidths=0)
    limits = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
    axes.plot(limits, limits, color=_TOWER, linewidth=0.8)
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    s = score(rows["modelled"], rows["observed"])
    lines = [
        f"N {s.n}",
        f"bias {s.bias:+.3g}",
        f"RMSE {s.rmse:.3g}",
        f"r² {s.r2:.2f}",
        f"E {s.efficiency:.2f}",
    ]
    text = "\n".join(line for line in lines if not line.endswith("nan"))
    axes.text(0.04, 0.96, text, transform=axes.transAxes, verticalalignment="top", fontsize=9)


def _series(axes: Axes, rows: pd.DataFrame, size: float) -> None:
    timed = rows["time"].notna().any()
    x = rows["time"] if timed else rows.index + 1
    axes.scatter(x, rows["observed"], s=size, color=_TOWER, marker="x", linewidths=0.7, label="Tower")
    axes.scatter(x, rows["modelled"], s=size, color=_MODEL, alpha=0.7, linewidths=0, label="Model")
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, markerscale=(28 / size) ** 0.5
    )
    axes.set_xlabel("Time (UTC)" if timed else "Row")
    if timed:
        locator = AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
