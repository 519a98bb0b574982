"""Reduce a result of any size, in one pass, to small maps and tables of its fractions."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.pipeline.summing.cells import add_cells, cell_sums, no_sums, stack, to_means
from scene_unmix.pipeline.summing.ground import Ground
from scene_unmix.pipeline.tiles.running import Tile, map_tiles
from scene_unmix.results.contents import flag_words
from scene_unmix.results.layers import MAPS, MATERIAL_MAPS

# Cells along the longer side of a reduced map: as many as a figure shows, at 4 MB a layer.
MAX_CELLS = 1000
# The maps that have a table, with what its rows are. Cover tells all that ``dominant`` does.
_FRACTIONS = {"abundance": "endmember", "cover": "material", "dominant": "material"}
_PIXEL_MAPS = ("rmse", "angle", "brightness")
# A fraction further below zero than this is no rounding error, and so is a change.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Summary:
    """What the plots and the tables need of a result.

    Attributes
    ----------
    maps : dict of ndarray
        Means in cells of `cell_size` pixels, of those that the result has: ``abundance`` and
        ``cover`` (layer, rows, columns), and ``rmse``, ``angle`` and ``brightness`` (rows,
        columns). Without cover, ``dominant`` has the share of pixels that each material leads.
    counts : ndarray
        The pixels with data in each cell.
    tables : dict of pandas.DataFrame
        For each of `maps` that has layers, as ``result.unmix.table`` describes it.
    means : dict of float
        The mean of each two-dimensional map over the `n_valid` pixels that hold data.
    worst_pixel : tuple of int or None
        Row and column of the largest ``rmse``.
    is_change : bool
        Whether this is the difference of two results, as values below zero show.
    """

    maps: dict[str, NDArray]
    counts: NDArray
    cell_size: int
    tables: dict[str, pd.DataFrame]
    n_valid: int
    means: dict[str, float]
    worst_pixel: tuple[int, int] | None
    is_change: bool


def summarise(result: xr.Dataset, size: int | None = None) -> Summary:
    """Read `result` once, where its data is, and bring back only sums over cells of `size`."""
    index = _places(result)
    if not result.attrs.get("complete", True):
        warnings.warn(
            "This result is unfinished, so its plots and table cover only the tiles written so "
            "far. Run the same command again to finish it.",
            UnmixWarning,
            stacklevel=3,
        )
    layers, size = stack([result[name] for name in index]), size or cell_size(result)
    count = max(place.stop for place in index.values())
    sums, wins = no_sums((count, *layers.shape[1:]), size), np.zeros(count, np.int64)
    worst, is_change = [], False
    reduce = partial(_reduce_tile, size=size, index=index)
    for tile, (cells, led, pixel, is_negative) in map_tiles(layers, reduce, label="Summarising"):
        add_cells(sums, cells, tile, size)
        wins += led
        worst += pixel
        is_change |= is_negative

    totals = sums.sum(axis=(1, 2), dtype=np.float64)
    per_pixel = 1 / totals[-1] if totals[-1] else np.nan
    tables = {}
    for name, at in index.items():
        if dim := _FRACTIONS.get(name):
            columns = {
                "share": totals[at] * per_pixel,
                "dominant_share": wins[at] * (np.nan if is_change else per_pixel),
                "pixels": totals[at],
                "area_m2": _areas(result, sums[at], size),
            }
            labels = pd.Index(result[dim].values, name=dim)
            tables[name] = pd.DataFrame(columns | _matches(result, dim), labels)
    maps = to_means(sums)
    return Summary(
        maps={name: maps[at if name in tables else at.start] for name, at in index.items()},
        counts=sums[-1],
        cell_size=size,
        tables=tables,
        n_valid=int(totals[-1]),
        means={key: totals[at.start] * per_pixel for key, at in index.items() if key not in tables},
        worst_pixel=max(worst)[1:] if worst else None,
        is_change=is_change,
    )


def cell_size(maps: xr.Dataset | xr.DataArray) -> int:
    """Give the side, in pixels, of the square cells into which `maps` are reduced."""
    return -(-max(maps.sizes["y"], maps.sizes["x"]) // MAX_CELLS)


def require(result: xr.Dataset, *variables: str, one_date: bool = True) -> None:
    """Refuse a Dataset that lacks one of a result's variables, or has lost its dimensions."""
    for name in variables:
        if name not in result:
            raise InvalidInputError(
                f"This needs the variable {name!r}, and the Dataset has only "
                f"{list(result.data_vars)}. {_how_to_get(result, name)}"
            )
        if name not in MAPS:
            continue
        dims = (*filter(None, [MAPS[name]]), "y", "x")
        if one_date and "time" in result[name].dims:
            raise InvalidInputError(
                "This shows one date, and the result is a series. Choose a date, as in "
                "result.isel(time=0), or compare dates with plot_series() and plot_change()."
            )
        if set(result[name].dims) - {"time"} != set(dims):
            raise InvalidInputError(
                f"{name!r} has dimensions {result[name].dims}, not ({', '.join(dims)}). Select "
                f"with a list, as in .isel({dims[0]}=[0]), to keep a dimension."
            )


def are_materials_reordered(result: xr.Dataset) -> bool:
    """Tell whether the materials are in another order than the one that ``dominant`` numbers."""
    if "dominant" not in result or "material" not in result.dims:
        return False
    numbered = result["dominant"].attrs.get("flag_meanings", "").split()
    present = flag_words(result["material"].values)
    return present != numbered and sorted(present) == sorted(numbered)


def require_numbered_materials(result: xr.Dataset) -> None:
    """Refuse a ``dominant`` whose numbers are no longer places among the result's materials."""
    if "dominant" not in result or "material" not in result.dims:
        return
    # NetCDF gives a list of one back as a number.
    count = np.size(result["dominant"].attrs.get("flag_values", []))
    if count not in (0, result.sizes["material"]):
        raise InvalidInputError(
            "'dominant' numbers all of the result's materials, and some were left out here. "
            "Use the whole result, or drop 'dominant'."
        )
    if are_materials_reordered(result):
        raise InvalidInputError(
            "'dominant' numbers the result's materials in their first order, and they are in "
            "another here. Keep that order, or drop 'dominant'."
        )


def _how_to_get(result: xr.Dataset, name: str) -> str:
    if name in MATERIAL_MAPS or name == "material_spectra":
        return 'To get materials, unmix again with "cover" among maps= (--maps).'
    if name in MAPS and "maps" in result.attrs:
        return f'Unmix again with "{name}" among maps= (--maps).'
    return "Use a result of unmix, map_abundances or open_result."


def _places(result: xr.Dataset) -> dict[str, slice]:
    """Choose the maps to reduce, and say where the layers of each lie among all."""
    names = [name for name in (*_FRACTIONS, *_PIXEL_MAPS) if name in result]
    if "dominant" in names and ("cover" in names or "material" not in result.dims):
        names.remove("dominant")
    require(result, *names or ["abundance"])
    if "dominant" in names:
        require_numbered_materials(result)
    sizes = [result.sizes[_FRACTIONS[name]] if name in _FRACTIONS else 1 for name in names]
    ends = np.cumsum(sizes).tolist()
    return {name: slice(end - n, end) for name, n, end in zip(names, sizes, ends, strict=True)}


def _reduce_tile(
    block: NDArray, tile: Tile, size: int, index: dict[str, slice]
) -> tuple[NDArray, NDArray, list[tuple[float, int, int]], bool]:
    """Give cell sums, the pixels that each layer leads, any worst pixel, and if any is negative."""
    valid = np.isfinite(block[0])
    is_negative = bool((block < -_ROUNDING).any())
    if at := index.get("dominant"):
        leads = block[at.start] == np.arange(at.stop - at.start)[:, None, None]
        leads = np.where(valid, leads, np.float32(np.nan))
        block = np.concatenate([block[: at.start], leads, block[at.start + 1 :]])
    wins, worst = np.zeros(len(block), np.int64), []
    for name, at in index.items():
        if name in _FRACTIONS:
            wins[at] = np.bincount(block[at].argmax(axis=0)[valid], minlength=at.stop - at.start)
    if "rmse" in index and valid.any():
        rmse = np.where(valid, block[index["rmse"].start], -np.inf)
        row, col = divmod(int(rmse.argmax()), tile.width)
        worst.append((float(rmse[row, col]), tile.row + row, tile.col + col))
    return cell_sums(block, tile, size), wins, worst, is_negative


def _areas(result: xr.Dataset, pixels: NDArray, size: int) -> list[float]:
    """Weigh the pixels of each material in each cell by the area of a pixel there."""
    rows, cols = (
        (starts + np.minimum(starts + size, length)) / 2
        for length in (result.sizes["y"], result.sizes["x"])
        for starts in [np.arange(0, length, size)]
    )
    area = Ground.of(result).pixel_area(rows, cols)
    # Cells with no data may lie off the edge of the projection, where area has no meaning.
    area = np.where(pixels.any(axis=0), area, 0.0 if np.ndim(area) else area)
    return [float((layer * area).sum()) for layer in pixels]


def _matches(result: xr.Dataset, dim: str) -> dict[str, NDArray]:
    """Give what naming recorded of each endmember, or of each material's best matched one."""
    keys = [
        str(name)
        for name, coord in result.coords.items()
        if coord.dims == ("endmember",) and str(name).startswith(("match", "runner_up"))
    ]
    matches = pd.DataFrame({key: result[key].values.tolist() for key in keys})
    if dim == "material":
        if not {"match_angle", "material_of"} <= set(result.coords):
            return {}
        matches.index = result["material_of"].values.tolist()
        matches = matches.sort_values("match_angle", kind="stable")
        matches = matches[~matches.index.duplicated()].reindex(result[dim].values.tolist())
    return {key: matches[key].to_numpy() for key in keys}
