import copy
import json
from contextlib import nullcontext
from urllib.parse import urlsplit

import numpy as np
import pystac
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import scene_unmix as su
from scene_unmix.collections.stac.assets import assets_of, usual_assets
from scene_unmix.collections.stac.documents import Document, find_items
from scene_unmix.storage import Location
from tests.collections import catalogues
from tests.collections.catalogues import BANDS, OFFSET, SCALE, SIDE, item, save
from tests.collections.surveys import CRS, GRID, library, write
from tests.services.http import Server, files_in

SECRET = "sig=Zq8hush1234"
DAYS = ("2024-03-15", "2024-06-15")


def run(source, output=None, **options):
    return su.unmix(source, output, endmembers=library(BANDS), **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A catalogue of two tiles on two days, and the same as plain cubes."""
    folder, items = tmp_path_factory.mktemp("stac"), []
    for number, (day, left) in enumerate((day, left) for day in DAYS for left in (0, SIDE)):
        content, values = item(folder, f"item{number}", day, (left, 0))
        grid = GRID @ GRID.translation(left, 0)
        write(folder / f"by_hand_{left}_{day}.tif", values, CRS, grid)
        items.append(content)
    catalogues.catalogue(folder, items)
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with Server(files_in(folder)) as server:
        yield server


@pytest.fixture(scope="module")
def by_hand(folder):
    return run(folder / "by_hand*", by_date=True).abundance


def check_same(result, by_hand):
    assert_allclose(result.abundance, by_hand, atol=1e-5)
    assert result.rio.transform() == by_hand.rio.transform()
    assert result.rio.crs == CRS
    assert_array_equal(result.time.astype("M8[D]"), by_hand.time)


@pytest.mark.parametrize("split", [True, False], ids=["an asset a band", "one cube"])
@pytest.mark.parametrize("version", ["1.0.0", "1.1.0"])
@pytest.mark.filterwarnings("ignore:.*bands have pixels of 30 to 60")
def test_an_item_gives_its_bands_packing_and_grid(tmp_path, version, split):
    content, values = item(tmp_path, "a", DAYS[0], version=version, split=split, coarse=[4] * split)
    scene = su.open_scene(save(tmp_path / "a.json", content), chunks=7)
    assert_allclose(scene, values, atol=1e-7)
    assert_allclose(scene.wavelength, library(BANDS).wavelength)
    assert scene.band_name.values.tolist() == [f"B{n + 1}" for n in range(BANDS)]
    assert scene.rio.transform() == GRID


def test_a_served_catalogue_is_its_files(server, by_hand):
    check_same(run(f"{server.url}/catalog.json", by_date=True), by_hand)


def test_pystac_objects_and_lists_of_items(folder, by_hand, tmp_path):
    tree = pystac.read_file(folder / "catalog.json")
    items = list(pystac.read_file(folder / "catalog.json").get_items(recursive=True))[:4]
    pystac.ItemCollection(items).save_object(str(tmp_path / "search.json"))
    for source in (tree, iter(items), pystac.ItemCollection(items), tmp_path / "search.json"):
        check_same(run(source, by_date=True), by_hand)
    assert len(find_items(str(folder / "item*.json"), None)) == 4


@pytest.fixture
def items(folder):
    return [pystac.read_file(folder / f"item{n}.json") for n in range(4)]


@pytest.mark.filterwarnings("ignore::Warning:(odc|rasterio)")
def test_an_array_from_odc_stac(items, by_hand):
    import odc.stac

    names = [f"B{n + 1}" for n in range(BANDS)]
    bands = odc.stac.load(items, names, chunks={}, groupby="solar_day")
    for band in bands.values():  # odc-stac leaves the values as they are stored.
        band.attrs.update(scale_factor=SCALE, add_offset=OFFSET)
    check_same(run(bands, wavelengths=library(BANDS).wavelength), by_hand)


@pytest.mark.filterwarnings("ignore::Warning:(stackstac|rasterio)")
def test_an_array_from_stackstac(items, by_hand):
    stackstac = pytest.importorskip("stackstac")
    for one in items:
        one.make_asset_hrefs_absolute()
    names = [f"B{n + 1}" for n in range(BANDS)]
    stack = stackstac.stack(items, names, epsg=32632, resolution=30, bounds=by_hand.rio.bounds())
    check_same(run(stack.where(stack < 6)), by_hand)  # It takes nodata only from the files.


def test_signed_links_work_and_stay_secret(folder, tmp_path):
    content = json.loads((folder / "item0.json").read_text())
    with Server(files_in(folder)) as server:
        server.fault = lambda request: None if request.target.endswith(SECRET) else 403
        for asset in content["assets"].values():
            asset["href"] = f"{server.url}/{asset['href'][2:]}?{SECRET}"
        for number, source in enumerate((content, f"{server.url}/item0.json?{SECRET}")):
            assert run(source, tmp_path / f"{number}.zarr").attrs["n_valid"] == SIDE**2 - 1
        content["assets"]["B2"]["href"] = f"{server.url}/gone.tif?{SECRET}"
        with pytest.raises(su.UnmixError, match=r"gone.tif") as refusal:
            su.open_scene(content)
    written = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert b"hush" not in written + str(refusal.value).encode()


def test_a_remote_catalogue_reads_no_local_file(tmp_path):
    content, _ = item(tmp_path, "a", DAYS[0], split=False)
    file = tmp_path / "a_cube.tif"
    with Server(files_in(tmp_path)) as server:
        for href, message in [(file.as_uri(), "may not name local"), (str(file), "does not exist")]:
            content["assets"]["cube"]["href"] = href
            save(tmp_path / "a.json", content)
            for source in (f"{server.url}/a.json", pystac.read_file(f"{server.url}/a.json")):
                with pytest.raises(su.UnmixError, match=message):
                    su.open_scene(source)
        content["links"] = [{"rel": "self", "href": (tmp_path / "a.json").as_uri()}]
        save(tmp_path / "all.json", {"type": "FeatureCollection", "features": [content]})
        with pytest.raises(su.UnmixError, match="may not name local"):
            su.open_scene(f"{server.url}/all.json")
    in_bucket = Document({}, Location("s3://bucket/a/b.json"), None)
    assert in_bucket.resolve("../../../c.tif").name == "s3://bucket/c.tif"


def test_pages_of_an_api_are_followed(folder, server):
    pages = [json.loads((folder / f"item{n}.json").read_text()) for n in (0, 1)]
    onwards = [{"rel": "next", "href": "page2"}]
    save(folder / "items", {"type": "FeatureCollection", "features": pages[:1], "links": onwards})
    save(folder / "page2", {"type": "FeatureCollection", "features": pages[1:]})
    assert su.open_scene(f"{server.url}/items").shape == (BANDS, SIDE, 2 * SIDE)


def test_assets_are_chosen_by_name(folder):
    scene = su.open_scene(folder / "item0.json", variable="B3,B1")
    assert_array_equal(scene, su.open_scene(folder / "item0.json")[[2, 0]])
    with pytest.raises(su.UnmixError, match=r"lacks some of the assets .* B6, B5"):
        su.open_scene(folder / "item0.json", variable="B3,B9")


def test_each_item_is_masked_by_its_own_asset(tmp_path):
    items = []
    for number, day in enumerate(DAYS):
        content, _ = item(tmp_path, f"i{number}", day, split=False)
        classes = np.full((1, SIDE // 2, SIDE // 2), 4, "u1")
        classes[0, 5 + number] = 9
        write(tmp_path / f"scl{number}.tif", classes, CRS, GRID @ GRID.scale(2))
        content["assets"]["scl"] = {"href": f"scl{number}.tif", "roles": ["data"]}
        items.append(save(tmp_path / f"i{number}.json", content))
    options = {"mask": "scl", "mask_layers": "cloud high probability"}
    hidden = su.open_scene(items, by_date=True, **options).isnull().all(("band", "x"))
    assert [np.flatnonzero(rows).tolist() for rows in hidden] == [[10, 11], [12, 13]]
    assert_array_equal(su.open_scene(items[1], **options).isnull().all(("band", "x")), hidden[1])
    with pytest.raises(su.UnmixError, match=r"--mask-layers .* 'thin cirrus'"):
        su.open_scene(items, by_date=True, mask="scl")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda one: one.pop("assets"), "Cannot understand .*a.json"),
        (lambda one: one["assets"]["cube"]["eo:bands"].pop(), "lists of bands differ"),
        (
            lambda one: [one["assets"]["cube"][k].append({}) for k in ("eo:bands", "raster:bands")],
            "has 6 bands, but .* 7",
        ),
        (lambda one: one["properties"].update({"proj:epsg": 32633}), "different places"),
        (lambda one: one["assets"].update(b=copy.copy(one["assets"]["cube"])), "same bands in"),
        (lambda one: one.update(type="Catalog"), "lists no STAC items"),
    ],
)
def test_items_that_are_broken_or_unclear(tmp_path, change, message):
    content, _ = item(tmp_path, "a", DAYS[0], split=False)
    change(content)
    with pytest.raises(su.UnmixError, match=message):
        su.open_scene(save(tmp_path / "a.json", content))


def test_the_bands_of_a_real_sentinel_2_item(data):
    (real,) = find_items(next((data / "stac").glob("*.json")), None)
    chosen = usual_assets(real, assets_of(real))
    assert [asset.key for asset in chosen] == [
        *("coastal", "blue", "green", "red", "rededge1", "rededge2", "rededge3", "nir", "nir08"),
        *("nir09", "swir16", "swir22"),
    ]
    assert {(asset.bands[0]["scale"], asset.bands[0]["nodata"]) for asset in chosen} == {(1e-4, 0)}


@pytest.mark.parametrize("split", [True, False], ids=["an asset a band", "one cube"])
def test_a_picture_that_is_listed_as_data_is_left_out(tmp_path, split):
    content, values = item(tmp_path, "a", DAYS[0], split=split)
    file = write(tmp_path / "rgb.tif", np.ones((3, SIDE, SIDE), "u1"), wavelengths=False)
    content["assets"]["visual"] = catalogues.asset(file, [2, 1, 0], GRID, (SIDE, SIDE), "1.0.0")
    assert_allclose(su.open_scene(save(tmp_path / "a.json", content)), values, atol=1e-7)


def test_a_mask_that_is_no_asset_gets_the_list_of_assets(folder):
    with pytest.raises(su.UnmixError, match=r"'SCL' is neither a file nor an asset .* B6, B5"):
        su.open_scene(folder / "item0.json", mask="SCL")


NEW, APPLIED = {"s2:processing_baseline": "05.09"}, "earthsearch:boa_offset_applied"
OLD = {"s2:processing_baseline": "02.12"}


@pytest.mark.parametrize(
    ("properties", "stated", "packing", "warning"),
    [
        (NEW, (), (SCALE, OFFSET), None),
        (NEW | {"datetime": "2019-01-01T10:00:00Z"}, (), (SCALE, OFFSET), None),
        (OLD | {"datetime": "2019-01-01T10:00:00Z"}, (), (SCALE, 0), None),
        (NEW | {APPLIED: True}, (), (SCALE, 0), None),
        (NEW, ("scale", "offset"), (SCALE, OFFSET), None),
        (NEW | {APPLIED: True}, ("scale", "offset"), (SCALE, 0), "not applied again"),
        (NEW | {APPLIED: False}, (), (SCALE, OFFSET), "set it to true"),
        (NEW, ("scale",), (SCALE, 0), "false change"),
        (OLD, (), (SCALE, 0), "false change"),
        ({"platform": "Sentinel-2B"}, (), (1, 0), "false change"),
        ({}, (), (1, 0), None),
    ],
)
def test_sentinel_2_is_unpacked_by_its_baseline(tmp_path, properties, stated, packing, warning):
    content, values = item(tmp_path, "a", DAYS[0], split=False)
    content["properties"] |= properties
    for key in {"scale", "offset"} - set(stated):
        del content["assets"]["cube"]["raster:bands"][0][key]  # All bands share this entry.
    with pytest.warns(su.UnmixWarning, match=warning) if warning else nullcontext():
        scene = su.open_scene(save(tmp_path / "a.json", content))
    assert_allclose(scene, (values - OFFSET) / SCALE * packing[0] + packing[1], 1e-5, 1e-6)


def test_finer_bands_are_averaged_for_maps_as_coarse_as_the_coarsest(tmp_path, monkeypatch):
    monkeypatch.setattr("scene_unmix.collections.stac.coarser.MAX_TILE_BYTES", 2400)
    content, values = item(tmp_path, "a", DAYS[0], coarse=[4])
    file = save(tmp_path / "a.json", content)
    means = values.reshape(BANDS, SIDE // 2, 2, SIDE // 2, 2).mean(axis=(2, 4))
    for options in ({}, {"resolution": 45}):
        with pytest.warns(su.UnmixWarning, match="false material. Give --resolution 60"):
            su.open_scene(file, **options)
    for options in ({"resolution": 60}, {"resolution": 0.001, "crs": 4326}):
        assert_allclose(su.open_scene(file, chunks=7, **options), means, atol=1e-6)
    maps, whole = run(file, resolution=60), run(write(tmp_path / "means.tif", means))
    assert_allclose(maps.abundance, whole.abundance, atol=1e-4)
    assert maps.rio.transform() == GRID @ GRID.scale(2)
    mask = np.eye(SIDE, dtype=bool)
    expected = np.where(mask, np.nan, means.repeat(2, 1).repeat(2, 2))
    assert_allclose(su.open_scene(file, resolution=60, mask=mask), expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*bands have pixels of 30 to 60")
def test_the_own_mask_of_one_asset_hides_in_its_band(tmp_path):
    content, values = item(tmp_path, "a", DAYS[0], coarse=[4])
    with rasterio.open(tmp_path / "a_B5.tif", "r+") as raster:
        raster.write_mask(np.indices(raster.shape)[0] > 0)
    values[4, :2] = np.nan
    assert_allclose(su.open_scene(save(tmp_path / "a.json", content)), values, atol=1e-7)


def test_assets_that_differ_only_in_their_query_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(Location, "stamp", lambda _: "the same size, and no version")
    pairs = [
        item(tmp_path, f"i{n}", DAYS[n // 2], (n % 2 * SIDE, 0), split=False) for n in range(3)
    ]
    files = files_in(tmp_path)

    def respond(request):
        name = urlsplit(request.target).query if request.path == "/get" else "none"
        return files(type(request)(request.method, f"/{name}", request.headers, request.body))

    with Server(respond) as server:
        for content, _ in pairs:
            content["assets"]["cube"]["href"] = f"{server.url}/get?{content['id']}_cube.tif"
        scene = su.open_scene([content for content, _ in pairs], by_date=True).values
    assert_allclose(scene[0], np.dstack([pairs[0][1], pairs[1][1]]), atol=1e-7)
    assert_allclose(scene[1, ..., :SIDE], pairs[2][1], atol=1e-7)


def test_assets_that_each_have_a_time_axis_are_stacked_date_by_date(tmp_path):
    values = np.random.default_rng(0).uniform(0.1, 1, (2, 3, 4, 5)).astype("f4")
    clouds = np.arange(40).reshape(2, 4, 5) % 7 == 0
    layers = {f"B{n + 1}": values[:, n] for n in range(3)} | {"cloud": clouds.astype("u1")}
    content = {"type": "Feature", "id": "a", "properties": {"datetime": DAYS[0]}, "assets": {}}

    def store(key, days):
        array = xr.DataArray(layers[key], {"time": np.array(days, "M8[ns]")}, ("time", "y", "x"))
        array.to_netcdf(tmp_path / f"{key}.nc", engine="h5netcdf")
        content["assets"][key] = {"href": f"{key}.nc"}

    for key in layers:
        store(key, DAYS)
    scene = su.open_scene(save(tmp_path / "a.json", content), mask="cloud")
    assert_array_equal(scene, np.where(clouds[:, None], np.nan, values))
    assert_array_equal(scene.time, np.array(DAYS, "M8[ns]"))
    store("B2", DAYS[::-1])
    with pytest.raises(su.UnmixError, match="same time axis"):
        su.open_scene(tmp_path / "a.json")
