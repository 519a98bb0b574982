"""Remote scenes give a disk's values, in few requests, and hold nothing up while they wait."""

import threading
from collections import Counter

import h5py
import numpy as np
import pytest
import rasterio
import zarr
from numpy.testing import assert_array_equal

from scene_unmix import UnmixError, open_result, open_scene, unmix
from scene_unmix.scenes.decoding.source import Hints, Source
from scene_unmix.storage import Location
from scene_unmix.storage.ranges import boxes, excerpts, hdf5_files, server
from scene_unmix.storage.ranges.cores import together
from scene_unmix.synthetic import make_scene
from tests.scenes.formats.writers import EXPECTED, WRITERS
from tests.services.stores import copy_tree

CUBE = np.random.default_rng(0).integers(1, 9999, (6, 70, 90)).astype("f4")
TILED = {"tiled": True, "blockxsize": 32, "blockysize": 32}


@pytest.fixture
def short_sighted(monkeypatch):
    """Read so little ahead that a small file does not arrive with its header."""
    for module in (excerpts, hdf5_files):
        monkeypatch.setattr(module, "READ_AHEAD", 2048)


def tiff(path, values=CUBE, west=0, **options):
    profile = dict(zip(("count", "height", "width"), values.shape, strict=True), dtype=values.dtype)
    grid = {"crs": "EPSG:32632", "transform": rasterio.Affine(1, 0, west, 0, -1, 100)}
    with rasterio.open(path, "w", **profile, **grid, **options) as raster:
        raster.write(values)
    return path


def hdf5(path, values=CUBE, userblock_size=None, libver=None, **options):
    with h5py.File(path, "w", userblock_size=userblock_size, libver=libver) as file:
        file.create_dataset("reflectance", data=values, **options)
    return path


def asked(web, name):
    """Give the ranges that were asked of a file, but for those that only describe it."""
    spans = [r.headers["Range"][6:].split("-") for r in web.requests if r.path == f"/{name}"]
    return [(int(first), int(last) + 1) for first, last in spans if last != "0"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"blockysize": 16},
        {"ENDIANNESS": "BIG"},
        {"interleave": "band"},
        TILED,
        {**TILED, "compress": "deflate", "predictor": 2},
        {**TILED, "interleave": "band"},
        {**TILED, "nbits": 16},
        {**TILED, "sparse_ok": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("chunks", [32, (25, 50)])
def test_every_kind_of_tiff_is_the_same_as_on_disk(tmp_path, web, short_sighted, options, chunks):
    values = CUBE.copy()
    values[:, 32:64, :32] = 0
    path = tiff(tmp_path / "a.tif", values, **options)
    assert_array_equal(open_scene(f"{web.url}/a.tif", chunks=chunks), open_scene(path))


def test_a_tiffs_tile_takes_one_request_for_each_band_at_most(tmp_path, web, short_sighted):
    tiff(tmp_path / "a.tif", interleave="band", **TILED)
    scene = open_scene(f"{web.url}/a.tif", chunks=(32, 90))
    scene[:, :32].load()
    web.requests.clear()
    assert_array_equal(scene[:, 32:64], CUBE[:, 32:64])
    spans = asked(web, "a.tif")
    assert len(spans) <= len(CUBE)
    assert sum(stop - start for start, stop in spans) == len(CUBE) * 32 * 96 * 4
    assert {request.path for request in web.requests} == {"/a.tif"}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dtype": ">f4", "userblock_size": 512},
        {"chunks": (1, 8, 8), "compression": "gzip"},
        {"chunks": (6, 16, 16), "userblock_size": 512},
        {"chunks": (3, 8, 8), "libver": "latest"},
    ],
    ids=str,
)
def test_hdf5_never_waits_within_its_lock(tmp_path, web, short_sighted, monkeypatch, options):
    monkeypatch.setattr(boxes, "SCRATCH_BYTES", 4000)
    other, held_up = hdf5(tmp_path / "other.h5"), []
    hdf5(tmp_path / "a.h5", **options)

    def use_hdf5_meanwhile(_):
        user = threading.Thread(target=lambda: h5py.File(other).close())
        user.start()
        user.join(3)
        held_up.append(user.is_alive())

    web.fault = use_hdf5_meanwhile
    key = (slice(0, 6), slice(20, 50), slice(7, 60))
    location = Location(f"{web.url}/a.h5")
    assert_array_equal(hdf5_files.read_remote(location, "reflectance", key), CUBE[key])
    assert held_up
    assert not any(held_up)


@pytest.mark.parametrize("kind", ["netcdf", "neon"])
def test_hdf5_that_is_stopped_again_and_again_is_the_same(tmp_path, web, short_sighted, kind):
    assert_array_equal(open_scene(f"{web.url}/{WRITERS[kind](tmp_path).name}"), EXPECTED)


def test_chunks_too_many_to_hold_are_read_as_they_are_needed(
    tmp_path, web, short_sighted, monkeypatch
):
    monkeypatch.setattr(excerpts, "BYTES_PER_CORE", 10_000)
    hdf5(tmp_path / "a.h5", chunks=(1, 70, 90))
    assert_array_equal(open_scene(f"{web.url}/a.h5", band_axis=0), CUBE)


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_scene_with_a_wiped_heap_is_refused(tmp_path, web, is_remote):
    with h5py.File(path := hdf5(tmp_path / "a.h5"), "r+") as file:
        file.attrs["title"] = "Text of any length lies in a heap"
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 200] = bytes(200)
    path.write_bytes(content)
    with pytest.raises(UnmixError, match=r"a\.h5.*wiped"):
        open_scene(f"{web.url}/a.h5" if is_remote else path, band_axis=0)


@pytest.mark.parametrize(("name", "write"), [("a.tif", tiff), ("a.h5", hdf5)])
def test_no_header_outlives_its_file(tmp_path, web, short_sighted, name, write):
    write(tmp_path / name)
    assert_array_equal(open_scene(f"{web.url}/{name}", band_axis=0), CUBE)
    write(tmp_path / name, CUBE[::-1].transpose(0, 2, 1))
    assert_array_equal(open_scene(f"{web.url}/{name}", band_axis=0), CUBE[::-1].transpose(0, 2, 1))


@pytest.mark.parametrize("kind", ["cog", "geotiff-header", "netcdf", "envi-bsq"])
def test_a_remote_file_that_shrinks_once_it_is_open_is_refused(tmp_path, web, kind):
    path = WRITERS[kind](tmp_path)
    scene = open_scene(f"{web.url}/{path.name}")
    file = path.with_suffix(".img") if kind == "envi-bsq" else path
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(UnmixError, match=file.name):
        scene.compute()


def test_a_large_chunk_comes_in_pieces_and_a_missing_one_is_empty(tmp_path, remote, monkeypatch):
    monkeypatch.setattr(excerpts, "WORTH_PIECES", 0)
    monkeypatch.setattr(server, "PIECE_BYTES", 10_000)
    host, publish = remote
    zarr.create_array(tmp_path / "a.zarr", data=CUBE, chunks=(6, 35, 90), fill_value=np.nan)
    (tmp_path / "a.zarr/c/0/1/0").unlink()
    values = open_scene(publish(tmp_path / "a.zarr"), chunks=(35, 90), band_axis=0).values
    assert_array_equal(values[:, :35], CUBE[:, :35])
    assert np.isnan(values[:, 35:]).all()
    assert len({r.headers.get("Range") for r in host.requests if r.path.endswith("c/0/0/0")}) > 3


def test_the_heads_of_files_are_fetched_at_the_same_time(monkeypatch):
    both = threading.Barrier(2)
    monkeypatch.setattr(Location, "read_bytes", lambda *_: bytes([both.wait(10)]))
    sources = [Source(Location(name), Hints()) for name in "ab"]
    assert set(together(lambda source: source.head, sources)) == {b"\0", b"\1"}


def test_a_results_metadata_is_not_written_to_a_bucket_again_and_again(bucket, s3):
    truth = make_scene((20, 30), n_bands=25, n_endmembers=3)
    s3.requests.clear()
    unmix(truth.reflectance, bucket / "result.zarr", endmembers=truth.spectra)
    puts = [request.path for request in s3.requests if request.method == "PUT"]
    assert sum(path.endswith("result.zarr/zarr.json") for path in puts) == 2
    assert sum(path.endswith("rmse/zarr.json") for path in puts) == 1


def test_a_mosaic_in_a_bucket_opens_in_one_request_a_file(tmp_path, bucket, s3):
    for number in range(8):
        tiff(tmp_path / f"{number}.tif", CUBE[:, :4, :4], west=4 * number)
    band = '<PAMRasterBand band="2"><Scale>3</Scale></PAMRasterBand>'
    (tmp_path / "5.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    folder = copy_tree(tmp_path, bucket)
    s3.requests.clear()
    scene = open_scene([folder / f"{number}.tif" for number in range(8)])
    assert len(s3.requests) == 1 + 9
    assert_array_equal(scene, open_scene(str(tmp_path / "*.tif")))


@pytest.mark.parametrize("kind", ["bucket", "google_bucket"])
def test_a_listing_gives_a_file_the_version_that_asking_for_it_does(tmp_path, request, kind):
    (tmp_path / "tiles").mkdir()
    tiff(tmp_path / "tiles/a.tif")
    folder = copy_tree(tmp_path / "tiles", request.getfixturevalue(kind))
    assert folder.entries() == {"a.tif": (folder / "a.tif").stat()}


@pytest.mark.parametrize("name", ["4.hdr", "4.tif.hdr", "4.HDR"])
def test_a_lone_tile_of_a_mosaic_on_the_web_keeps_its_sidecar(tmp_path, web, name):
    for number in range(40):
        tiff(tmp_path / f"{number}.tif", CUBE[:, :4, :4], west=4 * number)
    (tmp_path / name).write_text("ENVI\ndata gain values = {2, 2, 2, 2, 2, 2}\n")
    scene = open_scene([f"{web.url}/{number}.tif" for number in range(40)])
    assert_array_equal(scene[:, :, 12:20], np.dstack([CUBE[:, :4, :4], 2 * CUBE[:, :4, :4]]))


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_opening_a_store_asks_for_nothing_twice(tmp_path, bucket, s3, zarr_format):
    truth = make_scene((20, 30), n_bands=25, n_endmembers=3)
    zarr.create_array(tmp_path / "a.zarr", data=CUBE, zarr_format=zarr_format)
    scene, result = copy_tree(tmp_path / "a.zarr", bucket), bucket / "result.zarr"
    unmix(truth.reflectance, result, endmembers=truth.spectra, zarr_format=zarr_format)
    s3.requests.clear()
    assert open_scene(scene, band_axis=0).shape == CUBE.shape
    assert_array_equal(open_result(result).spectra, truth.spectra)
    assert set(Counter((r.method, r.target) for r in s3.requests).values()) == {1}


def test_checking_endmembers_reads_only_its_squares(tmp_path, web, short_sighted):
    truth = make_scene((320, 320), n_bands=25, n_endmembers=3)
    pixels = truth.reflectance.values.astype("f4").transpose(1, 2, 0)
    np.save(tmp_path / "a.npy", np.ascontiguousarray(pixels))
    scene = open_scene(f"{web.url}/a.npy")
    web.requests.clear()
    result = unmix(scene, endmembers=truth.spectra.values)
    assert sum(stop - start for start, stop in asked(web, "a.npy")) == (
        pixels.nbytes + pixels[:32, :32].nbytes
    )
    by_tiles = unmix(scene + 0, endmembers=truth.spectra.values)
    assert result.attrs["relative_brightness"] == by_tiles.attrs["relative_brightness"]


def test_a_tiff_by_band_has_wider_tiles_on_a_server(tmp_path, web):
    size = {"count": 100, "height": 512, "width": 8192, "dtype": "float32", "interleave": "band"}
    grid = {"crs": "EPSG:32632", "transform": rasterio.Affine(1, 0, 0, 0, -1, 100)}
    with rasterio.open(tmp_path / "a.tif", "w", **size, **grid, tiled=True, sparse_ok=True) as file:
        file.descriptions = [f"{400 + band} nm" for band in range(100)]
    assert open_scene(tmp_path / "a.tif").data.chunksize == (100, 256, 256)
    assert open_scene(f"{web.url}/a.tif").data.chunksize == (100, 256, 768)
    narrowed = open_scene(f"{web.url}/a.tif", exclude_wavelengths=[(440, 600)])
    assert narrowed.data.chunksize == (40, 256, 768)


def test_pixels_are_fetched_at_the_requesters_cost(tmp_path, bucket, s3):
    np.save(tmp_path / "a.npy", CUBE)
    file, options = copy_tree(tmp_path / "a.npy", bucket), {"requester_pays": True}
    scene = open_scene(file.url, storage_options=file.storage_options | options, band_axis=0)
    s3.requests.clear()
    assert_array_equal(scene, CUBE)
    assert {request.headers.get("x-amz-request-payer") for request in s3.requests} == {"requester"}


def test_a_range_that_is_cut_off_is_fetched_again_from_its_start(tmp_path, remote):
    host, publish = remote
    (tmp_path / "a.bin").write_bytes(CUBE.tobytes())
    file, found, faults = publish(tmp_path / "a.bin"), np.empty(50_000, np.uint8), ["cut"]
    host.fault = lambda _: faults.pop() if faults else None
    assert file.read_into([(1000, found.data)])
    assert not faults
    assert found.tobytes() == CUBE.tobytes()[1000:51_000]
