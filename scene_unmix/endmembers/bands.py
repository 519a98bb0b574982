"""Which bands of a scene carry information."""

import numpy as np
from numpy.typing import NDArray

from scene_unmix.solvers.arrays import Mask


def informative_bands(pixels: NDArray[np.floating]) -> Mask:
    """Mark the bands of ``(n, bands)`` pixels that are neither empty nor constant.

    A band counts as empty once it is missing from most pixels, since keeping it would mask them.
    """
    finite = np.isfinite(pixels)
    lowest = np.min(pixels, axis=0, where=finite, initial=np.inf)
    highest = np.max(pixels, axis=0, where=finite, initial=-np.inf)
    return (2 * finite.sum(axis=0) >= len(pixels)) & (lowest < highest)
