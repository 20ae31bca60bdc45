"""`fluxcore verify`."""

from typing import Annotated

import typer

from fluxcore.cli.options import OutputPath
from fluxcore.errors import StoreError, counted


def verify(
    output: OutputPath,
    queue: Annotated[
        bool, typer.Option("--queue", help="Have the next run make damaged units again.")
    ] = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove replaced assets, old records and what killed runs left.")
    ] = False,
) -> None:
    """Check that every asset is present, matches its checksum and is valid. Exits with 1 if not."""
    from rich.filesize import decimal

    from fluxcore.store import pruning
    from fluxcore.store import verify as checks
    from fluxcore.store.ledger import open_output

    store, ledger = open_output(output)
    pruned = pruning.prune(store, ledger) if prune else None
    if pruned:
        ledger = pruned.ledger
        print(f"Pruned {pruned.files:,} superseded files, {decimal(pruned.size)}.")
    findings = checks.verify(store, ledger)
    for path, faults in findings.damaged.items():
        print(f"{path}: {'; '.join(faults)}")
    for fault in findings.catalog:
        print(fault)
    for run in findings.live:
        print(f"The run {run.id} is under way, and its newest items may not be in the catalog yet.")
    print(
        f"Checked {counted(len(ledger.items), 'item')} and {counted(findings.assets, 'asset')}: "
        f"{len(findings.damaged):,} items damaged."
    )
    if queue:
        checks.queue(store, ledger, findings)
    if (findings.damaged or findings.catalog) and not queue:
        raise StoreError("The output is damaged. Verify with --queue, then run its recipe again.")
    if findings.damaged or findings.catalog:
        raise StoreError("The output is damaged. The next run of its recipe will mend it.")
    if pruned and pruned.waiting:
        raise StoreError(
            f"The run {pruned.waiting[0].id} has not ended and may want its recipe's files, so those were "
            "left. Prune after it."
        )
