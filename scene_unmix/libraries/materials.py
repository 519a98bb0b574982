"""How labelled spectra say which materials they are, and carry the examples of those.

The coordinate ``material_of`` names each endmember's material. The examples travel in the array's
encoding, beside a copy of the endmember that each set belongs to. They are matched to endmembers by
value, so users may rename, reorder, scale, drop and add endmembers.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from scene_unmix.endmembers.coherence import unit
from scene_unmix.endmembers.cover.fitted import is_shade
from scene_unmix.endmembers.cover.materials import Materials
from scene_unmix.endmembers.kinds import Kind
from scene_unmix.errors import InvalidInputError
from scene_unmix.libraries.alignment import on_bands
from scene_unmix.libraries.spectra import EXAMPLES, SHADE

# The cosine within which an endmember is still the one that some examples belong to.
_SAME = 1 - 1e-8


def with_examples(spectra: xr.DataArray, kinds: Sequence[Kind], are_classes: bool) -> xr.DataArray:
    """Give a copy that carries the examples of ``kinds``, one for each endmember."""
    spectra = spectra.copy()
    spectra.encoding.pop(EXAMPLES, None)
    sets = [
        np.vstack([spectrum, kind.examples])
        for spectrum, kind in zip(spectra.values, kinds, strict=True)
        if kind.examples is not None
    ]
    if sets:
        sizes = list(map(len, sets))
        coords = {key: item for key, item in spectra.coords.items() if item.dims == ("band",)}
        owners = ("example", np.repeat(np.cumsum([0, *sizes[:-1]]), sizes))
        spectra.encoding[EXAMPLES] = xr.DataArray(
            np.vstack(sets, dtype=np.float32),
            coords | {"example_of": owners},
            ("example", "band"),
            attrs={"are_classes": int(are_classes)},
        )
    return spectra


def with_materials(spectra: xr.DataArray) -> xr.DataArray:
    """Give every endmember a material: its own if it has none, and shade if it is all but zero."""
    labels = spectra["endmember"].values.tolist()
    given = spectra["material_of"].values.tolist() if "material_of" in spectra.coords else labels
    names = [
        name if isinstance(name, str) and name else label
        for name, label in zip(given, labels, strict=True)
    ]
    # Among materials that were found or chosen, a very dark one is what it says, unless it is new.
    is_known = np.array([kind.examples is not None for kind in _kinds(spectra)])
    named = np.where(is_shade(spectra.values) & ~is_known, SHADE, names)
    if (named == SHADE).all():
        raise InvalidInputError("Every endmember is shade, so nothing has cover. Add a material.")
    return spectra.assign_coords(material_of=("endmember", named))


def material_names(spectra: xr.DataArray) -> list[str]:
    """Name the materials, in the order of their first endmembers."""
    return [name for name in dict.fromkeys(spectra["material_of"].values.tolist()) if name != SHADE]


def materials_of(spectra: xr.DataArray) -> Materials:
    """Give the materials of spectra that have ``material_of``, as plain arrays."""
    numbers = {name: number for number, name in enumerate(material_names(spectra))}
    owners = np.array([numbers.get(name, -1) for name in spectra["material_of"].values.tolist()])
    examples = spectra.encoding.get(EXAMPLES)
    are_classes = examples is not None and bool(examples.attrs["are_classes"])
    return Materials(_kinds(spectra), owners, are_classes)


def _kinds(spectra: xr.DataArray) -> list[Kind]:
    kinds, examples = [*map(Kind, spectra.values)], spectra.encoding.get(EXAMPLES)
    if examples is None or (values := _on_bands_of(spectra, examples)) is None:
        return kinds
    owners = examples["example_of"].values
    heads = np.unique(owners)
    cosines = unit(spectra.values) @ unit(values[heads]).T
    for head, column in zip(heads, cosines.T, strict=True):
        matches = np.flatnonzero(column > _SAME)
        if len(matches):
            scales = np.linalg.norm(spectra.values[matches], axis=1) / np.linalg.norm(values[head])
            nearest = np.abs(scales - 1).argmin()  # Two may differ only in brightness.
            # The copy is float32, so an unscaled endmember differs from it by rounding.
            scale = 1.0 if np.isclose(scales[nearest], 1, rtol=1e-6) else scales[nearest]
            own = scale * values[owners == head][1:]
            kinds[matches[nearest]] = Kind(own.mean(axis=0), own)
    return kinds


def _on_bands_of(spectra: xr.DataArray, examples: xr.DataArray) -> np.ndarray | None:
    library = examples.astype(np.float64).rename(example="endmember")
    if np.isin(spectra["band"], library["band"]).all():
        shared = library.sel(band=spectra["band"].values)
        lengths = [side.coords.get("wavelength") for side in (shared, spectra)]
        if lengths[0] is None or lengths[1] is None or np.allclose(lengths[0], lengths[1]):
            return shared.values
    with suppress(InvalidInputError):
        values = on_bands(library, spectra)
        return values if np.isfinite(values).all() else None
    return None
