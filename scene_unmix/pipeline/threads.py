"""Keep BLAS to one thread while tiles run, since Dask already uses every core."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_running = 0

# Finding the loaded libraries takes milliseconds, which is too long to spend on every tile.
_controller = cache(ThreadpoolController)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread until the last of the overlapping callers leaves.

    The limit is one setting for the whole process, so tiles that each set and restored it would
    lift it under one another, and could leave it in place for good.
    """
    global _running
    with _lock:
        if _running == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if _running == 0:
                _limit.close()
