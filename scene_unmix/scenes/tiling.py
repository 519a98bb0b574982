"""The size of a scene's tiles, chosen from the stored chunks and a memory budget."""

import warnings
from collections.abc import Mapping, Sequence
from math import ceil
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.scenes.cube import Cube

# Large enough to dwarf the cost of a task, and small enough for a 1 GB worker to hold several.
TILE_BYTES = 32 * 2**20
# A small scene is still cut into about this many tiles, to share the work, but into no tiny ones.
MIN_TILES, MIN_TILE_BYTES = 8, 4 * 2**20
# Tiles grow to this size if that saves decoding stored chunks more than once.
MAX_TILE_BYTES = 96 * 2**20
# A chunk that holds every band is in memory whole however it is cut, so up to this size it is
# one tile.
MAX_WHOLE_CHUNK_BYTES = 192 * 2**20
# What a tile of twice or half the best size costs, and one that joins files, as shares of a read.
SIZE_PENALTY, SEAM_PENALTY = 0.1, 0.2
# A task costs about as much as reading this much.
TASK_BYTES = 2**20
# A request costs about as much processor time as receiving this much.
WORTH_A_REQUEST = 2 * 2**20
# Past this many decodes of each chunk, converting the scene once is plainly worth the user's time.
TOLERABLE_REREADS = 4
# 300 TB at the usual tile size. More tiles than this means a mistake, such as a stray file.
MAX_TILES = 10_000_000
# The spans of this many files are enough to judge a mosaic's layout by.
SPANS_WEIGHED = 32


class Span(NamedTuple):
    """One file along one axis of the scene: its start, its length and that of its chunks."""

    start: int
    length: int
    chunk: int


def choose_tile(
    name: str,
    shape: tuple[int, int],
    spans: Sequence[tuple[Span, Span]],
    pixel_bytes: int,
    *,
    chunks_hold_all_bands: bool,
) -> tuple[int, int]:
    """Find the tile height and width that read the fewest chunks twice, at a comfortable size."""
    target = np.clip(shape[0] * shape[1] * pixel_bytes / MIN_TILES, MIN_TILE_BYTES, TILE_BYTES)
    chunk_bytes = spans[0][0].chunk * spans[0][1].chunk * pixel_bytes
    limit = MAX_TILE_BYTES
    if chunks_hold_all_bands and chunk_bytes <= MAX_WHOLE_CHUNK_BYTES:
        limit = max(limit, chunk_bytes)
    heights, widths = (
        _costs(size, sorted(set(along))[:SPANS_WEIGHED])
        for size, along in zip(shape, zip(*spans, strict=True), strict=True)
    )
    tiles = np.array(np.meshgrid(list(heights), list(widths), indexing="ij")).reshape(2, -1)
    sizes = tiles.prod(axis=0, dtype=float) * pixel_bytes
    reads = np.outer(list(heights.values()), list(widths.values())).ravel()
    overhead = SIZE_PENALTY * np.abs(np.log2(sizes / target)) + TASK_BYTES / sizes
    costs = np.where(sizes <= limit, (reads * (1 + overhead)).round(2), np.inf)
    # Among tiles about as good, the squarest has the fewest neighbours to disturb.
    best = np.lexsort((tiles.sum(axis=0), costs))[0]
    tile = int(tiles[0, best]), int(tiles[1, best])
    if (rereads := reads[best]) > TOLERABLE_REREADS:
        warnings.warn(
            f"The chunks of {name} are too large for a tile, so each is decoded about "
            f"{rereads:.0f} times a pass. `scene-unmix convert` makes a copy that reads fast.",
            UnmixWarning,
            stacklevel=2,
        )
    return tile


def chunks_in_a_request(cube: Cube, shape: tuple[int, int], pixel_bytes: int) -> int:
    """Tell how many chunks, side by side, are best taken as one in a scene of this `shape`.

    Where each band is a request, that is as many as a tile can hold.
    """
    if not cube.is_fetched_by_band:
        return 1
    _, height, width = cube.block
    chunk_bytes = height * width * cube.array.dtype.itemsize
    limits = (
        WORTH_A_REQUEST // chunk_bytes,
        # Bands that the scene leaves out are fetched too.
        MAX_TILE_BYTES // max(height * width * pixel_bytes, chunk_bytes * cube.shape[0]),
        ceil(shape[0] * shape[1] / MIN_TILES / (height * width)),
        ceil(cube.shape[2] / width),
    )
    return max(1, min(limits))


def requested_tile(chunks: Any, shape: tuple[int, int]) -> tuple[int, int] | None:
    """Read the user's `chunks` as a tile height and width, or None to choose them."""
    if chunks is None or chunks is True or chunks in ("auto", {}):
        return None
    sizes: Any = ()
    if isinstance(chunks, Mapping) and set(chunks) <= {"band", "y", "x"}:
        sizes = (chunks.get("y", -1), chunks.get("x", -1))
    elif isinstance(chunks, Integral):
        sizes = (chunks, chunks)
    elif isinstance(chunks, tuple | list) and len(chunks) <= 3:
        sizes = chunks[-2:]
    if len(sizes) != 2 or not all(
        isinstance(n, Integral) and (int(n) > 0 or n == -1) for n in sizes
    ):
        raise InvalidInputError(
            f"chunks={chunks!r} is not understood. Give 'auto', a number of pixels, "
            "(height, width) or {'y': height, 'x': width}."
        )
    height, width = (s if n == -1 else min(int(n), s) for n, s in zip(sizes, shape, strict=True))
    return height, width


def check_tile_count(name: str, shape: tuple[int, int], tile: tuple[int, int]) -> None:
    """Refuse a plan too large to list."""
    if (count := ceil(shape[0] / tile[0]) * ceil(shape[1] / tile[1])) > MAX_TILES:
        raise InvalidInputError(
            f"{name} spans {shape[0]:,} × {shape[1]:,} pixels, or {count:,} tiles, and the limit "
            f"is {MAX_TILES:,} tiles. Take a part of it with --bbox."
        )


def _costs(size: int, spans: list[Span]) -> dict[int, float]:
    """Give each tile length worth trying along an axis, with its cost in reads of the data."""
    _, length, chunk = spans[0]
    factors = {*range(1, 17), *(base << power for power in range(3, 22) for base in (2, 3))}
    lengths = {chunk * n for n in factors}
    lengths |= {ceil(whole / n) for whole in (chunk, length, size) for n in factors}
    lengths |= {length * n for n in factors}
    return {n: _cost(n, size, spans) for n in sorted({min(n, size) for n in lengths})}


def _cost(tile: int, size: int, spans: list[Span]) -> float:
    read = extra = 0.0
    for start, length, chunk in spans:
        low, high = max(start, 0), min(start + length, size)
        read += high - low
        # The pattern of cuts repeats, so the first thousand stand for them all.
        cuts = range((low // tile + 1) * tile - start, high - start, tile)
        if cuts:
            some = np.array(cuts[:1000])
            inside = some % chunk
            extra += len(cuts) * np.mean(np.minimum(chunk, length - some + inside) * (inside > 0))
        if low % tile:
            extra += SEAM_PENALTY * (high - low)
    return 1 + extra / read
