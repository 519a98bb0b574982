"""The files of a result store before any tile is written: all but the values of its maps."""

import json
import warnings

import dask.array as da
import numcodecs
import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec
from zarr.core.buffer import Buffer
from zarr.storage import MemoryStore

from scene_unmix.conventions.result_checks import CHECKSUMS, checksum, is_map

# Maps are noisy floats and runs of zeros. Shuffling or Zstd saves little at 2 to 3 times the cost.
COMPRESSORS = {
    2: numcodecs.Blosc("lz4", clevel=1, shuffle=numcodecs.Blosc.NOSHUFFLE),
    3: BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle"),
}


def template_files(result: xr.Dataset, zarr_format: int) -> dict[str, bytes]:
    """Give the content of each file, by its path in the store.

    They are made in memory, since xarray would make five round trips for each array in a bucket.
    """
    maps = [name for name in result.data_vars if "y" in result[name].dims]
    blanks = xr.Dataset({name: _blank(result[name].variable, zarr_format) for name in maps})
    template = _with_plain_strings(result).assign(blanks).assign_attrs(complete=False)
    buffers: dict[str, Buffer] = {}
    store = MemoryStore(buffers)
    with warnings.catch_warnings():
        # Version 3 does not specify consolidated metadata, but xarray warns when it is missing.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        template.to_zarr(
            store,
            mode="a",
            zarr_format=zarr_format,
            consolidated=True,
            compute=False,
            safe_chunks=False,
        )
        stored = xr.open_zarr(store, chunks=None, mask_and_scale=False)
    files = {path: buffer.to_bytes() for path, buffer in buffers.items()}
    for name, variable in stored.variables.items():
        if not is_map(variable):
            files[f"{name}/{CHECKSUMS}"] = json.dumps([checksum(variable.values)]).encode()
    return files


def _blank(lazy_map: xr.Variable, zarr_format: int) -> xr.Variable:
    """Stand in for a map with one chunk, so that xarray plans no task for each tile."""
    encoding = {
        "chunks": lazy_map.data.chunksize,
        "compressors": [COMPRESSORS[zarr_format]],
        "_FillValue": np.nan,
    }
    if zarr_format == 3:
        encoding["fill_value"] = np.nan
    values = da.empty(lazy_map.shape, dtype=lazy_map.dtype, chunks=-1)
    return xr.Variable(lazy_map.dims, values, lazy_map.attrs, encoding)


def _with_plain_strings(result: xr.Dataset) -> xr.Dataset:
    """Store text with variable length, since Zarr 3 does not specify NumPy's fixed width."""
    texts = {name: item for name, item in result.coords.items() if item.dtype.kind in "UT"}
    return result.assign_coords(
        {name: item.variable.astype(object) for name, item in texts.items()}
    )
