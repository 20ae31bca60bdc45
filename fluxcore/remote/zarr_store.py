"""A remote Zarr store whose every chunk is one request of ours, with its own timeout and retries."""

import asyncio
from collections.abc import AsyncIterator, Iterable

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from fluxcore.errors import MissingFileError, RefusedError
from fluxcore.remote import storage
from fluxcore.remote.access import Access
from fluxcore.remote.network import in_background

_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")


class RemoteZarr(Store):
    """For `xarray.open_zarr(RemoteZarr(url, access), consolidated=True)`. Only a store on S3 can be listed.

    Only a chunk that the server says is absent takes the fill value. Any other fault is raised.

    Attributes:
        bytes_read: All that has been downloaded through this object.
    """

    supports_writes = supports_deletes = False

    def __init__(self, url: str, access: Access) -> None:
        super().__init__(read_only=True)
        self.url, self.access, self.bytes_read = url, access, 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteZarr) and (self.url, self.access) == (other.url, other.access)

    @property
    def supports_listing(self) -> bool:
        return self.url.startswith("s3://")

    def href(self, key: str) -> str:
        root, mark, query = self.url.partition("?")
        return f"{root.rstrip('/')}/{key}{mark}{query}"

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            content = await asyncio.wrap_future(in_background(self._read, self.href(key), byte_range))
        except MissingFileError:
            return None
        except RefusedError:
            # Zarr asks for the files of both its formats, and some buckets answer 403 for an absent one.
            if key.endswith(_METADATA):
                return None
            raise
        self.bytes_read += len(content)
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.wrap_future(in_background(self.access.exists, self.href(key)))

    def _read(self, href: str, part: ByteRequest | None) -> bytes:
        if part is None:
            return self.access.read(href)
        if isinstance(part, RangeByteRequest):
            return self.access.read_range(href, part.start, part.end)
        size = self.access.size(href)
        start = part.offset if isinstance(part, OffsetByteRequest) else max(size - part.suffix, 0)
        return self.access.read_range(href, start, size)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.wrap_future(in_background(self._bucket().list, prefix)):
            yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.wrap_future(in_background(self._bucket().children, prefix)):
            yield name

    def _bucket(self) -> storage.Store:
        if not self.supports_listing:
            raise MissingFileError(
                f"{self.url} has no consolidated metadata. Run zarr.consolidate_metadata on it."
            )
        return storage.Store(self.url, self.access.s3, self.access.network)
