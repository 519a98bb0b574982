import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scene_unmix.solvers.projection import project


def field_of_records(pixels):
    """Unaligned, with strides that are no multiple of a value's size."""
    records = np.zeros(len(pixels), [("flag", "u1"), ("spectrum", "f4", pixels.shape[1:])])
    records["spectrum"] = pixels
    return records["spectrum"]


IN_PLACE = {
    "pixel-major": np.ascontiguousarray,
    "band-major": np.asfortranarray,
    "float64": lambda pixels: pixels.astype(float, order="F"),
    "rows of a tile": lambda pixels: np.tile(pixels.T, 3).copy()[:, : len(pixels)].T,
    "every other band": lambda pixels: np.repeat(pixels, 2, axis=1)[:, ::2],
}
COPIED = {
    "reversed": lambda pixels: pixels[::-1, ::-1].copy()[::-1, ::-1],
    "records": field_of_records,
    **{kind: lambda pixels, kind=kind: pixels.astype(kind) for kind in (">f4", "i2", "u8", "f2")},
}


@pytest.mark.parametrize("layout", IN_PLACE | COPIED)
def test_every_layout_gives_the_same_product(layout):
    rng = np.random.default_rng(0)
    for n_pixels in (0, 1, 7, 8, 9, 257, 600):
        for n_bands, rank in [(1, 1), (2, 2), (7, 3), (12, 8), (101, 17)]:
            pixels = rng.integers(2000, size=(n_pixels, n_bands)).astype(np.float32)
            basis = rng.random((n_bands, rank))
            points, power = project((IN_PLACE | COPIED)[layout](pixels), basis)
            assert_allclose(points[:, :rank], pixels @ basis, rtol=1e-14)
            assert_array_equal(points, project(pixels, basis)[0])
            assert not points[:, rank:].any()
            assert_array_equal(power, np.sum(pixels.astype(float) ** 2, axis=1))


@pytest.mark.parametrize("layout", IN_PLACE)
def test_floats_are_read_without_a_copy(layout):
    pixels, basis = IN_PLACE[layout](np.ones((5000, 200), np.float32)), np.ones((200, 5))
    project(pixels, basis)  # compile outside the measurement
    tracemalloc.start()
    project(pixels, basis)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < pixels.nbytes / 4
