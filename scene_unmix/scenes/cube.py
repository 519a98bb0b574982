"""What every format says about its file: a recipe for reading it, and its metadata."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scene_unmix.conventions.wavelengths import centres_and_widths, counts_bands
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.notices import warn
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.scenes.places.lookup_table import LookupTable
from scene_unmix.scenes.places.swath import Swath
from scene_unmix.scenes.stored_array import StoredArray
from scene_unmix.storage import Location

# Imaging spectrometers have a few hundred bands, and laboratory cameras about a thousand.
MAX_BANDS = 4096
# The equator is 4 million pixels long at 10 m. Coordinates of this length take 80 MB.
MAX_SIDE = 10_000_000

# These mark a scene's band coordinate, so that its numbers are never taken for wavelengths.
BAND_NUMBER_ATTRS = {"long_name": "band number"}


@dataclass(frozen=True, eq=False)
class Bands:
    """Wavelengths and widths in nm, the flags of good bands, and their names.

    A cube that was cut from another keeps each band's `number` there, and the `total` there were.
    """

    wavelength: np.ndarray | None = None
    fwhm: np.ndarray | None = None
    good: np.ndarray | None = None
    number: np.ndarray | None = None
    total: int | None = None
    names: np.ndarray | None = None

    @classmethod
    def stated(
        cls,
        name: str,
        wavelength: ArrayLike | None,
        fwhm: ArrayLike | None = None,
        units: str | None = None,
        good: ArrayLike | None = None,
    ) -> Bands:
        """Take what the file `name` states. Bad wavelengths only warn, as unmixing needs none."""
        flags = None if good is None else np.ravel(good).astype(float) != 0
        if wavelength is None or counts_bands(np.ravel(wavelength), units):
            return cls(good=flags)
        # A band that is flagged as bad may have no wavelength.
        wavelength = np.ravel(wavelength)
        known = (wavelength > 0) | (True if flags is None else flags)
        if fwhm is not None and not (np.ravel(fwhm)[known] >= 0).all():
            warn(f"The band widths in {name} were ignored. Some are negative or no number.")
            fwhm = None
        try:
            stated = (wavelength[known], None if fwhm is None else np.ravel(fwhm)[known])
            centres, widths = centres_and_widths(*stated, units)
        except ValueError as error:
            warn(f"The wavelengths in {name} were ignored. {error}")
            return cls(good=flags)
        table = np.full((2, len(known)), np.nan)
        table[0, known], table[1, known] = centres, widths
        return cls(table[0], None if widths is None else table[1], flags)

    def take(self, index: np.ndarray) -> Bands:
        """Give these bands, counted from 0."""
        lists = {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **{key: value[index] for key, value in lists.items()})

    def otherwise(self, other: Bands) -> Bands:
        """Fill in what is unknown here from another source."""
        return replace(other, **{k: v for k, v in vars(self).items() if v is not None})


class Missing(NamedTuple):
    """Stored values from `low` to `high` are no data, in some `bands` (from 0) or in all."""

    low: float
    high: float
    bands: tuple[int, ...] | None = None


class Layer(NamedTuple):
    """A part of a mask: where `band` (from 0), cut to its `bits`, is `value` or else not zero."""

    name: str
    band: int = 0
    bits: int | None = None
    value: int | None = None


@dataclass(frozen=True, eq=False)
class Cube:
    """One file's cube, described without reading a pixel.

    A value is ``stored * scale + offset``. `nodata` and `missing` hold stored values, and with
    `zero_is_default` a zero among them is only the format's fill, which nobody chose. An undeclared
    fill may have been multiplied by `fill_factors`, one a band.

    `axes` are the band, y and x axes of `array`; any others have length 1. `chunks` is the least
    that can be read at once, in the order of `array`. `flip_sign` marks unsigned integers stored in
    a signed type, or the reverse. `flags` are the meanings that the file gives to its values, and
    `hidden` is what a quality file hides unless the user chooses. With `holds_dates`, the file says
    that its bands are dates. An array that `is_widened` gives stored integers as floats, with NaN
    for what a mask hides. One that `is_derived` may no longer hold the values of its `files`.
    If it `is_fetched_by_band`, each row of a tile's chunks is a request for every band.

    `unplaced` says why a cube that has a place on the ground is on no map grid. `members` names
    the files of a cube that has one for each band. `stamp` changes when any of the `files` does.

    `date` is when it was taken, as its metadata states that. The first date of a file with a time
    axis has all of them as its `steps`, and each of those `is_step` once it stands alone.
    """

    name: str
    format: str
    array: StoredArray
    axes: tuple[int, ...]
    chunks: tuple[int, ...] | None = None
    variable: str | None = None
    scale: ArrayLike = 1.0
    offset: ArrayLike = 0.0
    nodata: tuple[float, ...] = ()
    missing: tuple[Missing, ...] = ()
    zero_is_default: bool = False
    fill_factors: np.ndarray | None = None
    flip_sign: bool = False
    is_widened: bool = False
    is_derived: bool = False
    is_fetched_by_band: bool = False
    flags: tuple[Layer, ...] = ()
    hidden: tuple[Layer, ...] = ()
    holds_dates: bool = False
    bands: Bands = field(default_factory=Bands)
    grid: Grid = field(default_factory=Grid)
    lookup: LookupTable | None = None
    swath: Swath | None = None
    unplaced: str | None = None
    members: tuple[str, ...] = ()
    files: tuple[Location, ...] = ()
    stamp: str = ""
    date: Any = None
    steps: tuple[Cube, ...] = ()
    is_step: bool = False

    def __post_init__(self) -> None:
        count, height, width = self.shape
        problem = None
        if self.array.dtype.kind not in "biuf":
            problem = f"holds values of type {self.array.dtype}. A scene must hold real numbers"
        elif 0 in self.shape:
            problem = f"is empty: {count} bands of {height} × {width} pixels. Check the file"
        elif count > MAX_BANDS:
            problem = (
                f"has {count:,} bands, and the limit is {MAX_BANDS:,}. Bin the bands or, if the "
                "axes were mistaken, give --band-axis"
            )
        elif max(height, width) > MAX_SIDE:
            problem = f"has {height:,} × {width:,} pixels, past {MAX_SIDE:,} a side. Split it"
        elif {np.size(self.scale), np.size(self.offset)} - {1, count}:
            problem = f"has a list of scales or offsets that does not fit its {count} bands"
        elif not (np.isfinite(self.scale) & np.isfinite(self.offset) & np.all(self.scale)).all():
            problem = "has a scale of zero, or a scale or offset that is no number. Correct it"
        if problem:
            raise InvalidInputError(f"{self.name} {problem}.")

    def with_nodata(self, values: Sequence[float | None]) -> Cube:
        """Add one nodata value, or one for each band, where None stands for none."""
        stated = {value for value in values if value is not None}
        if len(set(map(str, values))) == 1:  # As text, since NaN differs from itself.
            zero_is_default = self.zero_is_default and 0 not in stated
            nodata = (*self.nodata, *list(stated)[:1])
            return replace(self, nodata=nodata, zero_is_default=zero_is_default)
        missing = (
            Missing(value, value, tuple(band for band, own in enumerate(values) if own == value))
            for value in sorted(stated)
        )
        return replace(self, missing=(*self.missing, *missing))

    @property
    def shape(self) -> tuple[int, ...]:
        """Bands, rows and columns."""
        return tuple(self.array.shape[axis] for axis in self.axes)

    @property
    def stored_type(self) -> np.dtype:
        """The type that the stored values are meant to have."""
        dtype = self.array.dtype
        if not (self.flip_sign and dtype.kind in "iu"):
            return dtype
        return np.dtype(f"{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}")

    @property
    def holds_floats(self) -> bool:
        """Whether the file stores floats, which are most likely scaled already."""
        return self.array.dtype.kind == "f" and not self.is_widened

    @property
    def is_scaled(self) -> bool:
        """Whether there is a scale or an offset."""
        return bool(np.any(np.not_equal(self.scale, 1)) or np.any(self.offset))

    @property
    def block(self) -> tuple[int, ...]:
        """Bands, rows and columns of a stored chunk."""
        if self.chunks is None:
            return (self.shape[0], 1, 1)
        return tuple(min(self.chunks[axis], self.array.shape[axis]) for axis in self.axes)
