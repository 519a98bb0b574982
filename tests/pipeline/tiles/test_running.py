import itertools
import os
import threading
import time
from contextlib import suppress

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

from scene_unmix import UnmixError, open_scene
from scene_unmix.pipeline.tiles import running
from scene_unmix.pipeline.tiles.cluster import connect
from scene_unmix.pipeline.tiles.running import Tile, map_tiles, plan_tiles
from scene_unmix.pipeline.tiles.tasks import MOST_TILES, task_sizes
from scene_unmix.storage.ranges.cores import waiting
from tests.scenes.formats import writers

CUBE = np.arange(3 * 10 * 11, dtype=np.float32).reshape(3, 10, 11)


def tiled(values, size):
    return xr.DataArray(da.from_array(values, (-1, size, size)), dims=("band", "y", "x"))


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(scope="class", params=[None, 2], ids=["threads", "cluster"])
def client(request):
    with connect(workers=request.param) as client:
        yield client


@pytest.mark.usefixtures("client")
class TestOnEveryScheduler:
    def test_each_tile_comes_once_with_its_own_pixels(self, monkeypatch):
        monkeypatch.setattr(running, "BATCH_TILES", 2)
        monkeypatch.setattr(running, "BATCH_TASKS", 2)
        scene = tiled(CUBE, 4)
        found = list(map_tiles(scene, lambda block, _: block, label="Test"))
        assert sorted(tile for tile, _ in found) == plan_tiles(scene)
        for tile, block in found:
            np.testing.assert_array_equal(block, CUBE[:, *tile.window])

    def test_only_the_chosen_tiles_are_read(self):
        def read(block_id=None):
            assert block_id == (0, 1, 2)
            return np.ones((1, 4, 4))

        data = da.map_blocks(read, chunks=((1,), (4, 4), (4, 4, 4)), meta=np.empty((0, 0, 0)))
        scene, tile = xr.DataArray(data, dims=("band", "y", "x")), Tile(4, 8, 4, 4)
        found = map_tiles(scene, lambda block, _: block.sum(), tiles=[tile], label="Test")
        assert list(found) == [(tile, 16)]

    def test_a_mosaic_with_a_mask_comes_with_its_own_pixels(self, tmp_path):
        writers.tiles(tmp_path)
        mask = np.indices(writers.EXPECTED.shape[1:]).sum(axis=0) % 3 == 0
        scene = open_scene(str(tmp_path / "*.tif"), mask=mask, chunks=7)
        found = dict(map_tiles(scene, lambda block, _: block, label="Test"))
        assert sorted(found) == plan_tiles(scene)
        for tile, block in found.items():
            expected = np.where(mask, np.nan, writers.EXPECTED)[:, *tile.window]
            np.testing.assert_array_equal(block, expected)

    def test_persisted_and_rechunked_scenes_work(self):
        scene = tiled(CUBE, 7).persist().chunk(y=3, x=5)
        sums = [total for _, total in map_tiles(scene, lambda block, _: block.sum(), label="Test")]
        assert sum(sums) == CUBE.sum()

    def test_a_result_does_not_wait_for_a_slow_tile(self, tmp_path):
        def all_but_the_first_wait(*_):
            with suppress(FileExistsError):
                (tmp_path / "begun").mkdir()
                return
            deadline = time.monotonic() + 30
            while not (tmp_path / "seen").exists():
                assert time.monotonic() < deadline, "the first result was held back"
                time.sleep(0.01)

        list(map_tiles(tiled(CUBE, 4), lambda *_: None, label="Warm up"))
        results = map_tiles(tiled(CUBE, 10), all_but_the_first_wait, label="Test")
        next(results)
        (tmp_path / "seen").touch()
        assert len(list(results)) == 1

    def test_more_tiles_than_cores_wait_for_a_server_at_once(self, tmp_path):
        def wait_for_all(_, tile):
            (tmp_path / f"{tile.row}_{tile.col}").touch()
            deadline = time.monotonic() + 30
            with waiting():
                while len(list(tmp_path.iterdir())) < 4:
                    assert time.monotonic() < deadline, "a tile kept its core"
                    time.sleep(0.01)

        with dask.config.set(num_workers=1):
            assert len(list(map_tiles(tiled(CUBE, 6), wait_for_all, label="Test"))) == 4

    def test_an_error_is_raised_as_it_is_and_cancels_the_rest(self, tmp_path):
        def fail(_, tile):
            (tmp_path / f"{tile.row}_{tile.col}").touch()
            time.sleep(0.05)
            raise UnmixError("bad tile")

        with pytest.raises(UnmixError, match="bad tile"):
            list(map_tiles(tiled(CUBE, 1), fail, label="Test"))
        time.sleep(0.5)
        started = len(list(tmp_path.iterdir()))
        time.sleep(0.3)
        assert len(list(tmp_path.iterdir())) == started < CUBE[0].size


def test_a_cluster_is_sent_tiles_unhashed_and_asked_for_many_results_at_once(monkeypatch):
    monkeypatch.setattr(running, "FETCH_INTERVAL", 600)
    hashed, fetched = [], []

    class Task:
        def __call__(self, block, _):
            return block.sum()

        def __dask_tokenize__(self):
            hashed.append(self)
            return "task"

    with connect(workers=1) as client:
        gather = client.gather
        monkeypatch.setattr(
            client, "gather", lambda some: fetched.append(len(some)) or gather(some)
        )
        sums = [total for _, total in map_tiles(tiled(CUBE, 2), Task(), label="Test")]
    assert sum(sums) == CUBE.sum()
    assert len(fetched) == 1
    assert fetched[0] < 30  # Tasks, of which some have several tiles.
    assert len(hashed) < 30


@pytest.mark.parametrize("tiles", [1, 7, 999, 30_000, 280_000])
@pytest.mark.parametrize("threads", [0, 2, 1000])
def test_tasks_are_bounded_and_reach_every_thread(tiles, threads):
    sizes = list(task_sizes(tiles, threads))
    assert sum(sizes) == tiles
    assert max(sizes) <= MOST_TILES
    assert len(sizes) >= min(tiles, threads)


def test_a_cluster_takes_the_large_tasks_first_and_the_small_ones_last():
    scene = tiled(np.zeros((1, 1, 120)), 1)
    with connect(workers=1):
        begun = dict(map_tiles(scene, lambda *_: time.monotonic(), label="Test"))
    order = [tile.col for tile in sorted(begun, key=begun.get)]
    assert np.corrcoef(order, np.arange(120))[0, 1] > 0.9


def test_the_plan_covers_the_scene_row_by_row():
    assert plan_tiles(tiled(CUBE, 8)) == [
        Tile(0, 0, 8, 8),
        Tile(0, 8, 8, 3),
        Tile(8, 0, 2, 8),
        Tile(8, 8, 2, 3),
    ]


def test_a_huge_scene_is_sent_in_bounded_graphs_of_one_task_a_tile(monkeypatch):
    sizes, get = [], dask.threaded.get

    def counting_get(graph, keys, **options):
        sizes.append(len(graph))
        return get(graph, keys, **options)

    monkeypatch.setattr(dask.threaded, "get", counting_get)
    scene = xr.DataArray(da.ones((1, 320, 320), chunks=1), dims=("band", "y", "x"))
    found = map_tiles(scene, lambda *_: None, label="Test")
    assert len(list(itertools.islice(found, 10))) == 10
    found.close()
    assert sizes == [running.BATCH_TILES] * 2


def test_blas_has_one_thread_in_tiles_and_is_restored_afterwards():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        inside = [
            seen for _, seen in map_tiles(tiled(CUBE, 4), lambda *_: blas_threads(), label="T")
        ]
        assert all(seen == {1} for seen in inside)
        assert blas_threads() == before


def test_the_synchronous_scheduler_means_one_thread():
    def name_thread(*_):
        time.sleep(0.01)
        return threading.get_ident()

    with dask.config.set(scheduler="synchronous"):
        assert len({name for _, name in map_tiles(tiled(CUBE, 4), name_thread, label="Test")}) == 1


def test_a_tile_that_kills_its_workers_is_explained():
    settings = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with settings, connect(workers=1), pytest.raises(UnmixError, match="more memory"):
        list(map_tiles(tiled(CUBE, 11), lambda *_: os._exit(1), label="Test"))
