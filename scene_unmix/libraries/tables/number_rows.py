"""The rows of numbers that follow the header of an instrument's or an archive's text file."""

import re
from collections.abc import Sequence

import numpy as np

from scene_unmix.errors import InvalidInputError
from scene_unmix.libraries.deleted_samples import without_deleted
from scene_unmix.libraries.tables.cells import is_number, to_number

# This many numbers of one length show that their writer keeps to it.
FEWEST_ALIKE = 3


def split_cells(line: str) -> list[str]:
    """Split a line at spaces, tabs or semicolons, or else at commas, as a spreadsheet saves it."""
    cells = re.findall(r'[^\s;"]+', re.sub(r'(?<=["\d]),(?=["\s]|$)', " ", line.strip(", \t")))
    is_listed = len(cells) == 1 and "," in cells[0] and not is_number(cells[0])
    return cells[0].split(",") if is_listed else cells


def read_rows(lines: list[str], start: int, width: int, name: str) -> np.ndarray:
    """Read the lines from index `start` on as a ``(rows, width)`` array, or say what is wrong."""
    rows = {number: split_cells(line) for number, line in enumerate(lines[start:], start + 1)}
    rows = {number: row for number, row in rows.items() if row}
    if not rows:
        raise cut_short(name, "it has no numbers")
    # Such files group no thousands, so a comma is the decimal mark of the computer that wrote them.
    decimal = "," if any("," in cell for row in rows.values() for cell in row) else "."
    numbers = []
    for number, row in rows.items():
        numbers.append([to_number(cell, decimal) for cell in row])
        is_mixed = decimal == "," and "." in "".join(row)
        if len(row) != width or None in numbers[-1] or is_mixed:
            raise InvalidInputError(
                f"In {name}, line {number} ({lines[number - 1].strip()[:60]!r}) is not {width} "
                "numbers with the file's decimal mark. Copy the file again, or correct the line."
            )
    if lines[-1].strip() and ends_mid_number([row[-1] for row in rows.values()]):
        raise cut_short(name, "its last number is shorter than the others")
    return without_deleted(np.array(numbers, dtype=np.float64))


def ends_mid_number(cells: Sequence[str]) -> bool:
    """Tell whether the last of some numbers lacks decimals that all the others have."""
    *others, last = (len(re.sub(r"^[^.,]*", "", cell)) for cell in cells)
    return len(others) >= FEWEST_ALIKE and len(set(others)) == 1 and last < others[0]


def header_fields(lines: list[str], mark: str) -> dict[str, str]:
    """Read lines such as ``Key: value``, with the keys in lower case."""
    pairs = (line.strip(' \t",;').partition(mark) for line in lines)
    return {" ".join(key.lower().split()): value.strip() for key, found, value in pairs if found}


def cut_short(name: str, sign: str) -> InvalidInputError:
    """Make the error for a file that ends early."""
    return InvalidInputError(f"{name} is cut short: {sign}. Copy it again from its source.")
