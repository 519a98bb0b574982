"""What was understood of a scene, as plain values."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scene_unmix.collections.joining import Sheet
from scene_unmix.collections.planning import plan_scene
from scene_unmix.conventions.wording import date_names
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.options import OpeningOptions


def describe_scene(source: Any, **options: Any) -> dict[str, Any]:
    """Describe what `open_scene` would make of the same arguments, in values fit for JSON.

    No pixel is read. The facts about storage are those of the first file, and ``packings`` has
    each way in which the inputs store their values. For a scene with a lookup table, or inputs that
    lie side by side, the CRS and transform are those of the maps. ``height`` and ``width`` then
    span all of those inputs, and ``shapes`` has the rows and columns of each.
    """
    plan, dates = plan_scene(source, OpeningOptions(**options)), None
    ortho_shape: list[int] | None
    if isinstance(plan, Sheet):
        layout, masks = plan.whole, [mask for own in plan.masks for mask in own]
        grid, ortho_shape = plan.placement.target.grid, list(plan.placement.target.shape)
        dates, shapes = plan.placement.dates, [own.shape for own in plan.layouts]
    else:
        (layout, masks), lookup = plan, plan[0].lookup
        grid, ortho_shape = (lookup.grid, list(lookup.shape)) if lookup else (layout.grid, None)
        shapes = [layout.shape]
    first, keep, (height, width) = layout.cubes[0], layout.keep, layout.shape
    wavelength = None if first.bands.wavelength is None else first.bands.wavelength[keep].tolist()
    nodata = [value for cube in layout.cubes for value in cube.nodata]
    nodata += [low for cube in layout.cubes for low, high, _ in cube.missing if low == high]
    layers = [layer.name for mask in masks for layer in mask.layers if layer.name]
    return {
        "source": layout.name,
        "format": first.format,
        "files": len(layout.sources),
        "variable": first.variable,
        "bands": int(keep.sum()),
        "height": height,
        "width": width,
        "shapes": [list(shape) for shape in shapes],
        "dtype": layout.dtype.name,
        "stored_dtype": first.array.dtype.name,
        "stored_chunks": None if first.chunks is None else list(first.block),
        "scale": _one_or_each(first.scale),
        "offset": _one_or_each(first.offset),
        "packings": _packings(layout.cubes),
        "nodata": sorted({float(v) for v in nodata if np.isfinite(v)}),
        "mask": ", ".join(dict.fromkeys(mask.layout.name for mask in masks)) or None,
        "mask_layers": list(dict.fromkeys(layers)),
        "flagged_bands": layout.numbers[layout.flagged].tolist(),
        "excluded_bands": layout.numbers[layout.excluded].tolist(),
        "wavelength_range": wavelength and [min(wavelength), max(wavelength)],
        "wavelengths": wavelength,
        "band_names": None if first.bands.names is None else first.bands.names[keep].tolist(),
        "crs": grid.crs.to_string() if grid.crs else None,
        "transform": None if grid.transform is None else list(grid.transform[:6]),
        "ortho_shape": ortho_shape,
        "dates": None if dates is None else date_names(dates),
        "tile_shape": list(layout.tile),
        "tiles": sum(ceil(h / layout.tile[0]) * ceil(w / layout.tile[1]) for h, w in shapes),
        "bytes": int(keep.sum()) * sum(h * w for h, w in shapes) * layout.dtype.itemsize,
    }


def _packings(cubes: Sequence[Cube]) -> list[dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for cube in cubes:
        own = {
            "stored_dtype": cube.array.dtype.name,
            "scale": _one_or_each(cube.scale),
            "offset": _one_or_each(cube.offset),
        }
        found.setdefault(repr(own), own | {"inputs": []})["inputs"].append(cube.name)
    return list(found.values())


def _one_or_each(values: ArrayLike) -> float | list[float]:
    each = np.ravel(values).astype(float).tolist()
    return each[0] if len(set(each)) == 1 else each
