"""Maps of each model, made by `fluxcore.run` from a real Landsat scene. EDVI's alone is simulated."""

import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from distributed import Client
from matplotlib.figure import Figure
from PIL import Image

import fluxcore
from fluxcore import demo
from tests.support.products import recipe_for

ATMOSPHERE = {"emissivity": 0.97, "transmittance": 0.8, "upwelling": 1.6, "downwelling": 2.6}
"""Assumed, as is the weather."""
WEATHER = {
    "air_temperature": 299,
    "vapor_pressure": 0.8,
    "wind_speed": 6,
    "shortwave_in": 850,
    "elevation": 390,
}
CREDIT = (
    "Centre pivots in Sudan, 10 March 2014, from Landsat 8 Level-1 (USGS). Grey has no value.\n"
    "The weather and the thermal correction are assumed, and reflectance is uncorrected, so levels are rough."
)


class Panel(NamedTuple):
    """One result of one model, and how it is drawn."""

    model: dict
    variable: str
    highest: float
    colours: str


GPP = Panel({"name": "gpp", "cover": "cropland"}, "gpp", 6, "YlGn")
ET = Panel({"name": "et", "cover": "cropland"}, "et", 6, "YlGnBu")
WDI = Panel({"name": "wdi", "savi_full": 0.45}, "wdi", 1, "RdYlBu_r")
PANELS = (
    GPP,
    GPP._replace(model={"name": "tseb-lue"}),
    WDI,
    ET,
    ET._replace(model={"name": "tseb-pt"}),
    ET._replace(model={"name": "pt-jpl"}),
)


class MappedScene(NamedTuple):
    """The scene in true colour, each model's map by its name, and the plot that `wdi` publishes."""

    photo: np.ndarray
    maps: dict
    plot: np.ndarray


def carbon_and_water(data):
    """The README's map: the scene in true colour, with its GPP and ET."""
    scene = _sudan(data)
    figure = Figure(figsize=(10, 4.6), layout="compressed")
    photo, carbon, water = figure.subplots(1, 3)
    photo.imshow(scene.photo, interpolation="nearest")
    photo.set(title="The scene", xticks=[], yticks=[])
    _scale_bar(photo)
    _draw(carbon, scene.maps["gpp"], GPP, "Carbon: gross primary production")
    _draw(water, scene.maps["et"], ET, "Water: evapotranspiration")
    figure.supxlabel(CREDIT, fontsize=8, color="0.3")
    return figure


def each_model(data):
    """Every optical and thermal model on one scene."""
    figure = Figure(figsize=(10, 9.1), layout="constrained")
    for axes, panel in zip(figure.subplots(2, 3).flat, PANELS, strict=True):
        name = panel.model["name"]
        _draw(axes, _sudan(data).maps[name], panel, f"model: {name}")
    _scale_bar(figure.axes[0])
    figure.supxlabel(CREDIT, fontsize=8, color="0.3")
    return figure


def trapezoid(data):
    """The scene's pixels in WDI's trapezoid."""
    plot = _sudan(data).plot
    figure = Figure(figsize=(plot.shape[1] / 110, plot.shape[0] / 110))
    figure.figimage(plot)
    return figure


def simulated_edvi():
    """The demo's EDVI. We have no real pair of 19 and 37 GHz over growing vegetation."""
    panel = Panel({"name": "edvi"}, "edvi", 0.025, "viridis")
    figure = Figure(figsize=(8, 2.5), layout="compressed")
    with tempfile.TemporaryDirectory() as folder:
        _run(demo.prepare(Path(folder), "edvi"), {"steps": ["month"]})
        months = fluxcore.open_product(folder)["edvi_mean"].compute()
    for axes, month in zip(figure.subplots(1, 3), months[::2], strict=True):
        _draw(axes, month, panel, f"Simulated, {month.time.dt.strftime('%B').item()}")
    return figure


@cache
def _sudan(data):
    maps = {}
    with tempfile.TemporaryDirectory() as folder:
        scene = data / "imagery/landsat-l1/sudan-pivots-l8-c1"
        recipe = recipe_for(scene, Path(folder), weather=WEATHER, grid={"tile": 8192})
        for panel in PANELS:
            name = panel.model["name"]
            correction = {} if name == "gpp" else {"source.thermal_correction": ATMOSPHERE}
            _run(recipe | {"name": name, "model": panel.model}, correction)
            product = fluxcore.open_product(recipe["output"], name=name)
            maps[name] = _trimmed(product[panel.variable][0].compute())
        cube = fluxcore.open_cube(recipe | {"model": GPP.model})
        bands = _trimmed(cube[["red", "green", "blue"]].isel(time=0).compute())
        plot = np.asarray(Image.open(next(Path(folder).rglob("plot.png"))))
    brightness = np.clip((np.dstack([bands.red, bands.green, bands.blue]) - 0.05) / 0.25, 0, 1)
    return MappedScene(np.nan_to_num(brightness, nan=0.75), maps, plot)


def _run(recipe, overrides):
    with Client(processes=False, n_workers=1, dashboard_address=None, set_as_default=False) as client:
        fluxcore.run(recipe, scheduler=client, overrides=overrides)


def _trimmed(values):
    """Without the empty rows and columns by which the region's box overhangs the scene."""
    return values.dropna("x", how="all").dropna("y", how="all")


def _draw(axes, values, panel, title):
    colours = matplotlib.colormaps[panel.colours].with_extremes(bad="0.75")
    image = axes.imshow(values, cmap=colours, vmin=0, vmax=panel.highest, interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])
    label = panel.variable if values.units == "1" else f"{panel.variable}, {values.units}"
    axes.figure.colorbar(image, location="bottom", label=label, extend="max", shrink=0.8, pad=0.03)


def _scale_bar(axes):
    """One kilometre, on a map of 30 m pixels."""
    row, length = 0.72 * axes.get_ylim()[0], 1000 / 30
    axes.plot([6, 6 + length], [row, row], color="black", linewidth=3)
    axes.text(6 + length / 2, row - 3, "1 km", ha="center", fontweight="bold")
