import numpy as np
import pytest
import xarray as xr

import scene_unmix as su


def pieces(line):
    """The x values of each unbroken stretch of a line."""
    x = np.asarray(line.get_xdata())
    return [part[np.isfinite(part)].tolist() for part in np.split(x, np.flatnonzero(np.isnan(x)))]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("bands", "wavelengths", "expected"),
    [
        ([1, 2, 4, 5], None, [[1, 2], [4, 5]]),
        ([1, 2, 4, 5], [410, 420, 440, 450], [[410, 420], [440, 450]]),
        (range(1, 7), [410, 420, 430, 900, 910, 920], [[410, 420, 430], [900, 910, 920]]),
        (range(1, 7), [410, 420, 430, 425, 435, 445], [[410, 420, 430], [425, 435, 445]]),
        (range(1, 7), [460, 450, 440, 430, 420, 410], [[410, 420, 430, 440, 450, 460]]),
    ],
    ids=["numbers only", "dropped", "never stored", "two detectors", "descending"],
)
def test_spectra_break_where_bands_are_missing(bands, wavelengths, expected):
    spectra = xr.DataArray(np.ones((1, len(bands))), {"band": list(bands)}, ("endmember", "band"))
    if wavelengths:
        spectra.coords["wavelength"] = ("band", wavelengths)
    ax = spectra.unmix.plot_spectra()
    assert pieces(ax.lines[0]) == expected
    assert ax.get_xlabel() == ("Wavelength (nm)" if wavelengths else "Band (number)")


def test_a_band_between_two_gaps_is_a_dot(truth):
    line = truth.spectra.drop_sel(band=[9, 11]).unmix.plot_spectra().lines[0]
    assert line.get_xdata()[line.get_markevery()] == pytest.approx(truth.wavelength.values[9:10])


@pytest.mark.parametrize("brightness", ["fixed", "free"])
def test_a_pixel_is_drawn_beside_a_fit_that_gives_the_stored_residual(truth, brightness):
    scene = 0.8 * truth.reflectance
    maps = su.map_abundances(scene, truth.spectra, brightness=brightness)
    measured, fit = (
        line.get_ydata() for line in maps.unmix.plot_pixel(20, 25, scene=scene).lines[:2]
    )
    np.testing.assert_array_equal(measured, scene[:, 20, 25])
    assert np.sqrt(np.mean((measured - fit) ** 2)) == pytest.approx(float(maps.rmse[20, 25]), 1e-3)


def test_the_default_pixel_is_the_worst_and_comes_from_the_recorded_scene(stored, tmp_path):
    row, col = divmod(np.nanargmax(stored.rmse), stored.sizes["x"])
    ax = stored.unmix.plot_pixel()
    assert ax.get_title("left").startswith(f"Row {row}, column {col}")
    assert legend(ax)[:2] == ["measured", "fit"]


def test_without_its_scene_a_pixel_shows_only_the_fit(result):
    ax = result.unmix.plot_pixel(20, 25)
    assert "without the scene" in ax.get_title("left")
    assert "measured" not in legend(ax)


def test_a_wrong_pixel_or_scene_is_refused(truth, result):
    for row, col, scene, message in [
        (40, 0, None, "from 0 to 39"),
        (5, None, None, "no pixel"),
        (0, 0, None, "holds no data"),
        (20, 25, truth.reflectance[:, :30], "30 × 50"),
        (20, 25, truth.reflectance * 2, "result records"),
    ]:
        with pytest.raises(su.UnmixError, match=message):
            result.unmix.plot_pixel(row, col, scene=scene)


def test_counts_ring_the_number_in_use(result):
    ax = result.unmix.plot_counts()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.attrs["rmse_by_count"])
    assert ax.collections[0].get_offsets()[0, 0] == 3


def test_given_endmembers_have_no_counts(stored):
    with pytest.raises(su.UnmixError, match="find_endmembers"):
        stored.unmix.plot_counts()
