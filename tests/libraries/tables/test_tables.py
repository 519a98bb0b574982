"""CSV libraries, in the many ways that people and programs save them."""

import numpy as np
import pandas as pd
import pytest

from scene_unmix import UnmixError, UnmixWarning, read_library

pytestmark = pytest.mark.filterwarnings("error::scene_unmix.UnmixWarning")

NAMES = ["soil", "dry grass", "water"]
CENTRES = [450.5, 650.5, 850.5, 1050.5, 1250.5, 1450.5]
VALUES = np.random.default_rng(0).random((3, 6)).round(4)
FRAME = pd.DataFrame(VALUES.T, index=pd.Index(CENTRES, name="wavelength"), columns=NAMES)
ROWS = FRAME.T.rename_axis("name")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "library.csv").write_text(text, encoding=encoding)
        return read_library(tmp_path / "library.csv")

    return read


def assert_clean(library, names=NAMES):
    assert library.endmember.values.tolist() == names
    assert library.wavelength.values.tolist() == CENTRES
    np.testing.assert_allclose(library, VALUES, rtol=1e-15)


@pytest.mark.parametrize("frame", [FRAME, ROWS], ids=["columns", "rows"])
@pytest.mark.parametrize(
    "dialect",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"sep": "\t"},
        {"sep": " "},
        {"decimal": ","},
        {"quoting": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "dress",
    [
        lambda text, sep: text,
        lambda text, sep: f"Field spectra, June 2021\n\n{text}",
        lambda text, sep: f"sep={sep}\n{text}",
        lambda text, sep: f"# Site 4, plot 7\n# {text}",
        lambda text, sep: text.replace("\n", f"{sep}\n\n") + f"{sep * 3}\nMeasured at noon\n",
    ],
    ids=["plain", "title", "sep line", "comments", "blanks and a note"],
)
def test_every_dialect_reads_the_same(read, frame, dialect, dress):
    assert_clean(read(dress(frame.to_csv(**dialect), dialect.get("sep", ",")), "utf-16"))


@pytest.mark.parametrize(
    "text",
    [
        FRAME.rename_axis(None).to_csv(),
        ROWS.rename_axis(None).to_csv(),
        FRAME.reset_index().to_csv(),
        ROWS.reset_index().to_csv(),
        FRAME.reset_index()[[*NAMES, "wavelength"]].to_csv(index=False),
        FRAME.T.assign(name=NAMES).to_csv(index=False),
        FRAME.rename(index=lambda nm: nm / 1000).rename_axis("Wellenlänge [µm]").to_csv(),
        FRAME.rename(index=lambda nm: 1e7 / nm).rename_axis("wavenumber").to_csv(),
        FRAME.rename_axis("Band").to_csv(),
        FRAME.map(lambda value: f"{value:.2%}").to_csv(),
        FRAME.to_csv().replace("water\n", "water\nnm,-,-,-\n"),
        ROWS.rename(columns="{} nm".format).to_csv(),
        ROWS.rename(columns="X{}".format).to_csv(),
        ROWS.rename(columns=str).to_csv(sep=";", decimal=","),
        ROWS.assign(site="north")[["site", *CENTRES]].to_csv(),
        "Field spectra,,,,\n,,,,\n" + "".join(f",{line}\n" for line in FRAME.to_csv().splitlines()),
    ],
)
def test_every_layout_reads_the_same(read, text):
    assert_clean(read(text))


@pytest.mark.parametrize("frame", [FRAME, ROWS], ids=["columns", "rows"])
@pytest.mark.parametrize("sep", ",;\t")
def test_numbers_in_names_do_not_make_spaces_the_delimiter(read, frame, sep):
    names = {name: f"plot {place} 2021" for place, name in enumerate(NAMES)}
    assert_clean(read(frame.rename(index=names, columns=names).to_csv(sep=sep)), [*names.values()])


def test_a_table_with_no_names(read):
    unnamed = ["em1", "em2", "em3"]
    assert_clean(read(FRAME.to_csv(header=False)), unnamed)
    assert_clean(read(ROWS.to_csv(index=False)), unnamed)


def test_names_that_are_numbers_or_repeat(read):
    assert_clean(read(FRAME.set_axis([1, 2, 3], axis=1).to_csv()), ["1", "2", "3"])
    assert_clean(read(ROWS.set_axis([7, 8, 9]).to_csv()), ["7", "8", "9"])
    repeated = FRAME.set_axis(["soil", "soil 1", "soil"], axis=1)
    assert_clean(read(repeated.to_csv()), ["soil 2", "soil 1", "soil 3"])
    assert_clean(read(ROWS.set_axis(["a", "Channel", "b"]).to_csv()), ["a", "Channel", "b"])


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(index=False),
        ROWS.to_csv(header=False),
        FRAME.reset_index(drop=True).to_csv(),
        FRAME.set_axis(range(1, 7)).rename_axis("band").to_csv(),
        ROWS.set_axis([f"band_{band}" for band in range(1, 7)], axis=1).to_csv(),
    ],
)
def test_a_table_with_no_wavelengths(read, text):
    library = read(text)
    assert "wavelength" not in library.coords
    assert library.endmember.values.tolist() == NAMES
    assert np.array_equal(library, VALUES)


@pytest.mark.parametrize(
    "names",
    [
        ["B02", "B03", "B04", "B08", "B8A", "B11"],
        ["blue", "red", "nir", "SWIR 1"],
        ["B2", "B4", "B8"],
    ],
)
@pytest.mark.parametrize("title", ["name", "band", None])
def test_bands_may_have_names(read, names, title):
    rows = ROWS.iloc[:, : len(names)].set_axis(names, axis=1).rename_axis(title)
    for text in (rows.to_csv(), rows.T.rename_axis(title).to_csv()):
        library = read(text)
        assert set(library.coords) == {"endmember", "band_name"}
        assert library.band_name.values.tolist() == names
        assert library.endmember.values.tolist() == NAMES
        assert np.array_equal(library, rows)


@pytest.mark.parametrize("names", [["B1", "B2", "B3"], ["red", "green", "blue"]])
def test_samples_may_be_named_like_bands(read, names):
    assert_clean(read(FRAME.set_axis(names, axis=1).to_csv()), names)
    assert_clean(read(FRAME.set_axis(names, axis=1).rename_axis(None).to_csv()), names)
    if names[0] == "red":
        assert_clean(read(ROWS.set_axis(names).rename_axis("name").to_csv()), names)


@pytest.mark.parametrize("name", ["centre", "Center", "wave"])
def test_a_spectrum_may_be_named_like_wavelengths(read, name):
    names = ["north", name, "south"]
    columns = FRAME.set_axis(names, axis=1)
    for frame in (columns, columns.T.rename_axis("name"), columns.T):
        assert_clean(read(frame.to_csv()), names)
    assert_clean(read(FRAME.assign(**{name: CENTRES}).to_csv()))
    with pytest.warns(UnmixWarning, match=f"'{name}' was read as wavelengths"):
        read(columns.set_axis(range(1, 7)).rename_axis("band").to_csv())


def test_other_columns_label_the_spectra(read):
    labels = {"Land cover": ["bare", "", "wet"], "class_id": ["1", "2", "1"]}
    rows = ROWS.assign(**labels)
    for frame in (rows, rows[[*labels, *CENTRES]], rows[[*labels, *CENTRES]].T.rename_axis("name")):
        assert_clean(library := read(frame.to_csv()))
        assert library.Land_cover.values.tolist() == labels["Land cover"]
        assert library.class_id.values.tolist() == labels["class_id"]
    repeated = read(ROWS.set_axis(["a", "b", "a"]).rename_axis("Class").to_csv())
    assert repeated.Class.to_series().to_dict() == {"a 1": "a", "b": "b", "a 2": "a"}


def test_each_spectrum_may_have_its_own_wavelengths(read):
    library = read("wl,a,wl,b\n400,0.1,405,0.5\n410,0.2,415,0.7\n420,0.4,,\n")
    assert library.endmember.values.tolist() == ["a", "b"]
    assert library.wavelength.values.tolist() == [400, 405, 410, 415, 420]
    np.testing.assert_allclose(
        library, [[0.1, 0.15, 0.2, 0.3, 0.4], [np.nan, 0.5, 0.6, 0.7, np.nan]]
    )


@pytest.mark.parametrize(("heading", "width"), [("fwhm (nm)", 10), ("fwhm", 0.01)])
def test_widths_may_have_a_unit_of_their_own(read, heading, width):
    library = read(f"wavelength (um),{heading},soil\n0.45,{width},0.1\n0.55,{width},0.2\n")
    assert library.fwhm.values.tolist() == [10, 10]


def test_missing_samples_are_nan(read):
    library = read("wl,a,b\n400,,0.1\n410,#N/A,0.2\n420,-9999,0.3\n430,0.5,-1.23e34\n")
    assert library.isnull().values.tolist() == [[True] * 3 + [False], [False] * 3 + [True]]


def test_other_numbers_settle_what_a_separator_means(read):
    assert read("wl;a\n400;1.234\n410;1.234,5\n").values.tolist() == [[1234, 1234.5]]
    assert read("wl;a\n400;1.234\n410;0.5\n").values.tolist() == [[1.234, 0.5]]
    assert read("wl\ta\n400.000\t1.234\n410.000\t2.500\n").values.tolist() == [[1.234, 2.5]]


@pytest.mark.parametrize(
    ("text", "message", "shape"),
    [
        (ROWS.to_csv(index=False, header=False), "the rows, being longer", (3, 6)),
        (FRAME.to_csv(index=False, header=False), "the columns, being longer", (3, 6)),
        ("wavelength,a\n1,0.3\n2,0.1\n3,0.2\n", "only band numbers", (1, 3)),
        (FRAME.assign(note="ok").to_csv(), "'ok' .line 2, column 5. on are no spectrum", (3, 6)),
        (FRAME.assign(Total=FRAME.sum(axis=1)).to_csv(), "no spectrum", (3, 6)),
        (FRAME.assign(lost=np.nan).to_csv(), "'lost' had no values", (3, 6)),
        (ROWS.assign(latitude=52.5).to_csv(), "'latitude' belong to no band", (3, 6)),
        (FRAME.assign(x=CENTRES).to_csv(index=False), "If they are wavelengths", (4, 6)),
    ],
)
def test_the_user_is_told_what_was_assumed(read, text, message, shape):
    with pytest.warns(UnmixWarning, match=message):
        assert read(text).shape == shape


def test_a_guessed_code_page_is_reported(read):
    with pytest.warns(UnmixWarning, match="not UTF-8.*Métal"):
        assert read("wl,Métal\n400,0.1\n410,0.2\n", "cp1252").endmember == "Métal"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("wavelength,soil\n", "no numbers"),
        ("wl;a\n400;987\n410;1.234\n", r"'1.234' \(line 3, column 2\) may be 1.234 or 1234"),
        ("wl;a;b\n400;0,5;0.5\n410;1;1\n", "'0,5'.*decimal comma.*'0.5'.*decimal point"),
        ("0.1,0.5\n0.7,0.2\n", "the rows or the columns"),
        ("a,b\n0.4,0.3\n0.5,0.2\n0.9,0.7\n", "wavelengths or a spectrum"),
        ("wl,a,b\n400,0.1,0.2\n410,0.1\n420,0.1,0.2\n", "line 3 has 2 cells"),
        ("name,400,410,420\na,0.1,0.2,0.3\nb,0.1\n", "line 3 has 2 cells"),
        ("wl,a\n400,0,12\n410,0,15\n", "line 1 has 2 cells"),
        ("wl,a\n400,0.1\n410,#DIV/0!\n", r"'#DIV/0!' \(line 3, column 2\) is not a number"),
        ("wl,a\n4O0,0.1\n410,0.2\n420,0.3\n", "'4O0'"),
        ("wl,a\n400,0.1\n,0.2\n420,0.3\n", "line 3, column 1. gives no band"),
        ("wl,wl,b\n400,500,0.1\n410,510,0.2\n", "two different sets of wavelengths"),
        ("wl,value\n400,0.1\n410,0.2\n400,0.3\n410,0.4\n", "wavelengths repeat"),
        ("spectra names,level_1\nzinc,roof\n", "names and classes of an ENVI library"),
    ],
)
def test_what_is_broken_or_ambiguous_is_refused(read, text, message):
    with pytest.raises(UnmixError, match=message):
        read(text)
