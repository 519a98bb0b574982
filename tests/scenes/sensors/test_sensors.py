import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import scene_unmix as su
from scene_unmix.scenes.places.lookup_table import place_on_grid
from tests.scenes.formats import writers
from tests.scenes.formats.writers import EXPECTED, WAVELENGTH
from tests.scenes.sensors import deliveries
from tests.scenes.sensors.deliveries import COUNTS, LATITUDE, LONGITUDE, UTM_GRID

PLACE = ("EPSG:32721", (30, 0, 600000, 0, -30, 900000))


def place(scene):
    return scene.rio.crs, scene.rio.transform()[:6]


@pytest.mark.parametrize("inset", [15, 0])
def test_prisma_joins_its_detectors_on_a_grid_of_30_m(tmp_path, inset):
    scene = su.open_scene(deliveries.prisma(tmp_path, inset=inset), chunks=20)
    highs = np.where(np.arange(30) < 9, 1, 0.5)[:, None, None]
    assert_allclose(scene, 0.01 + COUNTS / 65535 * (highs - 0.01), atol=1e-6)
    assert_array_equal(scene.wavelength, WAVELENGTH)
    assert place(scene) == PLACE
    assert_array_equal(su.open_scene(tmp_path / "PRS.he5", variable="SWIR_Cube"), scene[9:])


@pytest.mark.parametrize(
    "write",
    [
        deliveries.pace,
        lambda folder: deliveries.prisma(folder, "L2C"),
        lambda folder: deliveries.tanager(folder, "SWATHS", name="toa_radiance"),
    ],
)
def test_a_swath_keeps_its_latitude_and_longitude(tmp_path, write):
    with pytest.warns(su.UnmixWarning, match="no map grid: it is a swath"):
        scene = su.open_scene(write(tmp_path), bbox=(3, 2, 40, 30))
    assert_array_equal(scene.latitude, LATITUDE[2:30, 3:40])
    assert_array_equal(scene.longitude, LONGITUDE[2:30, 3:40])
    assert_array_equal(scene.wavelength, WAVELENGTH)
    assert scene.rio.crs is None


@pytest.mark.parametrize("name", ["maps.zarr", "maps.nc"])
@pytest.mark.filterwarnings("ignore:.* of the pixels fit poorly")
def test_the_maps_of_a_swath_have_them_too(tmp_path, name):
    with pytest.warns(su.UnmixWarning, match="it is a swath"):
        result = su.unmix(
            deliveries.pace(tmp_path), tmp_path / name, endmembers=EXPECTED[:, 20, 10:13].T
        )
    assert_array_equal(result.latitude, LATITUDE)
    assert_allclose(result.abundance[:, 20, 10], [1, 0, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("write", "group"), [(deliveries.pace, "geophysical_data"), (deliveries.aviris, "radiance")]
)
def test_one_group_of_a_swath_has_no_place(tmp_path, write, group):
    with xr.open_dataset(write(tmp_path), group=group) as dataset:
        with pytest.warns(su.UnmixWarning, match="left behind in the file"):
            scene = su.open_scene(dataset)
        assert_allclose(scene, EXPECTED, rtol=1e-6)


def test_tanager_is_on_the_grid_of_its_structure(tmp_path):
    scene = su.open_scene(deliveries.tanager(tmp_path))
    assert_array_equal(scene, EXPECTED)
    assert_array_equal(scene.wavelength, WAVELENGTH)
    assert place(scene) == PLACE
    assert su.open_scene(deliveries.tanager(tmp_path, epsg_code=31981)).rio.crs == "EPSG:31981"


def test_a_geographic_hdf_eos_grid_has_packed_degrees(tmp_path):
    structure = UTM_GRID.replace("UTM", "GEO").replace("600000.0,900000.0", "-10030000,45000000")
    structure = structure.replace("601320.0,898920.0", "-9046000,44024000")
    scene = su.open_scene(deliveries.tanager(tmp_path, structure=structure, name="Radiance"))
    assert scene.rio.crs == "EPSG:4326"
    assert place(scene)[1] == pytest.approx((1 / 60, 0, -10.5, 0, -1 / 60, 45))


@pytest.mark.parametrize(
    ("change", "message"), [(("UTM", "ALBERS"), "no CRS"), (("XDim=44", "XDim=4"), "no map grid")]
)
def test_an_hdf_eos_grid_that_is_not_understood_is_told(tmp_path, change, message):
    with pytest.warns(su.UnmixWarning, match=message):
        scene = su.open_scene(deliveries.tanager(tmp_path, structure=UTM_GRID.replace(*change)))
    assert scene.rio.crs is None


@pytest.mark.parametrize("mapping", ["transverse_mercator", "projection"])
def test_aviris_radiance_is_placed_through_its_table(tmp_path, mapping):
    scene = su.open_scene(deliveries.aviris(tmp_path, mapping))
    maps = place_on_grid(scene.to_dataset(), scene).scene
    assert_array_equal(maps, np.where(deliveries.COLS > 0, EXPECTED[:, ::-1], np.nan))
    assert place(maps) == PLACE


def test_aviris_reflectance_is_on_the_map_already(tmp_path):
    scene = su.open_scene(deliveries.aviris(tmp_path, is_radiance=False))
    assert_array_equal(scene, EXPECTED)
    assert place(scene) == PLACE


def test_neon_leaves_out_its_water_vapour_windows(tmp_path):
    with h5py.File(writers.neon(tmp_path), "r+") as file:
        windows = {
            "Band_Window_1_Nanometers": [1340, 1445],
            "Band_Window_2_Nanometers": [1790, 1955],
        }
        file["SITE/Reflectance"].attrs.update(windows)
    with pytest.warns(su.UnmixWarning, match=": 15, 21-23"):
        scene = su.open_scene(tmp_path / "cube.h5")
    assert_array_equal(scene, np.delete(EXPECTED, [14, 20, 21, 22], axis=0))


@pytest.mark.parametrize("divisors", [(50, 100), None])
def test_hyperion_is_stacked_and_scaled_by_detector(tmp_path, divisors):
    for band in (8, 70, 71, 224):
        writers.geotiff(
            tmp_path, np.full((1, 2, 3), band, "i2"), name=f"EO1H01_B{band:03}_L1T.TIF", bare=True
        )
    if divisors:
        text = "SCALING_FACTOR_VNIR = {}\r\n  SCALING_FACTOR_SWIR = {}\r\nEND".format(*divisors)
        (tmp_path / "EO1H01_MTL_L1T.TXT").write_text(text)
    scene = su.open_scene(tmp_path / "EO1H*")
    assert_array_equal(scene.band, [8, 70, 71, 224])
    assert_allclose(scene[:, 0, 0], scene.band / np.repeat(divisors or (40, 80), 2), rtol=1e-6)
    assert_allclose(scene.wavelength, [426.82, 1057.68, 851.92, 2395.50], atol=0.1)


def test_real_enmap_metadata_and_classes(data, tmp_path):
    with zipfile.ZipFile(data / "deliveries/enmap_L2A_gtif_qualification.zip") as archive:
        archive.extractall(tmp_path)
    image, classes = (next(tmp_path.rglob(f"*{end}.TIF")) for end in ("IMAGE", "CLASSES"))
    with pytest.raises(su.UnmixError, match="is empty"):
        su.open_scene(image)
    kinds = su.open_scene(classes)[:, 600:601, 200:900]
    grid = {"crs": kinds.rio.crs, "transform": kinds.rio.transform()}
    writers.geotiff(
        image.parent, np.full((218, 1, 700), 5000, "i2"), name=image.name, bare=True, **grid
    )
    scene = su.open_scene(image, mask=classes, mask_layers="water,background")
    assert scene.wavelength[0] == 423.03
    assert_array_equal(scene[0], np.where(kinds[0] >= 2, np.nan, 0.5))


def test_each_date_of_an_hdf_eos_series_is_on_the_grid(tmp_path):
    with h5py.File(tmp_path / "series.h5", "w") as file:
        cube = file.create_dataset("HDFEOS/GRIDS/HYP/Data Fields/cube", data=[EXPECTED] * 2)
        for axis, label in zip(cube.dims, ("time", "band", "y", "x"), strict=True):
            axis.label = label
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(UTM_GRID)
    scene = su.open_scene(tmp_path / "series.h5")
    assert_array_equal(scene, [EXPECTED] * 2)
    assert place(scene) == PLACE
