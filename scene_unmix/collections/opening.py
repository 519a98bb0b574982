"""Open anything that can be unmixed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from scene_unmix.collections.joining import Sheet
from scene_unmix.collections.placement import Placement
from scene_unmix.collections.planning import plan_scene
from scene_unmix.collections.sheet import lazy_sheet
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.opening import is_scene, lazy_scene
from scene_unmix.scenes.options import OpeningOptions


def open_scene(
    source: Any,
    *,
    variable: str | Sequence[str] | None = None,
    chunks: Any = "auto",
    storage_options: Mapping[str, Any] | None = None,
    nodata: float | None = None,
    exclude_wavelengths: Sequence[tuple[float, float] | str] | None = None,
    mask: Any = None,
    bbox: Sequence[float] | None = None,
    band_axis: int | None = None,
    wavelengths: Any = None,
    mask_layers: Sequence[str | int] | str | int | None = None,
    crs: Any = None,
    resolution: float | None = None,
    by_date: bool = False,
) -> xr.DataArray:
    """Open a hyperspectral scene, a mosaic or a series, without reading its pixels.

    Parameters
    ----------
    source : str, path, list, Zarr store or array
        A Zarr, NetCDF, HDF5, GeoTIFF, VRT, ENVI, MATLAB or NumPy file, by path or URL; a list or
        glob of such files, which are tiles, dates or a band each; or an xarray or NumPy array. One
        with a time axis is a series. Or STAC: an item, a collection of items or a catalogue, as a
        path, a URL, a dict or pystac objects.
    variable : str or list, optional
        The cube to read, where a file holds several. Where it has a variable for each band, a list
        of them or a pattern such as ``"Rrs_*"``. For STAC, the assets to read.
    chunks : "auto", int, (height, width) or {"y": height, "x": width}
        The size of a tile in pixels. A tile always holds every band.
    storage_options : dict, optional
        Passed to fsspec for ``s3://``, ``gs://`` and ``https://`` URLs.
    nodata : float, optional
        A stored value, before scaling, that means no data, besides any that the file states.
    exclude_wavelengths : list of (low, high), optional
        Ranges in nm whose bands are dropped.
    mask : str, path, list or array, optional
        On the scene's grid, true or non-zero where pixels are to be left out. Or a sensor's quality
        files, as they were delivered. Masks that have dates apply on those dates. For STAC, also
        the key of an asset, such as ``"scl"``.
    bbox : (xmin, ymin, xmax, ymax), optional
        The part to take, in the CRS of the maps, or in columns and rows if they have no grid.
    band_axis : {0, 1, 2}, optional
        The axis that holds the bands, for an array whose axes have no names.
    wavelengths : numbers, path or str, optional
        For a scene that states none: a number in nm for each band of the file, a text file or ENVI
        header that lists them, or a sensor's name such as ``"sentinel-2"``.
    mask_layers : list of str or int, optional
        The layers of `mask` that leave a pixel out, by name or by number from 1, such as
        ``["cloud", "cirrus"]``. By default, all that are flags.
    crs : str, int or CRS, optional
        The CRS of the maps, for inputs that share no grid or are swaths. Each input is unmixed in
        its own pixels, and only its maps are resampled.
    resolution : float, optional
        The side of the maps' pixels, in the unit of their CRS. By default, that of the finest
        input to two digits. If it is as coarse as a STAC item's coarsest band, the finer bands are
        averaged to that one before they are unmixed.
    by_date : bool
        Make a series of the inputs, with a mosaic for each day.

    Returns
    -------
    xarray.DataArray
        Dask-backed, ``(band, y, x)``, float32 unless the file holds float64. Scale and offset are
        applied, no data is NaN, and bands that the file flags as bad are dropped. ``band`` is the
        band's number in the file, from 1. Where known, ``wavelength`` and ``fwhm`` are in nm,
        ``band_name`` names the bands, and ``.rio.crs`` and ``.rio.transform()`` give the grid. A
        swath has ``latitude`` and ``longitude`` instead. ``attrs["dropped_bands"]`` numbers the
        file's bands that the scene lacks, if there are any.

        A series on one grid is ``(time, band, y, x)``. Inputs whose maps are to be resampled lie
        one below the other in their own pixels, and the scene remembers where each belongs.

    Raises
    ------
    UnmixError
        If a file is missing, damaged or ambiguous, or tiles do not belong together.

    Examples
    --------
    >>> import numpy as np
    >>> np.save("cube.npy", np.ones((40, 40, 100), "uint16"))
    >>> scene = open_scene("cube.npy", bbox=(0, 0, 30, 20))
    >>> scene.dims, scene.shape, scene.dtype.name
    (('band', 'y', 'x'), (100, 20, 30), 'float32')
    """
    scene = _opened(source, OpeningOptions.among(locals()))
    placement = Placement.of(scene)
    if placement is None or placement.is_resampled:
        return scene
    placed = placement.place(scene.data, "band").rename(scene.name).assign_attrs(scene.attrs)
    return placed.assign_coords({k: v for k, v in scene.coords.items() if v.dims == ("band",)})


def as_scene(source: Any, **options: Any) -> xr.DataArray:
    """Return a scene as it is, and open anything else as ``(band, y, x)``, even a series."""
    # Storage options are for the output when the scene is already open.
    changes = {k for k, v in options.items() if v is not None} - {"storage_options"}
    if isinstance(options.get("chunks"), str) and options["chunks"] == "auto":
        changes.remove("chunks")
    if not options.get("by_date"):
        changes.discard("by_date")
    if is_scene(source) and not changes:
        return source
    return _opened(source, OpeningOptions(**options))


def as_single_scene(source: Any, purpose: str, **options: Any) -> xr.DataArray:
    """Open a scene for a `purpose` that takes one grid and one date."""
    scene = as_scene(source, **options)
    if Placement.of(scene) is not None:
        raise InvalidInputError(
            f"{purpose} takes a scene on one grid and of one date. Give one input of "
            f"{scene.attrs['source']} at a time, without --crs, --resolution and --by-date, or in "
            "Python one date with .isel(time=0)."
        )
    return scene


def _opened(source: Any, options: OpeningOptions) -> xr.DataArray:
    if (placement := Placement.of(source)) is not None:
        return _reopened(source, placement, options)
    plan = plan_scene(source, options)
    return lazy_sheet(plan, options) if isinstance(plan, Sheet) else lazy_scene(*plan, options)


def _reopened(sheet: xr.DataArray, placement: Placement, options: OpeningOptions) -> xr.DataArray:
    """Open a sheet of inputs again, whose values or bands the user may have changed."""
    is_whole = all(
        dim in sheet.dims and dim in sheet.coords and np.array_equal(sheet[dim], np.arange(size))
        for dim, size in zip("yx", placement.sheet_shape, strict=True)
    )
    moves = (options.crs, options.resolution, options.bbox, options.by_date or None)
    if not is_whole or any(option is not None for option in moves):
        raise InvalidInputError(
            f"This scene holds {placement.name} side by side, so it cannot be cut or placed anew. "
            "Open the inputs again with bbox, crs, resolution and by_date as you want them."
        )
    plan = plan_scene(sheet, options)
    if isinstance(plan, Sheet):
        raise InvalidInputError(
            f"This scene holds {placement.name} side by side, and cannot be given a time axis. "
            "Open the inputs of all dates together, with by_date=True."
        )
    layout, masks = plan
    # The same pixels with another placement are another scene, to a job that is resumed.
    cubes = [replace(c, stamp=tokenize(c.array, placement.token)) for c in layout.cubes]
    scene = lazy_scene(replace(layout, cubes=cubes), masks, options)
    placement.attach(scene)
    return scene
