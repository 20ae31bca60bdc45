"""`fluxcore report`."""

from fluxcore.cli.options import OutputPath


def report(output: OutputPath) -> None:
    """Write a page of maps and charts beside the catalog. It opens with no server or network."""
    from fluxcore.results.report import write_report
    from fluxcore.store.ledger import open_output

    print(write_report(*open_output(output)))
