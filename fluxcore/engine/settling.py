"""Settles a recipe's model against what its sources, weather and maps have to offer."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fluxcore.engine.recipe import Recipe
from fluxcore.engine.tasks import Interpolation
from fluxcore.errors import MissingInputError, RecipeError
from fluxcore.imagery.cover_maps import CoverMaps
from fluxcore.imagery.products import TIMING_BANDS
from fluxcore.imagery.search import Source
from fluxcore.models import create_model, model_type
from fluxcore.models.base import Context, Model, Stage
from fluxcore.weather import WeatherSource

_ALWAYS = ("time", "day", "lat", "lon")
_MICROWAVE = frozenset({"tb19", "tb37", "tb19h", "tb37h"})
_MOST_SIZE_RATIO = 4
"""Pixels that differ more than this along a side see different ground: a field, and its whole district."""
_ONE_SERIES = "cannot enter one series"


@dataclass(frozen=True)
class Offer:
    """What a recipe has for its model. `bands` holds those of each source."""

    sources: Sequence[Source]
    bands: Sequence[frozenset[str]]
    weather: WeatherSource | None
    cover_maps: CoverMaps | None


def settle_model(recipe: Recipe, offer: Offer) -> Model:
    """The model, on the bands that all the sources share. Sources that cannot be compared are refused."""
    first = offer.sources[0]
    shared = frozenset.intersection(*offer.bands)
    try:
        model = _settled(recipe, offer, shared, first.product.sensor)
    except MissingInputError as error:
        advice = "In a recipe, inputs come from `source`, `weather`, or keys under `model`."
        if len(offer.sources) > 1:
            advice += (
                f" Only the bands that every source has are used: {', '.join(sorted(shared)) or 'none'}."
            )
        raise MissingInputError(f"{error} {advice}") from None
    if recipe.is_series and model.series is None:
        raise RecipeError(
            f"steps: the {model.name} model has no daily results with these options. Use [scene]."
        )
    for other in offer.sources[1:]:
        _check_products(first, other)
        twin = _settled(recipe, offer, shared, other.product.sensor)
        if difference := _difference(model.state_meaning(), twin.state_meaning()):
            raise RecipeError(
                f"source: {first.product.name} and {other.product.name} {_ONE_SERIES}, because the "
                f"{model.name} model would not take the same thing from both ({difference}). Set the model's "
                "options so that it does, or give each source a recipe of its own."
            )
        model.warnings += [warning for warning in twin.warnings if warning not in model.warnings]
    return model


def _settled(recipe: Recipe, offer: Offer, bands: Collection[str], sensor: str) -> Model:
    options, constants, rasters = recipe.model_parts()
    weather = offer.weather
    given = {*bands, *constants, *rasters}
    available = given.union(_ALWAYS, offer.cover_maps.fractions if offer.cover_maps else ()) - {*TIMING_BANDS}
    if weather:
        options = (
            weather.heights_for(model_type(recipe.model.name).options_type.model_fields, options) | options
        )
        variables = set(weather.variables)
        if not weather.measures_par and options.get("par") != "measured":
            variables.discard("par")  # it would only be a share of the shortwave, which has fits of its own
        if not _MICROWAVE.intersection(bands):
            variables.discard("surface_temperature")  # the weather's skin temperature is no thermal image
        available |= variables
    context = Context(
        frozenset(available),
        sensor,
        recipe.is_series,
        recipe.covers,
        gridded_weather=bool(weather and weather.gridded),
        has_season=True,
    )
    return create_model(recipe.model.name, options, context, recipe.base)


def _check_products(one: Source, other: Source) -> None:
    both = f"source: {one.product.name} and {other.product.name} {_ONE_SERIES}"
    fine, coarse = sorted(source.product.grid.resolution for source in (one, other))
    if coarse > _MOST_SIZE_RATIO * fine:
        raise RecipeError(
            f"{both}, because pixels of {fine:g} m and of {coarse:g} m do not see the same ground. "
            "To let the coarser fill the gaps of the finer, give it as series.shape_from."
        )
    if one.product.sensor.endswith("-toa") != other.product.sensor.endswith("-toa"):
        raise RecipeError(
            f"{both}, because one is seen from above the atmosphere and the other is corrected for it. "
            "Use surface reflectance for both."
        )


def _difference(one: Any, other: Any, path: str = "") -> str:
    """The first few places in which two nested settings differ, in words; empty if they are equal."""
    if one == other:
        return ""
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return f"{path} is {one!s:.60} for the first and {other!s:.60} for the second"
    found = (_difference(one.get(key), other.get(key), f"{path}.{key}".lstrip(".")) for key in one | other)
    return "; ".join(list(filter(None, found))[:3])


def stages_run(recipe: Recipe, model: Model) -> list[Stage]:
    """The model's stages that read inputs in this run."""
    stages = [model.scene] if "scene" in recipe.steps else []
    if model.series and recipe.is_series:
        stages += [model.series.observe, model.series.daily]
    return [*stages, model.peaks] if model.peaks else stages


def interpolation_of(
    recipe: Recipe, model: Model, sources: Sequence[Source], guide: Source | None
) -> Interpolation:
    """How the state is interpolated. Smoothing and shaping are for a vegetation index only."""
    has_index = bool(model.series and model.series.index)
    for key in ("smooth", "shape_from"):
        if recipe.is_series and getattr(recipe.series, key) and not has_index:
            raise RecipeError(
                f"series.{key}: only a model of a vegetation index can use this, and the state of "
                f"{model.name} truly changes from day to day. Leave it out."
            )
    smooth = recipe.series.smooth
    if smooth is None:
        smooth = any(source.product.smooth for source in sources)
    return Interpolation(
        recipe.series.max_gap,
        recipe.series.min_coverage,
        smooth=smooth and has_index,
        smooth_guide=bool(guide and guide.product.smooth),
    )


def unused_keys(
    recipe: Recipe, model: Model, read: Collection[str], weather: WeatherSource | None, maps: CoverMaps | None
) -> Iterator[str]:
    """A warning for what the recipe sets to no effect. `maps` holds only those that the model reads."""
    _, constants, rasters = recipe.model_parts()
    unread = [f"model.{name}" for name in (*constants, *rasters) if name not in read]
    if recipe.crop_map and not (maps and maps.crops):
        unread.append("crop_map")
    if recipe.land_cover and not (maps and maps.land):
        unread.append("land_cover")
    if weather and not weather.variables.intersection(read):
        unread.append("weather")
    if "surface_temperature" not in read and any(source.thermal_correction for source in recipe.sources):
        unread.append("source.thermal_correction")
    if unread:
        yield f"The {model.name} model does not read {', '.join(unread)} with these options."
    stated = sorted(recipe.series.model_fields_set)
    if stated and not recipe.is_series:
        yield f"series.{stated[0]} is not used, since `steps` has no day, month or period."
    elif "min_coverage" in stated and not {"month", "period"}.intersection(recipe.steps):
        yield "series.min_coverage is not used, since `steps` has no month or period."
