"""Pruning where each material varies from place to place, as in nearly every real scene.

NGLUP then returns many extreme variants of each material. They are judged after refinement, since
an extreme pixel explains much by being extreme and little once it has moved to what is typical.
The main materials come first, by the residual that they explain. Rare ones explain almost none,
and follow if they are distinct and compact.
"""

from functools import cache

import numpy as np

from scene_unmix.endmembers.proposal import offer, propose
from scene_unmix.endmembers.pruning import Problem, Pruned
from scene_unmix.endmembers.refinement import PURE, refine, signal_shares
from scene_unmix.endmembers.subspace import leading_axes
from scene_unmix.solvers.abundances import MixingModel
from scene_unmix.solvers.noise import Array

Members = tuple[int, ...]

# Sets are compared on this many axes and pixels, after this many steps of refinement. The chosen
# one is refined on everything, until it has settled.
AXES = 24
TRIAL_PIXELS = 2500
TRIAL_STEPS = 5
FINAL_STEPS = 10
# At each count, this many of the most promising rows are tried.
TRIALS = 5
# The first few endmembers are chosen while most materials are missing, so they are chosen again.
RECONSIDERED = 4

# A main material removes at least this share of the squared residual. A variant removes less,
# because a material varies in many ways at once.
MIN_REDUCTION = 1 / 3
# Any material is at least this far, in radians, from every mixture of the others. Variants of one
# material lie within a few degrees of each other.
MIN_ANGLE = np.radians(4)
# The search for main materials ends after this many counts in a row have added none.
PATIENCE = 2
# A rare material has this many pure pixels. It is this many times farther from the other
# endmembers than those pixels are from it, and than a typical pixel is from its fit.
MIN_SUPPORT = 5
MIN_SEPARATION = 5.0
MIN_CONTRAST = 3.0
# A city has no end of distinct small objects. Only so many, the most distinct, are added.
MAX_RARE = 6


def prune_variable(problem: Problem) -> Pruned:
    """Choose the main materials, then the rare ones, and then further variants."""
    points = problem.pixels @ leading_axes(problem.pixels, AXES)
    selection = propose(points, offer(points, problem.n_uniform, problem.unusual))
    rows = problem.shortlist(selection.indices, problem.pixels[selection.indices], 1)
    search = _Search(points, problem.n_uniform, rows, problem.brightness)

    path = search.main_materials(problem.longest(len(rows)))
    path += search.rare_materials(path[-1], problem.unusual)
    count = len(path)
    while len(path) < min(problem.longest(count), len(rows)):
        path.append(search.grow(path[-1]))

    path = path[: problem.longest(count)]
    chosen = problem.n_endmembers or count
    trial_pixels = problem.pixels[:TRIAL_PIXELS]
    sets = [
        refine(problem.pixels, spectra, problem.brightness, FINAL_STEPS)
        if len(spectra) == chosen
        else refine(trial_pixels, spectra, problem.brightness, TRIAL_STEPS)
        for spectra in (problem.pixels[list(members)] for members in path)
    ]
    return Pruned(sets, count, selection)


class _Search:
    """Builds up sets of NGLUP's ``rows``. A path is such a set for each count from one."""

    def __init__(self, points: Array, n_uniform: int, rows: list[int], brightness: str) -> None:
        self.points, self.rows, self.brightness = points, rows, brightness
        self.trial = points[: min(n_uniform, TRIAL_PIXELS)]
        self.refined, self.grow = cache(self._refined), cache(self._grow)

    def main_materials(self, limit: int) -> list[Members]:
        path = [self.grow(())]
        count = 1
        while len(path) < min(count + PATIENCE + 1, limit, len(self.rows)):
            path.append(self.grow(path[-1]))
            (spectra, after), (_, before) = self.refined(path[-1]), self.refined(path[-2])
            if after < (1 - MIN_REDUCTION) * before and self._is_distinct(spectra):
                count = len(path)
        return path[:count]

    def rare_materials(self, members: Members, unusual: np.ndarray) -> list[Members]:
        points = np.unique(np.vstack([self.trial, self.points[unusual]]), axis=0)
        spectra, _ = self.refined(members)
        path: list[Members] = []
        waiting = [row for row in self.rows if row not in members]
        typical = np.nanmedian(self._distance(self.trial, spectra))
        while waiting and len(path) < MAX_RARE:
            distance = self._distance(self.points[waiting], spectra)
            if distance.max() < MIN_CONTRAST * typical:
                break
            row = waiting.pop(int(distance.argmax()))
            unexplained = points[self._distance(points, spectra) > distance.max() / 3]
            found = self._rare_material(unexplained, spectra, self.points[row], typical)
            if found is not None:
                members, spectra = (*members, row), np.vstack([spectra, found])
                path.append(members)
        return path

    def _rare_material(
        self, points: Array, spectra: Array, candidate: Array, typical: float
    ) -> Array | None:
        """Refine one more endmember beside ``spectra``, and return it if it is a material."""
        for _ in range(TRIAL_STEPS):
            trial = np.vstack([spectra, candidate])
            fit = MixingModel(trial, self.brightness).solve(points)
            pure = signal_shares(fit.abundances, trial)[:, -1] > PURE
            if not pure.any():
                return None
            candidate = points[pure].mean(axis=0)
        scatter = np.median(fit.rmse[pure]) * np.sqrt(points.shape[1])
        needed = max(
            MIN_SEPARATION * scatter, MIN_CONTRAST * typical, MIN_ANGLE * np.linalg.norm(candidate)
        )
        stands_out = self._distance(candidate[None], spectra)[0] > needed
        return candidate if stands_out and pure.sum() >= MIN_SUPPORT else None

    def _grow(self, members: Members) -> Members:
        members = self._best_addition(members)
        if 1 < len(members) <= RECONSIDERED:
            for row in members[:-1]:
                swapped = self._best_addition(tuple(other for other in members if other != row))
                members = min(members, swapped, key=lambda option: self.refined(option)[1])
        return members

    def _best_addition(self, members: Members) -> Members:
        spectra = self.refined(members)[0] if members else self.points[:0]
        promising = sorted(
            (row for row in self.rows if row not in members),
            key=lambda row: self._misfit(np.vstack([spectra, self.points[row]])),
        )
        options = [tuple(sorted((*members, row))) for row in promising[:TRIALS]]
        return min(options, key=lambda option: self.refined(option)[1])

    def _refined(self, members: Members) -> tuple[Array, float]:
        spectra = refine(self.trial, self.points[list(members)], self.brightness, TRIAL_STEPS)
        return spectra, self._misfit(spectra)

    def _misfit(self, spectra: Array) -> float:
        return float(np.nanmean(self._distance(self.trial, spectra) ** 2))

    def _distance(self, points: Array, spectra: Array) -> Array:
        rmse = MixingModel(spectra, self.brightness).solve(points).rmse
        return rmse * np.sqrt(points.shape[1])

    def _is_distinct(self, spectra: Array) -> bool:
        return all(
            self._distance(spectrum[None], np.delete(spectra, row, axis=0))[0]
            >= MIN_ANGLE * np.linalg.norm(spectrum)
            for row, spectrum in enumerate(spectra)
        )
