"""Tell the columns of a table that describe bands from those that are spectra."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from scene_unmix.conventions.wavelengths import (
    SHORTEST_NANOMETRES,
    centres_and_widths,
    in_nanometres,
    nanometres_per,
)
from scene_unmix.errors import InvalidInputError
from scene_unmix.libraries.spectra import are_band_numbers
from scene_unmix.libraries.tables.cells import Table, is_missing, is_numeric, to_number

# Band centres advance by nearly the same step (within this share of the step before), ...
STEP_CHANGE = 0.25
# ... but for gaps and the seams between detectors. Measured spectra never keep that up, ...
STEADY_SHARE = 0.8
# ... although fewer values than this may do so by chance.
FEWEST_STEADY = 5
# No imaging spectrometer sees below this (nm), so whole numbers that start lower count bands.
ULTRAVIOLET = 250

_UNIT = r"nm|[uµμ]m|nanomet(?:er|re)s?|microns?|micromet(?:er|re)s?|cm-1"
_WAVELENGTH = (
    r"wave[ _]?(?:length|number).*|wave|wv?l|wvn?|lambda|λ|(?:band[ _]?)?cent(?:er|re)s?"
    r"|wellenl\w+|longueur d.onde|longitud de onda|lunghezza d.onda|comprimento de onda|golflengte"
)
_WITH_UNIT = rf"(?:[\s_/,]*(?:in )?(?:{_UNIT})|\s*[(\[].*[)\]])?"
_HEADINGS = {
    "wavelength": rf"(?:cent\w+[ _])?(?:{_WAVELENGTH})|{_UNIT}",
    "fwhm": r"fwhm|band[ _]?width",
    "band": r"(?:band|channel)s?(?:[ _]?(?:number|no\.?|id|index|#))?",
    "index": r"index|unnamed: 0",
    "total": r"total|sum",
}
# Headings of wavelengths that people also call a spectrum: the centre of a plot, a wave on a lake.
_ALSO_A_NAME = re.compile(r"cent(er|re)s?|wave", re.IGNORECASE)
# A band as a heading: "450", "450 nm", "X450", "band_12" or "Band 12 (450 nm)".
_BAND_LABEL = re.compile(
    r"(?:band ?\d+ \(|(?:band|channel|wavelength|wv?l|[bwx])[ _]?)?"
    rf"(?P<number>\d[\d.,]*)[\s_]*\(?(?:{_UNIT})?\)?",
    re.IGNORECASE,
)


def role_of(heading: str | None) -> str | None:
    """Tell what a heading says that its column holds, if that is not a spectrum."""
    plain = unicodedata.normalize("NFKC", heading or "").lower()
    for role, words in _HEADINGS.items():
        if re.fullmatch(f"(?:{words}){_WITH_UNIT}", plain):
            return role
    return None


def is_band_label(cell: str) -> bool:
    """Tell whether a cell is a number, bare or dressed as a band."""
    return is_numeric(cell) or _BAND_LABEL.fullmatch(cell) is not None


def is_name(cell: str) -> bool:
    """Tell whether a cell is words, rather than a value or a band."""
    return not (is_missing(cell) or is_band_label(cell))


def bare_numbers(table: Table) -> Table:
    """Reduce labels such as "450 nm" to their numbers."""
    bare = np.frompyfunc(lambda c: m["number"] if (m := _BAND_LABEL.fullmatch(c)) else c, 1, 1)
    return replace(table, cells=bare(table.cells))


def rough_numbers(column: Table) -> np.ndarray:
    """Read a column well enough to judge its shape; what is no number is left out."""
    cells = bare_numbers(column).cells
    readings = [np.array([to_number(cell, mark) for cell in cells], dtype=float) for mark in ".,"]
    return max((numbers[np.isfinite(numbers)] for numbers in readings), key=len)


def is_count(numbers: np.ndarray) -> bool:
    """Tell whether numbers count bands or rows from near the start, some perhaps left out."""
    if len(numbers) < 2 or numbers.min() >= SHORTEST_NANOMETRES:
        return False
    return are_band_numbers(numbers + 1) and bool(np.median(np.diff(np.sort(numbers))) == 1)


def is_ordered(numbers: np.ndarray) -> bool:
    """Tell whether numbers are positive and nearly always rise, or nearly always fall."""
    signs = np.sign(np.diff(numbers))
    return bool(signs.size and numbers.min() > 0 and abs(signs.mean()) >= STEADY_SHARE)


def is_steady(numbers: np.ndarray) -> bool:
    """Tell whether numbers advance as band centres do."""
    if len(numbers) < FEWEST_STEADY or not is_ordered(numbers):
        return False
    steps = np.diff(numbers)
    return bool(np.mean(np.abs(np.diff(steps)) <= STEP_CHANGE * np.abs(steps[:-1])) >= STEADY_SHARE)


def headed_roles(headings: np.ndarray, body: Table, first_is_axis: bool) -> list[str | None]:
    """Give the roles that the headings state. Beside wavelengths, "centre" may be a spectrum."""
    roles = [role_of(heading) for heading in headings]
    is_axis = roles[0] is None and (first_is_axis or headings[0] == "")
    for place, heading in enumerate(headings[1:], 1):
        if heading != headings[0] and _ALSO_A_NAME.fullmatch(heading or ""):
            first, own = rough_numbers(body[:, 0]), rough_numbers(body[:, place])
            has_wavelengths = (is_axis or roles[0] == "wavelength") and not is_count(first)
            if has_wavelengths and not (is_steady(own) or np.array_equal(own, first)):
                roles[place] = None
    return roles


def find_roles(headings: np.ndarray, body: Table, first_is_axis: bool) -> list[str | None]:
    """Give each column its role, as `role_of` names them; a spectrum has none."""
    roles = headed_roles(headings, body, first_is_axis)
    for place, role in enumerate(roles[1:], 1):
        if role == "wavelength" and _ALSO_A_NAME.fullmatch(headings[place]):
            numbers = rough_numbers(body[:, place])
            if (numbers < SHORTEST_NANOMETRES).any() and not is_steady(numbers):
                body.warn(f"{headings[place]!r} was read as wavelengths. Rename it if it is not.")
        # "Channel" is also a name for water.
        if role in ("band", "index"):
            numbers = rough_numbers(body[:, place])
            if not (is_count(numbers) or (is_ordered(numbers) and are_band_numbers(numbers))):
                roles[place] = None
    if roles[0] is None and is_count(rough_numbers(body[:, 0])):
        roles[0] = "index" if "wavelength" in roles or "band" in roles else "band"
    if "wavelength" in roles:
        return roles
    if roles[0] is None and (first_is_axis or _starts_with_wavelengths(headings[0], body)):
        return ["wavelength", *roles[1:]]
    for place, role in enumerate(roles):
        if role is None and is_steady(rough_numbers(body[:, place])):
            body.warn(
                f"the evenly spaced numbers from {body.quote(place)} on were read as a spectrum. "
                "If they are wavelengths, head them 'wavelength'."
            )
            break
    return roles


def _starts_with_wavelengths(heading: str | None, body: Table) -> bool:
    """Judge a first column whose heading does not say what it is."""
    if heading == "" or not all(is_numeric(cell) or is_missing(cell) for cell in body.cells[:, 0]):
        return True
    first = rough_numbers(body[:, 0])
    if body.cells.shape[1] == 1 or not is_ordered(first):
        return False
    # So far above the values beside them, these can only be nanometres.
    if first.min() > SHORTEST_NANOMETRES >= rough_numbers(body[:, 1]).max(initial=0):
        return True
    if not is_steady(first):
        raise body.error(
            f"the numbers from {body.quote(0)} on may be wavelengths or a spectrum. Head them "
            "'wavelength', or put the band numbers before them, headed 'band'."
        )
    if heading is not None and first.min() < SHORTEST_NANOMETRES:
        body.warn(f"{heading!r} was read as wavelengths. Head them 'wavelength' to say so.")
    return True


def band_coordinates(
    table: Table, roles: list[str], titles: list[str], columns: np.ndarray
) -> dict[str, np.ndarray | None]:
    """Turn the columns that describe bands into the keywords of `make_spectra`."""
    found: dict[str, np.ndarray] = {}
    units: dict[str, str] = {}
    for role, title, numbers in zip(roles, titles, columns, strict=True):
        if role == "wavelength" and is_count(numbers):
            table.warn("the wavelengths are only band numbers, so the spectra cannot be resampled.")
            role = "band"
        elif role == "band" and "wavelength" not in roles and not number_bands(numbers):
            role = "wavelength"
        if not np.array_equal(found.setdefault(role, numbers), numbers):
            raise table.error(f"there are two different sets of {role}s. Keep one in each file.")
        if unit := re.search(rf"(?<![a-z])({_UNIT}|wavenumber)", title.lower()):
            units[role] = unit[1]

    bands: dict[str, np.ndarray | None] = {}
    if "band" in found and are_band_numbers(found["band"]):
        bands["band"] = found["band"]
    if (centres := found.get("wavelength")) is None:
        return bands
    if 2 * len(np.unique(centres)) <= len(centres):
        raise table.error("the wavelengths repeat. Give each spectrum a row or column of its own.")
    try:
        bands["wavelength"], bands["fwhm"] = centres_and_widths(
            centres, found.get("fwhm"), units.get("wavelength")
        )
    except InvalidInputError as error:
        raise table.error(f"the wavelengths cannot be read. {error}") from None
    if factor := nanometres_per(units.get("fwhm", "")):  # Otherwise they share the centres' unit.
        bands["fwhm"] = in_nanometres(found["fwhm"], factor)
    return bands


def number_bands(numbers: np.ndarray) -> bool:
    """Tell whether a column headed "band" holds their numbers rather than their wavelengths."""
    return are_band_numbers(numbers + 1) and bool(numbers.min() < ULTRAVIOLET)
