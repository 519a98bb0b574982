"""A layout as a Dask array."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.fill import UndeclaredFill
from scene_unmix.scenes.decoding.values import Decoder, Reader
from scene_unmix.scenes.layout import Layout
from scene_unmix.scenes.mosaic import Mosaic, Piece


def fingerprint(layout: Layout) -> str:
    """Give a string that changes with the files and the options, but not with the tiles."""
    facts = []
    for cube, rows, cols in layout.placed():
        content = cube.stamp or tokenize(cube.array)
        terms = np.concatenate([np.ravel(cube.scale), np.ravel(cube.offset), cube.nodata])
        facts.append(
            repr((cube.name, cube.variable, cube.axes, content, rows, cols, terms.tolist()))
        )
    grid, lookup = layout.grid, layout.lookup
    labels = (grid.transform, str(grid.crs), lookup and lookup.window, layout.numbers.tolist())
    return tokenize("".join(facts), repr(labels), layout.keep, layout.shape)


def lazy_pixels(layout: Layout, token: str) -> da.Array:
    """Make the ``(band, y, x)`` array, named after the layout's fingerprint `token`."""
    keep, dtype = layout.keep, layout.dtype
    shape = (int(keep.sum()), *layout.shape)
    name = array_name(token, layout.tile)
    cube = layout.cubes[0]
    # Classic NetCDF is read through xarray too, and may be one tile of a scene or of its mask.
    if not (isinstance(cube.array, xr.Variable) and _is_one_piece(layout)):
        return _mosaic(layout, layout.placed()).to_dask(layout.tile, name)
    # A user's array is decoded within its own graph, so that no task carries all of it.
    band, y, x = (cube.array.dims[axis] for axis in cube.axes)
    top, left = (-start for start in layout.origins[0])
    window = {band: slice(None), y: slice(top, top + shape[1]), x: slice(left, left + shape[2])}
    array = xr.DataArray(cube.array.isel(dict.fromkeys(cube.array.dims, 0) | window))
    stored = array.chunk({band: -1, y: layout.tile[0], x: layout.tile[1]}, token=token)
    data = stored.transpose(band, y, x).data
    return data.map_blocks(
        replace(decoder_of(cube, layout), axes=(0, 1, 2)),
        name=name,
        chunks=(shape[:1], *data.chunks[1:]),
        meta=np.empty((0, 0, 0), dtype),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Windows:
    """Reads a few small windows of a layout's files, without the rest of their tiles."""

    layout: Layout

    def __deepcopy__(self, memo: object) -> "Windows":
        return self  # xarray would copy every cube along with the scene.

    def __call__(self, windows: Sequence[tuple[slice, slice]]) -> da.Array:
        """Give the scene, cut at the edges of the windows. Only chunks inside one may be read."""
        placed = [
            (cube, rows, cols)
            for cube, rows, cols in self.layout.placed()
            if any(_meet(rows, down) and _meet(cols, across) for down, across in windows)
        ]
        edges = [
            sorted({0, size, *(span.start for span in spans), *(span.stop for span in spans)})
            for size, spans in zip(self.layout.shape, zip(*windows, strict=True), strict=True)
        ]
        return _mosaic(self.layout, placed).cut_at(*edges)


def _meet(span: range, other: slice) -> bool:
    return span.start < other.stop and other.start < span.stop


def _mosaic(layout: Layout, placed: Sequence[tuple[Cube, range, range]]) -> Mosaic:
    pieces = tuple(
        Piece(Reader(cube.name, cube.array, decoder_of(cube, layout)), rows, cols)
        for cube, rows, cols in placed
    )
    return Mosaic(pieces, (int(layout.keep.sum()), *layout.shape), layout.dtype)


def _is_one_piece(layout: Layout) -> bool:
    """Tell whether there is just one cube, and it covers all of the scene."""
    spans = zip(layout.extent, layout.shape, strict=True)
    return len(layout.cubes) == 1 and all(s.start <= 0 and size <= s.stop for s, size in spans)


def decoder_of(cube: Cube, layout: Layout) -> Decoder:
    """Plan how one cube of a layout becomes floats."""
    keep, fill = layout.keep, None
    if keep.sum() > 1 and not layout.is_mask:
        fill = UndeclaredFill(
            cube.name,
            None if cube.fill_factors is None else cube.fill_factors[keep],
            bool(np.any(cube.offset)),
            layout.shape[0] * layout.shape[1] if len(layout.cubes) == 1 else None,
        )
    return replace(Decoder.of(cube, keep, layout.dtype, fill), hides_blanks=not layout.is_mask)


def array_name(token: str, tile: tuple[int, ...]) -> str:
    """Name the Dask array of a scene. Any slice of it, or sum with it, gets another name."""
    return f"scene-{tokenize(token, *map(int, tile))}"
