"""What a user should be told of the scenes that were found, or not found."""

from collections.abc import Collection, Iterator

from fluxcore.engine.opening import Gathered
from fluxcore.engine.period import Period
from fluxcore.engine.recipe import Recipe
from fluxcore.errors import RecipeError, counted
from fluxcore.imagery.scenes import Scene

_NAMED = 3


def scene_warnings(gathered: Gathered, scenes: list[Scene], gaps: list[Period]) -> Iterator[str]:
    if unusable := gathered.unusable:
        name, reason = next(iter(unusable.items()))
        yield f"Skipped {_scenes(unusable)}: for {name}, {reason}."
    if unscreened := [scene.id for scene in scenes if scene.unscreened]:
        yield (
            f"No QA band in {_scenes(unscreened)}. Cloud, shadow and snow are not masked there; pixels are "
            "flagged no_qa."
        )
    if unchecked := [scene.id for scene in scenes if scene.lacks and not scene.unscreened]:
        yield f"A secondary QA band, such as that for saturation, is missing in {_scenes(unchecked)}."
    dated = "day_of_year" in gathered.source.product.band_names
    if undated := [scene.id for scene in scenes if dated and "day_of_year" not in scene.assets]:
        yield f"No day of observation in {_scenes(undated)}, so the middle of the composite is used."
    revisit = gathered.source.product.revisit_days
    if scenes and (long := [gap for gap in gaps if (gap.last - gap.first).days + 1 > max(revisit, 2)]):
        listed = ", ".join(map(str, long[:_NAMED])) + ", …" * (len(long) > _NAMED)
        yield (
            f"No imagery in {listed}, longer than the {revisit}-day revisit. A later run picks up what "
            "arrives late."
        )


def _scenes(names: Collection[str]) -> str:
    listed = ", ".join(list(names)[:_NAMED]) + ", …" * (len(names) > _NAMED)
    return f"{counted(len(names), 'scene')} ({listed})"


def nothing_found(recipe: Recipe, gathered: Gathered) -> str:
    """Why a plan has no units, and what to try."""
    box = ", ".join(f"{edge:g}" for edge in recipe.region.bounds)
    where = f"No scenes of {gathered.source.product.name} in [{box}] for {recipe.period}"
    if gathered.unusable and not gathered.scenes:
        name, reason = next(iter(gathered.unusable.items()))
        return f"{where} have the bands that the model needs: for {name}, {reason}."
    advice = (
        "Check the period, and that the region is west, south, east, north (longitude first, not swapped)."
    )
    return " ".join(filter(None, [f"{where}.", gathered.source.holdings(), advice]))


def check_charges(gathered: Gathered) -> None:
    """Nobody is charged who has not agreed to it."""
    for key, source, scenes in (
        ("source", gathered.source, gathered.scenes),
        ("series.shape_from", gathered.guide, gathered.guides),
    ):
        paid = next(
            (asset.href for scene in scenes for asset in scene.assets.values() if asset.requester_pays), None
        )
        if source and paid and not source.spec.requester_pays:
            raise RecipeError(
                f"s3://{paid.split('/')[2]} is a requester-pays bucket: AWS charges your account for what "
                "is read. "
                f"Set {key}.requester_pays: true to accept that, or use planetary-computer, which is free."
            )
