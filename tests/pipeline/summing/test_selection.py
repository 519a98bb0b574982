from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio

import scene_unmix as su
from scene_unmix.pipeline.summing.summary import summarise
from scene_unmix.synthetic import make_scene


@pytest.fixture(scope="module")
def result():
    truth = make_scene((20, 30), n_bands=20, n_endmembers=3)
    return su.unmix(truth.reflectance, endmembers=truth.spectra, maps=["dominant", "cover"])


def test_a_class_raster_of_sorted_materials_names_each_pixel_as_before(result, tmp_path):
    result.sortby("material").unmix.to_geotiff(tmp_path / "a.tif")
    legend = [item.text for item in ElementTree.parse(tmp_path / "a.tif.aux.xml").iter("Category")]
    valid = result.dominant.notnull().values
    with rasterio.open(tmp_path / "a.tif") as raster:
        named = np.take(legend, raster.read(1)[valid].astype(int))
    assert legend == ["soil", "vegetation", "water"]
    np.testing.assert_array_equal(named, result.cover.idxmax("material").values[valid])


def test_without_cover_materials_can_be_renamed_but_not_sorted(result, tmp_path):
    bare = result.drop_vars("cover")
    renamed = summarise(bare.assign_coords(material=["c", "b", "a"])).tables["dominant"]
    assert renamed.loc["c", "pixels"] == (result.dominant == 0).sum()
    with pytest.raises(su.UnmixError, match="Keep that order"):
        summarise(bare.sortby("material"))
    with pytest.raises(su.UnmixError, match="Keep that order"):
        bare.sortby("material").unmix.to_geotiff(tmp_path / "a.tif")
