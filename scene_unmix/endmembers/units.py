"""The model of a scene, in whose units every decision about materials is made.

A pixel is ``light * sum(cover * spectrum) + noise``. The spectrum of a material varies from place
to place, the light varies about 1, and the noise differs by band. So two spectra are compared by
the angle between them, with four changes:

- a level that all pixels share, as haze, is taken off;
- noisy bands weigh less;
- a difference in brightness counts, but for much less than a difference in shape;
- a dark spectrum counts as somewhat brighter, since skylight and noise do not dim with it.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from scene_unmix.endmembers.coherence import unit
from scene_unmix.solvers.arrays import Array
from scene_unmix.solvers.fcls.abundances import MixingModel

# What the shape of even the plainest surface varies by, in radians, or as a share of its signal.
VARIATION = np.radians(1.5)
# Spectra that differ by less than this are one material, unless each covers ground by itself.
DISTINCT = np.radians(2.5)
# The same for the light. At the scene's usual level, a change of 10% counts as 0.015 radians.
LIGHT_WEIGHT = 0.15
# The share of the scene's usual level that is added to a spectrum's own.
DARKNESS = 0.25
# Below this share of it, as in clear water, noise and the atmosphere leave a spectrum no shape.
BLACK = 0.1
# In reflectance, a landscape's pixels differ from their mean by at least this share of it. Where
# they differ less, they share haze or a sensor's offset, which makes every angle too small.
LEAST_CONTRAST = 0.25
# A pixel is pure in a material that gives this share of its signal.
PURE = 0.8
# A material needs this many pure pixels.
SUPPORT = 8
# Fits are compared on this many pixels of the sample.
JUDGES = 3000
# Spectra are compared on this many of their principal axes. Further ones hold only noise.
AXES = 31


def leading_axes(pixels: Array, count: int) -> Array:
    """Return up to ``count`` orthonormal axes, as columns, that hold most of the pixels' power."""
    return np.ascontiguousarray(np.linalg.eigh(pixels.T @ pixels)[1][:, ::-1][:, :count])


def lengths(rows: Array) -> Array:
    """Give the norm along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", rows, rows))


@dataclass(frozen=True)
class Space:
    """Turns spectra into *points*, on which the scene's usual level is 1.

    A point's first coordinate is constant. A non-negative fit therefore pays for weights that do
    not sum to one, which is how a change of light comes to count. Leave it out, and light is free.
    """

    axes: Array
    haze: Array

    @classmethod
    def of(cls, pixels: Array, n_uniform: int, weights: Array) -> "Space":
        """Fit it to ``(n, bands)`` pixels, of which the first ``n_uniform`` are a fair sample."""
        sample = pixels[:n_uniform]
        mean = sample.mean(axis=0)
        contrast = lengths(weights * sample.std(axis=0)) / lengths(weights * mean)
        haze = mean * np.clip(1 - contrast / LEAST_CONTRAST, 0, 1 / 2)  # Or it is one material.
        weighted = (pixels - haze) * weights
        level = np.sqrt(np.mean(lengths(weighted[:n_uniform]) ** 2))
        return cls(weights[:, None] * leading_axes(unit(weighted), AXES) / level, haze)

    def points(self, spectra: Array) -> Array:
        """Place ``(n, bands)`` spectra."""
        clear = spectra @ self.axes - self.haze @ self.axes
        return np.column_stack([np.full(len(spectra), LIGHT_WEIGHT), clear])


def sizes(points: Array) -> Array:
    """Give what each point's distances are divided by, to make angles of them."""
    return lengths(points[..., 1:]) + DARKNESS


def explain(points: Array, materials: Array, *, any_light: bool = False) -> tuple[Array, Array]:
    """Fit points with all the materials. Give each one's share of signal, and the angle left.

    A little of a bright material changes a dark one a lot, so purity goes by light, not by area.
    """
    used = slice(int(any_light), None)
    fit = MixingModel(materials[:, used], "free").solve(points[:, used])
    shares = _shares(np.nan_to_num(fit.abundances), materials)
    return shares, np.nan_to_num(fit.rmse) * np.sqrt(points[:, used].shape[1]) / sizes(points)


def residuals(points: Array, materials: Array) -> tuple[Array, Array]:
    """Fit as `explain` does in any light, but give the residuals whole, scaled as angles."""
    fit = MixingModel(materials[:, 1:], "free").solve(points[:, 1:])
    weights = fit.weights
    left = (points[:, 1:] - weights @ materials[:, 1:]) / sizes(points)[:, None]
    return _shares(weights, materials), left


def _shares(weights: Array, materials: Array) -> Array:
    signal = weights * (lengths(materials[:, 1:]) + BLACK / 2)
    return signal / np.maximum(signal.sum(axis=1, keepdims=True), np.finfo(float).tiny)


def apart(point: Array, others: Array, at_most: int = 3, *, any_light: bool = False) -> float:
    """Give the angle from a point to the nearest mixture of ``at_most`` a few of ``others``.

    Among many materials, nearly anything is close to a mixture of them all.
    """
    size = sizes(point)
    point, others = point[int(any_light) :], others[:, int(any_light) :]
    if not len(others):
        return np.inf
    signal = nnls(unit(others).T, point, maxiter=100 * len(others))[0]
    likely = np.union1d(np.argsort(-signal)[: at_most + 1], np.argsort(-unit(others) @ point)[:2])
    groups = combinations(likely, min(at_most, len(likely)))
    return float(min(nnls(others[list(group)].T, point)[1] for group in groups) / size)
