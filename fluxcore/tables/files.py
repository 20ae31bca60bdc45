"""The former name of `fluxcore.tables.unpacking`, until its importers have moved."""

from fluxcore.tables.unpacking import read_bytes, texts, unpack

__all__ = ["read_bytes", "texts", "unpack"]
