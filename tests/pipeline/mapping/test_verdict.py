"""The verdict, on Jasper Ridge as it is and spoilt."""

import re

import numpy as np
import pytest
import xarray as xr

import scene_unmix as su
from benchmarks import data as scenes
from scene_unmix.synthetic import make_scene


@pytest.fixture(scope="module")
def jasper(data):
    return xr.DataArray(scenes.jasper(), dims=("y", "x", "band"))


@pytest.fixture(scope="module")
def found(jasper):
    return su.unmix(jasper)


def clouded(scene):
    scene = scene.copy()
    scene[:33] = np.random.default_rng(0).normal(0.7, 0.02, (33, 100, 1))
    return scene


def doubted(scene, verdict, reason, **options):
    with pytest.warns(su.UnmixWarning) as caught:
        result = su.unmix(scene, **options)
    assert result.attrs["verdict"] == verdict
    assert any(re.search(reason, text) for text in result.attrs["warnings"])
    assert {str(warning.message) for warning in caught} <= set(result.attrs["warnings"])


def test_a_sound_run_is_good(jasper, found):
    assert found.attrs["verdict"] == "good"
    assert not found.attrs["warnings"]
    assert su.unmix(jasper, endmembers=found).attrs["verdict"] == "good"


@pytest.mark.parametrize("brightness", ["fixed", "free"])
def test_a_missing_material(jasper, brightness):
    without_trees = scenes.reference("jasper")[0][1:]
    doubted(
        jasper,
        "poor",
        "fit poorly.*add its spectrum",
        endmembers=without_trees,
        brightness=brightness,
    )


def test_cloud_over_given_endmembers_is_placed(jasper, found):
    doubted(clouded(jasper), "poor", "parts of the scene: top.*--mask", endmembers=found)


def test_cloud_that_is_found_as_a_material(jasper):
    doubted(clouded(jasper), "check", "cloud.*--mask")


@pytest.mark.parametrize("factor", [0.5, 2])
def test_another_scale(jasper, found, factor):
    advice = "times as bright.*--endmember-scale.*times the scale that you gave"
    doubted(jasper * factor, "poor", advice, endmembers=found.spectra.values)


@pytest.mark.filterwarnings("ignore:.*of the pixels fit poorly")
@pytest.mark.parametrize(
    ("percent", "verdict"), [(4, "good"), (6, "check"), (24, "check"), (26, "poor")]
)
def test_the_share_that_fits_poorly_decides(percent, verdict):
    spectra = make_scene((8, 8), n_bands=24, n_endmembers=3).spectra.values
    pixels = np.random.default_rng(0).dirichlet([1, 1, 1], (100, 10)) @ spectra
    pixels[:percent, :, ::2] *= 0.3
    result = su.unmix(xr.DataArray(pixels, dims=("y", "x", "band")), endmembers=spectra)
    assert result.attrs["verdict"] == verdict


def test_found_endmembers_that_are_given_get_advice_that_can_be_followed(jasper):
    one = su.find_endmembers(jasper[:30], n_endmembers=1)
    with pytest.warns(su.UnmixWarning):
        result = su.unmix(jasper, endmembers=one)
    said = " ".join(result.attrs["warnings"])
    assert re.search("fit poorly.*add its spectrum.*Only one material", said)
    assert "--n-endmembers" not in said
    assert result.attrs["mu"] == one.attrs["mu"]
