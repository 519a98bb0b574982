import subprocess
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr

import scene_unmix as su
from scene_unmix.synthetic import make_scene


@pytest.fixture(scope="module")
def truth():
    return make_scene((40, 50), n_bands=60, n_endmembers=3)


@pytest.fixture(scope="module")
def found(truth):
    return truth.reflectance.unmix.find_endmembers(n_endmembers=3)


@pytest.fixture(scope="module")
def result(truth):
    return truth.reflectance.unmix.run(endmembers=truth.spectra, uncertainty=True)


def test_importing_registers_the_accessor_and_nothing_heavy():
    code = """
import sys, xarray, scene_unmix
xarray.DataArray().unmix, xarray.Dataset().unmix
sys.exit(" ".join({"numba", "matplotlib", "distributed", "rasterio"} & set(sys.modules)) or 0)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_methods_are_the_functions(truth, found):
    scene = truth.reflectance
    xr.testing.assert_equal(found, su.find_endmembers(scene, n_endmembers=3))
    maps = scene.unmix.map_abundances(found, brightness="free")
    xr.testing.assert_equal(maps, su.map_abundances(scene, found, brightness="free"))


def test_endmembers_can_be_renamed_dropped_and_added_and_mapped_again(truth, found):
    scene = truth.reflectance
    named = found.unmix.name_from(truth.spectra)
    without = named.drop_sel(endmember="water")
    row, col = divmod(np.nanargmax(truth.abundance.sel(endmember="water")), scene.sizes["x"])
    pixel = scene[:, row, col].expand_dims(endmember=["lake"])
    added = xr.concat([without.reset_coords(drop=True), pixel.reset_coords(drop=True)], "endmember")

    worse, mended = (scene.unmix.map_abundances(edited) for edited in (without, added))
    assert float(worse.rmse.mean()) > 3 * float(mended.rmse.mean())
    share = truth.abundance.sel(endmember="water").mean().item()
    assert mended.unmix.table().loc["lake", "share"] == pytest.approx(share, abs=0.02)


def test_naming_a_result_relabels_its_maps(truth, result):
    unnamed = result.assign_coords(endmember=["em1", "em2", "em3"])
    named = unnamed.unmix.name_from(truth.spectra[:2])
    table = named.unmix.table()
    assert table.index.tolist() == ["vegetation", "soil", "em3"]
    assert table["match_angle"].round().tolist()[:2] == [0, 0]
    np.testing.assert_array_equal(named.abundance.sel(endmember="soil"), result.abundance[1])
    assert unnamed.endmember[0] == "em1"


def test_classes_sum_to_one_and_keep_the_grid_and_the_gaps(truth, result):
    named = result.unmix.name_from(truth.spectra).chunk()
    classes = named.unmix.sum_classes({"soil": ["soil", "vegetation"]})
    assert classes.abundance.chunks
    assert classes.endmember.values.tolist() == ["soil", "water"]
    assert set(classes) == {"abundance", "rmse", "angle"}
    assert "shares" in named.attrs.keys() - classes.attrs.keys()
    np.testing.assert_allclose(classes.abundance[0], 1 - result.abundance[2], atol=1e-6)
    assert classes.abundance.rio.crs == truth.rio.crs


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"land": ["soil", "sand"]}, "List one or more"),
        ({"land": []}, "List one or more"),
        ({"land": "soil", "bare": "soil"}, "more than once"),
        ({"water": "soil"}, "another name"),
    ],
)
def test_ambiguous_classes_are_refused(result, classes, message):
    with pytest.raises(su.UnmixError, match=message):
        result.unmix.sum_classes(classes)


def test_a_lazy_result_is_read_once_and_again_after_a_change(result):
    reads = []
    lazy = result.chunk(y=20)
    lazy.rmse.data = lazy.rmse.data.map_blocks(lambda b: reads.append(1) or b, meta=np.empty(0))
    assert lazy.unmix.table().equals(lazy.unmix.table())
    assert len(reads) == 2
    lazy["endmember"] = ["a", "b", "c"]
    assert lazy.unmix.table().index.tolist() == ["a", "b", "c"]


def test_exports_read_back(result, tmp_path):
    result.unmix.to_library(tmp_path / "spectra.csv")
    np.testing.assert_allclose(su.read_library(tmp_path / "spectra.csv"), result.spectra)
    result.unmix.sum_classes({"land": ["soil", "vegetation"]}).unmix.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.descriptions[:2] == ("land", "water")
        assert raster.crs == result.rio.crs


def test_the_bands_of_a_transposed_series_have_their_own_names(result, tmp_path):
    abundance = xr.concat([result.abundance, result.abundance.roll(x=5)], "time")
    series = abundance.assign_coords(time=["May", "June"]).to_dataset()
    series.transpose("endmember", ...).unmix.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as raster:
        band = raster.read(raster.descriptions.index("May soil") + 1)
    np.testing.assert_array_equal(band, result.abundance.sel(endmember="soil"))
