"""One variable of gridded weather: the region's nodes of it in each file, and its course through them."""

from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fluxcore.tables.layouts import ColumnFacts, SourceLayout
from fluxcore.tables.sunlight import LightRecord
from fluxcore.tables.table import usual_step
from fluxcore.weather.axes import NodeSelection
from fluxcore.weather.datasets import explained
from fluxcore.weather.kept import RemoteHours


class SunlitNodes(NamedTuple):
    """What it takes to find the sun at a store's stamps. `clock` is their seconds ahead of UTC."""

    nodes: NodeSelection
    clock: int
    daily: bool


@dataclass(frozen=True)
class NodeReader:
    """Reads some nodes of a lazy variable. It holds no time axis, so it is small enough for a worker.

    Attributes:
        index: The positions to pick along each dimension of space, in the order that they are wanted.
        sunlit: Given if the variable is sunlight.
    """

    label: str
    variable: xr.Variable
    time_dim: str
    index: dict[str, NDArray[np.intp]]
    node_shape: tuple[int, int]
    sunlit: SunlitNodes | None = None

    @property
    def steps_per_chunk(self) -> int:
        return self._chunks.get(self.time_dim, 1)

    @property
    def bytes_per_chunk(self) -> int:
        touched = prod(len(np.unique(nodes // self._chunks.get(dim, 1))) for dim, nodes in self.index.items())
        item = np.dtype(self.variable.encoding.get("dtype", self.variable.dtype)).itemsize
        return touched * prod(self._chunks.values()) * item

    @property
    def _chunks(self) -> dict[str, int]:
        """The sizes of a Zarr chunk by dimension. Empty for netCDF."""
        return (
            self.variable.encoding.get("preferred_chunks", {})
            if "compressors" in self.variable.encoding
            else {}
        )

    def load(self, index: NDArray[np.intp]) -> NDArray[np.float32]:
        """Values by (time, row, column) at these positions along time."""
        dims = [self.time_dim, *self.index]
        picks = {dim: _as_slice(np.sort(nodes)) for dim, nodes in self.index.items()}
        # Zarr fetches scattered chunks side by side, while netCDF is quick only on runs.
        runs = [index] if self._chunks else np.split(index, np.flatnonzero(np.diff(index) != 1) + 1)
        with explained(self.label):
            parts = [self.variable.isel({self.time_dim: _as_slice(run), **picks}).load() for run in runs]
        values = np.concatenate([part.transpose(*dims, ...).values for part in parts]).astype(np.float32)
        for axis, nodes in enumerate(self.index.values(), 1):
            values = values.take(np.argsort(np.argsort(nodes)), axis)
        # What is left is `expver`: final data, then provisional, each missing where the other is present.
        versions = values.reshape(len(index), *self.node_shape, -1)
        return np.where(np.isnan(versions[..., 0]), versions[..., -1], versions[..., 0])

    def is_blank(self, stamps: NDArray[np.int64], values: NDArray[np.float32]) -> NDArray[np.bool_]:
        """Which of these times have no light under a high sun, as a chunk that is yet to be written has."""
        if self.sunlit is None:
            return np.zeros(len(stamps), bool)
        nodes, clock, daily = self.sunlit
        times = (stamps - clock).astype("datetime64[s]")[:, None, None]
        light = LightRecord(times, nodes.arranged(values), nodes.lat[:, None], nodes.lon, None, daily)
        return np.asarray(light.is_blank().any(axis=(1, 2)))


@dataclass
class FileVariable:
    """One variable of one file.

    Attributes:
        stamps: As the file has them, in seconds.
        cells: The start and end of what each value covers, where the file has time bounds for it.
        remote: Stands between `reader` and the user, if reading is a download.
    """

    array: xr.DataArray
    reader: NodeReader
    nodes: NodeSelection
    stamps: NDArray[np.int64]
    cells: NDArray[np.int64] | None
    remote: RemoteHours | None = None

    def read(self, index: NDArray[np.intp]) -> NDArray[np.float32]:
        return self.nodes.arranged(self.remote.read(index) if self.remote else self.reader.load(index))


@dataclass
class GridVariable:
    """One quantity through all the files that hold it.

    Attributes:
        key: Its name in the files.
        given_as: The quantity that this name stands for, which in daily weather may become another.
        sign: -1 if the user has reversed it.
        layout, facts: The layout of its first file, and what that knows of it.
        is_snapshot: Whether it is the state at its stamps, by its attributes.
        problem: Why it cannot be used, which matters only if a model asks for it.
    """

    key: str
    given_as: str
    sign: int
    layout: SourceLayout
    facts: ColumnFacts
    is_snapshot: bool
    files: list[FileVariable] = field(default_factory=list)
    problem: str | None = None

    @cached_property
    def _order(self) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
        return np.unique(np.concatenate([file.stamps for file in self.files]), return_index=True)

    @property
    def stamps(self) -> NDArray[np.int64]:
        return self._order[0]

    @property
    def nodes(self) -> NodeSelection:
        return self.files[0].nodes

    @property
    def is_remote(self) -> bool:
        return any(file.remote for file in self.files)

    @cached_property
    def step(self) -> int | None:
        return usual_step(self.stamps)

    def read(self, index: NDArray[np.intp]) -> NDArray[np.float32]:
        values = np.empty((len(index), len(self.nodes.lat), len(self.nodes.lon)), np.float32)
        positions = self._order[1][index]
        for file in self.files:
            here = (positions >= 0) & (positions < len(file.stamps))
            if here.any():
                values[here] = file.read(positions[here])
            positions = positions - len(file.stamps)
        return values


def _as_slice(index: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    return slice(int(index[0]), int(index[-1]) + 1) if (np.diff(index) == 1).all() else index
