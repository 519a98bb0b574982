import json

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
import xarray as xr
from affine import Affine
from distributed import Client, get_task_stream
from rasterio.crs import CRS
from rasterio.features import geometry_mask
from typer.testing import CliRunner

import scene_unmix as su
from scene_unmix.cli import app
from scene_unmix.pipeline.picking.shapes import _runs
from scene_unmix.pipeline.picking.thinning import count_pixels, thin
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.scenes.places.lookup_table import LookupTable
from scene_unmix.storage import Location

TRANSFORM = Affine(30, 0, 400_000, 0, -30, 5_800_000) @ Affine.rotation(20)
GRID = Grid(CRS.from_epsg(32633), TRANSFORM)
VALUES = np.random.default_rng(0).uniform(0.1, 0.9, (6, 20, 30)).astype("f4")
VALUES[:, 15:, :5] = np.nan
# In columns and rows.
POND, ROOF = shapely.Point(7.5, 2.5), shapely.box(20.2, 10.2, 21.9, 12.1)
PIXELS = [(2, 7), (10, 20), (10, 21), (11, 20), (11, 21)]
EMPTY, OUTSIDE = shapely.Point(1.5, 17.5), shapely.box(40, 0, 45, 5)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make_scene(values=VALUES):
    coords = {"wavelength": ("band", np.arange(400.0, 1000.0, 100.0))}
    return GRID.attach(xr.DataArray(values, coords, ("band", "y", "x")))


def save(name, shapes, crs="EPSG:4326", layer=None, **columns):
    move = pyproj.Transformer.from_crs(GRID.crs, crs, always_xy=True).transform
    moved = shapely.transform(shapes, lambda xy: np.column_stack(move(*TRANSFORM @ tuple(xy.T))))
    cells = [np.array(c, dtype=int if isinstance(c[0], int) else object) for c in columns.values()]
    pyogrio.raw.write(
        name,
        shapely.to_wkb(moved),
        cells,
        [*columns],
        crs=crs,
        layer=layer,
        geometry_type="Unknown",
    )
    return name


def assert_pixels(library, pixels=PIXELS):
    assert list(zip(library.row.values, library.col.values, strict=True)) == pixels
    np.testing.assert_array_equal(library, [VALUES[:, row, col] for row, col in pixels])


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", "EPSG:4326"), ("a.gpkg", "EPSG:3035"), ("a.shp", "EPSG:32632")]
)
def test_shapes_in_any_crs_give_their_pixels_and_attributes(name, crs):
    pond = POND.buffer(0.1) if name == "a.shp" else POND  # A Shapefile has one kind of shape.
    save(name, [pond, ROOF], crs, material=["Gewässer", "roof"], plot=[7, 8])
    library = su.spectra_at(make_scene(), name, classes="material")
    assert_pixels(library)
    assert library.material.values.tolist() == ["Gewässer"] + ["roof"] * 4
    assert library["plot"].values.tolist() == [7, 8, 8, 8, 8]
    assert library.endmember.values.tolist()[:2] == ["Gewässer", "roof 1"]


def test_every_layer_is_read_in_its_own_crs():
    save("a.gpkg", [POND], layer="ponds")
    save("a.gpkg", [ROOF], "EPSG:3035", layer="roofs")
    assert_pixels(library := su.spectra_at(make_scene(), "a.gpkg", "source_layer"))
    assert library.source_layer.values.tolist() == ["ponds"] + ["roofs"] * 4


def test_a_shapefile_with_no_crs_is_taken_to_be_in_the_scenes(tmp_path):
    save("a.shp", [ROOF], "EPSG:32633")
    (tmp_path / "a.prj").unlink()
    with pytest.warns(su.UnmixWarning, match="no CRS"):
        assert_pixels(su.spectra_at(make_scene(), "a.shp"), PIXELS[1:])


def test_a_shapefile_at_a_url(tmp_path):
    save("a.shp", [ROOF])
    for file in tmp_path.iterdir():
        Location(f"memory://places/{file.name}").upload(file)
    assert_pixels(su.spectra_at(make_scene(), "memory://places/a.shp"), PIXELS[1:])


@pytest.mark.filterwarnings("ignore:.*of the pixels fit poorly")
def test_the_library_maps_its_own_pixels_whatever_its_columns_are_called():
    table = pd.DataFrame(PIXELS[:3], columns=["row", "col"])
    table = table.assign(rmse="a", material="b", x="c", crs="d")
    result = su.unmix(make_scene(), "a.zarr", endmembers=su.spectra_at(make_scene(), table))
    np.testing.assert_allclose(result.abundance[:, 10, 20], [0, 1, 0], atol=1e-5)
    assert result.rmse_label.values.tolist() == ["a"] * 3


def test_rows_and_columns_in_each_form(tmp_path):
    kinds = ["pond"] + ["roof"] * 4
    table = pd.DataFrame(PIXELS, columns=["Row", "column"]).assign(**{"class": kinds})
    (tmp_path / "a.csv").write_text("Site 4\n" + table.to_csv(sep=";"), encoding="utf-16")
    for places, classes in [
        (PIXELS, kinds),
        (tuple(np.transpose(PIXELS)), kinds),
        ({"pond": PIXELS[0], "roof": PIXELS[1:]}, None),
        (table, "class"),
        ("a.csv", "class"),
    ]:
        assert_pixels(library := su.spectra_at(make_scene(), places, classes))
        assert library["class"].values.tolist() == kinds


def test_only_the_tiles_with_places_are_read():
    read = []

    def note(block, block_id=None):
        read.append(block_id[1:])
        return block

    scene = make_scene().chunk(y=5, x=5)
    scene.data = scene.data.map_blocks(note, meta=VALUES)
    assert_pixels(su.spectra_at(scene, PIXELS, chunks=5))
    assert sorted(read) == [(0, 1), (2, 4)]


def test_the_pixels_are_read_on_a_cluster():
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(**options) as client, get_task_stream(client) as tasks:
        assert_pixels(su.spectra_at(make_scene(), PIXELS, chunks=5))
    assert tasks.data


def test_places_on_the_map_are_found_through_a_lookup_table():
    scene = su.open_scene(VALUES, band_axis=0)
    scene = su.open_scene(scene.assign_coords(y=np.arange(20), x=np.arange(30)))
    rows, cols = np.indices((20, 30))
    LookupTable(20 - rows, 30 - cols, np.s_[0:20, 0:30], GRID).attach(scene)
    library = su.spectra_at(scene, save("a.gpkg", [POND, ROOF]))
    assert_pixels(library, [(17, 22), (8, 8), (8, 9), (9, 8), (9, 9)])

    rows[2, 7] = 20  # The sensor did not see the pond.
    LookupTable(20 - rows, 30 - cols, np.s_[0:20, 0:30], GRID).attach(scene)
    with pytest.warns(su.UnmixWarning, match="Left out 1 pixels that hold no data"):
        assert_pixels(su.spectra_at(scene, "a.gpkg"), [(8, 8), (8, 9), (9, 8), (9, 9)])


def test_what_is_left_out_is_reported():
    values = VALUES.copy()
    values[3] = np.nan
    save("a.gpkg", [POND, OUTSIDE, EMPTY, ROOF], kind=["a", "a", "a", None])
    with pytest.warns(su.UnmixWarning) as said:
        library = su.spectra_at(make_scene(values), "a.gpkg", "kind")
    assert library.band.values.tolist() == [1, 2, 3, 5, 6]
    assert library.endmember.values.tolist() == ["a"]
    parts = [
        "2), which lie outside",
        "4), which have no class",
        "1 pixels",
        "constant in the scene: 4",
    ]
    assert all(part in str(note.message) for part, note in zip(parts, said, strict=True))


@pytest.mark.parametrize(
    ("shapes", "classes", "message"),
    [
        ([OUTSIDE, OUTSIDE], None, r"Every place .* outside the scene.* in WGS 84.*EPSG:32633"),
        ([POND, ROOF], "Kind", "no column 'Kind'. Choose one of 'kind'"),
        ([POND, OUTSIDE], "kind", "class 'b': its places lie outside"),
        ([EMPTY, POND], "kind", "class 'a': its places lie where the scene has no data"),
        ([EMPTY, EMPTY], None, "no data there"),
        ([POND, ROOF], ["a"], "one class for each of the 2 places"),
    ],
)
def test_bad_shapes_are_refused(shapes, classes, message):
    with pytest.raises(su.UnmixError, match=message):
        su.spectra_at(make_scene(), save("a.geojson", shapes, kind=["a", "b"]), classes)


def test_other_bad_places_are_refused(tmp_path):
    point = {"type": "Point", "coordinates": TRANSFORM @ (5, 5)}  # GeoJSON is in degrees.
    (tmp_path / "metres.geojson").write_text(json.dumps(point))
    (tmp_path / "cut.geojson").write_text(json.dumps(point)[:-9])
    shapefile = tmp_path / save("cut.shp", [ROOF, ROOF])
    shapefile.write_bytes(shapefile.read_bytes()[:-30])
    for places, message in [
        (shapefile, r"cut\.shp is cut short"),
        ([(2, 30)], "row 2, column 30.*from 0 to 29"),
        ([(-1, 3), (0.5, 3)], "2 of the 2 places"),
        ([[1, 2, 3], [4, 5, 6]], "pairs of"),
        ("metres.geojson", "outside the scene.*states the CRS"),
        ("cut.geojson", r"Cannot read the places in .*cut\.geojson"),
        ("absent.gpkg", "does not exist"),
    ]:
        with pytest.raises(su.UnmixError, match=message):
            su.spectra_at(make_scene(), places)
    with pytest.raises(su.UnmixError, match="Give rows and columns"):
        su.spectra_at(VALUES, "metres.geojson", band_axis=0)


def test_polygons_take_the_pixels_that_gdal_burns():
    rng = np.random.default_rng(0)
    for _ in range(20):
        polygon = shapely.Polygon(rng.uniform(-5, 35, (7, 2))).buffer(1) - POND.buffer(2.2)
        found = np.zeros((20, 30), bool)
        for part in shapely.get_parts(polygon):
            expected = geometry_mask([part], found.shape, Affine.identity(), invert=True)
            found[:] = False
            for row, start, stop in _runs(part, found.shape):
                found[row, start:stop] = True
            assert np.array_equal(found, expected) or not expected.any()
    line = _runs(shapely.LineString([(-9, 2.5), (3.5, 2.5)]), (20, 30))
    assert line[:, :2].tolist() == [[2, 0], [2, 1], [2, 2], [2, 3]]


def test_huge_polygons_are_thinned_evenly_and_small_ones_are_whole():
    boxes = [shapely.box(0, 0, side, side) for side in (100_000, 1000, 3, 1000)]
    runs = [_runs(box, (10**6, 10**6)) for box in boxes]
    picks = thin(runs, np.array([*map(count_pixels, runs)]), np.array([*"abbb"]), 5000)
    assert np.bincount(picks[:, 0]).tolist() == [2500, 1246, 9, 1245]
    assert len(np.unique(picks, axis=0)) == 5000
    cells = np.histogram2d(*picks[:2500, 1:].T, bins=5, range=[(0, 100_000)] * 2)[0]
    assert abs(cells - 100).max() <= 5


def test_the_command_saves_a_library_with_its_classes(monkeypatch):
    monkeypatch.setattr("scene_unmix.pipeline.picking.spectra.MAX_SPECTRA", 3)
    make_scene().rio.to_raster("scene.tif", recalc_transform=False)
    save("a.gpkg", [POND, ROOF], kind=["=pond", "roof"], code=[7, 8])
    words = "spectra scene.tif --places a.gpkg --classes kind -o a.csv"
    outcome = CliRunner().invoke(app, words)
    assert outcome.exit_code == 0, outcome.output
    assert "=pond: 1, roof: 2" in outcome.stdout
    assert "hold 5 pixels" in outcome.stderr
    library = su.read_library("a.csv")
    assert library.kind.values.tolist() == ["=pond", "roof", "roof"]
    assert library.code.values.tolist() == ["7", "8", "8"]
    np.testing.assert_array_equal(library[0], VALUES[:, 2, 7])
    assert CliRunner().invoke(app, words).exit_code == 2
