"""The accuracy targets, on three seeds. benchmarks/accuracy measures ten."""

import numpy as np
import pytest

from benchmarks import data as scenes
from benchmarks.accuracy import scoring
from benchmarks.accuracy.baselines import nfindr

pytestmark = pytest.mark.usefixtures("data")


def runs(cube, **options):
    return [scoring.find(cube, seed=seed, **options) for seed in range(3)]


@pytest.mark.parametrize(
    ("name", "angle", "rmse"), [("samson", 1.3, 0.025), ("jasper", 2.8, 0.043)]
)
def test_spectra_maps_and_count_against_the_reference(name, angle, rmse):
    cube, (spectra, maps) = getattr(scenes, name)(), scenes.reference(name)
    found = runs(cube, n_endmembers=len(spectra), brightness="free")
    assert np.median([scoring.mean_angle(spectra, one) for one in found]) <= angle
    assert np.median([scoring.abundance_rmse(cube, one, spectra, maps) for one in found]) <= rmse
    assert abs(len(scoring.find(cube, brightness="free")) - len(spectra)) <= 1


def test_hysu_large_against_field_spectra():
    cube = scenes.hysu("Large")
    assert (
        scoring.mean_angle(scenes.hysu_field_spectra(), scoring.find(cube, n_endmembers=6)) <= 2.8
    )
    assert len(scoring.find(cube, brightness="free")) == 6


def test_hysu_small_targets_are_found_with_no_option():
    found, truth = runs(scenes.hysu("Full")), scenes.hysu_field_spectra()
    assert np.median([len(one) for one in found]) <= 10
    assert np.median([scoring.angles(truth, one).min(axis=1).max() for one in found]) <= 6


def test_pavia_is_reconstructed_better_than_by_nfindr():
    cube = scenes.pavia()
    theirs = [nfindr(scoring.pixels_of(cube), 5, seed) for seed in range(3)]
    (rmse, _, angle), (their_rmse, _, their_angle) = (
        np.median([scoring.reconstruction(cube, one) for one in found], axis=0)
        for found in (runs(cube, n_endmembers=5), theirs)
    )
    assert rmse < their_rmse
    assert angle < their_angle
