"""The pixels at hand, and what they say of a candidate for a material."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from scene_unmix.endmembers.coherence import unit
from scene_unmix.endmembers.pixels import Pixels
from scene_unmix.endmembers.units import (
    DISTINCT,
    JUDGES,
    PURE,
    SUPPORT,
    VARIATION,
    Space,
    apart,
    explain,
    leading_axes,
    lengths,
    residuals,
    sizes,
)
from scene_unmix.endmembers.varying.patches import NEIGHBOUR_AXES, Mode
from scene_unmix.solvers.arrays import Array, Indices, Mask
from scene_unmix.solvers.simd import LANES

# Materials mix only with those of their own region. One has at least this many pixels of the scene,
# and a tenth as many of the sample.
REGION = 4096
# A widespread material leads in at least this share of the sample.
WIDESPREAD = 0.02
# It removes this share of another one's squared misfit. A variant removes less, because a material
# varies in many ways at once.
GAIN = 0.6
# A compact material settles in a step or two, and more would let a tail creep inward. A step may
# raise the misfit by this factor: what is typical lies a little inside what fits best.
STEPS, SLACK = 4, 1.03
# A pure pixel is fitted to within this many times what the scene's materials vary by. Otherwise a
# candidate would take in whatever else is unexplained, such as shadow or a second rare material.
FITTED = 1.2


@dataclass(frozen=True, eq=False)
class Candidate:
    """A would-be material: the weighted mean of some ``rows`` of the evidence.

    ``scatter`` is their usual angle from it, and ``regions`` marks where it is found pure.
    """

    point: Array
    rows: Indices
    weights: Array
    scatter: float
    regions: Mask
    mode: Mode | None = None

    def prominence(self, others: "list[Candidate]") -> float:
        """Give its mode's prominence beside the modes among ``others``, or 0 for a corner."""
        rivals = [other.mode for other in others if other.mode]
        return self.mode.prominence(rivals) if self.mode else 0.0

    def promise(self, known: Array) -> float:
        """Estimate how much of the squared misfit it would remove, beside the ``known`` points."""
        return len(self.rows) * apart(self.point, known) ** 2


def points_of(candidates: list[Candidate]) -> Array:
    """Stack the candidates' points."""
    return np.array([candidate.point for candidate in candidates])


def _split_regions(rows: Indices, cols: Indices, n_uniform: int, stride: float) -> Indices:
    """Give each place a region, by halving the sample again and again across its longer side."""
    places, regions = np.column_stack([rows, cols]), np.zeros(len(rows), np.intp)
    size = n_uniform / 2
    while size * min(stride, 10) >= REGION:
        beyond = np.zeros(len(rows), bool)
        for region in np.unique(regions[:n_uniform]):
            inside = regions == region
            sampled = places[:n_uniform][inside[:n_uniform]]
            axis = sampled.std(axis=0).argmax()
            beyond[inside] = places[inside, axis] > np.median(sampled[:, axis])
        regions, size = 2 * regions + beyond, size / 2
    return regions


@dataclass(frozen=True)
class Evidence:
    """Points and their regions. The first ``n_uniform`` sample one pixel in ``stride``."""

    points: Array
    regions: Indices
    n_uniform: int
    stride: float

    @classmethod
    def of(cls, pixels: Pixels, space: Space, n_uniform: int, stride: float) -> "Evidence":
        """Place pixels in the model's space, and in regions."""
        regions = _split_regions(pixels.rows, pixels.cols, n_uniform, stride)
        return cls(space.points(pixels.values), regions, n_uniform, stride)

    @cached_property
    def _directions(self) -> Array:
        return unit(self.points)

    @cached_property
    def _reach(self) -> Array:
        return lengths(self.points) / sizes(self.points)

    @cached_property
    def gaps(self) -> Array:
        """The angle within which each point has as many like it as a material needs."""
        scaled = self.points / sizes(self.points)[:, None]
        scaled = scaled @ leading_axes(scaled - scaled.mean(axis=0), NEIGHBOUR_AXES)
        gaps = KDTree(scaled).query(scaled, [min(SUPPORT, len(scaled))], eps=0.5)[0][:, 0]
        return np.hypot(gaps, VARIATION / 3)

    def home(self, candidate: Candidate) -> Mask:
        """Mark the regions that hold the bulk of a candidate's pixels."""
        counts = np.bincount(self.regions[candidate.rows], minlength=len(candidate.regions))
        return counts >= counts.max() / 4

    def judges(self, candidate: Candidate) -> Array:
        """Give the part of the sample on which a candidate is judged."""
        at_home = self.home(candidate)[self.regions[: self.n_uniform]]
        return self.points[np.flatnonzero(at_home)[:JUDGES]]

    def candidate(self, rows: Indices, weights: Array | None = None) -> Candidate:
        """Average some rows."""
        weights = np.ones(len(rows)) if weights is None else weights
        weights = weights / weights.sum()
        point = weights @ self.points[rows]
        cosines = (self._directions @ unit(point)).clip(0, 1)
        angles = np.sqrt(1 - cosines**2) * self._reach
        # A few pixels lie closer to their own mean than a further one would.
        scatter = np.median(angles[rows]) * np.sqrt((len(rows) + 1) / max(len(rows) - 1, 1))
        alike = self.regions[angles <= max(1.5 * scatter, DISTINCT)]
        counts = np.bincount(alike, minlength=self.regions.max() + 1)
        return Candidate(point, rows, weights, scatter, counts >= min(3, counts.max()))

    def neighbours(self, candidate: Candidate, others: list[Candidate]) -> Array:
        """Give the points of the others that a candidate could mix with, or be a repeat of."""
        points = points_of(others)
        home = self.home(candidate)
        is_near = np.array([other.regions[home].any() for other in others])
        is_near[(unit(points) @ candidate.point).argmax()] = True
        return points[is_near]

    def misfit(self, materials: list[Candidate]) -> Array:
        """Give the angle by which the materials of its region miss each point."""
        points, misfit = points_of(materials), np.empty(len(self.points))
        present = np.array([material.regions for material in materials]).T
        kinds, kind_of = np.unique(present, axis=0, return_inverse=True)
        for kind, chosen in enumerate(kinds):
            inside = kind_of.ravel()[self.regions] == kind  # NumPy 2.0.0 gives it two axes.
            misfit[inside] = explain(
                self.points[inside], points[chosen] if chosen.any() else points
            )[1]
        return misfit

    def refine(self, start: Candidate, others: list[Candidate]) -> Candidate:
        """Move a candidate to the mean of the pixels that are pure in it, while that helps.

        Among mixed pixels it would creep ever inward, and the misfit would rise.
        """
        point = start.point
        rows = self._nearest(point, JUDGES // 4)
        near, rivals = self.points[rows], self.neighbours(start, others)
        shares, misfit = explain(near, np.vstack([rivals, point]))
        usual = max(np.median([other.scatter for other in others]), VARIATION)
        limit = FITTED * np.hypot(self.gaps[start.rows].mean(), usual)
        rivals = rivals[np.argsort(-shares[:, :-1].sum(axis=0))[: LANES - 1]]  # Few solve fast.
        best, least = (start.rows, start.weights), np.inf
        for _ in range(STEPS):
            pure = (shares[:, -1] > PURE) & (misfit < limit)
            if not pure.any() or np.array_equal(rows[pure], best[0]):
                break
            weights = shares[pure, -1] - PURE
            shares, misfit = explain(
                near, np.vstack([rivals, weights @ near[pure] / weights.sum()])
            )
            if np.mean(misfit**2) > least * SLACK:
                break
            best, least = (rows[pure], weights), min(least, float(np.mean(misfit**2)))
        return self.candidate(*best)

    def gain(self, candidate: Candidate, others: Array) -> float:
        """Tell how much misfit a widespread candidate removes, where 1 is enough for a material.

        That is either much of one other material's, or more of the whole region's than variation
        would leave. Light is free here, since shade is no material.
        """
        judges, point = self.judges(candidate), candidate.point
        if apart(point, others, any_light=True) < DISTINCT:
            return 0.0
        taken, after = explain(judges, np.vstack([others, point]), any_light=True)
        if (taken[:, -1] > 0.5).mean() < WIDESPREAD:
            return 0.0
        shares, before = explain(judges, others, any_light=True)
        host = shares.argmax(axis=1)
        at_stake = np.bincount(host, before**2 + VARIATION**2) + SUPPORT * DISTINCT**2
        removed = before**2 - after**2
        of_host = (np.bincount(host, removed) / at_stake).max() / GAIN
        return float(max(of_host, removed.mean() / (2 * VARIATION**2)))

    def contrast(self, candidate: Candidate, others: Array) -> float:
        """Tell how far a point lies off the others' mixtures, in spreads of the pixels around it.

        The spread is taken in the point's own direction, among the pixels made of the materials
        that come nearest to it. A variant departs from them in a way that many of those do.
        """
        shares, left = residuals(np.vstack([candidate.point, self.judges(candidate)]), others)
        along, alike = np.abs(left @ unit(left[0])), shares[1:] @ shares[0]
        middle = np.quantile(along[1:], 0.5, weights=alike + 1e-12, method="inverted_cdf")
        return float(along[0] / max(1.48 * middle, 1e-9))  # As a standard deviation.

    def plateau(self, point: Array, others: Array) -> float:
        """Count the pixels that are pure in a point, for each one that it only leads.

        An object has an inside. The tail of a large material only thins out towards its end.
        """
        rows = self._nearest(point, JUDGES)
        share = np.zeros(len(self.points))
        share[rows] = explain(self.points[rows], np.vstack([others, point]))[0][:, -1]
        return self._count(share > PURE) / max(self._count((share > 0.5) & (share <= PURE)), 1)

    def _nearest(self, point: Array, count: int) -> Indices:
        """Give the rows most like a point, in order."""
        count = min(count, len(self.points))
        return np.sort(np.argpartition(-(self._directions @ point), count - 1)[:count])

    def _count(self, chosen: Mask) -> float:
        """Estimate how many such pixels the scene has, from below."""
        sampled = chosen[: self.n_uniform].sum()
        return max(chosen.sum(), (sampled - np.sqrt(sampled)) * self.stride)
