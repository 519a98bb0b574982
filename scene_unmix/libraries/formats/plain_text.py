"""Libraries in text: tell their format, and read tables, ENVI plot files and class tables."""

import re
import warnings
from itertools import chain

import numpy as np
import xarray as xr

from scene_unmix.conventions.envi_header import MAX_HEADER_BYTES
from scene_unmix.conventions.text import decode_text, warn_of_guessed_encoding
from scene_unmix.errors import InvalidInputError, UnmixError, UnmixWarning
from scene_unmix.libraries.formats.ecostress import read_ecostress
from scene_unmix.libraries.formats.envi import read_envi_library
from scene_unmix.libraries.formats.spectral_evolution import read_sed
from scene_unmix.libraries.formats.svc import read_sig
from scene_unmix.libraries.formats.usgs import read_usgs
from scene_unmix.libraries.spectra import coordinate_name, unique_labels
from scene_unmix.libraries.tables.cells import Table
from scene_unmix.libraries.tables.delimited import split_table
from scene_unmix.libraries.tables.orientation import read_columns, read_table
from scene_unmix.storage import Location

# Each gives None for text that is not its own. What none of them takes is a table.
_FORMATS = (read_sed, read_sig, read_ecostress, read_usgs)

_PLOT_FILE = re.compile(r"\s*ENVI ASCII Plot File", re.IGNORECASE)
_PLOT_COLUMN = re.compile(r"\s*Column\s+\d+\s*:(.*)", re.IGNORECASE)
# ENVI ends the title of a plotted spectrum with its colour: "~~2" or "##255,0,0".
_PLOT_COLOUR = re.compile(r"(~~\d+|##[\d, ]+)\s*$")
_CLASS_TABLE = re.compile(r"\W*spectra names", re.IGNORECASE)
_QUOTED = re.compile(r"""(?<!\w)['"]([^'"]+)['"](?!\w)""")


def read_text_library(location: Location) -> xr.DataArray:
    """Read a text file in whichever of the forms it has."""
    raw = location.read_bytes()
    text = decode_text(raw, location.name)
    library = _read_any(text, location)
    texts = [item.values for item in library.coords.values() if item.dtype.kind == "U"]
    warn_of_guessed_encoding(raw, location.name, list(map(str, chain(*texts, library.coords))))
    return library


def read_with_classes(location: Location) -> xr.DataArray:
    """Read an ENVI library, with the classes of any class table beside it."""
    library = read_envi_library(location)
    file = location.with_name(f"{location.stem.removesuffix('.sli')}.csv")
    text = ""
    try:
        if file.size() <= MAX_HEADER_BYTES:
            text = decode_text(file.read_bytes(), file.name)
            if _is_class_table(table := split_table(text, file.name)):
                return _with_classes(library, table, location)
    except UnmixError as error:
        if _CLASS_TABLE.match(text):  # Any other table of that name is none of the library's.
            message = f"{location.name} was read without its classes. {error}"
            warnings.warn(message, UnmixWarning, stacklevel=2)
    return library


def _read_any(text: str, location: Location) -> xr.DataArray:
    spaced = text.replace("\u00a0", " ")  # Only in a table can this space group thousands.
    for read in _FORMATS:
        if (library := read(spaced, location)) is not None:
            return library
    if _PLOT_FILE.match(spaced):
        return _read_plot_file(spaced, location.name)
    table = split_table(text, location.name)
    return _read_classes(table, location) if _is_class_table(table) else read_table(table)


def _read_plot_file(text: str, name: str) -> xr.DataArray:
    titles, lines = [], text.split("\n")
    for index, line in enumerate(lines):
        if column := _PLOT_COLUMN.match(line):
            titles.append(_PLOT_COLOUR.sub("", column[1]).strip())
        if column or _PLOT_FILE.match(line):
            lines[index] = ""
    table = split_table("\n".join(lines), name)
    if len(titles) != table.cells.shape[1]:
        raise InvalidInputError(
            f"{name} names {len(titles)} columns but has {table.cells.shape[1]}. "
            "Export the plot again."
        )
    # The first column is the plot's x axis, whatever it is called.
    return read_columns(table.headed([titles[0], *_short_names(titles[1:])]), first_is_axis=True)


def _short_names(titles: list[str]) -> list[str]:
    """Where every title quotes one phrase, and no two the same, the phrases are the names."""
    quoted = [_QUOTED.findall(title) for title in titles]
    phrases = [found[0] for found in quoted if len(found) == 1]
    return phrases if len(set(phrases)) == len(titles) else titles


def _is_class_table(table: Table) -> bool:
    """Recognise the table that the EnMAP-Box keeps beside an ENVI library."""
    headings = table.cells[0]
    return headings[0].lower() == "spectra names" and not any(h[:1].isdigit() for h in headings)


def _read_classes(table: Table, location: Location) -> xr.DataArray:
    """Read the library that a class table describes, with its columns as coordinates."""
    binary = location.with_name(f"{location.stem}.sli")
    if not binary.exists():
        raise InvalidInputError(
            f"{location.name} holds the names and classes of an ENVI library, but no spectra. "
            f"Give the library itself, or put {binary.basename} and its header in the same folder."
        )
    return _with_classes(read_envi_library(binary), table, binary)


def _with_classes(library: xr.DataArray, table: Table, binary: Location) -> xr.DataArray:
    if unique_labels(table.cells[1:, 0]) != library["endmember"].values.tolist():
        raise InvalidInputError(
            f"{table.name} does not list the spectra of {binary.basename} in their order. "
            "Give it one row for each of the header's 'spectra names', in that order."
        )
    for heading, *classes in table.cells.T[1:]:
        if heading:
            library.coords[coordinate_name(heading)] = ("endmember", np.array(classes, dtype=str))
    return library
