"""Decide which candidates are materials.

There are two kinds of candidate, and each finds what the other misses. *Modes* of even patches
cover ground by themselves. *Corners* are chosen by NGLUP among the pixels still unexplained, and
may be small, dark or seldom pure.
"""

from dataclasses import replace

import numpy as np

from scene_unmix.endmembers.coherence import deduplicate
from scene_unmix.endmembers.proposal import offer, propose
from scene_unmix.endmembers.units import DISTINCT, JUDGES, SUPPORT, VARIATION, apart, sizes
from scene_unmix.endmembers.varying.evidence import Candidate, Evidence, points_of
from scene_unmix.endmembers.varying.patches import FAINT, PROMINENT, Mode
from scene_unmix.solvers.arrays import Indices, Mask
from scene_unmix.solvers.fcls.abundances import MAX_ENDMEMBERS
from scene_unmix.solvers.glup.selection import Selection

# One endmember is kept for shade.
MAX_MATERIALS = MAX_ENDMEMBERS - 1
# A mode of no prominence must lie this many times its roughness from any mixture of others, and
# from any single one. A prominent mode needs less, down to this share of it.
FROM_MIXTURE, FROM_SINGLE = 2.5, 5.5
LEAST_DOUBT = 0.1
# NGLUP's weightiest choices that are looked into at a time. The others get a later round.
NOMINEES = 12
# Two things are apart if this many times their own spread lies between them.
APART = 3.5
# A faint mode counts as prominent if that, times the mean of its standing and its contrast, is
# this.
CLEAR = 0.78


def find_materials(
    evidence: Evidence, modes: list[Mode], centres: Indices
) -> tuple[list[Candidate], list[Candidate], Selection]:
    """Give the materials, the other candidates, and NGLUP's last result.

    ``centres`` gives the row of the evidence at the centre of each patch.
    """
    even = [replace(evidence.candidate(centres[mode.patches]), mode=mode) for mode in modes]
    seed = even[0] if even else evidence.candidate(np.arange(evidence.n_uniform))
    found, seen = [seed], list(even)
    tried, idle_rounds = np.zeros(len(evidence.points), bool), 0
    while idle_rounds < 2:
        before = len(found)
        for candidate in even:
            is_open = candidate not in found and len(found) < MAX_MATERIALS
            if is_open and _earns_a_place(evidence, candidate, found):
                found.append(candidate)
        count, (corners, selection) = len(found), _nominate(evidence, found, tried)
        for row, corner in corners.items():
            tried[row] = tried[corner.rows] = True
            if len(found) == MAX_MATERIALS or _standing(evidence, corner, found) < 1:
                continue
            corner = (
                evidence.refine(evidence.candidate(np.array([row])), found)
                if len(found) > count
                else corner
            )
            seen.append(corner)
            if _is_material_corner(evidence, corner, found):
                found.append(corner)
        # Where no patch is even, the first candidate was only somewhere to start.
        is_mixed = seed.mode is None or seed.mode.roughness > 2 * DISTINCT
        if is_mixed and seed in found[:-2] and seed.prominence(found[1:]) < FAINT:
            found.remove(seed)
            even, before, count = even[1:], 0, 0
        # What was refused is worth another look beside new corners. If there are none, NGLUP gets
        # one more round without it, as the most extreme pixels crowd out the others.
        tried &= len(found) == count
        idle_rounds += len(found) in (before, count)
    found = _without_mixtures(evidence, found, seed)
    refused = [candidate for candidate in seen if candidate not in found]
    for place, material in enumerate(found):
        if not material.mode and len(found) > 1:  # Its pure pixels show best beside all the others.
            found[place] = evidence.refine(material, found[:place] + found[place + 1 :])
    return found, refused, selection


def _nominate(
    evidence: Evidence, found: list[Candidate], tried: Mask
) -> tuple[dict[int, Candidate], Selection]:
    """Let NGLUP choose among the points that are missed, and that others like them bear out.

    Gives each chosen row with what it refines to, the most promising first.
    """
    known, misfit = points_of(found), evidence.misfit(found)
    oddness = misfit / evidence.gaps
    missed = np.flatnonzero((misfit > DISTINCT) & (oddness > 1) & ~tried)
    missed = missed[np.argsort(-oddness[missed], kind="stable")[: JUDGES // 5]]
    points = np.vstack([known, evidence.points[missed]])
    rows, scaled = np.arange(len(points)), points / sizes(points)[:, None]
    offered = offer(scaled, rows[: len(known)], rows[len(known) :])
    selection = propose(scaled, offered, 2 / 3 * VARIATION / np.sqrt(points.shape[1]))
    chosen = missed[selection.indices[selection.indices >= len(known)] - len(known)]
    chosen = chosen[deduplicate(evidence.points[chosen], np.cos(DISTINCT))][:NOMINEES].tolist()
    if not chosen:
        return {}, selection
    corners = {row: evidence.refine(evidence.candidate(np.array([row])), found) for row in chosen}
    chosen.sort(key=lambda row: -corners[row].promise(known))
    distinct = deduplicate(points_of([corners[row] for row in chosen]), np.cos(VARIATION))
    return {chosen[place]: corners[chosen[place]] for place in distinct}, selection


def _standing(evidence: Evidence, candidate: Candidate, others: list[Candidate]) -> float:
    """Give a candidate's distance from its neighbours and their mixtures, over what it needs.

    Only a prominent mode may differ by its brightness alone: shade leaves no gap in between.
    """
    point, near = candidate.point, evidence.neighbours(candidate, others)
    if candidate.mode is None:
        return min(apart(point, near), apart(point, near, 1) / 1.6) / DISTINCT
    prominence = candidate.prominence(others)
    distance = min(
        apart(point, near, any_light=prominence < PROMINENT) / FROM_MIXTURE,
        apart(point, near, 1, any_light=prominence < PROMINENT) / FROM_SINGLE,
    )
    roughness = max(candidate.mode.roughness, VARIATION / 3)
    return distance / (max(1 - prominence, LEAST_DOUBT) * roughness)


def _is_material_mode(evidence: Evidence, candidate: Candidate, found: list[Candidate]) -> bool:
    """Accept a mode that is prominent, or makes up for it by its contrast or by its gain."""
    if (standing := _standing(evidence, candidate, found)) < 1:
        return False
    near, prominence = evidence.neighbours(candidate, found), candidate.prominence(found)
    return (
        prominence > PROMINENT
        or prominence * np.sqrt(standing * evidence.contrast(candidate, near)) > CLEAR
        or prominence / 2 + evidence.gain(candidate, near) > 1
    )


def _earns_a_place(evidence: Evidence, candidate: Candidate, found: list[Candidate]) -> bool:
    """Accept a mode, also if only a mixture of it that was found first stands in its way."""
    if _standing(evidence, candidate, found) < 1:
        return False
    if _is_material_mode(evidence, candidate, found):
        return True
    rivals = [
        rival
        for rival in found
        if _standing(evidence, rival, [candidate, *(x for x in found if x is not rival)]) >= 1
    ]
    return 0 < len(rivals) < len(found) and _is_material_mode(evidence, candidate, rivals)


def _is_material_corner(evidence: Evidence, corner: Candidate, found: list[Candidate]) -> bool:
    """Accept a corner that stands apart and is a plateau of pure pixels, or that is widespread."""
    # Copies of one pixel, as where tiles overlap, do not bear each other out.
    if len(np.unique(evidence.points[corner.rows], axis=0)) < SUPPORT:
        return False
    # Pixels that differ far more than those of any material are edges, with a little of everything.
    scatters = [material.scatter for material in found]
    if corner.scatter > max(3 * VARIATION, 1.25 * max(scatters)):
        return False
    near = evidence.neighbours(corner, found)
    distance, in_any_light = (apart(corner.point, near, any_light=free) for free in (False, True))
    # A few extreme pixels can be more alike than any material's are.
    scatter = max(corner.scatter, min(0.7 * float(np.median(scatters)), VARIATION), 1e-9)
    if distance > DISTINCT and in_any_light > scatter:  # Or else it is another material in shade.
        tightness = min(distance, 2 * in_any_light) / scatter
        contrast = evidence.contrast(corner, near) * (in_any_light > DISTINCT)
        is_far_out = min(tightness, contrast) > 1.75 * APART and distance > 2 * DISTINCT
        needed = 1 if is_far_out else APART
        is_apart = max(tightness, contrast / 2) > APART
        if is_apart and tightness * evidence.plateau(corner.point, near) > needed:
            return True
    return evidence.gain(corner, near) > 1


def _without_mixtures(
    evidence: Evidence, found: list[Candidate], seed: Candidate
) -> list[Candidate]:
    """Remove, one by one, what later materials showed to be mixtures."""

    def standing(candidate: Candidate) -> float:
        others = [other for other in found if other is not candidate]
        if candidate is seed and candidate.prominence(others) < FAINT:
            # The search had to start somewhere, and this may hold a little of everything.
            return apart(candidate.point, points_of(others), len(others)) / DISTINCT
        value = _standing(evidence, candidate, others)
        is_sound = not candidate.mode or _is_material_mode(evidence, candidate, others)
        return value if is_sound else value / (1 + value)

    while len(found) > 1 and min(standings := list(map(standing, found))) < 1:
        del found[int(np.argmin(standings))]
    return found
