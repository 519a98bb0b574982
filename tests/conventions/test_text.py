import pytest

from scene_unmix import UnmixError
from scene_unmix.conventions.text import csv_text, decode_text, unguarded

TEXT = "wavelength (µm),Métal\n0.4,0.1\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_text_reads_the_same_however_it_was_saved(encoding, line_end):
    assert decode_text(TEXT.replace("\n", line_end).encode(encoding), "a.csv") == TEXT


def test_a_terminals_colour_codes_are_dropped():
    coloured = TEXT.replace("0.4", "\x1b[01;31m\x1b[K0.4\x1b[m")
    assert decode_text(coloured.encode(), "a.csv") == TEXT


def test_a_binary_file_is_refused():
    with pytest.raises(UnmixError, match=r"a\.csv is not a text file"):
        decode_text(bytes(range(256)), "a.csv")


@pytest.mark.parametrize(
    "cell", ["=1+1", " +A1", "-x", "@SUM(1)", "\tx", "007", "1e5", "3-4", "'a"]
)
def test_what_a_spreadsheet_would_evaluate_is_guarded(cell):
    assert csv_text(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["soil", "1-tree", "a=b", "dry; old", ""])
def test_plain_text_is_left_alone(cell):
    assert csv_text(cell) == cell


@pytest.mark.parametrize(
    ("cell", "written"),
    [("a;=1+1", "a;'=1+1"), ('a; "@b', "a;' \"@b"), ("a\n-b", "a\n'-b"), ("=a;'b", "'=a;''b")],
)
def test_a_formula_is_guarded_wherever_another_separator_would_start_a_cell(cell, written):
    assert csv_text(cell) == written
    assert unguarded(written) == cell
