"""Two jobs on one output, a disk that fills, and NetCDF."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from affine import Affine

import scene_unmix as su
from scene_unmix.pipeline.jobs import destinations, exporting
from scene_unmix.results import netcdf
from scene_unmix.results.store import ResultStore, TileWriter
from scene_unmix.storage import Location, claims
from scene_unmix.synthetic import make_scene

TRUTH = make_scene((30, 40), n_bands=12, n_endmembers=3)
SCENE = TRUTH.reflectance
SPECTRA = TRUTH.spectra.assign_coords(endmember=["grass", "Böden", "water"])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(output, scene=SCENE, **options):
    return su.unmix(scene, output, **{"endmembers": SPECTRA, "chunks": 20, **options})


@contextmanager
def room_for(size):
    """Fail every write past `size` bytes of a file, as a full disk does."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    ("output", "step"),
    [
        ("a.zarr", (TileWriter, "write")),
        ("a.tif", (exporting, "write_windows")),
        ("memory://twins/a.nc", (destinations, "publish")),
    ],
)
def test_a_second_job_is_refused_and_the_first_is_whole(output, step, monkeypatch):
    monkeypatch.setattr(claims, "PULSE", 0.05)
    reached, refused, original = threading.Event(), threading.Event(), getattr(*step)

    def paused(*arguments):
        reached.set()
        refused.wait(60)
        return original(*arguments)

    monkeypatch.setattr(*step, paused)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(run, output)
        reached.wait(60)
        try:
            for options in ({}, {"endmembers": SPECTRA[:2]}, {"overwrite": True}):
                with pytest.raises(su.UnmixError, match=r"Another job is writing \S*a\.\w+:"):
                    run(output, **options)
        finally:
            refused.set()
        xr.testing.assert_identical(first.result().compute(), run(None))
    assert Location(output).parent.list() == [Location(output)]


@pytest.mark.parametrize(
    ("output", "step"),
    [("a.tif", (rasterio.shutil, "copy")), ("a.nc", (exporting, "write_netcdf"))],
)
def test_a_disk_that_fills_keeps_the_good_file_and_the_job_continues(output, step, monkeypatch):
    expected = run(output).compute()
    good, original = Path(output).read_bytes(), getattr(*step)
    for size in (100, len(good) // 2, len(good) - 20):

        def cramped(*arguments, size=size, **options):
            with room_for(size):
                original(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(*step, cramped)
            with pytest.raises(su.UnmixError, match=f"Cannot write .*{output}.* has room"):
                run(output, overwrite=True)
        assert Path(output).read_bytes() == good
    xr.testing.assert_identical(run(output).compute(), expected)
    assert list(Path().iterdir()) == [Path(output)]


def stop_at(step, output, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*step, lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(output, **options)


def put_another_result(output):
    other = Location(f"other{Location(output).suffix}")
    if not other.exists():
        run(other, uncertainty=True)
    Location(output).write_bytes(content := other.read_bytes())
    return content


@pytest.mark.parametrize("output", ["a.tif", "memory://meantime/a.nc"])
@pytest.mark.parametrize("step", [(TileWriter, "write"), (ResultStore, "remove")])
def test_a_stopped_job_does_not_replace_a_result_that_came_since(output, step):
    stop_at(step, output)
    other = put_another_result(output)
    with pytest.raises(su.UnmixError, match="already exists"):
        run(output)
    assert Location(output).read_bytes() == other
    assert "abundance_std" not in run(output, overwrite=True)
    Location(output).remove()


def test_a_running_job_does_not_replace_a_result_that_came_since(monkeypatch):
    other, fill = put_another_result("b.tif"), destinations.fill_store
    monkeypatch.setattr(
        destinations, "fill_store", lambda *given: fill(*given) or put_another_result("a.tif")
    )
    with pytest.raises(su.UnmixError, match="already exists"):
        run("a.tif")
    assert Path("a.tif").read_bytes() == other


@pytest.mark.parametrize("output", ["a.tif", "memory://stopped/a.nc"])
@pytest.mark.parametrize("step", [(TileWriter, "write"), (ResultStore, "remove")])
def test_a_stopped_job_replaces_its_own_file_and_the_one_it_was_allowed_to(output, step):
    put_another_result(output)
    stop_at(step, output, overwrite=True)
    stop_at(step, output)
    assert "abundance_std" not in run(output)
    assert not Location(f"{output}.partial.zarr").exists()


def test_a_stopped_job_of_an_earlier_release_finishes():
    stop_at((ResultStore, "remove"), "a.tif")
    file = Path("a.tif.partial.zarr/_progress/job.json")
    state = json.loads(file.read_text())
    file.write_text(json.dumps({key: state[key] for key in ("job", "arrays", "run")}))
    assert run("a.tif").attrs["complete"]


def test_a_disk_that_fills_keeps_both_files_of_a_library():
    SPECTRA.unmix.to_library("a.sli")
    good = {path: path.read_bytes() for path in Path().iterdir()}
    with room_for(SPECTRA[:1].nbytes + 1), pytest.raises(su.UnmixError, match="Cannot write"):
        SPECTRA[:1].unmix.to_library("a.sli", overwrite=True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == good


@pytest.mark.parametrize("rotation", [0, 25])
def test_gdal_and_xarray_read_a_netcdf_result_in_its_place(rotation):
    transform = Affine(2, 0, 500_000, 0, -2, 4_000_000) @ Affine.rotation(rotation)
    placed, scene = SCENE.drop_vars(["x", "y"]).rio.write_transform(transform), "Gelände.tif"
    placed.drop_attrs(deep=False).rio.to_raster(scene, recalc_transform=False)
    expected = run(None, scene, uncertainty=True)
    xr.testing.assert_identical(run("a.nc", scene, uncertainty=True).compute(), expected)
    with xr.open_dataset("a.nc") as plain:
        xr.testing.assert_equal(plain, expected)
        assert plain.attrs["source"].endswith(scene)
        assert plain.abundance.rio.crs == SCENE.rio.crs
    with rasterio.open('NETCDF:"a.nc":abundance') as raster:
        assert raster.crs == SCENE.rio.crs
        assert raster.transform.almost_equals(transform, 1e-6)
        np.testing.assert_array_equal(raster.read(), expected.abundance)


def test_a_netcdf_result_serves_as_a_store_does(monkeypatch):
    monkeypatch.setattr(exporting, "WINDOW_BYTES", 1)
    result = run("a.nc", endmembers=None, n_endmembers=3, library=SPECTRA)
    expected = run(None, endmembers=None, n_endmembers=3, library=SPECTRA)
    xr.testing.assert_identical(result.compute(), expected)
    np.testing.assert_array_equal(su.read_library("a.nc"), expected.spectra)
    assert result.unmix.table().share.tolist() == pytest.approx(expected.attrs["shares"])
    expected.assign_attrs(complete=1).to_netcdf("copy.nc")
    xr.testing.assert_equal(su.open_result("copy.nc"), expected)


def test_hdf5_reads_back_what_a_full_disk_did_not_take():
    with netcdf._Guarded(Path("a.nc")) as file:
        with room_for(4):
            file.write(b"abcdefgh")
        file.seek(6)
        file.write(b"XYZ")
        file.seek(2)
        file.readinto(found := bytearray(b"?" * 9))
    assert found == b"cdefXYZ\0\0"
    assert file.failure
