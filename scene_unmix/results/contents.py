"""What a result holds, and how a stored one is opened."""

import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import rioxarray  # noqa: F401  (gives results their .rio accessor)
import xarray as xr

from scene_unmix._version import __version__
from scene_unmix.conventions.result_format import FORMAT_VERSION, SOFTWARE, open_store
from scene_unmix.libraries.materials import material_names, materials_of
from scene_unmix.libraries.spectra import EXAMPLES, hand_over, hand_over_result, labels_for_result
from scene_unmix.results.layers import MAPS
from scene_unmix.storage import Location

_DESCRIPTIONS = {
    "abundance": {"long_name": "abundance", "units": "1"},
    "rmse": {"long_name": "root mean square residual, in the scene's units"},
    "angle": {"long_name": "spectral angle to the fit", "units": "radian"},
    "spectra": {"long_name": "endmember spectra, in the scene's units"},
    "brightness": {"long_name": "brightness", "units": "1"},
    "abundance_std": {"long_name": "standard deviation of the abundance", "units": "1"},
    "cover": {"long_name": "share of the ground that the material covers", "units": "1"},
    "cover_std": {"long_name": "standard deviation of the cover", "units": "1"},
    "dominant": {"long_name": "place, from 0, of the material with the most cover"},
    "material_spectra": {"long_name": "typical spectra of the materials, in the scene's units"},
    EXAMPLES: {"long_name": "spectra that show how the materials vary"},
}


def make_result(
    values: xr.DataArray, index: Mapping[str, slice | int], spectra: xr.DataArray, attrs: Mapping
) -> xr.Dataset:
    """Split ``([time,] layer, y, x)`` values into the maps of ``index``, beside the spectra."""
    examples, spectra = spectra.encoding.get(EXAMPLES), labels_for_result(spectra)
    # In attrs, not in encoding, or plain xarray finds no CRS in the store.
    grid_mapping = {"grid_mapping": "spatial_ref"} if "spatial_ref" in values.coords else {}
    parts = {
        name: xr.Variable(
            (*values.dims[:-3], *filter(None, [MAPS[name]]), "y", "x"),
            _select(values.data, where),
            _DESCRIPTIONS[name] | grid_mapping,
        )
        for name, where in index.items()
    }
    # The spectra carry this too, since it tells their sensor from another when they are used again.
    dropped = {"dropped_bands": attrs["dropped_bands"]} if "dropped_bands" in attrs else {}
    parts["spectra"] = xr.Variable(spectra.dims, spectra.values, _DESCRIPTIONS["spectra"] | dropped)
    coords: dict[Any, Any] = {**values.coords, **spectra.coords}
    if "material_of" in spectra.coords:
        coords["material"] = names = np.array(material_names(spectra), dtype=str)
        typical = materials_of(spectra).spectra
        parts["material_spectra"] = xr.Variable(
            ("material", "band"), typical, _DESCRIPTIONS["material_spectra"]
        )
        if "dominant" in parts:
            parts["dominant"].attrs |= class_flags(names)
    if examples is not None:
        coords["example_of"] = examples["example_of"].variable
        parts[EXAMPLES] = xr.Variable(
            examples.dims, examples.values, examples.attrs | _DESCRIPTIONS[EXAMPLES]
        )
    stamp = {"software": SOFTWARE, "version": __version__}
    attrs = {"format_version": FORMAT_VERSION, **attrs, **stamp}
    return hand_over_result(xr.Dataset(parts, coords, _flags_as_numbers(attrs)).drop_encoding())


def relabelled(data: Any, spectra: xr.DataArray) -> Any:
    """Give a result, or endmembers, the labels and the names of materials that ``spectra`` have."""
    labels = {key: at.variable for key, at in spectra.coords.items() if "endmember" in at.dims}
    if "material" in data.dims and "material_of" in labels:
        renamed = dict(zip(data["material_of"].values, labels["material_of"].values, strict=True))
        labels["material"] = names = [renamed.get(name, name) for name in data["material"].values]
        if "dominant" in data:
            # The flags keep their own order, since materials may have been sorted or left out.
            words = dict(zip(flag_words(data["material"].values), names, strict=True))
            flags = data["dominant"].attrs.get("flag_meanings", "").split()
            if set(words) <= set(flags):
                names = [words.get(flag, flag) for flag in flags]
            data = data.assign(dominant=data["dominant"].assign_attrs(class_flags(names)))
    data = data.assign_coords(labels)
    return hand_over_result(data) if isinstance(data, xr.Dataset) else hand_over(data)


def class_flags(names: Iterable[str]) -> dict[str, Any]:
    """Give the attributes by which CF names the values of a class raster."""
    words = flag_words(names)
    return {"flag_values": list(range(len(words))), "flag_meanings": " ".join(words)}


def flag_words(names: Iterable[str]) -> list[str]:
    """Write each name as one word, as CF's ``flag_meanings`` needs."""
    return ["_".join(str(name).split()) for name in names]


def open_result(
    path: Any, *, storage_options: Mapping[str, Any] | None = None, allow_incomplete: bool = False
) -> xr.Dataset:
    """Open a stored result lazily. A damaged part raises an `UnmixError` when it is read.

    Parameters
    ----------
    path : str or path
        The ``.zarr`` or ``.nc`` that `unmix` wrote.
    storage_options : dict, optional
        For fsspec, when `path` is a URL.
    allow_incomplete : bool
        Open a store whose job has not finished. Its missing tiles are NaN.

    Returns
    -------
    xarray.Dataset
        ``cover`` ``(material, y, x)`` and ``material_spectra`` ``(material, band)``, if it has
        materials; ``abundance`` ``(endmember, y, x)`` and ``spectra`` ``(endmember, band)``;
        ``rmse`` in the scene's units and ``angle`` in radians, ``(y, x)``; and any other maps that
        were asked for. In a series, every map has ``time`` first.
        ``attrs["verdict"]`` is "good", "check" or "poor". ``attrs["complete"]`` is
        a bool, which NetCDF cannot hold, so save a copy with
        ``result.assign_attrs(complete=1).to_netcdf(path)``.

    Examples
    --------
    >>> import scene_unmix as su
    >>> from scene_unmix.synthetic import make_scene
    >>> truth = make_scene((20, 30), n_bands=25, n_endmembers=3)
    >>> _ = su.unmix(truth.reflectance, "stored.zarr", endmembers=truth.spectra)
    >>> su.open_result("stored.zarr").abundance.shape
    (3, 20, 30)
    """
    return hand_over_result(open_store(Location(path, storage_options), allow_incomplete))


def _select(layers: Any, where: slice | int) -> Any:
    """Take some layers. Dask's own slicing would plan a task for every tile, there and then."""
    if isinstance(layers, np.ndarray):
        return layers[..., where, :, :]
    take, axis = operator.itemgetter(np.s_[..., where, :, :]), layers.ndim - 3
    meta = np.empty((0,) * (layers.ndim - isinstance(where, int)), layers.dtype)
    if isinstance(where, int):
        return layers.map_blocks(take, drop_axis=axis, meta=meta)
    chunks = (*layers.chunks[:axis], where.stop - where.start, *layers.chunks[-2:])
    return layers.map_blocks(take, chunks=chunks, meta=meta)


def _flags_as_numbers(attrs: Mapping) -> dict:
    """NetCDF has no booleans. Only ``complete`` stays one, as the store's format says."""
    return {
        key: int(value) if isinstance(value, bool) and key != "complete" else value
        for key, value in attrs.items()
    }
