"""Carry out a plan into memory, a Zarr store, a GeoTIFF or a NetCDF file."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from math import prod
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from dask.utils import format_bytes

from scene_unmix.collections.placement import Placement
from scene_unmix.conventions.result_format import PROGRESS
from scene_unmix.errors import InvalidInputError
from scene_unmix.pipeline.jobs.exporting import make_geotiff, make_netcdf, publish
from scene_unmix.pipeline.jobs.plan import Plan
from scene_unmix.pipeline.jobs.staging import StagingStore, stamp_of
from scene_unmix.pipeline.jobs.storing import check_store, fill_store
from scene_unmix.pipeline.mapping.totals import summary_attrs, tile_sums
from scene_unmix.pipeline.tiles.running import map_tiles
from scene_unmix.results.contents import open_result
from scene_unmix.results.geotiff import band_maps, is_our_geotiff, read_bands
from scene_unmix.results.netcdf import is_our_netcdf
from scene_unmix.results.series import dates_as_rows, window_of
from scene_unmix.results.store import ResultStore
from scene_unmix.storage import Location
from scene_unmix.storage.outputs import check_output, scratch_folder

# Of the free memory. Dask holds a batch of finished tiles beside the maps that they go into.
MEMORY_SHARE = 0.5
# Bytes a pixel of the smallest result: one abundance, the residual and the angle, as float32.
SMALLEST_PIXEL = 12


def to_memory(plan: Plan) -> xr.Dataset:
    """Compute the result, if it fits."""
    placement = Placement.of(plan.scene)
    height, width = plan.scene.shape[1:] if placement is None else placement.target.shape
    _check_memory(height * width * SMALLEST_PIXEL)
    lazy, layers, result = plan.fit()
    _check_memory(lazy.nbytes)
    values, sums = np.empty(lazy.shape, lazy.dtype), []
    dated = values.reshape(-1, *lazy.shape[-3:])
    for tile, block in map_tiles(dates_as_rows(lazy), lambda block, _: block, label="Mapping"):
        date, *window = window_of(tile.row, tile.col, block.shape[1:], lazy.shape[-2]).values()
        dated[date, :, *window] = block
        sums.append(tile_sums(block, tile, layers, lazy.shape))
    maps = {
        name: result[name].copy(data=values[..., at, :, :]) for name, at in layers.stored.items()
    }
    return result.assign(maps).assign_attrs(summary_attrs(sums, result, layers), complete=True)


def to_zarr(plan: Plan, output: Location, overwrite: bool, zarr_format: int) -> xr.Dataset:
    """Write the result as a store, or finish the one that this plan began."""
    store = ResultStore(output)
    with store.held(lambda: check_store(store, plan, overwrite, zarr_format)) as held:
        fill_store(held, plan, overwrite, zarr_format)
        if output.is_local:
            held.end()
            return open_result(output)
        with ThreadPoolExecutor(1) as pool:  # Each takes several round trips.
            ending, result = pool.submit(held.end), open_result(output)
        ending.result()
        return result


def to_geotiff(plan: Plan, output: Location, overwrite: bool, zarr_format: int) -> xr.Dataset:
    """Write the result as a GeoTIFF."""
    with _exported(plan, output, overwrite, zarr_format, make_geotiff, is_our_geotiff) as result:
        bands, start = read_bands(output), 0
        result = result.assign_coords({key: item.compute() for key, item in result.coords.items()})
        for name, layer in band_maps(result).items():
            count = prod(layer.shape[:-2])
            part = bands[start : start + count].reshape(layer.shape)
            result[name], start = result[name].variable.copy(data=part), start + count
        result.encoding.clear()
        return result


def to_netcdf(plan: Plan, output: Location, overwrite: bool, zarr_format: int) -> xr.Dataset:
    """Write the result as a NetCDF file."""
    with _exported(plan, output, overwrite, zarr_format, make_netcdf, is_our_netcdf):
        return open_result(output)


@contextmanager
def _exported(
    plan: Plan,
    output: Location,
    overwrite: bool,
    zarr_format: int,
    make: Callable[[xr.Dataset, Path], Path],
    is_ours: Callable[[Location], bool],
) -> Iterator[xr.Dataset]:
    """Write one file by way of a store that workers can write and resume, which the block gets."""
    store = StagingStore(output.with_name(f"{output.basename}.partial.zarr"))
    check_file = partial(check_output, output, is_ours=is_ours, what="result", inputs=plan.inputs)
    checked = ""

    def check() -> None:
        nonlocal checked
        checked, is_begun = stamp_of(output), check_store(store, plan, overwrite, zarr_format)
        check_file(overwrite=overwrite or (is_begun and store.may_replace(output)))

    with store.held(check, output) as claimed:
        held = StagingStore(store.location, claimed.claim, (checked,))
        fill_store(held, plan, overwrite, zarr_format)
        result = open_result(store.location)
        # Inside the store, so that what a killed export leaves goes with it.
        with scratch_folder(output, near=store.location / PROGRESS / "export") as folder:
            file = make(result, folder)
            if stamp_of(output) != checked:
                check_file(overwrite=overwrite)
            held = held.about_to_publish(file)
            publish(file, output)
        yield result
        held.remove()
    if store.location.is_local:
        with suppress(OSError):  # Another job has claimed it since.
            store.location.path.rmdir()


def _check_memory(needed: int) -> None:
    free = psutil.virtual_memory().available
    if needed > MEMORY_SHARE * free:
        raise InvalidInputError(
            f"The result takes at least {format_bytes(needed)}, too much for the "
            f'{format_bytes(free)} of free memory. Give output="result.zarr" to write it tile by '
            "tile, or use map_abundances for lazy maps."
        )
