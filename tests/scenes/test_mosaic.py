import pickle

import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_array_equal

from scene_unmix import UnmixError, UnmixWarning, open_scene
from tests.scenes.formats import writers
from tests.scenes.formats.writers import EXPECTED, NODATA, STORED, TRANSFORM, tile, tiles


@pytest.mark.parametrize("chunks", ["auto", 7, -1])
def test_tiles_join_in_any_order_with_nan_in_the_gap(tmp_path, chunks):
    scene = open_scene(tiles(tmp_path)[:0:-1], chunks=chunks)
    expected = EXPECTED.copy()
    expected[:, :18, :22] = np.nan
    assert_array_equal(scene, expected)
    assert scene.rio.transform().almost_equals(TRANSFORM, 1e-8)


def test_the_transform_is_that_of_the_corner_tile_exactly(tmp_path):
    assert open_scene(tiles(tmp_path)[::-1]).rio.transform() == TRANSFORM


def test_a_glob_leaves_out_sidecars(tmp_path):
    names = [str(path) for path in tiles(tmp_path)]
    (tmp_path / "tile_0_0.tif.aux.xml").write_text("<PAMDataset/>")
    assert open_scene(tmp_path / "tile*").attrs["source_tiles"] == names


def test_an_overlap_goes_to_the_first_tile_that_has_the_whole_pixel(tmp_path):
    first = np.full((30, 2, 5), 1000, np.int16)
    first[:, 0, 2], first[:, 0, 3], first[4, 0, 4] = NODATA, 0, NODATA
    second = np.full((30, 2, 5), 2000, np.int16)
    scene = open_scene([tile(tmp_path, 0, 0, values=first), tile(tmp_path, 0, 1, values=second)])
    assert_array_equal(scene[0] * 10, [[1, 1, 2, 2, 2, 2], [1, 1, 1, 1, 1, 2]])


def test_an_input_under_earlier_ones_is_told(tmp_path):
    with pytest.warns(UnmixWarning, match=r"cover all of \S*tile_9_11.tif, which"):
        scene = open_scene([*tiles(tmp_path), tile(tmp_path, 9, 11)])
    assert_array_equal(scene, EXPECTED)


@pytest.mark.filterwarnings("error::scene_unmix.UnmixWarning")
def test_an_input_that_fills_a_corner_is_not(tmp_path):
    scene = open_scene([*tiles(tmp_path)[:3], tile(tmp_path, 9, 11)])
    assert_array_equal(scene[:, :27, :33], EXPECTED[:, :27, :33])


def test_tiles_may_differ_in_format_and_packing(tmp_path):
    below = writers.labelled(EXPECTED)[:, 18:]
    below.to_zarr(tmp_path / "below.zarr", consolidated=False)
    assert_array_equal(
        open_scene([tile(tmp_path, 0, 0, 18, 44), tmp_path / "below.zarr"]), EXPECTED
    )


def test_rotated_tiles_join(tmp_path):
    grid = TRANSFORM @ Affine.rotation(20)
    halves = [tile(tmp_path, 0, x, 36, transform=grid @ Affine.translation(x, 0)) for x in (0, 22)]
    scene = open_scene(halves)
    assert_array_equal(scene, EXPECTED)
    assert scene.rio.transform() == grid


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crs": "EPSG:32633"}, "EPSG:32633 but .* EPSG:32632"),
        ({"transform": TRANSFORM @ Affine.scale(2)}, "resolution of 1.4 × 1.4 but .* 0.7 × 0.7"),
        ({"transform": TRANSFORM @ Affine.translation(22.5, 0)}, "0.50 of a pixel"),
        ({"transform": None, "crs": None}, "not on a map grid"),
        ({"values": STORED[:20]}, "20 bands but .* 30"),
        ({"tags": {"wavelength": 500}}, "500 nm in .* 2440.25 nm"),
        ({"bare": True}, "states wavelengths"),
    ],
)
@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_tiles_that_do_not_belong_together_are_both_named(tmp_path, options, message):
    with pytest.raises(UnmixError, match=message) as refusal:
        open_scene([tile(tmp_path, 0, 0), tile(tmp_path, 0, 22, **options)])
    assert "tile_0_0.tif" in str(refusal.value)
    assert "tile_0_22.tif" in str(refusal.value)


def test_a_stray_tile_is_refused_before_anything_is_allocated(tmp_path):
    with pytest.raises(UnmixError, match="stray"):
        open_scene([tile(tmp_path, 0, 0), tile(tmp_path, 10**9, 0, values=STORED)])


def test_a_thousand_tiles_open_unread_and_a_task_carries_only_its_own(tmp_path, monkeypatch):
    for top, left in np.ndindex(25, 40):
        tile(tmp_path, 8 * top, 8 * left, values=STORED[:3, 10:18, 10:18])
    with monkeypatch.context() as patch:
        patch.setattr("scene_unmix.scenes.formats.geotiff.RasterArray.__getitem__", None)
        scene = open_scene(tmp_path / "*.tif", chunks=16)
    assert scene.shape == (3, 200, 320)
    pixels = scene.data
    task = pixels.__dask_optimize__(pixels.__dask_graph__(), [(pixels.name, 0, 5, 5)])
    assert len(pickle.dumps(dict(task))) < 5000
    assert_array_equal(scene[:, 88:96, 88:96], EXPECTED[:3, 10:18, 10:18])


@pytest.mark.parametrize("left", [0, 30])
def test_every_tile_of_classic_netcdf_is_read(tmp_path, left):
    for start in (0, 22):
        writers.labelled()[..., start : start + 22].to_netcdf(
            tmp_path / f"{start}.nc", engine="scipy"
        )
    scene = open_scene(tmp_path / "*.nc", bbox=(*TRANSFORM @ (left, 36), *TRANSFORM @ (44, 0)))
    assert_array_equal(pickle.loads(pickle.dumps(scene)), EXPECTED[..., left:])
