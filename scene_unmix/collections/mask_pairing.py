"""Which of the user's masks belong to each of several inputs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scene_unmix.collections.dates import as_moment, each_date, moment_of
from scene_unmix.conventions.wording import date_names, listed
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.arrangement import grid_difference, offset_on_grid
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.masks import open_masks
from scene_unmix.scenes.options import OpeningOptions


def pair_masks(
    cubes: Sequence[Cube], dates: np.ndarray | None, options: OpeningOptions
) -> list[list[Cube]]:
    """Give each cube its masks: by date where they have one, and then by place or by order."""
    mask = options.mask
    if dates is not None and isinstance(mask, np.ndarray | da.Array) and mask.ndim == 3:
        # Labels that are no dates, such as years, would be compared with the steps' numbers.
        labels = {"time": dates} if dates.dtype.kind != "M" and len(mask) == len(dates) else None
        options = replace(options, mask=xr.DataArray(mask, labels, ("time", "y", "x")))
    masks = each_date(open_masks(options))
    if not masks:
        return [[] for _ in cubes]
    if dates is None:
        refuse_series(masks, cubes[0].name)
        return _by_place(cubes, masks)
    keys = _keys(masks, cubes, dates)
    steady = [mask for mask, key in zip(masks, keys, strict=True) if key is None]
    if len(steady) == len(masks) == len(cubes) and _repeat_a_place(masks):
        raise InvalidInputError(
            f"The masks {listed(mask.name for mask in masks)} state no dates, so it is not clear "
            "whether each is for one date or for all. Put its date in each file's name, or join "
            "them into one mask."
        )
    paired = _by_place(cubes, steady) if steady else [[] for _ in cubes]
    dated = defaultdict(list)
    for one, key in zip(masks, keys, strict=True):
        dated[key].append(one)
    for date in np.unique(dates) if len(steady) < len(masks) else ():
        members = np.flatnonzero(dates == date).tolist()
        if not (own := dated.get(date) or dated.get(_day(date))):
            raise InvalidInputError(
                f"The mask has dates, but none is {date_names([date])[0]}, the date of "
                f"{cubes[members[0]].name}. Give a mask for every date, or one that has no date."
            )
        for member, found in zip(members, _by_place([cubes[m] for m in members], own), strict=True):
            paired[member] += found
    return paired


def refuse_series(masks: Sequence[Cube], name: str) -> None:
    """Raise if a mask has a time axis, for a scene that has none."""
    for mask in masks:
        if mask.steps or mask.is_step:
            raise InvalidInputError(
                f"The mask ({mask.name}) has several dates, and {name} is no series. Give the mask "
                "of one date, in Python with .isel(time=0), or give --by-date."
            )


def _keys(masks: Sequence[Cube], cubes: Sequence[Cube], dates: np.ndarray) -> list[Any]:
    """Give the date of the series that each mask is for, or None if it is for all."""
    if dates.dtype.kind != "M":
        return [mask.date if mask.is_step else None for mask in masks]
    known = {moment_of(cube): date for cube, date in zip(cubes, dates, strict=True)}
    known.pop(None, None)
    steps = [mask for mask in masks if mask.is_step and as_moment(mask.date) is None]
    if steps and (len(steps) != len(cubes) or len(steps) != len(masks)):
        raise InvalidInputError(
            f"The mask ({steps[0].name}) has {len(steps)} steps with no dates, for {len(cubes)} "
            "inputs. Give it a time coordinate."
        )
    if steps:
        return list(dates)
    moments = [moment_of(mask) for mask in masks]
    return [None if moment is None else known.get(moment, _day(moment)) for moment in moments]


def _day(date: Any) -> Any:
    is_date = isinstance(date, np.datetime64)
    return date.astype("datetime64[D]").astype("datetime64[ns]") if is_date else date


def _repeat_a_place(masks: Sequence[Cube]) -> bool:
    return len({(mask.grid.transform, mask.shape[1:]) for mask in masks}) < len(masks)


def _by_place(cubes: Sequence[Cube], masks: Sequence[Cube]) -> list[list[Cube]]:
    """Pair masks with the cubes that they lie on or, if they have no grid, were taken with."""
    placed = [mask for mask in masks if mask.grid.transform is not None]
    loose = [mask for mask in masks if mask.grid.transform is None]
    moments = [moment_of(mask) for mask in loose]
    paired = []
    for index, cube in enumerate(cubes):
        found = [mask for mask in placed if _lies_on(mask, cube)]
        moment = moment_of(cube) if loose else None
        same = [
            m for m, own in zip(loose, moments, strict=True) if own is not None and own == moment
        ]
        is_sensors = cube.lookup is not None or cube.swath is not None
        if same and len(same) < len(loose):
            found += same
        elif len(cubes) == 1 or not (is_sensors or len(loose) > 1):
            found += loose
        elif len(loose) == len(cubes) and _may_match(moment, moments[index]):
            found.append(loose[index])
        if not found:
            raise InvalidInputError(
                f"None of the masks ({listed(mask.name for mask in masks)}) is on the grid of "
                f"{cube.name}, or has its time in its name. Give each input a mask on its own grid."
            )
        paired.append(found)
    return paired


def _may_match(first: np.datetime64 | None, second: np.datetime64 | None) -> bool:
    """Tell whether two moments may be one, if either may be unknown or only a day."""
    if first is None or second is None:
        return True
    return bool(first in (second, _day(second)) or second == _day(first))


def _lies_on(mask: Cube, cube: Cube) -> bool:
    if cube.grid.transform is None:
        return mask.shape[1:] == cube.shape[1:]
    if mask.grid.crs is None:
        mask = replace(mask, grid=replace(mask.grid, crs=cube.grid.crs))
    if grid_difference(cube, mask):
        return False
    start = np.array(offset_on_grid(cube, mask))
    return bool(((start < cube.shape[1:]) & (start + mask.shape[1:] > 0)).all())
