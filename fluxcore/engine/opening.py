"""Opens everything that a recipe names, once, and settles the model against what is on offer."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from shapely.geometry.base import BaseGeometry

from fluxcore.engine.grid import Grid
from fluxcore.engine.period import Period
from fluxcore.engine.recipe import Recipe
from fluxcore.engine.tasks import Interpolation, Setup
from fluxcore.errors import MissingInputError, RecipeError
from fluxcore.geo.geometry import Bounds
from fluxcore.imagery.access import Access
from fluxcore.imagery.cover_maps import FRACTIONS, CropMap
from fluxcore.imagery.products import TIMING_BANDS, Band
from fluxcore.imagery.rasters import open_raster
from fluxcore.imagery.resample import pixel_metres
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.search import Source
from fluxcore.models import create_model, model_type
from fluxcore.models.base import Context, Model, Stage
from fluxcore.physics.smoothing import SMOOTHING_REACH
from fluxcore.weather import WeatherSource, open_weather

_ALWAYS = ("time", "day", "lat", "lon")
_MICROWAVE = frozenset({"tb19", "tb37", "tb19h", "tb37h"})
_SHARPENED_FROM = ("surface_temperature", "red", "nir")


@dataclass
class Gathered:
    """`scenes` and `guides` carry only the bands that the run reads; `unusable` says why others were left."""

    setup: Setup
    period: Period
    source: Source
    found: list[Scene]
    scenes: list[Scene]
    weather: WeatherSource | None
    crop_map: CropMap | None
    guide: Source | None = None
    guides: list[Scene] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def gather(recipe: Recipe, source: Source, grid: Grid, bounds: Bounds, period: Period) -> Gathered:
    """`bounds` and `period` cover every unit. A fault in the recipe alone is found before the search."""
    weather = open_weather(recipe.weather, bounds) if recipe.weather else None
    guide = (
        Source(recipe.series.shape_from, recipe.network)
        if recipe.series.shape_from and is_series(recipe)
        else None
    )
    model = _settle(recipe, source, source.product.band_names, weather)
    smooth = source.product.smooth if recipe.series.smooth is None else recipe.series.smooth
    interpolation = Interpolation(
        recipe.series.max_gap,
        recipe.series.min_coverage,
        smooth=bool(smooth and model.series and model.series.index),
        guide=guide.access if guide else None,
        smooth_guide=bool(guide and guide.product.smooth),
    )
    searched = period.widened(reach(interpolation) * is_series(recipe))
    found = source.find(_searched_area(recipe), searched.first, searched.last)
    if found:
        held = {
            name
            for scene in found
            for name, asset in scene.assets.items()
            if isinstance(asset.encoding, Band)
        }
        model = _settle(recipe, source, held, weather)

    _, constants, rasters = recipe.model_parts()
    access = Access(s3=recipe.storage, network=recipe.network)
    names = {name for stage in stages(recipe, model) for name in stage.inputs}
    setup = Setup(
        model=model,
        grid=grid,
        resampling=recipe.grid.resampling,
        access=source.access,
        constants={name: value for name, value in constants.items() if name in names},
        rasters={
            name: open_raster(path, {name: None}, access) for name, path in rasters.items() if name in names
        },
        sharpen=_sharpening(recipe, grid, model, source),
        interpolation=interpolation,
    )
    gathered = Gathered(setup, period, source, found, [], weather, None, guide)
    gathered.scenes = _usable(found, source, stages(recipe, model), gathered)
    if guide:
        _add_guide(recipe, guide, gathered)
    if recipe.crop_map and names.intersection(FRACTIONS):
        gathered.crop_map = CropMap(recipe.crop_map, period.years, recipe.region.geometry, grid.crs, access)
    _explain(recipe, gathered, names, (constants | rasters).keys())
    return gathered


def is_series(recipe: Recipe) -> bool:
    return recipe.steps != ("scene",)


def reach(interpolation: Interpolation) -> int:
    """Days to each side of a span within which a scene bears on it."""
    return interpolation.max_gap + SMOOTHING_REACH * interpolation.smooth


def guide_reach(interpolation: Interpolation) -> int:
    return reach(interpolation) + interpolation.max_gap + SMOOTHING_REACH * interpolation.smooth_guide


def stages(recipe: Recipe, model: Model) -> list[Stage]:
    series = [model.series.observe, model.series.daily] if model.series and is_series(recipe) else []
    return [model.scene] * ("scene" in recipe.steps) + series


def _searched_area(recipe: Recipe) -> BaseGeometry:
    geometry = recipe.region.geometry
    return geometry if recipe.region.is_box else geometry.simplify(0.002)


def _settle(recipe: Recipe, source: Source, bands: Collection[str], weather: WeatherSource | None) -> Model:
    options, constants, rasters = recipe.model_parts()
    if weather:
        own = model_type(recipe.model.name).options_type.model_fields
        options = {name: height for name, height in weather.heights.items() if name in own} | options
    available = {*bands, *constants, *rasters, *_ALWAYS, *(weather.variables if weather else ())} - {
        *TIMING_BANDS
    }
    if weather and not weather.measures_par and options.get("par") != "measured":
        available.discard("par")  # it would only be a share of the shortwave, which has fits of its own
    if "surface_temperature" not in {*bands, *constants, *rasters} and not _MICROWAVE.intersection(bands):
        available.discard("surface_temperature")  # the weather's skin temperature is no thermal image
    if recipe.crop_map:
        available.update(FRACTIONS)
    context = Context(frozenset(available), source.product.sensor, is_series(recipe))
    try:
        model = create_model(recipe.model.name, options, context, recipe.base)
    except MissingInputError as error:
        raise MissingInputError(
            f"{error} In a recipe, inputs come from `source`, `weather`, or keys under `model`."
        ) from None
    if is_series(recipe) and model.series is None:
        raise RecipeError(
            f"steps: the {model.name} model has no daily results with these options. Use [scene]."
        )
    return model


def _sharpening(recipe: Recipe, grid: Grid, model: Model, source: Source) -> int:
    if recipe.sharpen is None:
        return 0
    if "surface_temperature" not in model.scene.inputs or not source.product.band_names.issuperset(
        _SHARPENED_FROM
    ):
        raise RecipeError(
            "sharpen: this needs a thermal model, and a product with red, near-infrared and thermal bands."
        )
    if (factor := round(recipe.sharpen / pixel_metres(grid.geobox(0, 0, 1, 1)))) < 2:
        raise RecipeError(
            f"sharpen: cells of {recipe.sharpen:g} m are not coarser than the grid. Leave it out."
        )
    return factor


def _usable(found: Iterable[Scene], source: Source, used: list[Stage], gathered: Gathered) -> list[Scene]:
    setup = gathered.setup
    offered = source.product.band_names - {*setup.constants, *setup.rasters}
    sharpened = _SHARPENED_FROM if setup.sharpen else ()
    required = offered.intersection(name for stage in used for name in stage.required).union(sharpened)
    bands = offered.intersection(name for stage in used for name in stage.inputs).union(sharpened)
    if not bands:
        raise RecipeError(
            f"The {setup.model.name} model reads no band of {source.product.name}. Choose another product."
        )
    scenes = []
    for scene in found:
        if lacking := sorted(required - scene.assets.keys()):
            held = sorted(offered.intersection(scene.assets))
            gathered.unusable[scene.id] = (
                f"it has no {' or '.join(lacking)}, only {', '.join(held) or 'quality bands'}"
            )
        else:
            scenes.append(scene.keeping(bands))
    return scenes


def _add_guide(recipe: Recipe, guide: Source, gathered: Gathered) -> None:
    series = gathered.setup.model.series
    if series is None or series.index is None:
        raise RecipeError("series.shape_from: only a model of a vegetation index can follow a second sensor.")
    bands = gathered.source.product.band_names.intersection(series.observe.required)
    if lacking := sorted(bands - guide.product.band_names):
        raise RecipeError(
            f"series.shape_from: {guide.product.name} has no {', '.join(lacking)}. Choose another index."
        )
    searched = gathered.period.widened(guide_reach(gathered.setup.interpolation))
    found = guide.find(_searched_area(recipe), searched.first, searched.last)
    gathered.guides = _usable(found, guide, [series.observe], gathered)
    if not gathered.guides:
        gathered.warnings.append(
            f"series.shape_from found no usable {guide.product.name}, so gaps are filled linearly."
        )


def _explain(recipe: Recipe, gathered: Gathered, names: set[str], given: Iterable[str]) -> None:
    model, product = gathered.setup.model, gathered.source.product
    parts = [part for part in (model, gathered.weather, gathered.crop_map) if part]
    gathered.warnings += [warning for part in parts for warning in part.warnings]
    gathered.warnings += [product.warning] if product.warning else []
    thermal = (asset.encoding for scene in gathered.scenes for asset in scene.assets.values())
    corrected = recipe.source.thermal_correction or getattr(model.options, "temperature_offset", None)
    if not corrected and any(isinstance(band, Band) and band.planck for band in thermal):
        gathered.warnings.append(
            "Level-1 brightness temperature is usually a few kelvin low, which overstates evaporation. "
            "Set source.thermal_correction, or use Level-2 scenes for numbers that you will publish."
        )
    # A caveat belongs with the map that it is about, as well as on the screen.
    gathered.notes = [*(note for part in parts for note in part.notes), *gathered.warnings, product.credit]
    unread = [f"model.{name}" for name in given if name not in names]
    unread += ["crop_map"] * bool(recipe.crop_map and not gathered.crop_map)
    unread += ["weather"] * bool(gathered.weather and not names & gathered.weather.variables)
    if unread:
        gathered.warnings.append(
            f"The {model.name} model does not read {', '.join(unread)} with these options."
        )
