"""Blind, fully constrained unmixing of hyperspectral scenes of any size."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scene_unmix import accessor  # noqa: F401  (registers .unmix)
from scene_unmix._version import __version__
from scene_unmix.errors import ConvergenceWarning, UnmixError, UnmixWarning

if TYPE_CHECKING:
    from scene_unmix.io.library import read_library
    from scene_unmix.io.result import open_result
    from scene_unmix.io.scene import open_scene
    from scene_unmix.pipeline.discovery import find_endmembers
    from scene_unmix.pipeline.job import unmix
    from scene_unmix.pipeline.mapping import map_abundances
    from scene_unmix.solvers.abundances import fcls
    from scene_unmix.solvers.selection import glup, nglup

# Imported on first use, so that `scene-unmix --help` does not wait for numba, GDAL or Dask.
_HOMES = {
    "fcls": "solvers.abundances",
    "find_endmembers": "pipeline.discovery",
    "glup": "solvers.selection",
    "map_abundances": "pipeline.mapping",
    "nglup": "solvers.selection",
    "open_result": "io.result",
    "open_scene": "io.scene",
    "read_library": "io.library",
    "unmix": "pipeline.job",
}

__all__ = [
    "ConvergenceWarning",
    "UnmixError",
    "UnmixWarning",
    "__version__",
    "fcls",
    "find_endmembers",
    "glup",
    "map_abundances",
    "nglup",
    "open_result",
    "open_scene",
    "read_library",
    "unmix",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
