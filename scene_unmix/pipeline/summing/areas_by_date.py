"""The area of each material on each date of a series."""

import warnings
from functools import partial
from itertools import pairwise

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.pipeline.summing.cells import TILE_SIDE
from scene_unmix.pipeline.summing.ground import Ground
from scene_unmix.pipeline.summing.summary import require
from scene_unmix.results.layers import MAPS

# The ground that every date saw is held for about this many pixels at a time, a byte each.
STRIP_PIXELS = 2**26


def require_series(result: xr.Dataset, name: str) -> None:
    """Refuse a result that is no series, or lacks the map `name`."""
    if "time" not in result.dims:
        raise InvalidInputError(
            "This compares dates, and the result has no time dimension. Unmix a scene that has "
            "one, or inputs of several dates with --by-date (in Python, by_date=True)."
        )
    require(result, name, one_date=False)


def leading_fractions(result: xr.Dataset) -> str:
    """Name the cover if the result has it, and else the abundances."""
    return "cover" if "cover" in result else "abundance"


def areas_by_date(result: xr.Dataset, name: str) -> pd.DataFrame:
    """Sum the map `name` on each date: over what that date saw, and over what all dates saw."""
    require_series(result, name)
    if not result.attrs.get("complete", True):
        raise InvalidInputError(
            "This series is unfinished, so its dates cannot be compared. Run the same command "
            "again to finish it."
        )
    dim = str(MAPS[name])
    maps = result[name].transpose("time", dim, "y", "x")
    data = (maps if maps.chunks else maps.chunk(time=1, y=TILE_SIDE, x=TILE_SIDE)).data
    areas = _pixel_areas(Ground.of(result), data.chunks[2:])
    edges = np.cumsum([0, *data.chunks[2]]).tolist()
    step = max(1, STRIP_PIXELS // (data.chunksize[2] * data.shape[3]))
    sums, counts = np.zeros((4, *data.shape[:2])), np.zeros((2, len(data), 1))
    for top, bottom in pairwise([*edges[:-1:step], edges[-1]]):
        strip, area = data[:, :, top:bottom], areas[top:bottom]
        seen = da.isfinite(strip[:, :1])
        # A pass of its own, or every date of a tile would wait in memory for the last.
        common = seen.all(axis=0).persist()
        grounds = (seen, seen & common)
        parts = [_sum(da.where(on, strip * weight, 0)) for on in grounds for weight in (1, area)]
        parts, pixels = dask.compute(parts, [_sum(on) for on in grounds])
        sums, counts = sums + parts, counts + pixels
    if not counts[1].any():
        warnings.warn(
            "No ground has data on every date, so no areas can be compared. Leave out the "
            "cloudiest dates, as in result.isel(time=[0, 2, 3]).",
            UnmixWarning,
            stacklevel=3,
        )
    columns = {}
    for prefix, (pixels, area), count in zip(
        ("", "common_"), (sums[:2], sums[2:]), counts, strict=True
    ):
        columns[f"{prefix}share"] = pixels / np.where(count > 0, count, np.nan)
        columns |= {f"{prefix}pixels": pixels, f"{prefix}area_m2": area}
    index = pd.MultiIndex.from_product([maps["time"].values, maps[dim].values], names=["time", dim])
    return pd.DataFrame({key: values.ravel() for key, values in columns.items()}, index)


def _sum(values: da.Array) -> da.Array:
    return values.sum(axis=(-2, -1), dtype=np.float64)


def _pixel_areas(ground: Ground, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """Give the area of each pixel in m², lazily, or NaN if that is unknown."""
    rows, cols = (da.arange(sum(sizes), chunks=(sizes,)) + 0.5 for sizes in chunks)
    usual = ground.pixel_area(*(np.linspace(0.5, sum(sizes) - 0.5, 3) for sizes in chunks))
    if not np.ndim(usual):
        return da.full((len(rows), len(cols)), usual, chunks=chunks)
    return da.blockwise(partial(_areas, ground), "yx", rows, "y", cols, "x", meta=np.empty((0, 0)))


def _areas(ground: Ground, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    return np.broadcast_to(ground.pixel_area(rows, cols), (len(rows), len(cols)))
