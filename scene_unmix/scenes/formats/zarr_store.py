"""Zarr v2 and v3: a group as xarray or GDAL writes it, or a bare array."""

import base64
import struct
import uuid
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import zarr
from fsspec import FSMap
from zarr.abc.store import Store
from zarr.storage import LocalStore

from scene_unmix.conventions.result_format import PROGRESS
from scene_unmix.errors import InvalidInputError, UnmixError
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.source import Hints, Source
from scene_unmix.scenes.decoding.values import damaged
from scene_unmix.scenes.decoding.zarr_chunks import read_directly, remote_root
from scene_unmix.scenes.named.band_lists import (
    FLAG_NAMES,
    FWHM_NAMES,
    LABEL_NAMES,
    WAVELENGTH_NAMES,
)
from scene_unmix.scenes.named.container import Container, Variable
from scene_unmix.scenes.named.cubes import find_cube
from scene_unmix.scenes.places.lookup_table import COLUMN_TABLE, ROW_TABLE
from scene_unmix.storage import Location, redact
from scene_unmix.storage.backend import ZARR_MARKERS
from scene_unmix.storage.checked_store import CheckedStore
from scene_unmix.storage.ranges.cores import together, waiting
from scene_unmix.storage.zarr_stores import store_at

# Zarr decodes ten chunks at once. Chunks past this size are taken one by one, to bound memory.
LARGE_CHUNK_BYTES = 16 * 2**20
# A chunk is decoded whole, so one past this size would exhaust a usual worker.
MAX_CHUNK_BYTES = 4 * 2**30

# What is asked for by name beside the cube, where a store cannot be listed.
_USUAL_LABELS = (
    *(*WAVELENGTH_NAMES, *FWHM_NAMES, *FLAG_NAMES, *LABEL_NAMES),
    *("spatial_ref", "crs", ROW_TABLE, COLUMN_TABLE, "latitude", "longitude", "lat", "lon"),
)


@dataclass(frozen=True)
class ZarrArray:
    """A Zarr array that names the chunk at fault when it cannot be read."""

    name: str
    array: zarr.Array

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the stored values."""
        return np.dtype(self.array.dtype)

    @property
    def chunk_bytes(self) -> int:
        """The size of a decoded chunk."""
        return prod(self.array.chunks) * self.dtype.itemsize

    def __getitem__(self, key: tuple[slice, ...]) -> Any:
        try:
            if self.chunk_bytes <= LARGE_CHUNK_BYTES:
                return self._read(key)
        except (UnmixError, MemoryError):
            raise
        except Exception:  # Reading chunk by chunk will show which one is at fault.
            pass
        parts = list(self._parts(key))
        if len(parts) == 1:
            return self._read_chunk(key)
        out = np.empty([part.stop - part.start for part in key], self.dtype)
        for part in parts:
            pairs = zip(part, key, strict=True)
            place = tuple(slice(p.start - k.start, p.stop - k.start) for p, k in pairs)
            out[place] = self._read_chunk(part)
        return out

    def _parts(self, key: tuple[slice, ...]) -> Iterator[tuple[slice, ...]]:
        """Cut a window at the edges of the chunks."""
        return product(
            *(
                [
                    slice(max(start, part.start), min(start + size, part.stop))
                    for start in range(part.start - part.start % size, part.stop, size)
                ]
                for part, size in zip(key, self.array.chunks, strict=True)
            )
        )

    def _read(self, key: tuple[slice, ...]) -> Any:
        if (values := read_directly(self.array, key)) is not None:
            return values
        with waiting() if remote_root(self.array.store) else nullcontext():
            return self.array[key]

    def _read_chunk(self, key: tuple[slice, ...]) -> Any:
        try:
            return self._read(key)
        except (UnmixError, MemoryError):
            raise
        except Exception as error:  # Each codec has errors of its own.
            sizes = self.array.shards or self.array.chunks
            index = tuple(part.start // size for part, size in zip(key, sizes, strict=True))
            chunk = f"{self.array.path}/{self.array.metadata.encode_chunk_key(index)}".lstrip("/")
            raise damaged(self.name, f"chunk {chunk}", error) from None


def open_cube(source: Source) -> Cube | None:
    """Describe a Zarr store, or one array inside one."""
    location, hints = source.location, source.hints
    if location.suffix != ".zarr" and not location.is_dir():
        return None
    metadata = _metadata_file(location)
    if metadata is None:
        if (location / PROGRESS).exists():
            raise _unfinished(location.name)
        location.size()  # Raises if there is nothing there at all.
        raise InvalidInputError(
            f"{location.name} is not a Zarr store: it has no zarr.json, .zgroup or .zarray. "
            f"Name a scene, or give the tiles of a mosaic as a glob: '{location.name}/*.tif'."
        )
    root, node = location, _open(CheckedStore(store_at(location), location.name))
    if isinstance(node, zarr.Array) and _dims(node) and _metadata_file(location.parent):
        # The array's coordinates lie beside it.
        root, hints = location.parent, replace(hints, variable=location.basename)
        node = _open(CheckedStore(store_at(root), root.name))
    cube = _describe(node, location.name, hints)
    return replace(cube, files=(location, root), stamp=metadata.stamp())


def open_object(source: Any, hints: Hints) -> Cube | None:
    """Describe a store, group or array that the user has opened."""
    if not isinstance(source, Store | FSMap | zarr.Group | zarr.Array):
        return None
    node = source if isinstance(source, zarr.Group | zarr.Array) else _open(source)
    name = redact(str(node.store_path))
    cube = _describe(_open(CheckedStore(node.store, name), node.path), name, hints)
    if isinstance(node.store, LocalStore):
        folder = Location(node.store.root / node.path)
        if metadata := _metadata_file(folder):
            return replace(cube, files=(folder,), stamp=metadata.stamp())
    # Nothing shows when such a store has changed, so no run on it may be taken for another's.
    return replace(cube, stamp=uuid.uuid4().hex)


def _metadata_file(folder: Location) -> Location | None:
    # By way of `with_name`, since a web server may refuse a name that it does not have.
    newest, *older = ((folder / name).with_name(name) for name in ZARR_MARKERS)
    if newest.exists():
        return newest
    newest.foresee(ZARR_MARKERS)
    return next((file for file in older if file.exists()), None)


def _open(store: Any, path: str = "") -> zarr.Group | zarr.Array:
    try:
        return zarr.open(store=store, path=path, mode="r")
    except UnmixError:
        raise
    except FileNotFoundError:
        raise InvalidInputError("The store holds no Zarr group or array. Check it.") from None


def _describe(node: zarr.Group | zarr.Array, name: str, hints: Hints) -> Cube:
    attrs = dict(node.attrs)
    if attrs.get("complete") is False:
        raise _unfinished(name)
    members = _members(node, hints.variable) if isinstance(node, zarr.Group) else {"array": node}
    arrays = {path: item for path, item in members.items() if isinstance(item, zarr.Array)}
    groups = {path: dict(item.attrs) for path, item in members.items() if path not in arrays}
    if "format_version" in attrs and "abundance" in arrays and hints.variable is None:
        raise InvalidInputError(
            f"{name} is a result, not a scene. Open it with open_result or `scene-unmix report`."
        )
    variables = {path: _variable(array, name) for path, array in arrays.items()}
    format_name = f"Zarr v{node.metadata.zarr_format}"
    cube = find_cube(
        Container(name, format_name, variables, attrs, groups, usual_band_axis=0), hints
    )
    used = [str(cube.variable)] if cube.variable in arrays else str(cube.variable).split(",")
    if (size := max(ZarrArray(name, arrays[path]).chunk_bytes for path in used)) > MAX_CHUNK_BYTES:
        raise InvalidInputError(
            f"A chunk of {name} takes {size:,} bytes, and the limit is {MAX_CHUNK_BYTES:,}. "
            "Write the store with smaller chunks."
        )
    return cube


def _unfinished(name: str) -> InvalidInputError:
    return InvalidInputError(
        f"{name} is unfinished: the command that was writing it stopped. Run that command again."
    )


def _members(group: zarr.Group, wanted: Any) -> dict[str, zarr.Array | zarr.Group]:
    """List what is in a group. Where it cannot be listed, ask for them by name."""
    members: dict[str, Any] = {}
    if group.store.supports_listing or group.metadata.consolidated_metadata:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            members = dict(group.members(max_depth=None))
    if not members:
        paths = wanted.split(",") if isinstance(wanted, str) else list(wanted or ["reflectance"])
        cube = group.get(paths[0])
        if not isinstance(cube, zarr.Array):
            raise InvalidInputError(
                f"No array was found in {redact(str(group.store_path))}. If its server cannot list "
                "folders, name the cube with --variable, or consolidate the store's metadata."
            )
        labels = f"{cube.attrs.get('coordinates', '')} {cube.attrs.get('grid_mapping', '')}"
        names = {*paths, *_dims(cube), *labels.split(), *_USUAL_LABELS}
        members = dict(zip(names, together(group.get, names), strict=True))
    return {path: node for path, node in sorted(members.items()) if node is not None}


def _dims(array: Any) -> tuple[str, ...]:
    names = getattr(array.metadata, "dimension_names", None)
    return tuple(map(str, names or array.attrs.asdict().get("_ARRAY_DIMENSIONS") or ()))


def _variable(array: zarr.Array, name: str) -> Variable:
    attrs = dict(array.attrs)
    fill = attrs.get("_FillValue")
    if isinstance(fill, str) and fill.endswith("="):  # How xarray writes a float in Zarr v3.
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))[0]
    stored = ZarrArray(name, array)
    unwritten: Any = array.fill_value if stored.dtype.kind in "iuf" else None
    if array.metadata.zarr_format == 2 and _dims(array) and unwritten is not None and fill is None:
        attrs["_FillValue"], unwritten = unwritten, None  # Where xarray and GDAL keep it.
    return Variable(stored, _dims(array), attrs, array.chunks, unwritten)
