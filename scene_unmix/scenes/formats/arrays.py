"""Arrays that the user already has in Python."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.source import Hints
from scene_unmix.scenes.named.container import Container, Variable, numbers
from scene_unmix.scenes.named.cubes import find_cube
from scene_unmix.scenes.notices import warn
from scene_unmix.scenes.places.lookup_table import LookupTable
from scene_unmix.storage import Location, redact

# What messages and attributes call a scene that came from no file.
UNNAMED = "the array"


def open_object(source: Any, hints: Hints) -> Cube:
    """Describe a DataArray, a Dataset, or a NumPy or Dask array."""
    if isinstance(source, np.ndarray | da.Array):
        source = xr.DataArray(source)
    if not isinstance(source, xr.DataArray | xr.Dataset):
        raise InvalidInputError(
            f"A {type(source).__module__}.{type(source).__name__} is not a scene. Give a path "
            "or URL, a list of them, a Zarr store, or an xarray or NumPy array."
        )
    origin = source.encoding.get("source")
    # Slicing keeps an array's encoding, and arithmetic drops it.
    is_derived = origin is None and "inputs" not in source.encoding
    name = redact(str(source.attrs.get("source") or origin or UNNAMED))
    if isinstance(source, xr.DataArray):
        if hints.flat and source.ndim == 2:
            source = source.drop_vars("band", errors="ignore").expand_dims("band")
        label = (
            "values" if source.name is None or source.name in source.coords else str(source.name)
        )
        dataset, hints = source.to_dataset(name=label), replace(hints, variable=label)
    else:
        dataset = source
    cube = find_cube(replace(container_of(dataset, name, "array"), in_memory=True), hints)
    array = dataset[cube.variable if cube.variable in dataset else str(cube.variable).split(",")[0]]
    mapping = array.attrs.get("grid_mapping")
    if mapping and mapping not in dataset.variables and cube.grid.crs is None:
        warn(
            f"The CRS of {name} was left behind in the variable {mapping!r}, so the maps will have "
            "none. Give the whole Dataset, or open it with decode_coords='all'."
        )
    files = dataset["band"].encoding.get("inputs", ()) if "band" in dataset.coords else ()
    files += (Location(origin),) if isinstance(origin, str) else ()
    if lookup := LookupTable.of(array):
        cube = replace(cube, lookup=lookup, swath=None, unplaced=None)
    return replace(cube, files=files, is_derived=is_derived)


def container_of(dataset: xr.Dataset, name: str, format_name: str) -> Container:
    """List the variables of a Dataset."""
    variables = {
        str(key): _variable(value, key in dataset.coords)
        for key, value in dataset.variables.items()
    }
    return Container(name, format_name, variables, dataset.attrs)


def _variable(variable: xr.Variable, is_coordinate: bool) -> Variable:
    if variable.chunks:
        chunks = tuple(max(sizes) for sizes in variable.chunks)
    elif preferred := variable.encoding.get("preferred_chunks"):
        chunks = tuple(int(np.max(preferred.get(dim, 1))) for dim in variable.dims)
    else:
        chunks = None
    attrs = dict(variable.attrs)
    if "grid_mapping" in variable.encoding:
        attrs.setdefault("grid_mapping", variable.encoding["grid_mapping"])
    if "rasterio_dtype" in variable.encoding and variable.ndim == 3:
        attrs.pop("wavelength", None)  # rioxarray keeps only the first band's tags.
    if variable.dtype.kind == "f":
        attrs = _with_unpacked_range(attrs, variable.encoding)
    dims = tuple(map(str, variable.dims))
    return Variable(variable, dims, attrs, chunks, is_coordinate=is_coordinate)


def _with_unpacked_range(attrs: dict[Any, Any], encoding: Mapping[Any, Any]) -> dict[Any, Any]:
    """Unpack a valid range, which xarray leaves as it was when it unpacks the values.

    Arithmetic keeps the attributes and drops the encoding. Then a range of integers on floats is
    most likely that of the packed values, and is dropped.
    """
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    for key, side in (("valid_range", np.array([-1, 1])), ("valid_min", -1), ("valid_max", 1)):
        if key not in attrs or "scale_factor" in attrs or not numbers(attrs[key]).size:
            continue
        are_integers = np.asarray(attrs[key]).dtype.kind in "iu"
        if are_integers and ("dtype" not in encoding or "_Unsigned" in encoding or scale < 0):
            del attrs[key]
        elif are_integers and (scale, offset) != (1, 0):
            attrs[key] = (numbers(attrs[key]) + side / 2) * scale + offset  # Wide of rounding.
    return attrs
