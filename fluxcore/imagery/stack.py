"""Scenes on a grid: stacked by stackstac as raw counts, and decoded once, from our own tables."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import stackstac
import xarray as xr
from dask import local, threaded
from dask.optimization import cull
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.flags import blocking
from fluxcore.imagery.decoding import Layers, decode, masked, merge, screened
from fluxcore.imagery.products import Band, Quality
from fluxcore.imagery.reader import AssetReader, Resampling
from fluxcore.imagery.scenes import Scene
from fluxcore.remote.access import Access

__all__ = ["Layers", "SceneCube", "load", "masked", "merge"]


class _Readers:
    """What stackstac calls to open an asset. The `url` that it passes is a scene's place and a band's name.

    `wanted` holds, for each scene that is being read, the pixels that are worth reading. This is no
    dataclass, since dask would search one field by field.
    """

    def __init__(
        self, scenes: Sequence[Scene], accesses: Sequence[Access], geobox: GeoBox, method: Resampling
    ) -> None:
        self.scenes, self.accesses, self.geobox, self.method = scenes, accesses, geobox, method
        self.wanted: dict[int, NDArray | None] = {}
        self.token = uuid.uuid4().hex

    def __call__(self, *, url: str, dtype: np.dtype, **_: Any) -> AssetReader:
        place, _slash, name = url.partition("/")
        scene = self.scenes[int(place)]
        access, wanted = self.accesses[scene.source], self.wanted.get(int(place))
        return AssetReader(scene, name, access, self.geobox, self.method, np.dtype(dtype), wanted)

    def __dask_tokenize__(self) -> str:
        return self.token


class SceneCube:
    """The scenes over one tile as a lazy stackstac cube, with one chunk for each scene and band.

    Args:
        scenes: The cube's times, in this order.
        geobox: The grid that they are read onto.
        accesses: How to reach the files of each source, in the order that `Scene.source` counts.
        method: How pixels are resampled where a file is on another grid.
    """

    def __init__(
        self, scenes: Sequence[Scene], geobox: GeoBox, accesses: Sequence[Access], method: Resampling
    ) -> None:
        self.scenes, self.geobox = scenes, geobox
        self.bands = list(dict.fromkeys(name for scene in scenes for name in scene.assets))
        self._readers = _Readers(scenes, accesses, geobox, method)
        self._places = {id(scene): place for place, scene in enumerate(scenes)}

    @cached_property
    def counts(self) -> xr.DataArray:
        """The raw counts by (time, band, y, x), with our flags in place of each quality band."""
        geobox, method = self.geobox, self._readers.method
        encodings = {asset.encoding for scene in self.scenes for asset in scene.assets.values()}
        dtype = np.result_type(*(_dtype(encoding, method) for encoding in encodings))
        reader: Any = self._readers
        return stackstac.stack(
            [_on_grid(scene, place, geobox) for place, scene in enumerate(self.scenes)],
            assets=self.bands,
            epsg=geobox.crs.epsg if geobox.crs else None,
            resolution=(abs(geobox.resolution.x), abs(geobox.resolution.y)),
            bounds=geobox.boundingbox.bbox,
            snap_bounds=False,
            chunksize=(1, 1, -1, -1),
            dtype=dtype,
            fill_value=dtype.type(0),
            rescale=False,
            sortby_date=False,
            xy_coords=False,
            properties=False,
            band_coords=False,
            errors_as_nodata=(),
            reader=reader,
        )

    def keys(self, scene: Scene) -> dict[str, tuple]:
        """The dask key of the chunk that holds each of a scene's bands, as a (1, 1, y, x) array."""
        place = self._places[id(scene)]
        return {name: (self.counts.data.name, place, self.bands.index(name), 0, 0) for name in scene.assets}

    def read(self, scene: Scene, reasons: NDArray | None = None) -> tuple[NDArray, dict[str, NDArray]]:
        """The scene's flags from its quality bands, and then the counts of its other bands.

        The quality bands are read first. Blocks of the others in which no pixel is clear are never fetched,
        and come back as fill.

        Args:
            scene: One of the cube's scenes.
            reasons: Flags that rule pixels out already. A pixel with any has those flags alone.
        """
        place = self._places[id(scene)]
        quality = [name for name, asset in scene.assets.items() if isinstance(asset.encoding, Quality)]
        try:
            self._readers.wanted[place] = None if reasons is None else reasons == 0
            flags = screened(scene, self._fetch(scene, quality), self.geobox.shape.yx, reasons)
            self._readers.wanted[place] = (flags & np.uint16(blocking())) == 0
            return flags, self._fetch(scene, [name for name in scene.assets if name not in quality])
        finally:
            self._readers.wanted.pop(place, None)

    def load(self, scene: Scene, reasons: NDArray | None = None) -> Layers:
        """As `read`, but in physical units. Where `flags` block, the bands hold no valid value."""
        return decode(scene, *self.read(scene, reasons))

    @cached_property
    def _graph(self) -> Mapping:
        return dict(self.counts.data.__dask_graph__())

    def _fetch(self, scene: Scene, names: list[str]) -> dict[str, NDArray]:
        """Remote files are read side by side, which hides the store's latency."""
        if not names:
            return {}
        keys = self.keys(scene)
        wanted = [keys[name] for name in names]
        graph = cull(self._graph, wanted)[0]
        remote = any("://" in scene.assets[name].href for name in names)
        get: Callable = threaded.get if remote else local.get_sync
        chunks = get(graph, wanted, **({"num_workers": 8} if remote else {}))
        return {name: chunk[0, 0] for name, chunk in zip(names, chunks, strict=True)}


def load(scene: Scene, geobox: GeoBox, access: Access, method: Resampling) -> Layers:
    """One scene's bands in physical units, and `flags`."""
    return SceneCube([scene], geobox, [access] * (scene.source + 1), method).load(scene)


def _on_grid(scene: Scene, place: int, geobox: GeoBox) -> dict[str, Any]:
    """The scene's item as stackstac must be shown it.

    Its projection is given as the tile's, since stackstac does not know `proj:code`, and judges overlap from
    four corners and so drops scenes that do overlap. Its assets go by our names for the bands, and carry no
    scale, which would be applied a second time. A composite's null datetime becomes its start.
    """
    item = dict(scene.item or {"id": scene.id})
    own = {key: value for key, value in item.get("properties", {}).items() if not key.startswith("proj:")}
    item["properties"] = own | {
        "datetime": scene.start.isoformat(timespec="microseconds"),
        "proj:epsg": geobox.crs.epsg if geobox.crs else None,
        "proj:bbox": geobox.boundingbox.bbox,
    }
    item["assets"] = {name: {"href": f"{place}/{name}"} for name in scene.assets}
    return item


def _dtype(encoding: Band | Quality, method: Resampling) -> str:
    if isinstance(encoding, Quality):
        return "uint16"
    return encoding.dtype if method == "nearest" else "float32"
