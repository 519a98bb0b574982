import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import scene_unmix as su
from scene_unmix.pipeline.mapping import solving, survey
from scene_unmix.pipeline.tiles.cluster import connect
from scene_unmix.synthetic import make_scene

TRUTH = make_scene((30, 40), n_bands=24, n_endmembers=3)
SCENE, SPECTRA = TRUTH.reflectance, TRUTH.spectra


def lazily(scene, endmembers, **options):
    return su.map_abundances(scene, endmembers, **options).compute()


def eagerly(scene, endmembers, **options):
    return su.unmix(scene, endmembers=endmembers, **options)


either_way = pytest.mark.parametrize("mapped", [lazily, eagerly])


def tiled(scene, size=16):
    return su.open_scene(scene, chunks=(size, size))


def test_mapping_computes_nothing():
    def refuse(*_, **__):
        pytest.fail("something was computed")

    def unreadable(block):
        pytest.fail("a pixel was read")

    scene = SCENE.copy(data=da.map_blocks(unreadable, SCENE.chunk(y=16).data, meta=SCENE.values))
    with dask.config.set(scheduler=refuse):
        maps = su.map_abundances(scene, SPECTRA.values, brightness="free", uncertainty=True)
    assert set(maps) == {"abundance", "rmse", "angle", "brightness", "abundance_std", "spectra"}
    assert maps.abundance.chunks is not None


def test_all_the_maps_together_solve_each_tile_once(monkeypatch):
    scene, solve, solved = tiled(SCENE), solving.TileSolver.__call__, []
    monkeypatch.setattr(
        solving.TileSolver, "__call__", lambda *args: solved.append(1) or solve(*args)
    )
    lazily(scene, SPECTRA, brightness="free", uncertainty=True)
    assert len(solved) == scene.data.npartitions


@either_way
@pytest.mark.parametrize("brightness", ["fixed", "free"])
def test_the_maps_describe_each_pixels_fit(mapped, brightness, monkeypatch):
    monkeypatch.setattr(solving, "SLAB_VALUES", 300)
    maps = mapped(tiled(SCENE), SPECTRA, brightness=brightness)
    fit = xr.dot(maps.abundance, maps.spectra) * maps.get("brightness", 1)
    fit, pixels = fit.transpose(*SCENE.dims).values, SCENE.values.astype(float)
    cosine = (fit * pixels).sum(0) / np.linalg.norm(fit, axis=0) / np.linalg.norm(pixels, axis=0)

    assert maps.abundance.dtype == maps.rmse.dtype == np.float32
    np.testing.assert_array_equal(maps.abundance.isnull().any("endmember"), np.isnan(pixels[0]))
    np.testing.assert_allclose(maps.rmse, np.sqrt(((fit - pixels) ** 2).mean(0)), atol=1e-6)
    np.testing.assert_allclose(maps.angle, np.arccos(cosine), atol=1e-5)
    assert abs(maps.abundance - TRUTH.abundance).mean() < 0.02
    assert maps.rio.crs == SCENE.rio.crs
    assert maps.abundance.rio.transform() == SCENE.rio.transform()


@pytest.mark.parametrize(
    "scene",
    [SCENE.transpose("y", "x", "band"), SCENE.chunk(band=1), SCENE.chunk(y=(5, 20, 5), x=7)],
    ids=["pixel-major", "a-chunk-a-band", "irregular"],
)
def test_a_users_own_array_gives_the_same_maps(scene):
    expected = lazily(SCENE, SPECTRA).abundance
    xr.testing.assert_allclose(
        lazily(scene, SPECTRA.values).abundance.variable, expected.variable, atol=1e-6
    )


@either_way
@pytest.mark.filterwarnings("ignore::scene_unmix.UnmixWarning")
def test_empty_and_constant_bands_are_left_out_before_pixels_are_masked(mapped):
    spoilt = SCENE.copy()
    spoilt[3], spoilt[7] = np.nan, -0.01
    good = np.delete(np.arange(24), [3, 7])
    expected = lazily(SCENE[good], SPECTRA.values[:, good])
    maps = mapped(tiled(spoilt), SPECTRA.values)
    np.testing.assert_allclose(maps.abundance, expected.abundance, atol=1e-6)
    np.testing.assert_allclose(maps.rmse, expected.rmse, atol=1e-6)


@either_way
@pytest.mark.filterwarnings("ignore::scene_unmix.UnmixWarning")
def test_a_scene_that_is_nearly_all_gaps_still_loses_its_empty_band(mapped, monkeypatch):
    monkeypatch.setattr(survey, "SURVEY_SQUARES", 2)
    island = xr.full_like(SCENE, np.nan)
    island[1:, 16:24, 16:24] = SCENE[1:, 16:24, 16:24]
    assert mapped(tiled(island, 8), SPECTRA.values).rmse.count() == 64


def beyond_the_survey():
    """Give a scene with data only where a lazy survey does not look, and a band flat in part."""
    scene = xr.DataArray(np.full((24, 320, 320), np.nan, "f4"), dims=SCENE.dims)
    scene[1:, 100:130, 100:140] = SCENE[1:].values
    scene[5, :112] *= 0
    region = survey._draw(scene, survey.SURVEY_SQUARES).region
    assert not region.contains(*np.nonzero(scene[1].notnull().values)).any()
    return scene


@pytest.mark.filterwarnings("ignore::scene_unmix.UnmixWarning")
def test_chunks_change_nothing_when_the_survey_meets_only_gaps():
    scene = beyond_the_survey()
    expected = eagerly(scene, SPECTRA.values).abundance
    for size in (112, 320):
        np.testing.assert_array_equal(
            lazily(tiled(scene, size), SPECTRA.values).abundance, expected
        )
    with pytest.raises(su.UnmixError, match="another scale"):
        lazily(scene, SPECTRA.values * 10_000)
    assert lazily(scene * np.nan, SPECTRA.values).rmse.count() == 0


@either_way
def test_uncertainty_that_no_map_holds_is_remarked_on(mapped):
    with pytest.warns(su.UnmixWarning, match="abundance_std"):
        assert "abundance_std" not in mapped(SCENE, SPECTRA, maps=["abundance"], uncertainty=True)


@pytest.mark.filterwarnings("ignore:.*of the pixels fit poorly")
def test_a_band_that_is_flat_in_one_tile_only_is_kept():
    for row, col in [(0, 0), (0, 20), (20, 0), (20, 20)]:
        lake = SCENE.copy()
        lake[5, row : row + 20, col : col + 20] = 0
        assert eagerly(tiled(lake, 20), SPECTRA).sizes["band"] == 24


@either_way
def test_spectra_on_another_scale_are_refused(mapped):
    with pytest.raises(su.UnmixError, match="another scale"):
        mapped(tiled(SCENE), SPECTRA * 10_000)


@either_way
def test_one_pixel_can_be_mapped_with_known_endmembers(mapped):
    maps = mapped(SCENE[:, 15:16, 20:21], SPECTRA)
    np.testing.assert_allclose(maps.abundance, TRUTH.abundance[:, 15:16, 20:21], atol=0.1)


def test_endmembers_found_on_the_scene_need_no_survey(monkeypatch):
    scene = tiled(SCENE)
    found = su.find_endmembers(scene, n_endmembers=3)
    monkeypatch.setattr(survey, "informative_bands", lambda _: pytest.fail("surveyed"))
    for maps in (lazily(scene, found), eagerly(scene, found)):
        np.testing.assert_array_equal(maps.row, found.row)
        assert maps.attrs["noise_std"] == found.attrs["noise_std"]


def test_a_persisted_scene_is_surveyed_without_its_file(tmp_path):
    np.save(path := tmp_path / "scene.npy", SCENE.values)
    scene = su.open_scene(path, band_axis=0).persist()
    expected = eagerly(path, SPECTRA.values, band_axis=0)
    path.unlink()
    xr.testing.assert_equal(eagerly(scene, SPECTRA.values), expected)


def test_a_cluster_gives_the_same_bits(tmp_path):
    scene = tiled(SCENE)
    expected = eagerly(scene, SPECTRA, uncertainty=True)
    sparse = tiled(beyond_the_survey(), 112)
    sparse_maps = lazily(sparse, SPECTRA.values)
    with connect(workers=2):
        for held in (sparse, sparse.persist()):
            xr.testing.assert_equal(lazily(held, SPECTRA.values), sparse_maps)
        xr.testing.assert_equal(lazily(scene.persist(), SPECTRA, uncertainty=True), expected)
        stored = su.unmix(scene, tmp_path / "result.zarr", endmembers=SPECTRA, uncertainty=True)
        xr.testing.assert_identical(stored.compute(), expected)
