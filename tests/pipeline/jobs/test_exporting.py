import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

import scene_unmix as su
from scene_unmix.pipeline.jobs import exporting
from scene_unmix.pipeline.jobs.exporting import write_geotiff
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.storage import Location

UTM = CRS.from_epsg(32633)
NORTH_UP = Affine(0.7, 0, 367935.1234567, 0, -0.7, 5807085.7654321)


def make_maps(transform=NORTH_UP, shape=(30, 50), chunks=(8, 16)):
    rng = np.random.default_rng(0)
    abundance = rng.dirichlet([1, 1], shape).astype("f4").transpose(2, 0, 1)
    abundance[:, :3, :4] = np.nan
    stack, plane = ("endmember", "y", "x"), ("y", "x")
    maps = xr.Dataset(
        {
            "abundance_std": (stack, abundance / 8),
            "abundance": (stack, abundance),
            "angle": (plane, abundance[0] / 4),
            "rmse": (plane, abundance[0] / 2),
        },
        coords={"endmember": ["soil", "Métal <red>"]},
        attrs={"seed": 3, "counts": [1, 2]},
    )
    grid = Grid() if transform is None else Grid(UTM, transform)
    return grid.attach(maps).chunk(y=chunks[0], x=chunks[1])


def bands(maps):
    return np.concatenate([maps.abundance, [maps.rmse, maps.angle], maps.abundance_std])


@pytest.mark.parametrize("transform", [NORTH_UP, NORTH_UP @ Affine.rotation(-17.3)])
def test_values_names_and_grid_survive_exactly(tmp_path, transform):
    maps = make_maps(transform)
    write_geotiff(maps.transpose("x", "y", "endmember"), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert (raster.crs, raster.transform) == (UTM, transform)
        assert raster.descriptions[:5] == ("soil", "Métal <red>", "rmse", "angle", "soil std")
        assert np.isnan(raster.nodata)
        assert raster.tags()["counts"] == "[1, 2]"
        np.testing.assert_array_equal(raster.read(), bands(maps))
    assert [file.name for file in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_result_with_no_grid(tmp_path):
    write_geotiff(make_maps(None).compute(), tmp_path / "new" / "a.tif")
    with rasterio.open(tmp_path / "new" / "a.tif") as raster:
        assert raster.crs is None
        np.testing.assert_array_equal(raster.read(), bands(make_maps()))


def test_it_is_cloud_optimized_and_overviews_are_still_abundances(tmp_path):
    write_geotiff(make_maps(shape=(300, 600), chunks=(300, 300)), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif", overview_level=0) as raster:
        overview = raster.read([1, 2])
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
    assert np.nanmin(overview) >= 0
    assert np.nanmax(np.abs(overview.sum(axis=0) - 1)) < 1e-6


def test_a_lazy_result_is_computed_once_and_a_little_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "WINDOW_BYTES", 2 * 8 * 16 * 6 * 4)
    maps, blocks, held = make_maps(), [], []
    expected, compute = bands(maps), xr.Dataset.compute
    maps["rmse"].data = maps.rmse.data.map_blocks(
        lambda block: blocks.append(block.size) or block, meta=np.empty((0, 0), "f4")
    )
    monkeypatch.setattr(
        xr.Dataset, "compute", lambda part: held.append(part.nbytes) or compute(part)
    )
    write_geotiff(maps, tmp_path / "a.tif")
    assert sum(blocks) == 30 * 50
    assert max(held) == exporting.WINDOW_BYTES
    with rasterio.open(tmp_path / "a.tif") as raster:
        np.testing.assert_array_equal(raster.read(), expected)


def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path):
    write_geotiff(maps := make_maps(), tmp_path / "a.tif")
    before = (tmp_path / "a.tif").read_bytes()
    maps["rmse"].data = maps.rmse.data.map_blocks(lambda _: 1 / 0, meta=np.empty((0, 0), "f4"))
    with pytest.raises(ZeroDivisionError):
        write_geotiff(maps, tmp_path / "a.tif", overwrite=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_only_our_own_file_is_replaced_and_only_on_request(tmp_path):
    write_geotiff(make_maps(), tmp_path / "a.tif")
    with pytest.raises(su.UnmixError, match="replace it with --overwrite"):
        write_geotiff(make_maps(), tmp_path / "a.tif")
    write_geotiff(make_maps(shape=(9, 9)), tmp_path / "a.tif", overwrite=True)
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.shape == (9, 9)
    (tmp_path / "b.tif").write_bytes(b"mine")
    with pytest.raises(su.UnmixError, match="not a result"):
        write_geotiff(make_maps(), tmp_path / "b.tif", overwrite=True)


@pytest.mark.parametrize("is_deleted", [False, True])
def test_the_statistics_and_overviews_of_an_earlier_file_go(tmp_path, is_deleted):
    write_geotiff(make_maps(), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as raster:
        raster.stats()
    assert (tmp_path / "a.tif.aux.xml").exists()
    (tmp_path / "a.tif.ovr").write_bytes((tmp_path / "a.tif").read_bytes())
    if is_deleted:
        (tmp_path / "a.tif").unlink()
    write_geotiff(make_maps(shape=(9, 9)), tmp_path / "a.tif", overwrite=not is_deleted)
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert "STATISTICS_MEAN" not in raster.tags(1)
    assert not (tmp_path / "a.tif.ovr").exists()


def test_a_url_gets_the_same_bytes_as_a_disk(tmp_path):
    remote = Location(f"memory://{tmp_path.name}/a.tif")
    write_geotiff(make_maps(), remote)
    write_geotiff(make_maps(), tmp_path / "a.tif")
    assert remote.read_bytes() == (tmp_path / "a.tif").read_bytes()
