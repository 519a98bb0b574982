"""The paper's two tables."""

import numpy as np

from benchmarks.accuracy.baselines import hfc, nfindr, vca
from benchmarks.accuracy.scoring import find, pixels_of, reconstruction, table
from benchmarks.data import pavia, table_one_spectra, usgs_spectra
from scene_unmix import nglup
from scene_unmix.synthetic import make_mixtures


def table_one() -> str:
    """Count the runs in which seven endmembers are found among 100 pixels."""
    library, rng = usgs_spectra(420), np.random.default_rng(0)
    sets = {"as coherent as the paper's": (table_one_spectra(), 100)}
    for number in range(1, 11):
        sets[f"random set {number}"] = library[rng.choice(len(library), 7, replace=False)], 20
    rows = []
    for name, (spectra, runs) in sets.items():
        samples = [
            [make_mixtures(spectra, 100, snr, seed=seed)[0] for seed in range(runs)]
            for snr in (30, 20)
        ]
        ours = [sum(len(nglup(pixels).indices) == 7 for pixels in level) for level in samples]
        theirs = [sum(hfc(pixels) == 7 for pixels in level) for level in samples]
        rows.append([name, runs, *ours, *theirs])
    return table("spectra | runs | NGLUP, 30 dB | NGLUP, 20 dB | HFC, 30 dB | HFC, 20 dB", rows)


def table_two() -> str:
    """Reconstruct the Pavia crop with FCLS, as medians over ten seeds."""
    cube = pavia()
    methods = {
        "scene_unmix, 5 given": lambda seed: find(cube, n_endmembers=5, seed=seed),
        "N-FINDR, 5 given": lambda seed: nfindr(pixels_of(cube), 5, seed),
        "VCA, 5 given": lambda seed: vca(pixels_of(cube), 5, seed),
        '`preset="paper"`': lambda seed: find(cube, preset="paper", seed=seed),
    }
    rows = []
    for name, method in methods.items():
        found = [method(seed) for seed in range(10)]
        rmse, largest, mean = np.median([reconstruction(cube, one) for one in found], axis=0)
        count = np.median([len(one) for one in found])
        rows.append([name, f"{count:g}", f"{rmse:.4f}", f"{largest:.2f}", f"{mean:.3f}"])
    return table("method | endmembers | RMSE | largest angle (rad) | mean angle (rad)", rows)
