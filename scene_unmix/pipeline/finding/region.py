"""The part of a scene that is read to find its endmembers, chosen without regard to chunks."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from dask.blockwise import Blockwise
from numpy.typing import NDArray

from scene_unmix.pipeline.tiles.running import Tile, plan_tiles
from scene_unmix.solvers.arrays import Mask


def lottery(rows: NDArray[np.integer], cols: NDArray[np.integer], seed: int) -> NDArray[np.float64]:
    """Give each position a uniform number in [0, 1) that depends only on it and on ``seed``."""
    (key,) = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    bits = ((rows.astype(np.uint64) << np.uint64(32)) | cols.astype(np.uint64)) ^ key
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's
        bits *= np.uint64(multiplier)
        bits ^= bits >> np.uint64(29)
    return (bits >> np.uint64(11)) * 2.0**-53


@dataclass(frozen=True)
class Region:
    """Random squares of a fixed grid over a scene of ``n_rows`` by ``n_cols``; or all of it.

    ``squares`` holds each one's number, counted row by row, in ascending order.
    """

    n_rows: int
    n_cols: int
    side: int
    squares: NDArray[np.int64] | None = None

    @classmethod
    def draw(cls, scene: xr.DataArray, side: int, n_pixels: int, seed: int) -> "Region":
        """Draw squares of about ``n_pixels`` in all, or take the whole scene if it has no more."""
        _, n_rows, n_cols = scene.shape
        if n_pixels >= n_rows * n_cols:
            return cls(n_rows, n_cols, side)
        total = -(-n_rows // side) * -(-n_cols // side)
        count = -(-n_pixels * total // (n_rows * n_cols))
        squares = np.random.default_rng(seed).choice(total, count, replace=False)
        return cls(n_rows, n_cols, side, np.sort(squares))

    @property
    def is_whole(self) -> bool:
        """Whether this is the whole scene."""
        return self.squares is None

    @property
    def n_pixels(self) -> int:
        """The region's size."""
        if self.squares is None:
            return self.n_rows * self.n_cols
        down, across = np.divmod(self.squares, self._across)
        heights = np.minimum(self.side, self.n_rows - down * self.side)
        return int(heights @ np.minimum(self.side, self.n_cols - across * self.side))

    def contains(self, rows: NDArray[np.int64], cols: NDArray[np.int64]) -> Mask:
        """Mark the positions that lie in the region."""
        if self.squares is None:
            return np.ones(len(rows), dtype=bool)
        return np.isin(rows // self.side * self._across + cols // self.side, self.squares)

    def tiles(self, scene: xr.DataArray) -> list[Tile]:
        """List the scene's tiles that overlap the region."""
        if self.squares is None:
            return plan_tiles(scene)
        drawn = set(self.squares.tolist())

        def span(start: int, size: int) -> range:
            return range(start // self.side, (start + size - 1) // self.side + 1)

        return [
            tile
            for tile in plan_tiles(scene)
            if any(
                down * self._across + across in drawn
                for down in span(tile.row, tile.height)
                for across in span(tile.col, tile.width)
            )
        ]

    def cut_out(self, scene: xr.DataArray) -> tuple[xr.DataArray, list[Tile]]:
        """Give the scene and the tiles to read. Where it can be, each is just a square."""
        is_persisted = not isinstance(scene.data.dask.layers[scene.data.name], Blockwise)
        if self.squares is None or is_persisted or "windows" not in scene.encoding:
            return scene, self.tiles(scene)
        corners = (np.transpose(np.divmod(self.squares, self._across)) * self.side).tolist()
        tiles = [
            Tile(row, col, min(self.side, self.n_rows - row), min(self.side, self.n_cols - col))
            for row, col in corners
        ]
        pixels = scene.encoding["windows"]([tile.window for tile in tiles])
        return xr.DataArray(pixels, dims=scene.dims), tiles

    @property
    def _across(self) -> int:
        return -(-self.n_cols // self.side)
