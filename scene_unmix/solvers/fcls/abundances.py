"""Abundances of known endmembers, by exact constrained least squares.

A fit depends only on a pixel's coordinates in the span of the endmembers. So the pixels are read
once and become *points*, the endmembers become *vertices* no longer than one, whatever the units,
and a solver finds each point's non-negative *weights* on the vertices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scene_unmix.errors import InvalidInputError
from scene_unmix.solvers.fcls import active_set, lockstep, pivoting
from scene_unmix.solvers.fcls.misfit import measure_misfit
from scene_unmix.solvers.fcls.uncertainty import abundance_std
from scene_unmix.solvers.jit import kernel
from scene_unmix.solvers.projection import project
from scene_unmix.solvers.simd import (
    LANES,
    as_vectors,
    empty_vectors,
    fma,
    load,
    splat,
    store,
    total,
)

MAX_ENDMEMBERS = active_set.MAX_VERTICES
BRIGHTNESS_MODELS = ("fixed", "free")
# Vertices with a smaller singular value count as dependent. Above it, solving from their Gram
# matrix leaves an error of at most about 1e-15 / 3e-4**2 = 1e-8 in an abundance.
MIN_SINGULAR_VALUE = 3e-4
# Pixels solved at a time, for one vector of weights each. They reuse the same few megabytes, as
# fresh memory costs as much as solving does. With fewer, threads queue for the GIL between kernels.
SLAB_PIXELS = 65_536


@dataclass(frozen=True)
class Fit:
    """What `MixingModel.solve` finds: float64 arrays, NaN for a pixel with no data.

    Attributes
    ----------
    abundances : ndarray, shape (n, m)
        At least zero, and summing to one.
    rmse : ndarray, shape (n,)
        The root mean square of the residual over the bands, in the pixels' units.
    angle : ndarray, shape (n,)
        Between the pixel and its fit, in radians. A right angle if the fit is zero.
    level : ndarray, shape (n,)
        The root mean square of the pixel itself.
    brightness : ndarray, shape (n,), or None
        With free brightness, the fit is ``brightness * (abundances @ spectra)``.
    abundance_std : ndarray, shape (n, m), or None
        Each abundance's standard deviation, if it was asked for.
    """

    abundances: np.ndarray
    rmse: np.ndarray
    angle: np.ndarray
    level: np.ndarray
    brightness: np.ndarray | None = None
    abundance_std: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        """The multiple of each spectrum that the fit holds, or 0 for a pixel with no data."""
        scale = 1 if self.brightness is None else self.brightness[:, None]
        return np.nan_to_num(self.abundances * scale)


class MixingModel:
    """Endmembers, ready to be fitted to any number of pixels from any number of threads.

    A pixel's result depends, to the last bit, on its own values and on nothing else: not on its
    neighbours, its place, or the array's type or memory order.

    Parameters
    ----------
    spectra : array_like, shape (m, bands)
        From 1 to 64 endmembers, in the pixels' units.
    brightness : {"fixed", "free"}
        "fixed" is `fcls`. "free" also scales each pixel, for shade and slope: it is the best
        non-negative combination of the spectra, as its sum (the brightness) times abundances.
        Where that is zero, as for a pixel of negative values, the brightness is zero and the
        abundances, which then make no difference, are equal.

    Examples
    --------
    >>> model = MixingModel([[0.8, 0.4, 0.0], [0.0, 0.4, 0.8]], brightness="free")
    >>> fit = model.solve([[0.3, 0.2, 0.1]])
    >>> fit.abundances, fit.brightness
    (array([[0.75, 0.25]]), array([0.5]))
    """

    def __init__(self, spectra: ArrayLike, brightness: str = "fixed") -> None:
        check_brightness(brightness)
        self.spectra = _checked_spectra(spectra)
        self.brightness = brightness
        self._fixed = brightness == "fixed"

        peak = np.abs(self.spectra).max() or 1.0  # divided out first, so that no square overflows
        lengths = peak * np.linalg.norm(self.spectra / peak, axis=1)
        self._unit = lengths.max() or 1.0
        # A free fit does not depend on the lengths, and equal ones condition it best.
        lengths = np.where(self._fixed | (lengths == 0), self._unit, lengths)
        self._stretch = self._unit / lengths
        scaled = self.spectra / lengths[:, None]
        basis = np.linalg.qr(scaled.T).Q
        self._basis = basis / self._unit
        self._vertices = np.einsum("ib,bk", scaled, basis)

        spread = self._vertices - self._vertices.mean(axis=0) if self._fixed else self._vertices
        rank = np.linalg.matrix_rank(spread, tol=MIN_SINGULAR_VALUE)
        self._independent = bool(rank == len(spread) - self._fixed)

    def solve(self, pixels: ArrayLike, uncertainty: bool = False) -> Fit:
        """Fit every pixel. One with a NaN or an infinity, or zero in every band, is no data.

        Parameters
        ----------
        pixels : array_like, shape (n, bands)
            float32 and float64 are read in place, whether pixel-major or band-major.
        uncertainty : bool
            Whether to estimate each abundance's standard deviation.

        Returns
        -------
        Fit

        Notes
        -----
        The standard deviation assumes that the endmembers are exact and complete, and that the
        noise is independent and equally strong in every band. Its level comes from the pixel's own
        residual, with one degree of freedom spent on each free weight. A residual from a missing
        or variable material is not such noise, and the true error is then usually larger.

        An abundance between the bounds gets the least-squares value for the endmembers present
        in the pixel (to first order, with free brightness). One at zero gets the value that it
        would have if it were present too, which is the scale of what could go unnoticed. One at
        one gets the largest of those. No value exceeds 0.5, which means undetermined, as for the
        duplicate of an endmember that is present. A pixel with no degree of freedom left gets NaN.
        """
        abundances, sums, (rmse, angle, level) = self._fit(pixels, with_misfit=True)
        brightness = None if self._fixed else sums
        std = abundance_std(self.spectra, abundances, rmse, brightness) if uncertainty else None
        return Fit(abundances, rmse, angle, level, brightness, std)

    def abundances(self, pixels: ArrayLike) -> np.ndarray:
        """Fit every pixel, and give only the abundances. A pixel of zeros counts as data."""
        return self._fit(pixels, with_misfit=False)[0]

    def _fit(
        self, pixels: ArrayLike, with_misfit: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the abundances, the sums that they were divided by, and the RMSE, angle and level.

        Only ``with_misfit`` are those three filled in, and a pixel of zeros taken for no data.
        """
        pixels = _checked_pixels(pixels, self.spectra)
        n, (m, n_bands), vertices = len(pixels), self.spectra.shape, self._vertices
        tabulated = self._independent and m <= pivoting.MAX_VERTICES
        flat, sums, misfit = np.empty(n * m + LANES), np.empty(n), np.empty((3, n))
        slab = LANES * min(n // LANES + 1, SLAB_PIXELS // (LANES * -(-m // LANES)))
        per_band = self._unit / n_bands**0.5
        all_points, all_weights = empty_vectors(slab, vertices.shape[1]), empty_vectors(slab, m)

        for start in range(0, n, slab):
            here = slice(start, start + slab)
            points, power = project(pixels[here], self._basis, all_points)
            weights = all_weights[: len(points)]
            if with_misfit:
                points[power == 0] = np.nan
            if tabulated:
                with pivoting.borrowed_table(vertices, self._fixed) as table:
                    rows = pivoting.solve(points, table, weights)
            elif self._independent and m <= lockstep.MAX_VERTICES:
                rows = lockstep.solve(points, vertices, self._fixed, weights)
            else:
                rows = np.arange(len(points))
            active_set.solve(points, rows, vertices, self._fixed, not self._independent, weights)
            _normalise(weights, as_vectors(self._stretch), m, flat[start * m :], sums[here])
            if with_misfit:
                found = measure_misfit(all_points, power / self._unit**2, vertices, all_weights)
                np.multiply(found, [[per_band], [1], [per_band]], out=misfit[:, here])
        return flat[: n * m].reshape(n, m), sums, misfit


def check_brightness(brightness: str) -> None:
    """Raise unless ``brightness`` names a model."""
    if brightness not in BRIGHTNESS_MODELS:
        raise InvalidInputError(f"brightness must be 'fixed' or 'free', not {brightness!r}.")


def fcls(pixels: ArrayLike, endmembers: ArrayLike) -> np.ndarray:
    """Return the non-negative abundances, summing to one, that fit each pixel best.

    This is fully constrained least squares, solved exactly and in float64. It runs on one thread
    and releases the GIL.

    Parameters
    ----------
    pixels : array_like, shape (n, bands)
        In any units and of any real type.
    endmembers : array_like, shape (m, bands)
        From 1 to 64 spectra in the same units. They may include a zero spectrum for shade, and
        outnumber the bands. Where several answers fit equally well, one of them is returned: of
        duplicates, the first takes it all.

    Returns
    -------
    ndarray, shape (n, m)
        float64. A pixel with a NaN, an infinity or a masked value gets a row of NaN.

    Raises
    ------
    UnmixError
        If the shapes do not agree, or an endmember is not finite. It is also a ValueError.

    Examples
    --------
    >>> endmembers = [[0.8, 0.4, 0.0], [0.0, 0.4, 0.8]]
    >>> fcls([[0.6, 0.4, 0.2], [0.9, 0.5, 0.0]], endmembers)
    array([[0.75, 0.25],
           [1.  , 0.  ]])
    """
    return MixingModel(endmembers).abundances(pixels)


def real_matrix(values: Any, name: str, shape: str) -> np.ndarray:
    """Return ``values`` as a real 2-D array with NaN where masked, or raise naming ``shape``."""
    if np.ma.is_masked(values):
        values = np.where(values.mask, np.nan, values.data)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidInputError(f"The {name} must all have the same number of bands.") from None
    if array.dtype.kind not in "biuf":
        raise InvalidInputError(f"The {name} must be real numbers, not {array.dtype}.")
    if array.ndim != 2 or array.shape[1] == 0:
        raise InvalidInputError(
            f"The {name} must have shape {shape}, not {array.shape}. "
            "Reshape them to one spectrum in each row."
        )
    return array


def _checked_pixels(values: ArrayLike, spectra: np.ndarray) -> np.ndarray:
    pixels = real_matrix(values, "pixels", "(n, bands)")
    if pixels.shape[1] != spectra.shape[1]:
        raise InvalidInputError(
            f"The pixels have shape {pixels.shape} and the endmembers {spectra.shape}. "
            "Give both one spectrum in each row, on the same bands."
        )
    return pixels


def _checked_spectra(values: ArrayLike) -> np.ndarray:
    spectra = np.array(real_matrix(values, "endmembers", "(m, bands)"), np.float64, order="C")
    if not 1 <= len(spectra) <= MAX_ENDMEMBERS:
        raise InvalidInputError(
            f"There are {len(spectra)} endmembers, of {spectra.shape[1]} bands each. "
            f"Give from 1 to {MAX_ENDMEMBERS}, one in each row."
        )
    if not np.isfinite(spectra).all():
        row, band = np.argwhere(~np.isfinite(spectra))[0]
        raise InvalidInputError(
            f"Endmember {row} is {spectra[row, band]} in band {band} (both counted from 0). "
            "Drop that endmember, or drop that band from the endmembers and the pixels."
        )
    return spectra


@kernel
def _normalise(
    weights: np.ndarray, stretch: np.ndarray, m: int, flat: np.ndarray, sums: np.ndarray
) -> None:
    """Write ``weights * stretch`` over its sum, row after row, each over the last one's padding."""
    for row in range(len(weights)):
        running = splat(0.0)
        for j in range(0, m, LANES):
            running = fma(load(weights, (row, j)), load(stretch, j), running)
        sums[row] = whole = total(running)
        for j in range(0, m, LANES):
            shares = load(weights, (row, j)) * load(stretch, j) / whole
            store(flat, row * m + j, splat(1 / m) if whole == 0 else shares)
