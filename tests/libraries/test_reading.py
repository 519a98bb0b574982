import numpy as np
import pytest

from scene_unmix import UnmixError, UnmixWarning, read_library

HEADER = """ENVI
samples = 3
lines = 2
bands = 1
header offset = 4
file type = ENVI Spectral Library
data type = 2
byte order = 1
reflectance scale factor = 10000
data ignore value = 15000
wavelength units = Unknown
spectra names = {soil,
 grass}
wavelength = {0.45, 0.55, 0.65}
"""
BINARY = b"skip" + np.array([[1000, 2000, 15000], [500, 900, 400]], ">i2").tobytes()
PLOT = "ENVI ASCII Plot File [today]\nColumn 1: X Axis\nColumn 2: {}~~1\nColumn 3: {}##0,255,0\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a.sli").write_bytes(BINARY)
    (tmp_path / "a.hdr").write_text(HEADER)
    return tmp_path


@pytest.mark.parametrize(
    ("name", "shape", "first", "start"),
    [
        ("hysu/DLR_HySU_SVC_ASCII.txt", (6, 135), "Bitumen", 417.4),
        ("libraries/basic_endmember_library.csv", (5, 224), "SOIL 1", 365.92981),
        ("libraries/library_berlin.sli", (75, 177), "red clay tile 1", 460),
        ("libraries/library_berlin.hdr", (75, 177), "red clay tile 1", 460),
        ("libraries/library_berlin.csv", (75, 177), "red clay tile 1", 460),
        ("usgs/USGS_1995_Library.mat", (498, 224), "Acmite NMNH133746", 383.15),
        ("usgs/s07_AV95_envi.sli", (3139, 224), "Wavelengths in microns", 383.15),
        ("jasper/Jasper_GT.mat", (4, 198), "1-tree", None),
    ],
)
def test_real_libraries(data, name, shape, first, start):
    library = read_library(data / name)
    assert library.dims == ("endmember", "band")
    assert library.shape == shape
    assert library.get_index("endmember").is_unique
    assert library.endmember.values[0].startswith(first)
    assert library.min() > -0.01
    assert start is None or library.wavelength.values[0] == pytest.approx(start)


def test_a_class_table_gives_its_library_with_the_classes(data):
    library = read_library(data / "libraries/library_berlin.csv")
    assert library.sel(endmember="zinc").level_3 == "roof"


@pytest.mark.parametrize("header", ["a.hdr", "a.sli.hdr"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_envi_library_by_either_file(tmp_path, header, encoding):
    (tmp_path / "a.sli").write_bytes(BINARY)
    (tmp_path / header).write_text(HEADER, encoding=encoding, newline="\r\n")
    for name in ("a.sli", header):
        library = read_library(tmp_path / name)
        np.testing.assert_array_equal(library, [[0.1, 0.2, np.nan], [0.05, 0.09, 0.04]])
        assert library.endmember.values.tolist() == ["soil", "grass"]
        assert library.wavelength.values.tolist() == [450, 550, 650]


def test_scale_comes_on_top_of_the_files_own(folder):
    assert read_library(folder / "a.sli", scale=100)[0, 0] == 10
    with pytest.raises(ValueError, match="positive"):
        read_library(folder / "a.sli", scale=0)


def test_an_undeclared_mark_is_missing_although_the_file_is_scaled(folder):
    (folder / "a.sli").write_bytes(BINARY[:-2] + np.array(-9999, ">i2").tobytes())
    np.testing.assert_array_equal(read_library(folder / "a.sli")[1], [0.05, 0.09, np.nan])
    (folder / "b.sig").write_text("data=\n400 1 2 -9999\n410 1 2 50\n")
    np.testing.assert_array_equal(read_library(folder / "b.sig"), [[np.nan, 0.5]])


def test_envi_band_numbers_are_not_wavelengths(folder):
    (folder / "a.hdr").write_text(HEADER.replace("0.45, 0.55, 0.65", "1, 2, 3"))
    assert "wavelength" not in read_library(folder / "a.sli").coords


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "lines = 2",
            "lines = 2000000000",
            "has 16 bytes, but its header describes 12,000,000,004",
        ),
        ("data type = 2", "data type = 1", "has 16 bytes, but its header describes 10"),
        ("bands = 1", "bands = 50", "an image of 50 bands"),
        ("soil,", "soil, dry,", "3 names for 2 spectra"),
        ("0.45, ", "", "2 values where 3"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(folder, old, new, message):
    (folder / "a.hdr").write_text(HEADER.replace(old, new))
    with pytest.raises(UnmixError, match=message):
        read_library(folder / "a.sli")


@pytest.mark.parametrize(("lost", "given"), [("a.hdr", "a.sli"), ("a.sli", "a.hdr")])
def test_a_missing_half_is_named(folder, lost, given):
    (folder / lost).unlink()
    with pytest.raises(FileNotFoundError, match=f"Put {lost}"):
        read_library(folder / given)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.xlsx", "as a workbook"),
        ("a.xls", "Save it as .xlsx"),
        ("a.mat", "MATLAB"),
        ("b.bin", "not a text file"),
    ],
)
def test_other_files_are_refused(tmp_path, name, message):
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(UnmixError, match=message):
        read_library(tmp_path / name)


@pytest.mark.parametrize(
    ("titles", "names"),
    [
        (["Mean of 'Red Metal' (7;8)", "Mean of 'Grass' (9)"], ["Red Metal", "Grass"]),
        (["Mean of 'Grass' (7)", "Mean of 'Grass' (9)"], None),
        (["X:10 Y:20", "Baker's and miller's"], None),
    ],
)
def test_plot_titles_are_shortened_only_to_distinct_quoted_phrases(tmp_path, titles, names):
    (tmp_path / "a.txt").write_text(PLOT.format(*titles) + "  0.4   10.5   20\n  0.5   30   NaN\n")
    library = read_library(tmp_path / "a.txt")
    assert library.endmember.values.tolist() == (names or titles)
    assert library.wavelength.values.tolist() == [400, 500]
    np.testing.assert_array_equal(library, [[10.5, 30], [20, np.nan]])


@pytest.mark.parametrize("rows", ["grass,a\nsoil,b", "soil,b", "soil,b,c,d\ngrass,a"])
def test_a_class_table_that_does_not_match_is_told(folder, rows):
    (folder / "a.csv").write_text(f"spectra names,kind\n{rows}\n")
    with pytest.warns(UnmixWarning, match=r"without its classes.*a\.csv"):
        assert "kind" not in read_library(folder / "a.sli").coords
