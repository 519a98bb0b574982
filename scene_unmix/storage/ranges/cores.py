"""Keep the cores busy while tiles wait for a server.

Each tile runs in a thread of its own, and holds one of a few cores while it computes. It lends the
core to the next tile while it is `waiting`, so reads run ahead and writes trail behind, as far as
a memory budget allows. Tiles on a disk never wait, and so run one to a core.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

# From a bucket to a bucket, a tile waits for about seven times as long as it computes.
TILES_PER_CORE = 8
# For the tiles that share a core. With one of them being decoded, a worker stays under 1 GB.
BYTES_PER_CORE = 256 * 2**20
# Requests in flight from one process: enough to fill a 10 Gbit/s link, far below any rate limit.
CONCURRENCY = 96

_thread = threading.local()


@dataclass
class _Turn:
    cores: "Cores"
    has_core: bool = True
    reserved: int = 0


class Cores(ThreadPoolExecutor):
    """An executor in which no more than `count` calls compute at once."""

    def __init__(self, count: int) -> None:
        """Start no thread yet."""
        super().__init__(count * TILES_PER_CORE, thread_name_prefix="scene-unmix-tile")
        self._count = self._free = count
        self._begun = self._reserved = self._holders = self._short_of_memory = 0
        self._is_closed = False
        self._changed = threading.Condition()
        # Threads queue at these, so that a change wakes three of them and not hundreds.
        self._for_room, self._for_core, self._for_memory = (threading.Lock() for _ in range(3))

    def submit(self, call: Callable[..., R], /, *args: Any, **kwargs: Any) -> Future[R]:
        """Queue a call, to begin when there is room."""

        def run() -> R:
            self._begin()
            return self._run(lambda: call(*args, **kwargs))

        return super().submit(run)

    def start(self, call: Callable[[], R]) -> Future[R]:
        """Wait until there is room for a call, and begin it."""
        self._begin()
        return super().submit(self._run, call)

    def wait_for_room(self) -> bool:
        """Wait until another call could begin, and tell whether any call has lent its core."""
        with self._for_room, self._changed:
            self._changed.wait_for(self._has_room)
            return self._begun > self._count - self._free

    def close(self) -> None:
        """Cancel the calls that have not begun."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _has_room(self) -> bool:
        is_full = self._short_of_memory or self._begun >= self._count * TILES_PER_CORE
        return self._is_closed or (self._free > 0 and not is_full)

    def _begin(self) -> None:
        with self._for_room, self._changed:
            self._changed.wait_for(self._has_room)
            if self._is_closed:
                raise CancelledError
            self._free -= 1
            self._begun += 1

    def _run(self, call: Callable[[], R]) -> R:
        _thread.turn = turn = _Turn(self)
        try:
            return call()
        finally:
            _thread.turn = None
            with self._changed:
                self._account(turn, 0)
                self._free += 1
                self._begun -= 1

    def _lend(self) -> None:
        with self._changed:
            self._free += 1
            self._changed.notify_all()

    def _take_back(self) -> None:
        with self._for_core, self._changed:
            self._changed.wait_for(lambda: self._free > 0)
            self._free -= 1

    def _reserve(self, turn: _Turn, count: int) -> None:
        def fits() -> bool:
            budget = self._count * BYTES_PER_CORE
            return self._holders < self._count or self._reserved + count <= budget

        with self._changed:
            self._account(turn, 0)  # Or tiles that each hold some could wait for one another.
            if fits():
                self._account(turn, count)
                return
            self._short_of_memory += 1
        with waiting(), self._for_memory, self._changed:
            self._changed.wait_for(fits)
            self._short_of_memory -= 1
            self._account(turn, count)

    def _account(self, turn: _Turn, count: int) -> None:
        self._reserved += count - turn.reserved
        self._holders += bool(count) - bool(turn.reserved)
        turn.reserved = count
        self._changed.notify_all()


@contextmanager
def waiting() -> Iterator[None]:
    """Lend this thread's core, if it has one, for a block that mostly waits for a server.

    No lock may be held around the block: the tile that takes the core might need it.
    """
    turn = getattr(_thread, "turn", None)
    if turn is None or not turn.has_core:
        yield
        return
    turn.has_core = False
    turn.cores._lend()
    try:
        yield
    finally:
        turn.cores._take_back()
        turn.has_core = True


def reserve(count: int) -> None:
    """Say that this thread's tile takes at least `count` bytes, and wait until they are free."""
    turn = getattr(_thread, "turn", None)
    if turn is not None and count > turn.reserved:
        turn.cores._reserve(turn, count)


def together(call: Callable[[T], R], items: Iterable[T], at_once: int = CONCURRENCY) -> list[R]:
    """Make calls that mostly wait for a server, many at once. The first error cancels the rest."""
    context = copy_context()
    with waiting(), ThreadPoolExecutor(at_once) as pool:
        return list(pool.map(lambda item: context.copy().run(call, item), items))
