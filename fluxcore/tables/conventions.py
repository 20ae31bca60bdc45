"""The former name of `fluxcore.tables.headers`, until its importers have moved."""

from fluxcore.tables.headers import split_name

__all__ = ["split_name"]
