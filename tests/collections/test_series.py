import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import scene_unmix as su
from scene_unmix.cli.commands import app
from scene_unmix.collections.dates import moment_in
from scene_unmix.results.store import TileWriter
from tests.collections import surveys
from tests.collections.surveys import CRS, DATES, GRID, library, write

SCENE, CLOUDS, COVER = surveys.series()
DAYS = np.datetime_as_string(DATES, "D")


def run(source, output=None, **options):
    return su.unmix(source, output, endmembers=library(), **options)


@pytest.fixture(scope="module")
def result():
    return run(SCENE, mask=CLOUDS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    for day, values, clouds in zip(DAYS, SCENE.values, CLOUDS.values, strict=True):
        write(folder / f"scene_{day}.tif", values)
        write(folder / f"clouds_{day.replace('-', '')}.tif", clouds[None].astype("u1"))
    return folder


def test_each_date_is_mapped_as_it_is_alone(result):
    assert result.abundance.dims == ("time", "endmember", "y", "x")
    assert result.rmse.dims == ("time", "y", "x")
    assert_array_equal(result.time, DATES)
    assert_array_equal(result.rmse.isnull(), CLOUDS)
    alone = run(SCENE[3], mask=CLOUDS[3])
    assert_array_equal(result.abundance[3], alone.abundance)
    assert result.rio.transform() == alone.rio.transform()
    assert result.attrs["n_valid"] == (~CLOUDS).sum()


def test_a_material_of_one_date_is_found():
    cover = su.unmix(SCENE, mask=CLOUDS).cover
    assert cover.sizes["material"] == 4
    visitor = cover[:, int(cover[2, :, *surveys.VISITOR].mean(("y", "x")).argmax("material"))]
    assert_allclose(visitor.sum(("y", "x")), COVER[:, 3].sum((1, 2)), atol=12)


def test_every_form_of_a_series_gives_the_same_maps(result, folder, tmp_path):
    SCENE.to_netcdf(tmp_path / "all.nc", engine="h5netcdf")
    SCENE.drop_encoding().to_zarr(tmp_path / "all.zarr", consolidated=False, zarr_format=2)
    files = sorted(folder.glob("scene*"), reverse=True)
    opened = su.open_scene(files, by_date=True, mask=folder / "clouds*")
    assert opened.dims == ("time", "band", "y", "x")
    for source, options in [
        (tmp_path / "all.nc", {"mask": CLOUDS.values, "chunks": 20}),
        (tmp_path / "all.zarr", {"mask": folder / "clouds*"}),
        (SCENE[::-1].transpose("y", "x", "time", "band").chunk(), {"mask": CLOUDS}),
        (files, {"by_date": True, "mask": CLOUDS}),
        (files, {"by_date": True, "mask": CLOUDS, "crs": CRS}),
        (opened, {}),
    ]:
        other = run(source, **options)
        assert_array_equal(other.time, DATES)
        assert_array_equal(other.abundance, result.abundance)
    assert_array_equal(su.map_abundances(opened, library()).rmse, result.rmse)


def test_a_mask_with_no_date_is_for_all():
    assert (run(SCENE, mask=CLOUDS.values[1]).rmse.isnull() == CLOUDS.values[1]).all()


@pytest.mark.parametrize("labels", [[1, 0], [2023, 2024]])
def test_a_plain_mask_goes_by_position_where_labels_are_no_dates(labels):
    scene = su.open_scene(SCENE[1:3].assign_coords(time=labels), mask=CLOUDS.values[1:3])
    assert_array_equal(scene.sel(time=labels).isnull().all("band"), CLOUDS[1:3])


def test_the_tiles_of_a_day_are_one_mosaic(tmp_path):
    write(tmp_path / "a_20240315T235900.tif", SCENE.values[0, :, :, :20])
    right = GRID @ Affine.translation(20, 0)
    write(tmp_path / "b_20240316T000100.tif", SCENE.values[0, :, :, 20:], transform=right)
    write(tmp_path / "b_20240415T100000.tif", SCENE.values[1, :, :, 20:], transform=right)
    scene = su.open_scene(tmp_path / "*.tif", by_date=True, chunks=16)
    assert_array_equal(scene.time, DATES[:2])
    assert_array_equal(scene, SCENE[:2].where((SCENE.time == DATES[0]) | (SCENE.x > right.c)))


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.zarr", {}), ("b.zarr", {"zarr_format": 2}), ("c.nc", {}), ("d.tif", {})],
)
def test_every_output_holds_a_series(result, tmp_path, name, options):
    stored = run(SCENE, tmp_path / name, mask=CLOUDS, chunks=30, **options)
    xr.testing.assert_equal(stored[["abundance", "rmse"]], result[["abundance", "rmse"]])
    if name.endswith(".tif"):
        with rasterio.open(tmp_path / name) as raster:
            band = raster.descriptions.index("2024-05-15 soil") + 1
            assert_array_equal(raster.read(band), result.abundance[2, 1])
    elif name.endswith(".nc"):
        assert_array_equal(xr.load_dataset(tmp_path / name, engine="h5netcdf").time, DATES)
    else:
        assert_array_equal(xr.open_zarr(tmp_path / name).rmse, result.rmse)
        (tmp_path / name / "rmse" / ("4.1.0" if options else "c/4/1/0")).unlink()
        assert_array_equal(su.open_result(tmp_path / name).rmse[3], result.rmse[3])
        with pytest.raises(su.UnmixError, match=r"4.1.0 is damaged"):
            su.open_result(tmp_path / name).rmse.load()


@pytest.mark.parametrize("grid", [{}, {"crs": surveys.NEXT_ZONE}])
def test_a_stopped_series_is_resumed(tmp_path, monkeypatch, grid):
    write_tile, written, limit = TileWriter.write, [], [9]

    def counted(self, layers, row, col, sums):
        if len(written) >= limit[0]:
            raise su.UnmixError("stopped")
        written.append((row, col))
        return write_tile(self, layers, row, col, sums)

    monkeypatch.setattr(TileWriter, "write", counted)
    with pytest.raises(su.UnmixError, match="stopped"):
        run(SCENE, tmp_path / "a.zarr", mask=CLOUDS, chunks=30, **grid)
    limit[0] = 100
    resumed = run(SCENE, tmp_path / "a.zarr", mask=CLOUDS, chunks=40, **grid)
    assert len(written) == len(set(written)) == 24
    assert_array_equal(resumed.abundance, run(SCENE, mask=CLOUDS, **grid).abundance)


def test_the_command_line(folder, tmp_path):
    library().unmix.to_library(tmp_path / "library.csv")
    scene = [str(folder / "scene*"), "--by-date", "--mask", str(folder / "clouds*")]
    told = CliRunner().invoke(app, ["info", *scene, "--json"])
    assert json.loads(told.stdout)["dates"] == DAYS.tolist()
    output = ["-o", str(tmp_path / "a.zarr"), "--endmembers", str(tmp_path / "library.csv")]
    ran = CliRunner().invoke(app, ["run", *scene, *output, "--resolution", "60"])
    assert ran.exit_code == 0, ran.output
    assert "6 dates, 2024-03-15 to 2024-08-15" in ran.stdout
    assert su.open_result(tmp_path / "a.zarr").rmse.shape == (6, 24, 24)


def test_what_is_unclear_about_dates_is_refused(folder, tmp_path):
    files = sorted(folder.glob("scene*"))
    undated = [write(tmp_path / f"{name}.tif", CLOUDS.values[:1].astype("u1")) for name in "ab"]
    plain = write(tmp_path / "plain.tif", SCENE.values[0])
    for source, options, message in [
        ([files[0], plain], {"by_date": True}, r"none was found for \S*plain.tif"),
        (files, {"by_date": True, "mask": CLOUDS[:5]}, "none is 2024-08-15"),
        (files, {"by_date": True, "mask": CLOUDS.values[:5]}, "5 steps"),
        (files[:2], {"by_date": True, "mask": undated}, "state no dates"),
        (files[0], {"mask": CLOUDS}, "is no series"),
    ]:
        with pytest.raises(su.UnmixError, match=message):
            su.open_scene(source, **options)
    with pytest.warns(su.UnmixWarning, match="--by-date"):
        su.open_scene(files, crs=CRS)


@pytest.mark.parametrize(
    ("name", "moment"),
    [
        ("ang20170324t101010_rfl", "2017-03-24T10:10:10"),
        ("LC08_L2SP_044034_20200712_20200912_02_T1", "2020-07-12"),
        ("HLS.S30.T10SEG.2023105T185919", "2023-04-15"),
        ("tile_2024-06.tif", "2024-06-01"),
    ],
)
def test_dates_in_names(name, moment):
    assert moment_in(name) == np.datetime64(moment)


def test_classic_netcdfs_default_fill_holds_on_every_date(tmp_path):
    stored = np.full((2, 3, 2, 2), 100, "i2")
    stored[:, :, 0, 0] = -32767
    attrs = {"scale_factor": 1e-5, "add_offset": 0.5}
    packed = xr.DataArray(stored, {"time": DATES[:2]}, SCENE.dims, "reflectance", attrs)
    packed.to_netcdf(tmp_path / "a.nc", engine="scipy")
    assert_allclose(su.open_scene(tmp_path / "a.nc"), np.where(stored < 0, np.nan, 0.501))
