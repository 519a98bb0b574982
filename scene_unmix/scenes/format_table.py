"""Which format a file is in. A new one is a module in `formats` and a line in `FORMATS`."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from scene_unmix.errors import InvalidInputError, MissingFileError, UnmixError
from scene_unmix.scenes.bands.band_files import stack_files
from scene_unmix.scenes.bands.labels import are_dates, dates_error
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.source import Hints, Source
from scene_unmix.scenes.decoding.values import damaged
from scene_unmix.scenes.formats import (
    arrays,
    envi,
    geotiff,
    matlab,
    netcdf,
    npy,
    rioxarray_source,
    zarr_store,
)
from scene_unmix.scenes.sensors.table import IN_BAND_FILES
from scene_unmix.storage import Location
from scene_unmix.storage.ranges.opening import open_together

# Each gives None for a file that is not its own. ENVI is last because its binary has no signature.
FORMATS: dict[str, Callable[[Source], Cube | None]] = {
    "Zarr": zarr_store.open_cube,
    "GeoTIFF or VRT": geotiff.open_cube,
    "MATLAB": matlab.open_cube,
    "NumPy .npy": npy.open_cube,
    "NetCDF or HDF5": netcdf.open_cube,
    "ENVI or ESRI": envi.open_cube,
}

# Files that a glob picks up beside the tiles.
_SIDECARS = (
    *(".xml", ".ovr", ".msk", ".prj", ".sta", ".enp", ".stx", ".properties"),
    *(".tfw", ".wld", ".blw", ".bpw", ".bqw", ".txt", ".l1t", ".fgdc", ".json"),
)


def open_cubes(source: Any, hints: Hints, storage_options: Mapping[str, Any] | None) -> list[Cube]:
    """Describe the cube of each file or array that `source` names, in order.

    Files of one band each are stacked, unless they are masks.
    """
    cubes = _open_each(source, hints, storage_options)
    if hints.flat:
        return cubes
    cubes = [_with_sensor(cube) if cube.members else cube for cube in stack_files(cubes)]
    for cube in cubes if hints.band_axis is None else ():
        names = [] if cube.bands.names is None else cube.bands.names.tolist()
        if cube.bands.wavelength is None and (cube.holds_dates or are_dates(names)):
            raise dates_error(cube.name, cube.shape[0])
    return cubes


def _with_sensor(cube: Cube) -> Cube:
    return next(filter(None, (describe(cube) for describe in IN_BAND_FILES)), cube)


def _open_each(source: Any, hints: Hints, storage_options: Mapping[str, Any] | None) -> list[Cube]:
    if hints.band_axis not in (None, 0, 1, 2, -1):
        raise InvalidInputError(f"--band-axis must be 0, 1 or 2, not {hints.band_axis!r}.")
    items = list(source) if isinstance(source, list | tuple | Iterator) else [source]
    if not items:
        raise InvalidInputError("The list of tiles is empty. Name at least one file.")
    if not all(isinstance(item, str | os.PathLike | Location) for item in items):
        if len(items) > 1:
            raise InvalidInputError("A list of tiles must hold paths or URLs, and nothing else.")
        cube = zarr_store.open_object(items[0], hints) or arrays.open_object(items[0], hints)
        return [rioxarray_source.with_files_metadata(cube, items[0])]
    files = [file for item in items for file in matching_files(Location(item, storage_options))]
    files = [file for file in files if file.suffix not in _SIDECARS] or files
    cubes = open_together(
        list(dict.fromkeys(files)),
        lambda file: _open_file(Source(file, hints)),
        _neighbours,
    )
    # A header and its binary are one tile.
    return list({cube.files[0]: cube for cube in cubes}.values())


def _neighbours(file: Location) -> list[str]:
    """Name what will be looked for beside a file, if it is what its name says."""
    if file.suffix in (".tif", ".tiff"):
        return geotiff.neighbours(file)
    return envi.neighbours(file)


def matching_files(pattern: Location) -> list[Location]:
    """Expand a glob, which must match something. Any other address is given as it is."""
    if not any(character in pattern.name for character in "*?["):
        return [pattern]
    if matches := pattern.glob():
        return matches
    raise MissingFileError(f"No file matches {pattern.name}. Check the pattern.")


def _open_file(source: Source) -> Cube:
    location = source.location
    for format_name, open_cube in FORMATS.items():
        try:
            cube = open_cube(source)
        except (UnmixError, MemoryError, Warning):
            raise
        except Exception as error:  # Each library has its own errors for a damaged file.
            raise damaged(location.name, f"the {format_name} metadata", error) from None
        if cube is None:
            continue
        if source.hints.variable is not None and cube.variable is None:
            raise InvalidInputError(
                f"{cube.name} holds one cube and no variables. Leave out --variable."
            )
        files = cube.files or (location,)
        return replace(cube, files=files, stamp=cube.stamp or " ".join(f.stamp() for f in files))
    raise InvalidInputError(
        f"{location.name} is {'in no known format' if source.head else 'empty'}. A scene is one "
        f"of: {', '.join(FORMATS)}. An ENVI binary needs its header {location.stem}.hdr beside it."
    )
