"""How our own results are known and opened. They are also read as libraries and as scenes."""

import json
import warnings
from math import prod
from typing import Any

import xarray as xr
import zarr

from scene_unmix.conventions.result_checks import (
    CHECKSUMS,
    DamagedResultError,
    StoredMap,
    count_tiles,
    damaged,
    is_map,
    lazily,
    load_labels,
    read_checksums,
    reading,
)
from scene_unmix.conventions.result_netcdf import SIGNATURE, open_netcdf, read_attrs
from scene_unmix.errors import InvalidInputError, MissingFileError, UnmixError
from scene_unmix.storage import Location
from scene_unmix.storage.backend import ZARR_METADATA
from scene_unmix.storage.checked_store import CheckedStore
from scene_unmix.storage.claims import claims_in
from scene_unmix.storage.ranged_file import READ_AHEAD
from scene_unmix.storage.ranges.cores import together
from scene_unmix.storage.ranges.opening import read_ahead
from scene_unmix.storage.ranges.recall import recalling
from scene_unmix.storage.zarr_stores import store_at

# Users keep what we store. Raise this only with a reader for every earlier layout.
FORMAT_VERSION = 2
SOFTWARE = "scene_unmix"
# The folder that a store has until its job ends.
PROGRESS = "_progress"
JOB_FILE = f"{PROGRESS}/job.json"
# The consolidated copy is first, since readers believe it over the others.
GROUP_METADATA = (".zmetadata", "zarr.json", ".zattrs", ".zgroup")

_ARRAY_METADATA = {2: (".zarray", ".zattrs"), 3: ("zarr.json",)}
_RESUME = "Run the command that wrote it again, and it continues where it stopped."


@recalling()
def open_store(location: Location, allow_incomplete: bool) -> xr.Dataset:
    """Open a stored result of any released format lazily, or say why it cannot be."""
    if location.suffix == ".zarr":
        read_ahead(location, ZARR_METADATA, location)
    is_file = location.exists() and not location.is_dir()
    attrs = read_attrs(location) if is_file else stored_attrs(location)
    if attrs.get("software") != SOFTWARE:
        raise _why_not(location, is_file)
    with reading(f"The metadata of {location}"):
        is_newer, complete = attrs["format_version"] > FORMAT_VERSION, attrs["complete"]
    if is_newer:
        raise InvalidInputError(
            f"{location} is in result format {attrs['format_version']}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade with: pip install --upgrade scene-unmix"
        )
    if not (complete or allow_incomplete):
        raise UnmixError(
            f"{location} is unfinished. {_RESUME} To see the tiles that are done, use "
            "open_result(path, allow_incomplete=True)."
        )
    stored = open_netcdf(location) if is_file else _open_checked(location)
    with reading(location):
        result = xr.decode_cf(stored).drop_encoding()
        for variable in result.variables.values():
            if not is_map(variable):
                variable.load()
    result.encoding["inputs"] = (location,)
    return result


def open_unchecked(location: Location) -> xr.Dataset:
    """Open a store's values as they are stored, and with no Dask."""
    with reading(f"The metadata of {location}"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at|Failed to open Zarr store with consolidated")
        return xr.open_zarr(_store(location), chunks=None, mask_and_scale=False)


def is_result(location: Location) -> bool:
    """Tell whether a store is one of our results, in any state."""
    return location.is_dir() and (
        stored_attrs(location).get("software") == SOFTWARE or (location / JOB_FILE).exists()
    )


def stored_attrs(location: Location) -> dict[str, Any]:
    """Return the attributes of a Zarr group, or none if there is no readable group."""
    try:
        if not location.is_dir():
            return {}
        return zarr.open_group(store_at(location, read_only=True), mode="r").attrs.asdict()
    except UnmixError:
        raise
    except (OSError, ValueError, TypeError, LookupError, AttributeError, AssertionError):
        return {}


def _open_checked(location: Location) -> xr.Dataset:
    with reading(f"The metadata of {location}"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at")
        group = zarr.open_group(_store(location), mode="r")
        arrays = dict(group.arrays())
    read_ahead(location, [name for array in arrays.values() for name in _small_files(array)])
    try:
        result = open_unchecked(location)
    except DamagedResultError:
        for name, array in arrays.items():  # xarray does not say which labels it failed on.
            if array.ndim == 1:
                with reading(location / name):
                    array[...]
        raise
    if group.metadata.consolidated_metadata is None:  # Then an array can vanish without a trace.
        for folder in location.list():
            if folder.basename not in arrays and (folder / CHECKSUMS).exists():
                raise damaged(folder, "its metadata is missing")
    # A copy that other software made has other codecs, and other rules for leaving chunks out.
    ours = [arrays[str(name)] for name, item in result.data_vars.items() if is_map(item)]
    ours = [a for a in ours if result.attrs["complete"] and "lz4" in repr(a.compressors)]

    def check(name: str) -> None:
        variable, array, folder = result.variables[name], arrays[name], location / name
        if result.attrs["complete"]:
            for file in _ARRAY_METADATA[array.metadata.zarr_format]:
                _require_json(folder / file)
        if not is_map(variable):
            load_labels(variable, name, folder)
            return
        sums = read_checksums(folder, prod(count_tiles(array)))
        alike = [other for other in ours if other.chunks[-2:] == array.chunks[-2:]]
        written_with = tuple(alike) if any(other is array for other in ours) else ()
        read = StoredMap(location, array, sums, written_with, result.attrs.get("n_valid", 0))
        variable.data = lazily(read, variable, array.chunks)

    together(check, arrays)
    return result


def _small_files(array: zarr.Array) -> list[str]:
    """Name the files of an array that opening a result reads."""
    names = [*_ARRAY_METADATA[array.metadata.zarr_format], CHECKSUMS]
    if array.nchunks == 1 and array.nbytes <= READ_AHEAD:
        names.append(array.metadata.encode_chunk_key((0,) * array.ndim))
    return [f"{array.path}/{name}" for name in names]


def _store(location: Location) -> CheckedStore:
    return CheckedStore(store_at(location), location.name)


def _require_json(file: Location) -> None:
    with reading(file):
        dict(json.loads(file.read_bytes()))


def _why_not(location: Location, is_file: bool) -> UnmixError:
    """Explain why something that should be a result does not say that it is one."""
    if not location.exists():
        return MissingFileError(f"{location} does not exist. Check the path.")
    if is_result(location) or (not is_file and claims_in(location)):
        return UnmixError(f"{location} is unfinished, and has no maps yet. {_RESUME}")
    if is_file and location.suffix == ".nc" and location.size() < len(SIGNATURE):
        return damaged(location, "it is cut short")
    inside = set() if is_file else {child.basename for child in location.list()}
    if {"spectra", "rmse"} <= inside or (location / "spectra" / CHECKSUMS).exists():
        for name in inside.intersection(GROUP_METADATA):
            _require_json(location / name)
        if not stored_attrs(location):
            return damaged(location, "its zarr.json, or its .zgroup and .zattrs, cannot be read")
    return InvalidInputError(
        f"{location} is not a result. Give the .zarr or the .nc that `scene-unmix run` wrote."
    )
