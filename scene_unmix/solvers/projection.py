"""The one pass over the pixels: their coordinates in a basis, and their power.

Every sum runs over the bands in order and in float64, so a pixel's result is the same to the bit
whatever the memory layout and whichever pixels lie beside it. BLAS promises neither, and would
need a float64 copy.
"""

import numpy as np

from scene_unmix.solvers.jit import kernel, subroutine
from scene_unmix.solvers.simd import (
    LANES,
    empty_vectors,
    fma,
    load,
    load_four,
    prefetch,
    splat,
    store,
)

# Groups of LANES pixels that band-major data is summed in at a time: runs long enough to stream
# from memory, while their sums stay in the cache.
BAND_MAJOR_GROUPS = 32


def project(pixels: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``pixels @ basis``, padded with zeros to whole vectors, and each pixel's power.

    ``pixels`` (n, bands) is read in place if it is float32 or float64 and in C or Fortran order.
    Power is the sum of squares over the bands.
    """
    n_pixels, (n_bands, rank) = len(pixels), basis.shape
    bands = _readable(pixels if n_pixels >= LANES else np.resize(pixels, (LANES, n_bands))).T
    points, power = empty_vectors(bands.shape[1], rank), np.empty(bands.shape[1])
    quads = np.zeros((-(-n_bands // 4), rank, 4))  # the basis, four bands at a time
    for offset in range(4):
        quads[: len(basis[offset::4]), :, offset] = basis[offset::4]
    sums = empty_vectors(BAND_MAJOR_GROUPS, 1 + points.shape[1], LANES)  # power, then each axis
    sums.fill(0.0)
    run = _project_band_major if bands.flags.c_contiguous else _project_pixel_major
    run(bands, quads, sums, sums.transpose(0, 2, 1), points, power)
    return points[:n_pixels], power[:n_pixels]


def _readable(pixels: np.ndarray) -> np.ndarray:
    """Reduce every kind of array to the four that are compiled for, changing no value."""
    exact_type = np.float32 if np.can_cast(pixels.dtype, np.float32) else np.float64
    must_copy = not (pixels.flags.forc and pixels.flags.aligned)
    view = pixels.astype(exact_type, copy=must_copy).view()
    view.flags.writeable = False
    return view


@kernel
def _project_pixel_major(
    bands: np.ndarray,
    quads: np.ndarray,
    sums: np.ndarray,
    sums_by_pixel: np.ndarray,
    points: np.ndarray,
    power: np.ndarray,
) -> None:
    for start in range(0, len(points), LANES):
        first = min(start, len(points) - LANES)  # the last group overlaps the one before
        for quad in range(len(quads)):
            # Sweep the group after next in memory order, as fast as this one is being read.
            prefetch(bands, (4 * LANES * quad, first + 2 * LANES))
            prefetch(bands, (4 * LANES * quad + 2 * LANES, first + 2 * LANES))
            _accumulate(bands, first, quads, quad, sums, 0)
        _flush(sums, sums_by_pixel, 0, points, power, first)


@kernel
def _project_band_major(
    bands: np.ndarray,
    quads: np.ndarray,
    sums: np.ndarray,
    sums_by_pixel: np.ndarray,
    points: np.ndarray,
    power: np.ndarray,
) -> None:
    last = len(points) - LANES
    for start in range(0, len(points), BAND_MAJOR_GROUPS * LANES):
        n_groups = min(BAND_MAJOR_GROUPS, (len(points) - start + LANES - 1) // LANES)
        for quad in range(len(quads)):
            for group in range(n_groups):
                first = min(start + group * LANES, last)
                for next_band in range(4 * quad + 4, 4 * quad + 8):
                    prefetch(bands, (next_band, first))
                _accumulate(bands, first, quads, quad, sums, group)
        for group in range(n_groups):
            _flush(sums, sums_by_pixel, group, points, power, min(start + group * LANES, last))


@subroutine
def _accumulate(
    bands: np.ndarray, first: int, quads: np.ndarray, quad: int, sums: np.ndarray, group: int
) -> None:
    """Add four bands of the pixels from ``first`` on to their group's sums. Lanes are pixels."""
    band = 4 * quad
    if band + 4 <= len(bands):
        a, b, c, d = load_four(bands, (band, first))
    else:
        a = load(bands, (band, first))
        b = load(bands, (band + 1, first)) if band + 1 < len(bands) else splat(0.0)
        c = load(bands, (band + 2, first)) if band + 2 < len(bands) else splat(0.0)
        d = splat(0.0)
    squares = fma(d, d, fma(c, c, fma(b, b, a * a)))
    store(sums, (group, 0, 0), load(sums, (group, 0, 0)) + squares)
    for axis in range(quads.shape[1]):
        running = fma(a, quads[quad, axis, 0], load(sums, (group, 1 + axis, 0)))
        running = fma(b, quads[quad, axis, 1], running)
        running = fma(c, quads[quad, axis, 2], running)
        store(sums, (group, 1 + axis, 0), fma(d, quads[quad, axis, 3], running))


@subroutine
def _flush(
    sums: np.ndarray,
    sums_by_pixel: np.ndarray,
    group: int,
    points: np.ndarray,
    power: np.ndarray,
    first: int,
) -> None:
    """Move a group's sums to the pixels from ``first`` on."""
    store(power, first, load(sums, (group, 0, 0)))
    for lane in range(LANES):
        for axis in range(0, points.shape[1], LANES):
            store(points, (first + lane, axis), load(sums_by_pixel, (group, lane, 1 + axis)))
    for row in range(sums.shape[1]):
        store(sums, (group, row, 0), 0.0)
