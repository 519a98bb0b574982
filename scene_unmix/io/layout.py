"""Cubes and the user's options, worked into a plan: which bands, which window, which tiles."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.errors import InvalidInputError
from scene_unmix.io.cube import MAX_SIDE, Cube
from scene_unmix.io.decoding import float_type
from scene_unmix.io.grid import Grid
from scene_unmix.io.mosaic import arrange
from scene_unmix.io.ortho import LookupTable
from scene_unmix.io.tiling import (
    MAX_TILE_BYTES,
    Span,
    check_tile_count,
    choose_tile,
    requested_tile,
)
from scene_unmix.io.wavelengths import SHORTEST_NANOMETRES


@dataclass(frozen=True, eq=False)
class Layout:
    """How cubes become a scene.

    `origins` holds each cube's first row and column in the scene, and `flagged` and `excluded`
    mark the bands that the files and the user leave out.
    """

    cubes: Sequence[Cube]
    origins: Sequence[tuple[int, int]]
    shape: tuple[int, int]
    grid: Grid
    flagged: np.ndarray
    excluded: np.ndarray
    lookup: LookupTable | None = None
    tile: tuple[int, int] = (0, 0)

    @classmethod
    def plan(
        cls,
        cubes: Sequence[Cube],
        *,
        chunks: Any = "auto",
        nodata: float | None = None,
        exclude_wavelengths: Any = None,
        bbox: Sequence[float] | None = None,
    ) -> Layout:
        """Join the cubes and apply the options of `open_scene`."""
        if nodata is not None:
            value = _numbers([nodata], 1, f"nodata must be a number, not {nodata!r}.")
            cubes = [replace(cube, nodata=(*cube.nodata, *value)) for cube in cubes]
        first, origins = cubes[0], arrange(cubes)
        flagged = np.zeros(first.shape[0], bool)
        for cube in cubes:
            if cube.bands.good is not None:
                flagged |= ~cube.bands.good
        excluded = _excluded(first, exclude_wavelengths) & ~flagged
        if (flagged | excluded).all():
            raise InvalidInputError(
                f"No band of {first.name} is left: the file flags {flagged.sum()} as bad and "
                f"--exclude-wavelengths takes {excluded.sum()}. Check the flags and the ranges."
            )
        layout = cls(cubes, origins, (0, 0), first.grid, flagged, excluded, first.lookup)
        if len(cubes) > 1:
            layout = replace(layout, grid=Grid(first.grid.crs, first.grid.transform))
        layout = layout.crop(*layout.extent)
        if bbox is not None:
            layout = layout._within(bbox)
        return layout._tiled(chunks)

    @property
    def name(self) -> str:
        """The source, for messages and attributes."""
        others = len(self.cubes) - 1
        return self.cubes[0].name + (f" and {others} more" if others else "")

    @property
    def keep(self) -> np.ndarray:
        """Flags of the bands that the scene has."""
        return ~(self.flagged | self.excluded)

    @property
    def numbers(self) -> np.ndarray:
        """The number of every band in the file."""
        stated = self.cubes[0].bands.number
        return np.arange(1, len(self.flagged) + 1) if stated is None else stated

    @property
    def dtype(self) -> np.dtype:
        """The type of the scene's values."""
        return np.result_type(*{float_type(cube.array.dtype) for cube in self.cubes})

    @property
    def extent(self) -> tuple[slice, slice]:
        """The rows and columns that the cubes span, counted from the scene's first pixel."""
        low = np.min(self.origins, axis=0).tolist()
        high = np.max(
            np.add(self.origins, [cube.shape[1:] for cube in self.cubes]), axis=0
        ).tolist()
        return slice(low[0], high[0]), slice(low[1], high[1])

    def crop(self, rows: slice, cols: slice) -> Layout:
        """Return the layout of a window."""
        return replace(
            self,
            origins=[(row - rows.start, col - cols.start) for row, col in self.origins],
            shape=(rows.stop - rows.start, cols.stop - cols.start),
            grid=self.grid.crop(rows, cols),
        )

    def placed(self) -> list[tuple[Cube, range, range]]:
        """List the cubes that reach into the scene, with the rows and columns that they span."""
        return [
            (cube, range(row, row + cube.shape[1]), range(col, col + cube.shape[2]))
            for cube, (row, col) in zip(self.cubes, self.origins, strict=True)
            if -cube.shape[1] < row < self.shape[0] and -cube.shape[2] < col < self.shape[1]
        ]

    def _within(self, bbox: Sequence[float]) -> Layout:
        problem = f"The bounding box must be xmin, ymin, xmax, ymax, in that order, not {bbox!r}."
        box = _numbers(bbox, 4, problem)
        if not (np.isfinite(box).all() and box[0] < box[2] and box[1] < box[3]):
            raise InvalidInputError(problem)
        if self.lookup is not None:
            lookup = self.lookup.crop(box)
            return replace(self, lookup=lookup).crop(*lookup.sensor_window(self.grid))
        layout = self.crop(*self.grid.window(box, self.shape))
        if not layout.placed():
            raise InvalidInputError(
                f"The bounding box {box} falls in a gap between the tiles. Check --bbox."
            )
        return layout

    def _tiled(self, chunks: Any) -> Layout:
        if max(self.shape) > MAX_SIDE:
            raise InvalidInputError(
                f"{self.name} span {self.shape[0]:,} × {self.shape[1]:,} pixels, past "
                f"{MAX_SIDE:,} a side. Look for a stray tile, or take a part with --bbox."
            )
        first = self.cubes[0]
        pixel_bytes = int(self.keep.sum()) * self.dtype.itemsize
        all_bands = first.block[0] == first.shape[0]
        if isinstance(first.array, xr.Variable) and first.array.chunks and all_bands:
            fits = first.block[1] * first.block[2] * pixel_bytes <= MAX_TILE_BYTES
            if fits and requested_tile(chunks, self.shape) is None:
                chunks = first.block  # The user's own Dask chunks will do.
        spans = [
            (Span(rows.start, len(rows), cube.block[1]), Span(cols.start, len(cols), cube.block[2]))
            for cube, rows, cols in self.placed()
        ]
        tile = requested_tile(chunks, self.shape) or choose_tile(
            self.name, self.shape, spans, pixel_bytes, chunks_hold_all_bands=all_bands
        )
        check_tile_count(self.name, self.shape, tile)
        return replace(self, tile=tile)


def _excluded(cube: Cube, ranges: Any) -> np.ndarray:
    """Flag the bands whose centres lie in any of the ranges, ends included."""
    excluded = np.zeros(cube.shape[0], bool)
    if isinstance(ranges, str):
        ranges = ranges.split(",")
    if ranges is None or np.size(np.array(ranges, object)) == 0:
        return excluded
    wavelength = cube.bands.wavelength
    if wavelength is None:
        raise InvalidInputError(
            f"{cube.name} states no wavelengths, so none can be excluded. Leave out "
            "--exclude-wavelengths, or select bands by number in Python with scene.sel(band=...)."
        )
    if isinstance(ranges, Real) or isinstance(ranges[0], Real):
        ranges = [ranges]
    for given in ranges:
        problem = (
            f"A range of wavelengths must be LOW-HIGH in nm, such as 1340-1450, not {given!r}."
        )
        low, high = _numbers(
            re.split("[-:–]", given) if isinstance(given, str) else given, 2, problem
        )
        if not low <= high or high < SHORTEST_NANOMETRES:
            raise InvalidInputError(problem)
        excluded |= (low <= wavelength) & (wavelength <= high)
    return excluded


def _numbers(values: Any, count: int, problem: str) -> tuple[float, ...]:
    try:
        numbers = tuple(float(value) for value in values)
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != count:
        raise InvalidInputError(problem)
    return numbers
