"""The usual methods, written from their papers. Each takes ``(n, bands)`` pixels."""

import numpy as np
from scipy.stats import norm


def nfindr(pixels: np.ndarray, count: int, seed: int) -> np.ndarray:
    """N-FINDR (Winter 1999): swap pixels in while the simplex grows. Gives their spectra."""
    centred = pixels - pixels.mean(axis=0)
    points = np.column_stack([centred @ _axes(centred, count - 1), np.ones(len(pixels))])
    rows = np.random.default_rng(seed).choice(len(pixels), count, replace=False)
    grown = True
    while grown:
        grown = False
        for corner in range(count):
            # The volume is proportional to this corner's distance from the opposite face.
            normal = np.linalg.svd(np.delete(points[rows], corner, axis=0))[2][-1]
            height = np.abs(points @ normal)
            if height.max() > height[rows[corner]] * (1 + 1e-9):
                rows[corner], grown = height.argmax(), True
    return pixels[rows]


def vca(pixels: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Vertex component analysis (Nascimento and Bioucas-Dias 2005). Gives denoised spectra."""
    mean = pixels.mean(axis=0)
    axes = _axes(pixels - mean, count)
    power = np.mean(np.sum(pixels**2, axis=1))
    kept = np.mean(np.sum(((pixels - mean) @ axes) ** 2, axis=1)) + mean @ mean
    snr = (kept - count / pixels.shape[1] * power) / max(power - kept, 1e-15 * power)
    if snr > 10**1.5 * count:
        axes = _axes(pixels, count)
        points = pixels @ axes
        denoised = points @ axes.T
        points = points / (points @ points.mean(axis=0))[:, None]
    else:
        points = (pixels - mean) @ axes[:, :-1]
        denoised = points @ axes[:, :-1].T + mean
        height = np.linalg.norm(points, axis=1).max()
        points = np.column_stack([points, np.full(len(points), height)])

    rng, rows = np.random.default_rng(seed), []
    found = np.eye(count)[-1:]
    for _ in range(count):
        direction = rng.standard_normal(count)
        direction -= np.linalg.pinv(found) @ (found @ direction)
        rows.append(np.abs(points @ direction).argmax())
        found = points[rows]
    return denoised[rows]


def hfc(pixels: np.ndarray, false_alarm: float = 1e-3) -> int:
    """Count by virtual dimensionality, with the Harsanyi-Farrand-Chang test (Chang and Du 2004)."""
    correlation = np.linalg.eigvalsh(pixels.T @ pixels / len(pixels))
    covariance = np.linalg.eigvalsh(np.cov(pixels.T, bias=True))
    spread = np.sqrt(2 * (correlation**2 + covariance**2) / len(pixels))
    nonzero = covariance > 1e-12 * covariance.max()
    return int((nonzero & (correlation - covariance > norm.isf(false_alarm) * spread)).sum())


def _axes(pixels: np.ndarray, count: int) -> np.ndarray:
    return np.linalg.eigh(pixels.T @ pixels)[1][:, ::-1][:, :count]
