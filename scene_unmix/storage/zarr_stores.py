"""The Zarr store at a `Location`. A remote one has its retries and its errors."""
# ruff: noqa: D102 (`zarr.abc.store.Store` documents the methods)

from __future__ import annotations

import asyncio
import builtins
import functools
import os
import posixpath
import sys
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore

from scene_unmix.storage.backend import ZARR_METADATA
from scene_unmix.storage.location import AbsentError, Location
from scene_unmix.storage.ranges.cores import CONCURRENCY

T = TypeVar("T")


def store_at(location: Location, read_only: bool = True) -> Store:
    """Return the Zarr store rooted at `location`."""
    if location.is_local:
        return LocalStore(location.path, read_only=read_only)
    return RemoteStore(location, read_only)


def as_blosc_chunk(
    array: zarr.Array, window: tuple[Any, ...], values: np.ndarray
) -> tuple[str, np.ndarray] | None:
    """Give the key and the padded content of a chunk, if these values are all of it.

    That is only for an array whose chunks are their plain bytes, compressed by Blosc.
    """
    if not (array.dtype.isnative and plain_compressor(array.metadata) == "blosc"):
        return None
    at = window.index(...)
    parts = (*window[:at], *[0] * (array.ndim - len(window) + 1), *window[at + 1 :])
    corner = [getattr(part, "start", part) for part in parts]
    room = np.minimum(array.chunks, np.subtract(array.shape, corner))
    is_whole = [n for n in room if n > 1] == [n for n in values.shape if n > 1]
    if not is_whole or np.remainder(corner, array.chunks).any():
        return None
    values = values.reshape(room)
    if values.shape != array.chunks:
        margins = [(0, n) for n in np.subtract(array.chunks, room)]
        values = np.pad(values, margins, constant_values=array.fill_value or 0)
    place = tuple(np.floor_divide(corner, array.chunks).tolist())
    return array.metadata.encode_chunk_key(place), np.ascontiguousarray(values)


def plain_compressor(metadata: Any) -> str | None:
    """Name the compressor, if it is all that stands between the file and C-ordered values."""
    if metadata.zarr_format == 2:
        plain = metadata.compressor and not metadata.filters and metadata.order == "C"
        return metadata.compressor.codec_id if plain else None
    layout, *others = (codec.to_dict() for codec in metadata.codecs)
    plain = layout == {"name": "bytes", "configuration": {"endian": sys.byteorder}}
    return others[0]["name"] if plain and len(others) == 1 else None


class RemoteStore(Store):
    """Zarr fills a missing chunk silently, so only the server's "no such key" counts as one."""

    supports_writes = True
    supports_deletes = True
    supports_listing = True

    def __init__(self, root: Location, read_only: bool) -> None:
        """Remember where the store is. No request is sent."""
        super().__init__(read_only=read_only)
        self.root = root

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other.root == self.root

    def __repr__(self) -> str:
        return self.root.name

    def with_read_only(self, read_only: bool = False) -> RemoteStore:
        return RemoteStore(self.root, read_only)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        file = self.root / key
        if file.basename in ZARR_METADATA:  # Zarr tries the names of both its versions.
            file = file.with_name(file.basename)
        try:
            return prototype.buffer.from_bytes(await _in_thread(_read, file, byte_range))
        except AbsentError:
            return None

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _in_thread((self.root / key).exists)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await _in_thread((self.root / key).write_bytes, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await _in_thread((self.root / key).remove)

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for child in await _in_thread((self.root / prefix).list):
            yield child.basename

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for name in self.list_dir(prefix):
            key = posixpath.join(prefix, name)
            if await _in_thread((self.root / key).is_dir):
                async for inner in self.list_prefix(key):
                    yield inner
            else:
                yield key

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def _read(file: Location, span: ByteRequest | None) -> bytes:
    if span is None:
        return file.read_bytes()
    if isinstance(span, RangeByteRequest):
        return file.read_bytes(span.start, span.end)
    if isinstance(span, OffsetByteRequest):
        return file.read_bytes(span.offset)
    return file.read_bytes(max(file.size() - span.suffix, 0))


async def _in_thread(call: Callable[..., T], *args: Any) -> T:
    loop, threads = asyncio.get_running_loop(), _threads(os.getpid())
    return await loop.run_in_executor(threads, copy_context().run, call, *args)


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Keep waits on the network out of the threads in which Zarr decodes."""
    return ThreadPoolExecutor(CONCURRENCY, thread_name_prefix="scene-unmix-storage")
