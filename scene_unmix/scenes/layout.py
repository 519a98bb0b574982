"""Cubes and the user's options, worked into a plan: which bands, which window, which tiles."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.conventions.wavelengths import SHORTEST_NANOMETRES
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.cube import MAX_SIDE, Cube
from scene_unmix.scenes.decoding.values import float_type
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.scenes.places.lookup_table import LookupTable
from scene_unmix.scenes.tiling import (
    MAX_TILE_BYTES,
    Span,
    check_tile_count,
    choose_tile,
    chunks_in_a_request,
    requested_tile,
)


@dataclass(frozen=True, eq=False)
class Layout:
    """How cubes become a scene.

    `origins` holds each cube's first row and column in the scene, and `flagged` and `excluded`
    mark the bands that the files and the user leave out. A layout that `is_mask` holds flags, of
    which every bit counts, and none is taken for an undeclared fill.
    """

    cubes: Sequence[Cube]
    origins: Sequence[tuple[int, int]]
    shape: tuple[int, int]
    grid: Grid
    flagged: np.ndarray
    excluded: np.ndarray
    lookup: LookupTable | None = None
    tile: tuple[int, int] = (0, 0)
    is_mask: bool = False

    @classmethod
    def of(cls, cubes: Sequence[Cube], origins: Sequence[tuple[int, int]]) -> Layout:
        """Span all of the cubes, without the bands that any of them flags as bad."""
        first = cubes[0]
        flagged = np.zeros(first.shape[0], bool)
        for cube in cubes:
            if cube.bands.good is not None:
                flagged |= ~cube.bands.good
        grid = first.grid if len(cubes) == 1 else Grid(first.grid.crs, first.grid.transform)
        layout = cls(cubes, origins, (0, 0), grid, flagged, np.zeros_like(flagged), first.lookup)
        return layout.crop(*layout.extent)

    @property
    def name(self) -> str:
        """The source, for messages and attributes."""
        others = len(self.sources) - 1
        return self.sources[0] + (f" and {others} more" if others else "")

    @property
    def sources(self) -> list[str]:
        """The name of each tile, or of each of its files if it has one a band."""
        return list(dict.fromkeys(n for cube in self.cubes for n in cube.members or [cube.name]))

    @property
    def keep(self) -> np.ndarray:
        """Flags of the bands that the scene has."""
        return ~(self.flagged | self.excluded)

    @property
    def numbers(self) -> np.ndarray:
        """The number of every band in the file."""
        stated = self.cubes[0].bands.number
        return np.arange(1, len(self.flagged) + 1) if stated is None else stated

    @cached_property
    def dtype(self) -> np.dtype:
        """The type of the scene's values."""
        if self.is_mask and self.cubes[0].flags:
            return np.dtype(np.float64)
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

    def with_nodata(self, nodata: float | None) -> Layout:
        """Take one more stored value for no data."""
        if nodata is None:
            return self
        value = _numbers([nodata], 1, f"nodata must be a number, not {nodata!r}.")
        cubes = [cube.with_nodata(value) for cube in self.cubes]
        return replace(self, cubes=cubes)

    def excluding(self, wavelengths: Any) -> Layout:
        """Leave out the bands within some ranges of wavelength."""
        excluded = _excluded(self.cubes[0], wavelengths) & ~self.flagged
        if (self.flagged | excluded).all():
            raise InvalidInputError(
                f"No band of {self.cubes[0].name} is left: the file flags {self.flagged.sum()} as "
                f"bad and --exclude-wavelengths takes {excluded.sum()}. Check the flags and the "
                "ranges."
            )
        return replace(self, excluded=excluded)

    def within(self, bbox: Sequence[float] | None) -> Layout:
        """Take the part within a bounding box."""
        if bbox is None:
            return self
        box = bounding_box(bbox)
        if self.lookup is not None:
            lookup = self.lookup.crop(box)
            return replace(self, lookup=lookup).crop(*lookup.sensor_window(self.grid))
        layout = self.crop(*self.grid.window(box, self.shape))
        if not layout.placed():
            raise InvalidInputError(
                f"The bounding box {box} falls in a gap between the tiles. Check --bbox."
            )
        return layout

    def tiled(self, chunks: Any) -> Layout:
        """Choose the tiles, or take those that the user asked for."""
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
        run = chunks_in_a_request(first, self.shape, pixel_bytes)
        spans = [
            (
                Span(rows.start, len(rows), cube.block[1]),
                Span(cols.start, len(cols), min(run * cube.block[2], len(cols))),
            )
            for cube, rows, cols in self.placed()
        ]
        tile = requested_tile(chunks, self.shape) or choose_tile(
            self.name, self.shape, spans, pixel_bytes, chunks_hold_all_bands=all_bands
        )
        check_tile_count(self.name, self.shape, tile)
        return replace(self, tile=tile)


def bounding_box(bbox: Any) -> tuple[float, ...]:
    """Check the user's bounding box."""
    problem = f"The bounding box must be xmin, ymin, xmax, ymax, in that order, not {bbox!r}."
    box = _numbers(bbox, 4, problem)
    if not (np.isfinite(box).all() and box[0] < box[2] and box[1] < box[3]):
        raise InvalidInputError(problem)
    return box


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
