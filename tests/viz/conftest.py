import pytest
from matplotlib import pyplot

import scene_unmix as su
from scene_unmix.synthetic import make_scene


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def truth():
    return make_scene((40, 50), n_bands=60, n_endmembers=3)


@pytest.fixture(scope="module")
def result(truth):
    return su.unmix(truth.reflectance, n_endmembers=3)


@pytest.fixture
def stored(truth, tmp_path):
    """A result whose scene is the file scene.nc."""
    truth.reflectance.to_netcdf(tmp_path / "scene.nc")
    return su.unmix(tmp_path / "scene.nc", endmembers=truth.spectra)
