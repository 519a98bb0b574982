"""Time things side by side, and set a ratio against its target."""

import operator
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

CORES = 2
CPU = time.process_time  # the clock for work on one thread, which other programs disturb less
HEADER = "| what | measured | target | met | also |\n|---|--:|--:|---|---|"
_RELATIONS = {"≥": operator.ge, "≤": operator.le}


@dataclass(frozen=True)
class Row:
    what: str
    value: float
    relation: str
    target: float
    also: str = ""
    unit: str = "×"

    def __str__(self) -> str:
        met = "yes" if _RELATIONS[self.relation](self.value, self.target) else "**no**"
        measured, target = f"{figure(self.value)}{self.unit}", f"{self.target:g}{self.unit}"
        return f"| {self.what} | {measured} | {self.relation} {target} | {met} | {self.also} |"


def side_by_side(
    tasks: Mapping[str, Callable[[], object]],
    repeats: int,
    clock: Callable[[], float] = time.perf_counter,
    tidy: Callable[[], object] = lambda: None,
) -> dict[str, np.ndarray]:
    """Return each task's seconds in every round. Taking turns, they share any slow spell."""
    seconds = {name: np.empty(repeats) for name in tasks}
    for turn in range(repeats):
        for name, task in tasks.items():
            start = clock()
            task()
            seconds[name][turn] = clock() - start
            tidy()
    return seconds


def ratio(numerators: np.ndarray, denominators: np.ndarray) -> float:
    """Return the median of the rounds' ratios."""
    return float(np.median(numerators / denominators))


def median_times(top: np.ndarray, bottom: np.ndarray) -> str:
    """Write the two times that a ratio compares."""
    return f"{figure(np.median(top))} s against {figure(np.median(bottom))} s"


def figure(value: float) -> str:
    """Round to three significant digits."""
    return f"{float(f'{value:.3g}'):,g}"
