"""Opens everything that a recipe names, once, and finds its scenes."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain

from shapely.geometry.base import BaseGeometry

from fluxcore.covers.seasons import default_start
from fluxcore.engine.coverage import in_period
from fluxcore.engine.grid import Grid
from fluxcore.engine.period import Period
from fluxcore.engine.recipe import Recipe
from fluxcore.engine.settling import Offer, interpolation_of, settle_model, stages_run, unused_keys
from fluxcore.engine.spans import hull
from fluxcore.engine.tasks import Setup
from fluxcore.errors import RecipeError
from fluxcore.geo.geometry import Bounds
from fluxcore.imagery.cover_maps import CoverMaps
from fluxcore.imagery.products import Band
from fluxcore.imagery.rasters import open_input
from fluxcore.imagery.resample import pixel_metres
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.search import Source
from fluxcore.models.base import Model, Stage
from fluxcore.remote.access import Access
from fluxcore.remote.storage import Store
from fluxcore.weather import WeatherSource, open_weather

_SHARPENED_FROM = ("surface_temperature", "red", "nir")
_GUIDE_KEY = "series.shape_from"


@dataclass
class OpenedInputs:
    """All that a recipe names, opened.

    Attributes:
        setup: What every unit of the run shares.
        period: The days of all the units.
        sources: The recipe's sources, in its order.
        found: Every scene that their searches found, with all its bands.
        scenes: The usable ones, with only the bands that the run reads.
        guides: Those of the `guide`, the second sensor whose shape fills the gaps.
        season: The scenes within the recipe's period, with only the bands of the model's `peaks`.
        unusable: Why each other scene was left out, by its id.
        notes: Statements for the items' descriptions.
    """

    setup: Setup
    period: Period
    sources: Sequence[Source]
    found: list[Scene]
    weather: WeatherSource | None
    cover_maps: CoverMaps | None
    guide: Source | None = None
    scenes: list[Scene] = field(default_factory=list)
    guides: list[Scene] = field(default_factory=list)
    season: list[Scene] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        """Whether any of the imagery says that it is simulated."""
        return any(scene.simulated for scene in self.found)

    @property
    def source(self) -> Source:
        """The first source, which sets the default grid."""
        return self.sources[0]

    @property
    def products(self) -> str:
        """The names of the sources' products, for a message."""
        return " and ".join(dict.fromkeys(source.product.name for source in self.sources))


def open_inputs(
    recipe: Recipe,
    sources: Sequence[Source],
    grid: Grid,
    bounds: Bounds,
    period: Period,
    output: Store | None = None,
) -> OpenedInputs:
    """The recipe's inputs for all that lies within `bounds` and `period`. Weather is kept under `output`.

    The model is settled once before the search, so that a fault in the recipe alone is found at no cost, and
    again on the bands that the scenes turn out to have.
    """
    access = Access(s3=recipe.storage, network=recipe.network)
    weather = None
    if recipe.weather:
        days = (period.first, period.last)
        weather = open_weather(
            recipe.weather, bounds, period=days, output=output, s3=recipe.storage, network=recipe.network
        )
    cover_maps = _open_cover_maps(recipe, grid, period, access)
    offer = Offer(sources, [source.product.band_names for source in sources], weather, cover_maps)
    model = settle_model(recipe, offer)
    guide = (
        Source(recipe.series.shape_from, recipe.network)
        if recipe.series.shape_from and recipe.is_series
        else None
    )
    interpolation = interpolation_of(recipe, model, sources, guide)

    searched = period.widened(interpolation.reach if recipe.is_series else 0)
    season = _season_of(recipe)
    searched = hull(searched, season) if model.peaks else searched
    found = [_find(recipe, source, place, searched) for place, source in enumerate(sources)]
    held = [
        _bands_held(scenes, recipe.period) or bands for scenes, bands in zip(found, offer.bands, strict=True)
    ]
    model = settle_model(recipe, replace(offer, bands=held))

    _, constants, rasters = recipe.model_parts()
    names = {name for stage in stages_run(recipe, model) for name in stage.inputs}
    readers = [*sources, *([guide] if guide else [])]
    setup = Setup(
        model=model,
        grid=grid,
        resampling=recipe.grid.resampling,
        accesses=tuple(source.access for source in readers),
        source_keys=(*recipe.source_keys, _GUIDE_KEY),
        skip_unreadable=frozenset(at for at, source in enumerate(readers) if source.spec.skip_unreadable),
        constants={name: value for name, value in constants.items() if name in names},
        rasters={
            name: open_input(spec, name, access, bounds) for name, spec in rasters.items() if name in names
        },
        sharpen=_sharpening(recipe, grid, model, sources),
        interpolation=interpolation,
    )
    read_maps = cover_maps.narrowed(names) if cover_maps else None
    opened = OpenedInputs(setup, period, sources, list(chain(*found)), weather, read_maps, guide)
    for source, scenes in zip(sources, found, strict=True):
        opened.scenes += _usable(scenes, source, stages_run(recipe, model), opened)
        if model.peaks and (source.product.band_names - {*constants, *rasters}) & set(model.peaks.inputs):
            within = [scene for scene in scenes if in_period((scene,), season)]
            opened.season += _usable(
                within, source, [model.peaks], replace(opened, unusable={}), sharpened=False
            )
    if guide:
        _add_guide(recipe, guide, opened)
    _explain(recipe, opened, names)
    return opened


def _season_of(recipe: Recipe) -> Period:
    """The days over which a model's peaks are taken: the period's own.

    A rolling period is too short to show a pixel's peak, and reaches back to the start of the growing year.
    """
    first = recipe.period.first
    if recipe.period.rolling:
        start = date(first.year, *default_start(recipe.region.geometry.centroid.y))
        first = start if start <= first else start.replace(year=first.year - 1)
    return Period(first, recipe.period.last)


def _open_cover_maps(recipe: Recipe, grid: Grid, period: Period, access: Access) -> CoverMaps | None:
    if not (recipe.crop_map or recipe.land_cover):
        return None
    region, days = recipe.region.geometry, (period.first, period.last)
    return CoverMaps.open(recipe.crop_map, recipe.land_cover, recipe.covers, days, region, grid.crs, access)


def _find(recipe: Recipe, source: Source, place: int, period: Period) -> list[Scene]:
    geometry: BaseGeometry = recipe.region.geometry
    area = geometry if recipe.region.is_box else geometry.simplify(0.002)
    scenes = source.find(area, period.first, period.last)
    return [replace(scene, source=place) for scene in scenes] if place else scenes


def _bands_held(scenes: Sequence[Scene], period: Period) -> frozenset[str]:
    """The bands of the period's own scenes, if it has any: those beyond it depend on `steps`."""
    within = [scene for scene in scenes if in_period((scene,), period)] or scenes
    return frozenset(
        name for scene in within for name, asset in scene.assets.items() if isinstance(asset.encoding, Band)
    )


def _sharpening(recipe: Recipe, grid: Grid, model: Model, sources: Sequence[Source]) -> int:
    if recipe.sharpen is None:
        return 0
    has_bands = all(source.product.band_names.issuperset(_SHARPENED_FROM) for source in sources)
    if "surface_temperature" not in model.scene.inputs or not has_bands:
        raise RecipeError(
            "sharpen: this needs a thermal model, and a product with red, near-infrared and thermal bands."
        )
    factor = round(recipe.sharpen / pixel_metres(grid.geobox(0, 0, 1, 1)))
    if factor < 2:
        raise RecipeError(
            f"sharpen: cells of {recipe.sharpen:g} m are not coarser than the grid. Leave it out."
        )
    return factor


def _usable(
    found: Iterable[Scene], source: Source, stages: list[Stage], opened: OpenedInputs, sharpened: bool = True
) -> list[Scene]:
    """The scenes that have the bands which the stages require, each with only the bands that they read."""
    setup = opened.setup
    offered = source.product.band_names - {*setup.constants, *setup.rasters}
    extra = _SHARPENED_FROM if setup.sharpen and sharpened else ()
    required = offered.intersection(name for stage in stages for name in stage.required).union(extra)
    bands = offered.intersection(name for stage in stages for name in stage.inputs).union(extra)
    if not bands:
        raise RecipeError(
            f"The {setup.model.name} model reads no band of {source.product.name}. Choose another product."
        )
    scenes = []
    for scene in found:
        if lacking := sorted(required - scene.assets.keys()):
            held = ", ".join(sorted(offered.intersection(scene.assets))) or "quality bands"
            opened.unusable[scene.id] = f"it has no {' or '.join(lacking)}, only {held}"
        else:
            scenes.append(scene.keeping(bands))
    return scenes


def _add_guide(recipe: Recipe, guide: Source, opened: OpenedInputs) -> None:
    series = opened.setup.model.series
    assert series is not None
    bands = opened.source.product.band_names.intersection(series.observe.required)
    if lacking := sorted(bands - guide.product.band_names):
        raise RecipeError(
            f"{_GUIDE_KEY}: {guide.product.name} has no {', '.join(lacking)}. Choose another index."
        )
    found = _find(
        recipe, guide, len(opened.sources), opened.period.widened(opened.setup.interpolation.guide_reach)
    )
    opened.guides = _usable(found, guide, [series.observe], opened)
    if not opened.guides:
        opened.warnings.append(
            f"{_GUIDE_KEY} found no usable {guide.product.name}, so gaps are filled linearly."
        )


def _explain(recipe: Recipe, opened: OpenedInputs, read: Collection[str]) -> None:
    """Gather the warnings and notes. A caveat on the values belongs with the map as well as on the screen.

    What depends on this run's period is only said on the screen, so that an item is the same whichever
    run made it.
    """
    model, maps = opened.setup.model, opened.cover_maps
    parts = [part for part in (model, opened.weather) if part]
    products = [source.product for source in opened.sources]
    caveats = [warning for part in (*parts, *opened.setup.rasters.values()) for warning in part.warnings]
    caveats += dict.fromkeys(product.warning for product in products if product.warning)
    uncorrected = (
        asset.encoding
        for scene in opened.scenes
        for asset in scene.assets.values()
        if not (model.corrects_temperature or opened.sources[scene.source].spec.thermal_correction)
    )
    if any(isinstance(band, Band) and band.planck for band in uncorrected):
        caveats.append(
            "Level-1 brightness temperature is usually a few kelvin low, which overstates evaporation. "
            "Set source.thermal_correction, or use Level-2 scenes for numbers that you will publish."
        )
    notes = [note for part in (*parts, maps) if part for note in part.notes]
    credits = ["The imagery is simulated."] if opened.simulated else [each.credit for each in products]
    opened.notes = [*notes, *caveats, *dict.fromkeys(credits)]
    opened.warnings += caveats
    opened.warnings += [
        text for part in (maps, *opened.sources, opened.guide) if part for text in part.warnings
    ]
    opened.warnings += unused_keys(recipe, model, read, opened.weather, maps)
