"""Scenes in a bucket and on a web server."""

import pytest
from numpy.testing import assert_array_equal

from scene_unmix import UnmixError, open_scene
from tests.io.formats import writers
from tests.io.formats.writers import EXPECTED, STORED, TRANSFORM, WAVELENGTH, WRITERS
from tests.services.http import Server, files_in
from tests.services.stores import bucket, copy_tree, dummy_credentials, moto, s3  # noqa: F401

KINDS = ["zarr-v3-sharded", "zarr-v2-band-chunks", "cog", "geotiff-header", "enmap", "envi-bsq"]


@pytest.fixture
def web(tmp_path):
    with Server(files_in(tmp_path)) as server:
        yield server


def check(scene):
    assert_array_equal(scene, EXPECTED)
    assert_array_equal(scene.wavelength, WAVELENGTH)
    assert scene.rio.transform() == TRANSFORM


@pytest.mark.parametrize("kind", [*KINDS, "netcdf", "neon"])
def test_from_a_bucket(tmp_path, bucket, kind):  # noqa: F811
    name = WRITERS[kind](tmp_path).name
    url = (copy_tree(tmp_path, bucket) / name).url
    check(open_scene(url, storage_options=bucket.storage_options))


@pytest.mark.parametrize("kind", KINDS)
def test_from_a_web_server_with_no_trace_of_the_signature(tmp_path, web, kind):
    scene = open_scene(f"{web.url}/{WRITERS[kind](tmp_path).name}?signature=hush")
    check(scene)
    assert "hush" not in repr((scene, scene.encoding))


def test_a_glob_in_a_bucket(tmp_path, bucket):  # noqa: F811
    writers.tiles(tmp_path)
    url = (copy_tree(tmp_path, bucket) / "*.tif").url
    check(open_scene(url, storage_options=bucket.storage_options))


def test_a_tile_of_an_envi_scene_takes_only_its_own_bytes(tmp_path, web):
    scene = open_scene(f"{web.url}/{writers.envi(tmp_path, 'bil').name}", chunks=(9, 44))
    assert {r.headers["Range"] for r in web.requests if r.path.endswith(".img")} == {"bytes=0-0"}
    web.requests.clear()
    assert_array_equal(scene[:, 9:18], EXPECTED[:, 9:18])
    quarter = STORED.nbytes // 4
    assert [r.headers["Range"] for r in web.requests] == [f"bytes={quarter}-{2 * quarter - 1}"]


def test_a_store_that_cannot_be_listed_needs_the_name_of_its_cube(tmp_path, web):
    writers.labelled().rename("radiance").to_zarr(tmp_path / "a.zarr", consolidated=False)
    with pytest.raises(UnmixError, match="--variable"):
        open_scene(f"{web.url}/a.zarr")
    check(open_scene(f"{web.url}/a.zarr", variable="radiance"))
