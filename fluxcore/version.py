"""The version of the package, which items and run records carry."""

__version__ = "0.2.0"
