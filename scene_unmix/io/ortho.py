"""EMIT's lookup table, which places pixels of the sensor's grid on a map grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scene_unmix.errors import InvalidInputError
from scene_unmix.io.cube import StoredArray
from scene_unmix.io.grid import Grid, crs_in, transform_in

# Where EMIT keeps the table. Converted scenes keep it in the same place.
COLUMN_TABLE, ROW_TABLE = "location/glt_x", "location/glt_y"


@dataclass(frozen=True, eq=False)
class LookupTable:
    """For each cell of a map grid, the sensor's row and column, from 1, or 0 for no data."""

    rows: StoredArray
    cols: StoredArray
    window: tuple[slice, slice]
    grid: Grid

    @classmethod
    def find(
        cls, arrays: Mapping[str, StoredArray], attrs: Mapping[str, Any]
    ) -> LookupTable | None:
        """Find the table among a file's arrays, and its grid among the global attributes."""
        if ROW_TABLE not in arrays or COLUMN_TABLE not in arrays:
            return None
        rows, cols = arrays[ROW_TABLE], arrays[COLUMN_TABLE]
        window = (slice(0, rows.shape[0]), slice(0, rows.shape[1]))
        return cls(rows, cols, window, Grid(crs_in(attrs), transform_in(attrs)))

    @classmethod
    def of(cls, scene: xr.DataArray) -> LookupTable | None:
        """Return the table that a scene carries, if any."""
        return scene["x"].encoding.get("lookup") if "x" in scene.coords else None

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns of the map grid."""
        return tuple(part.stop - part.start for part in self.window)

    def attach(self, scene: xr.DataArray) -> None:
        """Keep the table with the x coordinate, where it survives slicing and arithmetic."""
        scene["x"].encoding["lookup"] = self

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """Read the sensor's row and column, from 0, of each map cell; negative for no data."""
        rows, cols = (
            np.nan_to_num(np.asarray(table[self.window])).astype(np.int32) - 1
            for table in (self.rows, self.cols)
        )
        return rows, cols

    def crop(self, bbox: tuple[float, ...]) -> LookupTable:
        """Return the table of the map cells within a bounding box."""
        rows, cols = self.grid.window(bbox, self.shape)
        top, left = (part.start for part in self.window)
        window = (
            slice(top + rows.start, top + rows.stop),
            slice(left + cols.start, left + cols.stop),
        )
        return replace(self, window=window, grid=self.grid.crop(rows, cols))

    def sensor_window(self, sensor: Grid) -> tuple[slice, slice]:
        """Return the rows and columns of a scene that the table refers to."""
        rows, cols, found = self.positions(np.asarray(sensor.y), np.asarray(sensor.x))
        if not found.any():
            raise InvalidInputError("The sensor saw nothing in the bounding box. Check --bbox.")
        rows, cols = rows[found], cols[found]
        return slice(int(rows.min()), int(rows.max()) + 1), slice(
            int(cols.min()), int(cols.max()) + 1
        )

    def positions(self, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find each map cell among the sensor rows `y` and columns `x`, and flag those found."""
        rows, cols = (
            _positions(wanted, present) for wanted, present in zip(self.read(), (y, x), strict=True)
        )
        return rows, cols, (rows >= 0) & (cols >= 0)


def place_on_grid(maps: xr.Dataset, scene: xr.DataArray) -> xr.Dataset:
    """Move maps from the sensor's grid to the map grid, lazily, if the scene has a lookup table.

    Each map of the result is one chunk, which for an EMIT granule is about 20 MB.
    """
    lookup = LookupTable.of(scene)
    if lookup is None:
        return maps
    rows, cols, found = lookup.positions(scene["y"].values, scene["x"].values)
    flat = np.where(found, rows.astype(np.int64) * scene.sizes["x"] + cols, -1)
    sources = da.from_array(flat, chunks=-1)
    placed = maps.drop_dims(["y", "x"]).drop_vars("spatial_ref", errors="ignore")
    for name, variable in maps.data_vars.items():
        if {"y", "x"} <= set(variable.dims):
            variable = variable.transpose(..., "y", "x")
            data = variable.chunk(dict.fromkeys(variable.dims, 1) | {"y": -1, "x": -1}).data
            chunks = (*data.chunks[:-2], *sources.chunks)
            data = da.map_blocks(_gather, data, sources, chunks=chunks, dtype=data.dtype)
            placed[name] = (variable.dims, data, variable.attrs)
    return lookup.grid.attach(placed)


def _positions(wanted: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give the index in `present` of each wanted number, or -1."""
    index = np.full(present.max() + 2, -1, np.int32)
    index[present] = np.arange(len(present))
    return index[wanted.clip(-1, len(index) - 1)]


def _gather(block: np.ndarray, sources: np.ndarray) -> np.ndarray:
    return np.where(sources >= 0, block.reshape(*block.shape[:-2], -1)[..., sources], np.nan)
