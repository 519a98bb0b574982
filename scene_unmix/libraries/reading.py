"""Read spectra from any kind of library file."""

import os
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.conventions.envi_header import find_header
from scene_unmix.conventions.result_format import open_store
from scene_unmix.conventions.wording import listed
from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.libraries.deleted_samples import without_deleted
from scene_unmix.libraries.folders import find_files, is_store, read_files
from scene_unmix.libraries.formats import asd
from scene_unmix.libraries.formats.matlab import read_matlab_library
from scene_unmix.libraries.formats.plain_text import read_text_library, read_with_classes
from scene_unmix.libraries.formats.workbook import read_workbook
from scene_unmix.libraries.spectra import as_spectra, dropped_bands, hand_over
from scene_unmix.storage import Location

# Libraries are read whole. This is ten times the USGS library at its full resolution.
MAX_LIBRARY_BYTES = 256 * 2**20

_READERS: dict[str, Callable[[Location], xr.DataArray]] = {
    ".sli": read_with_classes,
    ".hdr": read_with_classes,
    ".mat": read_matlab_library,
    ".asd": asd.read_asd,
    **dict.fromkeys((".xlsx", ".xlsm"), read_workbook),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".sed", ".sig"), read_text_library),
}
# What is taken from a folder. A header is read with its binary, and an old workbook is refused.
_IN_FOLDERS = {*_READERS, ".xls", ".ods"} - {".hdr"}
# Enough to know a file by.
_HEAD_BYTES = 512


def read_library(
    path: str | os.PathLike[str] | Location,
    *,
    storage_options: Mapping[str, Any] | None = None,
    scale: float | None = None,
) -> xr.DataArray:
    r"""Read a spectral library, or the endmembers of an earlier result.

    Parameters
    ----------
    path : path or URL
        A result; an ENVI or MATLAB library; a CSV or Excel table with spectra in rows or in
        columns; a spectrum from an ASD, Spectral Evolution or SVC instrument, or from the
        ECOSTRESS or USGS library; or a folder of such files, or a pattern that matches them.
    storage_options : dict, optional
        Passed to fsspec for a URL.
    scale : float, optional
        Multiplies the values, after any scale factor that the file declares: 0.01 turns percent
        into reflectance from 0 to 1.

    Returns
    -------
    DataArray (endmember, band)
        float64 spectra with unique labels, in the file's order, with NaN for missing samples.
        `wavelength` and `fwhm` (nm) and `band_name` are coordinates where the file has them, and
        so is any text that it has for each spectrum, such as a class.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("field.csv").write_text("wavelength;soil;grass\n0,55;20;10\n0,85;30;50\n")
    >>> library = read_library("field.csv", scale=0.01)
    >>> library.sel(endmember="grass").values, library.wavelength.values
    (array([0.1, 0.5]), array([550., 850.]))
    """
    if scale is not None and not (np.isfinite(scale) and scale > 0):
        raise InvalidInputError(f"The scale must be a positive number, not {scale}.")
    location = Location(path, storage_options)
    is_pattern = (
        not location.is_web and re.search(r"[*?\[]", location.url) and not location.exists()
    )
    if is_pattern or (location.is_dir() and not is_store(location)):
        files = find_files(location, _IN_FOLDERS)
        library = read_files(files, _read_values)
    else:
        files, library = [location], _read_values(location)
    if scale is not None:
        library = library.copy(data=library.values * scale)
    library.encoding["inputs"] = tuple(files)
    return hand_over(library)


def as_library(given: Any) -> xr.DataArray:
    """Take a path, a result, a labelled array or a plain one as spectra."""
    if isinstance(given, str | os.PathLike | Location):
        return read_library(given)
    return as_spectra(given)


def _read_values(location: Location) -> xr.DataArray:
    try:
        library = _read(location)
    except InvalidInputError as error:
        if location.parent.name in str(error):  # It names this file, or its header.
            raise
        raise InvalidInputError(f"In {location.name}: {error}") from None
    return _without_blanks(library.copy(data=without_deleted(library.values)), location)


def _read(location: Location) -> xr.DataArray:
    if location.is_dir() or location.suffix == ".nc":
        return as_spectra(open_store(location, allow_incomplete=True))
    if (size := location.size()) > MAX_LIBRARY_BYTES:
        raise InvalidInputError(
            f"{location.name} has {size:,} bytes, and the limit for a library is "
            f"{MAX_LIBRARY_BYTES:,}. Check that it is a library and not a scene."
        )
    if location.suffix in _READERS:
        return _READERS[location.suffix](location)
    if location.suffix in (".xls", ".ods"):
        raise InvalidInputError(f"{location.name} cannot be read. Save it as .xlsx or as CSV.")
    if location.suffix in (".tif", ".tiff"):
        raise InvalidInputError(
            f"{location.name} is an image and holds no spectra. Give a Zarr result, a CSV table "
            "or an ENVI library."
        )
    if asd.SIGNATURE.match(location.read_bytes(0, _HEAD_BYTES)):
        return asd.read_asd(location)
    return read_with_classes(location) if find_header(location) else read_text_library(location)


def _without_blanks(library: xr.DataArray, location: Location) -> xr.DataArray:
    """Drop spectra that have no values, and numbered bands that no spectrum has."""
    measured = library.notnull()
    if not measured.any():
        raise InvalidInputError(f"{location.name} holds no values. Check the file.")
    if blank := library["endmember"].values[~measured.any("band").values].tolist():
        warnings.warn(
            f"In {location.name}, {listed(map(repr, blank))} had no values and were left out.",
            UnmixWarning,
            stacklevel=3,
        )
        library = library.drop_sel(endmember=blank)
    if "band" in library.coords:
        empty = library["band"].values[~measured.any("endmember").values].tolist()
        if dropped := sorted(dropped_bands(library).union(empty)):
            library = library.drop_sel(band=empty).assign_attrs(dropped_bands=dropped)
    return library
