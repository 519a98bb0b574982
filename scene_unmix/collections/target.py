"""The grid that the maps of several inputs go onto."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pyproj
from affine import Affine
from rasterio.crs import CRS

from scene_unmix.collections.footings import Footing, OnGrid
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.cube import MAX_SIDE
from scene_unmix.scenes.layout import bounding_box
from scene_unmix.scenes.places.grid import PIXEL_TOLERANCE, Grid

# Cells may be this many times finer or coarser than the inputs' pixels. Anything more is most
# likely in the wrong unit, and a tile of such maps would not fit in memory.
MOST_FINER, MOST_COARSER = 100, 1000
# Digits of a suggested resolution: enough for 0.75 m, and too few to show a projection's scale.
SUGGESTED_DIGITS = 2
# Inputs over more degrees of longitude than three UTM zones get a grid of equal areas instead.
WIDEST_UTM, EQUAL_AREA = 18, "EPSG:6933"
# UTM ends at these latitudes, and the polar grids begin.
POLAR = {"EPSG:3413": (84, 90), "EPSG:3031": (-90, -80)}


@dataclass(frozen=True, eq=False)
class Target:
    """A grid and its size. `coarseness` is its cell's side over that of the finest input's."""

    grid: Grid
    shape: tuple[int, int]
    coarseness: float = 1.0

    @cached_property
    def frame(self) -> tuple[str, Affine]:
        """The CRS, as text, and the transform of a grid that has both."""
        assert self.grid.crs is not None
        assert self.grid.transform is not None
        return self.grid.crs.to_wkt(), self.grid.transform


@dataclass(frozen=True)
class Extent:
    """An input's ``(xmin, ymin, xmax, ymax)`` and the side of its pixels, in some CRS."""

    bounds: tuple[float, ...]
    pixel: float

    @classmethod
    def of(cls, name: str, footing: Footing, crs: CRS) -> "Extent":
        """Measure an input in `crs`."""
        (x, y), (rows, cols) = footing.mesh(crs.to_wkt())
        known = np.isfinite(x) & np.isfinite(y)
        if not (known.all() if isinstance(footing, OnGrid) else known.any()):
            raise InvalidInputError(f"{name} lies outside {crs}. Choose another --crs.")
        x, y = np.where(known, x, np.nan), np.where(known, y, np.nan)
        if crs.is_geographic and any((np.abs(np.diff(x, axis=k)) > 180).any() for k in (0, 1)):
            raise InvalidInputError(
                f"{name} crosses the meridian of 180°, where {crs} is cut. "
                + suggestion([footing], [name])
            )
        (x_down, x_across), (y_down, y_across) = (np.gradient(v, rows, cols) for v in (x, y))
        pixel = np.sqrt(np.nanmedian(np.abs(x_down * y_across - x_across * y_down)))
        bounds = np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)
        return cls(tuple(map(float, bounds)), float(pixel))


def suggestion(footings: Sequence[Footing], names: Sequence[str]) -> str:
    """Say which options would put these inputs on one grid."""
    crs = _usual_crs(footings)
    pixel = min(Extent.of(*pair, crs).pixel for pair in zip(names, footings, strict=True))
    code, size = crs.to_string(), f"{_rounded(pixel):g}"
    return (
        f"Choose the grid of the maps, for example with --crs {code} --resolution {size} "
        f'(in Python, crs="{code}", resolution={size}).'
    )


def choose_target(
    footings: Sequence[Footing], names: Sequence[str], crs: Any, resolution: Any, bbox: Any
) -> tuple[Target, list[Extent]]:
    """Make a north-up grid around the inputs, and give the extent of each in its CRS."""
    if resolution is not None and not (
        isinstance(resolution, Real) and 0 < float(resolution) < np.inf
    ):
        raise InvalidInputError(f"resolution must be one number above 0, not {resolution!r}.")
    crs = _shared_crs(footings, names) if crs is None else parsed_crs(crs)
    extents = [Extent.of(name, footing, crs) for name, footing in zip(names, footings, strict=True)]
    finest = min(extent.pixel for extent in extents)
    size = _rounded(finest) if resolution is None else float(resolution)
    if not 1 / MOST_FINER <= size / finest <= MOST_COARSER:
        unit = "degrees" if crs.is_geographic else crs.linear_units
        raise InvalidInputError(
            f"--resolution {size:g} is in the unit of {crs} ({unit}), in which the pixels of "
            f"{names[0]} measure {extents[0].pixel:.3g}. {suggestion(footings, names)}"
        )
    bounds = np.array([extent.bounds for extent in extents])
    low, high = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
    anchor = _anchor(footings[0], crs, size)
    low = np.floor((low - anchor) / size + PIXEL_TOLERANCE)
    high = np.ceil((high - anchor) / size - PIXEL_TOLERANCE)
    left, top = (anchor + size * np.array([low[0], high[1]])).tolist()
    width, height = np.maximum(high - low, 1).astype(int).tolist()
    target = Target(Grid(crs, Affine(size, 0, left, 0, -size, top)), (height, width), size / finest)
    return cropped(target, bbox, names), extents


def cropped(target: Target, bbox: Any, names: Sequence[str]) -> Target:
    """Take the part of a grid within any bounding box, and refuse one that is too large."""
    if bbox is not None:
        rows, cols = target.grid.window(bounding_box(bbox), target.shape)
        shape = (rows.stop - rows.start, cols.stop - cols.start)
        target = Target(target.grid.crop(rows, cols), shape, target.coarseness)
    if max(target.shape) > MAX_SIDE:
        raise InvalidInputError(
            f"The maps of {names[0]} and the other inputs would span {target.shape[0]:,} × "
            f"{target.shape[1]:,} pixels, past {MAX_SIDE:,} a side. Look for a stray input, or "
            "take a part with --bbox."
        )
    return target


def parsed_crs(crs: Any) -> CRS:
    """Check the user's CRS."""
    try:
        found = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        found = None
    if found is None or not (found.is_projected or found.is_geographic):
        raise InvalidInputError(f"--crs {crs!r} is no CRS of a map. Give one such as EPSG:32633.")
    code = found.to_epsg(100)
    return CRS.from_epsg(code) if code else CRS.from_wkt(found.to_wkt())


def _shared_crs(footings: Sequence[Footing], names: Sequence[str]) -> CRS:
    first, *others = (CRS.from_user_input(crs) for crs in dict.fromkeys(f.crs for f in footings))
    if any(other != first for other in others):
        raise InvalidInputError(
            f"{names[0]} and the other inputs are in several CRSs, so --resolution needs --crs "
            f"too. {suggestion(footings, names)}"
        )
    return first


def _usual_crs(footings: Sequence[Footing]) -> CRS:
    """Take the projection that most inputs have, or else one that suits their place."""
    stated = [footing.crs for footing in footings]
    crs = CRS.from_user_input(max(dict.fromkeys(stated), key=stated.count))
    if crs.is_projected and crs.to_epsg():
        return CRS.from_epsg(crs.to_epsg())
    meshes = (footing.mesh("EPSG:4326")[0] for footing in footings)
    longitude, latitude = np.transpose([_middle(*mesh) for mesh in meshes])
    longitude = np.unwrap(longitude, period=360)
    for code, (low, high) in POLAR.items():
        if low <= latitude.mean() <= high:
            return CRS.from_user_input(code)
    if np.ptp(longitude) > WIDEST_UTM:
        return CRS.from_user_input(EQUAL_AREA)
    zone = int((longitude.mean() + 180) % 360 // 6) + 1
    return CRS.from_epsg((32600 if latitude.mean() >= 0 else 32700) + zone)


def _middle(longitude: np.ndarray, latitude: np.ndarray) -> tuple[float, float]:
    known = np.isfinite(longitude) & np.isfinite(latitude)
    heading = np.exp(1j * np.radians(longitude[known])).mean()
    return float(np.angle(heading, deg=True)), float(latitude[known].mean())


def _anchor(first: Footing, crs: CRS, size: float) -> np.ndarray:
    """Give a corner of some cell: that of the first input if it is on such a grid, or else 0."""
    if isinstance(first, OnGrid) and CRS.from_wkt(first.crs) == crs:
        a, b, c, d, e, f = first.transform[:6]
        if np.allclose([a, b, d, e], [size, 0, 0, -size], rtol=1e-9, atol=0):
            return np.array([c, f])
    return np.zeros(2)


def _rounded(size: float) -> float:
    return float(f"{size:.{SUGGESTED_DIGITS}g}")
