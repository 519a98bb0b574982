"""Settings that a worker's process needs in order to run tiles at full speed, and not to freeze."""

import ctypes
import gc
import platform
import sys
import threading
from functools import cache
from types import FrameType

from threadpoolctl import threadpool_limits

# Dask tells glibc to hand freed memory back at once, so each scratch array is mapped anew, which
# takes as long as solving. Arrays below the first size are now reused, up to the second in all.
REUSED_BELOW, KEPT_BYTES = 8 * 2**20, 32 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def prepare_worker() -> None:
    """Make the profiler safe, keep BLAS to one thread, and let scratch memory be reused."""
    make_profiler_safe()
    threadpool_limits(1, "blas")
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, REUSED_BELOW)
        libc.mallopt(_M_TRIM_THRESHOLD, KEPT_BYTES)


@cache
def make_profiler_safe() -> None:
    """Hold off garbage collection while Dask's profiler lists the threads, 100 times a second.

    On Python 3.11 a collection at that moment can freeze the process for good (CPython issue
    106883), and the more readily the more threads are started.
    """
    if sys.version_info >= (3, 12):
        return
    list_frames, listing = sys._current_frames, threading.RLock()

    def current_frames() -> dict[int, FrameType]:
        with listing:
            was_on = gc.isenabled()
            gc.disable()
            try:
                return list_frames()
            finally:
                if was_on:
                    gc.enable()

    sys._current_frames = current_frames
