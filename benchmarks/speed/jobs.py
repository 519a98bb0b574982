"""Whole jobs on a stored mosaic, beside a pass that only reads it and a pipeline made by hand."""

import logging
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask
import numpy as np
from distributed import Client, LocalCluster

import scene_unmix as su
from benchmarks.mosaic import build_mosaic
from benchmarks.speed.measuring import CORES, Row, figure, ratio, side_by_side
from benchmarks.speed.peers import map_by_hand, read_only

N_TILES, N_ENDMEMBERS = 10, 5
Tasks = dict[str, Callable[[], object]]


def rows(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, dask.config.set(num_workers=CORES):
        mosaic = build_mosaic(Path(name) / "mosaic.zarr", N_TILES)
        os.sync()  # or writing it to the disk would slow the first rounds
        tasks = _tasks(mosaic)
        tasks["mapping"]()
        yield from _against_peers("threads", side_by_side(tasks, repeats))

        with _workers(CORES) as both, _workers(1) as one:
            one.run(_pin_to_one_core)
            tasks = {name: partial(_run_on, both, task) for name, task in tasks.items()} | {
                "one worker": partial(_run_on, one, tasks["mapping"])
            }
            side_by_side({name: tasks[name] for name in ("one worker", "blind")}, 1)  # warm up
            seconds = side_by_side(tasks, repeats)
        yield from _against_peers("workers", seconds)
        speedup = ratio(seconds["one worker"], seconds["mapping"])
        yield Row("mapping on two workers against one pinned to a core", speedup, "≥", 1.7)


def _tasks(mosaic: Path) -> Tasks:
    def output() -> Path:
        return mosaic.with_name(f"{uuid.uuid4().hex}.zarr")

    # A plain array, as a user's own spectra would be, so that checking them is part of the time.
    endmembers = su.find_endmembers(su.open_scene(mosaic), n_endmembers=N_ENDMEMBERS).to_numpy()
    return {
        "read": lambda: read_only(mosaic),
        "mapping": lambda: su.unmix(mosaic, output(), endmembers=endmembers),
        "blind": lambda: su.unmix(mosaic, output()),
        "by hand": lambda: map_by_hand(mosaic, np.ascontiguousarray(endmembers), output()),
    }


def _against_peers(scheduler: str, seconds: dict[str, np.ndarray]) -> Iterator[Row]:
    def row(what: str, top: str, bottom: str, relation: str, target: float) -> Row:
        also = " against ".join(f"{figure(np.median(seconds[name]))} s" for name in (top, bottom))
        value = ratio(seconds[top], seconds[bottom])
        return Row(f"{what}, two {scheduler}", value, relation, target, also)

    yield row("mapping, time against reading only", "mapping", "read", "≤", 1.5)
    yield row("the hand-written pipeline, time against mapping", "by hand", "mapping", "≥", 3)
    yield row("the whole blind job, time against reading only", "blind", "read", "≤", 4)


@contextmanager
def _workers(count: int) -> Iterator[Client]:
    """Start workers of one thread each, which take work only inside `_run_on`."""
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    options = {"host": "127.0.0.1", "silence_logs": logging.ERROR, **loopback}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _run_on(client: Client, task: Callable[[], object]) -> None:
    with client.as_current(), dask.config.set(scheduler=client):
        task()


def _pin_to_one_core() -> None:
    core = min(os.sched_getaffinity(0))
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})
