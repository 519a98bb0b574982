"""ENVI scenes, and those with an ESRI header, named by the header or by the binary."""

import re
from dataclasses import replace

import numpy as np

from scene_unmix.conventions.envi_header import (
    EnviHeader,
    find_header,
    header_names,
    header_text,
    parse_header,
)
from scene_unmix.errors import InvalidInputError, MissingFileError
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding import gzipped
from scene_unmix.scenes.decoding.header_fields import with_envi_header
from scene_unmix.scenes.decoding.raw import RawArray
from scene_unmix.scenes.decoding.source import Source
from scene_unmix.scenes.formats import esri, geotiff
from scene_unmix.scenes.notices import warn
from scene_unmix.storage import Location

_STORED_ORDER = {
    "bsq": ("bands", "lines", "samples"),
    "bil": ("lines", "bands", "samples"),
    "bip": ("lines", "samples", "bands"),
}
_BINARY_SUFFIXES = (
    *("", ".img", ".dat", ".bsq", ".bil", ".bip"),
    *(".raw", ".bin", ".envi", ".rfl", ".flt"),
)
_GZIP_SUFFIXES = (".gz", ".img.gz", ".dat.gz", ".bsq.gz", ".bil.gz", ".bip.gz")
_GDAL_BAND = re.compile(r'<PAMRasterBand band="(\d+)">(.*?)</PAMRasterBand>', re.DOTALL)
_GDAL_NODATA = re.compile(r"<NoDataValue[^>]*>(-?\d+\.?\d*(?:[eE][-+]?\d+)?)<")


def neighbours(file: Location) -> list[str]:
    """Name the files that will be looked for beside this one, if it is named as a binary is."""
    if not file.suffix or file.suffix not in _BINARY_SUFFIXES:
        return []
    return [*header_names(file), f"{file.basename}.aux.xml"]


def open_cube(source: Source) -> Cube | None:
    """Describe a binary that has a header."""
    named = source.location
    header_file = named if named.suffix == ".hdr" else find_header(named)
    if header_file is None:
        return None
    text = header_text(header_file)
    esri_header = esri.parse_header(text, header_file.name)
    header = esri_header or parse_header(text, header_file.name)
    file_type = (header.text("file type") or "").lower()
    if "library" in file_type:
        raise InvalidInputError(
            f"{named.name} is a library, not a scene. Give it to --endmembers or --library."
        )
    if named == header_file and "tif" in file_type:
        return geotiff.open_cube(Source(_find_binary(named, (".tif", ".tiff", "")), source.hints))
    binary = (
        _find_binary(named, _BINARY_SUFFIXES, _GZIP_SUFFIXES) if named == header_file else named
    )
    if esri_header:
        cube = _describe("ESRI", binary, header, *esri.layout_of(header, binary))
        cube = replace(cube, grid=esri.grid_of(header, binary))
    else:
        interleave = (header.text("interleave") or "missing").lower()
        cube = _describe("ENVI", binary, header, interleave, header.dtype)
    cube = replace(with_envi_header(cube, header), files=(binary, header_file))
    return cube if cube.nodata or cube.missing else _with_gdal_nodata(cube, binary)


def _describe(
    style: str, binary: Location, header: EnviHeader, interleave: str, dtype: np.dtype
) -> Cube:
    if interleave not in _STORED_ORDER:
        raise header.error(f"'interleave' is {interleave}, and must be bsq, bil or bip")
    _refuse_unsupported(header)
    order = _STORED_ORDER[interleave]
    shape = tuple(header.integer(key) for key in order)
    axes = tuple(order.index(key) for key in _STORED_ORDER["bsq"])
    array = RawArray(binary, header.integer("header offset", 0), shape, dtype)
    length = binary.size()
    # The content decides, since people pack and unpack a binary and leave its header as it was.
    may_be_packed = length != array.end or (header.text("file compression") or "0") != "0"
    is_packed = may_be_packed and binary.read_bytes(0, 3) == gzipped.SIGNATURE
    if is_packed:
        array = replace(array, location=gzipped.Gzipped(binary, binary.stamp()))
    format_name = f"{style} {interleave.upper()}{', gzip' if is_packed else ''}"
    cube = Cube(binary.name, format_name, array, axes, array.chunks(axes[0]))
    if is_packed:
        # A gzip file ends with the low 32 bits of its length. Only if those differ is it inflated.
        stated = int.from_bytes(binary.read_bytes(max(length - 4, 0), length), "little")
        length = array.end if stated == array.end % 2**32 else array.location.size()
    array.check_length(length)
    if length > array.end:
        warn(
            f"{binary.name} has {length} bytes, but its header describes only {array.end}. The "
            "rest was ignored; check the header's size, data type and offset."
        )
    return cube


def _refuse_unsupported(header: EnviHeader) -> None:
    for key in ("major frame offsets", "minor frame offsets"):
        if (values := header.numbers(key)) is not None and values.any():
            raise InvalidInputError(
                f"{header.name} sets '{key}', which is not supported. Write a plain copy with "
                "gdal_translate."
            )


def _with_gdal_nodata(cube: Cube, binary: Location) -> Cube:
    """Add the nodata that GDAL keeps in a file beside the binary."""
    notes = binary.with_name(f"{binary.basename}.aux.xml")
    if not notes.exists():
        return cube
    bands = _GDAL_BAND.findall(notes.read_bytes().decode(errors="replace"))
    stated = {
        int(band): float(found[1]) for band, text in bands if (found := _GDAL_NODATA.search(text))
    }
    return cube.with_nodata([stated.get(band + 1) for band in range(cube.shape[0])])


def _find_binary(header: Location, *rounds: tuple[str, ...]) -> Location:
    """Find the one file with a suffix of the first round that has any."""

    def find(suffix: str) -> Location | None:
        files = (header.with_name(header.stem + s) for s in dict.fromkeys((suffix, suffix.upper())))
        return next((file for file in files if file.exists() and not file.is_dir()), None)

    for suffixes in rounds:
        header.foresee([header.stem + s for suffix in suffixes for s in (suffix, suffix.upper())])
        found = list(filter(None, map(find, suffixes)))
        # A binary with a header of its own, as a.bil has in a.bil.hdr, is not this header's.
        found[1:] = [binary for binary in found[1:] if find_header(binary) == header]
        if len(found) > 1:
            raise InvalidInputError(
                f"{header.name} could describe {' or '.join(file.basename for file in found)}. "
                "Name the binary itself."
            )
        if found:
            return found[0]
    raise MissingFileError(
        f"No binary lies beside {header.name}: there is no {header.stem} with "
        f"{', '.join(filter(None, rounds[0]))} or no suffix. Name the binary itself."
    )
