"""Cover of broad classes, as the average over the mixtures that could have made a pixel.

Roofs and pavements vary more than they differ, so any single best fit is mostly chance. A
regression on made-up mixtures estimates the average instead. It starts from the fitted cover, and
so loses nothing where classes are narrow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from scene_unmix.endmembers.cover.fitted import FittedCover, variation_basis
from scene_unmix.endmembers.cover.mixtures import mix
from scene_unmix.endmembers.kinds import Kind
from scene_unmix.endmembers.units import DARKNESS, leading_axes, lengths
from scene_unmix.solvers.arrays import Array, Indices
from scene_unmix.solvers.kernel_sums import kernel_sums
from scene_unmix.solvers.projection import project

# The mixtures that it learns from, the kernels among them, and the axes that they are compared on.
# More of any gains under 2% on spectra that were left out, and costs time in proportion.
MIXTURES, KERNELS, AXES = 6000, 128, 15
# The ground holds spectra that the library lacks. So each mixture is disturbed in all directions,
# by this share of the usual distance between the spectra of a class.
NOVELTY = 0.9
RIDGE = 1e-5


@dataclass(frozen=True)
class RegressedCover:
    """Cover by regression. A pixel's result depends on its own values alone."""

    basis: Array
    fitted: FittedCover
    spread: float
    centres: Array
    kernel_weights: Array
    linear_weights: Array

    @classmethod
    def of(cls, kinds: Sequence[Kind], owners: Indices) -> "RegressedCover":
        """Learn from the examples of ``kinds``. ``owners`` numbers each one's material."""
        rng = np.random.default_rng(0)
        whitening = variation_basis(kinds)
        whitened = np.vstack([kind.members for kind in kinds]) @ whitening
        count = min(max(AXES, len(kinds) + 4), len(whitened))
        basis = whitening @ leading_axes(whitened, count)
        basis /= np.sqrt(np.mean(lengths(whitened) ** 2))
        kinds = [kind.times(basis) for kind in kinds]

        examples = np.vstack([kind.members for kind in kinds])
        labels = np.repeat(owners, [len(kind.members) for kind in kinds])
        points, cover = mix(examples, labels, owners.max() + 1, MIXTURES, rng)
        departures = np.vstack([kind.departures for kind in kinds])
        novelty = NOVELTY * np.sqrt(np.mean(departures**2))
        points += novelty * rng.standard_normal(points.shape)

        fitted, shapes = FittedCover.of(kinds, owners), _shapes(points)
        spread = float(np.sqrt(shapes.var(axis=0).sum()))
        centres, start = shapes[:KERNELS] / spread, fitted.fit(points)
        kernels = 1 / (1 + cdist(shapes / spread, centres, "sqeuclidean"))
        features = np.hstack([kernels, start])
        normal = features.T @ features + RIDGE * MIXTURES * np.eye(features.shape[1])
        weights = np.linalg.solve(normal, features.T @ (cover - start))
        linear = weights[KERNELS:] + np.eye(cover.shape[1])
        return cls(basis, fitted, spread, centres, weights[:KERNELS], linear)

    def __call__(self, pixels: np.ndarray) -> Array:
        """Give the ``(n, materials)`` cover of ``(n, bands)`` pixels."""
        points = project(pixels, self.basis)[0][:, : self.basis.shape[1]]
        cover = project(self.fitted.fit(points), self.linear_weights)[0][
            :, : len(self.linear_weights)
        ]
        cover += kernel_sums(_shapes(points) / self.spread, self.centres, self.kernel_weights)
        cover = np.maximum(cover, 1e-12)
        return cover / project(cover, np.ones((cover.shape[1], 1)))[0][:, :1]


def _shapes(points: Array) -> Array:
    """Part each point's direction from its brightness, which then counts by its ratio."""
    size = np.sqrt(project(points, np.empty((points.shape[1], 0)))[1])[:, None] + DARKNESS
    # The fourth root stands in for a logarithm, which NumPy rounds differently by position.
    return np.hstack([points / size, np.sqrt(np.sqrt(size))], dtype=np.float32)
