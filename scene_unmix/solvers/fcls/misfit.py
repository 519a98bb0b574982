"""How far each pixel is from its fit, found without rebuilding its spectrum.

The lanes of a vector are eight pixels, so no sum has to cross them.
"""

import math

import numpy as np

from scene_unmix.solvers.jit import kernel
from scene_unmix.solvers.simd import (
    LANES,
    empty_vectors,
    fma,
    gather,
    load,
    maximum,
    root,
    splat,
    store,
    where_above,
)


def measure_misfit(
    points: np.ndarray, power: np.ndarray, vertices: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the length of each pixel's residual, its angle to the fit, and its own length.

    ``points`` and ``weights`` have rows to spare, up to whole vectors. ``power`` is each pixel's
    sum of squares in the units of ``points``. The residual comes from a difference of squares, so
    one under about 1e-7 of the pixel is rounding error. The angle is in radians.
    """
    found = empty_vectors(3, len(power))
    found[2, : len(power)], found[2, len(power) :] = power, np.nan
    _measure(points, vertices, weights, empty_vectors(len(vertices), LANES), found)
    found = found[:, : len(power)]
    found[1] = 2 * np.arcsin(found[1])  # At small angles, a third of the time of an arccosine.
    return found


@kernel
def _measure(
    points: np.ndarray,
    vertices: np.ndarray,
    weights: np.ndarray,
    columns: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill the rows of ``found``, whose last holds the power. An angle is the sine of its half."""
    m, rank = vertices.shape
    for first in range(0, found.shape[1], LANES):
        for j in range(m):
            store(columns, (j, 0), gather(weights, (first, j), weights.shape[1]))
        fit_power = product = splat(0.0)
        for axis in range(rank):
            fit = splat(0.0)
            for j in range(m):
                fit = fma(load(columns, (j, 0)), vertices[j, axis], fit)
            fit_power = fma(fit, fit, fit_power)
            product = fma(fit, gather(points, (first, axis), points.shape[1]), product)
        power = load(found, (2, first))
        length = root(maximum(0.0, (power - product) + (fit_power - product)))
        # Where the fit is zero, so is the product. Where there is no fit, it is NaN.
        cosine = where_above(fit_power, 0.0, product / root(fit_power * power), product)
        store(found, (0, first), length)
        store(found, (1, first), root(maximum(0.0, fma(maximum(-1.0, cosine), -0.5, 0.5))))
        store(found, (2, first), where_above(length, -1.0, root(power), math.nan))
