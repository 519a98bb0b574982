"""The one form that every set of spectra takes: a float64 array (endmember, band) with labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from scene_unmix.conventions.wavelengths import centres_and_widths
from scene_unmix.errors import InvalidInputError

BAND_COORDINATES = ("band", "wavelength", "fwhm", "band_name")
# In ``material_of``, for an endmember that is no material.
SHADE = "shade"
# The key of the materials' examples, in the encoding of spectra and in a result.
EXAMPLES = "examples"

_WAVELENGTH_NAMES = ("wavelength", "wavelengths", "wl")
_BAND_DIMENSIONS = ("band", "bands", "channel", *_WAVELENGTH_NAMES)
# A pixel that a user adds from the scene brings these, and they would clash with the maps' own.
_SCENE_COORDINATES = {"endmember", *BAND_COORDINATES, "x", "y", "spatial_ref"}
# What finding and naming say of each endmember. A library's own labels must not pass for these.
_FINDINGS = re.compile(r"row|col|material_of|(match|runner_up)(_angle)?")
# A library's labels go with it into a result, which has a use of its own for these names.
_RESULT_NAMES = re.compile(
    r"(abundance|cover)(_std)?|rmse|angle|brightness|dominant|(material_)?spectra|material|time"
    r"|examples?|example_of"
)


def make_spectra(
    values: ArrayLike,
    names: Iterable[Any] | None = None,
    *,
    wavelength: ArrayLike | None = None,
    fwhm: ArrayLike | None = None,
    band: ArrayLike | None = None,
    band_name: ArrayLike | None = None,
) -> xr.DataArray:
    """Label an (m, bands) array. `wavelength` and `fwhm` are in nm; `band` counts from 1."""
    values = np.asarray(values, dtype=np.float64)
    labels = unique_labels([""] * len(values) if names is None else names)
    coords: dict[str, Any] = {"endmember": np.array(labels, dtype=str)}
    if band is not None:
        coords["band"] = np.asarray(band, dtype=np.int64)
    if band_name is not None:
        coords["band_name"] = ("band", np.array(list(map(str, np.ravel(band_name))), dtype=str))
    for key, lengths in (("wavelength", wavelength), ("fwhm", fwhm)):
        if lengths is not None:
            coords[key] = ("band", np.asarray(lengths, dtype=np.float64), {"units": "nm"})
    return xr.DataArray(values, dims=("endmember", "band"), coords=coords, name="spectra")


def unique_labels(names: Iterable[Any]) -> list[str]:
    """Add a number to names that repeat, and call a nameless spectrum by its place.

    Examples
    --------
    >>> unique_labels(["soil", "grass", "soil", ""])
    ['soil 1', 'grass', 'soil 2', 'em4']
    """
    tidied = (" ".join(unicodedata.normalize("NFC", str(name)).split()) for name in names)
    given = [name or f"em{place}" for place, name in enumerate(tidied, 1)]
    counts, numbers = Counter(given), Counter[str]()
    taken, labels = set(given), []
    for name in given:
        label = name
        while counts[name] > 1 and label in taken:
            numbers[name] += 1
            label = f"{name} {numbers[name]}"
        taken.add(label)
        labels.append(label)
    return labels


def coordinate_name(heading: str, taken: Container[str] = ()) -> str:
    """Name the coordinate for a column of labels, so that any format can store it.

    Examples
    --------
    >>> [coordinate_name(heading) for heading in ("level_1", "Land cover", "x")]
    ['level_1', 'Land_cover', 'x_label']
    """
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFC", heading)) or "label"
    while name in taken or name in _SCENE_COORDINATES or _FINDINGS.fullmatch(name):
        name += "_label"
    return name


def labels_for_result(spectra: xr.DataArray) -> xr.DataArray:
    """Rename the labels, such as a column ``material``, that would clash with a result's parts."""
    labels = [str(key) for key, item in spectra.coords.items() if item.dims == ("endmember",)]
    return spectra.rename({key: f"{key}_label" for key in labels if _RESULT_NAMES.fullmatch(key)})


def text_labels(spectra: xr.DataArray) -> dict[str, np.ndarray]:
    """Give the text that a library has for each spectrum, such as its classes, by coordinate."""
    return {
        str(key): np.array(coordinate.values.tolist(), dtype=str)
        for key, coordinate in spectra.coords.items()
        if coordinate.dims == ("endmember",) and coordinate.dtype.kind in "OUT"
        if key != "endmember" and not _FINDINGS.fullmatch(str(key))
    }


def are_band_numbers(values: np.ndarray) -> bool:
    """Tell whether labels can be the numbers of bands in a file: distinct, whole and from 1."""
    if values.dtype.kind not in "iuf":
        return False
    whole = np.isfinite(values) & (values >= 1) & (values == np.round(values))
    return bool(whole.all()) and len(np.unique(values)) == len(values)


def dropped_bands(spectra: xr.DataArray) -> set[int]:
    """Return the numbers of the scene's bands that these spectra leave out on purpose."""
    return {int(band) for band in np.ravel(spectra.attrs.get("dropped_bands", []))}


def as_spectra(given: Any) -> xr.DataArray:
    """Bring an array, a result, or endmembers that a user has edited to the one form."""
    if isinstance(given, xr.Dataset):
        given = _result_spectra(given)
    elif not isinstance(given, xr.DataArray):
        given = _labelled(given)
    if given.ndim > 2:
        given = given.squeeze()
    if given.ndim not in (1, 2) or given.size == 0 or given.dtype.kind not in "iuf":
        raise InvalidInputError(
            f"Spectra must be real numbers of shape (endmember, band), not {given.dtype} of shape "
            f"{given.shape}. Give at least one spectrum, one in each row."
        )
    band = _band_dimension(given)
    if given.ndim == 1:
        given = given.expand_dims("endmember")
    given = given.transpose(..., band)
    endmember = given.dims[0]

    wavelength = next((key for key in _WAVELENGTH_NAMES if key in given.coords), None)
    units = given[wavelength].attrs.get("units") if wavelength else None
    centres, widths = _along_bands(given, wavelength), _along_bands(given, "fwhm")
    numbers = given[band].values if band != wavelength and band in given.coords else None
    if centres is not None:
        centres, widths = centres_and_widths(centres, widths, units)
    spectra = make_spectra(
        given.values,
        given[endmember].values if endmember in given.coords else None,
        wavelength=centres,
        fwhm=widths,
        band=numbers if numbers is not None and are_band_numbers(numbers) else None,
        band_name=_band_names(given, band, numbers),
    )
    for key, coordinate in given.coords.items():
        one_each = band not in coordinate.dims and coordinate.size == len(spectra)
        if one_each and key not in {endmember, *_SCENE_COORDINATES}:
            spectra.coords[key] = ("endmember", coordinate.values.ravel(), coordinate.attrs)
    return with_examples_of(given, spectra.assign_attrs(given.attrs))


def with_examples_of(source: xr.DataArray, spectra: xr.DataArray) -> xr.DataArray:
    """Pass any examples on to spectra that were made from ``source``."""
    for holder in (source.coords.get("material_of", source), source):
        if EXAMPLES in holder.encoding:
            spectra.encoding[EXAMPLES] = holder.encoding[EXAMPLES]
    return spectra


def hand_over(spectra: xr.DataArray) -> xr.DataArray:
    """Give users spectra whose examples outlast arithmetic, which keeps only coordinates whole."""
    if EXAMPLES in spectra.encoding and "material_of" in spectra.coords:
        spectra["material_of"].encoding[EXAMPLES] = spectra.encoding[EXAMPLES]
    return spectra


def hand_over_result(result: xr.Dataset) -> xr.Dataset:
    """Let ``result.spectra`` bring the examples, as the whole result does."""
    if EXAMPLES in result:
        result.variables["spectra"].encoding[EXAMPLES] = _result_spectra(result).encoding[EXAMPLES]
        hand_over(result["spectra"])
    return result


def _labelled(given: Any) -> xr.DataArray:
    if isinstance(given, pd.DataFrame | pd.Series):
        return xr.DataArray(given)
    try:
        return xr.DataArray(np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan))
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"Cannot take a {type(given).__name__} as spectra. Give an (endmember, band) array, "
            "a result, or the path of a library."
        ) from None


def _result_spectra(result: xr.Dataset) -> xr.DataArray:
    if "spectra" not in result:
        raise InvalidInputError(
            f"The dataset has no variable 'spectra', only {list(result.data_vars)}. "
            "Give a result, or the variable that holds the spectra."
        )
    spectra = result["spectra"].copy(deep=False)
    if "dropped_bands" in result.attrs:
        spectra = spectra.assign_attrs(dropped_bands=result.attrs["dropped_bands"])
    if EXAMPLES in result:
        examples = result[EXAMPLES].compute()
        spectra.encoding[EXAMPLES] = examples.drop_vars("spatial_ref", errors="ignore")
    return spectra


def _band_dimension(spectra: xr.DataArray) -> Any:
    named = [dim for dim in spectra.dims if str(dim).lower() in _BAND_DIMENSIONS]
    if not named and "wavelength" in spectra.coords:
        named = list(spectra["wavelength"].dims)
    return (named or [dim for dim in spectra.dims if dim != "endmember"] or spectra.dims)[-1]


def _band_names(spectra: xr.DataArray, band: Any, labels: np.ndarray | None) -> np.ndarray | None:
    """Find the bands' names in their coordinate, or in `labels`, those of the dimension itself."""
    if "band_name" in spectra.coords and spectra["band_name"].dims == (band,):
        return spectra["band_name"].values
    return labels if labels is not None and labels.dtype.kind in "OUT" else None


def _along_bands(spectra: xr.DataArray, key: str | None) -> np.ndarray | None:
    """Return a coordinate as one value a band, though `xr.concat` may have given it two axes."""
    if key not in spectra.coords:
        return None
    copies = spectra[key].broadcast_like(spectra).transpose(*spectra.dims).values
    lowest, highest = np.fmin.reduce(copies), np.fmax.reduce(copies)
    if key == "fwhm":
        return highest
    if not np.allclose(lowest, highest):
        raise InvalidInputError(
            "The spectra do not share one wavelength for each band. Spectra from two sources must "
            "be on the same bands before they are joined."
        )
    return highest
