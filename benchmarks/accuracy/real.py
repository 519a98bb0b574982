"""Real scenes with reference spectra. Figures are medians over seeds."""

import numpy as np

from benchmarks import data
from benchmarks.accuracy.baselines import hfc, nfindr, vca
from benchmarks.accuracy.scoring import abundance_rmse, angles, find, mean_angle, pixels_of, table

SEEDS = range(10)


def _scenes() -> dict[str, tuple]:
    return {
        "Samson": (data.samson(), *data.reference("samson"), "free"),
        "Jasper": (data.jasper(), *data.reference("jasper"), "free"),
        "HySU Large": (data.hysu("Large"), data.hysu_field_spectra(), None, "fixed"),
    }


def spectra_and_maps() -> str:
    """Score the endmembers with the count given."""
    rows = []
    for name, (cube, spectra, maps, brightness) in _scenes().items():
        count, pixels = len(spectra), pixels_of(cube)
        ours = [find(cube, n_endmembers=count, brightness=brightness, seed=s) for s in SEEDS]
        peers = [[method(pixels, count, seed) for seed in SEEDS] for method in (nfindr, vca)]
        cells = []
        for runs in (ours, *peers):
            cell = f"{np.median([mean_angle(spectra, found) for found in runs]):.2f}°"
            if maps is not None:
                errors = [abundance_rmse(cube, found, spectra, maps) for found in runs]
                cell += f", {np.median(errors):.3f}"
            cells.append(cell)
        worst = max(mean_angle(spectra, found) for found in ours)
        rows.append([f"{name}, {count} given", brightness, cells[0], f"{worst:.2f}°", *cells[1:]])
    return table("scene | brightness | scene_unmix | its worst seed | N-FINDR | VCA", rows)


def counts() -> str:
    """Count the materials, with free brightness."""
    rows = []
    for name, (cube, spectra, _, _) in _scenes().items():
        found = [len(find(cube, brightness="free", seed=seed)) for seed in SEEDS]
        ours = f"{np.median(found):g} ({min(found)} to {max(found)})"
        rows.append([name, len(spectra), ours, hfc(pixels_of(cube))])
    return table("scene | reference | scene_unmix | HFC", rows)


def small_targets() -> str:
    """Look for HySU's five targets and its grass in the full scene, with no option."""
    cube, spectra = data.hysu("Full"), data.hysu_field_spectra()
    pixels = pixels_of(cube)
    seeds = range(200, 220)
    ours = [find(cube, seed=seed) for seed in seeds]
    count = round(np.median([len(found) for found in ours]))
    methods = {
        "scene_unmix": ours,
        "N-FINDR, as many": [nfindr(pixels, count, seed) for seed in seeds],
        "VCA, as many": [vca(pixels, count, seed) for seed in seeds],
    }
    rows = []
    for name, runs in methods.items():
        farthest = np.array([angles(spectra, found).min(axis=1).max() for found in runs])
        most = max(len(found) for found in runs)
        cells = [f"{np.median(farthest):.1f}°", (farthest <= 6).sum()]
        rows.append(
            [name, f"{np.median([len(found) for found in runs]):g} (at most {most})", *cells]
        )
    return table(
        "method | endmembers | worst of the six spectra | of 20 seeds, those with all within 6°",
        rows,
    )
