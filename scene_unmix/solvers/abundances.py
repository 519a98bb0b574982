"""Abundances of known endmembers, by exact constrained least squares."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scene_unmix.errors import InvalidInputError
from scene_unmix.solvers.jit import kernel

MAX_ENDMEMBERS = 64
BRIGHTNESS_MODELS = ("fixed", "free")


@dataclass(frozen=True)
class Fit:
    """What `MixingModel.solve` finds for each pixel."""

    abundances: np.ndarray
    rmse: np.ndarray
    angle: np.ndarray
    brightness: np.ndarray | None = None
    abundance_std: np.ndarray | None = None


class MixingModel:
    """Endmembers, ready to be fitted to any number of pixels."""

    def __init__(self, spectra: ArrayLike, brightness: str = "fixed") -> None:
        if brightness not in BRIGHTNESS_MODELS:
            raise InvalidInputError(f"brightness must be 'fixed' or 'free', not {brightness!r}.")
        self.spectra = np.array(spectra, dtype=np.float64)
        self.brightness = brightness

    def solve(self, pixels: ArrayLike, uncertainty: bool = False) -> Fit:
        """Fit every row of ``pixels``."""
        pixels = np.asarray(pixels, dtype=np.float64)
        weights = self._weights(pixels)
        weights[~pixels.any(axis=1)] = np.nan
        fitted = weights @ self.spectra
        total = weights.sum(axis=1)
        with np.errstate(all="ignore"):
            norms = np.linalg.norm(fitted, axis=1) * np.linalg.norm(pixels, axis=1)
            angle = np.arccos(np.clip((fitted * pixels).sum(axis=1) / (norms + 1e-300), -1, 1))
            abundances = np.where(
                total[:, None] == 0, 1 / weights.shape[1], weights / total[:, None]
            )
        return Fit(
            abundances,
            np.sqrt(np.mean((pixels - fitted) ** 2, axis=1)),
            angle,
            total if self.brightness == "free" else None,
            np.full_like(weights, np.nan) if uncertainty else None,
        )

    def _weights(self, pixels: np.ndarray) -> np.ndarray:
        gram = self.spectra @ self.spectra.T
        scale = gram.diagonal().max() or 1.0
        with np.errstate(all="ignore"):
            products = pixels @ self.spectra.T / scale
        weights = np.full(products.shape, np.nan)
        _solve_all(gram / scale, products, self.brightness == "fixed", weights)
        return weights


def fcls(pixels: ArrayLike, endmembers: ArrayLike) -> np.ndarray:
    """Return the non-negative abundances, summing to one, that fit each pixel best."""
    return MixingModel(endmembers)._weights(np.asarray(pixels, dtype=np.float64))


@kernel
def _solve_all(gram: np.ndarray, products: np.ndarray, fixed: bool, out: np.ndarray) -> None:
    m = len(gram)
    matrix = gram + (1.0 if fixed else 0.0)
    lower = np.zeros((m, m))
    u, v = np.zeros(m), np.zeros(m)
    rows = np.zeros(m, np.int64)
    for p in range(len(products)):
        b, x = products[p], out[p]
        if not np.isfinite(b.sum()):
            continue
        x[:] = 0
        k, shift = 0, 0.0
        if fixed:
            x[0], rows[0], k, shift = 1.0, 0, 1, matrix[0, 0] - b[0]
        for _ in range(10 * m):
            best, gain = -1, 1e-12
            for j in range(m):
                g = b[j] + shift
                for i in range(k):
                    g -= matrix[j, rows[i]] * x[rows[i]]
                if x[j] == 0 and g > gain:
                    best, gain = j, g
            if best < 0:
                break
            rows[k] = best
            k += 1
            while True:
                for i in range(k):
                    for j in range(i + 1):
                        t = matrix[rows[i], rows[j]]
                        for c in range(j):
                            t -= lower[i, c] * lower[j, c]
                        lower[i, j] = t / lower[j, j] if j < i else np.sqrt(max(t, 1e-15))
                    u[i], v[i] = b[rows[i]], 1.0
                    for c in range(i):
                        u[i] -= lower[i, c] * u[c]
                        v[i] -= lower[i, c] * v[c]
                    u[i] /= lower[i, i]
                    v[i] /= lower[i, i]
                uv, vv = 0.0, 0.0
                for i in range(k):
                    uv += u[i] * v[i]
                    vv += v[i] * v[i]
                shift = (1 - uv) / vv if fixed else 0.0
                step, leaving = 1.0, -1
                for i in range(k - 1, -1, -1):
                    u[i] += shift * v[i]
                    for c in range(i + 1, k):
                        u[i] -= lower[c, i] * u[c]
                    u[i] /= lower[i, i]
                    if u[i] < 0 and x[rows[i]] / (x[rows[i]] - u[i]) <= step:
                        step, leaving = x[rows[i]] / (x[rows[i]] - u[i]), i
                for i in range(k):
                    x[rows[i]] = max(0.0, x[rows[i]] + step * (u[i] - x[rows[i]]))
                if leaving < 0:
                    break
                x[rows[leaving]] = 0
                k -= 1
                rows[leaving] = rows[k]
