"""The smallest real request to each service that a recipe names. Each returns a line on what it found."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from odc.geo.geobox import GeoBox
from rasterio.windows import Window
from shapely.geometry.base import BaseGeometry

from fluxcore.engine.cluster import Cluster
from fluxcore.engine.grid import Grid
from fluxcore.engine.period import Period, today
from fluxcore.engine.recipe import Recipe
from fluxcore.errors import ClusterError, FluxcoreError, InputError, NoScenesError, StoreError, counted
from fluxcore.geo.geometry import LONLAT, reproject
from fluxcore.imagery.cover_layers import ClassRasters
from fluxcore.imagery.cover_maps import CoverMaps
from fluxcore.imagery.reader import AssetReader
from fluxcore.imagery.scenes import Scene
from fluxcore.imagery.search import Source
from fluxcore.remote.access import Access
from fluxcore.remote.storage import PARTIAL, Store
from fluxcore.remote.unpacked import is_worth_unpacking
from fluxcore.store.catalog import check_root
from fluxcore.version import __version__
from fluxcore.weather import WeatherSource

_PATCH = 16
"""Pixels along a side of what is read."""
_SEARCHED_DAYS = 32
_CLOSING = 5
"""Seconds that a cluster is given to close."""
_NEAR = 0.002
"""Degrees to each side of the point at which services are tried."""
_CONTENT = b"Written by `fluxcore check`. It may be deleted.\n"


class Block(NamedTuple):
    """What lies under a few pixels of one band."""

    scene: Scene
    band: str
    access: Access
    patch: GeoBox

    def read(self) -> None:
        reader = AssetReader(self.scene, self.band, self.access, self.patch, "nearest", np.dtype("float32"))
        reader.read(Window(0, 0, *self.patch.shape.xy))


def spot_in(region: BaseGeometry) -> BaseGeometry:
    """A box of a few hundred metres around a point of the region."""
    around = region.representative_point().buffer(_NEAR).envelope
    return shapely.intersection(around, region.envelope)


def patch_in(grid: Grid, area: BaseGeometry) -> GeoBox:
    """A few pixels of a grid, at a point of a lon/lat area."""
    left, top, _, _ = grid.window(reproject(area.representative_point(), LONLAT, grid.crs).bounds)
    left, top = left - _PATCH // 2, top - _PATCH // 2
    return grid.geobox(left, top, left + _PATCH, top + _PATCH)


def days_so_far(period: Period) -> Period:
    return Period(period.first, max(period.first, min(period.last, today())))


def search(recipe: Recipe, source: Source) -> tuple[list[Scene], str]:
    """Some scenes, the latest first: those of the last month at one spot, or else all of the recipe's."""
    region, whole = recipe.region.geometry, days_so_far(recipe.period)
    month = Period(max(whole.first, whole.last - timedelta(_SEARCHED_DAYS - 1)), whole.last)
    for area, days in ((spot_in(region), month), (region.simplify(_NEAR), whole)):
        if scenes := source.find(area, days.first, days.last):
            return scenes[::-1], f"{counted(len(scenes), 'scene')} of {source.product.name} in {days}"
    raise NoScenesError(
        f"{source.location} answers, but has no {source.product.name} for this region in {whole}. "
        f"{source.holdings() or 'Check the region, the period and the product.'}"
    )


def read_covers(maps: CoverMaps, period: Period, patch: GeoBox) -> str:
    """The covers under the patch, unless that would take the download of a national map."""
    yearly = maps.crops or maps.land
    layer = yearly.layers[yearly.choice(period.last).year] if yearly else None
    if isinstance(layer, ClassRasters) and any(
        is_worth_unpacking(layer.access, file.asset.href) for file in layer.files
    ):
        return "its header was read; a run unpacks the whole map into TMPDIR, once on each machine"
    shares = {name: np.nan_to_num(share).mean() for name, share in maps.on(period.last, patch).items()}
    held = [
        f"{name.removesuffix('_fraction')} {share:.0%}" for name, share in shares.items() if share >= 0.005
    ]
    return f"at one spot: {', '.join(held) or 'none of its classes'}"


def read_weather(weather: WeatherSource, period: Period) -> str:
    """An hour of any one day. A store may lag behind the period's end, and a station may start late."""
    for day in (period.first + (period.last - period.first) / 2, period.last):
        with suppress(InputError):
            return weather.probe(day)
    return weather.probe(period.first)


@contextmanager
def written_file(store: Store) -> Iterator[str]:
    """The path of a small file that has been written, read back and listed. Afterwards no trace is left."""
    check_root(store)
    path, scratch = f"{PARTIAL}/{uuid.uuid4().hex}", Path(store.href(PARTIAL))
    made = [folder for folder in (scratch, *scratch.parents) if store.local and not folder.exists()]
    store.write(path, _CONTENT)
    try:
        if store.read(path) != _CONTENT or path not in store.list(PARTIAL):
            raise StoreError(f"{store.url} did not give back what was written to it. Use another store.")
        yield path
    finally:
        store.remove([path])
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


def on_a_worker(scheduler: str | None, wait: float, store: Store | None, block: Block | None) -> str:
    """Have a worker read a block and write a file, since it has its own credentials and its own disk."""
    cluster = Cluster(scheduler, None, timeout=wait, worker_wait=2 * wait)
    try:
        with written_file(store) if store else nullcontext("") as path:
            [(_, version)] = cluster.stream(partial(_as_a_worker, store, path), [block], 1)
    finally:
        with suppress(TimeoutError):
            cluster.close().result(_CLOSING)
    if isinstance(version, FluxcoreError):
        raise ClusterError(
            f"A worker failed. {version} Workers need the same fluxcore as this machine, their own "
            "credentials, and URLs in place of local paths."
        )
    if version != __version__:
        raise ClusterError(f"A worker has fluxcore {version}, and this is {__version__}. Install the same.")
    done = [deed for deed, given in (("read a block", block), ("wrote to the output", store)) if given]
    return f"one {' and '.join(done) or 'answered'}"


def _as_a_worker(store: Store | None, path: str, block: Block | None) -> str:
    import fluxcore.engine.worker  # noqa: F401 (all that a unit needs must be installed)

    if block:
        block.read()
    if store:
        if store.read(path) != _CONTENT:
            raise StoreError(f"It does not see the same {store.url} as this machine.")
        store.write(path, _CONTENT)
    return __version__
