"""From what the user named to the plan of a scene: on one grid, or a sheet of inputs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scene_unmix.collections.dates import days_of, each_date, labels_of
from scene_unmix.collections.joining import Sheet, plan_sheet, require_one_grid
from scene_unmix.collections.mask_pairing import pair_masks, refuse_series
from scene_unmix.collections.stac.cubes import open_items
from scene_unmix.collections.stac.documents import holds_json, is_stac
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.arrangement import check_bands, in_one_band_order
from scene_unmix.scenes.bands.given import with_wavelengths
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.source import Hints
from scene_unmix.scenes.format_table import open_cubes
from scene_unmix.scenes.layout import Layout
from scene_unmix.scenes.masks import Mask, lay_masks, open_masks
from scene_unmix.scenes.opening import plan_layout
from scene_unmix.scenes.options import OpeningOptions


def plan_scene(source: Any, options: OpeningOptions) -> tuple[Layout, list[Mask]] | Sheet:
    """Work out the layout of a scene and of its masks. No pixel is read."""
    cubes, own_masks = _open(list(source) if isinstance(source, Iterator) else source, options)
    cubes = in_one_band_order(each_date(cubes))
    if options.wavelengths is not None:
        # Once all have the same wavelengths, other names or numbers of bands would go unseen.
        check_bands([cube for cube in cubes if cube.bands.wavelength is None])
    cubes = with_wavelengths(cubes, options.wavelengths, options.storage_options)
    check_bands(cubes)
    dates = _dates(cubes, options.by_date)
    if (
        dates is not None
        or options.crs is not None
        or options.resolution is not None
        or (len(cubes) > 1 and (own_masks or any(cube.lookup for cube in cubes)))
    ):
        return plan_sheet(cubes, dates, own_masks or pair_masks(cubes, dates, options), options)
    require_one_grid(cubes)
    layout, masks = plan_layout(cubes, options), own_masks[0] if own_masks else open_masks(options)
    refuse_series(masks, layout.name)
    return layout, lay_masks(layout, masks, options.mask_layers)


def _open(source: Any, options: OpeningOptions) -> tuple[list[Cube], list[list[Cube]] | None]:
    """Describe the cubes, and the masks of each if a catalogue names them."""
    if not is_stac(source):
        hints = Hints(options.variable, options.band_axis)
        try:
            return open_cubes(source, hints, options.storage_options), None
        except InvalidInputError:
            if not holds_json(source, options.storage_options):
                raise
    return open_items(source, options)


def _dates(cubes: list[Cube], by_date: bool) -> np.ndarray | None:
    """Give the date of each cube, if they make a series."""
    are_steps = [cube.is_step for cube in cubes]
    if all(are_steps):
        labels = labels_of(cubes)
        return days_of(cubes) if by_date and labels.dtype.kind == "M" else labels
    if any(are_steps) and not by_date:
        raise InvalidInputError(
            f"{cubes[are_steps.index(True)].name} has several dates but "
            f"{cubes[are_steps.index(False)].name} has no time axis. Give --by-date to make one "
            "series of them."
        )
    return days_of(cubes) if by_date else None
