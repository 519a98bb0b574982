"""Finding a scene's endmembers, given neither their spectra nor their number."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from scene_unmix.collections.opening import as_scene
from scene_unmix.conventions.options import Options
from scene_unmix.endmembers.extraction import (
    PAPER_MAX_COHERENCE,
    Extraction,
    extract,
    extract_as_paper,
)
from scene_unmix.endmembers.proposal import PAPER_SAMPLE_SIZE
from scene_unmix.errors import InvalidInputError
from scene_unmix.libraries.materials import with_examples
from scene_unmix.libraries.spectra import SHADE, hand_over
from scene_unmix.pipeline.finding.sampling import (
    MIN_PIXELS,
    Sample,
    sample_pixels,
    warn_dropped_bands,
)
from scene_unmix.pipeline.finding.search import search_scene
from scene_unmix.solvers.fcls.abundances import MAX_ENDMEMBERS, check_brightness

# Enough for a material on a thousandth of the scene to have pure pixels to average.
SAMPLE_SIZE = 10_000
# The client holds the sample several times over as float64: some gigabytes at this size.
MAX_SAMPLE_SIZE = 1_000_000
# About one degree. Distinct materials reach 0.993, so only true repeats may be merged.
MAX_COHERENCE = 0.9998
# About 38 tiles of 610 x 715: some tens of seconds on a few cores.
SEARCH_PIXELS = 2**24
# In the paper's recipe NGLUP sees all of the sample, which bounds its size.
MAX_PAPER_SAMPLE_SIZE = 20_000


@dataclass(frozen=True)
class DiscoverySettings(Options):
    """The options of `find_endmembers`, checked."""

    n_endmembers: int | None = None
    sample_size: int | None = None
    max_coherence: float | None = None
    brightness: str = "fixed"
    preset: str | None = None
    seed: int = 0
    search_pixels: int | None = None

    def __post_init__(self) -> None:
        check_brightness(self.brightness)
        if self.preset not in (None, "paper"):
            _refuse("preset", self.preset, "'paper', or left out")
        if self.preset and self.search_pixels is not None:
            _refuse("search_pixels", self.search_pixels, "left out: the paper has no search")
        coherence = self.max_coherence
        if coherence is not None and not (isinstance(coherence, Real) and 0 < coherence <= 1):
            _refuse("max_coherence", coherence, "above 0 and at most 1")
        _check_whole("seed", self.seed, 0, 2**63 - 1)
        if self.n_endmembers is not None:
            _check_whole("n_endmembers", self.n_endmembers, 1, MAX_ENDMEMBERS)
        if self.sample_size is not None:
            limit = MAX_PAPER_SAMPLE_SIZE if self.preset else MAX_SAMPLE_SIZE
            least = max(MIN_PIXELS, self.n_endmembers or 0)
            _check_whole("sample_size", self.sample_size, least, limit)
        if self.search_pixels is not None:
            _check_whole("search_pixels", self.search_pixels, 1, 2**63 - 1)


def find_endmembers(
    scene: Any,
    *,
    n_endmembers: int | None = None,
    sample_size: int | None = None,
    max_coherence: float | None = None,
    brightness: str = "fixed",
    preset: str | None = None,
    seed: int = 0,
    search_pixels: int | None = None,
) -> xr.DataArray:
    """Find the materials of a scene: their number and their spectra.

    The scene is sampled, and searched for pixels that the sample explains badly. Even patches show
    the materials that cover ground by themselves, and NGLUP picks the others. Repeats are removed
    by coherence. With one seed the result is the same whatever the format, chunking or scheduler.

    Parameters
    ----------
    scene : xarray.DataArray, or anything that `open_scene` takes
        Read on the current ``distributed.Client`` if there is one, and else on local threads.
    n_endmembers : int, optional
        Exactly this many, from 1 to 64, whatever their coherence. By default the count is found.
    sample_size : int, optional
        Pixels sampled uniformly: by default 10,000, and at most 1,000,000.
    max_coherence : float, optional
        Spectra whose angle has a larger cosine are one endmember, unless brightness is fixed and
        one is clearly the brighter. By default 0.9998.
    brightness : {"fixed", "free"}
        The model that the endmembers are for, as in `map_abundances`.
    preset : {"paper"}, optional
        Follow the paper: NGLUP on 300 random pixels, coherence 0.95, and nothing else.
    seed : int
        Chooses the sample.
    search_pixels : int, optional
        A scene with more pixels is searched in random squares of about this many in all.
        By default 16,777,216.

    Returns
    -------
    xarray.DataArray, dims (endmember, band)
        In the scene's units, most abundant first, without the bands that are empty, constant or
        only noise. ``material_of`` names each one's material, or is "shade", and ``row`` and
        ``col`` place the pixel most like it. The attrs hold ``noise_std``, NGLUP's ``mu``,
        ``n_iter`` and ``converged``, the sample's residual at each count (``counts``,
        ``rmse_by_count``) and under each model (``rmse_fixed``, ``rmse_free``), the
        ``dropped_bands``, and the ``noise_bands`` among those.

    Raises
    ------
    UnmixError
        If an option is impossible, or the scene is constant or has too few valid pixels.

    Examples
    --------
    >>> from scene_unmix.synthetic import make_scene
    >>> scene = make_scene((60, 80), n_bands=50, n_endmembers=4).reflectance
    >>> find_endmembers(scene).shape
    (4, 50)
    """
    DiscoverySettings.among(locals())
    scene, seed = as_scene(scene), int(seed)
    size = sample_size or (PAPER_SAMPLE_SIZE if preset else SAMPLE_SIZE)
    sample = sample_pixels(scene, size, seed, keep_noise=bool(preset))
    if len(sample.pixels) < (n_endmembers or 0):
        raise InvalidInputError(
            f"{n_endmembers} endmembers were asked for, but the scene has only "
            f"{len(sample.pixels)} valid pixels. Ask for fewer, or use a larger area."
        )
    # On one thread, sums run in one order, whatever the machine's size.
    with threadpool_limits(1, "blas"):
        if preset:
            coherence = max_coherence or PAPER_MAX_COHERENCE
            found = extract_as_paper(sample.pixels, brightness, coherence, n_endmembers)
        else:
            gathered = search_scene(scene, sample, search_pixels or SEARCH_PIXELS, seed)
            found = extract(gathered, brightness, max_coherence or MAX_COHERENCE, n_endmembers)
    return _labelled(found, scene, sample).assign_attrs(brightness=brightness)


def _labelled(found: Extraction, scene: xr.DataArray, sample: Sample) -> xr.DataArray:
    numbers = scene["band"].values
    dropped, noisy = numbers[~sample.bands], numbers[sample.noisy]
    warn_dropped_bands(np.setdiff1d(dropped, noisy), noisy)
    owners = [owner for owner in dict.fromkeys(found.owners) if owner >= 0]
    materials = [f"m{owners.index(owner) + 1}" if owner >= 0 else SHADE for owner in found.owners]
    on_bands = {
        name: coord.variable[sample.bands]
        for name, coord in scene.coords.items()
        if coord.dims == ("band",)
    }
    endmembers = xr.DataArray(
        found.spectra,
        dims=("endmember", "band"),
        coords={
            "endmember": [f"em{number + 1}" for number in range(len(found.spectra))],
            "material_of": ("endmember", materials),
            "row": ("endmember", found.sources.rows),
            "col": ("endmember", found.sources.cols),
            **on_bands,
        },
        name="spectra",
        attrs={
            **found.diagnostics,
            "dropped_bands": dropped.tolist(),
            "noise_bands": noisy.tolist(),
        },
    )
    endmembers = with_examples(endmembers, found.kinds, are_classes=False)
    endmembers.encoding["fingerprint"] = scene.encoding["fingerprint"]
    return hand_over(endmembers)


def _check_whole(name: str, value: Any, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        upper = "up" if high > 2**62 else f"to {high:,}"
        _refuse(name, value, f"a whole number from {low} {upper}")


def _refuse(name: str, value: Any, wanted: str) -> None:
    raise InvalidInputError(f"{name} is {value!r}, but must be {wanted}.")
