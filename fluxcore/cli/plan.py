"""`fluxcore plan`."""

import logging
from collections import Counter
from functools import cache

from fluxcore.cli.options import Assignments, RecipePath, parse_assignments
from fluxcore.errors import NoScenesError, RecipeError

_LISTED_SCENES = 20

log = logging.getLogger("fluxcore")


def plan(recipe: RecipePath, assignments: Assignments = None) -> None:
    """Show the scenes, tiles and bytes of a run, and what is done already. Writes nothing."""
    from rich.filesize import decimal

    from fluxcore.engine.backlog import compare, output_store
    from fluxcore.engine.plan import make_plan
    from fluxcore.engine.reading_cost import reading_cost
    from fluxcore.engine.recipe import load_recipe
    from fluxcore.engine.scene_warnings import check_charges, nothing_found
    from fluxcore.store.catalog import check_root
    from fluxcore.store.ledger import Ledger, read_ledger

    loaded = load_recipe(recipe, parse_assignments(assignments))
    ledger = cache(lambda: read_ledger(output_store(loaded)) if loaded.output else Ledger())
    planned = make_plan(loaded, ledger, output_store(loaded) if loaded.output else None, fetch=None)
    if loaded.output:
        check_root(output_store(loaded))
    backlog = compare(planned, ledger())
    for message in (*planned.warnings, *backlog.warnings):
        log.warning("%s", message)
    if not planned.units:
        raise NoScenesError(nothing_found(loaded, planned.opened))
    try:
        check_charges(planned.opened)
    except RecipeError as error:
        log.warning("%s", error)

    scenes = sorted(planned.scenes, key=lambda scene: (scene.start, scene.id))
    steps = Counter(unit.step for unit in planned.units)
    print(f"{loaded.name}: {planned.setup.model.name} over {loaded.period}")
    print(f"Scenes:  {len(scenes):,} of {planned.opened.products}, on {len({s.day for s in scenes})} dates")
    for scene in scenes[:_LISTED_SCENES]:
        print(f"           {scene.start:%Y-%m-%d %H:%M}  {scene.id}")
    if len(scenes) > _LISTED_SCENES:
        print(f"           and {len(scenes) - _LISTED_SCENES:,} more")
    print(f"Tiles:   {len(planned.tiles):,} on {planned.setup.grid}")
    print(
        f"Units:   {len(planned.units):,} ({', '.join(f'{count:,} {step}' for step, count in steps.items())})"
    )
    kept = f", {len(backlog.kept):,} kept although scenes have gone" if backlog.kept else ""
    unwanted = f", {len(backlog.unwanted):,} to remove" if backlog.unwanted else ""
    print(f"Done:    {len(backlog.done):,} already, {len(backlog.pending):,} to do{kept}{unwanted}")
    least, most = map(decimal, reading_cost(planned, backlog.pending))
    cloudy = "" if least == most else f", or as little as {least} if cloud fills whole blocks"
    print(f"To read: about {most} before compression{cloudy}")
    if planned.weather_bytes:
        print(f"Weather: about {decimal(planned.weather_bytes)} to fetch, unpacked")
    print(f"Output:  {loaded.output or 'none given'}")
