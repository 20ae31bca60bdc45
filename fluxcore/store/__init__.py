"""Writing results: COGs, items, the catalog, the ledger and `verify`."""
