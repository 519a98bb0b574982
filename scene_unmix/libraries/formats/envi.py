"""ENVI spectral libraries: a header, and a binary with one spectrum in each line."""

from collections.abc import Iterable
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr

from scene_unmix.conventions.envi_header import EnviHeader, find_header, read_header
from scene_unmix.conventions.text import warn_of_guessed_encoding
from scene_unmix.conventions.wavelengths import centres_and_widths, counts_bands
from scene_unmix.errors import InvalidInputError, MissingFileError
from scene_unmix.libraries.deleted_samples import without_deleted
from scene_unmix.libraries.spectra import (
    are_band_numbers,
    coordinate_name,
    dropped_bands,
    make_spectra,
    text_labels,
)
from scene_unmix.storage import Location

HEADER_START = "ENVI\ndescription = {Endmembers from scene-unmix}\n"

_BINARY_SUFFIXES = (".sli", "", ".SLI", ".lib", ".slb", ".img", ".dat")
# ENVI has no escapes, so what would break a list gives way to its nearest harmless character.
_HARMLESS = str.maketrans(",{}=", ";()-")


def read_envi_library(location: Location) -> xr.DataArray:
    """Read a library, given its header or its binary."""
    is_header = location.suffix == ".hdr"
    header_location = location if is_header else find_header(location)
    if header_location is None:
        raise MissingFileError(
            f"{location.name} has no header. Put {location.stem}.hdr in the same folder."
        )
    header = read_header(header_location)
    if (depth := header.integer("bands", 1)) != 1:
        raise InvalidInputError(
            f"{header.name} describes an image of {depth} bands, not a spectral library. "
            "Give a library (.sli), a CSV table or a result."
        )
    values = _read_values(_find_binary(location) if is_header else location, header)

    n_bands = values.shape[1]
    wavelength, fwhm = header.numbers("wavelength", n_bands), None
    units = header.text("wavelength units")
    if wavelength is not None and counts_bands(wavelength, units):
        wavelength = None
    if wavelength is not None:
        wavelength, fwhm = centres_and_widths(wavelength, header.numbers("fwhm", n_bands), units)
    band = header.numbers("scene bands", n_bands)
    if band is not None and not are_band_numbers(band):
        raise header.error("'scene bands' are not band numbers")
    names = _read_names(header, len(values))
    if names and not "".join(names).isascii():
        warn_of_guessed_encoding(header_location.read_bytes(), header.name, names)
    library = make_spectra(values, names, wavelength=wavelength, fwhm=fwhm, band=band)
    if band_names := _read_texts(header, "scene band names", n_bands):
        library.coords["band_name"] = ("band", band_names)
    for number, key in enumerate(header.strings("spectra labels") or [], 1):
        if labels := _read_texts(header, f"spectra label {number}", len(values)):
            library.coords[coordinate_name(unquote(key))] = ("endmember", labels)
    if (dropped := header.numbers("dropped bands")) is not None:
        library.attrs["dropped_bands"] = dropped.astype(int).tolist()
    return library


def encode_envi_library(spectra: xr.DataArray) -> tuple[bytes, bytes]:
    """Return the binary and the header of a library that reads back exactly as `spectra`."""
    names = spectra["endmember"].values.tolist()
    fields = {
        "samples": spectra.sizes["band"],
        "lines": len(names),
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 5,
        "interleave": "bsq",
        "byte order": 0,
        "wavelength units": "Nanometers" if "wavelength" in spectra.coords else "Unknown",
    }
    lists = {"spectra names": [_harmless(name) for name in names]}
    if lists["spectra names"] != names:
        lists["exact names"] = [quote(name) for name in names]
    for key, coordinate in (("wavelength",) * 2, ("fwhm",) * 2, ("scene bands", "band")):
        if coordinate in spectra.coords:
            lists[key] = spectra[coordinate].values.tolist()
    if "band_name" in spectra.coords:
        lists["scene band names"] = _escaped(spectra["band_name"].values)
    if labels := text_labels(spectra):
        lists["spectra labels"] = _escaped(labels)
        for number, texts in enumerate(labels.values(), 1):
            lists[f"spectra label {number}"] = _escaped(texts)
    if dropped := dropped_bands(spectra):
        lists["dropped bands"] = [str(band) for band in sorted(dropped)]
    fields |= {key: "{\n " + ",\n ".join(map(str, items)) + "}" for key, items in lists.items()}
    header = HEADER_START + "".join(f"{key} = {value}\n" for key, value in fields.items())
    return spectra.values.astype("<f8").tobytes(), header.encode()


def _find_binary(header: Location) -> Location:
    """Return the binary that goes with a library's header."""
    for suffix in _BINARY_SUFFIXES:
        binary = header.with_name(header.stem + suffix)
        if binary.exists() and not binary.is_dir():
            return binary
    raise MissingFileError(
        f"{header.name} has no binary. Put {header.stem.removesuffix('.sli')}.sli in the same "
        "folder, or give the binary's name."
    )


def _read_values(binary: Location, header: EnviHeader) -> np.ndarray:
    shape, offset = (
        (header.integer("lines"), header.integer("samples")),
        header.integer("header offset", 0),
    )
    expected = offset + shape[0] * shape[1] * header.dtype.itemsize
    # A longer file is refused too: a wrong count or type would shift every spectrum.
    if (size := binary.size()) != expected:
        raise InvalidInputError(
            f"{binary.name} has {size:,} bytes, but its header describes {expected:,}. "
            "Copy the file again, or correct the header."
        )
    stored = np.frombuffer(binary.read_bytes(), header.dtype, offset=offset).reshape(shape)
    values = without_deleted(stored.astype(np.float64))
    if (ignored := header.number("data ignore value")) is not None:
        # The header gives a float32 mark in decimal, so it is compared in the stored precision.
        with np.errstate(over="ignore"):
            values[stored == ignored] = np.nan
    if (good := header.numbers("bbl", shape[1])) is not None:
        values[:, good == 0] = np.nan
    factor = header.number("reflectance scale factor") or 1.0
    if not 0 < factor < np.inf:
        raise header.error(f"'reflectance scale factor' is {factor:g}, not a positive number")
    return values / factor


def _read_names(header: EnviHeader, count: int) -> list[str] | None:
    names = header.strings("spectra names")
    if names is not None and len(names) != count:
        raise header.error(
            f"'spectra names' has {len(names)} names for {count} spectra (commas part them)"
        )
    exact = [unquote(name) for name in header.strings("exact names") or []]
    # Names that were edited since we wrote the file win.
    return exact if [_harmless(name) for name in exact] == names else names


def _escaped(texts: Iterable[str]) -> list[str]:
    """Write any text as an item of a list. An empty one would vanish, so it is a space."""
    return [quote(text.strip(), safe=" ") or "%20" for text in texts]


def _read_texts(header: EnviHeader, key: str, count: int) -> list[str] | None:
    texts = header.strings(key)
    if texts is not None and len(texts) != count:
        raise header.error(f"'{key}' has {len(texts)} values where {count} are needed")
    return texts and [unquote(text).strip() for text in texts]


def _harmless(name: str) -> str:
    return name.translate(_HARMLESS).lstrip("; ") or "-"
