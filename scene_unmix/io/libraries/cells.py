"""Delimited text as a table of cells, and cells as numbers in any locale."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from scene_unmix.errors import InvalidInputError, UnmixWarning

# Where two split the text equally well, the earlier wins: a comma may be a decimal mark.
DELIMITERS = "\t;|, "
# The delimiter is chosen on this many lines at each end, so that a long preamble cannot mislead.
SNIFFED_LINES = 20
# A title may hold a date and a time. A line with more numbers is a damaged part of the table.
NUMBERS_IN_A_TITLE = 2

_MISSING = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"}
_NUMERIC = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,'\u2019\s]*(e[+\-\u2212]?\d+)?\s*%?", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?")
_GROUP_MARKS = " '\u2019\u00a0\u2009\u202f"
# For each decimal mark, how to spell a number the way Python does.
_SPELLINGS = {
    decimal: str.maketrans(
        {decimal: ".", "\u2212": "-", **dict.fromkeys(_GROUP_MARKS + thousands, "_")}
    )
    for decimal, thousands in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or one of the usual words for no value."""
    return cell.lower() in _MISSING


def is_numeric(cell: str) -> bool:
    """Tell whether a cell is made of what numbers are made of, in some locale."""
    return _NUMERIC.fullmatch(cell) is not None


@dataclass(frozen=True)
class Table:
    """Trimmed cells, each of which remembers where in the file it stood."""

    name: str
    delimiter: str
    cells: np.ndarray
    lines: np.ndarray
    columns: np.ndarray

    def __getitem__(self, index: object) -> "Table":
        parts = {key: getattr(self, key)[index] for key in ("cells", "lines", "columns")}
        return replace(self, **parts)

    def transposed(self) -> "Table":
        """Swap rows and columns."""
        return replace(self, cells=self.cells.T, lines=self.lines.T, columns=self.columns.T)

    def headed(self, headings: list[str]) -> "Table":
        """Put a row of headings on top."""
        table = self[np.r_[0, : len(self.cells)]]
        table.cells[0] = headings
        return table

    def error(self, problem: str) -> InvalidInputError:
        """Return an error that names the file."""
        return InvalidInputError(f"In {self.name}, {problem}")

    def warn(self, finding: str) -> None:
        """Tell the user how the file was read."""
        warnings.warn(f"In {self.name}, {finding}", UnmixWarning, stacklevel=2)

    def quote(self, index: int) -> str:
        """Show a cell, counted in reading order, with its place."""
        cell, line, column = (a.flat[index] for a in (self.cells, self.lines, self.columns))
        return f"{cell!r} (line {line}, column {column})"

    def readings(self) -> dict[str, np.ndarray]:
        """Return the cells as numbers under each decimal mark that fits them all."""
        readings, failures = {}, []
        for decimal in _SPELLINGS:
            numbers = np.empty(self.cells.size)
            for index, cell in enumerate(self.cells.flat):
                if (number := to_number(cell, decimal)) is None:
                    failures.append(index)
                    break
                numbers[index] = number
            else:
                readings[decimal] = numbers.reshape(self.cells.shape)
        if readings:
            return readings
        for index in failures:
            if not _is_number(self.cells.flat[index]):
                raise self.error(f"{self.quote(index)} is not a number. Correct it or empty it.")
        raise self.error(
            f"{self.quote(failures[0])} has a decimal comma, but {self.quote(failures[1])} has a "
            "decimal point. Use one of them throughout."
        )

    def settle(self, readings: dict[str, np.ndarray], marks: set[str]) -> np.ndarray:
        """Choose among `readings`, given the decimal `marks` that fit the rest of the file."""
        if len(readings) == 1:
            return next(iter(readings.values()))
        if len(marks) == 1:
            return readings[next(iter(marks))]
        differing = np.flatnonzero(np.abs(readings["."] - readings[","]) > 0)
        # No program groups thousands with points and then separates cells with commas or spaces.
        if not differing.size or (self.delimiter in ", " and "." in self.cells.flat[differing[0]]):
            return readings["."]
        first, second = sorted(reading.flat[differing[0]] for reading in readings.values())
        raise self.error(
            f"{self.quote(differing[0])} may be {first:g} or {second:g}. Save the numbers without "
            "thousands separators, and with other than three decimals."
        )


def to_number(cell: str, decimal: str) -> float | None:
    """Read a cell as a spreadsheet with this decimal mark would; None if it is no number there.

    Examples
    --------
    >>> to_number("1.234,5", ","), to_number("50%", "."), to_number("0,5", ".")
    (1234.5, 0.5, None)
    """
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return np.nan
    spelled = cell.removesuffix("%").rstrip().translate(_SPELLINGS[decimal])
    if not (_PLAIN.fullmatch(spelled) or _GROUPED.fullmatch(spelled)):
        return None
    return float(spelled) / 100 if cell.endswith("%") else float(spelled)


def split_table(text: str, name: str) -> Table:
    """Split text into a rectangle of cells, less its titles, notes and empty rows and columns."""
    # Excel states the delimiter in a first line of its own; it is found here like any other.
    text = re.sub(r'\A"?sep=.*', "", text, flags=re.IGNORECASE)
    text = re.sub(r"(?m)^ *#+ +", "#", text)
    lines = [line for line in text.split("\n") if line.strip()]
    ends = "\n".join(lines[:SNIFFED_LINES] + lines[SNIFFED_LINES:][-SNIFFED_LINES:])
    delimiter = max(DELIMITERS, key=lambda delimiter: _fitness(ends, delimiter))
    try:
        rows = _split(text.expandtabs() if delimiter == " " else text, delimiter)
    except csv.Error as error:
        raise InvalidInputError(f"{name} is not a table ({error}). Check its quotes.") from None
    if not rows:
        raise InvalidInputError(f"{name} is empty. Check the file.")
    rows = _rectangle(_without_notes(rows), name)
    cells = np.array(list(rows.values()), dtype=object)
    numbers, columns = np.meshgrid(list(rows), np.arange(cells.shape[1]) + 1, indexing="ij")
    return Table(name, delimiter, cells, numbers, columns)[:, (cells != "").any(axis=0)]


def _split(text: str, delimiter: str) -> dict[int, list[str]]:
    """Return the rows that hold anything, by line number."""
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
        text = re.sub(r" +(?=[(\[])", "\u00a0", text)  # "wavelength (nm)" is one heading.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return {line: row for line, row in rows if any(row)}


def _fitness(text: str, delimiter: str) -> tuple[float, int]:
    """Rank a delimiter by the numbers in a typical line, then by how evenly it splits lines."""
    try:
        rows = [row for row in _split(text, delimiter).values() if len(row) > 1]
    except csv.Error:
        rows = []
    # The wrong delimiter leaves scraps that have digits and are no numbers, such as "5;0".
    scores = [
        sum(1 if _is_number(cell) else -1 for cell in row if cell[:1].isdigit() or is_numeric(cell))
        for row in rows
    ]
    lengths = Counter(map(len, rows))
    # Lines that stay whole count as 0. The upper quartile passes over titles and headings.
    scores += [0] * (text.count("\n") + 1 - len(scores))
    return float(np.quantile(scores, 0.75, method="higher")), max(lengths.values(), default=0)


def _is_number(cell: str) -> bool:
    return any(to_number(cell, decimal) is not None for decimal in _SPELLINGS)


def _extent(row: list[str]) -> int:
    return max(place for place, cell in enumerate(row, 1) if cell)


def _fits(row: list[str], width: int) -> bool:
    return _extent(row) <= width <= len(row)


def holds_data(row: Collection[str]) -> bool:
    """Tell whether at least half of a row's values are numbers."""
    return 2 * sum(map(is_numeric, row)) >= sum(not is_missing(cell) for cell in row) > 0


def _width(rows: Collection[list[str]]) -> int:
    """Return the width of most rows of numbers, less any delimiters that end them all."""
    data = [row for row in rows if holds_data(row)] or rows
    lengths = Counter(map(len, data))
    usual = max(lengths, key=lambda length: (lengths[length], length))
    return max(_extent(row) for row in rows if len(row) == usual)


def _without_notes(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Drop the titles above the table, the notes below it and the comments in it."""
    width = _width(rows.values())

    def lines_up(row: list[str]) -> bool:
        return _fits(row, width) and (is_numeric(row[0]) or 2 * _extent(row) > width)

    def is_prose(row: list[str]) -> bool:
        return sum(map(is_numeric, row)) <= NUMBERS_IN_A_TITLE

    comments = {line for line, row in rows.items() if row[0].startswith("#") and is_prose(row)}
    data = [n for n, row in rows.items() if n not in comments and holds_data(row) and lines_up(row)]
    if not data:
        return rows
    # The line just above bare numbers is their headings: if it does not fit, that is an error.
    headings = [line for line in rows if line < data[0] and is_numeric(rows[data[0]][0])][-1:]

    def is_note(line: int, row: list[str]) -> bool:
        if line in headings:
            return _extent(row) == 1 < width or (line in comments and not _fits(row, width))
        if line < data[0]:
            return line in comments or (is_prose(row) and not lines_up(row))
        if holds_data(row) and _fits(row, width):
            return False
        stands_apart = _extent(row) == 1 or len(row) != width
        return line in comments or (line > data[-1] and stands_apart and not holds_data(row))

    kept = {line: row for line, row in rows.items() if not is_note(line, row)}
    # NumPy writes the headings as a comment.
    top = next(iter(kept.values()))
    top[0] = top[0].removeprefix("#")
    return kept


def _rectangle(rows: dict[int, list[str]], name: str) -> dict[int, list[str]]:
    width = _width(rows.values())
    for line, row in rows.items():
        if not _fits(row, width):
            raise InvalidInputError(
                f"In {name}, line {line} has {len(row)} cells where the table has {width}. "
                "Complete the line, and put quotes around any cell that holds the delimiter."
            )
    return {line: row[:width] for line, row in rows.items()}
