"""Stopping a job and continuing it."""

import errno
import itertools
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.storage import LocalStore

import scene_unmix as su
from scene_unmix.pipeline.jobs import plan
from scene_unmix.results.store import ResultStore, TileWriter
from scene_unmix.storage import Location
from scene_unmix.synthetic import make_scene

TRUTH = make_scene((30, 40), n_bands=24, n_endmembers=3)
SPECTRA = TRUTH.spectra
TILES = 12


class Killed(Exception):
    pass


@pytest.fixture(autouse=True)
def _scene_on_disk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRUTH[["reflectance"]].to_zarr("scene.zarr", zarr_format=2)


def run(output="result.zarr", **options):
    return su.unmix("scene.zarr", output, **{"chunks": (10, 10), **options})


@contextmanager
def watching(*methods, allowed=None):
    """List the calls to some methods. All but the first `allowed` fail, as after a kill."""
    calls, numbers = [], itertools.count()

    def watched(method):
        def call(*args, **kwargs):
            if str(args[0]).endswith(".claim"):  # Claims have tests of their own.
                return method(*args, **kwargs)
            if allowed is not None and next(numbers) >= allowed:
                raise Killed
            calls.append(args)
            return method(*args, **kwargs)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in methods:
            patch.setattr(owner, name, watched(getattr(owner, name)))
        yield calls


def stop_after(n_tiles, **options):
    with watching((TileWriter, "write"), allowed=n_tiles), pytest.raises(Killed):
        run(**options)


@pytest.mark.parametrize("output", ["result.zarr", "result.tif", "result.nc"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_the_same_call_continues_without_fitting_or_redoing_tiles(output, overwrite):
    options = {"n_endmembers": 3, "library": SPECTRA, "overwrite": overwrite}
    expected = run(None, **options)
    stop_after(5, output=output, **options)
    with watching((plan, "find_endmembers"), allowed=0), watching((TileWriter, "write")) as writes:
        result = run(output, **options)
    assert len(writes) == TILES - 5
    xr.testing.assert_identical(result.compute(), expected)


def test_another_chunking_continues_too():
    stop_after(5, endmembers=SPECTRA)
    with watching((TileWriter, "write")) as writes:
        result = run(endmembers=SPECTRA, chunks=(13, 17))
    assert len(writes) == TILES - 5
    xr.testing.assert_equal(result.compute(), run(None, endmembers=SPECTRA))


def test_a_finished_tile_with_no_data_is_not_redone():
    zarr.open_array("scene.zarr/reflectance")[:, :, :30] = np.nan
    stop_after(TILES - 1, endmembers=SPECTRA)
    with watching((TileWriter, "write")) as writes:
        run(endmembers=SPECTRA)
    assert len(writes) == 1


def test_an_unfinished_store_does_not_pass_for_a_finished_one():
    stop_after(5, endmembers=SPECTRA)
    assert xr.open_zarr("result.zarr").attrs["complete"] is False
    with pytest.raises(su.UnmixError, match="unfinished"):
        su.open_result("result.zarr")
    partial = su.open_result("result.zarr", allow_incomplete=True)
    assert partial.attrs["complete"] is False
    assert 0 < partial.rmse.count().compute() <= 5 * 100


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"brightness": "free"}, "brightness"),
        ({"uncertainty": True}, "uncertainty"),
        ({"zarr_format": 2}, "zarr_format"),
        ({"endmembers": SPECTRA}, "endmembers differ"),
        ({"library": SPECTRA}, "library"),
        ({"exclude_wavelengths": [(400, 600)]}, "scene"),
    ],
)
def test_another_job_is_refused_unless_it_overwrites(change, named):
    stop_after(5)
    with pytest.raises(su.UnmixError, match=f"{named}.*--overwrite"):
        run(**change)
    xr.testing.assert_identical(run(overwrite=True, **change).compute(), run(None, **change))


def test_a_scene_whose_pixels_changed_in_place_is_another_job():
    stop_after(5, endmembers=SPECTRA)
    pixels = zarr.open_array("scene.zarr/reflectance")
    pixels[:] = pixels[:] * 0.98
    with pytest.raises(su.UnmixError, match=r"scene.*--overwrite"):
        run(endmembers=SPECTRA)
    result = run(endmembers=SPECTRA, overwrite=True)
    xr.testing.assert_equal(result.compute(), run(None, endmembers=SPECTRA))


def test_a_kill_within_the_very_first_write_leaves_no_obstacle(tmp_path):
    (tmp_path / "result.zarr/_progress").mkdir(parents=True)
    (tmp_path / f"result.zarr/_progress/.{'0' * 32}.partial").touch()
    assert run(endmembers=SPECTRA).attrs["complete"]


def test_a_full_disk_is_explained_and_the_job_continues_afterwards(monkeypatch):
    def full(path, data, write=Path.write_bytes):
        if "rmse" in path.parts:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        with pytest.raises(su.UnmixError, match="No space left"):
            run(endmembers=SPECTRA)
    xr.testing.assert_equal(run(endmembers=SPECTRA).compute(), run(None, endmembers=SPECTRA))


def test_a_worker_does_not_write_for_a_job_that_it_cannot_find(tmp_path):
    stop_after(0, endmembers=SPECTRA)
    writer = ResultStore(Location("result.zarr")).writer({"rmse": 0})
    shutil.rmtree("result.zarr")
    with pytest.raises(su.UnmixError, match="every worker shares"):
        writer.write(np.ones((1, 10, 10), np.float32), 0, 0, [])
    assert not (tmp_path / "result.zarr").exists()


@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with cons", "ignore:Object at")
@pytest.mark.parametrize(("old_format", "new_format"), [(2, 3), (3, 2)])
@pytest.mark.filterwarnings("ignore:.*of the pixels fit poorly")
def test_a_kill_at_any_write_leaves_a_store_that_the_same_call_finishes(old_format, new_format):
    writes = [(Location, "write_bytes"), (Location, "remove"), (LocalStore, "set")]
    options = {"endmembers": SPECTRA, "chunks": (30, 20), "zarr_format": new_format}
    old = run("old.zarr", endmembers=SPECTRA[:2], chunks=(30, 40), zarr_format=old_format).compute()
    new = run(None, **options)

    with watching(*writes) as calls:
        run(shutil.copytree("old.zarr", "whole.zarr"), overwrite=True, **options)

    # Every step of claiming and of finishing, and some of the many alike steps between.
    steps = range(len(calls))
    for allowed in (*steps[:6], *steps[6:-7:9], *steps[-7:]):
        output = shutil.copytree("old.zarr", f"{allowed}.zarr")
        with watching(*writes, allowed=allowed), pytest.raises(Killed):
            run(output, overwrite=True, **options)
        try:
            left = su.open_result(output).compute()
            assert left.identical(old) or left.identical(new)
        except su.UnmixError as error:
            assert "unfinished" in str(error)  # noqa: PT017
        # Once the store is claimed, no second permission is needed.
        xr.testing.assert_identical(run(output, overwrite=allowed == 0, **options).compute(), new)
