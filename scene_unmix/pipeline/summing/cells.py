"""Average maps of any size over square cells, where their data is."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scene_unmix.pipeline.tiles.running import Tile, map_tiles

# The side of the tiles into which maps that Dask does not yet hold are cut: 4 MB a layer.
TILE_SIDE = 1024


def reduce_bands(bands: xr.DataArray, size: int, label: str) -> NDArray:
    """Average the bands of a scene over cells of `size` pixels."""
    layers = stack([bands])
    sums = no_sums(layers.shape, size)
    for tile, cells in map_tiles(layers, partial(_band_sums, size=size), label=label):
        add_cells(sums, cells, tile, size)
    return to_means(sums)


def _band_sums(block: NDArray, tile: Tile, size: int) -> NDArray:
    """Leave out a pixel that lacks any band, as its maps do."""
    return cell_sums(np.where(np.isfinite(block).all(axis=0), block, np.nan), tile, size)


def coarsen(means: NDArray, counts: NDArray, factor: int) -> NDArray:
    """Join cells `factor` by `factor`. `counts` are their pixels with data."""
    if factor == 1:
        return means
    sums = [join_cells(np.nan_to_num(layer * counts), factor) for layer in means]
    return to_means(np.array([*sums, join_cells(counts, factor)]))


def join_cells(sums: NDArray, factor: int) -> NDArray:
    """Add up (rows, columns), `factor` by `factor`."""
    rows, cols = (np.arange(0, length, factor) for length in sums.shape)
    return np.add.reduceat(np.add.reduceat(sums, cols, axis=1), rows, axis=0)


def stack(maps: list[xr.DataArray]) -> xr.DataArray:
    """Join maps into one lazy (layer, y, x) array, so that each tile is made or read once."""
    inputs: list = []
    for layer in maps:
        tiled = layer if layer.chunks else layer.chunk(y=TILE_SIDE, x=TILE_SIDE)
        ordered = tiled.transpose(..., "y", "x")
        inputs += [ordered.data, ordered.dims]
    count = sum(layer.size for layer in maps) // (maps[0].sizes["y"] * maps[0].sizes["x"])
    dims = ("joined", "y", "x")
    # Blockwise, because concatenating would spell out a task for every chunk on the client.
    joined = da.blockwise(
        _join, dims, *inputs, new_axes={dims[0]: count}, concatenate=True, meta=np.empty((0, 0, 0))
    )
    return xr.DataArray(joined, dims=("layer", "y", "x"))


def _join(*blocks: NDArray) -> NDArray:
    return np.concatenate([block.reshape(-1, *block.shape[-2:]) for block in blocks])


def cell_sums(block: NDArray, tile: Tile, size: int) -> NDArray:
    """Sum each layer, and last the valid pixels, over the cells that the tile touches."""
    valid = np.isfinite(block[0])
    row_starts, col_starts = (
        np.arange(-(start % size), length, size).clip(0)
        for start, length in ((tile.row, tile.height), (tile.col, tile.width))
    )
    sums = np.empty((len(block) + 1, len(row_starts), len(col_starts)), np.float32)
    for cells, layer in zip(sums, [*block, valid], strict=True):
        values = np.where(valid & np.isfinite(layer), layer, 0)
        across = np.add.reduceat(values, col_starts, axis=1, dtype=np.float64)
        cells[:] = np.add.reduceat(across, row_starts, axis=0)
    return sums


def no_sums(shape: tuple[int, ...], size: int) -> NDArray:
    """Give zeros for the `cell_sums` of a whole (layer, y, x) array."""
    count, height, width = shape
    return np.zeros((count + 1, -(-height // size), -(-width // size)), np.float32)


def add_cells(sums: NDArray, cells: NDArray, tile: Tile, size: int) -> None:
    """Add a tile's `cell_sums` to those of the whole."""
    row, col = tile.row // size, tile.col // size
    sums[:, row : row + cells.shape[1], col : col + cells.shape[2]] += cells


def to_means(sums: NDArray) -> NDArray:
    """Divide the sums by their last layer, in place, since they can be large."""
    sums[:-1] /= np.where(sums[-1] > 0, sums[-1], np.nan)
    return sums[:-1]
