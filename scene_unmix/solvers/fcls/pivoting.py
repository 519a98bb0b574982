"""The fast solver for a few independent endmembers: block principal pivoting on tabulated maps.

A support is the set of endmembers with a non-zero weight, held as bits. For each support there is
one affine map from a point to a value for every endmember: its least-squares weight if it is in the
support, and otherwise the weight that it would take if it alone were added. A support is optimal
exactly when the positive values are its own, and if they are not, they are the next support to try.

Maps are made when first needed. Every point starts from the full support, not from its
neighbour's, so its answer depends on nothing else.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from scene_unmix.solvers.jit import kernel, subroutine
from scene_unmix.solvers.simd import (
    LANES,
    as_vectors,
    bits_above,
    empty_vectors,
    fma,
    load,
    splat,
    store,
    total,
    where_above,
)

# The maps of 12 endmembers take up to 7 MB. Beyond that they outgrow the cache.
MAX_VERTICES = 12
# A smaller share is rounding error. Counting it as zero stops points on a face from cycling.
NEGLIGIBLE = 1e-12
# Changing every wrong endmember at once is quickest but can cycle. After this many steps only the
# first is changed (Murty's rule), which cannot, though it may be slow.
BLOCK_STEPS = 6
MAX_STEPS = 40
# Points take each step together, so that the processor overlaps their work and guesses no branch.
BATCH = 256
# The models whose tables a process keeps. A job has two, for abundance and for cover.
MODELS_KEPT = 2


class Table(NamedTuple):
    """The maps made so far. Solving adds to them, so threads must not share a table."""

    fixed: bool
    vertices: np.ndarray  # (m, rank), padded
    axes: np.ndarray  # (rank, m), padded
    slots: np.ndarray  # each support's place in `maps`, or -1
    maps: np.ndarray  # (slot, rank + 1, m): a row for each coordinate, then the offset
    values: np.ndarray  # (m,): scratch


@contextmanager
def borrowed_table(vertices: np.ndarray, fixed: bool) -> Iterator[Table]:
    """Lend a table that no other thread has, with any maps that earlier pixels needed.

    A map is the same whenever it is made, so that changes no result.
    """
    idle = _idle_tables(vertices.tobytes(), len(vertices), fixed)
    try:
        table = idle.pop()
    except IndexError:
        table = start_table(vertices, fixed)
    yield table
    idle.append(table)


@lru_cache(MODELS_KEPT)
def _idle_tables(vertices: bytes, count: int, fixed: bool) -> list[Table]:
    return []


def start_table(vertices: np.ndarray, fixed: bool) -> Table:
    """Begin the maps for ``vertices`` (m, rank), with weights that sum to one if ``fixed``."""
    m, rank = vertices.shape
    supports, maps = _smallest_maps(vertices, fixed)
    table = Table(
        fixed,
        as_vectors(vertices),
        as_vectors(vertices.T),
        np.full(2**m, -1),
        empty_vectors(2**m, rank + 1, m),  # memory that is never touched costs nothing
        empty_vectors(2 * LANES),
    )
    table.slots[supports] = np.arange(len(maps))
    table.maps[: len(maps)] = as_vectors(maps)
    return table


def solve(points: np.ndarray, table: Table, weights: np.ndarray) -> np.ndarray:
    """Write each point's optimal weights, and return the rows that are still unsolved.

    ``points`` (n, rank) and ``weights`` (n, m) are padded to whole vectors. A point that is not
    finite gets NaN.
    """
    queue, thresholds = np.empty((3, BATCH), np.uint16), np.empty(BATCH)
    unsolved = np.zeros(len(points), bool)
    _solve(points, table, int(table.slots.max()) + 1, queue, thresholds, weights, unsolved)
    return np.flatnonzero(unsolved)


def _smallest_maps(vertices: np.ndarray, fixed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the supports that all others grow from, and their maps.

    They are the single endmembers if the weights sum to one, and otherwise the empty support.
    """
    m, rank = vertices.shape
    origins = vertices[:, None] if fixed else np.zeros((1, 1, rank))
    edges = vertices - origins
    squares = np.sum(edges**2, axis=2, keepdims=True)
    slopes = np.divide(edges, squares, out=np.zeros_like(edges), where=squares > 0)
    offsets = (squares == 0) - np.sum(slopes * origins, axis=2, keepdims=True)
    supports = 1 << np.arange(m) if fixed else np.zeros(1, int)
    return supports, np.concatenate([slopes, offsets], axis=2).transpose(0, 2, 1)


@kernel
def _solve(
    points: np.ndarray,
    table: Table,
    n_maps: int,
    queue: np.ndarray,
    thresholds: np.ndarray,
    weights: np.ndarray,
    unsolved: np.ndarray,
) -> None:
    m, slots, maps = len(table.vertices), table.slots, table.maps
    for start in range(0, len(points), BATCH):
        n_waiting = 0
        for row in range(start, min(start + BATCH, len(points))):
            squares = splat(0.0)
            for axis in range(0, points.shape[1], LANES):
                squares = fma(load(points, (row, axis)), load(points, (row, axis)), squares)
            length = math.sqrt(total(squares))
            if math.isfinite(length):
                thresholds[row - start] = NEGLIGIBLE if table.fixed else NEGLIGIBLE * length
                queue[0, n_waiting], queue[1, n_waiting] = row - start, len(slots) - 1
                n_waiting += 1
            else:
                for j in range(0, m, LANES):
                    store(weights, (row, j), math.nan)

        for step in range(MAX_STEPS):
            n_queued, n_waiting = n_waiting, 0
            for entry in range(n_queued):
                place, support = queue[0, entry], queue[1, entry]
                if slots[support] < 0:
                    n_maps = _tabulate(table, support, n_maps)
                row, threshold = start + place, thresholds[place]
                low, high = _evaluate(maps, slots[support], points, row)
                store(weights, (row, 0), where_above(low, threshold, low, 0.0))
                if m > LANES:
                    store(weights, (row, LANES), where_above(high, threshold, high, 0.0))
                wrong = support ^ bits_above(low, threshold) ^ bits_above(high, threshold) << LANES
                if step >= BLOCK_STEPS:
                    wrong &= -wrong
                queue[2, entry] = wrong
            # In a loop of its own, or each point would wait to learn where the last one was put.
            for entry in range(n_queued):
                place, support, wrong = queue[0, entry], queue[1, entry], queue[2, entry]
                queue[0, n_waiting], queue[1, n_waiting] = place, support ^ wrong
                n_waiting += wrong != 0
        for entry in range(n_waiting):
            unsolved[start + queue[0, entry]] = True


@subroutine
def _evaluate(maps: np.ndarray, slot: int, points: np.ndarray, row: int) -> tuple[Any, Any]:
    """Apply a map to a point. Return the first eight values and the next eight."""
    rank, wide = maps.shape[1] - 1, maps.shape[2] > LANES
    low = load(maps, (slot, rank, 0))
    high = load(maps, (slot, rank, LANES)) if wide else splat(0.0)
    for axis in range(rank):
        low = fma(load(maps, (slot, axis, 0)), points[row, axis], low)
        if wide:
            high = fma(load(maps, (slot, axis, LANES)), points[row, axis], high)
    return low, high


@subroutine
def _tabulate(table: Table, support: int, n_maps: int) -> int:
    """Make a support's map by adding its members in order. Return the new number of maps."""
    _, vertices, axes, slots, maps, values = table
    m, rank = len(vertices), len(axes)
    for new in range(m):
        members = support & ((2 << new) - 1)
        if members == 0 or slots[members] >= 0:
            continue
        source, slot = slots[members ^ (1 << new)], n_maps
        slots[members] = slot
        n_maps += 1
        # At a member's own vertex, its value must be one and every other zero. That holds already
        # for the older members, but their rounding error would grow if it were left in.
        for member in range(new + 1):
            if members >> member & 1:
                low, high = _evaluate(maps, source, vertices, member)
                store(values, 0, low)
                store(values, LANES, high)
                scale = -1 / values[member]
                values[member] -= 1
                for axis in range(rank + 1):
                    pivot = scale * maps[source, axis, member]
                    for j in range(0, m, LANES):
                        row = load(maps, (source, axis, j))
                        store(maps, (slot, axis, j), fma(load(values, j), pivot, row))
                source = slot
        # The others are scaled to be one at their own vertex too, which makes them weights.
        for j in range(0, m, LANES):
            own = load(maps, (slot, rank, j))
            for axis in range(rank):
                own = fma(load(maps, (slot, axis, j)), load(axes, (axis, j)), own)
            scales = where_above(own, 0.0, splat(1.0) / own, 0.0)
            for axis in range(rank + 1):
                store(maps, (slot, axis, j), load(maps, (slot, axis, j)) * scales)
    return n_maps
