"""The demo's picture, drawn from the published results as any client would draw it."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from fluxcore.models import model_type
from fluxcore.results.product import open_product

_SHOWN = ("edvi", "wdi", "et", "gpp")
"""The first of these that a model gives is drawn."""
_DATES = ("2020-06-21", "2020-07-23", "2020-08-24")


def draw(output: Path, name: str, model: str) -> Path:
    """Three dates and the whole season, side by side."""
    scenes, season = (open_product(output, name=name, step=step) for step in ("scene", "period"))
    quantity = next(
        result for shown in _SHOWN for result in model_type(model).results if result.name == shown
    )
    whole = next(key for key in season.data_vars if str(key).startswith(f"{quantity.name}_"))
    figure = Figure(figsize=(13, 4.1), layout="constrained")
    *dated, last = figure.subplots(1, len(_DATES) + 1)
    for axes, day in zip(dated, _DATES, strict=True):
        values = scenes[quantity.name].sel(time=day, method="nearest")
        image = _map(
            axes, values, f"{values.time.dt.strftime('%d %B').item()}", quantity.colormap, quantity.display
        )
    figure.colorbar(image, ax=dated, location="bottom", shrink=0.5, label=_label(values))
    total = season[whole].isel(time=0)
    limits = quantity.display if str(whole).endswith("_mean") else (0, np.nanmax(total))
    figure.colorbar(
        _map(last, total, "May to September", quantity.colormap, limits),
        location="bottom",
        label=_label(total),
    )
    figure.suptitle(
        f"{quantity.description}, from simulated imagery. Grey has no value, and the flags say why."
    )
    figure.savefig(path := output / f"{name}.png", dpi=100)
    return path


def _map(axes: Axes, values: xr.DataArray, title: str, colormap: str, limits: tuple | None) -> AxesImage:
    axes.set(title=title, xticks=[], yticks=[])
    low, high = limits or (None, None)
    colours = colormaps[colormap].with_extremes(bad="0.75")
    return axes.imshow(values, cmap=colours, vmin=low, vmax=high, interpolation="nearest")


def _label(values: xr.DataArray) -> str:
    unit = values.attrs["units"]
    return str(values.name) if unit == "1" else f"{values.name} ({unit})"
