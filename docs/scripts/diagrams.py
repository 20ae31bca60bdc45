"""The manual's two diagrams."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, FancyBboxPatch, Rectangle

INPUT, STAGE, RESULT = "#e8eef7", "#fdf0d5", "#e2f1df"


def concepts():
    """Inputs, the four stages, and the maps that each step publishes."""
    figure, axes = _canvas(9.6, 4.1)
    columns = (1.65, 3.9, 6.15, 8.4)
    stages = (
        ("Observe", "the model on each\nclear pixel"),
        ("Interpolate", "its slow state,\nbetween scenes"),
        ("Daily", "that state, with\neach day's weather"),
        ("Reduce", "sums or means\nof the days"),
    )
    for x, stage in zip(columns, stages, strict=True):
        _box(axes, x, 2.05, *stage, STAGE)
    for x in columns[:-1]:
        _arrow(axes, (x + 0.92, 2.05), (x + 1.33, 2.05))
    _box(axes, columns[0], 3.5, "Scenes", "from a STAC catalog\nor your own files", INPUT)
    _box(axes, 5.02, 3.5, "Weather, land cover", "a provider's\nor your own", INPUT)
    _arrow(axes, (columns[0], 3.03), (columns[0], 2.52))
    _arrow(axes, (4.1, 3.2), (2.3, 2.52))
    _arrow(axes, (5.5, 3.03), (columns[2], 2.52))
    steps = {
        columns[0]: ("scene", "gpp, et, latent_heat\non dates with imagery"),
        columns[2]: ("day", "gpp, et\non every day"),
        columns[3]: ("month, period", "gpp_total,\net_total"),
    }
    for x, step in steps.items():
        _box(axes, x, 0.6, *step, RESULT)
        _arrow(axes, (x, 1.58), (x, 1.07))
    for y, row in ((3.5, "Inputs"), (2.05, "Stages"), (0.6, "Steps")):
        axes.text(0.35, y, row, rotation=90, ha="center", va="center", color="0.35")
    return figure


def resistances():
    """The two-source models' series network for sensible heat."""
    figure, axes = _canvas(7.2, 4.0)
    axes.add_patch(Rectangle((0.2, 0.15), 6.8, 0.45, color="#dcc7a1"))
    axes.add_patch(Rectangle((5.5, 0.6), 0.14, 1.0, color="#a98b5d"))
    axes.add_patch(Ellipse((5.57, 2.05), 2.2, 1.3, color="#c5e3bd"))
    air, within, soil, leaves = (2.6, 3.6), (2.6, 2.05), (2.6, 0.6), (4.75, 2.05)
    for ends in ((air, within), (within, soil), (within, leaves)):
        _resistor(axes, *ends)
    axes.plot(*np.transpose([air, within, soil, leaves]), "o", color="black")
    axes.text(2.8, 3.6, "Ta, the air above", va="center")
    axes.text(2.42, 2.05, "Tac, the air in the canopy", ha="right", va="center")
    axes.text(2.6, 0.33, "Ts, the soil", ha="center", va="center")
    axes.text(4.92, 2.05, "Tc, the leaves", va="center")
    axes.text(2.85, 2.85, "Ra carries H = Hc + Hs", va="center")
    axes.text(2.85, 1.25, "Rs carries Hs", va="center")
    axes.text(3.67, 2.25, "Rx carries Hc", ha="center")
    seen = "The satellite sees\nT⁴ = f Tc⁴ + (1 − f) Ts⁴,\nwhere leaves fill f of its view"
    axes.text(5.95, 3.45, seen, ha="center", va="center", fontsize=9, color="0.3")
    return figure


def _canvas(width, height):
    """Blank axes whose coordinates are inches."""
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    return figure, axes


def _box(axes, x, y, title, text, colour):
    axes.add_patch(FancyBboxPatch((x - 0.83, y - 0.38), 1.66, 0.76, "round,pad=0.08", fc=colour, ec="0.5"))
    axes.text(x, y + 0.24, title, ha="center", va="center", fontweight="bold")
    axes.text(x, y - 0.14, text, ha="center", va="center", fontsize=9)


def _arrow(axes, start, end):
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "0.25"})


def _resistor(axes, start, end):
    start, span = np.array(start), np.subtract(end, start)
    across = np.array([-span[1], span[0]]) / np.hypot(*span)
    along = [0, 0.3, *np.linspace(0.333, 0.667, 6), 0.7, 1]
    swing = 0.1 * np.array([0, 0, 1, -1, 1, -1, 1, -1, 0, 0])
    axes.plot(*(start + np.outer(along, span) + np.outer(swing, across)).T, color="black", linewidth=1.3)
