"""NetCDF and plain HDF5, and the sensors that are delivered in them."""

from dataclasses import replace

import xarray as xr

from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.cube import Cube, Missing
from scene_unmix.scenes.decoding.source import Source
from scene_unmix.scenes.formats.arrays import container_of
from scene_unmix.scenes.named import hdf5
from scene_unmix.scenes.named.cubes import find_cube
from scene_unmix.scenes.sensors.table import IN_HDF5

# What classic NetCDF leaves in values that were never written. Bytes have no such value.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 15 * 2.0**119, "f8": 15 * 2.0**119}


def open_cube(source: Source) -> Cube | None:
    """Describe a NetCDF or HDF5 file."""
    location, hints = source.location, source.hints
    if source.head.startswith(hdf5.SIGNATURE):
        container = hdf5.read_container(
            location, "NetCDF" if location.suffix.startswith(".nc") else "HDF5"
        )
        found = (describe(container, hints) for describe in IN_HDF5)
        cube = next(filter(None, found), None) or find_cube(container, hints)
        if isinstance(cube.array, hdf5.Hdf5Array):
            cube.array.load_filters()
            if cube.chunks == (1, 1, cube.shape[0]) and cube.axes[0] == 2:
                # Pixel follows pixel, so a tile of whole lines is one range of the file.
                return replace(cube, chunks=(1, *cube.array.shape[1:]))
        return cube
    if not source.head.startswith((b"CDF\x01", b"CDF\x02")):
        return None
    if not location.is_local:
        raise InvalidInputError(
            f"{location.name} is classic NetCDF, which is read only from a disk. Download it."
        )
    dataset = xr.open_dataset(location.path, engine="scipy", decode_cf=False, cache=False)
    cube = find_cube(container_of(dataset, location.name, "NetCDF classic"), hints)
    steps = tuple(_with_default_fill(step, dataset) for step in cube.steps)
    return replace(_with_default_fill(cube, dataset), steps=steps)


def _with_default_fill(cube: Cube, dataset: xr.Dataset) -> Cube:
    """Take classic NetCDF's default fill for no data, unless the file states its own."""
    fill = _DEFAULT_FILLS.get(cube.array.dtype.str[1:])
    names = (name for name in str(cube.variable).split(",") if name in dataset)
    if fill is None or cube.flip_sign or any("_FillValue" in dataset[n].attrs for n in names):
        return cube
    return replace(cube, missing=(*cube.missing, Missing(fill, fill)))
