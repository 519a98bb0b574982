"""Finding the pixels that a sample explains worst."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scene_unmix.endmembers.coherence import unit
from scene_unmix.endmembers.defects import SpectralDefects
from scene_unmix.endmembers.pixels import Pixels
from scene_unmix.endmembers.units import leading_axes
from scene_unmix.solvers.arrays import Array, Indices
from scene_unmix.solvers.glup.noise import MIN_NOISE
from scene_unmix.solvers.glup.selection import extreme_rows
from scene_unmix.solvers.jit import kernel
from scene_unmix.solvers.projection import project

# The sample's leading axes, on which every pixel is projected. They set the cost of the search,
# and more would find little else: what they leave out counts as residual.
AXES = 12
# Distances along an axis are relative to the sample's spread there, with this many times the
# variance of the faintest axis added, so that noise does not count as being extreme.
DAMPING = 5.0
# Pixels compete only with those that stand out in the same way, so that a large class cannot hide
# a rare one. A pixel with this many times the usual squared residual is grouped by its signs along
# a few further axes. Any other is grouped by the corner of the sample that it lies towards.
OFF_AXES = 2.0
SIGN_AXES = 4
PER_GROUP = 64
# A group takes only a few pixels from each cell of a fixed grid: enough to bear each other out,
# and few enough that it holds more than one object.
CELL = 8
PER_CELL = 10
# Only about this many pixels of the scene are ranked, within these bounds on their share of it.
# The lower bound is what a sample can still estimate.
RANKED = 10_000
RANKED_SHARE = (0.005, 0.2)


@dataclass(frozen=True)
class Detector:
    """A model of a sample, which ranks any pixel by how badly it is explained.

    A pixel may leave a residual off the sample's axes, as a new material does, or lie on them but
    beyond the sample, as a pure pixel does among mixed ones.

    Every step depends on a pixel's own values and place alone, and `worst` can be applied to
    parts and then to their union. So the outcome does not depend on how the scene is cut up.
    """

    axes: Array
    sign_axes: Array
    centre: Array
    spread: Array
    corners: Array
    usual_residual: float
    min_residual: float
    min_reach: float
    defects: SpectralDefects

    @classmethod
    def learn(cls, sample: Array, defects: SpectralDefects, n_searched: int) -> "Detector":
        """Model a sample, ``(n, bands)`` and free of defects, of ``n_searched`` pixels."""
        axes = leading_axes(sample, AXES + SIGN_AXES)
        points, residual = _split(sample, axes[:, :AXES])
        floor = MIN_NOISE**2 * np.vdot(sample, sample) / len(sample)
        centre, variances = points.mean(axis=0), points.var(axis=0)
        spread = np.sqrt(variances + DAMPING * variances.min() + floor)
        scaled = (points - centre) / spread
        quantile = 1 - np.clip(RANKED / n_searched, *RANKED_SHARE)
        return cls(
            axes=axes[:, :AXES],
            sign_axes=axes[:, -SIGN_AXES:],
            centre=centre,
            spread=spread,
            corners=unit(scaled[extreme_rows(scaled, AXES + 1)]),
            usual_residual=max(float(np.median(residual)), float(floor)),
            min_residual=max(np.quantile(residual, quantile), floor),
            min_reach=np.quantile(_squares(scaled), quantile),
            defects=defects,
        )

    def suspects(self, pixels: NDArray[np.floating]) -> Indices:
        """Return the rows of ``pixels`` that are worth ranking. Those with no data never are."""
        _, residual, reach = self._measure(pixels)
        beyond = (residual > self.min_residual) | (reach > self.min_reach)
        rows = np.flatnonzero(beyond & np.isfinite(residual))
        return rows[~self.defects.find(pixels[rows])]

    def worst(self, pixels: Pixels) -> Pixels:
        """Keep the worst-explained of each group."""
        if not len(pixels):
            return pixels
        scaled, residual, reach = self._measure(pixels.values)
        signs = _split(pixels.values, self.sign_axes)[0] > 0
        is_new = residual > OFF_AXES * self.usual_residual
        pattern = len(self.corners) + signs @ 2 ** np.arange(signs.shape[1])
        corner = np.einsum("ij,kj->ik", scaled, self.corners).argmax(axis=1)
        group = np.where(is_new, pattern, corner)
        order = np.lexsort((pixels.places, -np.where(is_new, residual, reach), group))
        cells = group[order], pixels.rows[order] // CELL, pixels.cols[order] // CELL
        order = order[_rank_within(*cells) < PER_CELL]
        return pixels[order[_rank_within(group[order]) < PER_GROUP]]

    def _measure(self, pixels: NDArray[np.floating]) -> tuple[Array, Array, Array]:
        """Give the scaled coordinates, the squared residual, and the squares of the first."""
        points, residual = project(pixels, self.axes)
        reach = np.empty(len(points))
        _scale(points, self.centre, self.spread, residual, reach)
        return points[:, : len(self.centre)], residual, reach


@kernel
def _scale(points: Array, centre: Array, spread: Array, power: Array, reach: Array) -> None:
    """Scale the points in place, and take what they explain off their power."""
    for row in range(len(points)):
        explained, squares = 0.0, 0.0
        for axis in range(len(centre)):
            explained += points[row, axis] ** 2
            points[row, axis] = (points[row, axis] - centre[axis]) / spread[axis]
            squares += points[row, axis] ** 2
        power[row], reach[row] = power[row] - explained, squares


def _split(pixels: NDArray[np.floating], axes: Array) -> tuple[Array, Array]:
    """Give the pixels' coordinates on orthonormal axes, and their squared residual."""
    points, power = project(pixels, axes)
    points = points[:, : axes.shape[1]]
    with np.errstate(invalid="ignore"):
        return points, power - _squares(points)


def _squares(points: Array) -> Array:
    return np.einsum("ij,ij->i", points, points)


def _rank_within(*keys: NDArray[np.integer]) -> Indices:
    """Count, for each item, the earlier items that have the same keys."""
    order = np.lexsort(keys)
    position = np.arange(len(order))
    starts = np.diff(np.array(keys)[:, order], axis=1, prepend=-1).any(axis=0)
    rank = np.empty_like(position)
    rank[order] = position - np.maximum.accumulate(np.where(starts, position, 0))
    return rank
