"""Many tiles to a task, so that the scheduler's cost for a task does not limit a large cluster."""

import os
import pickle
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import cloudpickle
import dask.local
import dask.optimization
from dask.blockwise import Blockwise
from dask.core import istask
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import TaskRef

from scene_unmix.pipeline.tiles.workers import make_profiler_safe
from scene_unmix.storage.ranges.cores import Cores

# Some seconds of work, which is all that a lost worker costs, and a thousand times what the task
# costs the scheduler.
MOST_TILES = 64
# Each task takes this share of what is left for a thread, so tasks shrink towards the end of a
# job, and the threads finish together.
SHARE_OF_REST = 1 / 3
# Workers may yet join, so the work is cut for at least this many threads.
FEWEST_THREADS = 4
# With one tile to a task, the scheduler keeps about this many threads busy.
THREADS_FOR_A_TILE = 40

_making_cores = threading.Lock()


def is_tilewise(graph: HighLevelGraph) -> bool:
    """Tell whether tiles share no work and need nothing that lies on a cluster already."""
    for name, layer in graph.layers.items():
        if isinstance(layer, Blockwise):
            if any(isinstance(argument, TaskRef) for argument, _ in layer.indices):
                return False
        elif graph.dependencies[name] or any(
            isinstance(value, TaskRef) or istask(value) for value in layer.values()
        ):
            return False
    return True


def task_sizes(left: int, threads: int) -> Iterator[int]:
    """Cut the tiles that are left into tasks.

    Examples
    --------
    >>> list(task_sizes(5, threads=2)), next(task_sizes(280_000, threads=1000))
    ([1, 1, 1, 1, 1], 64)
    """
    threads = max(threads, FEWEST_THREADS)
    least = max(1, min(threads // THREADS_FOR_A_TILE, left // threads))
    while left:
        size = min(max(int(left * SHARE_OF_REST / threads), least), MOST_TILES, left)
        yield size
        left -= size


class GroupMaker:
    """Cuts a tilewise graph into groups. The tasks of their tiles are made only on the workers."""

    def __init__(self, graph: HighLevelGraph) -> None:
        """Pack the steps that all tiles take, once."""
        steps = {
            name: layer for name, layer in graph.layers.items() if isinstance(layer, Blockwise)
        }
        needs = {name: graph.dependencies[name] & steps.keys() for name in steps}
        self._steps = cloudpickle.dumps(HighLevelGraph(steps, needs))
        self._graph = graph if len(steps) < len(graph.layers) else None

    def __call__(self, keys: Sequence[Any]) -> "TileGroup":
        """Give the group of these keys, with any data or recipes that are theirs alone."""
        layers = () if self._graph is None else self._graph.cull(keys).layers.values()
        inputs = {
            k: v for layer in layers if not isinstance(layer, Blockwise) for k, v in layer.items()
        }
        return TileGroup(self._steps, cloudpickle.dumps((inputs, keys)))


@dataclass(frozen=True, repr=False)  # Workers log the repr of a task that fails.
class TileGroup:
    """Some tiles as one task. The scheduler never unpacks its `steps` or its `tiles`."""

    steps: bytes
    tiles: bytes

    def __call__(self) -> "Results":
        """Run the tiles on a worker, until one fails or the task is cancelled."""
        from distributed import Reschedule, get_worker, secede

        make_profiler_safe()
        worker = get_worker()
        with _making_cores:
            cores = _cores(os.getpid(), worker.address, worker.state.nthreads)
        task = worker.state.tasks[worker.get_current_task()]
        inputs, keys = pickle.loads(self.tiles)
        graph, begun = {**pickle.loads(self.steps).cull(keys), **inputs}, list[Future]()
        for key in keys:
            cores.wait_for_room()
            if task.state == "cancelled" or any(f.done() and f.exception() for f in begun):
                break
            begun.append(cores.start(partial(_compute, graph, key)))
        if cores.wait_for_room():
            secede()  # The next task can compute while our last tiles wait for their server.
        wait(begun)
        if len(begun) < len(keys) and not any(future.exception() for future in begun):
            raise Reschedule  # The scheduler may have taken back its cancellation.
        return Results([future.result() for future in begun])


@dataclass(frozen=True, repr=False)
class Results:
    """What a group's tiles gave. Dask would weigh and pack the items of a list one by one."""

    items: list[Any]


@cache
def _cores(process: int, worker: str, count: int) -> Cores:
    return Cores(count)


def _compute(graph: dict[Any, Any], key: Any) -> Any:
    return dask.local.get_sync(dask.optimization.cull(graph, [key])[0], key, callbacks=[])
