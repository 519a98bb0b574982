"""Average an item's finer bands over the pixels of its coarsest, so that all see one ground."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isqrt
from numbers import Real

import numpy as np
from affine import Affine
from dask.base import tokenize
from rasterio.crs import CRS

from scene_unmix.collections.stac.finer import on_grid_of
from scene_unmix.collections.target import parsed_crs
from scene_unmix.scenes.arrangement import grid_difference, offset_on_grid
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.values import Reader
from scene_unmix.scenes.layout import Layout
from scene_unmix.scenes.lazy import decoder_of
from scene_unmix.scenes.options import OpeningOptions
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.scenes.tiling import MAX_TILE_BYTES

# In metres, to compare a resolution in degrees with pixels in metres.
EARTH_RADIUS = 6_371_000
# Sizes this near, relatively, are the same: a resolution is often given to two digits.
SAME_SIZE = 0.02


@dataclass(frozen=True)
class Averaged:
    """Decoded ``(band, y, x)`` means of `factor` × `factor` pixels, NaN if any has no data."""

    read: Reader
    factor: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        # In parts, since the fine pixels under a tile take many times its memory.
        side = isqrt(MAX_TILE_BYTES // (self.shape[0] * self.dtype.itemsize)) // self.factor or 1
        rows, cols = (
            [
                slice(start * self.factor, min(start + side, span.stop) * self.factor)
                for start in span[::side]
            ]
            for span in (range(self.shape[axis])[key[axis]] for axis in (1, 2))
        )
        return np.block([[self._means(down, across) for across in cols] for down in rows])[key[0]]

    def _means(self, rows: slice, cols: slice) -> np.ndarray:
        fine = self.read(rows, cols)
        cells = fine.reshape(len(fine), -1, self.factor, fine.shape[2] // self.factor, self.factor)
        return cells.mean(axis=(2, 4), dtype=np.float64).astype(self.dtype)


def pixel_size(cube: Cube) -> float:
    """Give the side of a pixel, or 0 for a cube that is on no grid."""
    return abs(cube.grid.transform.determinant) ** 0.5 if cube.grid.transform else 0


def at_one_size(
    cube: Cube, coarse: Cube, masks: Sequence[Cube], options: OpeningOptions
) -> tuple[Cube, str | None]:
    """Average a stack over the pixels of its `coarse` asset if the maps allow, or else warn."""
    own, size = pixel_size(cube), pixel_size(coarse)
    if cube.grid.transform is None or size <= own * (1 + SAME_SIZE):
        return cube, None
    factor = round(size / own)
    grid = Grid(cube.grid.crs, cube.grid.transform @ Affine.scale(factor))
    joined = replace(cube, grid=grid)
    is_nested = (
        cube.shape[1:] == tuple(factor * count for count in coarse.shape[1:])
        and not grid_difference(coarse, joined)
        and not any(offset_on_grid(coarse, joined))
    )
    if not (is_nested and _resolution(options, grid.crs) >= size * (1 - SAME_SIZE)):
        fix = f"Give --resolution {size:g} to average the finer bands, or choose"
        return cube, (
            f"bands have pixels of {own:g} to {size:g} a side. Along shores and other edges they "
            f"see different ground, which can show as a false material. "
            f"{fix if is_nested else 'Choose'} assets of one size with --variable."
        )
    layout = Layout.of([cube], [(0, 0)]).with_nodata(options.nodata)
    layout = replace(layout, flagged=np.zeros_like(layout.flagged))
    read = Reader(cube.name, cube.array, decoder_of(layout.cubes[0], layout))
    averaged = replace(
        joined,
        array=Averaged(read, factor, (cube.shape[0], *coarse.shape[1:]), layout.dtype),
        chunks=cube.chunks and (1, *(max(side // factor, 1) for side in cube.block[1:])),
        scale=1.0,
        offset=0.0,
        missing=(),
        stamp=tokenize(cube.stamp, cube.scale, cube.offset, repr(cube.missing)),
    )
    # A mask that may be finer is laid on the fine pixels, so that none of it is passed over.
    is_coarse = bool(masks) and all(pixel_size(mask) >= size * (1 - SAME_SIZE) for mask in masks)
    return averaged if options.mask is None or is_coarse else on_grid_of(cube, averaged), None


def _resolution(options: OpeningOptions, crs: CRS | None) -> float:
    """Give the user's resolution in the unit of `crs`, or 0."""
    if crs is None or not isinstance(options.resolution, Real):
        return 0
    ours, theirs = (
        one.units_factor[1] * (EARTH_RADIUS if one.is_geographic else 1)
        for one in (crs, crs if options.crs is None else parsed_crs(options.crs))
    )
    return float(options.resolution) * theirs / ours
