"""Materials and their cover, with no option but the seed."""

from collections.abc import Callable
from functools import partial

import numpy as np

import scene_unmix as su
from benchmarks import data
from benchmarks.accuracy import landscapes
from benchmarks.accuracy.scoring import (
    as_reference,
    cover_of,
    label_agreement,
    material_angles,
    run,
    table,
)

# A score takes a seed, and gives the count of materials and then its own figures.
Score = Callable[[int], tuple]
SEEDS = range(10)
# The defaults were chosen on seeds of the generated scenes below 110.
UNSEEN_SEEDS = range(200, 210)


def reference_maps(name: str, seed: int) -> tuple[int, float]:
    """Give the RMSE of cover. The references were made from spectra scaled to peak one."""
    result, (spectra, maps) = run(getattr(data, name)(), seed=seed), data.reference(name)
    cover = as_reference(result, spectra, result.material_spectra.values.max(axis=1))
    return result.sizes["material"], np.sqrt(np.mean((cover.reshape(maps.shape) - maps) ** 2))


def pavia(seed: int) -> tuple[int, float, int]:
    result = run(data.pavia(), seed=seed)
    return result.sizes["material"], *label_agreement(result, data.pavia_labels())


def indian_pines(seed: int) -> tuple[int, float, int]:
    cube, labels = data.indian_pines()
    result = run(cube, seed=seed)
    return result.sizes["material"], *label_agreement(result, labels)


def river(seed: int) -> tuple[int, float, float]:
    """Give the leading material's share of the water, and its angle to the water's mean."""
    cube = su.open_scene(data.DATA / "matlab" / "pavia_centre_v73.mat").values.transpose(1, 2, 0)
    result, water = run(cube, seed=seed), cube[..., 80:].mean(axis=-1) < 0.03
    shares = cover_of(result)[water].mean(axis=0)
    angle = material_angles(result, cube[water].mean(axis=0)[None])[0, shares.argmax()]
    return result.sizes["material"], shares.max(), angle


def neon(seed: int) -> tuple[int, float]:
    result = run(data.DATA / "neon" / "ex.h5", seed=seed)
    return result.sizes["material"], np.degrees(result.attrs["mean_angle"])


def enmap(seed: int) -> tuple[int, float]:
    result = run(data.DATA / "enmap" / "*.tif", seed=seed)
    return result.sizes["material"], result.attrs["mean_rmse"]


def hysu(seed: int) -> tuple[int, float]:
    result = run(data.hysu("Full"), seed=seed)
    return result.sizes["material"], material_angles(result, data.hysu_field_spectra()).min(1).max()


def side_by_side(seed: int) -> tuple[int, int]:
    cube, spectra = data.side_by_side()
    result = run(cube, seed=seed)
    return result.sizes["material"], (material_angles(result, spectra).min(axis=1) < 5).sum()


def landscape(make: Callable[[int], landscapes.Truth], seed: int) -> tuple[int, float, float, int]:
    """Give the misplaced share of the ground, that of materials within 3°, and their count."""
    truth = make(seed)
    result = run(truth.cube, seed=seed)
    misplaced = np.abs(as_reference(result, truth.spectra) - truth.cover).sum(axis=-1).mean() / 2
    found = (material_angles(result, truth.spectra).min(axis=1) < 3).mean()
    return result.sizes["material"], misplaced, found, len(truth.spectra)


REAL: dict[str, tuple[Score, str]] = {
    "Samson": (partial(reference_maps, "samson"), "cover RMSE {:.3f}"),
    "Jasper": (partial(reference_maps, "jasper"), "cover RMSE {:.3f}"),
    "Pavia crop": (pavia, "{:.2f} agree with the labels; {:g} of 8 classes"),
    "Indian Pines": (indian_pines, "{:.2f} agree with the labels; {:g} of 16 classes"),
    "the river": (river, "one material has {:.2f} of the water, {:.1f}° from its mean"),
    "NEON": (neon, "fit within {:.1f}°"),
    "EnMAP tiles": (enmap, "fit within {:.4f} of reflectance"),
    "HySU Full": (hysu, "the worst of six field spectra is {:.1f}° off"),
    "four scenes side by side": (side_by_side, "{:g} of 13 references within 5°"),
}
GENERATED = {
    **{f"regions, {count}": partial(landscapes.regions, count) for count in (2, 5, 12, 20, 30)},
    "sharp fields, of very unequal areas": landscapes.fields,
    "blurred, and seldom pure": landscapes.blurred,
    "dark materials, at 30 dB": landscapes.dark,
    "ten bands": landscapes.few_bands,
    "even mixtures": landscapes.even_mixtures,
}


def real_scenes() -> str:
    rows = []
    for name, (score, text) in REAL.items():
        counts, *figures = np.transpose([score(seed) for seed in SEEDS])
        steady = (np.abs(counts - np.median(counts)) <= 1).sum()
        rows.append([name, _spread(counts), steady, text.format(*np.median(figures, axis=1))])
    return table("scene | materials | seeds within one of that | score", rows)


def generated() -> str:
    rows = []
    for name, make in GENERATED.items():
        counts, misplaced, found, true = np.transpose([landscape(make, s) for s in UNSEEN_SEEDS])
        wrong = f"{np.median(misplaced):.3f} (worst {misplaced.max():.3f})"
        rows.append([name, f"{true[0]:g}", _spread(counts), f"{np.median(found):.0%}", wrong])
    return table("landscape | materials | found | within 3° | ground misplaced", rows)


def _spread(counts: np.ndarray) -> str:
    return f"{np.median(counts):g} ({counts.min():g} to {counts.max():g})"
