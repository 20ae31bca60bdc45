"""A region's cut of a remote store: downloaded in pieces that workers can fetch, and kept with the output.

A piece is `weather/v1/<variable>-<key>/<first hour>-<last hour>-<digest>.npz`, with the arrays `stamps`
(seconds since 1970, as the store has them) and `values` (float32 by time and node, in the store's unit). The
key is a hash of the store's address, the nodes and the unit. A piece is written once and whole, and holds
only final hours, so pieces that overlap agree and runs need no lock. A damaged one is fetched again.
"""

import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fluxcore.remote.storage import Store

WEATHER_FOLDER = "weather"
CUT_FORMAT = 1
_BYTES_PER_FETCH = 200_000_000
_CHUNKS_PER_FETCH = 240
_PIECE_NAME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d)-(\d{4}-\d\d-\d\dT\d\d)-[0-9a-f]{12}\.npz")
_UNREADABLE = (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, NotImplementedError)


class ChunkedReader(Protocol):
    """Reads the region's nodes of one variable of a store. It can be sent to a worker."""

    @property
    def node_shape(self) -> tuple[int, int]: ...

    @property
    def steps_per_chunk(self) -> int: ...

    @property
    def bytes_per_chunk(self) -> int:
        """Unpacked, of all the chunks that the region touches in one chunk's span of time."""

    def load(self, index: NDArray[np.intp]) -> NDArray[np.float32]: ...

    def is_blank(self, stamps: NDArray[np.int64], values: NDArray[np.float32]) -> NDArray[np.bool_]:
        """Which of these times have zeros that stand for no value."""


class WeatherCut(NamedTuple):
    """What one fetch brought: some hours of one variable at the region's nodes."""

    folder: str
    stamps: NDArray[np.int64]
    values: NDArray[np.float32]


@dataclass(frozen=True)
class WeatherFetch:
    """One download, which any worker can run.

    Attributes:
        bytes: The size of the chunks that it reads, unpacked.
        index, stamps: The hours that it is for, as positions in the store and as times.
        final_until: The last stamp whose values will not change.
        output: Where the final hours are kept.
    """

    bytes: int
    reader: ChunkedReader
    index: NDArray[np.intp]
    stamps: NDArray[np.int64]
    folder: str
    final_until: float
    output: Store | None

    def run(self) -> WeatherCut:
        values = self.reader.load(self.index)
        # An hour with holes that the others lack may yet be filled in, and so may an empty one.
        holes = np.isnan(values).sum(axis=(1, 2))
        final = (self.stamps <= self.final_until) & (holes == holes.min()) & (holes < values[0].size)
        final &= ~self.reader.is_blank(self.stamps, values)
        if self.output and final.any():
            name, content = _packed(self.stamps[final], values[final])
            self.output.write(f"{self.folder}/{name}", content)
        return WeatherCut(self.folder, self.stamps, values)


@dataclass
class RemoteHours:
    """One variable of one remote store: the hours that are at hand, and those that were asked for in vain."""

    reader: ChunkedReader
    stamps: NDArray[np.int64]
    folder: str
    final_until: float
    output: Store | None
    lacking: set[int] = field(default_factory=set)
    _at_hand: dict[int, NDArray[np.float32]] = field(default_factory=dict)
    _unread: list[str] | None = None

    def read(self, index: NDArray[np.intp]) -> NDArray[np.float32]:
        """The values at these positions. Those that are not at hand are NaN, and are noted as lacking."""
        wanted = self.stamps[index]
        self._read_kept(int(wanted.min()), int(wanted.max()))
        values = np.full((len(index), *self.reader.node_shape), np.nan, np.float32)
        for row, (position, stamp) in enumerate(zip(index.tolist(), wanted.tolist(), strict=True)):
            if stamp in self._at_hand:
                values[row] = self._at_hand[stamp]
            else:
                self.lacking.add(position)
        return values

    def take(self, stamps: NDArray[np.int64], values: NDArray[np.float32]) -> None:
        self._at_hand.update(zip(stamps.tolist(), values, strict=True))

    def fetches(self) -> Iterator[WeatherFetch]:
        """Downloads for the lacking hours, of which no two read the same chunk."""
        index = np.array(sorted(self.lacking), np.intp)
        chunks, which = np.unique(index // self.reader.steps_per_chunk, return_inverse=True)
        size = self.reader.bytes_per_chunk
        at_once = min(max(_BYTES_PER_FETCH // size, 1), _CHUNKS_PER_FETCH)
        for start in range(0, len(chunks), at_once):
            part = index[(which >= start) & (which < start + at_once)]
            unpacked = size * len(chunks[start : start + at_once])
            yield WeatherFetch(
                unpacked, self.reader, part, self.stamps[part], self.folder, self.final_until, self.output
            )

    def _read_kept(self, first: int, last: int) -> None:
        """Read the kept pieces that reach into this span of time, each only once."""
        if self.output is None or self.final_until < first:
            return
        if self._unread is None:
            self._unread = sorted(self.output.list(self.folder))
        paths = [path for path in self._unread if _overlaps(path, first, last)]
        self._unread = [path for path in self._unread if path not in paths]
        for content in self.output.read_many(paths):
            try:
                with np.load(io.BytesIO(content or b""), allow_pickle=False) as piece:
                    stamps, values = piece["stamps"], piece["values"]
            except _UNREADABLE:
                continue
            if values.shape == (len(stamps), *self.reader.node_shape):
                self.take(stamps, values)


class KeptWeather:
    """All the remote variables of one source. `output` is None where nothing is to be kept."""

    def __init__(self, output: Store | None) -> None:
        self._output = output
        self._variables: dict[str, RemoteHours] = {}

    def hours_of(
        self, key: str, identity: str, reader: ChunkedReader, stamps: NDArray[np.int64], final_until: float
    ) -> RemoteHours:
        """The hours of the variable `key`. `identity` holds all else that decides their values."""
        digest = hashlib.sha256(f"{key} {identity}".encode()).hexdigest()[:16]
        folder = f"{WEATHER_FOLDER}/v{CUT_FORMAT}/{re.sub(r'[^A-Za-z0-9_]', '_', key)[:60]}-{digest}"
        return self._variables.setdefault(
            folder, RemoteHours(reader, stamps, folder, final_until, self._output)
        )

    def forget_requests(self) -> None:
        for variable in self._variables.values():
            variable.lacking.clear()

    def fetches(self) -> list[WeatherFetch]:
        """Downloads for all that was asked for in vain since `forget_requests`."""
        return [fetch for variable in self._variables.values() for fetch in variable.fetches()]

    def fetch_here(self) -> bool:
        """Run those downloads in this process, and say whether there were any."""
        fetches = self.fetches()
        for fetch in fetches:
            self.receive(fetch.run())
        self.forget_requests()
        return bool(fetches)

    def receive(self, cut: WeatherCut) -> None:
        self._variables[cut.folder].take(cut.stamps, cut.values)


def _packed(stamps: NDArray[np.int64], values: NDArray[np.float32]) -> tuple[str, bytes]:
    """A piece's name and content."""
    content = io.BytesIO()
    np.savez_compressed(content, stamps=stamps, values=values)
    first, last = (
        np.datetime64(int(stamp), "s").astype("datetime64[h]") for stamp in (min(stamps), max(stamps))
    )
    digest = hashlib.sha256(stamps.tobytes() + values.tobytes()).hexdigest()[:12]
    return f"{first}-{last}-{digest}.npz", content.getvalue()


def _overlaps(path: str, first: int, last: int) -> bool:
    match = _PIECE_NAME.fullmatch(path.rpartition("/")[2])
    asked = [str(np.datetime64(stamp, "s").astype("datetime64[h]")) for stamp in (first, last)]
    return match is not None and match[1] <= asked[1] and match[2] >= asked[0]
