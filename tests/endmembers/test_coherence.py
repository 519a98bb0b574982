import numpy as np

from scene_unmix.endmembers.coherence import deduplicate

SPECTRA = np.array([[1, 0, 0], [1, 0.1, 0], [0, 1, 0], [0.1, 0, 0], [0, 0, 0.0]])


def test_the_first_of_a_coherent_group_stays():
    assert deduplicate(SPECTRA, 0.95).tolist() == [0, 2, 4]
    assert deduplicate(SPECTRA, 0.999).tolist() == [0, 1, 2, 4]


def test_a_dark_material_of_the_same_shape_can_stay():
    assert deduplicate(SPECTRA, 0.95, by_brightness=True).tolist() == [0, 2, 3, 4]
