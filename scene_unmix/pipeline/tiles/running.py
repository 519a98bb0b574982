"""Run a function on the tiles of a scene, where the data is, and stream the results back."""

import os
import queue
import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import TYPE_CHECKING, Any, TypeVar

import dask
import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.blockwise import optimize_blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import Task
from threadpoolctl import threadpool_limits

from scene_unmix.errors import UnmixError
from scene_unmix.pipeline.tiles.progress import progress
from scene_unmix.pipeline.tiles.tasks import GroupMaker, Results, is_tilewise, task_sizes
from scene_unmix.pipeline.tiles.workers import make_profiler_safe, prepare_worker
from scene_unmix.storage.ranges.cores import Cores, reserve

if TYPE_CHECKING:
    from distributed import Client

R = TypeVar("R")
Batch = tuple[Any, list[Any]]  # A Dask graph, and the keys wanted from it.

# Tiles in one graph. The next is sent before the work runs out, which keeps every core busy while
# the scheduler holds a few megabytes of tasks.
BATCH_TILES = 2000
# The same where a task has many tiles, unless the cluster has more threads than this.
BATCH_TASKS = 64
# Seconds between fetches of results. Each fetch is a round trip through the scheduler.
FETCH_INTERVAL = 0.5
# Seconds between looks at what has finished, which involve only this process.
POLL_INTERVAL = 0.01


@dataclass(frozen=True, slots=True, order=True)
class Tile:
    """A rectangle of pixels, placed by the row and column of its top left corner."""

    row: int
    col: int
    height: int
    width: int

    @property
    def window(self) -> tuple[slice, slice]:
        """The tile's rows and columns in the scene."""
        return slice(self.row, self.row + self.height), slice(self.col, self.col + self.width)


def plan_tiles(scene: xr.DataArray) -> list[Tile]:
    """List the chunks of a Dask-backed ``(band, y, x)`` scene, row by row."""
    _, heights, widths = scene.data.chunks
    columns = list(zip(_starts(widths), widths, strict=True))
    return [
        Tile(row, col, height, width)
        for row, height in zip(_starts(heights), heights, strict=True)
        for col, width in columns
    ]


def map_tiles(
    scene: xr.DataArray,
    func: Callable[[np.ndarray, Tile], R],
    *,
    tiles: Iterable[Tile] | None = None,
    label: str,
) -> Generator[tuple[Tile, R], None, None]:
    """Run ``func(block, tile)`` on the current Client, or else on local threads.

    One thread reads a tile and calls `func`, so no pixels move between workers. While a tile waits
    for a server, its core goes on to the next. An error in any tile, Ctrl-C or closing the iterator
    cancels the tiles that have not started.

    Parameters
    ----------
    scene : xarray.DataArray
        Dask-backed, ``(band, y, x)``, with all bands in every chunk.
    func : callable
        Takes a ``(band, height, width)`` array, which it must not change, and its `Tile`. It is
        pickled with every task, and runs again for a tile whose worker was lost.
    tiles : iterable of Tile, optional
        Some of ``plan_tiles(scene)``. By default, all of them.
    label : str
        What the progress bar says.

    Yields
    ------
    tuple
        Each tile with what `func` returned for it, in any order.
    """
    tiles = plan_tiles(scene) if tiles is None else list(dict.fromkeys(tiles))
    if not tiles:
        return
    work, keys = _plan(scene.data, func, tiles, label)
    client, tilewise = current_client(), is_tilewise(work.dask)
    if client is None:
        count = _thread_count()
        pool = Cores(count) if tilewise and not _is_synchronous() else ThreadPoolExecutor(count)
        results = _run_on_threads(_batches(work, keys), pool)
    else:
        make_profiler_safe()  # The scheduler of a local cluster runs in this process.
        send = _send_groups if tilewise else _send_graphs
        results = _run_on_cluster(send(work, keys, client), client)
    # Dask already uses every core, and only its nanny keeps BLAS from doing the same in each task.
    with threadpool_limits(1, "blas"), closing(results), progress(label, len(tiles)) as advance:
        for result in results:
            advance()
            yield result


def current_client() -> "Client | None":
    """Give the current `distributed.Client`, if there is one."""
    distributed = sys.modules.get("distributed")  # Slow to import; without it there is no Client.
    if distributed is None:
        return None
    try:
        client = distributed.Client.current()
    except ValueError:
        return None
    # A Client whose cluster failed to start stays current, and would never answer.
    return client if client.status == "running" else None


def _starts(sizes: Sequence[int]) -> list[int]:
    return list(accumulate(sizes[:-1], initial=0))


@dataclass(frozen=True, repr=False)  # Workers log the repr of a task that fails.
class _TileTask:
    """Calls a function on a block, with the block's place in the scene."""

    func: Callable[[np.ndarray, Tile], Any]
    rows: list[int]
    cols: list[int]
    client_process: int

    def __call__(self, block: np.ndarray, block_id: tuple[int, int, int]) -> tuple[Tile, Any]:
        tile = Tile(self.rows[block_id[1]], self.cols[block_id[2]], *block.shape[1:])
        if self.client_process != os.getpid():
            prepare_worker()
        reserve(block.nbytes)
        return tile, self.func(block, tile)


def _plan(
    data: da.Array, func: Callable, tiles: list[Tile], label: str
) -> tuple[da.Array, list[Any]]:
    """Give the array whose blocks are the results, and the keys of these tiles in it."""
    rows, cols = _starts(data.chunks[1]), _starts(data.chunks[2])
    # A fresh name, because `func` may write: Dask must not reuse the result of an earlier call.
    name = f"{label.lower().replace(' ', '_')}-{uuid.uuid4().hex}"
    task = _TileTask(func, rows, cols, os.getpid())
    work = da.map_blocks(task, data, name=name, meta=np.empty((0, 0, 0), object))
    row_index = {row: index for index, row in enumerate(rows)}
    col_index = {col: index for index, col in enumerate(cols)}
    return work, [(work.name, 0, row_index[tile.row], col_index[tile.col]) for tile in tiles]


def _batches(work: da.Array, keys: list[Any]) -> Iterator[Batch]:
    """Cut the work into graphs of bounded size, each built only when it is asked for."""
    for start in range(0, len(keys), BATCH_TILES):
        batch = keys[start : start + BATCH_TILES]
        # This drops the other tiles, and fuses each read with the call that uses it.
        yield work.__dask_optimize__(work.__dask_graph__(), batch), batch


def _send_graphs(work: da.Array, keys: list[Any], client: "Client") -> Iterator[list[Any]]:
    """Send a task for each tile, and leave what they share to the scheduler."""
    for graph, batch in _batches(work, keys):
        # Dask would hash every task of a plain dict, which takes 5 ms for each tile.
        layered = HighLevelGraph.from_collections(work.name, dict(graph))
        yield client.get(layered, batch, sync=False)


def _send_groups(work: da.Array, keys: list[Any], client: "Client") -> Iterator[list[Any]]:
    """Send many tiles to a task, sized anew for each batch as the cluster grows or shrinks."""
    group_of, sent = GroupMaker(optimize_blockwise(work.dask, keys=keys[:1])), 0
    while sent < len(keys):
        threads, tasks = sum(client.nthreads().values()), dict[Any, Task]()
        for size in islice(task_sizes(len(keys) - sent, threads), max(threads, BATCH_TASKS)):
            # Dask starts with the key that sorts last as text, and the large tasks must go first.
            name = (work.name, f"{len(keys) - sent:09}")
            tasks[name] = Task(name, group_of(keys[sent : sent + size]))
            sent += size
        layered = HighLevelGraph.from_collections(f"{work.name}-{sent}", tasks)
        yield client.get(layered, list(tasks), sync=False)


def _run_on_cluster(batches: Iterator[list[Any]], client: "Client") -> Generator[Any, None, None]:
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    outstanding: set[Any] = set()
    finished = as_completed(loop=client.loop)
    newest = 0
    try:
        while True:
            while len(outstanding) <= 2 * newest and (futures := next(batches, None)):
                outstanding.update(futures)
                finished.update(futures)
                newest = len(futures)
            if not outstanding:
                return
            futures = _wait_for_some(finished)
            for result in client.gather(futures):
                yield from result.items if isinstance(result, Results) else [result]
            outstanding.difference_update(futures)
    except KilledWorker as error:
        raise UnmixError(
            "Every worker that took one of the tiles died, most likely for lack of memory. Give "
            "each worker more memory or fewer threads, or choose smaller tiles (--tile-size)."
        ) from error
    except (CancelledError, CommClosedError) as error:
        raise UnmixError(
            "The scheduler was lost, or it cancelled the work. Check the cluster and run again."
        ) from error
    finally:
        if outstanding and client.status == "running":
            client.cancel(list(outstanding))


def _wait_for_some(finished: Any) -> list[Any]:
    """Collect futures from an `as_completed` until a fetch is due, one fails or none is left."""
    due = time.monotonic() + FETCH_INTERVAL
    futures = newest = finished.next_batch()
    while time.monotonic() < due and not finished.is_empty():
        if any(future.status != "finished" for future in newest):
            break
        time.sleep(POLL_INTERVAL)
        newest = finished.next_batch(block=False)
        futures = futures + newest
    return futures


def _run_on_threads(
    batches: Iterator[Batch], workers: ThreadPoolExecutor
) -> Generator[Any, None, None]:
    """Run batches on Dask's threaded scheduler, from a side thread so that results can stream."""
    finished: queue.SimpleQueue = queue.SimpleQueue()
    stopped = threading.Event()

    def run(graph: Any, keys: list[Any]) -> None:
        wanted = set(keys)

        def before(*_: Any) -> None:
            if stopped.is_set():
                raise CancelledError

        def after(key: Any, result: Any, *_: Any) -> None:
            if key in wanted:
                finished.put(result)

        try:
            callbacks = [(None, None, before, after, None)]
            dask.threaded.get(graph, keys, pool=workers, callbacks=callbacks)
        except BaseException as error:
            finished.put(error)

    # Leaving the pools waits for running tiles, so nothing is written after we return.
    with workers, ThreadPoolExecutor(2) as schedulers:
        outstanding = 0
        try:
            while True:
                while outstanding <= BATCH_TILES and (batch := next(batches, None)):
                    schedulers.submit(run, *batch)
                    outstanding += len(batch[1])
                if not outstanding:
                    return
                result = finished.get()
                if isinstance(result, BaseException):
                    raise result
                outstanding -= 1
                yield result
        finally:
            stopped.set()
            if isinstance(workers, Cores):
                workers.close()


def _thread_count() -> int:
    """Follow Dask's own settings for local work."""
    return 1 if _is_synchronous() else dask.config.get("num_workers", None) or CPU_COUNT


def _is_synchronous() -> bool:
    return dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
