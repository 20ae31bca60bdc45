"""`open_product`: results as a lazy xarray Dataset."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401 (adds the .rio accessor)
import xarray as xr
from numpy.typing import NDArray

from fluxcore.errors import warn
from fluxcore.models.estimate import describe, describe_flags
from fluxcore.quantities.sampling import COVER_FRACTION
from fluxcore.results.maps import Collection, Map, Output, Window, load_first, open_results
from fluxcore.results.support import cell_methods
from fluxcore.store import layout

_SMALLEST_CHUNK, _LARGEST_CHUNK = 256, 2048
"""Pixels along a side."""
_LOCAL_DAYS = "Days are local solar days, stamped with their dates as if they were UTC."


def open_product(output: Output, *, step: str | None = None, name: str | None = None) -> xr.Dataset:
    """The results of a run as one lazy mosaic, by (time, y, x).

    Values are float32 in the units of their attributes. Where there is no tile they are NaN, and `flags`
    says `no_data`. `time_bounds` holds the start and end of each map, and `when` its name in the catalog.
    A variable's `time_support` and `area_support` say what it is a value of. Where the latter is `cover`,
    multiply by `cover_fraction` before adding pixels up.

    Args:
        output: The folder or s3:// prefix of a run.
        step: scene, day, month or period. By default the first of these that the output holds.
        name: The recipe's `name`, where several share the output. By default the first in the alphabet,
            with a warning.
    """
    collection = load_first(*open_results(output), step, name)
    for caveat in collection.caveats():
        warn(caveat)
    return as_dataset(collection)


def as_dataset(collection: Collection, chunk: int | None = None) -> xr.Dataset:
    """Chunks follow the tiles, or are squares of `chunk` pixels."""
    geobox, transform = collection.geobox, collection.geobox.affine
    windows = {part.window for map_ in collection.maps for part in map_.parts}
    chunks = (1, *(chunk or _chunks({w[axis] for w in windows}, geobox.shape.yx[axis]) for axis in (0, 1)))
    attributes = {key: layer_attributes(collection, key) for key in (*collection.variables, "flags")}
    bounds = np.array([(map_.start, _exclusive_end(map_)) for map_ in collection.maps], "datetime64[ns]")
    time = {"standard_name": "time", "axis": "T", "bounds": "time_bounds"}
    dataset = xr.Dataset(
        {key: (("time", "y", "x"), _lazy(collection, key, chunks), a) for key, a in attributes.items()},
        coords={
            "time": (
                "time",
                bounds[:, 0],
                time | ({} if collection.step == "scene" else {"comment": _LOCAL_DAYS}),
            ),
            "y": transform.f + (np.arange(geobox.height) + 0.5) * transform.e,
            "x": transform.c + (np.arange(geobox.width) + 0.5) * transform.a,
            "time_bounds": (("time", "bounds"), bounds),
            "when": ("time", [map_.when for map_ in collection.maps], {"long_name": "Name in the catalog"}),
        },
        attrs=_provenance(collection),
    )
    if collection.step == "scene" and any(q.time == "day" for q in collection.variables.values()):
        dataset = dataset.assign_coords(_local_days(collection))
    for key in {"time", "day"}.intersection(dataset.coords):
        dataset[key].encoding.update(units="seconds since 1970-01-01", calendar="standard", dtype="float64")
    return dataset.rio.write_crs(str(geobox.crs)).rio.write_transform(transform).rio.write_coordinate_system()


def layer_attributes(collection: Collection, key: str) -> dict[str, Any]:
    """The CF attributes of a variable or of the flags. They say nothing of a support that nobody declared."""
    if key == "flags":
        return describe_flags(collection.flags)
    quantity = collection.variables[key]
    if key in collection.undeclared:
        return {"long_name": quantity.description, "units": quantity.unit, "ancillary_variables": "flags"}
    companions = ["flags", *(name for name, other in collection.variables.items() if other.error_of == key)]
    if quantity.area == "cover" and COVER_FRACTION.name in collection.variables:
        companions.append(COVER_FRACTION.name)
    attributes = describe(quantity) | {
        "cell_methods": cell_methods(quantity, collection.step),
        "ancillary_variables": " ".join(companions),
    }
    if quantity.error_of:
        attributes["error_of"] = quantity.error_of
    return attributes


def _local_days(collection: Collection) -> dict[str, Any]:
    """The local solar day of each scene, or the days of a composite, which its daily values stand for."""
    spans = []
    for map_ in collection.maps:
        first = datetime.strptime(map_.when[:8], "%Y%m%d")
        lengths = (round((part.end - part.start) / timedelta(1)) for part in map_.parts)
        spans.append((first, first + timedelta(max(1, *lengths))))
    bounds = np.array(spans, "datetime64[ns]")
    described = {"long_name": "Local solar day", "bounds": "day_bounds", "comment": _LOCAL_DAYS}
    return {"day": ("time", bounds[:, 0], described), "day_bounds": (("time", "bounds"), bounds)}


def _provenance(collection: Collection) -> dict[str, Any]:
    properties = collection.properties
    return {
        "title": properties["title"],
        "comment": properties["description"],
        "references": "\n".join(entry["citation"] for entry in properties["sci:publications"]),
        "source": f"fluxcore {properties['processing:software']['fluxcore']}",
        "model": properties["fluxcore:model"],
        "recipe": collection.name,
        "step": collection.step,
        "fluxcore_format_version": layout.FORMAT_VERSION,
    }


@dataclass(frozen=True)
class _LazyLayer:
    """One variable as an array that reads what is sliced from it."""

    collection: Collection
    key: str
    shape: tuple[int, int, int]
    dtype: np.dtype
    ndim: int = 3

    def __getitem__(self, index: tuple[int | slice, ...]) -> NDArray:
        index = (*index, *[slice(None)] * (3 - len(index)))
        picked = [np.arange(size)[part] for size, part in zip(self.shape, index, strict=True)]
        times, rows, columns = map(np.atleast_1d, picked)
        result = np.empty((len(times), len(rows), len(columns)), self.dtype)
        for at, time in enumerate(times if result.size else ()):
            window = Window(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
            steps = tuple(slice(None, None, getattr(part, "step", None)) for part in index[1:])
            result[at] = self.collection.mosaic(self.key, self.collection.maps[time], window)[steps]
        return result.reshape([part.size for part in picked if part.ndim])


def _lazy(collection: Collection, key: str, chunks: tuple) -> da.Array:
    dtype = collection.fill(key).dtype
    layer = _LazyLayer(collection, key, (len(collection.maps), *collection.geobox.shape.yx), dtype)
    name = f"open-product-{key}-{uuid4().hex}"
    return da.from_array(layer, chunks, name=name, fancy=False, meta=np.empty((0, 0, 0), dtype))


def _chunks(starts: set[int], length: int) -> tuple[int, ...]:
    """Sizes that end where tiles do: small tiles are joined, and large ones and gaps are cut."""
    edges = [0]
    for start in (*sorted(starts), length):
        edges += range(edges[-1] + _LARGEST_CHUNK, start, _LARGEST_CHUNK)
        if start - edges[-1] >= _SMALLEST_CHUNK or start == length:
            edges.append(start)
    return tuple(np.diff(edges).tolist())


def _exclusive_end(map_: Map) -> datetime:
    """STAC ends a day at 23:59:59, and CF where the next begins."""
    if any(part.end > part.start for part in map_.parts):
        return map_.end.replace(microsecond=0) + timedelta(seconds=1)
    return map_.end
