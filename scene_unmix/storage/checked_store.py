"""A Zarr store that refuses a chunk that is cut short, before a codec can read past its end.

Blosc's decoder is told no input length, so a short chunk crashes it or gives wrong values. The
other codecs raise by themselves.
"""
# ruff: noqa: D102 (`zarr.abc.store.Store` documents the methods)

from __future__ import annotations

import json
import posixpath
from collections.abc import Mapping
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import numpy as np
from zarr.abc.store import ByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import WrapperStore

from scene_unmix.errors import InvalidInputError
from scene_unmix.storage.backend import ZARR_METADATA

_BLOSC_HEADER_BYTES = 16
_DESCRIBE_ARRAYS = ("zarr.json", ".zarray", ".zmetadata")
# A shard's index has an offset and a length for each chunk, both all ones if it was not written.
_INDEX_ENTRY_BYTES, _UNWRITTEN = 16, 2**64 - 1


class _Packing(NamedTuple):
    """Whether an array's files are Blosc chunks, or shards that start with so many entries."""

    is_blosc: bool = False
    leading_entries: int = 0


class CheckedStore(WrapperStore):
    """Wraps a store for reading. It learns each array's codecs as Zarr reads the metadata."""

    def __init__(self, store: Store, name: str) -> None:
        """Wrap `store`, which messages call `name`."""
        super().__init__(store)
        self.name = name
        self._arrays: dict[str, _Packing] = {}

    def __str__(self) -> str:
        return self.name

    @property
    def inner(self) -> Store:
        """The store that is wrapped."""
        return self._store

    def _with_store(self, store: Store) -> CheckedStore:
        twin = CheckedStore(store, self.name)
        twin._arrays = self._arrays
        return twin

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        stored = await self._store.get(key, prototype, byte_range)
        folder, basename = posixpath.split(key)
        if stored is None:
            return None
        if basename in _DESCRIBE_ARRAYS:
            # Zarr has the better message for metadata that are broken.
            with suppress(ValueError, LookupError, TypeError, AttributeError, ZeroDivisionError):
                self._note(folder, json.loads(stored.to_bytes()))
        elif basename not in ZARR_METADATA and not self._is_whole(folder, stored, byte_range):
            raise InvalidInputError(
                f"Cannot read chunk {key} of {self.name}: it is cut short. The file is damaged or "
                "incomplete; restore it."
            )
        return stored

    def _note(self, path: str, metadata: Mapping[str, Any]) -> None:
        inside = (metadata.get("consolidated_metadata") or metadata).get("metadata", {})
        for name, child in inside.items():
            if not name.endswith((".zattrs", ".zgroup")):
                self._note(posixpath.join(path, name.removesuffix(".zarray")), child)
        if "shape" in metadata:
            self._arrays[path.strip("/")] = _packing(metadata)

    def _is_whole(self, folder: str, stored: Buffer, span: ByteRequest | None) -> bool:
        if isinstance(span, RangeByteRequest):
            return len(stored) == span.end - span.start
        if span is not None:
            return True
        while folder and folder not in self._arrays:
            folder = posixpath.dirname(folder)
        packing, data = self._arrays.get(folder, _Packing()), stored.as_numpy_array()
        if packing.is_blosc:
            return blosc_size(data) is not None
        # An index at the end of a shard is lost with it, which Zarr notices.
        if len(data) < (index_bytes := packing.leading_entries * _INDEX_ENTRY_BYTES):
            return False
        entries = np.frombuffer(data[:index_bytes].tobytes(), "<u8").reshape(-1, 2).tolist()
        return all(start == _UNWRITTEN or start + size <= len(data) for start, size in entries)


def blosc_size(chunk: np.ndarray) -> int | None:
    """Give the decoded size that a Blosc chunk declares, or None if the chunk is not all there."""
    header = chunk[:_BLOSC_HEADER_BYTES].tobytes()
    if not _BLOSC_HEADER_BYTES <= int.from_bytes(header[12:16], "little") <= len(chunk):
        return None
    return int.from_bytes(header[4:8], "little")


def _packing(metadata: Mapping[str, Any]) -> _Packing:
    if "codecs" not in metadata:
        codecs = [*(metadata.get("filters") or ()), metadata.get("compressor")]
        return _Packing([codec["id"] for codec in codecs if codec][-1:] == ["blosc"])
    last = metadata["codecs"][-1]
    options = last.get("configuration", {})
    if options.get("index_location") != "start":
        return _Packing(last["name"].endswith("blosc"))
    shard = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    return _Packing(leading_entries=prod(shard) // prod(options["chunk_shape"]))
