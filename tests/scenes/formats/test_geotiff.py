import numpy as np
import pytest
import rasterio
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import ColorInterp

from scene_unmix import UnmixError, UnmixWarning, open_scene
from tests.scenes.formats import writers
from tests.scenes.formats.writers import (
    EXPECTED,
    STORED,
    TRANSFORM,
    WAVELENGTH,
    geotiff,
    header_text,
)


@pytest.mark.parametrize("pattern", ["{nm}", "{um} um", "B{n}_{nm}nm", "Band {n} ({um})"])
def test_wavelengths_come_from_descriptions(tmp_path, pattern):
    scene = open_scene(writers.geotiff_with_descriptions(tmp_path, pattern))
    assert_allclose(scene.wavelength, WAVELENGTH)


@pytest.mark.parametrize("pattern", ["{n}", "Band {n}", "{n}.0"])
def test_band_numbers_are_not_wavelengths(tmp_path, pattern):
    assert (
        "wavelength" not in open_scene(writers.geotiff_with_descriptions(tmp_path, pattern)).coords
    )


def test_a_second_scale_that_differs_is_not_applied(tmp_path):
    (tmp_path / "cube.hdr").write_text(header_text(reflectance_scale_factor=100))
    with pytest.warns(UnmixWarning, match="Only the first"):
        assert_array_equal(open_scene(geotiff(tmp_path)), EXPECTED)


def test_the_header_of_packed_integers_does_not_scale_a_float_copy(tmp_path):
    writers.envi(tmp_path)
    with pytest.warns(UnmixWarning, match="scale .* was not applied"):
        scene = open_scene(geotiff(tmp_path, EXPECTED, bare=True))
    assert_array_equal(scene, EXPECTED)
    assert_array_equal(scene.wavelength, WAVELENGTH)


def test_the_header_of_another_image_is_ignored(tmp_path):
    writers.envi(tmp_path)
    with pytest.warns(UnmixWarning, match="was ignored"):
        assert "wavelength" not in open_scene(geotiff(tmp_path, STORED[:5], bare=True)).coords


def test_each_band_has_its_own_scale_and_offset(tmp_path):
    scales, offsets = np.linspace(1e-4, 3e-4, 30), np.linspace(-1, 1, 30)
    with rasterio.open(geotiff(tmp_path), "r+") as raster:
        raster.scales, raster.offsets = scales, offsets
    expected = EXPECTED * 1e4 * scales[:, None, None] + offsets[:, None, None]
    scene = open_scene(tmp_path / "cube.tif", exclude_wavelengths=[(400, 420)])
    assert_allclose(scene, expected[1:], atol=1e-6)


def test_nodata_zero_hides_only_pixels_that_are_zero_in_every_band(tmp_path):
    values = np.full((6, 4, 5), 7, np.uint16)
    values[3, 1, 1] = values[:, 2, 2] = 0
    scene = open_scene(geotiff(tmp_path, values, bare=True, nodata=0)).values
    assert scene[3, 1, 1] == 0
    assert np.isnan(scene[:, 2, 2]).all()
    assert np.isnan(scene).sum() == 6


def test_an_internal_mask_is_honoured(tmp_path):
    with rasterio.open(geotiff(tmp_path, np.ones((6, 4, 4), "uint8"), bare=True), "r+") as raster:
        raster.write_mask(np.eye(4) == 0)
    assert_array_equal(open_scene(tmp_path / "cube.tif")[2].isnull(), np.eye(4))


def test_an_alpha_band_is_a_mask_and_no_band(tmp_path):
    values = np.concatenate([np.ones((6, 4, 4)), [255 * (np.eye(4) == 0)]]).astype("uint8")
    with rasterio.open(geotiff(tmp_path, values, bare=True), "r+") as raster:
        raster.colorinterp = [*raster.colorinterp[:-1], ColorInterp.alpha]
    assert_array_equal(open_scene(tmp_path / "cube.tif").isnull(), [np.eye(4)] * 6)


def test_a_rotated_grid_survives_exactly(tmp_path):
    rotated = TRANSFORM @ Affine.rotation(31)
    assert open_scene(geotiff(tmp_path, transform=rotated)).rio.transform() == rotated


def test_a_damaged_block_is_named(tmp_path):
    path = geotiff(tmp_path, tiled=True, blockxsize=16, blockysize=16, compress="deflate")
    with rasterio.open(path) as raster:
        offset = int(raster.get_tag_item("BLOCK_OFFSET_2_1", "TIFF", 1))
    with path.open("r+b") as stream:
        stream.seek(offset)
        stream.write(b"\xff" * 64)
    with pytest.raises(UnmixError, match=r"cube\.tif.*X offset 2, Y offset 1"):
        open_scene(path).compute()


def test_enmap_metadata_must_match_the_image(tmp_path):
    path = writers.enmap(tmp_path)
    geotiff(tmp_path, STORED[:5], name=path.name, bare=True)
    with pytest.raises(UnmixError, match=r"METADATA\.XML describes 30 bands but .* has 5"):
        open_scene(path)


@pytest.mark.parametrize(
    "tags",
    [
        {"wavelength": writers.listed(WAVELENGTH), "reflectance_scale_factor": 10000},
        {"Wavelengths": " ".join(map(str, WAVELENGTH / 1000)), "scale_factor": 1e-4},
    ],
)
def test_lists_and_scales_in_the_tags_of_the_whole_file(tmp_path, tags):
    with rasterio.open(geotiff(tmp_path, bare=True, nodata=writers.NODATA), "r+") as raster:
        raster.update_tags(**tags)
    scene = open_scene(tmp_path / "cube.tif")
    assert_array_equal(scene, EXPECTED)
    assert_array_equal(scene.wavelength, WAVELENGTH)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_control_points_are_no_grid(tmp_path):
    points = [rasterio.control.GroundControlPoint(n, n % 2, n, n) for n in range(3)]
    with pytest.warns(UnmixWarning, match="no map grid: .*control points"):
        open_scene(geotiff(tmp_path, transform=None, gcps=points))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_integers_with_a_mask_for_each_band_take_the_scale_of_their_tags(tmp_path):
    with rasterio.open(geotiff(tmp_path, np.full((2, 4, 4), 50, "u2"), bare=True), "r+") as raster:
        raster.update_tags(scale_factor=0.01)
    masks = np.uint8([np.eye(4) == 0, np.ones((4, 4))]) * 255
    with rasterio.open(geotiff(tmp_path, masks, name="cube.tif.msk", bare=True), "r+") as raster:
        raster.update_tags(INTERNAL_MASK_FLAGS_1=0, INTERNAL_MASK_FLAGS_2=0)
    assert_array_equal(open_scene(tmp_path / "cube.tif"), np.where(masks, 0.5, np.nan))
