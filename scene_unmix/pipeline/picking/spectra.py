"""A library of the scene's own pixels."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.collections.opening import as_single_scene
from scene_unmix.conventions.wording import listed
from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.libraries.classes import MAX_SPECTRA
from scene_unmix.libraries.spectra import BAND_COORDINATES, make_spectra
from scene_unmix.pipeline.finding.sampling import warn_dropped_bands
from scene_unmix.pipeline.picking.attributes import attach, place_names, with_classes
from scene_unmix.pipeline.picking.gathering import find_usable, on_sensor, read_pixels
from scene_unmix.pipeline.picking.places import Places, is_by_class, pixel_places
from scene_unmix.pipeline.picking.thinning import count_pixels, thin
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.scenes.places.lookup_table import LookupTable
from scene_unmix.storage import Location

_TABLES = (".csv", ".tsv", ".txt")
_VECTORS = (".geojson", ".json", ".gpkg", ".shp", ".zip")


def spectra_at(
    scene: Any,
    places: Any,
    classes: Any = None,
    *,
    storage_options: Mapping[str, Any] | None = None,
    **open_options: Any,
) -> xr.DataArray:
    """Take a library from a scene at points or polygons, reading only the tiles that hold them.

    A point gives the pixel under it, and a polygon each pixel whose centre it holds. Past 5,000
    pixels in all, the largest places are thinned evenly, with a warning.

    Parameters
    ----------
    scene : xarray.DataArray
        Or anything that `open_scene` takes.
    places
        A GeoJSON, GeoPackage or Shapefile in any CRS, or a GeoDataFrame. Or the scene's rows and
        columns, from 0: as ``(row, column)`` pairs, as a mapping from each class to such pairs,
        or as a DataFrame or CSV file with the columns ``row`` and ``col``.
    classes : str or sequence, optional
        The column of `places` that says which class each is of, or the class of each place. The
        spectra are then named by class, and every class is sure to have one.
    storage_options : dict, optional
        For fsspec, for every URL in the call.
    **open_options
        As in `open_scene`.

    Returns
    -------
    xarray.DataArray
        ``(endmember, band)`` float64 spectra in the scene's units. Each has its ``row`` and
        ``col``, and its place's attributes, as coordinates. Classes that came without a column's
        name are the coordinate ``class``.

    Examples
    --------
    >>> import scene_unmix as su
    >>> from scene_unmix.synthetic import make_scene
    >>> scene = make_scene((40, 50), n_bands=30).reflectance
    >>> library = su.spectra_at(scene, {"lake": [(20, 25), (21, 25)], "field": [(10, 30)]})
    >>> library["class"].to_series().to_dict()
    {'lake 1': 'lake', 'lake 2': 'lake', 'field': 'field'}
    """
    scene = as_single_scene(
        scene, "Taking spectra", storage_options=storage_options, **open_options
    )
    if isinstance(places, str | os.PathLike):
        places = Location(places, storage_options)
    if classes is None and is_by_class(places):
        classes = "class"
    found, lookup = _find(places, scene)
    attributes, labels = with_classes(found.attributes, classes)
    wanted = (labels != "") | (classes is None)
    sizes = np.array([count_pixels(runs) for runs in found.runs], dtype=np.int64)
    picks = thin(found.runs, sizes * wanted, labels, MAX_SPECTRA)
    picks, n_unseen = (picks, 0) if lookup is None else on_sensor(picks, lookup, scene)
    values = read_pixels(scene, picks[:, 1], picks[:, 2])
    usable, bands = find_usable(values)
    owners, rows, cols = picks[usable].T
    _require_spectra(labels, wanted, sizes, owners)
    _warn_of_losses(wanted, sizes, n_unseen + len(picks) - len(owners))
    dropped = scene["band"].values[~bands]
    warn_dropped_bands(dropped)

    names = place_names(attributes) if classes is None else labels
    on_bands = {key: scene[key].values[bands] for key in BAND_COORDINATES if key in scene.coords}
    library = make_spectra(values[usable][:, bands], names[owners], **on_bands)
    library.coords.update({"row": ("endmember", rows), "col": ("endmember", cols)})
    attach(attributes.iloc[owners], library)
    return library.assign_attrs(dropped_bands=dropped.tolist())


def _find(places: Any, scene: xr.DataArray) -> tuple[Places, LookupTable | None]:
    """Find places on the scene's own grid, or on that of the lookup table that is also returned."""
    if isinstance(places, Location) and places.suffix not in (*_TABLES, *_VECTORS):
        raise InvalidInputError(
            f"Cannot tell what {places.name} holds. Give a .geojson, .gpkg or .shp, or a .csv with "
            "the columns 'row' and 'col'."
        )
    # The type is asked, since a plain DataFrame has an attribute for each of its columns.
    is_vector = (
        places.suffix in _VECTORS if isinstance(places, Location) else hasattr(type(places), "crs")
    )
    if not is_vector:
        return pixel_places(places, scene.shape[1:]), None
    from scene_unmix.pipeline.picking.shapes import shape_places  # Its libraries are optional.

    if lookup := LookupTable.of(scene):
        return shape_places(places, lookup.grid, lookup.shape), lookup
    return shape_places(places, Grid.of(scene), scene.shape[1:]), None


def _require_spectra(
    labels: np.ndarray, wanted: np.ndarray, sizes: np.ndarray, owners: np.ndarray
) -> None:
    """Refuse a class, or a whole library, for which no place owns a usable pixel."""
    if lost := sorted(set(labels.tolist()) - {"", *labels[owners].tolist()}):
        is_outside = not sizes[np.isin(labels, lost)].any()
        raise InvalidInputError(
            f"No usable pixel is of the class {listed(map(repr, lost))}: its places lie "
            f"{'outside the scene' if is_outside else 'where the scene has no data'}. Move them, "
            "or remove the class."
        )
    if not len(owners):
        cause = "the scene has no data there" if wanted.all() else "none has a class"
        raise InvalidInputError(
            f"The {len(labels)} places give no spectrum, as {cause}. Choose other places."
        )


def _warn_of_losses(wanted: np.ndarray, sizes: np.ndarray, n_empty: int) -> None:
    n_pixels = int(sizes[wanted].sum())
    notes = {
        f"Left out {_which(sizes == 0)}, which lie outside or are empty.": not sizes.all(),
        f"Left out {_which(~wanted)}, which have no class.": not wanted.all(),
        f"Left out {n_empty} pixels that hold no data.": n_empty,
        f"The places hold {n_pixels:,} pixels, and a library at most {MAX_SPECTRA:,}, so the "
        "largest were thinned evenly.": n_pixels > MAX_SPECTRA,
    }
    for note, applies in notes.items():
        if applies:
            warnings.warn(note, UnmixWarning, stacklevel=3)


def _which(chosen: np.ndarray) -> str:
    numbers = listed(map(str, np.flatnonzero(chosen) + 1))
    return f"{chosen.sum()} of the {len(chosen)} places (number {numbers})"
