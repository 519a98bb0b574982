"""Text as people and spreadsheets save it, and text that spreadsheets must leave alone."""

import codecs
import re
import warnings

from scene_unmix.errors import InvalidInputError, UnmixWarning

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY_ENCODING = "cp1252"
# Text saved from a terminal keeps these, and most editors do not show them.
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[mK]")

# What a spreadsheet would run as a formula or turn into a number, and the guard itself.
_NEEDS_GUARD = re.compile(r"\s*[=+\-@']|[\t\r\n]|[\d\s.,:/%-]+([eE][+-]?\d+)?$")
# In many countries a spreadsheet splits a CSV at semicolons, so a cell can begin inside ours.
_AFTER_A_SPLIT, _BEFORE_A_FORMULA = r"(?<=[;\t\r\n])", r"""(?=[\s"]*[=+\-@'])"""


def _find_encoding(raw: bytes) -> str:
    """Tell the encoding from a byte-order mark or from the bytes. The legacy one is a guess."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII text has a zero in every other byte.
    even, odd = raw[0:512:2], raw[1:512:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return _LEGACY_ENCODING
    return "utf-8"


def decode_text(raw: bytes, name: str) -> str:
    """Decode the text file `name`, giving Unix line ends and no byte-order mark."""
    text = raw.removeprefix(codecs.BOM_UTF8).decode(_find_encoding(raw), errors="replace")
    # DOS tools end a file with Ctrl-Z, and some writers pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InvalidInputError(
            f"{name} is not a text file. Check the name, or save it again as plain text in UTF-8."
        )
    return _COLOUR_CODE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def warn_of_guessed_encoding(raw: bytes, name: str, labels: list[str]) -> None:
    """Tell the user if labels that were read from `raw` rest on a guess at its code page."""
    accented = next((label for label in labels if not label.isascii()), None)
    if accented and _find_encoding(raw) == _LEGACY_ENCODING:
        warnings.warn(
            f"{name} is not UTF-8, so it was read as Western European. If {accented!r} looks "
            "wrong, save the file as UTF-8.",
            UnmixWarning,
            stacklevel=2,
        )


def csv_text(cell: str, always: bool = False) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula or a number.

    With `always`, it gets one whatever it is.
    """
    guard = "'" if always or _NEEDS_GUARD.match(cell) else ""
    return guard + re.sub(_AFTER_A_SPLIT + _BEFORE_A_FORMULA, "'", cell)


def unguarded(cell: str | None) -> str:
    """Drop the apostrophes with which spreadsheets, and our own files, mark a cell as text."""
    return re.sub(f"{_AFTER_A_SPLIT}'{_BEFORE_A_FORMULA}", "", (cell or "").removeprefix("'"))
