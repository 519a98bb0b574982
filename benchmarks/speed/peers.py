"""What users would run instead."""

from pathlib import Path

import numpy as np
import spams
import xarray as xr


def spams_fcls(pixels: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """Return sparse (m, n) abundances. The inputs are C-ordered float64, so nothing is copied."""
    return spams.decompSimplex(pixels.T, endmembers.T, computeXtX=True, numThreads=1)


def read_only(scene: Path) -> None:
    """Read and decode every chunk with xarray, and do nothing with it."""
    visit_chunks(xr.open_zarr(scene, consolidated=False)["reflectance"])


def visit_chunks(cube: xr.DataArray) -> None:
    """Load each chunk of a lazy cube, and keep one value of it."""
    cube.data.map_blocks(lambda block: block[:1, :1, :1].copy(), chunks=(1, 1, 1)).compute()


def map_by_hand(scene: Path, endmembers: np.ndarray, output: Path) -> None:
    """Write abundance and residual maps as a skilled user would, with xarray, Dask and SPAMS."""
    cube = xr.open_zarr(scene, consolidated=False)["reflectance"]
    maps = xr.apply_ufunc(
        _solve_block,
        cube,
        kwargs={"endmembers": endmembers},
        input_core_dims=[["band"]],
        output_core_dims=[["endmember"], [], []],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"endmember": len(endmembers)}},
        output_dtypes=[np.float32] * 3,
    )
    result = xr.Dataset(dict(zip(("abundance", "rmse", "angle"), maps, strict=True)))
    result.to_zarr(output, consolidated=False)


def _solve_block(block: np.ndarray, endmembers: np.ndarray) -> tuple[np.ndarray, ...]:
    height, width, n_bands = block.shape
    pixels = np.ascontiguousarray(block, dtype=np.float64).reshape(-1, n_bands)
    abundances = spams_fcls(pixels, endmembers).T.toarray()
    fit = abundances @ endmembers
    power, product, fit_power = (
        np.einsum("ij,ij->i", a, b) for a, b in [(pixels, pixels), (pixels, fit), (fit, fit)]
    )
    rmse = np.sqrt(np.maximum(power - 2 * product + fit_power, 0) / n_bands)
    angle = np.arccos(np.minimum(product / np.sqrt(power * fit_power), 1))
    return tuple(
        values.reshape(height, width, *values.shape[1:]).astype(np.float32)
        for values in (abundances, rmse, angle)
    )
