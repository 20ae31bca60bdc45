"""`fluxcore verify`."""

from typing import Annotated

import typer

from fluxcore.cli.options import OutputPath
from fluxcore.errors import StoreError


def verify(
    output: OutputPath,
    queue: Annotated[
        bool, typer.Option("--queue", help="Have the next run make damaged units again.")
    ] = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove assets that newer items have replaced.")
    ] = False,
) -> None:
    """Check that every asset is present, matches its checksum and is valid. Exits with 1 if not."""
    from rich.filesize import decimal

    from fluxcore.store import verify as checks
    from fluxcore.store.ledger import open_output

    store, ledger = open_output(output)
    findings = checks.verify(store, ledger)
    for path, faults in findings.damaged.items():
        print(f"{path}: {'; '.join(faults)}")
    for fault in findings.catalog:
        print(fault)
    print(
        f"Checked {len(ledger.items):,} items and {findings.assets:,} assets: {len(findings.damaged):,} "
        "items damaged."
    )
    if prune:
        files, size = checks.prune(store, ledger)
        print(f"Pruned {files:,} superseded files, {decimal(size)}.")
    if queue:
        checks.queue(store, findings)
    if findings.damaged and not queue:
        raise StoreError("The output is damaged. Verify with --queue, then run its recipe again.")
    if findings.damaged or findings.catalog:
        raise StoreError("The output is damaged. The next run of its recipe will mend it.")
