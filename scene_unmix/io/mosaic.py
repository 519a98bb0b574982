"""Files on one grid, joined into one lazy array. A single file is a mosaic of one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import dask.array as da
import numpy as np
from affine import Affine

from scene_unmix.errors import InvalidInputError
from scene_unmix.io.cube import Cube
from scene_unmix.io.decoding import Reader
from scene_unmix.io.grid import PIXEL_TOLERANCE

# In nm: rounding in a file's tags moves a band by less, and another sensor by more.
WAVELENGTH_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Piece:
    """A file's pixels, and the rows and columns of the scene that they cover."""

    read: Reader
    rows: range
    cols: range

    def overlap(self, rows: slice, cols: slice) -> tuple[range, range]:
        """Return the part of a window that this covers."""
        return (
            range(max(rows.start, self.rows.start), min(rows.stop, self.rows.stop)),
            range(max(cols.start, self.cols.start), min(cols.stop, self.cols.stop)),
        )


@dataclass(frozen=True, eq=False)
class Mosaic:
    """A ``(band, y, x)`` array made of pieces, with NaN in the gaps.

    Where pieces overlap, a pixel comes whole from the one in which it has the most bands with
    data, and from the earliest of those.
    """

    pieces: tuple[Piece, ...]
    shape: tuple[int, int, int]
    dtype: np.dtype

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        """Return a window."""
        size = (rows.stop - rows.start, cols.stop - cols.start)
        block, covered = None, np.zeros(size, bool)
        for piece in self.pieces:
            down, across = piece.overlap(rows, cols)
            if not (down and across):
                continue
            part = piece.read(_within(down, piece.rows.start), _within(across, piece.cols.start))
            if len(self.pieces) == 1 and part.shape[1:] == size:
                return part
            if block is None:
                block = np.full_like(part, np.nan, shape=(self.shape[0], *size))
            place = (_within(down, rows.start), _within(across, cols.start))
            target = block[:, place[0], place[1]]
            if covered[place].any():
                better = np.isfinite(part).sum(axis=0) > np.isfinite(target).sum(axis=0)
                np.copyto(target, part, where=better)
            else:
                target[...] = part
            covered[place] = True
        return np.full((self.shape[0], *size), np.nan, self.dtype) if block is None else block

    def to_dask(self, tile: tuple[int, int], name: str) -> da.Array:
        """Make one task a tile, each carrying the recipes of just the files that it reads."""
        chunks = da.core.normalize_chunks((-1, *tile), self.shape)
        meta = np.empty((0, 0, 0), self.dtype)
        counts = tuple(len(sizes) for sizes in chunks)
        if len(self.pieces) == 1:
            # One recipe serves every tile, so the graph does not grow with the scene.
            read = partial(_read_tile, np.array(self), tile)
            return da.map_blocks(read, name=name, chunks=chunks, meta=meta)
        parts = np.full(counts, replace(self, pieces=()), object)
        for piece in self.pieces:
            down, across = piece.overlap(slice(0, self.shape[1]), slice(0, self.shape[2]))
            for index in product([0], _tiles(down, tile[0]), _tiles(across, tile[1])):
                parts[index] = replace(self, pieces=(*parts[index].pieces, piece))
        recipes = da.from_array(parts, chunks=1, name=f"recipes-{name}")
        return recipes.map_blocks(_read_tile, tile, name=name, chunks=chunks, meta=meta)


def arrange(cubes: Sequence[Cube]) -> list[tuple[int, int]]:
    """Check that tiles belong together, and give each one's row and column on the first's grid."""
    for cube in cubes[1:]:
        _check_bands(cubes[0], cube)
    return [(0, 0), *(offset_on_grid(cubes[0], cube) for cube in cubes[1:])]


def offset_on_grid(first: Cube, other: Cube) -> tuple[int, int]:
    """Give the row and column of `other` on the grid of `first`, which it must share."""
    ours, theirs = first.grid.transform, other.grid.transform
    if ours is None or theirs is None:
        raise InvalidInputError(
            f"{other.name} cannot be placed beside {first.name}, because "
            f"{first.name if ours is None else other.name} is not on a map grid. "
            "Georeference the tiles, or unmix them one by one."
        )
    fix = "Reproject them to one grid first."
    if first.grid.crs != other.grid.crs:
        raise InvalidInputError(
            f"{other.name} is in {other.grid.crs or 'no CRS'} but {first.name} is in "
            f"{first.grid.crs or 'no CRS'}. {fix}"
        )
    relative = ~ours @ theirs
    drift = np.abs([relative.a - 1, relative.b, relative.d, relative.e - 1]).max()
    if drift * max(other.shape[1:]) > PIXEL_TOLERANCE:
        raise InvalidInputError(
            f"{other.name} has a resolution of {_resolution(theirs)} but {first.name} has "
            f"{_resolution(ours)}. {fix}"
        )
    row, col = round(relative.f), round(relative.c)
    if (shift := max(abs(relative.f - row), abs(relative.c - col))) > PIXEL_TOLERANCE:
        raise InvalidInputError(
            f"{other.name} lies {shift:.2f} of a pixel off the grid of {first.name}. {fix}"
        )
    return row, col


def _check_bands(first: Cube, other: Cube) -> None:
    fix = "A mosaic needs the same bands in every tile."
    if first.shape[0] != other.shape[0]:
        raise InvalidInputError(
            f"{other.name} has {other.shape[0]} bands but {first.name} has {first.shape[0]}. {fix}"
        )
    ours, theirs = first.bands.wavelength, other.bands.wavelength
    if ours is None and theirs is None:
        numbers = (first.bands.number, other.bands.number)
        if numbers[0] is not None and numbers[1] is not None and (numbers[0] != numbers[1]).any():
            raise InvalidInputError(
                f"{other.name} and {first.name} number their bands differently. {fix}"
            )
        return
    if ours is None or theirs is None:
        known, unknown = (other, first) if ours is None else (first, other)
        raise InvalidInputError(
            f"{known.name} states wavelengths for its bands but {unknown.name} does not. {fix}"
        )
    worst = np.abs(ours - theirs).argmax()
    if abs(ours[worst] - theirs[worst]) > WAVELENGTH_TOLERANCE:
        raise InvalidInputError(
            f"The wavelength of band {worst + 1} is {theirs[worst]:g} nm in {other.name} but "
            f"{ours[worst]:g} nm in {first.name}. {fix}"
        )


def _resolution(transform: Affine) -> str:
    a, b, _, d, e, _ = transform[:6]
    if b or d:
        return f"{np.hypot(a, d):.10g} × {np.hypot(b, e):.10g} at {np.degrees(np.arctan2(d, a)):g}°"
    return f"{a:.10g} × {-e:.10g}"


def _within(span: range, origin: int) -> slice:
    return slice(span.start - origin, span.stop - origin)


def _tiles(span: range, size: int) -> range:
    return range(span.start // size, (span.stop - 1) // size + 1)


def _read_tile(parts: np.ndarray, tile: tuple[int, int], block_id: tuple[int, ...]) -> np.ndarray:
    mosaic = parts.item()
    rows, cols = (
        slice(index * size, min((index + 1) * size, end))
        for index, size, end in zip(block_id[1:], tile, mosaic.shape[1:], strict=True)
    )
    return mosaic.read(rows, cols)
