"""A stored mosaic of reference tiles, for the benchmarks of speed and of scale."""

import math
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from benchmarks.data import pavia

TILE_HEIGHT, TILE_WIDTH, BANDS = 610, 715, 102
# Five chunks of 36 MB to a tile, so that mosaics of every size have the same, whole chunks.
CHUNK_HEIGHT = 122
# In reflectance, about 35 dB. It keeps the copies from compressing better than a real scene.
NOISE_STD = 0.003


def reference_tile() -> np.ndarray:
    """Mirror the Pavia crop out to a (band, y, x) float32 tile."""
    crop = pavia().astype(np.float32).transpose(2, 0, 1)[:BANDS]
    padding = ((0, 0), (0, TILE_HEIGHT - crop.shape[1]), (0, TILE_WIDTH - crop.shape[2]))
    return np.pad(crop, padding, mode="symmetric")


def build_mosaic(path: Path, n_tiles: int) -> Path:
    """Write copies of the tile, each with fresh noise, as xarray would write a Zarr store."""
    down = max(n for n in range(1, math.isqrt(n_tiles) + 1) if n_tiles % n == 0)
    tile = reference_tile()

    def chunk(block_id: tuple[int, int, int]) -> np.ndarray:
        top = block_id[1] * CHUNK_HEIGHT % TILE_HEIGHT
        clean = tile[:, top : top + CHUNK_HEIGHT]
        values = np.random.default_rng(block_id).standard_normal(clean.shape, dtype=np.float32)
        values *= NOISE_STD
        values += clean
        return values

    heights = (CHUNK_HEIGHT,) * (down * TILE_HEIGHT // CHUNK_HEIGHT)
    chunks = ((BANDS,), heights, (TILE_WIDTH,) * (n_tiles // down))
    data = da.map_blocks(chunk, name="mosaic", chunks=chunks, meta=tile[:0, :0, :0])
    mosaic = xr.Dataset({"reflectance": (("band", "y", "x"), data)})
    mosaic.to_zarr(path, consolidated=False, compute=False).compute(scheduler="threads")
    return path
