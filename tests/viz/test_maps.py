import numpy as np
import pytest
from affine import Affine
from matplotlib import pyplot
from matplotlib.colors import to_hex
from rasterio.crs import CRS

import scene_unmix as su
from scene_unmix.pipeline.summing import summary
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.viz import colour_view
from tests.scenes.formats.writers import emit

NORTH_UP = Affine(2, 0, 510_000, 0, -2, 5_006_000)


def on_grid(result, crs, transform):
    bare = result.drop_vars(["x", "y", "spatial_ref"])
    return Grid(crs and CRS.from_epsg(crs), transform).attach(bare)


def rendered_colours(ax, points):
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    return [to_hex(picture[int(y), int(x)] / 255) for x, y in ax.transData.transform(points)]


def subtitle(ax):
    return ax.texts[0].get_text()


@pytest.mark.parametrize("max_cells", [1000, 25])
@pytest.mark.parametrize(
    ("crs", "transform", "label"),
    [
        (32632, NORTH_UP, "Easting (m)"),
        (32632, NORTH_UP @ Affine.rotation(35), "Easting (m)"),
        (32632, NORTH_UP @ Affine.scale(1, -1), "Easting (m)"),
        (4326, Affine(0.01, 0, 9, 0, -0.01, 60), "Longitude (°)"),
        (None, None, "Column (pixels)"),
    ],
)
def test_each_material_is_drawn_where_it_lies_in_the_colour_of_its_spectrum(
    result, crs, transform, label, max_cells, monkeypatch
):
    monkeypatch.setattr(summary, "MAX_CELLS", max_cells)
    interior = result.abundance.rolling(y=3, x=3, center=True).min().argmax(("y", "x"))
    centres = zip(interior["x"].values + 0.5, interior["y"].values + 0.5, strict=True)
    points = [(transform or Affine.translation(-0.5, -0.5)) @ centre for centre in centres]

    ax = on_grid(result, crs, transform).unmix.plot_dominant()
    lines = result.unmix.plot_spectra().lines
    assert rendered_colours(ax, points) == [to_hex(line.get_color()) for line in lines]
    assert ax.get_xlabel() == label


def test_abundances_fill_the_given_axes_and_end_in_each_endmembers_colour(result):
    figure, axes = pyplot.subplots(2, 2)
    assert result.unmix.plot_abundances(axes=axes) is figure
    lines = result.unmix.plot_spectra().lines
    for ax, line, layer in zip(axes.flat, lines, result.abundance, strict=False):
        np.testing.assert_allclose(ax.images[0].get_array().filled(np.nan), layer)
        assert to_hex(ax.images[0].to_rgba(1.0)) == to_hex(line.get_color())
    with pytest.raises(su.UnmixError, match="need 3 axes"):
        result.unmix.plot_abundances(axes=axes[0])


def test_the_residual_angle_is_in_degrees(result):
    drawn = result.unmix.plot_residual("angle").images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(drawn, np.degrees(result.angle), rtol=1e-5)
    with pytest.raises(su.UnmixError, match="rmse"):
        result.unmix.plot_residual("brightness")


def test_source_pixels_are_marked_only_on_the_grid_where_they_were_found(result):
    marks = [mark.get_offsets()[0] for mark in result.unmix.plot_scene().collections]
    np.testing.assert_allclose(marks, np.c_[result.x[result.col], result.y[result.row]])
    assert not result.isel(y=slice(None, None, -1)).unmix.plot_scene().collections


def test_the_view_from_the_fit_is_labelled_and_resembles_the_scene(truth, result):
    real, rebuilt = (result.unmix.plot_scene(scene) for scene in (truth.reflectance, None))
    assert real.get_title("left") == "True colour"
    assert ("fit" in subtitle(real), "fit" in subtitle(rebuilt)) == (False, True)
    difference = real.images[0].get_array().astype(float) - rebuilt.images[0].get_array()
    assert np.abs(difference).mean() < 15


def test_a_scene_without_visible_bands_is_in_false_colour(result):
    for maps in (result.isel(band=slice(20, None)), result.drop_vars("wavelength")):
        assert maps.unmix.plot_scene().get_title("left") == "False colour"


def test_the_recorded_scene_is_read_unless_it_is_large_changed_or_gone(
    truth, stored, tmp_path, monkeypatch
):
    assert "fit" not in subtitle(stored.unmix.plot_scene())
    with monkeypatch.context() as patch:
        patch.setattr(colour_view, "_LARGEST_REREAD", 1000)
        assert "fit" in subtitle(stored.unmix.plot_scene())
    (tmp_path / "scene.nc").unlink()
    assert "fit" in subtitle(stored.unmix.plot_scene())
    (truth.reflectance * 2).to_netcdf(tmp_path / "scene.nc")
    assert "fit" in subtitle(stored.unmix.plot_scene())


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.filterwarnings("ignore:.*of the pixels fit poorly")
def test_an_emit_scene_is_pictured_on_the_map_grid_of_its_result(tmp_path):
    placed = su.unmix(emit(tmp_path), n_endmembers=2)
    ax = placed.unmix.plot_scene()
    assert "fit" not in subtitle(ax)
    np.testing.assert_array_equal(ax.images[0].get_array()[..., 3] > 0, placed.rmse.notnull())
    assert "measured" in placed.unmix.plot_pixel().get_title("left")


@pytest.mark.parametrize("size", [1, 4])
def test_a_masked_cloud_does_not_darken_the_colour_view(truth, size):
    clouds = np.indices((40, 50))[0] < 10
    scene = truth.reflectance.where(~clouds, 5)
    result = su.unmix(scene, endmembers=truth.spectra, mask=clouds)
    reduced = summary.summarise(result, size)
    view = colour_view.colour_view(
        result, reduced, colour_view.scene_at_hand(result, reduced, scene)
    )
    assert np.nanmax(view.rgb[12 // size :]) == 1
