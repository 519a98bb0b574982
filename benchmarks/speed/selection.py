"""`nglup` beside the dense transcription of the paper, and as the sample grows."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.data import table_one_spectra
from benchmarks.speed.measuring import Row, figure, ratio, side_by_side
from scene_unmix import nglup
from scene_unmix.synthetic import make_mixtures
from tests.solvers.oracle import dense_nglup


def rows(repeats: int) -> Iterator[Row]:
    spectra = table_one_spectra()
    nglup(make_mixtures(spectra)[0])  # compile or load outside the measurement

    # Each round has pixels of its own, because the number of iterations varies with them.
    rounds = [_one_round(spectra, seed) for seed in range(repeats)]
    seconds = {name: np.concatenate([times[name] for times in rounds]) for name in rounds[0]}
    typical = {name: f"{figure(np.median(times))} s" for name, times in seconds.items()}
    what = "the dense oracle, time against `nglup`, 300 pixels"
    also = f"{typical['dense']} against {typical['300']}; the same rows in every round"
    yield Row(what, ratio(seconds["dense"], seconds["300"]), "≥", 30, also)
    what = "`nglup`, time for 5,000 pixels against 500"
    also = f"{typical['5000']} against {typical['500']}"
    yield Row(what, ratio(seconds["5000"], seconds["500"]), "≤", 15, also)

    pixels, _ = make_mixtures(spectra, 5000)
    tracemalloc.start()
    nglup(pixels)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield Row("`nglup`, most memory allocated for 5,000 pixels", peak / 1e6, "≤", 500, unit=" MB")


def _one_round(spectra: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    few, some, many = (make_mixtures(spectra, n, seed=seed)[0] for n in (300, 500, 5000))
    chosen = []
    tasks = {
        "dense": lambda: chosen.append(set(dense_nglup(few))),
        "300": lambda: chosen.append(set(nglup(few, likelihood_test=False).indices)),
        "500": lambda: nglup(some),
        "5000": lambda: nglup(many),
    }
    seconds = side_by_side(tasks, 1, time.process_time)
    assert chosen[0] == chosen[1], f"nglup and the oracle chose different rows: {chosen}"
    return seconds
