"""Cover by a fit, for materials that vary less than they differ.

FCLS reads a material's variation as a little of many others, and shade as a dark material. Cover is
the same exact fit in other units: those of the variation that the materials' own examples show,
with the light free to vary about as much as it does among them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from scene_unmix.endmembers.kinds import Kind
from scene_unmix.solvers.arrays import Array, Indices, Mask
from scene_unmix.solvers.fcls.abundances import MixingModel
from scene_unmix.solvers.glup.noise import MIN_NOISE
from scene_unmix.solvers.jit import kernel
from scene_unmix.solvers.projection import project

# A spectrum is shade below this share of the brightest one, or ten times that if it is flat, as the
# shade of a library is. Clear water is brighter.
SHADE_BELOW = 0.003
# Examples do not show every way in which a material varies. So this share of all their variance
# is added in every direction, each band in proportion to its own.
SHRINKAGE = 0.01
# Examples are well lit, as pure pixels are. The light varies this many times as much elsewhere.
LIGHT_SPREAD = 3.0
# A pixel holds few materials, and variation is read as traces of the others. A share is such a
# trace if it changes the fit by less than this much of what the examples vary by.
TRACE = 0.3


def is_shade(spectra: Array) -> Mask:
    """Mark the spectra that are all but zero beside the brightest."""
    levels = np.linalg.norm(spectra, axis=1)
    return levels < SHADE_BELOW * np.where(np.ptp(spectra, axis=1) > 0, 1, 10) * levels.max()


def variation_basis(kinds: Sequence[Kind]) -> Array:
    """Give the ``(bands, bands)`` basis in which the shapes of the examples vary by 1."""
    departures = np.vstack([kind.departures for kind in kinds if len(kind.members) > 1])
    covariance = departures.T @ departures / len(departures)
    least = MIN_NOISE**2 * np.mean([kind.spectrum @ kind.spectrum for kind in kinds])
    own = covariance.diagonal()
    added = SHRINKAGE * len(own) * own + least
    variances, axes = np.linalg.eigh(covariance + np.diag(added))
    return axes / np.sqrt(variances)


@dataclass(frozen=True)
class FittedCover:
    """Cover by a non-negative fit. A pixel's result depends on its own values alone."""

    basis: Array
    origin: Array
    model: MixingModel
    owners: Indices
    traces: Array

    @classmethod
    def of(cls, kinds: Sequence[Kind], owners: Indices) -> "FittedCover":
        """Prepare for ``kinds``, some with examples. ``owners`` numbers each one's material."""
        whitening = variation_basis(kinds)
        light = np.median([kind.light.std() for kind in kinds if len(kind.members) > 1])
        # One more band, the same in every spectrum, makes weights that do not sum to one cost.
        level = 1 / max(LIGHT_SPREAD * light, MIN_NOISE)
        vertices = np.array([[*kind.spectrum @ whitening, level] for kind in kinds])
        span = np.linalg.qr(vertices.T).Q
        model = MixingModel(vertices @ span, "free")
        return cls(
            whitening @ span[:-1], level * span[-1], model, owners, _traces(vertices, owners)
        )

    def __call__(self, pixels: np.ndarray) -> Array:
        """Give the ``(n, materials)`` cover of ``(n, bands)`` pixels, without traces."""
        cover = np.ascontiguousarray(self.fit(pixels))
        _fade(cover, self.traces)
        return cover

    def fit(self, pixels: np.ndarray) -> Array:
        """Give the cover that fits best."""
        points, _ = project(pixels, self.basis)
        shares = self.model.abundances(points[:, : len(self.origin)] + self.origin)
        return summed(shares, self.owners)


@kernel
def _fade(cover: Array, traces: Array) -> None:
    """Fade shares to zero at their limit. Large ones hardly change, and the largest stays."""
    for row in range(len(cover)):
        largest, whole = 0.0, 0.0
        for j in range(len(traces)):
            largest = max(largest, cover[row, j])
        for j in range(len(traces)):
            limit, share = min(traces[j], largest / 2), cover[row, j]
            cover[row, j] = 0.0 if share <= limit else share - limit * limit / share
            whole += cover[row, j]
        for j in range(len(traces)):
            cover[row, j] /= whole


def _traces(vertices: Array, owners: Indices) -> Array:
    """Give the share of each material that is a trace: more, the more like others it is."""
    distances = np.zeros(owners.max() + 1)
    for vertex, owner in zip(vertices, owners, strict=True):
        others = vertices[owners != owner]
        left = nnls(others.T, vertex, maxiter=100 * len(others))[1] if len(others) else np.inf
        distances[owner] = max(distances[owner], left)
    return TRACE / np.maximum(distances, MIN_NOISE)


def summed(shares: Array, owners: Indices) -> Array:
    """Add up the columns of each material, and give the part of shade (owner -1) to them all."""
    if np.array_equal(owners, np.arange(len(owners))):
        return shares
    cover, total = np.zeros((owners.max() + 1, len(shares))), np.zeros(len(shares))
    for column, owner in enumerate(owners):  # In one order, whatever the number of pixels.
        if owner >= 0:
            cover[owner] += shares[:, column]
            total += shares[:, column]
    cover[:, total == 0] = 1 / len(cover)  # In full shade, nothing tells them apart.
    return (cover / np.where(total == 0, 1, total)).T
