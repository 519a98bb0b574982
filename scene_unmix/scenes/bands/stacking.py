"""One cube from several that each hold some of its bands: files, variables or pages."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from scene_unmix.scenes.cube import Bands, Cube, Missing
from scene_unmix.scenes.decoding.nodata import as_meant
from scene_unmix.scenes.decoding.values import bands_first, read_window
from scene_unmix.scenes.stored_array import StoredArray
from scene_unmix.storage.ranges.cores import together


class _Part(NamedTuple):
    name: str
    array: StoredArray
    axes: tuple[int, ...]
    flip_to: np.dtype | None


@dataclass(frozen=True, eq=False)
class StackedArray:
    """The ``(band, y, x)`` values of several arrays, in the `order` given or else as they come."""

    parts: tuple[_Part, ...]
    order: np.ndarray | None
    shape: tuple[int, ...]
    dtype: np.dtype
    is_remote: bool

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        def read(part: _Part) -> np.ndarray:
            stored = read_window(part.name, part.array, part.axes, *key[1:])
            return bands_first(stored, part.axes, part.flip_to)

        parts = together(read, self.parts) if self.is_remote else [read(p) for p in self.parts]
        values = np.concatenate(parts, dtype=self.dtype)
        return values[key[0] if self.order is None else self.order[key[0]]]


def stack(cubes: Sequence[Cube], order: np.ndarray | None = None) -> Cube:
    """Join cubes of one size. `order` picks among all their bands. The first gives the place."""
    cubes = [with_nans(cube) for cube in cubes] if len(cubes) > 1 else cubes
    first, counts = cubes[0], [cube.shape[0] for cube in cubes]
    index = np.arange(sum(counts)) if order is None else order
    owners = np.repeat(np.arange(len(cubes)), counts)[index]
    scale, offset = (
        np.concatenate([np.broadcast_to(np.ravel(getattr(c, key)), c.shape[0]) for c in cubes])
        for key in ("scale", "offset")
    )
    stated = {
        k: [getattr(c.bands, k) for c in cubes] for k in ("wavelength", "fwhm", "number", "names")
    }
    lists: dict[str, Any] = {
        key: np.concatenate(parts)
        for key, parts in stated.items()
        if all(p is not None for p in parts)
    }
    good = [np.ones(c.shape[0], bool) if c.bands.good is None else c.bands.good for c in cubes]
    bands = Bands(**lists, good=np.concatenate(good), total=first.bands.total).take(index)
    if bands.number is not None and len(set(bands.number)) < len(index):
        bands = replace(bands, number=None, total=None)
    if bands.names is not None and len(set(bands.names)) < len(index):
        bands = replace(bands, names=None)
    array = _joined(cubes, order, (len(index), *first.shape[1:]))
    return replace(
        first,
        array=array,
        axes=(0, 1, 2),
        chunks=first.chunks and (first.block[0] if len(cubes) == 1 else 1, *first.block[1:]),
        scale=scale[index],
        offset=offset[index],
        nodata=(),
        missing=_missing(cubes, owners, index - np.cumsum([0, *counts])[owners]),
        zero_is_default=False,
        fill_factors=None,
        flip_sign=False,
        is_widened=not any(cube.holds_floats for cube in cubes),
        flags=tuple(
            flag._replace(band=band)
            for band, owner in enumerate(owners)
            for flag in cubes[owner].flags
        ),
        bands=bands,
        files=tuple(dict.fromkeys(file for cube in cubes for file in cube.files)),
        stamp=" ".join(filter(None, (cube.stamp for cube in cubes))),
    )


def with_nans(cube: Cube) -> Cube:
    """Have a file's own mask hide with NaN. Its zeros would pass for data beside other bands."""
    if not hasattr(cube.array, "with_nans"):
        return cube
    return replace(cube, array=cube.array.with_nans(), is_widened=not cube.holds_floats)


def _joined(cubes: Sequence[Cube], order: np.ndarray | None, shape: tuple[int, ...]) -> Any:
    dtype = np.result_type(*{cube.stored_type for cube in cubes})
    parts = tuple(
        _Part(c.name, c.array, c.axes, c.stored_type if c.flip_sign else None) for c in cubes
    )
    if not all(isinstance(part.array, xr.Variable) for part in parts):
        is_remote = any(not file.is_local for cube in cubes for file in cube.files)
        return StackedArray(parts, order, shape, dtype, is_remote)
    # A user's arrays are joined within their own graph, so that no task carries all of them.
    values = da.concatenate([_lazy(cube).astype(dtype) for cube in cubes])
    return xr.Variable(("band", "y", "x"), values if order is None else values[order])


def _lazy(cube: Cube) -> da.Array:
    variable: Any = cube.array
    kept = [variable.dims[axis] for axis in cube.axes]
    variable = variable.isel({dim: 0 for dim in variable.dims if dim not in kept}).transpose(*kept)
    return (variable if variable.chunks else variable.chunk("auto")).data.astype(cube.stored_type)


def _missing(cubes: Sequence[Cube], owners: np.ndarray, own: np.ndarray) -> tuple[Missing, ...]:
    """Give each band the nodata of its owner, in which it is band `own`."""
    bands = defaultdict(list)
    for band, (owner, number) in enumerate(zip(owners, own, strict=True)):
        cube = cubes[owner]
        values = [value for value in cube.nodata if value or not cube.zero_is_default]
        for low, high, among in (*(Missing(value, value) for value in values), *cube.missing):
            if not np.isnan(low) and (among is None or number in among):
                bands[(as_meant(low, cube),) * 2 if low == high else (low, high)].append(band)
    return tuple(Missing(low, high, tuple(found)) for (low, high), found in bands.items())
