"""Check endmembers that were not found on a scene against a little of it.

An empty band would mask every pixel, a band of noise would swamp the fit, and spectra in other
units would give a map that is wrong but looks plausible. None of that can be known without reading
some pixels. They come from squares of a fixed grid, so the scene's chunks change nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from scene_unmix.endmembers.bands import informative_bands, noise_bands
from scene_unmix.endmembers.cover.fitted import is_shade
from scene_unmix.endmembers.pixels import Pixels
from scene_unmix.errors import InvalidInputError
from scene_unmix.libraries.alignment import check_scale
from scene_unmix.pipeline.finding.region import Region
from scene_unmix.pipeline.finding.sampling import GROWTH, NO_VALID_PIXELS, Draw
from scene_unmix.pipeline.mapping.solving import TileSolver
from scene_unmix.pipeline.mapping.verdict import LIGHT_RANGE
from scene_unmix.pipeline.tiles.running import map_tiles, plan_tiles
from scene_unmix.solvers.fcls.abundances import MixingModel

# Squares read, and their side: enough to get past gaps and lakes, and few enough to hold their
# tiles in memory while the rest of a lazy map waits.
SURVEY_SQUARES = 8
SURVEY_SIDE = 32

Rebuild = Callable[[np.ndarray], TileSolver]


@dataclass(frozen=True)
class Survey:
    """Which of the endmembers' bands to ``keep``, and which of the others are ``noisy``.

    ``light`` is the usual brightness of the scene, as a multiple of the endmembers'.
    """

    keep: np.ndarray
    noisy: np.ndarray
    light: float

    @classmethod
    def of(cls, spectra: np.ndarray, bands: np.ndarray, *parts: Pixels) -> "Survey | None":
        """Check ``spectra``, on the scene's ``bands`` (positions), if the pixels show anything."""
        read = Pixels.by_place(*parts)
        if not len(read):
            return None
        pixels, beside = read.values[:, bands], read.find(read, 0, 1)
        keep, noisy = informative_bands(pixels), np.zeros(len(bands), bool)
        if not keep.any():  # One spectrum throughout, which known endmembers can still explain.
            keep = np.isfinite(pixels).all(axis=0)
        if not keep.any():
            return None
        noisy[keep] = noise_bands(
            pixels[beside >= 0][:, keep], pixels[beside[beside >= 0]][:, keep]
        )
        spectra, pixels = spectra[:, keep & ~noisy], pixels[:, keep & ~noisy]
        check_scale(spectra, pixels)
        light = MixingModel(spectra[~is_shade(spectra)], "free").solve(pixels).brightness
        assert light is not None
        light = light[np.isfinite(light)]
        return cls(keep & ~noisy, noisy, float(f"{np.median(light):.3g}") if len(light) else 1.0)

    @property
    def is_clear(self) -> bool:
        """Whether there is nothing to remark on."""
        return bool(self.keep.all()) and 1 / LIGHT_RANGE < self.light < LIGHT_RANGE


def survey(scene: xr.DataArray, spectra: np.ndarray, bands: np.ndarray) -> Survey:
    """Check spectra against as little of the scene as will do, or raise."""
    if (found := _search(scene, spectra, bands)) is None:
        raise InvalidInputError(NO_VALID_PIXELS)
    return found


def _search(scene: xr.DataArray, spectra: np.ndarray, bands: np.ndarray) -> Survey | None:
    """Survey ever more of the scene, until some of it has data."""
    count = 1
    while True:
        draw = _draw(scene, count)
        # Of more squares, several may share a stored chunk, which a whole tile decodes only once.
        cut, tiles = draw.region.cut_out(scene) if count == 1 else (scene, draw.region.tiles(scene))
        parts = [part for _, part in map_tiles(cut, draw, tiles=tiles, label="Checking")]
        if count == 1 and not draw.region.is_whole:
            # Nearly always one square shows that all is well. It is too little to show otherwise.
            with suppress(InvalidInputError):
                first = Survey.of(spectra, bands, *parts)
                if first and first.is_clear and 2 * sum(map(len, parts)) > SURVEY_SIDE**2:
                    return first
        elif found := Survey.of(spectra, bands, *parts):
            return found
        elif draw.region.is_whole and draw.share >= 1:
            return None
        count *= SURVEY_SQUARES if count == 1 else GROWTH


def survey_lazily(scene: xr.DataArray, solver: TileSolver, rebuild: Rebuild) -> Delayed:
    """Plan the same check as one step of a graph, which gives what `solve_surveyed` needs."""
    draw, blocks = _draw(scene, SURVEY_SQUARES), scene.data.to_delayed(optimize_graph=False).ravel()
    places = {tile: place for place, tile in enumerate(plan_tiles(scene))}
    parts = [
        dask.delayed(partial(draw, tile=tile))(blocks[places[tile]])
        for tile in draw.region.tiles(scene)
    ]
    # Inside the partial, Dask does not see the scene, and so does not read all of it first.
    bare = xr.DataArray(scene.data, dims=scene.dims)
    return dask.delayed(partial(_solver_after, bare, solver, rebuild))(*parts)


def solve_surveyed(block: np.ndarray, solve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Solve a block after a lazy survey."""
    return solve(block)


def _draw(scene: xr.DataArray, count: int) -> Draw:
    """Take all of a few squares. Of many, as when looking for any data at all, take a share."""
    area = count * SURVEY_SIDE**2
    region = Region.draw(scene, SURVEY_SIDE, area, seed=0)
    return Draw(region, GROWTH * np.sqrt(SURVEY_SQUARES * area) * SURVEY_SIDE / region.n_pixels, 0)


def _solver_after(
    scene: xr.DataArray, solver: TileSolver, rebuild: Rebuild, *parts: Pixels
) -> TileSolver:
    found = Survey.of(solver.model.spectra, solver.bands, *parts)
    if found is None:  # Only gaps. A graph cannot grow, so this task runs the wider search itself.
        with _on_this_cluster():
            found = _search(scene, solver.model.spectra, solver.bands)
    return solver if found is None or found.keep.all() else rebuild(found.keep)


@contextmanager
def _on_this_cluster() -> Iterator[None]:
    """On a worker, send work to its cluster, and free the task's thread while it waits."""
    from distributed import get_worker, worker_client

    with ExitStack() as stack:
        with suppress(ValueError):  # This is no worker.
            get_worker()
            stack.enter_context(stack.enter_context(worker_client()).as_current())
        yield
