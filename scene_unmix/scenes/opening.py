"""The scene: a lazy ``(band, y, x)`` array of floats, whatever it was read from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from scene_unmix.conventions.wording import number_ranges
from scene_unmix.scenes.arrangement import arrange
from scene_unmix.scenes.cube import BAND_NUMBER_ATTRS, Cube
from scene_unmix.scenes.layout import Layout
from scene_unmix.scenes.lazy import Windows, array_name, fingerprint, lazy_pixels
from scene_unmix.scenes.masks import Mask
from scene_unmix.scenes.notices import warn
from scene_unmix.scenes.options import OpeningOptions
from scene_unmix.scenes.places.grid import COLUMNS, ROWS
from scene_unmix.scenes.places.swath import COORDINATES

# A mosaic lists its files in its attributes, which must stay small, up to this many:
# enough for a file for each of Hyperion's 242 bands.
MOST_TILES_NAMED = 250

_DIMS = ("band", "y", "x")
_NANOMETRES = {"units": "nm"}
_LABELS = {*_DIMS, "wavelength", "fwhm", "band_name", "spatial_ref", COLUMNS, ROWS, *COORDINATES}


class Part(NamedTuple):
    """An input, its rows and columns in the scene, and how its values are packed."""

    name: str
    rows: range
    cols: range
    packing: str


def plan_layout(cubes: Sequence[Cube], options: OpeningOptions) -> Layout:
    """Work out the layout of cubes on one grid. No pixel is read."""
    layout = (
        Layout.of(cubes, arrange(cubes))
        .with_nodata(options.nodata)
        .excluding(options.exclude_wavelengths)
        .within(options.bbox)
        .tiled(options.chunks)
    )
    if cubes[0].unplaced and layout.grid.transform is None:
        fix = ". To put them on one, give --crs" * (cubes[0].swath is not None)
        warn(f"The maps of {layout.name} will be on no map grid: {cubes[0].unplaced}{fix}.")
    return layout


def lazy_scene(layout: Layout, masks: Sequence[Mask], options: OpeningOptions) -> xr.DataArray:
    """Make the scene that a layout describes."""
    scene = labelled_scene(*masked_pixels(layout, masks, options), layout, masks)
    if not (masks or any(isinstance(cube.array, xr.Variable) for cube in layout.cubes)):
        scene.encoding["windows"] = Windows(layout)
    if (swath := layout.cubes[0].swath) is not None:
        scene = swath.attach(scene, *(-start for start in layout.origins[0]))
    if layout.lookup is not None:
        layout.lookup.attach(scene)
    return scene


def masked_pixels(
    layout: Layout, masks: Sequence[Mask], options: OpeningOptions
) -> tuple[da.Array, str]:
    """Give a layout's pixels, and a string that changes when they do."""
    token, bands = fingerprint(layout), layout.cubes[0].bands
    if options.wavelengths is not None:
        token = tokenize(token, bands.wavelength, bands.fwhm)
    pixels = lazy_pixels(layout, token)
    for hidden in masks:
        token = f"{token}-{hidden.token}"
        pixels = hidden.apply(pixels, array_name(token, layout.tile))
    return pixels, token


def labelled_scene(
    pixels: da.Array, token: str, layout: Layout, masks: Sequence[Mask]
) -> xr.DataArray:
    """Give pixels the bands, the grid and the sources of a layout."""
    if layout.flagged.any():
        warn(
            f"Dropped {layout.flagged.sum()} of {len(layout.flagged)} bands, flagged as bad in "
            f"{layout.name}: {number_ranges(layout.numbers[layout.flagged])}."
        )
    scene = _label(xr.DataArray(pixels, dims=_DIMS, name="scene"), layout)
    cubes = [*layout.cubes, *(cube for hidden in masks for cube in hidden.layout.cubes)]
    inputs = tuple(dict.fromkeys(file for cube in cubes for file in cube.files))
    scene.encoding.update(fingerprint=token, inputs=inputs, parts=_parts(layout))
    # A coordinate keeps its encoding through arithmetic, so the files stay safe from overwriting.
    scene["band"].encoding["inputs"] = inputs
    return scene


def is_scene(source: Any) -> bool:
    """Tell whether this came from `open_scene` and has the same pixels and labels still."""
    if not isinstance(source, xr.DataArray) or source.dims != _DIMS or source.chunks is None:
        return False
    name = array_name(source.encoding.get("fingerprint", ""), source.data.chunksize[1:])
    return (
        source.data.name == name
        and set(source.coords) <= _LABELS
        and source["band"].attrs == BAND_NUMBER_ATTRS
        and ("wavelength" not in source.coords or source["wavelength"].attrs == _NANOMETRES)
    )


def _label(scene: xr.DataArray, layout: Layout) -> xr.DataArray:
    bands, keep = layout.cubes[0].bands, layout.keep
    coords = {"band": ("band", layout.numbers[keep], BAND_NUMBER_ATTRS)}
    for name, values in (("wavelength", bands.wavelength), ("fwhm", bands.fwhm)):
        if values is not None:
            coords[name] = ("band", values[keep], _NANOMETRES)
    if bands.names is not None:
        coords["band_name"] = ("band", bands.names[keep], {})
    scene = layout.grid.attach(scene.assign_coords(coords))
    scene.attrs.update(source=layout.name, source_bands=bands.total or len(keep))
    in_file = layout.numbers if bands.total is None else np.arange(1, int(bands.total) + 1)
    if dropped := np.setdiff1d(in_file, layout.numbers[keep]).tolist():
        scene.attrs["dropped_bands"] = dropped
    if 1 < len(layout.sources) <= MOST_TILES_NAMED:
        scene.attrs["source_tiles"] = layout.sources
    return scene


def _parts(layout: Layout) -> tuple[Part, ...]:
    parts = []
    for cube, *spans in layout.placed():
        rows, cols = (
            range(max(span.start, 0), min(span.stop, size))
            for span, size in zip(spans, layout.shape, strict=True)
        )
        parts.append(Part(cube.name, rows, cols, f"{cube.stored_type} {np.max(cube.scale):.0e}"))
    return tuple(parts)
