"""Reaching anything that may be on another machine, with one set of timeouts, retries and errors.

`access.Access` reads files, `gdal.read_raster` rasters and `zarr_store.RemoteZarr` Zarr stores.
`storage.Store` is a folder or bucket that is also written. Each takes a path or a URL alike.
"""
