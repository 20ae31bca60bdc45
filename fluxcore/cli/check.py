"""`fluxcore check`."""

import os
import time
from typing import Annotated

import typer

from fluxcore.cli.options import Assignments, RecipePath, parse_assignments
from fluxcore.engine.prefork import prefork
from fluxcore.errors import SourceError, redact

_SECONDS = 52
"""From the command's start. The rest of a minute is for Python to start and to end."""


def check(
    recipe: RecipePath,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler. [default: a local worker]")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Try each service that a recipe names with the smallest real request, within a minute.

    Says what works, how fast, and how to mend the rest. Exits as `run` would, and changes nothing.
    """
    deadline = time.monotonic() + _SECONDS
    if not scheduler and "DASK_SCHEDULER_ADDRESS" not in os.environ:
        prefork()
    from fluxcore.engine.check import check_services, exit_code
    from fluxcore.engine.recipe import load_recipe
    from fluxcore.remote.network import in_background

    try:
        loaded = in_background(load_recipe, recipe, parse_assignments(assignments)).result(_SECONDS / 2)
    except TimeoutError:
        raise SourceError(
            f"The files that {recipe} names, such as its region, did not come in time. Check their URLs."
        ) from None
    findings = []
    for finding in check_services(loaded, scheduler, deadline - time.monotonic()):
        findings.append(finding)
        if finding.seconds is None:
            verdict, took = "not tried", ""
        else:
            verdict, took = "FAILED" if finding.error else "ok", f"{finding.seconds:.2f} s"
        print(redact(f"{verdict:<9} {finding.subject:<27} {took:>8}  {finding.detail}"), flush=True)
    failed = [finding.subject for finding in findings if finding.error]
    print(f"To mend: {', '.join(failed)}." if failed else "All that was tried works.")
    raise typer.Exit(exit_code(findings))
