"""Bands that come as files or variables of their own, and their names."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from numpy.testing import assert_array_equal

from scene_unmix import UnmixError, UnmixWarning, open_scene
from scene_unmix.pipeline.jobs.convert import convert
from tests.scenes.formats.writers import EXPECTED, STORED, TRANSFORM, geotiff, labelled, tile

NAMES = ["B2", "B8", "B8A", "B11"]


def files(folder, names, left=0, **options):
    """A file for each name, whose pixels hold its place in the list, from 1."""
    options = {"transform": TRANSFORM @ Affine.translation(left, 0), "bare": True} | options
    return [
        geotiff(folder, np.full((1, 2, 3), n, "u2"), name=f"{name}.tif", **options)
        for n, name in enumerate(names, 1)
    ]


def images(names):
    return xr.Dataset(
        {name: (("time", "y", "x"), EXPECTED[n : n + 1]) for n, name in enumerate(names)}
    )


def test_a_glob_is_in_the_order_of_the_bands_and_a_list_in_its_own(tmp_path):
    paths = files(tmp_path, [*(f"T32_{name}_20m" for name in NAMES), "T32_SCL_20m"])
    with pytest.warns(UnmixWarning, match="left out.*T32_SCL_20m.tif"):
        scene = open_scene(tmp_path / "*.tif")
    assert_array_equal(scene[:, 0, 0], [1, 2, 3, 4])
    assert_array_equal(scene.band_name, NAMES)
    assert_array_equal(open_scene(paths[3::-1]).band_name, NAMES[::-1])


def test_files_whose_names_only_count_or_give_wavelengths(tmp_path):
    files(tmp_path, ["a_9", "a_10", "b_900nm", "b_1000nm"])
    assert_array_equal(open_scene(tmp_path / "a*")[:, 0, 0], [1, 2])
    assert_array_equal(open_scene(tmp_path / "b*").wavelength, [900, 1000])


def test_the_bands_of_several_tiles_make_a_mosaic(tmp_path):
    west, east = files(tmp_path, ["w_red", "w_nir"]), files(tmp_path, ["e_nir", "e_red"], left=3)
    assert_array_equal(open_scene(west + east)[:, 0, 2:4], [[1, 2], [2, 1]])


def test_each_file_keeps_its_own_nodata(tmp_path):
    paths = files(tmp_path, ["B1"], nodata=2) + files(tmp_path, ["B2", "B3"], nodata=1)
    assert_array_equal(open_scene(paths)[:, 0, 0], [1, np.nan, 2])


def test_files_that_are_not_the_bands_of_one_scene_are_refused(tmp_path):
    with pytest.raises(UnmixError, match="2 dates of one band"):
        open_scene(files(tmp_path, ["20240101_B04", "20240111_B04"]))
    with pytest.raises(UnmixError, match="do not cover the same pixels"):
        open_scene(files(tmp_path, ["B1"]) + files(tmp_path, ["B2"], left=1))
    with pytest.raises(UnmixError, match="resolution"):
        open_scene(
            files(tmp_path, ["B1"]) + files(tmp_path, ["B2"], transform=TRANSFORM @ Affine.scale(2))
        )


@pytest.mark.parametrize("names", [NAMES, ["red", "green", "nir08", "swir16"]])
def test_a_variable_for_each_band_without_those_that_are_none(names):
    with pytest.warns(UnmixWarning, match="SCL were not taken for bands"):
        scene = open_scene(images([*names, "SCL"]), chunks=20)
    assert_array_equal(scene, EXPECTED[:4])
    assert_array_equal(scene.band_name, names)


def test_one_of_several_sets_of_bands_is_chosen():
    dataset = images(["Rrs_443", "Rrs_560", "rhot_443", "rhot_560"])
    with pytest.raises(UnmixError, match=r"'Rrs_\*', 'rhot_\*'"):
        open_scene(dataset)
    for variable in ("rhot_*", "rhot_443,rhot_560", ["rhot_443", "rhot_560"]):
        scene = open_scene(dataset, variable=variable)
        assert_array_equal(scene, EXPECTED[2:4])
        assert_array_equal(scene.wavelength, [443, 560])


def test_tiles_pair_their_bands_by_name(tmp_path):
    def named(left, order, names=NAMES):
        values = STORED[order, :, left : left + 22]
        with rasterio.open(tile(tmp_path, 0, left, values=values, tags={"a": 1}), "r+") as raster:
            raster.descriptions = [names[band] for band in order]
        return raster.name

    west = named(0, [0, 1, 2, 3])
    assert_array_equal(open_scene([west, named(22, [2, 0, 3, 1])]), EXPECTED[:4])
    with pytest.raises(UnmixError, match=r"Band 4 is B12 in .* but B11"):
        open_scene([west, named(22, [0, 1, 2, 3], [*NAMES[:3], "B12"])])
    with pytest.warns(UnmixWarning, match="paired by position"):
        open_scene([west, named(22, [0, 1, 2, 3], "abcd")])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_names_survive_a_slice_and_a_conversion(tmp_path, zarr_format):
    scene = open_scene(labelled(EXPECTED[:4]).assign_coords(band=NAMES))
    copy = convert(scene[1:], tmp_path / "a.zarr", zarr_format=zarr_format)
    assert_array_equal(copy.band_name, NAMES[1:])
    assert_array_equal(copy.band, [2, 3, 4])


def test_labels_that_only_count_are_no_names():
    array = labelled(EXPECTED[:2]).assign_coords(band=["Band 1", "Band 2"])
    assert "band_name" not in open_scene(array).coords


def test_given_wavelengths_do_not_join_tiles_of_other_bands(tmp_path):
    paths = files(tmp_path, ["w_B4", "w_B8"]) + files(tmp_path, ["e_B4", "e_B11"], left=3)
    with pytest.raises(UnmixError, match=r"Band 2 is B11 in .* but B8"):
        open_scene(paths, wavelengths="sentinel-2")


def test_the_own_mask_of_one_file_hides_in_its_band(tmp_path):
    paths = files(tmp_path, NAMES)
    with rasterio.open(paths[1], "r+") as raster:
        raster.write_mask(np.eye(2, 3) == 0)
    assert_array_equal(open_scene(paths)[:, 0, :2].T, [[1, np.nan, 3, 4], [1, 2, 3, 4]])
