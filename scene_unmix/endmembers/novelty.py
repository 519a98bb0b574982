"""Finding the pixels that a sample's endmembers explain worst."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scene_unmix.endmembers.defects import SpectralDefects
from scene_unmix.endmembers.pixels import Pixels
from scene_unmix.endmembers.proposal import PIXELS, propose
from scene_unmix.endmembers.subspace import leading_axes
from scene_unmix.solvers.abundances import MixingModel
from scene_unmix.solvers.admm import Indices
from scene_unmix.solvers.likelihood import eliminate
from scene_unmix.solvers.noise import Array
from scene_unmix.solvers.projection import project

# Axes and endmembers of the model that every pixel of the scene is tried against. They set the
# cost of the search, and more would find little else: what they leave out is only ranked higher.
AXES = 12
VERTICES = 8
# Pixels compete only with those that are badly explained in the same way, so that one large
# class cannot hide a rare one. A pixel that is this many times farther from the axes than usual
# (in squares) is grouped by its signs along a few further axes; any other, by its main endmember.
OFF_AXES = 3.0
SIGN_AXES = 5
PER_GROUP = 64
# A group takes only a few pixels from each cell of a fixed grid: enough to bear each other out,
# and few enough that it holds more than one object.
CELL = 8
PER_CELL = 6
# Pixels are ranked only if they are among about this many worst of the scene, and this bounds
# their share of it. The lower bound is what a sample can still estimate.
RANKED = 10_000
RANKED_SHARE = (0.005, 0.2)


@dataclass(frozen=True)
class Detector:
    """A rough model of a sample, which ranks any pixel by how badly it is explained.

    Every step depends on a pixel's own values and place alone, and `worst` can be applied to
    parts and then to their union. So the outcome does not depend on how the scene is cut up.
    """

    axes: Array
    model: MixingModel
    defects: SpectralDefects
    usual_off_axes: float = 0.0
    thresholds: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def learn(cls, sample: Array, defects: SpectralDefects, n_searched: int) -> "Detector":
        """Model a sample, ``(n, bands)`` and free of defects, of ``n_searched`` pixels."""
        axes = leading_axes(sample, AXES + SIGN_AXES)
        points = sample[:PIXELS] @ axes[:, :AXES]
        rows = propose(points, np.arange(len(points))).indices.tolist()

        def misfit(members: list[int]) -> float:
            return float(np.nansum(MixingModel(points[members]).solve(points).rmse ** 2))

        removals = eliminate(rows, misfit)
        while len(rows) > VERTICES:
            rows.remove(next(removals)[0])
        rough = cls(axes, MixingModel(points[rows]), defects)
        residual, off_axes, _ = rough._measure(sample)
        quantile = 1 - np.clip(RANKED / n_searched, *RANKED_SHARE)
        thresholds = np.nanquantile(residual, quantile), np.quantile(off_axes, quantile)
        return cls(axes, rough.model, defects, float(np.median(off_axes)), thresholds)

    def suspects(self, pixels: NDArray[np.floating]) -> Indices:
        """Return the rows of ``pixels`` that are worth ranking. Those with no data never are."""
        residual, off_axes, _ = self._measure(pixels)
        beyond = (residual > self.thresholds[0]) | (off_axes > self.thresholds[1])
        rows = np.flatnonzero(beyond & np.isfinite(residual))
        return rows[~self.defects.find(pixels[rows].astype(np.float64))]

    def worst(self, pixels: Pixels) -> Pixels:
        """Keep the worst-explained of each group, worst first."""
        if not len(pixels):
            return pixels
        residual, off_axes, main = self._measure(pixels.values)
        signs = project(pixels.values, self.axes)[0][:, AXES : self.axes.shape[1]] > 0
        pattern = signs @ 2 ** np.arange(signs.shape[1])
        group = np.where(off_axes > OFF_AXES * self.usual_off_axes, VERTICES + pattern, main)
        order = np.lexsort((pixels.places, -residual))
        cells = group[order], pixels.rows[order] // CELL, pixels.cols[order] // CELL
        order = order[_rank_within(*cells) < PER_CELL]
        return pixels[order[_rank_within(group[order]) < PER_GROUP]]

    def _measure(self, pixels: NDArray[np.floating]) -> tuple[Array, Array, Indices]:
        """Give the squared residual, the part of it off the axes, and the main endmember."""
        axes = self.axes[:, :AXES]
        points, power = project(pixels, axes)
        points = points[:, : axes.shape[1]]
        fit = self.model.solve(points)
        with np.errstate(invalid="ignore"):
            off_axes = power - np.einsum("ij,ij->i", points, points)
        return off_axes + axes.shape[1] * fit.rmse**2, off_axes, fit.abundances.argmax(axis=1)


def _rank_within(*keys: NDArray[np.integer]) -> Indices:
    """Count, for each item, the earlier items that have the same keys."""
    order = np.lexsort(keys)
    position = np.arange(len(order))
    starts = np.diff(np.array(keys)[:, order], axis=1, prepend=-1).any(axis=0)
    rank = np.empty_like(position)
    rank[order] = position - np.maximum.accumulate(np.where(starts, position, 0))
    return rank
