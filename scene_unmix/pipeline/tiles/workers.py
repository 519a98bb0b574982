"""Settings that a worker's process needs in order to run tiles at full speed."""

import ctypes
import platform
from functools import cache

from threadpoolctl import threadpool_limits

# Dask tells glibc to hand freed memory back at once, so each scratch array is mapped anew, which
# takes as long as solving. Arrays below the first size are now reused, up to the second in all.
REUSED_BELOW, KEPT_BYTES = 8 * 2**20, 32 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def prepare_worker() -> None:
    """Keep BLAS to one thread, and let the allocator reuse scratch memory."""
    threadpool_limits(1, "blas")
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, REUSED_BELOW)
        libc.mallopt(_M_TRIM_THRESHOLD, KEPT_BYTES)
