"""What a user should be told of the scenes that were found, or not found."""

from collections.abc import Collection, Iterator

from fluxcore.engine.opening import OpenedInputs
from fluxcore.engine.period import Period
from fluxcore.engine.recipe import Recipe
from fluxcore.errors import RecipeError, counted
from fluxcore.imagery.scenes import Scene

_NAMED = 3


def scene_warnings(opened: OpenedInputs, scenes: list[Scene], gaps: list[Period]) -> Iterator[str]:
    if unusable := opened.unusable:
        name, reason = next(iter(unusable.items()))
        yield f"Skipped {_scenes(unusable)}: for {name}, {reason}."
    if unscreened := [scene.id for scene in scenes if scene.unscreened]:
        yield (
            f"No QA band in {_scenes(unscreened)}. Cloud, shadow and snow are not masked there; pixels are "
            "flagged no_qa."
        )
    if unchecked := [scene.id for scene in scenes if scene.lacks and not scene.unscreened]:
        yield f"A secondary QA band, such as that for saturation, is missing in {_scenes(unchecked)}."
    dated = ["day_of_year" in source.product.band_names for source in opened.sources]
    if undated := [scene.id for scene in scenes if dated[scene.source] and "day_of_year" not in scene.assets]:
        yield f"No day of observation in {_scenes(undated)}, so the middle of the composite is used."
    revisit = min(source.product.revisit_days for source in opened.sources)
    if scenes and (long := [gap for gap in gaps if (gap.last - gap.first).days + 1 > max(revisit, 2)]):
        listed = _listed(long)
        yield (
            f"No imagery in {listed}, longer than the {revisit}-day revisit. A later run picks up what "
            "arrives late."
        )


def _scenes(names: Collection[str]) -> str:
    return f"{counted(len(names), 'scene')} ({_listed(names)})"


def _listed(things: Collection[object]) -> str:
    named = ", ".join(map(str, list(things)[:_NAMED]))
    return f"{named}, …" if len(things) > _NAMED else named


def nothing_found(recipe: Recipe, opened: OpenedInputs) -> str:
    """Why a plan has no units, and what to try."""
    box = ", ".join(f"{edge:g}" for edge in recipe.region.bounds)
    where = f"No scenes of {opened.products} in [{box}] for {recipe.period}"
    if opened.unusable and not opened.scenes:
        name, reason = next(iter(opened.unusable.items()))
        return f"{where} have the bands that the model needs: for {name}, {reason}."
    advice = (
        "Check the period, and that the region is west, south, east, north (longitude first, not swapped)."
    )
    return " ".join(filter(None, [f"{where}.", *(source.holdings() for source in opened.sources), advice]))


def check_charges(opened: OpenedInputs) -> None:
    """Nobody is charged who has not agreed to it."""
    sources = [*opened.sources, opened.guide]
    for scene in (*opened.scenes, *opened.guides):
        source, key = sources[scene.source], opened.setup.source_keys[scene.source]
        paid = next((asset.href for asset in scene.assets.values() if asset.requester_pays), None)
        if source and paid and not source.spec.requester_pays:
            raise RecipeError(
                f"s3://{paid.split('/')[2]} is a requester-pays bucket: AWS charges your account for what "
                "is read. "
                f"Set {key}.requester_pays: true to accept that, or use planetary-computer, which is free."
            )
