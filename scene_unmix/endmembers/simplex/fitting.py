"""Find materials that each have one spectrum, where all else is noise.

The pixels then fill a simplex, or a cone if the light varies. Its dimension is the count, however
alike the materials are, and its corners are their spectra, however mixed most pixels are.
"""

import numpy as np

from scene_unmix.endmembers.kinds import Finding, Kind
from scene_unmix.endmembers.proposal import PAPER_SAMPLE_SIZE, offer, propose
from scene_unmix.endmembers.simplex.enclosure import enclose, push_out
from scene_unmix.endmembers.simplex.subspace import Subspace
from scene_unmix.endmembers.units import JUDGES, PURE
from scene_unmix.solvers.arrays import Array, Indices
from scene_unmix.solvers.fcls.abundances import MixingModel
from scene_unmix.solvers.glup.likelihood import eliminate
from scene_unmix.solvers.glup.selection import extreme_rows

# Variation fades gradually into the noise, over dozens of axes, and so shows as many axes within
# a factor of two of it. A simplex has hardly any that faint.
MAX_FAINT_AXES = 3
# Axes are scaled to like variance, so that two materials which are much alike are as far apart as
# any. This many noise variances are added first, so that a faint axis's noise is not blown up.
DAMPING = 20.0
# Each step halves the way to the centre of a cluster of pure pixels. Where there is no cluster,
# these few steps undo the noise that made the pixel the most extreme one, and no more.
CENTRING_STEPS = 4


def find_simplex(
    pixels: Array, n_uniform: int, unusual: Indices, subspace: Subspace, *, affine: bool
) -> Finding | None:
    """Find the corners of the simplex, or else of the cone, or None if the pixels fill none.

    The first ``n_uniform`` pixels are a uniform sample, and the ``unusual`` rows fit it badly.
    """
    count, brightness = subspace.rank + affine, "fixed" if affine else "free"
    # Noise is told from signal by the axes that the signal leaves free.
    is_small = 0 < subspace.rank <= min(pixels.shape[1] // 2, 30)
    if not is_small or (subspace.strength < 2).sum() > MAX_FAINT_AXES:
        return None
    points = subspace.points(pixels)
    sphered = points / np.sqrt(np.mean(np.square(points), axis=0) + DAMPING)
    offered = offer(sphered, np.arange(min(n_uniform, PAPER_SAMPLE_SIZE)), unusual)
    selection = propose(sphered, offered, 0.03 * float(np.sqrt(np.mean(sphered[offered] ** 2))))
    rows = selection.indices.tolist()
    if len(rows) < count:
        rows = list(dict.fromkeys(rows + offered[extreme_rows(sphered[offered], count)].tolist()))

    def misfit(members: list[int]) -> float:
        fit = MixingModel(sphered[members], brightness).solve(sphered[offered])
        return float(np.nansum(fit.rmse**2))

    removed = [row for row, _ in eliminate(rows, misfit)]
    extremes = points[([row for row in rows if row not in removed] + removed[::-1])[:count]]
    if affine:  # In a cone, how far out a point lies is swamped by the noise of a dark corner.
        extremes = push_out(points, extremes)
    sample = points[: min(n_uniform, JUDGES)]
    corners = enclose(sample, _centre(points, extremes), affine=affine)
    if corners is None or not (
        subspace.is_clear or _only_noise_is_left(sample, corners, brightness)
    ):
        return None
    spectra = subspace.spectra(corners)
    # Faces that were moved out can meet where no material could lie.
    if (spectra < np.minimum(pixels.min(axis=0), 0) - 3 * subspace.noise).any():
        return None
    kinds = [*map(Kind, spectra)] if affine else _in_usual_light(spectra, pixels[:n_uniform])
    return Finding(kinds, [], selection)


def _only_noise_is_left(points: Array, corners: Array, brightness: str) -> bool:
    """Tell whether a simplex holds the points. One that is thin may do so by its abundances alone.

    Noise leaves a squared residual of 1 for each abundance at zero. The cloud of a material's
    variation, which has no corners, leaves over twice that.
    """
    fit = MixingModel(corners, brightness).solve(points)
    left, zeros = np.nanmean(fit.rmse**2) * points.shape[1], (fit.abundances == 0).sum(axis=1)
    return bool(left < 1.5 * zeros.mean() + 0.5)


def _centre(points: Array, corners: Array) -> Array:
    """Move each corner to the mean of the points that differ from it only by noise."""
    power = np.einsum("ij,ij->i", points, points)
    for _ in range(CENTRING_STEPS):
        distance = power - 2 * corners @ points.T
        weights = np.exp((distance.min(axis=1, keepdims=True) - distance) / points.shape[1])
        corners = weights @ points / weights.sum(axis=1, keepdims=True)
    return corners


def _in_usual_light(spectra: Array, sample: Array) -> list[Kind]:
    """Scale the edges of a cone so that the light on the sample is as near to 1 as can be."""
    fit = MixingModel(spectra, "free").solve(sample)
    weights = fit.weights
    # What is too rare to tell keeps the brightness of its own pixels.
    change = np.linalg.solve(
        weights.T @ weights + PURE * np.eye(len(spectra)), weights.T @ (1 - weights.sum(axis=1))
    )
    scales = np.maximum(1 + change, 1 - PURE)
    light = weights @ scales
    return [Kind.around(typical, np.outer(light, typical)) for typical in spectra / scales[:, None]]
