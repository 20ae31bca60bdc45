"""The files under a folder, those inside archives too, and what a finder makes of them."""

import hashlib
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.io import MemoryFile
from shapely.geometry.base import BaseGeometry

from fluxcore.geo.geometry import footprint
from fluxcore.remote.storage import Store

CONVERTED = "converted"
"""The folder, beside the catalog, for rasters made from formats that GDAL cannot read in place."""
_TARS = (".tar", ".tar.gz", ".tgz")
_DAMAGED = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class File:
    """A file on disk, or a `member` of the archive at `path`."""

    path: Path
    size: int
    member: str | None = None

    @property
    def href(self) -> str:
        return f"{self.path}/{self.member.removeprefix('./')}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        return self.href.rpartition("/")[2]

    @property
    def folder(self) -> str:
        return self.href.rpartition("/")[0]

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
        elif self.path.suffix.lower() == ".zip":
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
                yield file
        else:
            with tarfile.open(self.path) as tar:
                stream = tar.extractfile(next(entry for entry in tar if entry.name == self.member))
                assert stream is not None
                yield stream

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """A path for libraries that cannot look inside an archive."""
        if self.member is None:
            yield str(self.path)
            return
        with tempfile.TemporaryDirectory(prefix="fluxcore-") as folder:
            with self.open() as source, Path(folder, "member").open("wb") as copy:
                shutil.copyfileobj(source, copy)
            yield copy.name

    def read(self, limit: int = 2_000_000) -> bytes:
        with self.open() as file:
            return file.read(limit)

    def checksum(self) -> str:
        """SHA-256 as a multihash."""
        digest = hashlib.sha256()
        with self.open() as file:
            while block := file.read(2**20):
                digest.update(block)
        return "1220" + digest.hexdigest()


@dataclass(frozen=True)
class Found:
    """One scene: its single-band rasters by asset key, and what its metadata says. Times are naive UTC.

    Without a known time of day, `start` is midnight and `local_hour` is the sensor's usual solar hour.
    `encoding` overlays the product's table, for constants that differ from scene to scene. `outline`
    gives a grid's ground in longitude and latitude.
    """

    id: str
    product: str
    start: datetime
    assets: Mapping[str, File]
    end: datetime | None = None
    local_hour: float | None = None
    properties: Mapping[str, Any] = field(default_factory=dict)
    encoding: Mapping[str, Any] = field(default_factory=dict)
    outline: Callable[[GeoBox], BaseGeometry] = footprint


@dataclass
class Workspace:
    out: Store
    warnings: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        """Once, however many files give cause for it."""
        if message not in self.warnings:
            self.warnings.append(message)

    def convert(self, name: str, values: NDArray, grid: GeoBox) -> File:
        """Counts as a GeoTIFF beside the catalog. It is named by its content, so two clips never collide."""
        layout = {"driver": "GTiff", "tiled": True, "compress": "deflate", "zlevel": 1, "count": 1}
        place = {"height": grid.height, "width": grid.width, "transform": grid.affine, "crs": str(grid.crs)}
        with MemoryFile() as memory:
            with memory.open(dtype=values.dtype, **layout, **place) as dataset:
                dataset.write(values, 1)
            data = memory.read()
        path = f"{CONVERTED}/{name}_{hashlib.sha256(data).hexdigest()[:8]}.tif"
        self.out.write(path, data)
        return File(Path(self.out.href(path)), len(data))


Finder = Callable[[Sequence[File], Workspace], Iterator[Found]]


def copies(rasters: Sequence[tuple[str, object, File]]) -> list[dict[str, File]]:
    """From (asset key, origin, file): one set of assets, or one for each origin if any key comes twice.

    That happens when one scene was cut into several clips, or lies both in an archive and beside it.
    """
    repeated = len({key for key, _, _ in rasters}) < len(rasters)
    sets: dict[object, dict[str, File]] = defaultdict(dict)
    for key, origin, file in rasters:
        sets[origin if repeated else None][key] = file
    return list(sets.values())


def list_files(root: Path, workspace: Workspace) -> list[File]:
    """In a fixed order. Hidden files are passed over, such as the "._" twins that macOS leaves."""
    paths, visited = [root] if root.is_file() else [], set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited or real == workspace.out.href(CONVERTED):
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        paths += [Path(folder, name) for name in sorted(names)]
    files = []
    for path in paths:
        try:
            files += _members(path) if not path.name.startswith(".") else []
        except _DAMAGED as error:
            workspace.warnings.append(f"Left out {path}, which cannot be read ({error}). Download it again.")
    return [file for file in files if not file.name.startswith(".")]


def _members(path: Path) -> list[File]:
    if path.name.lower().endswith(_TARS):
        with tarfile.open(path) as tar:
            return [File(path, entry.size, entry.name) for entry in tar if entry.isfile()]
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            return [
                File(path, entry.file_size, entry.filename)
                for entry in archive.infolist()
                if not entry.is_dir()
            ]
    return [File(path, path.stat().st_size)]
