"""Copy any scene into a Zarr store that reads fast."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from math import ceil
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scene_unmix._version import __version__
from scene_unmix.collections.opening import as_single_scene, open_scene
from scene_unmix.conventions.result_format import SOFTWARE, stored_attrs
from scene_unmix.errors import InvalidInputError
from scene_unmix.pipeline.tiles.running import Tile, map_tiles
from scene_unmix.results.store import ResultStore, TileWriter, check_zarr_format
from scene_unmix.scenes.places.lookup_table import LookupTable
from scene_unmix.scenes.tiling import MIN_TILE_BYTES, TILE_BYTES
from scene_unmix.storage import Location
from scene_unmix.storage.outputs import check_output

VARIABLE = "reflectance"


def convert(
    scene: Any,
    output: Any,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    zarr_format: int = 3,
) -> xr.DataArray:
    """Write a scene as Zarr, tile by tile, with every band in each chunk.

    Parameters
    ----------
    scene : xarray.DataArray
        Or anything that `open_scene` takes. Its values are written as they are, scaled floats
        with NaN for no data, with its band numbers, wavelengths and grid.
    output : str or path
        A ``.zarr`` folder or URL.
    overwrite : bool
        Replace an earlier converted scene. Nothing else is replaced.
    storage_options : dict, optional
        For fsspec, for every URL in the call.
    zarr_format : {3, 2}
        GDAL 3.10 and older read only 2.

    Returns
    -------
    xarray.DataArray
        The new scene.

    Examples
    --------
    >>> convert(np.ones((40, 40, 100), "uint16"), "converted.zarr").shape
    (100, 40, 40)
    """
    output = Location(output, storage_options)
    if output.suffix != ".zarr":
        raise InvalidInputError(f"A converted scene is a Zarr store. End {output} in .zarr.")
    check_zarr_format(zarr_format)
    scene = as_single_scene(scene, "convert", storage_options=storage_options)
    store, job = ResultStore(output), {"convert": scene.encoding["fingerprint"]}

    def check() -> None:
        check_output(
            output,
            overwrite=overwrite or (output.is_dir() and store.job() == job),
            is_ours=_is_converted,
            what="converted scene",
            inputs=inputs,
            is_claimed=True,
        )

    inputs, scene = scene.encoding["inputs"], _without_small_tiles(scene)
    chunk = _chunk_shape(scene)
    with store.held(check) as held:
        held.begin(_template(scene, chunk), job, zarr_format)
        write = partial(_write_tile, held.writer({VARIABLE: slice(None)}), chunk)
        for _ in map_tiles(scene, write, label="Converting"):
            pass
        held.finish({})
        held.end()
        return open_scene(output)


def _is_converted(location: Location) -> bool:
    return location.is_dir() and (
        stored_attrs(location).get("converted_by") == SOFTWARE
        or "convert" in (ResultStore(location).job() or {})
    )


def _without_small_tiles(scene: xr.DataArray) -> xr.DataArray:
    """Join tiles that would make chunks too small to read well."""
    bands, height, width = scene.data.chunksize
    while bands * height * width * scene.dtype.itemsize < MIN_TILE_BYTES:
        if width < scene.sizes["x"] and (width <= height or height == scene.sizes["y"]):
            width = min(2 * width, scene.sizes["x"])
        elif height < scene.sizes["y"]:
            height = min(2 * height, scene.sizes["y"])
        else:
            break
    return scene.copy(data=scene.data.rechunk((-1, height, width), method="tasks"))


def _template(scene: xr.DataArray, chunk: tuple[int, ...]) -> xr.Dataset:
    """Lay out the store: the scene in its new chunks, its labels and any lookup table."""
    attrs = {"source_bands": scene.attrs["source_bands"]}
    if "spatial_ref" in scene.coords:
        attrs["grid_mapping"] = "spatial_ref"
    # Only the chunk size of this stand-in is used.
    values = da.empty(scene.shape, dtype=scene.dtype, chunks=(-1, *chunk))
    dataset = xr.Dataset({VARIABLE: (scene.dims, values, attrs)}, scene.coords).drop_encoding()
    if lookup := LookupTable.of(scene):
        dataset = lookup.stored_in(dataset)
    return dataset.assign_attrs(
        converted_by=SOFTWARE, version=__version__, converted_from=scene.attrs["source"]
    )


def _chunk_shape(scene: xr.DataArray) -> tuple[int, ...]:
    """Cut a large tile into equal chunks of the usual size, so that each has a single writer."""
    bands, *tile = scene.data.chunksize
    most = TILE_BYTES // (bands * scene.dtype.itemsize)
    if tile[0] * tile[1] <= most:
        return tuple(tile)
    heights, widths = (
        np.unique([ceil(side / n) for n in range(1, side + 1) if side % n == 0 or side == size])
        for side, size in zip(tile, scene.shape[1:], strict=True)
    )
    # For each height, the widest chunk that fits; of those nearly full, the squarest.
    shapes = [(int(h), int(widths[h * widths <= most].max())) for h in heights[heights <= most]]
    largest = max(height * width for height, width in shapes)
    if largest < most * MIN_TILE_BYTES / TILE_BYTES:
        return tuple(tile)
    return min((shape for shape in shapes if 2 * shape[0] * shape[1] > largest), key=sum)


def _write_tile(writer: TileWriter, chunk: tuple[int, ...], block: np.ndarray, tile: Tile) -> None:
    # One chunk at a time, or Zarr holds two more copies of the tile while it compresses them all.
    for top, left in product(range(0, tile.height, chunk[0]), range(0, tile.width, chunk[1])):
        part = block[:, top : top + chunk[0], left : left + chunk[1]]
        writer.write(part, tile.row + top, tile.col + left, [])
