"""Write endmembers as a CSV table or as an ENVI library, which `read_library` reads back."""

import csv
import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.conventions.text import csv_text
from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.libraries.formats.envi import HEADER_START, encode_envi_library
from scene_unmix.libraries.reading import read_library
from scene_unmix.libraries.spectra import as_spectra, dropped_bands, text_labels
from scene_unmix.libraries.tables.band_columns import is_name, role_of
from scene_unmix.libraries.tables.labels import NAME_HEADING
from scene_unmix.storage import Location
from scene_unmix.storage.outputs import check_output, write_together

_HEADINGS = {"band": "band", "wavelength": "wavelength (nm)", "fwhm": "fwhm (nm)"}


def write_library(spectra: Any, path: Any, *, overwrite: bool = False) -> None:
    """Write spectra to a ``.csv`` file, or to a ``.sli`` file with its ``.hdr``.

    Parameters
    ----------
    spectra : DataArray (endmember, band), or a result
    path : path, URL or Location
    overwrite : bool
        Whether to replace an earlier export. No other file is ever replaced.

    Examples
    --------
    >>> from pathlib import Path
    >>> write_library([[0.1, 0.2], [0.5, 0.4]], "two.csv")
    >>> print(Path("two.csv").read_text().strip())
    band,em1,em2
    1,0.1,0.5
    2,0.2,0.4
    """
    files = check_library_output(Location(path), overwrite=overwrite)
    spectra = as_spectra(spectra)
    contents = [_encode_csv(spectra)] if len(files) == 1 else encode_envi_library(spectra)
    write_together(dict(zip(files, contents, strict=True)))


def check_library_output(
    location: Location, *, overwrite: bool, inputs: Sequence[Location] = ()
) -> list[Location]:
    """Return the files that `write_library` would write, or raise now if it would refuse."""
    if location.suffix not in (".csv", ".sli"):
        raise InvalidInputError(f"Cannot save endmembers as {location.name}. Use .csv or .sli.")
    files = [location]
    if location.suffix == ".sli":
        files.append(location.with_name(f"{location.stem}.hdr"))
    # A binary says nothing of its maker, so its header speaks for both.
    ours = _is_ours(files[-1])
    for file in files:
        check_output(
            file, overwrite=overwrite, is_ours=lambda _: ours, what="library", inputs=inputs
        )
    return files


def _is_ours(file: Location) -> bool:
    if not file.exists() or file.is_dir():
        return False
    if file.suffix == ".hdr":
        return file.read_bytes(0, len(HEADER_START)) == HEADER_START.encode()
    # A table has no place for a signature, and users' own have the same headings. So it is ours
    # only if it is, to the byte, what we would write for its spectra.
    try:
        with warnings.catch_warnings(action="ignore", category=UnmixWarning):
            return _encode_csv(read_library(file)) == file.read_bytes()
    except InvalidInputError:
        return False


def _encode_csv(spectra: xr.DataArray) -> bytes:
    if "wavelength" not in spectra.coords:
        # Then only the count of bands identifies the sensor, so dropped bands keep an empty row.
        numbered = "band" in spectra.coords
        spectra = spectra.assign_coords(band=spectra["band"].values + (0 if numbered else 1))
        bands = sorted(dropped_bands(spectra).union(spectra["band"].values.tolist()))
        spectra = spectra.drop_vars("fwhm", errors="ignore")
        spectra = spectra.reindex(band=bands, fill_value={"band_name": ""})
    keys = [key for key in _HEADINGS if key in spectra.coords]
    names = spectra["endmember"].values.tolist()
    headings, columns = [_HEADINGS[key] for key in keys], [_cells(spectra[key]) for key in keys]
    if "band_name" in spectra.coords:
        headings.append("band name")
        columns.append([csv_text(name) for name in spectra["band_name"].values.tolist()])
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(headings + [_heading(name) for name in names])
    for key, labels in text_labels(spectra).items():
        # Unguarded, a title such as "class_name" would make these the names.
        is_like_names = NAME_HEADING.fullmatch(key) and "name" in key.lower()
        title = csv_text(key, always=True) if is_like_names else _heading(key)
        writer.writerow([title, *[""] * (len(headings) - 1), *map(_heading, labels.tolist())])
    writer.writerows(zip(*columns, *map(_cells, spectra.values), strict=True))
    # Excel reads UTF-8 only behind a byte-order mark; plain ASCII needs none.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _cells(numbers: Any) -> list[float | str]:
    return ["" if math.isnan(cell) else cell for cell in np.asarray(numbers).tolist()]


def _heading(name: str) -> str:
    """Keep a name text, both for spreadsheets and where it would pass for a band on reading."""
    return csv_text(name, always=not is_name(name) or bool(role_of(name)))
