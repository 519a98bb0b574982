"""Moving endmembers from the extreme pixels of their materials to the typical ones."""

import numpy as np

from scene_unmix.endmembers.coherence import unit
from scene_unmix.solvers.abundances import MixingModel
from scene_unmix.solvers.noise import Array

# A pixel starts to count as pure at this share of one endmember, and counts in proportion beyond
# it. Lower lets mixtures pull the endmember inward; higher leaves it near the extreme pixel.
PURE = 0.78


def signal_shares(abundances: Array, spectra: Array) -> Array:
    """Give each endmember's share of each pixel's signal, ``(n, m)``.

    A little of a bright material changes a dark one's spectrum a lot, and shade changes nothing.
    So purity goes by the light that each contributes, not by its area.
    """
    signal = np.nan_to_num(abundances) * np.linalg.norm(spectra, axis=1)
    return signal / np.maximum(signal.sum(axis=1, keepdims=True), np.finfo(float).tiny)


def refine(pixels: Array, spectra: Array, brightness: str, steps: int) -> Array:
    """Replace each of ``spectra`` by the mean of the pixels that are pure in it, ``steps`` times.

    With fixed brightness, the simplex must still reach the brightest and darkest pixels. So only
    the shapes move freely, and each norm takes a single step at the end.
    """
    norms = np.linalg.norm(spectra, axis=1, keepdims=True)
    for _ in range(steps):
        abundances = MixingModel(spectra, brightness).solve(pixels).abundances
        spectra = _mean_of_pure(pixels, signal_shares(abundances, spectra), spectra)
        if brightness == "fixed":
            spectra = unit(spectra) * norms
    if brightness == "fixed":
        pixel_norms = np.linalg.norm(pixels, axis=1, keepdims=True)
        spectra = unit(spectra) * _mean_of_pure(pixel_norms, np.nan_to_num(abundances), norms)
    return spectra


def _mean_of_pure(values: Array, purity: Array, otherwise: Array) -> Array:
    weights = np.maximum(purity - PURE, 0).T
    total = weights.sum(axis=1, keepdims=True)
    return np.divide(weights @ values, total, out=otherwise.copy(), where=total > 0)
