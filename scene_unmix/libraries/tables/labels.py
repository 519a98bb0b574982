"""What a table says of each spectrum beside its values: its name, its class, its site."""

import re

import numpy as np

from scene_unmix.conventions.text import unguarded
from scene_unmix.conventions.wording import listed
from scene_unmix.libraries.spectra import coordinate_name
from scene_unmix.libraries.tables.band_columns import is_name, role_of
from scene_unmix.libraries.tables.cells import Table, holds_data, is_missing, is_numeric

NAME_HEADING = re.compile(
    r"(\w+[ _])?(name|label|class|material|endmember|sample|spectr(um|a))s?", re.IGNORECASE
)
_CLASS_HEADING = re.compile(r"class|label|material|type|level|code|(\b|_)id\b", re.IGNORECASE)


def split_headings(table: Table) -> tuple[np.ndarray, dict[str, np.ndarray], slice]:
    """Give each column's heading (None if there are none), its labels, and the rows of numbers."""
    cells = table.cells
    rows = [index for index, row in enumerate(cells) if not _is_heading(row, on_top=index == 0)]
    if not rows:
        raise table.error("no row or column is all numbers. Give each spectrum one of its own.")
    above, below = range(rows[0]), range(rows[-1] + 1, len(cells))
    # Below the numbers only a row that says so holds the names: any other is a total or a note.
    candidates = [*above, *(index for index in below if NAME_HEADING.fullmatch(cells[index, 0]))]
    chosen = max(candidates, key=lambda index: _signs_of_names(cells[index]), default=None)
    others = [cells[index] for index in (*above, *below) if index != chosen]
    numeric = [r[0] for r in others if r[0] and holds_data(r) and not _CLASS_HEADING.search(r[0])]
    if numeric:
        table.warn(f"the numbers of {listed(map(repr, numeric))} belong to no band.")
    # Names that repeat are classes too, which numbering them would lose.
    if chosen is not None and _may_be_classes(cells[chosen]):
        others.insert(0, cells[chosen])
    labels: dict[str, np.ndarray] = {}
    for row in others:
        if not (is_missing(row[0]) or role_of(row[0]) or all(map(is_missing, row[1:]))):
            labels[coordinate_name(unguarded(row[0]), labels)] = row
    headings = np.full(cells.shape[1], None) if chosen is None else cells[chosen]
    return headings, labels, slice(rows[0], rows[-1] + 1)


def _may_be_classes(names: np.ndarray) -> bool:
    return len(set(names[1:])) < len(names) - 1 or _CLASS_HEADING.search(names[0]) is not None


def _is_heading(row: np.ndarray, on_top: bool) -> bool:
    first, others = row[0], row[1:]
    if is_missing(first):
        return on_top or (not any(map(is_numeric, others)) and any(map(is_name, others)))
    # A cell that starts with a digit is a mistyped number, unless no number follows it.
    return is_name(first) and not (first[0].isdigit() and any(map(is_numeric, others)))


def _signs_of_names(row: np.ndarray) -> tuple[bool, ...]:
    titled = NAME_HEADING.fullmatch(row[0]) is not None
    return (
        titled and "name" in row[0].lower(),
        any(map(is_name, row[1:])),
        titled or role_of(row[0]) is not None,
        row[0] != "",
    )
