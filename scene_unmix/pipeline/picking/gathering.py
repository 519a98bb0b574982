"""Read single pixels of a scene, where its data is."""

from functools import partial

import numpy as np
import xarray as xr

from scene_unmix.pipeline.tiles.running import Tile, map_tiles
from scene_unmix.scenes.places.lookup_table import LookupTable


def on_sensor(
    picks: np.ndarray, lookup: LookupTable, scene: xr.DataArray
) -> tuple[np.ndarray, int]:
    """Turn ``(place, row, column)`` on the map into the sensor's pixels, each once a place.

    Also count the cells of the map that the sensor did not see.
    """
    rows, cols, found = lookup.positions(scene["y"].values, scene["x"].values)
    cells = tuple(picks[:, 1:].T)
    seen = np.column_stack([picks[:, 0], rows[cells], cols[cells]])[found[cells]]
    return np.unique(seen, axis=0), len(picks) - len(seen)


def read_pixels(scene: xr.DataArray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Read ``(pixel, band)`` values. The workers send back those pixels alone."""
    spans = []
    for wanted, sizes in zip((rows, cols), scene.data.chunks[1:], strict=True):
        edges = np.cumsum([0, *sizes])
        chunk = np.searchsorted(edges, wanted, side="right") - 1
        spans += [edges[chunk].tolist(), np.take(sizes, chunk).tolist()]
    tops, heights, lefts, widths = spans
    tiles = sorted(set(map(Tile, tops, lefts, heights, widths)))
    values = np.empty((len(rows), scene.sizes["band"]))
    take = partial(_take, rows.astype(np.int32), cols.astype(np.int32))
    for _, (inside, pixels) in map_tiles(scene, take, tiles=tiles, label="Reading spectra"):
        values[inside] = pixels
    return values


def _take(
    rows: np.ndarray, cols: np.ndarray, block: np.ndarray, tile: Tile
) -> tuple[np.ndarray, np.ndarray]:
    rows, cols = rows - tile.row, cols - tile.col
    inside = np.flatnonzero((rows >= 0) & (rows < tile.height) & (cols >= 0) & (cols < tile.width))
    return inside, block[:, rows[inside], cols[inside]].T


def find_usable(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the pixels and the bands to keep. A band that most pixels lack is empty."""
    measured = np.isfinite(values)
    # A pixel that is the same in every band is fill or saturation.
    has_data = measured.any(axis=1) & (np.fmin.reduce(values, 1) < np.fmax.reduce(values, 1))
    bands = 2 * measured[has_data].sum(axis=0) >= has_data.sum()
    return has_data & measured[:, bands].all(axis=1), bands
