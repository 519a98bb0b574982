"""The user's mask of pixels to leave out, such as clouds or water."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from scene_unmix.conventions.wording import listed
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.arrangement import is_covered, offset_on_grid
from scene_unmix.scenes.cube import Cube, Layer
from scene_unmix.scenes.decoding.source import Hints
from scene_unmix.scenes.format_table import open_cubes
from scene_unmix.scenes.layout import Layout
from scene_unmix.scenes.lazy import fingerprint, lazy_pixels
from scene_unmix.scenes.options import OpeningOptions
from scene_unmix.scenes.sensors.table import AS_A_MASK
from scene_unmix.storage import Location

# Layers named in one message: PACE has as many flags as bits.
MOST_LAYERS = 32

_FLAG = re.compile(r"flag|mask|nodata", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Mask:
    """One file or array laid over a scene, and the layers of it that hide a pixel."""

    layout: Layout
    layers: tuple[Layer, ...]

    @property
    def token(self) -> str:
        """A string that changes with the file and the layers."""
        tests = [(layer.bits, layer.value) for layer in self.layers]
        own = fingerprint(self.layout)
        return own if set(tests) == {(None, None)} else tokenize(own, repr(self.layers))

    def apply(self, pixels: da.Array, name: str) -> da.Array:
        """Make the masked pixels NaN in every band."""
        read = np.flatnonzero(self.layout.keep).tolist()
        layers = tuple(layer._replace(band=read.index(layer.band)) for layer in self.layers)
        values = lazy_pixels(self.layout, fingerprint(self.layout))
        meta = np.empty((0, 0, 0), pixels.dtype)
        hide = partial(_hide, layers)
        return da.map_blocks(hide, pixels, values, name=name, chunks=pixels.chunks, meta=meta)


def open_masks(options: OpeningOptions) -> list[Cube]:
    """Describe each file or array of the user's mask."""
    if options.mask is None:
        if _wanted(options.mask_layers):
            raise InvalidInputError(
                "--mask-layers chooses among the layers of a mask. Give --mask."
            )
        return []
    return open_cubes(_source(options.mask), Hints(flat=True), options.storage_options)


def lay_masks(scene: Layout, cubes: Sequence[Cube], mask_layers: Any) -> list[Mask]:
    """Lay each mask over a scene: by place if both are on a map grid, and otherwise by shape."""
    if not cubes:
        return []
    cubes, wanted = [_as_mask(cube) for cube in cubes], _wanted(mask_layers)
    masks = [
        _lay(c, layers, scene)
        for c, layers in zip(cubes, _choose(cubes, wanted, scene), strict=True)
        if layers
    ]
    windows = [(rows, cols) for mask in masks for _, rows, cols in mask.layout.placed()]
    for _, rows, cols in scene.placed():
        inside = [
            range(max(r.start, 0), min(r.stop, n))
            for r, n in zip((rows, cols), scene.shape, strict=True)
        ]
        if not is_covered(inside[0], inside[1], windows):
            raise InvalidInputError(
                f"The mask ({listed(cube.name for cube in cubes)}) does not cover all of "
                f"{scene.name}. Extend the mask, or take the part that it covers with --bbox."
            )
    return [mask for mask in masks if mask.layout.placed()]


def _source(mask: Any) -> Any:
    is_files = isinstance(mask, list) and all(
        isinstance(m, str | os.PathLike | Location) for m in mask
    )
    return (
        xr.DataArray(mask)
        if isinstance(mask, np.ndarray | da.Array | list) and not is_files
        else mask
    )


def _wanted(layers: Any) -> list[str]:
    items = [] if layers is None else np.ravel(np.array(layers, object)).tolist()
    return [name.strip() for item in items for name in str(item).split(",") if name.strip()]


def _as_mask(cube: Cube) -> Cube:
    cube = next(filter(None, (describe(cube) for describe in AS_A_MASK)), cube)
    # An offset would turn the zeros that mean "keep" into something else.
    return replace(cube, scale=1.0, offset=0.0, lookup=None)


def _layers(cube: Cube) -> list[Layer]:
    """List what can be chosen by name: the bands, and the meanings of their values."""
    names = [] if cube.bands.names is None else cube.bands.names.tolist()
    if not names and cube.shape[0] == 1 and cube.variable:
        names = [cube.variable]
    return [*(Layer(name, band) for band, name in enumerate(names)), *cube.flags]


def _choose(cubes: Sequence[Cube], wanted: list[str], scene: Layout) -> list[list[Layer]]:
    """Give the layers of each cube that hide a pixel."""
    if not wanted:
        return [_usual_layers(cube, scene) for cube in cubes]
    chosen: list[list[Layer]] = [[] for _ in cubes]
    for name in wanted:
        found = [_matching(cube, name) for cube in cubes]
        if not any(found):
            raise InvalidInputError(f"The mask has no layer {name!r}. {_offer(cubes)}")
        chosen = [[*before, *more] for before, more in zip(chosen, found, strict=True)]
    return chosen


def _matching(cube: Cube, name: str) -> list[Layer]:
    if name.isdecimal():
        return [Layer(name, int(name) - 1)] if 1 <= int(name) <= cube.shape[0] else []
    return [layer for layer in _layers(cube) if _plain(layer.name) == _plain(name)]


def _plain(name: str) -> str:
    """Write "Cloud flag", "beta_cloud_mask" and "cloud" alike."""
    return re.sub(r"^.*/|^beta_|[\W_]+(flag|mask)s?$|[\W_]", "", name.lower())


def _usual_layers(cube: Cube, scene: Layout) -> list[Layer]:
    if len(cube.hidden) == cube.shape[0] == len(scene.keep):  # One for each band of the scene.
        return [layer for layer in cube.hidden if scene.keep[layer.band]]
    if cube.hidden or cube.shape[0] == 1:
        return list(cube.hidden) or [Layer("")]
    names = () if cube.bands.names is None else cube.bands.names
    if flags := [Layer(name, band) for band, name in enumerate(names) if _FLAG.search(name)]:
        return flags
    raise InvalidInputError(
        f"The mask ({cube.name}) has {cube.shape[0]} bands, and none is called a flag. "
        + _offer([cube])
    )


def _offer(cubes: Sequence[Cube]) -> str:
    names = dict.fromkeys(repr(layer.name) for cube in cubes for layer in _layers(cube))
    count = max(cube.shape[0] for cube in cubes)
    choices = [f"numbers from 1 to {count}"] * (count > 1)
    choices += [f"some of {listed(names, MOST_LAYERS)}"] * bool(names)
    return f"Give --mask-layers {', or '.join(choices)}." if choices else "Leave out --mask-layers."


def _lay(cube: Cube, layers: list[Layer], scene: Layout) -> Mask:
    unused = ~np.isin(np.arange(cube.shape[0]), [layer.band for layer in layers])
    layout = Layout(
        [cube], [_origin(cube, scene)], scene.shape, scene.grid, np.zeros_like(unused), unused
    )
    return Mask(replace(layout, tile=scene.tile, is_mask=True), tuple(layers))


def _origin(mask: Cube, scene: Layout) -> tuple[int, int]:
    """Give the scene's row and column at which the mask starts."""
    first = scene.cubes[0]
    if mask.grid.transform is not None and first.grid.transform is not None:
        placed = replace(mask, grid=replace(mask.grid, crs=mask.grid.crs or first.grid.crs))
        row, col = offset_on_grid(first, placed)
        return row + scene.origins[0][0], col + scene.origins[0][1]
    rows, cols = scene.extent
    whole = (rows.stop - rows.start, cols.stop - cols.start)
    if mask.shape[1:] == whole:
        return rows.start, cols.start
    if mask.shape[1:] == scene.shape:
        return 0, 0
    grid = " in the sensor's grid" if scene.lookup else ""
    raise InvalidInputError(
        f"The mask ({mask.name}) has {mask.shape[1]} × {mask.shape[2]} pixels but {scene.name} has "
        f"{whole[0]} × {whole[1]}{grid}. Give a mask of the same size."
    )


def _hide(layers: tuple[Layer, ...], block: np.ndarray, mask: np.ndarray) -> np.ndarray:
    hidden = np.zeros(block.shape[1:], bool)
    for layer in layers:
        is_known = ~np.isnan(mask[layer.band])  # A mask hides nothing where it has no data.
        values = np.nan_to_num(mask[layer.band])
        if layer.bits is not None:
            values = values.astype(np.int64) & layer.bits
        hidden |= is_known & (values != 0 if layer.value is None else values == layer.value)
    if hidden.any():
        block = block.copy(order="K")
        block[:, hidden] = np.nan
    return block
