"""Files on one grid, joined into one lazy array. A single file is a mosaic of one."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import dask.array as da
import numpy as np

from scene_unmix.scenes.decoding.values import Reader
from scene_unmix.storage.ranges.cores import reserve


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
        reserve(self.shape[0] * size[0] * size[1] * self.dtype.itemsize)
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

    def cut_at(self, rows: Sequence[int], cols: Sequence[int]) -> da.Array:
        """Make an array whose chunks lie between these edges."""
        return da.map_blocks(
            partial(_read_between, self, rows, cols),
            name=f"windows-{uuid.uuid4().hex}",
            chunks=(self.shape[:1], *(tuple(np.diff(edges).tolist()) for edges in (rows, cols))),
            meta=np.empty((0, 0, 0), self.dtype),
        )


def _read_between(
    mosaic: Mosaic, rows: Sequence[int], cols: Sequence[int], block_id: tuple[int, ...]
) -> np.ndarray:
    _, down, across = block_id
    return mosaic.read(slice(*rows[down : down + 2]), slice(*cols[across : across + 2]))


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
