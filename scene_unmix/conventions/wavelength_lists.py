"""Wavelengths in a text file: a list, or a table with a row for each band."""

import re
from statistics import mode

import numpy as np

from scene_unmix.errors import InvalidInputError

_UNIT = re.compile(r"(?<![a-z])(nm|nanomet[a-z]+|[uµμ]m|micro[a-z]+|cm-1)(?![a-z])", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_CENTRES = re.compile(r"wave|wv?l|cent(?:er|re)|lambda|λ", re.IGNORECASE)
_WIDTHS = re.compile(r"fwhm|width", re.IGNORECASE)
# Whole numbers that start below this, beside another column, number the bands.
LEAST_WHOLE_WAVELENGTH = 100
# No band lies this many times above the next. "1.650" for 1650, beside 450, does.
LARGEST_STEP = 50


def parse_wavelengths(
    text: str, name: str, count: int
) -> tuple[np.ndarray, np.ndarray | None, str | None]:
    r"""Read the centres of `count` bands, their widths if a column is headed so, and any unit.

    Examples
    --------
    >>> parse_wavelengths("band;wavelength (µm)\n1;0,45\n2;0,55", "a.csv", 2)
    (array([0.45, 0.55]), None, 'µm')
    """
    lines = [re.sub(r"^\s*(?:#|//|%)", "#", line.strip()) for line in text.split("\n")]
    lines = [line if line.startswith("#") else line.partition("#")[0] for line in lines]
    data = [line for line in lines if _is_data(line)]
    above = lines[: lines.index(data[0])] if data else []
    if len(data) == count + 1 and data[0] in ("0", ",0", "0,1", ",0,1"):  # As pandas heads columns.
        data = data[1:]
    heading = next((line.lstrip("# ") for line in above[::-1] if re.search(r"\w", line)), "")
    decimal_comma = _has_decimal_commas(data, heading, name, count)
    rows = [_cells(line, decimal_comma) for line in data]
    numbers = [[float(cell) for cell in row if _NUMBER.fullmatch(cell)] for row in rows]
    titles, widths = _titles(heading), None
    if len(rows) != count or len(set(map(len, rows))) > 1 or len(set(map(len, numbers))) > 1:
        centres = [number for row in numbers for number in row]
        is_list = len(rows) == 1 or (np.diff(centres) > 0).mean() > 0.9 if centres[1:] else False
        if len(rows) == count and (odd := _odd_line(data, numbers)):
            raise InvalidInputError(
                f"In {name}, the row {odd!r} has another count of numbers than the rest. Give "
                "plain numbers, with no separator of thousands and no empty cell."
            )
        if len(centres) != count or not is_list:
            raise InvalidInputError(
                f"{name} has {len(centres)} numbers in {len(rows)} rows, and the scene has {count} "
                "bands. Give one wavelength for each band, in a row or in a column."
            )
    else:
        numeric = [index for index, cell in enumerate(rows[0]) if _NUMBER.fullmatch(cell)]
        columns = np.array(numbers).T
        named = [titles[index] for index in numeric] if len(titles) == len(rows[0]) else []
        is_width = [bool(_WIDTHS.search(title)) for title in named]
        chosen = [i for i, title in enumerate(named) if _CENTRES.search(title) and not is_width[i]]
        others = [i for i in range(len(columns)) if not (named and is_width[i])]
        chosen += [i for i in others if not _numbers_bands(columns[i])] + [0]
        centres = columns[chosen[0]]
        widths = columns[is_width.index(True)] if any(is_width) else None
        heading = named[chosen[0]] if named else heading
    ordered = np.sort(centres)
    if ordered[0] > 0 and (ordered[1:] / LARGEST_STEP > ordered[:-1]).any():
        raise InvalidInputError(
            f"The wavelengths in {name} leap between {ordered[0]:g} and {ordered[-1]:g}. Give them "
            "in one unit, with no separator of thousands."
        )
    unit = _UNIT.search(heading) or _UNIT.search(data[0])
    return np.asarray(centres), widths, unit[1] if unit else None


def _odd_line(data: list[str], numbers: list[list[float]]) -> str | None:
    usual = mode(map(len, numbers))
    return next((line for line, row in zip(data, numbers, strict=True) if len(row) != usual), None)


def _is_data(line: str) -> bool:
    """Tell a line of data, which is at least half numbers, from a title or a comment."""
    cells = _cells(line, decimal_comma=False)
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    has_title = re.match(r"[^\W\d]+ [^\W\d]|[^\W\d]+:", line) is not None
    return not line.startswith("#") and not has_title and 0 < len(cells) <= 2 * numbers


def _cells(line: str, decimal_comma: bool) -> list[str]:
    line = _UNIT.sub(" ", line.replace(",", ".") if decimal_comma else line)
    return re.sub(r"""[,;|"'\[\]{}()=]""", " ", line).split()


def _titles(heading: str) -> list[str]:
    separator = next((mark for mark in "\t;,|" if mark in heading), None)
    titles = heading.split(separator) if separator else re.split(r"\s+(?![(\[])", heading)
    return [title for title in titles if title.strip(" \"'")]


def _has_decimal_commas(data: list[str], heading: str, name: str, count: int) -> bool:
    """Tell "400,5" as one number from "400,5" as two, or raise if nothing shows which it is."""
    text = "\n".join(data)
    quoted = re.search(r'"\d+,\d+"', text) is not None
    if "." in text or not re.search(r"\d,\d", text) or re.search(r"\d,\d+,|, ", text):
        if quoted:
            raise InvalidInputError(f"{name} has commas within numbers. Write them as 1003.5.")
        return False
    if quoted or not all(re.fullmatch(r"\d+,\d+", line) for line in data) or len(data) != count:
        return len(data) > 1 or len(_cells(text, decimal_comma=True)) == count
    if heading:
        return "," not in heading
    firsts = np.array([float(line.partition(",")[0]) for line in data])
    if re.search(r",0\d", text) or not firsts.all():
        return True
    if _numbers_bands(firsts):
        return False
    raise InvalidInputError(
        f"In {name}, {data[0]!r} could be one number or two. Write decimals with a point, or head "
        "the columns: wavelength,fwhm."
    )


def _numbers_bands(column: np.ndarray) -> bool:
    is_whole = (column == np.round(column)).all() and (np.diff(column) > 0).all()
    return bool(is_whole and column[0] < LEAST_WHOLE_WAVELENGTH)
