"""`fluxcore k8s`."""

from typing import Annotated

import typer

from fluxcore.cli.options import Assignments, RecipePath, parse_assignments


def k8s(
    recipe: RecipePath,
    image: Annotated[
        str, typer.Option("--image", metavar="IMAGE", help="An image built from deploy/Dockerfile.")
    ],
    schedule: Annotated[
        str | None, typer.Option(metavar="CRON", help='Make a CronJob. In UTC, as in "0 6 * * 1".')
    ] = None,
    single_pod: Annotated[
        bool, typer.Option("--single-pod", help="Do all in one pod, for a cluster without the Dask operator.")
    ] = False,
    workers: Annotated[int, typer.Option(min=1, max=1000, help="Workers, of one core each.")] = 4,
    memory: Annotated[
        int, typer.Option(min=1, max=256, metavar="GIB", help="For each worker, and for planning.")
    ] = 3,
    deadline: Annotated[float, typer.Option(metavar="HOURS", help="For a run, with its retries.")] = 6,
    retries: Annotated[int, typer.Option(min=0, max=100, help="Further attempts after a failure.")] = 2,
    secrets: Annotated[
        list[str] | None,
        typer.Option("--secret", metavar="NAME", help="A Secret whose keys become variables. Repeatable."),
    ] = None,
    service_account: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="An existing account for the pods. [default: a new one]"),
    ] = None,
    namespace: Annotated[str | None, typer.Option(metavar="NAME", help="[default: that of kubectl]")] = None,
    assignments: Assignments = None,
) -> None:
    """Print Kubernetes manifests that run a recipe, once or on a schedule.

    Pipe them to `kubectl apply -f -`. This command itself contacts nothing.
    """
    from fluxcore.engine.recipe import load_recipe
    from fluxcore.kubernetes.manifests import render
    from fluxcore.kubernetes.options import JobOptions

    options = JobOptions(
        image=image,
        schedule=schedule,
        single_pod=single_pod,
        workers=workers,
        memory=memory,
        deadline=deadline,
        retries=retries,
        secrets=tuple(secrets or ()),
        service_account=service_account,
        namespace=namespace,
    )
    print(render(load_recipe(recipe, parse_assignments(assignments)), options), end="")
