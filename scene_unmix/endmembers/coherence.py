"""Removing repeats of one material by mutual coherence."""

import numpy as np

from scene_unmix.solvers.arrays import Array, Indices

# With fixed brightness, spectra of one shape are the same endmember only within this ratio of
# their norms. Beyond it they are a dark and a bright material, such as bitumen and concrete.
SAME_BRIGHTNESS = 1.2


def unit(spectra: Array) -> Array:
    """Scale each spectrum to norm one. A zero spectrum stays zero."""
    norms = np.linalg.norm(spectra, axis=-1, keepdims=True)
    return spectra / np.where(norms > 0, norms, 1)


def deduplicate(spectra: Array, max_coherence: float, *, by_brightness: bool = False) -> Indices:
    """Return the rows of ``spectra`` that repeat no earlier row which was kept.

    Coherence is the cosine of the angle between two spectra. With ``by_brightness``, a repeat must
    be about as bright too.
    """
    repeats = unit(spectra) @ unit(spectra).T > max_coherence
    if by_brightness:
        norms = np.linalg.norm(spectra, axis=1)
        within = norms <= SAME_BRIGHTNESS * norms[:, None]
        repeats &= within & within.T
    kept: list[int] = []
    for row in range(len(spectra)):
        if not repeats[row, kept].any():
            kept.append(row)
    return np.array(kept, dtype=np.intp)
