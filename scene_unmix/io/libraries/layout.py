"""Find the spectra in a table: which way they run, what they are called, and their bands."""

import re
import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.io.libraries.cells import Table, is_missing, is_numeric, to_number
from scene_unmix.io.spectra import are_band_numbers, listed, make_spectra
from scene_unmix.io.wavelengths import SHORTEST_NANOMETRES, centres_and_widths

# Band centres advance by nearly the same step (within this share of the step before), ...
STEP_CHANGE = 0.25
# ... but for gaps and the seams between detectors. Measured spectra never keep that up.
STEADY_SHARE = 0.8

_UNIT = r"nm|[uµμ]m|nanomet(?:er|re)s?|microns?|micromet(?:er|re)s?|cm-1"
_WAVELENGTH = (
    r"wave[ _]?(?:length|number)s?|wave|wv?l|wvn?|lambda|λ|(?:band[ _]?)?cent(?:er|re)s?"
    r"|wellenl\w+|longueur d.onde|longitud de onda|lunghezza d.onda|comprimento de onda|golflengte"
)
_HEADINGS = {
    role: re.compile(rf"(?:{words})(?:[\s_/,]*(?:in )?(?:{_UNIT})|\s*[(\[].*[)\]])?", re.IGNORECASE)
    for role, words in {
        "wavelength": rf"(?:cent\w+[ _])?(?:{_WAVELENGTH})|{_UNIT}",
        "fwhm": r"fwhm|band[ _]?width",
        "band": r"(?:band|channel)s?(?:[ _]?(?:number|no\.?|id|index|#))?",
        "index": r"index|unnamed: 0",
    }.items()
}
_NAME_HEADING = re.compile(r"(\w+[ _])?(name|label|class|material|endmember|spectr(um|a))s?", re.I)
# A band as a heading: "450", "450 nm", "X450", "band_12" or "Band 12 (450 nm)".
_BAND_LABEL = re.compile(
    r"(?:band ?\d+ \(|(?:band|channel|wavelength|wv?l|[bwx])[ _]?)?"
    rf"(?P<number>\d[\d.,]*)[\s_]*\(?(?P<unit>{_UNIT})?\)?",
    re.IGNORECASE,
)


def read_table(table: Table) -> xr.DataArray:
    """Read a table whose spectra run along its rows or down its columns."""
    if not any(map(is_numeric, table.cells.flat)):
        raise table.error("there are no numbers. A library has one spectrum in each row or column.")
    turned = table.transposed()
    down, across = _evidence(table), _evidence(turned)
    if down == across:
        n_rows, n_columns = table.cells.shape
        fix = "Add a row of names and a column headed 'wavelength' or 'band'."
        if n_rows == n_columns:
            raise table.error(f"the spectra may be the rows or the columns. {fix}")
        down, across = (n_rows,), (n_columns,)
        longer = "columns" if n_rows > n_columns else "rows"
        _warn(table, f"nothing marks the spectra, so its {longer} (the longer) were read. {fix}")
    return read_columns(table) if down > across else read_columns(turned, turned=True)


def read_columns(
    table: Table, *, first_is_axis: bool = False, turned: bool = False
) -> xr.DataArray:
    """Read a table with a spectrum in each column; `turned` if the file had them in rows."""
    headings, body = _split_headings(table)
    notes = [
        not any(map(_is_band_label, column)) and any(map(_is_name, column))
        for column in body.cells.T
    ]
    if any(notes):
        _warn(table, f"the text from {body.quote(notes.index(True))} on was ignored.")
        headings, body = headings[~np.array(notes)], body[:, ~np.array(notes)]
    first_is_axis |= turned and _NAME_HEADING.fullmatch(headings[0] or "") is not None
    roles = _find_roles(headings, body, first_is_axis)
    is_spectrum = np.array([role is None for role in roles])
    if not is_spectrum.any():
        raise table.error("there are bands but no spectra. Check the delimiter.")

    value_cells = body[:, is_spectrum]
    axis_cells = _bare_numbers(body[:, ~is_spectrum])
    value_readings, axis_readings = value_cells.readings(), axis_cells.readings()
    values = value_cells.settle(value_readings, set(axis_readings))
    axes = axis_cells.settle(axis_readings, set(value_readings))
    if (unplaced := np.isnan(axes) & np.isfinite(values).any(axis=1, keepdims=True)).any():
        cell = axis_cells.quote(int(unplaced.argmax()))
        raise table.error(f"{cell} gives no band for the values beside it. Fill it in.")
    kept = np.isfinite(axes).all(axis=1)

    axis_roles = [role for role in roles if role]
    first_cells = body.cells[0, ~is_spectrum]
    titles = [f"{a or ''} {b}" for a, b in zip(headings[~is_spectrum], first_cells, strict=True)]
    bands = _band_coordinates(table, axis_roles, titles, axes[kept].T)
    # A leading apostrophe is how spreadsheets, and our own files, mark a cell as text.
    names = [(heading or "").removeprefix("'") for heading in headings[is_spectrum]]
    return make_spectra(values[kept].T, names, **bands)


def describes_bands(heading: str) -> bool:
    """Tell whether a column with this heading would be read as anything but a spectrum."""
    return _role(heading) is not None


def _is_band_label(cell: str) -> bool:
    return is_numeric(cell) or _BAND_LABEL.fullmatch(cell) is not None


def _is_name(cell: str) -> bool:
    return not (is_missing(cell) or _is_band_label(cell))


def _role(heading: str | None) -> str | None:
    return next((role for role, words in _HEADINGS.items() if words.fullmatch(heading or "")), None)


def _bare_numbers(table: Table) -> Table:
    """Reduce labels such as "450 nm" to their numbers."""
    bare = np.frompyfunc(lambda c: m["number"] if (m := _BAND_LABEL.fullmatch(c)) else c, 1, 1)
    return replace(table, cells=bare(table.cells))


def _rough_numbers(table: Table) -> np.ndarray:
    """Read a row or column well enough to judge its shape; what is no number is left out."""
    cells = _bare_numbers(table).cells.ravel()
    readings = [np.array([to_number(cell, mark) for cell in cells], dtype=float) for mark in ".,"]
    return max((numbers[np.isfinite(numbers)] for numbers in readings), key=len)


def _counts(numbers: np.ndarray) -> bool:
    """Tell whether numbers count bands or rows, some perhaps left out."""
    if (
        not numbers.size
        or not are_band_numbers(numbers + 1)
        or numbers.min() >= SHORTEST_NANOMETRES
    ):
        return False
    return len(numbers) == 1 or bool(np.median(np.diff(np.sort(numbers))) == 1)


def _is_ordered(numbers: np.ndarray) -> bool:
    signs = np.sign(np.diff(numbers))
    return signs.size > 0 and numbers.min() > 0 and abs(signs.mean()) >= STEADY_SHARE


def _is_steady(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    alike = np.abs(np.diff(steps)) <= STEP_CHANGE * np.abs(steps[:-1])
    return _is_ordered(numbers) and alike.size > 0 and alike.mean() >= STEADY_SHARE


def _evidence(table: Table) -> tuple[int, ...]:
    """Rank how much a table looks like spectra in columns, by the strongest signs first."""
    # A wavelength column may follow a band column, and a row of names may follow a row of ids.
    edge = table.cells[:3, 1:]
    named = any(2 * sum(map(_is_name, row)) > len(row) for row in edge)
    first = _rough_numbers(table[:, 0])
    counts = _counts(first) and len(first) > 1
    wavelengths = not counts and _is_ordered(first)
    return (
        named,
        wavelengths and _is_steady(first),
        wavelengths and first.min() > SHORTEST_NANOMETRES,
        counts,
    )


def _split_headings(table: Table) -> tuple[np.ndarray, Table]:
    """Return one heading for each column (None if there are none) and the rows of numbers."""

    def describes(index: int) -> bool:
        first, *others = table.cells[index]
        if is_missing(first):
            return index == 0 or (not any(map(is_numeric, others)) and any(map(_is_name, others)))
        # A cell that starts with a digit is a mistyped number, unless no number follows it.
        return _is_name(first) and not (first[0].isdigit() and any(map(is_numeric, others)))

    rows = [index for index in range(len(table.cells)) if not describes(index)]
    if not rows:
        raise table.error("no row or column is all numbers. Check the delimiter.")
    others = [*range(rows[0]), *range(rows[-1] + 1, len(table.cells))]

    def naming(index: int) -> tuple[bool, ...]:
        first, *rest = table.cells[index]
        titled = _NAME_HEADING.fullmatch(first) is not None
        worded = any(map(_is_name, rest))
        return titled and "name" in first.lower(), worded, titled or bool(_role(first)), bool(first)

    # Below the numbers only a row that says so holds the names: any other is a total or a note.
    candidates = [i for i in others if i < rows[0] or _NAME_HEADING.fullmatch(table.cells[i, 0])]
    chosen = max(candidates, key=naming, default=None)
    ignored = [table.cells[i] for i in others if i != chosen]
    if numeric := [repr(row[0]) for row in ignored if row[0] and any(map(is_numeric, row))]:
        _warn(table, f"the numbers of {listed(numeric)} belong to no band, and were ignored.")
    headings = np.full(table.cells.shape[1], None) if chosen is None else table.cells[chosen]
    return headings, table[rows[0] : rows[-1] + 1]


def _find_roles(headings: np.ndarray, body: Table, first_is_axis: bool) -> list[str | None]:
    """Tell which columns describe the bands; a spectrum has no role."""
    roles = [_role(heading) for heading in headings]
    if roles[0] is not None:
        return roles
    first = _rough_numbers(body[:, 0])
    if _counts(first) and (len(first) > 1 or first_is_axis):
        roles[0] = "index" if "wavelength" in roles or "band" in roles else "band"
    elif "wavelength" not in roles and (first_is_axis or _holds_wavelengths(headings[0], body)):
        roles[0] = "wavelength"
    return roles


def _holds_wavelengths(heading: str | None, body: Table) -> bool:
    """Judge a first column whose heading does not say what it is."""
    if heading == "" or not all(is_numeric(c) or is_missing(c) for c in body.cells[:, 0]):
        return True
    first = _rough_numbers(body[:, 0])
    if body.cells.shape[1] == 1 or not _is_ordered(first):
        return False
    # No reflectance is that large beside reflectance, so these are nanometres.
    if first.min() > SHORTEST_NANOMETRES >= _rough_numbers(body[:, 1]).max(initial=0):
        return True
    if not _is_steady(first):
        raise body.error(
            f"the numbers from {body.quote(0)} on may be wavelengths or a spectrum. Head them "
            "'wavelength', or put the band numbers before them, headed 'band'."
        )
    if heading is not None:
        _warn(body, f"{heading!r} was read as wavelengths. Head them 'wavelength' to say so.")
    return True


def _band_coordinates(
    table: Table, roles: list[str], titles: list[str], axes: np.ndarray
) -> dict[str, np.ndarray | None]:
    found: dict[str, np.ndarray] = {}
    units = None
    for role, title, numbers in zip(roles, titles, axes, strict=True):
        if role == "wavelength" and _counts(numbers):
            _warn(
                table, "the wavelengths are only band numbers, so the spectra cannot be resampled."
            )
            role = "band"
        elif role == "band" and "wavelength" not in roles and not _counts(numbers):
            whole = are_band_numbers(numbers) and numbers.min() < 2 * SHORTEST_NANOMETRES
            role = "band" if whole else "wavelength"
        if not np.array_equal(found.setdefault(role, numbers), numbers):
            raise table.error(f"there are two different sets of {role}s. Keep one in each file.")
        if role == "wavelength" and (
            unit := re.search(rf"(?<![a-z])({_UNIT}|wavenumber)", title.lower())
        ):
            units = unit[1]
    bands: dict[str, np.ndarray | None] = {}
    if "band" in found and are_band_numbers(found["band"]):
        bands["band"] = found["band"]
    if "wavelength" in found:
        try:
            converted = centres_and_widths(found["wavelength"], found.get("fwhm"), units)
        except InvalidInputError as error:
            raise table.error(f"the wavelengths cannot be read. {error}") from None
        bands["wavelength"], bands["fwhm"] = converted
    return bands


def _warn(table: Table, message: str) -> None:
    warnings.warn(f"In {table.name}, {message}", UnmixWarning, stacklevel=2)
