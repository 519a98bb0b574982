import numpy as np
import pytest
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from scene_unmix import UnmixError, UnmixWarning
from scene_unmix.pipeline.summing import summary
from scene_unmix.pipeline.summing.summary import summarise
from scene_unmix.pipeline.tiles.cluster import connect
from scene_unmix.scenes.places.grid import Grid

EARTH_M2 = 510_065_621.724e6  # The surface of the WGS 84 ellipsoid.


def make_maps(shape=(23, 31), crs=None, transform=None, holes=0.2):
    rng = np.random.default_rng(0)
    maps = xr.Dataset(
        {
            "abundance": (("y", "x", "endmember"), rng.dirichlet([1, 2, 3], shape)),
            "rmse": (("y", "x"), rng.random(shape)),
        },
        coords={"endmember": ["a", "b", "c"]},
    ).transpose("endmember", "y", "x")
    maps = maps.where(xr.DataArray(rng.random(shape) >= holes, dims=("y", "x")))
    return Grid(crs and CRS.from_user_input(crs), transform).attach(maps)


@pytest.mark.parametrize("chunks", [None, {"y": 5, "x": 7}, {"endmember": 1, "x": (1, 2, 28)}])
def test_cells_and_totals_match_plain_xarray_however_the_maps_are_chunked(chunks, monkeypatch):
    monkeypatch.setattr(summary, "MAX_CELLS", 8)
    maps = make_maps()
    reduced = summarise(maps if chunks is None else maps.chunk(chunks))

    for name, cells in maps.coarsen(y=4, x=4, boundary="pad").mean().items():
        np.testing.assert_allclose(reduced.maps[name], cells, rtol=1e-5)
    valid = maps.abundance.values[:, maps.rmse.notnull()]
    np.testing.assert_allclose(reduced.tables["abundance"]["share"], valid.mean(axis=1), rtol=1e-6)
    np.testing.assert_allclose(reduced.tables["abundance"]["pixels"], valid.sum(axis=1), rtol=1e-6)
    leads = np.bincount(valid.argmax(axis=0)) / valid.shape[1]
    np.testing.assert_allclose(reduced.tables["abundance"]["dominant_share"], leads)
    assert reduced.means["rmse"] == pytest.approx(maps.rmse.mean().item())
    assert reduced.worst_pixel == divmod(np.nanargmax(maps.rmse), maps.sizes["x"])


def test_a_cluster_gives_the_same_table():
    maps = make_maps().chunk(y=10)
    local = summarise(maps).tables["abundance"]
    with connect(workers=1):
        assert summarise(maps).tables["abundance"].equals(local)


@pytest.mark.parametrize(
    ("crs", "transform", "pixel_area"),
    [
        ("EPSG:32633", Affine(30, 0, 4e5, 0, -30, 58e5), 900),
        ("EPSG:32633", Affine(30, 0, 4e5, 0, -30, 58e5) @ Affine.rotation(25), 900),
        ("EPSG:2263", Affine(10, 0, 1e6, 0, -10, 2e5), (10 * 1200 / 3937) ** 2),  # US feet.
        ("EPSG:27572", Affine(30, 0, 6e5, 0, -30, 22e5), 900),  # Its latitudes are in grads.
        ("EPSG:3857", Affine(2, 0, 0, 0, -2, 8399737.89), 1.0034),  # 60° N: half size each way.
        (None, None, np.nan),
        (None, Affine(30, 0, 0, 0, -30, 0), np.nan),
    ],
)
def test_area_is_ground_area(crs, transform, pixel_area):
    table = summarise(make_maps(crs=crs, transform=transform)).tables["abundance"]
    np.testing.assert_allclose(table["area_m2"], table["pixels"] * pixel_area, rtol=1e-4)


def test_a_global_grid_in_degrees_covers_the_earth():
    maps = make_maps((180, 360), "EPSG:4326", Affine(1, 0, -180, 0, -1, 90), holes=0)
    assert summarise(maps).tables["abundance"]["area_m2"].sum() == pytest.approx(EARTH_M2, rel=1e-4)


def test_thinned_maps_stand_for_the_same_ground():
    maps = make_maps((20, 30), "EPSG:32633", Affine(30, 0, 4e5, 0, -30, 58e5), holes=0)
    assert summarise(maps.thin(y=2, x=3)).tables["abundance"]["area_m2"].sum() == pytest.approx(
        600 * 900
    )


def test_an_unfinished_result_with_no_tile_yet_warns_and_has_no_shares():
    with pytest.warns(UnmixWarning, match="unfinished"):
        reduced = summarise(make_maps(holes=1).assign_attrs(complete=0))
    assert reduced.tables["abundance"]["share"].isna().all()
    assert (reduced.n_valid, reduced.worst_pixel) == (0, None)


def test_what_is_no_result_is_refused():
    with pytest.raises(UnmixError, match="needs the variable 'abundance'"):
        summarise(make_maps().rename(abundance="a", rmse="b"))
    with pytest.raises(UnmixError, match="Select with a list"):
        summarise(make_maps().sel(endmember="a"))
