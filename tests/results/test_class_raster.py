from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import rasterio.shutil

import scene_unmix as su
from scene_unmix.results.colours import material_colours
from scene_unmix.synthetic import make_scene

NAMES = ["草地 & <b>", "bare soil", "water"]
TRUTH = make_scene((20, 30), n_bands=40, n_endmembers=3)
SPECTRA = TRUTH.spectra.assign_coords(endmember=NAMES)


def as_gdal_reads(path, band):
    """Rasterio shows neither categories nor tables, but GDAL copies them into a VRT."""
    rasterio.shutil.copy(path, path.with_suffix(".vrt"), driver="VRT")
    return ElementTree.parse(path.with_suffix(".vrt")).find(f"VRTRasterBand[@band='{band}']")


@pytest.fixture(scope="module")
def result():
    return su.map_abundances(TRUTH.reflectance, SPECTRA, maps=["cover", "dominant"]).compute()


def test_dominant_alone_is_bytes_with_colours_and_names(result, tmp_path):
    path = tmp_path / "classes.tif"
    written = su.unmix(TRUTH.reflectance, path, endmembers=SPECTRA, maps=["dominant"])
    np.testing.assert_array_equal(written.dominant, result.dominant)
    with rasterio.open(path) as raster:
        assert (raster.dtypes, raster.nodata) == (("uint8",), 255)
        np.testing.assert_array_equal(raster.read(1), result.dominant.fillna(255))
        colours = [raster.colormap(1)[value][:3] for value in range(3)]
        assert raster.tags(1)["CLASS_0"] == NAMES[0]
    np.testing.assert_allclose(colours, 255 * material_colours(result))
    band = as_gdal_reads(path, 1)
    assert [item.text for item in band.iter("Category")] == NAMES
    assert [row[1].text for row in band.iter("Row")] == NAMES


def test_among_other_maps_it_has_names_which_go_when_the_file_is_replaced(result, tmp_path):
    path = tmp_path / "maps.tif"
    result.unmix.to_geotiff(path)
    assert [item.text for item in as_gdal_reads(path, 4).iter("Category")] == NAMES
    result.unmix.to_geotiff(path, maps=["cover"], overwrite=True)
    assert not (tmp_path / "maps.tif.aux.xml").exists()


@pytest.mark.parametrize("maps", [["dominant"], ["dominant", "cover"]])
def test_it_comes_from_cover_and_its_overviews_invent_no_class(result, tmp_path, maps):
    cover = np.eye(3, dtype="f4")[np.arange(600) % 2 * 2].T[:, None].repeat(4, axis=1)
    stripes = result.drop_dims(["y", "x"]).assign(cover=(("material", "y", "x"), cover))
    stripes = stripes.assign_coords(y=result.y[:4], x=result.x[0].item() + 2 * np.arange(600))
    stripes.unmix.to_geotiff(tmp_path / "a.tif", maps=maps)
    with rasterio.open(tmp_path / "a.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), cover.argmax(axis=0))
    with rasterio.open(tmp_path / "a.tif", overview_level=0) as overview:
        assert set(np.unique(overview.read(1))) <= {0, 2}


def test_it_is_not_named_after_a_part_of_the_materials(result, tmp_path):
    with pytest.raises(su.UnmixError, match="whole result"):
        result.isel(material=[1, 2]).unmix.to_geotiff(tmp_path / "a.tif")


def test_sorted_materials_do_not_lend_their_names_to_other_values(result, tmp_path):
    path, turned = tmp_path / "a.tif", result.isel(material=[2, 0, 1])
    for maps in (turned, turned.unmix.name_from(TRUTH.spectra)):
        with pytest.raises(su.UnmixError, match="first order"):
            maps.drop_vars("cover").unmix.to_geotiff(path)
    turned.unmix.to_geotiff(path, maps=["dominant"])
    with rasterio.open(path) as raster:
        assert raster.tags(1)["CLASS_0"] == "water"
        np.testing.assert_array_equal(raster.read(1) == 0, result.dominant == 2)
