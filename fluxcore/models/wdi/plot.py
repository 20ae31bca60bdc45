"""The trapezoid, drawn with a scene's pixels in it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fluxcore.models.wdi.declarations import WDI

_MOST_DRAWN = 20_000


def plot_trapezoid(
    savi: NDArray, difference: NDArray, wdi: NDArray, corners: NDArray, span: tuple[float, float]
) -> Figure:
    """Pixels by surface minus air temperature and SAVI, coloured by WDI.

    The outline is the median trapezoid. Where the weather varies, bands around its edges cover 90 % of the
    pixels' own.

    Args:
        savi, wdi: Of each pixel.
        difference: Each pixel's surface minus air temperature, K.
        corners: The same of its four corners, as (corner, pixel) in the paper's order.
        span: The SAVI of bare soil and of full cover.
    """
    figure = Figure(figsize=(7, 5), dpi=120, layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel="Surface minus air temperature (K)", ylabel="SAVI")
    if not wdi.size:
        axes.set_title("No pixel has a WDI")
        return figure
    drawn = np.random.default_rng(0).permutation(wdi.size)[:_MOST_DRAWN]
    points = axes.scatter(
        difference[drawn],
        savi[drawn],
        c=wdi[drawn],
        s=np.clip(20_000 / drawn.size, 3, 30),
        cmap=WDI.colormap,
        vmin=0,
        vmax=1,
        linewidths=0,
        rasterized=True,
    )
    figure.colorbar(points, label="WDI", extend="both")
    _outline(axes, corners, span)
    axes.set_facecolor("0.8")
    axes.margins(0.2, 0.15)
    wet, dry = np.mean(wdi < 0), np.mean(wdi > 1)
    axes.set_title(f"{wdi.size:,} pixels: {wet:.1%} beyond the wet edge, {dry:.1%} beyond the dry")
    return figure


def _outline(axes: Axes, corners: NDArray, span: tuple[float, float]) -> None:
    low, middle, high = np.percentile(corners, [5, 50, 95], axis=1)
    bare, full = span
    heights = np.array([full, full, bare, bare])
    around = [0, 1, 3, 2, 0]
    axes.plot(middle[around], heights[around], "o-", color="black", linewidth=1.2, markersize=4)
    for edge in ([0, 2], [1, 3]):
        axes.fill_betweenx(heights[edge], low[edge], high[edge], color="black", alpha=0.12, linewidth=0)
    for corner, label in enumerate(("watered\ncover", "dry\ncover", "wet\nsoil", "dry\nsoil")):
        # Each label points away from the others, since outliers can make the trapezoid narrow.
        above, dry = corner < 2, corner % 2
        axes.annotate(
            label,
            (middle[corner], heights[corner]),
            xytext=(5 if dry else -5, 5 if above else -5),
            textcoords="offset points",
            horizontalalignment="left" if dry else "right",
            verticalalignment="bottom" if above else "top",
            fontsize=9,
            bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5},
        )
