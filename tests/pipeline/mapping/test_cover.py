"""Materials and their cover, from a blind run and from a library of classes."""

import numpy as np
import pytest
import rasterio
import xarray as xr

import scene_unmix as su
from benchmarks.accuracy.scoring import as_reference
from scene_unmix.pipeline.tiles.cluster import connect
from scene_unmix.results.store import TileWriter
from scene_unmix.synthetic import make_scene

N_BANDS, SIDE = 40, 60
NAMES = ["first", "second", "third"]
TYPICAL = make_scene((20, 20), n_bands=N_BANDS, n_endmembers=3).spectra.values


def varied(owners, rng):
    """Give each one's typical spectrum, with a level and a slope of its own."""
    level, slope = rng.normal(0, [0.06, 0.03], (*owners.shape, 2)).T
    return TYPICAL[owners] * (1 + level.T[..., None] + slope.T[..., None] * np.linspace(-1, 1, 40))


def library(count=30):
    owners = np.arange(count) % 3
    labels = {"kind": ("endmember", np.take(NAMES, owners))}
    return xr.DataArray(varied(owners, np.random.default_rng(1)), labels, ("endmember", "band"))


@pytest.fixture(scope="module")
def truth():
    """Three strips that blend into each other."""
    across = np.interp(np.arange(SIDE), [15, 23, 37, 45], [0, 1, 1, 2])
    return np.tile((1 - np.abs(across[:, None] - np.arange(3))).clip(0), (SIDE, 1, 1))


@pytest.fixture(scope="module")
def scene(truth):
    """The lower third lies in half the light."""
    rng = np.random.default_rng(0)
    cube = np.einsum("yxk,yxkb->yxb", truth, varied(np.tile(np.arange(3), (SIDE, SIDE, 1)), rng))
    cube *= np.interp(np.arange(SIDE), [30, 50], [1, 0.5])[:, None, None]
    cube += rng.normal(0, 0.001, cube.shape)
    cube[0, 0] = np.nan
    return xr.DataArray(cube.astype("f4"), dims=("y", "x", "band"))


@pytest.fixture(scope="module")
def blind(scene):
    return su.unmix(scene)


@pytest.fixture(scope="module")
def by_class(scene):
    return su.unmix(scene, endmembers=library(), classes="kind", uncertainty=True)


def test_shade_is_no_material_and_takes_no_cover(blind, truth):
    assert blind.sizes["material"] == 3
    assert set(blind.material_of.values) == {*blind.material.values, "shade"}
    errors = np.abs(as_reference(blind, TYPICAL) - truth)
    assert np.nanmean(errors[:30]) < 0.02
    assert errors[50:].mean() < 0.03
    assert blind.attrs["verdict"] == "good"


@pytest.mark.parametrize("name", ["blind", "by_class"])
def test_cover_is_a_share_of_the_ground(name, request):
    cover = request.getfixturevalue(name).cover
    assert (cover.dims, cover.dtype) == (("material", "y", "x"), np.float32)
    assert cover[:, 0, 0].isnull().all()
    assert cover.min() >= 0
    np.testing.assert_allclose(cover.sum("material").values.ravel()[1:], 1, atol=1e-5)


@pytest.mark.parametrize("name", ["blind", "by_class"])
def test_abundance_is_still_plain_fcls(name, scene, request):
    result = request.getfixturevalue(name)
    expected = su.fcls(scene.values[30], result.spectra.values)
    np.testing.assert_allclose(result.abundance[:, 30].T, expected, atol=1e-4)


def test_classes_are_named_and_true(by_class, truth):
    assert by_class.material.values.tolist() == NAMES
    assert by_class.sizes["endmember"] <= 8
    errors = np.abs(by_class.cover.transpose("y", "x", "material") - truth)
    assert errors.mean() < 0.025
    assert 0 < by_class.cover_std.mean() < 0.05


def test_classes_may_be_a_mapping(scene, by_class):
    named = library().drop_vars("kind").assign_coords(endmember=[f"s{n}" for n in range(30)])
    classes = {name: named.endmember.values[place::3] for place, name in enumerate(NAMES)}
    result = su.unmix(scene, endmembers=named, classes=classes)
    np.testing.assert_array_equal(result.cover, by_class.cover)


@pytest.mark.parametrize("name", ["blind", "by_class"])
def test_a_stored_result_maps_another_scene_in_the_same_way(name, scene, request, tmp_path):
    result = request.getfixturevalue(name)
    su.unmix(scene, tmp_path / "first.zarr", endmembers=result)
    again = su.unmix(scene[:45], endmembers=tmp_path / "first.zarr")
    np.testing.assert_allclose(again.cover, result.cover[:, :45], atol=1e-5)
    np.testing.assert_array_equal(again.material, result.material)


def test_endmembers_keep_their_examples_however_they_are_taken(scene, blind, tmp_path):
    blind.assign_attrs(complete=1).to_netcdf(path := tmp_path / "copy.nc")
    stored = su.open_result(path).spectra, su.read_library(path)
    for spectra in (blind.spectra, *stored, su.find_endmembers(scene)):
        again = su.map_abundances(100 * scene[:20], 100 * spectra)
        np.testing.assert_allclose(again.cover, blind.cover[:, :20], atol=1e-4)


def test_pure_ground_holds_no_traces_of_other_materials(blind):
    pure = as_reference(blind, TYPICAL)[1:30, :12]
    assert (pure[..., 0] == 1).mean() > 0.5


@pytest.mark.slow
def test_chunks_and_schedulers_change_no_bit(scene, blind, by_class):
    options = {"endmembers": library(), "classes": "kind", "uncertainty": True}
    xr.testing.assert_equal(su.unmix(scene, chunks=(7, 23), **options), by_class)
    with connect(workers=2):
        xr.testing.assert_equal(su.unmix(scene, chunks=(31, 17), **options), by_class)
        xr.testing.assert_equal(su.unmix(scene, chunks=(31, 17)), blind)


def test_a_stopped_job_of_classes_continues_to_the_same_bits(scene, by_class, tmp_path):
    options = {"endmembers": library(), "classes": "kind", "uncertainty": True, "chunks": (20, 30)}
    write, written = TileWriter.write, []

    def two_only(*args, **kwargs):
        written.append(args)
        if len(written) > 2:
            raise InterruptedError
        return write(*args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TileWriter, "write", two_only)
        with pytest.raises((InterruptedError, su.UnmixError)):
            su.unmix(scene, tmp_path / "r.zarr", **options)
    assert not su.open_result(tmp_path / "r.zarr", allow_incomplete=True).attrs["complete"]
    result = su.unmix(scene, tmp_path / "r.zarr", **options)
    np.testing.assert_array_equal(result.cover, by_class.cover)
    np.testing.assert_array_equal(result.cover_std, by_class.cover_std)


def test_a_geotiff_of_classes_leads_with_cover(tmp_path):
    placed = make_scene((20, 30), n_bands=N_BANDS, n_endmembers=3).reflectance
    result = su.unmix(placed, tmp_path / "r.tif", endmembers=library(), classes="kind")
    with rasterio.open(tmp_path / "r.tif") as raster:
        assert all(name in text for name, text in zip(NAMES, raster.descriptions, strict=False))
        np.testing.assert_array_equal(raster.read([1, 2, 3]), result.cover)


def test_plain_endmembers_get_cover_only_if_asked(scene):
    spectra = np.vstack([TYPICAL, np.zeros(N_BANDS)])
    assert "cover" not in su.unmix(scene, endmembers=spectra)
    result = su.unmix(scene, endmembers=spectra, maps=["cover", "dominant", "abundance"])
    assert "rmse" not in result
    assert result.material_of.values[-1] == "shade"
    lit = result.abundance.values[:3]
    np.testing.assert_allclose(result.cover, lit / lit.sum(axis=0), atol=1e-5)
    assert result.dominant[30, [5, 30, 55]].values.tolist() == [0, 1, 2]


@pytest.mark.parametrize("level", [0, 1e-6])
def test_an_endmember_that_is_all_but_zero_acts_as_zero(scene, level):
    spectra = np.vstack([TYPICAL, np.full(N_BANDS, level)])
    maps = su.map_abundances(scene, spectra, brightness="free").compute()
    assert maps.abundance[3].max() == 0
    assert maps.brightness.max() < 1.5


def test_a_library_with_classes_says_so(scene):
    with pytest.raises(su.UnmixError, match=r"kind \(3 classes\).*--classes"):
        su.unmix(scene, endmembers=library(66))
    with pytest.warns(su.UnmixWarning, match=r"kind \(3 classes\).*--classes"):
        su.map_abundances(scene, library(6))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda spectra: spectra, {"classes": "sort"}, "no column 'sort'.*'kind'"),
        (lambda spectra: spectra, {"classes": {"a": ["nothing"]}}, "Class 'a' lists"),
        (lambda spectra: spectra, {"classes": 3}, "column or a mapping"),
        (
            lambda spectra: spectra * (spectra.kind != "third"),
            {"classes": "kind"},
            "'third' has no",
        ),
        (lambda spectra: library(5001), {"classes": "kind"}, "5,001 spectra.*5,000"),
        (
            lambda spectra: spectra,
            {"classes": "kind", "maps": ["covers"]},
            "one or more of .*cover,",
        ),
    ],
)
def test_bad_input(scene, change, options, message):
    with pytest.raises(su.UnmixError, match=message):
        su.unmix(scene, endmembers=change(library()), **options)


def test_added_shade_keeps_no_match_of_the_spectrum_it_was_copied_from():
    truth = make_scene((40, 50), n_bands=N_BANDS, n_endmembers=3)
    named = su.unmix(truth.reflectance, library=truth.spectra).spectra
    shade = xr.zeros_like(named[:1]).assign_coords(endmember=["shade"])
    maps = su.map_abundances(truth.reflectance, xr.concat([named, shade], "endmember"))
    assert maps.match.values.tolist() == [*named.match.values, ""]
    assert maps.match_angle.isnull().values.tolist() == [False, False, False, True]


def test_classes_are_summed_by_the_name_of_a_column():
    truth = make_scene((30, 40), n_bands=N_BANDS, n_endmembers=3)
    spectra = truth.spectra.assign_coords(level=("endmember", ["a", "a", "b"]))
    with pytest.warns(su.UnmixWarning, match="--classes"):
        result = su.unmix(truth.reflectance, endmembers=spectra)
    summed = result.unmix.sum_classes("level").abundance
    assert summed.endmember.values.tolist() == ["a", "b"]
    np.testing.assert_allclose(summed[0], result.abundance[0] + result.abundance[1], atol=1e-6)
