"""The option `wavelengths`."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from typer.testing import CliRunner

from scene_unmix import UnmixError, UnmixWarning, open_scene
from scene_unmix.cli.commands import app
from tests.scenes.formats import writers

BARE = xr.DataArray(np.ones((3, 2, 2)), dims=("band", "y", "x"))
CENTRES = [450.5, 550.25, 1650]
FILES = {
    "column": "450.5\r\n550.25\r\n1650\r\n\r\n",
    "row": "[450.5, 550.25, 1650]",
    "wrapped": "450.5 550.25\n1650",
    "micrometres": "# Calibration of 2019\n0.4505\n0.55025\n1.65",
    "units": "450.5 nm\n550.25 nm\n1650 nm",
    "numbered": "1\t450.5\t9\n2\t550.25\t9\n5\t1650\t9",
    "named": "name,width,centre (nm)\nB1,9,450.5\nB2,9,550.25\nB3,9,1650",
    "widths first": "fwhm,nm\n9.5,450.5\n9.5,550.25\n9.5,1650",
    "pandas": ",0\n0,450.5\n1,550.25\n2,1650.0",
    "decimal commas": "450,5\n550,25\n1650",
    "semicolons": "Band;Wavelength\n1;450,5\n2;550,25\n3;1650",
    "header": "ENVI\nwavelength = {450.5, 550.25, 1650}",
}


@pytest.mark.parametrize("given", [CENTRES, np.float32(CENTRES) / 1000, "450.5,550.25,1650"])
def test_numbers(given):
    scene = open_scene(BARE, wavelengths=given, exclude_wavelengths="500-600")
    assert_array_equal(scene.wavelength.round(3), CENTRES[::2])


@pytest.mark.parametrize("kind", FILES)
def test_a_file_however_it_is_laid_out(tmp_path, kind):
    (tmp_path / "a.txt").write_text(FILES[kind], "utf-16")
    scene = open_scene(BARE, wavelengths=tmp_path / "a.txt")
    assert_array_equal(scene.wavelength, CENTRES)
    assert ("fwhm" in scene.coords) == (kind in ("named", "widths first"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("450,5\n550,25\n650,5", "one number or two"),
        ("450\n550\n1.650", "thousands"),
        ("1,450.5\n2,n/a\n3,650.5", "row '2,n/a'"),
        ("450\n550", "2 numbers"),
        ("1\n2\n3", "bands' numbers"),
        ("", "0 numbers"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(UnmixError, match=message):
        open_scene(BARE, wavelengths=tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([400, 500], "2 values, and .* 3 bands"),
        ("sentinel-2", "3 bands with no names"),
        ("modis", "one of: sentinel-2"),
        ({}, "must be numbers"),
    ],
)
def test_what_does_not_fit_is_refused(given, message):
    with pytest.raises(UnmixError, match=message):
        open_scene(BARE, wavelengths=given)


def test_a_sensors_bands_are_found_by_name():
    named = BARE.assign_coords(band=["B8A", "B02", "swir16"])
    assert_array_equal(
        open_scene(named, wavelengths="Sentinel2").wavelength, [864.7, 492.4, 1613.7]
    )
    with pytest.raises(UnmixError, match="no optical band called B8A"):
        open_scene(named, wavelengths="landsat-8")


@pytest.mark.parametrize(
    ("sensor", "count", "ends"),
    [
        ("landsat-9", 6, [480, 2200]),
        ("landsat-5", 6, [485, 2215]),
        ("sentinel-2", 12, [442.7, 2202.4]),
        ("hyperion", 242, [355.59, 2577.08]),
    ],
)
def test_or_by_their_number_with_a_warning(sensor, count, ends):
    with pytest.warns(UnmixWarning, match=f"taken for {sensor}'s B"):
        scene = open_scene(np.ones((2, 2, count)), wavelengths=sensor)
    assert_array_equal(scene.wavelength[[0, -1]], ends)


def test_they_replace_a_scenes_own_and_change_its_fingerprint():
    own = open_scene(BARE, wavelengths=CENTRES)
    with pytest.warns(UnmixWarning, match="were replaced"):
        assert_array_equal(open_scene(own, wavelengths=[401, 402, 403]).wavelength, [401, 402, 403])
    assert own.encoding["fingerprint"] != open_scene(BARE).encoding["fingerprint"]


def test_a_real_list(data):
    folder = data / "indian_pines"
    scene = open_scene(
        folder / "Indian_pines_corrected.npy", wavelengths=folder / "wavelengths.txt"
    )
    assert_array_equal(scene.wavelength, np.loadtxt(folder / "wavelengths.txt"))


def test_on_the_command_line(tmp_path):
    path = str(writers.geotiff(tmp_path, np.ones((3, 2, 2), "u1"), bare=True))
    options = ["--wavelengths", "450.5,550.25,1650", "--mask", path, "--mask-layers", "1,3"]
    facts = json.loads(CliRunner().invoke(app, ["info", path, "--json", *options]).stdout)
    assert (facts["wavelengths"], facts["mask_layers"]) == (CENTRES, ["1", "3"])
