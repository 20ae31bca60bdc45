"""Images: products, STAC search, indexing of downloads, reading, and maps of land cover."""
