"""Stored values to the floats of a scene. Every format goes this way, so all give the same bits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scene_unmix.errors import InvalidInputError, UnmixError
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.fill import UndeclaredFill
from scene_unmix.scenes.decoding.nodata import Nodata, declared_nodata
from scene_unmix.scenes.stored_array import StoredArray
from scene_unmix.storage import redact

# A scale stored as float32 is this far, relatively, from the 1/10000 that was meant.
SCALE_ROUNDING = 2e-7

_NO_PIXELS = (np.empty(0, int), np.empty(0, int))


@dataclass(frozen=True, eq=False)
class Decoder:
    """Turns a stored block into ``(band, y, x)`` floats in the same memory order.

    With `hides_blanks`, a pixel that is 0 in every band is no data. In a mask it is a value.
    """

    axes: tuple[int, ...]
    keep: np.ndarray | None
    divisor: np.ndarray | None
    offset: np.ndarray | None
    nodata: tuple[Nodata, ...]
    fill: UndeclaredFill | None
    flip_to: np.dtype | None
    dtype: np.dtype
    hides_blanks: bool = True

    @classmethod
    def of(
        cls, cube: Cube, keep: np.ndarray, dtype: np.dtype, fill: UndeclaredFill | None
    ) -> Decoder:
        """Plan the least work that decodes the bands flagged in `keep`."""
        # Dividing by 10000 is exact where multiplying by 1e-4 is not, and files state either.
        divisor = 1 / np.asarray(cube.scale, np.float64)
        whole = np.isclose(divisor, divisor.round(), rtol=SCALE_ROUNDING, atol=0)
        return cls(
            cube.axes,
            None if keep.all() else np.flatnonzero(keep),
            _per_band(np.where(whole, divisor.round(), divisor), keep, dtype, neutral=1),
            _per_band(np.asarray(cube.offset), keep, dtype, neutral=0),
            declared_nodata(cube, keep),
            fill,
            cube.stored_type if cube.flip_sign else None,
            dtype,
        )

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        """Decode a block, which is left unchanged."""
        if self.keep is not None:
            stored = np.take(stored, self.keep, axis=self.axes[0])
        stored = bands_first(stored, self.axes, self.flip_to)
        missing = [hits for nodata in self.nodata if (hits := nodata.find(stored)) is not None]
        blank = _blank_pixels(stored) if self.hides_blanks else _NO_PIXELS
        if self.divisor is not None:
            block = np.divide(
                stored, self.divisor, out=np.empty_like(stored, self.dtype), dtype=self.dtype
            )
        else:
            changes = bool(missing) or blank[0].size > 0 or self.offset is not None
            block = stored.astype(self.dtype, copy=changes)
        if self.offset is not None:
            block += self.offset
        for hits in missing:
            np.copyto(block, np.nan, where=hits)
        if blank[0].size:
            block[:, blank[0], blank[1]] = np.nan
        return block if self.fill is None else self.fill.hide(stored, block)


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads and decodes windows of one file. This is the recipe that travels to workers."""

    name: str
    array: StoredArray
    decode: Decoder

    def __call__(self, rows: slice, cols: slice) -> np.ndarray:
        """Return a ``(band, y, x)`` window."""
        return self.decode(read_window(self.name, self.array, self.decode.axes, rows, cols))


def read_window(
    name: str, array: StoredArray, axes: tuple[int, ...], rows: slice, cols: slice
) -> np.ndarray:
    """Read every band of a window as it is stored, or name the part of `name` that is damaged."""
    key = [slice(0, size) for size in array.shape]
    key[axes[1]], key[axes[2]] = rows, cols
    try:
        return np.asarray(array[tuple(key)])
    except (UnmixError, MemoryError):
        raise
    except Exception as error:  # Each codec has errors of its own.
        part = f"rows {rows.start} to {rows.stop - 1}, columns {cols.start} to {cols.stop - 1}"
        raise damaged(name, f"the chunk in {part}", error) from None


def bands_first(stored: np.ndarray, axes: tuple[int, ...], flip_to: np.dtype | None) -> np.ndarray:
    """See a stored block as ``(band, y, x)``, and as integers of the sign that was meant."""
    stored = np.moveaxis(stored, axes, (0, 1, 2)).squeeze(tuple(range(3, stored.ndim)))
    return stored if flip_to is None else stored.view(flip_to.newbyteorder(stored.dtype.byteorder))


def float_type(stored: np.dtype) -> np.dtype:
    """Give float64 for doubles and float32 for all else."""
    return np.dtype(np.float64 if stored.kind == "f" and stored.itemsize > 4 else np.float32)


def damaged(name: str, part: str, error: BaseException) -> InvalidInputError:
    """Make the error for a part of a file that cannot be read."""
    cause = redact(str(error.__cause__ or error)).rstrip(".") or type(error).__name__
    return InvalidInputError(
        f"Cannot read {part} of {name}: {cause}. The file is damaged or incomplete; restore it."
    )


def _per_band(
    values: np.ndarray, keep: np.ndarray, dtype: np.dtype, neutral: float
) -> np.ndarray | None:
    values = np.broadcast_to(values.ravel(), keep.shape)[keep].astype(dtype)
    if (values == values[0]).all():
        return None if values[0] == neutral else values[:1].reshape(()).copy()
    return values[:, None, None]


def _blank_pixels(stored: np.ndarray) -> tuple[np.ndarray, ...]:
    """Find the pixels that are zero in every band. One band rules out nearly all of them."""
    suspects = stored[len(stored) // 2] == 0
    if not suspects.any():
        return _NO_PIXELS
    return np.nonzero(suspects & ~stored.any(axis=0))
