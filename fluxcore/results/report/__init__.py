"""A static page of maps and charts beside the catalog. It needs no server and no network."""

from fluxcore.results.report.writer import write_report

__all__ = ["write_report"]
