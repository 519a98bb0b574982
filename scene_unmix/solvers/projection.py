"""The one pass over the pixels: their coordinates in a basis, and their power.

Every sum runs over the bands in order and in float64, so a pixel's result is the same to the bit
whatever the memory layout and whichever pixels lie beside it. BLAS promises neither, and would
need a float64 copy. Here the lanes of a vector are eight pixels, a *group*.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from scene_unmix.solvers.jit import kernel, subroutine
from scene_unmix.solvers.simd import (
    LANES,
    empty_vectors,
    fma,
    gather,
    gather_four,
    load,
    prefetch,
    splat,
    store,
)

# Groups summed at a time in band-major data: runs long enough to stream from memory, while their
# sums stay in the cache.
BAND_MAJOR_GROUPS = 32


class _Source(NamedTuple):
    """Pixels as memory and steps through it, so that one compiled kernel reads every layout."""

    memory: np.ndarray
    pixel_step: int
    band_step: int
    n_bands: int


def project(
    pixels: np.ndarray, basis: np.ndarray, out: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``pixels @ basis``, padded with zeros to whole vectors, and each pixel's power.

    Power is the sum of squares over the bands. ``pixels`` (n, bands) is read in place if it is
    float32 or float64. ``out`` is room for the product, from `empty_vectors`, of a group or more.
    """
    n_pixels, (n_bands, rank) = len(pixels), basis.shape
    if n_pixels < LANES:
        pixels = np.resize(pixels, (LANES, n_bands))
    points = empty_vectors(len(pixels), rank) if out is None else out
    power = np.empty(len(pixels))
    quads = np.zeros((-(-n_bands // 4), rank, 4))  # the basis, four bands at a time
    for offset in range(4):
        quads[: len(basis[offset::4]), :, offset] = basis[offset::4]
    sums = empty_vectors(BAND_MAJOR_GROUPS, 1 + points.shape[1], LANES)  # power, then each axis
    sums.fill(0.0)
    _project(_as_source(pixels), quads, sums, points, power)
    return points[:n_pixels], power[:n_pixels]


def _as_source(pixels: np.ndarray) -> _Source:
    """Reduce every kind of array to two, for the compiler: read-only float32 and float64."""
    exact_type = np.float32 if np.can_cast(pixels.dtype, np.float32) else np.float64
    awkward = any(stride < 0 or stride % pixels.itemsize for stride in pixels.strides)
    pixels = pixels.astype(exact_type, copy=awkward or not pixels.flags.aligned)
    n_pixels, n_bands = pixels.shape
    pixel_step, band_step = (stride // pixels.itemsize for stride in pixels.strides)
    span = (n_pixels - 1) * pixel_step + (n_bands - 1) * band_step + 1
    memory = as_strided(pixels, (span,), (pixels.itemsize,), writeable=False)
    return _Source(memory, pixel_step, band_step, n_bands)


@kernel
def _project(
    source: _Source, quads: np.ndarray, sums: np.ndarray, points: np.ndarray, power: np.ndarray
) -> None:
    memory, pixel_step, band_step, _ = source
    n_pixels = len(power)
    last = n_pixels - LANES  # where the last group starts, overlapping the one before
    batch = LANES * (BAND_MAJOR_GROUPS if pixel_step == 1 else 1)
    for start in range(0, n_pixels, batch):
        stop = start + batch if start + batch < n_pixels else n_pixels
        n_groups = (stop - start + LANES - 1) // LANES
        if pixel_step == 1:
            for quad in range(len(quads)):
                for group in range(n_groups):
                    first = min(start + group * LANES, last)
                    for band in range(4 * quad + 4, 4 * quad + 8):
                        prefetch(memory, first + band * band_step)
                    _accumulate(source, first, quads, quad, sums, group)
        else:
            for quad in range(len(quads)):
                # Sweep the group after next in memory order, as fast as this one is being read.
                ahead = (start + 2 * LANES) * pixel_step + 4 * LANES * quad
                prefetch(memory, ahead)
                prefetch(memory, ahead + 2 * LANES)
                _accumulate(source, min(start, last), quads, quad, sums, np.int64(0))

        for group in range(n_groups):
            first = min(start + group * LANES, last)
            store(power, first, load(sums, (group, 0, 0)))
            for lane in range(LANES):
                for axis in range(0, points.shape[1], LANES):
                    store(
                        points, (first + lane, axis), gather(sums, (group, 1 + axis, lane), LANES)
                    )
            for row in range(sums.shape[1]):
                store(sums, (group, row, 0), 0.0)


@subroutine
def _accumulate(
    source: _Source, first: int, quads: np.ndarray, quad: int, sums: np.ndarray, group: int
) -> None:
    """Add four bands of the pixels from ``first`` on to their group's sums."""
    memory, pixel_step, band_step, n_bands = source
    at, left = first * pixel_step + 4 * quad * band_step, n_bands - 4 * quad
    if left >= 4 and pixel_step == 1:
        a, b = load(memory, at), load(memory, at + band_step)
        c, d = load(memory, at + 2 * band_step), load(memory, at + 3 * band_step)
    elif left >= 4 and band_step == 1:
        a, b, c, d = gather_four(memory, at, pixel_step)
    else:
        a = gather(memory, at, pixel_step)
        b = gather(memory, at + band_step, pixel_step) if left > 1 else splat(0.0)
        c = gather(memory, at + 2 * band_step, pixel_step) if left > 2 else splat(0.0)
        d = gather(memory, at + 3 * band_step, pixel_step) if left > 3 else splat(0.0)
    squares = fma(d, d, fma(c, c, fma(b, b, a * a)))
    store(sums, (group, 0, 0), load(sums, (group, 0, 0)) + squares)
    for axis in range(quads.shape[1]):
        running = fma(a, quads[quad, axis, 0], load(sums, (group, 1 + axis, 0)))
        running = fma(b, quads[quad, axis, 1], running)
        running = fma(c, quads[quad, axis, 2], running)
        store(sums, (group, 1 + axis, 0), fma(d, quads[quad, axis, 3], running))
