"""Compute a result a few chunks at a time, into a GeoTIFF or a NetCDF file."""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.conventions.result_checks import is_map
from scene_unmix.results.geotiff import SIDECARS, band_maps, is_our_geotiff, write_windows
from scene_unmix.results.netcdf import Parts, write_netcdf
from scene_unmix.storage import Location
from scene_unmix.storage.outputs import check_output, scratch_folder

# Maps held at once, unless one chunk is larger: enough chunks to keep a few workers busy.
WINDOW_BYTES = 64 * 2**20


def write_geotiff(result: xr.Dataset, path: Any, *, overwrite: bool = False) -> None:
    """Write the maps of a result as named bands, whole or not at all.

    The bands are the result's maps, ``cover`` and ``dominant`` among them, in the order that
    ``maps=`` gave. They are float32, but ``dominant`` alone is bytes with a colour table. Its class
    names go in an ``.aux.xml``. A lazy result is computed a few chunks at a time.

    Parameters
    ----------
    result : Dataset
    path : path, URL or Location
    overwrite : bool
        Whether to replace an earlier GeoTIFF of ours. No other file is ever replaced, but an
        earlier ``.aux.xml`` or ``.ovr`` of this name is always deleted.

    Examples
    --------
    >>> import rasterio
    >>> import scene_unmix as su
    >>> from scene_unmix.synthetic import make_scene
    >>> truth = make_scene((20, 30), n_bands=25, n_endmembers=2)
    >>> write_geotiff(su.map_abundances(truth.reflectance, truth.spectra), "maps.tif")
    >>> with rasterio.open("maps.tif") as raster:
    ...     raster.descriptions
    ('vegetation', 'soil', 'rmse', 'angle')
    """
    location = Location(path)
    check = partial(check_output, overwrite=overwrite, is_ours=is_our_geotiff, what="result")
    check(location)
    with scratch_folder(location) as folder:
        file = make_geotiff(result, folder)
        check(location)  # Something may have been put there while the maps were computed.
        publish(file, location)


def make_geotiff(result: xr.Dataset, folder: Path) -> Path:
    """Make the GeoTIFF in a scratch folder."""
    windows = ((rows, cols, _bands(part)) for rows, cols, part in _computed(band_maps(result)))
    write_windows(result, windows, folder / "result.tif")
    return folder / "result.tif"


def make_netcdf(result: xr.Dataset, folder: Path) -> Path:
    """Make the NetCDF file in a scratch folder."""
    maps = xr.Dataset({name: item for name, item in result.variables.items() if is_map(item)})
    write_netcdf(result, _computed(maps.transpose(..., "y", "x")), folder / "result.nc")
    return folder / "result.nc"


def publish(file: Path, location: Location) -> None:
    """Put a finished file in its place, with its own sidecars and none of an earlier file."""
    location.upload(file)
    for suffix in SIDECARS:
        beside = location.with_name(location.basename + suffix)
        beside.remove()  # Also if the file that it describes was deleted.
        if (sidecar := file.with_name(file.name + suffix)).exists():
            beside.upload(sidecar)


def _bands(part: xr.Dataset) -> np.ndarray:
    layers = [layer.values.reshape(-1, *layer.shape[-2:]) for layer in part.values()]
    return np.concatenate(layers, dtype=np.float32)


def _computed(maps: xr.Dataset) -> Parts:
    pixel_bytes = 4 * sum(layer.size for layer in maps.values())
    pixel_bytes //= maps.sizes["y"] * maps.sizes["x"]
    for rows, columns in _windows(next(iter(maps.values())), pixel_bytes):
        # One compute for all the maps, which share the work of solving each tile.
        yield rows, columns, maps.isel(y=rows, x=columns).compute()


def _windows(layer: xr.DataArray, pixel_bytes: int) -> Iterator[tuple[slice, slice]]:
    """Cover the map with windows of whole chunks, so that none is computed twice."""
    heights = layer.chunksizes.get("y") or (1,) * layer.sizes["y"]
    widths = layer.chunksizes.get("x") or (layer.sizes["x"],)
    pixels = WINDOW_BYTES // pixel_bytes
    columns = _joined(widths, pixels // max(heights))
    rows = _joined(heights, pixels // max(span.stop - span.start for span in columns))
    return itertools.product(rows, columns)


def _joined(chunks: tuple[int, ...], longest: int) -> list[slice]:
    edges = np.cumsum([0, *chunks]).tolist()
    starts = edges[: -1 : max(1, longest // max(chunks))]
    return [slice(start, stop) for start, stop in itertools.pairwise([*starts, edges[-1]])]
