"""Results in other formats, chosen by the target's suffix. A target appears whole or not at all."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import orjson
import xarray as xr

from fluxcore.errors import RecipeError, suggest, warn
from fluxcore.output_files import staged
from fluxcore.quantities.sampling import COVER_FRACTION
from fluxcore.remote.storage import Store
from fluxcore.results import desktop_gis
from fluxcore.results.maps import Collection, Output, choose, load_first, open_results
from fluxcore.results.product import as_dataset
from fluxcore.store import layout
from fluxcore.store.geoparquet import write_geoparquet
from fluxcore.store.indexes import as_line, item_lines
from fluxcore.store.ledger import Ledger

FORMATS = (".nc", ".zarr", ".tif", ".tiff", ".ndjson", ".parquet", "")
_CHUNK = 1024
_THREADS = 4
_BOUNDS = ("time_bounds", "day_bounds")


def export(
    output: Output,
    target: Path,
    *,
    step: str | None = None,
    name: str | None = None,
    variables: Sequence[str] = (),
    base_url: str | None = None,
) -> str:
    """Write `target`, and say what it holds. A target with no suffix is a folder of virtual mosaics."""
    suffix = target.suffix.lower()
    if suffix not in FORMATS:
        raise RecipeError(
            f"--out ends in {suffix}, which is no known format. Use .nc, .zarr, .tif, .ndjson or .parquet, "
            "or a folder's name for virtual mosaics."
        )
    listing = suffix in (".ndjson", ".parquet")
    if (listing and variables) or (base_url and not listing):
        raise RecipeError("--base-url is for .ndjson and .parquet, and --variable for the other formats.")
    store, ledger = open_results(output)
    target = target.expanduser().resolve()
    _check_target(target, store, ledger)
    if listing:
        return _write_items(store, choose(store, ledger, step, name), target, base_url)
    collection = _keeping(load_first(store, ledger, step, name), variables)
    layers = list(dict.fromkeys(variables or [*collection.variables, "flags"]))
    if suffix.startswith(".tif"):
        if len(variables) > 1:
            raise RecipeError("A GeoTIFF holds one variable, with a band for each date. Give one --variable.")
        layers = layers[:1]
    for caveat in [*collection.caveats(), *_fraction_left_out(collection, layers, suffix)]:
        warn(caveat)
    if suffix:
        with staged(target) as scratch:
            if suffix.startswith(".tif"):
                desktop_gis.write_geotiff(collection, layers[0], scratch)
            else:
                _write_cube(collection, scratch)
    else:
        _write_vrts(collection, layers, target)
    return f"{', '.join(layers)} of {len(collection.maps):,} maps in {collection.id}"


def _check_target(target: Path, store: Store, ledger: Ledger) -> None:
    own = [Path(store.href(folder)) for folder in (*ledger.collections(), layout.RUNS)] if store.local else []
    if any(target.is_relative_to(folder) or folder.is_relative_to(target) for folder in own):
        raise RecipeError(f"--out {target} would write among the results themselves. Name another place.")
    zarr = target.suffix.lower() == ".zarr"
    if target.exists() and target.is_dir() != (zarr or not target.suffix):
        raise RecipeError(f"--out {target} is a {'folder' if target.is_dir() else 'file'}. Name another.")
    if zarr and target.is_dir() and any(target.iterdir()):
        attributes = target / ".zattrs"
        if not attributes.is_file() or b"fluxcore_format_version" not in attributes.read_bytes():
            raise RecipeError(f"--out {target} holds something other than an earlier export. Name another.")


def _keeping(collection: Collection, variables: Sequence[str]) -> Collection:
    """The collection with only these variables, and `cover_fraction` if they cannot be added up without."""
    known = [*collection.variables, "flags"]
    for variable in variables:
        if variable not in known:
            raise RecipeError(f"The {collection.step} maps have no {variable!r}. {suggest(variable, known)}")
    wanted = set(variables or known)
    if any(quantity.area == "cover" for key, quantity in collection.variables.items() if key in wanted):
        wanted.add(COVER_FRACTION.name)
    kept = {key: quantity for key, quantity in collection.variables.items() if key in wanted}
    return replace(collection, variables=kept)


def _fraction_left_out(collection: Collection, layers: list[str], suffix: str) -> list[str]:
    """A caveat if values per square metre of cover go into a file that cannot hold the cover's share too."""
    per_cover = [key for key, q in collection.variables.items() if key in layers and q.area == "cover"]
    left_out = COVER_FRACTION.name in collection.variables.keys() - layers and suffix not in (".nc", ".zarr")
    if not (per_cover and left_out):
        return []
    return [
        f"{per_cover[0]} is per square metre of the mapped cover. To add it up over an area, export "
        "--variable cover_fraction too, and multiply by it."
    ]


def _write_vrts(collection: Collection, layers: list[str], folder: Path) -> None:
    for layer in layers:
        for map_ in collection.maps:
            file = f"{collection.id}-{layer}-{map_.when}.vrt"
            with staged(folder / file) as scratch:
                desktop_gis.write_vrt(collection, layer, map_, scratch, folder)


def _write_cube(collection: Collection, target: Path) -> None:
    dataset = as_dataset(collection, _CHUNK).assign_attrs(Conventions="CF-1.11")
    if not dataset.indexes["time"].is_unique:
        warn("Some maps begin at the same time, which CF does not allow. `when` tells them apart.")
    zarr = target.suffix.lower() == ".zarr"
    _set_encoding(dataset, zarr)
    # As plain variables, these stay out of the `coordinates` attributes, where CF does not want them.
    dataset = dataset.reset_coords([key for key in (*_BOUNDS, "spatial_ref") if key in dataset.coords])
    # Leaving the pool waits for it, so that after a failure no thread writes into a folder being removed.
    with ThreadPoolExecutor(_THREADS) as pool, dask.config.set(scheduler="threads", pool=pool):
        if zarr:
            dataset.to_zarr(target, zarr_format=2, consolidated=True)
        else:
            dataset.to_netcdf(target, engine="netcdf4")


def _set_encoding(dataset: xr.Dataset, zarr: bool) -> None:
    for key in {"time", "day", "y", "x", *_BOUNDS}.intersection(dataset.coords):
        dataset[key].encoding["_FillValue"] = None
        if key in _BOUNDS:
            dataset[key].encoding.update(dtype="float64", coordinates=None)
    for variable in dataset.data_vars.values():
        if zarr:
            variable.attrs["_CRS"] = {"wkt": dataset.rio.crs.to_wkt()}  # where GDAL looks
        else:
            chunks = (1, *(min(size, _CHUNK) for size in variable.shape[1:]))
            variable.encoding.update(zlib=True, complevel=1, shuffle=False, chunksizes=chunks)


def _write_items(store: Store, collections: dict[str, Any], target: Path, base_url: str | None) -> str:
    """With absolute hrefs, as a database needs them. The collections go in a second file beside the JSON."""
    # A client would take a bare path to lie on the API's own host.
    base = re.sub("^/", "file:///", base_url or store.url).rstrip("/")
    if "://" not in base:
        raise RecipeError("--base-url is where the output's catalog.json lies, such as s3://bucket/prefix.")
    if base_url and re.search(r"\?|://[^/]*@", base_url):
        raise RecipeError("--base-url is written into every item, so it cannot hold a login or a query.")

    def absolute(path: str) -> str:
        return f"{base}/{path}"

    paths = [path for items in collections.values() for path in items]
    with staged(target) as scratch:
        lines = scratch.with_suffix(".ndjson") if target.suffix.lower() == ".parquet" else scratch
        with lines.open("wb") as file:
            file.writelines(item_lines(store, paths, absolute))
        if lines != scratch:
            write_geoparquet(lines, scratch)
            return f"{len(paths):,} items"
        beside = target.with_suffix(".collections.ndjson")
        with staged(beside) as second:
            documents = ((_collection(store, key), layout.collection_path(key)) for key in collections)
            second.write_bytes(b"".join(as_line(*pair, absolute) for pair in documents))
    return f"{len(paths):,} items, with their collections in {beside.name},"


def _collection(store: Store, key: str) -> dict[str, Any]:
    """Without its links to items, which a STAC API makes itself."""
    path = layout.collection_path(key)
    try:
        document = orjson.loads(store.read(path) or b"")
        return document | {"links": [link for link in document["links"] if link["rel"] != "item"]}
    except (LookupError, TypeError, ValueError):
        raise RecipeError(f"{store.href(path)} is missing or damaged. Run its recipe again.") from None
