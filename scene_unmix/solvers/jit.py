"""The one way this package compiles a function, and where the compiled code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Serial, because Dask supplies the threads. NumPy's error model leaves out checks on division.
# Wrappers that nothing calls are left out, as they take as long to compile as a small function.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on first use, to run without the GIL, and keep it for later runs.

    numba notices a change only in the function's own file, so a kernel may call compiled code
    from that file and from `simd`, and from nowhere else.
    """
    folder = _cache_folder()
    if folder is None:
        return numba.njit(**_OPTIONS)(function)
    # numba reads its setting while it decorates, so other packages' kernels are not affected.
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        settings.CACHE_DIR = previous


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile ``function`` as part of the kernels that call it. Python cannot call it."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(**options)(function)


@cache
def _cache_folder() -> Path | None:
    """Return a writable folder, named for the source that every kernel depends on."""
    here = Path(__file__)
    with suppress(OSError):
        source = here.read_bytes() + here.with_name("simd.py").read_bytes()
        name = f"kernels-{hashlib.sha256(source).hexdigest()[:12]}"
        for root in _cache_roots():
            with suppress(OSError):
                (root / name).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=root / name).close()
                return root / name
    return None


def _cache_roots() -> Iterator[Path]:
    """Yield the places for compiled code, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield Path(__file__).with_name("__pycache__")
    with suppress(RuntimeError):  # the user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "scene-unmix"
    if hasattr(os, "getuid"):
        private = Path(tempfile.gettempdir()) / f"scene-unmix-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        # What is cached gets run, so nobody else may be able to write there.
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private
