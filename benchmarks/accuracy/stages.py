"""What each stage of the search is worth: the scores with that stage alone switched off."""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import blind, landscapes, simulated
from benchmarks.accuracy.scoring import table
from scene_unmix.endmembers import choice, extraction, novelty, units
from scene_unmix.endmembers.cover import fitted
from scene_unmix.endmembers.cover.materials import Materials
from scene_unmix.endmembers.varying import evidence, finding, materials
from scene_unmix.pipeline.finding import sampling

SEEDS = range(200, 203)
_nominate = materials._nominate

SWITCHES = {
    "nothing": nullcontext,
    "leaving out bands of noise": partial(
        patch.object, sampling, "noise_bands", lambda pixels, _: np.zeros(pixels.shape[1], bool)
    ),
    "weighing bands by their noise": partial(
        patch.object, finding, "band_weights", lambda pixels: np.ones(pixels.shape[1])
    ),
    "taking off haze": partial(patch.object, units, "LEAST_CONTRAST", 1e-9),
    "the search of the whole scene": partial(
        patch.object, novelty.Detector, "worst", lambda _, pixels: pixels[:0]
    ),
    "the simplex": partial(patch.object, extraction, "find_simplex", lambda *_, **__: None),
    "even patches": partial(
        patch.object, finding, "find_modes", lambda patches: ([], np.zeros(len(patches)))
    ),
    "corners": partial(
        patch.object, materials, "_nominate", lambda *given: ({}, _nominate(*given)[1])
    ),
    "the patches of small objects": partial(
        patch.object, finding.Landscape, "_small_objects", lambda self: self.pixels[:0]
    ),
    "regions": partial(patch.object, evidence, "REGION", np.inf),
    "endmembers for shade and variants": partial(patch.object, choice, "WORTHWHILE", 0),
    "the units of cover": partial(patch.object, Materials, "estimator", lambda _: None),
    "fading traces": partial(patch.object, fitted, "TRACE", 0),
}
# Each with its format, and its seeds: a scene that is sampled whole is the same for any. A count
# of references jumps from seed to seed, and needs more.
SCORES = {
    "20 materials, misplaced": (
        partial(blind.landscape, partial(landscapes.regions, 20, side=200)),
        ".3f",
        SEEDS,
    ),
    "side by side, of 13": (blind.side_by_side, ".1f", range(200, 210)),
    "Pavia, agreement": (blind.pavia, ".2f", SEEDS),
    "Indian Pines, agreement": (blind.indian_pines, ".2f", SEEDS),
    "Jasper, RMSE": (partial(blind.reference_maps, "jasper"), ".3f", SEEDS[:1]),
    "NEON, fit (°)": (blind.neon, ".1f", SEEDS[:1]),
    "few pure pixels, angle (°)": (simulated.angle_among_mixtures, ".2f", SEEDS),
}


def worth() -> str:
    rows = []
    for stage, switch in SWITCHES.items():
        with switch():
            cells = [
                f"{np.mean([score(seed)[1] for seed in seeds]):{form}}"
                for score, form, seeds in SCORES.values()
            ]
        rows.append([stage, *cells])
    return table(" | ".join(["switched off", *SCORES]), rows)
