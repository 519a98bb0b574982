"""Lazy maps of known endmembers."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scene_unmix.collections.opening import as_scene
from scene_unmix.collections.placement import Placement
from scene_unmix.errors import UnmixWarning
from scene_unmix.libraries.classes import Classes
from scene_unmix.libraries.materials import materials_of
from scene_unmix.libraries.spectra import dropped_bands
from scene_unmix.pipeline.mapping.given import MappingSettings, given_endmembers, settle_materials
from scene_unmix.pipeline.mapping.solving import TileSolver
from scene_unmix.pipeline.mapping.survey import Rebuild, solve_surveyed, survey_lazily
from scene_unmix.results.contents import make_result
from scene_unmix.results.layers import MATERIAL_MAPS, Layers, default_maps
from scene_unmix.scenes.places.lookup_table import place_on_grid

# What an endmember search reports of itself. A result carries these under the same names.
DIAGNOSTICS = (
    "noise_std",
    "mu",
    "n_iter",
    "converged",
    "noise_bands",
    "counts",
    "rmse_by_count",
    "rmse_fixed",
    "rmse_free",
)


def map_abundances(
    scene: Any,
    endmembers: Any,
    *,
    brightness: str = "fixed",
    uncertainty: bool = False,
    maps: Sequence[str] | None = None,
    classes: Classes | None = None,
) -> xr.Dataset:
    """Map known endmembers over a scene, lazily. No pixel is read until you compute.

    Parameters
    ----------
    scene : xarray.DataArray
        Or anything that `open_scene` takes.
    endmembers : xarray.DataArray, array or path
        ``(endmember, band)`` spectra in the scene's units: from `find_endmembers`, `read_library`
        or a result, or a plain array. Unless they were found on this scene, computing begins with
        a look at a few tiles. That leaves out bands that are empty, constant or only noise, and
        raises if the spectra are plainly on another scale.
    brightness : {"fixed", "free"}
        "free" gives each pixel a scale of its own, for shade and slope.
    uncertainty : bool
        Also map the standard deviation of each abundance, and of any cover. With `maps`, list
        those maps there instead.
    maps : list of str, optional
        Which maps to make, in that order, of "cover", "dominant", "abundance", "rmse", "angle",
        "brightness", "cover_std" and "abundance_std". By default there is cover only if the
        endmembers belong to materials or classes. Asking for it makes each its own material.
    classes : str or dict, optional
        The coordinate of a library that gives each spectrum's class, or ``{"class": [labels]}``.
        ``cover`` is then by class and draws on all of its spectra, up to 5,000 in 64 classes.

    Returns
    -------
    xarray.Dataset
        Laid out as `open_result` describes, and NaN where the scene has no data.

    Examples
    --------
    >>> import scene_unmix as su
    >>> from scene_unmix.synthetic import make_scene
    >>> truth = make_scene((20, 30), n_bands=25, n_endmembers=3)
    >>> maps = su.map_abundances(truth.reflectance, truth.spectra)
    >>> round(float(maps.abundance[:, 10, 15].sum()), 5)
    1.0
    """
    settings = MappingSettings.among(locals())
    scene = as_scene(scene)
    spectra = settle_materials(given_endmembers(endmembers, scene, classes), settings)
    layers = choose_layers(spectra, settings)
    build = solver_recipe(scene, spectra, brightness, layers)
    values = solve_lazily(scene, build(None), None if found_on(scene, endmembers) else build)
    return make_result(
        values, layers.stored, spectra, result_attrs(scene, spectra, settings, layers)
    )


def found_on(scene: xr.DataArray, endmembers: Any) -> bool:
    """Tell whether `find_endmembers` found these on this scene, and so has checked its bands."""
    return getattr(endmembers, "encoding", {}).get("fingerprint") == scene.encoding["fingerprint"]


def choose_layers(spectra: xr.DataArray, settings: MappingSettings) -> Layers:
    """Decide which maps to store, and which layers those need."""
    materials = materials_of(spectra) if "material_of" in spectra.coords else None
    maps = settings.maps or default_maps(
        settings.brightness,
        bool(settings.uncertainty),
        has_materials=materials is not None,
        are_classes=materials is not None and materials.are_classes,
    )
    if settings.uncertainty and not any(name.endswith("_std") for name in maps):
        warnings.warn(
            "No uncertainty is mapped, as maps= (--maps) lists neither cover_std nor "
            "abundance_std. Add one of them.",
            UnmixWarning,
            stacklevel=3,
        )
    return Layers(maps, len(spectra), len(materials or ()) if MATERIAL_MAPS & set(maps) else 0)


def band_places(scene: xr.DataArray, spectra: xr.DataArray) -> np.ndarray:
    """Give the position in the scene of each band of spectra that are on some or all of them."""
    return scene.get_index("band").get_indexer(spectra["band"].values)


def solver_recipe(
    scene: xr.DataArray, spectra: xr.DataArray, brightness: str, layers: Layers
) -> Callable[[np.ndarray | None], TileSolver]:
    """Give the function that makes a solver, for a mask of the spectra's bands or for them all."""
    materials = materials_of(spectra) if "material_of" in spectra.coords else None
    bands = band_places(scene, spectra)
    return partial(TileSolver.of, spectra.values, bands, brightness, layers, materials)


def solve_lazily(
    scene: xr.DataArray, solver: TileSolver, rebuild: Rebuild | None = None
) -> xr.DataArray:
    """Plan every map as one ``(layer, y, x)`` array, on the grid that results are given on.

    A series has ``time`` before those. With ``rebuild``, the endmembers are first checked
    against the scene.
    """
    step = (solve_surveyed, survey_lazily(scene, solver, rebuild)) if rebuild else (solver,)
    data = da.map_blocks(
        step[0],
        scene.data,
        *step[1:],
        chunks=(len(solver.layers), *scene.data.chunks[1:]),
        meta=np.empty((0, 0, 0), np.float32),
    )
    if (placement := Placement.of(scene)) is not None:
        placed = placement.place(data, "layer")
        if placement.is_resampled and "dominant" in solver.layers.maps:
            placed.data = placed.data.map_blocks(_with_dominant, solver.layers, dtype=np.float32)
        return placed
    grid = {name: item.variable for name, item in scene.coords.items() if "band" not in item.dims}
    layers = xr.Dataset({"layers": (("layer", "y", "x"), data)}, coords=grid)
    return place_on_grid(layers, scene)["layers"]


def _with_dominant(block: np.ndarray, layers: Layers) -> np.ndarray:
    """Name the leading material of each cell anew, since a mean of classes is none."""
    block, index = block.copy(), layers.index
    cover = block[..., index["cover"], :, :]
    leading = np.where(np.isnan(cover[..., 0, :, :]), np.nan, cover.argmax(axis=-3))
    block[..., index["dominant"], :, :] = leading
    return block


def result_attrs(
    scene: xr.DataArray, spectra: xr.DataArray, settings: MappingSettings, layers: Layers
) -> dict[str, Any]:
    """Say what was mapped, and how."""
    return {
        **{name: spectra.attrs[name] for name in DIAGNOSTICS if name in spectra.attrs},
        **{name: scene.attrs[name] for name in ("source", "source_tiles") if name in scene.attrs},
        "dropped_bands": sorted(dropped_bands(spectra) | dropped_bands(scene)),
        "brightness": settings.brightness,
        "uncertainty": any(name.endswith("_std") for name in layers.maps),
        "maps": list(layers.maps),
    }
