"""Whole runs with no option, on one seed. benchmarks/accuracy measures ten."""

from functools import partial

import numpy as np
import pytest

import scene_unmix as su
from benchmarks import data as scenes
from benchmarks.accuracy import blind, classes, landscapes
from benchmarks.accuracy.scoring import material_angles, pixels_of, run

pytestmark = [pytest.mark.usefixtures("data"), pytest.mark.slow]


@pytest.mark.parametrize(("name", "count", "limit"), [("samson", 3, 0.05), ("jasper", 4, 0.06)])
def test_cover_against_the_reference(name, count, limit):
    found, rmse = blind.reference_maps(name, 0)
    assert abs(found - count) <= 1
    assert rmse <= limit


def test_samson_is_good():
    assert run(scenes.samson()).attrs["verdict"] == "good"


def test_pavia_agrees_with_its_labels():
    count, agreement, n_classes = blind.pavia(0)
    assert count <= 14
    assert agreement >= 0.78
    assert n_classes >= 6


def test_indian_pines_agrees_with_its_labels():
    count, agreement, _ = np.median([blind.indian_pines(seed) for seed in range(3)], axis=0)
    assert count <= 16
    assert agreement >= 0.46


def test_a_mixture_found_first_does_not_keep_out_jaspers_soil():
    result = run(scenes.jasper(), sample_size=8500, seed=101)
    assert material_angles(result, scenes.reference("jasper")[0]).min(axis=1).max() < 3


def test_the_river_is_one_material():
    _, share, angle = blind.river(0)
    assert share >= 0.85
    assert angle <= 5


def test_neon_is_fitted_without_its_bands_of_noise():
    count, angle = blind.neon(0)
    assert count >= 3
    assert angle <= 3


def test_scenes_side_by_side_keep_their_materials():
    count, kept = blind.side_by_side(0)
    assert count <= 30
    assert kept >= 11


@pytest.mark.parametrize(
    "make",
    [partial(landscapes.regions, 20, side=200), landscapes.fields, landscapes.dark],
    ids=["twenty", "fields", "dark"],
)
def test_generated_landscapes(make):
    count, misplaced, found, true = blind.landscape(make, 0)
    assert count <= 1.25 * true + 1
    assert misplaced <= 0.15
    assert found >= 0.85


@pytest.mark.parametrize("seed", [6, 7])
def test_the_variation_of_two_materials_is_not_taken_for_more(seed):
    assert blind.landscape(partial(landscapes.regions, 2, side=100), seed)[0] == 2


def test_berlin_by_class(data):
    result = run(
        data / "berlin" / "EnMAP_BerlinUrbanGradient.hdr",
        endmembers=data / "libraries" / "library_berlin.csv",
        classes="level_3",
    )
    cover = pixels_of(result.cover.sel(material=classes.CLASSES).values.transpose(1, 2, 0))
    assert np.sqrt(np.mean((cover - classes.berlin()[-1]) ** 2)) <= 0.16


def test_cover_std_holds_two_thirds_of_the_errors():
    within = []
    for seed in range(3):
        *given, truth = classes.left_out(seed)
        cover, std = classes.ours(*given)
        within.append(np.abs(cover - truth) <= std)
    assert 0.6 <= np.mean(within) <= 0.76


def test_the_potsdam_lake_is_named_water(data):
    library = data / "libraries" / "library_berlin.csv"
    result = run(data / "enmap" / "*.tif", library=library, classes="level_3")
    darkest = result.material_spectra.mean("band").idxmin().item()
    assert darkest.startswith("water")
    assert list(result.attrs["dropped_bands"]) == list(range(130, 136))


def test_jaspers_reference_names_its_materials(data):
    folder = data / "jasper"
    result = su.unmix(folder / "jasperRidge2_R198.mat", library=folder / "Jasper_GT.mat")
    for name in ("tree", "water", "dirt", "road"):
        assert sum(name in material for material in result.material.values) == 1
