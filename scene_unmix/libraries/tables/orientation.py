"""Find the spectra in a table: which way they run, and what they are called."""

import numpy as np
import xarray as xr

from scene_unmix.conventions.text import unguarded
from scene_unmix.libraries.joining import join_spectra
from scene_unmix.libraries.spectra import make_spectra
from scene_unmix.libraries.tables import band_columns, named_bands
from scene_unmix.libraries.tables.band_columns import is_band_label, is_name, role_of
from scene_unmix.libraries.tables.cells import Table, is_numeric
from scene_unmix.libraries.tables.labels import NAME_HEADING, split_headings

# Names may lie under a row of ids and a row of classes.
HEADING_ROWS = 3
# In nm. A reading of the band centres that goes past it has mistaken decimals for thousands.
LONGEST_WAVELENGTH = 1e5


def read_table(table: Table) -> xr.DataArray:
    """Read a table whose spectra run along its rows or down its columns."""
    if not any(map(is_numeric, table.cells.flat)):
        raise table.error("there are no numbers. A library has one spectrum in each row or column.")
    if named := named_bands.find_named_bands(table):
        return _read_named(*named)
    turned = table.transposed()
    down, across = _signs_of_columns(table), _signs_of_columns(turned)
    in_columns = down > across
    if down == across:
        n_rows, n_columns = table.cells.shape
        fix = "Add a row of names and a column headed 'wavelength' or 'band'."
        if n_rows == n_columns:
            raise table.error(f"the spectra may be the rows or the columns. {fix}")
        in_columns = n_rows > n_columns
        longer = "columns" if in_columns else "rows"
        table.warn(f"nothing marks the spectra, so the {longer}, being longer, were read. {fix}")
    if in_columns:
        return read_columns(table)
    # Beside the heading of the names there can only be bands.
    return read_columns(turned, first_is_axis=bool(NAME_HEADING.fullmatch(table.cells[0, 0])))


def read_columns(table: Table, *, first_is_axis: bool = False) -> xr.DataArray:
    """Read a table that has a spectrum in each column."""
    headings, labels, rows = split_headings(table)
    body = table[rows]
    roles = band_columns.headed_roles(headings, body, first_is_axis)
    starts = [place for place, role in enumerate(roles) if role == "wavelength"]
    if len(starts) > 1 and starts[0] == 0 and np.diff([*starts, len(headings)]).min() > 1:
        # Each spectrum, or each group of them, has a column of wavelengths of its own.
        groups = np.split(np.arange(len(headings)), starts[1:])
    else:
        groups = [np.arange(len(headings))]
    parts = {}
    for columns in groups:
        part, places = _read_body(headings[columns], body[:, columns], first_is_axis)
        for key, row in labels.items() if places[0] else ():  # Or their titles would be labels.
            part.coords[key] = ("endmember", [unguarded(cell) for cell in row[columns[places]]])
        parts[f"Column {columns[0] + 1} of {table.name}"] = part
    return join_spectra(parts)


def _read_named(table: Table, named: np.ndarray) -> xr.DataArray:
    names = [unguarded(cell) for cell in table.cells[named, 0]]
    library = read_columns(named_bands.numbered(table, named))
    if library.sizes["band"] != len(names):
        raise table.error("some bands have a name and a place, and some not. Fill them all in.")
    library = library.drop_vars("band", errors="ignore").assign_coords(band_name=("band", names))
    numbers = named_bands.numbers_in(names)
    return library if numbers is None else library.assign_coords(band=numbers.astype(np.int64))


def _read_body(
    headings: np.ndarray, body: Table, first_is_axis: bool
) -> tuple[xr.DataArray, np.ndarray]:
    """Give the spectra in the rows of numbers, and the column of each."""
    pairs = zip(headings, body.cells.T, strict=True)
    are_names = np.array([named_bands.holds_band_names(*pair) for pair in pairs])
    are_names[0] = False
    band_names = body.cells[:, are_names.argmax()] if are_names.any() else None
    places = np.flatnonzero(~are_names)
    places = places[~_find_remarks(headings[places], body[:, places])]
    headings, body = headings[places], body[:, places]
    roles = band_columns.find_roles(headings, body, first_is_axis)
    is_spectrum = np.array([role is None for role in roles])
    if not is_spectrum.any():
        raise body.error("there are bands but no spectra. Check the delimiter.")
    band_cells = band_columns.bare_numbers(body[:, ~is_spectrum])
    bands, values, kept = _numbers(band_cells, body[:, is_spectrum])
    # The unit is in the heading, "wavelength (nm)", or in each cell, "450 nm".
    titles = [f"{heading} {cell}" for heading, cell in zip(headings, body.cells[0], strict=True)]
    coordinates = band_columns.band_coordinates(
        body, [role for role in roles if role], np.array(titles)[~is_spectrum].tolist(), bands.T
    )
    if band_names is not None:
        coordinates["band_name"] = np.array([unguarded(cell) for cell in band_names[kept]])
    names = [unguarded(heading) for heading in headings[is_spectrum]]
    return make_spectra(values.T, names, **coordinates), places[is_spectrum]


def _signs_of_columns(table: Table) -> tuple[bool, ...]:
    """List the signs that a table's spectra are its columns, the strongest first."""
    top = table.cells[:HEADING_ROWS, 1:]
    first = band_columns.rough_numbers(table[:, 0])
    counts = band_columns.is_count(first)
    return (
        any(role_of(c[0]) == "wavelength" and is_numeric(c[-1]) for c in table.cells.T[1:]),
        any(2 * sum(map(is_name, row)) > len(row) for row in top),
        not counts and band_columns.is_steady(first),
        not counts and band_columns.is_ordered(first) and not is_numeric(table.cells[0, 0]),
        counts,
    )


def _find_remarks(headings: np.ndarray, body: Table) -> np.ndarray:
    """Mark totals, and the columns that hold words and no numbers."""
    remarks = np.array(
        [not any(map(is_band_label, cells)) and any(map(is_name, cells)) for cells in body.cells.T]
    )
    remarks |= [role_of(heading) == "total" for heading in headings]
    if remarks.all():
        raise body.error(f"{body.quote(0)} is not a number. Check the delimiter.")
    if remarks.any():
        first = body.quote(int(remarks.argmax()))
        body.warn(f"the cells from {first} on are no spectrum, and were ignored.")
    return remarks


def _numbers(band_cells: Table, value_cells: Table) -> tuple[np.ndarray, ...]:
    """Read both parts, and mark the rows that they were taken from."""
    # Headings stay text in a spreadsheet, so their decimal marks may differ.
    band_readings, value_readings = band_cells.readings(), value_cells.readings()
    band_readings = {
        mark: numbers
        for mark, numbers in band_readings.items()
        if not (numbers > LONGEST_WAVELENGTH).any()
    } or band_readings
    values = value_cells.settle(value_readings, set(band_readings))
    bands = band_cells.settle(band_readings, set(value_readings))
    if (unplaced := np.isnan(bands) & np.isfinite(values).any(axis=1, keepdims=True)).any():
        cell = band_cells.quote(int(unplaced.argmax()))
        raise band_cells.error(f"{cell} gives no band for the values beside it. Fill it in.")
    kept = np.isfinite(bands).all(axis=1)
    if not kept.any():
        raise band_cells.error("a column of bands is empty. Fill it in, or remove it.")
    return bands[kept], values[kept], kept
