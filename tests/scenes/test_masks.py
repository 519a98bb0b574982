"""Quality masks as they are delivered, and the choice of their layers."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from scene_unmix import UnmixError, open_scene
from scene_unmix.collections.describe import describe_scene
from tests.scenes.formats import writers
from tests.scenes.sensors import deliveries
from tests.scenes.sensors.deliveries import COLS, ROWS

ONES = writers.labelled(np.ones((2, 36, 44), "f4"))


def hidden(mask, layers=None, scene=ONES):
    return np.isnan(open_scene(scene, mask=mask, mask_layers=layers, chunks=20).values).all(axis=0)


@pytest.mark.parametrize(
    ("layers", "rows"),
    [
        (None, [0, 1, 2, 3, 4, 7]),
        (["Cloud flag", "cirrus"], [0, 1]),
        ("dilated cloud, 3", [2, 4]),
        (8, [7]),
    ],
)
def test_emits_mask_hides_its_flags_and_not_its_measures(tmp_path, layers, rows):
    values = np.float32(ROWS[..., None] == np.arange(8))
    values[..., 5:7] = 0.2, 1.4
    dataset = xr.Dataset({"mask": (("downtrack", "crosstrack", "bands"), values)})
    dataset.to_netcdf(tmp_path / "mask.nc", engine="h5netcdf")
    assert_array_equal(hidden(tmp_path / "mask.nc", layers), np.isin(ROWS, rows))


def test_a_real_emit_mask(data):
    path, scene = next((data / "deliveries").glob("EMIT*")), np.ones((200, 200, 2), "f4")
    with h5py.File(path) as file:
        assert_array_equal(hidden(path, scene=scene), file["mask"][..., 7] == 1)
    assert describe_scene(scene, mask=path, mask_layers="water")["mask_layers"] == ["Water flag"]


@pytest.mark.parametrize(
    ("layers", "expected"),
    [
        (None, (ROWS == 3) | (COLS == 1) | (COLS == 2)),
        (["cloud", "water"], (ROWS == 2) | (COLS == 1)),
        ("cloud shadow", COLS == 2),
    ],
)
def test_enmaps_quality_files_are_joined_and_land_is_kept(tmp_path, layers, expected):
    files = {"CLASSES": np.where(ROWS < 4, ROWS, 1), "CLOUD": COLS == 1, "CLOUDSHADOW": COLS == 2}
    for name, values in files.items():
        writers.geotiff(
            tmp_path, np.uint8([values]), name=f"E-QL_QUALITY_{name}_COG.TIF", bare=True
        )
    assert_array_equal(hidden(tmp_path / "*QL_QUALITY*", layers), expected)


def test_a_comparison_with_enmaps_classes_is_a_plain_mask(tmp_path):
    classes = np.uint8([np.where(ROWS == 2, 2, 1)])
    file = writers.geotiff(tmp_path, classes, name="E-QL_QUALITY_CLASSES.TIF", bare=True)
    assert_array_equal(hidden(open_scene(file) == 2), ROWS == 2)
    assert_array_equal(hidden((open_scene(file) == 2).astype(int)), ROWS == 2)
    assert_array_equal(hidden(open_scene(file).astype(int), "water"), ROWS == 2)
    assert not hidden(open_scene(file)).any()
    with pytest.raises(UnmixError, match="Give --mask-layers some of 'land', 'water'"):
        hidden(file, "cloud")


def test_enmaps_defects_count_only_in_the_bands_that_are_kept(tmp_path):
    mask = writers.geotiff(
        tmp_path, np.uint8([ROWS >= 0, COLS == 5]), name="E-QL_PIXELMASK.TIF", bare=True
    )
    assert_array_equal(
        open_scene(ONES, mask=mask, exclude_wavelengths="400-420")[0].isnull(), COLS == 5
    )


def test_masks_and_bits_inside_a_scenes_own_file(tmp_path):
    tanager, pace = deliveries.tanager(tmp_path), deliveries.pace(tmp_path)
    bare = xr.DataArray(ONES.values, dims=ONES.dims)
    assert_array_equal(hidden(tanager, scene=bare), (ROWS == 9) | (COLS == 9))
    assert_array_equal(hidden(tanager, "cloud", bare), ROWS == 9)
    assert_array_equal(hidden(pace, "land"), COLS == 9)


def test_a_mask_may_be_tiles(tmp_path):
    halves = [
        writers.tile(tmp_path, 0, x, values=np.uint8([ROWS[:, :22] == x]), bare=True)
        for x in (0, 22)
    ]
    assert_array_equal(hidden(halves), np.where(COLS < 22, 0, 22) == ROWS)
    with pytest.raises(UnmixError, match="does not cover"):
        hidden(halves[:1])


def test_layers_change_the_fingerprint_and_must_exist(tmp_path):
    mask = deliveries.pace(tmp_path)
    scenes = [open_scene(ONES, mask=mask, mask_layers=name) for name in ("land", "atmfail", None)]
    assert len({scene.encoding["fingerprint"] for scene in scenes}) == 3
    with pytest.raises(UnmixError, match=r"no layer 'snow'.*'ATMFAIL'"):
        hidden(mask, "snow")
    with pytest.raises(UnmixError, match="Give --mask"):
        hidden(None, "snow")


def test_a_class_of_value_0_hides_only_where_the_mask_holds_0(tmp_path):
    classes = np.select([ROWS == 3, ROWS == 5], [0, 255], 1).astype("u1")
    attrs = {"flag_values": [0, 1], "flag_meanings": "cloud clear", "_FillValue": 255}
    mask = writers.labelled(classes[None])[0].assign_attrs(attrs)
    for left in (0, 22):
        mask[:, left : left + 22].to_netcdf(tmp_path / f"{left}.nc", engine="h5netcdf")
    assert_array_equal(hidden(mask, "cloud"), ROWS == 3)
    assert_array_equal(hidden(tmp_path / "*.nc", "cloud"), ROWS == 3)
